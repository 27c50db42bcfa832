"""Columns of a net's tables as arrays, with errors that name the cell."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray
from pandapower import pandapowerNet

from gridils.arrays import Floats, Ints, Mask
from gridils.errors import Problem, Topic, bad_input, listed
from gridils.io.names import element_names, name_text


class Table:
    """Read-only access to one table of a net."""

    def __init__(self, net: pandapowerNet, name: str) -> None:
        self.name = name
        self.frame: pd.DataFrame = net[name]
        self._bus_index: pd.Index = net["bus"].index
        self._length = len(self.frame.index)

    def __len__(self) -> int:
        return self._length

    def __contains__(self, column: str) -> bool:
        return column in self.frame.columns

    def numbers(self, column: str, blank: float | Floats = np.nan) -> Floats:
        """A copy of the column, with `blank` in empty cells and where the column is absent."""
        if not (self._length and column in self):
            return np.full(self._length, blank, dtype=float)
        cells = self.frame[column]
        values = cells.values
        if isinstance(values, np.ndarray) and values.dtype.kind in "fiub":
            values = values.astype(float)
        elif pd.isna(values).all():
            values = np.full(self._length, np.nan)
        else:
            if cells.dtype.kind not in "fiub":
                given = cells.notna() & (cells.astype(str).str.strip() != "")
                cells = pd.to_numeric(cells, errors="coerce")
                self.refuse(
                    (given & cells.isna()).to_numpy(),
                    f"{column} is not a number",
                    "Give a number or leave it blank",
                )
            values = cells.to_numpy(dtype=float, na_value=np.nan)
        return np.where(np.isnan(values), blank, values)

    def amounts(
        self, column: str, blank: Floats | float = np.nan, unlimited: bool = False
    ) -> Floats:
        """Zero or more where given, and finite unless `unlimited`."""
        values = self.numbers(column)
        mend = "Give zero or more, or leave it blank"
        wrong = (values < 0) | np.isinf(values) & (not unlimited)
        self.refuse(wrong, f"{column} is negative or infinite", mend)
        return np.where(np.isnan(values), blank, values)

    def flags(self, column: str, blank: bool) -> Mask:
        """A column of true and false. Text is refused, since 'no' would count as true."""
        if not (len(self) and column in self):
            return np.full(len(self), blank)
        cells = self.frame[column]
        if cells.dtype == bool:
            return cells.to_numpy(copy=True)
        text = np.array([isinstance(cell, str) for cell in cells.tolist()])
        self.refuse(text, f"{column} is text", "Use True or False")
        return self.numbers(column, float(blank)) != 0

    def texts(self, column: str) -> list[str]:
        """A column of names; empty text where blank."""
        if column not in self:
            return [""] * len(self)
        return [name_text(cell) for cell in self.frame[column].tolist()]

    def choices(self, column: str, allowed: Sequence[str]) -> NDArray[np.str_]:
        """A column of words from `allowed`, in any case; empty text where blank."""
        if not (len(self) and column in self):
            return np.full(len(self), "")
        cells = self.frame[column].tolist()
        words = np.array([name_text(cell).lower() for cell in cells])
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
        buses, index = self.frame[column].to_numpy(), self._bus_index.to_numpy()
        if buses.dtype.kind in "iu" and np.array_equal(index, np.arange(len(index))):
            return np.where((buses >= 0) & (buses < len(index)), buses.astype(np.int64), -1)
        # pandas compares unsigned with signed whole numbers as objects, which is slow.
        buses = buses.astype(np.int64) if buses.dtype.kind == "u" else buses
        return self._bus_index.get_indexer(buses).astype(np.int64)

    def identity(self) -> dict[str, Any]:
        """The fields of `Elements` that say where rows came from."""
        return {
            "table": np.full(len(self), self.name),
            "index": self.frame.index.to_numpy(dtype=np.int64),
            "name": element_names(self.frame),
        }

    def problems(self, rows: Mask, fault: str, mend: str, topic: Topic = "other") -> list[Problem]:
        """One problem that names the marked rows, or none if no row is marked."""
        if not rows.any():
            return []
        place = listed(f"{self.name}:{i}" for i in self.frame.index[rows])
        return [Problem(place, fault, mend, topic)]

    def refuse(self, rows: Mask, fault: str, mend: str) -> None:
        """Raise if any row is marked."""
        for problem in self.problems(rows, fault, mend):
            raise bad_input(problem.place, fault, mend)


def stacked(parts: list[dict[str, Any]]) -> dict[str, Any]:
    """The fields of several tables, joined row after row."""
    return {
        field: [name for part in parts for name in part[field]]
        if isinstance(first, list)
        else np.concatenate([part[field] for part in parts], axis=-1)
        for field, first in parts[0].items()
    }
