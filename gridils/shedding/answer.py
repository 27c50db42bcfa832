"""Solves a case as it stands: retries a solver that fails, and tells that from infeasibility."""

from collections.abc import Iterator
from dataclasses import dataclass, field
from functools import reduce
from itertools import chain, islice
from operator import or_

import numpy as np

from gridils.arrays import Mask
from gridils.findings import Check, Status
from gridils.powerflow.dc import lossless_state
from gridils.powerflow.state import State
from gridils.powerflow.watched_limits import Watched
from gridils.shedding.attempt import (
    Attempt,
    attempts_from,
    block_attempts,
    elastic,
    near_before,
    run_solver,
    watched_after,
)
from gridils.shedding.diagnosis import blocking_limits, explain
from gridils.shedding.limits import BindingLimit
from gridils.shedding.study import Dispatch, SheddingCase
from gridils.shedding.verify import verify
from gridils.solvers.interior.tactics import NAME
from gridils.solvers.ipopt import Tuning


@dataclass(frozen=True)
class Answer:
    """`optimum` is there if the status is `solved`, and `blocking` if it is `infeasible`."""

    case: SheddingCase
    status: Status
    reason: str = ""
    optimum: Attempt | None = None
    checks: list[Check] = field(default_factory=list)
    blocking: list[BindingLimit] = field(default_factory=list)
    #: Doubts about the choice of device positions or of stops.
    warnings: tuple[str, ...] = ()
    #: With whole feeders: those that are opened, and the optimum without that rule and its cost.
    opened: Mask | None = None
    continuous: "Answer | None" = None
    bound_per_h: float = np.nan
    #: What other feeders might save, if their search was cut short.
    doubt_per_h: float = 0.0

    @property
    def priced(self) -> Attempt | None:
        """The optimum whose prices count. With its feeders fixed, a case has none of its own."""
        return (self.continuous or self).optimum

    @property
    def dispatch(self) -> Dispatch | None:
        return self.optimum.dispatch if self.optimum else None

    @property
    def solver(self) -> str:
        """Which gave the optimum; empty without one."""
        return self.optimum.solution.solver if self.optimum else ""

    @property
    def cost_per_h(self) -> float:
        """Infinite without a solution."""
        return self.dispatch.cost_per_h if self.dispatch else np.inf

    @property
    def costs_least(self) -> bool:
        """Whether it is plain that no remedy could lower the cost."""
        if self.dispatch is None or self.case.settings.costs:
            return False
        return bool((self.dispatch.shed_mw <= self.case.min_shed_mw).all())


def search_budget(case: SheddingCase) -> int:
    """How many solves a search may take: fewer on a large grid, and the same on any machine."""
    return int(np.clip(6000 // len(case.grid.nodes), 6, 200))


def first_answer(
    case: SheddingCase, warm: Attempt | None, tuning: Tuning = "warm", again: bool = True
) -> Answer | None:
    """The optimum, if it comes from `warm` with `tuning`, or `again` from a flat start."""
    by_library = _first_tries(case, warm, tuning)
    by_blocks = _block_tries(case, warm, again)
    for tried in chain(by_blocks, by_library if again else islice(by_library, 1)):
        checks = _checks(tried) if tried.dispatch else []
        if checks and all(check.passed for check in checks):
            return Answer(case, "solved", optimum=tried, checks=checks)
    return None


def solve_fixed(case: SheddingCase, warm: Attempt | None = None) -> Answer:
    """With no device moved and no further unit stopped. `warm` is the optimum of a nearby case."""
    history: list[str] = []
    stated: list[Watched] = []

    def accepted(tries: Iterator[Attempt]) -> Answer | None:
        for tried in tries:
            if tried.solution.solver != NAME:
                stated.append(tried.watched)
            solution = tried.solution
            if tried.dispatch is None:
                history.append(f"{solution.solver}: {solution.message.replace('_', ' ').lower()}")
                continue
            checks = _checks(tried)
            if all(check.passed for check in checks):
                return Answer(case, "solved", optimum=tried, checks=checks)
            failed = ", ".join(check.name for check in checks if not check.passed)
            history.append(f"{solution.solver}: its answer failed the check of {failed}")
        return None

    if answer := accepted(_block_tries(case, warm)):
        return answer
    dc, flat = case.settings.model == "dc", flat_start(case)
    least = next((tried for tried in block_attempts(case, flat, elastic) if tried.dispatch), None)
    # The AC problem is not convex, so a breach counts only if two starts both end in one.
    # Ipopt has the second, whatever the bus-block solver found.
    breaches = [blocking] if least and (blocking := blocking_limits(least)) else []
    if not breaches and (answer := accepted(_first_tries(case, warm))):
        return answer

    watched = reduce(or_, stated, _first_watched(case, warm))
    starts, confirmed = [flat, case.study.before], False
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
        confirmed = True
        if dc or len(breaches) == 2:
            return _infeasible(case, breaches)

    tunings: tuple[Tuning, ...] = ("cold", "careful")
    tries = (run_solver(case, watched, start, tuning) for tuning in tunings for start in starts)
    if answer := accepted(tries):
        return answer
    if breaches and confirmed:
        return _infeasible(case, breaches)
    return Answer(
        case,
        "failed",
        f"The solver found no answer from any start ({'; '.join(dict.fromkeys(history))}). "
        "This does not show that there is none. Look for extreme impedances, limits or penalties.",
    )


def _first_watched(case: SheddingCase, warm: Attempt | None) -> Watched:
    return near_before(case) if warm is None or case.settings.model == "dc" else watched_after(warm)


def _checks(done: Attempt) -> list[Check]:
    assert done.dispatch is not None
    program, x = done.program, done.solution.x
    return verify(done.case, done.dispatch, float((program.cost + program.gradient(x)) @ x / 2))


def _block_tries(case: SheddingCase, warm: Attempt | None, again: bool = True) -> Iterator[Attempt]:
    if warm is not None:
        yield from attempts_from(case, warm)
    if case.study.by_blocks and (again or warm is None):
        yield from block_attempts(case, flat_start(case))


def _first_tries(
    case: SheddingCase, warm: Attempt | None, tuning: Tuning = "warm"
) -> Iterator[Attempt]:
    watched, flat = _first_watched(case, warm), flat_start(case)
    if case.settings.model == "dc":
        yield (tried := run_solver(case, watched, flat, None))
        if tried.solution.status != "infeasible":
            yield run_solver(case, watched, flat, "cold")
        return
    if warm is not None:
        yield run_solver(case, watched, warm, tuning)
    rough = run_solver(case, watched, flat, "rough")
    yield run_solver(case, rough.watched, rough, "finish") if rough.dispatch else rough


def _elastic_tries(case: SheddingCase, watched: Watched, flat: State) -> Iterator[Attempt]:
    if case.settings.model == "dc":
        yield run_solver(case, watched, flat, None, elastic)
    yield (first := run_solver(case, watched, flat, "cold", elastic))
    yield run_solver(case, first.watched, case.study.before, "cold", elastic)
    yield run_solver(case, first.watched, flat, "careful", elastic)


def _infeasible(case: SheddingCase, breaches: list[list[BindingLimit]]) -> Answer:
    """Report the smallest of the breaches found."""
    blocking = min(breaches, key=lambda limits: sum(lim.excess * lim.price for lim in limits))
    return Answer(case, "infeasible", explain(case, blocking), blocking=blocking)


def flat_start(case: SheddingCase) -> State:
    """Unit voltages, no flows, and each unit in the middle of its range."""
    topology, shifts = case.topology, case.grid.branches.shift_rad.any()
    va_rad = lossless_state(topology, loaded=False).va_rad if shifts else 0.0 * topology.live
    bounded = np.isfinite(case.min_p_mw) & np.isfinite(case.max_p_mw)
    p_mw = case.study.before.unit_p_mw.copy()
    p_mw[bounded] = (case.min_p_mw[bounded] + case.max_p_mw[bounded]) / 2
    return State(np.ones(len(va_rad)), va_rad, p_mw)
