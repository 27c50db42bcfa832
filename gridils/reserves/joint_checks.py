"""Checks a joint clearing by DC power flows, with none of the optimiser's rows."""

from dataclasses import replace

import numpy as np

from gridils.arrays import Floats
from gridils.findings import Check
from gridils.grid.topology import Topology
from gridils.powerflow.dc import dc_power_flow
from gridils.powerflow.flows import branch_flows, interface_flows_mw, limits_mva
from gridils.powerflow.state import State
from gridils.reserves.delivery import spread_mw
from gridils.reserves.joint import JointClearing, JointMarket
from gridils.shedding.verify import verify

_POWER_PU, _ANGLE_DEGREE = 1e-5, 1e-4


def joint_checks(
    market: JointMarket, clearing: JointClearing, premiums_per_h: float
) -> list[Check]:
    case, optimum = clearing.case, clearing.optimum
    topology, grid = case.topology, case.grid
    limit_mw = limits_mva(topology, case.settings.limit).min(axis=0)
    angles_rad = np.array([grid.branches.min_angle_rad, grid.branches.max_angle_rad])
    angles_degree = np.where(
        topology.circuit_share > 0, np.degrees(angles_rad), [[-np.inf], [np.inf]]
    )
    kinds = (
        ("branch", np.array([-limit_mw, limit_mw]), _POWER_PU * grid.base_mva, "MW"),
        ("interface", grid.interfaces.limits_mw, _POWER_PU * grid.base_mva, "MW"),
        ("angle", angles_degree, _ANGLE_DEGREE, "degree"),
    )
    checks = verify(case, clearing.dispatch, optimum.cost - premiums_per_h)
    for (kind, bounds, tolerance, unit), ends in zip(
        kinds, extremes(market, clearing), strict=True
    ):
        if np.isfinite(bounds).any():
            worst = np.maximum(bounds[0] - ends[0], ends[1] - bounds[1]).max(initial=0)
            checks.append(Check(f"{kind} limits under any call", worst, tolerance, unit))
    gap_per_h, size_per_h = abs(optimum.cost - optimum.bound), 1 + abs(optimum.cost)
    return [*checks, Check("cost equals its proven bound", gap_per_h, 1e-6 * size_per_h, "per h")]


def extremes(market: JointMarket, clearing: JointClearing) -> list[Floats]:
    """The least and the most, over all calls, of the branch flows, interface flows and angles."""
    grid = clearing.dispatched(clearing.case.grid)
    topology = replace(clearing.case.topology, grid=grid)
    before = _readings(topology, dc_power_flow(topology))
    found = [np.array([values, values]) for values in before]
    for site in np.flatnonzero(clearing.site_mw):
        called_mw = (np.arange(len(grid.nodes)) == market.site_node[site]) * clearing.site_mw[site]
        change_mw = spread_mw(topology, market.demand_mw, called_mw) - called_mw
        nodes = replace(grid.nodes, fixed_demand_mva=grid.nodes.fixed_demand_mva + change_mw)
        called = replace(topology, grid=replace(grid, nodes=nodes))
        after = _readings(called, dc_power_flow(called))
        for ends, earlier, later in zip(found, before, after, strict=True):
            ends += [np.minimum(later - earlier, 0), np.maximum(later - earlier, 0)]
    return found


def _readings(topology: Topology, state: State | None) -> list[Floats]:
    # The clearing has factorised the same matrix.
    assert state is not None
    one, other = state.va_rad[topology.grid.branches.node]
    sent_mw = branch_flows(topology, state, "dc", "mw").power_mva[0].real
    return [sent_mw, interface_flows_mw(topology, state, "dc"), np.degrees(one - other)]
