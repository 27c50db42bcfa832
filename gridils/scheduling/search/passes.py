"""Passes over the scenarios at one commitment, and what each pass hands to the next."""

from collections.abc import Callable, Sequence
from typing import TypeVar

import numpy as np

from gridils.arrays import Floats, Ints
from gridils.scheduling.matrices.day import WarmStart
from gridils.scheduling.matrices.mode_hull import ModeHull
from gridils.scheduling.model.case import Scenario, ScheduleCase, ScheduleSwitches
from gridils.scheduling.model.plan import Progress, probabilities
from gridils.scheduling.search import tasks
from gridils.scheduling.search.master import Master
from gridils.scheduling.search.tasks import Task, TaskOutcome
from gridils.solvers.executor import Executor

_Answer = TypeVar("_Answer")
# At a whole commitment many duals are optimal. Just inside it, they are those that suit others too.
_HULL_INSET = 0.002


class Passes:
    """Each gives None if the deadline passes first."""

    def __init__(
        self,
        case: ScheduleCase,
        scenarios: list[Scenario],
        gap: float,
        executor: Executor,
        progress: Progress,
    ) -> None:
        self._case, self._scenarios = case, scenarios
        self._executor, self._progress = executor, progress
        self._gap = min(gap, tasks.MOST_ROUNDING_LOSS / 2) / 4
        self._everyone = np.arange(len(scenarios))
        self.warm_starts: list[WarmStart | None] = [None] * len(scenarios)
        self._hourly_warm_starts = self.warm_starts.copy()
        self._linking_duals: list[Floats | None] = [None] * len(scenarios)
        self._waiting: tuple[Floats, list[Floats | None], Floats] | None = None
        #: By the master's family of hourly cuts. Once there are any, only they give such cuts.
        self.hulls: dict[int, list[tuple[ModeHull, WarmStart | None]]] = {}

    def run(
        self,
        function: Callable[[ScheduleCase, Task], TaskOutcome | None],
        which: Ints,
        commitment: Floats,
        must_finish: bool = False,
        switches: Sequence[ScheduleSwitches] | None = None,
    ) -> list[TaskOutcome] | None:
        starts = self._hourly_warm_starts if function is tasks.relax_hours else self.warm_starts
        work = [
            Task(
                self._scenarios[at],
                commitment,
                starts[at],
                switches[at] if switches else None,
                self._gap,
                self._linking_duals[at],
            )
            for at in which
        ]
        outcomes = self._run_all(function, work, must_finish)
        for at, outcome in zip(which, outcomes or (), strict=False):
            starts[at] = outcome.warm_start or starts[at]
        return outcomes

    def _run_all(
        self,
        function: Callable[[ScheduleCase, Task], _Answer | None],
        work: list[Task],
        must_finish: bool = False,
    ) -> list[_Answer] | None:
        deadline = None if must_finish else self._progress.deadline
        if deadline is not None and deadline.passed:
            return None
        tell = self._progress.count
        return tasks.run_all(self._executor, function, self._case, work, deadline, tell)

    def cut(self, master: Master, which: Ints, commitment: Floats, hourly: bool) -> float | None:
        """Add the cuts at a commitment, and give its relaxed cost of dispatch."""
        if hourly and self.hulls:
            costs = [self._cut_hulls(master, family, commitment) for family in self.hulls]
            return max((cost for cost in costs if cost is not None), default=None)
        outcomes = self.run(tasks.relax_hours if hourly else tasks.relax, which, commitment)
        if outcomes is None:
            return None
        (master.add_hourly_cuts if hourly else master.add_cuts)(commitment, outcomes)
        weights = probabilities(self._scenarios)[which]
        return float(np.average(tasks.lower_bounds(outcomes), weights=weights))

    def offer_linking_duals(self, commitment: Floats, outcomes: Sequence[TaskOutcome]) -> None:
        """Those of the best commitment so far. After the first hourly cut they must wait."""
        duals = [outcome.linking_duals for outcome in outcomes]
        if any(self._hourly_warm_starts):
            self._waiting = commitment, duals, tasks.lower_bounds(outcomes)
        else:
            self._linking_duals = duals

    def renew_linking_duals(self, master: Master, least_gain: float) -> bool:
        """Take those that wait, if they cost their own commitment that much better.

        Hourly cuts then need a new master.
        """
        if self._waiting is None or self.hulls:
            return False
        (commitment, duals, costs), self._waiting = self._waiting, None
        cost = self.cut(master, self._everyone, commitment, hourly=True)
        if cost is None or probabilities(self._scenarios) @ costs - cost < least_gain:
            return False
        self._linking_duals = duals
        return True

    def drop_misleading_duals(self, commitment: Floats) -> None:
        """A ramp that is priced at lost load pays every commitment that leaves it slack.

        So duals above any offer are kept only where they also give the higher bound at this one.
        """
        dearest, duals = np.abs(self._case.units.block_per_mwh).max(), self._linking_duals
        modest = {
            at: np.where(np.abs(each) > dearest, 0, each)
            for at, each in enumerate(duals)
            if each is not None and (np.abs(each) > dearest).any()
        }
        work = [
            Task(self._scenarios[at], commitment, self.warm_starts[at], linking_duals=each)
            for at in modest
            for each in (duals[at], modest[at])
        ]
        costs = tasks.lower_bounds(self._run_all(tasks.relax_hours, work) or ()).reshape(-1, 2)
        for at, (with_all, with_modest) in zip(modest, costs, strict=False):
            duals[at] = modest[at] if with_modest > with_all else duals[at]

    def price_hulls(self, master: Master, commitment: Floats) -> float | None:
        """Begin a family of hourly cuts that is exact for the hull at this commitment."""
        inside = tasks.inside(self._case, commitment, _HULL_INSET)
        work = [Task(self._scenarios[at], inside, self.warm_starts[at]) for at in self._everyone]
        if (hulls := self._run_all(tasks.price_hull, work)) is None:
            return None
        self.hulls[family := master.add_family()] = [(hull, None) for hull in hulls]
        return self._cut_hulls(master, family, commitment)

    def _cut_hulls(self, master: Master, family: int, commitment: Floats) -> float | None:
        inside = tasks.inside(self._case, commitment, _HULL_INSET)
        days = zip(self._scenarios, self.hulls[family], strict=True)
        work = [Task(scenario, inside, start, hull=hull) for scenario, (hull, start) in days]
        if (outcomes := self._run_all(tasks.relax_hull, work)) is None:
            return None
        master.add_hourly_cuts(inside, outcomes, family)
        pairs = zip(self.hulls[family], outcomes, strict=True)
        self.hulls[family] = [(hull, outcome.warm_start) for (hull, _), outcome in pairs]
        step = (commitment - inside).ravel()
        costs = [each.lower_bound + step @ np.asarray(each.slope) for each in outcomes]
        return float(probabilities(self._scenarios) @ costs)
