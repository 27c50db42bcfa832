"""The raw cells of a delimited text file or an Excel workbook, with their row numbers."""

import csv
import io
import re
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from gridils.errors import bad_input, listed
from gridils.io.cells import NumberedRows, tidy_cell
from gridils.io.code_pages import CODE_PAGES
from gridils.io.foreign import converting
from gridils.io.limits import check_table_size
from gridils.io.names import name_text
from gridils.io.text import decode, file_bytes, guessed_code_page

_DELIMITERS = (",", ";", "\t", "|")
_DECLARED_DELIMITER = re.compile(r'"?sep=(.)"?[ \t]*\n', re.IGNORECASE)
_OTHER_SPREADSHEETS = (".xls", ".xlsb", ".ods", ".numbers")
_SAVE_AS = "Save it as .xlsx or as CSV"
# How far down a header is looked for.
HEADER_ROWS = 30


@dataclass(frozen=True)
class Sheet:
    place: str
    rows: NumberedRows
    delimiter: str = ""


def read_sheet(path: Path, title: str, is_heading: Callable[[Any], bool]) -> Sheet:
    """A text file, split at the delimiter that gives most headings, or one sheet of a workbook.

    That is the sheet with the `title`, or else the only one with headings.
    """
    content = file_bytes(path)
    if path.suffix.lower() in _OTHER_SPREADSHEETS or content.startswith(b"\xd0\xcf\x11\xe0"):
        raise bad_input(
            str(path), "this kind of spreadsheet, or one with a password, is not read", _SAVE_AS
        )
    if content.startswith(b"PK\x03\x04"):
        return _workbook_sheet(content, str(path), title, is_heading)
    codec = guessed_code_page(content)
    # A wrong guess may be the cause of any fault in a name.
    place = f"{path} (not UTF-8, and read as {CODE_PAGES[codec]})" if codec else str(path)
    return _text_sheet(decode(content, place), place, is_heading)


def plain_heading(cell: object) -> str:
    """'Penalty (per MWh) ' gives 'penalty_per_mwh'."""
    return re.sub(r"[\W_]+", "_", name_text(cell).lower()).strip("_")


def _text_sheet(text: str, place: str, is_heading: Callable[[Any], bool]) -> Sheet:
    check_table_size(text.count("\n"), max(map(text.count, _DELIMITERS)), place)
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


def _filled(rows: NumberedRows) -> NumberedRows:
    return [(line, cells) for line, cells in rows if any(cell is not None for cell in cells)]


def _workbook_sheet(
    content: bytes, file: str, wanted: str, is_heading: Callable[[Any], bool]
) -> Sheet:
    from gridils.io.workbooks import Workbook  # slow to import, and most tables are CSV

    with converting(file, "this is not an Excel workbook, or it is damaged", _SAVE_AS):
        book = Workbook(content, file)
        named = [title for title in book.titles if plain_heading(title) == wanted]
        fitting = [title for title in named if book.first_cells(title, 1)]
        if not fitting:
            heads = {title: book.first_cells(title, HEADER_ROWS) for title in book.titles}
            filled = [title for title, cells in heads.items() if cells]
            fitting = [title for title in filled if any(map(is_heading, heads[title]))]
            fitting = fitting or filled[:1]
        if len(fitting) > 1:
            fault = f"several sheets could be meant ({listed(fitting)})"
            raise bad_input(file, fault, f"Name the right one '{wanted}'")
        return Sheet(book.place(fitting[0]), book.rows(fitting[0])) if fitting else Sheet(file, [])
