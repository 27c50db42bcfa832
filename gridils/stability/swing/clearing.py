"""The critical clearing time, by simulation."""

import math
from dataclasses import dataclass
from typing import Literal

import numpy as np

from gridils.findings import Check
from gridils.grid.outage import Outage
from gridils.stability.swing.energy import Frame, leg_energy
from gridils.stability.swing.simulation import Simulation
from gridils.stability.swing.system import electrical_pu

ClearingOutcome = Literal["critical", "stable throughout", "never stable"]

SCAN_S, FINE_SCAN_S = 0.005, 0.001
_FINE_STEPS = 10
_LONGEST_S = 1.0


@dataclass(frozen=True)
class ClearingTime:
    outcome: ClearingOutcome
    #: The longest clearing time found stable, with every shorter one that was tried; 0 if none.
    cct_s: float
    #: A clearing time just above it that loses step; NaN if none does.
    unstable_s: float


def longest_clearing_s(horizon_s: float) -> float:
    """Where the search gives up."""
    return min(_LONGEST_S, horizon_s / 2)


def find_clearing(
    simulation: Simulation, up_to_s: float = math.inf, precision_s: float = 1e-6
) -> ClearingTime:
    """The first loss of stability as the clearing time grows.

    Later swings can make a longer fault stable again, so bisection alone could land too high. The
    search scans upwards, scans again more finely below the first loss, and only then bisects.
    """
    longest_s = min(longest_clearing_s(simulation.horizon_s), up_to_s)
    if not simulation.is_stable(0.0):
        return ClearingTime("never stable", 0.0, 0.0)
    times_s = np.minimum(SCAN_S * np.arange(1, math.ceil(longest_s / SCAN_S) + 1), longest_s)
    high = next((t for t in times_s.tolist() if not simulation.is_stable(t)), None)
    if high is None:
        return ClearingTime("stable throughout", longest_s, math.nan)
    stable = 0
    low = high
    while stable < _FINE_STEPS and low > 0:
        low = max(low - FINE_SCAN_S, 0.0)
        if simulation.is_stable(low):
            stable += 1
        else:
            high, stable = low, 0
    low = max(high - FINE_SCAN_S, 0.0)
    while high - low > precision_s:
        middle = (low + high) / 2
        low, high = (middle, high) if simulation.is_stable(middle) else (low, middle)
    return ClearingTime("critical", low, high)


def check_clearing(simulation: Simulation, clearing: ClearingTime) -> list[Check]:
    """The start is at rest, the integration keeps the energy, and a shorter step agrees."""
    system = simulation.system
    before = system.network(Outage()).stage
    moves = before.inverse_inertia > 0
    accelerating_pu = (before.mechanical_pu - electrical_pu(before, system.angle_rad))[moves]
    base_mva = system.grid.base_mva

    after = simulation.run(clearing.cct_s, fineness=2)[-1]
    energy = leg_energy(Frame(after.stage), after)
    total = energy.kinetic + energy.potential + energy.damped

    def holds(within_s: float) -> bool:
        if clearing.outcome == "never stable":
            return not simulation.is_stable(0.0, fineness=2)
        below = simulation.is_stable(max(clearing.cct_s - within_s, 0.0), fineness=2)
        if clearing.outcome == "stable throughout":
            return below
        return below and not simulation.is_stable(clearing.cct_s + within_s, fineness=2)

    agreed_s = next((s for s in (2e-5, 1e-4, 5e-4, 1e-3) if holds(s)), math.inf)
    return [
        Check(
            "at rest before the fault",
            np.abs(accelerating_pu).max() * base_mva,
            1e-4 * base_mva,
            "MW",
        ),
        Check(
            "energy after clearing",
            np.ptp(total) / max(energy.kinetic.max(), 1e-6),
            1e-3,
            "relative",
        ),
        Check("same at half the time step", agreed_s, 1e-3, "s"),
    ]
