"""Clearing times over a list of faults."""

import math
from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from gridils.arrays import Ints
from gridils.findings import Check, Status
from gridils.solvers.executor import Executor, Failure
from gridils.stability.swing.clearing import (
    ClearingTime,
    check_clearing,
    find_clearing,
    longest_clearing_s,
)
from gridils.stability.swing.energy import estimate_clearing_s
from gridils.stability.swing.faults import Fault
from gridils.stability.swing.simulation import Leg, Simulation
from gridils.stability.swing.system import SwingSystem


class FaultVerdict(NamedTuple):
    status: Status
    clearing: ClearingTime | None = None
    estimate_s: float = math.nan
    #: Just past the critical time: the units that run ahead and those left behind, furthest
    #: out first, and when they part.
    ahead: tuple[int, ...] = ()
    behind: tuple[int, ...] = ()
    lost_at_s: float = math.nan
    reason: str = ""
    checks: tuple[Check, ...] = ()

    @property
    def cct_s(self) -> float:
        return self.clearing.cct_s if self.clearing else math.nan


def judge_faults(
    system: SwingSystem,
    faults: Sequence[Fault],
    horizon_s: float,
    executor: Executor,
    tell: Callable[[str], None],
) -> list[tuple[Fault, FaultVerdict]]:
    """Those with no answer first, then the shortest clearing time."""
    verdicts = [FaultVerdict("failed")] * len(faults)
    for done, (at, answer) in enumerate(executor.run(_judge, (system, horizon_s), faults), 1):
        tell(f"clearing times: {done:,} of {len(faults):,} faults")
        verdicts[at] = (
            FaultVerdict("failed", reason=answer.message) if isinstance(answer, Failure) else answer
        )
    return sorted(
        zip(faults, verdicts, strict=True), key=lambda pair: np.nan_to_num(pair[1].cct_s, nan=-1)
    )


def _judge(context: tuple[SwingSystem, float], fault: Fault) -> FaultVerdict:
    system, horizon_s = context
    simulation = Simulation(system, fault, horizon_s)
    if np.bincount(simulation.after.stage.island).max() < 2:
        return FaultVerdict(
            "infeasible", reason="no two machines stay connected, so none can lose step"
        )
    clearing = find_clearing(simulation)
    checks = tuple(check_clearing(simulation, clearing))
    if failed := [check.name for check in checks if not check.passed]:
        return FaultVerdict(
            "failed", reason=f"the simulation failed the check '{failed[0]}'", checks=checks
        )
    verdict = FaultVerdict("solved", clearing, checks=checks)
    if clearing.outcome == "stable throughout":
        return verdict
    ahead, behind = _parting_machines(simulation.run(clearing.unstable_s)[-1])
    verdict = verdict._replace(
        ahead=tuple(system.machines.unit[ahead].tolist()),
        behind=tuple(system.machines.unit[behind].tolist()),
        lost_at_s=simulation.loss_time_s(clearing.unstable_s),
    )
    if clearing.outcome == "never stable":
        return verdict
    return verdict._replace(
        estimate_s=estimate_clearing_s(simulation, longest_clearing_s(horizon_s))
    )


def _parting_machines(leg: Leg) -> tuple[Ints, Ints]:
    """The groups ahead of the widest gap and behind it, each with the furthest out first."""
    stage = leg.stage
    angle = leg.angle_rad[-1] - stage.shift_rad
    members = np.flatnonzero(stage.island == stage.island[leg.widest_pair()[0]])
    members = members[np.argsort(angle[members])]
    behind, ahead = np.split(members, [np.diff(angle[members]).argmax() + 1])
    return ahead[::-1], behind
