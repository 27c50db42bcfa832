"""Shows by a power flow that an outage needs no shedding, which spares the optimiser."""

from dataclasses import replace

import numpy as np

from gridils.grid.model import Grid
from gridils.grid.outage import Outage
from gridils.powerflow.rules import FlowRules
from gridils.powerflow.solution import Solution
from gridils.powerflow.solve import PowerFlow
from gridils.security.grid_at_state import grid_at, with_units_stopped
from gridils.shedding.answer import flat_start
from gridils.shedding.attempt import Attempt, attempt
from gridils.shedding.study import Dispatch, SheddingStudy
from gridils.shedding.verify import verify_state


def certifying_flows(
    study: SheddingStudy, flow: PowerFlow, intact: Attempt | None
) -> list[PowerFlow]:
    """The power flows to try: the net's own, and if that breaks a limit, one well inside them."""
    if study.settings.costs or intact is None or intact.dispatch is None:
        return []
    if intact.dispatch.shed_mw.any():
        return []
    if study.settings.model == "dc" or serves_all_load(study, flow.base):
        return [flow]
    centred = centred_flow(intact, flow.grid, flow.rules)
    return [flow] if centred is None else [centred, flow]


def centred_flow(intact: Attempt, grid: Grid, rules: FlowRules) -> PowerFlow | None:
    """That of a state well inside the limits of an optimum that sheds nothing."""
    centred = attempt(intact.case, intact.watched, flat_start(intact.case), "rough")
    if centred.dispatch is None:
        return None
    unshed = replace(grid_at_optimum(grid, centred), loads=grid.loads)
    # Shedding may leave a device outside its band, so here it need not move.
    flow = PowerFlow(unshed, replace(rules, q_limits=True, devices="locked"))
    return flow if flow.base.converged else None


def grid_at_optimum(grid: Grid, optimum: Attempt) -> Grid:
    """With the optimum's outputs, voltages, device positions and stops, and its shed load off."""
    dispatch, case = optimum.dispatch, optimum.case
    assert dispatch is not None
    grid = grid_at(grid, dispatch.state, dispatch.unit_q_mvar, dispatch.shed_mw, case.position)
    return with_units_stopped(grid, case.stopped)


def needs_no_shedding(study: SheddingStudy, flows: list[PowerFlow], outage: Outage) -> bool:
    return outage.is_plain and any(serves_all_load(study, flow.solve(outage)) for flow in flows)


def serves_all_load(study: SheddingStudy, flow: Solution, emergency: bool = True) -> bool:
    """Whether the state passes the checks of `shed`, the slack's limits included."""
    if not flow.converged or flow.split:
        return False
    topology = flow.topology
    if emergency:
        topology = replace(topology, grid=topology.grid.with_emergency_limits())
    dispatch = Dispatch(flow.state, flow.unit_q_mvar, np.zeros(len(topology.load_on)), 0.0, 0.0)
    checks = verify_state(study.case_on(topology, study.max_p_mw), dispatch)
    return all(check.passed for check in checks)
