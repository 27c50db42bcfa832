"""The rows of a MATPOWER change table."""

from pathlib import Path
from typing import NamedTuple

import numpy as np

from gridils.errors import bad_input
from gridils.io.matpower.script import script_table
from gridils.io.text import decode, file_bytes

_COLUMNS = 7


class ChangeRow(NamedTuple):
    place: str
    label: float
    probability: float
    table: float
    row: float
    column: float
    kind: float
    value: float


def read_changes(path: Path) -> list[ChangeRow]:
    file = str(path)
    table, lines = script_table(decode(file_bytes(path), file), file, "chgtab")
    if not isinstance(table, np.ndarray) or table.shape[1] != _COLUMNS:
        fault = "it sets no change table, which is a matrix of seven columns"
        raise bad_input(file, fault, "Give a file such as MATPOWER's contab_ACTIVSg200.m")
    places = [f"{file}, line {line}" for line in lines] or [
        f"{file}, row {row + 1}" for row in range(len(table))
    ]
    if len(faulty := np.flatnonzero(~np.isfinite(table).all(axis=1))):
        raise bad_input(places[faulty[0]], "a value is not a finite number", "Correct it")
    rows = table.astype(float).tolist()
    return [ChangeRow(place, *row) for place, row in zip(places, rows, strict=True)]
