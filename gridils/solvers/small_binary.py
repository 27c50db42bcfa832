"""Branch and bound for programs with a few dense rows, on a whole tableau of the dual simplex.

HiGHS takes tens of milliseconds to set such a search up, in which this one visits thousands of
nodes. It makes no cuts, and so does not suit large programs.
"""

from typing import NamedTuple

import numpy as np

from gridils.arrays import Floats, Ints, Mask
from gridils.compiled import kernel
from gridils.solvers.program import Program

_MOST_ENTRIES = 30_000
_BEYOND, _LEAST_PIVOT, _WHOLE = 1e-7, 1e-8, 1e-6
_MOST_PIVOTS = 500
_SOLVED, _CUT_OFF, _STALLED = range(3)


class Found(NamedTuple):
    #: None if nothing below the ceiling was found.
    x: Floats | None
    #: No solution costs less. It is at most the ceiling.
    bound: float


def search_small(
    program: Program, whole: Ints, ceiling: float, gap: float, most_work: float
) -> Found | None:
    """The least cost, to within `gap`, with the `whole` variables 0 or 1. None if it is too large.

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
    lower = np.concatenate([program.lower[free], row_lower[is_open], [-np.inf]])
    upper = np.concatenate([program.upper[free], row_upper[is_open], [np.inf]])
    is_whole = np.zeros(len(lower), dtype=bool)
    is_whole[: len(cost)] = np.bincount(whole, minlength=len(free))[free]
    node = np.array([np.concatenate([start, tableau @ start]), lower, upper])
    best, bound = branch_and_bound(tableau, node, is_whole, ceiling - constant, gap, most_work)
    if not len(best):
        return Found(None, bound + constant)
    fixed[free] = best[: len(cost)]
    return Found(fixed, bound + constant)


@kernel
def branch_and_bound(
    tableau: Floats, root: Floats, is_whole: Mask, ceiling: float, gap: float, most_work: float
) -> tuple[Floats, float]:
    """Depth first. A node has the values and bounds of the variables, the rows and the cost.

    The tableau gives the basic ones, and in its last row the cost, in terms of the others.
    """
    height, width = tableau.shape
    # Each level fixes a variable and costs a tableau of work.
    depth = int(min(is_whole.sum(), most_work / max(height * width, 1) + 2)) + 1
    tableaus, nodes = np.empty((depth, height, width)), np.empty((depth, 3, height + width))
    # Of each node: the unknown of each column of its tableau, and then of each row.
    orders = np.empty((depth, height + width), np.int64)
    _copy(tableau.ravel(), tableaus[0].ravel())
    _copy(root.ravel(), nodes[0].ravel())
    for k in range(height + width):
        orders[0, k] = k
    best, bound, top, work = np.zeros(0), ceiling, 0, 0.0
    while top >= 0:
        node, cost = nodes[top], nodes[top, 0, -1]
        if work > most_work or cost >= ceiling:
            bound, top = min(bound, cost), top - 1
            continue
        status, pivots = _dual_simplex(tableaus[top], node, orders[top], ceiling)
        work += (pivots + 1) * height * width
        cost = node[0, -1]
        if status != _SOLVED:
            bound, top = min(bound, cost), top - 1
            continue
        chosen, side = _branching(tableaus[top], node, orders[top], is_whole)
        if chosen < 0:
            best, ceiling = node[0].copy(), cost - gap
            bound, top = min(bound, cost), top - 1
            continue
        _copy(tableaus[top].ravel(), tableaus[top + 1].ravel())
        _copy(node.ravel(), nodes[top + 1].ravel())
        _copy(orders[top], orders[top + 1])
        node[1, chosen] = node[2, chosen] = 1 - side
        top += 1
        nodes[top, 1, chosen] = nodes[top, 2, chosen] = side
    return best, bound


@kernel
def _copy(source: Floats | Ints, target: Floats | Ints) -> None:
    for k in range(len(source)):
        target[k] = source[k]


@kernel
def _dual_simplex(tableau: Floats, node: Floats, order: Ints, ceiling: float) -> tuple[int, int]:
    """How it ended, and its pivots. The cost only rises, so it is a bound wherever it stops."""
    height, width = tableau.shape
    value = node[0]
    for count in range(_MOST_PIVOTS):
        if value[-1] >= ceiling:
            return _CUT_OFF, count
        row, change = -1, 0.0
        for each in range(height - 1):
            basic = order[width + each]
            need = min(max(value[basic], node[1, basic]), node[2, basic]) - value[basic]
            if abs(need) > max(abs(change), _BEYOND):
                row, change = each, need
        if row < 0:
            return _SOLVED, count
        column = _entering(tableau, node, order, row, change)[0]
        if column < 0:
            value[-1] = np.inf
            return _CUT_OFF, count
        leaving, step = order[width + row], change / tableau[row, column]
        for each in range(height):
            value[order[width + each]] += step * tableau[each, column]
        value[leaving] = node[1, leaving] if change > 0 else node[2, leaving]
        value[order[column]] += step
        order[width + row], order[column] = order[column], leaving
        _pivot(tableau, row, column)
    return _STALLED, _MOST_PIVOTS


@kernel
def _entering(
    tableau: Floats, node: Floats, order: Ints, row: int, change: float
) -> tuple[int, float]:
    """The column that moves `row` that way at least cost, or -1; and that cost for each unit."""
    best, least, largest = -1, np.inf, 0.0
    for column in range(tableau.shape[1]):
        slope, at = tableau[row, column], order[column]
        has_room = node[0, at] < node[2, at] if slope * change > 0 else node[0, at] > node[1, at]
        if has_room and abs(slope) > _LEAST_PIVOT:
            ratio = abs(tableau[-1, column] / slope)
            # Among equal costs, the largest pivot is the safest.
            if ratio < least - 1e-12 or (ratio < least + 1e-12 and abs(slope) > largest):
                best, least, largest = column, ratio, abs(slope)
    return best, least


@kernel
def _pivot(tableau: Floats, row: int, column: int) -> None:
    own, inverse = tableau[row], 1 / tableau[row, column]
    for k in range(len(own)):
        own[k] *= -inverse
    own[column] = inverse
    for each in range(len(tableau)):
        other, weight = tableau[each], tableau[each, column]
        if each != row and weight != 0:
            other[column] = 0.0
            for k in range(len(own)):
                other[k] += weight * own[k]


@kernel
def _branching(tableau: Floats, node: Floats, order: Ints, is_whole: Mask) -> tuple[int, float]:
    """The fraction whose two roundings cost most in their first pivots, or -1; and the cheaper."""
    height, width = tableau.shape
    chosen, side, most = -1, 0.0, -1.0
    for row in range(height - 1):
        basic = order[width + row]
        share = node[0, basic]
        if is_whole[basic] and _WHOLE < share < 1 - _WHOLE:
            down = share * _entering(tableau, node, order, row, -1.0)[1]
            up = (1 - share) * _entering(tableau, node, order, row, 1.0)[1]
            score = (down + 1e-6) * (up + 1e-6)
            if score > most:
                chosen, side, most = basic, 1.0 if up <= down else 0.0, score
    return chosen, side
