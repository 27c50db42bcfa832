"""The compiled parts of the continuation. The equations and factors are the power flow's.

A *change* holds the power flow's two unknowns for each row of the pattern, and ends in the loading.
The *gaps* say how far each plant is from switching: first at its upper reactive limit, then at its
lower. A gap is reactive power while its regulated voltage is held, and else that voltage.
"""

import math
from typing import NamedTuple

from gridils.arrays import Complexes, Floats, Ints
from gridils.compiled import inlined, kernel
from gridils.powerflow.pattern import Pattern
from gridils.powerflow.workspace import PQ, PV, Point, Setting


class Ramp(NamedTuple):
    """A setting's schedule and reactive limits at no loading, and what one unit of it adds."""

    schedule_pu: Complexes
    schedule_rate_pu: Complexes
    q_limit_pu: Floats
    q_limit_rate_pu: Floats


@inlined
def _limit(limits: Floats, i: int, end: int, vm: float) -> float:
    return limits[i, end, 0] + vm * (limits[i, end, 1] + vm * limits[i, end, 2])


@inlined
def _injection(schedule: Complexes, i: int, vm: float) -> complex:
    return schedule[0, i] + vm * (schedule[1, i] + vm * schedule[2, i])


@kernel
def set_loading(
    ramp: Ramp, loading: float, varying: Ints, plants: Ints, schedule: Complexes, limits: Floats
) -> None:
    """The last four are a setting's own."""
    start, rate = ramp.schedule_pu, ramp.schedule_rate_pu
    for i in range(schedule.shape[1]):
        schedule[0, i] = start[0, i] + loading * rate[0, i]
    for i in varying:
        for power in (1, 2):
            schedule[power, i] = start[power, i] + loading * rate[power, i]
    for i in plants:
        for end in range(2):
            for power in range(3):
                grown = loading * ramp.q_limit_rate_pu[i, end, power]
                limits[i, end, power] = ramp.q_limit_pu[i, end, power] + grown


@kernel
def measure(
    setting: Setting,
    point: Point,
    ramp: Ramp,
    power: Complexes,
    scheduled: Complexes,
    growth: Floats,
    gaps: Floats,
) -> None:
    """After the power flow's `mismatch`: what the loading adds to each equation, and the gaps."""
    vm, side, limits, rates = point.vm, point.side, setting.q_limit_pu, ramp.schedule_rate_pu
    for i in range(len(vm)):
        rate, kind = _injection(rates, i, vm[i]), point.kind[i]
        if side[i]:
            rate += 1j * _limit(ramp.q_limit_rate_pu, i, (side[i] + 1) // 2, vm[i])
        growth[2 * i] = rate.real if PQ <= kind <= PV else 0.0
        growth[2 * i + 1] = rate.imag if kind <= PQ else 0.0
    for i in setting.plants:
        held, weight = setting.regulated[i], setting.weight[i]
        if side[i] and not point.pinned[held]:
            upper = lower = side[i] * math.log(setting.target_pu[i] / vm[held])
        else:
            q = (power[i] - scheduled[i]).imag
            if weight:
                q = weight * point.level[held]
            upper, lower = _limit(limits, i, 1, vm[i]) - q, q - _limit(limits, i, 0, vm[i])
            if side[i]:
                upper, lower = -upper, -lower
        gaps[2 * i] = upper if side[i] >= 0 else math.inf
        gaps[2 * i + 1] = lower if side[i] <= 0 else math.inf


@kernel
def gap_rates(
    pattern: Pattern,
    setting: Setting,
    point: Point,
    ramp: Ramp,
    plants: Ints,
    change: Floats,
    drawn: Complexes,
    rates: Floats,
) -> None:
    """How the gaps of these plants follow a change, in which moving devices draw `drawn` more."""
    vm, side, pinned, limits = point.vm, point.side, point.pinned, setting.q_limit_pu
    for i in plants:
        held, weight = setting.regulated[i], setting.weight[i]
        if side[i] and not pinned[held]:
            rates[2 * i] = rates[2 * i + 1] = -side[i] * change[2 * held + 1]
            continue
        rise = 0.0 if pinned[i] else change[2 * i + 1]
        q = weight * change[2 * held + 1]
        if not weight:
            power = drawn[i] - change[-1] * _injection(ramp.schedule_rate_pu, i, vm[i])
            for entry in range(pattern.start[i], pattern.start[i + 1]):
                j = pattern.column[entry]
                term = point.voltage[i] * (point.admittance[entry] * point.voltage[j]).conjugate()
                other = 0.0 if pinned[j] else change[2 * j + 1]
                power += term * complex(other, change[2 * i] - change[2 * j])
            q = power.imag
        for end in range(2):
            limit = rise * vm[i] * (limits[i, end, 1] + 2 * vm[i] * limits[i, end, 2])
            if not math.isfinite(limit):
                limit = 0.0
            limit += change[-1] * _limit(ramp.q_limit_rate_pu, i, end, vm[i])
            room = limit - q if end else q - limit
            rates[2 * i + 1 - end] = -room if side[i] else room


@kernel
def first_to_close(gaps: Floats, rates: Floats) -> tuple[int, float]:
    """The gap that closes first at these rates, and after how long; infinite if none closes."""
    first, nearest = -1, math.inf
    for gap in range(len(gaps)):
        if rates[gap] < -1e-12 and max(gaps[gap], 0.0) < -rates[gap] * nearest:
            first, nearest = gap, max(gaps[gap], 0.0) / -rates[gap]
    return first, nearest


@kernel
def move(point: Point, change: Floats, length: float) -> None:
    """Unlike in the power flow, magnitudes move by their logarithm, so that moves add up."""
    for i in range(len(point.vm)):
        point.va[i] += length * change[2 * i]
        if point.pinned[i]:
            point.level[i] += length * change[2 * i + 1]
        else:
            point.vm[i] *= math.exp(length * change[2 * i + 1])
        point.voltage[i] = point.vm[i] * complex(math.cos(point.va[i]), math.sin(point.va[i]))


@kernel
def substitute_transposed(pattern: Pattern, factors: Floats, vector: Floats) -> None:
    """Solve with the transposed Jacobian, in place."""
    size, count = len(pattern.node), len(pattern.lower_row)
    x = vector.reshape(size, 2)
    for entry in range(count):
        _take(
            x, pattern.upper_column[entry], pattern.upper_row[entry], factors[count + size + entry]
        )
    for i in range(size):
        block, p, q = factors[count + i], x[i, 0], x[i, 1]
        x[i, 0], x[i, 1] = block[0] * p + block[2] * q, block[1] * p + block[3] * q
    for entry in range(count - 1, -1, -1):
        _take(x, pattern.lower_column[entry], pattern.lower_row[entry], factors[entry])


@kernel
def _take(x: Floats, target: int, source: int, block: Floats) -> None:
    x[target, 0] -= block[0] * x[source, 0] + block[2] * x[source, 1]
    x[target, 1] -= block[1] * x[source, 0] + block[3] * x[source, 1]
