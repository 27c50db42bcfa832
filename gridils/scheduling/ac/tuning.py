"""Moves an hour's voltage targets, by linear programs in a trust region, until its states stand."""

from typing import NamedTuple

import numpy as np
from scipy import sparse

from gridils.arrays import Floats, Ints
from gridils.grid.model import Grid
from gridils.grid.outage import Outage
from gridils.scheduling.ac.point import INTACT, HourFlows, HourPoint
from gridils.scheduling.ac.stress import FINE_MARGIN, MARGIN
from gridils.scheduling.matrices.simplex import solve_linear
from gridils.solvers.mixed_integer import load_matrix

_MOST_PASSES, _NEAR_STATE, _NOISE = 2, -0.05, 1e-4
_FIRST_RADIUS_PU, _LEAST_RADIUS_PU = 0.02, 3e-4
# The excess from which a bound enters a step: for voltages and plants, and for flows.
_NEAR_REACTIVE, _NEAR_ACTIVE = -0.12, -0.03
# A step is not taken if it promises less than this share of the shortfall.
_LEAST_GAIN = 0.05
_PRICE_OF_MOVE, _PRICE_OF_START, _PRICE_OF_ENFORCED = 0.2, 0.1, 1e3
# The range of a target at a bus that has no limit.
_USUAL_PU = 0.95, 1.05
_TARGET_MARGIN_PU = 0.001


def tuned(point: HourPoint, states: set[int], steps: int) -> HourPoint:
    """Until the voltages of these states stand. The answer has every state that `point` has."""
    watched, every = set[int](), list(point.states)
    for _ in range(_MOST_PASSES):
        worst = worst_of(point, states)
        if not any(point.lacks_mvar(at) for at in worst - watched):
            break
        watched |= worst
        point = _descended(point, sorted(watched | {INTACT}), steps)
        point.add(every)
    return point


def worst_of(point: HourPoint, states: set[int]) -> set[int]:
    """Those that collapse, and those that bring some voltage nearest to a limit."""
    present = [at for at in point.in_scope if at in states]
    found = {at for at in present if point.collapses(at)}
    worst: dict[int, tuple[float, int]] = {}
    for at in present:
        if at not in found and (stress := point.states[at]) is not None:
            near = (stress.excess > _NEAR_STATE) & stress.is_reactive & ~stress.enforced
            # The intact grid stands for the outages that hardly differ from it.
            excess = stress.excess + MARGIN * (at == INTACT) * (stress.excess < -MARGIN)
            for bound in np.flatnonzero(near & point.counts(at)).tolist():
                worst[bound] = max(worst.get(bound, (-np.inf, at)), (excess[bound], at))
    return found | {at for _, at in worst.values()}


def _descended(point: HourPoint, states: list[int], steps: int) -> HourPoint:
    if point.intact is None or not len(_movable(point.grid)):
        return point
    if (settled := _with_idle_targets_met(point.flows)) is not point.flows:
        point = HourPoint(settled, point.scope, states)
    program, radius_pu = None, _FIRST_RADIUS_PU
    for _ in range(steps):
        if point.intact is None or not any(map(point.lacks_mvar, set(states) & set(point.states))):
            break
        program, before = program or StepProgram(point, states), point.shortfall_of(states)
        step = program.step(radius_pu)
        if step.promised < _LEAST_GAIN * program.shortfall or radius_pu < _LEAST_RADIUS_PU:
            break
        flows = _with_idle_targets_met(point.flows.at_targets(step.target_pu))
        trial = HourPoint(flows, point.scope, states)
        if (gained := before - trial.shortfall_of(states)) > 0:
            point, program = trial, None
        if gained < 0.3 * step.promised:
            moved_pu = np.nanmax(np.abs(step.target_pu - step.from_pu))
            radius_pu = min(radius_pu, moved_pu) / 3
    return point


def _movable(grid: Grid) -> Ints:
    units = grid.units
    moves = units.in_service & np.isfinite(units.vm_pu) & (units.table != "xward")
    return np.unique(grid.units.regulated_node[moves])


def target_range_pu(grid: Grid, target_pu: Floats) -> Floats:
    """By node. It is a little inside the bus's normal and emergency limits."""
    nodes = grid.nodes
    low = np.maximum(nodes.min_vm_pu, nodes.emergency_min_vm_pu)
    high = np.minimum(nodes.max_vm_pu, nodes.emergency_max_vm_pu)
    low = np.where(low > 0.5, low + _TARGET_MARGIN_PU, np.fmin(target_pu, _USUAL_PU[0]))
    high = np.where(high < 1.5, high - _TARGET_MARGIN_PU, np.fmax(target_pu, _USUAL_PU[1]))
    return np.where(low <= high, [low, high], (low + high) / 2)


def _with_idle_targets_met(flows: HourFlows) -> HourFlows:
    """A target that is not held has no effect until it reaches the voltage, so it is put there."""
    base, target_pu = flows.limited.base, flows.targets_pu
    idle = np.isfinite(target_pu) & base.solved & ~base.held & flows.grid.nodes.is_bus
    met_pu = np.where(
        idle, base.state.vm_pu.clip(*target_range_pu(flows.grid, target_pu)), target_pu
    )
    return flows if np.allclose(met_pu, target_pu, 0, 1e-6, True) else flows.at_targets(met_pu)


class Step(NamedTuple):
    from_pu: Floats
    target_pu: Floats
    #: By row of the grid's units: how much of each idle one it would start.
    started: Floats
    #: The fall in the shortfall.
    promised: float


class StepProgram:
    """Its columns are each target's rise and fall, each unit's start, and what each bound lacks.

    Units can start where their `start_cost` is given and finite.
    """

    def __init__(
        self, point: HourPoint, states: list[int], start_cost: Floats | None = None
    ) -> None:
        self._nodes, self._target_pu = _movable(point.grid), point.flows.targets_pu
        self._range_pu = target_range_pu(point.grid, self._target_pu)[:, self._nodes]
        idle = ~point.grid.units.in_service
        self._idle = idle & (False if start_cost is None else np.isfinite(start_cost))
        cost = np.zeros(0) if start_cost is None else start_cost[self._idle]
        self._start_price = _PRICE_OF_START * np.sqrt(cost / cost.max(initial=1e-9))
        parts = [self._rows(point, at) for at in states if point.states.get(at) is not None]
        slopes, self._lacking, self._weights = map(np.concatenate, zip(*parts, strict=True))
        self._slopes = sparse.csr_array(np.where(np.abs(slopes) > _NOISE, slopes, 0))
        self.shortfall = float(self._weights @ np.maximum(self._lacking, 0))

    def step(self, radius_pu: float) -> Step:
        now_pu, count, rows = self._target_pu[self._nodes], len(self._nodes), len(self._lacking)
        low_pu, high_pu = np.clip(self._range_pu - now_pu, -radius_pu, radius_pu)
        cost = np.r_[np.full(2 * count, _PRICE_OF_MOVE), self._start_price, self._weights]
        most = np.maximum(np.r_[high_pu, -low_pu], 0), np.ones(self._idle.sum()), [np.inf] * rows
        highs = load_matrix(
            cost,
            (np.zeros(len(cost)), np.concatenate(most)),
            sparse.hstack([self._slopes, -sparse.eye_array(rows)], format="csr"),
            (np.full(rows, -np.inf), -self._lacking),
        )
        highs.setOptionValue("presolve", "off")
        solve_linear(highs)
        x = np.array(highs.getSolution().col_value)
        rise, fall, starts, lacking = np.split(x, [count, 2 * count, len(x) - rows])
        target_pu, started = self._target_pu.copy(), np.zeros(len(self._idle))
        target_pu[self._nodes] += rise - fall
        started[self._idle] = starts
        return Step(self._target_pu, target_pu, started, self.shortfall - self._weights @ lacking)

    def _rows(self, point: HourPoint, state: int) -> tuple[Floats, Floats, Floats]:
        """The slopes of the bounds that a step may break, what each lacks, and its weight."""
        stress, intact, weights = point.states[state], point.intact, point.weights(state)
        assert stress is not None
        assert intact is not None
        near = stress.excess > np.where(stress.is_reactive, _NEAR_REACTIVE, _NEAR_ACTIVE)
        if state == INTACT:
            near |= stress.of_plants & np.isfinite(stress.excess)
        else:
            near &= ~stress.enforced & stress.worse_ends()
            if len(stress.excess) == len(intact.excess):
                # The intact grid's own row keeps the others in.
                near &= (stress.excess > intact.excess + MARGIN) | (stress.excess > -MARGIN)
        bounds = np.flatnonzero(near & (weights > 0))
        enforced, excess = stress.enforced[bounds], stress.excess[bounds]
        slopes = np.zeros((0, 2 * len(self._nodes) + self._idle.sum()))
        if len(bounds):
            by_targets = stress.by_targets(bounds, self._nodes)
            slopes = np.c_[by_targets, -by_targets, self._by_starts(point, state, bounds)]
        return (
            slopes,
            np.where(enforced, np.minimum(excess, 0), excess + FINE_MARGIN),
            np.where(enforced, _PRICE_OF_ENFORCED, weights[bounds]),
        )

    def _by_starts(self, point: HourPoint, state: int, bounds: Ints) -> Floats:
        """A unit that starts gives its least output, and Mvar of whichever sign helps."""
        stress, units, rows = point.states[state], point.grid.units, np.flatnonzero(self._idle)
        if stress is None or not len(rows):
            return np.zeros((len(bounds), len(rows)))
        by_p, by_q = (each[:, units.node[rows]] for each in stress.by_injections(bounds, True))
        low_mvar, high_mvar = units.q_limits_mvar(units.min_p_mw)[:, rows].clip(-1e4, 1e4)
        relief = np.minimum(by_q * low_mvar, by_q * high_mvar).clip(max=0)
        stays = ~np.isin(rows, point.scope.outages.get(state, Outage()).units)
        return (relief + by_p * np.maximum(units.min_p_mw[rows], 0)) * stays
