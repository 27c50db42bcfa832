"""One fault, simulated for any clearing time."""

import math
from dataclasses import dataclass

import numpy as np

from gridils.arrays import Floats
from gridils.grid.outage import Outage
from gridils.stability.swing import kernels
from gridils.stability.swing.faults import Fault
from gridils.stability.swing.kernels import Stage
from gridils.stability.swing.system import NoSwingError, SwingSystem

# The fastest possible mode turns this far in one step.
_RAD_PER_STEP = 0.25
_LONGEST_STEP_S, _SHORTEST_STEP_S = 0.02, 1e-5
_FEWEST_STEPS = 8


@dataclass(frozen=True)
class Leg:
    """A trajectory within one stage, at even steps. It ends early if step is `lost`."""

    stage: Stage
    start_s: float
    step_s: float
    #: Times by machines.
    angle_rad: Floats
    speed_rad_per_s: Floats
    lost: bool

    @property
    def time_s(self) -> Floats:
        return self.start_s + self.step_s * np.arange(len(self.angle_rad))

    def widest_pair(self) -> tuple[int, int, float]:
        """At the end: the leading machine, the lagging one and the angle between them."""
        ends = np.empty((self.angle_rad.shape[1], 2), dtype=np.int64)
        return kernels.widest_pair(self.stage, self.angle_rad[-1], ends)


class Simulation:
    """The fault begins at time zero, and the machines are watched until `horizon_s`."""

    def __init__(self, system: SwingSystem, fault: Fault, horizon_s: float) -> None:
        self.system, self.fault, self.horizon_s = system, fault, horizon_s
        self.during = system.network(Outage(), int(system.grid.buses.node[fault.bus]))
        self.after = system.network(fault.outage)
        fastest = max(_fastest_rad_per_s(self.during.stage), _fastest_rad_per_s(self.after.stage))
        if not fastest * _SHORTEST_STEP_S < _RAD_PER_STEP:
            raise NoSwingError("a machine has so little inertia that its swing cannot be followed")
        self.step_s = _RAD_PER_STEP / max(fastest, _RAD_PER_STEP / _LONGEST_STEP_S)

    def fault_on(self, duration_s: float, fineness: int = 1) -> Leg:
        start = self.system.angle_rad, np.zeros(len(self.system.angle_rad))
        return self._leg(self.during.stage, 0.0, duration_s, *start, fineness)

    def run(self, clearing_s: float, fineness: int = 1) -> list[Leg]:
        """The legs during and after the fault; only the first if step is lost within it."""
        first = self.fault_on(clearing_s, fineness)
        if first.lost:
            return [first]
        end = first.angle_rad[-1], first.speed_rad_per_s[-1]
        return [first, self._leg(self.after.stage, clearing_s, self.horizon_s, *end, fineness)]

    def is_stable(self, clearing_s: float, fineness: int = 1) -> bool:
        return not self.run(clearing_s, fineness)[-1].lost

    def loss_time_s(self, clearing_s: float) -> float:
        """When step is lost, between two time steps; infinite if it is not."""
        leg = self.run(clearing_s)[-1]
        if not leg.lost:
            return math.inf
        lead, lag, spread_rad = leg.widest_pair()
        speed = leg.speed_rad_per_s[-1]
        return float(leg.time_s[-1] - (spread_rad - kernels.LOST_RAD) / (speed[lead] - speed[lag]))

    def _leg(
        self,
        stage: Stage,
        start_s: float,
        end_s: float,
        angle: Floats,
        speed: Floats,
        fineness: int,
    ) -> Leg:
        steps = max(math.ceil((end_s - start_s) / self.step_s), _FEWEST_STEPS) * fineness
        step_s = (end_s - start_s) / steps
        angles, speeds = np.empty((2, steps + 1, len(angle)))
        angles[0], speeds[0] = angle, speed
        lost_at = kernels.integrate(stage, step_s, angles, speeds)
        rows = slice(lost_at + 1 if lost_at >= 0 else None)
        return Leg(stage, start_s, step_s, angles[rows], speeds[rows], lost_at >= 0)


def _fastest_rad_per_s(stage: Stage) -> float:
    """Gershgorin's bound on the frequency of any mode, at any angles, and the fastest decay."""
    peak_power_pu = np.abs(stage.admittance) * np.outer(stage.emf_pu, stage.emf_pu)
    stiffness = 2 * (peak_power_pu.sum(axis=1) - peak_power_pu.diagonal()) * stage.inverse_inertia
    return float(np.max([np.sqrt(stiffness), stage.damping * stage.inverse_inertia]))
