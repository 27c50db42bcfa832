"""Study columns of some of a grid's elements, whichever tables they come from."""

import re
from collections.abc import Sequence

import numpy as np
from numpy.typing import ArrayLike
from pandapower import pandapowerNet

from gridils.arrays import Floats, Ints, Mask
from gridils.errors import bad_input, listed
from gridils.grid.columns import Table
from gridils.grid.elements import Elements
from gridils.io.tables import Column


class Cells:
    """Columns over some `rows` of a grid's elements, held to the ranges in `known`."""

    def __init__(
        self, net: pandapowerNet, elements: Elements, rows: Ints, known: Sequence[Column] = ()
    ) -> None:
        self.rows, self._known = rows, known
        self.ids = [elements.id(row) for row in rows]
        self._parts = []
        for name in dict.fromkeys(elements.table[rows].tolist()):
            here = elements.table[rows] == name
            at = net[name].index.get_indexer(elements.index[rows][here])
            self._parts.append((Table(net, name), here, at))

    def numbers(self, column: str, blank: float | Floats = np.nan, least: float = 0) -> Floats:
        """`least` applies to the columns that are not known."""
        values = np.full(len(self.rows), np.nan)
        for table, here, at in self._parts:
            values[here] = table.numbers(column)[at]
        kind = next((k for k in self._known if k.matches(column)), Column(column, least=least))
        span = "or more" if kind.most == np.inf else f"to {kind.most:g}"
        outside = (values < kind.least) | (values > kind.most)
        self.refuse(outside, f"{column} is out of range", f"Give {kind.least:g} {span}")
        unlimited = isinstance(blank, float) and blank == np.inf
        self.refuse(
            np.isinf(values) & ~np.bool_(unlimited), f"{column} is infinite", "Give a number"
        )
        return np.where(np.isnan(values), blank, values)

    def periods(self, column: str, period_h: float) -> Floats:
        """A minimum time. The least is an instant, which takes up its period."""
        return np.clip(self.numbers(column, 0) / period_h, 1e-3, 1e6).round(9)

    def flags(self, column: str) -> Mask:
        values = np.zeros(len(self.rows), dtype=bool)
        for table, here, at in self._parts:
            values[here] = table.flags(column, False)[at]
        return values

    def texts(self, column: str) -> list[str]:
        values = np.full(len(self.rows), None, dtype=object)
        for table, here, at in self._parts:
            if column in table:
                values[here] = table.frame[column].to_numpy()[at]
        return [value.strip().lower() if isinstance(value, str) else "" for value in values]

    def steps(self, stem: str, edge: str, value: str) -> tuple[Floats, Floats]:
        """The columns STEMk_EDGE and STEMk_VALUE, of shape (rows, steps). Blank ones are NaN."""
        pattern = re.compile(rf"{stem}([1-9]\d*)_({edge}|{value})")
        names = [str(name) for table, _, _ in self._parts for name in table.frame]
        numbers = sorted({int(found[1]) for name in names if (found := pattern.fullmatch(name))})
        edges, values = np.zeros((2, len(self.rows), len(numbers)))
        for step, number in enumerate(numbers):
            one, other = f"{stem}{number}_{edge}", f"{stem}{number}_{value}"
            edges[:, step], values[:, step] = self.numbers(one), self.numbers(other)
            half = np.isnan(edges[:, step]) != np.isnan(values[:, step])
            self.refuse(half, f"only one of {one} and {other} is given", "Give both or neither")
            early = (edges[:, step, None] <= edges[:, :step]).any(axis=1)
            self.refuse(early, f"{one} is not above the step before", "Give steps that rise")
        return edges, values

    def refuse(self, marked: ArrayLike, fault: str, mend: str) -> None:
        if np.any(marked):
            raise bad_input(self.listed(marked), fault, mend)

    def listed(self, marked: ArrayLike) -> str:
        return listed(dict.fromkeys(self.ids[at] for at in np.flatnonzero(marked)))
