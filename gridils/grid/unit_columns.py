"""Study columns of the generator tables, by row of a grid's units."""

import numpy as np
from pandapower import pandapowerNet

from gridils.arrays import Floats, Mask
from gridils.grid.columns import Table
from gridils.grid.model import UNIT_TABLES, Grid


def unit_numbers(net: pandapowerNet, grid: Grid, column: str) -> Floats:
    """NaN where the cell is blank, and for DC links and wards."""
    values = np.full(len(grid.units), np.nan)
    for name in UNIT_TABLES:
        values[grid.units.table == name] = Table(net, name).numbers(column)
    return values


def unit_amounts(
    net: pandapowerNet, grid: Grid, column: str, blank: Floats | float, unlimited: bool = False
) -> Floats:
    """Zero or more where given, and finite unless `unlimited`."""
    values = np.full(len(grid.units), np.nan)
    for name in UNIT_TABLES:
        values[grid.units.table == name] = Table(net, name).amounts(column, unlimited=unlimited)
    return np.where(np.isnan(values), blank, values)


def unit_flags(net: pandapowerNet, grid: Grid, column: str) -> Mask:
    values = np.zeros(len(grid.units), dtype=bool)
    for name in UNIT_TABLES:
        values[grid.units.table == name] = Table(net, name).flags(column, False)
    return values
