"""Saves a result: JSON, a CSV for each table, the report and the workbook.

A file is replaced only if gridils wrote it and nobody has changed it since. A hidden list of hashes
in each folder shows that. In a folder without one, `result.json` does.
"""

import hashlib
import json
import os
from collections.abc import Iterable, Iterator
from contextlib import suppress
from pathlib import Path
from typing import Any

import pandas as pd

from gridils.errors import bad_input, listed
from gridils.io.writing import try_writing, write_together, writing
from gridils.report.document import table_of
from gridils.report.view import View, flat

_FORMULA_STARTS = ("=", "+", "-", "@", "\t", "\r")
_REPORT, _WORKBOOK, _DOCUMENT = "report.html", "result.xlsx", "result.json"
_HASHES = ".gridils-files.json"
_DAMAGED = (OSError, ValueError, KeyError, TypeError, IndexError, AttributeError, RecursionError)


def check_folder(folder: Path, tables: Iterable[str], inputs: Iterable[str]) -> None:
    """Refuses a folder in which a result with these tables could not be saved."""
    with writing(folder):
        try_writing(folder)
        _check_names(folder, tables, inputs)


def save(folder: str | os.PathLike[str], parts: Iterable[tuple[str, View, dict[str, Any]]]) -> None:
    """Each view and its document in the subfolder named with it: all files, or none."""
    with writing(folder):
        write_together(
            file for name, view, data in parts for file in _files(Path(folder, name), view, data)
        )


def _files(folder: Path, view: View, document: dict[str, Any]) -> Iterator[tuple[Path, bytes]]:
    # Slow to import, and not needed to check a folder.
    from gridils.report.page.html import report_html
    from gridils.report.workbook import workbook

    own = _check_names(folder, view.tables, view.findings.inputs)
    contents = {f"{name}.csv": _csv(table) for name, table in view.tables.items()}
    contents[_REPORT] = report_html(view).encode()
    contents[_WORKBOOK] = workbook(view)
    contents[_DOCUMENT] = json.dumps(document, allow_nan=False, indent=1).encode()
    # The list comes first and keeps the old hashes, so it is right wherever a kill comes.
    hashes = {name: [digest] for name, digest in own.items()}
    # Templates are there to be filled in, and so are the user's from the start.
    if document["kind"] != "template":
        for name, content in contents.items():
            hashes.setdefault(name, []).append(hashlib.sha256(content).hexdigest())
    if hashes:
        yield folder / _HASHES, json.dumps(hashes, indent=1).encode()
    for name, content in contents.items():
        yield folder / name, content


def _check_names(folder: Path, tables: Iterable[str], inputs: Iterable[str]) -> dict[str, str]:
    """Gives the hashes of the folder's files that may be replaced."""
    names = [*(f"{table}.csv" for table in tables), _REPORT, _WORKBOOK, _DOCUMENT]
    present = [name for name in names if os.path.lexists(folder / name)]
    for source in filter(Path.exists, map(Path, inputs)):
        for name in present:
            if (folder / name).exists() and source.samefile(folder / name):
                fault = f"writing {name} would replace the input {source}"
                raise bad_input(f"--out {folder}", fault, "Choose another folder")
    if (folder / _HASHES).exists():
        own = _unchanged(folder)
    else:
        own = {name: _digest(folder / name) for name in _written_with_document(folder)}
    if foreign := [name for name in present if name not in own]:
        fault = f"it already has {listed(foreign)}, which may hold your edits"
        raise bad_input(f"--out {folder}", fault, "Choose another folder, or move the files")
    return own


def _digest(path: Path) -> str:
    with path.open("rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()


def _unchanged(folder: Path) -> dict[str, str]:
    """The files that match the folder's list, with their hashes."""
    with suppress(*_DAMAGED):
        hashes = json.loads((folder / _HASHES).read_bytes())
        files = [path for path in folder.iterdir() if path.name in hashes and path.is_file()]
        found = {path.name: _digest(path) for path in files}
        return {name: digest for name, digest in found.items() if digest in hashes[name]}
    return {}


def _written_with_document(folder: Path) -> list[str]:
    """Release 0.1.0 kept no list, and a copy of a folder may lack it."""
    with suppress(*_DAMAGED):
        document = json.loads((folder / _DOCUMENT).read_bytes())
        if "format_version" in document and document["kind"] != "template":
            names = [name for name in (_REPORT, _WORKBOOK, _DOCUMENT) if (folder / name).is_file()]
            files = {path.name for path in folder.iterdir() if path.is_file()}
            return names + [
                f"{name}.csv"
                for name, layout in document["layout"].items()
                if "types" in layout
                and f"{name}.csv" in files
                and (folder / f"{name}.csv").read_bytes() == _csv(table_of(document[name], layout))
            ]
    return []


def _csv(table: pd.DataFrame) -> bytes:
    """A spreadsheet would run a name that starts like a formula; an apostrophe keeps it text."""
    table = flat(table)
    for name in table.select_dtypes(exclude=["number", "bool"]):
        table[name] = [
            f"'{value}" if isinstance(value, str) and value.startswith(_FORMULA_STARTS) else value
            for value in table[name]
        ]
    return table.to_csv(index=False, lineterminator="\n").encode()
