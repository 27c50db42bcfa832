"""Checks a collapse point with the plain admittance matrix, apart from the continuation."""

from dataclasses import replace

import numpy as np

from gridils.arrays import Complexes, Ints
from gridils.findings import Check
from gridils.powerflow.solution import Solution
from gridils.powerflow.verify import verify_flow
from gridils.stability.power_gradient import power_gradient

_NAMES = ("power balance", "reactive limits", "voltage set-points")
_POWER_PU, _VOLTAGE_PU = 1e-6, 1e-6


def check_collapse(point: Solution, normal: Complexes, bound_devices: Ints) -> list[Check]:
    """The point is a power flow with its controls at rest, and no small change carries more load.

    `normal` is by node. A quantity that one of `bound_devices` fixes is not free to change.
    """
    checks = verify_flow(point)
    checks[: len(_NAMES)] = (replace(one, name=n) for one, n in zip(checks, _NAMES, strict=False))
    return [
        *checks,
        Check("loading is stationary", _slope(point, normal, bound_devices), 1e-4, "relative"),
    ]


def _slope(point: Solution, normal: Complexes, bound_devices: Ints) -> float:
    """The most that the loading gains, to first order, from anything that is free to change."""
    topology, regulation, vm_pu = point.topology, point.regulation, point.state.vm_pu
    grid, units, devices = topology.grid, topology.grid.units, topology.grid.devices
    admittance, voltage = topology.admittance_matrix(), point.state.voltage_pu
    # By the logarithm of each magnitude (real) and by each angle (imaginary).
    gradient = power_gradient(admittance, voltage, normal) * voltage.conj()
    drawn_mva = (topology.demand_at(1.001 * vm_pu) - topology.demand_at(0.999 * vm_pu)) / 0.002
    bound = ~regulation.regulating | (point.side[units.node] != 0)
    drawn_mva -= 1j * grid.sum_at_nodes(units.node, units.q_exponent * point.unit_q_mvar * bound)
    gradient += (normal.conj() * drawn_mva).real / grid.base_mva

    plants = np.flatnonzero(regulation.regulated >= 0)
    held = regulation.regulated[plants]
    free_magnitude, free_angle = topology.live.copy(), topology.live.copy()
    free_magnitude[held[np.abs(vm_pu[held] - regulation.target_pu[plants]) < _VOLTAGE_PU]] = False
    free_angle[units.node[point.slack]] = False
    free_magnitude[devices.node[bound_devices]] = False
    for row in bound_devices.tolist():
        if devices.quantity[row] != "vm_pu" or devices.compensation_pu[row]:
            nodes = [devices.node[row], *grid.branches.node[:, devices.branch[row]]]
            free_magnitude[nodes] = free_angle[nodes] = False
    left = np.abs(np.r_[gradient.imag[free_angle], gradient.real[free_magnitude]])
    scale = np.abs(normal).max() * np.median(np.abs(admittance.diagonal()[topology.live]))
    return float(left.max(initial=0) / scale)
