"""Replays hours of a DC schedule through AC load shedding."""

from collections.abc import Sequence

import numpy as np
import pandas as pd
from pandapower import pandapowerNet

from gridils.errors import InputError, listed
from gridils.grid.outage import Outage
from gridils.io.frames import sharing_tables
from gridils.scheduling.inputs.compile import ScheduleStudy
from gridils.scheduling.model.case import Dispatch
from gridils.scheduling.model.plan import SchedulePlan
from gridils.scheduling.results import tables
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
    case, day, net = plan.case, plan.dispatches[0], sharing_tables(study.net)
    for table in ("gen", "sgen", "ext_grid", "storage", "load"):
        net[table] = net[table].copy()

    def put(key: str, **values: object) -> None:
        table, index = key.split(":")
        for column, value in values.items():
            net[table].loc[int(index), column] = value

    units, scheduled_mw = case.units, {}
    for g, key in enumerate(units.id):
        mw, reach_mw = day.unit_mw[g, hour], units.reserve_mw[g]
        low_mw, high_mw = (
            max(units.min_mw[g], mw - reach_mw),
            min(units.ceiling_mw[g, hour], mw + reach_mw),
        )
        low_mw = max(low_mw, units.floor_mw[g, hour])
        put(key, in_service=bool(plan.on[g, hour]))
        if plan.on[g, hour]:
            put(key, p_mw=mw, scaling=1.0, min_p_mw=min(low_mw, mw), max_p_mw=max(high_mw, mw))
            scheduled_mw[key.split(":")[0], int(key.split(":")[1])] = mw
    drawn_mw = day.charge_mw[:, hour] - day.discharge_mw[:, hour]
    for key, mw in zip(
        [*case.plants.id, *case.stores.id], [*day.plant_mw[:, hour], *drawn_mw], strict=True
    ):
        put(key, p_mw=mw, scaling=1.0, min_p_mw=mw, max_p_mw=mw)
    _set_loads(net, study, day, hour)
    running = net.gen[net.gen["in_service"].astype(bool)]
    if len(running) and not (running["slack"].any() or net.ext_grid["in_service"].any()):
        net.gen.loc[running["p_mw"].idxmax(), "slack"] = True
    return net, pd.Series(scheduled_mw, dtype=float)


def _set_loads(net: pandapowerNet, study: ScheduleStudy, day: Dispatch, hour: int) -> None:
    """Each load keeps its power factor."""
    loads = study.case.loads
    index = [int(key.split(":")[1]) for key in loads.id]
    served_mw = tables.served_mw(study.case, study.case.forecast(), day)[:, hour]
    usual_mw = net.load.loc[index, "p_mw"].to_numpy(dtype=float)
    factor = np.where(usual_mw != 0, served_mw / np.where(usual_mw != 0, usual_mw, 1), 1)
    net.load.loc[index, "q_mvar"] *= factor
    net.load.loc[index, "p_mw"], net.load.loc[index, "scaling"] = served_mw, 1.0
