"""The work on one scenario. Each task can run on any worker, and keeps no state there."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import TypeVar

import numpy as np

from gridils.arrays import Floats, Mask
from gridils.scheduling.matrices.day import Day, WarmStart
from gridils.scheduling.matrices.mode_hull import ModeHull, mode_hull
from gridils.scheduling.matrices.simplex import SolverError
from gridils.scheduling.model import rules
from gridils.scheduling.model.case import DayDispatch, Scenario, ScheduleCase, ScheduleSwitches
from gridils.scheduling.model.plan import relative_gap
from gridils.scheduling.search.joint import Joint
from gridils.scheduling.search.rounding import cheapest_runs, rounded_switches
from gridils.solvers.deadline import Deadline
from gridils.solvers.executor import Executor, Failure

_Answer = TypeVar("_Answer")
# These rows cost many iterations and little money, so the bound does without them.
_WAIVED = ("load_ramp",)
_SEARCH_NODES = 200
#: A rounding that loses more than this share of a day's cost is not kept: it sheds load for no
#: reason, which would show in the prices even where the day is too unlikely to move the gap.
MOST_ROUNDING_LOSS = 0.01


class NoDispatchError(Exception):
    """A scenario cannot be dispatched, whatever is shed or spilled."""


@dataclass(frozen=True)
class Task:
    scenario: Scenario
    #: On, start and stop.
    commitment: Floats
    warm_start: WarmStart | None = None
    switches: ScheduleSwitches | None = None
    #: The relative gap to which binaries are searched, where they are.
    gap: float = 1e-3
    linking_duals: Floats | None = None
    hull: ModeHull | None = None


@dataclass(frozen=True)
class TaskOutcome:
    #: No dispatch under this commitment costs less.
    lower_bound: float
    #: With `lower_bound`, a cut; None where the bound is that of a search.
    slope: Floats | None = None
    warm_start: WarmStart | None = None
    dispatch: DayDispatch | None = None
    linking_duals: Floats | None = None
    #: `lower_bound` by hour, where the hours are independent.
    hourly_bound: Floats | None = None


def run_all(
    executor: Executor,
    function: Callable[[ScheduleCase, Task], _Answer | None],
    case: ScheduleCase,
    tasks: Sequence[Task],
    deadline: Deadline | None = None,
    tell: Callable[[int, int], None] | None = None,
) -> list[_Answer] | None:
    """The answers in order; None if the deadline passes first."""
    answers: dict[int, _Answer] = {}
    running = executor.run(function, case, tasks)
    try:
        for position, answer in running:
            name = tasks[position].scenario.name
            if isinstance(answer, Failure):
                raise SolverError(f"Scenario {name}: {answer.message}")
            if answer is None:
                raise NoDispatchError(name)
            answers[position] = answer
            if tell is not None:
                tell(len(answers), len(tasks))
            if deadline is not None and deadline.passed and len(answers) < len(tasks):
                return None
    finally:
        running.close()
    return [answers[position] for position in range(len(tasks))]


def relax(case: ScheduleCase, task: Task) -> TaskOutcome | None:
    """A cut, from the dispatch without the binaries of loads and storage."""
    day = Day(case, task.scenario, task.commitment, task.warm_start)
    return TaskOutcome(day.cost, day.slope(), day.warm_start()) if day.solve(_WAIVED) else None


def relax_hours(case: ScheduleCase, task: Task) -> TaskOutcome | None:
    """A cut for each hour, from the dispatch whose links between hours are priced."""
    day = Day(
        case, task.scenario, task.commitment, task.warm_start, linking_duals=task.linking_duals
    )
    if not day.solve():
        return None
    return TaskOutcome(day.cost, day.slope(), day.warm_start(), hourly_bound=day.hourly_costs())


def price_hull(case: ScheduleCase, task: Task) -> ModeHull | None:
    """The hull of the storage modes, with its links between hours priced at this commitment."""
    day = Day(case, task.scenario, task.commitment, task.warm_start)
    return mode_hull(day).with_links_priced(task.commitment) if day.solve(_WAIVED) else None


def relax_hull(_: ScheduleCase, task: Task) -> TaskOutcome | None:
    """A cut for each hour, from the task's priced hull."""
    assert task.hull is not None
    if (cuts := task.hull.hourly_cuts(task.commitment, task.warm_start)) is None:
        return None
    hourly_bound, slope, warm_start = cuts
    return TaskOutcome(float(hourly_bound.sum()), slope, warm_start, hourly_bound=hourly_bound)


def dispatch(case: ScheduleCase, task: Task) -> TaskOutcome | None:
    """A cut, and a priced dispatch: with the task's switches, or else with rounded ones."""
    day = Day(case, task.scenario, task.commitment, task.warm_start)
    if not day.solve(_WAIVED):
        return None
    relaxed = TaskOutcome(
        day.cost, day.slope(), day.warm_start(), linking_duals=day.linking_duals()
    )
    switches = task.switches or rounded_switches(day)
    day.fix(switches)
    if case.ac is not None:
        day.break_ties()
    if day.solve():
        return replace(relaxed, dispatch=day.dispatch(switches))
    if task.switches:
        raise SolverError("its switches leave no dispatch once they are rounded")
    searched = search(case, task)
    return searched and replace(relaxed, dispatch=searched.dispatch)


def dispatch_closely(case: ScheduleCase, task: Task) -> TaskOutcome | None:
    """A priced dispatch whose switches are searched if rounding them is dear. It gives no cut."""
    rounded = dispatch(case, task)
    if rounded is None or rounded.dispatch is None:
        return None
    if relative_gap(rounded.dispatch.cost, rounded.lower_bound) <= MOST_ROUNDING_LOSS:
        return TaskOutcome(rounded.lower_bound, dispatch=rounded.dispatch)
    searched = search(case, replace(task, warm_start=rounded.warm_start))
    if searched is None or searched.dispatch is None:
        return None
    best = min(rounded.dispatch, searched.dispatch, key=lambda each: each.cost)
    return TaskOutcome(max(rounded.lower_bound, searched.lower_bound), dispatch=best)


def search(case: ScheduleCase, task: Task) -> TaskOutcome | None:
    """A priced dispatch whose switches come from branch and bound."""
    day = Day(case, task.scenario, task.commitment, task.warm_start, switched=True)
    if not day.solve():
        return None
    found = day.search(task.gap, Deadline(), _SEARCH_NODES)
    if found.status == "failed":
        found = day.search(task.gap, Deadline(0))
    if found.status == "infeasible":
        return None
    if found.status == "failed":
        raise SolverError(f"HiGHS ended with '{found.message}'")
    priced = dispatch(case, Task(task.scenario, task.commitment, task.warm_start, day.switches()))
    return priced and TaskOutcome(found.bound, dispatch=priced.dispatch)


def commit_alone(case: ScheduleCase, scenario: Scenario, gap: float) -> tuple[Mask, float]:
    """The best commitment for one scenario, with relaxed switches, and a bound on its cost."""
    joint = Joint(case, [replace(scenario, probability=1.0)])
    *_, best = joint.candidates(gap, Deadline())
    return best.on, joint.bound


def foresee(case: ScheduleCase, task: Task) -> tuple[float, float] | None:
    """The cost of a scenario that is known before units are committed: a bound, and one reached."""
    on, bound = commit_alone(case, task.scenario, task.gap)
    found = dispatch_closely(case, Task(task.scenario, rules.with_transitions(case, on)))
    if found is None or found.dispatch is None:
        return None
    return bound, found.dispatch.cost + float(np.sum(rules.switching_cost(case, on)))


def inside(case: ScheduleCase, commitment: Floats, share: float) -> Floats:
    """That share of the way in from the bounds, where cuts see every unit."""
    least, most = (rules.with_transitions(case, on) for on in _extreme_commitments(case))
    return (1 - share) * commitment + share * (least + most) / 2


def _extreme_commitments(case: ScheduleCase) -> tuple[Mask, Mask]:
    """The least and the most that keep the minimum times, which the rows of a dispatch rely on."""
    units, (must, may) = case.units, rules.commitment_bounds(case)
    least, most, if_off = must.copy(), may.copy(), np.where(must, np.inf, 0)
    for on, price in ((least, 1), (most, -1)):
        changes = rules.with_transitions(case, on)[1:].sum(axis=(0, 2))
        for g in np.flatnonzero(changes > 1):
            up_h, down_h = (math.ceil(each[g]) for each in (units.min_up_h, units.min_down_h))
            if_on = np.where(may[[g]], price, np.inf)
            on[g] = cheapest_runs(if_on, if_off[[g]], up_h, down_h, units.initial_h[[g]] > 0)[0]
    return least, most


def lower_bounds(outcomes: Sequence[TaskOutcome]) -> Floats:
    return np.array([outcome.lower_bound for outcome in outcomes])
