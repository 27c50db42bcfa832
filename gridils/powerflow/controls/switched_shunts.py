"""What a move of a switched shunt does to the admittances."""

import numpy as np

from gridils.arrays import Complexes, Floats, Ints
from gridils.grid.model import Grid


def port_changes(grid: Grid, rows: Ints, positions: Floats) -> tuple[Ints, Ints, Complexes]:
    """For each port that a move changes: which of `rows` moves, the port, and its four changes."""
    shunts, changes = grid.devices.row[rows], np.zeros((len(rows), 4), dtype=complex)
    for at, row in enumerate(rows.tolist()):
        steps = grid.devices.characteristic[row]
        changes[at, 0] = np.interp(positions[at], steps.positions, steps.values.ravel())
    changes[:, 0] -= grid.shunts.admittance_pu[shunts]
    return np.arange(len(rows)), len(grid.branches) + shunts, changes
