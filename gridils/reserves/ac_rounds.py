"""Clears again and again, with the losses and the overloads that AC power flows find."""

from dataclasses import replace

import numpy as np

from gridils.arrays import Floats
from gridils.options.choices import DeviceRule, FlowKind, Model
from gridils.powerflow.flows import branch_flows
from gridils.powerflow.solution import Solution
from gridils.reserves.auction import ShortageError
from gridils.reserves.delivery import DeliveryNetwork, flow_limit
from gridils.reserves.joint import JointClearing, JointMarket, clear
from gridils.reserves.joint_checks import extremes

_MOST_ROUNDS = 15
# Of the demand: the slack may give this much more or less than its dispatch.
_SLACK_GAP_SHARE = 1e-6
# Of a rating: a tightened branch is left this far below it, so that the rounds end.
_RATING_MARGIN = 1e-3


def clear_for_delivery(
    market: JointMarket, model: Model, limit: FlowKind, devices: DeviceRule
) -> tuple[JointClearing, DeliveryNetwork, list[str]]:
    """The clearing, the network at its dispatch, and warnings on what the rounds left."""
    grid, may_tighten = market.case.grid, True

    def network_at(clearing: JointClearing, model: Model) -> DeliveryNetwork:
        ratings = flow_limit(clearing.dispatched(grid), model, limit, devices)
        return DeliveryNetwork(ratings, market.demand_mw)

    clearing = clear(market, market.case)
    network = network_at(clearing, model)
    for done in range(_MOST_ROUNDS if model == "ac" else 0):
        if not network.start.converged:
            break
        limit_mva = clearing.case.grid.branches.limit_mva
        # At first the slack supplies all the losses, and overloads near it mean little.
        converged = _slack_gap_mw(clearing, network) <= _SLACK_GAP_SHARE * market.demand_mw.sum()
        tighter_mva = limit_mva
        if may_tighten and (done or converged):
            tighter_mva = _tightened_mva(market, clearing, network)
        if (same := np.array_equal(tighter_mva, limit_mva)) and converged:
            break
        demand_mva = grid.nodes.fixed_demand_mva + _losses_mw(network.start)
        changed = replace(
            grid,
            nodes=replace(grid.nodes, fixed_demand_mva=demand_mva),
            branches=replace(grid.branches, limit_mva=tighter_mva),
        )
        case = replace(market.case, topology=replace(market.case.topology, grid=changed))
        try:
            clearing = clear(market, case, clearing)
        except ShortageError:
            if same:
                raise
            may_tighten = False
        network = network_at(clearing, model)
    if not network.start.converged:
        warning = (
            f"At this dispatch {network.start.reason}, so the awards are tested in the DC model "
            "alone, and the losses are not all bought. Check the units' voltage set-points."
        )
        return clearing, network_at(clearing, "dc"), [warning]
    warnings = []
    if (
        gap_mw := _slack_gap_mw(clearing, network)
    ) > 100 * _SLACK_GAP_SHARE * market.demand_mw.sum():
        warnings.append(
            f"The losses did not settle: in the power flow the slack is {gap_mw:,.2f} MW off its "
            "dispatch, which may take from its headroom."
        )
    return clearing, network, warnings


def _slack_gap_mw(clearing: JointClearing, network: DeliveryNetwork) -> float:
    return float(np.abs(network.start.state.unit_p_mw - clearing.dispatch.state.unit_p_mw).sum())


def _losses_mw(solution: Solution) -> Floats:
    """By node: what the AC model draws beyond the DC one, with half a branch's at each end."""
    topology, vm_pu = solution.topology, solution.state.vm_pu
    grid = topology.grid
    lost_mw = branch_flows(topology, solution.state, "ac", "mw").power_mva.real.sum(axis=0)
    by_voltage_mva = topology.demand_at(vm_pu) - topology.demand_mva
    by_voltage_mva += topology.shunt_pu * (vm_pu**2 - 1) * topology.live * grid.base_mva
    at_ends_mw = grid.sum_at_nodes(grid.branches.node.ravel(), np.tile(lost_mw / 2, 2))
    return at_ends_mw + by_voltage_mva.real


def _tightened_mva(
    market: JointMarket, clearing: JointClearing, network: DeliveryNetwork
) -> Floats:
    """The DC ratings, lowered where the AC flow passes the true one, before or under a call."""
    site_mw, worst_mva = clearing.site_mw, network.flow_mva
    alone = [site_mw * (np.arange(len(site_mw)) == site) for site in np.flatnonzero(site_mw)]
    for called_mw in [*alone, site_mw]:
        if (flow_mva := network.called_flow_mva(market.site_node, called_mw)) is not None:
            worst_mva = np.maximum(worst_mva, flow_mva)
    limit_mva = clearing.case.grid.branches.limit_mva.copy()
    active_mw = np.abs(extremes(market, clearing)[0]).max(axis=0)
    for end in np.flatnonzero(worst_mva > network.bound_mva + network.limit.tolerance):
        branch, most_mva = network.limit.rows[end], (1 - _RATING_MARGIN) * network.bound_mva[end]
        # As if the rest of the flow were reactive, and stayed. Where that alone passes the
        # rating, no dispatch helps.
        if (left_mw2 := active_mw[branch] ** 2 + most_mva**2 - worst_mva[end] ** 2) > 0:
            limit_mva[:, branch] = np.minimum(limit_mva[:, branch], np.sqrt(left_mw2))
    return limit_mva
