"""Shows by a power flow that an outage needs no shedding, which spares the optimiser."""

from dataclasses import replace

import numpy as np

from gridils.grid.outage import Outage
from gridils.powerflow.solution import Solution
from gridils.powerflow.solve import PowerFlow
from gridils.screening.base_case import grid_at_optimum
from gridils.shedding.answer import flat_start
from gridils.shedding.attempt import Attempt, attempt
from gridils.shedding.study import Dispatch, Study
from gridils.shedding.verify import verify_state


def witnesses(study: Study, flow: PowerFlow, intact: Attempt | None) -> list[PowerFlow]:
    """The power flows to try: the net's own, and if that breaks a limit, one well inside them."""
    if study.settings.costs or intact is None or intact.dispatch is None:
        return []
    if intact.dispatch.shed_mw.any():
        return []
    if study.settings.model == "dc" or serves_all_load(study, flow.base):
        return [flow]
    centred = attempt(intact.case, intact.watched, flat_start(intact.case), "rough")
    if centred.dispatch is None:
        return [flow]
    unshed = replace(grid_at_optimum(flow.grid, centred), loads=flow.grid.loads)
    # Shedding may leave a device outside its band, so here it need not move.
    centred_flow = PowerFlow(unshed, replace(flow.rules, q_limits=True, devices="locked"))
    return [centred_flow, flow] if centred_flow.base.converged else [flow]


def needs_no_shedding(study: Study, flows: list[PowerFlow], outage: Outage) -> bool:
    return outage.is_plain and any(serves_all_load(study, flow.solve(outage)) for flow in flows)


def serves_all_load(study: Study, flow: Solution, emergency: bool = True) -> bool:
    """Whether the state passes the checks of `shed`, the slack's limits included."""
    if not flow.converged or flow.split:
        return False
    topology = flow.topology
    if emergency:
        topology = replace(topology, grid=topology.grid.with_emergency_limits())
    dispatch = Dispatch(flow.state, flow.unit_q_mvar, np.zeros(len(topology.load_on)), 0.0, 0.0)
    checks = verify_state(study.case_on(topology, study.max_p_mw), dispatch)
    return all(check.passed for check in checks)
