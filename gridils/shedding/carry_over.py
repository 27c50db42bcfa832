"""Matches the variables and rows of two programs of one grid, to start one from the other."""

import numpy as np

from gridils.arrays import Floats, Ints
from gridils.powerflow.watched_limits import Watched
from gridils.solvers.program import Program

_WATCHED_ROWS = {"flow_limit": "ends", "angle_limit": "angles"}


def has_same_blocks(one: Program, other: Program) -> bool:
    """Whether they differ at most in which flow and angle limits they state."""
    return _sizes(one) == _sizes(other)


def carry_over(values: Floats, old: Program, into: Floats, program: Program) -> None:
    """For the blocks of variables that both programs have."""
    for name, columns in program.variables.items():
        if len(columns) and (before := old.variables.get(name)) is not None:
            into[columns] = values[before]


def earlier_rows(old: Program, old_watched: Watched, program: Program, watched: Watched) -> Ints:
    """For each row of `program`, that of the same constraint in `old`; -1 if it has none."""
    earlier = np.full(len(program.row_lower), -1)
    for name, rows in program.constraints.items():
        if (before := old.constraints.get(name)) is None:
            continue
        if kind := _WATCHED_ROWS.get(name):
            everywhere = np.full(getattr(watched, kind).shape, -1)
            everywhere[getattr(old_watched, kind)] = before
            before = everywhere[getattr(watched, kind)]
        if len(before) == len(rows):
            earlier[rows] = before
    return earlier


def _sizes(program: Program) -> list[tuple[str, int]]:
    blocks = (*program.variables.items(), *program.constraints.items())
    return [(name, len(at)) for name, at in blocks if name not in _WATCHED_ROWS]
