"""Successive quadratic programs in a trust region, until the AC flows meet the watched limits."""

from collections import Counter
from collections.abc import Callable, Iterable
from dataclasses import dataclass, field, replace
from typing import Literal

import numpy as np

from gridils.arrays import Floats
from gridils.errors import counted
from gridils.ilm.leeway import Leeway
from gridils.ilm.limit import Reading
from gridils.ilm.linearisation import Watch, watched_excess
from gridils.ilm.points import Key, Snapshot
from gridils.ilm.study import IlmStudy
from gridils.ilm.subproblem import IlmStep, Subproblem

#: When to stop short of the optimum: at the first secure plan; as soon as one linearisation leaves
#: a breach, which proves nothing but shows where to look; near enough to screen for more rows; or
#: secure and near enough for a later search to start from. The last two count only among kinks.
Until = Literal["optimal", "secure", "doubtful", "rough", "near"]

_MOST_STEPS = 150
# Of one limit in one state, at a time.
_MOST_NEW_ROWS = 12
# Shares of the predicted gain: below the first a step is refused, above the second trust grows.
_POOR_RATIO, _GOOD_RATIO = 0.1, 0.7
# A breach is taken to stay when a step would remove less of it than this.
_STALLED = 1e-3
# A plan that leaves some excess, or moves set-points, is final once a step gains only this share.
_NEAR_ENOUGH, _NEAR_FOR_NOW, _ROUGH = 1e-4, 1e-3, 0.02
# Its steps need then be found only to this share.
_STEP_GAP = 1e-5
# A step that is to mend the last breaches gets this many times the room that the worst needs.
_RESTORATION_ROOM = 4
# Among kinks a row's price jumps from step to step, and its weight falls only to this share.
_WEIGHT_KEPT = 0.6
# The token prices of set-points are sought so many times less finely than money.
_TOKEN_WEIGHT = 200
# A step has undone the last if it ends within this share of its length from where that began.
_RETURNED = 0.1
# A rough plan breaks rows by less than this many tolerances for no lasting reason.
ROUGH_TOLERANCES = 1000
# So many times in one descent, a breach is followed across the step of a device, whatever it costs.
_MOST_CROSSINGS = 10
# Of the base power: a plan comes no nearer than about this to a device's step that would break it.
_NEAR_STEP_PU = 1e-4


def silent(_: str) -> None:
    """For a search whose progress is not shown."""


@dataclass(frozen=True)
class IlmSearch:
    """Where the search stands."""

    snapshot: Snapshot
    watch: Watch = field(default_factory=dict)
    leeway: Leeway = field(default_factory=Leeway)
    #: The shadow price of each watched row.
    prices: dict[Key, Floats] = field(default_factory=dict)
    #: The largest slope that each has shown.
    steepest: dict[Key, Floats] = field(default_factory=dict)
    #: Their slopes when last found.
    slopes: dict[Key, Floats] = field(default_factory=dict)
    #: Those with a row that no step can mend, by what the breach is charged.
    breached: dict[Key, float] = field(default_factory=dict)
    #: False if the steps ran out before the cost settled.
    converged: bool = True
    #: True if it ended where a cheaper plan would change the position of a stepped device.
    at_device_step: bool = False
    #: True once the stepped devices that the plan moves stand on their steps.
    holds_steps: bool = False
    #: True once a step has gone wrong where a plant reached or left a reactive limit.
    kinked: bool = False
    #: True once a step of this descent has undone the one before.
    cycled: bool = False
    #: Whether the last step was to leave any row past its limit.
    concedes: bool = False
    #: True if it stopped short, and may break rows by a little.
    rough: bool = False
    #: Among kinks, the trust region in which the last descent on the same problem ended.
    radius_mw: float = np.inf
    #: Told how each step stands.
    tell: Callable[[str], None] = silent

    def watching(self, more: Watch) -> "IlmSearch":
        watch = dict(self.watch)
        for key, rows in more.items():
            watch[key] = np.r_[watch.get(key, rows[:0]), rows]
        return replace(self, watch=watch)

    def subproblem(self, earlier: Subproblem | None = None) -> Subproblem:
        prices, steepest = self.by_row(self.prices), self.by_row(self.steepest)
        return Subproblem(
            self.snapshot,
            self.watch,
            self.leeway,
            prices,
            steepest,
            self.slopes if self.kinked else {},
            earlier,
            self.holds_steps,
            self.kinked,
            self.cycled,
        )

    def by_row(self, known: dict[Key, Floats]) -> Floats:
        """Zero for the rows that have come to be watched since."""
        parts = [(known.get(key, np.zeros(0)), len(rows)) for key, rows in self.watch.items()]
        return np.concatenate([[], *(np.pad(part, (0, size - len(part))) for part, size in parts)])


def new_breaches(
    search: IlmSearch,
    readings: Iterable[tuple[Key, Reading | None]],
    screening: bool = False,
    tolerances: float = 1,
) -> Watch:
    """The broken rows to watch next: few, since curing the worst often cures the rest.

    With preventive control, a row is taken only in the state where it is worst. A `screening`
    takes it in one more for each state in which it is watched and has stayed broken.
    """
    study = search.snapshot.study
    candidates, stuck = [], Counter[tuple[int, int]]()
    for (state, limit), reading in readings:
        if reading is None:
            continue
        key, tolerance = (state, limit), tolerances * study.limits[limit].tolerance
        excess = study.limits[limit].excess(reading) - search.leeway.free(key, slice(None))
        broken = np.flatnonzero(excess > tolerance)
        if len(broken) and key in search.watch:
            watched = np.isin(broken, search.watch[key])
            stuck.update((limit, row) for row in broken[watched].tolist())
            broken = broken[~watched]
        for row in broken[np.argsort(-excess[broken])][:_MOST_NEW_ROWS].tolist():
            candidates.append((excess[row], state, limit, row))
    taken, found = Counter[tuple[int, int]](), dict[Key, list[int]]()
    for _, state, limit, row in sorted(candidates, reverse=True):
        shared = study.settings.control == "preventive" or not study.limits[limit].corrective
        if not shared or taken[limit, row] <= (stuck[limit, row] if screening else 0):
            taken[limit, row] += 1
            found.setdefault((state, limit), []).append(row)
    return {key: np.array(rows) for key, rows in found.items()}


def widest_step_mw(study: IlmStudy) -> float:
    return float(max(np.abs(study.grid.loads.p_mw).sum() / 4, 1e6 * study.negligible_mw))


def descend(search: IlmSearch, until: Until = "optimal") -> IlmSearch:
    """The cheapest actions for the watched states, or the breaches that no action removes.

    Every value is that of the true power flow, so a limit jumps where a device takes a step. A
    secure plan that the search leaves at such a jump, and finds no way back to, is kept.
    """
    passed: list[Snapshot] = []
    if search.snapshot.study.controls.set_points is not None:
        search = replace(search, kinked=search.snapshot.study.rules.q_limits)
    found = _descend(replace(search, at_device_step=False, cycled=False), until, passed)
    for snapshot in passed if found.breached else ():
        limits, excess = snapshot.study.limits, watched_excess(snapshot, found.watch, found.leeway)
        tolerance = [limits[key[1]].tolerance for key, rows in found.watch.items() for _ in rows]
        if excess is not None and (excess <= tolerance).all():
            return replace(found, snapshot=snapshot, breached={}, at_device_step=True)
    return found


def _descend(search: IlmSearch, until: Until, passed: list[Snapshot]) -> IlmSearch:
    """Puts in `passed` the last secure plan from which it crossed the step of a device."""
    study, crossings = search.snapshot.study, 0
    problem, model_poor, small, restoring = search.subproblem(), False, False, False
    widest_mw = widest_step_mw(study)
    needed_mw = problem.needed_mw(problem.allowed > 0)
    radius_mw = min(widest_mw, max(search.radius_mw, _RESTORATION_ROOM * needed_mw))
    # Whether a longer step is known to gain no more.
    bounded = radius_mw == search.radius_mw
    weights: dict[Key, Floats] = {}
    last = search.snapshot.actions
    conceded = problem.by_key((problem.allowed > 0) & (problem.excess > problem.tolerance))
    loose = study.controls.set_points is not None or until in ("rough", "near")
    for _ in range(_MOST_STEPS):
        given_up = search.by_row(conceded) > 0
        if problem.meets(given_up) and (small or restoring or until == "secure"):
            return replace(search, breached={})
        search.tell(_progress_text(search, problem))
        inexact = loose or given_up.any()
        problem.gap_per_h = _STEP_GAP * _reference_per_h(search.snapshot) if inexact else 0.0
        step = problem.solve(radius_mw)
        at_radius, unmet = step.size_mw > 0.99 * radius_mw, step.excess > problem.tolerance
        if restoring and (problem.beyond(step.excess).any() or (unmet & ~given_up).any()):
            radius_mw = min(_RESTORATION_ROOM * radius_mw, search.radius_mw)
            restoring = radius_mw < search.radius_mw
            continue
        prices, steepest = problem.by_key(step.price), problem.by_key(problem.steepest)
        slopes = problem.by_key(problem.all_slopes)
        search = replace(
            search, prices=prices, steepest=steepest, slopes=slopes, concedes=bool(unmet.any())
        )
        if search.kinked and not restoring:
            search = replace(search, radius_mw=radius_mw)
        merit = _Merit(search, problem, step, search.by_row(weights))
        weights = problem.by_key(merit.weight)
        left = merit.weight * problem.beyond(step.excess)
        conceded, secure = problem.by_key(unmet), problem.meets(unmet)
        stalled = merit.predicted <= _STALLED * left.sum() and (model_poor or not at_radius)
        share = _share_to_stop_at(search, until, search.concedes)
        if share and (bounded or not at_radius) and not restoring:
            if merit.is_within(share) and (secure or (until == "rough" and search.kinked)):
                return replace(search, breached={})
            room_mw = _RESTORATION_ROOM * problem.needed_mw(unmet)
            only_restores = search.kinked and not left.any() and merit.only_restores(share)
            if (
                only_restores
                and until != "rough"
                and 0 < room_mw < step.size_mw / _RESTORATION_ROOM
            ):
                radius_mw, restoring = room_mw, True
                continue
        broken = problem.beyond(problem.excess).any()
        if left.any() and broken and (stalled or (until == "doubtful" and not at_radius)):
            return replace(search, breached=_breach_penalties(problem, left))
        if step.size_mw <= study.negligible_mw and (secure or not at_radius):
            break

        trial, gain = _tried(search, problem, step, merit, radius_mw)
        # Below the noise in the limits' values a gain cannot be judged, so the step is trusted.
        within_noise = merit.predicted <= merit.noise and gain > -10 * merit.noise
        model_poor = gain < _GOOD_RATIO * merit.predicted and not within_noise
        if model_poor and not search.kinked and trial.switches_from(search.snapshot, search.watch):
            search = replace(search, kinked=True)
            problem = search.subproblem(problem)
            continue
        bounded = model_poor or (within_noise and search.kinked)
        stepped = np.isfinite(gain) and trial.steps_from(search.snapshot, search.watch)
        if not within_noise and gain < _POOR_RATIO * merit.predicted:
            if stepped and secure and step.size_mw < _NEAR_STEP_PU * study.grid.base_mva:
                return replace(search, breached={}, at_device_step=True)
            if secure or not stepped or crossings == _MOST_CROSSINGS:
                if search.kinked and np.isfinite(gain):
                    found = watched_excess(trial, search.watch, search.leeway)
                    assert found is not None
                    problem.add_cuts(trial, found, merit.weight)
                radius_mw, restoring = step.size_mw / 4, False
                continue
            crossings += 1
        if stepped and secure:
            passed[:] = [search.snapshot]
        if within_noise:
            radius_mw = step.size_mw / 4
        elif at_radius and not model_poor:
            radius_mw = min(3 * radius_mw, 4 * widest_mw)
        if last.distance_mw(trial.actions) < _RETURNED * step.size_mw:
            radius_mw, bounded, search = step.size_mw / 4, True, replace(search, cycled=True)
        last, search = search.snapshot.actions, replace(search, snapshot=trial)
        if more := new_breaches(search, ((key, trial.reading(key)) for key in search.watch)):
            search, radius_mw = search.watching(more), max(radius_mw, step.size_mw)
        # Units of equal price can trade places for no gain; the fees need only the loads to settle.
        small = (
            step.curtailment_size_mw if within_noise else step.size_mw
        ) <= study.step_tolerance_mw
        problem = search.subproblem(problem)
        if restoring:
            radius_mw = _RESTORATION_ROOM * problem.needed_mw(search.by_row(conceded) > 0)
    else:
        search = replace(search, converged=False)
    left = problem.breach_price * problem.beyond(problem.excess)
    return replace(search, breached=_breach_penalties(problem, left))


def _share_to_stop_at(search: IlmSearch, until: Until, concedes: bool) -> float:
    """Of what a step may still gain. Zero where the fees need the actions themselves to settle."""
    if search.kinked and until in ("rough", "near"):
        return _NEAR_FOR_NOW if until == "near" and concedes else _ROUGH
    return _NEAR_ENOUGH if concedes or search.snapshot.study.controls.set_points is not None else 0


def _reference_per_h(snapshot: Snapshot) -> float:
    """The cost that the search's accuracy is measured against."""
    study = snapshot.study
    tokens_per_h = study.controls.cost_per_h(snapshot.actions.expected_mw(study))
    weighted_per_h = _TOKEN_WEIGHT * float(tokens_per_h[study.controls.is_set_point].sum())
    return snapshot.actions.cost_per_h(study) + weighted_per_h


def _progress_text(search: IlmSearch, problem: Subproblem) -> str:
    snapshot, broken = search.snapshot, int((problem.excess > problem.tolerance).sum())
    return (
        f"securing {counted(len(set(problem.state.tolist())), 'state')}: "
        f"{snapshot.actions.cost_per_h(snapshot.study):,.1f} per h, {counted(broken, 'breach')}"
    )


def _breach_penalties(problem: Subproblem, by_row: Floats) -> dict[Key, float]:
    return {key: float(part.sum()) for key, part in problem.by_key(by_row).items() if part.any()}


class _Merit:
    """Cost, plus each excess at a little more than its shadow price.

    While limits conflict, or once it has cycled, no weight falls below its `earlier` one, or the
    search could trade one breach for another and back for ever.
    """

    def __init__(
        self, search: IlmSearch, problem: Subproblem, step: IlmStep, earlier: Floats
    ) -> None:
        snapshot, study = search.snapshot, search.snapshot.study
        least = 0.1 * problem.typical_price * study.weights[problem.blocks][problem.block]
        conflict = bool((step.excess > problem.tolerance).any())
        kept = _WEIGHT_KEPT if search.kinked else 0.0
        if conflict or search.cycled:
            kept = 1.0
        weight = np.maximum(2 * step.price + least, kept * earlier)
        self.weight, self._allowed = np.minimum(weight, problem.breach_price), problem.allowed
        self._within = np.minimum(weight, problem.relief_price)
        cost_per_h = snapshot.actions.cost_per_h(study)
        self.now = cost_per_h + self._penalty(problem.excess)
        expected = (
            step.actions.cost_per_h(study) + step.curvature_per_h + self._penalty(step.excess)
        )
        self.predicted = self.now - expected
        self._reference_per_h = _reference_per_h(snapshot) + self.now - cost_per_h
        # What the step gains only because breaches weigh more than they cost to mend.
        within, unmet = problem.excess.clip(0, self._allowed), step.excess > problem.tolerance
        self._restoration_gain = float(
            (self.weight - step.price) @ (problem.excess.clip(0) - within)
            + (self._within - step.price) @ (within * ~unmet)
        )
        self.noise = float(step.price @ problem.tolerance) / 10 + 1e-6 * cost_per_h

    def is_within(self, share: float) -> bool:
        """Whether the step is to gain no more than this share."""
        return abs(self.predicted) <= share * self._reference_per_h

    def only_restores(self, share: float) -> bool:
        """The same, but for the breaches that it removes."""
        return abs(self.predicted - self._restoration_gain) <= share * self._reference_per_h

    def gain(self, trial: Snapshot, excess: Floats | None) -> float:
        if excess is None:
            return -np.inf
        return self.now - trial.actions.cost_per_h(trial.study) - self._penalty(excess)

    def _penalty(self, excess: Floats) -> float:
        within = excess.clip(0, self._allowed)
        return float(self._within @ within + self.weight @ (np.maximum(excess, 0) - within))


def _tried(
    search: IlmSearch, problem: Subproblem, step: IlmStep, merit: _Merit, radius_mw: float
) -> tuple[Snapshot, float]:
    """The step in the AC model. If it does poorly, it is solved again, allowing for its error."""
    study = search.snapshot.study
    trial = Snapshot(study, step.actions, search.snapshot)
    excess = watched_excess(trial, search.watch, search.leeway)
    gain = merit.gain(trial, excess)
    if excess is None or gain >= _POOR_RATIO * merit.predicted or merit.predicted <= merit.noise:
        return trial, gain
    second = Snapshot(study, problem.solve_again(radius_mw, step, excess).actions, trial)
    return second, merit.gain(second, watched_excess(second, search.watch, search.leeway))
