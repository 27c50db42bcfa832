"""One outage: what to shed, where, at what price, and who pays."""

from dataclasses import dataclass, field

import numpy as np
import pandas as pd

from gridils.arrays import Floats
from gridils.findings import StateFindings, check_table
from gridils.grid.outage import Outage
from gridils.market.settlement import settle
from gridils.market.statement import imbalance_warnings, no_statement
from gridils.shedding import remarks, tables
from gridils.shedding.calls import call_warnings, calls_of
from gridils.shedding.feeder_report import (
    doubt_warnings,
    feeder_notes,
    feeder_table,
    unlisted_warnings,
)
from gridils.shedding.pricing import Pricing
from gridils.shedding.settlement import settle_shedding
from gridils.shedding.solve import solve_case
from gridils.shedding.study import SheddingCase, SheddingStudy


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class ShedFindings(StateFindings):
    tripped: tuple[str, ...]
    load_mw: float
    shed_mw: float
    #: Penalties, and with `costs` generation too.
    cost_per_h: float
    penalty_per_h: float
    generation_cost_per_h: float
    buses: pd.DataFrame
    loads: pd.DataFrame
    units: pd.DataFrame
    branches: pd.DataFrame
    #: Limits that bind, with their shadow prices.
    limits: pd.DataFrame
    settlement: pd.DataFrame
    #: With no solution: limits that must be broken, by `excess`, and those that oppose them.
    blocking: pd.DataFrame
    #: The regulating taps, phase shifters and switched shunts, before and after.
    devices: pd.DataFrame = field(default_factory=pd.DataFrame)
    #: Which gave the answer: `bus-block`, `Ipopt` or `HiGHS`.
    solver: str = ""
    interfaces: pd.DataFrame = field(default_factory=pd.DataFrame)
    #: With whole feeders: the state of each, and the cost of shedding in any amounts.
    feeders: pd.DataFrame = field(default_factory=pd.DataFrame)
    bound_per_h: float = np.nan
    #: With `contracts`: the voluntary demand that is called, which is not in `shed_mw`; what that
    #: costs the customers, which is in `cost_per_h`; and what they are paid, rents included.
    called_mw: float = 0.0
    called_cost_per_h: float = 0.0
    fee_per_h: float = 0.0
    statement: pd.DataFrame = field(default_factory=no_statement)


def find_shedding(study: SheddingStudy, outage: Outage) -> ShedFindings:
    study = study.after_events(outage)
    answer, grid = solve_case(study.case(outage)), study.grid
    case = answer.case
    warnings, notes = remarks.study_remarks(study)
    warnings += [*remarks.stop_warnings(case), *remarks.island_warnings(case), *answer.warnings]
    warnings += unlisted_warnings(study) + doubt_warnings(answer.doubt_per_h)
    notes += feeder_notes(study) + remarks.island_notes(case)
    if (done := answer.optimum) is not None and done.dispatch is not None:
        priced = answer.priced or done
        dispatch, pricing = done.dispatch, Pricing(priced)
        lsmp, shares = pricing.lsmp, pricing.next_mw_shares(_next_loss(case))
        warnings += remarks.price_warnings(priced, pricing) + remarks.limit_warnings(done, pricing)
        notes += remarks.answer_notes(done, pricing) + remarks.load_notes(done)
    else:
        dispatch, pricing = tables.no_dispatch(case), None
        lsmp, shares = dispatch.state.vm_pu, dispatch.shed_mw
    calls = calls_of(case, dispatch, done if pricing else None)
    warnings += call_warnings(case, calls)
    checks = answer.checks
    if pricing is None:
        settlement, statement = settle(()).iloc[:0], no_statement()
    else:
        settlement, (statement, balanced) = settle_shedding(case, dispatch, pricing, calls)
        warnings, checks = warnings + imbalance_warnings(balanced), [*checks, balanced]
    return ShedFindings(
        status=answer.status,
        reason=answer.reason,
        network=grid.name,
        warnings=tuple(warnings),
        notes=tuple(notes),
        checks=check_table(checks),
        tripped=tuple(outage.labels(grid)),
        load_mw=float(grid.loads.p_mw.sum()),
        shed_mw=float(dispatch.forced_mw.sum()) if pricing else np.nan,
        called_mw=float((calls.contract_mw + calls.bid_mw).sum()),
        called_cost_per_h=float((calls.contract_cost_per_h + calls.bid_cost_per_h).sum()),
        fee_per_h=float(calls.fee_per_h.sum()),
        cost_per_h=dispatch.cost_per_h,
        penalty_per_h=dispatch.penalty_per_h,
        generation_cost_per_h=dispatch.generation_cost_per_h,
        buses=tables.bus_table(case, dispatch, pricing),
        loads=tables.load_table(case, dispatch, lsmp, shares, calls),
        units=tables.unit_table(case, dispatch, lsmp),
        branches=tables.branch_table(case, dispatch),
        limits=tables.binding_table(pricing.binding if pricing else []),
        settlement=settlement,
        statement=statement,
        blocking=tables.blocking_table(answer.blocking),
        devices=tables.device_table(case, dispatch),
        solver=answer.solver,
        feeders=feeder_table(study, answer),
        bound_per_h=answer.bound_per_h,
        interfaces=tables.interface_flow_table(case, dispatch),
    )


def _next_loss(case: SheddingCase) -> Floats:
    """At the tripped units, in proportion to what they gave; without any, over all the load."""
    grid, live = case.grid, case.topology.live
    tripped = tables.tripped_units(case) & live[grid.units.node]
    gave_mw = np.maximum(case.study.before.unit_p_mw, 1e-9) * tripped
    if tripped.any():
        return grid.sum_at_nodes(grid.units.node, gave_mw)
    return grid.sum_at_nodes(grid.loads.node, np.maximum(grid.loads.p_mw, 0))
