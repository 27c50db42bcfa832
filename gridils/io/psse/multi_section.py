"""Multi-section lines: branches in series with no breaker between them, which trip as one."""

from collections import defaultdict
from itertools import pairwise

import numpy as np
from numpy.typing import NDArray

from gridils.arrays import Ints
from gridils.io.psse.layouts import DUMMY_BUSES
from gridils.io.psse.names import equipment_name
from gridils.io.psse.raw_file import RawFile


def outage_groups(raw: RawFile, from_bus: Ints, to_bus: Ints) -> NDArray[np.object_]:
    """For each branch, the name of the line that it is a section of, such as `1_2_&A`, or None."""
    groups = np.full(len(from_bus), None, dtype=object)
    lines = raw["multi-section line"]
    if not len(lines):
        return groups
    between: dict[frozenset[int], list[int]] = defaultdict(list)
    for row, ends in enumerate(zip(from_bus.tolist(), to_bus.tolist(), strict=True)):
        between[frozenset(ends)].append(row)
    paths = np.stack([lines.settings(name) for name in ("I", *DUMMY_BUSES, "J")], axis=1)
    is_whole = np.zeros(len(lines), dtype=bool)
    for row, (path, identifier) in enumerate(zip(paths, lines.texts("ID", "&1"), strict=True)):
        buses = raw.find_buses(path[path != 0]).tolist()
        found = [between[frozenset(ends)] for ends in pairwise(buses)]
        sections = [rows[0] for rows in found if len(rows) == 1 and groups[rows[0]] is None]
        is_whole[row] = len(set(sections)) == len(found) > 1
        if is_whole[row]:
            groups[sections] = equipment_name(path[[0, -1]].tolist(), identifier)
    raw.warnings.extend(
        lines.remark(
            ~is_whole,
            "Multi-section lines whose buses are not joined by one branch each were left out, so "
            "their sections trip one by one",
        )
    )
    return groups
