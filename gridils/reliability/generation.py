"""The generation-only model: all units and loads at one bus, solved exactly by convolution.

It is the control variate. A sample estimates only what the network adds to it.
"""

import math
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from gridils.arrays import Floats, Ints
from gridils.grid.topology import apply_outage
from gridils.reliability.components import Components, OutageState
from gridils.reliability.year import Year
from gridils.security.probabilities import HOURS_PER_YEAR

_MOST_CELLS = 200_000
# Capacity that equals the load to within this is no loss.
_TIE_MW = 1e-6


@dataclass(frozen=True)
class Generation:
    year: Year
    #: Capacities count in whole cells, which is exact unless `rounded`.
    cell_mw: float
    rounded: bool
    cells: Ints
    #: By level: what may be lost before the load is short.
    margin_mw: Floats
    #: Shape (3, cells + 2), over the states that lose at least so many cells: the sums of their
    #: probability, and of that times the MW lost and times their net repairs a year.
    tails: Floats

    def lost_mw(self, state: OutageState) -> float:
        return self.cell_mw * sum(self.cells[at] for at in state)

    def short_mw(self, state: OutageState, levels: int | slice) -> Floats:
        short_mw = self.lost_mw(state) - self.margin_mw[levels]
        return np.where(short_mw > _TIE_MW, short_mw, 0.0)

    def with_losses(self, loss_mw: float) -> "Generation":
        return replace(self, margin_mw=self.margin_mw - loss_mw)

    @cached_property
    def _tail(self) -> Floats:
        lost_mw = self.cell_mw * np.arange(self.tails.shape[1] - 1)
        return self.tails[:, np.searchsorted(lost_mw, self.margin_mw + _TIE_MW, side="right")]

    @property
    def lolp(self) -> Floats:
        """By level."""
        return self._tail[0]

    @cached_property
    def edns_mw(self) -> Floats:
        """By level."""
        return self._tail[1] - np.where(self.lolp > 0, self.margin_mw, 0) * self.lolp

    @cached_property
    def indices(self) -> Floats:
        """EENS, LOLE and LOLF."""
        year, (level, before, share) = self.year, self.year.steps
        rises = (self.lolp[level] - self.lolp[before]).clip(0) @ share * year.periods_per_year
        exits = self._tail[2] @ year.level_h / HOURS_PER_YEAR
        return np.array([self.edns_mw @ year.level_h, self.lolp @ year.level_h, rises + exits])

    def lost_when_short_mw(self, weight: Floats) -> float:
        """The mean capacity that is out during a shortage, with the levels weighted so."""
        return float(self._tail[1] @ weight / (self.lolp @ weight))


def convolve(year: Year, components: Components) -> Generation:
    """Units that follow a profile count as always there, and no event takes a unit."""
    margin_mw, capacity_mw = _margin_mw(year, components), components.capacity_mw
    capacity_mw = np.where(np.isinf(capacity_mw), 0, capacity_mw)
    in_kw = np.round(1000 * capacity_mw).astype(np.int64)
    total_mw = float(capacity_mw @ components.count)
    cell_mw = max(math.gcd(*in_kw.tolist()) / 1000, total_mw / _MOST_CELLS) or 1.0
    cells = np.round(capacity_mw / cell_mw).astype(np.int64)

    size = int(cells @ components.count) + 1
    (probability, repairs), used = np.zeros((2, size + 1)), 1
    probability[0] = 1
    failure_rate, repair_rate = components.rates_per_year
    for at in components.of_member[cells[components.of_member] > 0]:
        down, moved = components.probability[at], slice(cells[at], cells[at] + used)
        old, old_repairs = probability[:used].copy(), repairs[:used].copy()
        probability[:used] = (1 - down) * old
        repairs[:used] = (1 - down) * (old_repairs - failure_rate[at] * old)
        probability[moved] += down * old
        repairs[moved] += down * (old_repairs + repair_rate[at] * old)
        used += cells[at]
    terms = np.array([probability, probability * cell_mw * np.arange(size + 1), repairs])
    rounded = not np.allclose(cells * cell_mw, capacity_mw, rtol=0, atol=_TIE_MW)
    tails = terms[:, ::-1].cumsum(axis=1)[:, ::-1]
    return Generation(year, cell_mw, rounded, cells, margin_mw, tails)


def _margin_mw(year: Year, components: Components) -> Floats:
    study, units = year.study, year.study.grid.units
    on = apply_outage(year.widest.grid, components.trip).unit_on & (units.table != "dcline")
    hourly_mw = year.hourly_max_mw[on[year.hourly_units]].sum(axis=0)
    on[year.hourly_units] = False
    supply_mw = study.max_p_mw[on].sum() + hourly_mw
    if study.voluntary is not None:
        demands_mw = (year.p_share * series_mw[year.series] for series_mw in year.series_mw.T)
        supply_mw += [study.voluntary.blocks(mw).size_mw.sum() for mw in demands_mw]
    return supply_mw - year.load_mw - study.grid.lossless_fixed_mw().sum()
