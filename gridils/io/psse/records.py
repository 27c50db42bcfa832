"""The free-format records of PSS/E files, and their fields by name."""

import re
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from gridils.arrays import Floats, Ints, Mask
from gridils.errors import InputError, bad_input, listed

_LONGEST_LINE = 2000
# A comma or spaces end a field, and a slash starts a comment. A name may hold an apostrophe.
_FIELD = re.compile(r"""\s*+(/.*|'.*?'(?![^\s,/])|".*?"(?![^\s,/])|[^\s,/]+|(?=,))\s*+,?""")
_NUMBER = re.compile(r"[-+]?(?:[0-9]+\.?[0-9]*|\.[0-9]+)(?:[eEdD][-+]?[0-9]+)?")
_LARGEST = 1e15


class Line(NamedTuple):
    number: int
    #: Text keeps its quotation marks.
    fields: list[str]
    #: From the slash on; empty if there is none.
    comment: str


def split_line(text: str, number: int, file: str) -> Line:
    if len(text) > _LONGEST_LINE:
        fault = f"the line has over {_LONGEST_LINE} characters"
        raise bad_input(f"{file}, line {number}", fault, "Check that this is a PSS/E text file")
    fields = _FIELD.findall(text.strip())
    comment = fields.pop() if fields and fields[-1].startswith("/") else ""
    return Line(number, fields, comment)


def unquoted(field: str) -> str:
    return (field[1:-1] if field[:1] in "'\"" and field[:1] == field[-1:] else field).strip()


def to_number(field: str) -> float:
    """NaN if it is none. Fortran may write an exponent with D."""
    if not _NUMBER.fullmatch(field):
        return np.nan
    value = float(field.replace("D", "E").replace("d", "e"))
    return value if abs(value) < _LARGEST else np.nan


@dataclass(frozen=True)
class Records:
    """Lines of one layout. A field that is blank, left off or not in the layout has a default."""

    file: str
    what: str
    layout: tuple[str, ...]
    lines: list[Line]

    def __len__(self) -> int:
        return len(self.lines)

    def where(self, rows: Mask) -> "Records":
        return replace(self, lines=[self.lines[row] for row in np.flatnonzero(rows)])

    def line_numbers(self) -> Ints:
        return np.array([line.number for line in self.lines], dtype=np.int64)

    def cells(self, name: str) -> list[str]:
        if name not in self.layout:
            return [""] * len(self)
        at = self.layout.index(name)
        return [line.fields[at] if at < len(line.fields) else "" for line in self.lines]

    def texts(self, name: str, default: str = "") -> list[str]:
        return [unquoted(cell) or default for cell in self.cells(name)]

    def numbers(self, name: str, default: float | Floats | None = 0.0) -> Floats:
        """With a default of None, the field must be given."""
        cells = self.cells(name)
        known = {cell: to_number(cell) for cell in set(cells)}
        values = np.array([known[cell] for cell in cells], dtype=float)
        blank = np.array([not cell for cell in cells], dtype=bool)
        self.refuse(
            np.isnan(values) & (~blank | (default is None)),
            name,
            "Give a number, and check that the fields are those of the revision in the first line",
        )
        return values if default is None else np.where(blank, default, values)

    def settings(self, name: str, default: float | Floats = 0.0) -> Floats:
        """A control's field: NaN where it is no number, since the network stands without it."""
        cells = self.cells(name)
        values = np.array([to_number(cell) for cell in cells], dtype=float)
        return np.where(np.array([not cell for cell in cells], dtype=bool), default, values)

    def positive(self, name: str, default: float | Floats | None) -> Floats:
        values = self.numbers(name, default)
        self.refuse(values <= 0, name, "Give a number above zero")
        return values

    def codes(self, name: str, allowed: range, default: int = 1) -> Ints:
        values = self.numbers(name, default)
        self.refuse(~np.isin(values, allowed), name, f"Use one of {listed(allowed)}")
        return values.astype(np.int64)

    def flags(self, name: str, default: int = 1) -> Mask:
        return self.codes(name, range(2), default) == 1

    def refuse(self, faulty: Mask, name: str, mend: str, fault: str = "") -> None:
        """Raises if any row is faulty. `fault` follows the field's name and value."""
        if faulty.any():
            raise self._error(np.flatnonzero(faulty), name, mend, fault)

    def _error(self, rows: Ints, name: str, mend: str, fault: str) -> InputError:
        cell = self.cells(name)[rows[0]][:40] or "missing"
        others = listed(self.lines[row].number for row in rows[1:])
        also = f" (see also line {others})" if others else ""
        place = f"{self.file}, line {self.lines[rows[0]].number}"
        return bad_input(place, f"{name} in this {self.what} record is {cell}{fault}{also}", mend)

    def remark(self, rows: Mask, sentence: str) -> list[str]:
        """The sentence with the lines that it concerns, if there are any."""
        return remark_on_lines(self.line_numbers()[rows], sentence)


def remark_on_lines(numbers: Ints, sentence: str) -> list[str]:
    return [f"{sentence} (line {listed(numbers.tolist(), 5)})."] if len(numbers) else []
