"""Each kind of limit, stated once: its values, bounds, tolerance and labels.

A limit is made for one grid, and reads any operating point of it, whatever the outage, the
injections and the positions of the devices.
"""

import math
from abc import ABC, abstractmethod
from dataclasses import dataclass
from functools import cached_property
from typing import ClassVar, Literal, Protocol

import numpy as np

from gridils.arrays import Complexes, Floats, Ints, Mask, Row
from gridils.compiled import kernel
from gridils.grid.model import Branches, Grid
from gridils.grid.topology import Topology
from gridils.powerflow.flows import branch_flows, limited_as
from gridils.powerflow.state import State
from gridils.security.rules import Kind, Rules

#: Names a bound, and ends in its unit.
BoundName = Literal[
    "flow_mva",
    "min_angle_deg",
    "max_angle_deg",
    "min_vm_pu",
    "max_vm_pu",
    "min_p_mw",
    "max_p_mw",
    "min_q_mvar",
    "max_q_mvar",
]

# A set-point that lies on its limit is no violation.
TOLERANCE_PU = 1e-6


class Point(Protocol):
    """What a limit reads. A `Solution` is one, and so is `PlainPoint`."""

    @property
    def topology(self) -> Topology: ...

    @property
    def state(self) -> State: ...

    @property
    def voltage_pu(self) -> Complexes: ...


@dataclass(frozen=True)
class PlainPoint:
    """A state that came from elsewhere than the power flow, with the topology it belongs to."""

    topology: Topology
    state: State
    unit_q_mvar: Floats

    @cached_property
    def voltage_pu(self) -> Complexes:
        return self.state.voltage_pu


class Limit(ABC):
    """A vector of limited quantities. Entry k means the same at every point."""

    kind: ClassVar[Kind]
    #: Of the lower and the upper bound.
    bound_names: ClassVar[tuple[BoundName, BoundName]]
    #: What a summary calls a value below and above its bounds.
    nouns: ClassVar[tuple[str, str]]
    unit: str
    #: How many of `unit` make one per unit.
    per_pu: float
    #: Each entry's row among the grid's branches, nodes or units, and a node of that element.
    rows: Ints
    node: Ints

    def __init__(self, grid: Grid, rules: Rules) -> None:
        self.grid, self.rules = grid, rules

    @property
    def tolerance(self) -> float:
        """How far past its bound a value may lie and count as met."""
        return TOLERANCE_PU * self.per_pu

    @property
    def monitored(self) -> Mask:
        """The entries that a verdict covers."""
        return np.ones(len(self.rows), dtype=bool)

    @abstractmethod
    def values(self, point: Point) -> Floats:
        """They mean nothing where not `energised`."""

    @abstractmethod
    def energised(self, topology: Topology) -> Mask: ...

    def bounds(self, point: Point, emergency: bool = False) -> Floats:
        """Shape (2, entries), lower then upper. Infinite where there is none, or nothing is on."""
        stated = self._bounds(point, emergency)
        return np.where(self.energised(point.topology), stated, [[-np.inf], [np.inf]])

    @abstractmethod
    def _bounds(self, point: Point, emergency: bool) -> Floats: ...

    @abstractmethod
    def worsened_by(self, bounds: Floats) -> Floats | float:
        """How far a violation of these bounds must grow to count as worsened."""

    @abstractmethod
    def element(self, row: Row) -> str:
        """The label of one of `rows`, such as `line:7 (8-9)`."""

    def label(self, entry: Row) -> str:
        return self.element(self.rows[entry])


class FlowLimit(Limit):
    """The from end of each branch, then the to ends. A current counts as MVA at rated voltage."""

    kind, bound_names, nouns = "flow", ("flow_mva", "flow_mva"), ("overload", "overload")

    def __init__(self, grid: Grid, rules: Rules) -> None:
        super().__init__(grid, rules)
        branches = grid.branches
        self.unit = "MW" if rules.limit == "mw" or rules.model == "dc" else "MVA"
        self.per_pu = grid.base_mva
        self.rows, self.node = np.tile(np.arange(len(branches)), 2), branches.node.ravel()
        #: By branch: whether its rating limits a current, or active power; else apparent power.
        self.is_current = limited_as(branches, rules.limit, "current")
        self.is_active = limited_as(branches, rules.limit, "mw")
        #: Shape (2, branches): what turns the flow in per unit into the value.
        self.to_mva = grid.base_mva / np.where(self.is_current, branches.current_factor, 1.0)

    def admittances_pu(self, branches: Branches) -> tuple[Complexes, Complexes]:
        """The own and the mutual ones, which give the current that counts at each end."""
        return branches.self_pu, branches.mutual_pu

    def values(self, point: Point) -> Floats:
        topology = point.topology
        if self.rules.model == "dc":
            return branch_flows(topology, point.state, "dc", "mw").measure_mva.ravel()
        branches = topology.grid.branches
        return _flows_mva(
            *(point.voltage_pu, topology.circuit_share, branches.node),
            *self.admittances_pu(branches),
            *(self.is_current, self.is_active, self.to_mva),
        )

    def energised(self, topology: Topology) -> Mask:
        on = topology.circuit_share > 0
        return np.concatenate((on, on))

    def _bounds(self, point: Point, emergency: bool) -> Floats:
        branches, share = point.topology.grid.branches, point.topology.circuit_share
        whole_mva = branches.emergency_limit_mva if emergency else branches.limit_mva
        bounds = np.full((2, len(self.rows)), [[-np.inf], [np.inf]])
        if self.rules.limit != "none":
            bounds[1] = (whole_mva * np.where(share > 0, share, 1)).ravel()
        return bounds

    def worsened_by(self, bounds: Floats) -> Floats:
        return 0.01 * np.nan_to_num(bounds[1], posinf=0)

    def element(self, row: Row) -> str:
        return self.grid.branch_label(row)


class AngleLimit(Limit):
    """Across each branch."""

    kind, bound_names = "angle", ("min_angle_deg", "max_angle_deg")
    nouns, unit, per_pu = ("wide angle", "wide angle"), "degree", math.degrees(1)

    def __init__(self, grid: Grid, rules: Rules) -> None:
        super().__init__(grid, rules)
        self.rows, self.node = np.arange(len(grid.branches)), grid.branches.node[0]

    def values(self, point: Point) -> Floats:
        one, other = point.state.va_rad[self.grid.branches.node]
        degrees: Floats = (one - other) * self.per_pu
        return degrees - 360 * np.round(degrees / 360) if self.rules.model == "ac" else degrees

    def energised(self, topology: Topology) -> Mask:
        return topology.circuit_share > 0

    def _bounds(self, point: Point, emergency: bool) -> Floats:
        branches = point.topology.grid.branches
        return np.degrees([branches.min_angle_rad, branches.max_angle_rad])

    def worsened_by(self, bounds: Floats) -> float:
        return 0.1

    def element(self, row: Row) -> str:
        return self.grid.branch_label(row)


class VoltageLimit(Limit):
    """At each node. The DC model has none."""

    kind, bound_names = "voltage", ("min_vm_pu", "max_vm_pu")
    nouns, unit, per_pu = ("low voltage", "high voltage"), "pu", 1.0

    def __init__(self, grid: Grid, rules: Rules) -> None:
        super().__init__(grid, rules)
        self.rows = self.node = np.arange(len(grid.nodes))

    @property
    def monitored(self) -> Mask:
        return self.grid.nodes.is_bus

    def values(self, point: Point) -> Floats:
        return point.state.vm_pu

    def energised(self, topology: Topology) -> Mask:
        return topology.live

    def _bounds(self, point: Point, emergency: bool) -> Floats:
        nodes = point.topology.grid.nodes
        if self.rules.model == "dc":
            return np.array([[-np.inf], [np.inf]])
        if emergency:
            return np.stack([nodes.emergency_min_vm_pu, nodes.emergency_max_vm_pu])
        return np.stack([nodes.min_vm_pu, nodes.max_vm_pu])

    def worsened_by(self, bounds: Floats) -> float:
        return 0.001

    def element(self, row: Row) -> str:
        nodes = self.grid.nodes
        return f"{'bus' if nodes.is_bus[row] else 'the point'} {nodes.name[row]}"


class _UnitLimit(Limit):
    def __init__(self, grid: Grid, rules: Rules) -> None:
        super().__init__(grid, rules)
        self.per_pu = grid.base_mva
        self.rows, self.node = np.arange(len(grid.units)), grid.units.node

    def energised(self, topology: Topology) -> Mask:
        return topology.unit_on

    def worsened_by(self, bounds: Floats) -> Floats:
        return 0.01 * np.maximum(np.nan_to_num(bounds[1], posinf=0), self.per_pu)

    def element(self, row: Row) -> str:
        return self.grid.unit_label(row)


class OutputLimit(_UnitLimit):
    """The active power of each unit."""

    kind, bound_names, unit = "output", ("min_p_mw", "max_p_mw"), "MW"
    nouns = "unit output", "unit output"

    def values(self, point: Point) -> Floats:
        return point.state.unit_p_mw

    def _bounds(self, point: Point, emergency: bool) -> Floats:
        units = point.topology.grid.units
        return np.stack([units.min_p_mw, units.max_p_mw])


class ReactiveLimit(_UnitLimit):
    """Of each unit, at its output and voltage. It reads a `Solution` or a `PlainPoint`."""

    kind, bound_names, unit = "reactive output", ("min_q_mvar", "max_q_mvar"), "Mvar"
    nouns = "reactive output", "reactive output"

    def values(self, point: Point) -> Floats:
        q_mvar: Floats = point.unit_q_mvar  # type: ignore[attr-defined]
        return q_mvar

    def _bounds(self, point: Point, emergency: bool) -> Floats:
        if self.rules.model == "dc":
            return np.array([[-np.inf], [np.inf]])
        return point.topology.grid.units.q_limits_mvar(point.state.unit_p_mw, point.state.vm_pu)


LIMITS: dict[Kind, type[Limit]] = {
    limit.kind: limit for limit in (FlowLimit, AngleLimit, VoltageLimit, OutputLimit, ReactiveLimit)
}


@kernel
def _flows_mva(
    voltage: Complexes,
    share: Floats,
    ends: Ints,
    own: Complexes,
    mutual: Complexes,
    is_current: Mask,
    is_active: Mask,
    to_mva: Floats,
) -> Floats:
    count = len(share)
    found = np.empty(2 * count)
    for row in range(count):
        near, far = voltage[ends[0, row]], voltage[ends[1, row]]
        for end in range(2):
            flow = own[end, row] * near + mutual[end, row] * far
            if not is_current[row]:
                flow = near * flow.conjugate()
            size = abs(flow.real) if is_active[row] else math.sqrt(flow.real**2 + flow.imag**2)
            found[end * count + row] = size * share[row] * to_mva[end, row]
            near, far = far, near
    return found
