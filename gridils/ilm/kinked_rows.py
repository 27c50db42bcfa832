"""The kinks of one state in a subproblem, which states only those that matter to its step.

A move is at least its overshoot and enters only the rows that it harms, which keeps the program
convex. Once a step has reached a kink, the move may be set equal to the overshoot, and helps too.
"""

from dataclasses import dataclass, field

import numpy as np

from gridils.arrays import Floats, Ints, Mask
from gridils.ilm.kinks import Kinks
from gridils.solvers.program import Program, Solution

# A kink is stated if it does this share of the harm that the worst does to a row.
_MATTERS = 0.1
# It stays stated while it is within this many Mvar for each MW of the last step.
_NEAR = 0.1
# In typical prices, for each Mvar by which a step falls short of a kink that it was to cross.
_UNREACHED_PRICE = 1e3
_MOVE_PRICE = 1e-5
_NEGLIGIBLE = 1e-12


@dataclass
class KinkedRows:
    state: int
    #: The block of the state's own actions; 0 if its rows see none.
    block: int
    kinks: Kinks
    #: The subproblem's rows, and what each move adds to their excess.
    rows: Ints
    effect: Floats
    stated: Mask
    crossed: Mask
    #: In the last program.
    kink_rows: Ints = field(init=False)

    @property
    def counted(self) -> Floats:
        return np.where(self.crossed, self.effect, self.effect.clip(0))

    def overshoot(self, step_mw: Floats) -> Floats:
        """After a step in each block."""
        kinks = self.kinks
        found: Floats = kinks.overshoot + kinks.preventive_slopes @ step_mw[0]
        return found + kinks.slopes @ step_mw[self.block] if self.block else found

    def stated_moves(self, step_mw: Floats) -> Floats:
        return self.kinks.moves(np.where(self.stated, self.overshoot(step_mw), -np.inf))

    def near(self, step_mw: Floats) -> Ints:
        """The `id` of the stated kinks that the step meets, or ends beside."""
        overshoot = self.overshoot(step_mw) + self.kinks.coupling @ self.stated_moves(step_mw)
        return self.kinks.id[self.stated & (overshoot > -_NEAR * np.abs(step_mw).max())]

    def state_more(self, step_mw: Floats, linear: Floats, tolerance: Floats) -> bool:
        """Those that the step would meet, and that break a row. `linear` is each row's excess."""
        moves, linear = self.kinks.moves(self.overshoot(step_mw)), linear[self.rows]
        expected = np.maximum(linear + self.counted @ self.stated_moves(step_mw), 0)
        broken = linear + self.counted @ moves > expected + tolerance[self.rows] / 2
        done = self.counted[broken] * moves * ~self.stated
        new = (done > _MATTERS * done.max(axis=1, initial=0)[:, None]).any(axis=0)
        self.stated |= new
        return bool(new.any())

    def cross(self, solution: Solution, price: Floats, least_price: float) -> None:
        """Those that hold the step back by more than their moves would truly cost."""
        if not self.stated.any():
            return
        held_back = -solution.row_price[self.kink_rows]
        worth = held_back - (price[self.rows] @ self.effect)[self.stated]
        self.crossed[self.stated] = (held_back > least_price) & (worth > _MATTERS * held_back)

    def worth_reaching(
        self, step_mw: Floats, price: Floats, room_mw: Floats, least_price: float
    ) -> list[tuple[float, int, int]]:
        """The kinks whose moves would help, and which the plant's own set-point can reach.

        Until then that set-point has no slope. `room_mw` is how far each control may still fall and
        rise in each block. Gives how far it would go, the control and the kink.
        """
        kinks, found = self.kinks, []
        gap = -self.overshoot(step_mw)
        slopes = kinks.slopes if self.block else kinks.preventive_slopes
        helps = (price[self.rows] @ self.effect < -least_price) & (gap > 0) & (kinks.release >= 0)
        for at in np.flatnonzero(helps & ~self.crossed).tolist():
            control = kinks.release[at]
            needed_mw = gap[at] / (slopes[at, control] or _NEGLIGIBLE)
            if abs(needed_mw) < room_mw[int(needed_mw > 0), self.block, control]:
                found.append((abs(needed_mw), int(control), at))
        return found


def add_kinks(
    program: Program, parts: list[KinkedRows], now_mw: Floats, scale: Floats
) -> tuple[Ints, Ints, Floats]:
    """States that each move is at least its overshoot. `scale` divides the security rows.

    Gives the entries of the actions for the caller to add: rows, places in `now_mw.flat`, values.
    """
    room = np.concatenate([-part.overshoot(-now_mw)[part.stated] for part in parts])
    crossed = np.concatenate([part.crossed[part.stated] for part in parts])
    moves = program.add_variables("move", np.zeros(len(room)), np.inf)
    # Else a move that harms no binding row could be of any size.
    program.cost[moves] = _MOVE_PRICE * program.price_scale
    rows = program.add_constraints("kink", np.where(crossed, room, -np.inf), room)
    # So that a program has an answer even where its kinks cannot all be reached.
    short = program.add_variables("short", np.zeros(crossed.sum()), np.inf)
    program.cost[short] = _UNREACHED_PRICE * program.price_scale
    program.add_linear(rows[crossed], short, 1.0)
    program.add_linear(rows, moves, -1.0)
    of_moves, of_actions, first = [], [], 0
    places = np.arange(now_mw.size).reshape(now_mw.shape)
    for part in parts:
        kinks, stated = part.kinks, np.flatnonzero(part.stated)
        own, first = slice(first, first + len(stated)), first + len(stated)
        part.kink_rows, security = rows[own], program.constraints["security"][part.rows]
        of_moves += [
            _entries(rows[own], moves[own], kinks.coupling[stated[:, None], stated]),
            _entries(security, moves[own], part.counted[:, stated] / scale[part.rows, None]),
        ]
        for block, slopes in {part.block: kinks.slopes, 0: kinks.preventive_slopes}.items():
            of_actions.append(_entries(rows[own], places[block], slopes[stated]))
    program.add_linear(*map(np.concatenate, zip(*of_moves, strict=True)))
    row, place, value = map(np.concatenate, zip(*of_actions, strict=True))
    return row, place, value


def _entries(rows: Ints, columns: Ints, matrix: Floats) -> tuple[Ints, Ints, Floats]:
    row, column = np.nonzero(np.abs(matrix) > _NEGLIGIBLE)
    return rows[row], columns[column], matrix[row, column]
