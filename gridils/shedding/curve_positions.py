"""Where the devices stand along a curve.

Positions are chosen at each even step. Between two steps the cheaper of their two sets holds, so
the cost has no jump, and the price is its slope everywhere.
"""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from gridils.arrays import Floats
from gridils.shedding.answer import Answer
from gridils.shedding.attempt import Attempt
from gridils.shedding.positions import movable
from gridils.shedding.solve import solve_case
from gridils.shedding.study import SheddingCase

# Of the cost: a smaller saving is not worth a breakpoint.
_WORTH_SHARE = 1e-3
_SAME_SHARE = 1e-6


class PositionPlan:
    """`case_at` gives the case for so many MW lost."""

    def __init__(self, case_at: Callable[[float], SheddingCase], steps_mw: Floats) -> None:
        self._case_at, self._steps_mw = case_at, steps_mw
        start = case_at(0.0)
        self._positions = np.tile(start.position, (len(steps_mw), 1))
        self.warnings: list[str] = []
        self.notes: list[str] = []
        if movable(start).any():
            self._choose()
        #: The devices that do not stand in one place all along.
        self.changing = np.ptp(self._positions, axis=0) > 0
        if self.changing.any():
            self.notes.append(
                "Devices move at the breakpoints that name them, where other positions become the "
                "cheaper, and LSMP may fall there. Each price is with the devices held."
            )
        elif movable(start).any():
            self.notes.append(
                "One set of device positions serves the whole curve: at no step was another found "
                f"to save {100 * _WORTH_SHARE:g} % of the cost."
            )

    def solve(self, lost_mw: float, warm: Attempt | None) -> Answer:
        after = min(int(np.searchsorted(self._steps_mw, lost_mw)), len(self._steps_mw) - 1)
        answer = self._held(lost_mw, self._positions[after], warm)
        before = self._positions[max(after - 1, 0)]
        if lost_mw < self._steps_mw[after] and (before != self._positions[after]).any():
            other = self._held(lost_mw, before, warm)
            return other if _saves(other, answer, _SAME_SHARE) else answer
        return answer

    def _choose(self) -> None:
        """From the end backwards, since what serves a large loss mostly serves a small one."""
        steps_mw, positions = self._steps_mw.tolist(), self._positions
        answers: dict[int, Answer] = {}
        kept: Attempt | None = None
        for step, lost_mw in reversed(list(enumerate(steps_mw))):
            held = self._held(lost_mw, kept.case.position, kept) if kept else None
            if held is None or not held.costs_least:
                found = solve_case(self._case_at(lost_mw), kept)
                if held is None or _saves(found, held, _WORTH_SHARE):
                    held = found
                if found.warnings and not self.warnings:
                    self.warnings = [
                        f"At {lost_mw:,.6g} MW lost: {text}" for text in found.warnings
                    ]
            answers[step], kept = held, held.optimum or kept
            positions[step] = held.case.position
        # A step takes the positions of the one before wherever they do as well.
        for step, lost_mw in list(enumerate(steps_mw))[1:]:
            if (positions[step - 1] != positions[step]).any():
                other = self._held(lost_mw, positions[step - 1], answers[step].optimum)
                if other.status == "solved" and not _saves(answers[step], other, _SAME_SHARE):
                    positions[step] = positions[step - 1]

    def _held(self, lost_mw: float, position: Floats, warm: Attempt | None) -> Answer:
        case = self._case_at(lost_mw).at_positions(position)
        return solve_case(replace(case, holds_devices=True), warm)


def _saves(one: Answer, other: Answer, share: float) -> bool:
    return one.status == "solved" and other.cost_per_h - one.cost_per_h > share * abs(
        one.cost_per_h
    )
