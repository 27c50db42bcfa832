"""How the load grows, and who supplies the growth."""

from dataclasses import dataclass, field, replace
from typing import NamedTuple

import numpy as np
from pandapower import pandapowerNet

from gridils.arrays import Complexes, Floats
from gridils.errors import bad_input
from gridils.grid.columns import Table
from gridils.grid.model import UNIT_TABLES, Grid
from gridils.grid.unit_columns import unit_numbers
from gridils.options.choices import Balance, DeviceRule, Direction, Pickup
from gridils.powerflow.controls.balance import participation
from gridils.powerflow.rules import chosen_balance
from gridils.powerflow.solution import Solution
from gridils.security.rules import Rules


@dataclass(frozen=True)
class MarginRule:
    """The conventions that a margin depends on."""

    direction: Direction = "proportional"
    pickup: Pickup = "slack"
    flow: Rules = field(default_factory=lambda: Rules(balance="slack", slack_q_limit=True))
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
    devices: DeviceRule = "regulate",
    balance: Balance | None = None,
) -> MarginRule:
    """Reads the columns that the options call for."""
    if not grid.loads.p_mw.sum() > 0:
        raise bad_input(grid.name, "it has no load that could grow", "Put a load in service")
    loads = Table(net, "load")
    growth_mw, growth_mvar = loads.numbers("growth_mw", 0), loads.numbers("growth_mvar")
    share = np.nan_to_num(unit_numbers(net, grid, "pickup_share"), posinf=-1, neginf=-1)
    if direction == "given":
        infinite = np.isinf(growth_mw) | np.isinf(growth_mvar)
        loads.refuse(infinite, "its growth is infinite", "Give a number or leave it blank")
        if not growth_mw @ grid.loads.in_service > 0:
            fault = "the growth_mw of the loads in service does not add up to more than zero"
            raise bad_input("direction", fault, "Give growth_mw for the loads that grow")
    if pickup == "given" and ((share < 0).any() or not share @ grid.units.in_service > 0):
        fault = "pickup_share is negative or infinite, or no unit in service has one"
        raise bad_input("pickup", fault, "Give a pickup_share above zero for the units that help")
    balance = chosen_balance(grid, balance, "slack")
    flow = Rules("ac", bool(q_limits), devices, balance, bool(slack_q_limit))
    return MarginRule(direction, pickup, flow, int(starts), growth_mw, growth_mvar, share)


class Normal(NamedTuple):
    """The loading gained from one MW (real) or one Mvar (imaginary) more of injection."""

    node: Complexes
    #: A unit's active power also moves it along its capability curve.
    unit: Complexes
    #: For less demand, as stated at 1 pu.
    load: Complexes


class Growth:
    """The injections that go with any growth of the loads, from one power flow."""

    def __init__(self, start: Solution, rule: MarginRule) -> None:
        topology, p_mw = start.topology, start.sharing.unit_p_mw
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
        self._pickup = np.zeros(len(units), dtype=complex)
        if rule.pickup == "pro-rata" and self.load_mw > 0:
            # A fixed injection keeps its power factor, like the negative load it often is.
            fixed = ~units.is_source & np.isnan(units.vm_pu)
            fixed[list(units.curves)] = False
            self._pickup += (p_mw + 1j * units.q_mvar * fixed) * self._helps / self.load_mw
        elif rule.pickup == "given" and (total := rule.pickup_share @ self._helps) > 0:
            self._pickup += rule.pickup_share * self._helps / total
        self._unit_island = topology.island[units.node]
        self._load_island = topology.island[loads.node]
        self._islands = len(topology.island_has_source)
        #: Each unit's part as a slack of its island.
        self.slack_share = self._in_island(start.slack * 1.0)
        if start.rules.balance == "weights":
            shares = self._in_island(participation(topology, "weights", p_mw, up=True))
            self.slack_share = np.where(self._island_sum(shares) > 0, shares, self.slack_share)

    def _island_sum(self, by_unit: Floats) -> Floats:
        sums = np.bincount(self._unit_island, by_unit, self._islands)
        return sums[self._unit_island].astype(float)

    def _in_island(self, weight: Floats) -> Floats:
        return weight / np.maximum(self._island_sum(weight), 1e-300)

    def fixed_direction(self) -> Complexes:
        """The MVA that each load gains for one unit of loading, unless the closest is sought."""
        rule = self.rule
        if rule.direction != "given":
            return self.load_mva
        own_mva = rule.growth_mw + 1j * np.nan_to_num(rule.growth_mvar)
        return (
            np.where(np.isnan(rule.growth_mvar), rule.growth_mw * self.one_mw, own_mva) * self._on
        )

    def supply_mva(self, growth_mva: Complexes) -> Complexes:
        """What each unit adds for that growth, before the change in losses."""
        picked_up_mva = growth_mva.real.sum() * self._pickup
        drawn_mw = np.bincount(self._load_island, growth_mva.real, self._islands)
        rest_mw = drawn_mw[self._unit_island] - self._island_sum(picked_up_mva.real)
        return picked_up_mva + self.slack_share * rest_mw

    def _against_slack(self, normal: Normal) -> tuple[Complexes, Complexes]:
        """By unit and by load, where the slacks' schedules make up the difference."""
        slack = np.bincount(self._unit_island, self.slack_share * normal.unit.real, self._islands)
        return normal.unit - slack[self._unit_island], normal.load - slack[self._load_island]

    def stress(self, normal: Normal) -> Floats:
        """The loading lost to one MW of growth at each load."""
        at_unit, at_load = self._against_slack(normal)
        drawn = (at_load.conj() * self.one_mw).real
        return (drawn - np.vdot(at_unit, self._pickup).real) * self.can_grow

    def loading_gradient(self, normal: Normal, loading: float, growth_mva: Complexes) -> Complexes:
        """The loading gained per MW of each unit, then per MW and Mvar (imaginary) of each load.

        This is Wu's eq. 6.9 and 6.10, and the terms by which the growth itself follows the loads
        and the units.
        """
        rule, (at_unit, at_load) = self.rule, self._against_slack(normal)
        picked_up = np.vdot(at_unit, self._pickup).real
        by_unit, by_load = normal.unit.real.copy(), -normal.load
        if rule.direction == "proportional":
            by_load += loading * (picked_up - at_load)
        else:
            keeps_factor = np.isnan(rule.growth_mvar) | (rule.direction == "closest")
            by_ratio = -loading * at_load.imag * growth_mva.real * keeps_factor
            by_load += by_ratio * self._per_mw * (1j - self.one_mw.imag)
        if rule.pickup == "pro-rata":
            grown = loading * growth_mva.real.sum() / self.load_mw
            by_unit += grown * at_unit.real * self._helps
            by_load -= grown * picked_up
        return np.r_[by_unit * self._helps, by_load * self._on]


def grown_grid(grid: Grid, growth_mva: Complexes, supply_mva: Complexes) -> Grid:
    """The limits of a fixed injection move with its reactive power, or they would hold it back."""
    units, loads, more_mvar = grid.units, grid.loads, supply_mva.imag
    units = replace(
        units,
        p_mw=units.p_mw + supply_mva.real,
        q_mvar=units.q_mvar + more_mvar,
        min_q_mvar=units.min_q_mvar + more_mvar,
        max_q_mvar=units.max_q_mvar + more_mvar,
    )
    loads = replace(loads, p_mw=loads.p_mw + growth_mva.real, q_mvar=loads.q_mvar + growth_mva.imag)
    return replace(grid, units=units, loads=loads)
