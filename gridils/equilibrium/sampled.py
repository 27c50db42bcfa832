"""Hours of the year that repeat the sample days, and so have their equilibrium.

Capacity is often built to meet an hour exactly. With capacity fixed, any price from the running
cost to the cost of shedding then fits that hour, and only the one found with the investment pays
for the plant.
"""

import hashlib
from itertools import pairwise

import numpy as np
from scipy import sparse

from gridils.arrays import Mask
from gridils.equilibrium.model import Clearing, Market, Periods, chained, joined
from gridils.equilibrium.proof import passes, prove
from gridils.equilibrium.solve import Equilibrium, clear


class SampledHours:
    """Clears separate windows at the capacities of `market`, which are those of `found`."""

    def __init__(self, market: Market, periods: Periods, found: Equilibrium) -> None:
        self.market, self._row = market, dict[tuple[bytes, int], int]()
        rows = [self._row.setdefault(key, len(self._row)) for key in self._keys(periods)]
        # Hours that are alike may share a plant's rent in any way, so their mean is taken.
        shares = periods.weight / np.bincount(rows, periods.weight)[rows]
        mean = sparse.csr_array((shares, (rows, np.arange(len(rows)))))
        self._clearing = Clearing(**{name: mean @ v for name, v in vars(found.clearing).items()})
        self._is_open = mean @ found.is_open > 0

    def clear(self, periods: Periods) -> Equilibrium:
        rows = np.array([self._row.get(key, -1) for key in self._keys(periods)])
        known, new = np.flatnonzero(rows >= 0), np.flatnonzero(rows < 0)
        if not len(known):
            return clear(self.market, periods)
        clearing, is_open = self._clearing.take(rows[known]), self._is_open[rows[known]]
        if len(new):
            rest = periods.take(new, previous=chained(self._starts(periods)[new]))
            found = clear(self.market, rest)
            clearing, is_open = joined([clearing, found.clearing]), np.r_[is_open, found.is_open]
        order = np.argsort(np.r_[known, new])
        clearing = clearing.take(order)
        if not passes(residuals := prove(self.market, periods, clearing)):
            return clear(self.market, periods)
        return Equilibrium(clearing, None, residuals, is_open[order])

    def _starts(self, periods: Periods) -> Mask:
        """Without stores or a limit on fuel, each hour is a window of its own."""
        groups = self.market.consumers
        linked = (groups.storage_mwh > 0) | (np.isfinite(groups.fuel_mwh) & (groups.own_mw > 0))
        return (periods.previous < 0) | ~linked.any()

    def _keys(self, periods: Periods) -> list[tuple[bytes, int]]:
        """For each period, what its window is given, and its place in that window."""
        given, keys = periods.given(), []
        for start, end in pairwise([*np.flatnonzero(self._starts(periods)), len(periods)]):
            digest = hashlib.blake2b(given[start:end].tobytes(), digest_size=16).digest()
            keys += [(digest, step) for step in range(end - start)]
        return keys
