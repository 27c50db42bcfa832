"""Checks a collapse point with the plain admittance matrix, apart from the continuation."""

import numpy as np

from gridils.arrays import Complexes
from gridils.findings import Check
from gridils.powerflow.kernels import PQ, PV, SLACK
from gridils.stability.power_gradient import power_gradient
from gridils.stability.voltage.continuation import Curve
from gridils.stability.voltage.flow import Flow

_POWER_PU, _VOLTAGE_PU = 1e-6, 1e-6


def check_collapse(flow: Flow, curve: Curve, node_direction_mva: Complexes) -> list[Check]:
    """The point solves the power flow within the limits, and no small change carries more load."""
    topology, setting, last = flow.topology, flow.setting, curve.points[-1]
    base_mva, admittance, kind = topology.grid.base_mva, topology.admittance_matrix(), setting.kind
    vm_pu = last.vm_pu[flow.row_of]
    voltage = vm_pu * np.exp(1j * last.va_rad[flow.row_of]) * topology.live
    wanted = setting.scheduled_pu + curve.loading * node_direction_mva / base_mva
    extra = voltage * (admittance @ voltage).conj() - wanted
    regulates, free_angle = (kind == PV) | (kind == SLACK), (kind == PQ) | (kind == PV)
    unbalanced = np.abs(np.r_[extra.real[free_angle], extra.imag[kind == PQ]])
    beyond = np.maximum(extra.imag - setting.max_q_pu, setting.min_q_pu - extra.imag)[regulates]
    at_max = extra.imag > setting.max_q_pu - _POWER_PU
    at_min = extra.imag < setting.min_q_pu + _POWER_PU
    low_pu = setting.held_vm_pu - vm_pu
    # A voltage may be low only at the upper limit, and high only at the lower.
    astray = np.maximum(low_pu * ~at_max, -low_pu * ~at_min)[regulates]

    # By the logarithm of each magnitude (real) and by each angle (imaginary).
    gradient = power_gradient(admittance, voltage, curve.normal) * voltage.conj()
    free_magnitude = (kind == PQ) | (regulates & (np.abs(low_pu) > _VOLTAGE_PU))
    left = np.abs(np.r_[gradient.imag[free_angle], gradient.real[free_magnitude]])
    scale = np.abs(curve.normal).max() * np.median(np.abs(admittance.diagonal()[topology.live]))
    return [
        Check("power balance", unbalanced.max(initial=0) * base_mva, _POWER_PU * base_mva, "MVA"),
        Check("reactive limits", beyond.max(initial=0) * base_mva, _POWER_PU * base_mva, "Mvar"),
        Check("voltage set-points", astray.max(initial=0), _VOLTAGE_PU, "pu"),
        Check("loading is stationary", left.max(initial=0) / scale, 1e-4, "relative"),
    ]
