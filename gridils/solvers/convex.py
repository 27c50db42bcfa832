"""PIQP and Clarabel: interior-point solvers for large programs with linear constraints.

Both are asked for far more accuracy than by default, and may stop short of it with a good answer
all the same. So `x` and the prices are always filled in, for the caller to judge by residuals.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Literal

import clarabel
import numpy as np
import piqp
from scipy import sparse

from gridils.arrays import Floats
from gridils.solvers.program import Program, Solution

_Verdict = Literal["optimal", "acceptable", "infeasible", "failed"]
_PIQP: dict[str, _Verdict] = {"PIQP_SOLVED": "optimal", "PIQP_PRIMAL_INFEASIBLE": "infeasible"}
_CLARABEL: dict[str, _Verdict] = {
    "Solved": "optimal",
    "AlmostSolved": "acceptable",
    "PrimalInfeasible": "infeasible",
}
# Refinement magnifies by the first, and looks no further than the second after that.
_ZOOM, _REACH = 1e3, 1e3


@dataclass(frozen=True)
class _Reduced:
    """A program without its fixed variables, which leave an interior-point method no interior."""

    hessian: sparse.csc_matrix
    cost: Floats
    lower: Floats
    upper: Floats
    equalities: sparse.csc_matrix
    equal_to: Floats
    ranges: sparse.csc_matrix
    range_lower: Floats
    range_upper: Floats


#: The verdict, the message, the iterations, x, and the prices of equalities and of ranges.
_Answer = tuple[_Verdict, str, int, Floats, Floats, Floats]


def solve_piqp(program: Program) -> Solution:
    """The faster of the two."""
    return _solve(program, "PIQP", _run_piqp)


def solve_clarabel(program: Program) -> Solution:
    """Slower, and solves most of what PIQP stalls on."""
    return _solve(program, "Clarabel", _run_clarabel)


def magnified(program: Program, x: Floats, scale: float, reach: float) -> Program:
    """The program in the variables `scale` * (change from `x`), each kept within `reach`.

    Its prices are those of the program itself.
    """
    near, at_x = program.copy(), program.linear_matrix() @ x
    near.cost, near.curvature = program.gradient(x), program.curvature / scale
    near.lower = np.clip((program.lower - x) * scale, -reach, reach)
    near.upper = np.clip((program.upper - x) * scale, -reach, reach)
    near.row_lower = (program.row_lower - at_x) * scale
    near.row_upper = (program.row_upper - at_x) * scale
    return near


def refine(program: Program, rough: Solution, solve: Callable[[Program], Solution]) -> Solution:
    """Solves again for what is left of the errors in `x` and in the prices, both magnified.

    Where a variable is at a bound that has no price, an interior-point method ends the square
    root of its tolerance away, and rounding keeps that tolerance from being any tighter.
    """
    near, count = magnified(program, rough.x, _ZOOM, _REACH), len(rough.x)
    # With a slack in each range, every price moves into the costs and leaves them near zero.
    rows = np.flatnonzero(program.row_lower != program.row_upper)
    low, high = (np.clip(side[rows], -_REACH, _REACH) for side in (near.row_lower, near.row_upper))
    near.add_linear(rows, near.add_variables("slack", low, high), -1.0)
    near.row_lower[rows] = near.row_upper[rows] = 0.0
    # A cost that is cut short holds its variable at the same bound, and scales better.
    near.cost = np.clip(np.r_[rough.bound_price, rough.row_price[rows]] * _ZOOM, -_REACH, _REACH)
    near.curvature *= _ZOOM
    step = solve(near)
    x, matrix = rough.x + step.x[:count] / _ZOOM, program.linear_matrix()
    row_price = rough.row_price + step.row_price / _ZOOM
    bound_price = program.gradient(x) - matrix.T @ row_price
    return replace(step, x=x, row_value=matrix @ x, row_price=row_price, bound_price=bound_price)


def _solve(program: Program, solver: str, run: Callable[[_Reduced], _Answer]) -> Solution:
    if program.terms:
        raise ValueError(f"{solver} takes no nonlinear constraints")
    matrix, free = program.linear_matrix(), program.lower != program.upper
    x = np.where(free, 0.0, program.lower)
    fixed_part = matrix @ x
    low, high = program.row_lower - fixed_part, program.row_upper - fixed_part
    rows = sparse.csr_matrix(matrix[:, free])
    used = (np.diff(rows.indptr) > 0) & (np.isfinite(low) | np.isfinite(high))
    equal, ranged = used & (low == high), used & (low != high)
    row_price = np.zeros(len(low))
    verdict: _Verdict = "optimal"
    message, iterations = "every variable is fixed", 0
    if (low[~used] > 1e-9).any() or (high[~used] < -1e-9).any():
        verdict, message = "infeasible", "the fixed variables break a constraint"
    elif count := int(free.sum()):
        diagonal = np.arange(count + 1)
        reduced = _Reduced(
            sparse.csc_matrix((program.curvature[free], diagonal[:-1], diagonal), (count, count)),
            program.cost[free],
            program.lower[free],
            program.upper[free],
            rows[equal].tocsc(),
            low[equal],
            rows[ranged].tocsc(),
            low[ranged],
            high[ranged],
        )
        verdict, message, iterations, x[free], row_price[equal], row_price[ranged] = run(reduced)
    bound_price = program.gradient(x) - matrix.T @ row_price
    return Solution(verdict, solver, message, iterations, x, matrix @ x, row_price, bound_price)


def _run_piqp(reduced: _Reduced) -> _Answer:
    solver = piqp.SparseSolver()
    settings = solver.settings
    settings.eps_abs, settings.eps_rel = 1e-9, 1e-12
    # The gap is a sum over all variables, and so is its rounding error.
    settings.eps_duality_gap_abs = 1e-9 + 1e-11 * len(reduced.cost)
    settings.eps_duality_gap_rel = 1e-13
    settings.max_iter = 150
    solver.setup(
        reduced.hessian,
        reduced.cost,
        reduced.equalities,
        reduced.equal_to,
        reduced.ranges,
        reduced.range_lower,
        reduced.range_upper,
        reduced.lower,
        reduced.upper,
    )
    message, found = solver.solve().name, solver.result
    verdict = _PIQP.get(message, "failed")
    return verdict, message, found.info.iter, found.x.copy(), -found.y, found.z_l - found.z_u


def _run_clarabel(reduced: _Reduced) -> _Answer:
    limited = sparse.vstack([reduced.ranges, sparse.identity(len(reduced.cost))], format="csr")
    low, high = np.r_[reduced.range_lower, reduced.lower], np.r_[reduced.range_upper, reduced.upper]
    has_lower, has_upper, equalities = np.isfinite(low), np.isfinite(high), len(reduced.equal_to)
    settings = clarabel.DefaultSettings()
    settings.verbose, settings.max_threads = False, 1
    settings.tol_gap_abs, settings.tol_gap_rel, settings.tol_feas = 1e-11, 1e-14, 1e-12
    found = clarabel.DefaultSolver(
        reduced.hessian,
        reduced.cost,
        sparse.vstack([reduced.equalities, limited[has_upper], -limited[has_lower]], format="csc"),
        np.r_[reduced.equal_to, high[has_upper], -low[has_lower]],
        [
            clarabel.ZeroConeT(equalities),
            clarabel.NonnegativeConeT(int(has_upper.sum() + has_lower.sum())),
        ],
        settings,
    ).solve()
    on_equal, on_upper, on_lower = np.split(
        np.array(found.z), [equalities, equalities + has_upper.sum()]
    )
    price = np.zeros(len(low))
    price[has_upper] -= on_upper
    price[has_lower] += on_lower
    message, range_price = str(found.status), price[: len(reduced.range_lower)]
    verdict = _CLARABEL.get(message, "failed")
    return verdict, message, found.iterations, np.array(found.x), -on_equal, range_price
