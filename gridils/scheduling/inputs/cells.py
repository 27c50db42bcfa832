"""The elements that are scheduled, and their offers as blocks."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from gridils.arrays import Floats, Ints
from gridils.grid.model import Grid, Loads, Units
from gridils.market.offers import Offers


def members(grid: Grid, elements: Units | Loads, rows: Ints) -> dict[str, Any]:
    """The fields of `Members`."""
    return {
        "id": [elements.id(row) for row in rows],
        "name": [elements.name[row] for row in rows],
        "bus": [grid.bus_name(bus) for bus in elements.bus[rows]],
        "node": elements.node[rows],
    }


def offer_blocks(
    offers: Offers, rows: Ints, low_mw: Floats, high_mw: Floats, count: int
) -> tuple[Floats, Floats]:
    """Sizes and prices, of shape (rows, blocks). A quadratic cost becomes `count` equal chords."""
    sizes, prices = [], []
    for row, low, high in zip(rows, low_mw, high_mw, strict=True):
        own, quadratic = offers.step_row == row, offers.quadratic_per_mw2h[row]
        even_mw = np.linspace(low, high, count + 1 if quadratic else 2)
        edges_mw = np.unique(np.r_[even_mw, np.clip(offers.step_mw[own], low, high)])
        middle_mw = (edges_mw[1:] + edges_mw[:-1]) / 2
        rise = (middle_mw[:, None] > offers.step_mw[own]) @ offers.step_rise_per_mwh[own]
        sizes.append(np.diff(edges_mw))
        prices.append(offers.price_per_mwh[row] + 2 * quadratic * middle_mw + rise)
    return padded(sizes, 0), padded(prices, 0)


def padded(rows: Sequence[Floats], fill: float) -> Floats:
    """Rows of unequal length as one array, with at least one column."""
    table = np.full((len(rows), max([1, *map(len, rows)])), float(fill))
    for at, row in enumerate(rows):
        table[at, : len(row)] = row
    return table
