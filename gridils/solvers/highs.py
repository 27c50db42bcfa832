"""HiGHS, for programs with linear constraints."""

from dataclasses import replace
from typing import Literal

import highspy
import numpy as np

from gridils.arrays import Floats
from gridils.solvers.program import Program, Solution

_STATUS: dict[highspy.HighsModelStatus, Literal["optimal", "infeasible"]] = {
    highspy.HighsModelStatus.kOptimal: "optimal",
    highspy.HighsModelStatus.kInfeasible: "infeasible",
}
# Prices below this share of a typical one count as zero.
_ZERO_PRICE = 1e-9


def load_highs(program: Program, scale: float = 1.0) -> highspy.Highs:
    """A quiet HiGHS that holds the program, with its costs multiplied by `scale`."""
    highs = highspy.Highs()
    highs.setOptionValue("output_flag", False)
    highs.setOptionValue("primal_feasibility_tolerance", 1e-9)
    # The active-set method can cycle; the caller then turns to Ipopt.
    highs.setOptionValue("qp_iteration_limit", 5000)
    matrix, curved = program.linear_matrix(), np.flatnonzero(program.curvature)
    # As plain arrays, since a `HighsModel` copies each entry through Python.
    highs.passModel(
        *(*matrix.shape[::-1], matrix.nnz, len(curved)),
        *(highspy.MatrixFormat.kColwise, highspy.HessianFormat.kTriangular),
        *(highspy.ObjSense.kMinimize, 0.0, program.cost * scale),
        *(program.lower, program.upper, program.row_lower, program.row_upper),
        *(matrix.indptr, matrix.indices, matrix.data),
        *(np.r_[0, np.cumsum(program.curvature != 0)], curved, program.curvature[curved] * scale),
        np.zeros(matrix.shape[1], dtype=np.int32),
    )
    return highs


def run_simplex(highs: highspy.Highs) -> highspy.HighsModelStatus:
    """From the last basis. A stale one can mislead, so only a cold verdict of failure counts."""
    highs.run()
    if highs.getModelStatus() != highspy.HighsModelStatus.kOptimal:
        highs.clearSolver()
        highs.run()
    return highs.getModelStatus()


def solve_highs(program: Program) -> Solution:
    """The optimum, and among equal optima the one that moves least from the reference values."""
    solution = _run(program)
    if solution.solved and program.tie_break_weight.any():
        nearest = _run(_least_movement(program, solution))
        if nearest.solved:
            x = nearest.x[: len(solution.x)]
            return replace(solution, x=x, row_value=nearest.row_value[: len(solution.row_value)])
    return solution


def _run(program: Program) -> Solution:
    scale = 1e3 / program.price_scale
    highs = load_highs(program, scale)
    highs.run()
    status, found, info = highs.getModelStatus(), highs.getSolution(), highs.getInfo()
    return Solution(
        status=_STATUS.get(status, "failed"),
        solver="HiGHS",
        message=highs.modelStatusToString(status),
        iterations=max(info.simplex_iteration_count, info.qp_iteration_count, 0),
        x=np.array(found.col_value),
        row_value=np.array(found.row_value),
        row_price=np.array(found.row_dual) / scale,
        bound_price=np.array(found.col_dual) / scale,
    )


def _least_movement(program: Program, optimum: Solution) -> Program:
    """Over all optima: whatever carries a price, or a curved cost, stays where it is."""
    zero = _ZERO_PRICE * program.price_scale
    held = (np.abs(optimum.bound_price) > zero) | (program.curvature != 0)
    tight = np.abs(optimum.row_price) > zero
    face = program.copy()
    face.cost, face.curvature, face.price_scale = 0 * face.cost, 0 * face.curvature, 1e3
    face.lower[held] = face.upper[held] = optimum.x[held]
    face.row_lower[tight] = face.row_upper[tight] = optimum.row_value[tight]

    weighted = np.flatnonzero((program.tie_break_weight > 0) & ~held)
    reference_value: Floats = program.reference_value[weighted]
    rows = face.add_constraints("movement", reference_value, reference_value)
    face.add_linear(rows, weighted, 1.0)
    for name, sign in (("rise", -1.0), ("fall", 1.0)):
        columns = face.add_variables(name, np.zeros(len(weighted)), np.inf)
        face.add_linear(rows, columns, sign)
        face.cost[columns] = program.tie_break_weight[weighted] / program.tie_break_weight.max()
    return face
