"""The best plan of a decomposition, and the search of the switches that rounding got wrong."""

from dataclasses import replace

import numpy as np

from gridils.arrays import Floats, Ints
from gridils.scheduling.model import rules
from gridils.scheduling.model.plan import Progress, SchedulePlan, probabilities, relative_gap
from gridils.scheduling.search import tasks
from gridils.scheduling.search.passes import Passes

_BATCH = 12


class Incumbent:
    """A plan travels with its `lower_bounds`: the least that each scenario can cost under it."""

    def __init__(self, passes: Passes, gap: float, progress: Progress) -> None:
        self._passes, self._gap, self._progress = passes, gap, progress
        self.plan: SchedulePlan | None = None
        self._lower_bounds: Floats = np.zeros(0)

    def cost_with_whole_switches(self, plan: SchedulePlan, lower_bounds: Floats) -> float:
        """Search the switches, worst rounded first. Gives a bound on the commitment's cost."""
        self._progress.begin("searching switches")
        probability = probabilities(plan.scenarios)
        loss = probability * ([each.cost for each in plan.dispatches] - lower_bounds)
        order = np.argsort(-loss)[
            : np.count_nonzero(loss > 1e-9 * probability * np.abs(lower_bounds))
        ]
        switching = rules.switching_cost(plan.case, plan.on).sum()
        for batch in np.array_split(order, len(order) // _BATCH + 1):
            lower_bound = switching + probability @ lower_bounds
            gap = min(self._progress.gap, relative_gap(self._progress.objective, lower_bound))
            if gap <= self._gap + 1e-9 or self._progress.deadline.passed:
                break
            plan, lower_bounds = self._search_switches(plan, lower_bounds, batch)
        return float(switching + probability @ lower_bounds)

    def mend_roundings(self) -> None:
        assert self.plan is not None
        costs = np.array([each.cost for each in self.plan.dispatches])
        poor = np.flatnonzero(costs - self._lower_bounds > tasks.MOST_ROUNDING_LOSS * np.abs(costs))
        for batch in np.array_split(poor, len(poor) // _BATCH + 1) if len(poor) else ():
            self._progress.begin("searching switches")
            self._search_switches(self.plan, self._lower_bounds, batch)

    def _search_switches(
        self, plan: SchedulePlan, lower_bounds: Floats, which: Ints
    ) -> tuple[SchedulePlan, Floats]:
        dispatches, lower_bounds = list(plan.dispatches), lower_bounds.copy()
        outcomes = self._passes.run(tasks.search, which, rules.with_transitions(plan.case, plan.on))
        for at, found in zip(which, outcomes or (), strict=False):
            lower_bounds[at] = max(lower_bounds[at], found.lower_bound)
            if found.dispatch is not None and found.dispatch.cost < dispatches[at].cost:
                dispatches[at] = found.dispatch
        plan = replace(plan, dispatches=dispatches)
        self.offer(plan, lower_bounds)
        return plan, lower_bounds

    def offer(self, plan: SchedulePlan, lower_bounds: Floats) -> None:
        if plan.objective < self._progress.objective:
            self.plan, self._lower_bounds = plan, lower_bounds
            self._progress.improve(objective=plan.objective)
