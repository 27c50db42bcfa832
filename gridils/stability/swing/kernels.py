"""The compiled swing equations, forwards and backwards, by the classical Runge-Kutta method."""

import math
from typing import NamedTuple

import numpy as np

from gridils.arrays import Complexes, Floats, Ints
from gridils.compiled import kernel

#: Machines of one island that are further apart than this have lost step.
LOST_RAD = 2 * math.pi


class Stage(NamedTuple):
    """The machines and their reduced network, during the fault or after it."""

    admittance: Complexes
    emf_pu: Floats
    mechanical_pu: Floats
    #: Zero for an infinite bus and for a machine that has tripped.
    inverse_inertia: Floats
    damping: Floats
    #: The island of each machine. One that has tripped is alone in its own.
    island: Ints
    #: The part of each angle that is only the phase shift of transformers.
    shift_rad: Floats


@kernel
def widest_pair(stage: Stage, angle: Floats, ends: Ints) -> tuple[int, int, float]:
    """The leading and the lagging machine of the widest island, and the angle between them."""
    ends[:] = -1
    lead, lag, widest = 0, 0, 0.0
    for i in range(len(angle)):
        island, own = stage.island[i], angle[i] - stage.shift_rad[i]
        first, last = ends[island, 0], ends[island, 1]
        if first < 0 or own > angle[first] - stage.shift_rad[first]:
            first = ends[island, 0] = i
        if last < 0 or own < angle[last] - stage.shift_rad[last]:
            last = ends[island, 1] = i
        spread = angle[first] - stage.shift_rad[first] - angle[last] + stage.shift_rad[last]
        if not spread <= widest:
            lead, lag, widest = first, last, spread
    return lead, lag, widest


@kernel
def integrate(stage: Stage, step_s: float, angle: Floats, speed: Floats) -> int:
    """Fill the rows from the first. Gives the row at which step is lost, or else -1."""
    count, mechanical_pu, damping = angle.shape[1], stage.mechanical_pu, stage.damping
    inverse_inertia, shift_rad, ends = (
        stage.inverse_inertia,
        stage.shift_rad,
        np.empty((count, 2), np.int64),
    )
    # By column and with the inner voltages in it, so that the sums run on vector instructions.
    scaled = (stage.admittance * np.outer(stage.emf_pu, stage.emf_pu)).T
    g, b = np.ascontiguousarray(scaled.real), np.ascontiguousarray(scaled.imag)
    at, rate, cos, sin = np.empty(count), np.empty(count), np.empty(count), np.empty(count)
    real, imaginary = np.empty(count), np.empty(count)
    for row in range(1, len(angle)):
        for i in range(count):
            at[i] = angle[row, i] = angle[row - 1, i]
            rate[i] = speed[row, i] = speed[row - 1, i]
        for part in range(4):
            for i in range(count):
                cos[i], sin[i], real[i], imaginary[i] = math.cos(at[i]), math.sin(at[i]), 0.0, 0.0
            for j in range(count):
                c, s = cos[j], sin[j]
                for i in range(count):
                    real[i] += g[j, i] * c - b[j, i] * s
                    imaginary[i] += g[j, i] * s + b[j, i] * c
            weight = step_s / (3 if 0 < part < 3 else 6)
            reach = step_s if part == 2 else step_s / 2
            for i in range(count):
                electrical_pu = cos[i] * real[i] + sin[i] * imaginary[i]
                gain = (mechanical_pu[i] - electrical_pu - damping[i] * rate[i]) * inverse_inertia[
                    i
                ]
                angle[row, i] += weight * rate[i]
                speed[row, i] += weight * gain
                at[i] = angle[row - 1, i] + reach * rate[i]
                rate[i] = speed[row - 1, i] + reach * gain
        low, high, total = math.inf, -math.inf, 0.0
        for i in range(count):
            own = angle[row, i] - shift_rad[i]
            low, high, total = min(low, own), max(high, own), total + own
        if math.isnan(total) or (
            high - low > LOST_RAD and widest_pair(stage, angle[row], ends)[2] > LOST_RAD
        ):
            return row
    return -1


@kernel
def _synchronising_torque(stage: Stage, angle: Floats, by_speed: Floats, out: Floats) -> None:
    """The gradient, by the angles, of the electrical powers weighted by `by_speed` over inertia."""
    count = len(angle)
    emf, weight = stage.emf_pu * np.exp(1j * angle), by_speed * stage.inverse_inertia
    out[:] = 0.0
    for i in range(count):
        for j in range(count):
            term = weight[i] * (emf[i].conjugate() * stage.admittance[i, j] * emf[j]).imag
            out[i] += term
            out[j] -= term


@kernel
def integrate_back(
    stage: Stage, step_s: float, angle: Floats, speed: Floats, by_angle: Floats, by_speed: Floats
) -> None:
    """The adjoint equations. Fills `by_speed` from its last row, and updates `by_angle`."""
    torque = np.empty(angle.shape[1])
    for row in range(len(angle) - 1, 0, -1):
        middle = (angle[row] + angle[row - 1]) / 2 + step_s / 8 * (speed[row - 1] - speed[row])
        start, at, rate = by_angle.copy(), by_angle.copy(), by_speed[row].copy()
        by_speed[row - 1] = rate
        for part in range(4):
            _synchronising_torque(
                stage, middle if 0 < part < 3 else angle[row - part // 3], rate, torque
            )
            weight = step_s / (3 if 0 < part < 3 else 6)
            reach = step_s if part == 2 else step_s / 2
            for i in range(len(torque)):
                gain = at[i] - stage.damping[i] * stage.inverse_inertia[i] * rate[i]
                by_angle[i] -= weight * torque[i]
                by_speed[row - 1, i] += weight * gain
                at[i] = start[i] - reach * torque[i]
                rate[i] = by_speed[row, i] + reach * gain
