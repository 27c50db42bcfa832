"""Wu (2008), chapters 6 and 7: the published tables beside ours, and the cost sweeps."""

from functools import partial
from pathlib import Path

import pandas as pd
from interruptible_load_tables import HELD_39, plan, show

import gridils

DATA = Path(__file__).parent / "stability"
NET = gridils.read_network("bus39")
STATES = ("intact", "3-4", "4-5", "8-9", "9-39", "15-16")
keep_margin = partial(
    gridils.ilm, NET, contingencies=DATA / "outages.csv", direction="closest", gens=HELD_39,
    limit="series-current", q_limits=False, reschedule_price=15, lerner=False, jobs=1,
)  # fmt: skip
keep_time = partial(
    gridils.ilm, NET, contingencies="none", faults=DATA / "fault.csv", k1=0.05, k2=460,
    loads=DATA / "loads-chapter-7.csv", gens=DATA / "gens-chapter-7.csv", marginal_type=0.45,
    q_limits=False, lerner=False, jobs=1,
)  # fmt: skip


def acted(raised_mw: dict[str, float], curtailed_mw: dict[str, float]) -> object:
    """The net after a published action, by bus."""
    net = gridils.read_network("bus39")
    for table, changes, sign in ((net.gen, raised_mw, 1), (net.load, curtailed_mw, -1)):
        change_mw = table["bus"].map(net.bus["name"]).map(changes).fillna(0)
        table["scaling"] = 1 + sign * change_mw / table["p_mw"]
    return net


def margins(net: object) -> list[float]:
    found = gridils.margin(net, direction="closest", contingencies=DATA / "outages.csv", jobs=1)
    percent = found.contingencies.set_index("id")["margin_percent"]
    return pd.Series([found.margin_percent, *percent[list(STATES[1:])]]).round(2).tolist()


def clearing_s(net: object) -> float:
    return round(gridils.cct(net, faults=DATA / "fault.csv").cct_s, 4)


def chapter_6() -> None:
    rows: list[tuple[object, ...]] = []
    for name, net, published in (
        ("6.4, no action", NET, (9.452, 6.042, 6.573, 6.095, 6.516, 5.112)),
        (
            "6.5a, 221 MW from 31 to 33",
            acted({"33": 221}, {}),
            (11.267, 9.213, 9.803, 9.128, 9.55, 8.061),
        ),
        (
            "6.5b, curtail 3: 10.24, 4: 125",
            acted({}, {"3": 10.24, "4": 125}),
            (11.22, 8.929, 9.216, 8.871, 9.273, 8.047),
        ),
    ):
        rows += [(name, "published", *published), ("", "computed", *margins(net))]
    show("Tables 6.4 and 6.5, margin (%)", ["Table", "", *STATES], rows)
    rows = []
    for required in (6, 7, 8, 9, 10):
        results = [keep_margin(vsm=required, means=means) for means in ("reschedule", "both")]
        texts = [f"{plan(one)}; unsecured: {len(one.unsecured)}" for one in results]
        rows.append((required, *texts))
    show("Fig. 6.5: MW by bus; cost per h", ["Margin (%)", "Rescheduling only", "With loads"], rows)


def chapter_7() -> None:
    rows: list[tuple[object, ...]] = [
        ("none", 0.129, clearing_s(NET)),
        ("138 MW from 32 to 30", 0.14, clearing_s(acted({"30": 138, "32": -138}, {}))),
        (
            "curtail 12: 1.5, 31: 1.84, 39: 154",
            0.14,
            clearing_s(acted({}, {"12": 1.5, "31": 1.84, "39": 154})),
        ),
    ]
    show("Table 7.2, clearing time (s)", ["Action", "Published", "Computed"], rows)
    rows = []
    for price in (6, 9, 12, 18, 24):
        results = [
            keep_time(cct=0.149, reschedule_price=price, means=m) for m in ("reschedule", "both")
        ]
        rows.append((price, *map(plan, results)))
    show("Fig. 7.4: MW by bus; cost per h", ["Price", "Rescheduling only", "With loads"], rows)


if __name__ == "__main__":
    chapter_6()
    chapter_7()
