"""The cells of a table, whichever kind of file it came from."""

from dataclasses import dataclass
from typing import Any, TypeAlias

#: The rows that hold anything, each with its number. A blank cell is None.
NumberedRows: TypeAlias = list[tuple[int, list[Any]]]


@dataclass(frozen=True)
class Percent:
    """A spreadsheet cell that shows `shown` and a percent sign, but stores a hundredth of it."""

    shown: float

    def __str__(self) -> str:
        return f"{self.shown:g}%"


def tidy_cell(cell: object) -> object:
    if isinstance(cell, str):
        return cell.replace("\u200b", "").replace("\ufeff", "").strip() or None
    return cell
