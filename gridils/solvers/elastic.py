"""The elastic form of a program: limits may be broken, and the least breach is sought."""

from collections.abc import Mapping
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import ArrayLike

from gridils.arrays import Floats, Ints
from gridils.solvers.program import Program, Solution


@dataclass(frozen=True)
class Soft:
    """The cost of breaking a block's bounds by one, and bounds that still hold."""

    weight: Floats | float
    hard_lower: ArrayLike = -np.inf
    hard_upper: ArrayLike = np.inf


def relax(
    program: Program, variables: Mapping[str, Soft], constraints: Mapping[str, float]
) -> Program:
    """The program's own costs are dropped. Blocks that it does not have are passed over."""
    elastic = program.copy()
    elastic.cost, elastic.curvature = 0 * program.cost, 0 * program.curvature
    elastic.price_scale = 1.0
    for name, soft in variables.items():
        if name in program.variables:
            columns = program.variables[name]
            lower, upper = program.lower[columns], program.upper[columns]
            rows = elastic.add_constraints(f"{name}_bounds", lower, upper)
            elastic.add_linear(rows, columns, 1.0)
            elastic.lower[columns] = np.minimum(soft.hard_lower, lower)
            elastic.upper[columns] = np.maximum(soft.hard_upper, upper)
            # A bound that is hard as well needs no row.
            elastic.row_lower[rows[elastic.lower[columns] == lower]] = -np.inf
            elastic.row_upper[rows[elastic.upper[columns] == upper]] = np.inf
            _add_breaches(elastic, name, rows, soft.weight)
    for name, weight in constraints.items():
        if name in program.constraints:
            _add_breaches(elastic, name, program.constraints[name], weight)
    return elastic


def in_terms_of(program: Program, elastic: Program, solution: Solution) -> Solution:
    """An elastic solution, with the variables, rows and prices of the program it came from."""
    width, height = len(program.lower), len(program.row_lower)
    bound_price: Floats = solution.bound_price[:width].copy()
    for name, columns in program.variables.items():
        if f"{name}_bounds" in elastic.constraints:
            bound_price[columns] += solution.row_price[elastic.constraints[f"{name}_bounds"]]
    return replace(
        solution,
        x=solution.x[:width],
        row_value=solution.row_value[:height],
        row_price=solution.row_price[:height],
        bound_price=bound_price,
        waypoints=(),
        last_factors=None,
    )


def _add_breaches(elastic: Program, name: str, rows: Ints, weight: Floats | float) -> None:
    for side, bound, sign in (("under", elastic.row_lower, 1.0), ("over", elastic.row_upper, -1.0)):
        most = np.where(np.isfinite(bound[rows]), np.inf, 0.0)
        columns = elastic.add_variables(f"{name}_{side}", np.zeros(len(rows)), most)
        elastic.add_linear(rows, columns, sign)
        elastic.cost[columns] = weight
