"""Bertsch et al. (2018), published beside computed. Run it to print a Markdown table.

The paper's weather is not published, so each column uses another draw of synthetic weather.
"""

import tomllib

import pandas as pd

import gridils
from gridils.io.network import builtin_folder

SEEDS = (0, 1, 2)


def findings(seed: int) -> list[tuple[str, str, float]]:
    folder = builtin_folder() / "ireland" / "long-term"
    case = tomllib.loads((folder / "case.toml").read_text())
    case |= {name: folder / case[name] for name in ("plants", "consumers", "hourly")}
    case["weather"]["seed"] = seed
    result = gridils.equilibrium("long-term", case, policy="all", jobs=1)
    informed = gridils.equilibrium("long-term", case, information=True, full_year=False, jobs=1)
    if result.status != "solved" or informed.status != "solved":
        raise RuntimeError(result.reason or informed.reason)

    totals = result.policies.set_index("policy")
    built = result.technologies.pivot(index="policy", columns="technology", values="built_mw")
    wind_mw = built.filter(like="wind").sum(axis=1)
    groups = result.consumers.pivot(index="policy", columns="name", values="energy_cost")
    energy = groups.sum(axis=1)

    def shifting(by_policy: pd.Series, policy: str = "base") -> float:
        without = "no-shifting" if policy == "base" else "no-premium-no-shifting"
        return 100 * (by_policy[policy] / by_policy[without] - 1)

    base, bare = totals.loc["base"], totals.loc["no-premium"]
    rows = [
        (
            "Conventional MW built less closed",
            "nearly 1500",
            base.built_mw - wind_mw["base"] - base.closed_mw,
        ),
        ("New mid merit, MW", "nearly 1500", built.loc["base", "new mid merit"]),
        ("Closed, MW", "0", base.closed_mw),
        ("New baseload and peakload, MW", "0", built[["new baseload", "new peakload"]].max().sum()),
        ("New wind, MW", "over 1000", wind_mw["base"]),
        ("New wind without the premium, MW", "0", wind_mw["no-premium"]),
        ("Shedding under any policy, MWh", "0", totals["shed_mwh"].max()),
        ("Capacity price, per MW and year", "not given", base.capacity_price_per_mw_year),
        ("Energy cost without shifting, M", "1156", energy["no-shifting"] / 1e6),
        ("Shifting: energy cost, %", "-1.5", shifting(energy)),
        ("Shifting: households' energy cost, %", "about -4", shifting(groups["households"])),
        ("Shifting: industry's energy cost, %", "about -0.5", shifting(groups["industry"])),
        ("Shifting: all consumer cost, %", "0.1", shifting(totals["consumer_cost"])),
        ("Shifting: profit, %", "4", shifting(totals["profit"])),
        ("The same without the premium", "7", shifting(totals["profit"], "no-premium")),
        ("Shifting: CO2, %", "-11", shifting(totals["co2_t"])),
        ("The same without the premium", "-10", shifting(totals["co2_t"], "no-premium")),
        ("Premium: consumer cost, M", "about 200", (base.consumer_cost - bare.consumer_cost) / 1e6),
        ("Premium: CO2 saved, Mt", "nearly 1", (bare.co2_t - base.co2_t) / 1e6),
    ]
    published = ["-49.1", "25.3", "48.4", "-127.3", "not given", "not given"]
    for row, value in zip(informed.information.itertuples(), published, strict=True):
        rows.append((f"{row.measure} of {row.of}, {row.definition}, M", value, row.value / 1e6))
    return rows


def main() -> None:
    columns = [findings(seed) for seed in SEEDS]
    print(f"| Quantity | Published | {' | '.join(f'Seed {seed}' for seed in SEEDS)} |")
    print("| --- " * (2 + len(SEEDS)) + "|")
    for across in zip(*columns, strict=True):
        computed = (f"{round(value, 2) + 0.0:.6g}" for _, _, value in across)
        print(f"| {' | '.join([*across[0][:2], *computed])} |")


if __name__ == "__main__":
    main()
