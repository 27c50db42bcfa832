"""Branch flows at an operating point, and how near their limits they are."""

import math
from dataclasses import dataclass

import numpy as np

from gridils.arrays import Complexes, Floats, Ints, Mask
from gridils.compiled import kernel
from gridils.grid.model import Branches
from gridils.grid.topology import Topology
from gridils.options.choices import LimitKind, Model
from gridils.powerflow.dc import dc_susceptance_pu
from gridils.powerflow.state import State


@dataclass(frozen=True)
class Flows:
    """Arrays of shape (2, branches): the from end, then the to end."""

    power_mva: Complexes
    #: The quantity that is limited, in MVA. A current counts as the MVA it makes at rated voltage.
    measure_mva: Floats
    #: The measure over the rating of the circuits in service; zero where there is no rating.
    loading: Floats


def limited_as(branches: Branches, limit: LimitKind, kind: LimitKind) -> Mask:
    """The branches whose rating limits `kind`: `mva`, `mw` or `current`."""
    if limit == "as-rated":
        return branches.rated_as == kind
    return np.full(len(branches), limit == kind)


def branch_flows(topology: Topology, state: State, model: Model, limit: LimitKind) -> Flows:
    """The power that enters each branch at each end."""
    grid, share = topology.grid, topology.circuit_share
    branches = grid.branches
    if model == "dc":
        angle_rad = state.va_rad[branches.node[0]] - state.va_rad[branches.node[1]]
        sent_mw = dc_susceptance_pu(topology) * (angle_rad - branches.shift_rad) * grid.base_mva
        power_mva = np.stack([sent_mw, -sent_mw]).astype(complex)
        measure_mva = np.abs(power_mva)
    else:
        voltage = state.voltage_pu[branches.node]
        current = share * (branches.self_pu * voltage + branches.mutual_pu * voltage[::-1])
        power_mva = voltage * current.conj() * grid.base_mva
        measure_mva = np.abs(power_mva)
        if limit not in ("mva", "none"):
            measure_mva = np.where(
                limited_as(branches, limit, "current"),
                np.abs(current) * grid.base_mva / branches.current_factor,
                np.where(limited_as(branches, limit, "mw"), np.abs(power_mva.real), measure_mva),
            )
    rating_mva = branches.rating_mva * np.where(share > 0, share, 1)
    return Flows(power_mva, measure_mva, measure_mva / rating_mva)


def interface_flows_mw(topology: Topology, state: State, model: Model) -> Floats:
    """The active power across each interface. It reads their members alone."""
    grid = topology.grid
    interfaces, branches = grid.interfaces, grid.branches
    end, row = interfaces.end, interfaces.branch
    near, far = branches.node[end, row], branches.node[1 - end, row]
    angle_rad = state.va_rad[near] - state.va_rad[far]
    if model == "dc":
        angle_rad -= (1 - 2 * end) * branches.shift_rad[row]
        sent_pu = dc_susceptance_pu(topology)[row] * angle_rad
    else:
        mutual_pu = (branches.mutual_pu[end, row] * np.exp(-1j * angle_rad)).real
        own_pu, vm_pu = branches.self_pu[end, row].real, state.vm_pu
        sent_pu = vm_pu[near] * (own_pu * vm_pu[near] + mutual_pu * vm_pu[far])
        sent_pu *= topology.circuit_share[row]
    return np.bincount(interfaces.interface, sent_pu, len(interfaces)) * float(grid.base_mva)


def limits_mva(topology: Topology, limit: LimitKind) -> Floats:
    """The limit at each end of each energised branch; infinite where none is enforced."""
    share, limit_mva = topology.circuit_share, topology.grid.branches.limit_mva
    enforced = (share > 0) & (limit != "none")
    return np.where(enforced, limit_mva * np.where(enforced, share, 1), np.inf)


@kernel
def flow_sizes_mva(
    voltage: Complexes,
    share: Floats,
    ends: Ints,
    own: Complexes,
    mutual: Complexes,
    is_current: Mask,
    is_active: Mask,
    to_mva: Floats,
) -> Floats:
    """What is limited at each from end, then at each to end: compiled, for every outage."""
    count = len(share)
    found = np.empty(2 * count)
    for row in range(count):
        near, far = voltage[ends[0, row]], voltage[ends[1, row]]
        for end in range(2):
            flow = own[end, row] * near + mutual[end, row] * far
            if not is_current[row]:
                flow = near * flow.conjugate()
            size = abs(flow.real) if is_active[row] else math.sqrt(flow.real**2 + flow.imag**2)
            found[end * count + row] = size * share[row] * to_mva[end, row]
            near, far = far, near
    return found
