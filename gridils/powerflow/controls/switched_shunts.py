"""What a move of a switched shunt does to the admittances."""

import numpy as np

from gridils.arrays import Complexes, Ints
from gridils.grid.model import Grid


def setting_at(grid: Grid, row: int, position: float) -> float:
    """Its susceptance."""
    return float(grid.devices.characteristic[row].at(position).item().imag)


def port_changes(grid: Grid, row: int, position: float) -> tuple[Ints, Complexes]:
    """Its port, and how much that changes if it moves."""
    shunt, changes = grid.devices.row[row], np.zeros((1, 4), dtype=complex)
    changes[0, 0] = grid.devices.characteristic[row].at(position).item()
    changes[0, 0] -= grid.shunts.admittance_pu[shunt]
    return np.array([len(grid.branches) + shunt]), changes
