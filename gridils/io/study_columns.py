"""Study data from tables, set as columns of a net's own tables."""

import math
import os
from pathlib import Path
from typing import Any

import pandas as pd
from pandapower.auxiliary import pandapowerNet

from gridils.errors import InputError, Problem, bad_input, listed
from gridils.io.cost_columns import COEFFICIENTS, with_costs
from gridils.io.frames import cell_flag, cell_number, sharing_tables, with_values
from gridils.io.psse.dyr import machine_data
from gridils.io.psse.inl import unit_shares
from gridils.io.row_keys import Element, ElementFinder
from gridils.io.study_schema import STUDY_TABLES
from gridils.io.tables import MOST_PROBLEMS, Row, raise_problems, read_table
from gridils.io.voltage_columns import VoltageTargets
from gridils.sources import TableSource

# A value in one of these units could be each element's or the sum over a bus.
_AMOUNTS = ("_mw", "_mvar", "_mva")
_OPPOSITE_ANGLE = {"min_angle_degree": "max_angle_degree", "max_angle_degree": "min_angle_degree"}


def with_study_tables(
    net: pandapowerNet,
    *,
    loads: TableSource | None = None,
    gens: TableSource | None = None,
    branches: TableSource | None = None,
    buses: TableSource | None = None,
) -> pandapowerNet:
    """The net with the tables' values set. It shares every unchanged table with `net`."""
    given = {"loads": loads, "gens": gens, "branches": branches, "buses": buses}
    sources = {what: source for what, source in given.items() if source is not None}
    if not sources:
        return net
    changes: dict[Element, dict[str, Any]] = {}
    problems: list[Problem] = []
    notes: list[str] = []
    warnings: list[str] = []
    changed = sharing_tables(net)
    for what, source in sources.items():
        try:
            if what == "gens" and _has_suffix(source, ".dyr"):
                machines, notes = machine_data(net, Path(source))
                changes |= machines
            elif what == "gens" and _has_suffix(source, ".inl"):
                shares, notes, warnings = unit_shares(net, Path(source))
                changes |= shares
                options = net.get("user_pf_options") or {}
                changed["user_pf_options"] = options | {"distributed_slack": True}
            else:
                changes |= _changes(net, source, what)
        except InputError as error:
            problems += error.problems
    if problems:
        raise InputError(*problems)
    notes = [*notes, *_drop_curves(net, changes)]
    if warnings:
        changed["import_warnings"] = [*net.get("import_warnings", ()), *warnings]
    if notes:
        changed["import_notes"] = [*net.get("import_notes", ()), *notes]
    costs = {
        element: {name: row.pop(name) for name in COEFFICIENTS if name in row}
        for element, row in changes.items()
        if COEFFICIENTS.keys() & row
    }
    if costs:
        changed.update(with_costs(net, costs))
    for table in {element.table for element in changes}:
        rows = {element.label: row for element, row in changes.items() if element.table == table}
        changed[table] = with_values(net[table], rows)
    return changed


def _drop_curves(net: pandapowerNet, changes: dict[Element, dict[str, Any]]) -> list[str]:
    """A capability curve would override a unit's new reactive limits. Returns a note."""
    dropped = []
    for element, row in changes.items():
        table = net[element.table]
        is_new = any(
            not math.isclose(row[name], cell_number(table, element.label, name), rel_tol=1e-12)
            for name in ("min_q_mvar", "max_q_mvar")
            if name in row
        )
        if is_new and cell_flag(table, element.label, "reactive_capability_curve"):
            row["reactive_capability_curve"] = False
            dropped.append(element)
    if not dropped:
        return []
    return [f"min_q_mvar and max_q_mvar replace the capability curve of {listed(dropped)}."]


def _has_suffix(source: TableSource, suffix: str) -> bool:
    return isinstance(source, str | os.PathLike) and Path(source).suffix.lower() == suffix


def _changes(net: pandapowerNet, source: TableSource, what: str) -> dict[Element, dict[str, Any]]:
    kind = STUDY_TABLES[what]
    table = read_table(source, kind.keys + kind.columns, what)
    keys = {column.name for column in kind.keys}
    if keys.issuperset(table.columns):
        example = kind.columns[0].name
        raise bad_input(table.place, "no column sets a value", f"Add one, such as {example}")
    finder, targets = ElementFinder(net, kind.tables), VoltageTargets(net)
    changes: dict[Element, dict[str, Any]] = {}
    set_by: dict[Element, Row] = {}
    problems: list[Problem] = []
    for row in table.rows:
        values = {name: value for name, value in row.values.items() if name not in keys}
        try:
            for element in _elements(finder, row, values):
                if set_by.setdefault(element, row) is not row:
                    fault = f"{element} is already set in row {set_by[element].line}"
                    raise bad_input(row.place, fault, "Keep one row for it")
                turned = finder.is_reversed(row, element)
                checked = _checked_values(
                    net, element, row, _from_other_end(values) if turned else values
                )
                changes[element] = targets.in_their_columns(element, row.place, checked)
        except InputError as error:
            problems += error.problems
            # Each search for the nearest name goes through the whole net.
            if len(problems) > MOST_PROBLEMS:
                break
    raise_problems(problems)
    return changes


def _elements(finder: ElementFinder, row: Row, values: dict[str, Any]) -> list[Element]:
    elements = finder.find(row)
    amounts = [name for name in values if name.endswith(_AMOUNTS)]
    if amounts and len(elements) > 1:
        raise bad_input(
            row.place,
            f"bus '{row.values['bus']}' holds {listed(elements)}, "
            f"so {amounts[0]} could be for each or for all together",
            finder.key_by_index,
        )
    return elements


def _from_other_end(values: dict[str, Any]) -> dict[str, Any]:
    """The same limits, seen from the branch's other end."""
    return {
        _OPPOSITE_ANGLE.get(name, name): -value if name in _OPPOSITE_ANGLE else value
        for name, value in values.items()
    }


def _checked_values(
    net: pandapowerNet, element: Element, row: Row, values: dict[str, Any]
) -> dict[str, Any]:
    """The values to set, checked together with those that the element keeps."""
    table = net[element.table]

    def kept(name: str) -> float:
        return cell_number(table, element.label, name)

    for least in sorted({name.replace("max_", "min_") for name in values}):
        most = least.replace("min_", "max_")
        low, high = (values.get(name, kept(name)) for name in (least, most))
        if least != most and low > high:
            raise bad_input(
                row.place,
                f"{element} would have {least} {low:g} above {most} {high:g}",
                "Set both, with the minimum not above the maximum",
            )
    if element.table == "storage" and COEFFICIENTS.keys() & values:
        fault = f"{element} both draws and gives power, so one cost per MWh does not describe it"
        raise bad_input(row.place, fault, "Leave its cost blank")
    if element.table == "ext_grid" and "p_mw" in values:
        fault = f"{element} supplies whatever is missing, so it has no set-point"
        raise bad_input(row.place, fault, "Leave its p_mw blank")
    if element.table in ("gen", "ext_grid") and "q_mvar" in values:
        fault = f"{element} holds a voltage, so its Mvar follow from the power flow"
        raise bad_input(row.place, fault, "Give vm_pu, or equal min_q_mvar and max_q_mvar")
    if values.get("tap_pos", kept("tap_pos")) != kept("tap_pos") and "tap_pos" in values:
        _check_tap(table, element, row, values["tap_pos"])
    if element.table in ("sgen", "storage") and "slack_weight" in values:
        fault = f"{element} is no gen or ext_grid, so it takes no share of the slack"
        raise bad_input(row.place, fault, "Leave its slack_weight blank")
    # A loading limit of 0 marks an unrated branch, whose own rating is only a stand-in.
    if kept("max_loading_percent") == 0:
        if values.get("rating_mva", 0) > 0:
            return {"max_loading_percent": 100.0} | values
        rating_mva = values.get("rating_mva", kept("rating_mva"))
        if values.get("max_loading_percent", 0) > 0 and math.isnan(rating_mva):
            raise bad_input(
                row.place,
                f"{element} is unrated, so max_loading_percent has nothing to refer to",
                "Give rating_mva too",
            )
    return dict(values)


def _check_tap(table: pd.DataFrame, element: Element, row: Row, position: float) -> None:
    blank = table.reindex(columns=["tap_side", "tap_changer_type"]).loc[element.label].isna()
    tabulated = cell_flag(table, element.label, "tap_dependency_table")
    if blank.iloc[0] or (blank.iloc[1] and not tabulated):
        raise bad_input(row.place, f"{element} has no tap changer", "Leave its tap_pos blank")
    least, most = (cell_number(table, element.label, name) for name in ("tap_min", "tap_max"))
    if position < least or position > most or (tabulated and not position.is_integer()):
        fault = f"{element} has no tap position {position:g}"
        raise bad_input(row.place, fault, f"Give a step from {least:g} to {most:g}")
