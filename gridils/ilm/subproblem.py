"""One step of the search: the cheapest actions that meet the linearised limits."""

from dataclasses import dataclass, replace

import numpy as np

from gridils.arrays import Floats
from gridils.ilm.linearisation import SubproblemError
from gridils.ilm.points import Actions
from gridils.ilm.step_program import IlmStepProgram, totals
from gridils.solvers.chords import solve_by_chords
from gridils.solvers.program import Solution
from gridils.solvers.sifting import solve_by_sifting

_MOST_KINK_ROUNDS = 3
_MANY_ROWS = 80
# Of the dearest control's, for one Mvar.
_LEAST_KINK_PRICE = 1e-4
# Of a typical price. An interior-point method leaves traces below this.
_LEAST_CUT_PRICE = 1e-7


@dataclass(frozen=True)
class IlmStep:
    actions: Actions
    #: For each watched row: its excess by the linear model, and the cost of one unit less.
    excess: Floats
    price: Floats
    #: What the curvature of the limits is expected to add to the cost.
    curvature_per_h: float
    #: The largest change of any control, and of any contract.
    size_mw: float
    curtailment_size_mw: float


class Subproblem(IlmStepProgram):
    #: By how much a large program's cost may be missed. With none it is solved exactly.
    gap_per_h = 0.0

    def solve(self, radius_mw: float) -> IlmStep:
        """The cheapest actions within `radius_mw`."""
        return self._solve_crossing(radius_mw, None)

    def solve_again(self, radius_mw: float, step: IlmStep, found: Floats) -> IlmStep:
        """Allowing for the model's error at `step`, where the rows' excess was `found`."""
        self._refresh(found > self.allowed + self.tolerance)
        expected = self._expected(self._step_mw(step.actions))
        return self._solve_crossing(radius_mw, np.where(np.isfinite(found), found - expected, 0))

    def prices(self, radius_mw: float, room_mw: Floats) -> Floats:
        """Of each row, if it is met and has this much more room, in its most effective action."""
        self._refresh(self._stale)
        shift = -self.excess.clip(0, self.tolerance) - room_mw * self._scale
        return self._solve_kinked(radius_mw, shift)[0].price

    def _solve_crossing(self, radius_mw: float, error: Floats | None) -> IlmStep:
        for part in self._kinked:
            part.crossed[:] = False
        step, solution = self._solve_kinked(radius_mw, error)
        if not self._kinked or not self._cross(step, solution, radius_mw):
            return step
        try:
            further = self._solve_kinked(radius_mw, error)[0]
        except SubproblemError:
            return step
        # Not by the programs' own costs: one move can be made up to bring on another that helps.
        return min(step, further, key=self._charged_per_h)

    def _charged_per_h(self, step: IlmStep) -> float:
        charges = self.relief_price @ step.excess.clip(0, self.allowed)
        charges += self.breach_price @ self.beyond(step.excess)
        return step.actions.cost_per_h(self._study) + step.curvature_per_h + float(charges)

    def _solve_kinked(self, radius_mw: float, error: Floats | None) -> tuple[IlmStep, Solution]:
        """Again for as long as the step meets kinks that were not stated, or a stale state."""
        left = _MOST_KINK_ROUNDS
        while True:
            step, solution = self._solve(radius_mw, 0.0 if error is None else error)
            step_mw, excess = self._step_mw(step.actions), step.excess.copy()
            for part in self._kinked:
                excess[part.rows] += part.counted @ part.stated_moves(step_mw)
                self._met[part.state, part.block] = part.near(step_mw)
            np.maximum.at(excess, self._cuts.row, self._cuts.after(step_mw, self.block))
            # The error is that of the slopes as they are.
            refreshed = error is None and self._refresh(step.excess > -self.tolerance)
            left -= 1
            if refreshed:
                left = max(left, 1)
            if not left:
                break
            more = [part.state_more(step_mw, step.excess, self.tolerance) for part in self._kinked]
            if not (refreshed or any(more)):
                break
        return replace(step, excess=excess), solution

    def _cross(self, step: IlmStep, solution: Solution, radius_mw: float) -> bool:
        """Choose the kinks to go past. A set-point is sent to only one, the nearest."""
        least, step_mw = (
            _LEAST_KINK_PRICE * self._study.top_price_per_mwh,
            self._step_mw(step.actions),
        )
        controls, total_mw = self._study.controls, totals(self._now_mw + step_mw)
        room_mw = np.minimum(
            [total_mw - controls.lower_mw, controls.upper_mw - total_mw],
            self._reach_mw(radius_mw) + np.array([step_mw, -step_mw]),
        )
        if self._study.settings.control == "corrective":
            room_mw[:, 0] = 0
        reachable = []
        for place, part in enumerate(self._kinked):
            part.cross(solution, step.price, least)
            reachable += [
                (*one, place) for one in part.worth_reaching(step_mw, step.price, room_mw, least)
            ]
        sent = set()
        for _, control, at, place in sorted(reachable):
            part = self._kinked[place]
            if (part.block, control) not in sent:
                sent.add((part.block, control))
                part.stated[at] = part.crossed[at] = True
        return any(part.crossed.any() for part in self._kinked)

    def _solve(self, radius_mw: float, correction: Floats | float) -> tuple[IlmStep, Solution]:
        study = self._study
        program, rise, fall = self._program(radius_mw, correction)
        likely = np.ones(len(program.lower), dtype=bool)
        likely[program.variables["breach"]] = self.excess > self.allowed
        likely[program.variables["allowed"]] = (self.excess > 0)[self.allowed > 0]
        likely[rise], likely[fall] = self._now_mw > 0, self._now_mw < 0
        dense = len(program.row_lower) > _MANY_ROWS and bool(self._kinked)
        rough = (
            solve_by_chords(program, likely, self.gap_per_h) if dense and self.gap_per_h else None
        )
        solution = rough if rough and rough.solved else solve_by_sifting(program, likely, dense)
        if not solution.solved:
            raise SubproblemError(f"{solution.solver} stopped with {solution.message}")

        new_mw = solution.x[rise] - solution.x[fall]
        new_mw[np.abs(new_mw) < study.negligible_mw] = 0
        # Left as it was, a state needs no new power flow.
        still = np.abs(new_mw - self._now_mw).max(axis=1, initial=0) < study.negligible_mw / 10
        new_mw[still] = self._now_mw[still]
        self._used |= new_mw != 0
        moved_mw = np.abs(new_mw - self._now_mw)
        factored = solution.x[program.variables["factored_step"]]
        price, cut_price = (
            np.maximum(-solution.row_price[program.constraints[name]], 0)
            for name in ("security", "cuts")
        )
        self._live_cuts = cut_price > _LEAST_CUT_PRICE * program.price_scale
        np.add.at(price, self._cuts.row, cut_price)
        step = IlmStep(
            actions=Actions(new_mw[0], dict(zip(self.blocks[1:], new_mw[1:], strict=True))),
            excess=self._tangents.after(new_mw - self._now_mw, self.block) + correction,
            price=price / self._scale,
            curvature_per_h=float(factored @ factored) / 2,
            size_mw=float(moved_mw.max(initial=0)),
            curtailment_size_mw=float(moved_mw[:, study.controls.is_contract].max(initial=0)),
        )
        return step, solution
