"""`cct`'s classical times against those of full machine models, which ANDES simulates.

Give the names of cases to run only those. All of them take about ten minutes.
"""

import measure  # isort: skip

import sys
from importlib.util import find_spec
from pathlib import Path

import numpy as np
import pandas as pd

import gridils

FOLDER = Path(find_spec("andes").origin).parent / "cases"
#: The DYR file of each case, and how many of its faults are simulated.
CASES = {
    "kundur": ("kundur_full.dyr", 10),
    "ieee14": ("ieee14.dyr", 4),
    "npcc": ("npcc_full.dyr", 4),
    "wecc": ("wecc_full.dyr", 8),
}


def compared(case: str) -> pd.DataFrame:
    """At evenly spaced ranks from the worst fault to the median, of the worst at each bus.

    Of kundur it takes every fault, but one of each set of parallel circuits.
    """
    dyr, count = CASES[case]
    net, gens = FOLDER / case / f"{case}.raw", FOLDER / case / dyr
    ranked = gridils.cct(net, gens=gens, jobs=1).faults
    ranked = ranked[ranked["outcome"] == "critical"].assign(ends=ranked["trip"].str.split().str[1])
    ranked = ranked.drop_duplicates(["bus", "ends"] if case == "kundur" else "bus")
    last = min(len(ranked) - 1, max(count - 1, len(ranked) // 2))
    chosen = ranked.iloc[np.unique(np.linspace(0, last, count).round().astype(int))]
    faults = pd.DataFrame({"bus": chosen["bus"], "trip": chosen["trip"].str.split().str[0]})
    result = gridils.cct(net, gens=gens, faults=faults, confirm=count, jobs=1)
    for warning in result.warnings:
        if "ANDES" in warning:
            print(f"{case}: {warning}\n", flush=True)
    return result.faults.assign(case=case)


def main(cases: list[str]) -> None:
    table = pd.concat(map(compared, cases))
    table["error"] = 100 * (table["cct_s"] / table["detailed_cct_s"] - 1)
    rows = [
        [
            *(row.case, row.bus, row.trip, f"{row.cct_s:.3f}", f"{row.detailed_cct_s:.3f}"),
            f"{row.error:+.1f}" if row.detailed_outcome == "critical" else row.detailed_outcome,
        ]
        for row in table.itertuples()
    ]
    header = ["Case", "Fault at", "Opens", "Classical (s)", "Full models (s)", "Error (%)"]
    measure.print_table(header, rows)


if __name__ == "__main__":
    main(sys.argv[1:] or list(CASES))
