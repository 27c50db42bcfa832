"""Successive quadratic programs in a trust region, until the AC flows meet the watched limits."""

from collections.abc import Iterable
from dataclasses import dataclass, field, replace
from typing import Literal

import numpy as np

from gridils.arrays import Floats
from gridils.ilm.limit import Reading
from gridils.ilm.points import Key, Snapshot
from gridils.ilm.study import INTACT
from gridils.ilm.subproblem import Step, Subproblem, Watch, watched_excess

#: When to stop short of the optimum: at the first secure plan, or as soon as one linearisation
#: leaves a breach, which proves nothing but shows where to look.
Until = Literal["optimal", "secure", "doubtful"]

_MOST_STEPS = 150
# Of one limit in one state, at a time.
_MOST_NEW_ROWS = 12
# Shares of the predicted gain: below the first a step is refused, above the second trust grows.
_POOR, _GOOD = 0.1, 0.7
# A breach is taken to stay when a step would remove less of it than this.
_STALLED = 1e-3


@dataclass(frozen=True)
class Search:
    """Where the search stands."""

    snapshot: Snapshot
    watch: Watch = field(default_factory=dict)
    #: The shadow price of each watched row.
    prices: dict[Key, Floats] = field(default_factory=dict)
    #: Those with a row that no step can mend, by what the breach is charged.
    breached: dict[Key, float] = field(default_factory=dict)
    #: False if the steps ran out before the cost settled.
    settled: bool = True
    steps: int = 0

    def watching(self, more: Watch) -> "Search":
        watch, prices = dict(self.watch), dict(self.prices)
        for key, rows in more.items():
            watch[key] = np.r_[watch.get(key, rows[:0]), rows]
            prices[key] = np.r_[prices.get(key, []), np.zeros(len(rows))]
        return replace(self, watch=watch, prices=prices)

    def subproblem(self, earlier: Subproblem | None = None) -> Subproblem:
        prices = np.concatenate([[], *(self.prices[key] for key in self.watch)])
        return Subproblem(self.snapshot, self.watch, prices, earlier)


def new_breaches(search: Search, readings: Iterable[tuple[Key, Reading | None]]) -> Watch:
    """The broken rows to watch next: few, since curing the worst often cures the rest.

    With preventive control, a row is taken only in the state where it is worst.
    """
    study = search.snapshot.study
    shared = study.settings.control == "preventive"
    worst: dict[tuple[int, int, int], tuple[float, int]] = {}
    for (state, limit), reading in readings:
        if reading is None:
            continue
        excess = study.limits[limit].excess(reading)
        broken = np.flatnonzero(excess > study.limits[limit].tolerance)
        if len(broken) and (state, limit) in search.watch:
            broken = np.setdiff1d(broken, search.watch[state, limit])
        for row in broken[np.argsort(-excess[broken])][:_MOST_NEW_ROWS].tolist():
            place = limit, row, INTACT if shared else state
            worst[place] = max(worst.get(place, (0.0, state)), (excess[row], state))
    found: dict[Key, list[int]] = {}
    for (limit, row, _), (_, state) in worst.items():
        found.setdefault((state, limit), []).append(row)
    return {key: np.array(rows) for key, rows in found.items()}


def descend(search: Search, until: Until = "optimal") -> Search:
    """The cheapest actions for the watched states, or the breaches that no action removes."""
    study = search.snapshot.study
    widest_mw = radius_mw = max(np.abs(study.grid.loads.p_mw).sum() / 4, 1e6 * study.fine_mw)
    problem, doubted, small = search.subproblem(), False, False
    for _ in range(_MOST_STEPS):
        secure = bool((problem.excess <= problem.tolerance).all())
        if secure and (small or until == "secure"):
            return replace(search, breached={})
        step = problem.solve(radius_mw)
        prices = {key: step.price[span] for key, span in problem.spans.items()}
        search = replace(search, prices=prices, steps=search.steps + 1)
        merit = _Merit(search.snapshot, problem, step)
        left = merit.weight * np.where(step.excess > problem.tolerance, step.excess, 0)
        cramped = step.size_mw > 0.99 * radius_mw
        stalled = merit.predicted <= _STALLED * left.sum() and (doubted or not cramped)
        if left.any() and not secure and (stalled or (until == "doubtful" and not cramped)):
            charged = {key: float(left[span].sum()) for key, span in problem.spans.items()}
            return replace(search, breached={key: c for key, c in charged.items() if c > 0})
        if step.size_mw <= study.fine_mw and (secure or not cramped):
            break

        trial, gain = _tried(search, problem, step, merit, radius_mw)
        # Below the noise in the limits' values a gain cannot be judged, so the step is trusted.
        unjudged = merit.predicted <= merit.noise and gain > -10 * merit.noise
        doubted = gain < _GOOD * merit.predicted and not unjudged
        if not unjudged and gain < _POOR * merit.predicted:
            radius_mw = step.size_mw / 4
            continue
        if unjudged:
            radius_mw = step.size_mw / 4
        elif cramped and not doubted:
            radius_mw = min(3 * radius_mw, 4 * widest_mw)
        search = replace(search, snapshot=trial)
        if more := new_breaches(search, ((key, trial.reading(key)) for key in search.watch)):
            search, radius_mw = search.watching(more), max(radius_mw, step.size_mw)
        # Units of equal price can trade places for no gain; the fees need only the loads to settle.
        small = (step.curtailment_size_mw if unjudged else step.size_mw) <= study.settled_mw
        problem = search.subproblem(problem)
    else:
        search = replace(search, settled=False)
    left = problem.breach_price * np.where(problem.excess > problem.tolerance, problem.excess, 0)
    charged = {key: float(left[span].sum()) for key, span in problem.spans.items()}
    return replace(search, breached={key: c for key, c in charged.items() if c > 0})


class _Merit:
    """Cost, plus each excess at a little more than its shadow price."""

    def __init__(self, snapshot: Snapshot, problem: Subproblem, step: Step) -> None:
        study = snapshot.study
        least = 0.1 * problem.typical_price * study.weights[problem.blocks][problem.block]
        self.weight = np.minimum(2 * step.price + least, problem.breach_price)
        cost_per_h = snapshot.actions.cost_per_h(study)
        self._now = cost_per_h + self._charge(problem.excess)
        hoped = step.actions.cost_per_h(study) + step.curvature_per_h + self._charge(step.excess)
        self.predicted = self._now - hoped
        self.noise = float(step.price @ problem.tolerance) / 10 + 1e-6 * cost_per_h

    def gain(self, trial: Snapshot, excess: Floats | None) -> float:
        if excess is None:
            return -np.inf
        return self._now - trial.actions.cost_per_h(trial.study) - self._charge(excess)

    def _charge(self, excess: Floats) -> float:
        return float(self.weight @ np.maximum(excess, 0))


def _tried(
    search: Search, problem: Subproblem, step: Step, merit: _Merit, radius_mw: float
) -> tuple[Snapshot, float]:
    """The step in the AC model. If it does poorly, it is solved again, allowing for its error."""
    study = search.snapshot.study
    trial = Snapshot(study, step.actions, search.snapshot)
    excess = watched_excess(trial, search.watch)
    gain = merit.gain(trial, excess)
    if excess is None or gain >= _POOR * merit.predicted or merit.predicted <= merit.noise:
        return trial, gain
    error = np.where(np.isfinite(excess), excess - step.excess, 0)
    second = Snapshot(study, problem.solve(radius_mw, error).actions, trial)
    return second, merit.gain(second, watched_excess(second, search.watch))
