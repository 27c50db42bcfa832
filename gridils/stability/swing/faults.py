"""Faults: a bolted three-phase short circuit at a bus, and what trips to clear it."""

from collections.abc import Iterable
from dataclasses import dataclass, replace

import numpy as np

from gridils.errors import InputError, Problem, bad_input, listed
from gridils.grid.bus_lookup import energised_bus
from gridils.grid.islands import cut_labels
from gridils.grid.model import Grid
from gridils.grid.outage import Outage
from gridils.grid.outage_texts import parse_trips
from gridils.grid.topology import Topology
from gridils.io.names import name_text
from gridils.io.tables import Column, raise_problems, read_table
from gridils.sources import TableSource

_COLUMNS = (Column("bus", "text"), Column("trip", "text"))


@dataclass(frozen=True)
class Fault:
    #: A row of the grid's buses.
    bus: int
    outage: Outage

    def label(self, grid: Grid) -> str:
        opened = listed(self.outage.labels(grid)) or "nothing"
        return f"fault at bus {grid.bus_name(self.bus)}, opening {opened}"


def parse_fault(topology: Topology, bus: str | int, trip: Iterable[str]) -> Fault:
    name = name_text(bus)
    row = energised_bus(topology, name, f"fault '{name}'")
    return Fault(row, parse_trips(topology.grid, trip, "cct"))


def choose_faults(
    topology: Topology,
    bus: str | int | None,
    trip: list[str],
    source: TableSource | None,
    radial_too: bool = False,
) -> tuple[list[Fault], list[str]]:
    """One fault, those of a table, or else one at each end of each branch; and notes on them."""
    if bus is not None and source is not None:
        raise bad_input("faults", "a single fault is named too", "Give --fault or --faults")
    if bus is not None:
        return [parse_fault(topology, bus, trip)], []
    if trip:
        raise bad_input("trip", "it clears a fault, but none is named", "Add --fault BUS")
    if source is None:
        faults, notes = _branch_faults(topology, radial_too)
    else:
        faults, notes = _read(topology, source), []
    if not faults:
        raise bad_input("faults", "the list holds no fault", "Name one with --fault and --trip")
    return list(dict.fromkeys(faults)), notes


def _branch_faults(topology: Topology, radial_too: bool) -> tuple[list[Fault], list[str]]:
    grid, branches = topology.grid, topology.grid.branches
    labels, rows_of = cut_labels(grid), dict[str, list[int]]()
    for row in np.flatnonzero((topology.circuit_share > 0) & (branches.table != "xward")).tolist():
        rows_of.setdefault(branches.id(row), []).append(row)
    faults, radial = [], []
    for rows in rows_of.values():
        if not (radial_too or labels[rows].all()):
            radial.append(grid.branch_label(rows[0]))
            continue
        buses = [bus for bus in branches.bus[:, rows].T.ravel().tolist() if bus >= 0]
        faults += [Fault(bus, Outage(branches=tuple(rows))) for bus in buses]
    note = (
        f"Left out, as opening them splits the grid: {listed(radial)}. "
        "Name one with --fault and --trip, or in --faults, to study it."
    )
    return faults, [note] if radial else []


def _read(topology: Topology, source: TableSource) -> list[Fault]:
    table = read_table(source, _COLUMNS, "faults")
    if missing := [column.name for column in _COLUMNS if column.name not in table.columns]:
        mend = "Give the columns bus and trip; leave trip blank where nothing opens"
        raise bad_input(table.place, f"there is no {listed(missing)} column", mend)
    faults, problems = [], []
    for row in table.rows:
        if "bus" not in row.values:
            problems.append(Problem(row.place, "bus is blank", "Name the bus that has the fault"))
            continue
        trip = [row.values["trip"]] if "trip" in row.values else []
        try:
            faults.append(parse_fault(topology, row.values["bus"], trip))
        except InputError as error:
            problems += [replace(one, place=f"{row.place}, {one.place}") for one in error.problems]
    raise_problems(problems)
    return faults
