"""For convex programs in which most variables end at zero: solves with a few, and adds more."""

from dataclasses import replace

import numpy as np

from gridils.arrays import Mask
from gridils.solvers.convex import solve_clarabel, solve_piqp
from gridils.solvers.program import Program, Solution

# A column is worth opening if it saves more than this share of a typical price.
_WORTH_OPENING = 1e-9
_FEWEST_OPENED = 150


def solve_by_sifting(program: Program, likely: Mask) -> Solution:
    """The optimum; among equal optima, one in their midst.

    A column that is not marked `likely`, and whose lower bound is zero, stays there until its
    reduced cost calls for it. The program must be feasible without those columns.
    """
    scale = program.price_scale
    scaled = replace(program, cost=program.cost / scale, curvature=program.curvature / scale)
    closed = ~likely & (program.lower == 0) & (program.upper > 0)
    while True:
        part = replace(scaled, upper=np.where(closed, 0.0, program.upper))
        if not (found := solve_piqp(part)).solved:
            found = solve_clarabel(part)
        wanted = np.flatnonzero(closed & (found.bound_price < -_WORTH_OPENING))
        if not (found.solved and len(wanted)):
            return replace(
                found,
                x=np.clip(found.x, part.lower, part.upper),
                row_price=found.row_price * scale,
                bound_price=found.bound_price * scale,
            )
        count = max(_FEWEST_OPENED, np.count_nonzero(part.upper > part.lower))
        closed[wanted[np.argsort(found.bound_price[wanted])][:count]] = False
