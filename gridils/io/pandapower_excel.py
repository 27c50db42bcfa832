"""pandapower's Excel format. Some cells hold JSON objects, which are checked as in a JSON file."""

import contextlib
import io
import json

import pandas as pd
from pandapower.auxiliary import pandapowerNet
from pandapower.convert_format import convert_format
from pandapower.io_utils import from_dict_of_dfs

from gridils.errors import bad_input, listed
from gridils.io.foreign import converting
from gridils.io.json_guard import JsonGuard
from gridils.io.limits import check_table_size
from gridils.io.pandapower_json import check_tables

_RESAVE = "Save the net again with pandapower.to_excel"
_DECODED = ("object", "recycle", "q_max_characteristic", "q_min_characteristic", "geo")


def net_from_excel(content: bytes, file: str) -> pandapowerNet:
    from gridils.io.workbooks import Workbook  # slow to import

    with converting(file, "this is not an Excel workbook, or it is damaged or cut off", _RESAVE):
        book = Workbook(content, file)
        if missing := [name for name in ("parameters", "bus", "dtypes") if name not in book.titles]:
            raise bad_input(
                file,
                f"this workbook is not a pandapower net: it has no sheet {listed(missing)}",
                "Give a file written by pandapower.to_excel; study tables go in --loads and the "
                "like",
            )
        # pandas fills in every blank up to the last cell, and keeps all sheets at once.
        extents = {title: book.measure(title) for title in book.titles}
        check_table_size(0, sum(each.last_row * each.width for each in extents.values()), file)
        # A bus named NA or None is no blank, and one named 007 is no number.
        sheets = pd.read_excel(
            io.BytesIO(content),
            sheet_name=None,
            index_col=0,
            engine="openpyxl",
            keep_default_na=False,
            na_values=[""],
            dtype={"name": object},
        )
    for name, sheet in sheets.items():
        _check_sheet(sheet, f"{file}, sheet '{name}'")
        if "geo" in sheet:
            # pandapower writes this for a blank, and then cannot read it.
            sheet["geo"] = sheet["geo"].mask(sheet["geo"] == "NaN")
    with converting(file, "pandapower cannot load it", _RESAVE):
        _check_flags(sheets, file)
        net = from_dict_of_dfs(sheets)
        convert_format(net)
    check_tables(net, file, _RESAVE)
    return net


def _check_sheet(sheet: pd.DataFrame, place: str) -> None:
    guard = JsonGuard(place, _RESAVE)
    for column in sheet.columns.intersection(_DECODED):
        for cell in sheet[column]:
            found = guard.document(cell) if isinstance(cell, str) else None
            # pandapower stores a bus's GeoJSON as a string inside JSON.
            if isinstance(found, str):
                with contextlib.suppress(json.JSONDecodeError):
                    guard.parse(found)
    guard.allow_nets(0)


def _check_flags(sheets: dict[str, pd.DataFrame], file: str) -> None:
    """pandapower would read a blank flag, and any text such as 'no', as true."""
    types = sheets["dtypes"]
    for table, column in types.loc[types["dtype"] == "bool", ["element", "column"]].to_numpy():
        cells = sheets.get(table, {}).get(column)
        if cells is not None and len(odd := cells[~cells.isin([True, False])]):
            raise bad_input(
                f"{file}, sheet '{table}', index {listed(odd.index)}",
                f"{column} is blank or text",
                "Write TRUE or FALSE",
            )
