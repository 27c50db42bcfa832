"""A costed N-1 of the 39-bus system, with expected energy not supplied.

The outage rates and penalties are illustrative. Given a folder, it writes the report there.
"""

import sys

import numpy as np

import gridils


def main(folder: str | None) -> None:
    net = gridils.read_network("pandapower:case39")
    net.load["penalty_per_mwh"] = np.where(net.load.p_mw > 500, 9000, 4000)
    for table, rate_per_year, repair_time_h in (
        ("line", 0.5, 10),
        ("trafo", 0.02, 700),
        ("gen", 6, 60),
        ("ext_grid", 6, 60),
    ):
        net[table]["outage_rate_per_year"] = rate_per_year
        net[table]["repair_time_h"] = repair_time_h
    print(gridils.screen(net, out=folder))


if __name__ == "__main__":
    main(sys.argv[1] if len(sys.argv) > 1 else None)
