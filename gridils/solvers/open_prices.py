"""Where many sets of prices fit the optimum of a large convex program: the dearest and cheapest.

`Optimum` gives each price its own range, from a dense basis. Here the prices move together, so that
what comes out still fits the optimum, and everything stays sparse.
"""

from dataclasses import dataclass, replace

import numpy as np
from scipy import sparse

from gridils.arrays import Floats, Ints, Mask
from gridils.solvers.highs import solve_highs
from gridils.solvers.null_space import dependent_rows
from gridils.solvers.program import Program, Solution

_AT_BOUND = 1e-6
# In dearest prices: a change beyond the first is endless, and none is sought beyond the second.
_ENDLESS, _FURTHEST = 10.0, 1e3


@dataclass(frozen=True)
class OpenPrices:
    #: The same optimum, with the prices that make the bill highest, or where it is endless lowest.
    dearest: Solution
    #: For each row asked about, how far its price is from that of the lowest bill.
    width: Floats
    #: The highest bill less the lowest.
    spread: float


def open_prices(
    program: Program, solution: Solution, rows: Ints, amounts: Floats, dearest_price: Floats
) -> OpenPrices | None:
    """The bill is `amounts` at the prices of `rows`. None if these are unique.

    `dearest_price` is, for each row, the size of the largest price that the costs could explain.
    """
    matrix = program.linear_matrix()
    row_sides = _sides(solution.row_value, program.row_lower, program.row_upper)
    bound_sides = _sides(solution.x, program.lower, program.upper)
    moving, asked = row_sides[0] | row_sides[1], np.zeros(matrix.shape[0], dtype=bool)
    asked[rows] = True
    moving[moving] = dependent_rows(
        matrix[:, ~bound_sides.any(axis=0)].tocsr()[moving], asked[moving]
    )
    if not moving.any():
        return None

    # The changes in price that leave every inequality's price its sign.
    region, changes = Program(), sparse.csc_array(matrix.tocsr()[moving])
    region.add_variables("change", *_room(solution.row_price[moving], row_sides[:, moving]))
    touched = np.diff(changes.indptr) > 0
    signs = region.add_constraints(
        "sign", *_room(solution.bound_price[touched], bound_sides[:, touched])
    )
    entries = changes[:, touched].tocoo()
    region.add_linear(signs[entries.col], entries.row, -entries.data)
    kept = moving[rows]
    at, scale = (np.cumsum(moving) - 1)[rows[kept]], dearest_price[kept]
    region.lower[at] = np.maximum(region.lower[at], -_FURTHEST * scale)
    region.upper[at] = np.minimum(region.upper[at], _FURTHEST * scale)

    def furthest(weights: Floats) -> Floats:
        region.cost[at] = -weights / amounts.max()
        found = solve_highs(region)
        # The prices are then known to be open, but not by how much.
        return found.x if found.solved else np.full(len(region.cost), np.nan)

    top, bottom = furthest(amounts[kept]), furthest(-amounts[kept])
    width = np.zeros(len(rows))
    width[kept] = np.nan_to_num(np.abs(top - bottom)[at], nan=np.inf)
    spread = float(np.nan_to_num(amounts[kept] @ (top - bottom)[at], nan=np.inf))
    if (endless := np.abs(top[at]) > _ENDLESS * scale).any():
        adrift = at[endless & (np.abs(bottom[at]) > _ENDLESS * scale)]
        region.lower[adrift] = region.upper[adrift] = 0.0
        top = furthest(np.where(endless, -1, 1) * amounts[kept])
    row_price = solution.row_price.copy()
    row_price[moving] += top
    bound_price = program.gradient(solution.x) - matrix.T @ row_price
    return OpenPrices(
        replace(solution, row_price=row_price, bound_price=bound_price), width, spread
    )


def _sides(value: Floats, lower: Floats, upper: Floats) -> Mask:
    """At the lower bound; at the upper."""
    return (np.array([value - lower, upper - value]) < _AT_BOUND) | (lower == upper)


def _room(price: Floats, sides: Mask) -> tuple[Floats, Floats]:
    """How far each price may fall and rise: one at a lower bound alone stays above zero."""
    at_lower, at_upper = sides
    return (
        np.where(at_upper, -np.inf, -np.maximum(price, 0) * at_lower),
        np.where(at_lower, np.inf, np.maximum(-price, 0) * at_upper),
    )
