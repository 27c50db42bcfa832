"""A rough optimum of a convex program, by the simplex method on chords of its curved costs.

It serves a search that needs only most of each step's gain, and whose programs are too degenerate
for an interior-point method.
"""

from dataclasses import replace

import highspy
import numpy as np

from gridils.arrays import Mask
from gridils.solvers.highs import load_highs, run_simplex
from gridils.solvers.program import Program, Solution

# Each chord ends twice as far from the start as the last, which loses at most a ninth of the gain.
_CHORDS, _GROWTH = 11, 2.0
# As a share of a typical price.
_LEAST_SAVING = 1e-9


def solve_by_chords(program: Program, curved: Mask, gap: float) -> Solution:
    """Chords are shortest at `program.start`, where together they miss the cost by under `gap`.

    The cost of a column that is not marked as `curved` follows its tangent there. Any other runs
    straight on once it is a million times its share of `gap`, so the caller needs a trust region.
    """
    scale, count, rows = program.price_scale, len(program.cost), len(program.row_lower)
    linear = program.copy()
    linear.cost, linear.curvature = program.gradient(program.start), np.zeros(count)
    at = np.flatnonzero(curved & (program.curvature > 0) & (program.lower < program.upper))
    curvature = program.curvature[at, None]
    ends = np.sqrt(2 * gap / (len(at) * curvature)) * np.r_[0, _GROWTH ** np.arange(_CHORDS)]
    lengths, slopes = np.diff(ends), curvature * (ends[:, 1:] + ends[:, :-1]) / 2
    lengths[:, -1] = np.inf
    links = linear.add_constraints("chords", program.start[at], program.start[at])
    linear.add_linear(links, at, 1.0)
    for name, sign in (("chords_up", -1.0), ("chords_down", 1.0)):
        columns = linear.add_variables(name, np.zeros(lengths.size), lengths.ravel())
        linear.cost[columns] = slopes.ravel()
        linear.add_linear(links.repeat(_CHORDS), columns, sign)

    simplex = load_highs(replace(linear, cost=linear.cost / scale))
    simplex.setOptionValue("dual_feasibility_tolerance", _LEAST_SAVING)
    simplex.setOptionValue("presolve", "off")
    # The caller's rows are scaled already, and scaling them again takes a third of the time.
    simplex.setOptionValue("simplex_scale_strategy", 0)
    status, found = run_simplex(simplex), simplex.getSolution()
    return Solution(
        status="acceptable" if status == highspy.HighsModelStatus.kOptimal else "failed",
        solver="HiGHS",
        message=simplex.modelStatusToString(status),
        iterations=simplex.getInfo().simplex_iteration_count,
        x=np.clip(found.col_value[:count], program.lower, program.upper),
        row_value=np.array(found.row_value[:rows]),
        row_price=np.array(found.row_dual[:rows]) * scale,
        bound_price=np.array(found.col_dual[:count]) * scale,
    )
