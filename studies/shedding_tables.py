"""Tables II and III and Figures 5 to 7 of Tikdari et al., published beside computed.

Prints the tables. Given a folder, it also writes a report of each curve there.
"""

import sys
from pathlib import Path

import gridils

# Case: trip, limit, then as published: cost per h, MW shed by bus, LSMP by bus.
TABLE_II = {
    "A": ("gen:G4-1", "none", 80_000, {"2": 80, "3": 0}, {"1": 1000, "4": 1000}),
    "B": ("gen:G4-1", "mw", 98_390, {"2": 61.6, "3": 18.4}, {"1": 1000, "4": 1777}),
    "C": ("gen:G1-1", "none", 170_000, {"2": 170, "3": 0}, {"1": 1000, "4": 1000}),
    "D": ("gen:G1-1", "mw", 170_000, {"2": 170, "3": 0}, {"1": 1000, "4": 1000}),
}
TABLE_III = {
    "A": ("gen@3", "none", 82_605, {"5": 82.605, "7": 0, "9": 0},
          {"1": 1000, "2": 1000, "3": 1000}),
    "B": ("gen@3", "mw", 119_749, {"5": 29.76, "7": 0, "9": 52.93},
          {"1": 1352.2, "2": 1000, "3": 1000}),
    "C": ("gen@2", "none", 195_011, {"5": 90, "7": 70, "9": 0},
          {"1": 1510.4, "2": 1506.7, "3": 1481.3}),
    "D": ("gen@2", "mw", 226_719, {"5": 62.86, "7": 0, "9": 96.38},
          {"1": 1000, "2": 1495.3, "3": 1238.2}),
}  # fmt: skip
CURVES = {
    "figure5": ("bus4", "gen@4", "mw"),
    "figure6": ("bus9", "gen@2", "none"),
    "figure7": ("bus9", "gen@2", "mw"),
}


def print_table(net: str, cases: dict[str, tuple]) -> None:
    *_, shed_buses, price_buses = cases["A"]
    shed_at, price_at = ", ".join(shed_buses), ", ".join(price_buses)
    print(f"| {net} | | Cost (per h) | MW shed at {shed_at} | LSMP at {price_at} |")
    print("|---|---|---|---|---|")
    for case, (trip, limit, cost_per_h, shed_mw, lsmp) in cases.items():
        result = gridils.shed(net, trip=trip, limit=limit, redispatch="none")
        buses = result.buses.set_index("name")
        computed = buses.shed_mw[list(shed_mw)].round(3), buses.lsmp[list(lsmp)].round(1)
        for label, source, cost, amounts in (
            (case, "published", cost_per_h, (shed_mw.values(), lsmp.values())),
            ("", "computed", result.cost_per_h, computed),
        ):
            cells = " | ".join(", ".join(f"{value:g}" for value in values) for values in amounts)
            print(f"| {label} | {source} | {cost:,.0f} | {cells} |")
    print()


def main(folder: Path | None) -> None:
    print_table("bus4", TABLE_II)
    print_table("bus9", TABLE_III)
    for name, (net, unit, limit) in CURVES.items():
        result = gridils.curve(net, unit=unit, limit=limit, redispatch="none")
        print(f"{name}\n{result}\n")
        if folder is not None:
            result.save(folder / name)


if __name__ == "__main__":
    main(Path(sys.argv[1]) if len(sys.argv) > 1 else None)
