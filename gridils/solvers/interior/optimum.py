"""Reads an optimum of the bus-block solver with that solver's own order and factors.

Each system is the Newton matrix at the optimum, with the variables that are at a bound and the rows
that are not held still. The fixed order may meet a poor pivot, so every answer is checked against
its equations, and `Optimum` with its pivoting LU steps in if it fails.
"""

from collections.abc import Callable
from functools import cached_property

import numpy as np
from scipy import sparse

from gridils.arrays import Floats, Ints
from gridils.solvers.interior.barrier import HELD
from gridils.solvers.interior.factors import Factors
from gridils.solvers.interior.lagrangian import Lagrangian
from gridils.solvers.null_space import DEPENDENT, basis_of_draws, row_scales
from gridils.solvers.optimum import Optimum

# How far rows give way in the factors. Refinement against the true equations takes that back.
_GIVE = 1e-12
_REFINEMENTS = 4
_SETTLED = 1e-7


class BlockOptimum(Optimum):
    @cached_property
    def _slopes(self) -> Lagrangian:
        return Lagrangian(self.program).at(self.solution.x, np.zeros(len(self.row_price)))

    @cached_property
    def jacobian(self) -> sparse.csr_array:
        return self._slopes.layout.jacobian(self._slopes.matrix)

    def _null_space(self) -> Floats:
        rows, free = self._rows, self._free
        active = self.jacobian[rows][:, free]
        scale = row_scales(active)
        solve = _factorised(self._slopes, free, 1.0, rows, _GIVE / scale**2)
        generator, nothing, transposed = np.random.default_rng(0), np.zeros(len(rows)), active.T

        def draw_one() -> Floats:
            """Each round leaves what cancels in the free columns, and little of the rest."""
            vector = generator.standard_normal(len(rows))
            for _ in range(6):
                vector -= solve(transposed @ (scale * vector), nothing)[1] / scale
                if np.abs(vector).max(initial=0) < 1e-7:
                    return nothing
            return vector

        if draw_one() is nothing:
            return np.zeros((len(rows), 0))
        with np.errstate(all="ignore"):
            try:
                basis = basis_of_draws(
                    lambda count: np.column_stack([draw_one() for _ in range(count)]), scale
                )
            except np.linalg.LinAlgError:
                return super()._null_space()
        left = np.linalg.norm(transposed @ basis, axis=0)
        cancels = left <= DEPENDENT * np.linalg.norm(basis / scale[:, None], axis=0)
        return basis if cancels.all() else super()._null_space()

    def _moves(self, wanted: Floats) -> Floats | None:
        program, rows, free = self.program, self._rows, self._free
        weighted = Lagrangian(program).at(
            self.solution.x, -self.solution.row_price / program.price_scale
        )
        own = self._tie_break_bend + program.curvature[free] / program.price_scale
        solve = _factorised(weighted, free, own, rows, _GIVE)
        bend, slopes = weighted.layout.hessian(weighted.matrix), self.jacobian
        moved, price = np.zeros(slopes.shape[1]), np.zeros(slopes.shape[0])
        for _ in range(_REFINEMENTS):
            push = (bend @ moved + slopes.T @ price)[free] + own * moved[free]
            step, price_step = solve(-push, wanted - (slopes @ moved)[rows])
            moved[free] += step
            price[rows] += price_step
            if np.abs(step).max(initial=0) < _SETTLED:
                return moved[free]
        return super()._moves(wanted)

    def _hessian(self) -> sparse.csr_array:
        program, solution = self.program, self.solution
        weighted = Lagrangian(program).at(solution.x, -solution.row_price)
        return (
            weighted.layout.hessian(weighted.matrix) + sparse.diags_array(program.curvature)
        ).tocsr()

    def balancing_prices(self, rows: Ints, columns: Ints, pushes: Floats) -> Floats | None:
        solve, nothing = _factorised(self._slopes, columns, 0.0, rows, 0.0), np.zeros(len(rows))
        prices = np.column_stack([solve(push, nothing)[1] for push in pushes.T])
        error = self.jacobian[rows][:, columns].T @ prices - pushes
        if (np.abs(error) <= 1e-9 * np.abs(pushes).max(axis=0, initial=0)).all():
            return prices
        return super().balancing_prices(rows, columns, pushes)


def _factorised(
    lagrangian: Lagrangian, columns: Ints, bend: Floats | float, rows: Ints, give: Floats | float
) -> Callable[[Floats, Floats], tuple[Floats, Floats]]:
    """Solves for these `columns` and `rows` alone, with `bend` and `-give` on their diagonal."""
    layout = lagrangian.layout
    at_columns, at_rows = layout.variable_place[columns], layout.row_place[rows]
    diagonal = np.full(layout.pattern.size, HELD)
    diagonal[at_columns], diagonal[at_rows] = bend, -give
    factors = Factors(layout.pattern)
    factors.factorise(lagrangian.matrix, layout.diagonal, diagonal)

    def solve(of_columns: Floats, of_rows: Floats) -> tuple[Floats, Floats]:
        vector = np.zeros(len(diagonal))
        vector[at_columns], vector[at_rows] = of_columns, of_rows
        factors.solve(vector)
        return vector[at_columns], vector[at_rows]

    return solve
