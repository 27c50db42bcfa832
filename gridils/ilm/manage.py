"""The whole study: secure the grid, pay for it, and say what remains."""

from collections.abc import Callable
from dataclasses import dataclass, field, replace

import numpy as np
import pandas as pd
from pandapower import pandapowerNet

from gridils.findings import StateFindings, check_table
from gridils.ilm import tables
from gridils.ilm.backstop import withheld_warnings
from gridils.ilm.fees import fee_warnings, paid_rents
from gridils.ilm.linearisation import SubproblemError
from gridils.ilm.market_power import marginal_costs_per_mwh, market_power
from gridils.ilm.responses import Responses, set_point_table
from gridils.ilm.securing import secure, untouched
from gridils.ilm.statement import plan_statement
from gridils.ilm.study import INTACT, IlmStudy
from gridils.ilm.survey import survey
from gridils.ilm.sweeps import capability_curve, requirement_curve
from gridils.ilm.values import plan_values
from gridils.ilm.verdicts import (
    coverage,
    intact_fault,
    is_secure,
    no_power_flow,
    worsened_warnings,
)
from gridils.ilm.verify import Verifier, limit_checks
from gridils.market.remarks import uncalled_demand
from gridils.market.statement import no_statement
from gridils.powerflow.remarks import flow_basis
from gridils.security.left_out import ListFindings
from gridils.solvers.executor import Executor


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class IlmFindings(ListFindings, StateFindings):
    #: The rules of the power flows, in words.
    flow_rules: str = ""
    #: Whether the intact grid and every outage of the list are secure; None in an older result.
    secure: bool | None = None
    #: All that the operator expects to pay: the resource cost and the information rent, less
    #: any penalty that is withheld from a load which declined its contract.
    cost_per_h: float = np.nan
    #: Rescheduling at its prices, and curtailment at its cost to the customers.
    resource_cost_per_h: float = np.nan
    rent_per_h: float = np.nan
    #: Before any outage.
    curtailed_mw: float = np.nan
    rescheduled_mw: float = np.nan
    #: Outages and optional limits that break a limit under the plan, asked for or not.
    unsecured: tuple[str, ...] = ()
    actions: pd.DataFrame = field(default_factory=pd.DataFrame)
    #: With `means="all"`: the voltage set-points, devices and DC links that the plan moves.
    set_points: pd.DataFrame = field(default_factory=pd.DataFrame)
    #: Device positions and set-points that change in each state without being told to.
    responses: pd.DataFrame = field(default_factory=pd.DataFrame)
    payments: pd.DataFrame = field(default_factory=pd.DataFrame)
    statement: pd.DataFrame = field(default_factory=no_statement)
    outages: pd.DataFrame = field(default_factory=pd.DataFrame)
    #: Limits broken before the plan or under it.
    breaches: pd.DataFrame = field(default_factory=pd.DataFrame)
    #: In each state, the worst of each kind of limit that the plan was not asked to hold.
    other_breaches: pd.DataFrame = field(default_factory=pd.DataFrame)
    #: Limits that bind, with their shadow prices.
    limits: pd.DataFrame = field(default_factory=pd.DataFrame)
    loads: pd.DataFrame = field(default_factory=pd.DataFrame)
    curtailment_values: pd.DataFrame = field(default_factory=pd.DataFrame)
    units: pd.DataFrame = field(default_factory=pd.DataFrame)
    branches: pd.DataFrame = field(default_factory=pd.DataFrame)
    #: With `sweep`: the resource cost of control `both` at each corrective capability.
    capability_curve: pd.DataFrame = field(default_factory=pd.DataFrame)
    #: With `sweep`: the resource cost around the required voltage margin and clearing time.
    requirement_curve: pd.DataFrame = field(default_factory=pd.DataFrame)


def manage(
    net: pandapowerNet,
    study: IlmStudy,
    executor: Executor,
    tell: Callable[[str], None],
    lerner: bool,
    sweep: bool,
) -> IlmFindings:
    start = untouched(study)
    unsolved = IlmFindings(
        status="failed",
        secure=False,
        network=study.grid.name,
        warnings=tuple(map(str, study.cautions)),
        notes=study.notes,
        flow_rules=flow_basis(study.rules, study.grid),
    )
    if (origin := start.point(INTACT, INTACT)) is None:
        return replace(unsolved, reason=no_power_flow(study))
    before = survey(start)
    try:
        plan = secure(study, start, tell)
        verifier, responses = Verifier(study, plan.actions), Responses(study, plan.actions)
        after = survey(plan.search.snapshot, before, verifier.inspect, responses.record)
        breaches = tables.breach_table(plan, before, after)
        if reason := intact_fault(plan, after):
            intact = breaches[breaches["state"] == "intact"].assign(after=np.nan)
            return replace(unsolved, status=plan.failure, reason=reason, breaches=intact)
        values = plan_values(plan)
        rents_per_h, allocations = paid_rents(plan, executor)
        power, notes = market_power(plan, values, lerner)
        curve = capability_curve(net, study, tell, sweep)
    except SubproblemError as error:
        return replace(unsolved, reason=f"The search failed: {error}.")

    actions = tables.action_table(study, plan.actions, rents_per_h)
    outages = tables.outage_table(plan, before, after, actions)
    unsecured, warnings = coverage(plan, after)
    statement = plan_statement(study, plan.actions, rents_per_h)
    checks = check_table([*verifier.checks, *limit_checks(plan), statement.check])
    passed = checks["passed"].all()
    final, first = plan.search.snapshot.point(INTACT, INTACT), actions[actions["state"] == "intact"]
    assert final is not None
    before_mw, after_mw = origin.state.unit_p_mw, final.state.unit_p_mw
    costs_per_mwh = marginal_costs_per_mwh(net, study.grid, before_mw)
    if (np.isnan(costs_per_mwh) & ~np.isnan(power.price_with_load)).any():
        notes.append("The Lerner index is blank for units without a convex cost in the net.")
    if (power.price_without_load <= costs_per_mwh).any():
        notes.append("The Lerner index is zero for units paid no more than their marginal cost.")
    covered = passed and not (unsecured or study.set_aside or study.listing.left_out)
    return IlmFindings(
        secure=bool(covered) and all(is_secure(study, after, at) for at in plan.scope.states),
        status="solved" if passed else "failed",
        reason="" if passed else "The plan does not pass its checks; do not act on it.",
        network=study.grid.name,
        warnings=(
            *unsolved.warnings,
            *warnings,
            *worsened_warnings(study, before, after),
            *verifier.warnings(),
            *fee_warnings(plan, allocations),
            *withheld_warnings(study, plan.actions),
            *_uncalled_bids(net, actions),
        ),
        notes=(*study.notes, *notes),
        checks=checks,
        flow_rules=unsolved.flow_rules,
        cost_per_h=float(actions["weight"] @ actions["payment_per_h"]),
        resource_cost_per_h=float(actions["weight"] @ actions["cost_per_h"]),
        rent_per_h=float(actions["weight"] @ actions["rent_per_h"]),
        curtailed_mw=float(first["mw"][first["action"].isin(["curtail", "shed"])].sum()),
        rescheduled_mw=float(first["mw"][first["action"] == "raise"].sum()),
        unsecured=tuple(unsecured),
        actions=actions,
        set_points=set_point_table(study, plan.actions),
        responses=responses.table(),
        payments=tables.payment_table(actions),
        statement=statement.table,
        outages=outages,
        breaches=breaches,
        other_breaches=tables.other_breach_table(study, after),
        limits=tables.limit_table(plan, values),
        loads=tables.load_table(study, plan.actions, values),
        curtailment_values=tables.value_table(study, values),
        units=tables.unit_table(study, before_mw, after_mw, costs_per_mwh, power),
        branches=tables.branch_table(study, before, after),
        capability_curve=curve,
        requirement_curve=requirement_curve(study, tell) if sweep else pd.DataFrame(),
    )


def _uncalled_bids(net: pandapowerNet, actions: pd.DataFrame) -> list[str]:
    shed_mw = actions[actions["action"] == "shed"].groupby("state")["mw"].sum().max()
    if not shed_mw > 1e-3:
        return []
    mend = "Give it a load_type, or see `gridils shed --contracts`"
    return uncalled_demand(net, f"up to {shed_mw:,.6g} MW", contracts_are_called=True, mend=mend)
