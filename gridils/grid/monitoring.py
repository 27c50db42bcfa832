"""Compiles what a net says is monitored: its interfaces, voltage deviations and marks."""

from typing import Any

import numpy as np
import pandas as pd
from pandapower import pandapowerNet

from gridils.arrays import Floats, Ints
from gridils.errors import Problem, bad_input, listed
from gridils.grid.columns import Table
from gridils.grid.interfaces import Interfaces
from gridils.grid.model import Branches, Grid

MEMBER_COLUMNS = ("interface", "table", "element", "from_bus")
LIMIT_COLUMNS = ("min_p_mw", "max_p_mw", "emergency_min_p_mw", "emergency_max_p_mw")
DEVIATION_COLUMNS = ("max_vm_drop_pu", "max_vm_rise_pu")


def bus_monitoring(table: Table) -> dict[str, Any]:
    """Fields of `Buses`."""
    most_pu = np.stack([table.numbers(column, np.inf) for column in DEVIATION_COLUMNS])
    for column, given_pu in zip(DEVIATION_COLUMNS, most_pu, strict=True):
        table.refuse(
            (given_pu <= 0) | ((given_pu >= 1) & np.isfinite(given_pu)),
            f"{column} is not between 0 and 1",
            "Give 0.05 for 5 %, or leave it blank for no limit",
        )
    return {"monitored": table.flags("monitored", True), "max_change_pu": most_pu}


def compile_interfaces(net: pandapowerNet, branches: Branches) -> Interfaces:
    """From the tables `interface` and `interface_branch`, which most nets lack."""
    table, members = _table(net, "interface", ()), _table(net, "interface_branch", MEMBER_COLUMNS)
    if table is None and members is None:
        rows, limits_mw = np.zeros(0, dtype=np.int64), np.zeros((2, 0))
        return Interfaces(rows, [], limits_mw, limits_mw, rows, rows, rows)
    if table is None or members is None:
        fault = "one of them is missing or empty"
        raise bad_input("net.interface and net.interface_branch", fault, "Give both, or neither")
    interface = table.frame.index.get_indexer(members.numbers("interface")).astype(np.int64)
    members.refuse(interface < 0, "interface is not in net.interface", "Give its index there")
    empty = ~np.isin(np.arange(len(table)), interface)
    table.refuse(empty, "it has no branch", "List its branches in net.interface_branch")
    branch, end = _ends(members, branches)
    twice = pd.MultiIndex.from_arrays([interface, branch]).duplicated()
    members.refuse(twice, "its interface has this branch already", "List it once")
    identity = table.identity()
    names = [name or str(at) for name, at in zip(identity["name"], identity["index"], strict=True)]
    table.refuse(pd.Index(names).duplicated(), "its name is used twice", "Rename one of them")
    normal_mw = _limits_mw(table, "", np.array([[-np.inf], [np.inf]]))
    emergency_mw = _limits_mw(table, "emergency_", normal_mw)
    return Interfaces(identity["index"], names, normal_mw, emergency_mw, interface, branch, end)


def unheld_interfaces(grid: Grid) -> list[Problem]:
    """For a study that has no interface limits."""
    if not np.isfinite([grid.interfaces.limits_mw, grid.interfaces.emergency_limits_mw]).any():
        return []
    place, fault = f"interface {listed(grid.interfaces.name)}", "this study does not limit its flow"
    return [Problem(place, fault, "Check the result with flow or shed", "rating")]


def _table(net: pandapowerNet, name: str, needed: tuple[str, ...]) -> Table | None:
    frame = net.get(name)
    if frame is None or (isinstance(frame, pd.DataFrame) and not len(frame)):
        return None
    if not isinstance(frame, pd.DataFrame):
        raise bad_input(f"net.{name}", "it is not a table", "Give a DataFrame")
    if frame.index.dtype.kind not in "iu" or frame.index.has_duplicates:
        raise bad_input(f"net.{name}", "its index is not distinct whole numbers", "Renumber it")
    if missing := [column for column in needed if column not in frame]:
        raise bad_input(f"net.{name}", f"it has no {listed(missing)}", f"Give {listed(needed)}")
    table = Table(net, name)
    if name == "interface" and (
        unknown := [c for c in map(str, frame) if c.endswith("_mw") and c not in LIMIT_COLUMNS]
    ):
        fault = f"{listed(unknown)} is not a limit that is known"
        raise bad_input("net.interface", fault, f"Use {listed(LIMIT_COLUMNS)}")
    return table


def _ends(members: Table, branches: Branches) -> Ints:
    """Shape (2, members): the row of the branches, and the end that is at `from_bus`."""
    bus, found = members.bus_rows("from_bus"), np.full((2, len(members)), -1)
    members.refuse(bus < 0, "from_bus is not in the bus table", "Give a bus's index")
    elements = zip(members.frame["table"], members.numbers("element"), strict=True)
    for at, (table, index) in enumerate(elements):
        for row in branches.with_id(f"{table}:{index:.15g}"):
            for end in np.flatnonzero(branches.bus[:, row] == bus[at]):
                found[:, at] = row, end
    members.refuse(
        found[0] < 0,
        "table and element name no branch with an end at from_bus",
        "Name a line, trafo, trafo3w or impedance, or a closed switch with a z_ohm, by its index",
    )
    return found


def _limits_mw(table: Table, prefix: str, blank_mw: Floats) -> Floats:
    low, high = (
        table.numbers(f"{prefix}{side}_p_mw", blank)
        for side, blank in zip(("min", "max"), blank_mw, strict=True)
    )
    table.refuse(
        (low > high) | (low == np.inf) | (high == -np.inf),
        f"no flow lies between {prefix}min_p_mw and {prefix}max_p_mw",
        "Give the lower limit first; it is negative for a flow the other way",
    )
    return np.stack([low, high])
