"""The moves that go with an outage's shedding, and its prices, kept within a bounded size."""

import heapq
from collections.abc import Iterable, Sequence

import numpy as np
import pandas as pd

from gridils.grid.model import Grid
from gridils.screening.costing import Cost

#: A price at every bus after every outage would outweigh the rest of a result many times.
MOST_PRICES = 30_000
#: `remedies` covers this many outages, the worst.
MOST_REMEDIES = 3_000
#: The unit of a row of `remedies` for a contract or bid.
CALLED = "MW called"


class PriceKeeper:
    """Keeps the prices of the dearest outages, as many as fit, in whatever order they come."""

    def __init__(self) -> None:
        self._kept: list[tuple[float, int, int]] = []
        self._count = 0
        self._dearest_dropped = -np.inf, 0

    def add(self, costs: dict[int, Cost], at: int) -> None:
        """Takes in `costs[at]`, and strips the prices from those of `costs` that lose them."""
        cost = costs[at]
        if cost.status != "solved" or (cost.prices is not None and not cost.prices):
            return
        rank = cost.cost_per_h, -at
        if cost.prices is None:
            # Dropped before its run was stopped.
            self._dearest_dropped = max(self._dearest_dropped, rank)
        else:
            heapq.heappush(self._kept, (*rank, len(cost.prices)))
            self._count += len(cost.prices)
        while self._kept and (
            self._kept[0][:2] < self._dearest_dropped
            or (self._count > MOST_PRICES and len(self._kept) > 1)
        ):
            cost_per_h, place, count = heapq.heappop(self._kept)
            self._count -= count
            self._dearest_dropped = max(self._dearest_dropped, (cost_per_h, place))
            costs[-place] = costs[-place]._replace(prices=None)


def price_table(grid: Grid, ranked: Iterable[tuple[str, Cost]]) -> pd.DataFrame:
    """A bus that is left out has a price of zero."""
    index, name = grid.buses.index.tolist(), grid.buses.name
    rows = [
        (outage, index[bus], name[bus], lsmp)
        for outage, cost in ranked
        for bus, lsmp in cost.prices or ()
    ]
    return pd.DataFrame(rows, columns=["contingency", "bus_index", "bus", "lsmp"])


def remedy_table(grid: Grid, ranked: Sequence[tuple[str, Cost]]) -> pd.DataFrame:
    rows: list[tuple[object, ...]] = []
    for outage, cost in ranked[:MOST_REMEDIES]:
        rows += [(outage, grid.load_label(row), 0.0, mw, CALLED) for row, mw in cost.calls]
        rows += [(outage, grid.unit_label(row), *mw, "MW") for row, *mw in cost.unit_moves]
        rows += [
            (outage, grid.device_label(row), *at, "position") for row, *at in cost.device_moves
        ]
    return pd.DataFrame(rows, columns=["contingency", "element", "before", "after", "unit"])
