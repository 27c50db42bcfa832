"""The sums of a run, of a size that does not grow with it, and the estimates that they give.

Every estimate is the enumerated part, plus the sample's mean, plus a correction: the exact
generation-only figure less what those two make of it. EENS, LOLE and LOLF take that whole, and
stay unbiased. Any other figure takes the share that it has had of the shortages seen.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy import sparse

from gridils.arrays import Floats, Ints
from gridils.reliability.cells import Cells
from gridils.reliability.measures import HEADLINES, Record
from gridils.reliability.proposal import NATURAL_SHARE
from gridils.security.probabilities import HOURS_PER_YEAR

#: Tables take their intervals from the spread between so many interleaved samples.
BATCHES = 20
T_BATCHES, _Z = 2.093, 1.96
_AT = {name: number for number, name in enumerate(HEADLINES)}
_MAIN, _CONTROL = ([_AT[name] for name in names] for names in (HEADLINES[:3], HEADLINES[-3:]))
_FAMILIES = ("energy", "hours", "entries")
#: For each hour of loss. The entries of a loss that never ends cancel to about this.
NO_ENTRIES = 1e-12
_COUNTED = ("cleared", "audited", "missed", "missed_lost")


@dataclass
class Sums:
    """Arrays only, so that a checkpoint can hold them."""

    #: The states enumerated, their probability, the draws, and those in which the network counted.
    counts: Floats
    #: Over the enumerated cells, then each batch of draws; weighted.
    exact: Floats
    batches: Floats
    #: The part of the energy, and of the hours, that generation explains: enumerated, then drawn.
    explained: Floats
    #: Of the headlines of each weighted draw: products, sizes, how many are not zero, extreme ones.
    products: Floats
    sizes: Floats
    hits: Floats
    extremes: Floats
    #: The draws' emphasis: by batch, and its square summed alone and times each headline.
    emphasis: Floats
    squared_emphasis: Floats
    #: Unweighted, of `_COUNTED`.
    audit: Floats


class Estimate(NamedTuple):
    value: float
    #: Of the 95 % interval; NaN where no draw bears on it.
    half_width: float


def as_matrix(records: list[Record], size: int) -> sparse.csr_array:
    ends = np.cumsum([0, *(len(each.place) for each in records)])
    values = np.concatenate([np.zeros(0), *(each.value for each in records)])
    index = np.concatenate([np.zeros(0, dtype=np.int32), *(each.place for each in records)])
    return sparse.csr_array((values, index, ends), shape=(len(records), size))


class Tally:
    def __init__(self, cells: Cells) -> None:
        self._cells, self._measures, count = cells, cells.measures, len(HEADLINES)
        size = self._measures.size
        shapes: tuple[int | tuple[int, ...], ...] = (
            4,
            size,
            (BATCHES, size),
            (2, 2, size),
            (count, count),
            count,
            count,
            (0, count),
        )
        shapes += BATCHES, 1 + count, len(_COUNTED)
        self.sums = Sums(*map(np.zeros, shapes))
        #: Whether the enumeration holds every state.
        self.is_complete = False

    @property
    def enumerated(self) -> int:
        return int(self.sums.counts[0])

    @property
    def rest_probability(self) -> float:
        return 0.0 if self.is_complete else max(1 - float(self.sums.counts[1]), 1e-15)

    @property
    def draws(self) -> int:
        return int(self.sums.counts[2])

    @property
    def unseen_probability(self) -> float:
        """The most that a kind of state can have which was never drawn: the rule of three."""
        return min(self.rest_probability, 3 / max(NATURAL_SHARE * self.draws, 3))

    @property
    def network_hits(self) -> int:
        return int(self.sums.counts[3])

    @property
    def audit(self) -> dict[str, float]:
        return dict(zip(_COUNTED, self.sums.audit / self._cells.year.length_h, strict=True))

    def add_exact(self, records: list[Record], probability: Floats, states: int) -> Floats:
        """Gives each cell's weighted harm."""
        matrix, sums = as_matrix(records, self._measures.size), self.sums
        headlines = matrix[:, : len(HEADLINES)].toarray()
        sums.counts[:2] += states, probability.sum()
        sums.exact += probability @ matrix
        sums.explained[0] += (_explained(headlines) * probability) @ matrix
        sums.audit += self._counted(matrix).sum(axis=0)
        return self._harm(headlines * probability[:, None])

    def add_harmful_repairs(
        self, before: list[Record], after: list[Record], repairs_per_year: Floats
    ) -> None:
        """A record's entries count a loss that a repair begins as -1, where it is +1."""
        measures = self._measures
        were_h, are_h = (as_matrix(x, measures.size)[:, measures.hours] for x in (before, after))
        begun = repairs_per_year @ (are_h - were_h).maximum(0) / HOURS_PER_YEAR
        self.sums.exact[measures.entries] += 2 * begun

    def add_draws(
        self, records: list[Record], cell: Ints, weight: Floats, emphasis: float
    ) -> Floats:
        """Draw `k` is of `records[cell[k]]`. Gives its weighted harm."""
        matrix, sums, count = as_matrix(records, self._measures.size), self.sums, len(records)
        headlines = matrix[:, : len(HEADLINES)].toarray()
        batch = (self.draws + np.arange(len(cell))) % BATCHES
        sums.emphasis += emphasis * np.bincount(batch, minlength=BATCHES)
        weight = weight * emphasis
        by_batch = np.bincount(batch * count + cell, weight, BATCHES * count).reshape(BATCHES, -1)
        found = np.vstack([by_batch, _explained(headlines) * by_batch.sum(axis=0)]) @ matrix
        sums.batches += found[:BATCHES]
        sums.explained[1] += found[BATCHES:]
        sums.audit += self._counted(matrix)[cell].sum(axis=0)

        terms = headlines[cell] * weight[:, None]
        beyond = terms[:, _MAIN[0]] - terms[:, _CONTROL[0]]
        sums.counts[2:] += len(cell), float(np.count_nonzero(beyond > 0.01 * terms[:, _MAIN[0]]))
        sums.products += terms.T @ terms
        sums.squared_emphasis += emphasis * np.r_[emphasis * len(cell), terms.sum(axis=0)]
        sums.sizes += np.abs(terms).sum(axis=0)
        sums.hits += np.count_nonzero(terms, axis=0)
        kept = np.vstack([sums.extremes, terms])
        ranked = np.abs(np.hstack([kept, kept[:, _MAIN] - kept[:, _CONTROL]]))
        sums.extremes = kept[np.unique(ranked.argmax(axis=0))]
        return self._harm(terms / emphasis)

    def harm_of(self, records: list[Record]) -> Floats:
        return self._harm(as_matrix(records, self._measures.size)[:, : len(HEADLINES)].toarray())

    def _harm(self, terms: Floats) -> Floats:
        """What is left to sample, as a share of the totals so far. Energy counts most."""
        energy, hours, unsolved = (
            abs(self._value(self._combination(name))) for name in ("lost", "hours", "unsolved")
        )
        beyond = np.abs(terms[:, _MAIN] - terms[:, _CONTROL])
        # The tables divide up the control's part too, so it is not left unsampled.
        beyond[:, 0] += terms[:, _MAIN[0]] / 20
        by_hours = beyond[:, 1] / (hours or np.inf)
        by_hours += terms[:, _AT["unsolved"]] / (max(unsolved, hours) or np.inf) / 4
        return beyond[:, 0] / (energy or np.inf) + by_hours / 4

    def _counted(self, matrix: sparse.csr_array) -> Floats:
        start = self._measures.at(_COUNTED[0])
        return matrix[:, start : start + len(_COUNTED)].toarray()

    def headline(self, name: str) -> Estimate:
        combination = self._combination(name)
        value, half_width = self._value(combination), self._half_width(combination, name)
        if name == "entries" and abs(value) < NO_ENTRIES * self._value(self._combination("hours")):
            value = 0.0
        if name == "entries" and not self.is_complete:
            # Its terms differ in sign, so their size says less of what is unseen.
            value = value if value < -half_width else max(value, 0.0)
            half_width = max(half_width, self.rare_draw_share() * value)
        return Estimate(value, half_width)

    def lost_but(self, part: str) -> Estimate:
        """The energy that is lost, less this part of it."""
        combination = self._combination("lost") - self._combination(part)
        return Estimate(max(self._value(combination), 0), self._half_width(combination, "lost"))

    def duration_h(self) -> Estimate:
        """LOLE over LOLF, with the interval of its first-order change."""
        hours, entries = self._combination("hours"), self._combination("entries")
        if (frequency := self.headline("entries").value) <= 0:
            return Estimate(np.nan, np.nan)
        ratio = self._value(hours) / frequency
        return Estimate(ratio, self._half_width(hours - ratio * entries, "hours") / frequency)

    def vectors(self) -> Floats:
        """Every measure: as each batch alone estimates it, and in the last row as all do."""
        sums = self.sums
        means = np.vstack([sums.batches, sums.batches.sum(axis=0)])
        found = sums.exact + means / np.maximum(np.r_[sums.emphasis, self._emphasis], 1)[:, None]
        if not self.is_complete:
            corrections = self._cells.generation.indices - found[:, _CONTROL]
            for number, family in enumerate(_FAMILIES):
                at = self._measures.family == family
                found[:, at] += corrections[:, [number]] * self._shares(number)[at]
        return found

    def rare_draw_share(self) -> float:
        """What rare draws add to the interval of EENS or of LOLE, as a share of it."""
        combinations = {name: self._combination(name) for name in ("lost", "hours")}
        return max(
            self._rare_draw_allowance(each, name) / (self._value(each) or np.inf)
            for name, each in combinations.items()
        )

    def _shares(self, family: int) -> Floats:
        """Of each measure, for each MWh, hour or entry that generation explains."""
        exact, drawn = self.sums.explained[:, min(family, 1)]
        seen = drawn if drawn[_MAIN[family]] > 0 else exact
        return seen / seen[_MAIN[family]] if seen[_MAIN[family]] > 0 else 0 * seen

    def _combination(self, name: str) -> Floats:
        """The headline less its share of the control, as weights on the headlines."""
        weights = np.zeros(len(HEADLINES))
        weights[_AT[name]] = 1
        if self.is_complete:
            return weights
        if _AT[name] in _MAIN:
            weights[_CONTROL[_MAIN.index(_AT[name])]] = -1
        elif name == "cost":
            weights[_CONTROL[0]] = -(
                self._shares(0)[_AT[name]] or self._cells.least_penalty_per_mwh
            )
        return weights

    def _value(self, combination: Floats) -> float:
        count, sums = len(HEADLINES), self.sums
        found = sums.exact[:count] + sums.batches[:, :count].sum(axis=0) / self._emphasis
        found[_CONTROL] -= self._cells.generation.indices
        return float(combination @ found)

    def _half_width(self, combination: Floats, name: str) -> float:
        if self.is_complete:
            return 0.0
        sums, draws = self.sums, self.draws
        if not (draws and np.abs(combination) @ sums.hits):
            return self._unseen(name)
        mean = combination @ sums.batches[:, : len(HEADLINES)].sum(axis=0) / self._emphasis
        squares = combination @ sums.products @ combination + mean**2 * sums.squared_emphasis[0]
        squares -= 2 * mean * combination @ sums.squared_emphasis[1:]
        return float(
            _Z * np.sqrt(max(squares, 0)) / self._emphasis
            + self._rare_draw_allowance(combination, name)
        )

    @property
    def _emphasis(self) -> float:
        return max(float(self.sums.emphasis.sum()), 1.0)

    def _rare_draw_allowance(self, combination: Floats, name: str) -> float:
        """Rare terms make a sum skewed, and its variance too low, or even zero.

        As in Wilson's interval for a count, about two more terms are allowed for. They are as
        large as the largest seen, or if that is less, as a typical one without the control.
        """
        sums, at = self.sums, _AT[name]
        largest = np.abs(sums.extremes @ combination).max(initial=0)
        return float(
            _Z**2 / 2 * max(largest, sums.sizes[at] / max(sums.hits[at], 1)) / self._emphasis
        )

    def _unseen(self, name: str) -> float:
        """No draw had any. Only the hours and the energy have a most that a state can have."""
        year = self._cells.year
        most = {"lost": year.load_mw.clip(0) @ year.level_h, "hours": year.length_h}
        return float(self.unseen_probability * most.get(name, np.nan))


def _explained(headlines: Floats) -> Floats:
    """Shape (2, cells): the share of each cell's energy, and of its hours, that the control has."""
    own, control = headlines[:, _MAIN[:2]].T, headlines[:, _CONTROL[:2]].T
    return np.divide(control, own, out=np.zeros(own.shape), where=own > 0).clip(max=1)
