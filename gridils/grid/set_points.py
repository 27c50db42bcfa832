"""An operating state as cells of a net's own tables, so that one study can start from another's."""

import hashlib
from collections import defaultdict
from collections.abc import Mapping

import numpy as np
import pandas as pd
from pandapower import pandapowerNet

from gridils.errors import bad_input, listed
from gridils.findings import table_of
from gridils.grid.columns import Table
from gridils.grid.model import Grid
from gridils.grid.positions import set_position
from gridils.grid.used_offers import USED_COLUMNS
from gridils.io.controllers import with_controllers
from gridils.io.frames import cell_flag, cell_number, sharing_tables, with_values

#: By element, such as `gen:1`, and column. A flag is 0 or 1.
SetPoints = dict[tuple[str, str], float]

#: The key of a digest that tells the set-points of loads and units.
POWERS = "powers"

_FLAGS = ("in_service", "closed", "slack", "down_only", "decommitted")
_POSITIONS = ("tap_pos", "tap2_pos", "step")
_BANDS = tuple(
    f"{prefix}_{end}_{quantity}"
    for prefix in ("tap", "tap2", "step")
    for end in ("min", "max")
    for quantity in ("vm_pu", "p_mw", "q_mvar")
)
#: What a pandapower controller would otherwise set.
_CONTROLLED = ("regulated_vm_pu", *_BANDS)
_COLUMNS = {
    *_FLAGS,
    *_POSITIONS,
    *_CONTROLLED,
    *USED_COLUMNS,
    *(f"{end}{power}" for end in ("", "min_", "max_") for power in ("p_mw", "q_mvar")),
    *(f"{end}_q_{side}_mvar" for end in ("min", "max") for side in ("from", "to")),
    *("scaling", "parallel", "vm_pu", "set_vm_pu", "vm_from_pu", "vm_to_pu", "va_degree"),
    *("q_share_percent", "regulated_bus"),
}
#: With the columns that place each row.
_PLACED = {
    "bus": ("vn_kv",),
    **dict.fromkeys(("load", "gen", "ext_grid", "sgen", "storage"), ("bus",)),
    **dict.fromkeys(("shunt", "svc", "ssc", "xward"), ("bus",)),
    "dcline": ("from_bus", "to_bus"),
}
_JOINING = {
    "line": ("from_bus", "to_bus"),
    "impedance": ("from_bus", "to_bus"),
    "trafo": ("hv_bus", "lv_bus"),
    "trafo3w": ("hv_bus", "mv_bus", "lv_bus"),
    "switch": ("bus", "element"),
}


def network_digest(net: pandapowerNet) -> dict[str, str]:
    """For each table that has rows, a hash of their indices and buses; and one of the powers."""
    tables = {
        name: Table(net, name)
        for name in _PLACED | _JOINING
        if name in net and len(net[name].index)
    }
    digest = {name: _hash([(each, (_PLACED | _JOINING)[name])]) for name, each in tables.items()}
    powers = ("in_service", "p_mw", "q_mvar", "scaling")
    return digest | {POWERS: _hash([(tables[name], powers) for name in _PLACED if name in tables])}


def _hash(parts: list[tuple[Table, tuple[str, ...]]]) -> str:
    """To the digits that survive a file."""
    found = hashlib.sha256()
    for table, columns in parts:
        index = table.frame.index.values
        values = np.array([index, *map(table.numbers, columns)], dtype=float)
        values[np.isnan(values)] = -1
        if not table.frame.index.is_monotonic_increasing:
            values = values[:, index.argsort()]
        found.update((values.astype("<f4") + 0).tobytes())
    return found.hexdigest()[:12]


def other_branches(net: pandapowerNet, digest: Mapping[str, str], studied: str) -> list[str]:
    """The tables of branches that differ from `digest`. Other elements that do are refused."""
    own = network_digest(net)
    differing = [name for name in _PLACED | _JOINING if own.get(name) != digest.get(name)]
    if placed := [name for name in differing if name in _PLACED]:
        fault = f"it is of another network, '{studied}': the rows of {listed(placed)} differ"
        raise bad_input("--dispatch", fault, "Give the network that it was found for")
    return differing


def changed_set_points(before: pandapowerNet, after: pandapowerNet) -> SetPoints:
    """The cells of `after` that differ. Both nets have the same rows."""
    found: SetPoints = {}
    for name in _PLACED | _JOINING:
        old, new = before.get(name), after.get(name)
        if old is new or old is None or new is None:
            continue
        columns = [column for column in new if column in _COLUMNS]
        was, now = (
            each.reindex(columns=columns).apply(pd.to_numeric, errors="coerce").to_numpy(float)
            for each in (old, new)
        )
        for row, at in np.argwhere((was != now) & ~np.isnan(now)):
            found[f"{name}:{new.index[row]}", columns[at]] = now[row, at]
    return found


def with_set_points(net: pandapowerNet, set_points: SetPoints) -> pandapowerNet:
    """It shares every unchanged table with `net`."""
    changed = sharing_tables(net)
    if any(column in _CONTROLLED for _, column in set_points) and len(net.get("controller", ())):
        changed = sharing_tables(with_controllers(net)[0])
        changed["controller"] = net["controller"].assign(in_service=False)
    cells: dict[str, dict[int, dict[str, object]]] = defaultdict(lambda: defaultdict(dict))
    positions = []
    for (element, column), value in set_points.items():
        name, _, label = element.partition(":")
        if column not in _COLUMNS or not label.isdecimal() or int(label) not in _rows(net, name):
            fault = f"it sets the {column} of {element}, which this network lacks"
            raise bad_input("--dispatch", fault, "Give the network that it was found for")
        row = cells[name][int(label)]
        if column in _POSITIONS:
            positions.append((name, int(label), column, value))
        else:
            row[column] = bool(value) if column in _FLAGS else float(value)
            if column == "parallel":
                row[column] = int(value)
    for name, rows in cells.items():
        changed[name] = with_values(changed[name], rows)
    for position in positions:
        set_position(changed, *position)
    return changed


def _rows(net: pandapowerNet, name: str) -> pd.Index:
    return net[name].index if name in _PLACED | _JOINING and name in net else pd.Index([])


def load_set_points(grid: Grid) -> SetPoints:
    loads, found = grid.loads, SetPoints()
    for row in range(len(loads)):
        cells = {"in_service": loads.in_service[row]}
        if loads.in_service[row]:
            cells |= {"p_mw": loads.p_mw[row], "q_mvar": loads.q_mvar[row], "scaling": 1.0}
        found |= {(loads.id(row), column): float(value) for column, value in cells.items()}
    return found


def unit_set_points(net: pandapowerNet, grid: Grid, voltages: bool) -> SetPoints:
    """Those of `grid.units`. With `voltages`, their targets too."""
    units, found = grid.units, SetPoints()
    net = with_controllers(net)[0]
    first_to_end = len(units) - len(grid.links.sending)
    several_slacks = np.count_nonzero(units.in_service & (units.table == "ext_grid")) > 1
    for row, (name, label) in enumerate(zip(units.table, units.index.tolist(), strict=True)):
        cells = {"in_service": float(units.in_service[row])}
        if units.in_service[row] and name == "dcline":
            cells |= _link_end(net, grid, row, "from" if row < first_to_end else "to", voltages)
        elif units.in_service[row]:
            cells |= _outputs(net[name], label, grid, row)
            if name == "ext_grid" and several_slacks:
                cells["va_degree"] = np.degrees(units.va_rad[row])
            if voltages and np.isfinite(own_pu := units.vm_pu[row]):
                if name != "sgen":
                    cells["set_vm_pu" if name in ("svc", "ssc") else "vm_pu"] = own_pu
                if units.remote_node[row] >= 0:
                    cells["regulated_vm_pu"] = units.remote_vm_pu[row]
                elif not np.isnan(cell_number(net[name], label, "regulated_vm_pu")):
                    cells["regulated_vm_pu"] = own_pu
        found |= {(units.id(row), column): float(value) for column, value in cells.items()}
    return found


def _outputs(table: pd.DataFrame, label: int, grid: Grid, row: int) -> dict[str, float]:
    units, name = grid.units, grid.units.table[row]
    if name == "gen":
        return {"p_mw": units.p_mw[row], "scaling": 1.0}
    if name not in ("sgen", "storage"):
        return {}
    sign, cells = -1 if name == "storage" else 1, {"scaling": 1.0}
    for power in ("p_mw", "q_mvar"):
        cells[power] = sign * getattr(units, power)[row] + 0.0
        # A blank limit follows the set-point, and would move with it.
        ends = sorted(sign * getattr(units, f"{end}_{power}")[row] for end in ("min", "max"))
        for column, limit in zip((f"min_{power}", f"max_{power}"), ends, strict=True):
            blank = np.isnan(cell_number(table, label, column))
            if units.is_source[row] and blank and np.isfinite(limit):
                cells[column] = limit + 0.0
    return cells


def _link_end(
    net: pandapowerNet, grid: Grid, row: int, side: str, voltages: bool
) -> dict[str, float]:
    units, cells = grid.units, {}
    if side == "from":
        links, link = grid.links, row - len(units) + 2 * len(grid.links.sending)
        sending, receiving = links.sending[link], links.receiving[link]
        sender = sending if units.p_mw[sending] <= 0 else receiving
        cells["p_mw"] = (-1 if sender == row else 1) * units.p_mw[sender] + 0.0
        if np.isnan(cell_number(net["dcline"], units.index[row], "max_p_mw")):
            cells["max_p_mw"] = abs(net["dcline"].at[units.index[row], "p_mw"])
    if voltages and np.isfinite(units.vm_pu[row]):
        cells[f"vm_{side}_pu"] = units.vm_pu[row]
    if cell_flag(net["dcline"], units.index[row], "constant_power_factor"):
        least_mvar, most_mvar = units.q_limits_mvar(units.p_mw)[:, row]
        if least_mvar == most_mvar:
            cells[f"min_q_{side}_mvar"] = cells[f"max_q_{side}_mvar"] = most_mvar
    return cells


def set_point_table(set_points: SetPoints) -> pd.DataFrame:
    element, column = np.array(list(set_points), dtype=object).reshape(-1, 2).T
    value = np.array(list(set_points.values()), dtype=float)
    return table_of({"element": element, "column": column, "value": value})


def set_points_in(table: pd.DataFrame, column: str = "value") -> SetPoints:
    """The inverse of `set_point_table`. Blank cells set nothing."""
    if table.empty:
        return {}
    given = table[table[column].notna()]
    keys = zip(given["element"], given["column"], strict=True)
    return dict(zip(keys, given[column].tolist(), strict=True))
