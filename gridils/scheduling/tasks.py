"""The work on one scenario. Each task can run on any worker, and keeps no state there."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import TypeVar

import numpy as np

from gridils.arrays import Floats, Mask
from gridils.scheduling import rules
from gridils.scheduling.case import Case, Dispatch, Scenario, Switches
from gridils.scheduling.day import Day, Memory, SolverError
from gridils.scheduling.rounding import rounded_switches
from gridils.solvers.executor import Executor, Failure
from gridils.solvers.mixed_integer import Deadline

_Answer = TypeVar("_Answer")
# These rows cost many iterations and little money, so the bound does without them.
_WAIVED = ("load_ramp",)
_SEARCH_NODES = 200
# A fraction this close to 0 or 1 is taken as decided when a commitment is first rounded.
DECIDED = 0.1


class NoDispatchError(Exception):
    """A scenario cannot be dispatched, whatever is shed or spilled."""


@dataclass(frozen=True)
class Task:
    scenario: Scenario
    #: On, start and stop.
    commitment: Floats
    memory: Memory | None = None
    switches: Switches | None = None
    #: The relative gap to which binaries are searched, where they are.
    gap: float = 1e-3
    tolls: Floats | None = None


@dataclass(frozen=True)
class Outcome:
    #: No dispatch under this commitment costs less.
    floor: float
    #: With `floor`, a cut; None where the floor is that of a search.
    slope: Floats | None = None
    memory: Memory | None = None
    dispatch: Dispatch | None = None
    tolls: Floats | None = None
    #: `floor` by hour, where the hours are independent.
    hourly_floor: Floats | None = None


def run_all(
    executor: Executor,
    function: Callable[[Case, Task], _Answer | None],
    case: Case,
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


def relax(case: Case, task: Task) -> Outcome | None:
    """A cut, from the dispatch without the binaries of loads and storage."""
    day = Day(case, task.scenario, task.commitment, task.memory)
    return Outcome(day.cost, day.slope(), day.memory()) if day.solve(_WAIVED) else None


def relax_hours(case: Case, task: Task) -> Outcome | None:
    """A cut for each hour, from the dispatch with tolls in place of the links between hours."""
    day = Day(case, task.scenario, task.commitment, task.memory, tolls=task.tolls)
    if not day.solve():
        return None
    return Outcome(day.cost, day.slope(), day.memory(), hourly_floor=day.hourly_costs())


def dispatch(case: Case, task: Task) -> Outcome | None:
    """A cut, and a priced dispatch: with the task's switches, or else with rounded ones."""
    day = Day(case, task.scenario, task.commitment, task.memory)
    if not day.solve(_WAIVED):
        return None
    relaxed = Outcome(day.cost, day.slope(), day.memory(), tolls=day.tolls())
    switches = task.switches or rounded_switches(day)
    day.fix(switches)
    if day.solve():
        return replace(relaxed, dispatch=day.dispatch(switches))
    searched = None if task.switches else search(case, task)
    return searched and replace(relaxed, dispatch=searched.dispatch)


def search(case: Case, task: Task) -> Outcome | None:
    """A priced dispatch whose switches come from branch and bound."""
    day = Day(case, task.scenario, task.commitment, task.memory, switched=True)
    if not day.solve():
        return None
    found = day.search(task.gap, Deadline(), _SEARCH_NODES)
    if found.status == "failed":
        found = day.search(task.gap, Deadline(0))
    if found.status == "infeasible":
        return None
    if found.status == "failed":
        raise SolverError(f"HiGHS ended with '{found.message}'")
    charging, discharging = day.value("mode") > 0.5
    switches = Switches(day.value("curtailed") > 0.5, charging, discharging)
    priced = dispatch(case, Task(task.scenario, task.commitment, task.memory, switches))
    if priced is None:
        raise SolverError("its switches leave no dispatch once they are rounded")
    return Outcome(found.bound, dispatch=priced.dispatch)


def commit_alone(
    case: Case, scenario: Scenario, gap: float, deadline: Deadline
) -> tuple[Mask, float] | None:
    """The best commitment for one scenario, with relaxed switches, and a bound on its cost."""
    day = Day(case, scenario, None)
    if not day.solve():
        return None
    program, bound = day.program, day.cost
    columns, relaxed = program.variables["commitment"][0], day.value("commitment")[0]
    day.restrict(columns, relaxed > 1 - DECIDED, relaxed > DECIDED)
    found = day.search(gap / 2, deadline, most_nodes=1)
    if found.status != "found" or (
        found.objective - bound > gap * abs(bound) and not deadline.passed
    ):
        start = day.x.copy() if found.status == "found" else None
        day.restrict(columns, program.lower[columns], program.upper[columns])
        found = day.search(gap, deadline, start=start)
        bound = max(bound, found.bound)
    if found.status == "failed":
        raise SolverError(f"HiGHS ended with '{found.message}'")
    return (day.value("commitment")[0] > 0.5, bound) if found.status == "found" else None


def foresee(case: Case, task: Task) -> tuple[float, float] | None:
    """The cost of a scenario that is known before units are committed: a bound, and one reached."""
    alone = commit_alone(case, task.scenario, task.gap, Deadline())
    if alone is None:
        return None
    on, bound = alone
    found = dispatch(case, Task(task.scenario, rules.with_transitions(case, on)))
    if found is None or found.dispatch is None:
        return None
    return bound, found.dispatch.cost + float(np.sum(rules.switching_cost(case, on)))
