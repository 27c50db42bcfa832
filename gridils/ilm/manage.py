"""The whole study: secure the grid, pay for it, and say what remains."""

from collections.abc import Callable
from dataclasses import dataclass, field, replace

import numpy as np
import pandas as pd
from pandapower import pandapowerNet

from gridils.errors import listed
from gridils.findings import Check, StateFindings, check_table
from gridils.ilm import tables
from gridils.ilm.backstop import withheld_warnings
from gridils.ilm.compile import short_term_limits
from gridils.ilm.fees import AllocationCurve, paid_rents
from gridils.ilm.linearisation import SubproblemError
from gridils.ilm.network_limits import FlowLimit, OutputLimit
from gridils.ilm.offers import compile_controls
from gridils.ilm.points import Snapshot
from gridils.ilm.responses import Responses, set_point_table
from gridils.ilm.securing import IlmPlan, secure, untouched
from gridils.ilm.stability_limits_sweep import requirement_curve
from gridils.ilm.statement import plan_statement
from gridils.ilm.study import INTACT, IlmStudy
from gridils.ilm.survey import Survey, survey
from gridils.ilm.values import (
    MarketPower,
    Values,
    marginal_costs_per_mwh,
    market_power,
    plan_values,
)
from gridils.ilm.verdicts import coverage, is_secure, state_label, worsened_warnings
from gridils.ilm.verify import Verifier
from gridils.market.book import Book
from gridils.market.remarks import uncalled_demand
from gridils.market.statement import no_statement
from gridils.powerflow.remarks import flow_basis
from gridils.security.left_out import ListFindings
from gridils.solvers.executor import Executor

_SWEPT_CAPABILITIES = (0, 0.025, 0.05, 0.1, 0.15, 0.2, 0.25, 0.3, 0.35, 0.4, 0.5)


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
        power, notes = _market_power(plan, values, lerner)
        curve = _capability_curve(net, study, _SWEPT_CAPABILITIES if sweep else (), tell)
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
            *_fee_warnings(plan, allocations),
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


def no_power_flow(study: IlmStudy) -> str:
    return (
        f"In the intact grid {study.flow.base.reason}, so there is no schedule to start from. "
        "Give set-points that solve; `gridils shed` can find some."
    )


def intact_fault(plan: IlmPlan, after: Survey) -> str:
    """Why there is no plan, if a limit that must hold in the intact grid does not."""
    study = plan.scope.study
    required = [(INTACT, at) for at, limit in enumerate(study.limits) if not limit.optional]
    if unread := [study.limits[key[1]].name for key in required if key in after.unread]:
        return f"The {listed(unread)} of the intact grid cannot be found."
    broken = [
        f"{study.limits[key[1]].name} of {label} at {entry.value:,.4g} {study.limits[key[1]].unit} "
        f"for {entry.bound:,.4g}"
        for key in required
        for label, entry in after.noted.get(key, {}).items()
        if entry.broken
    ]
    if not broken:
        return "The search ran out of steps." if plan.search.breached else ""
    if study.settings.control == "corrective":
        return (
            f"The intact grid already breaks its limits: {listed(broken, 4)}. "
            "That needs action before any outage, so use --control both."
        )
    return (
        "No action that was found secures the intact grid. "
        f"The nearest leaves {listed(broken, 4)}. "
        "Offer more rescheduling or interruptible load, or allow shedding with --backstop."
        + (
            " --means all moves voltage set-points and devices too."
            if study.settings.means != "all"
            else ""
        )
    )


def limit_checks(plan: IlmPlan) -> list[Check]:
    """Each limit other than flows and outputs, read again from scratch where it was watched."""
    study, fresh = plan.scope.study, Snapshot(plan.scope.study, plan.actions)
    checks = []
    for key in plan.search.watch:
        limit = study.limits[key[1]]
        if limit.name != FlowLimit.name and not isinstance(limit, OutputLimit):
            reading = fresh.reading(key)
            free = plan.search.leeway.free(key, slice(None))
            worst = (limit.excess(reading) - free).max(initial=0) if reading else np.nan
            checks.append(Check(limit.name, float(worst), 2 * limit.tolerance, limit.unit))
    return checks


def _uncalled_bids(net: pandapowerNet, actions: pd.DataFrame) -> list[str]:
    shed_mw = actions[actions["action"] == "shed"].groupby("state")["mw"].sum().max()
    if not shed_mw > 1e-3:
        return []
    mend = "Give it a load_type, or see `gridils shed --contracts`"
    return uncalled_demand(net, f"up to {shed_mw:,.6g} MW", contracts_are_called=True, mend=mend)


def _fee_warnings(plan: IlmPlan, curves: dict[int, AllocationCurve]) -> list[str]:
    study = plan.scope.study
    if study.menu.fee != "truthful" and study.controls.is_contract.any():
        return [
            f"With --fee {study.menu.fee} a customer can gain by misreporting its type; "
            "`gridils contracts` shows by how much."
        ]
    uneven = [
        study.grid.load_label(study.controls.row[control])
        for control, curve in curves.items()
        if curve.largest_fall_mw > 10 * study.settled_mw
    ]
    text = "is curtailed more at some lower report, so truth may not be its best report"
    warnings = [f"{listed(uneven)}: it {text}. See `gridils contracts`."] if uneven else []
    if curves and plan.search.leeway.most:
        warnings.append(
            "The fees assume that an outage which stays past its limits would be eased as far at "
            "any report. If not, a lie can pay; `gridils contracts` tests that."
        )
    return warnings


def _market_power(plan: IlmPlan, values: Values, wanted: bool) -> tuple[MarketPower, list[str]]:
    study = plan.scope.study
    controls, unknown = study.controls, np.full(len(study.grid.units), np.nan)
    if not wanted or not controls.is_unit.any():
        return MarketPower(unknown, unknown), []
    if not plan.actions.expected_mw(study)[controls.is_contract].any():
        return market_power(plan, values, plan), []
    upper_mw = np.where(controls.is_contract, 0, controls.upper_mw)
    bare = replace(study, controls=replace(controls, upper_mw=upper_mw))
    alone = secure(bare, untouched(bare), lambda text: plan.search.tell(f"without loads, {text}"))
    if alone.search.breached:
        return MarketPower(unknown, unknown), ["Rescheduling alone cannot secure the intact grid."]
    lost = [
        state_label(study, study.states[at]) if kind == "outage" else study.limits[at].name
        for kind, at in sorted(alone.missed - plan.missed)
    ]
    notes = [f"Rescheduling alone would not secure {listed(lost)}."] if lost else []
    return market_power(plan, values, alone), notes


def _capability_curve(
    net: pandapowerNet,
    study: IlmStudy,
    capabilities: tuple[float, ...],
    tell: Callable[[str], None],
) -> pd.DataFrame:
    book, rows, limits = Book(net, study.grid), [], study.limits
    if study.settings.control == "preventive":
        limits += short_term_limits(study.grid, study.rules, study.settings)
    for capability in capabilities:
        tell(f"sweeping: a corrective capability of {capability:g}")
        settings = replace(study.settings, control="both", capability=capability)
        controls = compile_controls(
            book, study.flow.base, settings, study.menu, study.customers, [], []
        ).with_set_points(study.controls.set_points)
        swept = replace(study, settings=settings, controls=controls, limits=limits)
        plan = secure(swept, untouched(swept))
        actions = tables.action_table(swept, plan.actions, np.zeros(len(controls)))
        expected_per_h = actions["weight"] * actions["cost_per_h"]
        preventive_per_h = expected_per_h[actions["state"] == "intact"].sum()
        unsecured = len(plan.missed)
        rows.append((capability, expected_per_h.sum(), preventive_per_h, unsecured))
    columns = ["capability", "resource_cost_per_h", "preventive_cost_per_h", "unsecured_count"]
    return pd.DataFrame(rows, columns=columns)
