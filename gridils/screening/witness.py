"""Shows by a power flow that an outage needs no shedding, which spares the optimiser."""

from dataclasses import replace

import numpy as np

from gridils.grid.flows import branch_flows, limits_mva
from gridils.grid.outage import Outage
from gridils.grid.outage_flow.engine import NoBaseFlowError, OutageFlow, Solution
from gridils.screening.base_case import grid_at
from gridils.shedding.attempt import Attempt, attempt
from gridils.shedding.solve import flat_start
from gridils.shedding.study import Study

_TOLERANCE_PU = 1e-6


def witnesses(study: Study, flow: OutageFlow, intact: Attempt | None) -> list[OutageFlow]:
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
    try:
        return [OutageFlow(unshed), flow]
    except NoBaseFlowError:
        return [flow]


def needs_no_shedding(study: Study, flows: list[OutageFlow], outage: Outage) -> bool:
    return any(serves_all_load(study, flow.solve(outage)) for flow in flows)


def serves_all_load(study: Study, flow: Solution) -> bool:
    """Whether the state is one that `shed` could choose, the slack's limits included."""
    topology, state, settings = flow.topology, flow.state, study.settings
    grid, live, on = topology.grid.with_emergency_limits(), topology.live, topology.unit_on
    nodes, units, branches = grid.nodes, grid.units, grid.branches
    if not flow.converged or flow.split or grid.loads.p_mw[~topology.load_on].any():
        return False
    flows = branch_flows(topology, state, settings.model, settings.limit)
    angle_rad = np.subtract(*state.va_rad[branches.node])
    excesses_mva = [
        flows.measure_mva - limits_mva(replace(topology, grid=grid), settings.limit),
        np.maximum(study.min_p_mw - state.unit_p_mw, state.unit_p_mw - study.max_p_mw)[on],
    ]
    beyond_rad = np.maximum(branches.min_angle_rad - angle_rad, angle_rad - branches.max_angle_rad)
    excesses_pu = [beyond_rad[topology.circuit_share > 0]]
    if settings.model == "ac":
        drawn_mvar = (
            grid.sum_at_nodes(branches.node.ravel(), flows.power_mva.imag.ravel())
            + topology.demand_mva.imag
            - topology.shunt_pu.imag * state.vm_pu**2 * grid.base_mva
        )
        least_mvar, most_mvar = (
            grid.sum_at_nodes(units.node[on], mvar[on])
            for mvar in (units.min_q_mvar, units.max_q_mvar)
        )
        excesses_mva.append(np.maximum(least_mvar - drawn_mvar, drawn_mvar - most_mvar))
        beyond_pu = np.maximum(nodes.min_vm_pu - state.vm_pu, state.vm_pu - nodes.max_vm_pu)
        excesses_pu.append(beyond_pu[live])
    excesses_pu += [excess / grid.base_mva for excess in excesses_mva]
    return all(excess.max(initial=0) <= _TOLERANCE_PU for excess in excesses_pu)
