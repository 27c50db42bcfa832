"""The single outages of a net, with notes on the elements that are left out."""

from collections.abc import Iterable

import numpy as np
from pandapower import pandapowerNet

from gridils.arrays import Mask
from gridils.errors import bad_input, listed
from gridils.grid.columns import Table
from gridils.grid.elements import Elements
from gridils.grid.model import UNIT_TABLES, Grid
from gridils.grid.outage import Outage
from gridils.io.names import name_text
from gridils.security.contingency import Contingency


def _rows_by_id(elements: Elements, chosen: Mask) -> dict[str, tuple[int, ...]]:
    found: dict[str, tuple[int, ...]] = {}
    for row in np.flatnonzero(chosen).tolist():
        found[elements.id(row)] = (*found.get(elements.id(row), ()), row)
    return found


def add_note(notes: list[str], text: str, ids: Iterable[str]) -> None:
    if names := list(ids):
        notes.append(f"{text}: {listed(names)}.")


def branch_outages(grid: Grid, notes: list[str]) -> list[Contingency]:
    branches, units = grid.branches, grid.units
    real, link = branches.table != "xward", units.table == "dcline"
    lines = _rows_by_id(branches, real & branches.in_service)
    links = _rows_by_id(units, link & units.in_service)
    every = _rows_by_id(branches, real) | _rows_by_id(units, link)
    off = [name for name in every if name not in lines and name not in links]
    add_note(notes, "Branches left out, as they are out of service", off)
    parallel = _rows_by_id(branches, branches.in_service & (branches.circuits > 1))
    add_note(notes, "One circuit trips at a time, and one outage stands for any of them", parallel)
    whole: dict[str, tuple[int, ...]] = {}
    for name, rows in lines.items():
        line = f"line:{group}" if (group := branches.group[rows[0]]) else name
        if group and branches.with_id(line):
            fault = f"its outage_group, {group}, is the index of a line"
            raise bad_input(name, fault, "Give the group a name with a letter in it")
        whole[line] = whole.get(line, ()) + rows
    add_note(notes, "Lines whose sections trip together", (n for n in whole if n not in lines))
    return [
        *(Contingency(name, Outage(branches=rows)) for name, rows in whole.items()),
        *(Contingency(name, Outage(units=rows)) for name, rows in links.items()),
    ]


def unit_outages(net: pandapowerNet, grid: Grid, notes: list[str]) -> list[Contingency]:
    units = grid.units
    chosen = np.isin(units.table, UNIT_TABLES)
    negative_load = np.zeros(len(units), dtype=bool)
    negative_load[units.table == "sgen"] = _negative_loads(Table(net, "sgen"))
    for why, left_out in (
        ("they are out of service", ~units.in_service),
        ("they are fixed at no output", ~units.is_source & (units.p_mw == 0) & (units.q_mvar == 0)),
        ("they stand for negative loads (give one a name to have it trip)", negative_load),
    ):
        add_note(notes, f"Units left out, as {why}", _rows_by_id(units, chosen & left_out))
        chosen &= ~left_out
    return [
        Contingency(name, Outage(units=rows)) for name, rows in _rows_by_id(units, chosen).items()
    ]


def _negative_loads(sgens: Table) -> Mask:
    """Fixed, bare and of type 'negative load', or '' as pandapower's MATPOWER converter writes."""
    if "type" not in sgens:
        return np.zeros(len(sgens), dtype=bool)
    blank = sgens.frame["type"].isin(["negative load", ""]).to_numpy(dtype=bool, copy=True)
    blank &= ~sgens.flags("controllable", False)
    for column in ("name", "max_p_mw", "outage_probability", "outage_rate_per_year"):
        if column in sgens:
            blank &= np.array([not name_text(cell) for cell in sgens.frame[column]], dtype=bool)
    return blank
