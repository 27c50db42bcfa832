"""What an AC-secure day reports."""

from dataclasses import replace

import numpy as np
import pandas as pd

from gridils.errors import counted, listed, spans
from gridils.scheduling.ac.hour_state import hourly_table
from gridils.scheduling.ac.securing import SecuredDay
from gridils.scheduling.ac.verdicts import FAULT_COLUMNS, INTACT_NAME, HourVerdict
from gridils.scheduling.findings import ScheduleFindings
from gridils.scheduling.model.plan import SchedulePlan
from gridils.scheduling.results import tables

_SLACK_MVAR, _PRICED, _LEAST_MWH = 0.1, 1e-6, 1e-3


def with_security(found: ScheduleFindings, day: SecuredDay, basis: str) -> ScheduleFindings:
    first, plan, verdicts = day.first, day.plan, day.verdicts
    rows = [(hour + 1, *fault) for hour, each in enumerate(verdicts) for fault in each.faults]
    faults = pd.DataFrame(rows, columns=["hour", *FAULT_COLUMNS])
    faults = faults.astype({"hour": int} | dict.fromkeys(FAULT_COLUMNS[-2:], float))
    loss_cost = np.nan if day.with_losses is None else day.with_losses.objective - first.objective
    hours = _hour_table(day)
    return replace(
        found,
        secure=faults.empty,
        ac_basis=basis,
        dc_objective=first.objective,
        loss_cost=loss_cost,
        security_cost=plan.objective - first.objective - np.nan_to_num(loss_cost),
        worst_hour=max(range(len(verdicts)), key=lambda at: _severity(verdicts[at])) + 1,
        ac_security=hours,
        insecure=faults,
        ac_limits=_limit_table(plan),
        added_units=_change_table(first, plan),
        set_points=hourly_table(day.set_points),
        warnings=(*found.warnings, *_warnings(day, faults)),
    )


def _severity(verdict: HourVerdict) -> tuple[bool, int, int, float, float]:
    statuses = [fault[2] for fault in verdict.faults]
    intact_fails = any(fault[0] == INTACT_NAME for fault in verdict.faults)
    # Secure hours differ in loading only by the margins that they were given.
    loading = float(np.nan_to_num(round(verdict.max_loading_percent / 2, 0)))
    low_pu = float(np.nan_to_num(verdict.min_vm_pu))
    return intact_fails, statuses.count("diverged"), len(statuses), loading, -low_pu


def _hour_table(day: SecuredDay) -> pd.DataFrame:
    case, verdicts = day.plan.case, day.verdicts
    scheduled_mw = 0.0 if case.ac is None else case.ac.loss_mw.sum(axis=0)
    figures = ("max_loading_percent", "min_vm_pu", "max_vm_pu")
    return pd.DataFrame(
        {
            "secure": [not each.faults for each in verdicts],
            "outages": [each.outage_count for each in verdicts],
            "insecure": [len(each.faults) for each in verdicts],
            "units_added": (day.plan.on & ~day.first.on).sum(axis=0),
            "units_dropped": (day.first.on & ~day.plan.on).sum(axis=0),
            "loss_mw": scheduled_mw + np.zeros(case.hours),
            "unscheduled_mw": day.unscheduled_mw,
            **{name: [getattr(each, name) for each in verdicts] for name in figures},
            **tables.times(case, np.arange(case.hours)),
        },
        index=pd.RangeIndex(1, case.hours + 1, name="hour"),
    )


def _limit_table(plan: SchedulePlan) -> pd.DataFrame:
    """Those that bind, the dearest first."""
    limits, price, rows = plan.case.ac, plan.dispatches[0].ac_price, []
    if limits is not None:
        binding = np.flatnonzero(price > _PRICED)
        rows = [(limits.hour[at] + 1, *limits.labels[at], price[at]) for at in binding]
    table = pd.DataFrame(rows, columns=["hour", "kind", "element", "outage", "price_per_mwh"])
    table = table.astype({"hour": int, "price_per_mwh": float})
    return table.sort_values("price_per_mwh", ascending=False, kind="stable", ignore_index=True)


def _change_table(first: SchedulePlan, plan: SchedulePlan) -> pd.DataFrame:
    units, period_h = plan.case.units, plan.case.period_h
    table = pd.DataFrame(
        {
            "id": units.id,
            "name": units.name,
            "bus": units.bus,
            "added_h": (plan.on & ~first.on).sum(axis=1) * period_h,
            "dropped_h": (first.on & ~plan.on).sum(axis=1) * period_h,
        }
    )
    changed = table[(plan.on != first.on).any(axis=1)]
    return changed.sort_values("added_h", ascending=False, kind="stable", ignore_index=True)


def _warnings(day: SecuredDay, faults: pd.DataFrame) -> list[str]:
    warnings = []
    if day.cut_short:
        more = ", so more hours might be made to stand" if not faults.empty else ""
        warnings.append(
            f"Securing the day ended after {day.cut_short}{more}. "
            f"Outputs differ from the schedule by up to {np.abs(day.unscheduled_mw).max():,.1f} MW."
        )
    for splits, own in faults.groupby(faults["status"] == "islanded"):
        states = own.groupby(own["label"].where(own["label"] != "", own["outage"]), sort=False)
        hours = sorted(states["hour"].agg(list).items(), key=lambda item: -len(item[1]))
        named = listed((f"{name} in hour {spans(each)}" for name, each in hours), 4)
        if splits:
            count = counted(len(hours), "outage")
            warnings.append(f"No schedule keeps {count} from splitting the grid: {named}.")
        else:
            warnings.append(f"No way was found to secure {named}. See the table insecure.")
    more_mwh = np.array([each.more_load_mw for each in day.verdicts]) * day.plan.case.period_h
    if np.abs(more_mwh).sum() > _LEAST_MWH:
        warnings.append(
            f"Loads that vary with voltage draw {abs(more_mwh.sum()):,.4g} MWh "
            f"{'more' if more_mwh.sum() > 0 else 'less'} in AC than they are scheduled and billed "
            "for. That counts as part of the losses and their cost."
        )
    excess_mvar = np.array([each.slack_excess_mvar for each in day.verdicts])
    if len(beyond := np.flatnonzero(excess_mvar > _SLACK_MVAR)):
        warnings.append(
            f"In hour {spans((beyond + 1).tolist())} a state counts as secure while the slack "
            f"passes its reactive limit, by up to {excess_mvar.max():,.1f} Mvar."
        )
    return warnings
