"""Finds a direction in which the cost of a program falls without end."""

import numpy as np

from gridils.arrays import Floats
from gridils.solvers.highs import solve_highs
from gridils.solvers.program import Program

# In typical prices.
_FALLING = 1e-7


def cheapening_ray(program: Program) -> Floats | None:
    """A change of the variables that no limit ever stops and that lowers the cost, if there is one.

    Variables with a curved cost or in a nonlinear term are held, so a ray found is a true one.
    """
    held = program.curvature != 0
    for term in program.terms:
        held[term.columns] = True
    cone = program.copy()
    cone.terms, cone.curvature = [], 0 * program.curvature
    cone.lower = np.where(np.isinf(program.lower) & ~held, -1.0, 0.0)
    cone.upper = np.where(np.isinf(program.upper) & ~held, 1.0, 0.0)
    cone.row_lower = np.where(np.isinf(program.row_lower), -np.inf, 0.0)
    cone.row_upper = np.where(np.isinf(program.row_upper), np.inf, 0.0)
    cone.reference_value = 0 * program.reference_value
    found = solve_highs(cone)
    if found.solved and program.cost @ found.x < -_FALLING * program.price_scale:
        return found.x
    return None
