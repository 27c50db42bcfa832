"""AC and DC power flow, without reactive limits, as pandapower runs them by default."""

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu

from gridils.arrays import Complexes, Floats, Ints
from gridils.grid.topology import Topology, slack_units
from gridils.powerflow.dc import _outputs_mw, _scheduled_pu, _slack_angles, lossless_state
from gridils.powerflow.state import State

_TOLERANCE_PU = 1e-9
_MOST_ITERATIONS = 25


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
