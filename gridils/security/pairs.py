"""Pairs of outages as a list that costs one bit for each pair."""

from collections.abc import Iterable, Sequence
from typing import overload

import numpy as np

from gridils.arrays import Mask
from gridils.grid.model import Grid
from gridils.security.contingency import Contingency


class Pairs(Sequence[Contingency]):
    """Each pair is made when asked for. The two outages of a pair count as independent."""

    def __init__(
        self, grid: Grid, singles: Sequence[Contingency], kept: Iterable[Mask] | None = None
    ) -> None:
        """`kept` gives, for each single outage, the partners to keep; by default all."""
        self.singles, size = tuple(singles), len(singles)
        self._circuits = [
            int(grid.branches.circuits[single.outage.branches[0]]) if single.outage.branches else 1
            for single in singles
        ]
        self._bits = np.zeros((size, (size + 7) // 8), dtype=np.uint8)
        counts, possible = [0], 0
        rows = (np.ones(size, dtype=bool) for _ in singles) if kept is None else kept
        for first, wanted in enumerate(rows):
            # Only parallel circuits make a pair with themselves.
            start = first + (self._circuits[first] == 1)
            partners = wanted & (np.arange(size) >= start)
            self._bits[first] = np.packbits(partners)
            counts.append(int(np.count_nonzero(partners)))
            possible += size - start
        self._starts = np.cumsum(counts)
        #: How many pairs a filter left out.
        self.filtered_out = possible - len(self)

    def __len__(self) -> int:
        return int(self._starts[-1])

    @overload
    def __getitem__(self, position: int) -> Contingency: ...

    @overload
    def __getitem__(self, position: slice) -> list[Contingency]: ...

    def __getitem__(self, position: int | slice) -> Contingency | list[Contingency]:
        if isinstance(position, slice):
            return [self[at] for at in range(len(self))[position]]
        position = range(len(self))[position]
        first = int(self._starts.searchsorted(position, side="right")) - 1
        partners = np.unpackbits(self._bits[first]).view(bool).nonzero()[0]
        second = int(partners[position - self._starts[first]])
        one, other = self.singles[first], self.singles[second]
        probability = joint_probability(one, other, self._circuits[first])
        return Contingency(f"{one.id}+{other.id}", one.outage + other.outage, probability)


def joint_probability(one: Contingency, other: Contingency, circuits: int) -> float:
    """Of both at once. `circuits` is how many the first stands for."""
    probability = one.probability * other.probability
    # A single outage stands for any of n circuits; two of them fail in n (n - 1) / 2 ways.
    return probability * ((circuits - 1) / (2 * circuits)) if one is other else probability
