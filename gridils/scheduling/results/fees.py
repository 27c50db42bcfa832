"""What the contracts are paid over a day: their cost, and the rent that makes the fee truthful."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from gridils.arrays import Floats, Mask
from gridils.errors import listed
from gridils.market.fees import information_rent
from gridils.market.remarks import withheld_text
from gridils.scheduling.inputs.compile import ScheduleStudy
from gridils.scheduling.matrices.simplex import SolverError
from gridils.scheduling.model import rules
from gridils.scheduling.model.case import ScheduleCase
from gridils.scheduling.model.plan import SchedulePlan, probabilities
from gridils.scheduling.results import tables
from gridils.scheduling.search import tasks
from gridils.solvers.executor import Executor

# The case's size times the customers called, up to which units are committed again for each
# lower report, and up to which the day is dispatched again.
_MOST_RECOMMITTED, _MOST_REDISPATCHED = 5000, 500_000
_CALLED_MW = 1e-6


@dataclass(frozen=True)
class Fees:
    """Expected totals, for each load in service."""

    called_mwh: Floats
    cost: Floats
    rent: Floats
    #: Of the penalty for shedding a load that opted out of its contract.
    withheld: Floats
    warnings: tuple[str, ...] = ()
    notes: tuple[str, ...] = ()


def find_fees(
    study: ScheduleStudy,
    plan: SchedulePlan,
    solve: Callable[[ScheduleCase], SchedulePlan] | None,
    executor: Executor,
    may_redispatch: bool = True,
) -> Fees:
    """`solve` schedules another case afresh, and is given only where that is quick."""
    case, contracts, none = plan.case, study.contracts, np.zeros(len(plan.case.loads))
    if contracts is None or study.grid is None:
        return Fees(none, none, none, none)
    rows, menu = np.flatnonzero(study.grid.loads.in_service), contracts.menu
    signed = np.nan_to_num(contracts.signed_type[rows])
    called_mwh = _called_mwh(plan)
    cost = tables.expected(plan, lambda _, d: menu.cost_per_h(signed[:, None], d.called_mw))
    customers = np.flatnonzero(called_mwh > _CALLED_MW).tolist()
    work = case.size(len(plan.scenarios), switched=False) * len(customers)
    recommits = solve is not None and may_redispatch and work <= _MOST_RECOMMITTED
    redispatches = may_redispatch and work <= _MOST_REDISPATCHED

    def called_at(b: int, report: float) -> float:
        rise_per_mwh = menu.k2_per_mwh * (signed[b] - report)
        if solve is not None and recommits:
            return float(_called_mwh(solve(_dearer(case, b, rise_per_mwh)))[b])
        if redispatches:
            return _redispatched_mwh(plan, b, rise_per_mwh, executor)
        return _at_held_prices_mwh(plan, b, rise_per_mwh)

    rent, warnings, notes = none.copy(), [], []
    for b in customers:
        room_per_mwh = 0.0 if recommits else _room_per_mwh(plan, b)
        ask = partial(called_at, b)
        rent[b] = information_rent(contracts, int(rows[b]), called_mwh[b], ask, room_per_mwh)
    if customers and not redispatches:
        lowest = np.array([menu.lowest(marginal) for marginal in contracts.marginal_type[rows]])
        most = (menu.k2_per_mwh * (signed - lowest) * called_mwh)[customers].sum()
        if (doubt := most - rent.sum()) > 0.005:
            warnings.append(
                "The information rents take the prices as given, as the day was not dispatched "
                f"again for each lower report. The fees may be up to {doubt:,.2f} too low."
            )
    elif customers and not recommits:
        notes.append("The information rents hold the commitment as it is for every lower report.")
    nodes = case.loads.node
    spared = tables.expected(plan, lambda _, d: d.called_mw * np.nan_to_num(d.lmp[nodes]))
    if (spared_total := spared.sum() * case.period_h) > 0.005:
        notes.append(
            f"Besides their fees, the loads that are called buy {spared_total:,.2f} less energy at "
            "LMP. The fees are truthful only if a customer's cost of interruption is net of that "
            "saving, as on a fixed tariff; one that keeps it gains by overstating its type."
        )
    withheld = _withheld(study, plan)
    unforeseen = (case.interruptions.notice_h > 0) & (len(plan.scenarios) > 1)
    doubts: list[tuple[Mask, str]] = [
        (withheld > 0, withheld_text(f"{withheld.sum():,.2f}")),
        (
            unforeseen & (called_mwh > _CALLED_MW),
            "its notice counts from the start of the day. Each scenario is seen in advance, so a "
            f"call may answer an outage sooner than the notice allows, for up to "
            f"{called_mwh[unforeseen].sum():,.6g} MWh",
        ),
    ]
    warnings += [
        f"{listed(case.loads.id[b] for b in np.flatnonzero(loads))}: {text}."
        for loads, text in doubts
        if loads.any()
    ]
    cost = cost.sum(axis=1) * case.period_h
    return Fees(called_mwh, cost, rent, withheld, tuple(warnings), tuple(notes))


def _called_mwh(plan: SchedulePlan) -> Floats:
    return tables.expected(plan, lambda _, d: d.called_mw.sum(axis=1)) * plan.case.period_h


def _dearer(case: ScheduleCase, b: int, rise_per_mwh: float) -> ScheduleCase:
    price = case.interruptions.block_per_mwh.copy()
    price[b] += rise_per_mwh
    return replace(case, interruptions=replace(case.interruptions, block_per_mwh=price))


def _redispatched_mwh(plan: SchedulePlan, b: int, rise_per_mwh: float, executor: Executor) -> float:
    """A scenario that spares the customer spares it at any higher price."""
    case, commitment = plan.case, rules.with_transitions(plan.case, plan.on)
    days = zip(plan.scenarios, plan.dispatches, strict=True)
    scenarios = [scenario for scenario, day in days if day.called_mw[b].max() > _CALLED_MW]
    work = [tasks.Task(scenario, commitment) for scenario in scenarios]
    dearer = _dearer(case, b, rise_per_mwh)
    outcomes = tasks.run_all(executor, tasks.dispatch_closely, dearer, work) or ()
    called_mw = [each.dispatch.called_mw[b].sum() for each in outcomes if each.dispatch]
    if len(called_mw) < len(scenarios):
        raise SolverError("a dispatch at a lower report has no answer")
    return float(probabilities(scenarios) @ called_mw) * case.period_h


def _margins(plan: SchedulePlan, b: int) -> tuple[Floats, Floats]:
    """By scenario, block and hour: the MW called, and by how much they are worth their price."""
    case, terms = plan.case, plan.case.interruptions
    size_mw = terms.block_mw[b, :, None]
    called_mw = tables.each(plan, lambda _, d: d.called_mw[b])[:, None]
    worth = tables.each(plan, lambda _, d: np.nan_to_num(d.lmp[case.loads.node[b]]))
    if case.loads.shed_block_mw[b, 0] > 0:
        worth = np.minimum(worth, case.loads.shed_per_mwh[b, 0])
    used_mw = np.clip(called_mw - (size_mw.cumsum(axis=0) - size_mw), 0, size_mw)
    return used_mw, worth[:, None] - terms.block_per_mwh[b, :, None]


def _room_per_mwh(plan: SchedulePlan, b: int) -> float:
    """A contract that is called in any hour it pays stays so while every such hour still pays."""
    if plan.case.interruptions.has_states[b] or plan.case.loads.responds[b]:
        return 0.0
    used_mw, margin_per_mwh = _margins(plan, b)
    return float(margin_per_mwh[used_mw > _CALLED_MW].min(initial=np.inf))


def _at_held_prices_mwh(plan: SchedulePlan, b: int, rise_per_mwh: float) -> float:
    used_mw, margin_per_mwh = _margins(plan, b)
    kept_mw = (used_mw * (margin_per_mwh >= rise_per_mwh)).sum(axis=(1, 2))
    return float(probabilities(plan.scenarios) @ kept_mw) * plan.case.period_h


def _withheld(study: ScheduleStudy, plan: SchedulePlan) -> Floats:
    contracts, penalties, grid = study.contracts, study.penalties, study.grid
    assert contracts is not None
    assert penalties is not None
    assert grid is not None
    case, on, total = plan.case, grid.loads.in_service, np.zeros(len(plan.case.loads))
    opted_out = (~np.isnan(contracts.true_type) & ~contracts.signed)[on]
    demand_mw, shed_mw = np.zeros((2, len(on)))
    for scenario, day in zip(plan.scenarios, plan.dispatches, strict=True):
        for hour in np.flatnonzero(day.shed_mw[opted_out].any(axis=0)):
            supplied = rules.with_supply(case, scenario)[case.loads.node, hour]
            demand_mw[on], shed_mw[on] = case.loads.forecast_mw[:, hour], day.shed_mw[:, hour]
            per_h = contracts.withheld_per_h(penalties, demand_mw, shed_mw)[on] * supplied
            total += scenario.probability * case.period_h * per_h
    return total
