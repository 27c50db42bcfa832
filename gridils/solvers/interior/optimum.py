"""Reads an optimum of the bus-block solver with that solver's own order and factors.

Each system is the Newton matrix at the optimum, with the variables that are at a bound and the rows
that are not held still. The solver's last factors are nearly those of the one for the response.
Every answer is checked against its equations, and `Optimum` with its pivoting LU steps in if it
fails.
"""

from collections.abc import Callable
from functools import cached_property, partial

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import LinearOperator, gmres

from gridils.arrays import Floats, Ints
from gridils.solvers.interior.barrier import HELD
from gridils.solvers.interior.factors import Factors
from gridils.solvers.interior.lagrangian import Lagrangian
from gridils.solvers.null_space import DEPENDENT, row_scales, unscaled_basis
from gridils.solvers.optimum import Optimum
from gridils.solvers.program import SCALED_PRICE

# How far rows give way in the factors. Refinement against the true equations takes that back.
# A balance has its voltage to pivot with, and needs least.
_GIVE, _BALANCE_GIVE, _RESPONSE_GIVE = 1e-14, 1e-15, 1e-9
_ROUNDS, _REFINEMENTS, _GMRES_STEPS = 4, 8, 8
# Rows of unit length nearly cancel if they leave less than this.
_NEARLY = 1e-6
_SETTLED, _SEEN = 1e-7, 1e-2

_Map = Callable[[Floats], Floats]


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
                change = solve(np.concatenate([pushes @ vector, nothing]))[len(free) :] / scale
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
        curvature, slopes = weighted.layout.hessian(weighted.matrix), self.jacobian
        pushes, count = slopes.T, len(free)
        moved, price = np.zeros(slopes.shape[1]), np.zeros(slopes.shape[0])

        def conditions(change: Floats) -> Floats:
            moved[free], price[rows] = change[:count], change[count:]
            push = (curvature @ moved + pushes @ price)[free] + own * change[:count]
            return np.concatenate([push, (slopes @ moved)[rows]])

        target = np.concatenate([np.zeros(count), wanted])
        if (solve := self._by_last_factors()) is not None:
            # In them a barrier stands for the active limits, which GMRES makes up for.
            change = _by_gmres(conditions, solve, target, _SETTLED / 10)
            error = target - conditions(change)
            worst = np.abs(np.concatenate([solve(error)[:count], error[count:]])).max()
            if worst < _SETTLED and _sees_every_move(conditions, solve, count, len(rows)):
                return change[:count]
        solve, change = _factorised(weighted, free, own, rows, _RESPONSE_GIVE), 0 * target
        for _ in range(_REFINEMENTS):
            change += (step := solve(target - conditions(change)))
            if np.abs(step[:count]).max(initial=0) < _SETTLED:
                return change[:count]
        return super()._moves(wanted)

    def _by_last_factors(self) -> _Map | None:
        """For the free variables and then the active rows, in typical prices."""
        if (last_factors := self.solution.last_factors) is None:
            return None
        width = len(self.solution.x)
        at = np.concatenate([self._free, width + self._rows])
        scale = np.where(at < width, SCALED_PRICE, 1.0)

        def solve(values: Floats) -> Floats:
            vector = np.zeros(width + len(self.row_price))
            vector[at] = values * scale
            return last_factors(vector)[at] * scale / SCALED_PRICE

        return solve

    def _hessian(self) -> sparse.csr_array:
        program, solution = self.program, self.solution
        weighted = Lagrangian(program).at(solution.x, -solution.row_price)
        return (
            weighted.layout.hessian(weighted.matrix) + sparse.diags_array(program.curvature)
        ).tocsr()

    def balancing_prices(self, rows: Ints, columns: Ints, pushes: Floats) -> Floats | None:
        solve, nothing = _factorised(self._slopes, columns, 0.0, rows, 0.0), np.zeros(len(rows))
        prices = np.column_stack(
            [solve(np.concatenate([push, nothing]))[len(columns) :] for push in pushes.T]
        )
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
) -> _Map:
    """Solves for these `columns` and then `rows`, with `curvature` and `-give` as diagonal."""
    layout = lagrangian.layout
    at_columns, at_rows = layout.variable_place[columns], layout.row_place[rows]
    diagonal = np.full(layout.pattern.size, HELD)
    diagonal[at_columns], diagonal[at_rows] = curvature, -give
    factors = Factors(layout.pattern)
    if factors.factorise(lagrangian.matrix, layout.diagonal, diagonal) < 0:
        return lambda values: np.full(len(values), np.nan)
    return partial(factors.solve_at, np.concatenate([at_columns, at_rows]))


def _by_gmres(matrix: _Map, near_inverse: _Map, target: Floats, tolerance: float) -> Floats:
    """Its best in a few steps. What `near_inverse` makes of the residual is about the error."""
    product = LinearOperator((len(target),) * 2, lambda x: near_inverse(matrix(x)), dtype=float)
    first = near_inverse(target)
    return gmres(product, first, rtol=0, atol=tolerance, restart=_GMRES_STEPS, maxiter=1)[0]


def _sees_every_move(matrix: _Map, near_inverse: _Map, variable_count: int, row_count: int) -> bool:
    """Whether a known move is found again.

    Along a tie, as of two loads at one bus, the barrier may so outweigh the true curvature that
    `near_inverse` shows no error, however large.
    """
    move = np.random.default_rng(0).standard_normal(variable_count)
    found = _by_gmres(matrix, near_inverse, matrix(np.append(move, np.zeros(row_count))), _SEEN**2)
    return bool(np.abs(found[:variable_count] - move).max(initial=0) < _SEEN)
