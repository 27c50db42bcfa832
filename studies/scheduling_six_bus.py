"""Cases 1 to 3 of Wu, Shahidehpour and Al-Abdulwahab on six buses. The wind is synthetic.

Prints a table for each. Given a folder, it also writes the reports there.
"""

import sys
from pathlib import Path

import pandas as pd

import gridils
from gridils.scheduling.results.uncertainty import running_means

WIND = {"include": ["wind"], "tree": 5}
# As much response at bus 5 as the storage has power.
RESPONSE_AT_5 = pd.DataFrame(
    {"bus": ["5"], "participation": 1.0, "max_curtail_mw": 50, "max_shift_in_mw": 50}
)
CASE_3 = {
    "3.1 base": {},
    "3.2 wind": WIND,
    "3.3 wind and storage": WIND | {"include": ["wind", "storage"]},
    "3.4 wind and response": WIND | {"loads": RESPONSE_AT_5},
}


def main(folder: str | None) -> None:
    net, results = gridils.read_network("bus6"), {}
    print("Case 1\n| Participation | Cost | Peak, MW | Deviation of load, MW |\n|---|---|---|---|")
    for share in (0.0, 0.1, 0.2, 0.3):
        result = results[f"1 participation {share}"] = gridils.schedule(net, participation=share)
        peak_mw, deviation_mw = (
            result.hours["served_mw"].max(),
            result.hours["served_mw"].std(ddof=0),
        )
        print(f"| {share} | {result.objective:,.2f} | {peak_mw:.1f} | {deviation_mw:.1f} |")

    result = results["2"] = gridils.schedule(net, participation=0.2, **WIND)
    print(f"\nCase 2: {result.objective:,.0f} over 625 scenarios, gap {100 * result.gap:.3f} %")
    # The tree's paths are weighted, so a Monte Carlo error needs draws by those weights.
    draws = result.scenarios.sample(625, replace=True, weights="probability", random_state=0)
    for quantity in ("available_mwh", "cost"):
        last = running_means(draws[quantity]).iloc[-1]
        print(f"Relative error of {quantity}: {100 * last['half_width'] / last['mean']:.2f} %")

    print("\nCase 3\n| Scenario | Cost | Gap, % | LMP at bus 5 | Its deviation | Hours above 25 |")
    print("|---" * 6 + "|")
    for name, options in CASE_3.items():
        result = results[name] = gridils.schedule(net, **options)
        lmp = result.prices.query("bus == '5'").set_index("hour")["lmp"]
        spike = ", ".join(map(str, lmp.index[lmp > 25])) or "none"
        span = f"{lmp.min():.2f} to {lmp.max():.2f} | {lmp.std():.2f}"
        print(f"| {name} | {result.objective:,.0f} | {100 * result.gap:.3f} | {span} | {spike} |")
    for name, result in results.items() if folder else ():
        result.save(Path(folder) / f"case {name}")


if __name__ == "__main__":
    main(sys.argv[1] if len(sys.argv) > 1 else None)
