"""Voltages from which to start a power flow that has no solved neighbour."""

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu

from gridils.arrays import Complexes, Floats, Mask
from gridils.grid.topology import Topology
from gridils.powerflow.dc import admittance_sizes_pu, dc_matrix
from gridils.solvers.ordering import among, network_factors


def linear_start(
    topology: Topology, injected_pu: Floats, slack: Mask, set_points_pu: Floats
) -> tuple[Floats, Floats]:
    """Magnitudes that follow the set-points and ratios, and angles from a lossless flow.

    `set_points_pu` is by node, and zero where there is none.
    """
    grid, live, island = topology.grid, topology.live, topology.island
    branches, units = grid.branches, grid.units
    on = topology.circuit_share > 0
    sizes_pu = admittance_sizes_pu(topology)
    # Some imports hide a ratio and a shift in an asymmetric pi section.
    series, own = (np.where(on, values, 1) for values in (branches.series_pu, branches.self_pu))
    shift_rad = np.angle(branches.turns) + np.angle(series[0] / series[1]) / 2
    log_ratio = np.log(np.maximum(np.abs(own[1]), 1e-12) / np.maximum(np.abs(own[0]), 1e-12)) / 2
    matrix = dc_matrix(grid, sizes_pu)

    # The surplus is losses, which arise everywhere; left to a weakly tied slack they spoil all.
    wanted_pu = (injected_pu - topology.shunt_pu.real) * live
    drawn_pu = np.maximum(-wanted_pu, 0)
    lost = np.bincount(island, wanted_pu) / np.maximum(np.bincount(island, drawn_pu), 1e-12)
    wanted_pu -= drawn_pu * lost.clip(0, 0.1)[island]
    shifts_pu = sizes_pu * shift_rad
    ends = branches.node.ravel()
    va_rad, free = np.zeros(len(live)), live.copy()
    va_rad[units.node[slack]], free[units.node[slack]] = units.va_rad[slack], False
    _solve(matrix, wanted_pu + grid.sum_at_nodes(ends, np.r_[shifts_pu, -shifts_pu]), va_rad, free)

    # A ratio acts on the logarithm of the magnitude as a shift does on the angle.
    rises_pu, held = sizes_pu * log_ratio, set_points_pu > 0
    log_vm = np.log(np.where(held, set_points_pu, 1.0))
    _solve(matrix, grid.sum_at_nodes(ends, np.r_[rises_pu, -rises_pu]), log_vm, live & ~held)
    return np.exp(log_vm), va_rad


def stored_start(topology: Topology, slack: Mask) -> tuple[Floats, Floats] | None:
    """The voltages that came with the net, turned to the slacks' angles; None if any is missing."""
    grid, live, units = topology.grid, topology.live, topology.grid.units
    stored: Complexes = np.where(live, grid.nodes.stored_voltage_pu, 1.0)
    if not (np.abs(stored[grid.nodes.is_bus]) > 0).all():
        return None
    if np.isnan(stored).any():
        stored = with_inner_nodes(topology, topology.admittance_matrix(), stored)
    if not (np.abs(stored) > 0).all():
        return None
    node, turn = units.node[slack], np.ones(len(topology.island_has_source), dtype=complex)
    turn[topology.island[node]] = np.exp(1j * (units.va_rad[slack] - np.angle(stored[node])))
    va_rad = np.angle(stored * turn[topology.island])
    va_rad[node] = units.va_rad[slack]
    return np.abs(stored), va_rad


def with_inner_nodes(
    topology: Topology, admittance: sparse.csr_array, voltage_pu: Complexes
) -> Complexes:
    """Star points and open line ends take no current, which fixes their voltage."""
    inner = np.flatnonzero(topology.live & ~topology.grid.nodes.is_bus)
    if len(inner):
        voltage_pu[inner] = 0
        rows = admittance[inner]
        try:
            voltage_pu[inner] = splu(rows[:, inner].tocsc()).solve(-(rows @ voltage_pu))
        except RuntimeError:
            voltage_pu[inner] = np.nan
    return voltage_pu


def _solve(matrix: sparse.csr_array, wanted: Floats, values: Floats, free: Mask) -> None:
    rows = np.flatnonzero(free)
    if len(rows):
        values[rows] = network_factors(among(matrix, free)).solve((wanted - matrix @ values)[rows])
