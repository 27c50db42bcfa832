"""An interruptible-load study, compiled to plain arrays."""

from dataclasses import dataclass, field, fields, replace
from functools import cached_property
from typing import Any, Literal

import numpy as np

from gridils.arrays import Floats, Ints, Mask
from gridils.errors import Problem
from gridils.grid.model import Grid
from gridils.grid.topology import Topology
from gridils.ilm.aftermath import Aftermath
from gridils.ilm.limit import Gradient, SecurityLimit
from gridils.ilm.set_points import MovableSetPoints
from gridils.market.contracts import Menu
from gridils.market.offers import Blocks
from gridils.options.choices import (
    Aim,
    Balance,
    Control,
    DeviceRule,
    Fee,
    FlowKind,
    Means,
    MenuKind,
)
from gridils.powerflow.solve import PowerFlow
from gridils.security.contingencies import ContingencyList
from gridils.security.contingency import Contingency
from gridils.security.rules import Rules

#: The state before any outage. Outages are the states from 1.
INTACT = 0
#: The limit that stands in for the others where a power flow has no solution.
SOLVABILITY = 0
# Of the usual price.
_TOKEN_SHARE = 1e-3


@dataclass(frozen=True)
class IlmSettings:
    """The options of `gridils.ilm` that name no file. None stands for the thesis's value."""

    control: Control = "preventive"
    means: Means = "both"
    reschedule_price: float | None = None
    load_type: float | None = None
    interruptible: float = 0.4
    capability: float = 0.4
    probability: float = 0.01
    normal_weight: float = 1.0
    k1: float | None = None
    k2: float | None = None
    marginal_type: float | Literal["nodal"] = 0.4
    menu: MenuKind = "discrete"
    aim: Aim = "social-cost"
    fee: Fee = "truthful"
    backstop: float | None = None
    limit: FlowKind = "current"
    voltage_limits: bool = False
    q_limits: bool = True
    short_term: float | None = None
    keep_mvar: bool = False
    load_scale: float = 1.0
    devices: DeviceRule = "regulate"
    balance: Balance | None = None
    full_security: bool = False


@dataclass(frozen=True)
class Controls:
    """What the operator can move, in MW: units, contracts, shedding without a contract,
    and set-points.

    An *action* is a vector with one entry for each control. It raises units and curtails loads.
    """

    #: A row of the grid's units or loads.
    row: Ints
    is_unit: Mask
    is_contract: Mask
    #: Limits on the action before and after an outage, together.
    lower_mw: Floats
    upper_mw: Floats
    #: The most that it can move once an outage has happened.
    corrective_mw: Floats
    price_per_mwh: Floats
    quadratic_per_mw2h: Floats
    #: A slack that balances alone is paid for a scheduled change, which moves no set-point.
    is_slack: Mask
    set_points: MovableSetPoints | None = None

    def __len__(self) -> int:
        return len(self.row)

    @property
    def is_backstop(self) -> Mask:
        return self.is_load & ~self.is_contract

    @cached_property
    def is_set_point(self) -> Mask:
        return np.arange(len(self)) >= len(self) - len(self.set_points or ())

    @cached_property
    def is_load(self) -> Mask:
        return ~self.is_unit & ~self.is_set_point

    @cached_property
    def is_stepped(self) -> Mask:
        stepped = np.zeros(len(self), dtype=bool)
        if self.set_points is not None:
            stepped[self.is_set_point] = self.set_points.stepped
        return stepped

    def with_set_points(self, set_points: MovableSetPoints | None) -> "Controls":
        """They cost nothing, but bear a token price so that none moves for no gain."""
        if set_points is None:
            return self
        count, prices = len(set_points), self.price_per_mwh
        lower_mw, upper_mw = (
            (end - set_points.value) / set_points.per_mw
            for end in (set_points.least, set_points.most)
        )
        added: dict[str, Any] = {
            "row": -1,
            "lower_mw": lower_mw,
            "upper_mw": upper_mw,
            "corrective_mw": upper_mw - lower_mw,
            "price_per_mwh": _TOKEN_SHARE * max(np.median(prices) if len(prices) else 0, 1),
        }
        longer: dict[str, Any] = {
            name: np.r_[own, np.broadcast_to(added.get(name, 0), count).astype(own.dtype)]
            for name in (each.name for each in fields(self))
            if isinstance(own := getattr(self, name), np.ndarray)
        }
        return replace(self, set_points=set_points, **longer)

    def cost_per_h(self, action_mw: Floats) -> Floats:
        return self.price_per_mwh * np.abs(action_mw) + self.quadratic_per_mw2h * action_mw**2

    def spread(self, grid: Grid, action_mw: Floats) -> tuple[Floats, Floats]:
        """The rise of each unit and the curtailment of each load, for one action or columns."""
        unit_mw = np.zeros((len(grid.units), *action_mw.shape[1:]))
        curtailed_mw = np.zeros((len(grid.loads), *action_mw.shape[1:]))
        moved = self.is_unit & ~self.is_slack
        unit_mw[self.row[moved]] = action_mw[moved]
        np.add.at(curtailed_mw, self.row[self.is_load], action_mw[self.is_load])
        if (set_points := self.set_points) is not None:
            unit_mw += set_points.link_mw @ action_mw[self.is_set_point][set_points.links]
        return unit_mw, curtailed_mw

    def slopes(self, gradient: Gradient) -> Floats:
        """The gradient by each control."""
        by_unit = gradient.by_unit_mw[:, self.row[self.is_unit]]
        by_load = gradient.by_curtailed_mw[:, self.row[self.is_load]]
        by_set_point = np.zeros((len(by_unit), len(self.set_points or ())))
        if (set_points := self.set_points) is not None:
            if gradient.by_set_point is not None:
                by_set_point += gradient.by_set_point
            by_set_point[:, set_points.links] += gradient.by_unit_mw @ set_points.link_mw
        return np.where(self.is_slack, 0.0, np.c_[by_unit, by_load, by_set_point])


@dataclass(frozen=True)
class Customers:
    """One entry for each load. The types are NaN where it has none, or no contract suits it."""

    true_type: Floats
    marginal_type: Floats
    signed_type: Floats
    interruptible_mw: Floats
    #: With a contract and without, together.
    sheddable_mw: Floats
    #: The price of shedding without a contract: a piece for each control that does it.
    backstop: Blocks

    def backstop_undercuts(self, menu: Menu, load: int) -> bool:
        """Whether shedding the load is cheaper than the last MW of its dearest contract."""
        marginal = self.marginal_type[load]
        prices = self.backstop.price_per_mwh[self.backstop.row == load]
        if not len(prices) or np.isnan(lowest := menu.lowest(marginal)):
            return False
        rise = 2 * menu.k1_per_mw2h * self.interruptible_mw[load]
        return bool(prices[0] < menu.dispatch_price_per_mwh(lowest, marginal) + rise)


@dataclass(frozen=True)
class IlmStudy:
    settings: IlmSettings
    rules: Rules
    #: The power flow of the schedule, from which every state is solved.
    flow: PowerFlow
    #: The units' set-points in the net. Under `weights` the schedule has the imbalance shared out.
    given_mw: Floats
    #: The same for the devices, which with `means="all"` are held where the schedule settles them.
    given_position: Floats
    #: The intact grid, then the outages to secure.
    states: tuple[Contingency, ...]
    #: What an hour of each state's own actions counts for.
    weights: Floats
    #: What each state leaves in service.
    aftermaths: tuple[Aftermath, ...]
    #: Outages that are not studied, each with the reason.
    set_aside: tuple[tuple[Contingency, str], ...]
    limits: tuple[SecurityLimit, ...]
    controls: Controls
    menu: Menu
    customers: Customers
    mvar_per_mw: Floats
    #: A price above which no control is bid, whatever the customers report.
    top_price_per_mwh: float
    cautions: tuple[Problem, ...] = ()
    notes: tuple[str, ...] = ()
    #: The list as it was read, for what it has to report.
    listing: ContingencyList = field(default_factory=lambda: ContingencyList(()))

    @property
    def grid(self) -> Grid:
        """With the devices where each power flow starts them."""
        return self.flow.grid

    @property
    def intact(self) -> Topology:
        return self.flow.base.topology

    @property
    def negligible_mw(self) -> float:
        """An action too small to matter: 1 W on a transmission grid."""
        return 1e-8 * self.grid.base_mva

    @property
    def step_tolerance_mw(self) -> float:
        """The search ends with a step this small, so curtailment is known to about this much."""
        return max(30 * self.negligible_mw, 1e-7 * float(np.abs(self.grid.loads.p_mw).sum()))

    def tripped_controls(self, state: int) -> Mask:
        """Those of the units and loads that the outage trips or cuts off."""
        controls, left = self.controls, self.aftermaths[state]
        off = np.zeros(len(controls), dtype=bool)
        off[controls.is_unit] = ~left.unit_on[controls.row[controls.is_unit]]
        off[controls.is_load] = ~left.load_on[controls.row[controls.is_load]]
        return off

    def slack_shares(self, state: int) -> Floats:
        """Shape (slacks, unit controls): the part of each move that each slack answers."""
        return self.aftermaths[state].slack_share[:, self.controls.row[self.controls.is_unit]]

    def balance_range_mw(self, state: int) -> tuple[Floats, Floats]:
        """For each slack, what a state's own moves may sum to: zero, or up to what it took on."""
        taken_mw = self.aftermaths[state].taken_over_mw
        return np.minimum(taken_mw, 0), np.maximum(taken_mw, 0)

    def with_report(self, control: int, signed_type: float) -> "IlmStudy":
        """The study if a contract control's customer signed for another type, or NaN for none."""
        controls, customers, load = self.controls, self.customers, self.controls.row[control]
        price, upper = controls.price_per_mwh.copy(), controls.upper_mw.copy()
        upper[control] = 0
        if not np.isnan(signed_type):
            marginal = customers.marginal_type[load]
            price[control] = self.menu.dispatch_price_per_mwh(signed_type, marginal)
            upper[control] = customers.interruptible_mw[load]
        # The backstop reaches whatever the contract does not.
        rest_mw = customers.backstop.sizes_mw(customers.sheddable_mw - upper[control])
        upper[controls.is_backstop & (controls.row == load)] = rest_mw[
            customers.backstop.row == load
        ]
        signed = customers.signed_type.copy()
        signed[load] = signed_type
        return replace(
            self,
            controls=replace(controls, price_per_mwh=price, upper_mw=upper),
            customers=replace(customers, signed_type=signed),
        )
