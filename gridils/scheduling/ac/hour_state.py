"""Each hour of a dispatched day as the set-points of its net."""

from dataclasses import replace

import numpy as np
import pandas as pd

from gridils.arrays import Floats, Ints, Mask
from gridils.grid.columns import Table
from gridils.grid.elements import Elements
from gridils.grid.model import Grid
from gridils.grid.reserve_time import RESERVE_TIME_H
from gridils.grid.set_points import SetPoints, load_set_points, unit_set_points
from gridils.grid.used_offers import Used
from gridils.scheduling.inputs.compile import ScheduleStudy
from gridils.scheduling.model.case import ScheduleCase
from gridils.scheduling.model.plan import SchedulePlan
from gridils.scheduling.results.tables import served_mw
from gridils.security.holding_set_points import slack_set_points


def rows_of(elements: Elements, ids: list[str]) -> Ints:
    return np.array([elements.with_id(name)[0] for name in ids], dtype=np.int64)


def condensers(case: ScheduleCase) -> Mask:
    """They give no MW, so a DC schedule has no reason to run them."""
    return np.asarray(case.units.max_mw <= 0)


def hour_grid(study: ScheduleStudy, plan: SchedulePlan, hour: int) -> Grid:
    """The grid in an hour of the plan's one scenario, counted from 0. Its units balance in DC."""
    case, day, grid = plan.case, plan.dispatches[0], study.grid
    assert grid is not None
    units, loads, links, stores = grid.units, grid.loads, grid.links, case.stores
    on, p_mw = units.in_service.copy(), units.p_mw.copy()
    least_mw, most_mw = units.min_p_mw.copy(), units.max_p_mw.copy()

    rows = rows_of(units, case.units.id)
    on[rows] = plan.on[:, hour] | condensers(case)
    p_mw[rows] = (day.unit_mw - day.overgeneration_mw)[:, hour]
    least_mw[rows] = np.maximum(least_mw[rows], case.units.floor_mw[:, hour])
    derated = case.units.ceiling_mw[:, hour] < case.units.max_mw
    most_mw[rows[derated]] = case.units.ceiling_mw[derated, hour]

    rows, available_mw = rows_of(units, case.plants.id), plan.scenarios[0].available_mw[:, hour]
    p_mw[rows], most_mw[rows] = day.plant_mw[:, hour], available_mw
    least_mw[rows] = np.minimum(case.plants.min_mw[:, hour], available_mw)

    rows = rows_of(units, stores.id)
    p_mw[rows] = (day.discharge_mw - day.charge_mw)[:, hour]
    left_mwh = (day.stored_mwh[:, hour] - stores.min_mwh) * stores.discharge_efficiency
    most_mw[rows] = np.minimum(most_mw[rows], np.maximum(p_mw[rows], 0) + left_mwh / RESERVE_TIME_H)

    working, sent_mw = on[links.sending], day.link_mw[:, hour]
    p_mw[links.sending[working]] = -sent_mw
    p_mw[links.receiving[working]] = sent_mw * case.links.efficiency - case.links.fixed_loss_mw
    # The solver's tolerance must not read as a broken limit.
    within_mw = p_mw.clip(least_mw, most_mw)
    p_mw = np.where(np.abs(p_mw - within_mw) < 1e-4, within_mw, p_mw)

    load_mw, rows = loads.p_mw.copy(), rows_of(loads, case.loads.id)
    load_mw[rows] = served_mw(case, plan.scenarios[0], day)[:, hour]
    return replace(
        grid,
        units=replace(
            units,
            in_service=on,
            p_mw=p_mw * on,
            min_p_mw=least_mw,
            max_p_mw=most_mw,
            va_rad=day.angle_rad[units.node, hour],
        ),
        loads=replace(loads, p_mw=load_mw, q_mvar=loads.q_mvar * _ratio(load_mw, loads.p_mw)),
    )


def _ratio(now: Floats, usual: Floats) -> Floats:
    return np.divide(now, usual, out=np.ones(len(now)), where=usual != 0)


def hour_set_points(study: ScheduleStudy, grid: Grid, voltages: bool = False) -> SetPoints:
    """Those that give the study's net the state of `grid`, with the hour's limits on output."""
    assert study.grid is not None
    units, usual = grid.units, study.grid.units
    found = load_set_points(grid) | unit_set_points(study.net, grid, voltages)
    plants = rows_of(units, study.case.plants.id)
    differs = (units.min_p_mw != usual.min_p_mw) | (units.max_p_mw != usual.max_p_mw)
    for row in np.union1d(plants, np.flatnonzero(differs & units.in_service)):
        ends = units.min_p_mw[row], units.max_p_mw[row]
        if units.table[row] == "storage":
            ends = -ends[1], -ends[0]
        for column, limit_mw in zip(("min_p_mw", "max_p_mw"), ends, strict=True):
            if np.isfinite(limit_mw):
                found[units.id(row), column] = float(limit_mw)
    found |= {(units.id(row), "down_only"): 0.0 for row in plants}
    off = np.flatnonzero(usual.in_service & ~units.in_service)
    found |= {(units.id(row), "decommitted"): 1.0 for row in off}
    return found | slack_set_points(grid, usual.is_slack)


def used_set_points(study: ScheduleStudy, plan: SchedulePlan) -> list[SetPoints]:
    """By hour: what the plan's one scenario takes off each load."""
    assert study.grid is not None and study.net is not None
    day, loads = plan.dispatches[0], study.grid.loads
    taken_mw = np.zeros((3, len(loads), plan.case.hours))
    taken_mw[:, rows_of(loads, plan.case.loads.id)] = day.called_mw, day.response_mw, day.shed_mw
    table = Table(study.net, "load")
    return [Used(*hour_mw).set_points(table) for hour_mw in np.moveaxis(taken_mw, 2, 0)]


def hourly_table(hours: list[SetPoints]) -> pd.DataFrame:
    """A row for each element and column, and a column for each hour; blank where it is not set."""
    keys = list(dict.fromkeys(key for hour in hours for key in hour))
    first = {element: at for at, (element, _) in reversed(list(enumerate(keys)))}
    keys.sort(key=lambda key: first[key[0]])
    values = {
        f"hour_{at + 1}": [hour.get(key, np.nan) for key in keys] for at, hour in enumerate(hours)
    }
    return pd.DataFrame(keys, columns=["element", "column"]).join(pd.DataFrame(values, dtype=float))
