"""Substation data: where each bus stands, and whether the bus-branch model agrees with them."""

import numpy as np
import pandas as pd
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from gridils.arrays import Ints
from gridils.errors import listed
from gridils.io.frames import geo_point
from gridils.io.psse.raw_file import RawFile
from gridils.io.psse.records import Records


def bus_places(raw: RawFile) -> dict[str, list[str | None]]:
    """The columns `substation` and `geo`, if the file has substations. 0, 0 is no place."""
    station, node = raw["substation"], raw["node"]
    if not len(node):
        return {}
    names, (x, y) = station.texts("NAME"), (station.settings(name) for name in ("LONG", "LATI"))
    owners = np.searchsorted(station.line_numbers(), node.line_numbers()) - 1
    columns: dict[str, list[str | None]] = {
        name: [None] * len(raw["bus"]) for name in ("substation", "geo")
    }
    for bus, at in zip(raw.find_buses(node.settings("I")).tolist(), owners.tolist(), strict=True):
        if bus >= 0:
            columns["substation"][bus] = names[at] or None
            columns["geo"][bus] = geo_point(x[at], y[at]) if x[at] or y[at] else None
    return columns


def warn_of_split_buses(raw: RawFile) -> None:
    """Names the buses whose equipment is not all joined by closed switches."""
    switch, terminal, node = raw["node switch"], raw["terminal"], raw["node"]
    if not len(terminal):
        return
    starts = raw["substation"].line_numbers()
    rows: dict[tuple[int, float], int] = {}

    def nodes(records: Records, name: str) -> Ints:
        station = np.searchsorted(starts, records.line_numbers()).tolist()
        keys = zip(station, records.settings(name).tolist(), strict=True)
        return np.array([rows.setdefault(key, len(rows)) for key in keys], dtype=np.int64)

    ends, at = np.stack([nodes(switch, "NI"), nodes(switch, "NJ")]), nodes(terminal, "NI")
    off = nodes(node, "NI")[node.settings("STATUS", 1) == 0]
    closed = (switch.settings("STATUS", 1) != 0) & ~np.isin(ends, off).any(axis=0)
    joins = sparse.csr_array((np.ones(closed.sum()), tuple(ends[:, closed])), (len(rows),) * 2)
    section = pd.Series(connected_components(joins, directed=False)[1][at])
    counts = section.groupby(terminal.settings("I")).nunique()
    if len(split := counts.index[counts > 1]):
        raw.warnings.append(
            f"Open substation switches split bus {listed(f'{bus:.0f}' for bus in split)} or cut "
            "equipment from it. Here each bus is whole, with all that is in service joined to it; "
            "save the case in bus-branch form with its bus sections."
        )
