"""Replays hours of a DC schedule through AC load shedding."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
import pandas as pd
from pandapower import pandapowerNet

from gridils.errors import InputError, listed
from gridils.grid.outage import Outage
from gridils.grid.set_points import with_set_points
from gridils.grid.tables import element_index
from gridils.scheduling.ac.hour_state import hour_grid, hour_set_points, rows_of
from gridils.scheduling.inputs.compile import ScheduleStudy
from gridils.scheduling.model.plan import SchedulePlan
from gridils.security.rules import NETWORK_KINDS
from gridils.shedding.compile import compile_study
from gridils.shedding.shed import find_shedding
from gridils.shedding.study import Settings

COLUMNS = [
    "hour",
    "holds",
    "status",
    "extra_shed_mw",
    "raised_mw",
    "lowered_mw",
    "min_vm_pu",
    "limits",
]
_NEGLIGIBLE_MW = 1e-3


def replay_in_ac(
    study: ScheduleStudy, forecast_plan: SchedulePlan, hours: Sequence[int]
) -> pd.DataFrame:
    """Running units may move by what they can deliver in ten minutes; all else is held."""
    rows = []
    for hour in hours:
        net, scheduled_mw = _net_in_hour(study, forecast_plan, hour - 1)
        settings = Settings(penalty=study.case.penalties.overgeneration)
        try:
            found = find_shedding(compile_study(net, settings), Outage())
        except InputError as error:
            rows.append((hour, False, "failed", *[np.nan] * 4, str(error)))
            continue
        if found.status != "solved":
            rows.append((hour, False, found.status, *[np.nan] * 4, found.reason))
            continue
        moved_mw = found.units["p_mw"].loc[scheduled_mw.index] - scheduled_mw
        limits = found.limits[found.limits["kind"].isin(NETWORK_KINDS)]
        named = listed(
            (f"{kind} at {at}" for kind, at in limits[["kind", "element"]].to_numpy()), 4
        )
        holds = found.shed_mw < _NEGLIGIBLE_MW
        rows.append(
            (
                hour,
                holds,
                found.status,
                found.shed_mw,
                moved_mw.clip(lower=0).sum(),
                abs(moved_mw.clip(upper=0).sum()),
                found.buses["vm_pu"][found.buses["state"] == "energised"].min(),
                "" if holds else named or "the units' ten-minute range or reactive limits",
            )
        )
    return pd.DataFrame(rows, columns=COLUMNS)


def _net_in_hour(
    study: ScheduleStudy, plan: SchedulePlan, hour: int
) -> tuple[pandapowerNet, pd.Series]:
    case, grid = plan.case, hour_grid(study, plan, hour)
    units, thermal = grid.units, rows_of(grid.units, case.units.id)
    reach_mw = np.where(units.table == "dcline", np.inf, 0.0)
    reach_mw[thermal] = case.units.reserve_mw
    narrowed = replace(
        units,
        min_p_mw=np.minimum(units.p_mw, np.maximum(units.min_p_mw, units.p_mw - reach_mw)),
        max_p_mw=np.maximum(units.p_mw, np.minimum(units.max_p_mw, units.p_mw + reach_mw)),
    )
    net = with_set_points(study.net, hour_set_points(study, replace(grid, units=narrowed)))
    scheduled_mw = pd.Series(units.p_mw, index=element_index(units))
    return net, scheduled_mw.iloc[thermal[units.in_service[thermal]]]
