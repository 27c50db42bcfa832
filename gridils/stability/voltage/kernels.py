"""The compiled parts of the continuation. The factors are those of the outage power flow.

Vectors hold two numbers for each row of the pattern: active then reactive power, or angle then the
logarithm of the magnitude. So do the *gaps*, which say how far a regulating node is from switching:
first at its upper reactive limit, then at its lower. A gap is reactive power while the node holds
its voltage, and voltage while it sits at that limit.
"""

import math
from typing import NamedTuple

from gridils.arrays import Complexes, Floats, Ints, Mask
from gridils.compiled import kernel
from gridils.powerflow.kernels import PQ, PV, Point
from gridils.powerflow.pattern import Pattern

#: What closes the system in place of a gap: a plane across the tangent, or a fixed loading.
ACROSS_TANGENT, FIXED_LOADING = -1, -2


class Course(NamedTuple):
    """The injections `scheduled + loading * direction`, and who regulates, by row in per unit."""

    scheduled: Complexes
    direction: Complexes
    held_vm: Floats
    min_q: Floats
    max_q: Floats
    switches: Mask
    #: 1 at the upper reactive limit, -1 at the lower, else 0.
    side: Ints


class Work(NamedTuple):
    power: Complexes
    #: The mismatch, and then the Newton step at fixed loading.
    lack: Floats
    #: The direction, and then the change of state for one unit of loading.
    response: Floats
    gaps: Floats


@kernel
def evaluate(pattern: Pattern, point: Point, course: Course, loading: float, work: Work) -> float:
    """Fill `work` at the present voltage, and give the largest mismatch; infinite for NaN."""
    start, column, admittance = pattern.start, pattern.column, point.admittance
    voltage, lack, response, gaps = point.voltage, work.lack, work.response, work.gaps
    worst = total = 0.0
    for i in range(len(voltage)):
        current = 0j
        for entry in range(start[i], start[i + 1]):
            current += admittance[entry] * voltage[column[entry]]
        power = work.power[i] = voltage[i] * current.conjugate()
        direction, kind, side = course.direction[i], point.kind[i], course.side[i]
        extra = power - course.scheduled[i] - loading * direction
        upper = lower = math.inf
        if side:
            extra -= 1j * (course.max_q[i] if side > 0 else course.min_q[i])
        if course.switches[i]:
            if side > 0:
                upper = math.log(course.held_vm[i] / point.vm[i])
            elif side < 0:
                lower = math.log(point.vm[i] / course.held_vm[i])
            else:
                upper, lower = course.max_q[i] - extra.imag, extra.imag - course.min_q[i]
        gaps[2 * i], gaps[2 * i + 1] = upper, lower
        has_p, has_q = PQ <= kind <= PV, kind <= PQ
        p, q = -extra.real if has_p else 0.0, -extra.imag if has_q else 0.0
        lack[2 * i], lack[2 * i + 1] = p, q
        response[2 * i] = direction.real if has_p else 0.0
        response[2 * i + 1] = direction.imag if has_q else 0.0
        worst = max(worst, max(abs(p), abs(q)))
        total += p + q
    return worst if math.isfinite(total) else math.inf


@kernel
def gap_rate(
    pattern: Pattern, point: Point, course: Course, gap: int, change: Floats, growth: float
) -> float:
    """How a gap changes with a `change` of state and a `growth` of the loading."""
    i, sign = gap // 2, 1.0 if gap % 2 else -1.0
    if course.side[i]:
        return sign * change[2 * i + 1]
    rate = 0j
    for entry in range(pattern.start[i], pattern.start[i + 1]):
        j = pattern.column[entry]
        term = point.voltage[i] * (point.admittance[entry] * point.voltage[j]).conjugate()
        rate += term * complex(change[2 * i + 1] + change[2 * j + 1], change[2 * i] - change[2 * j])
    return sign * (rate.imag - growth * course.direction[i].imag)


@kernel
def first_switch(
    pattern: Pattern, point: Point, course: Course, gaps: Floats, tangent: Floats
) -> tuple[int, float]:
    """The gap that the tangent closes first, and how far along it; infinite if none closes."""
    first, nearest = ACROSS_TANGENT, math.inf
    for gap in range(len(gaps)):
        if gaps[gap] < math.inf:
            rate = gap_rate(pattern, point, course, gap, tangent, tangent[-1])
            if rate < -1e-12 and max(gaps[gap], 0.0) < -rate * nearest:
                first, nearest = gap, max(gaps[gap], 0.0) / -rate
    return first, nearest


@kernel
def move(point: Point, change: Floats, length: float) -> None:
    for i in range(len(point.vm)):
        point.va[i] += length * change[2 * i]
        point.vm[i] *= math.exp(length * change[2 * i + 1])
        point.voltage[i] = point.vm[i] * complex(math.cos(point.va[i]), math.sin(point.va[i]))


@kernel
def bordered_step(
    pattern: Pattern, point: Point, course: Course, work: Work, border: int, normal: Floats
) -> float:
    """Take the Newton step that also meets `border`, and give the growth of the loading.

    `work` holds both solved vectors. The border is a gap to close, or a plane with this `normal`.
    """
    lack, response, growth = work.lack, work.response, 0.0
    if border >= 0:
        left = work.gaps[border] + gap_rate(pattern, point, course, border, lack, 0.0)
        growth = -left / gap_rate(pattern, point, course, border, response, 1.0)
    elif border == ACROSS_TANGENT:
        left, rate = 0.0, normal[-1]
        for at in range(len(lack)):
            left += normal[at] * lack[at]
            rate += normal[at] * response[at]
        growth = -left / rate
    for at in range(len(lack)):
        lack[at] += growth * response[at]
    move(point, lack, 1.0)
    return growth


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
