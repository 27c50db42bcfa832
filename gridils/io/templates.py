"""Study tables for a net, with a row for each element and the values that it already has."""

from typing import Any

import numpy as np
import pandas as pd
from pandapower.auxiliary import pandapowerNet

from gridils.io.cost_columns import cost_columns
from gridils.io.frames import cell_flag
from gridils.io.names import bus_labels, bus_names, element_names, name_text
from gridils.io.row_keys import Element, ElementFinder, buses_of
from gridils.io.study_schema import STUDY_TABLES
from gridils.io.tables import Column
from gridils.io.voltage_columns import VoltageTargets


def template_table(net: pandapowerNet, what: str) -> pd.DataFrame:
    """One of the study tables. Reading it back changes nothing in the net."""
    kind = STUDY_TABLES[what]
    finder, targets = ElementFinder(net, kind.tables), VoltageTargets(net)
    columns = {
        name: column
        for column in kind.columns
        for name in _names(column, [net[table] for table in kind.tables])
    }
    rows: list[tuple[object, ...]] = []
    for table in kind.tables:
        every = [Element(table, label) for label in net[table].index]
        elements = net[table].loc[
            [one.label for one in every if not finder.is_fixed(one) or targets.regulates(one)]
        ]
        notes = _descriptions(net, table, elements)
        if what == "gens" and table != "storage":
            costs = cost_columns(net, table)
            elements = elements.assign(**costs.reindex(elements.index))
            elements = elements.assign(**targets.shown_table(table, elements.index))
            for row, label in enumerate(elements.index):
                if bus := targets.remote_bus(Element(table, label)):
                    notes[row] += f", regulates bus {bus}"
                if cell_flag(elements, label, "reactive_capability_curve"):
                    notes[row] += ", has a capability curve"
        if table in ("sgen", "storage"):
            elements = elements.drop(columns="slack_weight", errors="ignore")
        elif what == "gens":
            elements = elements.drop(columns="q_mvar", errors="ignore")
        cells: dict[str, list[Any]] = (
            {"table": [table] * len(elements)} if len(kind.tables) > 1 else {}
        )
        cells |= {"index": elements.index.tolist(), "note": notes}
        cells |= {name: _values(elements, name, column) for name, column in columns.items()}
        rows += zip(*cells.values(), strict=True)
    return pd.DataFrame(rows, columns=list(cells))


def _names(column: Column, tables: list[pd.DataFrame]) -> list[str]:
    """A numbered column appears with the numbers that the net uses, or else with 1."""
    used = [name for table in tables for name in map(str, table.columns) if column.matches(name)]
    return list(dict.fromkeys(used)) or [column.name.replace("{k}", "1")]


def _descriptions(net: pandapowerNet, table: str, elements: pd.DataFrame) -> list[str]:
    named = zip(net.bus.index, bus_names(net.bus), bus_labels(net.bus), strict=True)
    buses = {index: f"{name} {label}".strip() for index, name, label in named}
    ends = buses_of(elements, table)
    texts = []
    for at, name, row in zip(
        ends, element_names(elements), elements.to_dict("records"), strict=True
    ):
        parts = ["bus " + " to ".join(buses.get(bus, "?") for bus in at)]
        parts.append(f"{row['vn_kv']:g} kV" if table == "bus" else name)
        if isinstance(row.get("p_mw"), float):
            parts.append(f"{row['p_mw']:.6g} MW")
        if row["in_service"] is False:
            parts.append("out of service")
        texts.append(", ".join(filter(None, parts)))
    return texts


def _values(elements: pd.DataFrame, name: str, column: Column) -> list[object]:
    """Whatever the reader would refuse, such as an infinite limit, is blank and so is kept."""
    if name not in elements:
        return [None if column.kind in ("text", "flag") else np.nan] * len(elements)
    cells = elements[name].tolist()
    if column.kind == "text":
        return [name_text(cell) or None for cell in cells]
    if column.kind == "flag":
        return [cell if isinstance(cell, bool) else None for cell in cells]
    numbers = pd.to_numeric(elements[name], errors="coerce").astype(float)
    usable = np.isfinite(numbers) & numbers.between(column.least, column.most)
    return numbers.where(usable).tolist()
