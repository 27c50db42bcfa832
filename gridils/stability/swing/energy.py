"""The transient energy function in the centre-of-inertia frame, and the estimate built on it."""

import math
from dataclasses import dataclass

import numpy as np
from scipy.integrate import cumulative_simpson

from gridils.arrays import Floats, Ints
from gridils.stability.swing.kernels import Stage
from gridils.stability.swing.simulation import Leg, Simulation
from gridils.stability.swing.system import electrical_pu

_MOST_CORRECTIONS = 30
# Each correction takes off at least this, since a late loss of step has little energy to show.
_LEAST_CORRECTION_S = 0.002


class Frame:
    """The centre of inertia of each island. An infinite bus is the centre of its own."""

    def __init__(self, stage: Stage) -> None:
        self.stage, moves = stage, stage.inverse_inertia > 0
        self.inertia = moves / np.where(moves, stage.inverse_inertia, 1)
        together = stage.island[:, None] == stage.island
        weight = together * np.where(together @ ~moves, ~moves, self.inertia)
        self._centre = weight / weight.sum(axis=1, keepdims=True)

    def relative(self, values: Floats) -> Floats:
        """Angles, speeds or accelerations, less those of the centre."""
        return values - values @ self._centre.T

    def kinetic(self, speed: Floats) -> Floats:
        return self.relative(speed) ** 2 @ self.inertia / 2

    def force(self, power_pu: Floats) -> Floats:
        """What accelerates each machine against the centre: Wu's eq. 7.1."""
        return self.relative(power_pu * self.stage.inverse_inertia) * self.inertia

    def accelerating_pu(self, angle_rad: Floats) -> Floats:
        return self.force(self.stage.mechanical_pu - electrical_pu(self.stage, angle_rad))

    def equilibrium(self, start_rad: Floats) -> Floats | None:
        """The angles near `start_rad` at which no machine gains on its centre, by Newton."""
        stage, angle = self.stage, start_rad.copy()
        for _ in range(30):
            force = self.accelerating_pu(angle)
            if np.abs(force).max() < 1e-7:
                return angle
            emf = stage.emf_pu * np.exp(1j * angle)
            terms = (emf.conj()[:, None] * stage.admittance * emf).imag
            stiffness = np.diag(terms.sum(axis=1)) - terms
            jacobian = self.force(stiffness.T).T * (self.inertia > 0)
            angle += np.clip(np.linalg.lstsq(jacobian, force, rcond=1e-10)[0], -0.5, 0.5)
        return None

    def potential(self, start_rad: Floats, end_rad: Floats) -> float:
        """The work done against the forces along a straight path."""
        nodes, weights = np.polynomial.legendre.leggauss(8)
        path = start_rad + np.outer((nodes + 1) / 2, end_rad - start_rad)
        return float(-weights / 2 @ self.accelerating_pu(path) @ self.relative(end_rad - start_rad))


@dataclass(frozen=True)
class Energy:
    """Along one leg, in per unit times radians. The potential is that of the post-fault network."""

    kinetic: Floats
    #: Counted from the start of the leg. Losses make it depend on the path, so it follows the leg.
    potential: Floats
    #: What the damping has taken since the start of the leg.
    damped: Floats


def leg_energy(frame: Frame, leg: Leg) -> Energy:
    speed = frame.relative(leg.speed_rad_per_s)

    def work(force: Floats) -> Floats:
        power = (force * speed).sum(axis=1)
        return cumulative_simpson(power, dx=leg.step_s, initial=0) if leg.step_s else 0 * power

    return Energy(
        kinetic=frame.kinetic(leg.speed_rad_per_s),
        potential=-work(frame.accelerating_pu(leg.angle_rad)),
        damped=work(frame.force(frame.stage.damping * leg.speed_rad_per_s)),
    )


def estimate_clearing_s(simulation: Simulation, longest_s: float) -> float:
    """The hybrid estimate of Wu's section 7.2.2; NaN if the fault never crosses the boundary.

    Past the critical time, the least kinetic energy after clearing grows as the energy that the
    fault feeds in. So go back along the fault-on energy until that much is taken off. Eq. 7.7 and
    7.8 follow its tangent; the curve itself is exact for one machine, where they are a third out.
    """
    frame, leg = Frame(simulation.after.stage), simulation.fault_on(1.5 * longest_s, fineness=4)
    energy, time_s = leg_energy(frame, leg), leg.time_s
    peaks = _local_minima(-energy.potential)
    peaks = peaks[energy.potential[peaks] > 0]
    if not len(peaks):
        return math.nan
    fed = np.maximum.accumulate(energy.kinetic + energy.potential)

    def earlier_s(clearing_s: float, surplus: float) -> float:
        wanted = np.interp(clearing_s, time_s, fed) - surplus
        return min(float(np.interp(wanted, fed, time_s)), clearing_s)

    clearing_s, least = float(time_s[peaks[0]]), float(energy.kinetic[peaks[0]])
    for _ in range(_MOST_CORRECTIONS):
        trial_s = max(min(earlier_s(clearing_s, least), clearing_s - _LEAST_CORRECTION_S), 0.0)
        after = simulation.run(trial_s)[-1]
        kinetic = frame.kinetic(after.speed_rad_per_s)
        first_dip = _local_minima(kinetic)[:1]
        dip = float(kinetic[first_dip[0]] if len(first_dip) else kinetic.min())
        if not after.lost:
            return earlier_s(clearing_s, least - dip)
        clearing_s, least = trial_s, dip
    return math.nan


def _local_minima(values: Floats) -> Ints:
    """The local minima."""
    inner = values[1:-1]
    return 1 + np.flatnonzero((inner < values[:-2]) & (inner <= values[2:]))
