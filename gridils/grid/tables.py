"""Columns that say which element a row of a result is about."""

from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from gridils.grid.elements import Elements
from gridils.grid.topology import Topology

_NO_ELEMENTS = pd.MultiIndex.from_arrays(
    [np.zeros(0, object), np.zeros(0, np.int64)], names=["table", "index"]
)


def element_index(elements: Elements) -> pd.MultiIndex:
    """Table and index, so that `.loc["line"]` is indexed like `net.line`."""
    if not len(elements):
        return _NO_ELEMENTS.copy()
    levels, codes = zip(
        *(np.unique(values, return_inverse=True) for values in (elements.table, elements.index)),
        strict=True,
    )
    return pd.MultiIndex(levels, codes, names=["table", "index"], verify_integrity=False)


def bus_states(topology: Topology) -> NDArray[np.str_]:
    """An idle bus has a source in its island, but no demand."""
    buses = topology.grid.buses
    has_source = topology.island_has_source[topology.island[buses.node]]
    return np.select(
        [~buses.in_service, topology.live[buses.node], has_source],
        ["out of service", "energised", "idle"],
        "cut off",
    )


def branch_columns(topology: Topology) -> dict[str, Any]:
    """Name, state and ends. An end inside an element, such as a star point, has index -1."""
    grid, branches = topology.grid, topology.grid.branches
    left = topology.outage.circuit_share(grid)
    bus_index = np.where(branches.bus >= 0, grid.buses.index[branches.bus], -1)
    names = np.array([*grid.buses.name, grid.bus_name(-1)], dtype=object)[branches.bus]
    return {
        "name": branches.name,
        "from_bus": names[0].tolist(),
        "to_bus": names[1].tolist(),
        "from_bus_index": bus_index[0],
        "to_bus_index": bus_index[1],
        "state": np.select(
            [~branches.in_service, left == 0, left < 1, topology.circuit_share > 0],
            ["out of service", "tripped", "partly tripped", "on"],
            "cut off",
        ),
    }
