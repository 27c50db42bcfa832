"""HiGHS on sparse matrices, with integer variables, a deadline and Ctrl-C."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, Literal

import highspy
import numpy as np
from scipy import sparse

from gridils.arrays import Floats, Ints
from gridils.solvers.deadline import Deadline

#: Told the cost of the best solution so far, and the proven bound.
Watcher = Callable[[float, float], None]

_STOPPED_EARLY = (highspy.HighsModelStatus.kSolutionLimit, highspy.HighsModelStatus.kInterrupt)
_HEURISTICS = ("rins", "rens", "root_reduced_cost")
_USUAL_HEURISTIC_EFFORT = 0.05


@dataclass(frozen=True)
class IntegerSearch:
    """`found` has a solution, however far from `bound`. `failed` has none, though one may exist."""

    status: Literal["found", "infeasible", "failed"]
    message: str
    x: Floats
    objective: float
    bound: float


def load_matrix(
    cost: Floats,
    bounds: tuple[Floats, Floats],
    matrix: sparse.csr_array,
    row_bounds: tuple[Floats, Floats],
    constant_cost: float = 0.0,
) -> highspy.Highs:
    """A quiet HiGHS that holds a linear program."""
    highs = highspy.Highs()
    highs.setOptionValue("output_flag", False)
    highs.addVars(len(cost), *bounds)
    highs.changeColsCost(len(cost), np.arange(len(cost), dtype=np.int32), cost)
    highs.changeObjectiveOffset(constant_cost)
    add_rows(highs, matrix, *row_bounds)
    return highs


def read_rows(highs: highspy.Highs, first: int = 0) -> tuple[sparse.csr_array, Floats, Floats]:
    """The rows that HiGHS holds, from that one on, with their bounds."""
    rows, width = np.arange(first, highs.getNumRow(), dtype=np.int32), highs.getNumCol()
    if not len(rows):
        return sparse.csr_array((0, width)), np.zeros(0), np.zeros(0)
    _, _, lower, upper, count = highs.getRows(len(rows), rows)
    _, starts, columns, values = highs.getRowsEntries(len(rows), rows)
    entries = values[:count], columns[:count], np.r_[starts, count]
    return sparse.csr_array(entries, shape=(len(rows), width)), lower, upper


def add_rows(highs: highspy.Highs, matrix: sparse.csr_array, lower: Floats, upper: Floats) -> None:
    starts, columns = matrix.indptr[:-1].astype(np.int32), matrix.indices.astype(np.int32)
    status = highs.addRows(len(lower), lower, upper, matrix.nnz, starts, columns, matrix.data)
    if status == highspy.HighsStatus.kError:
        raise ValueError("HiGHS refused a constraint: a coefficient is not finite, or is huge")


def set_bounds(highs: highspy.Highs, columns: Ints, lower: Floats, upper: Floats) -> None:
    highs.changeColsBounds(len(columns), columns.astype(np.int32), lower, upper)


def set_effort(highs: highspy.Highs, heuristics: bool = True, brief: bool = False) -> None:
    """For programs with a tight relaxation. A `brief` search keeps few cuts, and never restarts."""
    # On these, neither finds anything, and each takes as long as the relaxation.
    highs.setOptionValue("mip_find_analytic_centre", False)
    highs.setOptionValue("mip_heuristic_run_feasibility_jump", False)
    for name in _HEURISTICS:
        highs.setOptionValue(f"mip_heuristic_run_{name}", heuristics)
    highs.setOptionValue("mip_heuristic_effort", _USUAL_HEURISTIC_EFFORT * heuristics)
    highs.setOptionValue("mip_allow_restart", not brief)
    highs.setOptionValue("mip_pool_soft_limit", 500 if brief else 10_000)


def search_integers(
    highs: highspy.Highs,
    integers: Ints,
    gap: float,
    deadline: Deadline,
    *,
    start: Floats | None = None,
    most_nodes: int | None = None,
    enough: float = math.inf,
    target: float = -math.inf,
    watch: Watcher | None = None,
    cutoff: float = math.inf,
) -> IntegerSearch:
    """Branch and bound, until the `gap` or the bound `enough` is proven, or `target` is reached.

    `start` holds values for the integers. Past the deadline it stops as soon as it has a solution.
    With a `cutoff` it needs none, and looks only below that cost: `infeasible` then means that
    nothing is cheaper, and the bound is at most the cutoff.
    """
    columns = integers.astype(np.int32)
    highs.changeColsIntegrality(len(columns), columns, np.ones(len(columns), dtype=np.uint8))
    highs.setOptionValue("mip_rel_gap", gap)
    highs.setOptionValue("mip_max_nodes", most_nodes or highspy.kHighsIInf)
    highs.setOptionValue("objective_bound", cutoff)
    if start is not None:
        highs.setSolution(len(columns), columns, start)

    def look(event: Any) -> None:  # noqa: ANN401
        best, bound = event.data_out.mip_primal_bound, event.data_out.mip_dual_bound
        if watch is not None:
            watch(best, min(bound, cutoff))
        may_stop = math.isfinite(min(best, cutoff))
        event.interrupt(may_stop and (deadline.passed or bound >= enough or best <= target))

    highs.cbMipInterrupt.subscribe(look)
    try:
        highs.run()
    finally:
        highs.cbMipInterrupt.unsubscribe(look)
        highs.setOptionValue("objective_bound", math.inf)
    status, info = highs.getModelStatus(), highs.getInfo()
    message, x = highs.modelStatusToString(status), np.array(highs.getSolution().col_value)
    if info.primal_solution_status == highspy.SolutionStatus.kSolutionStatusFeasible:
        objective = info.objective_function_value
        bound = info.mip_dual_bound if len(columns) else objective
        found = IntegerSearch("found", message, x, objective, min(bound, cutoff))
    elif status == highspy.HighsModelStatus.kInfeasible:
        found = IntegerSearch("infeasible", message, x, math.inf, cutoff)
    else:
        bound = info.mip_dual_bound if status in _STOPPED_EARLY else -math.inf
        found = IntegerSearch("failed", message, x, math.inf, min(bound, cutoff))
    highs.changeColsIntegrality(len(columns), columns, np.zeros(len(columns), dtype=np.uint8))
    return found
