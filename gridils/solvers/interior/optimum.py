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
from gridils.solvers.null_space import DEPENDENT, row_scales, unscaled_basis
from gridils.solvers.optimum import Optimum

# How far rows give way in the factors. Refinement against the true equations takes that back.
# A balance has its voltage to pivot with, and needs least.
_GIVE, _BALANCE_GIVE, _RESPONSE_GIVE = 1e-14, 1e-15, 1e-9
_ROUNDS, _REFINEMENTS = 4, 8
# Rows of unit length nearly cancel if they leave less than this.
_NEARLY = 1e-6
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
        layout = self._slopes.layout
        give = np.where(layout.row_place[rows] < layout.pattern.local_count, _GIVE, _BALANCE_GIVE)
        solve = _factorised(self._slopes, free, 1.0, rows, give / scale**2)
        generator, nothing, pushes = (
            np.random.default_rng(0),
            np.zeros(len(rows)),
            (active.T * scale).tocsr(),
        )

        def draw() -> Floats:
            """Each round keeps what cancels in the free columns, and little of the rest."""
            vector = generator.standard_normal(len(rows))
            for _ in range(_ROUNDS):
                change = solve(pushes @ vector, nothing)[1] / scale
                vector -= change
                if min(np.abs(each).max(initial=0) for each in (change, vector)) < _SETTLED:
                    break
            return vector

        drawn = [draw()]
        if np.abs(drawn[0]).max(initial=0) < _SETTLED:
            return np.zeros((len(rows), 0))
        while True:
            drawn += [draw() for _ in range(max(3, len(drawn) // 2))]
            block = np.column_stack(drawn)
            if not np.abs(pushes @ block).max(initial=0) < _NEARLY or len(drawn) > min(
                active.shape
            ):
                return super()._null_space()
            # What nearly cancels is drawn too, and is told apart by what it leaves.
            block = np.linalg.qr(block)[0]
            _, left, mixes = np.linalg.svd(pushes @ block, full_matrices=False)
            if np.count_nonzero(left > _NEARLY) >= 2:
                return unscaled_basis(block @ mixes[left < DEPENDENT].T, scale)

    def _moves(self, wanted: Floats) -> Floats | None:
        program, rows, free = self.program, self._rows, self._free
        weighted = Lagrangian(program).at(
            self.solution.x, -self.solution.row_price / program.price_scale
        )
        own = self._tie_break_curvature + program.curvature[free] / program.price_scale
        solve = _factorised(weighted, free, own, rows, _RESPONSE_GIVE)
        curvature, slopes = weighted.layout.hessian(weighted.matrix), self.jacobian
        moved, price = np.zeros(slopes.shape[1]), np.zeros(slopes.shape[0])
        for _ in range(_REFINEMENTS):
            push = (curvature @ moved + slopes.T @ price)[free] + own * moved[free]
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
    lagrangian: Lagrangian,
    columns: Ints,
    curvature: Floats | float,
    rows: Ints,
    give: Floats | float,
) -> Callable[[Floats, Floats], tuple[Floats, Floats]]:
    """Solves for these `columns` and `rows` alone, with `curvature` and `-give` as diagonal."""
    layout = lagrangian.layout
    at_columns, at_rows = layout.variable_place[columns], layout.row_place[rows]
    diagonal = np.full(layout.pattern.size, HELD)
    diagonal[at_columns], diagonal[at_rows] = curvature, -give
    factors = Factors(layout.pattern)
    singular = factors.factorise(lagrangian.matrix, layout.diagonal, diagonal) < 0

    def solve(of_columns: Floats, of_rows: Floats) -> tuple[Floats, Floats]:
        vector = np.zeros(len(diagonal))
        vector[at_columns], vector[at_rows] = of_columns, of_rows
        if singular:
            vector.fill(np.nan)
        else:
            factors.solve(vector)
        return vector[at_columns], vector[at_rows]

    return solve
