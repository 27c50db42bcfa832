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
from gridils.grid.topology import Topology, slack_units
from gridils.powerflow.old_sensitivities import Sensitivities
from gridils.powerflow.state import State


@dataclass(frozen=True)
class Gradient:
    """The change in each asked row's value, for one MW of each action, which the slack balances."""

    #: Shape (rows asked, `grid.units`): per MW more output. A slack's column is not read.
    by_unit_mw: Floats
    #: Shape (rows asked, `grid.loads`): per MW curtailed, with `point.mvar_per_mw` Mvar each.
    by_curtailed_mw: Floats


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

    @property
    def grid(self) -> Grid:
        """The grid with the actions in its units' set-points and its loads' demand."""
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
    def sensitivities(self) -> Sensitivities:
        free = self.topology.live.copy()
        free[self.grid.units.node[slack_units(self.topology)]] = False
        return Sensitivities(self.admittance, self.voltage_pu, free, self.held)

    def action_gradient(self, by_node_mw: Floats, by_node_mvar: Floats) -> Gradient:
        """From gradients by the power injected at each node, of shape (rows, `grid.nodes`)."""
        units, loads = self.grid.units, self.grid.loads
        by_load = by_node_mw[:, loads.node] + by_node_mvar[:, loads.node] * self.mvar_per_mw
        return Gradient(
            by_node_mw[:, units.node] * self.topology.unit_on, by_load * self.topology.load_on
        )

    def injections_mva(self, unit_mw: Floats, curtailed_mw: Floats) -> Complexes:
        """What actions inject at each node. Each column of the arguments is one action."""
        units, loads, topology = self.grid.units, self.grid.loads, self.topology
        node = np.r_[units.node, loads.node]
        per_mw = np.r_[topology.unit_on, (1 + 1j * self.mvar_per_mw) * topology.load_on]
        shape = len(self.grid.nodes), len(node)
        to_nodes = sparse.csc_array((per_mw, node, np.arange(len(node) + 1)), shape=shape)
        return to_nodes @ np.r_[unit_mw, curtailed_mw]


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
