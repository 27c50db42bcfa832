"""A copy of a program in which some blocks are stated again, with other numbers."""

from collections.abc import Sequence
from copy import copy

import numpy as np
from numpy.typing import ArrayLike

from gridils.arrays import Floats, Ints
from gridils.solvers.program import Formula, Program, Term

_STRUCTURE = ("entry_row", "entry_column", "buses")


class OtherStructureError(Exception):
    """What is stated is not in the program that is being patched."""


class Patch(Program):
    """Each `add_` overwrites what the same call added to the original, so builders serve both."""

    def __init__(self, original: Program) -> None:
        fields = vars(original).items()
        super().__init__(**{name: own if name in _STRUCTURE else copy(own) for name, own in fields})

    def program(self) -> Program:
        return Program(**vars(self))

    def add_variables(
        self,
        name: str,
        lower: Floats,
        upper: ArrayLike,
        start: ArrayLike = 0.0,
        tie_break_weight: ArrayLike = 0.0,
    ) -> Ints:
        self._set_variables(
            _span(self.variables, name, lower), lower, upper, start, tie_break_weight
        )
        return self.variables[name]

    def add_constraints(self, name: str, lower: Floats, upper: ArrayLike) -> Ints:
        span = _span(self.constraints, name, lower)
        self.row_lower[span], self.row_upper[span] = lower, upper
        return self.constraints[name]

    def add_linear(self, rows: Ints, columns: Ints, values: ArrayLike) -> None:
        if not len(rows):
            return
        first = int(((self.entry_column == columns[0]) & (self.entry_row == rows[0])).argmax())
        span = slice(first, first + len(rows))
        if not np.array_equal([self.entry_row[span], self.entry_column[span]], [rows, columns]):
            raise OtherStructureError
        self.entry_value[span] = values

    def add_nonlinear(
        self,
        formula: Formula,
        rows: Sequence[Ints],
        columns: Sequence[Ints],
        parameters: Sequence[Floats],
        owner: Ints | None = None,
    ) -> None:
        if not len(rows[0]):
            return
        for number, term in enumerate(self.terms):
            if term.formula is formula and all(
                map(np.array_equal, (term.rows, term.columns), (rows, columns))
            ):
                own = np.array(parameters)
                self.terms[number] = Term(formula, term.rows, term.columns, own, owner)
                return
        raise OtherStructureError


def _span(blocks: dict[str, Ints], name: str, lower: Floats) -> slice:
    if name not in blocks or len(blocks[name]) != len(lower):
        raise OtherStructureError
    first = blocks[name][0] if len(lower) else 0
    return slice(first, first + len(lower))
