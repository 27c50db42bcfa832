"""Proposes sets of feeders whose MW lie near those of the continuous optimum.

The limits curve away from their cuts, so the cheapest set that the cuts allow mostly breaks one.
Here each load has a few choices of feeders, and pays for the square of its distance as well.
"""

import numpy as np

from gridils.arrays import Floats, Mask
from gridils.shedding.feeder_master import FeederMaster
from gridils.shedding.feeders import sums_before
from gridils.solvers.program import Program

# Of each load: the feeders that are varied, and the choices that are kept.
_VARIED, _CHOICES = 8, 9
_SUBSETS = (np.arange(2**_VARIED)[:, None] >> np.arange(_VARIED)) & 1 > 0
# A load that is a typical feeder away pays this share of that feeder's penalty.
_PULL = 0.1
# Changes of choice in one proposal: so many, or so many for each load that is shed in part.
_MOVES, _MOVES_PER_LOAD = 60, 5
# Costs that put a choice last: it sheds too little, is out of its load's range, or does not exist.
_TOO_LITTLE, _OUT_OF_RANGE, _NO_CHOICE = 1e15, 1e20, 1e30


class NearSets:
    """Arrays of choices have a row for each load."""

    def __init__(self, master: FeederMaster, centre_mw: Floats, net_per_mwh: Floats) -> None:
        """`net_per_mwh` is each feeder's penalty, less what it is worth at `centre_mw`."""
        self._master, load, mw, count = master, master.load, master.mw, len(centre_mw)
        pull = _PULL * master.price_per_mwh / np.median(mw)
        order = np.lexsort((-mw, master.cost_per_h / mw, load))
        self._filled = np.zeros(len(mw), dtype=bool)
        filled_mw = sums_before(load[order], mw[order]) + mw[order]
        self._filled[order] = filled_mw < centre_mw[load[order]] + 1e-6
        order = np.lexsort(((np.abs(net_per_mwh) + pull * mw) * mw, load))
        rank = sums_before(load[order], np.ones(len(mw))).astype(int)
        #: The last entry of an array over the feeders stands for none.
        self._varied = np.full((count, _VARIED), len(mw))
        self._varied[load[order][rank < _VARIED], rank[rank < _VARIED]] = order[rank < _VARIED]

        def in_subsets(values: Floats, of_none: float = 0.0) -> Floats:
            changes = np.append(np.where(self._filled, -values, values), of_none)[self._varied]
            return np.bincount(load, values * self._filled, count)[:, None] + changes @ _SUBSETS.T

        shed_mw, net_per_h = in_subsets(mw), in_subsets(net_per_mwh * mw, of_none=_NO_CHOICE)
        net_per_h -= np.bincount(load, np.minimum(net_per_mwh, 0) * mw, count)[:, None]
        low_mw, high_mw = master.range_mw[:, :, None]
        net_per_h[(shed_mw < low_mw) | (shed_mw > high_mw)] += _OUT_OF_RANGE
        pull_per_h = pull * (shed_mw - centre_mw[:, None]) ** 2
        # First comes the best that sheds enough: it may be all that relieves a limit.
        score = net_per_h + pull_per_h
        enough = (score + _TOO_LITTLE * (shed_mw < centre_mw[:, None] - 1e-6)).argmin(axis=1)
        score[np.arange(count), enough] = -np.inf
        self._subset = np.argsort(score, axis=1, kind="stable")[:, :_CHOICES]
        self._mw, self._net_per_h, self._pull_per_h, self._cost_per_h = (
            np.take_along_axis(values, self._subset, axis=1)
            for values in (shed_mw, net_per_h, pull_per_h, in_subsets(master.cost_per_h))
        )
        self._cost_per_h += np.transpose([master.curves.cost_per_h(each) for each in self._mw.T])
        in_part = np.abs(np.bincount(load, mw * self._filled, count) - centre_mw) > 1e-6
        self._most_moves = max(_MOVES, _MOVES_PER_LOAD * int(in_part[np.unique(load)].sum()))

    def propose(
        self,
        ceiling_per_h: float,
        room_per_h: float,
        gap_per_h: float,
        margin_mw: float,
        nodes: int,
    ) -> Mask | None:
        """A set below the ceiling that keeps `margin_mw` clear of the cuts.

        No load makes a choice whose net cost alone is `room_per_h`.
        """
        master, price = self._master, self._master.price_per_mwh
        allowed = self._net_per_h < min(room_per_h, _OUT_OF_RANGE / 10)
        score = np.where(allowed, self._net_per_h + self._pull_per_h, np.inf)
        every, choice = np.arange(len(score)), score.argmin(axis=1)
        first = every, choice
        rise = score - np.nan_to_num(score[first], posinf=0.0)[:, None]
        rise[allowed[:, 0], 0] = 0.0
        rise[first] = np.inf
        moves = np.argsort(rise, axis=None, kind="stable")[: self._most_moves]
        load, other = np.divmod(moves[np.isfinite(rise.flat[moves])], _CHOICES)

        def changes(values: Floats) -> Floats:
            return values[load, other] - values[first][load]

        program = Program()
        taken = program.add_variables("move", np.zeros(len(load)), 1.0)
        slopes, of_rest, low = master.cuts
        # Room at a limit's cut can be had by trading MW among loads, which only leads further off.
        low = low + margin_mw * np.where(of_rest, 1, 0.5) - slopes @ self._mw[first]
        cuts = slopes[:, load] * changes(self._mw)
        least_rest, most_rest = master.rest_range
        program.add_variables("rest", np.array([least_rest]), most_rest)
        cost = np.append(changes(self._cost_per_h) / price, 1.0)
        program.cost[:] = cost + np.append(changes(self._pull_per_h) / price, 0.0)
        one_each = load == np.flatnonzero(np.bincount(load) > 1)[:, None]
        matrix = np.block(
            [[cuts, of_rest[:, None]], [-1.0 * one_each, np.zeros((len(one_each), 1))], [-cost]]
        )
        spent = (self._cost_per_h[first].sum() - ceiling_per_h) / price
        program.add_constraints("row", np.r_[low, np.full(len(one_each), -1.0), spent], np.inf)
        rows, columns = matrix.nonzero()
        program.add_linear(rows, columns, matrix[rows, columns])
        x, _ = master.search(program, taken, np.inf, gap_per_h / price, nodes, needs_bound=False)
        if x is None:
            return None
        choice[load[x[taken] > 0.5]] = other[x[taken] > 0.5]
        opened = np.append(self._filled, False)
        opened[self._varied[_SUBSETS[self._subset[every, choice]]]] ^= True
        return opened[:-1]
