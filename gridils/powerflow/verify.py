"""Checks a power flow apart from its solver, from the branches and the outputs that it reports."""

import math

import numpy as np

from gridils.arrays import Complexes, Floats, Ints, Mask
from gridils.compiled import kernel
from gridils.findings import Check
from gridils.powerflow.controls.devices import (
    HUNTING,
    NEAREST_STEP,
    NO_EFFECT,
    STEPPED_TOLERANCE_PU,
)
from gridils.powerflow.flows import branch_flows
from gridils.powerflow.solution import Solution

_POWER_PU, _VOLTAGE_PU = 1e-6, 1e-6
# Of the largest admittance: what rounding leaves in a sum of currents.
_ROUNDING = 1e-13


def verify_flow(solution: Solution) -> list[Check]:
    """The balance at each solved node, and that each regulator is on target or at the proper limit.

    A device that says that it could not reach its band is left to `remarks.flow_warnings`.
    """
    topology, grid, state = solution.topology, solution.topology.grid, solution.state
    branches, units, base_mva = grid.branches, grid.units, grid.base_mva
    if solution.rules.model == "dc":
        into_mw = branch_flows(topology, state, "dc", "mw").power_mva.real
        drawn_mw = grid.sum_at_nodes(branches.node.ravel(), into_mw.ravel())
        drawn_mw += topology.demand_mva.real + topology.shunt_pu.real * base_mva
        mismatch_mw = (drawn_mw - grid.sum_at_nodes(units.node, state.unit_p_mw))[solution.solved]
        rounding_pu = _ROUNDING * np.abs(branches.dc_susceptance_pu).max(initial=0)
        tolerance_mva = (_POWER_PU + rounding_pu) * base_mva
        return [
            Check("power flow balance", np.abs(mismatch_mw).max(initial=0), tolerance_mva, "MVA")
        ]

    regulation, q_mvar, loads = solution.regulation, solution.unit_q_mvar, grid.loads
    mismatch_mva, largest_pu = _worst_mismatch_mva(
        state.vm_pu, state.va_rad, solution.solved, topology.shunt_pu, base_mva,
        branches.node, branches.self_pu, branches.mutual_pu, topology.circuit_share,
        units.node, state.unit_p_mw, q_mvar, grid.nodes.fixed_demand_mva,
        loads.node, loads.p_mw, loads.q_mvar, loads.current_share, loads.impedance_share,
    )  # fmt: skip
    tolerance_mva = (_POWER_PU + _ROUNDING * largest_pu) * base_mva
    beyond_mvar, off_target_pu, uneven_mvar = _worst_regulators(
        state.vm_pu, units.node, regulation.regulating & solution.solved[units.node], q_mvar,
        units.q_limits_mvar(solution.sharing.unit_p_mw, state.vm_pu), regulation.limited,
        regulation.regulated, regulation.target_pu, regulation.weight, tolerance_mva,
    )  # fmt: skip
    checks = [
        Check("power flow balance", mismatch_mva, tolerance_mva, "MVA"),
        Check("regulators within reactive limits", beyond_mvar, tolerance_mva, "Mvar"),
        Check("regulators on target or at the proper limit", off_target_pu, _VOLTAGE_PU, "pu"),
    ]
    if regulation.weight.any():
        checks.append(Check("reactive power shared by weight", uneven_mvar, tolerance_mva, "Mvar"))
    if len(grid.devices) and solution.rules.moves_devices:
        name, tolerance_pu = "devices in band or at the proper limit", 1.01 * STEPPED_TOLERANCE_PU
        checks.append(Check(name, _worst_device_pu(solution), tolerance_pu, "pu"))
    return checks


def regulated_values(solution: Solution) -> Floats:
    """What each device measures, in the unit of its quantity; NaN if it is off or not solved."""
    topology, grid = solution.topology, solution.topology.grid
    devices, branches, state = grid.devices, grid.branches, solution.state
    values, rows = state.vm_pu[devices.node], np.flatnonzero(~devices.is_shunt)
    at = devices.end[rows], devices.branch[rows]
    nodes = np.stack([devices.node[rows], branches.node[at], branches.node[::-1][at]])
    regulated, near, far = state.vm_pu[nodes] * np.exp(1j * state.va_rad[nodes])
    leaving = -(branches.self_pu[at] * near + branches.mutual_pu[at] * far)
    leaving *= topology.circuit_share[at[1]]
    into_mva, quantity = -near * leaving.conj() * grid.base_mva, devices.quantity[rows]
    values[rows] = np.select(
        [quantity == "p_mw", quantity == "q_mvar", quantity == "current_mva"],
        [into_mva.real, into_mva.imag, np.sign(into_mva.real) * np.abs(leaving) * grid.base_mva],
        np.abs(regulated - devices.compensation_pu[rows] * leaving),
    )
    return np.where(topology.device_on & solution.solved[devices.node], values, np.nan)


def _worst_device_pu(solution: Solution) -> float:
    grid, devices, regulation = (
        solution.topology.grid,
        solution.topology.grid.devices,
        solution.regulation,
    )
    values, by_voltage = regulated_values(solution), devices.quantity == "vm_pu"
    residual = np.nan_to_num(np.clip(values, devices.low, devices.high) - values)
    upwards = residual * devices.direction > 0
    at_stop = np.where(
        upwards, devices.position >= devices.max_position, devices.position <= devices.min_position
    )
    plants = np.flatnonzero(regulation.regulated >= 0)
    held = regulation.regulated[plants]
    on_target = np.zeros(len(solution.solved), dtype=bool)
    on_target[held] = (
        np.abs(solution.state.vm_pu[held] - regulation.target_pu[plants]) < _VOLTAGE_PU
    )
    status = solution.device_status
    declared = (status == NEAREST_STEP) | (status == NO_EFFECT) | (status == HUNTING)
    excused = at_stop | (by_voltage & on_target[devices.node]) | declared
    return float(
        (np.abs(residual) / np.where(by_voltage, 1, grid.base_mva))[~excused].max(initial=0)
    )


@kernel
def _worst_mismatch_mva(
    vm: Floats,
    va: Floats,
    solved: Mask,
    shunt_pu: Complexes,
    base_mva: float,
    ends: Ints,
    self_pu: Complexes,
    mutual_pu: Complexes,
    share: Floats,
    unit_node: Ints,
    unit_p_mw: Floats,
    unit_q_mvar: Floats,
    fixed_mva: Complexes,
    load_node: Ints,
    load_p_mw: Floats,
    load_q_mvar: Floats,
    by_current: Floats,
    by_impedance: Floats,
) -> tuple[float, float]:
    """Infinite for NaN. Also gives the largest admittance."""
    voltage, current = np.empty(len(vm), np.complex128), np.empty(len(vm), np.complex128)
    for node in range(len(vm)):
        voltage[node] = complex(vm[node] * math.cos(va[node]), vm[node] * math.sin(va[node]))
        current[node] = shunt_pu[node] * voltage[node]
    largest = worst = 0.0
    for row in range(len(share)):
        one, other = voltage[ends[0, row]], voltage[ends[1, row]]
        current[ends[0, row]] += share[row] * (self_pu[0, row] * one + mutual_pu[0, row] * other)
        current[ends[1, row]] += share[row] * (self_pu[1, row] * other + mutual_pu[1, row] * one)
        largest = max(largest, abs(self_pu[0, row].real) + abs(self_pu[0, row].imag))
    residual = fixed_mva.copy()
    for row in range(len(load_node)):
        size = vm[load_node[row]]
        residual[load_node[row]] += complex(
            load_p_mw[row]
            * (1 + (size - 1) * (by_current[0, row] + by_impedance[0, row] * (size + 1))),
            load_q_mvar[row]
            * (1 + (size - 1) * (by_current[1, row] + by_impedance[1, row] * (size + 1))),
        )
    for row in range(len(unit_node)):
        residual[unit_node[row]] -= complex(unit_p_mw[row], unit_q_mvar[row])
    for node in range(len(vm)):
        if solved[node]:
            left = residual[node] + voltage[node] * current[node].conjugate() * base_mva
            size = abs(left.real) + abs(left.imag)
            worst = max(worst, size) if math.isfinite(size) else math.inf
    return worst, largest


@kernel
def _worst_regulators(
    vm: Floats,
    unit_node: Ints,
    regulating: Mask,
    q_mvar: Floats,
    limits_mvar: Floats,
    limited: Mask,
    regulated: Ints,
    target_pu: Floats,
    weight: Floats,
    tolerance_mvar: float,
) -> tuple[float, float, float]:
    """Mvar beyond a limit; voltage off its target without cause; Mvar off the shares."""
    beyond = off_target = uneven = 0.0
    given, can_rise, can_fall = np.zeros(len(vm)), np.zeros(len(vm)), np.zeros(len(vm))
    for row in range(len(unit_node)):
        if not regulating[row]:
            continue
        node, up, down = unit_node[row], math.inf, math.inf
        if limited[node]:
            up, down = limits_mvar[1, row] - q_mvar[row], q_mvar[row] - limits_mvar[0, row]
        beyond = max(beyond, -min(up, down))
        low_pu = target_pu[node] - vm[regulated[node]]
        if (up if low_pu > 0 else down) > tolerance_mvar:
            off_target = max(off_target, abs(low_pu))
        given[node] += q_mvar[row]
        can_rise[node] += up
        can_fall[node] += down
    # No plant that could give more may be behind one that could give less.
    ahead = np.full(len(vm), -math.inf)
    for node in range(len(vm)):
        if weight[node] and can_fall[node] > tolerance_mvar:
            level = (given[node] - tolerance_mvar / 2) / weight[node]
            ahead[regulated[node]] = max(ahead[regulated[node]], level)
    for node in range(len(vm)):
        if weight[node] and can_rise[node] > tolerance_mvar:
            uneven = max(uneven, ahead[regulated[node]] * weight[node] - given[node])
    return beyond, off_target, uneven
