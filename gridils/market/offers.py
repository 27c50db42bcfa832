"""Offers: what each element asks for a quantity, as a convex cost curve."""

from dataclasses import dataclass

import numpy as np

from gridils.arrays import Floats, Ints, Mask
from gridils.solvers.program import Program


@dataclass(frozen=True)
class Offers:
    """One curve for each row of a grid table, such as its units or its loads.

    The cost of x MW is `fixed + price x + quadratic x**2`, and past each of the row's steps the
    price rises by that step's `step_rise_per_mwh`.
    """

    fixed_per_h: Floats
    price_per_mwh: Floats
    quadratic_per_mw2h: Floats
    step_row: Ints
    step_mw: Floats
    step_rise_per_mwh: Floats

    @classmethod
    def free(cls, count: int) -> "Offers":
        """Offers that cost nothing."""
        rows, none = np.zeros((3, count)), np.zeros(0)
        return cls(rows[0], rows[1], rows[2], none.astype(np.int64), none, none)

    def only(self, rows: Mask) -> "Offers":
        """The same offers, with those of the unmarked rows costing nothing."""
        return Offers(
            self.fixed_per_h * rows,
            self.price_per_mwh * rows,
            self.quadratic_per_mw2h * rows,
            self.step_row,
            self.step_mw,
            self.step_rise_per_mwh * rows[self.step_row],
        )

    def cost_per_h(self, mw: Floats) -> Floats:
        past_mw = np.maximum(mw[self.step_row] - self.step_mw, 0)
        stepped = np.bincount(self.step_row, past_mw * self.step_rise_per_mwh, minlength=len(mw))
        return self.fixed_per_h + (self.price_per_mwh + self.quadratic_per_mw2h * mw) * mw + stepped

    def marginal_per_mwh(self, mw: Floats) -> Floats:
        """The price of the last MW."""
        passed = mw[self.step_row] > self.step_mw + 1e-6
        stepped = np.bincount(self.step_row, passed * self.step_rise_per_mwh, minlength=len(mw))
        return self.price_per_mwh + 2 * self.quadratic_per_mw2h * mw + stepped


def add_offers(program: Program, name: str, offers: Offers, base_mva: float) -> None:
    """Charge the per-unit variables called `name` with their offers, less the fixed parts."""
    columns = program.variables[name]
    program.cost[columns] += offers.price_per_mwh * base_mva
    program.curvature[columns] += 2 * offers.quadratic_per_mw2h * base_mva**2
    stepped, step_pu = columns[offers.step_row], offers.step_mw / base_mva
    charged = offers.step_rise_per_mwh > 0
    past = program.add_variables(
        f"{name}_past_step",
        np.zeros(len(stepped)),
        np.where(charged, np.inf, 0),
        program.start[stepped] - step_pu,
    )
    program.cost[past] = offers.step_rise_per_mwh * base_mva
    rows = program.add_constraints(
        f"{name}_step", np.full(len(past), -np.inf), np.where(charged, step_pu, np.inf)
    )
    program.add_linear(rows, stepped, 1.0)
    program.add_linear(rows, past, -1.0)
