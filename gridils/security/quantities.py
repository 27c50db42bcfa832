"""Limits as the quantities whose derivatives `powerflow.sensitivities` gives."""

import numpy as np
from scipy import sparse

from gridils.arrays import Ints
from gridils.powerflow.sensitivities import Quantities, Uptakes, current_rows, node_rows
from gridils.security.limits import AngleLimit, FlowLimit, InterfaceLimit, Limit, SolvedPoint

#: Entries in groups of one kind: where they are among those asked for, and what they are.
#: An entry in several groups is their sum.
Groups = list[tuple[Ints, Quantities | Uptakes]]


def limit_groups(limit: Limit, point: SolvedPoint, entries: Ints) -> Groups:
    """For a limit of the network. A voltage deviation counts as the voltage."""
    if isinstance(limit, FlowLimit):
        return _flows(limit, point, entries)
    if isinstance(limit, InterfaceLimit):
        return _interfaces(point, entries)
    if isinstance(limit, AngleLimit):
        grid = point.topology.grid
        ends, size = grid.branches.node[:, entries], len(grid.nodes)
        degrees = np.full(len(entries), limit.per_pu)
        across = Quantities(node_rows(ends[0], size), node_rows(ends[1], size), "angle", degrees)
        return [(np.arange(len(entries)), across)]
    return [(np.arange(len(entries)), voltage_sizes(point, limit.rows[entries]))]


def _flows(limit: FlowLimit, point: SolvedPoint, entries: Ints) -> Groups:
    branches, size = point.topology.grid.branches, len(point.topology.grid.nodes)
    own_pu, mutual_pu = limit.admittances_pu(branches)
    current, active = (mask[limit.rows[entries]] for mask in (limit.is_current, limit.is_active))
    groups: Groups = []
    for kind, chosen in ("current", current), ("mw", active), ("mva", ~current & ~active):
        if not len(at := np.flatnonzero(chosen)):
            continue
        end, branch = np.divmod(entries[at], len(branches))
        ends, share = branches.node[[end, 1 - end], branch], point.topology.circuit_share[branch]
        into = current_rows(ends, own_pu[end, branch] * share, mutual_pu[end, branch] * share, size)
        factor = limit.to_mva[end, branch]
        if kind == "current":
            quantities = Quantities(into, into, "root", factor)
        elif kind == "mw":
            sent_pu = point.voltage_pu[ends[0]] * (into @ point.voltage_pu).conj()
            factor = factor * np.sign(sent_pu.real)
            quantities = Quantities(node_rows(ends[0], size), into, "real", factor)
        else:
            quantities = Quantities(node_rows(ends[0], size), into, "size", factor)
        groups.append((at, quantities))
    return groups


def _interfaces(point: SolvedPoint, entries: Ints) -> Groups:
    """The first member of each interface, then the second, and so on."""
    interfaces, groups = point.topology.grid.interfaces, Groups()
    at, member = np.nonzero(entries[:, None] == interfaces.interface)
    place = np.arange(len(at)) - np.searchsorted(at, at)
    for chosen in (place == number for number in np.unique(place)):
        end, branch = interfaces.end[member[chosen]], interfaces.branch[member[chosen]]
        groups.append((at[chosen], sent_power(point, end, branch)))
    return groups


def sent_power(point: SolvedPoint, end: Ints, branch: Ints) -> Quantities:
    """The active power into these ends of branches."""
    grid = point.topology.grid
    branches, size = grid.branches, len(grid.nodes)
    ends, share = branches.node[[end, 1 - end], branch], point.topology.circuit_share[branch]
    own_pu, mutual_pu = branches.self_pu[end, branch], branches.mutual_pu[end, branch]
    into = current_rows(ends, own_pu * share, mutual_pu * share, size)
    return Quantities(node_rows(ends[0], size), into, "real", np.full(len(branch), grid.base_mva))


def taken_mvar(point: SolvedPoint, admittance: sparse.csr_array, nodes: Ints) -> Quantities:
    """The reactive power that the network takes from each node."""
    grid = point.topology.grid
    near = node_rows(nodes, len(grid.nodes)) * -1j
    return Quantities(near, admittance[nodes], "real", np.full(len(nodes), grid.base_mva))


def voltage_sizes(point: SolvedPoint, nodes: Ints) -> Quantities:
    picked = node_rows(nodes, len(point.topology.grid.nodes))
    return Quantities(picked, picked, "root", np.ones(len(nodes)))
