"""Convex programs with linear constraints and some integers.

HiGHS takes integers or curved costs, but not both. So it chooses the integers with tangents in
place of the curves, which bounds the cost from below, and each choice is then costed exactly.
"""

from dataclasses import dataclass, replace

import numpy as np
from scipy import sparse

from gridils.arrays import Floats, Ints
from gridils.solvers.deadline import Deadline
from gridils.solvers.highs import load_highs, solve_highs
from gridils.solvers.mixed_integer import add_rows, search_integers
from gridils.solvers.program import Program, Solution
from gridils.solvers.sifting import solve_by_sifting

_FIRST_TANGENTS, _MOST_ROUNDS, _GAP = 9, 40, 1e-7
# How far a curved variable may move from the interior point to a vertex.
_TO_VERTEX = (1e-10, 1e-7)


class NoSolutionError(Exception):
    """The message is the solver's."""

    def __init__(self, message: str, infeasible: bool) -> None:
        super().__init__(message)
        self.infeasible = infeasible


@dataclass(frozen=True)
class IntegerOptimum:
    #: With its integers fixed at their best values. The solution's prices are this program's.
    program: Program
    solution: Solution
    cost: float
    #: No choice of the integers costs less.
    bound: float


def solve_with_integers(program: Program, integers: Ints) -> IntegerOptimum:
    """The optimum. Ties among the other variables are broken as by `solve_highs`."""
    curved, linear = np.flatnonzero(program.curvature), program.copy()
    linear.curvature[:] = 0
    above = linear.add_variables("curved_cost", np.zeros(len(curved)), np.inf)
    linear.cost[above] = 1.0
    highs = load_highs(linear)
    highs.setOptionValue("mip_feasibility_tolerance", 1e-9)

    def add_tangents(at: Floats) -> None:
        slope, rows = program.curvature[curved] * at, np.tile(np.arange(len(curved)), 2)
        entries = np.r_[np.ones(len(curved)), -slope], (rows, np.r_[above, curved])
        matrix = sparse.csr_array(entries, shape=(len(curved), len(linear.cost)))
        add_rows(highs, matrix, -slope * at / 2, np.full(len(curved), np.inf))

    if len(curved):
        ends = np.nan_to_num([program.lower[curved], program.upper[curved]], posinf=0, neginf=0)
        for at in np.linspace(ends[0], ends[1], _FIRST_TANGENTS):
            add_tangents(at)
        if (relaxed := _solve_convex(program)).solved:
            add_tangents(relaxed.x[curved])
    best: IntegerOptimum | None = None
    for _ in range(_MOST_ROUNDS):
        search = search_integers(highs, integers, 0.0, Deadline())
        if search.status != "found":
            raise NoSolutionError(f"HiGHS stopped with {search.message}", search.status != "failed")
        fixed = program.copy()
        fixed.lower[integers] = fixed.upper[integers] = search.x[integers].round()
        if not (solution := _solve_convex(fixed)).solved:
            raise NoSolutionError(f"{solution.solver} stopped with {solution.message}", False)
        cost = float(solution.x @ (program.cost + program.curvature * solution.x / 2))
        if best is None or cost < best.cost:
            best = IntegerOptimum(fixed, solution, cost, search.bound)
        best = replace(best, bound=search.bound)
        if not len(curved) or best.cost - best.bound <= _GAP * (1 + abs(best.cost)):
            break
        add_tangents(solution.x[curved])
        add_tangents(search.x[curved])
    assert best is not None
    return best


def _solve_convex(program: Program) -> Solution:
    """At a vertex of the straight part, where an interior point would share out every tie."""
    if not (curved := program.curvature != 0).any():
        return solve_highs(program)
    inner = solve_by_sifting(program, np.ones(len(curved), dtype=bool))
    if not inner.solved:
        return inner
    near = program.copy()
    near.cost, near.curvature = program.gradient(inner.x), 0 * program.curvature
    for reach in _TO_VERTEX:
        near.lower[curved] = np.maximum(program.lower, inner.x - reach)[curved]
        near.upper[curved] = np.minimum(program.upper, inner.x + reach)[curved]
        if (vertex := solve_highs(near)).solved:
            return replace(inner, x=vertex.x, row_value=vertex.row_value)
    return inner
