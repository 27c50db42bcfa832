"""Clearing times with a DYR file's full models, by bisection of simulations in ANDES."""

import math
from collections.abc import Callable, Sequence
from typing import NamedTuple

from gridils.solvers.executor import Executor, Failure
from gridils.stability.swing.andes_case import AndesCase
from gridils.stability.swing.clearing import ClearingOutcome, longest_clearing_s
from gridils.stability.swing.dynamics import Dynamics, quiet_andes
from gridils.stability.swing.faults import Fault
from gridils.stability.swing.system import NoSwingError, SwingSystem

PRECISION_S = 0.002
_FIRST_STRIDE_S = 0.016


class DetailedClearing(NamedTuple):
    #: Blank if there is no answer, and `reason` then says why.
    outcome: ClearingOutcome | str = ""
    cct_s: float = math.nan
    reason: str = ""
    #: What was not at rest before the fault.
    not_at_rest: str = ""


def confirm_faults(
    system: SwingSystem,
    dynamics: Dynamics,
    faults: Sequence[tuple[Fault, float]],
    horizon_s: float,
    executor: Executor,
    tell: Callable[[str], None],
) -> list[DetailedClearing]:
    """Each fault comes with its classical time, where the search starts."""
    found = [DetailedClearing()] * len(faults)
    tell(f"ANDES: 0 of {len(faults):,} faults")
    answers = executor.run(_confirm, (system, dynamics, horizon_s), faults)
    for done, (at, answer) in enumerate(answers, 1):
        tell(f"ANDES: {done:,} of {len(faults):,} faults")
        if isinstance(answer, Failure):
            found[at] = DetailedClearing(reason=f"ANDES fails with {answer.message}")
        else:
            found[at] = answer
    return found


def _confirm(
    context: tuple[SwingSystem, Dynamics, float], item: tuple[Fault, float]
) -> DetailedClearing:
    (system, dynamics, horizon_s), (fault, start_s) = context, item
    try:
        with quiet_andes() as andes:
            case = AndesCase(andes, system, dynamics, fault, horizon_s)
            found = bisect_clearing(case.is_stable, start_s, longest_clearing_s(horizon_s))
    except NoSwingError as error:
        return DetailedClearing(reason=str(error))
    return DetailedClearing(*found, not_at_rest=case.not_at_rest)


def bisect_clearing(
    is_stable: Callable[[float], bool], start_s: float, longest_s: float
) -> tuple[ClearingOutcome, float]:
    """Strides from `start_s` until the answer turns, then bisects. Gives the stable end."""
    low_s = high_s = math.nan
    time_s, stride_s = start_s, _FIRST_STRIDE_S
    while not high_s - low_s <= 1.001 * PRECISION_S:
        if is_stable(time_s):
            low_s = time_s
        else:
            high_s = time_s
        if low_s == longest_s:
            return "stable throughout", longest_s
        if high_s == 0:
            return "never stable", 0.0
        if math.isnan(high_s):
            time_s = min(low_s + stride_s, longest_s)
        else:
            time_s = max(high_s - stride_s, 0.0) if math.isnan(low_s) else (low_s + high_s) / 2
        stride_s *= 2
    return "critical", low_s
