"""One hour at given outputs and voltage targets: its intact state, and those after its outages."""

import copy
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np

from gridils.arrays import Floats, Ints, Mask
from gridils.grid.model import Grid
from gridils.grid.outage import Outage
from gridils.grid.topology import apply_outage, slack_units
from gridils.powerflow.controls.balance import share_lost_power
from gridils.powerflow.solution import Solution
from gridils.powerflow.solve import PowerFlow
from gridils.scheduling.ac.stress import FINE_MARGIN, Stress, read_nodes
from gridils.security.contingencies import of_running
from gridils.security.limits import Limit, limits_from, voltages_before_pu
from gridils.security.rules import NETWORK_KINDS, Rules

#: Stands where the number of an outage would.
INTACT = -1
# What a state counts for in the shortfall if it solves only without reactive limits, or not at all.
_COLLAPSED, _UNSOLVED = 2.0, 20.0
_INTACT_WEIGHT, _REACTIVE_WEIGHT = 5.0, 10.0
# The slack's set-point keeps this share of the grid's base inside its limits.
_SLACK_ROOM = 1e-4


@dataclass
class SecurityScope:
    """What an hour is to withstand, less what has proved out of reach."""

    outages: Mapping[int, Outage]
    abandoned: set[int] = field(default_factory=set)
    #: By state. Those of the intact grid are waived after every outage too.
    waived: dict[int, set[int]] = field(default_factory=dict)

    def give_up(self, state: int, stress: Stress | None, bounds: Iterable[int]) -> None:
        """An outage goes as a whole, unless only the slack's Mvar fail, which no verdict covers."""
        bounds = list(bounds)
        solves = stress is not None and stress.solution.rules.q_limits
        if stress is not None and solves and (state == INTACT or stress.of_plants[bounds].all()):
            self.waived.setdefault(state, set()).update(bounds)
        else:
            self.abandoned.add(state)


class HourFlows:
    """The power flow of a grid, and the same without reactive limits where that fails."""

    def __init__(self, grid: Grid, rules: Rules, like: "HourFlows | None" = None) -> None:
        self.grid, self.rules = grid, rules
        self.limited: PowerFlow = (
            like.limited.with_injections(grid) if like else PowerFlow(grid, rules)
        )

    @cached_property
    def _unlimited(self) -> PowerFlow:
        return PowerFlow(self.grid, replace(self.rules, q_limits=False))

    def solve(self, outage: Outage) -> Solution | None:
        found = self.limited.solve(outage) if self.limited.base.converged else None
        if found is None or not _is_solved(found):
            found = self._unlimited.solve(outage)
        return found if _is_solved(found) else None

    def after(self, **units: Floats | Mask) -> "HourFlows":
        grid = replace(self.grid, units=replace(self.grid.units, **units))  # type: ignore[arg-type]
        return HourFlows(
            grid, self.rules, None if {"in_service", "is_slack"} & set(units) else self
        )

    @property
    def targets_pu(self) -> Floats:
        """By node; NaN where no unit regulates it, running or not."""
        units, found = self.grid.units, np.full(len(self.grid.nodes), np.nan)
        rows = np.flatnonzero(np.isfinite(units.vm_pu))
        for chosen in (rows[::-1], rows[units.in_service[rows]][::-1]):
            remote = units.remote_node[chosen] >= 0
            found[self.grid.units.regulated_node[chosen]] = np.where(
                remote, units.remote_vm_pu[chosen], units.vm_pu[chosen]
            )
        return found

    def at_targets(self, target_pu: Floats) -> "HourFlows":
        return HourFlows(with_targets(self.grid, target_pu), self.rules, self)

    def balanced(self) -> "HourFlows":
        """With what the slacks take, such as a change in losses, shared by the units' room."""
        units = self.grid.units
        topology = apply_outage(self.grid, Outage())
        slack, island = slack_units(topology), topology.island[units.node]
        alone = slack & np.isin(units.node, topology.reference)
        flows = self if (alone == slack).all() else self.after(is_slack=alone)
        room_mw = np.minimum(
            _SLACK_ROOM * self.grid.base_mva, (units.max_p_mw - units.min_p_mw) / 2
        )
        room_mw = np.where(slack, room_mw, 0)
        inside = replace(
            units, min_p_mw=units.min_p_mw + room_mw, max_p_mw=units.max_p_mw - room_mw
        )
        topology = replace(topology, grid=replace(self.grid, units=inside))
        start_mw = np.where(slack, units.p_mw.clip(inside.min_p_mw, inside.max_p_mw), units.p_mw)
        for _ in range(8):
            if (base := flows.solve(Outage())) is None:
                break
            output_mw = base.state.unit_p_mw
            if (
                np.abs(output_mw - flows.grid.units.p_mw).max()
                < 0.1 * _SLACK_ROOM * self.grid.base_mva
            ):
                break
            extra_mw = np.bincount(
                island, (output_mw - start_mw) * topology.unit_on, island.max() + 1
            )
            extra_mw = np.r_[extra_mw, np.zeros(len(topology.island_has_source) - len(extra_mw))]
            sharing = share_lost_power(topology, "headroom", slack, start_mw, extra_mw)
            p_mw = np.where(topology.unit_on, sharing.unit_p_mw, units.p_mw)
            if np.allclose(p_mw, flows.grid.units.p_mw, 0, 1e-9):
                break
            flows = flows.after(p_mw=p_mw)
        if (alone == slack).all():
            return flows
        # Several slacks in one island give what the angles between them decide.
        va_rad = units.va_rad if base is None else base.state.va_rad[units.node]
        return flows.after(is_slack=units.is_slack, va_rad=va_rad)


def _is_solved(solution: Solution) -> bool:
    read = read_nodes(solution)
    return bool(read.any() and solution.solved[read].all())


def with_targets(grid: Grid, target_pu: Floats) -> Grid:
    units, wanted_pu = grid.units, target_pu[grid.units.regulated_node]
    given, remote = np.isfinite(units.vm_pu) & np.isfinite(wanted_pu), units.remote_node >= 0
    units = replace(
        units,
        vm_pu=np.where(given & ~remote, wanted_pu, units.vm_pu),
        remote_vm_pu=np.where(given & remote, wanted_pu, units.remote_vm_pu),
    )
    return replace(grid, units=units)


class HourPoint:
    """`states` has the intact grid and the outages asked for; None where there is no solution."""

    def __init__(self, flows: HourFlows, scope: SecurityScope, outages: Iterable[int]) -> None:
        self.flows, self.scope, self.grid = flows, scope, flows.grid
        base = flows.solve(Outage())
        self._limits = [] if base is None else _bounded_limits(base, flows.rules)
        self.intact = None if base is None else Stress(base, self._limits, None)
        self.states: dict[int, Stress | None] = {INTACT: self.intact}
        self.add(outages)

    def add(self, outages: Iterable[int]) -> None:
        """No outage is solved from an intact grid that has no solution."""
        if not self.flows.limited.base.converged:
            return
        base = self.flows.limited.base
        active = (base.state.unit_p_mw != 0) | base.regulation.regulating | (base.unit_q_mvar != 0)
        for at in outages:
            outage = of_running(
                self.scope.outages.get(at, Outage()), active & base.topology.unit_on
            )
            if at not in self.states and at not in self.scope.abandoned and outage != Outage():
                found = self.flows.solve(outage)
                self.states[at] = Stress(found, self._limits, self.intact) if found else None

    def only(self, states: set[int]) -> "HourPoint":
        other = copy.copy(self)
        other.states = {
            at: each for at, each in self.states.items() if at in states or at == INTACT
        }
        return other

    @property
    def in_scope(self) -> list[int]:
        return [at for at in self.states if at not in self.scope.abandoned]

    def counts(self, state: int) -> Mask:
        """The bounds of that state that are not waived."""
        stress, waived = self.states[state], self.scope.waived
        assert stress is not None and self.intact is not None
        found = np.ones(len(stress.excess), dtype=bool)
        found[list(waived.get(state, ()))] = False
        if len(found) == len(self.intact.excess):
            found[list(waived.get(INTACT, ()))] = False
        return found

    def collapses(self, state: int) -> bool:
        stress = self.states[state]
        return stress is None or not stress.solution.rules.q_limits

    def broken(self, state: int) -> Mask:
        stress = self.states[state]
        return np.zeros(0, dtype=bool) if stress is None else stress.broken & self.counts(state)

    def fails(self, state: int) -> bool:
        return self.collapses(state) or bool(self.broken(state).any())

    def reactive_faults(self, state: int) -> Ints:
        stress = self.states[state]
        return np.flatnonzero(self.broken(state) & (stress.is_reactive if stress else False))

    def lacks_mvar(self, state: int) -> bool:
        return self.collapses(state) or bool(len(self.reactive_faults(state)))

    def weights(self, state: int) -> Floats:
        """Set-points serve the voltages first, since MW can relieve a flow."""
        stress = self.states[state]
        assert stress is not None
        weight = np.where(stress.is_reactive, _REACTIVE_WEIGHT, 1.0) * self.counts(state)
        return weight * (_INTACT_WEIGHT if state == INTACT else 1.0)

    def shortfall(self, state: int) -> float:
        """The weighted sum of how far each bound is from being met with its margin."""
        if (stress := self.states[state]) is None:
            return _UNSOLVED
        lacking = np.maximum(stress.excess + FINE_MARGIN, 0) * ~stress.enforced
        return float(self.weights(state) @ lacking) + _COLLAPSED * self.collapses(state)

    def shortfall_of(self, states: Iterable[int]) -> float:
        return sum(self.shortfall(at) if at in self.states else _UNSOLVED for at in states)


def _bounded_limits(base: Solution, rules: Rules) -> list[Limit]:
    limits = limits_from(base.topology.grid, rules, voltages_before_pu(base))
    return [
        limits[kind]
        for kind in NETWORK_KINDS
        if np.isfinite([limits[kind].bounds(base), limits[kind].bounds(base, True)]).any()
    ]
