"""Tries every report of every customer, to see whether a menu rewards the truth."""

from collections.abc import Callable
from dataclasses import dataclass, field, replace

import numpy as np
import pandas as pd

from gridils.arrays import Floats
from gridils.errors import bad_input, listed
from gridils.findings import check_table
from gridils.ilm.fees import AllocationCurve, allocation_curves
from gridils.ilm.linearisation import SubproblemError
from gridils.ilm.reruns import rerun_curve
from gridils.ilm.securing import secure, untouched
from gridils.ilm.statement import plan_statement
from gridils.ilm.study import INTACT, IlmStudy
from gridils.ilm.survey import survey
from gridils.ilm.verdicts import coverage, intact_fault, no_power_flow
from gridils.ilm.verify import Verifier, limit_checks
from gridils.market.statement import no_statement
from gridils.powerflow.remarks import flow_basis
from gridils.security.left_out import ListFindings
from gridils.solvers.executor import Executor

# Per hour. On a large grid the search's own accuracy sets a higher floor.
_LEAST_GAIN = 1e-4


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class ContractFindings(ListFindings):
    #: The rules of the power flows, in words.
    flow_rules: str = ""
    #: Whether no customer does better by opting out, gains by lying, or is cut less at a higher
    #: report. Each is tested as if the customer were of every listed type, as well as of its own.
    individually_rational: bool | None = None
    incentive_compatible: bool | None = None
    monotonic: bool | None = None
    #: The most that any customer, of the type that it really is, gains by lying.
    largest_gain_per_h: float = np.nan
    #: For each customer and type: its expected curtailment, and its fee split into cost and rent.
    menu: pd.DataFrame = field(default_factory=pd.DataFrame)
    #: Each customer's profit at each report. Opting out has no `reported_type`.
    audit: pd.DataFrame = field(default_factory=pd.DataFrame)
    customers: pd.DataFrame = field(default_factory=pd.DataFrame)
    #: Of the plan in which every customer reports truly.
    statement: pd.DataFrame = field(default_factory=no_statement)


def audit_contracts(
    study: IlmStudy, executor: Executor, tell: Callable[[str], None]
) -> ContractFindings:
    reports = _reports(study)
    start = untouched(study)
    unsolved = ContractFindings(
        status="failed",
        network=study.grid.name,
        warnings=tuple(map(str, study.cautions)),
        notes=study.notes,
        flow_rules=flow_basis(study.rules, study.grid),
    )
    if start.point(INTACT, INTACT) is None:
        return replace(unsolved, reason=no_power_flow(study))
    try:
        plan = secure(study, start, tell)
        verifier = Verifier(study, plan.actions)
        after = survey(plan.search.snapshot, inspect=verifier.inspect)
        if reason := intact_fault(plan, after):
            return replace(unsolved, status=plan.failure, reason=reason)
        curves = allocation_curves(plan, reports, executor, rerun_curve)
    except SubproblemError as error:
        return replace(unsolved, reason=f"The search failed: {error}.")

    parts = [_customer_tables(study, control, curve) for control, curve in curves.items()]
    menu, audit, customers = (
        pd.concat(frames, ignore_index=True) for frames in zip(*parts, strict=True)
    )
    rents_per_h = np.zeros(len(study.controls))
    for control, curve in curves.items():
        signed = study.customers.signed_type[study.controls.row[control]]
        rents_per_h[control] = curve.rent_per_h(study)[np.abs(curve.types - signed) < 1e-9].sum()
    # A contract that is not called at the true report has no rent, but for the search's noise.
    rents_per_h *= plan.actions.expected_mw(study) > 0
    statement = plan_statement(study, plan.actions, rents_per_h)
    checks = check_table([*verifier.checks, *limit_checks(plan), statement.check])
    passed = checks["passed"].all()
    notes = list(study.notes)
    if not audit[["curtailed_mw", "shed_mw"]].any(axis=None):
        notes.append("No customer is curtailed at any report, so the audit shows little.")
    return ContractFindings(
        status="solved" if passed else "failed",
        reason="" if passed else "The dispatch does not pass its checks.",
        network=study.grid.name,
        warnings=(
            *_verdict_warnings(customers, _noise_per_h(study)),
            *unsolved.warnings,
            *coverage(plan, after)[1],
            *verifier.warnings(),
        ),
        notes=tuple(notes),
        checks=checks,
        flow_rules=unsolved.flow_rules,
        individually_rational=bool(customers["individually_rational"].all()),
        incentive_compatible=bool(customers["incentive_compatible"].all()),
        monotonic=bool(customers["monotonic"].all()),
        largest_gain_per_h=float(customers["gain_per_h"].max()),
        menu=menu,
        audit=audit,
        customers=customers,
        statement=statement.table,
    )


def _reports(study: IlmStudy) -> dict[int, Floats]:
    """For each contract control: NaN for opting out, then every type that could be signed for."""
    controls, menu, customers, reports = study.controls, study.menu, study.customers, {}
    for control in np.flatnonzero(controls.is_contract).tolist():
        marginal = customers.marginal_type[controls.row[control]]
        types = menu.offered(marginal)
        if menu.kind == "continuous":
            types = np.r_[types, marginal, customers.signed_type[controls.row[control]]]
            types = np.unique(types[~np.isnan(types)].round(12))
        if len(types):
            reports[control] = np.r_[np.nan, types]
    if not reports:
        raise bad_input(
            "loads",
            "no load can sign a contract, so there is nothing to audit",
            "Give load_type with --loads or --load-type, and a --marginal-type within the menu",
        )
    return reports


def _customer_tables(
    study: IlmStudy, control: int, curve: AllocationCurve
) -> tuple[pd.DataFrame, pd.DataFrame, pd.DataFrame]:
    grid, row, types = study.grid, study.controls.row[control], curve.types
    true_type, signed = study.customers.true_type[row], study.customers.signed_type[row]
    cost_per_h, rent_per_h = curve.cost_per_h(study), curve.rent_per_h(study)
    fee_per_h, profit_per_h = cost_per_h + rent_per_h, curve.profit_per_h(study, true_type)
    truthful = np.isclose(types, signed, rtol=0, atol=1e-9, equal_nan=True)
    truthful_per_h = profit_per_h[truthful].sum()
    gain_per_h = profit_per_h.max() - truthful_per_h
    # As every type with a contract, and as every listed one that should stay out.
    outside = study.menu.types[study.menu.types < types[1] - 1e-9]
    signing = curve.profit_per_h(study, types[1:, None])
    staying_out = curve.profit_per_h(study, outside[:, None])
    signed_per_h = np.diagonal(signing, 1)
    any_gain_per_h = max(
        (signing.max(axis=1) - signed_per_h).max(),
        (staying_out.max(axis=1) - staying_out[:, 0]).max(initial=0),
        gain_per_h,
    )
    loss_per_h = (signing[:, 0].clip(0) - signed_per_h).max()
    if not np.isnan(signed):
        loss_per_h = max(loss_per_h, max(profit_per_h[0], 0) - truthful_per_h)

    noise_per_h = _noise_per_h(study)
    who = {"load": grid.loads.id(row), "bus": grid.bus_name(grid.loads.bus[row])}
    menu = who | {"load_type": types, "curtailed_mw": curve.curtailed_mw}
    menu |= {"cost_per_h": cost_per_h, "rent_per_h": rent_per_h, "fee_per_h": fee_per_h}
    audit = who | {"true_type": true_type, "reported_type": types, "truthful": truthful}
    audit |= {"curtailed_mw": curve.curtailed_mw, "fee_per_h": fee_per_h}
    audit |= {"profit_per_h": profit_per_h, "opts_out": ~curve.signs, "shed_mw": curve.shed_mw}
    audit |= {"compensation_per_h": curve.compensation_per_h}
    verdict = who | {
        "true_type": true_type,
        "contract_type": signed,
        "curtailed_mw": curve.curtailed_mw[truthful].sum(),
        "fee_per_h": fee_per_h[truthful].sum(),
        "profit_per_h": truthful_per_h,
        "best_report": types[profit_per_h.argmax()] if gain_per_h > noise_per_h else signed,
        "gain_per_h": gain_per_h,
        "gain_as_any_type_per_h": any_gain_per_h,
        "individually_rational": loss_per_h <= noise_per_h,
        "incentive_compatible": any_gain_per_h <= noise_per_h,
        "monotonic": curve.largest_fall_mw <= 3 * study.step_tolerance_mw,
        "opt_out_profit_per_h": profit_per_h[0],
    }
    return pd.DataFrame(menu)[curve.signs], pd.DataFrame(audit), pd.DataFrame([verdict])


def _noise_per_h(study: IlmStudy) -> float:
    return max(_LEAST_GAIN, 0.1 * study.menu.k2_per_mwh * study.step_tolerance_mw)


def _best_lie(customers: pd.DataFrame, noise_per_h: float) -> str:
    worst = customers.loc[customers["gain_per_h"].idxmax()]
    if worst["gain_per_h"] <= noise_per_h:
        worst = customers.loc[customers["gain_as_any_type_per_h"].idxmax()]
        return (
            f"None gains at its own type, but at another {worst['load']} (bus {worst['bus']}) "
            f"would gain {worst['gain_as_any_type_per_h']:,.5g} per h."
        )
    lie = "opting out" if np.isnan(worst["best_report"]) else f"reporting {worst['best_report']:g}"
    return (
        f"{worst['load']} (bus {worst['bus']}), of type {worst['true_type']:g}, gains "
        f"{worst['gain_per_h']:,.5g} per h by {lie}."
    )


def _verdict_warnings(customers: pd.DataFrame, noise_per_h: float) -> list[str]:
    def names(column: str) -> str:
        failing = customers[~customers[column]]
        return listed(failing["load"] + " (bus " + failing["bus"] + ")")

    warnings = []
    if failing := names("incentive_compatible"):
        warnings.append(
            f"The menu is not incentive compatible: lying can pay for {failing}. "
            + _best_lie(customers, noise_per_h)
        )
    if failing := names("individually_rational"):
        warnings.append(f"The menu is not individually rational: taking part can cost {failing}.")
    if failing := names("monotonic"):
        warnings.append(
            f"The dispatch is not monotonic: it cuts {failing} less at some higher report, "
            "and then no fee can make the truth best. The AC search found different local optima."
        )
    return warnings
