"""Shows by one AC power flow that a state needs no shedding in an hour.

The flow must pass every check that `shed` makes of its own answers, so the test can clear only a
state that has a solution without shedding. It may fail to clear one, which is then optimised.
"""

from dataclasses import replace

import numpy as np

from gridils.arrays import Floats
from gridils.grid.outage import Outage
from gridils.powerflow.rules import FlowRules
from gridils.powerflow.solve import PowerFlow
from gridils.reliability.year import Year
from gridils.shedding.feasibility_certificates import centred_flow
from gridils.shedding.solve import solve_case
from gridils.shedding.study import Dispatch, SheddingStudy
from gridils.shedding.verify import verify_state


class CheapTest:
    """Each band of hours starts from the intact optimum of its own middle level."""

    def __init__(self, year: Year) -> None:
        self._year = year
        self._flows: dict[int, PowerFlow | None] = {}

    def clears(self, study: SheddingStudy, outage: Outage, level: int) -> bool:
        if study.settings.costs or not outage.is_plain or (flow := self._flow(level)) is None:
            return False
        on, before = study.grid.units.in_service.copy(), flow.base.state.unit_p_mw
        on[list(outage.units)] = False
        # Losses stay in proportion to the load.
        growth = study.grid.loads.p_mw.sum() / (flow.grid.loads.p_mw.sum() or 1)
        fixed_mw = study.grid.lossless_fixed_mw().sum()
        p_mw = _dispatch_mw(study, before, on, (before.sum() - fixed_mw) * growth + fixed_mw)
        if p_mw is None:
            return False
        units = replace(flow.grid.units, p_mw=flow.grid.units.p_mw + p_mw - before)
        found = flow.solve(outage, replace(flow.grid, units=units, loads=study.grid.loads))
        if not found.converged or found.split or (found.topology.live != flow.base.solved).any():
            return False
        case = study.case_on(found.topology, study.max_p_mw)
        dispatch = Dispatch(found.state, found.unit_q_mvar, 0 * case.max_shed_mw, 0.0, 0.0)
        return all(check.passed for check in verify_state(case, dispatch))

    def _flow(self, level: int) -> PowerFlow | None:
        if (band := int(self._year.band[level])) not in self._flows:
            levels, flow = np.flatnonzero(self._year.band == band), None
            intact = solve_case(self._year.at(levels[len(levels) // 2]).case(Outage())).optimum
            if intact and intact.dispatch and not intact.dispatch.shed_mw.any():
                flow = centred_flow(intact, intact.case.grid, FlowRules(balance="slack"))
            self._flows[band] = flow
        return self._flows[band]


def _dispatch_mw(
    study: SheddingStudy, before_mw: Floats, on: np.ndarray, total_mw: float
) -> Floats | None:
    """Each unit goes the same share of the way to its limit; None if that is not enough."""
    moves = on & (study.grid.units.table != "dcline")
    p_mw = np.where(moves, np.clip(before_mw, study.min_p_mw, study.max_p_mw), before_mw * on)
    deficit_mw = total_mw - p_mw.sum()
    limit_mw = study.max_p_mw if deficit_mw > 0 else study.min_p_mw
    room_mw = np.where(moves, np.minimum(np.abs(limit_mw - p_mw), 100 * abs(total_mw)), 0)
    return p_mw + deficit_mw * room_mw / room_mw.sum() if room_mw.sum() > abs(deficit_mw) else None
