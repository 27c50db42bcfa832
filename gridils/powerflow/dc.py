"""The lossless linear model, and its power flow."""

from dataclasses import dataclass

import numpy as np
from scipy import sparse

from gridils.arrays import Complexes, Floats, Ints, Mask
from gridils.errors import bad_input, listed
from gridils.grid.model import Grid
from gridils.grid.topology import Topology, slack_units
from gridils.powerflow.state import State
from gridils.solvers.ordering import network_factors


@dataclass(frozen=True)
class DcBranches:
    """The energised branches in MW, for the markets. Flows are from end to to end."""

    #: Each one's row in the grid.
    row: Ints
    mw_per_rad: Floats
    shift_rad: Floats
    rating_mw: Floats
    emergency_mw: Floats
    #: The flows that the rating and the angle limits allow together.
    min_mw: Floats
    max_mw: Floats


def dc_branches(grid: Grid, share: Floats) -> DcBranches:
    """Of each branch, the `share` of its circuits that is given."""
    branches, row = grid.branches, np.flatnonzero(share > 0)
    mw_per_rad, shift_rad = (
        _susceptance_pu(grid, share)[row] * grid.base_mva,
        branches.shift_rad[row],
    )
    rating_mw, emergency_mw = (
        mva.min(axis=0)[row] * share[row]
        for mva in (branches.limit_mva, branches.emergency_limit_mva)
    )
    angles_rad = np.stack([branches.min_angle_rad, branches.max_angle_rad])[:, row]
    low_mw, high_mw = np.sort(mw_per_rad * (angles_rad - shift_rad), axis=0)
    min_mw, max_mw = np.maximum(-rating_mw, low_mw), np.minimum(rating_mw, high_mw)
    return DcBranches(row, mw_per_rad, shift_rad, rating_mw, emergency_mw, min_mw, max_mw)


def dc_susceptance_pu(topology: Topology) -> Floats:
    """The susceptance of each branch's energised circuits in the DC model."""
    return _susceptance_pu(topology.grid, topology.circuit_share)


def _susceptance_pu(grid: Grid, share: Floats) -> Floats:
    branches, on = grid.branches, share > 0
    resistive = on & ~np.isfinite(branches.dc_susceptance_pu)
    if resistive.any():
        raise bad_input(
            listed(map(branches.id, np.flatnonzero(resistive))),
            "it has no reactance, which the DC model needs",
            "Give it one, or use the AC model if the study has one",
        )
    return np.where(on, branches.dc_susceptance_pu, 0) * share


def dc_matrix(grid: Grid, susceptance_pu: Floats) -> sparse.csr_array:
    """The power that leaves each node, per radian at each node."""
    (near, far), b, size = grid.branches.node, susceptance_pu, len(grid.nodes)
    values, *at = map(np.concatenate, ([b, b, -b, -b], [near, far] * 2, [near, far, far, near]))
    return sparse.csr_array((values, at), shape=(size, size))


def shift_injections_pu(grid: Grid, susceptance_pu: Floats) -> Floats:
    """In the DC model, phase shifts act as these injections at the nodes."""
    shifted_pu = susceptance_pu * grid.branches.shift_rad
    return grid.sum_at_nodes(grid.branches.node.ravel(), np.r_[shifted_pu, -shifted_pu])


def dc_power_flow(
    topology: Topology, susceptance_pu: Floats | None = None, loaded: bool = True
) -> State | None:
    """The lossless linear flow, or None if reactances cancel so that it has no solution."""
    grid = topology.grid
    b = dc_susceptance_pu(topology) if susceptance_pu is None else susceptance_pu
    matrix, wanted = dc_matrix(grid, b), shift_injections_pu(grid, b)
    if loaded:
        wanted += _scheduled_pu(topology).real - topology.shunt_pu.real
    slack = slack_units(topology)
    va_rad, free = _slack_angles(topology, slack)
    try:
        factors = network_factors(matrix[free][:, free])
    except RuntimeError:
        return None
    va_rad[free] = factors.solve((wanted - matrix @ va_rad)[free])
    extra_pu = matrix @ va_rad - wanted
    return State(topology.live * 1.0, va_rad, _outputs_mw(topology, slack, extra_pu))


def lossless_state(topology: Topology, loaded: bool = True) -> State:
    """A DC flow that always exists: each branch conducts by the size of its admittance.

    Without its load, the angles hold only the phase shifts of the transformers.
    """
    state = dc_power_flow(topology, admittance_sizes_pu(topology), loaded)
    if state is None:
        set_points_mw = topology.grid.units.p_mw * topology.unit_on
        return State(topology.live * 1.0, np.zeros(len(topology.live)), set_points_mw)
    return state


def lossless_flows_mw(topology: Topology, state: State) -> Floats:
    """What enters each branch at each end, in a `lossless_state`."""
    grid, (near, far) = topology.grid, state.va_rad[topology.grid.branches.node]
    sent_mw = admittance_sizes_pu(topology) * (near - far - grid.branches.shift_rad) * grid.base_mva
    return np.stack([sent_mw, -sent_mw])


def admittance_sizes_pu(topology: Topology) -> Floats:
    """They stand in for the susceptances in a flow that must always exist."""
    return np.abs(topology.grid.branches.mutual_pu[0]) * topology.circuit_share


def _scheduled_pu(topology: Topology) -> Complexes:
    grid, units = topology.grid, topology.grid.units
    output_mva = (units.p_mw + 1j * units.q_mvar) * topology.unit_on
    return (grid.sum_at_nodes(units.node, output_mva) - topology.demand_mva) / grid.base_mva


def _slack_angles(topology: Topology, slack: Mask) -> tuple[Floats, Ints]:
    """Angles with those of the slacks set, and the live nodes whose angles are unknown."""
    units = topology.grid.units
    va_rad = np.zeros(len(topology.live))
    va_rad[units.node[slack]] = units.va_rad[slack]
    return va_rad, np.setdiff1d(np.flatnonzero(topology.live), units.node[slack])


def _outputs_mw(topology: Topology, slack: Mask, extra_pu: Floats) -> Floats:
    """Set-points, with the slacks at a node sharing its extra injection equally."""
    grid, units = topology.grid, topology.grid.units
    sharing = np.maximum(grid.sum_at_nodes(units.node, slack * 1.0), 1)
    extra_mw = (extra_pu / sharing)[units.node] * grid.base_mva
    return units.p_mw * topology.unit_on + np.where(slack, extra_mw, 0)
