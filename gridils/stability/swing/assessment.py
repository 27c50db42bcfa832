"""Each fault against the time that the protection takes, and against the full models."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from gridils.errors import bad_input, counted, listed
from gridils.solvers.executor import Executor
from gridils.stability.swing.clearing import longest_clearing_s
from gridils.stability.swing.detailed import PRECISION_S, DetailedClearing, confirm_faults
from gridils.stability.swing.dynamics import Dynamics
from gridils.stability.swing.faults import Fault
from gridils.stability.swing.ranking import FaultVerdict
from gridils.stability.swing.system import SwingSystem
from gridils.stability.swing.tables import fault_table

#: How far classical times lay above and below those of full models: benchmarks/detailed_models.py.
OPTIMISM, PESSIMISM = 0.07, 0.53
# Wider than the optimism measured, since that comes from few faults.
_LEAST_SPARE_SHARE = 0.1


@dataclass(frozen=True)
class Demands:
    clearing_time_s: float | None = None
    #: How many of the worst faults to simulate with `dynamics`.
    confirmed: int = 0
    dynamics: Dynamics | None = None


def checked_clearing_time_s(given: float | None, horizon_s: float) -> float | None:
    longest_s = longest_clearing_s(horizon_s)
    if given is not None and given > longest_s:
        fault = f"{given!r} is beyond {longest_s:g} s, where the search ends"
        raise bad_input("--clearing-time", fault, "Give it in seconds, such as 0.1")
    return None if given is None else float(given)


def assess_faults(
    system: SwingSystem,
    ranked: Sequence[tuple[Fault, FaultVerdict]],
    demands: Demands,
    horizon_s: float,
    executor: Executor,
    tell: Callable[[str], None],
) -> tuple[pd.DataFrame, list[str], list[str]]:
    """The table of faults, warnings and notes. A detailed time overrules the classical one."""
    table, warnings, notes = fault_table(system, ranked), list[str](), list[str]()
    labels = np.array([fault.label(system.grid) for fault, _ in ranked])
    classical_s, detailed_s = table["cct_s"].to_numpy(), np.full(len(table), np.nan)
    rows = np.flatnonzero(np.isfinite(classical_s))[: demands.confirmed]
    if (dynamics := demands.dynamics) is not None and len(rows):
        worst = [(ranked[row][0], float(classical_s[row])) for row in rows]
        found = confirm_faults(system, dynamics, worst, horizon_s, executor, tell)
        detailed_s[rows] = [one.cct_s for one in found]
        table["detailed_cct_s"], table["detailed_outcome"] = detailed_s, ""
        table.loc[rows, "detailed_outcome"] = [one.outcome for one in found]
        warnings += [
            *dynamics.warnings,
            *_detailed_warnings(labels[rows], classical_s[rows], found),
        ]
        notes.append(
            f"ANDES simulated {counted(len(rows), 'fault')} with the models of {dynamics.file}, "
            f"from the same power flow and with the same loads, to {1e3 * PRECISION_S:g} ms."
        )
    unconfirmed = np.isnan(detailed_s) & np.isfinite(classical_s)
    if unconfirmed.any():
        warnings.append(
            f"Classical times have been measured up to {100 * OPTIMISM:.0f} % longer than those "
            f"of full machine models, and up to {100 * PESSIMISM:.0f} % shorter. --confirm N "
            "simulates the N worst faults with a DYR file's full models."
        )
    if (needed_s := demands.clearing_time_s) is not None:
        table["spare_s"] = spare_s = np.where(unconfirmed, classical_s, detailed_s) - needed_s
        table["verdict"] = np.select([spare_s >= 0, spare_s < 0], ["pass", "fail"], "unknown")
        if (
            close := unconfirmed & (spare_s >= 0) & (spare_s < _LEAST_SPARE_SHARE * needed_s)
        ).any():
            warnings.append(
                f"Passed by less than {100 * _LEAST_SPARE_SHARE:.0f} %, which the classical model "
                f"cannot assure: {listed(labels[close], 3)}."
            )
    return table, warnings, notes


def _detailed_warnings(
    labels: np.ndarray, classical_s: np.ndarray, found: Sequence[DetailedClearing]
) -> list[str]:
    warnings = []
    for label, time_s, one in zip(labels, classical_s, found, strict=True):
        if one.reason:
            warnings.append(f"The {label} is not confirmed, as {one.reason}.")
        elif one.cct_s < time_s - PRECISION_S:
            warnings.append(
                f"With the full models, the {label} must clear in {one.cct_s:.3f} s, "
                f"not {time_s:.3f} s."
            )
    if not_at_rest := next((one.not_at_rest for one in found if one.not_at_rest), ""):
        warnings.append(
            f"In ANDES the start is not at rest ({not_at_rest}), so its times are in doubt. "
            "Check that the controls' limits allow this dispatch."
        )
    return warnings
