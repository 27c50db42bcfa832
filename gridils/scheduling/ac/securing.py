"""The AC-secure day: hours are checked, and the day scheduled again, until they stand."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import Any, TypeVar

import numpy as np

from gridils.arrays import Floats, Mask
from gridils.grid.model import Grid
from gridils.grid.set_points import SetPoints
from gridils.scheduling.ac.hour_state import condensers, hour_grid, hour_set_points, rows_of
from gridils.scheduling.ac.recommit import Recommitter
from gridils.scheduling.ac.review import HourRecord, HourTask, SecurityStandard, review_hour
from gridils.scheduling.ac.verdicts import Criteria, HourVerdict, judge_hour
from gridils.scheduling.inputs.compile import ScheduleStudy
from gridils.scheduling.matrices.simplex import SolverError
from gridils.scheduling.model import rules
from gridils.scheduling.model.plan import NoCommitmentError, Progress, SchedulePlan
from gridils.security.contingencies import ContingencyList
from gridils.solvers.deadline import Deadline
from gridils.solvers.executor import Executor, Failure

_Answer = TypeVar("_Answer")
# In the first rounds units may also stop. After them they are only added, so that the rounds end.
_FREE_ROUNDS, _MOST_ROUNDS = 2, 15
_SAME_MW = 1e-4


@dataclass(frozen=True)
class SecuredDay:
    """All plans are of the forecast."""

    first: SchedulePlan
    #: The first, with the losses of the last.
    with_losses: SchedulePlan | None
    plan: SchedulePlan
    set_points: list[SetPoints]
    verdicts: list[HourVerdict]
    #: By hour: the losses in AC, less those that were scheduled.
    unscheduled_mw: Floats
    rounds: int
    #: Why the rounds ended before every hour was settled; empty if they did not.
    cut_short: str


def outages_of_day(study: ScheduleStudy, criteria: Criteria) -> ContingencyList:
    """Those of any hour. A plant that gives nothing in the net may give some then."""
    assert study.grid is not None
    units = study.grid.units
    p_mw = units.p_mw.copy()
    p_mw[rows_of(units, study.case.plants.id)] = study.case.plants.forecast_mw.max(axis=1)
    return criteria.listing(study.net, replace(study.grid, units=replace(units, p_mw=p_mw)))


@dataclass(frozen=True)
class Securer:
    study: ScheduleStudy
    criteria: Criteria
    executor: Executor
    progress: Progress
    gap: float
    #: For each search.
    time_limit: float | None

    def run(self, first: SchedulePlan, kept: Mask) -> SecuredDay:
        """The units that are `kept` run whatever else does."""
        case, grid = self.study.case, self.study.grid
        assert grid is not None
        contingencies = list(outages_of_day(self.study, self.criteria).contingencies)
        standard = SecurityStandard(
            self.criteria.rules, dict(enumerate(c.outage for c in contingencies))
        )
        names = {at: each.elements(grid) for at, each in enumerate(contingencies)}
        recommitter = Recommitter(self.study, first, names, self.gap)
        must = kept | condensers(case)[:, None] & rules.commitment_bounds(case)[1]
        nothing = np.zeros(len(grid.nodes)), np.full(len(grid.nodes), np.nan)
        records = [HourRecord(*nothing) for _ in range(case.hours)]
        seen: list[Grid | None] = [None] * case.hours
        rounds, cut_short = 0, ""
        while True:
            rounds += 1
            if self.progress.deadline.interrupted:
                cut_short = "an interrupt"
            elif rounds == _MOST_ROUNDS:
                cut_short = f"{rounds} rounds"
            self.progress.begin(f"round {rounds}: checking hours in AC")
            self._review(standard, recommitter.plan, records, seen, bool(cut_short))
            settled = all(each.settled for each in records)
            if cut_short or (settled and not (must & ~recommitter.plan.on).any()):
                break
            self.progress.begin(f"round {rounds}: scheduling again")
            try:
                recommitter.solve(records, must, rounds > _FREE_ROUNDS, Deadline(self.time_limit))
            except (NoCommitmentError, SolverError):
                cut_short = "a round that found no schedule"

        self.progress.begin("judging the hours")
        grids = [each.grid for each in records if each.grid is not None]
        set_points = [hour_set_points(self.study, each, voltages=True) for each in grids]
        scheduled_mw = [_output_mw(each) for each in seen if each is not None]
        return SecuredDay(
            first=first,
            with_losses=recommitter.with_losses_alone(first, Deadline(self.time_limit)),
            plan=recommitter.plan,
            set_points=set_points,
            verdicts=self._run(judge_hour, self.criteria, set_points),
            unscheduled_mw=np.subtract([_output_mw(each) for each in grids], scheduled_mw),
            rounds=rounds,
            cut_short="" if settled else cut_short,
        )

    def _review(
        self,
        standard: SecurityStandard,
        plan: SchedulePlan,
        records: list[HourRecord],
        seen: list[Grid | None],
        is_last: bool,
    ) -> None:
        """Brings the `records` up to date for the hours that differ from those `seen`."""
        grids = [hour_grid(self.study, plan, hour) for hour in range(len(records))]
        hours = [
            hour
            for hour, (grid, old) in enumerate(zip(grids, seen, strict=True))
            if not (records[hour].settled and old is not None and _is_same(grid, old))
        ]
        costs = self._start_costs(plan)
        work = [HourTask(grids[hour], records[hour], costs[:, hour], is_last) for hour in hours]
        for hour, record in zip(hours, self._run(review_hour, standard, work), strict=True):
            records[hour], seen[hour] = record, grids[hour]

    def _start_costs(self, plan: SchedulePlan) -> Floats:
        """By row of the grid's units, and hour. One that runs next to that hour needs no start."""
        case, grid = self.study.case, self.study.grid
        assert grid is not None
        units, on = case.units, np.pad(plan.on, ((0, 0), (1, 1)))
        hourly = np.maximum(units.min_cost_per_h, 1) * case.period_h
        spread = units.start_cost[:, 0] / np.maximum(units.min_up_h, 1)
        cost = hourly[:, None] + spread[:, None] * ~(on[:, :-2] | on[:, 2:])
        found = np.full((len(grid.units), case.hours), np.inf)
        may = rules.commitment_bounds(case)[1]
        found[rows_of(grid.units, units.id)] = np.where(may, cost, np.inf)
        return found

    def _run(
        self, function: Callable[[Any, Any], _Answer], context: object, work: Sequence[object]
    ) -> list[_Answer]:
        answers: dict[int, _Answer] = {}
        for at, answer in self.executor.run(function, context, work):
            if isinstance(answer, Failure):
                raise SolverError(f"an hour could not be checked in AC ({answer.message})")
            answers[at] = answer
            self.progress.count(len(answers), len(work))
        return [answers[at] for at in range(len(work))]


def _output_mw(grid: Grid) -> float:
    return float(grid.units.p_mw @ grid.units.in_service)


def _is_same(grid: Grid, other: Grid) -> bool:
    return (
        np.array_equal(grid.units.in_service, other.units.in_service)
        and np.allclose(grid.units.p_mw, other.units.p_mw, 0, _SAME_MW)
        and np.allclose(grid.loads.p_mw, other.loads.p_mw, 0, _SAME_MW)
    )
