"""The compiled power flow: a block LU in a fixed ordering, and the iterations that use it.

Every node keeps a 2 x 2 block row of the Jacobian, with an identity row for whatever it holds
fixed. An outage, a dead island, a new slack or a unit at its reactive limit therefore changes
only a few rows. Such a low-rank change reaches only those rows of the factors that lie above them
in the elimination tree, and only these are redone. Unlike a Woodbury correction this stays
regular when the grid splits, and costs nothing in each later solve.
"""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from gridils.arrays import Complexes, Floats, Ints, Mask
from gridils.compiled import kernel
from gridils.powerflow.pattern import Pattern

#: What a node holds: its power, its voltage magnitude, its whole voltage; or it takes no part.
PQ, PV, SLACK, DEAD = range(4)
#: A slack at a reactive limit holds its angle and its reactive power. Only `factorise` knows it.
LIMITED_SLACK = -1
Kinds = NDArray[np.int8]

_MOST_BROYDEN_STEPS = 10
_MOST_ITERATIONS = 40
_MOST_NEWTON_ITERATIONS = 25
# A step that leaves more of the mismatch than this calls for a fresh Jacobian.
_SLOW = 0.5


class Setting(NamedTuple):
    """What a power flow is to meet, by node."""

    kind: Kinds
    scheduled_pu: Complexes
    held_vm_pu: Floats
    #: The reactive power that the regulating units can add to the schedule.
    min_q_pu: Floats
    max_q_pu: Floats


class Point(NamedTuple):
    """A grid, its voltages and the factors of its Jacobian, by row of the pattern."""

    admittance: Complexes
    kind: Kinds
    vm: Floats
    va: Floats
    voltage: Complexes
    #: The blocks of L, then of the inverted diagonal, then of U.
    factors: Floats


class Scratch(NamedTuple):
    """Reused memory. Nothing in it outlives one call of `solve`."""

    scheduled: Complexes
    power: Complexes
    stale: Mask
    row: Floats
    steps: Floats
    step_norms: Floats


def allocate(pattern: Pattern) -> tuple[Point, Scratch]:
    """Zeroed memory for one power flow."""
    size = len(pattern.node)
    point = Point(
        admittance=np.zeros(len(pattern.column), dtype=complex),
        kind=np.zeros(size, dtype=np.int8),
        vm=np.zeros(size),
        va=np.zeros(size),
        voltage=np.zeros(size, dtype=complex),
        factors=np.zeros((size + 2 * len(pattern.lower_row), 4)),
    )
    return point, Scratch(
        scheduled=np.zeros(size, dtype=complex),
        power=np.zeros(size, dtype=complex),
        stale=np.ones(size, dtype=bool),
        row=np.zeros((size, 4)),
        steps=np.zeros((_MOST_BROYDEN_STEPS, 2 * size)),
        step_norms=np.zeros(_MOST_BROYDEN_STEPS),
    )


@kernel
def factorise(pattern: Pattern, point: Point, scratch: Scratch, linear: bool) -> None:
    """Redo the stale rows of the factors, and those that depend on them, at the present voltage."""
    factors, row, stale, voltage = point.factors, scratch.row, scratch.stale, point.voltage
    lower_start, lower_column = pattern.lower_start, pattern.lower_column
    upper_start, upper_column = pattern.upper_start, pattern.upper_column
    start, column, admittance = pattern.start, pattern.column, point.admittance
    size, lower_count = len(stale), len(lower_column)
    lower, inverse = factors[:lower_count], factors[lower_count : lower_count + size]
    upper = factors[lower_count + size :]
    for i in range(size):
        if not stale[i]:
            continue
        stale[i] = False
        if upper_start[i] < upper_start[i + 1]:
            stale[upper_column[upper_start[i]]] = True

        # The unknowns are the angle and the relative change of the magnitude.
        kind, power = point.kind[i], 0j
        if kind < SLACK:
            for entry in range(start[i], start[i + 1]):
                j = column[entry]
                if linear:
                    row[j, 0] = admittance[entry].real
                    continue
                term = voltage[i] * (admittance[entry] * voltage[j]).conjugate()
                power += term
                row[j, 0], row[j, 1] = term.imag, term.real
                if kind <= PQ:
                    row[j, 2], row[j, 3] = -term.real, term.imag
            row[i, 0] -= power.imag
            row[i, 1] += power.real
        else:
            row[i, 0] = 1.0
        if kind == LIMITED_SLACK:
            for entry in range(start[i], start[i + 1]):
                row[column[entry], 0] = row[column[entry], 1] = 0.0
            row[i, 0] = 1.0
        if kind <= PQ:
            row[i, 2] += power.real
            row[i, 3] += power.imag
        else:
            row[i, 3] = 1.0

        for entry in range(lower_start[i], lower_start[i + 1]):
            k = lower_column[entry]
            a, b, c, d = row[k, 0], row[k, 1], row[k, 2], row[k, 3]
            row[k, 0] = row[k, 1] = row[k, 2] = row[k, 3] = 0.0
            e, f, g, h = inverse[k, 0], inverse[k, 1], inverse[k, 2], inverse[k, 3]
            lower[entry, 0], lower[entry, 1] = a * e + b * g, a * f + b * h
            lower[entry, 2], lower[entry, 3] = c * e + d * g, c * f + d * h
            for other in range(upper_start[k], upper_start[k + 1]):
                j = upper_column[other]
                e, f, g, h = upper[other, 0], upper[other, 1], upper[other, 2], upper[other, 3]
                row[j, 0] -= a * e + b * g
                row[j, 1] -= a * f + b * h
                row[j, 2] -= c * e + d * g
                row[j, 3] -= c * f + d * h

        scale = 1.0 / (row[i, 0] * row[i, 3] - row[i, 1] * row[i, 2])
        a, b, c, d = row[i, 3] * scale, -row[i, 1] * scale, -row[i, 2] * scale, row[i, 0] * scale
        inverse[i, 0], inverse[i, 1], inverse[i, 2], inverse[i, 3] = a, b, c, d
        row[i, 0] = row[i, 1] = row[i, 2] = row[i, 3] = 0.0
        for entry in range(upper_start[i], upper_start[i + 1]):
            j = upper_column[entry]
            e, f, g, h = row[j, 0], row[j, 1], row[j, 2], row[j, 3]
            row[j, 0] = row[j, 1] = row[j, 2] = row[j, 3] = 0.0
            upper[entry, 0], upper[entry, 1] = a * e + b * g, a * f + b * h
            upper[entry, 2], upper[entry, 3] = c * e + d * g, c * f + d * h


@kernel
def substitute(pattern: Pattern, factors: Floats, vector: Floats) -> None:
    """Solve in place. The loops run over entries, as rows are too short to predict their ends."""
    size, count = len(pattern.node), len(pattern.lower_row)
    x = vector.reshape(size, 2)
    rows, columns = pattern.lower_row, pattern.lower_column
    for entry in range(count):
        i, j = rows[entry], columns[entry]
        p, q = x[j, 0], x[j, 1]
        x[i, 0] -= factors[entry, 0] * p + factors[entry, 1] * q
        x[i, 1] -= factors[entry, 2] * p + factors[entry, 3] * q
    inverse, upper = factors[count : count + size], factors[count + size :]
    for i in range(size):
        p, q = x[i, 0], x[i, 1]
        x[i, 0] = inverse[i, 0] * p + inverse[i, 1] * q
        x[i, 1] = inverse[i, 2] * p + inverse[i, 3] * q
    rows, columns = pattern.upper_row, pattern.upper_column
    for back in range(count):
        at = np.uint32(count - 1 - back)
        i, j = rows[at], columns[at]
        p, q = x[j, 0], x[j, 1]
        x[i, 0] -= upper[at, 0] * p + upper[at, 1] * q
        x[i, 1] -= upper[at, 2] * p + upper[at, 3] * q


@kernel
def _mismatch(pattern: Pattern, point: Point, scratch: Scratch, out: Floats, linear: bool) -> float:
    """Put the power that each node lacks into `out`, and give the largest; infinite for NaN."""
    start, column, admittance = pattern.start, pattern.column, point.admittance
    voltage, va, kind = point.voltage, point.va, point.kind
    powers, scheduled = scratch.power, scratch.scheduled
    worst = total = 0.0
    for i in range(len(kind)):
        flow = 0j
        if linear:
            for entry in range(start[i], start[i + 1]):
                flow += admittance[entry].real * va[column[entry]]
        else:
            for entry in range(start[i], start[i + 1]):
                flow += admittance[entry] * voltage[column[entry]]
            flow = voltage[i] * flow.conjugate()
        powers[i] = flow
        lack = scheduled[i] - flow
        p = lack.real if kind[i] < SLACK else 0.0
        q = lack.imag if kind[i] == PQ else 0.0
        out[2 * i], out[2 * i + 1] = p, q
        worst = max(worst, max(abs(p), abs(q)))
        total += p + q
    return worst if math.isfinite(total) else math.inf


@kernel
def _advance(point: Point, step: Floats) -> bool:
    """Take the step. False if a magnitude would not stay positive."""
    vm, va, voltage = point.vm, point.va, point.voltage
    positive = True
    for i in range(len(vm)):
        angle, growth = step[2 * i], 1.0 + step[2 * i + 1]
        positive &= growth > 0
        va[i] += angle
        vm[i] *= growth
        if abs(angle) < 0.03:
            # The series is exact to rounding here, and several times faster.
            s = angle * angle
            cos = 1 - s * (1 / 2 - s * (1 / 24 - s * (1 / 720)))
            sin = angle * (1 - s * (1 / 6 - s * (1 / 120 - s * (1 / 5040))))
        else:
            cos, sin = math.cos(angle), math.sin(angle)
        voltage[i] *= complex(growth * cos, growth * sin)
    return positive


@kernel
def _dot(one: Floats, other: Floats) -> float:
    """Two running sums over an even length, in a fixed order."""
    even = odd = 0.0
    for i in range(len(one) // 2):
        even += one[2 * i] * other[2 * i]
        odd += one[2 * i + 1] * other[2 * i + 1]
    return even + odd


@kernel
def _broyden(steps: Floats, norms: Floats, taken: int) -> None:
    """Correct step `taken` by Broyden's rank-one updates, which the earlier steps define."""
    step = steps[taken]
    for k in range(taken - 1):
        weight, following = _dot(steps[k], step) / norms[k], steps[k + 1]
        for i in range(len(step)):
            step[i] += weight * following[i]
    if taken:
        scale = 1 / (1 - _dot(steps[taken - 1], step) / norms[taken - 1])
        for i in range(len(step)):
            step[i] *= scale
    norms[taken] = _dot(step, step)


@kernel
def _iterate(
    pattern: Pattern, point: Point, scratch: Scratch, tolerance: float, linear: bool, newton: bool
) -> bool:
    """Broyden's method with a fresh Jacobian whenever it slows, or else plain Newton."""
    taken, previous, setbacks = np.int64(0), math.inf, 0
    for _ in range(_MOST_NEWTON_ITERATIONS if newton else _MOST_ITERATIONS):
        step = scratch.steps[taken]
        worst = _mismatch(pattern, point, scratch, step, linear)
        if worst < tolerance:
            return True
        setbacks += worst >= previous
        if not worst < 1e8 or (setbacks > 2 and not newton):
            return False
        if newton or worst > _SLOW * previous or taken == _MOST_BROYDEN_STEPS - 1:
            first = scratch.steps[0]
            for i in range(len(step)):
                first[i] = step[i]
            scratch.stale.fill(True)
            step, taken = first, np.int64(0)
        if taken == 0:
            factorise(pattern, point, scratch, linear)
        substitute(pattern, point.factors, step)
        _broyden(scratch.steps, scratch.step_norms, int(taken))
        if not _advance(point, step):
            return False
        taken, previous = taken + 1, worst
    return False


@kernel
def _restart(pattern: Pattern, base: Point, setting: Setting, point: Point, work: Scratch) -> None:
    """Set `point` to the base case, with the kinds, set-points and schedule of `setting`."""
    for entry in range(len(base.admittance)):
        point.admittance[entry] = base.admittance[entry]
    source, target = base.factors.ravel(), point.factors.ravel()
    for entry in range(len(source)):
        target[entry] = source[entry]
    for i in range(len(pattern.node)):
        node = pattern.node[i]
        kind = point.kind[i] = setting.kind[node]
        work.stale[i] = kind != base.kind[i]
        work.scheduled[i] = setting.scheduled_pu[node]
        point.vm[i], point.va[i], point.voltage[i] = base.vm[i], base.va[i], base.voltage[i]
        if kind in (PV, SLACK) and setting.held_vm_pu[node] != base.vm[i]:
            point.vm[i] = setting.held_vm_pu[node]
            point.voltage[i] *= point.vm[i] / base.vm[i]


@kernel
def _limit(pattern: Pattern, setting: Setting, point: Point, scratch: Scratch) -> bool:
    """Hold every regulating node that is beyond a reactive limit at it. False if there is none."""
    found = False
    for i in range(len(pattern.node)):
        if point.kind[i] == PV:
            node, q = pattern.node[i], (scratch.power[i] - scratch.scheduled[i]).imag
            allowed = min(max(q, setting.min_q_pu[node]), setting.max_q_pu[node])
            if allowed != q:
                scratch.scheduled[i] += 1j * allowed
                point.kind[i] = PQ
                scratch.stale[i] = found = True
    return found


@kernel
def solve(
    pattern: Pattern,
    base: Point,
    setting: Setting,
    removed: Ints,
    entries: Ints,
    admittances: Complexes,
    tolerance: float,
    linear: bool,
    q_limits: bool,
    point: Point,
    scratch: Scratch,
    polar: Floats,
    voltage: Complexes,
) -> bool:
    """Solve with the two-ports `removed`, which add `admittances` to `entries` of the matrix.

    By node, `polar` receives the magnitude, the angle and the active power beyond the schedule.
    """
    converged = False
    for attempt in range(2):
        _restart(pattern, base, setting, point, scratch)
        for port in removed:
            for corner in range(4):
                entry = entries[port, corner]
                point.admittance[entry] -= admittances[port, corner]
                scratch.stale[pattern.column[entry]] = True
        while True:
            converged = _iterate(pattern, point, scratch, tolerance, linear, attempt > 0)
            if not (converged and q_limits and _limit(pattern, setting, point, scratch)):
                break
        if converged:
            break
    for i in range(len(pattern.node)):
        node, live = pattern.node[i], point.kind[i] != DEAD
        polar[0, node] = point.vm[i] if live else 0.0
        polar[1, node] = point.va[i] if live else 0.0
        polar[2, node] = (scratch.power[i] - scratch.scheduled[i]).real if live else 0.0
        voltage[node] = point.voltage[i] if live else 0j
    return converged
