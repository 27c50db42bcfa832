"""What a tap changer or phase shifter measures, and what a move of it does to the admittances."""

import numpy as np

from gridils.arrays import Complexes, Floats, Ints
from gridils.grid.device_model import tap_factors
from gridils.grid.model import Grid, two_port_admittances


def measured(grid: Grid, rows: Ints, voltage: Complexes, admittance_pu: Complexes) -> Floats:
    """The regulated quantity of these devices.

    `voltage` holds that of the regulated node and of the near and far end of the measured branch;
    `admittance_pu` that branch's own and mutual admittance at the near end.
    """
    devices, (regulated, near, far) = grid.devices, voltage
    current = admittance_pu[0] * near + admittance_pu[1] * far
    power_mva, quantity = near * current.conj() * grid.base_mva, devices.quantity[rows]
    compensated_pu = np.abs(regulated + devices.compensation_pu[rows] * current)
    flow = np.where(quantity == "p_mw", power_mva.real, power_mva.imag)
    current_mva = np.copysign(np.abs(current) * grid.base_mva, power_mva.real)
    flow = np.where(quantity == "current_mva", current_mva, flow)
    return np.where(quantity == "vm_pu", compensated_pu, flow)


def port_changes(grid: Grid, rows: Ints, positions: Floats) -> tuple[Ints, Ints, Complexes]:
    """For each port that a move changes: which of `rows` moves, the port, and its four changes."""
    branches, tables = grid.branches, [grid.devices.characteristic[row] for row in rows]
    before, after = (
        np.concatenate([table.at(position) for table, position in zip(tables, where, strict=True)])
        for where in (grid.devices.position[rows], positions)
    )
    series, charging, turns = tap_factors(before, after)
    ports = np.concatenate([table.rows for table in tables])
    own, mutual = two_port_admittances(
        branches.series_pu[:, ports] * series,
        branches.charging_pu[:, ports] * charging,
        branches.turns[ports] * turns,
    )
    changes = own - branches.self_pu[:, ports], mutual - branches.mutual_pu[:, ports]
    owner = np.repeat(np.arange(len(rows)), [len(table.rows) for table in tables])
    return owner, ports, np.concatenate(changes).T
