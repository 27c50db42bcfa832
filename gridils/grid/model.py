"""The compiled grid: plain arrays, one row per element, with no pandapower inside.

A *node* is a point with one voltage. Buses joined by a closed switch share a node; star points,
open line ends and the sources of extended wards are nodes that belong to no bus.
Out-of-service elements keep their rows, so that results can list them.
"""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from gridils.arrays import Complexes, Floats, Ints, Mask, Row
from gridils.errors import Problem

#: The tables of the units proper. The ends of DC links and the sources of wards are units too.
UNIT_TABLES = ("gen", "ext_grid", "sgen", "storage")


@dataclass(frozen=True)
class Elements:
    """Where each row came from in the net."""

    table: NDArray[np.str_]
    index: Ints
    name: list[str]
    in_service: Mask

    def __len__(self) -> int:
        return len(self.index)

    def id(self, row: Row) -> str:
        """The row as the user can name it, such as `line:7`."""
        return f"{self.table[row]}:{self.index[row]}"


@dataclass(frozen=True)
class Buses(Elements):
    node: Ints
    #: x and y on a map; NaN where the net gives none.
    position: Floats


@dataclass(frozen=True)
class Nodes:
    name: list[str]
    in_service: Mask
    is_bus: Mask
    min_vm_pu: Floats
    max_vm_pu: Floats
    emergency_min_vm_pu: Floats
    emergency_max_vm_pu: Floats
    #: Wards and transformer iron losses; `Shunts` holds the ones that can trip.
    fixed_shunt_pu: Complexes
    #: Motors and wards, which cannot be shed.
    fixed_demand_mva: Complexes
    #: A solved state that came with the net, as a start for the power flow; NaN where none did.
    stored_voltage_pu: Complexes

    def __len__(self) -> int:
        return len(self.name)


@dataclass(frozen=True)
class Branches(Elements):
    """Two-ports. Arrays of shape (2, n) hold the from end, then the to end.

    The current into end `e` is `self_pu[e] * v[node[e]] + mutual_pu[e] * v[node[1 - e]]`.
    A three-winding transformer has three rows, one for each winding.
    """

    node: Ints
    bus: Ints
    self_pu: Complexes
    mutual_pu: Complexes
    dc_susceptance_pu: Floats
    shift_rad: Floats
    circuits: Ints
    #: What 100 % loading means at each end; infinite where there is no rating.
    rating_mva: Floats
    #: The most that may flow at each end.
    limit_mva: Floats
    emergency_limit_mva: Floats
    #: Bus voltage over rated voltage: turns a rating in MVA into a current in per unit.
    current_factor: Floats
    min_angle_rad: Floats
    max_angle_rad: Floats


@dataclass(frozen=True)
class Units(Elements):
    """Everything with an output, positive into the grid. A DC link has a row for each end."""

    node: Ints
    bus: Ints
    p_mw: Floats
    q_mvar: Floats
    #: The voltage it holds in a power flow; NaN if it holds none.
    vm_pu: Floats
    va_rad: Floats
    min_p_mw: Floats
    max_p_mw: Floats
    min_q_mvar: Floats
    max_q_mvar: Floats
    is_slack: Mask
    #: Whether it can keep an island alive. Wind, wards and DC links cannot.
    is_source: Mask


@dataclass(frozen=True)
class Links:
    """DC links, as rows of `Units`: received = efficiency * sent - fixed loss."""

    sending: Ints
    receiving: Ints
    efficiency: Floats
    fixed_loss_mw: Floats


@dataclass(frozen=True)
class Loads(Elements):
    node: Ints
    bus: Ints
    p_mw: Floats
    q_mvar: Floats

    @property
    def mvar_per_mw(self) -> Floats:
        """What goes with each MW at constant power factor; zero where no power is drawn."""
        return np.divide(self.q_mvar, self.p_mw, out=np.zeros(len(self)), where=self.p_mw > 0)


@dataclass(frozen=True)
class Shunts(Elements):
    node: Ints
    admittance_pu: Complexes


@dataclass(frozen=True)
class Grid:
    """A net, compiled. `bus` arrays hold rows of `buses`, and -1 at a point that is no bus."""

    name: str
    base_mva: float
    buses: Buses
    nodes: Nodes
    branches: Branches
    units: Units
    links: Links
    loads: Loads
    shunts: Shunts
    #: Data that were assumed or look wrong, but do not stop a study.
    cautions: tuple[Problem, ...]

    def with_load_scale(self, scale: float) -> "Grid":
        """The grid with the P and Q of every load multiplied."""
        loads = self.loads
        return replace(
            self, loads=replace(loads, p_mw=loads.p_mw * scale, q_mvar=loads.q_mvar * scale)
        )

    def with_emergency_limits(self) -> "Grid":
        """The grid under its emergency ratings and voltage limits."""
        nodes, branches = self.nodes, self.branches
        return replace(
            self,
            nodes=replace(
                nodes, min_vm_pu=nodes.emergency_min_vm_pu, max_vm_pu=nodes.emergency_max_vm_pu
            ),
            branches=replace(branches, limit_mva=branches.emergency_limit_mva),
        )

    def bus_name(self, bus: Row) -> str:
        return self.buses.name[bus] if bus >= 0 else "internal"

    def branch_label(self, row: Row) -> str:
        """Such as `line:7 (8-9)`."""
        ends = [self.bus_name(bus) for bus in self.branches.bus[:, row] if bus >= 0]
        where = "-".join(ends) if len(ends) == 2 else f"at bus {ends[0]}"
        return f"{self.branches.id(row)} ({where})"

    def unit_label(self, row: Row) -> str:
        """Such as `gen:1 (bus 3)`."""
        return f"{self.units.id(row)} (bus {self.bus_name(self.units.bus[row])})"

    def load_label(self, row: Row) -> str:
        """Such as `load:0 (bus 5)`."""
        return f"{self.loads.id(row)} (bus {self.bus_name(self.loads.bus[row])})"

    def sum_at_nodes(self, node: Ints, values: Floats | Complexes) -> NDArray[Any]:
        """The total of `values` at each node."""
        total = np.zeros(len(self.nodes), dtype=np.result_type(values, float))
        np.add.at(total, node, values)
        return total
