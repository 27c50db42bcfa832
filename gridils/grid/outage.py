"""An outage, as rows of a grid and events."""

from dataclasses import dataclass

import numpy as np

from gridils.arrays import Floats
from gridils.grid.events import (
    Event,
)
from gridils.grid.model import Grid


@dataclass(frozen=True)
class Outage:
    """Rows of a `Grid` that trip. Each mention of a branch row trips one of its circuits."""

    branches: tuple[int, ...] = ()
    units: tuple[int, ...] = ()
    shunts: tuple[int, ...] = ()
    #: Those that are faulted. What a fault trips and opens is in the other fields.
    buses: tuple[int, ...] = ()
    #: All else that happens, in its order.
    events: tuple[Event, ...] = ()

    def __add__(self, other: "Outage") -> "Outage":
        return Outage(
            self.branches + other.branches,
            self.units + other.units,
            self.shunts + other.shunts,
            self.buses + other.buses,
            self.events + other.events,
        )

    @property
    def is_plain(self) -> bool:
        """Whether it only trips the branches, units and shunts that it names."""
        return not (self.buses or self.events)

    @property
    def reshapes(self) -> bool:
        """Whether the grid after it may have other nodes, or other links between them."""
        return any(event.reshapes for event in self.events)

    def circuit_share(self, grid: Grid) -> Floats:
        """The fraction of each branch's circuits left in service."""
        branches = grid.branches
        lost = np.bincount(np.array(self.branches, dtype=np.int64), minlength=len(branches))
        return np.where(branches.in_service, 1 - lost / np.maximum(branches.circuits, 1), 0.0)

    def labels(self, grid: Grid) -> list[str]:
        """What happens, one entry for each element. A faulted bus stands for all that is at it."""
        branches, units, faulted = grid.branches, grid.units, set(self.buses)
        found = {grid.buses.id(row): f"bus {grid.bus_name(row)}" for row in self.buses}
        for row in self.branches:
            if faulted and faulted & set(branches.bus[:, row].tolist()):
                continue
            name, label = branches.id(row), grid.branch_label(row)
            if branches.table[row] == "trafo3w":
                windings = [at for at in branches.with_id(name) if branches.in_service[at]]
                name = label = name if {*windings} <= {*self.branches} else label
            if branches.circuits[row] > 1:
                label += f", {self.branches.count(row)} of its {branches.circuits[row]} circuits"
            found[name] = label
        for row in self.units:
            if units.table[row] == "dcline":
                found[units.id(row)] = units.id(row)
            elif units.bus[row] not in faulted:
                found[units.id(row)] = grid.unit_label(row)
        shunts = [grid.shunts.id(row) for row in self.shunts if grid.shunts.bus[row] not in faulted]
        return [*found.values(), *shunts, *(event.label for event in self.events if event.label)]
