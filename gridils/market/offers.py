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

    def blocks(self) -> "Blocks":
        """Each curve cut at its steps, in the order of rows and then of MW."""
        count = len(self.price_per_mwh)
        row, from_mw = np.r_[np.arange(count), self.step_row], np.r_[np.zeros(count), self.step_mw]
        order = np.lexsort([from_mw, row])
        row, from_mw = row[order], from_mw[order]
        rise = np.r_[np.zeros(count), self.step_rise_per_mwh][order].cumsum()
        rise -= rise[np.searchsorted(row, row)]
        to_mw = np.where(np.diff(row, append=-1) == 0, np.roll(from_mw, -1), np.inf)
        quadratic = self.quadratic_per_mw2h[row]
        price = self.price_per_mwh[row] + rise + 2 * quadratic * from_mw
        return Blocks(row, from_mw, to_mw, price, quadratic)


@dataclass(frozen=True)
class Blocks:
    """Pieces of offers of zero MW or more. x MW of a piece cost `price x + quadratic x**2`."""

    row: Ints
    from_mw: Floats
    to_mw: Floats
    price_per_mwh: Floats
    quadratic_per_mw2h: Floats

    def sizes_mw(self, most_mw: Floats) -> Floats:
        """How much of each piece lies within its row's `most_mw`."""
        return (np.minimum(most_mw[self.row], self.to_mw) - self.from_mw).clip(0)

    def only(self, kept: Mask) -> "Blocks":
        return Blocks(*(values[kept] for values in vars(self).values()))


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
