"""The nodes that a compiled grid has once some of its switches are operated.

Every element keeps its row and every node its number. New nodes come last, and a node that is
joined to another stays behind, out of service.
"""

from dataclasses import fields, replace
from typing import Any

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from gridils.arrays import Ints, Mask
from gridils.grid.model import Buses, Grid, Nodes

_LIMITS = ("min_vm_pu", "max_vm_pu", "emergency_min_vm_pu", "emergency_max_vm_pu")


def with_switches(grid: Grid, rows: tuple[int, ...], closed: bool) -> Grid:
    """The grid with these switches opened or closed. None of them may be a branch of its own."""
    switches, now = grid.switches, grid.switches.in_service.copy()
    now[list(rows)] = closed
    grid = replace(grid, switches=replace(switches, in_service=now))
    if couplers := [row for row in rows if switches.fuses[row]]:
        grid = _regrouped(grid, grid.buses.node[switches.bus[:, couplers]].ravel())
    for row in rows:
        if (branch := int(switches.branch[row])) >= 0:
            end = int(switches.end[row])
            joined = now[(switches.branch == branch) & (switches.end == end)].all()
            grid = _with_end(grid, branch, end, bool(joined))
    return grid


def node_monitoring(buses: Buses, count: int) -> dict[str, Any]:
    """Fields of `Nodes`. Buses that share a node give it the tightest of their limits."""
    monitored, most_pu = np.zeros(count, dtype=bool), np.full((2, count), np.inf)
    monitored[buses.node[buses.monitored]] = True
    for at_nodes, given_pu in zip(most_pu, buses.max_change_pu, strict=True):
        np.minimum.at(at_nodes, buses.node, given_pu)
    return {"monitored": monitored, "max_drop_pu": most_pu[0], "max_rise_pu": most_pu[1]}


def with_points(nodes: Nodes, parents: Ints, names: list[str]) -> Nodes:
    """With a bare node, which is no bus, split from each of `parents`."""
    count, values = len(nodes), dict[str, Any]()
    taken = np.r_[np.arange(count), parents].astype(np.int64)
    for field in fields(nodes):
        if isinstance(value := getattr(nodes, field.name), np.ndarray):
            values[field.name] = value[..., taken]
    for name in ("is_bus", "monitored", "fixed_shunt_pu", "fixed_demand_mva", *_LIMITS[::2]):
        values[name][count:] = 0
    for name in ("max_drop_pu", "max_rise_pu", *_LIMITS[1::2]):
        values[name][count:] = np.inf
    values["parent"][count:] = parents
    return replace(nodes, **values, name=[*nodes.name, *names])


def fault_zone(grid: Grid, bus: int) -> tuple[list[int], list[int]]:
    """The buses that a fault on `bus` reaches, and the couplers that open to clear it."""
    switches, zone, couplers_met = grid.switches, {bus: None}, list[int]()
    queue = [bus]
    for near in queue:
        for row in switches.at_bus(near):
            far = int(switches.bus[:, row].sum()) - near
            if not switches.in_service[row] or far < 0 or not grid.buses.in_service[far]:
                continue
            if not switches.is_breaker[row] and far not in zone:
                zone[far] = None
                queue.append(far)
            if switches.fuses[row]:
                couplers_met.append(row)
    return queue, sorted(
        {row for row in couplers_met if set(switches.bus[:, row].tolist()) - set(zone)}
    )


def _with_end(grid: Grid, row: int, end: int, joined: bool) -> Grid:
    """An open end floats, so the branch still draws its charging from the other."""
    branches, nodes = grid.branches, grid.nodes
    bus, node = branches.bus[end, row], branches.node.copy()
    at_bus = grid.buses.node[bus]
    if not grid.buses.in_service[bus] or joined == (node[end, row] == at_bus):
        return grid
    if joined:
        node[end, row] = at_bus
    else:
        node[end, row] = len(nodes)
        nodes = with_points(nodes, np.array([at_bus]), [f"inside {branches.id(row)}"])
    return replace(grid, nodes=nodes, branches=replace(branches, node=node))


def _regrouped(grid: Grid, touched: Ints) -> Grid:
    """With the buses of these nodes joined as the couplers now stand."""
    buses, switches, count = grid.buses, grid.switches, len(grid.nodes)
    inside = np.isin(buses.node, touched) & buses.in_service
    ends = switches.bus[:, switches.fuses & switches.in_service]
    ends = ends[:, inside[ends].all(axis=0)].astype(np.int32)
    graph = sparse.csr_array((np.ones(ends.shape[1]), tuple(ends)), shape=(len(buses),) * 2)
    piece = connected_components(graph, directed=False)[1]
    pieces = [np.flatnonzero(piece == number) for number in dict.fromkeys(piece[inside].tolist())]

    bus_node, taken, parents = buses.node.copy(), set[int](), list[int]()
    for members in pieces:
        if (node := int(buses.node[members[0]])) in taken:
            parents.append(node)
            node = count + len(parents) - 1
        taken.add(node)
        bus_node[members] = node
    nodes = with_points(grid.nodes, np.array(parents, dtype=np.int64), [""] * len(parents))
    emptied = np.setdiff1d(buses.node[inside], bus_node[inside])
    for values in (nodes.in_service, nodes.is_bus, nodes.fixed_demand_mva, nodes.fixed_shunt_pu):
        values[emptied] = 0
    for members in pieces:
        node = bus_node[members[0]]
        nodes.name[node], nodes.is_bus[node] = buses.name[members[0]], True
        nodes.fixed_demand_mva[node] = buses.fixed_demand_mva[members].sum()
        nodes.fixed_shunt_pu[node] = buses.fixed_shunt_pu[members].sum()
        for name, limits_pu in zip(_LIMITS, buses.vm_limits_pu[:, members], strict=True):
            getattr(nodes, name)[node] = limits_pu.max() if "min" in name else limits_pu.min()
    nodes = replace(nodes, **node_monitoring(replace(buses, node=bus_node), len(nodes)))
    return _at_nodes(replace(grid, nodes=nodes), bus_node)


def _at_nodes(grid: Grid, bus_node: Ints) -> Grid:
    """With all that is connected to a bus, or regulates one, at that bus's new node."""

    def moved(node: Ints, bus: Ints) -> Ints:
        attached: Mask = (bus >= 0) & (node == grid.buses.node[bus])
        return np.where(attached, bus_node[bus], node)

    branches, units, loads, shunts = grid.branches, grid.units, grid.loads, grid.shunts
    target_pu = units.target_vm_pu
    remote = np.isfinite(target_pu) & (bus_node[units.regulated_bus] != bus_node[units.bus])
    return replace(
        grid,
        buses=replace(grid.buses, node=bus_node),
        branches=replace(branches, node=moved(branches.node, branches.bus)),
        units=replace(
            units,
            node=moved(units.node, units.bus),
            vm_pu=np.where(remote, units.vm_pu, target_pu),
            remote_node=np.where(remote, bus_node[units.regulated_bus], -1),
            remote_vm_pu=np.where(remote, target_pu, np.nan),
        ),
        loads=replace(loads, node=moved(loads.node, loads.bus)),
        shunts=replace(shunts, node=moved(shunts.node, shunts.bus)),
        devices=replace(grid.devices, node=bus_node[grid.devices.regulated_bus]),
    )
