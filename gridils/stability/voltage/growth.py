"""How the load grows, and who supplies the growth."""

from dataclasses import dataclass, field
from typing import Literal, get_args

import numpy as np
from pandapower import pandapowerNet

from gridils.arrays import Complexes, Floats
from gridils.errors import bad_input, require_choice
from gridils.grid.columns import Table
from gridils.grid.model import UNIT_TABLES, Grid
from gridils.grid.topology import Topology
from gridils.grid.unit_columns import unit_numbers

Direction = Literal["proportional", "closest", "given"]
Pickup = Literal["slack", "pro-rata", "given"]


@dataclass(frozen=True)
class MarginRule:
    """The conventions that a margin depends on."""

    direction: Direction = "proportional"
    pickup: Pickup = "slack"
    q_limits: bool = True
    slack_q_limit: bool = True
    starts: int = 8
    #: By load, for a given direction. A NaN in `growth_mvar` keeps the load's power factor.
    growth_mw: Floats = field(default_factory=lambda: np.zeros(0))
    growth_mvar: Floats = field(default_factory=lambda: np.zeros(0))
    #: By unit, for a given pickup.
    pickup_share: Floats = field(default_factory=lambda: np.zeros(0))


def compile_rule(
    net: pandapowerNet,
    grid: Grid,
    direction: Direction = "proportional",
    pickup: Pickup = "slack",
    q_limits: bool = True,
    slack_q_limit: bool = True,
    starts: int = 8,
) -> MarginRule:
    """Check the options, and read the columns that they call for."""
    require_choice("direction", direction, get_args(Direction))
    require_choice("pickup", pickup, get_args(Pickup))
    if isinstance(starts, bool) or not isinstance(starts, int | np.integer) or starts < 1:
        raise bad_input("starts", f"{starts!r} is not a number of starts", "Give 1 or more")
    if not grid.loads.p_mw.sum() > 0:
        raise bad_input(grid.name, "it has no load that could grow", "Put a load in service")
    loads = Table(net, "load")
    growth_mw, growth_mvar = loads.numbers("growth_mw", 0), loads.numbers("growth_mvar")
    share = np.nan_to_num(unit_numbers(net, grid, "pickup_share"), posinf=-1, neginf=-1)
    if direction == "given":
        endless = np.isinf(growth_mw) | np.isinf(growth_mvar)
        loads.refuse(endless, "its growth is infinite", "Give a number or leave it blank")
        if not growth_mw @ grid.loads.in_service > 0:
            fault = "the growth_mw of the loads in service does not add up to more than zero"
            raise bad_input("direction", fault, "Give growth_mw for the loads that grow")
    if pickup == "given" and ((share < 0).any() or not share @ grid.units.in_service > 0):
        fault = "pickup_share is negative or infinite, or no unit in service has one"
        raise bad_input("pickup", fault, "Give a pickup_share above zero for the units that help")
    return MarginRule(
        direction, pickup, bool(q_limits), bool(slack_q_limit), int(starts),
        growth_mw, growth_mvar, share,
    )  # fmt: skip


class Growth:
    """The injections that go with any growth of the loads, in one topology."""

    def __init__(self, topology: Topology, rule: MarginRule) -> None:
        grid, units, loads = topology.grid, topology.grid.units, topology.grid.loads
        self.grid, self.rule, self._on = grid, rule, topology.load_on
        self.load_mva = (loads.p_mw + 1j * loads.q_mvar) * topology.load_on
        self.load_mw = float(self.load_mva.real.sum())
        #: The loads that have a power factor to keep.
        self.can_grow = self.load_mva.real > 0
        self._per_mw = self.can_grow / np.where(self.can_grow, loads.p_mw, 1)
        #: One MW at each load's power factor.
        self.one_mw = 1 + 1j * loads.mvar_per_mw * self.can_grow
        self._helps = topology.unit_on & np.isin(units.table, UNIT_TABLES)
        #: What each unit adds for one MW of growth. The slacks take the rest.
        self.pickup = np.zeros(len(units), dtype=complex)
        if rule.pickup == "pro-rata" and self.load_mw > 0:
            # A fixed injection keeps its power factor, like the negative load it often is.
            output_mva = units.p_mw + 1j * units.q_mvar * ~units.is_source
            self.pickup += output_mva * self._helps / self.load_mw
        elif rule.pickup == "given" and (total := rule.pickup_share @ self._helps) > 0:
            self.pickup += rule.pickup_share * self._helps / total
        self._node_pickup = grid.sum_at_nodes(units.node, self.pickup)

    def fixed_direction(self) -> Complexes:
        """The MVA that each load gains for one unit of loading, unless the closest is sought."""
        rule = self.rule
        if rule.direction != "given":
            return self.load_mva
        own_mva = rule.growth_mw + 1j * np.nan_to_num(rule.growth_mvar)
        return (
            np.where(np.isnan(rule.growth_mvar), rule.growth_mw * self.one_mw, own_mva) * self._on
        )

    def node_direction(self, growth_mva: Complexes) -> Complexes:
        drawn_mva = self.grid.sum_at_nodes(self.grid.loads.node, growth_mva)
        return growth_mva.real.sum() * self._node_pickup - drawn_mva

    def stress(self, normal: Complexes) -> Floats:
        """The loading lost to one MW of growth at each load."""
        drawn = (normal[self.grid.loads.node].conj() * self.one_mw).real
        return (drawn - np.vdot(normal, self._node_pickup).real) * self.can_grow

    def loading_gradient(
        self, normal: Complexes, loading: float, growth_mva: Complexes
    ) -> Complexes:
        """The loading gained per MW of each unit, then per MW and Mvar (imaginary) of each load.

        This is Wu's eq. 6.9 and 6.10, and the terms by which the growth itself follows the loads
        and the units.
        """
        rule, grid = self.rule, self.grid
        at_unit, at_load = normal[grid.units.node].real, normal[grid.loads.node]
        picked_up = np.vdot(normal, self._node_pickup).real
        by_unit, by_load = at_unit.copy(), -at_load
        if rule.direction == "proportional":
            by_load += loading * (picked_up - at_load)
        else:
            keeps_factor = np.isnan(rule.growth_mvar) | (rule.direction == "closest")
            by_ratio = -loading * at_load.imag * growth_mva.real * keeps_factor
            by_load += by_ratio * self._per_mw * (1j - self.one_mw.imag)
        if rule.pickup == "pro-rata":
            grown = loading * growth_mva.real.sum() / self.load_mw
            by_unit += grown * at_unit * self._helps
            by_load -= grown * picked_up
        return np.r_[by_unit * self._helps, by_load * self._on]
