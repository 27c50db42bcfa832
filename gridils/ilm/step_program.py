"""States one step of the search as a quadratic program, by its named constraints."""

from dataclasses import replace

import numpy as np

from gridils.arrays import Floats, Ints
from gridils.ilm.kinked_rows import add_kinks
from gridils.ilm.linearisation import Linearisation
from gridils.solvers.program import Program

# A row with more room than this, in MW of its most effective action, cannot bind.
_FAR_MW = 1e7
# Of the base power: in one step a voltage set-point moves by at most 0.02 pu.
_VOLTAGE_STEP_PU = 0.2


class IlmStepProgram(Linearisation):
    def _program(self, radius_mw: float, correction: Floats | float) -> tuple[Program, Ints, Ints]:
        """With the columns of each action's rise and fall."""
        study = self._study
        program = Program(price_scale=study.top_price_per_mwh * study.weights[self.blocks].min())
        rise, fall = self._variables_action(program, radius_mw)
        self._constraint_rescheduling_balance(program, rise, fall)
        self._constraint_total_range(program, rise, fall, radius_mw)
        self._constraint_security(program, rise, fall, correction)
        self._constraint_kinks(program, rise, fall)
        self._cost_of_curvature(program, rise, fall)
        return program, rise, fall

    def _reach_mw(self, radius_mw: float) -> Floats:
        controls = self._study.controls
        reach_mw = np.full(len(controls), radius_mw)
        if controls.set_points is not None:
            voltages = np.flatnonzero(controls.is_set_point)[controls.set_points.nodes]
            reach_mw[voltages] = min(radius_mw, _VOLTAGE_STEP_PU * self._study.grid.base_mva)
        return reach_mw

    def _constraint_kinks(self, program: Program, rise: Ints, fall: Ints) -> None:
        """Each plant's move is at least its overshoot."""
        if parts := [part for part in self._kinked if part.stated.any()]:
            rows, at, slopes = add_kinks(program, parts, self._now_mw, self._scale)
            _add_actions(program, rows, rise.ravel()[at], fall.ravel()[at], slopes)

    def _variables_action(self, program: Program, radius_mw: float) -> tuple[Ints, Ints]:
        """Each action is a rise less a fall, both charged (eq. 5.11, 5.12, 5.14, 5.16 and 5.18)."""
        study, controls, now_mw = self._study, self._study.controls, self._now_mw
        timing = study.settings.control
        high = np.tile(controls.corrective_mw, (len(self.blocks), 1))
        low = np.where(controls.is_load, 0.0, -high)
        if timing == "corrective":
            low, high = np.maximum(low, controls.lower_mw), np.minimum(high, controls.upper_mw)
            low[0] = high[0] = 0
        else:
            high = np.minimum(high, controls.upper_mw - controls.lower_mw)
            low[0], high[0] = controls.lower_mw, controls.upper_mw
        tripped = np.array([study.tripped_controls(state) for state in self.blocks])
        low[tripped] = high[tripped] = 0
        reach_mw = self._reach_mw(radius_mw)
        low, high = np.maximum(low, now_mw - reach_mw), np.minimum(high, now_mw + reach_mw)
        low, high = np.where(self._held, now_mw, low), np.where(self._held, now_mw, high)
        weight = study.weights[self.blocks, None]
        found = []
        for name, least, most, now in (("rise", low, high, now_mw), ("fall", -high, -low, -now_mw)):
            columns = program.add_variables(
                name, *(mw.clip(0).ravel() for mw in (least, most, now))
            )
            program.cost[columns] = (weight * controls.price_per_mwh).ravel()
            program.curvature[columns] = (2 * weight * controls.quadratic_per_mw2h).ravel()
            found.append(columns.reshape(now_mw.shape))
        return found[0], found[1]

    def _constraint_rescheduling_balance(self, program: Program, rise: Ints, fall: Ints) -> None:
        """Rescheduling sums to zero, but for what replaces a tripped unit.

        The slack answers curtailment and losses for nothing.
        """
        study = self._study
        low, high = np.hstack([study.balance_range_mw(state) for state in self.blocks])
        rows = program.add_constraints("balance", low, high)
        shares = [study.slack_shares(state) for state in self.blocks]
        block, share = np.repeat(np.arange(len(shares)), list(map(len, shares))), np.vstack(shares)
        # Units come first among the controls.
        row, control = np.nonzero(np.abs(share) > 1e-12)
        where = block[row], control
        _add_actions(program, rows[row], rise[where], fall[where], share[row, control])

    def _constraint_total_range(
        self, program: Program, rise: Ints, fall: Ints, radius_mw: float
    ) -> None:
        """Eq. 5.13 and 5.15, where the step could reach them."""
        controls, total_mw = self._study.controls, totals(self._now_mw)
        low = np.where(controls.is_load, -np.inf, controls.lower_mw)
        near = (total_mw + 2 * radius_mw > controls.upper_mw) | (total_mw - 2 * radius_mw < low)
        near &= (self._study.settings.control == "both") & (controls.upper_mw > controls.lower_mw)
        near[0] = False
        block, control = np.nonzero(near)
        rows = program.add_constraints("total_range", low[control], controls.upper_mw[control])
        _add_actions(program, rows, rise[block, control], fall[block, control], 1.0)
        _add_actions(program, rows, rise[0, control], fall[0, control], 1.0)

    def _constraint_security(
        self, program: Program, rise: Ints, fall: Ints, correction: Floats | float
    ) -> None:
        """Eq. 5.3 to 5.5 and 5.17. A row can be breached at a price, so a step exists."""
        breach = program.add_variables("breach", np.zeros(len(self.excess)), np.inf)
        program.cost[breach] = self.breach_price * self._scale
        eased = self.allowed > 0
        most = (self.allowed / self._scale)[eased]
        allowed = program.add_variables("allowed", np.zeros(len(most)), most)
        program.cost[allowed] = (self.relief_price * self._scale)[eased]
        own = replace(self._tangents, excess=self.excess + correction)
        for name, tangents in ("security", own), ("cuts", self._cuts):
            at = tangents.row
            scale, block = self._scale[at], self.block[at]
            room = -tangents.after(-self._now_mw, self.block) / scale
            room[room > _FAR_MW] = np.inf
            rows = program.add_constraints(name, np.full(len(room), -np.inf), room)
            for unscaled, acting in (
                (tangents.preventive_slopes, 0 * block),
                (tangents.slopes * (block[:, None] > 0), block),
            ):
                slopes = unscaled / scale[:, None]
                row, control = np.nonzero(np.abs(slopes) > 1e-12)
                where = acting[row], control
                _add_actions(program, rows[row], rise[where], fall[where], slopes[row, control])
            program.add_linear(rows, breach[at], -1.0)
            program.add_linear(rows[eased[at]], allowed[np.cumsum(eased)[at[eased[at]]] - 1], -1.0)

    def _cost_of_curvature(self, program: Program, rise: Ints, fall: Ints) -> None:
        """Half the squared length of each root times the step, which makes the step Newton's."""
        total_mw = totals(self._now_mw)
        at = np.concatenate(
            [[], *(root @ total_mw[block, used] for block, used, root in self._hessian_factors)]
        )
        rows = program.add_constraints("factored_step", at, at)
        columns = program.add_variables("factored_step", np.full(len(at), -np.inf), np.inf)
        program.curvature[columns] = 1.0
        program.add_linear(rows, columns, -1.0)
        entries, first = [np.zeros((4, 0))], 0
        for block, used, root in self._hessian_factors:
            row, control = np.indices(root.shape).reshape(2, -1)
            for part in {0, block}:
                where = part, used[control]
                entries.append(
                    np.array([rows[first + row], rise[where], fall[where], root.ravel()])
                )
            first += len(root)
        places, values = np.split(np.concatenate(entries, axis=1), [3])
        row, up, down = places.astype(np.int64)
        _add_actions(program, row, up, down, values[0])


def totals(own_mw: Floats) -> Floats:
    """Each block's action with the preventive one added."""
    total_mw = own_mw.copy()
    total_mw[1:] += own_mw[0]
    return total_mw


def _add_actions(
    program: Program, rows: Ints, rise: Ints, fall: Ints, values: Floats | float
) -> None:
    """Add `values` times each action to `rows`, leaving out the columns that are fixed at zero."""
    columns, factors = np.r_[rise.ravel(), fall.ravel()], np.broadcast_to(values, rows.shape)
    kept = program.upper[columns] > 0
    program.add_linear(np.r_[rows, rows][kept], columns[kept], np.r_[factors, -factors][kept])
