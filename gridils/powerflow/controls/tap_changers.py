"""What a tap changer or phase shifter measures, and what a move of it does to the admittances."""

import numpy as np

from gridils.arrays import Complexes, Floats, Ints
from gridils.grid.model import Grid, tap_factors, two_port_admittances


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
    return np.where(quantity == "vm_pu", compensated_pu, flow)


def setting_at(grid: Grid, row: int, position: float) -> float:
    """The shift of a phase shifter, or else the ratio, at the winding that has the tap."""
    devices, characteristic = grid.devices, grid.devices.characteristic[row]
    values = characteristic.at(position)[characteristic.rows == devices.row[row]][0]
    return float(values[int(devices.quantity[row] == "p_mw")].real)


def port_changes(grid: Grid, row: int, position: float) -> tuple[Ints, Complexes]:
    """The ports that change if the device moves, and by how much, with all circuits in service."""
    branches, characteristic = grid.branches, grid.devices.characteristic[row]
    before = characteristic.at(grid.devices.position[row])
    series, charging, turns = tap_factors(before, characteristic.at(position))
    ports = characteristic.rows
    own, mutual = two_port_admittances(
        branches.series_pu[:, ports] * series,
        branches.charging_pu[:, ports] * charging,
        branches.turns[ports] * turns,
    )
    changes = own - branches.self_pu[:, ports], mutual - branches.mutual_pu[:, ports]
    return ports, np.concatenate(changes).T
