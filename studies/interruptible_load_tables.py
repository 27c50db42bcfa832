"""Wu (2008), chapters 3, 5 and 6.4.1: the published tables beside ours, and the sweeps."""

from dataclasses import replace
from functools import partial
from pathlib import Path

import pandas as pd

import gridils

BIDS = Path(__file__).parent / "interruptible-load"
THESIS = {"limit": "series-current", "q_limits": False, "fee": "thesis", "jobs": 1}
OUTAGES_30 = {ends: f"branch@{ends}" for ends in ("1-3", "3-4", "2-5")}
OUTAGES_39 = {ends: f"branch@{ends}" for ends in ("6-7", "13-14")}
# In chapter 6 only the units at buses 31, 32 and 33 can be rescheduled.
HELD_39 = pd.DataFrame({"bus": [30, *range(34, 40)], "max_reschedule_mw": 0})
CUSTOMER = gridils.ReserveCustomer(
    load_mw=1000, max_offer_mw=250, load_type=0.6, k1=0.018, k2=160,
    benefit_per_mw2h=0.025, benefit_per_mwh=210, benefit_per_h=3200,
    premium_per_mwh=0.5, strike_per_mwh=150, spot_per_mwh=72, call_probability=0.005,
    premium_variance=956.24, strike_variance=956.24, spot_variance=189.06, risk_aversion=0.05,
)  # fmt: skip
bus30 = partial(gridils.ilm, "bus30", contingencies=OUTAGES_30, probability=0.05, **THESIS)
bus39 = partial(
    gridils.ilm, "bus39", contingencies=OUTAGES_39, gens=HELD_39, probability=0.02, **THESIS
)


def show(title: str, header: list[str], rows: list[tuple[object, ...]]) -> None:
    print(f"\n{title}\n")
    for row in (header, ["---"] * len(header), *rows):
        print(
            "| " + " | ".join(f"{c:,.6g}" if isinstance(c, float) else str(c) for c in row) + " |"
        )


def plan(result: gridils.Result, state: str = "intact") -> str:
    """The actions of one state, and what they cost."""
    actions = result.actions[result.actions["state"] == state]
    if state in result.unsecured:
        return "not secured"
    steps = [f"{row.action} {row.bus}: {row.mw:.2f}" for row in actions.itertuples()]
    return f"{', '.join(steps)}; {actions['payment_per_h'].sum():,.2f}"


def chapter_3() -> None:
    rows = [
        (
            f"offer at correlation {mu} (MW)",
            published,
            replace(CUSTOMER, correlation=mu).best_offer_mw(),
        )
        for mu, published in ((0, 162.83), (0.0005, 175.79))
    ]
    for file, label, published in (
        ("bids-units", "units", 178000),
        ("bids", "with the load", 150000),
    ):
        for method, printed in (("rational", published), ("sequential", "")):
            cost_per_h = gridils.reserve(BIDS / f"{file}.csv", method=method).cost_per_h
            rows.append((f"{method}, {label} (per h)", printed, cost_per_h))
    show("Tables 3.1, 3.2, 3.4 and 3.6", ["", "published", "computed"], rows)
    for figure, name, values in (
        ("3.1", "risk_aversion", (0.01, 0.02, 0.05, 0.1, 0.2)),
        ("3.2", "correlation", (-1.0, -0.5, 0.0, 0.5, 1.0)),
    ):
        rows = [(value, replace(CUSTOMER, **{name: value}).best_offer_mw()) for value in values]
        show(f"Figure {figure}", [name, "offer (MW)"], rows)


def currents(title: str, result: gridils.Result, published: dict[str, float], power: int) -> None:
    found = result.breaches.set_index(
        result.breaches["state"] + " " + result.breaches["element"].str.split().str[1]
    )
    rows = [(at, value, (found.at[at, "before"] / 100) ** power) for at, value in published.items()]
    show(title, ["outage (line)", "published", "computed"], rows)


def actions(title: str, rows: list[tuple[object, ...]]) -> None:
    show(f"{title} (bus: MW; cost per h)", ["", "published", "computed"], rows)


def capability(title: str, result: gridils.Result) -> None:
    curve = result.capability_curve
    show(title, list(curve), list(curve.itertuples(index=False)))


def chapter_5() -> None:
    published = {"1-3 (1-2)": 1.339, "3-4 (1-2)": 1.314, "2-5 (2-6)": 0.835}
    published |= {"2-5 (4-6)": 0.952, "2-5 (5-7)": 1.133, "2-5 (6-7)": 1.375}
    currents("Table 5.1, current (pu)", bus30(), published, 1)
    high = "curtail 3: 0.96, curtail 5: 36.15; 340.07"
    low = "1 to 13: 5.27, curtail 3: 0.96, curtail 5: 32.16; 313.25"
    actions(
        "Table 5.2",
        [
            ("price 10, only P curtailed", high, plan(bus30(keep_mvar=True))),
            ("price 10, constant power factor", "", plan(bus30())),
            ("price 2, only P curtailed", low, plan(bus30(keep_mvar=True, reschedule_price=2))),
        ],
    )
    units, both = (bus30(control="corrective", means=means) for means in ("reschedule", "both"))
    actions(
        "Table 5.3",
        [
            ("1-3, units", "1 to 11: 3.80; 76.00", plan(units, "1-3")),
            ("1-3, with loads", "curtail 3: 0.96, curtail 5: 2.67; 26.79", plan(both, "1-3")),
            ("3-4, units", "1 to 11: 1.28; 25.60", plan(units, "3-4")),
            ("3-4, with loads", "curtail 4: 1.28; 5.89", plan(both, "3-4")),
            ("2-5, units", "not secured", plan(units, "2-5")),
            ("2-5, with loads", "curtail 5: 36.33; 212.20", plan(both, "2-5")),
        ],
    )
    capability("Figure 5.2", bus30(normal_weight=0.85, sweep=True))

    first = {"contingencies": {"1-3": OUTAGES_30["1-3"]}}
    audits = [
        gridils.contracts("bus30", **first | THESIS | {"fee": fee}).audit
        for fee in ("thesis", "truthful")
    ]
    profits = [audit[audit["bus"] == "3"] for audit in audits]
    rows = zip(
        profits[0]["reported_type"], *(p["profit_per_h"].round(3) for p in profits), strict=True
    )
    show(
        "Figure 5.3, load 3 under outage 1-3",
        ["report", "thesis's fee", "truthful fee"],
        list(rows),
    )
    rows = []
    for price in (2, 5, 10, 15, 20):
        units = bus30(**first, control="corrective", reschedule_price=price).units
        unit = units.set_index("bus").loc["11"]
        rows.append((price, unit["lerner_without_load"], unit["lerner_with_load"]))
    show("Figure 5.4, Lerner index of unit 11", ["price", "units alone", "with loads"], rows)


def chapter_6() -> None:
    published = {"6-7 (5-6)": 82.2978, "13-14 (4-5)": 15.4553}
    currents("Table 6.1, squared current (pu)", bus39(), published, 2)
    dear = partial(bus39, reschedule_price=15, capability=0.25)
    units, both = (dear(control="corrective", means=means) for means in ("reschedule", "both"))
    actions(
        "Tables 6.2 and 6.3",
        [
            ("preventive, price 15", "curtail 4: 107.8", plan(dear())),
            ("preventive, price 5", "31 to 33: 14.9", plan(bus39(reschedule_price=5))),
            ("6-7, units", "31 to 33: 11.9; 357", plan(units, "6-7")),
            ("6-7, with loads", "curtail 7: 19.6; 68.58", plan(both, "6-7")),
            ("13-14, units", "31 to 33: 14.9; 447", plan(units, "13-14")),
            ("13-14, with loads", "curtail 4: 107.8; 276.99", plan(both, "13-14")),
        ],
    )
    rows = [
        (
            price,
            *(bus39(reschedule_price=price, means=m).cost_per_h for m in ("reschedule", "both")),
        )
        for price in (0.5, 1, 2, 5, 10, 15)
    ]
    show("Figure 6.3, preventive cost (per h)", ["price", "units alone", "with loads"], rows)
    capability("Figure 6.4", dear(normal_weight=0.96, sweep=True))


if __name__ == "__main__":
    chapter_3()
    chapter_5()
    chapter_6()
