"""The iteration: a predictor and a corrector on one factorisation, with no line search."""

import numba
import numpy as np

from gridils.compiled import is_ready
from gridils.solvers.interior import assembly, barrier, factors, links, pattern, starts
from gridils.solvers.interior.barrier import Iterate
from gridils.solvers.interior.newton import Errors, Newton
from gridils.solvers.interior.starts import cold_start, warm_start
from gridils.solvers.interior.tactics import NAME, Tactics
from gridils.solvers.program import SCALED_PRICE, Program, Solution, Waypoint

# The first iterate with a smaller barrier is kept as a start for programs like this one.
_CENTRED_BARRIER = 0.3
# The barrier falls to no less than this share of itself, and of the breach.
_FASTEST_FALL, _SHARE_OF_BREACH = 0.03, 1e-4
_SHARE_TO_BOUND = 0.995
# In per unit or radians.
_LONGEST_VOLTAGE_STEP = 0.5
_ENDLESS_PRICE = 1e11
# A shorter share of a step gets no second-order correction.
_WORTH_CORRECTING = 0.3
# Below this barrier, a stiffening under this share of the top price is no longer eased.
_LAST_STRETCH, _SLIGHT = 1e-7, 1e-5


def can_run(compiling: bool) -> bool:
    """Whether the kernels can be had, with or without waiting for them to compile."""
    if numba.config.DISABLE_JIT:
        return False
    # Numba keeps or drops the kernels of a file together.
    samples = assembly.add_linear, links.add_links, barrier.advance, factors.substitute
    return compiling or all(map(is_ready, (*samples, pattern.addresses, starts.level)))


def solve_interior(program: Program, tactics: Tactics, start: Waypoint | None = None) -> Solution:
    """A local optimum of a program that holds an AC network. It never claims there is none."""
    newton = Newton(program)
    with np.errstate(all="ignore"):
        now = cold_start(newton) if start is None else warm_start(newton, start)
        return _Run(newton, tactics, now).solve()


class _Run:
    def __init__(self, newton: Newton, tactics: Tactics, now: Iterate) -> None:
        self._newton, self._tactics, self._now = newton, tactics, now
        self._step, self._spare = newton.blank(), newton.blank()
        self._least_barrier, self._breach, self._dual = tactics.stop
        self._stiffening = self._last_stiffening = self._last_breach = 0.0
        self._was_cut_short = False
        #: What the step takes each slack times its dual to.
        self._products = np.zeros(len(now.slack))
        self._centred: Waypoint | None = None

    def solve(self) -> Solution:
        newton, now, tactics = self._newton, self._now, self._tactics
        for count in range(tactics.most_iterations + 1):
            errors = newton.evaluate(now)
            if self._centred is None and errors.barrier < _CENTRED_BARRIER:
                self._centred = newton.waypoint(now)
            if (
                not np.isfinite(newton.residuals.residual.sum())
                or errors.top_price > _ENDLESS_PRICE
            ):
                return self._solution("Diverging_Iterates", count)
            if self._has_converged(errors):
                return self._solution("Solve_Succeeded", count)
            if count == tactics.most_iterations:
                break
            if self._creeps(errors):
                newton.give_less()
                errors = newton.evaluate(now)
            if not self._factorise(count, errors):
                return self._solution("Wrong_Inertia", count)
            primal, dual = self._find_step(errors)
            if primal < tactics.least_step:
                return self._solution("Step_Too_Small", count + 1)
            if primal > _WORTH_CORRECTING:
                primal, dual = self._correct_second_order(primal, dual)
            self._was_cut_short = primal < 1
            barrier.advance(newton.unknowns, now, self._step, primal, dual)
        return self._solution("Maximum_Iterations_Exceeded", count)

    def _correct_second_order(self, primal: float, dual: float) -> tuple[float, float]:
        """A second-order correction: allow for how the rows curve along the step.

        Without it the last iterations wander wherever units cost nothing.
        """
        newton, now, step = self._newton, self._now, self._step
        if newton.add_nonlinearity(now, step, primal) < self._breach:
            return primal, dual
        shares = _within_bounds(*newton.find_step(now, self._products, self._spare))
        if shares[0] < 0.7 * primal or shares[1] < 0.5 * dual:
            return primal, dual
        self._step, self._spare = self._spare, step
        return min(shares[0], primal), shares[1]

    def _has_converged(self, errors: Errors) -> bool:
        return (
            errors.barrier < 2 * self._least_barrier
            and errors.breach < self._breach
            and errors.dual < self._dual * max(errors.top_price, 1.0)
        )

    def _creeps(self, errors: Errors) -> bool:
        """Between limits with next to no room, the give takes up the whole breach in each step."""
        last, self._last_breach = self._last_breach, errors.breach
        is_last_stretch = errors.barrier < 2 * self._least_barrier and not self._was_cut_short
        return is_last_stretch and self._breach < errors.breach and 0.9 < last / errors.breach < 1.1

    def _factorise(self, count: int, errors: Errors) -> bool:
        """Stiffen the variables until the step leads downhill. Every third time, try without."""
        last = self._last_stiffening
        stiffening = last / 3 if self._stiffening and last >= 1e-6 and count % 3 else 0.0
        if errors.barrier < _LAST_STRETCH and 0 < self._stiffening < _SLIGHT * errors.top_price:
            # Little is left to gain, so it settles, and does not wander among all but equal costs.
            stiffening = 2 * last if self._was_cut_short else last
        while not self._newton.factorise(stiffening):
            stiffening = 8 * stiffening or max(1e-6, last / 3)
            if stiffening > 1e10:
                return False
        self._stiffening, self._last_stiffening = stiffening, stiffening or last
        return True

    def _find_step(self, errors: Errors) -> tuple[float, float]:
        """Set the step, and give the shares of it that the primal and the dual part take."""
        newton, now, step = self._newton, self._now, self._step
        products = self._products
        products.fill(0.0)
        primal, dual = (min(share, 1.0) for share in newton.find_step(now, products, step))
        reached = barrier.mean_product(now, step, primal, dual)
        fall = min(max((reached / errors.barrier) ** 2, _FASTEST_FALL), 1.0)
        least = max(self._least_barrier, min(errors.barrier, _SHARE_OF_BREACH * errors.breach))
        target = max(fall * errors.barrier, least)
        barrier.correct_products(step, primal * dual, target, products)
        primal, dual = (min(share, 1.01) for share in newton.find_step(now, products, step))
        if min(primal, dual) < 0.8:
            hoped = min(1.0, 1.5 * primal + 0.2), min(1.0, 1.5 * dual + 0.2)
            products = products.copy()
            barrier.recentre(now, step, *hoped, target, products)
            longer = [min(share, 1.01) for share in newton.find_step(now, products, self._spare)]
            if sum(longer) >= 1.01 * (primal + dual):
                self._products = products
                (primal, dual), self._step, self._spare = longer, self._spare, step
        primal, dual = _within_bounds(primal, dual)
        longest = np.abs(self._step.point[newton.voltages]).max()
        primal = min(primal, _LONGEST_VOLTAGE_STEP / longest)
        if self._tactics.equal_steps:
            primal = dual = min(primal, dual)
        return primal, dual

    def _solution(self, message: str, iterations: int) -> Solution:
        newton, program = self._newton, self._newton.program
        layout, scale = newton.layout, SCALED_PRICE / program.price_scale
        end = newton.waypoint(self._now)
        slope, width = newton.residuals.slope, layout.width
        bound_price = np.where(
            program.lower < program.upper,
            end.dual[:width, 0] - end.dual[:width, 1],
            slope[layout.variable_place],
        )
        return Solution(
            status="optimal" if message == "Solve_Succeeded" else "failed",
            solver=NAME,
            message=message,
            iterations=iterations,
            x=np.clip(end.point[:width], program.lower, program.upper),
            row_value=slope[layout.row_place],
            row_price=-end.point[width:] / scale,
            bound_price=bound_price / scale,
            duality_gap=float(self._now.slack @ self._now.dual) / scale,
            waypoints=(end, self._centred or end),
            last_factors=newton.last_factors() if iterations else None,
        )


def _within_bounds(primal: float, dual: float) -> tuple[float, float]:
    return min(1.0, _SHARE_TO_BOUND * primal), min(1.0, _SHARE_TO_BOUND * dual)
