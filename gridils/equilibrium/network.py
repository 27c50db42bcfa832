"""The lossless DC network between the players, run by an operator who takes prices as given."""

from copy import copy
from dataclasses import replace

import numpy as np
from scipy import sparse

from gridils.arrays import Floats, Ints
from gridils.equilibrium.players import Consumers, Names, Plants
from gridils.errors import Problem, bad_input, listed, nearest
from gridils.grid.branches import rating_cautions
from gridils.grid.model import Grid
from gridils.grid.monitoring import unheld_interfaces
from gridils.grid.outage import Outage
from gridils.grid.topology import Topology, apply_outage
from gridils.io.tables import raise_problems
from gridils.powerflow.dc import dc_branches, dc_susceptance_pu
from gridils.powerflow.equations import add_network
from gridils.powerflow.state import State
from gridils.powerflow.watched_limits import limits_near
from gridils.solvers.program import Program, Solution


class MarketNetwork:
    """Only the branches of the net count: the players take the place of its units and loads.

    Columns are the nodes of the islands that hold a player, and the branches in service there.
    """

    def __init__(
        self, grid: Grid, plants: Plants, consumers: Consumers, links_are_players: bool = False
    ) -> None:
        units, loads, branches = grid.units, grid.loads, grid.branches
        links = grid.links.sending[units.in_service[grid.links.sending]]
        if len(links) and not links_are_players:
            mend = "Set it out of service, and state its ends as a plant and a consumer group"
            raise bad_input(listed(map(units.id, links)), "DC links are not modelled", mend)
        self.cautions = rating_cautions(branches) + unheld_interfaces(grid)
        bare = apply_outage(grid, Outage())
        size_mw = np.where(np.isfinite(units.max_p_mw), units.max_p_mw, units.p_mw)
        supply_mw = grid.sum_at_nodes(units.node, np.maximum(size_mw, 0) * units.in_service)
        load_mw = grid.sum_at_nodes(loads.node, np.maximum(loads.p_mw, 0))
        plant_nodes = _node_shares(bare, plants.name, plants.bus, supply_mw, "plant")
        consumer_nodes = _node_shares(
            bare, consumers.name, consumers.bus, load_mw, "consumer group"
        )
        occupied = plant_nodes.any(axis=0) | consumer_nodes.any(axis=0)
        self.topology = topology = _without_own_demand(bare, np.flatnonzero(occupied))
        self.nodes = np.flatnonzero(topology.live)
        dc = dc_branches(grid, topology.circuit_share)
        self.branches = on = dc.row
        self.island = topology.island[self.nodes]
        self.plant_nodes = plant_nodes[:, self.nodes]
        self.consumer_nodes = consumer_nodes[:, self.nodes]

        ends = np.searchsorted(self.nodes, branches.node[:, on]).ravel()
        #: 1 where a branch (row) leaves a node (column), and -1 where it arrives.
        self.incidence = sparse.csr_array(
            (np.repeat([1.0, -1.0], len(on)), (np.tile(np.arange(len(on)), 2), ends)),
            shape=(len(on), len(self.nodes)),
        )
        self.mw_per_rad, self._shift_rad = dc.mw_per_rad, dc.shift_rad
        self.limit_mw, self.least_mw, self.most_mw = dc.rating_mw, dc.min_mw, dc.max_mw

        flat = State(topology.live * 1.0, np.zeros(len(grid.nodes)), np.zeros(len(units)))
        self._watched = limits_near(topology, flat, "dc", "mw", -1.0)
        self._hour = Program()
        add_network(self._hour, topology, "dc", "mw", self._watched, flat)

    def with_plants(self, plant_nodes: Floats) -> "MarketNetwork":
        network = copy(self)
        network.plant_nodes = plant_nodes
        return network

    def flow_mw(self, va_rad: Floats) -> Floats:
        return (va_rad @ self.incidence.T - self._shift_rad) * self.mw_per_rad

    def add_to(self, program: Program, balance: Ints) -> None:
        """One hour's network for each row of `balance`, scaled from per unit to MW."""
        hour, count, base_mva = self._hour, len(balance), self.topology.grid.base_mva
        angles = program.add_variables(
            "va", np.tile(hour.lower, count), np.tile(hour.upper, count)
        ).reshape(count, -1)
        rows = np.full((count, len(hour.row_lower)), -1)
        nodal = hour.constraints["p_balance"][self.nodes]
        rows[:, nodal] = balance
        # Phase shifters act as fixed injections.
        program.row_lower[balance] += hour.row_lower[nodal] * base_mva
        program.row_upper[balance] = program.row_lower[balance]
        for name in ("flow_limit", "angle_limit"):
            own = hour.constraints[name]
            low, high = (np.tile(side[own], count) for side in (hour.row_lower, hour.row_upper))
            added = program.add_constraints(name, low * base_mva, high * base_mva)
            rows[:, own] = added.reshape(count, -1)
        kept = (hour.entry_value != 0) & (rows[0, hour.entry_row] >= 0)
        program.add_linear(
            rows[:, hour.entry_row[kept]].ravel(),
            angles[:, hour.entry_column[kept]].ravel(),
            np.tile(hour.entry_value[kept], count),
        )

    def read(self, program: Program, solution: Solution) -> tuple[Floats, Floats]:
        """The angles, and each branch's congestion price times the weight of its period."""
        grid = self.topology.grid
        angles = solution.x[program.variables["va"]].reshape(-1, len(grid.nodes))
        flow, angle = (
            solution.row_price[program.constraints[name]].reshape(len(angles), -1)
            for name in ("flow_limit", "angle_limit")
        )
        price = np.zeros((len(angles), len(grid.branches)))
        price[:, np.nonzero(self._watched.ends)[1]] -= flow
        held = self._watched.angles
        price[:, held] -= angle / dc_susceptance_pu(self.topology)[held]
        return angles[:, self.nodes] / grid.base_mva, price[:, self.branches]


def _node_shares(
    topology: Topology, names: Names, at: Names, usual_mw: Floats, kind: str
) -> Floats:
    """The share of each player at each node. One with no bus is spread like `usual_mw`."""
    grid, buses = topology.grid, topology.grid.buses
    shares, problems = np.zeros((len(names), len(grid.nodes))), []
    bus_names = np.array(buses.name)
    can_spread = len(np.unique(topology.island[usual_mw > 0])) == 1
    for row, (name, bus) in enumerate(zip(names.tolist(), at.tolist(), strict=True)):
        place, named = f"{kind} '{name}'", bus_names == bus
        nodes = np.unique(buses.node[named & buses.in_service])
        if not bus and can_spread:
            shares[row] = usual_mw / usual_mw.sum()
        elif not bus:
            fault = "it has no bus, and the net has no single island to spread it over"
            problems.append(Problem(place, fault, "Give it a bus"))
        elif not named.any():
            problems.append(Problem(place, f"the net has no bus '{bus}'", nearest(bus, buses.name)))
        elif len(nodes) == 1:
            shares[row, nodes] = 1.0
        elif len(nodes):
            fault = f"several buses are named '{bus}'"
            problems.append(Problem(place, fault, "Give each bus a name of its own"))
        else:
            problems.append(Problem(place, f"bus '{bus}' is out of service", "Choose another bus"))
    raise_problems(problems)
    return shares


def _without_own_demand(topology: Topology, occupied: Ints) -> Topology:
    """Live where there are players, and with nothing of the net's own drawing power."""
    grid, island = topology.grid.with_load_scale(0.0), topology.island
    nothing = np.zeros(len(grid.nodes), dtype=complex)
    live = np.isin(island, island[occupied])
    return replace(
        topology,
        grid=replace(grid, nodes=replace(grid.nodes, fixed_demand_mva=nothing)),
        live=live,
        reference=occupied[np.unique(island[occupied], return_index=True)[1]],
        circuit_share=topology.outage.circuit_share(grid) * live[grid.branches.node[0]],
        shunt_pu=nothing,
    )
