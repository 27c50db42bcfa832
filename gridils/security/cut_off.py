"""What an outage parts from the grid."""

from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from gridils.arrays import Floats, Ints, Mask
from gridils.errors import counted
from gridils.grid.topology import Topology, between_sections
from gridils.powerflow.solution import Solution


class CutOff(NamedTuple):
    """What lies outside the largest live piece of its island after an outage."""

    buses: int = 0
    load_mw: float = 0.0
    generation_mw: float = 0.0
    #: The part of the load that has no source left.
    unsupplied_load_mw: float = 0.0

    def __str__(self) -> str:
        return (
            f"{counted(self.buses, 'bus')} cut off, with {self.load_mw:.1f} MW of load "
            f"and {self.generation_mw:.1f} MW of generation"
        )


class IntactNodes(NamedTuple):
    """The intact state, by the nodes that the grid has after an outage."""

    live: Mask
    island: Ints
    load_mw: Floats
    generation_mw: Floats
    #: The nodes inside an element, which go dead with it and so split nothing.
    inside: Mask


def before_outage(base: Solution, topology: Topology) -> IntactNodes:
    """One serves all the outages that have no events."""
    intact, grid, units = base.topology, topology.grid, base.topology.grid.units
    origin = grid.nodes.origins(len(intact.live))
    live, island, loads = intact.live[origin], intact.island[origin], grid.loads
    factor = loads.voltage_factors(np.where(base.solved, base.state.vm_pu, 1.0)[origin])[0]
    load_mw = grid.sum_at_nodes(loads.node, loads.p_mw * factor) + grid.nodes.fixed_demand_mva.real
    p_mw = np.where(base.solved[units.node], base.state.unit_p_mw, units.p_mw)
    generating = intact.unit_on & (units.table != "dcline")
    generation_mw = grid.sum_at_nodes(grid.units.node, p_mw.clip(min=0) * generating)
    inside = ~grid.nodes.is_bus | ((load_mw == 0) & (generation_mw == 0) & between_sections(grid))
    if topology.outage.reshapes:
        # Islands that a closing joins count as one.
        size, ends = len(live), np.array([island, len(live) + topology.island], dtype=np.int32)
        links = sparse.csr_array((np.ones(size), tuple(ends)), shape=(2 * size, 2 * size))
        island = connected_components(links, directed=False)[1][island]
    return IntactNodes(live, island, load_mw * live, generation_mw, inside)


def cut_off_from(before: IntactNodes, topology: Topology) -> CutOff:
    """A faulted bus counts only if it has load. A load that trips counts, but as no bus."""
    grid = topology.grid
    pieces = topology.reference[np.argsort(topology.island[topology.reference])]
    largest = np.full(before.island.max() + 1, -1)
    for node in pieces[::-1]:
        largest[before.island[node]] = topology.island[node]
    apart = before.live & (topology.island != largest[before.island])
    parted = apart & ~before.inside
    faulted = grid.buses.node[list(topology.outage.buses)]
    parted[faulted] &= before.load_mw[faulted] != 0
    unsupplied_mw = float(before.load_mw[apart & ~topology.live].sum())
    if not parted.any():
        return CutOff(0, unsupplied_mw, 0.0, unsupplied_mw)
    return CutOff(
        int(np.count_nonzero(apart[grid.buses.node])),
        float(before.load_mw[apart].sum()),
        float(before.generation_mw[apart].sum()),
        unsupplied_mw,
    )
