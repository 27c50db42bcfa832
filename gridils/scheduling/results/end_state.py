"""How the next day begins, in the columns of the tables of units and loads."""

import numpy as np
import pandas as pd
from pandapower import pandapowerNet

from gridils.arrays import Floats, Mask
from gridils.grid.columns import Table
from gridils.io.names import element_names
from gridils.scheduling.inputs.compile import ScheduleStudy
from gridils.scheduling.model.calls import calls_made
from gridils.scheduling.model.case import LONG_AGO_H, Members
from gridils.scheduling.model.plan import SchedulePlan, probabilities
from gridils.scheduling.results.tables import expected


def end_state_table(study: ScheduleStudy, plan: SchedulePlan) -> pd.DataFrame:
    case = plan.case
    units, stores = case.units, case.stores
    output_mw = expected(plan, lambda _, d: d.unit_mw[:, -1]).clip(units.min_mw, units.max_mw)
    share = stores.final_mwh / np.where(stores.max_mwh > 0, stores.max_mwh, np.inf)
    parts = [
        _keys(units).assign(
            initial_h=_last_run(plan.on, units.initial_h) * case.period_h,
            initial_mw=output_mw * plan.on[:, -1],
        ),
        _keys(stores).assign(soc_percent=100 * share),
    ]
    if study.net is not None:
        length_h = case.hours * case.period_h
        parts += [
            _out_of_service(study.net, name, length_h) for name in ("gen", "sgen", "ext_grid")
        ]
        parts.append(_loads(study.net, plan))
    table = pd.concat([part for part in parts if len(part)] or parts[:1], ignore_index=True)
    return table.reindex(columns=list(dict.fromkeys([*parts[0], *parts[1], *table])))


def _keys(members: Members) -> pd.DataFrame:
    keys = [key.split(":") for key in members.id]
    table, index = [name for name, _ in keys], [int(index) for _, index in keys]
    return pd.DataFrame({"table": table, "index": index, "name": members.name})


def _all_keys(net: pandapowerNet, name: str) -> pd.DataFrame:
    return pd.DataFrame({"table": name, "index": net[name].index, "name": element_names(net[name])})


def _last_run(states: Mask, before: Floats) -> Floats:
    """The periods that the last state has lasted, with those `before`. Negative for off."""
    last = states[..., -1]
    run = np.logical_and.accumulate(states[..., ::-1] == last[..., None], axis=-1).sum(axis=-1)
    unbroken = (run == states.shape[-1]) & ((before > 0) == last)
    return np.where(last, 1.0, -1.0) * (run + unbroken * np.abs(before))


def _out_of_service(net: pandapowerNet, name: str, length_h: float) -> pd.DataFrame:
    """A unit that comes back tomorrow has to be started."""
    table = Table(net, name)
    off_h = np.minimum(table.numbers("initial_h", -LONG_AGO_H), 0) - length_h
    state = _all_keys(net, name).assign(initial_h=off_h, initial_mw=0.0)
    return state[~table.flags("in_service", True)]


def _loads(net: pandapowerNet, plan: SchedulePlan) -> pd.DataFrame:
    """Those with a state to carry. Calls stay used through a day that makes none."""
    case, table = plan.case, Table(net, "load")
    loads, terms = case.loads, case.interruptions
    rows = net.load.index.get_indexer(_keys(loads)["index"])
    calls_used = table.numbers("calls_used", 0).copy()
    running_h, curtailed_h = np.zeros(len(table)), np.full(len(table), np.nan)
    made, running = expected(plan, lambda _, d: np.array(calls_made(terms, d))).round()
    calls_used[rows] += made
    running_h[rows] = running * case.period_h
    # With no least curtailment, a load can count as curtailed at any time.
    timed = loads.has_states & loads.min_curtail_mw.any(axis=1)
    curtailed_h[rows[timed]] = _median_run(plan)[timed] * case.period_h
    carries = np.isin(np.arange(len(table)), rows[timed | terms.offered_mw.any(axis=1)])
    carries |= (calls_used > 0) | (table.numbers("interrupted_h", 0) > 0)
    carries |= ~np.isnan(stale_h := table.numbers("curtailed_h"))
    curtailed_h[np.isnan(curtailed_h) & ~np.isnan(stale_h)] = -LONG_AGO_H
    return _all_keys(net, "load").assign(
        calls_used=calls_used, interrupted_h=running_h, curtailed_h=curtailed_h
    )[carries]


def _median_run(plan: SchedulePlan) -> Floats:
    """Each load's last run of curtailment or restoration: the median over the scenarios."""
    curtailed = np.array([day.switches.curtailed for day in plan.dispatches])
    runs = _last_run(curtailed, plan.case.loads.curtailed_h)
    chance = probabilities(plan.scenarios)[runs.argsort(axis=0)].cumsum(axis=0)
    return np.sort(runs, axis=0)[(chance >= 0.5).argmax(axis=0), np.arange(runs.shape[1])]
