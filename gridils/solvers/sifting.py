"""For convex programs that are nearly linear, and in which most variables end at zero."""

from dataclasses import replace

import highspy
import numpy as np

from gridils.arrays import Mask
from gridils.solvers.convex import solve_clarabel, solve_piqp
from gridils.solvers.highs import load_highs, run_simplex
from gridils.solvers.program import Program, Solution

# A program with fewer columns than this to leave out is solved whole.
_WORTH_SIFTING = 300
# As a share of a typical price: a saving below this opens no column.
_WORTH_OPENING = 1e-9


def solve_by_sifting(program: Program, likely: Mask, dense: bool = False) -> Solution:
    """An optimum, found on few columns. Its `bound_price` holds only for those.

    A column that is not `likely`, and whose lower bound is zero, is left out until the simplex
    method uses it in the program with its cost made linear. The program must be bounded by its
    constraints or its linear costs. One with many `dense` rows is sifted however few its columns.
    """
    scale = program.price_scale
    scaled = replace(
        program, cost=program.cost / scale, curvature=program.curvature / scale, price_scale=1.0
    )
    closed = ~likely & (program.lower == 0) & (program.upper > 0)
    found = _sifted(scaled, closed) if dense or closed.sum() >= _WORTH_SIFTING else None
    if found is None or not found.solved:
        found = _solve(scaled)
    return replace(
        found,
        x=np.clip(found.x, program.lower, program.upper),
        row_price=found.row_price * scale,
        bound_price=found.bound_price * scale,
    )


def _solve(program: Program) -> Solution:
    found = solve_piqp(program)
    return found if found.solved else solve_clarabel(program)


def _sifted(program: Program, closed: Mask) -> Solution | None:
    """Rows are sifted too: an inequality is left out until it has a price, or is broken."""
    simplex = load_highs(replace(program, curvature=0 * program.curvature))
    simplex.setOptionValue("dual_feasibility_tolerance", _WORTH_OPENING)
    simplex.setOptionValue("presolve", "off")
    columns, x, found = np.arange(len(closed), dtype=np.int32), program.start, None
    low, high = program.row_lower, program.row_upper
    stated = low == high
    while found is None or found.solved:
        slope = program.gradient(x)
        simplex.changeColsCost(len(columns), columns, slope)
        if run_simplex(simplex) != highspy.HighsModelStatus.kOptimal:
            return None
        vertex = np.array(simplex.getSolution().col_value)
        wanted = closed & (vertex > 0)
        if found and not (wanted.any() and slope @ (x - vertex) > _WORTH_OPENING):
            break
        closed, broken = closed & ~wanted, np.array(simplex.getSolution().row_dual) != 0
        while True:
            stated = stated | broken
            found = _solve(
                replace(
                    program,
                    upper=np.where(closed, 0.0, program.upper),
                    row_lower=np.where(stated, low, -np.inf),
                    row_upper=np.where(stated, high, np.inf),
                )
            )
            broken = ~stated & (np.maximum(found.row_value - high, low - found.row_value) > 1e-9)
            if not (found.solved and broken.any()):
                break
        x = found.x
    return found
