"""The raw cells of a delimited text file or an Excel workbook, with their row numbers."""

import csv
import io
import re
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from gridils.errors import bad_input
from gridils.io.code_pages import CODE_PAGES
from gridils.io.foreign import converting, open_archive
from gridils.io.limits import MOST_CELLS, MOST_ROWS, check_count
from gridils.io.text import decode, file_bytes, guessed_code_page

_DELIMITERS = (",", ";", "\t", "|")
_DECLARED_DELIMITER = re.compile(r'"?sep=(.)"?[ \t]*\n', re.IGNORECASE)
_OTHER_SPREADSHEETS = (".xls", ".xlsb", ".ods", ".numbers")
_SAVE_AS = "Save it as .xlsx or as CSV"
_SPLIT = "Remove what the study does not need, or split the study"
# How far down a header is looked for.
HEADER_ROWS = 30


@dataclass(frozen=True)
class Percent:
    """A spreadsheet cell that shows `shown` and a percent sign, but stores a hundredth of it."""

    shown: float

    def __str__(self) -> str:
        return f"{self.shown:g}%"


@dataclass(frozen=True)
class Sheet:
    """The rows that hold anything, each with its number. A blank cell is None."""

    place: str
    rows: list[tuple[int, list[Any]]]
    title: str = ""
    delimiter: str = ""


def read_sheets(path: Path, is_heading: Callable[[Any], bool]) -> list[Sheet]:
    """Each sheet of a workbook, or a text file split at the delimiter that gives most headings."""
    content = file_bytes(path)
    if path.suffix.lower() in _OTHER_SPREADSHEETS or content.startswith(b"\xd0\xcf\x11\xe0"):
        raise bad_input(
            str(path), "this kind of spreadsheet, or one with a password, is not read", _SAVE_AS
        )
    if content.startswith(b"PK\x03\x04"):
        return _workbook_sheets(content, str(path))
    codec = guessed_code_page(content)
    # A wrong guess may be the cause of any fault in a name.
    place = f"{path} (not UTF-8, and read as {CODE_PAGES[codec]})" if codec else str(path)
    return [_text_sheet(decode(content, place), place, is_heading)]


def tidy_cell(cell: object) -> object:
    if isinstance(cell, str):
        return cell.replace("\u200b", "").replace("\ufeff", "").strip() or None
    return cell


def _text_sheet(text: str, place: str, is_heading: Callable[[Any], bool]) -> Sheet:
    check_count(text.count("\n"), MOST_ROWS, "rows", place, _SPLIT)
    check_count(max(map(text.count, _DELIMITERS)), MOST_CELLS, "cells", place, _SPLIT)
    if declared := _DECLARED_DELIMITER.match(text):
        delimiter, text = declared[1], "\n" + text[declared.end() :]
    else:
        head = [line for line in text.split("\n") if line.strip()][:HEADER_ROWS]

        def fit(delimiter: str) -> tuple[int, int]:
            rows = [line.split(delimiter) for line in head]
            scores = [(sum(map(is_heading, row)), len(row)) for row in rows]
            return max(scores, default=(0, 0))

        delimiter = max(_DELIMITERS, key=fit)
    # Padding after a closing quote is harmless, but the strict reader would refuse it.
    text = re.sub(rf'" +(?={re.escape(delimiter)}|$)', '"', text, flags=re.MULTILINE)
    rows, line = [], 1
    try:
        reader = csv.reader(
            io.StringIO(text), delimiter=delimiter, skipinitialspace=True, strict=True
        )
        for cells in reader:
            rows.append((line, [tidy_cell(cell) for cell in cells]))
            line = reader.line_num + 1
    except (csv.Error, ValueError) as error:
        raise bad_input(
            f"{place}, row {line}",
            f"the row cannot be split into cells ({error})",
            "Check that each opening quotation mark has a closing one",
        ) from None
    return Sheet(place, _filled(rows), delimiter=delimiter)


def _filled(rows: list[tuple[int, list[Any]]]) -> list[tuple[int, list[Any]]]:
    return [(line, cells) for line, cells in rows if any(cell is not None for cell in cells)]


def _workbook_sheets(content: bytes, place: str) -> list[Sheet]:
    from openpyxl import load_workbook  # slow to import, and most tables are CSV

    with converting(place, "this is not an Excel workbook, or it is damaged", _SAVE_AS):
        open_archive(content, place)
        results = load_workbook(io.BytesIO(content), data_only=True)
        formulas = load_workbook(io.BytesIO(content))
    return [
        Sheet(
            f"{place}, sheet '{sheet.title}'",
            _worksheet_rows(sheet, formulas[sheet.title], place),
            title=sheet.title,
        )
        for sheet in results.worksheets
    ]


def _worksheet_rows(sheet: Any, formulas: Any, place: str) -> list[tuple[int, list[Any]]]:  # noqa: ANN401
    # iter_rows would create every cell up to the last formatted one, which can be billions.
    values = {}
    for position, cell in sheet._cells.items():
        value = tidy_cell(cell.value)
        if value is None and cell.data_type == "n" and formulas.cell(*position).data_type == "f":
            value = "a formula with no saved result"
        elif type(value) in (int, float) and _shows_percent(cell.number_format):
            value = Percent(round(100 * cell.value, 12))
        if value is not None:
            values[position] = value
    last_row = max((row for row, _ in values), default=0)
    # A cell merged down several rows speaks for each of them.
    for merged in sheet.merged_cells.ranges:
        top = values.get((merged.min_row, merged.min_col))
        if top is not None:
            for row in range(merged.min_row, min(merged.max_row, last_row) + 1):
                values[row, merged.min_col] = top
    width = max((column for _, column in values), default=0)
    rows = sorted({row for row, _ in values})
    check_count(len(rows) * width, MOST_CELLS, "cells", f"{place}, sheet '{sheet.title}'", _SPLIT)
    return [(row, [values.get((row, column + 1)) for column in range(width)]) for row in rows]


def _shows_percent(number_format: str) -> bool:
    """A quoted or escaped percent sign is only a label, and scales nothing."""
    return "%" in re.sub(r'"[^"]*"|\\.', "", number_format)
