"""Shows by a power flow that an outage needs no shedding, which spares the optimiser."""

from dataclasses import replace

import numpy as np

from gridils.arrays import Floats
from gridils.grid.outage import Outage
from gridils.powerflow.flows import branch_flows
from gridils.powerflow.solution import Solution
from gridils.powerflow.solve import PowerFlow
from gridils.screening.base_case import grid_at
from gridils.shedding.attempt import Attempt, attempt
from gridils.shedding.solve import flat_start
from gridils.shedding.study import Dispatch, Study
from gridils.shedding.verify import verify_state

# Stands for a reactive limit that is not given.
_AMPLE_MVAR = 1e6


def witnesses(study: Study, flow: PowerFlow, intact: Attempt | None) -> list[PowerFlow]:
    """The power flows to try: the net's own, and if that breaks a limit, one well inside them."""
    if study.settings.costs or intact is None or intact.dispatch is None:
        return []
    if intact.dispatch.shed_mw.any():
        return []
    if study.settings.model == "dc" or serves_all_load(study, flow.base):
        return [flow]
    centred = attempt(intact.case, intact.watched, flat_start(intact.case), "rough").dispatch
    if centred is None:
        return [flow]
    unshed = grid_at(flow.grid, replace(centred, shed_mw=0 * centred.shed_mw))
    centred_flow = PowerFlow(unshed, replace(flow.rules, q_limits=True))
    return [centred_flow, flow] if centred_flow.base.converged else [flow]


def needs_no_shedding(study: Study, flows: list[PowerFlow], outage: Outage) -> bool:
    return any(serves_all_load(study, flow.solve(outage)) for flow in flows)


def serves_all_load(study: Study, flow: Solution) -> bool:
    """Whether the state passes the checks of `shed`, the slack's limits included."""
    if not flow.converged or flow.split:
        return False
    topology = replace(flow.topology, grid=flow.topology.grid.with_emergency_limits())
    ac = study.settings.model == "ac"
    q_mvar = _reactive_outputs_mvar(flow) if ac else np.zeros(len(topology.unit_on))
    dispatch = Dispatch(flow.state, q_mvar, np.zeros(len(topology.load_on)), 0.0, 0.0)
    checks = verify_state(study.case_on(topology, study.max_p_mw), dispatch)
    return all(check.passed for check in checks)


def _reactive_outputs_mvar(flow: Solution) -> Floats:
    """What each node draws, shared among its units by their room. A rest is left unbalanced."""
    topology, grid, units = flow.topology, flow.topology.grid, flow.topology.grid.units
    into_branches_mva = branch_flows(topology, flow.state, "ac", "mva").power_mva
    low, high = np.clip([units.min_q_mvar, units.max_q_mvar], -_AMPLE_MVAR, _AMPLE_MVAR)
    least, room = low * topology.unit_on, (high - low) * topology.unit_on
    more = (
        grid.sum_at_nodes(grid.branches.node.ravel(), into_branches_mva.imag.ravel())
        + topology.demand_mva.imag
        - topology.shunt_pu.imag * flow.state.vm_pu**2 * grid.base_mva
        - grid.sum_at_nodes(units.node, least)
    )
    share = more / np.maximum(grid.sum_at_nodes(units.node, room), 1e-12)
    return least + room * share.clip(0, 1)[units.node]
