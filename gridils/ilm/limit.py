"""What `ilm` needs to know of a security limit: its value and gradient at an operating point."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import sparse

from gridils.arrays import Complexes, Floats, Ints, Mask
from gridils.grid.model import Grid
from gridils.grid.outage import Outage
from gridils.grid.topology import Topology
from gridils.ilm.set_points import MovableSetPoints
from gridils.powerflow.rules import FlowRules
from gridils.powerflow.sensitivities import Sensitivities
from gridils.powerflow.sliding import Sliding, sliding_devices
from gridils.powerflow.solution import Solution
from gridils.powerflow.solve import PowerFlow
from gridils.powerflow.state import State


@dataclass(frozen=True)
class Gradient:
    """The change in each asked row's value, for one MW of each action, which the slack balances."""

    #: Shape (rows asked, `grid.units`): per MW more output. A slack's column is not read.
    by_unit_mw: Floats
    #: Shape (rows asked, `grid.loads`): per MW curtailed, with `point.mvar_per_mw` Mvar each.
    #: Both are at 1 pu, as the loads' demand is.
    by_curtailed_mw: Floats
    #: Of the built-in limits, with `means="all"`: by each of `point.set_points`.
    by_set_point: Floats | None = None


class BalancedGradient(Gradient):
    """By the set-points of its state, with each change taken up as the rule of balance has it."""


@dataclass(frozen=True, eq=False)
class OperatingPoint:
    """A solved AC power flow, after some actions and one outage (which is empty if intact)."""

    topology: Topology
    #: `state.unit_p_mw` is what each unit gives, the slack too.
    state: State
    #: For each load, the reactive demand that goes with one MW curtailed.
    mvar_per_mw: Floats
    #: The nodes whose voltage a unit holds.
    held: Mask
    #: The power flow itself, with the units' reactive power and how each device ends.
    solution: Solution | None = None
    #: After an outage, the intact grid under the preventive actions.
    before: "OperatingPoint | None" = None
    #: What else the plan may move, with `means="all"`.
    set_points: MovableSetPoints | None = None

    @property
    def grid(self) -> Grid:
        """With the actions in its set-points and demand, and its devices where they settled."""
        return self.topology.grid

    @property
    def outage(self) -> Outage:
        return self.topology.outage

    @property
    def intact(self) -> bool:
        return self.outage == Outage()

    @cached_property
    def voltage_pu(self) -> Complexes:
        return self.state.voltage_pu

    @cached_property
    def admittance(self) -> sparse.csr_array:
        return self.topology.admittance_matrix()

    @cached_property
    def solved(self) -> Solution:
        """`solution`; a point that was made without one is solved for it."""
        if self.solution is not None:
            return self.solution
        units = self.grid.units
        limited = self.topology.unit_on & np.isfinite(units.vm_pu) & ~self.held[units.node]
        rules = FlowRules("ac", bool(limited.any()), "locked", "slack")
        return PowerFlow(self.grid, rules).solve(self.outage)

    @cached_property
    def sensitivities(self) -> Sensitivities:
        return Sensitivities(self.solved, self.admittance)

    @cached_property
    def sliding(self) -> Sliding | None:
        """The continuous devices that answer an action at once, if there are any."""
        rows = sliding_devices(self.solved)
        return Sliding(self.solved, self.sensitivities, rows) if len(rows) else None

    def action_gradient(self, by_node_mw: Floats, by_node_mvar: Floats) -> Gradient:
        """From gradients by the power injected at each node, of shape (rows, `grid.nodes`)."""
        node, per_mw = self._injected_per_mw
        found = by_node_mw[:, node] * per_mw.real + by_node_mvar[:, node] * per_mw.imag
        return Gradient(*np.hsplit(found, [len(self.grid.units)]))

    @cached_property
    def set_point_injections_mva(self) -> Complexes:
        """Shape (`grid.nodes`, set-points): what has the effect of one MW of each one's action."""
        if (set_points := self.set_points) is None:
            return np.zeros((len(self.grid.nodes), 0), dtype=complex)
        return set_points.injections_mva(self.solved, self.admittance, self.held[set_points.node])

    def injections_mva(self, unit_mw: Floats, curtailed_mw: Floats) -> Complexes:
        """What actions inject at each node. Each column of the arguments is one action."""
        node, per_mw = self._injected_per_mw
        shape = len(self.grid.nodes), len(node)
        to_nodes = sparse.csc_array((per_mw, node, np.arange(len(node) + 1)), shape=shape)
        return to_nodes @ np.r_[unit_mw, curtailed_mw]

    @cached_property
    def _injected_per_mw(self) -> tuple[Ints, Complexes]:
        """Where, and what, for each unit that is raised and then each load that is curtailed."""
        of_p, of_q = self.sensitivities.load_factors
        by_unit = (1 + 1j * self.sensitivities.mvar_per_mw) * self.topology.unit_on
        node = np.r_[self.grid.units.node, self.grid.loads.node]
        return node, np.r_[by_unit, of_p + 1j * of_q * self.mvar_per_mw]


@dataclass(frozen=True)
class Reading:
    """A limit at one operating point. Row k means the same thing at every point of one outage.

    The functions are called only for rows that come to matter, so put the costly work in them.
    """

    value: Floats
    #: What each value must stay below, or above if the limit is a `floor`. Infinite for no limit.
    bound: Floats
    #: Names a row for the user, such as "line:7 (8-9)". Rows of one name share a shadow price.
    label: Callable[[int], str]
    gradient: Callable[[Ints], Gradient]
    #: Optional; it only speeds convergence. Given rows, a weight for each, and columns of nodal
    #: injections in MVA, the second derivatives of the rows' weighted sum along those columns.
    curvature: Callable[[Ints, Floats, Complexes], Floats] | None = None


class SecurityLimit(ABC):
    """Something that must hold in the intact grid, after outages, or both.

    Subclass it, set the attributes, write `read`, and pass it as `gridils.ilm(net, limits=[...])`.
    `ilm` reads it in every state to which it `applies`, and again after acting. In between it reads
    only the states where the limit was broken. Each row that binds gets a shadow price: the rise in
    expected cost per hour for one `unit` of tightening.

    A value should be continuous in the actions. An inexact gradient costs iterations and some
    optimality, but no security: a plan counts as secure by its values alone.
    """

    #: Shown in results, such as "voltage margin".
    name: str
    #: Of values and bounds, such as "%" or "s".
    unit: str
    #: How far past its bound a value may lie and count as met. Keep it above the noise in the
    #: values; to leave no shortfall at all, tighten the bound by as much.
    tolerance: float
    #: True if values must stay above their bounds, as margins do; false if below, as flows do.
    floor: bool = False
    #: True if action taken after the outage counts. If false the limit is preventive: it is read
    #: with only the actions taken before the outage.
    corrective: bool = True
    #: An outage after which a limit cannot be met is named as unsecured, and the rest are secured.
    #: A limit that cannot be met in the intact grid makes the study infeasible, unless it is
    #: `optional`: then it alone is given up and named. Make one for each fault of a list.
    optional: bool = False

    def applies(self, outage: Outage) -> bool:
        """Whether the limit holds after this outage. `Outage()` is the intact grid."""
        return True

    @abstractmethod
    def read(self, point: OperatingPoint) -> Reading | None:
        """The values at `point`, or None if they cannot be found, which counts as insecure."""

    def excess(self, reading: Reading) -> Floats:
        """How far each value lies past its bound; negative where it is met."""
        return reading.bound - reading.value if self.floor else reading.value - reading.bound
