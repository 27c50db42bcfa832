"""Changes a grid so that its power flow keeps a given state, such as an optimum's."""

from dataclasses import replace

import numpy as np

from gridils.arrays import Floats, Mask
from gridils.grid.model import Grid
from gridils.powerflow.solve import intact_flow
from gridils.powerflow.state import State
from gridils.powerflow.verify import regulated_values
from gridils.security.rules import Rules


def grid_at(
    grid: Grid, state: State, unit_q_mvar: Floats, shed_mw: Floats, position: Floats
) -> Grid:
    """The grid whose power flow is this state, such as an optimum's, with the shed load off.

    The state's voltages become the regulators' targets, and `position` is that of the devices.
    """
    grid = grid.at_positions(position)
    units, loads = grid.units, grid.loads
    served = 1 - shed_mw / np.where(loads.p_mw > 0, loads.p_mw, 1)
    own_pu, remote_pu = state.vm_pu[units.node], state.vm_pu[units.remote_node]
    remote = (units.remote_node >= 0) & (remote_pu > 0)
    return replace(
        grid,
        nodes=replace(grid.nodes, stored_voltage_pu=state.voltage_pu),
        units=replace(
            units,
            p_mw=state.unit_p_mw,
            q_mvar=unit_q_mvar,
            vm_pu=np.where(np.isfinite(units.vm_pu) & (own_pu > 0), own_pu, units.vm_pu),
            remote_vm_pu=np.where(remote, remote_pu, units.remote_vm_pu),
            va_rad=state.va_rad[units.node],
        ),
        loads=replace(loads, p_mw=loads.p_mw * served, q_mvar=loads.q_mvar * served),
    )


def with_units_stopped(grid: Grid, stopped: Mask) -> Grid:
    """They give nothing and hold no voltage, but stay in the lists of outages."""
    if not stopped.any():
        return grid
    units = grid.units
    zeroed = ("p_mw", "q_mvar", "min_p_mw", "max_p_mw", "min_q_mvar", "max_q_mvar", "slack_weight")
    units = replace(
        units,
        **{name: np.where(stopped, 0.0, getattr(units, name)) for name in zeroed},  # type: ignore[arg-type]
        vm_pu=np.where(stopped, np.nan, units.vm_pu),
        remote_node=np.where(stopped, -1, units.remote_node),
        remote_vm_pu=np.where(stopped, np.nan, units.remote_vm_pu),
        curves={row: curve for row, curve in units.curves.items() if not stopped[row]},
        is_slack=units.is_slack & ~stopped,
        is_source=units.is_source & ~stopped,
    )
    return replace(grid, units=units)


def with_devices_at_rest(grid: Grid, rules: Rules) -> Grid:
    """Each band that the intact grid misses is centred on it, so that no device sets off."""
    devices = grid.devices
    if not (len(devices) and rules.moves_devices):
        return grid
    values = regulated_values(intact_flow(grid, replace(rules, devices="locked")))
    missed = (values < devices.low) | (values > devices.high)
    half = np.nan_to_num(devices.high - devices.low, posinf=0) / 2
    low = np.where(missed & np.isfinite(devices.low), values - half, devices.low)
    high = np.where(missed & np.isfinite(devices.high), values + half, devices.high)
    return replace(grid, devices=replace(devices, low=low, high=high))
