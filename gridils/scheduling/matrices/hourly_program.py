"""A program whose variables and constraints are arrays over elements and hours."""

from dataclasses import dataclass, field

import numpy as np
from numpy.typing import ArrayLike

from gridils.arrays import Floats, Ints
from gridils.solvers.program import Program

#: Columns and their coefficients. They broadcast with the rows; leading axes beyond are summed.
Terms = list[tuple[Ints, ArrayLike]]
ABSENT = -1


@dataclass
class HourlyProgram(Program):
    """A variable that cannot be other than zero gets no column, and is marked `ABSENT`."""

    constant_cost: float = 0.0
    binaries: list[Ints] = field(default_factory=list)

    def columns(
        self, name: str, upper: Floats, cost: ArrayLike = 0.0, lower: ArrayLike = 0.0
    ) -> Ints:
        least = np.broadcast_to(np.asarray(lower, dtype=float), upper.shape)
        present = (upper != 0) | (least != 0)
        index = np.full(upper.shape, ABSENT)
        index[present] = self.add_variables(name, least[present], upper[present])
        self.cost[index[present]] = np.broadcast_to(cost, upper.shape)[present]
        self.variables[name] = index
        return index

    def binary_columns(self, name: str, allowed: Floats) -> Ints:
        index = self.columns(name, allowed)
        self.binaries.append(index[index != ABSENT])
        return index

    def rows(
        self,
        name: str,
        terms: Terms,
        where: ArrayLike,
        lower: ArrayLike = -np.inf,
        upper: ArrayLike = np.inf,
    ) -> None:
        """One row for each true entry of `where`."""
        present = np.asarray(where, dtype=bool)
        index = np.full(present.shape, ABSENT)
        least, most = (np.broadcast_to(end, present.shape)[present] for end in (lower, upper))
        index[present] = self.add_constraints(name, least.astype(float), most)
        if present.any():
            self.add_linear(*entries(index, terms))


def entries(rows: Ints, terms: Terms) -> tuple[Ints, Ints, Floats]:
    """The rows, columns and values of the terms, without what is absent or zero."""
    found = []
    for columns, values in terms:
        row, column, value = np.broadcast_arrays(rows, columns, np.asarray(values, dtype=float))
        kept = (row != ABSENT) & (column != ABSENT) & (value != 0)
        found.append((row[kept], column[kept], value[kept]))
    row, column, value = (np.concatenate(part) for part in zip(*found, strict=True))
    return row, column, value


def earlier(columns: Ints, by_h: int = 1) -> Ints:
    """The same variables that many hours before; a negative number looks ahead."""
    hour = np.arange(columns.shape[-1]) - by_h
    inside = (hour >= 0) & (hour < len(hour))
    return np.where(inside, columns[..., hour % len(hour)], ABSENT)


def window(columns: Ints, length_h: Ints | Floats) -> Terms:
    """The sum of each element's variables over its last `length_h` hours."""
    longest_h = min(int(np.ceil(length_h.max(initial=1))), columns.shape[-1])
    return [(earlier(columns, by_h), (by_h < length_h)[:, None]) for by_h in range(longest_h)]


def values_of(x: Floats, columns: Ints) -> Floats:
    return np.where(columns == ABSENT, 0.0, x[columns])
