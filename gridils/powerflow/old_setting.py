"""What each node must meet in the power flow of one topology, and the slow way to meet it."""

from typing import NamedTuple

import numpy as np

from gridils.arrays import Complexes, Floats, Ints, Mask
from gridils.grid.topology import Topology
from gridils.powerflow.dc import dc_susceptance_pu, shift_injections_pu
from gridils.powerflow.flows import Model
from gridils.powerflow.kernels import DEAD, PQ, PV, SLACK
from gridils.powerflow.newton import newton, start_angles
from gridils.powerflow.state import State

# A little more than pandapower allows. The kernel has had a longer try from the base case.
_MOST_ITERATIONS = 12


class Setting(NamedTuple):
    kind: Ints
    scheduled_pu: Complexes
    held_vm_pu: Floats
    min_q_pu: Floats
    max_q_pu: Floats


def node_setting(
    topology: Topology, unit_p_mw: Floats, slack: Mask, model: Model, q_limits: bool
) -> Setting:
    """The kinds, schedules and set-points of the nodes, by the rules of `ac_power_flow`."""
    grid, units, on = topology.grid, topology.grid.units, topology.unit_on
    size = len(grid.nodes)
    q_mvar = units.q_mvar
    if q_limits:
        # As in pandapower, the limits also bind the set-point of a unit that holds no voltage.
        allowed_mvar = np.minimum(np.maximum(q_mvar, units.min_q_mvar), units.max_q_mvar)
        q_mvar = np.where(np.isnan(units.vm_pu), allowed_mvar, q_mvar)
    output_mva = (unit_p_mw + 1j * q_mvar) * on
    scheduled_pu = (grid.sum_at_nodes(units.node, output_mva) - topology.demand_mva) / grid.base_mva
    regulating = np.flatnonzero(on & (np.isfinite(units.vm_pu) | slack))[::-1]
    node = units.node[regulating]
    kind = np.where(topology.live, np.int8(PV if model == "dc" else PQ), np.int8(DEAD))
    kind[node] = PV
    kind[units.node[slack]] = SLACK
    held_vm_pu = np.ones(size)
    if model == "dc":
        scheduled_pu += shift_injections_pu(grid, dc_susceptance_pu(topology))
        scheduled_pu -= topology.shunt_pu.real
    else:
        set_points_pu = units.vm_pu[regulating]
        held_vm_pu[node] = np.where(np.isnan(set_points_pu), 1.0, set_points_pu)
    min_q_pu, max_q_pu = (
        np.bincount(node, limit_mvar[regulating], size) / grid.base_mva
        for limit_mvar in (units.min_q_mvar, units.max_q_mvar)
    )
    return Setting(kind, scheduled_pu, held_vm_pu, min_q_pu, max_q_pu)


def solve_with_pivoting(
    topology: Topology, setting: Setting, before: State, q_limits: bool
) -> Floats | None:
    """The last resort: Newton's method on a pivoting LU, from DC angles as pandapower starts.

    Gives the rows that `kernels.solve` gives, with the slacks at their angles of `before`.
    """
    kind, scheduled_pu = setting.kind.copy(), setting.scheduled_pu.copy()
    admittance, island = topology.admittance_matrix(), topology.island
    vm_pu, va_rad = setting.held_vm_pu.copy(), start_angles(topology)
    slack = kind == SLACK
    turn_rad = np.zeros(len(topology.island_has_source))
    turn_rad[island[slack]] = (before.va_rad - va_rad)[slack]
    va_rad = np.where(slack, before.va_rad, va_rad + turn_rad[island])
    while True:
        free = np.flatnonzero(kind < SLACK), np.flatnonzero(kind == PQ)
        with np.errstate(all="ignore"):
            extra_pu = newton(admittance, scheduled_pu, vm_pu, va_rad, *free, _MOST_ITERATIONS)
        if extra_pu is None:
            return None
        allowed_pu = np.clip(extra_pu.imag, setting.min_q_pu, setting.max_q_pu)
        beyond = (kind == PV) & (allowed_pu != extra_pu.imag)
        if not (q_limits and beyond.any()):
            return np.stack([vm_pu, va_rad, extra_pu.real]) * (kind != DEAD)
        scheduled_pu[beyond] += 1j * allowed_pu[beyond]
        kind[beyond] = PQ
