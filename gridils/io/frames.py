"""pandapower tables filled a column at a time, which is far faster than row by row."""

from collections import defaultdict
from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd
from pandapower.auxiliary import pandapowerNet

from gridils.arrays import Complexes, Floats, Ints, Mask

#: Stands in for a base voltage of 0.
ASSUMED_KV = 1.0
#: The ZIP shares of a load that does not depend on its voltage.
CONSTANT_POWER = {f"const_{part}_percent": 0.0 for part in ("z_p", "i_p", "z_q", "i_q")}

_BLANKS = {"O": None, "b": False, "f": np.nan}
# A blank in these flags means true, or is warned of, so it must not become False.
_BLANK_IS_NOT_FALSE = ("in_service", "closed", "down_only")


def fill(net: pandapowerNet, table: str, index: Ints, columns: dict[str, Any]) -> None:
    """Replaces an empty table. Its standard columns keep their types, and are blank by default."""
    labels = pd.Index(index, dtype=np.int64)
    data = {}
    for name, dtype in net[table].dtypes.items():
        values = columns.get(name, _BLANKS.get(dtype.kind))
        if values is None:
            values = [None] * len(labels)
        data[name] = pd.Series(values, index=labels, dtype=dtype)
    extra = {name: values for name, values in columns.items() if name not in data}
    net[table] = pd.DataFrame(data | extra, index=labels)


def sharing_tables(net: pandapowerNet) -> pandapowerNet:
    """A net whose tables can be replaced without touching `net`."""
    # pandapowerNet(net) would copy every table.
    changed = pandapowerNet.__new__(type(net))
    changed.__dict__.update(net.__dict__)
    changed.update(net)
    return changed


def with_values(table: pd.DataFrame, rows: Mapping[int, Mapping[str, Any]]) -> pd.DataFrame:
    """A copy of the table with these cells set, by index and column, which may be new."""
    by_column: dict[str, dict[int, Any]] = defaultdict(dict)
    for label, values in rows.items():
        for name, value in values.items():
            by_column[name][label] = value
    table = table.copy()
    for name, cells in by_column.items():
        first = next(iter(cells.values()))
        blank: object = False if isinstance(first, bool) else np.nan
        if first is None or isinstance(first, str) or name in _BLANK_IS_NOT_FALSE:
            blank = None
        before = table[name].tolist() if name in table else [blank] * len(table)
        table[name] = [
            cells.get(label, blank if pd.isna(value) is True else value)
            for label, value in zip(table.index.tolist(), before, strict=True)
        ]
    return table


def cell_number(table: pd.DataFrame, label: int, column: str) -> float:
    """NaN where the column is absent, or the cell is blank or no number."""
    cell = table.at[label, column] if column in table else np.nan
    return float(cell) if pd.api.types.is_number(cell) else np.nan


def cell_flag(table: pd.DataFrame, label: int, column: str) -> bool:
    """False where the column is absent, or the cell is blank or text."""
    cell = table.at[label, column] if column in table else None
    return isinstance(cell, int | float | np.number | np.bool_) and bool(cell == 1)


def blank_if_unlimited(limits: Floats) -> Floats:
    return np.where(np.isinf(limits), np.nan, limits)


def fill_loads(
    net: pandapowerNet, bus: Ints, demand_mva: Complexes, on: Mask, names: object = None
) -> None:
    """Constant-power loads."""
    columns = CONSTANT_POWER | {
        "name": names,
        "bus": bus,
        "p_mw": demand_mva.real,
        "q_mvar": demand_mva.imag,
        "scaling": 1.0,
        "type": "wye",
        "in_service": on,
    }
    fill(net, "load", np.arange(len(bus)), columns)


def fill_shunts(
    net: pandapowerNet, bus: Ints, admittance_mva: Complexes, on: Mask, names: object = None
) -> None:
    """Shunts by their admittance at 1 pu, in which a capacitor is positive."""
    columns = {
        "name": names,
        "bus": bus,
        "p_mw": admittance_mva.real,
        "q_mvar": 0.0 - admittance_mva.imag,
        "vn_kv": net.bus["vn_kv"].to_numpy()[bus],
        "step": 1.0,
        "max_step": 1,
        "in_service": on,
    }
    fill(net, "shunt", np.arange(len(bus)), columns)


def geo_point(x: float, y: float) -> str | None:
    """A cell of the column `geo`; None unless both are numbers."""
    return f'{{"coordinates": [{x}, {y}], "type": "Point"}}' if np.isfinite([x, y]).all() else None
