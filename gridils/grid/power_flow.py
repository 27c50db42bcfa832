"""AC and DC power flow, without reactive limits, as pandapower runs them by default."""

from dataclasses import dataclass

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu

from gridils.arrays import Complexes, Floats, Ints, Mask
from gridils.errors import bad_input, listed
from gridils.grid.model import Grid
from gridils.grid.topology import Topology

_TOLERANCE_PU = 1e-9
_MOST_ITERATIONS = 25


@dataclass(frozen=True)
class State:
    """An operating point. Dead nodes have zero voltage."""

    vm_pu: Floats
    va_rad: Floats
    unit_p_mw: Floats

    @property
    def voltage_pu(self) -> Complexes:
        return self.vm_pu * np.exp(1j * self.va_rad)


def slack_units(topology: Topology) -> Mask:
    """The net's slacks, and in an island that has none, the sources at its reference node."""
    units, island = topology.grid.units, topology.island
    slack = units.is_slack & topology.unit_on
    orphans = topology.reference[~np.isin(island[topology.reference], island[units.node[slack]])]
    return slack | (topology.unit_on & units.is_source & np.isin(units.node, orphans))


def dc_susceptance_pu(topology: Topology) -> Floats:
    """The susceptance of each branch's energised circuits in the DC model."""
    branches, on = topology.grid.branches, topology.circuit_share > 0
    resistive = on & ~np.isfinite(branches.dc_susceptance_pu)
    if resistive.any():
        raise bad_input(
            listed(map(branches.id, np.flatnonzero(resistive))),
            "it has no reactance, which the DC model needs",
            "Give it one, or use the AC model",
        )
    return np.where(on, branches.dc_susceptance_pu, 0) * topology.circuit_share


def dc_matrix(grid: Grid, susceptance_pu: Floats) -> sparse.csr_array:
    """The power that leaves each node, per radian at each node."""
    (near, far), b, size = grid.branches.node, susceptance_pu, len(grid.nodes)
    rows, columns = np.r_[near, far, near, far], np.r_[near, far, far, near]
    return sparse.csr_array((np.r_[b, b, -b, -b], (rows, columns)), shape=(size, size))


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
        va_rad[free] = splu(matrix[free][:, free].tocsc()).solve((wanted - matrix @ va_rad)[free])
    except RuntimeError:
        return None
    extra_pu = matrix @ va_rad - wanted
    return State(topology.live * 1.0, va_rad, _outputs_mw(topology, slack, extra_pu))


def ac_power_flow(topology: Topology) -> State | None:
    """Newton's method from the DC angles, then from the stored state; None if neither converges."""
    units, slack = topology.grid.units, slack_units(topology)
    regulating = np.flatnonzero(topology.unit_on & (np.isfinite(units.vm_pu) | slack))[::-1]
    slack_va_rad, angle_free = _slack_angles(topology, slack)
    magnitude_free = np.setdiff1d(np.flatnonzero(topology.live), units.node[regulating])
    admittance, scheduled_pu = topology.admittance_matrix(), _scheduled_pu(topology)
    set_points_pu = np.nan_to_num(units.vm_pu[regulating], nan=1.0)

    starts = [(np.ones(len(slack_va_rad)), start_angles(topology))]
    stored = topology.grid.nodes.stored_voltage_pu
    if np.isfinite(stored[topology.live]).all():
        turn = np.zeros(topology.island.max() + 1)
        reference = topology.reference
        turn[topology.island[reference]] = slack_va_rad[reference] - np.angle(stored[reference])
        starts.append((np.abs(stored), np.angle(stored) + turn[topology.island]))
    for start_vm_pu, start_va_rad in starts:
        vm_pu, va_rad = np.where(topology.live, start_vm_pu, 1.0), slack_va_rad.copy()
        vm_pu[units.node[regulating]] = set_points_pu
        va_rad[angle_free] = start_va_rad[angle_free]
        extra_pu = newton(admittance, scheduled_pu, vm_pu, va_rad, angle_free, magnitude_free)
        if extra_pu is not None:
            return State(vm_pu * topology.live, va_rad, _outputs_mw(topology, slack, extra_pu.real))
    return None


def start_angles(topology: Topology) -> Floats:
    """Angles near a solution, which carry the phase shifts of the transformers."""
    return lossless_state(topology).va_rad


def lossless_state(topology: Topology, loaded: bool = True) -> State:
    """A DC flow that always exists: each branch conducts by the size of its admittance.

    Without its load, the angles hold only the phase shifts of the transformers.
    """
    branches = topology.grid.branches
    state = dc_power_flow(topology, np.abs(branches.mutual_pu[0]) * topology.circuit_share, loaded)
    if state is None:
        set_points_mw = topology.grid.units.p_mw * topology.unit_on
        return State(topology.live * 1.0, np.zeros(len(topology.live)), set_points_mw)
    return state


def newton(
    admittance: sparse.csr_array,
    scheduled_pu: Complexes,
    vm_pu: Floats,
    va_rad: Floats,
    angle_free: Ints,
    magnitude_free: Ints,
    most_iterations: int = _MOST_ITERATIONS,
) -> Complexes | None:
    """Solve for the free voltages in place. Gives each node's injection beyond its schedule."""
    size, entries = len(vm_pu), admittance.tocoo()
    unknown = np.full(2 * size, -1)
    free = np.r_[angle_free, size + magnitude_free]
    unknown[free] = np.arange(len(free))
    near, far = np.r_[entries.row, :size], np.r_[entries.col, :size]
    rows = unknown[np.r_[near, near, near + size, near + size]]
    columns = unknown[np.r_[far, far + size, far, far + size]]
    kept = (rows >= 0) & (columns >= 0)
    for _ in range(most_iterations):
        voltage = vm_pu * np.exp(1j * va_rad)
        power = voltage * (admittance @ voltage).conj()
        extra = power - scheduled_pu
        mismatch = np.r_[extra.real, extra.imag][free]
        worst = np.abs(mismatch).max(initial=0)
        # Rounding sets a floor on the mismatch where admittances are huge.
        if worst < _TOLERANCE_PU + 1e-15 * np.abs(entries.data).max(initial=0):
            return extra
        if not worst < 1e8 or vm_pu.min() <= 0:
            break
        term = voltage[entries.row] * (entries.data * voltage[entries.col]).conj()
        by_angle, by_magnitude = 1j * np.r_[-term, power], np.r_[term, power] / vm_pu[far]
        values = np.r_[by_angle.real, by_magnitude.real, by_angle.imag, by_magnitude.imag]
        jacobian = sparse.csc_array(
            (values[kept], (rows[kept], columns[kept])), shape=(len(free), len(free))
        )
        try:
            step = splu(jacobian).solve(mismatch)
        except RuntimeError:
            break
        va_rad[angle_free] -= step[: len(angle_free)]
        vm_pu[magnitude_free] -= step[len(angle_free) :]
    return None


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
