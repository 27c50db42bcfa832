"""Where the sample is drawn: a mixture that makes harmful states likely, and learns which they are.

A draw's weight is its true probability over that under the whole mixture. The natural distribution
is always a part, so no weight is large and every state can be drawn. A round's mixture depends only
on earlier rounds, which keeps the estimate unbiased.
"""

from collections import defaultdict
from dataclasses import dataclass, replace
from itertools import combinations
from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.optimize import brentq
from scipy.special import expit, logit

from gridils.arrays import Floats, Ints
from gridils.grid.islands import cut_labels
from gridils.reliability.cells import Cells
from gridils.reliability.components import Components

# Of each choice, the share that stays as it began, whatever is learnt.
_PRIOR_SHARE = 0.4
#: The least share of the draws that come from the natural distribution.
NATURAL_SHARE = 0.2 / 1.6 * _PRIOR_SHARE
# Of all the harm so far, in one draw.
_OUTLIER_SHARE = 0.01
# Branches are paired at a bus, or in a cut, of at most so many.
_MOST_PAIRED = 5
_MOST_PROBABILITY = 0.8
# Shortages that take less of a year are left to the convolution alone.
_NEGLIGIBLE_LOLE_H = 1e-6
MOST_IN_A_CUT, _MOST_CUTS = 8, 1000


class _Part(NamedTuple):
    #: That each member is down.
    probability: Floats
    #: Over the steps of the year.
    steps: Floats
    #: Over the sets, of which one is taken out besides; None for no such set.
    sets: Floats | None
    share: float


class Draws(NamedTuple):
    #: Shape (draws, members): 1 where a member is down.
    down: sparse.csr_array
    step: Ints
    weight: Floats
    #: Shape (draws, parts): how likely each part is to have given the draw.
    origin: Floats
    #: Shape (draws, sets): 1 where the whole set is down.
    holds: sparse.csr_array


@dataclass
class HarmSums:
    """Sums over the draws so far, each weighted by the harm that the control does not explain."""

    #: The sum of the weights, and of their squares.
    mass: Floats
    by_member: Floats
    by_set: Floats
    by_part: Floats
    by_band: Floats
    #: Shape (cuts, `MOST_IN_A_CUT`), filled up with -1: members that were found to harm together.
    #: They follow the other sets.
    cuts: Ints


class ImportanceSampler:
    def __init__(self, cells: Cells) -> None:
        components, year = cells.components, cells.year
        self._components, self._share = components, cells.step_share
        self._natural = natural = components.probability[components.of_member]
        self._first_sets = _first_sets(components)
        size = np.diff(self._first_sets.indptr)
        # Units are out often enough as it is. Pairs get a third.
        is_unit = self._first_sets @ (components.capacity_mw[components.of_member] > 0) > 0
        alike = np.where(is_unit, 0.2, 1.0)
        alike /= np.bincount(size, alike)[size] * size
        self._set_share = alike = alike / (alike.sum() or 1)
        levels = np.zeros(1, dtype=np.int64) if cells.sweeps else year.steps[0]
        self._band = year.band[levels]
        self._band_share = np.bincount(self._band, self._share).astype(float)
        # Half as the hours come, and half with each band alike.
        peaks = self._share * (1 + 1 / (self._band_share[self._band] * len(self._band_share))) / 2

        generation = cells.generation
        size_mw = generation.cell_mw * generation.cells[components.of_member]
        spread_mw = np.sqrt(size_mw**2 @ (natural * (1 - natural)))
        stressed = _tilted(natural, size_mw, size_mw @ natural + 2 * spread_mw)
        is_other = (size_mw == 0) * 1.0
        self._parts = [
            _Part(natural, self._share, None, 0.2),
            _Part(natural, peaks, alike, 0.15),
            _Part(stressed, peaks, None, 0.05),
            _Part(stressed, peaks, alike, 0.05),
            # Where much is enumerated, what is left has units and branches out together.
            _Part(_tilted(stressed, is_other, is_other @ natural + 1), peaks, alike, 0.15),
            _Part(_tilted(natural, is_other, is_other @ natural + 2), peaks, None, 0.1),
        ]
        # The lower the load, the more must be out, so each third of the shortages has its own tilt.
        short_h = generation.lolp * year.level_h * (generation.indices[1] > _NEGLIGIBLE_LOLE_H)
        thirds = 1 if cells.sweeps else 3
        third = ((short_h.cumsum() - short_h / 2) / (short_h.sum() or 1) * thirds).astype(int)
        for chosen in (third == each for each in np.unique(third[short_h > 0])):
            short = _tilted(natural, size_mw, generation.lost_when_short_mw(year.level_h * chosen))
            hours = np.ones(1) if cells.sweeps else self._share * (generation.lolp * chosen)[levels]
            share = 0.2 * short_h[chosen].sum() / short_h.sum()
            self._parts.append(_Part(short, hours / hours.sum(), None, share))
        sizes = 2, len(natural), len(alike), len(self._parts) + 2, len(self._band_share)
        mass, by_member, by_set, by_part, by_band = map(np.zeros, sizes)
        no_cuts = np.zeros((0, MOST_IN_A_CUT), dtype=np.int64)
        self.restore(HarmSums(mass, by_member, by_set, by_part, by_band, no_cuts))

    def restore(self, harm_sums: HarmSums) -> None:
        self.harm_sums, is_member = harm_sums, harm_sums.cuts >= 0
        ends, members = np.r_[0, is_member.sum(axis=1).cumsum()], harm_sums.cuts[is_member]
        shape = len(is_member), len(self._natural)
        cuts = sparse.csr_array((np.ones_like(members), members, ends), shape=shape)
        self._sets = (
            sparse.vstack([self._first_sets, cuts], format="csr")
            if len(members)
            else self._first_sets
        )
        self._set_size = np.diff(self._sets.indptr)

    @property
    def set_count(self) -> int:
        return len(self._set_share)

    def draw(self, random: np.random.Generator, count: int) -> Draws:
        parts = self._mixture()
        shares = np.array([part.share for part in parts])
        chosen = _pick(random, shares, count)
        odds = np.array([part.probability for part in parts])
        is_down = random.random((count, len(self._natural))) < odds[chosen]
        step, forced = np.zeros(count, dtype=np.int64), np.full(count, -1)
        for number, part in enumerate(parts):
            rows = np.flatnonzero(chosen == number)
            step[rows] = _pick(random, part.steps, len(rows))
            if part.sets is not None and part.sets.any():
                forced[rows] = _pick(random, part.sets, len(rows))
        rows = np.flatnonzero(forced >= 0)
        is_down[rows.repeat(self._set_size[forced[rows]]), self._sets[forced[rows]].indices] = True
        down = sparse.csr_array(is_down, dtype=np.int64)

        natural, holds = self._natural, self._holds(down)
        log_ratio = down @ (logit(odds) - logit(natural)).T
        log_ratio += (np.log1p(-odds) - np.log1p(-natural)).sum(axis=1)
        density = np.exp(np.minimum(log_ratio, 600)) * shares
        for number, part in enumerate(parts):
            density[:, number] *= part.steps[step] / self._share[step]
            if part.sets is not None and part.sets.any():
                density[:, number] *= holds @ (part.sets / self._all_down(part.probability))
        total = density.sum(axis=1)
        return Draws(down, step, 1 / total, density / total[:, None], holds)

    def learn(
        self, down: sparse.csr_array, step: Ints, harm: Floats, origin: Floats | None
    ) -> None:
        harm_sums = self.harm_sums
        harm_sums.mass += harm.sum(), harm @ harm
        harm_sums.by_member += harm @ down
        harm_sums.by_set += harm @ self._holds(down)
        harm_sums.by_band += np.bincount(self._band[step], harm, len(self._band_share))
        if origin is not None:
            harm_sums.by_part += harm @ origin

    def outliers(self, draws: Draws, harm: Floats) -> Ints:
        """The draws that weigh too much, and in which no known cut is down; the heaviest first."""
        heavy = np.flatnonzero(harm > _OUTLIER_SHARE * (self.harm_sums.mass[0] + harm.sum()))
        if not len(heavy) or len(self.harm_sums.cuts) >= _MOST_CUTS:
            return heavy[:0]
        heavy = heavy[draws.holds[heavy][:, self.set_count :].sum(axis=1) == 0]
        return heavy[np.argsort(-harm[heavy], kind="stable")]

    def add_cut(self, members: list[int]) -> None:
        harm_sums, cut = self.harm_sums, members + [-1] * (MOST_IN_A_CUT - len(members))
        if 0 < len(members) <= MOST_IN_A_CUT and cut not in harm_sums.cuts.tolist():
            cuts, by_set = np.vstack([harm_sums.cuts, cut]), np.r_[harm_sums.by_set, 0]
            self.restore(replace(harm_sums, cuts=cuts, by_set=by_set))

    def _holds(self, down: sparse.csr_array) -> sparse.csr_array:
        """Shape (draws, sets): 1 where the whole set is down."""
        found = sparse.csr_array(down @ self._sets.T)
        found.data = (found.data == self._set_size[found.indices]) * 1.0
        return found

    def _all_down(self, probability: Floats) -> Floats:
        return np.exp(self._sets @ np.log(probability))

    def _mixture(self) -> list[_Part]:
        harm_sums, natural, components = self.harm_sums, self._natural, self._components
        probability, uniformly_raised, steps, count = natural, natural, self._share, self.set_count
        excess = (harm_sums.by_set - 2 * harm_sums.mass[0] * self._all_down(natural)).clip(0)
        sets, cuts = np.zeros((2, len(excess)))
        sets[:count] = _blend(self._set_share, excess[:count])
        cuts[count:] = _blend(
            np.ones(len(harm_sums.cuts)) / max(len(harm_sums.cuts), 1), excess[count:]
        )
        if (mass := harm_sums.mass[0]) > 0 and harm_sums.mass[1] > 0:
            # Cross-entropy. Only what stands out from chance is raised, or a large grid's
            # weights would be all noise.
            mean = np.bincount(components.of_member, harm_sums.by_member / mass) / components.count
            chance = np.sqrt(mean / components.count * harm_sums.mass[1]) / mass
            raised = (mean - 2 * chance).clip(0, _MOST_PROBABILITY)[components.of_member]
            probability, by_band = (
                np.maximum(natural, raised),
                _blend(self._band_share, harm_sums.by_band),
            )
            # The rest is raised all alike, to as many members down as harmful states have.
            more = harm_sums.by_member.sum() / mass - probability.sum()
            uniformly_raised = _tilted(natural, np.ones(len(natural)), natural.sum() + more)
            probability = np.maximum(probability, uniformly_raised)
            steps = self._share * (by_band / self._band_share)[self._band]
        parts = [x if x.sets is None else x._replace(sets=sets) for x in self._parts]
        parts += [
            _Part(probability, steps, None, 0.15),
            _Part(uniformly_raised, steps, cuts, 0.5 * cuts.any()),
        ]
        shares = np.array([part.share for part in parts])
        shares = _blend(shares / shares.sum(), harm_sums.by_part)
        return [part._replace(share=share) for part, share in zip(parts, shares, strict=True)]


def _blend(first: Floats, learnt: Floats) -> Floats:
    return (
        _PRIOR_SHARE * first + (1 - _PRIOR_SHARE) * learnt / learnt.sum() if learnt.any() else first
    )


def _pick(random: np.random.Generator, shares: Floats, count: int) -> Ints:
    edges = shares.cumsum()
    return edges.searchsorted(random.random(count) * edges[-1], side="right")


def _tilted(probability: Floats, size: Floats, wanted: float) -> Floats:
    """The nearest probabilities under which the mean of the sizes that are down is `wanted`."""
    if not size.any():
        return probability
    wanted, log_odds, steepest = (
        min(wanted, _MOST_PROBABILITY * size.sum()),
        logit(probability),
        size / size.max(),
    )

    def excess(tilt: float) -> float:
        return float(expit(log_odds + tilt * steepest) @ size - wanted)

    if excess(0) >= 0:
        return probability
    tilt = brentq(excess, 0, 1e3, xtol=1e-3) if excess(1e3) > 0 else 1e3
    return np.maximum(probability, np.minimum(expit(log_odds + tilt * steepest), 0.99))


def _first_sets(components: Components) -> sparse.csr_array:
    """Shape (sets, members): each member alone, and branches that meet at a bus or make a cut."""
    grid, members = components.grid, [one for each in components.each for one in each.members]
    labels, near = cut_labels(grid), defaultdict(set)
    for number, member in enumerate(members):
        for row in member.outage.branches:
            for place in (*grid.branches.node[:, row].tolist(), ("cut", labels[row] or -row - 1)):
                near[place].add(number)
    few = (sorted(each) for each in near.values() if len(each) <= _MOST_PAIRED)
    pairs = sorted({pair for each in few for pair in combinations(each, 2)})
    sizes = np.repeat([1, 2], [len(members), len(pairs)])
    index = np.r_[np.arange(len(members)), np.ravel(pairs)].astype(np.int64)
    values = np.ones(len(index), dtype=np.int64), index, np.r_[0, sizes.cumsum()]
    return sparse.csr_array(values, shape=(len(sizes), len(members)))
