"""How well the solved state that came with a net balances in the compiled model."""

from dataclasses import dataclass

import numpy as np
from pandapower import pandapowerNet
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from gridils.arrays import Complexes, Floats, Ints
from gridils.grid.compile import compile_grid
from gridils.grid.model import Grid
from gridils.grid.outage import Outage
from gridils.grid.topology import Topology, apply_outage
from gridils.powerflow.start import with_inner_nodes

# Branches of 0.0001 pu and less on 100 MVA. PSS/E stores one voltage for both their ends.
_TIE_MVA = 0.999e6
# Files round voltages to about five decimals.
_ROUNDING_PU = 2e-5
_HARMLESS_MVA = 1.0


@dataclass(frozen=True)
class Mismatch:
    """The worst bus, leaving out P at a slack and Q where a unit holds the voltage."""

    bus: str
    largest_mva: float
    #: Whether any bus is further off than rounding in the file can explain.
    is_large: bool


def stored_mismatch(net: pandapowerNet) -> Mismatch | None:
    """None if the net holds no solved state. Raises `InputError` if it cannot be compiled."""
    bus_pu = stored_voltage_pu(net)
    if bus_pu is None:
        return None
    grid = compile_grid(net)
    topology, units = apply_outage(grid, Outage()), grid.units
    admittance = topology.admittance_matrix()
    voltage_pu = np.full(len(grid.nodes), np.nan, dtype=complex)
    known = np.isfinite(bus_pu) & (bus_pu != 0)
    voltage_pu[grid.buses.node[known]] = bus_pu[known]
    voltage_pu = with_inner_nodes(topology, admittance, np.where(topology.live, voltage_pu, 0))

    on = topology.unit_on
    low_mvar, high_mvar = units.q_limits_mvar(units.p_mw)
    is_fixed_link = (units.table == "dcline") & (low_mvar == high_mvar)
    q_mvar = np.where(is_fixed_link, high_mvar, units.q_mvar)
    fed_mva = grid.sum_at_nodes(units.node[on], units.p_mw[on] + 1j * q_mvar[on])
    taken_mva = voltage_pu * (admittance @ voltage_pu).conj() * grid.base_mva
    group = _tied_groups(topology)
    excess_mva = grid.sum_at_nodes(
        group, fed_mva - topology.demand_at(np.abs(voltage_pu)) - taken_mva
    )
    excess_mva.real[group[units.node[on & units.is_slack]]] = 0
    excess_mva.imag[group[units.node[on & np.isfinite(units.vm_pu) & ~is_fixed_link]]] = 0
    # The voltage behind an extended ward is not stored.
    excess_mva[group[grid.buses.node[units.bus[on & (units.table == "xward")]]]] = 0
    size_mva = np.abs(excess_mva)[group]
    judged = np.flatnonzero(topology.live & grid.nodes.is_bus & np.isfinite(size_mva))
    if not len(judged):
        return None
    worst = judged[size_mva[judged].argmax()]
    allowed_mva = _HARMLESS_MVA + _ROUNDING_PU * _stiffness_mva(grid, group)[group]
    return Mismatch(
        grid.nodes.name[worst], float(size_mva[worst]), bool((size_mva > allowed_mva)[judged].any())
    )


def stored_voltage_pu(net: pandapowerNet) -> Complexes | None:
    """From the start columns or else the last results. Equal angles are a flat start."""
    for table, prefix in (("bus", "start_"), ("res_bus", "")):
        stored = net[table].reindex(
            net["bus"].index, columns=[f"{prefix}vm_pu", f"{prefix}va_degree"]
        )
        vm_pu, va_degree = stored.to_numpy(dtype=float).T
        if len(np.unique(va_degree[np.isfinite(va_degree)])) > 1:
            return vm_pu * np.exp(1j * np.radians(va_degree))
    return None


def _tied_groups(topology: Topology) -> Ints:
    grid, count = topology.grid, len(topology.live)
    tied = np.abs(grid.branches.mutual_pu[0]) * grid.base_mva >= _TIE_MVA
    ends = tuple(grid.branches.node[:, tied])
    ties = sparse.csr_array((np.ones(tied.sum()), ends), shape=(count, count))
    return connected_components(ties, directed=False)[1].astype(np.int64)


def _stiffness_mva(grid: Grid, group: Ints) -> Floats:
    """The MVA that leave each group for a change of 1 pu in its voltage."""
    ends = group[grid.branches.node]
    between = np.abs(grid.branches.mutual_pu) * (ends[0] != ends[1])
    return grid.sum_at_nodes(ends.ravel(), between.ravel()) * grid.base_mva
