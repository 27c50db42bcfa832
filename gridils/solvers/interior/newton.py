"""The optimality conditions of a program, and Newton steps on them."""

from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import numpy as np

from gridils.arrays import Floats
from gridils.solvers.interior import barrier
from gridils.solvers.interior.barrier import Bounds, Iterate, Residuals, Unknowns
from gridils.solvers.interior.factors import Factors
from gridils.solvers.interior.lagrangian import Lagrangian
from gridils.solvers.program import Program, Waypoint

# A balance has its bus's voltage to pivot with, so it needs next to none.
_BALANCE_GIVE = 1e-13
_LEAST_GIVE = 1e-11
# Keeps the pivot of a variable with no bound and no curvature from being zero.
_LEAST_CURVATURE = 1e-10


class Errors(NamedTuple):
    """How far a point is from an optimum."""

    #: The mean of slack times dual.
    barrier: float
    breach: float
    dual: float
    top_price: float


class Newton:
    """Costs are scaled as for Ipopt, and a multiplier is minus a scaled price."""

    def __init__(self, program: Program) -> None:
        assert program.buses is not None
        self.program, self._rows = program, Lagrangian(program)
        layout = self.layout = self._rows.layout
        size, place, width = layout.pattern.size, layout.place, layout.width
        cost, curvature, wanted, give = np.zeros((4, size))
        cost[layout.variable_place], curvature[layout.variable_place] = program.scaled_costs()
        give.fill(barrier.GIVE)
        give[layout.row_place[program.buses[2:]]] = _BALANCE_GIVE
        role = np.full(size, barrier.IDLE_VARIABLE, np.uint8)
        self.unknowns = Unknowns(role, cost, curvature, wanted, give)
        lower = np.concatenate([program.lower, program.row_lower])
        upper = np.concatenate([program.upper, program.row_upper])
        #: For each bound: twice its unknown, and one more if it is the upper one.
        self.bound_key, at, sign, limit = barrier.find_roles(
            lower, upper, place, width, self.unknowns
        )
        self.bounds = Bounds(at, sign, limit, int(self.bound_key.searchsorted(2 * width)))
        self.voltages = layout.variable_place[program.buses[:2].ravel()]
        self.residuals = Residuals(*np.empty((5, size)), *np.empty((2, len(self.bound_key))))
        self._moving = 1.0 * (self.unknowns.role == barrier.VARIABLE)
        self._factors = Factors(layout.pattern)

    def blank(self) -> Iterate:
        return Iterate(np.zeros(self.layout.pattern.size), *np.zeros((2, len(self.bound_key))))

    def evaluate(self, now: Iterate) -> Errors:
        barrier.start_slopes(self.unknowns, self.bounds, now, self.residuals.slope)
        self._rows.add_to(now.point, self.residuals.slope)
        return Errors(*barrier.find_residuals(self.unknowns, self.bounds, now, self.residuals))

    def beyond(self, point: Floats) -> Floats:
        """How far each bound is passed; negative if it is kept."""
        at, sign, limit, of_variables, _ = self.bounds
        value = np.concatenate(
            [point[at[:of_variables]], self._rows.values(point)[at[of_variables:]]]
        )
        return sign * (value - limit)

    def give_less(self) -> None:
        """So that the duals of the rows' bounds move further in a step."""
        self.bounds = self.bounds._replace(give=max(self.bounds.give / 30, _LEAST_GIVE))

    def factorise(self, stiffening: float) -> bool:
        """With `stiffening` added to every curvature. Says whether a step then leads downhill."""
        diagonal = self.residuals.diagonal + (stiffening + _LEAST_CURVATURE) * self._moving
        negative = self._factors.factorise(self._rows.matrix, self.layout.diagonal, diagonal)
        return negative == self.layout.height

    def find_step(self, now: Iterate, products: Floats, step: Iterate) -> tuple[float, float]:
        """The step to slack times dual of `products`, and the primal and dual shares that fit."""
        barrier.right_hand_side(self.bounds, now, self.residuals, products, step)
        self._factors.solve(step.point)
        return barrier.finish_step(self.bounds, now, self.residuals, step)

    def add_nonlinearity(self, now: Iterate, step: Iterate, share: float) -> float:
        """Add to the residuals how far the rows leave their tangents over a share of the step.

        Gives the most by which they do, where it matters.
        """
        values = self._rows.values(now.point + share * self._moving * step.point)
        return barrier.add_nonlinearity(
            self.unknowns, self.bounds, now, step, share, values, self.residuals
        )

    def last_factors(self) -> Callable[[Floats], Floats]:
        """They are overwritten by the next `factorise`."""
        return partial(self._factors.solve_at, self.layout.place)

    def waypoint(self, now: Iterate) -> Waypoint:
        """An iterate in the program's own order."""
        slack, dual = (np.zeros((len(self.layout.place), 2)) for _ in range(2))
        slack.ravel()[self.bound_key], dual.ravel()[self.bound_key] = now.slack, now.dual
        return Waypoint(now.point[self.layout.place], slack, dual)
