"""What an outage takes away from the operator: units, loads and the power that they carried."""

from dataclasses import dataclass

import numpy as np
from scipy.sparse.linalg import splu

from gridils.arrays import Floats, Mask
from gridils.grid.outage import Outage
from gridils.grid.topology import Topology, apply_outage
from gridils.powerflow.controls.balance import balancing_slacks, island_deficits_mw
from gridils.powerflow.dc import dc_matrix
from gridils.powerflow.flows import branch_flows
from gridils.powerflow.solve import PowerFlow
from gridils.security.cut_off import CutOff, before_outage, cut_off_from


@dataclass(frozen=True)
class Aftermath:
    unit_on: Mask
    load_on: Mask
    #: Shape (slacks, `grid.units`): the part of each unit's move that each slack answers.
    slack_share: Floats
    #: What each of those slacks takes over at the schedule, if it balances alone.
    taken_over_mw: Floats
    cut_off: CutOff


def aftermaths(flow: PowerFlow, outages: list[Outage]) -> tuple[Aftermath, ...]:
    """Of the intact grid, then of each outage."""
    base, rule, labels = flow.base, flow.rules.balance, flow.cut_labels
    intact, before_mw = base.topology, base.state.unit_p_mw
    share = slack_shares(intact, base.slack)
    whole = Aftermath(intact.unit_on, intact.load_on, share, np.zeros(len(share)), CutOff())
    before, found = before_outage(base, intact), [whole]
    flow_mw = branch_flows(intact, base.state, "ac", "mw").power_mva.real
    for outage in outages:
        if not outage.units and len(outage.branches) == 1 and labels[outage.branches[0]] != 0:
            found.append(whole)
            continue
        after = apply_outage(intact.grid, outage)
        slack, cut_off = balancing_slacks(after, rule), cut_off_from(before, after)
        if cut_off.buses or (slack != base.slack).any():
            island = after.island[intact.grid.units.node[slack]]
            own, lost_mw = slack_shares(after, slack), island_deficits_mw(after, before_mw, flow_mw)
            lost_mw = lost_mw[island]
        else:
            own, lost_mw = share, share @ (before_mw * ~after.unit_on)
        taken_mw = lost_mw if rule == "slack" else np.zeros(len(lost_mw))
        found.append(Aftermath(after.unit_on, after.load_on, own, taken_mw, cut_off))
    return tuple(found)


def slack_shares(topology: Topology, slack: Mask) -> Floats:
    """The slacks hold their angles, so those of one island share a move as a DC flow would."""
    grid, slacks = topology.grid, np.flatnonzero(slack)
    node = grid.units.node[slacks]
    by_node = (topology.island[node, None] == topology.island) * 1.0
    if len(np.unique(topology.island[node])) < len(node):
        held = np.arange(len(grid.nodes)) == node[:, None]
        by_node, free = held / held.sum(axis=0).clip(1), topology.live & ~held.any(axis=0)
        matrix = dc_matrix(grid, np.abs(grid.branches.mutual_pu[0]) * topology.circuit_share)[free]
        if free.any():
            by_node[:, free] = splu(matrix[:, free].tocsc()).solve(-matrix @ by_node.T).T
    share = by_node[:, grid.units.node] * (topology.unit_on & (grid.units.table != "dcline"))
    share[:, slacks] = np.eye(len(slacks))
    return share
