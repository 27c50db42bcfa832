"""The compiled power flow: a block LU in a fixed ordering, and the iterations that use it.

Every node keeps a 2 x 2 block row of the Jacobian, with an identity row for whatever it holds
fixed. An outage, a dead island, a new slack or a unit at its reactive limit therefore changes
only a few rows. Such a low-rank change reaches only those rows of the factors that lie above them
in the elimination tree, and only these are redone. Unlike a Woodbury correction this stays
regular when the grid splits, and costs nothing in each later solve.

Where plants hold a remote voltage, the column of that voltage stands for their reactive power.

These kernels share a file because numba's cache does not notice a change in another one.
"""

import math

import numpy as np

from gridils.arrays import Complexes, Floats, Indices, Ints, Mask
from gridils.compiled import inlined, kernel
from gridils.powerflow.pattern import Pattern
from gridils.powerflow.workspace import (
    DEAD,
    MOST_BROYDEN_STEPS,
    PQ,
    PV,
    SLACK,
    Kinds,
    Point,
    Scratch,
    Setting,
)

_MOST_ITERATIONS = 40
MOST_NEWTON_ITERATIONS, MOST_NEWTON_SETBACKS = 30, 4
# A step that leaves more of the mismatch than this calls for a fresh Jacobian.
_SLOW = 0.5
# The Jacobian lets a pinned voltage droop this much, so that no order of elimination meets a zero.
_DROOP = 1e-9
# The most that one step of Newton's method may change an angle, and a magnitude relatively.
_LONGEST_RAD, _LONGEST_GROWTH = 0.8, 0.25


@inlined
def _assemble(
    start: Indices,
    column: Indices,
    admittance: Complexes,
    voltage: Complexes,
    i: int,
    kind: int,
    slope: complex,
    row: Floats,
    linear: bool,
) -> None:
    """Spread block row `i` of the Jacobian over `row`, which must be zero.

    The unknowns are the angle and the relative change of the magnitude.
    """
    power = 0j
    if kind < SLACK:
        for entry in range(start[i], start[i + 1]):
            j = column[entry]
            if linear:
                row[j, 0] = admittance[entry].real
                continue
            term = voltage[i] * (admittance[entry] * voltage[j]).conjugate()
            power += term
            if kind >= PQ:
                row[j, 0], row[j, 1] = term.imag, term.real
            if kind <= PQ:
                row[j, 2], row[j, 3] = -term.real, term.imag
    if PQ <= kind <= PV:
        row[i, 0] -= power.imag
        row[i, 1] += power.real - slope.real
    else:
        row[i, 0] = 1.0
    if kind <= PQ:
        row[i, 2] += power.real
        row[i, 3] += power.imag - slope.imag
    else:
        row[i, 3] = 1.0


@kernel
def _swap_pinned(pattern: Pattern, point: Point, i: int, row: Floats) -> None:
    """Turn the columns of the pinned voltages into those of their groups' levels."""
    for entry in range(pattern.start[i], pattern.start[i + 1]):
        j = pattern.column[entry]
        if point.pinned[j]:
            row[j, 1] *= -_DROOP
            row[j, 3] *= -_DROOP
    if point.level_share[i]:
        row[point.held_row[i], 3] -= point.level_share[i]


@kernel
def jacobian(pattern: Pattern, point: Point, row: Floats, linear: bool) -> Floats:
    """One block for each entry of the pattern."""
    start, column = pattern.start, pattern.column
    blocks = np.empty((len(column), 4))
    for i in range(len(point.kind)):
        kind, slope = point.kind[i], point.slope[i]
        _assemble(start, column, point.admittance, point.voltage, i, kind, slope, row, linear)
        _swap_pinned(pattern, point, i, row)
        for entry in range(start[i], start[i + 1]):
            for corner in range(4):
                blocks[entry, corner], row[column[entry], corner] = row[column[entry], corner], 0.0
    return blocks


@kernel
def factorise(pattern: Pattern, point: Point, scratch: Scratch, linear: bool) -> None:
    """Redo the stale rows of the factors, and those that depend on them, at the present voltage."""
    factors, row, stale, voltage = point.factors, scratch.row, scratch.stale, point.voltage
    lower_start, lower_column = pattern.lower_start, pattern.lower_column
    upper_start, upper_column = pattern.upper_start, pattern.upper_column
    start, column, admittance = pattern.start, pattern.column, point.admittance
    size, lower_count, kind, slope = len(stale), len(lower_column), point.kind, point.slope
    lower, inverse = factors[:lower_count], factors[lower_count : lower_count + size]
    upper, pins = factors[lower_count + size :], False
    for pinned in point.pinned:
        pins |= pinned
    for i in range(size):
        if not stale[i]:
            continue
        stale[i] = False
        if upper_start[i] < upper_start[i + 1]:
            stale[upper_column[upper_start[i]]] = True
        _assemble(start, column, admittance, voltage, i, kind[i], slope[i], row, linear)
        if pins:
            _swap_pinned(pattern, point, i, row)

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
def inject(setting: Setting, point: Point, scheduled: Complexes, rows: Ints) -> None:
    """The injection at these rows, with the reactive power of plants that do not hold their own."""
    schedule, limit, sides, vm = setting.schedule_pu, setting.q_limit_pu, point.side, point.vm
    level_share, level, held_row, slope = (
        point.level_share,
        point.level,
        point.held_row,
        point.slope,
    )
    for i in rows:
        constant, linear, square = schedule[0, i], schedule[1, i], schedule[2, i]
        if sides[i]:
            end = (sides[i] + 1) // 2
            constant += 1j * limit[i, end, 0]
            linear += 1j * limit[i, end, 1]
            square += 1j * limit[i, end, 2]
        constant += 1j * level_share[i] * level[held_row[i]]
        scheduled[i] = constant + vm[i] * (linear + vm[i] * square)
        slope[i] = vm[i] * (linear + 2 * vm[i] * square)


@kernel
def mismatch(pattern: Pattern, point: Point, scratch: Scratch, out: Floats, linear: bool) -> float:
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
        residual = scheduled[i] - flow
        p = residual.real if PQ <= kind[i] <= PV else 0.0
        q = residual.imag if kind[i] <= PQ else 0.0
        out[2 * i], out[2 * i + 1] = p, q
        worst = max(worst, max(abs(p), abs(q)))
        total += p + q
    return worst if math.isfinite(total) else math.inf


@kernel
def damp(point: Point, step: Floats) -> None:
    """Shorten a step that would leave the region where the Jacobian says anything."""
    excess = 1.0
    for i in range(len(point.vm)):
        excess = max(excess, abs(step[2 * i]) / _LONGEST_RAD)
        if not point.pinned[i]:
            excess = max(excess, abs(step[2 * i + 1]) / _LONGEST_GROWTH)
    for i in range(len(step)):
        step[i] /= excess


@kernel
def advance(point: Point, step: Floats) -> bool:
    """Take the step. False if a magnitude would not stay positive."""
    vm, va, voltage, pinned, level = point.vm, point.va, point.voltage, point.pinned, point.level
    positive = True
    for i in range(len(vm)):
        angle, growth = step[2 * i], 1.0 + step[2 * i + 1]
        if pinned[i]:
            level[i] += step[2 * i + 1]
            growth = 1.0
        positive &= growth > 0
        va[i] += angle
        vm[i] *= growth
        s = angle * angle
        cos = 1 - s * (1 / 2 - s * (1 / 24 - s * (1 / 720)))
        sin = angle * (1 - s * (1 / 6 - s * (1 / 120 - s * (1 / 5040))))
        voltage[i] *= complex(growth * cos, growth * sin)
    # The series is exact to rounding for small angles. In one loop both would be computed always.
    for i in range(len(vm)):
        if abs(step[2 * i]) > 0.03:
            voltage[i] = complex(vm[i] * math.cos(va[i]), vm[i] * math.sin(va[i]))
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
def schedule(setting: Setting, point: Point, scratch: Scratch) -> None:
    """Bring `scratch.scheduled` up to date at every row."""
    scheduled, constant = scratch.scheduled, setting.schedule_pu[0]
    for i in range(len(scheduled)):
        scheduled[i] = constant[i]
    inject(setting, point, scheduled, setting.plants)
    inject(setting, point, scheduled, setting.varying)


@kernel
def iterate(
    pattern: Pattern,
    setting: Setting,
    point: Point,
    scratch: Scratch,
    tolerance: float,
    linear: bool,
    newton: bool,
    resume: bool,
) -> bool:
    """Broyden's method with a fresh Jacobian whenever it slows, or else damped Newton.

    `resume` goes on from the last call, for a finer tolerance.
    """
    taken, previous, setbacks = scratch.taken[0], math.inf, 0
    if not resume:
        taken = np.int64(0)
        schedule(setting, point, scratch)
    for _ in range(MOST_NEWTON_ITERATIONS if newton else _MOST_ITERATIONS):
        step = scratch.steps[taken]
        worst = mismatch(pattern, point, scratch, step, linear)
        if worst < tolerance:
            scratch.taken[0] = taken
            return True
        setbacks += worst >= previous
        if not worst < 1e8 or setbacks > (MOST_NEWTON_SETBACKS if newton else 2):
            return False
        if newton or worst > _SLOW * previous or taken == MOST_BROYDEN_STEPS - 1:
            first = scratch.steps[0]
            for i in range(len(step)):
                first[i] = step[i]
            scratch.stale.fill(True)
            step, taken = first, np.int64(0)
        if taken == 0:
            factorise(pattern, point, scratch, linear)
        substitute(pattern, point.factors, step)
        if newton and not linear:
            damp(point, step)
        _broyden(scratch.steps, scratch.step_norms, int(taken))
        if not advance(point, step):
            return False
        inject(setting, point, scratch.scheduled, setting.varying)
        taken, previous = taken + 1, worst
    return False


@kernel
def add_ports(
    pattern: Pattern, point: Point, stale: Mask, entries: Ints, admittances: Complexes
) -> None:
    """Add to the matrix at the four entries of each two-port."""
    for port in range(len(entries)):
        for corner in range(4):
            entry = entries[port, corner]
            point.admittance[entry] += admittances[port, corner]
            stale[pattern.column[entry]] = True


@kernel
def read(
    pattern: Pattern, setting: Setting, point: Point, scratch: Scratch
) -> tuple[Floats, Complexes, Kinds]:
    """By node: magnitude, angle, active power beyond the schedule and the plant's reactive power;
    the voltage; and the side.
    """
    size, schedule, vm, kind = len(pattern.node), setting.schedule_pu, point.vm, point.kind
    values, voltage = np.zeros((4, size)), np.zeros(size, dtype=np.complex128)
    side, power, scheduled = np.zeros(size, dtype=np.int8), scratch.power, scratch.scheduled
    for i in range(size):
        if kind[i] != DEAD:
            node = pattern.node[i]
            values[0, node], values[1, node], voltage[node] = vm[i], point.va[i], point.voltage[i]
            values[2, node] = (power[i] - scheduled[i]).real
    for i in setting.plants:
        given = power[i] if kind[i] > PQ else scheduled[i]
        fixed = schedule[0, i] + vm[i] * (schedule[1, i] + vm[i] * schedule[2, i])
        values[3, pattern.node[i]], side[pattern.node[i]] = (given - fixed).imag, point.side[i]
    return values, voltage, side
