"""Voltages from which to start a power flow that has no solved neighbour."""

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu

from gridils.arrays import Complexes, Floats, Ints, Mask
from gridils.grid.topology import Topology
from gridils.powerflow.dc import admittance_sizes_pu
from gridils.solvers.ordering import network_factors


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

    # The surplus is losses, which arise everywhere; left to a weakly tied slack they spoil all.
    wanted_pu = (injected_pu - topology.shunt_pu.real) * live
    drawn_pu = np.maximum(-wanted_pu, 0)
    lost = np.bincount(island, wanted_pu) / np.maximum(np.bincount(island, drawn_pu), 1e-12)
    wanted_pu -= drawn_pu * lost.clip(0, 0.1)[island]
    va_rad, free = np.zeros(len(live)), live.copy()
    va_rad[units.node[slack]], free[units.node[slack]] = units.va_rad[slack], False

    # A ratio acts on the logarithm of the magnitude as a shift does on the angle. So the two are
    # the angles of one network in two parts.
    held = set_points_pu > 0
    log_vm, found_rad = _angles(
        np.hstack([branches.node, branches.node + len(live)]),
        np.concatenate([sizes_pu, sizes_pu]),
        np.concatenate([log_ratio, shift_rad]),
        np.concatenate([0 * wanted_pu, wanted_pu]),
        np.concatenate([np.log(np.where(held, set_points_pu, 1.0)), va_rad]),
        np.concatenate([live & ~held, free]),
    ).reshape(2, -1)
    return np.exp(log_vm), found_rad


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


def _angles(
    ends: Ints, sizes: Floats, shifts: Floats, injected: Floats, angles: Floats, free: Mask
) -> Floats:
    """Of a lossless flow. `angles` are given where they are not `free`."""
    if count := np.count_nonzero(free):
        sent = sizes * (angles[ends[0]] - angles[ends[1]] - shifts)
        lacking = injected - np.bincount(ends.ravel(), np.append(sent, -sent), len(free))
        near, far = np.where(free, free.cumsum() - 1, -1)[ends]
        rows, columns = np.concatenate([near, far] * 2), np.concatenate([near, far, far, near])
        kept = np.flatnonzero(np.minimum(rows, columns) >= 0)
        kept = kept[columns[kept].argsort(kind="stable")]
        values = np.concatenate([sizes, sizes, -sizes, -sizes])[kept]
        # The factorisation sums the entries that are given twice.
        start = columns[kept].searchsorted(np.arange(count + 1))
        matrix = sparse.csc_array((values, rows[kept], start), shape=(count, count))
        angles[free] += network_factors(matrix).solve(lacking[free])
    return angles
