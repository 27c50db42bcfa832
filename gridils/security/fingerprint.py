"""A hash of what the user gave a study, by content: a net and its file have the same one."""

import hashlib
import json
from collections.abc import Iterable, Mapping
from enum import Enum
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd
from pandapower import pandapowerNet
from pandapower.io_utils import JSONSerializableClass

from gridils.grid.model import Grid
from gridils.grid.outage import Outage
from gridils.io.names import name_text
from gridils.security.contingency import Contingency

# Every other entry of a net counts, so a new table or column needs no change here.
_NO_INPUT = ("name", "version", "format_version", "converged", "OPF_converged", "std_types")
_NO_INPUT_PREFIXES = ("_", "res_", "import_")
_DRAWING_COLUMNS = ("geo", "substation", "longitude_degree", "latitude_degree")


def fingerprint(
    net: pandapowerNet,
    options: Mapping[str, object],
    grid: Grid,
    trip: Outage,
    contingencies: Iterable[Contingency],
) -> str:
    """`net` has its study tables applied. `grid` only names the elements of the outages."""
    inputs = {
        "net": {
            key: value
            for key, value in net.items()
            if key not in _NO_INPUT and not key.startswith(_NO_INPUT_PREFIXES)
        },
        "options": options,
        "trip": _element_ids(grid, trip),
        "outages": [(each.id, _element_ids(grid, each.outage)) for each in contingencies],
    }
    return hashlib.sha256(json.dumps(_content(inputs), sort_keys=True).encode()).hexdigest()


def _element_ids(grid: Grid, outage: Outage) -> list[str]:
    return [
        *map(grid.branches.id, outage.branches),
        *map(grid.units.id, outage.units),
        *map(grid.shunts.id, outage.shunts),
        *map(grid.buses.id, outage.buses),
        *map(repr, outage.events),
    ]


def _content(value: Any) -> object:  # noqa: ANN401
    """Plain values, the same whatever types a file gave them. None for what is blank or empty."""
    if isinstance(value, pd.DataFrame):
        columns = {str(name): cells for name, cells in value.items()}
        kept = {name: cells for name, cells in columns.items() if name not in _DRAWING_COLUMNS}
        return _content({"index": value.index.to_series(), "columns": kept})
    if isinstance(value, pd.Series):
        return _column(value)
    if isinstance(value, JSONSerializableClass):
        return [type(value).__name__, _content(value.to_dict())]
    # A user's controller may hold the net itself.
    if isinstance(value, Mapping) and not isinstance(value, pandapowerNet):
        entries = {str(key): _content(entry) for key, entry in value.items()}
        return {key: entry for key, entry in entries.items() if entry is not None} or None
    if isinstance(value, np.ndarray | pd.Index):
        return _content(value.tolist())
    if isinstance(value, list | tuple):
        return [_content(item) for item in value] or None
    if isinstance(value, Real | np.bool_):
        return _column(pd.Series([float(value)]))
    if value is None or value is pd.NA or isinstance(value, str | Enum):
        return name_text(value) or None
    # The text of any other object may hold its address in memory.
    return type(value).__name__


def _column(cells: pd.Series) -> object:
    try:
        numbers = cells.mask(cells.isna() | cells.isin([""])).to_numpy(float, na_value=np.nan)
    except (TypeError, ValueError):
        return [_cell(cell) for cell in cells.tolist()]
    if np.isnan(numbers).all():
        return None
    # Files cut off the last digits of a fraction. Whole numbers may be indices, and stay exact.
    with np.errstate(over="ignore"):
        rounded = np.where(numbers == numbers.round(), numbers, numbers.round(10).astype("f4"))
    # Adding zero takes the sign from -0.0.
    exact = np.where(np.isnan(numbers), np.nan, rounded + 0.0).astype("<f8")
    return hashlib.sha256(exact.tobytes()).hexdigest()


def _cell(cell: object) -> object:
    """Among names, a file may turn 7 into '7'."""
    return (name_text(cell) or None) if isinstance(cell, Real) else _content(cell)
