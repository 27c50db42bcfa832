"""A result as strict JSON, and back."""

import math
import os
from collections.abc import Mapping
from dataclasses import fields
from typing import Any

import numpy as np
import pandas as pd

from gridils.findings import Findings
from gridils.report.view import flat

FORMAT_VERSION = 1


def document_of(findings: Findings, kind: str) -> dict[str, Any]:
    """Tables become lists of rows. `layout` keeps what JSON cannot: index, types and infinities."""
    document: dict[str, Any] = {"format_version": FORMAT_VERSION, "kind": kind}
    tables, layout = {}, {}
    for field in fields(findings):
        name, value = field.name, getattr(findings, field.name)
        if isinstance(value, pd.DataFrame):
            table = flat(value)
            names = list(map(str, table.columns))
            columns = [map(plain, table[column].tolist()) for column in table.columns]
            tables[name] = [
                dict(zip(names, row, strict=True)) for row in zip(*columns, strict=True)
            ]
            layout[name] = _layout(table, list(value.index.names) if all(value.index.names) else [])
            continue
        document[name] = plain(value)
        if isinstance(value, float) and not math.isfinite(value):
            layout[name] = {"float": str(value)}
    return document | tables | {"layout": layout}


def fields_of(document: Mapping[str, Any], kind: type[Findings]) -> dict[str, Any]:
    """The arguments that rebuild a result. Fields newer than the document take their defaults."""
    values = {}
    for field in fields(kind):
        if field.name not in document:
            continue
        value, layout = document[field.name], document["layout"].get(field.name, {})
        if "types" in layout:
            value = table_of(value, layout)
        elif "float" in layout:
            value = float(layout["float"])
        values[field.name] = tuple(value) if isinstance(value, list) else value
    return values


def plain(value: object) -> Any:  # noqa: ANN401
    """The value in JSON's own types."""
    if isinstance(value, np.generic):
        value = value.item()
    if isinstance(value, float):
        return value if math.isfinite(value) else None
    if value is None or value is pd.NA:
        return None
    if isinstance(value, str | int):
        return value
    if isinstance(value, Mapping):
        return {str(key): plain(item) for key, item in value.items()}
    if isinstance(value, list | tuple | np.ndarray):
        return [plain(item) for item in value]
    return os.fspath(value) if isinstance(value, os.PathLike) else f"<{type(value).__name__}>"


def _layout(table: pd.DataFrame, index: list[str]) -> dict[str, Any]:
    infinite: dict[str, dict[str, list[int]]] = {}
    for name in table.select_dtypes("floating"):
        for end in ("inf", "-inf"):
            if rows := np.flatnonzero(table[name].to_numpy() == float(end)).tolist():
                infinite.setdefault(str(name), {})[end] = rows
    types = {str(name): str(kind) for name, kind in table.dtypes.items()}
    return {"index": index, "types": types, "infinite": infinite}


def table_of(rows: list[dict[str, Any]], layout: Mapping[str, Any]) -> pd.DataFrame:
    """One table of a document."""
    if not layout["types"]:
        return pd.DataFrame()
    table = pd.DataFrame(rows, columns=list(layout["types"])).astype(layout["types"])
    for name, ends in layout["infinite"].items():
        for end, positions in ends.items():
            table.loc[positions, name] = float(end)
    return table.set_index(layout["index"]) if layout["index"] else table
