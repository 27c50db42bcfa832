"""Solves a case: retries a solver that fails, and tells failure from infeasibility."""

from collections.abc import Iterator
from dataclasses import dataclass, field

import numpy as np

from gridils.findings import Check, Status
from gridils.powerflow.dc import lossless_state
from gridils.powerflow.equations import Watched
from gridils.powerflow.state import State
from gridils.shedding.attempt import NEAR, Attempt, attempt, near
from gridils.shedding.diagnosis import blocking_limits, explain
from gridils.shedding.limits import Limit
from gridils.shedding.study import Case
from gridils.shedding.verify import verify
from gridils.solvers.ipopt import Tuning


@dataclass(frozen=True)
class Answer:
    """`optimum` is there if the status is `solved`, and `blocking` if it is `infeasible`."""

    case: Case
    status: Status
    reason: str = ""
    optimum: Attempt | None = None
    checks: list[Check] = field(default_factory=list)
    blocking: list[Limit] = field(default_factory=list)


def solve_case(case: Case, warm: Attempt | None = None) -> Answer:
    """`warm` is the optimum of a nearby case."""
    dc, flat = case.settings.model == "dc", flat_start(case)
    if warm is not None and not dc:
        # Keeping to the same limits keeps the solver that is already built.
        watched = warm.watched
    else:
        watched = near(case, case.study.before, -1 if dc else NEAR)
    history: list[str] = []

    def accepted(tries: Iterator[Attempt]) -> Answer | None:
        nonlocal watched
        for tried in tries:
            watched |= tried.watched
            solution = tried.solution
            if tried.dispatch is None:
                history.append(f"{solution.solver}: {solution.message.replace('_', ' ').lower()}")
                continue
            objective = (tried.program.cost + tried.program.gradient(solution.x)) @ solution.x / 2
            checks = verify(case, tried.dispatch, float(objective))
            if all(check.passed for check in checks):
                return Answer(case, "solved", optimum=tried, checks=checks)
            failed = ", ".join(check.name for check in checks if not check.passed)
            history.append(f"{solution.solver}: its answer failed the check of {failed}")
        return None

    if answer := accepted(_first_tries(case, watched, flat, warm)):
        return answer

    # The AC problem is not convex, so a breach counts only if two starts both end in one.
    breaches: list[list[Limit]] = []
    starts = [flat, case.study.before]
    for relaxed in _elastic_tries(case, watched, flat):
        if relaxed.dispatch is None:
            history.append(f"elastic {relaxed.solution.solver}: {relaxed.solution.message}")
            continue
        watched |= relaxed.watched
        blocking = blocking_limits(relaxed)
        if not blocking:
            breaches, starts = [], [relaxed.dispatch.state, *starts]
            break
        breaches.append(blocking)
        if dc or len(breaches) == 2:
            return _infeasible(case, breaches)

    tunings: tuple[Tuning, ...] = ("cold", "careful")
    tries = (attempt(case, watched, start, tuning) for tuning in tunings for start in starts)
    if answer := accepted(tries):
        return answer
    if breaches:
        return _infeasible(case, breaches)
    return Answer(
        case,
        "failed",
        f"The solver found no answer from any start ({'; '.join(dict.fromkeys(history))}). "
        "This does not show that there is none. Look for extreme impedances, limits or penalties.",
    )


def _first_tries(
    case: Case, watched: Watched, flat: State, warm: Attempt | None
) -> Iterator[Attempt]:
    if case.settings.model == "dc":
        yield (tried := attempt(case, watched, flat, None))
        if tried.solution.status != "infeasible":
            yield attempt(case, watched, flat, "cold")
        return
    if warm is not None:
        yield attempt(case, watched, warm, "warm")
    rough = attempt(case, watched, flat, "rough")
    yield attempt(case, rough.watched, rough, "finish") if rough.dispatch else rough


def _elastic_tries(case: Case, watched: Watched, flat: State) -> Iterator[Attempt]:
    if case.settings.model == "dc":
        yield attempt(case, watched, flat, None, elastic=True)
    yield (first := attempt(case, watched, flat, "cold", elastic=True))
    yield attempt(case, first.watched, case.study.before, "cold", elastic=True)
    yield attempt(case, first.watched, flat, "careful", elastic=True)


def _infeasible(case: Case, breaches: list[list[Limit]]) -> Answer:
    """Report the smallest of the breaches found."""
    blocking = min(breaches, key=lambda limits: sum(lim.excess * lim.price for lim in limits))
    return Answer(case, "infeasible", explain(case, blocking), blocking=blocking)


def flat_start(case: Case) -> State:
    """Unit voltages, no flows, and each unit in the middle of its range."""
    topology, shifts = case.topology, case.grid.branches.shift_rad.any()
    va_rad = lossless_state(topology, loaded=False).va_rad if shifts else 0.0 * topology.live
    bounded = np.isfinite(case.min_p_mw) & np.isfinite(case.max_p_mw)
    p_mw = case.study.before.unit_p_mw.copy()
    p_mw[bounded] = (case.min_p_mw[bounded] + case.max_p_mw[bounded]) / 2
    return State(np.ones(len(va_rad)), va_rad, p_mw)
