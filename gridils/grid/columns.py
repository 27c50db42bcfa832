"""Columns of a net's tables as arrays, with errors that name the cell."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray
from pandapower import pandapowerNet

from gridils.arrays import Floats, Ints, Mask
from gridils.errors import Problem, Topic, bad_input, listed
from gridils.io.column_cells import column_cells
from gridils.io.names import element_names, name_text


class Table:
    """Read-only access to one table of a net."""

    def __init__(self, net: pandapowerNet, name: str) -> None:
        self.name = name
        self.frame: pd.DataFrame = net[name]
        self._net, self._columns = net, self.frame.columns
        self._length = len(self.frame.index)

    def __len__(self) -> int:
        return self._length

    def __contains__(self, column: str) -> bool:
        return column in self._columns

    @property
    def _bus_index(self) -> pd.Index:
        return self._net["bus"].index

    def numbers(self, column: str, blank: float | Floats = np.nan) -> Floats:
        """A copy of the column, with `blank` in empty cells and where the column is absent."""
        if not (self._length and column in self._columns):
            values = np.empty(self._length)
            values[:] = blank
            return values
        values = column_cells(self.frame, column, self.name)
        if isinstance(values, np.ndarray) and values.dtype.kind in "fiub":
            values = values.astype(float)
        elif pd.isna(values).all():
            values = np.full(self._length, np.nan)
        else:
            cells = self.frame[column]
            if cells.dtype.kind not in "fiub":
                given = cells.notna() & (cells.astype(str).str.strip() != "")
                cells = pd.to_numeric(cells, errors="coerce")
                self.refuse(
                    (given & cells.isna()).to_numpy(),
                    f"{column} is not a number",
                    "Give a number or leave it blank",
                )
            values = cells.to_numpy(dtype=float, na_value=np.nan, copy=True)
        if blank is not np.nan:
            np.copyto(values, blank, where=np.isnan(values))
        return values

    def amounts(
        self, column: str, blank: Floats | float = np.nan, unlimited: bool = False
    ) -> Floats:
        """Zero or more where given, and finite unless `unlimited`."""
        if column not in self:
            return self.numbers(column, blank)
        values = self.numbers(column)
        mend = "Give zero or more, or leave it blank"
        wrong = (values < 0) | np.isinf(values) & (not unlimited)
        self.refuse(wrong, f"{column} is negative or infinite", mend)
        return np.where(np.isnan(values), blank, values)

    def flags(self, column: str, blank: bool) -> Mask:
        """A column of true and false. Text is refused, since 'no' would count as true."""
        if not (self._length and column in self._columns):
            return np.ones(self._length, bool) if blank else np.zeros(self._length, bool)
        cells = column_cells(self.frame, column, self.name)
        if cells.dtype == bool:
            return np.array(cells)
        if cells.dtype.kind not in "fiu":
            text = np.array([isinstance(cell, str) for cell in cells.tolist()])
            self.refuse(text, f"{column} is text", "Use True or False")
        return self.numbers(column, float(blank)) != 0

    def texts(self, column: str) -> list[str]:
        """A column of names; empty text where blank."""
        if column not in self:
            return [""] * len(self)
        return [name_text(cell) for cell in column_cells(self.frame, column, self.name).tolist()]

    def choices(self, column: str, allowed: Sequence[str]) -> NDArray[np.str_]:
        """A column of words from `allowed`, in any case; empty text where blank."""
        if not (len(self) and column in self):
            return np.full(len(self), "")
        cells = column_cells(self.frame, column, self.name).tolist()
        words = np.array([name_text(cell).lower() for cell in cells])
        if {*words.tolist()} <= {"", *allowed}:
            return words
        mend = f"Use one of {listed(allowed)}, or leave it blank"
        self.refuse(~np.isin(words, ["", *allowed]), f"{column} is not known", mend)
        return words

    def optional_bus_rows(self, column: str, blank: Ints) -> Ints:
        """Rows in the bus table, with `blank` where the cell is blank."""
        index = self.numbers(column)
        given = ~np.isnan(index)
        if not given.any():
            return blank
        rows = self._bus_index.get_indexer(index).astype(np.int64)
        self.refuse(given & (rows < 0), f"{column} is not in the bus table", "Give a bus's index")
        return np.where(given, rows, blank)

    def bus_rows(self, column: str = "bus") -> Ints:
        """The row in the bus table that each element refers to; -1 where there is none."""
        if not len(self):
            return np.zeros(0, dtype=np.int64)
        buses, index = np.asarray(column_cells(self.frame, column, self.name)), self._bus_index
        if buses.dtype.kind in "iu" and _counts_from_zero(index):
            rows = buses.astype(np.int64)
            rows[rows.view(np.uint64) >= len(index)] = -1
            return rows
        # pandas compares unsigned with signed whole numbers as objects, which is slow.
        buses = buses.astype(np.int64) if buses.dtype.kind == "u" else buses
        return index.get_indexer(buses).astype(np.int64)

    def identity(self) -> dict[str, Any]:
        """The fields of `Elements` that say where rows came from."""
        return {
            "table": np.full(len(self), self.name),
            "index": self.frame.index.to_numpy(dtype=np.int64),
            "name": element_names(self.frame),
        }

    def problems(self, rows: Mask, fault: str, mend: str, topic: Topic = "other") -> list[Problem]:
        """One problem that names the marked rows, or none if no row is marked."""
        if not np.count_nonzero(rows):
            return []
        place = listed(f"{self.name}:{i}" for i in self.frame.index.values[rows].tolist())
        return [Problem(place, fault, mend, topic)]

    def refuse(self, rows: Mask, fault: str, mend: str) -> None:
        """Raise if any row is marked."""
        for problem in self.problems(rows, fault, mend):
            raise bad_input(problem.place, fault, mend)


def _counts_from_zero(index: pd.Index) -> bool:
    """pandas remembers whether an index rises and is unique."""
    values = index.values
    is_whole = len(values) and values.dtype.kind in "iu" and values[0] == 0
    return bool(
        is_whole
        and values[-1] == len(values) - 1
        and index.is_monotonic_increasing
        and index.is_unique
    )


def stacked(parts: list[dict[str, Any]]) -> dict[str, Any]:
    """The fields of several tables, joined row after row."""
    return {
        field: [name for part in parts for name in part[field]]
        if isinstance(first, list)
        else np.concatenate([part[field] for part in parts], axis=-1)
        for field, first in parts[0].items()
    }
