"""What the rows of every kind of element have in common: a table, an index and a name."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray

from gridils.arrays import Ints, Mask, Row
from gridils.io.names import NameIndex


@dataclass(frozen=True)
class Elements:
    """Where each row came from in the net."""

    table: NDArray[np.str_]
    index: Ints
    name: list[str]
    in_service: Mask
    #: By field, what a row has once an event closes it; `in_service` marks those that can close.
    standby: dict[str, NDArray[Any]] = field(default_factory=dict, kw_only=True)

    def __len__(self) -> int:
        return len(self.index)

    def id(self, row: Row) -> str:
        """The row as the user can name it, such as `line:7`."""
        return f"{self.table[row]}:{self.index[row]}"

    def marking(self, rows: Sequence[int]) -> Mask:
        marked = np.zeros(len(self), dtype=bool)
        marked[list(rows)] = True
        return marked

    def named(self, name: str, table: str | None = None) -> list[int]:
        """The rows of that name, in any table or in one. Names match as in study tables."""
        return self._names[table].find(name) if table in self._names else []

    def with_id(self, element: str) -> list[int]:
        """The rows of an element such as `line:7`. A three-winding transformer has three."""
        return self._rows_by_id.get(element, [])

    def at_bus(self, bus: int) -> list[int]:
        """The rows with an end at that row of the buses."""
        return self._rows_by_bus.get(bus, [])

    @cached_property
    def _rows_by_id(self) -> dict[str, list[int]]:
        rows: dict[str, list[int]] = {}
        for row, (table, index) in enumerate(
            zip(self.table.tolist(), self.index.tolist(), strict=True)
        ):
            rows.setdefault(f"{table}:{index}", []).append(row)
        return rows

    @cached_property
    def _rows_by_bus(self) -> dict[int, list[int]]:
        rows: dict[int, list[int]] = {}
        for end in np.atleast_2d(getattr(self, "bus", np.arange(len(self)))).tolist():
            for row, bus in enumerate(end):
                rows.setdefault(bus, []).append(row)
        return rows

    @cached_property
    def _names(self) -> dict[str | None, NameIndex[int]]:
        named = [(name, row) for row, name in enumerate(self.name) if name]
        tables = self.table.tolist()
        return {
            table: NameIndex(each for each in named if table in (None, tables[each[1]]))
            for table in (None, *set(tables))
        }
