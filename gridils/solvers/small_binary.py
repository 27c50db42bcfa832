"""Branch and bound for programs with a few dense rows, on a whole tableau of the dual simplex.

HiGHS takes tens of milliseconds to set such a search up, in which this one visits thousands of
nodes. It makes no cuts, and so does not suit large programs.
"""

from typing import NamedTuple

import numpy as np

from gridils.arrays import Floats, Ints, Mask
from gridils.compiled import inlined, kernel
from gridils.solvers.program import Program

_MOST_ENTRIES, _MOST_DEPTH = 300_000, 100
_BEYOND, _LEAST_PIVOT, _WHOLE = 1e-7, 1e-8, 1e-6
_MOST_PIVOTS = 500
# A pivot that adds a term this large leaves rounding errors of about `_BEYOND` in the tableau.
_LARGEST_TERM = 1e9
# Going through a row at all takes as long as this many of its entries.
_ROW_WORK = 16
# The first ceiling is at least this share above the relaxation.
_FIRST_ROOM = 1e-3
_SOLVED, _CUT_OFF, _STALLED, _UNSTABLE = range(4)
# What a node knows of the unknown of each row of its tableau, and then of each column.
_VALUE, _LOWER, _UPPER, _UNKNOWN = range(4)


class Found(NamedTuple):
    #: None if nothing below the ceiling was found.
    x: Floats | None
    #: No solution costs less. It is at most the ceiling, and -inf if a small pivot stopped it.
    bound: float


def search_small(
    program: Program, whole: Ints, ceiling: float, gap: float, most_work: float
) -> Found | None:
    """The least cost, to within `gap`, with the `whole` variables 0 or 1.

    None if the program is too large, or has no bound to start from.
    `most_work` counts the entries of the tableau that are copied or updated.
    """
    free = program.lower < program.upper
    fixed = np.where(free, 0.0, program.lower)
    row, column, height = program.entry_row, program.entry_column, len(program.row_lower)
    given = np.bincount(row, program.entry_value * fixed[column], height)
    row_lower, row_upper = program.row_lower - given, program.row_upper - given
    kept = free[column] & (program.entry_value != 0)
    is_open = np.bincount(row[kept], minlength=height) > 0
    if (np.maximum(row_lower, -row_upper)[~is_open] > _BEYOND).any():
        return Found(None, ceiling)
    cost, constant = program.cost[free], float(program.cost @ fixed)
    start = np.where(cost < 0, program.upper[free], program.lower[free])
    if is_open.sum() * len(cost) > _MOST_ENTRIES or not np.isfinite(start).all():
        return None

    tableau = np.zeros((is_open.sum() + 1, len(cost)))
    at = is_open.cumsum()[row[kept]] - 1, free.cumsum()[column[kept]] - 1
    np.add.at(tableau, at, program.entry_value[kept])
    tableau[-1] = cost
    lower = np.concatenate([row_lower[is_open], [-np.inf], program.lower[free]])
    upper = np.concatenate([row_upper[is_open], [np.inf], program.upper[free]])
    is_whole = np.zeros(len(lower), dtype=bool)
    is_whole[len(tableau) :] = np.bincount(whole, minlength=len(free))[free]
    root = np.column_stack([np.r_[tableau @ start, start], lower, upper, np.arange(len(lower))])
    best, bound = branch_and_bound(tableau, root, is_whole, ceiling - constant, gap, most_work)
    if not len(best):
        return Found(None, bound + constant)
    fixed[free] = best[len(tableau) :]
    return Found(fixed, bound + constant)


@kernel
def branch_and_bound(
    tableau: Floats, node: Floats, is_whole: Mask, ceiling: float, gap: float, most_work: float
) -> tuple[Floats, float]:
    """A tableau gives the basic unknowns, and last the cost, in terms of the others.

    A search under a high ceiling gets lost among dear solutions, so the ceiling rises by stages.
    A node that needs too small a pivot is left. If nothing is found then, there is no bound.
    """
    height, width = tableau.shape
    best: Floats = np.zeros(0)
    if _dual_simplex(tableau, node, width, ceiling)[0] == _UNSTABLE:
        return best, -np.inf
    relaxed, was_unstable = node[height - 1, _VALUE], False
    bound, room = relaxed, max(2 * gap, _FIRST_ROOM * abs(relaxed), _BEYOND)
    while bound < ceiling and most_work > 0 and not len(best):
        below = min(ceiling, relaxed + room)
        # A stage that is cut short leaves work for one in which solutions are easier to find.
        allowed = most_work if below == ceiling else most_work / 2
        best, least, work, unstable = _depth_first(tableau, node, is_whole, below, gap, allowed)
        was_unstable |= unstable
        bound, most_work = max(bound, least), most_work - work
        room = 4 * room if least < below else 2 * max(room, least - relaxed)
        if below == ceiling:
            break
    return best, -np.inf if was_unstable and not len(best) else min(bound, ceiling)


@kernel
def _depth_first(
    first: Floats, root: Floats, is_whole: Mask, ceiling: float, gap: float, most_work: float
) -> tuple[Floats, float, float, bool]:
    """The best below `ceiling`, the least cost left, the work, and if a node was unstable."""
    height, width = first.shape
    depth = min(width, _MOST_DEPTH) + 1
    tableaus, nodes = np.empty((depth, height, width)), np.empty((depth, height + width, 4))
    widths, dropped = np.full(depth, width), np.zeros(height + width)
    _copy(first, tableaus[0], height, width)
    _copy(root, nodes[0], height + width, 4)
    best, bound, top, work, unstable = np.zeros(0), np.inf, 0, 0.0, False
    while top >= 0:
        tableau, node, width = tableaus[top], nodes[top], widths[top]
        status = _CUT_OFF
        if work <= most_work:
            status, pivots = _dual_simplex(tableau, node, width, ceiling)
            work += (pivots + 1) * height * (width + _ROW_WORK)
        unstable |= status == _UNSTABLE
        cost = node[height - 1, _VALUE]
        if status != _SOLVED or top == _MOST_DEPTH:
            bound, top = min(bound, cost), top - 1
            continue
        width, rise = _drop_columns(tableau, node, width, is_whole, ceiling - cost, dropped)
        bound = min(bound, cost + rise)
        row, side = _branching(tableau, node, width, is_whole, gap)
        if row < 0:
            best, ceiling = dropped.copy(), cost - gap
            for k in range(height + width):
                best[int(node[k, _UNKNOWN])] = node[k, _VALUE]
            bound, top = min(bound, cost), top - 1
            continue
        widths[top] = widths[top + 1] = width
        top += 1
        _copy(tableau, tableaus[top], height, width)
        _copy(node, nodes[top], height + width, 4)
        node[row, _LOWER] = node[row, _UPPER] = 1 - side
        nodes[top, row, _LOWER] = nodes[top, row, _UPPER] = side
    return best, bound, work, unstable


@inlined
def _copy(source: Floats, target: Floats, height: int, width: int) -> None:
    for row in range(height):
        for column in range(width):
            target[row, column] = source[row, column]


@kernel
def _drop_columns(
    tableau: Floats, node: Floats, width: int, is_whole: Mask, room: float, dropped: Floats
) -> tuple[int, float]:
    """Drops those that are fixed, or cost `room` to flip, so that deep nodes are small.

    Gives the new width, and the least such cost.
    """
    height, least = len(tableau), np.inf
    for column in range(width - 1, -1, -1):
        at, rise = height + column, abs(tableau[height - 1, column])
        if node[at, _LOWER] < node[at, _UPPER]:
            if rise < room or not is_whole[int(node[at, _UNKNOWN])]:
                continue
            least = min(least, rise)
        dropped[int(node[at, _UNKNOWN])] = node[at, _VALUE]
        width -= 1
        for row in range(height):
            tableau[row, column] = tableau[row, width]
        for k in range(4):
            node[at, k] = node[height + width, k]
    return width, least


@kernel
def _dual_simplex(tableau: Floats, node: Floats, width: int, ceiling: float) -> tuple[int, int]:
    """How it ended, and its pivots. The cost only rises, so it is a bound wherever it stops."""
    height = len(tableau)
    for count in range(_MOST_PIVOTS):
        if node[height - 1, _VALUE] >= ceiling:
            return _CUT_OFF, count
        row, change = -1, 0.0
        for each in range(height - 1):
            value = node[each, _VALUE]
            need = min(max(value, node[each, _LOWER]), node[each, _UPPER]) - value
            if abs(need) > max(abs(change), _BEYOND):
                row, change = each, need
        if row < 0:
            return _SOLVED, count
        column, price = _entering(tableau, node, width, row, change)
        cost = node[height - 1, _VALUE] + price * abs(change)
        if cost >= ceiling:
            node[height - 1, _VALUE] = cost
            return _CUT_OFF, count
        if _largest_term(tableau, width, row, column) > _LARGEST_TERM:
            return _UNSTABLE, count
        step, at = change / tableau[row, column], height + column
        for each in range(height):
            node[each, _VALUE] += step * tableau[each, column]
        node[row, _VALUE] = node[row, _LOWER] if change > 0 else node[row, _UPPER]
        node[at, _VALUE] += step
        for k in range(4):
            node[row, k], node[at, k] = node[at, k], node[row, k]
        _pivot(tableau, width, row, column)
    return _STALLED, _MOST_PIVOTS


@kernel
def _entering(
    tableau: Floats, node: Floats, width: int, row: int, change: float
) -> tuple[int, float]:
    """The column that moves `row` that way at least cost, and that cost for each unit, or inf."""
    height, best, least, largest = len(tableau), -1, np.inf, 0.0
    for column in range(width):
        slope, at = tableau[row, column], height + column
        end = node[at, _UPPER] if slope * change > 0 else node[at, _LOWER]
        if end != node[at, _VALUE] and abs(slope) > _LEAST_PIVOT:
            ratio = abs(tableau[height - 1, column] / slope)
            # Among equal costs, the largest pivot is the safest.
            if ratio < least - 1e-12 or (ratio < least + 1e-12 and abs(slope) > largest):
                best, least, largest = column, ratio, abs(slope)
    return best, least


@inlined
def _largest_term(tableau: Floats, width: int, row: int, column: int) -> float:
    """Of those that this pivot would add to the tableau."""
    in_row, in_column = 1.0, 1.0
    for k in range(width):
        in_row = max(in_row, abs(tableau[row, k]))
    for each in range(len(tableau)):
        in_column = max(in_column, abs(tableau[each, column]))
    return float(in_row * in_column / abs(tableau[row, column]))


@kernel
def _pivot(tableau: Floats, width: int, row: int, column: int) -> None:
    own, inverse = tableau[row], 1 / tableau[row, column]
    for k in range(width):
        own[k] *= -inverse
    own[column] = inverse
    for each in range(len(tableau)):
        other, weight = tableau[each], tableau[each, column]
        if each != row and weight != 0:
            other[column] = 0.0
            for k in range(width):
                other[k] += weight * own[k]


@kernel
def _branching(
    tableau: Floats, node: Floats, width: int, is_whole: Mask, gap: float
) -> tuple[int, float]:
    """The row whose two roundings cost most in their first pivots, or -1; and the cheaper.

    Within `gap` that is upwards, which covers the cuts in fewer levels.
    """
    chosen, side, most = -1, 0.0, -1.0
    for row in range(len(tableau) - 1):
        share = node[row, _VALUE]
        if is_whole[int(node[row, _UNKNOWN])] and _WHOLE < share < 1 - _WHOLE:
            down = share * _entering(tableau, node, width, row, -1.0)[1]
            up = (1 - share) * _entering(tableau, node, width, row, 1.0)[1]
            score = (down + 1e-6) * (up + 1e-6)
            if score > most:
                chosen, side, most = row, 1.0 if up <= down + gap else 0.0, score
    return chosen, side
