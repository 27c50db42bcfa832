"""The iteration: a predictor and a corrector on one factorisation, with no line search."""

from dataclasses import dataclass

import numpy as np

from gridils.solvers.interior import barrier
from gridils.solvers.interior.barrier import Iterate
from gridils.solvers.interior.newton import Errors, Newton
from gridils.solvers.interior.starts import cold_start, warm_start
from gridils.solvers.program import SCALED_PRICE, Program, Solution, Waypoint

NAME = "bus-block"
P = dict(final=1e-9, breach=1e-8, dual=1e-8, smin=.03, lag=1e-4, tau=.995, trust=.5, log=0, gond=1, mid=.3)


@dataclass(frozen=True)
class Tactics:
    most_iterations: int = 150
    least_step: float = 0.0
    equal_steps: bool = False


def solve_interior(
    program: Program, tactics: Tactics, start: Waypoint | None = None
) -> Solution:
    newton = Newton(program)
    with np.errstate(all="ignore"):
        now = cold_start(newton) if start is None else warm_start(newton, start)
        return _Run(newton, tactics, now).solve()


class _Run:
    def __init__(self, newton: Newton, tactics: Tactics, now: Iterate) -> None:
        self._newton, self._tactics, self._now = newton, tactics, now
        self._step, self._spare = newton.blank(), newton.blank()
        self._stiffening = self._last_stiffening = 0.0
        self._centred: Waypoint | None = None
        self.nf = 0

    def solve(self) -> Solution:
        newton, now = self._newton, self._now
        primal = dual = 0.
        for count in range(self._tactics.most_iterations + 1):
            errors = newton.evaluate(now)
            if P["log"]:
                print(f"{count:3d} f {newton.unknowns.cost@now.point:14.6f} mu {errors.barrier:8.1e} p {errors.breach:8.1e} d {errors.dual:8.1e} top {errors.top_price:8.1e} ap {primal:.3f} ad {dual:.3f} dw {self._stiffening:.0e} dx {np.abs(self._step.point[newton.voltages]).max():.1e}")
            if self._centred is None and errors.barrier < P["mid"]:
                self._centred = newton.waypoint(now)
            if not np.isfinite(newton.residuals.lack.sum()) or errors.top_price > 1e11:
                return self._solution("Diverging_Iterates", count)
            if errors.barrier < 2 * P["final"] and errors.breach < P["breach"] and errors.dual < P["dual"] * max(errors.top_price, SCALED_PRICE):
                return self._solution("Solve_Succeeded", count)
            if count == self._tactics.most_iterations:
                break
            if not self._factorise(count):
                return self._solution("Wrong_Inertia", count)
            primal, dual = self._find_step(errors)
            if primal < self._tactics.least_step:
                return self._solution("Step_Too_Small", count + 1)
            barrier.advance(newton.unknowns, now, self._step, primal, dual)
        return self._solution("Maximum_Iterations_Exceeded", count)

    def _factorise(self, count: int) -> bool:
        last = self._last_stiffening
        stiffening = last / 3 if self._stiffening and last >= 1e-6 and count % 3 else 0.0
        while not self._newton.factorise(stiffening):
            stiffening = 8 * stiffening or max(1e-6, last / 3)
            if stiffening > 1e10:
                return False
        self._stiffening, self._last_stiffening = stiffening, stiffening or last
        return True

    def _find_step(self, errors: Errors) -> tuple[float, float]:
        newton, now, step = self._newton, self._now, self._step
        aim = np.zeros(len(now.slack))
        primal, dual = (min(share, 1.0) for share in newton.find_step(now, aim, step))
        reached = (now.slack + primal * step.slack) @ (now.dual + dual * step.dual) / len(aim)
        fall = min(max((reached / errors.barrier) ** 2, P["smin"]), 1.0)
        target = max(fall * errors.barrier, P["final"], min(errors.barrier, P["lag"] * errors.breach))
        aim = target - primal * dual * step.slack * step.dual
        primal, dual = (min(share, 1.01) for share in newton.find_step(now, aim, step))
        for _ in range(P["gond"]):
            if min(primal, dual) >= 0.8:
                break
            barrier.recentre(now, self._step, min(1., 1.5 * primal + 0.2), min(1., 1.5 * dual + 0.2), target, aim)
            longer = [min(share, 1.01) for share in newton.find_step(now, aim, self._spare)]
            if sum(longer) < 1.01 * (primal + dual):
                break
            (primal, dual), self._step, self._spare = longer, self._spare, self._step
        primal, dual = min(1.0, P["tau"] * primal), min(1.0, P["tau"] * dual)
        primal = min(primal, P["trust"] / np.abs(self._step.point[newton.voltages]).max())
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
            end.dual[0, :width] - end.dual[1, :width],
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
            waypoints=(end, self._centred or end),
        )
