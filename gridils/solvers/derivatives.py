"""Exact sparse derivatives of a `Program`, as CasADi functions.

CasADi differentiates each small formula once; the pieces are then summed into place. This is far
quicker to build than differentiating the whole model. Every number is a parameter, so programs
that differ only in numbers, such as a grid under two outages, share one set of functions.
"""

import hashlib
import threading
from collections import OrderedDict
from dataclasses import dataclass
from functools import cache
from typing import Any

import casadi
import numpy as np
from scipy import sparse

from gridils.arrays import Floats, Ints
from gridils.solvers.program import Formula, Program

#: Built solvers are shared, and neither CasADi nor MUMPS is safe across threads.
ONE_AT_A_TIME = threading.RLock()
_MOST_KEPT = 6
_kept: OrderedDict[bytes, "Derivatives"] = OrderedDict()


@dataclass(frozen=True)
class FormulaDerivatives:
    value: casadi.Function
    slopes: casadi.Function
    slope_at: tuple[list[int], list[int]]
    curvatures: casadi.Function
    curvature_at: tuple[list[int], list[int]]


@cache
def formula_derivatives(
    formula: Formula, input_count: int, parameter_count: int
) -> FormulaDerivatives:
    x, p = casadi.SX.sym("x", input_count), casadi.SX.sym("p", parameter_count)
    value = casadi.vertcat(*formula(casadi.vertsplit(x), casadi.vertsplit(p)))
    weight = casadi.SX.sym("weight", value.numel())
    slopes = casadi.jacobian(value, x)
    curvatures = casadi.triu(casadi.hessian(casadi.dot(weight, value), x)[0])

    def function(inputs: list[Any], output: casadi.SX) -> casadi.Function:
        return casadi.Function("kernel", inputs, [casadi.vec(output.nz[:])], {"cse": True})

    return FormulaDerivatives(
        value=function([x, p], casadi.densify(value)),
        slopes=function([x, p], slopes),
        slope_at=slopes.sparsity().get_triplet(),
        curvatures=function([x, p, weight], curvatures),
        curvature_at=curvatures.sparsity().get_triplet(),
    )


class _Pieces:
    """Values that add up to the entries of a sparse matrix."""

    def __init__(self, shape: tuple[int, int]) -> None:
        self.shape = shape
        self._places: list[Ints] = []
        self._values: list[casadi.MX] = []
        self._factors: list[Floats] = []

    def add(self, rows: Ints, columns: Ints, values: casadi.MX, factor: Floats | float = 1) -> None:
        self._places.append((columns * self.shape[0] + rows).ravel(order="F"))
        self._factors.append(np.full(rows.shape, factor, dtype=float).ravel(order="F"))
        self._values.append(casadi.vec(values))

    def total(self) -> tuple[casadi.MX, Ints, Ints]:
        """The matrix, and the row and column of each of its stored entries."""
        places, slot = np.unique(np.concatenate(self._places), return_inverse=True)
        columns, rows = np.divmod(places, max(self.shape[0], 1))
        starts = np.searchsorted(columns, np.arange(self.shape[1] + 1))
        pattern = casadi.Sparsity(*self.shape, starts.tolist(), rows.tolist())
        scatter = casadi.Sparsity(len(places), len(slot), list(range(len(slot) + 1)), slot.tolist())
        adder = casadi.DM(scatter, np.concatenate(self._factors))
        entries = casadi.mtimes(adder, casadi.vertcat(*self._values))
        return casadi.MX(pattern, casadi.densify(entries)), rows, columns


class Derivatives:
    """The functions of one structure of program. `solvers` keeps what is built on them."""

    def __init__(self, program: Program) -> None:
        width, height = len(program.lower), len(program.row_lower)
        sizes = [
            width,
            width,
            len(program.entry_value),
            *(t.parameters.size for t in program.terms),
        ]
        x, p = casadi.MX.sym("x", width), casadi.MX.sym("p", sum(sizes))
        cost_weight, row_weight = casadi.MX.sym("lam_f"), casadi.MX.sym("lam_g", height)
        cost, curvature, entries, *parameters = casadi.vertsplit(p, np.cumsum([0, *sizes]).tolist())

        rows, jacobian = _Pieces((height, 1)), _Pieces((height, width))
        hessian = _Pieces((width, width))
        rows.add(program.entry_row, 0 * program.entry_row, entries * _at(x, program.entry_column))
        jacobian.add(program.entry_row, program.entry_column, entries)
        hessian.add(np.arange(width), np.arange(width), cost_weight * curvature)
        for term, numbers in zip(program.terms, parameters, strict=True):
            kernel = formula_derivatives(term.formula, len(term.columns), len(term.parameters))
            count = term.rows.shape[1]
            inputs = _at(x, term.columns), casadi.reshape(numbers, term.parameters.shape)
            rows.add(term.rows, 0 * term.rows, kernel.value.map(count)(*inputs))
            output, variable = kernel.slope_at
            jacobian.add(
                term.rows[output], term.columns[variable], kernel.slopes.map(count)(*inputs)
            )
            one, other = (term.columns[variable] for variable in kernel.curvature_at)
            # If two inputs are one variable, both halves of their cross term are on the diagonal.
            crossed = np.not_equal(*kernel.curvature_at)[:, None] & (one == other)
            curvatures = kernel.curvatures.map(count)(*inputs, _at(row_weight, term.rows))
            hessian.add(np.minimum(one, other), np.maximum(one, other), curvatures, 1.0 + crossed)

        f, g = casadi.dot(cost + curvature * x / 2, x), casadi.densify(rows.total()[0])
        jacobian_matrix, *self.jacobian_at = jacobian.total()
        hessian_matrix, *self.hessian_at = hessian.total()
        self.problem = {"x": x, "p": p, "f": f, "g": g}
        self.functions = {
            "grad_f": casadi.Function("grad_f", [x, p], [f, cost + curvature * x]),
            "jac_g": casadi.Function("jac_g", [x, p], [g, jacobian_matrix]),
            "hess_lag": casadi.Function(
                "hess_lag", [x, p, cost_weight, row_weight], [hessian_matrix]
            ),
        }
        self.solvers: dict[str, casadi.Function] = {}


def derivatives_of(program: Program) -> Derivatives:
    """Built once for each structure, and kept while it is among the last few used."""
    digest = hashlib.sha1(usedforsecurity=False)
    digest.update(repr((len(program.lower), len(program.row_lower))).encode())
    for term in program.terms:
        digest.update(repr((id(term.formula), term.rows.shape)).encode())
        digest.update(term.rows.tobytes() + term.columns.tobytes())
    digest.update(program.entry_row.tobytes() + program.entry_column.tobytes())
    key = digest.digest()
    with ONE_AT_A_TIME:
        _kept[key] = found = _kept.pop(key, None) or Derivatives(program)
        if len(_kept) > _MOST_KEPT:
            _kept.popitem(last=False)
    return found


def parameter_vector(program: Program, cost: Floats, curvature: Floats) -> Floats:
    """The numbers of a program, in the order that its functions take them."""
    of_terms = [term.parameters.ravel(order="F") for term in program.terms]
    return np.concatenate([cost, curvature, program.entry_value, *of_terms])


def jacobian(program: Program, x: Floats) -> sparse.csr_array:
    """The slope of every row at `x`."""
    if not program.terms:
        return program.linear_matrix().tocsr()
    built = derivatives_of(program)
    numbers = parameter_vector(program, program.cost, program.curvature)
    values = built.functions["jac_g"](x, numbers)[1].nonzeros()
    shape = len(program.row_lower), len(x)
    return sparse.csr_array((values, tuple(built.jacobian_at)), shape=shape)


def hessian(program: Program, x: Floats, row_price: Floats) -> sparse.csr_array:
    """The second derivatives of the Lagrangian at `x`."""
    if not program.terms:
        return sparse.diags_array(program.curvature).tocsr()
    built = derivatives_of(program)
    numbers = parameter_vector(program, program.cost, program.curvature)
    values = built.functions["hess_lag"](x, numbers, 1.0, -row_price).nonzeros()
    upper = sparse.csr_array((values, tuple(built.hessian_at)), shape=(len(x), len(x)))
    return (upper + sparse.triu(upper, k=1).T).tocsr()


def _at(vector: casadi.MX, positions: Ints) -> casadi.MX:
    shape = positions.shape if positions.ndim == 2 else (len(positions), 1)
    return casadi.reshape(vector.nz[positions.ravel(order="F").tolist()], shape)
