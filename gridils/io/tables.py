"""One reader for study tables: CSV, TSV, Excel or a DataFrame, as people save them."""

import math
import os
import re
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from numbers import Real
from pathlib import Path
from typing import Any, Literal

import numpy as np
import pandas as pd

from gridils.errors import InputError, Problem, bad_input, listed, nearest
from gridils.io.cells import NumberedRows, Percent, tidy_cell
from gridils.io.hours import hour_numbers
from gridils.io.limits import check_table_size
from gridils.io.names import name_text
from gridils.io.sheets import HEADER_ROWS, Sheet, plain_heading, read_sheet
from gridils.io.typed_numbers import AmbiguousNumberError, NumberReader
from gridils.sources import TableSource

_FREE_TEXT = ("note", "notes", "comment", "comments", "remark", "remarks", "description")
_FLAGS = dict.fromkeys(("true", "yes", "y", "t", "on", "1", "wahr", "vrai", "ja"), True)
_FLAGS |= dict.fromkeys(("false", "no", "n", "f", "off", "0", "falsch", "faux", "nein"), False)
TIME_HEADINGS = ("hour_ending", "hours", "time", "timestamp", "datetime", "date_time", "period")
_DATE = "date"
MOST_PROBLEMS = 20


@dataclass(frozen=True)
class Column:
    """A column that a table may have. `{k}` in its name stands for 1, 2, 3 and so on.

    One of kind `hour` may be headed `time` and the like, and may have a `date` column beside it.
    A `stamp` is left as it is in its cell.
    """

    name: str
    kind: Literal["number", "integer", "text", "flag", "hour", "stamp"] = "number"
    least: float = -math.inf
    most: float = math.inf

    def matches(self, heading: str) -> bool:
        if self.kind == "hour" and heading in (*TIME_HEADINGS, _DATE):
            return True
        return re.fullmatch(self.name.replace("{k}", "[1-9][0-9]*"), heading) is not None


@dataclass(frozen=True)
class Row:
    """The filled cells of one row, by column. `line` is the row number that an editor shows."""

    place: str
    line: int
    values: dict[str, Any]


@dataclass(frozen=True)
class ParsedTable:
    """`columns` names the columns found, without the free-text ones."""

    place: str
    columns: tuple[str, ...]
    rows: tuple[Row, ...]


def table_list(given: TableSource | Sequence[TableSource] | None) -> list[TableSource]:
    """No table, one or several, as a list."""
    if isinstance(given, list | tuple):
        return list(given)
    return [] if given is None else [given]


def read_table(
    source: TableSource,
    columns: Sequence[Column],
    what: str,
    keep: Callable[[str, list[Row]], list[int]] | None = None,
) -> ParsedTable:
    """The rows of a table, with each cell checked against its column.

    `what` ("loads") names a DataFrame in messages, and picks the sheet of a workbook. `keep` is
    given the table's place and the rows' stamps, and says which rows to read, in what order.
    """
    if isinstance(source, pd.DataFrame):
        sheet, header = _frame_sheet(source, columns, what), 0
    elif isinstance(source, str | os.PathLike):
        sheet = _file_sheet(Path(source), columns, what)
        header = _header_position(sheet, columns)
    else:
        raise bad_input(
            what, f"a {type(source).__name__} is not a table", "Give a path or a DataFrame"
        )
    found = _columns_by_position(sheet, header, columns)
    body = sheet.rows[header + 1 :]
    # Short rows under a long header take little room in a file, and as long to read as full ones.
    check_table_size(len(body), len(body) * len(found), sheet.place)
    raise_problems(_stray_cells(sheet, header))
    if keep is not None:
        body = _kept_rows(sheet.place, body, found, keep)
    texts = [
        cells[position].removesuffix("%")
        for _, cells in body
        for position, (_, column) in found.items()
        if column.kind == "number" and position < len(cells) and isinstance(cells[position], str)
    ]
    numbers = NumberReader(texts, point_is_usual=sheet.delimiter == ",")
    rows, problems = [], []
    for line, cells in body:
        place, values = f"{sheet.place}, row {line}", {}
        for position, (name, column) in found.items():
            cell = cells[position] if position < len(cells) else None
            try:
                if cell is not None:
                    values[name] = _value(cell, column, numbers)
            except _CellError as error:
                fault, mend = error.args
                problems.append(Problem(place, f"{name} is '{str(cell)[:60]}', {fault}", mend))
        if values:
            rows.append(Row(place, line, values))
    raise_problems(problems)
    if not rows and not isinstance(source, pd.DataFrame):
        raise bad_input(sheet.place, "there are no rows below the header", "Add at least one")
    names = [name for name, _ in found.values()]
    if clock := next((column for _, column in found.values() if column.kind == "hour"), None):
        _number_hours(rows, clock.name)
        names = list(dict.fromkeys(clock.name if name == _DATE else name for name in names))
    return ParsedTable(sheet.place, tuple(names), tuple(rows))


def _kept_rows(
    place: str,
    body: NumberedRows,
    found: dict[int, tuple[str, Column]],
    keep: Callable[[str, list[Row]], list[int]],
) -> NumberedRows:
    def cells_at(cells: list[Any], names: dict[int, str]) -> dict[str, Any]:
        return {
            name: cells[at]
            for at, name in names.items()
            if at < len(cells) and cells[at] is not None
        }

    stamps = {at: name for at, (name, column) in found.items() if column.kind == "stamp"}
    every = {at: name for at, (name, _) in found.items()}
    body = [row for row in body if cells_at(row[1], stamps) or cells_at(row[1], every)]
    rows = [Row(f"{place}, row {line}", line, cells_at(cells, stamps)) for line, cells in body]
    return [body[at] for at in keep(place, rows)]


def _number_hours(rows: list[Row], name: str) -> None:
    timed = [row for row in rows if name in row.values or _DATE in row.values]
    days = [row.values.pop(_DATE, None) for row in timed]
    hours = [row.values.get(name) for row in timed]
    numbers = hour_numbers([row.place for row in timed], days, hours)
    for row, number in zip(timed, numbers, strict=True):
        row.values[name] = number


def raise_problems(problems: list[Problem]) -> None:
    """Raises if there are any, cutting a long list short."""
    if len(problems) > MOST_PROBLEMS:
        place = problems[MOST_PROBLEMS].place
        more = Problem(place, "more faults start here", "Mend the above first")
        problems = [*problems[:MOST_PROBLEMS], more]
    if problems:
        raise InputError(*problems)


def _column_for(cell: object, columns: Sequence[Column]) -> Column | None:
    heading = plain_heading(cell)
    return next((column for column in columns if column.matches(heading)), None)


def _heading_counts(sheet: Sheet, columns: Sequence[Column]) -> list[int]:
    return [
        sum(_column_for(cell, columns) is not None for cell in cells if cell is not None)
        for _, cells in sheet.rows[:HEADER_ROWS]
    ]


def _frame_sheet(frame: pd.DataFrame, columns: Sequence[Column], what: str) -> Sheet:
    keys = [
        level
        for level in frame.index.names
        if level is not None and level not in frame.columns and _column_for(level, columns)
    ]
    frame = frame.reset_index(level=keys) if keys else frame
    cells = frame.astype(object).where(frame.notna(), None).to_numpy().tolist()
    rows = [[tidy_cell(cell) for cell in row] for row in [list(frame.columns), *cells]]
    # Text in a DataFrame was typed in Python, where the decimal mark is a point.
    return Sheet(f"the {what} DataFrame", list(enumerate(rows)), delimiter=",")


def _file_sheet(path: Path, columns: Sequence[Column], what: str) -> Sheet:
    sheet = read_sheet(path, what, lambda cell: _column_for(cell, columns) is not None)
    if not sheet.rows:
        raise bad_input(str(path), "the table is empty", "Add a header and at least one row")
    return sheet


def _header_position(sheet: Sheet, columns: Sequence[Column]) -> int:
    counts = _heading_counts(sheet, columns)
    if not any(counts):
        names = listed((column.name.replace("{k}", "1") for column in columns), 20)
        raise bad_input(
            sheet.place, "no row names the columns", f"Add a header row, with names from: {names}"
        )
    header = counts.index(max(counts))
    width = sum(cell is not None for cell in sheet.rows[header][1])
    for (line, cells), count in zip(sheet.rows[:header], counts, strict=False):
        filled = [str(cell) for cell in cells if cell is not None]
        numeric = any(re.fullmatch(r"[-+]?[0-9]*[.,]?[0-9]+", cell) for cell in filled)
        if count > 1 or (numeric and len(filled) >= width):
            raise bad_input(
                f"{sheet.place}, row {line}",
                f"this looks like data, but the header is in row {sheet.rows[header][0]}",
                "Keep one header, with only a title above it",
            )
    return header


def _columns_by_position(
    sheet: Sheet, header: int, columns: Sequence[Column]
) -> dict[int, tuple[str, Column]]:
    line, cells = sheet.rows[header]
    place = f"{sheet.place}, row {line}" if line else sheet.place
    found: dict[int, tuple[str, Column]] = {}
    names: set[str] = set()
    problems = []
    for position, cell in enumerate(cells):
        name, column = plain_heading(cell), _column_for(cell, columns)
        if cell is None or name in _FREE_TEXT:
            continue
        if column is not None and column.kind == "hour":
            name = name if name == _DATE else column.name
        if column is None:
            digits = re.search(r"step_?0*([1-9][0-9]*)", name)
            choices = [item.name.replace("{k}", digits[1] if digits else "1") for item in columns]
            mend = nearest(name, [*choices, "note"])
            problems.append(Problem(place, f"the column '{cell}' is not known", mend))
        elif name in names:
            problems.append(Problem(place, f"the column '{name}' appears twice", "Keep one"))
        else:
            found[position] = name, column
            names.add(name)
        if len(problems) > MOST_PROBLEMS:
            break
    raise_problems(problems)
    return found


def _stray_cells(sheet: Sheet, header: int) -> list[Problem]:
    headings, body = sheet.rows[header][1], sheet.rows[header + 1 :]
    mend = "Give the column a heading ('note' for free text), or remove the cell"
    if sheet.delimiter == ",":
        mend += "; a comma inside a number or a text splits it unless it is in quotation marks"
    # A decimal comma pushes a blank last cell past the header, in some rows but not in others.
    usual = max(len(headings), min((len(cells) for _, cells in body), default=0))
    problems = []
    for line, cells in body:
        place = f"{sheet.place}, row {line}"
        stray = [
            cell
            for position, cell in enumerate(cells)
            if cell is not None and (position >= len(headings) or headings[position] is None)
        ]
        if stray:
            problems.append(Problem(place, f"'{stray[0]}' stands under no heading", mend))
        elif sheet.delimiter == "," and len(cells) > usual:
            fault = f"it has {len(cells)} cells and the header has {len(headings)}"
            problems.append(Problem(place, fault, mend))
    return problems


class _CellError(Exception):
    """Its arguments are the fault and the mend."""


def _value(cell: object, column: Column, numbers: NumberReader) -> object:
    if column.kind in ("hour", "stamp"):
        return cell
    if column.kind == "text":
        return name_text(cell)
    if column.kind == "flag":
        word = re.sub(r"[.,]0+$", "", name_text(cell).lower())
        if word not in _FLAGS:
            raise _CellError("which is neither true nor false", "Write true or false")
        return _FLAGS[word]
    value = _number(cell, column, numbers)
    if not math.isfinite(value):
        raise _CellError("which is not finite", "Give a number, or leave the cell blank")
    if not column.least <= value <= column.most:
        span = "or more" if column.most == math.inf else f"to {column.most:g}"
        raise _CellError("which is out of range", f"Give a value of {column.least:g} {span}")
    if column.kind == "integer" and not value.is_integer():
        raise _CellError("which is not a whole number", "Give a whole number")
    return int(value) if column.kind == "integer" else value


def _number(cell: object, column: Column, numbers: NumberReader) -> float:
    if isinstance(cell, Real) and not isinstance(cell, bool | np.bool_):
        return float(cell)
    text = str(cell)
    try:
        value = cell.shown if isinstance(cell, Percent) else numbers.read(text.removesuffix("%"))
    except AmbiguousNumberError as error:
        raise _CellError("whose mark may be decimal or group thousands", str(error)) from None
    except ValueError:
        raise _CellError(
            "which is not a number", "Give a number without a unit, or leave the cell blank"
        ) from None
    if not text.endswith("%") or column.name.endswith("_percent"):
        return value
    if (column.least, column.most) != (0, 1):
        raise _CellError("but this column holds no percentage", "Give the amount itself")
    return value / 100
