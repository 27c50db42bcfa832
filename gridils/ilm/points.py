"""The AC power flow of each state under a plan, and the limits read there."""

from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np

from gridils.arrays import Floats
from gridils.grid.model import Grid
from gridils.grid.topology import Topology, apply_outage, slack_units
from gridils.ilm.limit import OperatingPoint, Reading
from gridils.ilm.stability_limits import Solvability
from gridils.ilm.study import INTACT, Study
from gridils.powerflow.kernels import PQ, SLACK
from gridils.powerflow.newton import ac_power_flow, newton
from gridils.powerflow.old_setting import node_setting, solve_with_pivoting
from gridils.powerflow.rules import FlowRules
from gridils.powerflow.solve import PowerFlow
from gridils.powerflow.state import State

#: A state and a limit, by their positions in the study.
Key = tuple[int, int]
# Summed over all states.
_MOST_KEPT_NODES = 100_000
_MOST_FACTORED_NODES = 500
# More states than this under one action repay setting up the fast outage flow.
_FEW = 5


@dataclass(frozen=True)
class Actions:
    """What is done before any outage, and what more is done after each of some."""

    preventive_mw: Floats
    corrective_mw: dict[int, Floats] = field(default_factory=dict)

    def own_mw(self, state: int) -> Floats:
        if state == INTACT:
            return self.preventive_mw
        return self.corrective_mw.get(state, 0 * self.preventive_mw)

    def by_state(self) -> dict[int, Floats]:
        return {INTACT: self.preventive_mw, **dict(sorted(self.corrective_mw.items()))}

    def total_mw(self, state: int) -> Floats:
        return self.preventive_mw + self.corrective_mw.get(state, 0)

    def expected_mw(self, study: Study) -> Floats:
        return np.sum(
            [study.weights[at] * np.abs(mw) for at, mw in self.by_state().items()], axis=0
        )

    def cost_per_h(self, study: Study) -> float:
        """At the prices that the dispatch counts."""
        costs = (
            study.weights[s] * study.levers.cost_per_h(mw) for s, mw in self.by_state().items()
        )
        return float(sum(cost.sum() for cost in costs))


def acted_grid(study: Study, action_mw: Floats) -> Grid:
    grid = study.grid
    units, loads = grid.units, grid.loads
    unit_mw, curtailed_mw = study.levers.spread(grid, action_mw)
    q_mvar = loads.q_mvar - curtailed_mw * study.mvar_per_mw
    return replace(
        grid,
        units=replace(units, p_mw=units.p_mw + unit_mw),
        loads=replace(loads, p_mw=loads.p_mw - curtailed_mw, q_mvar=q_mvar),
    )


def state_topology(study: Study, state: int, action_mw: Floats) -> Topology:
    topology = apply_outage(study.grid, study.states[state].outage)
    return replace(topology, grid=acted_grid(study, action_mw))


def point_at(study: Study, topology: Topology, state: State) -> OperatingPoint:
    """A voltage counts as held where it sits on a set-point."""
    units = topology.grid.units
    held = np.zeros(len(state.vm_pu), dtype=bool)
    on_set_point = np.abs(state.vm_pu[units.node] - units.vm_pu) < 1e-12
    held[units.node[topology.unit_on & on_set_point]] = True
    return OperatingPoint(topology, state, study.mvar_per_mw, held)


def solve_point(
    study: Study, topology: Topology, near: OperatingPoint | None = None
) -> OperatingPoint | None:
    """The power flow, started from a point `near` it if there is one."""
    grid, slack, q_limits = topology.grid, slack_units(topology), study.settings.q_limits
    start = near.state if near else ac_power_flow(topology)
    if start is None:
        return None
    setting = node_setting(topology, grid.units.p_mw, slack, "ac", q_limits)
    if q_limits:
        found = solve_with_pivoting(topology, setting, start, q_limits)
        if found is None:
            return None
        vm_pu, va_rad, extra_pu = found
    else:
        floating = (setting.kind == PQ) & (start.vm_pu > 0)
        vm_pu, va_rad = np.where(floating, start.vm_pu, setting.held_vm_pu), start.va_rad.copy()
        same = near is not None and near.outage == topology.outage
        admittance = near.admittance if near and same else topology.admittance_matrix()
        free = np.flatnonzero(setting.kind < SLACK), np.flatnonzero(setting.kind == PQ)
        with np.errstate(all="ignore"):
            extra = newton(admittance, setting.scheduled_pu, vm_pu, va_rad, *free)
        if extra is None:
            return solve_point(study, topology) if near else None
        extra_pu = extra.real
    node = grid.units.node
    parts = slack * grid.base_mva / np.maximum(np.bincount(node, slack), 1)[node]
    unit_p_mw = grid.units.p_mw * topology.unit_on + parts * extra_pu[node]
    return point_at(study, topology, State(vm_pu * topology.live, va_rad, unit_p_mw))


class Snapshot:
    """The grid under one set of actions. It solves a state when first asked.

    A state whose actions are those of the `earlier` snapshot takes its answers from there.
    """

    def __init__(self, study: Study, actions: Actions, earlier: "Snapshot | None" = None) -> None:
        self.study, self.actions = study, actions
        self._points: dict[tuple[int, int], OperatingPoint | None] = {}
        self._readings: dict[Key, Reading | None] = {}
        self._starts: dict[int, OperatingPoint] = {}
        if earlier is not None:
            self._inherit(earlier)

    def acting(self, key: Key) -> int:
        """The state whose corrective action a limit sees; the intact one if it sees none."""
        state, limit = key
        own = self.actions.corrective_mw.get(state)
        corrected = own is not None and self.study.limits[limit].corrective and own.any()
        return state if corrected else INTACT

    def point(self, state: int, acting: int) -> OperatingPoint | None:
        only_preventive = acting == INTACT and state != INTACT
        if (state, acting) not in self._points and only_preventive and len(self._starts) > _FEW:
            self._points[state, acting] = self._passing_point(state)
        if (state, acting) not in self._points:
            action_mw, near = self.actions.total_mw(acting), self._starts.get(state)
            if near is None:
                topology = state_topology(self.study, state, action_mw)
                near = self.point(INTACT, INTACT) if state != INTACT else None
            else:
                topology = replace(near.topology, grid=acted_grid(self.study, action_mw))
            self._points[state, acting] = solve_point(self.study, topology, near)
        return self._points[state, acting]

    def reading(self, key: Key) -> Reading | None:
        if key not in self._readings:
            study, limit, acting = self.study, self.study.limits[key[1]], self.acting(key)
            if isinstance(limit, Solvability):
                topology = state_topology(study, key[0], self.actions.total_mw(acting))
                self._readings[key] = limit.read_unsolved(topology, study.mvar_per_mw)
            else:
                point = self.point(key[0], acting)
                self._readings[key] = limit.read(point) if point else None
        return self._readings[key]

    def glance(
        self, state: int, limits: list[int]
    ) -> tuple[OperatingPoint | None, dict[int, Reading | None]]:
        """A state's point and readings, by the quickest way. A large study keeps none of them."""
        corrected = state in self.actions.corrective_mw and self.actions.own_mw(state).any()
        solved = corrected or state == INTACT or (state, INTACT) in self._points
        if not solved and len(self.study.states) * len(self.study.grid.nodes) <= _MOST_KEPT_NODES:
            self._points[state, INTACT], solved = self._passing_point(state), True
        if solved:
            point = self.point(state, state if corrected else INTACT)
            return point, {limit: self.reading((state, limit)) for limit in limits}
        point = self._passing_point(state)
        return point, {at: self.study.limits[at].read(point) if point else None for at in limits}

    def free_factors(self) -> None:
        """On a large grid, the Jacobians kept from step to step would take most of the memory."""
        if len(self.study.grid.nodes) > _MOST_FACTORED_NODES:
            for point in filter(None, self._points.values()):
                vars(point).pop("sensitivities", None)

    def _passing_point(self, state: int) -> OperatingPoint | None:
        study, outage = self.study, self.study.states[state].outage
        # The fast flow shares a lost unit's power out, whereas here the slack takes it.
        if outage.units or outage.shunts or self._outage_flow is None:
            topology = state_topology(study, state, self.actions.preventive_mw)
            return solve_point(study, topology, self.point(INTACT, INTACT))
        solution = self._outage_flow.solve(outage)
        return point_at(study, solution.topology, solution.state) if solution.converged else None

    @cached_property
    def _outage_flow(self) -> PowerFlow | None:
        grid = acted_grid(self.study, self.actions.preventive_mw)
        flow = PowerFlow(
            grid, FlowRules("ac", self.study.settings.q_limits, "locked", "slack"), 1e-9
        )
        return flow if flow.base.converged else None

    def _inherit(self, earlier: "Snapshot") -> None:
        self._starts = dict(earlier._starts)
        actors = {INTACT, *earlier.actions.corrective_mw, *(by for _, by in earlier._points)}
        unchanged = {
            acting: np.array_equal(self.actions.total_mw(acting), earlier.actions.total_mw(acting))
            for acting in actors
        }
        for (state, acting), point in earlier._points.items():
            if point is not None:
                self._starts[state] = point
            if unchanged[acting]:
                self._points[state, acting] = point
        for key, reading in earlier._readings.items():
            if self.acting(key) == earlier.acting(key) and unchanged[earlier.acting(key)]:
                self._readings[key] = reading
