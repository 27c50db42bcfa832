"""Devine and Bertsch (2018), published beside computed. Run it to print a Markdown table."""

import numpy as np

import gridils
from gridils.io.network import builtin_folder

HORIZONS_H = [2, 6, 12, 24, 48]


def each(values: object, form: str) -> str:
    return ", ".join(format(value, form) for value in np.ravel(values))


def main() -> None:
    compared = gridils.equilibrium("rolling", policy="all")
    base = gridils.equilibrium("rolling", foresight=HORIZONS_H, information=True)
    printed = gridils.equilibrium("rolling", conjecture="printed")
    limited = gridils.equilibrium("rolling", policy="all", max_shed_mw=500).policies
    folder = builtin_folder() / "ireland" / "rolling"
    case = {name: folder / f"{name}.csv" for name in ("plants", "consumers", "hourly")}
    case["rolling"] = {"outage_lognormal": {"location": 1.519, "scale": 0.75}}
    short = gridils.equilibrium("rolling", case, foresight=HORIZONS_H)

    totals = compared.policies.set_index("policy")[["consumer_cost", "shed_mwh"]]
    competitive, worst = totals.loc["no-market-power"], totals.loc["no-active-no-apu"]
    profit = compared.firms.pivot(index="firm", columns="policy", values="profit")
    ranking = totals["consumer_cost"].drop(["apu-to-market", "no-market-power"]).sort_values()
    rows = [
        (
            "Mean outage in the two cases, h",
            "12, 6",
            each([base.mean_outage_h, short.mean_outage_h], ".3f"),
        ),
        (
            "Policies, cheapest first",
            "base, no passive, rotational, no active; dearer without the APU",
            ", ".join(ranking.index),
        ),
        (
            "APU to market over base: cost, shedding",
            "1, 1",
            each(totals.loc["apu-to-market"] / totals.loc["base"], ".6f"),
        ),
        (
            "No active and no APU: times the cost, and the shedding avoided",
            "about 2, about 2",
            each([worst.consumer_cost / base.consumer_cost, base.shed_mwh / worst.shed_mwh], ".2f"),
        ),
        (
            "Market power: times the cost, and the shedding",
            "about 6, about 6",
            each(totals.loc["base"] / competitive, ".2f"),
        ),
        (
            "The same with the slope as printed",
            "about 6, about 6",
            each([printed.consumer_cost, printed.shed_mwh] / competitive, ".2f"),
        ),
        (
            "Profit gain of generators 1 to 5, %",
            "generator 5 least, 469",
            each(100 * (profit["base"] / profit["no-market-power"] - 1), ".0f"),
        ),
        (
            "Cost at horizons of 2, 6, 12, 24, 48 h, M",
            "24 best; 48 worse than 12",
            each(base.foresight["consumer_cost"] / 1e6, ".3f"),
        ),
        (
            "The same with a 6 h outage",
            "24 best",
            each(short.foresight["consumer_cost"] / 1e6, ".2f"),
        ),
        (
            "Infeasible with the 500 MW limit",
            "none",
            ", ".join(limited["policy"][limited["status"] == "infeasible"]),
        ),
    ]
    published = ["5.02 M (19 %)", "2.29 M (9.7 %)", "not given", "not given"]
    for row, value in zip(base.information.itertuples(), published, strict=True):
        computed = f"{row.value / 1e6:.4f} M ({row.value_percent:.2f} %)"
        rows.append((f"{row.measure}, {row.definition}", value, computed))
    for policy, (cost, shed_mwh) in totals.iterrows():
        computed = f"{cost / 1e6:.4f} M, {shed_mwh:.1f} MWh"
        rows.append((f"Cost and shedding, {policy}", "in a figure only", computed))
    for row in [("Quantity", "Published", "Computed"), ("---",) * 3, *rows]:
        print(f"| {' | '.join(row)} |")


if __name__ == "__main__":
    main()
