"""The tables of a grid's branch flows and regulating devices."""

from typing import Any

import numpy as np
import pandas as pd

from gridils.arrays import Floats
from gridils.findings import table_of
from gridils.grid.model import Grid
from gridils.grid.tables import branch_columns, element_index
from gridils.grid.topology import Topology
from gridils.options.choices import LimitKind, Model
from gridils.powerflow.controls.devices import STATUSES
from gridils.powerflow.flows import branch_flows, limits_mva
from gridils.powerflow.solution import Solution
from gridils.powerflow.state import State
from gridils.powerflow.verify import regulated_values

#: By the quantity that a device regulates.
UNIT_OF = {"vm_pu": "pu", "p_mw": "MW", "q_mvar": "Mvar", "current_mva": "MVA"}
# A continuous device that moves by less than this share of its range only mends rounding.
_SLIGHT = 1e-3


def flow_table(topology: Topology, state: State, model: Model, limit: LimitKind) -> pd.DataFrame:
    """Each branch, with the power that enters it at each end."""
    flows = branch_flows(topology, state, model, limit)
    rated = np.isfinite(topology.grid.branches.rating_mva).any(axis=0)
    columns = {
        **branch_columns(topology),
        "p_from_mw": flows.power_mva[0].real + 0.0,
        "q_from_mvar": flows.power_mva[0].imag + 0.0,
        "p_to_mw": flows.power_mva[1].real + 0.0,
        "q_to_mvar": flows.power_mva[1].imag + 0.0,
        "limit_mva": limits_mva(topology, limit).min(axis=0),
        "loading_percent": np.where(rated, 100 * flows.loading.max(axis=0), np.nan),
    }
    return table_of(columns, element_index(topology.grid.branches))


def interface_table(grid: Grid, flow_mw: Floats) -> pd.DataFrame:
    interfaces = grid.interfaces
    columns = {
        "name": np.array(interfaces.name, dtype=object),
        "p_mw": flow_mw + 0.0,
        "min_p_mw": interfaces.limits_mw[0],
        "max_p_mw": interfaces.limits_mw[1],
    }
    return table_of(columns, pd.Index(interfaces.index, name="index"))


def moved_devices(before: Grid, after: Grid) -> list[int]:
    devices = before.devices
    least = _SLIGHT * (devices.max_position - devices.min_position) * devices.continuous
    return np.flatnonzero(np.abs(after.devices.position - devices.position) > least).tolist()


def position_table(before: Grid, after: Grid) -> pd.DataFrame:
    return table_of(position_columns(before, after), element_index(after.devices))


def position_columns(before: Grid, after: Grid) -> dict[str, Any]:
    """Where each device stood and stands. `column` is where the net keeps its position.

    A transformer's ratio and shift are those of its whole ideal transformer, at its hv or from end.
    """
    devices = after.devices
    moved = np.zeros(len(devices), dtype=bool)
    moved[moved_devices(before, after)] = True
    return {
        "name": devices.name,
        "device": [after.device_label(row) for row in range(len(devices))],
        "kind": devices.kind,
        "column": devices.column,
        "position_before": before.devices.position,
        "position": devices.position,
        "moved": moved,
        "min_position": devices.min_position,
        "max_position": devices.max_position,
        "continuous": devices.continuous,
        **_settings(after),
    }


def device_table(solution: Solution, grid_before: Grid) -> pd.DataFrame:
    """The positions, with what each device regulates and how it ends."""
    grid, devices = solution.topology.grid, solution.topology.grid.devices
    ac = solution.rules.model == "ac"
    return position_table(grid_before, grid).assign(
        status=[STATUSES[code] for code in solution.device_status],
        regulated_bus=[grid.nodes.name[node] for node in devices.node],
        quantity=devices.quantity,
        value=regulated_values(solution) if ac else np.nan,
        band_low=devices.low,
        band_high=devices.high,
    )


def _settings(grid: Grid) -> dict[str, Floats]:
    devices, tapped = grid.devices, ~grid.devices.is_shunt
    turns, mvar = np.full(len(devices), np.nan, dtype=complex), np.full(len(devices), np.nan)
    turns[tapped] = grid.branches.turns[devices.row[tapped]]
    for row in np.flatnonzero(devices.is_shunt).tolist():
        mvar[row] = devices.characteristic[row].setting_at(devices.position[row]) * grid.base_mva
    return {
        "ratio": np.abs(turns),
        "shift_degree": np.degrees(np.angle(turns)),
        "capacitive_mvar": mvar,
    }
