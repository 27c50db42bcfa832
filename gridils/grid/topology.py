"""What is connected and energised after an outage."""

from dataclasses import dataclass, replace

import numpy as np
from scipy import sparse

from gridils.arrays import Complexes, Floats, Ints, Mask
from gridils.grid.events import after_events
from gridils.grid.islands import find_islands
from gridils.grid.model import Grid
from gridils.grid.outage import Outage


@dataclass(frozen=True)
class Topology:
    """A grid under one outage. An island is live if it has both a source and some demand."""

    grid: Grid
    outage: Outage
    #: The island of each node, numbered from the largest.
    island: Ints
    island_has_source: Mask
    live: Mask
    #: One node for each live island, where its angle is fixed.
    reference: Ints
    #: The fraction of each branch's circuits that is energised.
    circuit_share: Floats
    unit_on: Mask
    load_on: Mask
    shunt_pu: Complexes

    @property
    def demand_mva(self) -> Complexes:
        """Everything drawn at each live node, at 1 pu and before any shedding."""
        return self._demand_mva(self.grid.loads.p_mw, self.grid.loads.q_mvar)

    def demand_at(self, vm_pu: Floats) -> Complexes:
        """The same at these voltages."""
        loads = self.grid.loads
        p_factor, q_factor = loads.voltage_factors(vm_pu)
        return self._demand_mva(loads.p_mw * p_factor, loads.q_mvar * q_factor)

    def at_positions(self, position: Floats) -> "Topology":
        """The same outage, with the grid's devices moved."""
        grid = self.grid.at_positions(position)
        if grid is self.grid:
            return self
        return replace(self, grid=grid, shunt_pu=_shunts_pu(grid, self.outage, self.live))

    def only(self, nodes: Mask) -> "Topology":
        """With just these nodes live, which must be whole islands."""
        grid = self.grid
        return replace(
            self,
            live=self.live & nodes,
            reference=self.reference[nodes[self.reference]],
            circuit_share=self.circuit_share * nodes[grid.branches.node[0]],
            unit_on=self.unit_on & nodes[grid.units.node],
            load_on=self.load_on & nodes[grid.loads.node],
            shunt_pu=self.shunt_pu * nodes,
        )

    @property
    def device_on(self) -> Mask:
        """The devices that are energised, and in one island with what they regulate."""
        grid, devices = self.grid, self.grid.devices
        shunt, on = devices.is_shunt, np.empty(len(devices), dtype=bool)
        own_node = np.empty(len(devices), dtype=np.int64)
        on[shunt] = grid.shunts.in_service[devices.row[shunt]]
        for row in self.outage.shunts:
            on[shunt & (devices.row == row)] = False
        on[~shunt] = self.circuit_share[devices.row[~shunt]] > 0
        own_node[shunt] = grid.shunts.node[devices.row[shunt]]
        own_node[~shunt] = grid.branches.node[0, devices.row[~shunt]]
        return on & self.live[own_node] & (self.island[own_node] == self.island[devices.node])

    def _demand_mva(self, load_mw: Floats, load_mvar: Floats) -> Complexes:
        grid = self.grid
        drawn = grid.sum_at_nodes(grid.loads.node, load_mw + 1j * load_mvar)
        return (drawn + grid.nodes.fixed_demand_mva) * self.live

    def admittance_matrix(self) -> sparse.csr_array:
        """The bus admittance matrix over all nodes, in per unit."""
        branches, nodes = self.grid.branches, np.arange(len(self.live))
        near, far = branches.node.ravel(), branches.node[::-1].ravel()
        values = [
            (branches.self_pu * self.circuit_share).ravel(),
            (branches.mutual_pu * self.circuit_share).ravel(),
            self.shunt_pu,
        ]
        return sparse.csr_array(
            (np.concatenate(values), (np.r_[near, near, nodes], np.r_[near, far, nodes])),
            shape=(len(nodes), len(nodes)),
        )


def apply_outage(
    grid: Grid, outage: Outage, can_generate: Mask | None = None, island: Ints | None = None
) -> Topology:
    """Find the islands. `can_generate` marks units allowed any output; by default, by max_p_mw.

    A caller that already knows the `island` of each node saves the search by giving it.
    The topology's grid is the one after the outage's events.
    """
    grid = after_events(grid, outage.events)
    units, loads, shunts = grid.units, grid.loads, grid.shunts
    share = outage.circuit_share(grid)
    if island is None:
        island = find_islands(grid, share)
    unit_on = units.in_service.copy()
    unit_on[list(outage.units)] = False
    if can_generate is None:
        can_generate = (units.max_p_mw > 0) | units.is_slack
    source = unit_on & units.is_source & can_generate

    island_count = island.max() + 1

    def islands_with(nodes: Ints | Mask) -> Mask:
        found = np.zeros(island_count, dtype=bool)
        found[island[nodes]] = True
        return found

    has_source = islands_with(units.node[source])
    if len(grid.links.sending):
        # A link stops when either end has no source.
        ends = np.stack([grid.links.sending, grid.links.receiving])
        unit_on[ends] = (unit_on[ends] & has_source[island[units.node[ends]]]).all(axis=0)
    draws = unit_on & ((units.p_mw < 0) | (units.table == "dcline"))
    has_demand = (
        islands_with(loads.node[(loads.p_mw != 0) | (loads.q_mvar != 0)])
        | islands_with(grid.nodes.fixed_demand_mva != 0)
        | islands_with(grid.nodes.fixed_shunt_pu.real > 0)
        | islands_with(shunts.node[shunts.admittance_pu.real > 0])
        | islands_with(units.node[draws])
        # An external grid takes whatever the others in its island feed in.
        | (
            islands_with(units.node[unit_on & (units.table == "ext_grid") & (units.min_p_mw < 0)])
            & islands_with(units.node[unit_on & (units.p_mw > 0)])
        )
    )
    live = (has_source & has_demand)[island] & grid.nodes.in_service

    return Topology(
        grid=grid,
        outage=outage,
        island=island,
        island_has_source=has_source,
        live=live,
        reference=_references(grid, island, np.flatnonzero(source & live[units.node])),
        circuit_share=share * live[grid.branches.node[0]],
        unit_on=unit_on & live[units.node],
        load_on=loads.in_service & live[loads.node],
        shunt_pu=_shunts_pu(grid, outage, live),
    )


def _shunts_pu(grid: Grid, outage: Outage, live: Mask) -> Complexes:
    shunt_pu = grid.shunts.admittance_pu.copy()
    shunt_pu[list(outage.shunts)] = 0
    return (grid.nodes.fixed_shunt_pu + grid.sum_at_nodes(grid.shunts.node, shunt_pu)) * live


def between_sections(grid: Grid) -> Mask:
    """The nodes that join sections of one line, and no other branch."""
    branches, count = grid.branches, len(grid.nodes.is_bus)
    ports = np.bincount(branches.node.ravel(), minlength=count)
    found = np.zeros(count, dtype=bool)
    for rows in branches.groups.exact.values():
        nodes, own = np.unique(branches.node[:, rows], return_counts=True)
        found[nodes] |= (own > 1) & (own == ports[nodes])
    return found


def slack_units(topology: Topology) -> Mask:
    """The net's slacks, and in an island that has none, the sources at its reference node."""
    units, island = topology.grid.units, topology.island
    slack = units.is_slack & topology.unit_on
    has_slack = np.zeros(len(topology.island_has_source), dtype=bool)
    has_slack[island[units.node[slack]]] = True
    orphan = np.zeros(len(island), dtype=bool)
    orphan[topology.reference] = ~has_slack[island[topology.reference]]
    return slack | (topology.unit_on & units.is_source & orphan[units.node])


def _references(grid: Grid, island: Ints, sources: Ints) -> Ints:
    """In each island its slack, or else its largest unit, voltage-controlling ones first."""
    units = grid.units
    rank = (-units.max_p_mw[sources], np.isnan(units.vm_pu[sources]), ~units.is_slack[sources])
    nodes = units.node[sources[np.lexsort(rank)]]
    return nodes[np.unique(island[nodes], return_index=True)[1]]
