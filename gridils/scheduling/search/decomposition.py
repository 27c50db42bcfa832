"""Benders decomposition: relaxed dispatches prove the bound, and rounded ones give the schedule."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from gridils.arrays import Floats, Ints, Mask
from gridils.scheduling.matrices.day import Day
from gridils.scheduling.model import rules
from gridils.scheduling.model.case import Scenario, ScheduleCase, ScheduleSwitches
from gridils.scheduling.model.plan import (
    NoCommitmentError,
    Progress,
    SchedulePlan,
    probabilities,
    relative_gap,
)
from gridils.scheduling.outlook.reduction import reduce_scenarios
from gridils.scheduling.search import tasks
from gridils.scheduling.search.incumbent import Incumbent
from gridils.scheduling.search.joint import Joint, can_search_switches
from gridils.scheduling.search.master import Master
from gridils.scheduling.search.passes import Passes
from gridils.scheduling.search.windows import LEAST_DECISIONS, adjoining_windows
from gridils.solvers.executor import Executor

# Up to this size, scenarios can be searched in one program. A few are, as soon as the first cuts
# fail to settle them; more are only once the cuts stall.
_JOINT_SIZE, _FEW = 15_000, 8
_JOINT_NODES = 500
# A fraction this close to 0 or 1 is taken as decided when a commitment is first rounded.
_DECIDED = 0.1
_SAMPLE = 12
_SAMPLE_GAP, _MOST_REDUCED = 0.0025, 2000
_INSET, _RADIUS, _SHRINK = 0.2, 0.3, 0.6
_FIRST_STEPS, _HOURLY_STEPS = 4, 12
# A commitment is dispatched in full if it promises to close this share of the gap.
_WORTH_DISPATCH = 0.25
_FAR_OFF, _RESTARTS = 0.1, 4
_MASTER_NODES = 50
# How many windows the day is cut into, round by round. Their edges fall at other hours each time.
_WINDOW_COUNTS = (6, 4, 3, 4, 2)
_HULL_SIZE, _MOST_HULLS = 10_000, 4
# The search ends when this many rounds together have closed less than this share of the gap.
_PATIENCE, _LEAST_GAIN = 6, 0.05


def solve_decomposed(
    case: ScheduleCase,
    scenarios: list[Scenario],
    gap: float,
    executor: Executor,
    progress: Progress,
) -> SchedulePlan:
    """The best plan found. Its proven bound is in `progress`."""
    return _BendersSearch(case, scenarios, gap, executor, progress).run()


def fits_jointly(case: ScheduleCase, count: int) -> bool:
    """Whether that many scenarios can be searched in one program."""
    return count == 1 or case.size(count, switched=False) <= _JOINT_SIZE


class _BendersSearch:
    def __init__(
        self,
        case: ScheduleCase,
        scenarios: list[Scenario],
        gap: float,
        executor: Executor,
        progress: Progress,
    ) -> None:
        self.case, self.scenarios, self.gap = case, scenarios, gap
        self.executor, self.progress, self.deadline = executor, progress, progress.deadline
        self.probability, self.everyone = probabilities(scenarios), np.arange(len(scenarios))
        self.master = Master(case, self.probability)
        self.passes = Passes(case, scenarios, gap, executor, progress)
        self.screened: set[bytes] = set()
        #: By commitment: its plan, and the lower bound of each scenario.
        self.evaluated: dict[bytes, tuple[SchedulePlan, Floats]] = {}
        self.incumbent = Incumbent(self.passes, gap, progress)
        self.repriced: set[bytes] = set()
        #: The least that any commitment ruled out of the master can cost.
        self.excluded_bound = np.inf
        #: The least relaxed cost of a whole commitment so far.
        self.least_relaxed_cost = np.inf
        self.fits_jointly = fits_jointly(case, len(scenarios))
        self.few = self.fits_jointly and len(scenarios) <= _FEW

    @property
    def best(self) -> SchedulePlan | None:
        return self.incumbent.plan

    def run(self) -> SchedulePlan:
        self.progress.begin("first commitment")
        centre = self._start_from_sample() if len(self.scenarios) > 1 else None
        if centre is not None and not self._finished():
            self.passes.drop_misleading_duals(centre)
            centre = self._descend(self.master, self.everyone, centre, hourly=True)
        if centre is not None and not self._finished():
            self._try(self._rounded(self.master, centre))
        if centre is not None and not self._finished() and not self.few:
            self._tighten_modes(centre)
            self._search_windows()
        exact = False
        if self.few and (self.best is None or not self._finished()):
            exact = self._search_jointly()
        if not exact:
            self._close_gap()
        if self.fits_jointly and not self.few and not self._finished():
            self._search_jointly()
        self.incumbent.mend_roundings()
        assert self.best is not None
        return self.best

    def _start_from_sample(self) -> Floats:
        """Dispatch a first commitment. It is often good enough, and its own cut often proves it."""
        which, master = self.everyone, self.master
        if len(which) > 2 * _SAMPLE:
            which = np.argsort(-self.probability, kind="stable")[:_SAMPLE]
            master = Master(self.case, self.probability[which] / self.probability[which].sum())
        centre = self._descend(master, which, self._first_centre(), hourly=False)
        on = self._rounded(master, centre)
        promised = master.relaxed()[1] if master.has_cuts else -np.inf
        if master is not self.master and self._is_far_off(which, on, promised):
            return self._start_from_reduction()
        self._evaluate(on)
        # A commitment that is far off has duals of the size of lost load, whose cuts say nothing.
        for _ in range(0 if self.few else _RESTARTS):
            if self._finished() or relative_gap(self.least_relaxed_cost, promised) <= _FAR_OFF:
                break
            centre = self._descend(self.master, self.everyone, centre, hourly=False)
            self._evaluate(self._rounded(self.master, centre))
            promised = self.progress.bound
        return centre

    def _is_far_off(self, which: Ints, on: Mask, promised: float) -> bool:
        """Whether a commitment costs far more on the sample than the sample's cuts promised."""
        commitment = rules.with_transitions(self.case, on)
        outcomes = self.passes.run(tasks.relax, which, commitment)
        if outcomes is None or self.deadline.passed:
            return False
        cost = np.average(tasks.lower_bounds(outcomes), weights=self.probability[which])
        return relative_gap(cost + rules.switching_cost(self.case, on).sum(), promised) > _FAR_OFF

    def _start_from_reduction(self) -> Floats:
        """Where a few cuts mislead, a whole search on a few days costs less than more passes."""
        self.progress.begin("committing for a sample")
        likeliest = np.argsort(-self.probability, kind="stable")[:_MOST_REDUCED]
        kept = reduce_scenarios(
            self.case, [self.scenarios[at] for at in likeliest], 2 * _SAMPLE
        ).kept
        mass = probabilities(kept).sum()
        sample = [replace(each, probability=each.probability / mass) for each in kept]
        gap = max(self.gap, _SAMPLE_GAP)
        on = _BendersSearch(self.case, sample, gap, self.executor, Progress(self.deadline)).run().on
        self._evaluate(on)
        return tasks.inside(self.case, rules.with_transitions(self.case, on), _INSET)

    def _search_jointly(self) -> bool:
        """True if nothing was relaxed. Without a time limit, several scenarios get few nodes."""
        self.progress.begin("searching all scenarios at once")
        count, case = len(self.scenarios), self.case
        switched = can_search_switches(case, count)
        joint = Joint(case, self.scenarios, self.passes.warm_starts, switched)
        nodes = _JOINT_NODES if count > 1 and np.isinf(self.deadline.left_s) else None
        for candidate in joint.candidates(
            self.gap,
            self.deadline,
            nodes,
            self._sufficient_bound(),
            lambda bound: self.progress.improve(bound=bound),
        ):
            self._evaluate(candidate.on, candidate.switches, must_finish=True)
            if self._finished():
                break
            self.progress.begin("searching all scenarios at once")
        return switched

    def _first_centre(self) -> Floats:
        """Near the forecast's relaxed commitment."""
        day = Day(self.case, self.case.forecast(), None)
        if not day.solve(("load_ramp",)):
            raise NoCommitmentError
        return tasks.inside(self.case, day.value("commitment").clip(0, 1), _INSET)

    def _descend(self, master: Master, which: Ints, centre: Floats, hourly: bool) -> Floats:
        """Towards the best fractional commitment, by steps in a box that shrinks when one fails."""
        self.progress.begin("bounding" if master is self.master else "bounding on a sample")
        cold, _ = rules.warm_start_savings(self.case)
        switching = float(np.sum(cold @ centre[1] + self.case.units.stop_cost @ centre[2]))
        trial, best, radius = centre, np.inf, _RADIUS
        for _ in range(_HOURLY_STEPS if hourly else _FIRST_STEPS):
            if (cost := self.passes.cut(master, which, trial, hourly)) is None:
                break
            if switching + cost < best:
                centre, best = trial, switching + cost
            else:
                radius *= _SHRINK
            bound = master.relaxed()[1]
            if master is self.master:
                self.progress.improve(bound=bound)
            trial, _, switching = master.relaxed((centre[0] - radius, centre[0] + radius))
            if relative_gap(best, bound) <= max(0.4 * self.gap, 5e-4) or self._finished():
                return trial
        return trial

    def _tighten_modes(self, centre: Floats) -> None:
        """Where rounding storage modes is dear, take hourly cuts from the hull of the modes."""
        assert self.best is not None
        case, on = self.case, self.best.on
        size = case.stores.has_modes.sum() * case.size(len(self.scenarios), switched=False)
        loss = relative_gap(self.best.objective, self.least_relaxed_cost)
        if 0 < size <= _HULL_SIZE and loss > self.gap / 2:
            self.progress.begin("bounding")
            self.screened, self.repriced = {on.tobytes()}, {on.tobytes()}
            self.passes.price_hulls(self.master, rules.with_transitions(case, on))
            self.passes.cut(self.master, self.everyone, centre, hourly=True)

    def _search_windows(self) -> None:
        """Bound the master, and improve its best commitment, a few hours at a time."""
        assert self.best is not None
        must, may = rules.commitment_bounds(self.case)
        for count in _WINDOW_COUNTS if (may & ~must).sum() >= LEAST_DECISIONS else ():
            tolerance = self.gap / 10 * abs(self.progress.objective)
            if not self._finished() and self.passes.renew_linking_duals(self.master, 2 * tolerance):
                self._begin_cuts_anew()
            if self._finished():
                return
            self.progress.begin("bounding by windows")
            master, windows = self.master, adjoining_windows(self.case.hours, count)
            bound, joined = master.bound_by_windows(windows, self.best.on, tolerance, self.deadline)
            self.progress.improve(bound=min(bound, self.excluded_bound))
            if self._finished() or np.isinf(bound):
                return
            self.passes.cut(master, self.everyone, joined, hourly=True)
            self.progress.begin("searching commitments")
            ends = np.array([joined[0], master.relaxed()[0][0], self.best.on])
            box = (ends.min(axis=0) > 1 - _DECIDED) * 1.0, (ends.max(axis=0) > _DECIDED) * 1.0
            on, _ = master.whole(self.gap / 10, self.deadline, _MASTER_NODES, box, self.best.on)
            if on is not None:
                self._try(on)

    def _begin_cuts_anew(self) -> None:
        assert self.best is not None
        centre, on = self.master.relaxed()[0], self.best.on
        self.passes.drop_misleading_duals(centre)
        self.master, self.screened = Master(self.case, self.probability), {on.tobytes()}
        self.passes.cut(self.master, self.everyone, rules.with_transitions(self.case, on), True)
        self._descend(self.master, self.everyone, centre, hourly=True)

    def _close_gap(self) -> None:
        """Try whole commitments, wherever the cuts lead."""
        history: list[float] = []
        if self.best is not None and self.best.on.tobytes() in self.evaluated:
            self._exclude_if_rounding_is_dear(self.best.on)
        while not self._finished() and (on := self._next_commitment()) is not None:
            if not self._finished():
                self._try(on)
            history.append(self.progress.gap)
            if (
                len(history) > _PATIENCE
                and history[-1] > (1 - _LEAST_GAIN) * history[-1 - _PATIENCE]
            ):
                return

    def _try(self, on: Mask) -> None:
        """The more often the master proposes a commitment, the more exactly it is costed."""
        key, commitment = on.tobytes(), rules.with_transitions(self.case, on)
        if key not in self.screened:
            self.screened.add(key)
            self.progress.begin("screening a commitment")
            cost = self.passes.cut(self.master, self.everyone, commitment, hourly=True)
            if not self._is_promising(on, cost):
                return
        if 0 < len(self.passes.hulls) < _MOST_HULLS and key not in self.repriced:
            self.repriced.add(key)
            if not self._is_promising(on, self.passes.price_hulls(self.master, commitment)):
                return
        if key in self.evaluated:
            # The cuts are exact here, so what is left of the gap comes from rounding the switches.
            self._cost_and_exclude(on)
            return
        self._evaluate(on)
        if key in self.evaluated and not self.few:
            self._exclude_if_rounding_is_dear(on)

    def _is_promising(self, on: Mask, dispatch_cost: float | None) -> bool:
        objective, bound = self.progress.objective, self.progress.bound
        promised = objective - _WORTH_DISPATCH * (objective - bound)
        if self.passes.hulls:
            # Its true cost is then well above the cuts', so only what blocks the proof is costed.
            promised = self._sufficient_bound()
        switching = rules.switching_cost(self.case, on).sum()
        return dispatch_cost is not None and switching + dispatch_cost <= promised

    def _exclude_if_rounding_is_dear(self, on: Mask) -> None:
        """That is, if it loses more than the gap allows, and more than the commitment can."""
        plan, lower_bounds = self.evaluated[on.tobytes()]
        lower_bound = rules.switching_cost(self.case, on).sum() + self.probability @ lower_bounds
        loss = relative_gap(plan.objective, lower_bound)
        if not self._finished() and loss > max(
            self.gap, relative_gap(lower_bound, self.progress.bound)
        ):
            self._cost_and_exclude(on)

    def _cost_and_exclude(self, on: Mask) -> None:
        """Cost a commitment with whole switches, and keep the master from proposing it again."""
        lower_bound = self.incumbent.cost_with_whole_switches(*self.evaluated.pop(on.tobytes()))
        self.excluded_bound = min(self.excluded_bound, lower_bound)
        self.master.exclude(on)

    def _finished(self) -> bool:
        return self.progress.gap <= self.gap + 1e-9 or self.deadline.passed

    def _sufficient_bound(self) -> float:
        """The bound that would prove the best schedule good enough."""
        objective = self.progress.objective
        return objective - self.gap * abs(objective) if self.best else np.inf

    def _rounded(self, master: Master, centre: Floats) -> Mask:
        self.progress.begin("rounding the commitment")
        if master.has_cuts:
            box = (centre[0] > 1 - _DECIDED) * 1.0, (centre[0] > _DECIDED) * 1.0
            on, _ = master.whole(self.gap / 20, self.deadline, _MASTER_NODES, box)
            if on is not None:
                return on
        return master.nearest(centre[0])

    def _next_commitment(self) -> Mask | None:
        self.progress.begin("searching commitments")
        assert self.best is not None
        on, found = self.master.whole(
            min(self.gap / 10, (self.progress.gap - self.gap) / 2),
            self.deadline,
            _MASTER_NODES,
            start=self.best.on,
            enough=self._sufficient_bound(),
        )
        self.progress.improve(bound=min(found.bound, self.excluded_bound))
        return on

    def _evaluate(
        self,
        on: Mask,
        switches: Sequence[ScheduleSwitches] | None = None,
        must_finish: bool = False,
    ) -> None:
        """Dispatch every scenario. The first commitment is finished whatever the deadline."""
        self.progress.begin("dispatching")
        commitment, must_finish = (
            rules.with_transitions(self.case, on),
            must_finish or not self.best,
        )
        outcomes = self.passes.run(tasks.dispatch, self.everyone, commitment, must_finish, switches)
        if outcomes is None:
            return
        plan = SchedulePlan(
            self.case, self.scenarios, on, [o.dispatch for o in outcomes if o.dispatch]
        )
        self.incumbent.offer(plan, bounds := tasks.lower_bounds(outcomes))
        lower_bound = rules.switching_cost(self.case, on).sum() + self.probability @ bounds
        if lower_bound < self.least_relaxed_cost:
            self.passes.offer_linking_duals(commitment, outcomes)
        self.least_relaxed_cost = min(self.least_relaxed_cost, lower_bound)
        self.master.add_cuts(commitment, outcomes)
        if self.excluded_bound == np.inf:
            self.progress.improve(bound=self.master.relaxed()[1])
        self.evaluated[on.tobytes()] = plan, bounds
