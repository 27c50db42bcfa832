"""Saves a result: JSON, a CSV for each table, the report and the workbook."""

import json
import os
from pathlib import Path
from typing import Any

import pandas as pd

from gridils.errors import bad_input, listed
from gridils.report.html import report_html
from gridils.report.view import View, flat
from gridils.report.workbook import workbook

_FORMULA_STARTS = ("=", "+", "-", "@", "\t", "\r")


def save(folder: str | os.PathLike[str], view: View, document: dict[str, Any]) -> None:
    """Each file is written whole or not at all, and none replaces a user's own."""
    contents = {f"{name}.csv": _csv(table) for name, table in view.tables.items()}
    contents["report.html"] = report_html(view).encode()
    contents["result.xlsx"] = workbook(view)
    contents["result.json"] = json.dumps(document, allow_nan=False, indent=1).encode()
    target = Path(folder)
    try:
        for name in contents:
            for source in map(Path, view.findings.inputs):
                if (target / name).exists() and source.exists() and source.samefile(target / name):
                    fault = f"writing {name} would replace the input {source}"
                    raise bad_input(f"--out {folder}", fault, "Choose another folder")
        if not _holds_result(target) and (own := [n for n in contents if (target / n).exists()]):
            fault = f"it already has {listed(own)}, which may hold your edits"
            raise bad_input(f"--out {folder}", fault, "Choose another folder, or delete the files")
        target.mkdir(parents=True, exist_ok=True)
        for name, content in contents.items():
            write_whole(target / name, content)
    except OSError as error:
        fault = f"it cannot be written ({error.strerror})"
        raise bad_input(f"--out {folder}", fault, "Choose another folder") from error


def _holds_result(folder: Path) -> bool:
    """Only a study's results may be replaced. Templates are there to be filled in."""
    try:
        with (folder / "result.json").open("rb") as file:
            start = file.read(100)
    except OSError:
        return False
    return b'"format_version"' in start and b'"kind": "template"' not in start


def write_whole(path: Path, content: bytes) -> None:
    """Replace the file in one step, so that a crash leaves the old one or the new."""
    partial = path.with_name(f".{path.name}.{os.getpid()}.partial")
    try:
        partial.write_bytes(content)
        partial.replace(path)
    finally:
        partial.unlink(missing_ok=True)


def _csv(table: pd.DataFrame) -> bytes:
    """A spreadsheet would run a name that starts like a formula; an apostrophe keeps it text."""
    table = flat(table)
    for name in table.select_dtypes(exclude=["number", "bool"]):
        table[name] = [
            f"'{value}" if isinstance(value, str) and value.startswith(_FORMULA_STARTS) else value
            for value in table[name]
        ]
    return table.to_csv(index=False, lineterminator="\n").encode()
