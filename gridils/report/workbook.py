"""A result as an Excel workbook: the answer and its caveats, then a sheet for each table."""

import math
from collections.abc import Iterable, Mapping
from dataclasses import fields
from io import BytesIO
from numbers import Real
from typing import Any

import pandas as pd
from openpyxl import Workbook
from openpyxl.cell import WriteOnlyCell
from openpyxl.styles import Alignment, Font
from openpyxl.utils import get_column_letter

from gridils.report.document import plain
from gridils.report.text import cell, printable
from gridils.report.view import View, flat

# Writing takes about a second for 100,000 cells. The CSV files hold every row.
_MOST_CELLS = 1_000_000
_LONGEST_TEXT, _LONGEST_TITLE = 32_767, 31
_IN_THE_ANSWER = ("reason", "network")
_BOLD, _WRAPPED = Font(bold=True), Alignment(wrap_text=True, vertical="top", horizontal="left")


def workbook(view: View) -> bytes:
    """Headings are the columns' own names, which end in their units, as in the CSV files."""
    book = Workbook(write_only=True)
    tables = {name: flat(table) for name, table in view.tables.items()}
    kept = {
        name: table.head(_MOST_CELLS // max(table.shape[1], 1)) for name, table in tables.items()
    }
    cuts = [
        f"The sheet {name} has the first {len(kept[name]):,} of {len(table):,} rows; {name}.csv "
        "has them all."
        for name, table in tables.items()
        if len(kept[name]) < len(table)
    ]
    _add_summary(book.create_sheet("Summary"), view, cuts)
    for name, table in kept.items():
        if len(table):
            _add_table(book.create_sheet(name[:_LONGEST_TITLE]), table)
    content = BytesIO()
    book.save(content)
    return content.getvalue()


def _add_summary(sheet: Any, view: View, cuts: list[str]) -> None:  # noqa: ANN401
    findings = view.findings
    scalars = {
        field.name: value
        for field in fields(findings)
        if isinstance(value := getattr(findings, field.name), Real | str)
        and field.name not in _IN_THE_ANSWER
    }
    notes = [*view.notes, *cuts]
    blocks: list[Iterable[tuple[str, object]]] = [
        [
            ("Study", view.title),
            ("Answer", view.headline),
            *(("Warning", warning) for warning in findings.warnings),
            *(("Note", note) for note in notes),
        ],
        scalars.items(),
        _prefixed("option", findings.options),
        _prefixed("SHA-256 of", findings.inputs),
        _prefixed("version of", findings.versions),
    ]
    sheet.column_dimensions["A"].width, sheet.column_dimensions["B"].width = 32, 110
    for block in filter(None, blocks):
        for label, value in block:
            first, second = _cell(sheet, label), _cell(sheet, value)
            first.font, first.alignment, second.alignment = _BOLD, _WRAPPED, _WRAPPED
            sheet.append([first, second])
        sheet.append([])


def _prefixed(prefix: str, values: Mapping[str, object]) -> list[tuple[str, object]]:
    return [(f"{prefix} {name}", value) for name, value in values.items()]


def _add_table(sheet: Any, table: pd.DataFrame) -> None:  # noqa: ANN401
    for position, (name, column) in enumerate(table.items(), 1):
        longest = max(len(cell(value)) for value in column.head(100))
        width = max(len(str(name)) + 4, min(longest + 2, 60), 11)
        sheet.column_dimensions[get_column_letter(position)].width = width
    sheet.freeze_panes = "A2"
    sheet.auto_filter.ref = f"A1:{get_column_letter(table.shape[1])}{len(table) + 1}"
    headings = [_cell(sheet, str(name)) for name in table.columns]
    for heading in headings:
        heading.font = _BOLD
    sheet.append(headings)
    for row in zip(*(_values(column) for _, column in table.items()), strict=True):
        sheet.append([_cell(sheet, value) if _would_run(value) else value for value in row])


def _values(column: pd.Series) -> list[object]:
    cells = column.tolist()
    if column.dtype in (int, bool):
        return cells
    if column.dtype == float:
        return [value if math.isfinite(value) else _value(value) for value in cells]
    return [None if isinstance(value, str) and not value else _value(value) for value in cells]


def _would_run(value: object) -> bool:
    """Whether openpyxl might take it for a formula or an error."""
    return isinstance(value, str) and value.startswith(("=", "#"))


def _value(value: object) -> object:
    """Excel has no infinity, and its files can hold no control characters."""
    if isinstance(value, str):
        return printable(value)[:_LONGEST_TEXT]
    if isinstance(value, float) and math.isinf(value):
        return cell(value)
    value = plain(value)
    if isinstance(value, list):
        value = ", ".join(map(str, value))
    return printable(str(value))[:_LONGEST_TEXT] if isinstance(value, str | dict) else value


def _cell(sheet: Any, value: object) -> Any:  # noqa: ANN401
    made = WriteOnlyCell(sheet, _value(value))
    if isinstance(made.value, str):
        # openpyxl would store a name that starts with = as a formula.
        made.data_type = "s"
    return made
