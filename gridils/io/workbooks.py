"""An Excel workbook whose sheets are streamed one at a time, and measured before they are loaded.

openpyxl's `load_workbook` parses every sheet, and when read-only it still does so for one that
states no size, and it then hides merged cells. So its own steps are taken here one by one.
"""

import io
import re
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cache
from itertools import islice, product
from typing import Any
from xml.parsers import expat

from openpyxl.reader.excel import ExcelReader
from openpyxl.styles.numbers import BUILTIN_FORMATS, BUILTIN_FORMATS_MAX_SIZE
from openpyxl.styles.stylesheet import apply_stylesheet
from openpyxl.utils.cell import coordinate_to_tuple, range_boundaries
from openpyxl.worksheet._reader import FORMULA_TAG, WorkSheetParser

from gridils.io.cells import NumberedRows, Percent, tidy_cell
from gridils.io.foreign import open_archive
from gridils.io.limits import check_table_size


@dataclass(frozen=True)
class SheetExtent:
    last_row: int
    width: int
    #: The first column and row, then the last, of each merged range.
    merged: list[tuple[int, int, int, int]]


class _SavedResultParser(WorkSheetParser):  # type: ignore[misc]
    """Gives the saved result of a formula, and shows where there is none."""

    def parse_cell(self, element: Any) -> dict[str, Any]:  # noqa: ANN401
        cell: dict[str, Any] = super().parse_cell(element)
        blank = cell["value"] is None and cell["data_type"] == "n"
        if blank and element.find(FORMULA_TAG) is not None:
            cell["value"] = "a formula with no saved result"
        return cell


class Workbook:
    """Use it within `converting`, as a damaged file can raise anything."""

    def __init__(self, content: bytes, file: str) -> None:
        open_archive(content, file)
        self._file = file
        self._reader = reader = ExcelReader(io.BytesIO(content), keep_links=False)
        reader.read_manifest()
        reader.read_strings()
        reader.read_workbook()
        apply_stylesheet(reader.archive, reader.wb)
        self._members = {
            sheet.name: link.target
            for sheet, link in reader.parser.find_sheets()
            if link.target in reader.valid_files and "chartsheet" not in link.Type
        }
        self.titles: list[str] = list(self._members)

    def place(self, title: str) -> str:
        return f"{self._file}, sheet '{title}'"

    def first_cells(self, title: str, row_count: int) -> list[Any]:
        """What the first filled rows hold."""
        rows = islice(filter(None, self._filled_cells(title)), row_count)
        return [value for row in rows for value in row.values()]

    def rows(self, title: str) -> NumberedRows:
        """The filled rows. A cell merged down several rows speaks for each of them."""
        extent = self.measure(title)
        values = {at: value for row in self._filled_cells(title) for at, value in row.items()}
        last_row = max((row for row, _ in values), default=0)
        for left, top, right, bottom in extent.merged:
            shown, rows = values.get((top, left)), range(top, min(bottom, last_row) + 1)
            # LibreOffice keeps what a merge has hidden.
            for at in product(rows, range(left, min(right, extent.width) + 1)):
                values.pop(at, None)
            if shown is not None:
                values.update({(row, left): shown for row in rows})
        columns = range(1, max((column for _, column in values), default=0) + 1)
        filled = sorted({row for row, _ in values})
        return [(row, [values.get((row, column)) for column in columns]) for row in filled]

    def measure(self, title: str) -> SheetExtent:
        """Refuses a sheet that is too large, holding none of its cells.

        The size that a sheet states is no use: it counts cells that are only formatted.
        """
        row = column = last_row = width = 0
        merged, place = [], self.place(title)

        def on_tag(tag: str, attributes: dict[str, str]) -> None:
            nonlocal row, column, last_row, width
            tag = tag.rpartition(":")[2]
            if tag == "c":
                stated = attributes.get("r")
                row, column = coordinate_to_tuple(stated) if stated else (row, column + 1)
            elif tag in ("v", "is", "f") and (row > last_row or column > width):
                last_row, width = max(row, last_row), max(column, width)
                check_table_size(last_row, last_row * width, place)
            elif tag == "row":
                row, column = int(float(attributes.get("r", row + 1))), 0
            elif tag == "mergeCell":
                merged.append(range_boundaries(attributes["ref"]))

        parser = expat.ParserCreate()
        parser.StartElementHandler = on_tag
        with self._reader.archive.open(self._members[title]) as source:
            parser.ParseFile(source)
        covered = sum(
            max(min(bottom, last_row) - top + 1, 0) * max(min(right, width) - left + 1, 0)
            for left, top, right, bottom in merged
        )
        check_table_size(last_row, covered, place)
        return SheetExtent(last_row, width, merged)

    def _filled_cells(self, title: str) -> Iterator[dict[tuple[int, int], Any]]:
        """Row by row, and by row and column."""
        reader, book = self._reader, self._reader.wb
        with reader.archive.open(self._members[title]) as source:
            parser = _SavedResultParser(
                source,
                reader.shared_strings,
                data_only=True,
                epoch=book.epoch,
                date_formats=book._date_formats,
                timedelta_formats=book._timedelta_formats,
            )
            for _, cells in parser.parse():
                values = (((cell["row"], cell["column"]), self._value(cell)) for cell in cells)
                yield {at: value for at, value in values if value is not None}

    def _value(self, cell: dict[str, Any]) -> object:
        value, book = cell["value"], self._reader.wb
        if type(value) in (int, float):
            number = book._cell_styles[cell["style_id"] or 0].numFmtId
            if number < BUILTIN_FORMATS_MAX_SIZE:
                number_format = BUILTIN_FORMATS.get(number, "General")
            else:
                number_format = book._number_formats[number - BUILTIN_FORMATS_MAX_SIZE]
            if _shows_percent(number_format):
                return Percent(round(100 * value, 12))
        return tidy_cell(value)


@cache
def _shows_percent(number_format: str) -> bool:
    """A quoted or escaped percent sign is only a label, and scales nothing."""
    return "%" in re.sub(r'"[^"]*"|\\.', "", number_format)
