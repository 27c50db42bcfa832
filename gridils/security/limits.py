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
from gridils.grid.model import Branches, Grid
from gridils.grid.topology import Topology
from gridils.powerflow.flows import branch_flows, flow_sizes_mva, interface_flows_mw, limited_as
from gridils.powerflow.solution import Solution
from gridils.powerflow.state import State
from gridils.security.rules import Kind, Rules

#: Names a bound, and ends in its unit.
BoundName = Literal[
    "flow_mva",
    "min_interface_mw",
    "max_interface_mw",
    "min_angle_deg",
    "max_angle_deg",
    "min_vm_pu",
    "max_vm_pu",
    "min_vm_change_pu",
    "max_vm_change_pu",
    "min_p_mw",
    "max_p_mw",
    "min_q_mvar",
    "max_q_mvar",
]

# A set-point that lies on its limit is no violation.
TOLERANCE_PU = 1e-6


class SolvedPoint(Protocol):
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
    #: Each entry's row among the grid's branches, interfaces, nodes or units, and a node of it.
    rows: Ints
    node: Ints

    def __init__(self, grid: Grid, rules: Rules) -> None:
        self.grid, self.rules = grid, rules

    def on(self, grid: Grid) -> "Limit":
        """The same limit on the grid that events have made of its own."""
        return type(self)(grid, self.rules)

    @property
    def tolerance(self) -> float:
        """How far past its bound a value may lie and count as met."""
        return TOLERANCE_PU * self.per_pu

    @property
    def monitored(self) -> Mask:
        """The entries that a verdict covers."""
        return np.ones(len(self.rows), dtype=bool)

    @abstractmethod
    def values(self, point: SolvedPoint) -> Floats:
        """They mean nothing where not `energised`."""

    @abstractmethod
    def energised(self, topology: Topology) -> Mask: ...

    def bounds(self, point: SolvedPoint, emergency: bool = False) -> Floats:
        """Shape (2, entries), lower then upper. Infinite where there is none, or nothing is on."""
        stated = self._bounds(point, emergency)
        return np.where(self.energised(point.topology), stated, [[-np.inf], [np.inf]])

    @abstractmethod
    def _bounds(self, point: SolvedPoint, emergency: bool) -> Floats: ...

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

    def values(self, point: SolvedPoint) -> Floats:
        topology = point.topology
        if self.rules.model == "dc":
            return branch_flows(topology, point.state, "dc", "mw").measure_mva.ravel()
        branches = topology.grid.branches
        voltage_pu, share, ends = point.voltage_pu, topology.circuit_share, branches.node
        own_pu, mutual_pu = self.admittances_pu(branches)
        return flow_sizes_mva(
            voltage_pu, share, ends, own_pu, mutual_pu, self.is_current, self.is_active, self.to_mva
        )

    def energised(self, topology: Topology) -> Mask:
        on = topology.circuit_share > 0
        return np.concatenate((on, on))

    def _bounds(self, point: SolvedPoint, emergency: bool) -> Floats:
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


class InterfaceLimit(Limit):
    """The active power across each interface, whichever of its branches are left."""

    kind, bound_names, unit = "interface", ("min_interface_mw", "max_interface_mw"), "MW"
    nouns = "interface overload", "interface overload"

    def __init__(self, grid: Grid, rules: Rules) -> None:
        super().__init__(grid, rules)
        interfaces, self.per_pu = grid.interfaces, grid.base_mva
        self.rows, first = np.unique(interfaces.interface, return_index=True)
        self.node = grid.branches.node[interfaces.end[first], interfaces.branch[first]]

    def values(self, point: SolvedPoint) -> Floats:
        topology, interfaces = point.topology, self.grid.interfaces
        flow_mw = interface_flows_mw(topology, point.state, self.rules.model)
        if isinstance(point, Solution) and not point.converged:
            node = topology.grid.branches.node[interfaces.end, interfaces.branch]
            flow_mw[interfaces.interface[(topology.live & ~point.solved)[node]]] = np.nan
        return flow_mw

    def energised(self, topology: Topology) -> Mask:
        return np.ones(len(self.rows), dtype=bool)

    def _bounds(self, point: SolvedPoint, emergency: bool) -> Floats:
        interfaces = point.topology.grid.interfaces
        return interfaces.emergency_limits_mw if emergency else interfaces.limits_mw

    def worsened_by(self, bounds: Floats) -> Floats:
        return np.maximum(0.01 * np.abs(np.nan_to_num(bounds, posinf=0, neginf=0)), self.tolerance)

    def element(self, row: Row) -> str:
        return f"interface {self.grid.interfaces.name[row]}"


class AngleLimit(Limit):
    """Across each branch."""

    kind, bound_names = "angle", ("min_angle_deg", "max_angle_deg")
    nouns, unit, per_pu = ("wide angle", "wide angle"), "degree", math.degrees(1)

    def __init__(self, grid: Grid, rules: Rules) -> None:
        super().__init__(grid, rules)
        self.rows, self.node = np.arange(len(grid.branches)), grid.branches.node[0]

    def values(self, point: SolvedPoint) -> Floats:
        one, other = point.state.va_rad[self.grid.branches.node]
        degrees: Floats = (one - other) * self.per_pu
        return degrees - 360 * np.round(degrees / 360) if self.rules.model == "ac" else degrees

    def energised(self, topology: Topology) -> Mask:
        return topology.circuit_share > 0

    def _bounds(self, point: SolvedPoint, emergency: bool) -> Floats:
        branches = point.topology.grid.branches
        return np.degrees([branches.min_angle_rad, branches.max_angle_rad])

    def worsened_by(self, bounds: Floats) -> float:
        return 0.1

    def element(self, row: Row) -> str:
        return self.grid.branch_label(row)


class VoltageLimit(Limit):
    """At each node whose voltage is monitored; the others are read too. The DC model has none."""

    kind: ClassVar[Kind] = "voltage"
    bound_names: ClassVar[tuple[BoundName, BoundName]] = "min_vm_pu", "max_vm_pu"
    nouns, unit, per_pu = ("low voltage", "high voltage"), "pu", 1.0

    def __init__(self, grid: Grid, rules: Rules) -> None:
        super().__init__(grid, rules)
        self.rows = self.node = np.arange(len(grid.nodes))

    @property
    def monitored(self) -> Mask:
        return self.grid.nodes.is_bus

    def values(self, point: SolvedPoint) -> Floats:
        return point.state.vm_pu

    def energised(self, topology: Topology) -> Mask:
        return topology.live

    def _bounds(self, point: SolvedPoint, emergency: bool) -> Floats:
        nodes = point.topology.grid.nodes
        if self.rules.model == "dc":
            return np.array([[-np.inf], [np.inf]])
        if emergency:
            stated = nodes.emergency_min_vm_pu, nodes.emergency_max_vm_pu
        else:
            stated = nodes.min_vm_pu, nodes.max_vm_pu
        return np.where(nodes.monitored, stated, [[-np.inf], [np.inf]])

    def worsened_by(self, bounds: Floats) -> float:
        return 0.001

    def element(self, row: Row) -> str:
        nodes = self.grid.nodes
        return f"{'bus' if nodes.is_bus[row] else 'the point'} {nodes.name[row]}"


class DeviationLimit(VoltageLimit):
    """How far the voltage has moved from `before_pu`, at the nodes that limit this.

    `before_pu` is by node, and NaN where there was no voltage. Without it nothing is bounded.
    """

    kind, bound_names = "voltage deviation", ("min_vm_change_pu", "max_vm_change_pu")
    nouns = "voltage drop", "voltage rise"

    def __init__(self, grid: Grid, rules: Rules, before_pu: Floats | None = None) -> None:
        super().__init__(grid, rules)
        nodes, self._node_before_pu = grid.nodes, before_pu
        most_pu = np.stack([-nodes.max_drop_pu, nodes.max_rise_pu])
        self.rows = self.node = np.flatnonzero(np.isfinite(most_pu).any(axis=0))
        known_pu = np.full(len(self.rows), np.nan) if before_pu is None else before_pu[self.rows]
        bounded = np.isfinite(known_pu) & (rules.model == "ac")
        self.before_pu = np.where(bounded, known_pu, 0.0)
        self._most_pu = np.where(bounded, most_pu[:, self.rows], [[-np.inf], [np.inf]])

    def on(self, grid: Grid) -> "DeviationLimit":
        if (before_pu := self._node_before_pu) is not None:
            before_pu = before_pu[grid.nodes.origins(len(before_pu))]
        return DeviationLimit(grid, self.rules, before_pu)

    @property
    def monitored(self) -> Mask:
        return np.ones(len(self.rows), dtype=bool)

    def values(self, point: SolvedPoint) -> Floats:
        return point.state.vm_pu[self.rows] - self.before_pu

    def energised(self, topology: Topology) -> Mask:
        return topology.live[self.rows]

    def _bounds(self, point: SolvedPoint, emergency: bool) -> Floats:
        return self._most_pu


def voltages_before_pu(base: Solution) -> Floats:
    """What a deviation is counted from, if `base` is the state before the outage."""
    return np.where(base.solved, base.state.vm_pu, np.nan)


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

    def values(self, point: SolvedPoint) -> Floats:
        return point.state.unit_p_mw

    def _bounds(self, point: SolvedPoint, emergency: bool) -> Floats:
        units = point.topology.grid.units
        return np.stack([units.min_p_mw, units.max_p_mw])


class ReactiveLimit(_UnitLimit):
    """Of each unit, at its output and voltage. It reads a `Solution` or a `PlainPoint`."""

    kind, bound_names, unit = "reactive output", ("min_q_mvar", "max_q_mvar"), "Mvar"
    nouns = "reactive output", "reactive output"

    def values(self, point: SolvedPoint) -> Floats:
        q_mvar: Floats = point.unit_q_mvar  # type: ignore[attr-defined]
        return q_mvar

    def _bounds(self, point: SolvedPoint, emergency: bool) -> Floats:
        if self.rules.model == "dc":
            return np.array([[-np.inf], [np.inf]])
        return point.topology.grid.units.q_limits_mvar(point.state.unit_p_mw, point.state.vm_pu)


_OF_THE_NETWORK = FlowLimit, InterfaceLimit, AngleLimit, VoltageLimit, DeviationLimit
LIMITS: dict[Kind, type[Limit]] = {
    limit.kind: limit for limit in (*_OF_THE_NETWORK, OutputLimit, ReactiveLimit)
}


def limits_from(grid: Grid, rules: Rules, before_pu: Floats | None) -> dict[Kind, Limit]:
    """One of each kind, with deviations counted from `before_pu`."""
    found = {kind: limit(grid, rules) for kind, limit in LIMITS.items()}
    return found | {"voltage deviation": DeviationLimit(grid, rules, before_pu)}
