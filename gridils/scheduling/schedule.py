"""One study, from its case to its findings."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any

import pandas as pd

from gridils.arrays import Mask
from gridils.errors import listed
from gridils.findings import Check, check_table
from gridils.market.remarks import uncalled_demand
from gridils.scheduling.ac.hour_state import (
    hour_grid,
    hour_set_points,
    hourly_table,
    used_set_points,
)
from gridils.scheduling.checks.checker import check_plan
from gridils.scheduling.findings import ScheduleFindings
from gridils.scheduling.inputs.compile import ScheduleStudy
from gridils.scheduling.matrices.simplex import SolverError
from gridils.scheduling.model.case import Scenario, ScheduleCase
from gridils.scheduling.model.plan import NoCommitmentError, Progress, SchedulePlan, relative_gap
from gridils.scheduling.outlook.choice import Outlook
from gridils.scheduling.results import diagnosis, network, tables, uncertainty
from gridils.scheduling.results.accounts import keep_accounts
from gridils.scheduling.results.end_state import end_state_table
from gridils.scheduling.results.fees import Fees, find_fees
from gridils.scheduling.search.decomposition import fits_jointly, solve_decomposed
from gridils.scheduling.search.tasks import NoDispatchError
from gridils.scheduling.settings import SolveSettings
from gridils.solvers.deadline import Deadline
from gridils.solvers.executor import Executor

if TYPE_CHECKING:
    from gridils.scheduling.ac.verdicts import Criteria

_SMALL_SIZE = 1500
_SMALL_GAP, _LARGE_GAP = 1e-6, 0.0025
# Linear limits are too rough for a finer gap to mean anything.
_LEAST_AC_GAP = 1e-4
_BOUND_TOLERANCE = 1e-6


@dataclass(frozen=True)
class Extras:
    """What is worked out after the search, and outside its time limit."""

    information_value: bool = False
    ac_hours: Sequence[int] = ()


def find_schedule(
    study: ScheduleStudy,
    outlook: Outlook,
    settings: SolveSettings,
    extras: Extras,
    executor: Executor,
    show: Callable[[str], None],
    criteria: "Criteria | None" = None,
) -> ScheduleFindings:
    """With `criteria`, the day is made secure in AC."""
    case, method = study.case, settings.method
    small = case.size(len(outlook.scenarios)) <= _SMALL_SIZE
    if method == "auto":
        method = "extensive" if small or settings.solver != "highs" else "decomposition"
    base = ScheduleFindings(
        status="solved",
        network=case.name,
        warnings=tuple(map(str, study.cautions)),
        notes=study.notes,
        method=method,
        period_minutes=round(60 * case.period_h),
        gap_target=(_SMALL_GAP if small else _LARGE_GAP) if settings.gap is None else settings.gap,
        scenario_count=len(outlook.scenarios),
        drawn_count=outlook.drawn,
    )
    if obstacles := diagnosis.evident_obstacles(case, study.settings.reserve_penalty is not None):
        return _infeasible(base, obstacles, "")
    progress = Progress(Deadline(settings.time_limit), show)
    try:
        with progress.deadline.catching_interrupt():
            plan = _solve(base, case, outlook, settings.solver, executor, progress)
            found, forecast = _with_stop(base, case, progress, settings), plan
            if outlook.uncertain:
                forecast = _dispatched(case, [case.forecast()], plan.on, executor, progress)
            if criteria is not None:
                # These bring in the power flow's kernels.
                from gridils.scheduling.ac.outcome import with_security
                from gridils.scheduling.ac.securing import Securer

                gap = max(base.gap_target, _LEAST_AC_GAP)
                securer = Securer(study, criteria, executor, progress, gap, settings.time_limit)
                secured = securer.run(forecast, kept=plan.on & outlook.uncertain)
                found = with_security(found, secured, criteria.basis(study.grid))
                forecast = secured.plan
                if not outlook.uncertain:
                    plan = forecast
                elif (plan.on != forecast.on).any():
                    plan = _dispatched(case, outlook.scenarios, forecast.on, executor, progress)
            elif study.net is not None:
                grids = (hour_grid(study, forecast, hour) for hour in range(case.hours))
                hours = [hour_set_points(study, each) for each in grids]
                found = replace(found, set_points=hourly_table(hours))
            if study.net is not None and any(used := used_set_points(study, forecast)):
                cells = pd.concat([found.set_points, hourly_table(used)], ignore_index=True)
                found = replace(found, set_points=cells)

        def solve(other: ScheduleCase) -> SchedulePlan:
            quiet = Progress(Deadline(settings.time_limit))
            return _solve(base, other, outlook, settings.solver, executor, quiet)

        progress.begin("finding fees")
        quick = small and criteria is None and not progress.deadline.passed
        try:
            fees = find_fees(
                study, plan, solve if quick else None, executor, not progress.deadline.interrupted
            )
        except KeyboardInterrupt:
            fees = find_fees(study, plan, None, executor, may_redispatch=False)
        found = _with_plan(found, study, plan, fees, progress)
        if outlook.uncertain:
            found = _checked(found, check_plan(forecast, study.grid))
        return _with_extras(found, study, outlook, (plan, forecast), extras, executor, progress)
    except (NoCommitmentError, NoDispatchError) as error:
        where = f" in scenario {error}" if isinstance(error, NoDispatchError) else ""
        reason = (
            f"No schedule meets the constraints{where}, whatever is shed or spilled. Look at the "
            "storage limits, at hourly limits that ramps cannot follow, and at flows "
            "that phase shifts or angle limits force."
        )
        return _infeasible(base, diagnosis.elastic_obstacles(case), reason)
    except SolverError as error:
        return replace(base, status="failed", reason=f"The solver failed: {error}.")


def _solve(
    base: ScheduleFindings,
    case: ScheduleCase,
    outlook: Outlook,
    solver: str,
    executor: Executor,
    progress: Progress,
) -> SchedulePlan:
    if base.method == "decomposition":
        return solve_decomposed(case, outlook.scenarios, base.gap_target, executor, progress)
    from gridils.scheduling.extensive.solve import solve_extensive  # Pyomo is slow to import

    return solve_extensive(case, outlook.scenarios, base.gap_target, solver, executor, progress)


def _dispatched(
    case: ScheduleCase, scenarios: list[Scenario], on: Mask, executor: Executor, progress: Progress
) -> SchedulePlan:
    progress.begin("dispatching")
    return uncertainty.evaluate(case, scenarios, on, executor, progress)[0]


def _infeasible(
    base: ScheduleFindings, obstacles: list[diagnosis.Obstacle], otherwise: str
) -> ScheduleFindings:
    reason, table = (
        diagnosis.explain(obstacles, base.period_minutes) or otherwise,
        diagnosis.obstacle_table(obstacles),
    )
    return replace(base, status="infeasible", reason=reason, obstacles=table)


def _with_stop(
    base: ScheduleFindings, case: ScheduleCase, progress: Progress, settings: SolveSettings
) -> ScheduleFindings:
    """Why the search ended."""
    deadline, gap = progress.deadline, progress.gap
    stopped_by, warnings = "gap", list(base.warnings)
    if not gap <= base.gap_target + _BOUND_TOLERANCE:
        stopped_by = (
            "interrupt"
            if deadline.interrupted
            else "time limit"
            if deadline.passed
            else "no progress"
        )
        reached = f"a gap of {100 * gap:.3f} %" if math.isfinite(gap) else "no proven bound"
        cut_short = stopped_by == "no progress" and settings.time_limit is None
        joint = base.scenario_count > 1 and fits_jointly(case, base.scenario_count)
        mend = " With a --time-limit it searches further." if cut_short and joint else ""
        warnings.append(
            f"The search stopped ({stopped_by}) with {reached}, short of the "
            f"{100 * base.gap_target:g} % asked for. The schedule is the best found.{mend}"
        )
    return replace(base, stopped_by=stopped_by, warnings=tuple(warnings))


def _with_plan(
    base: ScheduleFindings, study: ScheduleStudy, plan: SchedulePlan, fees: Fees, progress: Progress
) -> ScheduleFindings:
    objective, warnings = plan.objective, list(base.warnings)
    progress.begin("checking")
    accounts, slacks, hours = (
        keep_accounts(plan, fees),
        diagnosis.slack_table(plan),
        tables.hour_table(plan),
    )
    # The bound is that of the lossless DC day.
    overshoot = (progress.bound - (progress.objective if plan.case.ac else objective)) / max(
        abs(objective), 1e3
    )
    checks = [*check_plan(plan, study.grid), accounts.check, accounts.statement.check]
    checks.append(Check("bound below cost", max(overshoot, 0), _BOUND_TOLERANCE, "relative"))
    costs, period_h = accounts.costs.set_index("kind")["cost"], plan.case.period_h
    not_served_mwh = float(hours["not_served_mw"].sum() * period_h)
    if study.net is not None and not_served_mwh > 1e-6:
        shed = f"{not_served_mwh:,.6g} MWh"
        warnings += uncalled_demand(study.net, shed, study.settings.contracts, bids_are_called=True)
    payment, served_mwh = accounts.loads["energy_payment"].sum(), accounts.loads["served_mwh"].sum()
    found = replace(
        base,
        warnings=(*warnings, *diagnosis.slack_warnings(slacks, period_h), *fees.warnings),
        notes=(*base.notes, *fees.notes, *_security_notes(plan.case)),
        objective=objective,
        bound=min(progress.bound, objective),
        gap=relative_gap(objective, progress.bound),
        operating_cost=float(costs[["starts and stops", "production", "wind and PV"]].sum()),
        welfare=accounts.welfare,
        load_payment=float(payment),
        congestion_rent=accounts.congestion_rent,
        make_whole=float(accounts.units["make_whole"].sum()),
        average_lmp=float(payment / served_mwh) if served_mwh > 0 else math.nan,
        curtailment_mwh=float(hours["curtailment_mw"].sum() * period_h),
        not_served_mwh=not_served_mwh,
        commitment=tables.commitment_table(plan),
        prices=network.price_table(plan),
        flows=network.flow_table(plan),
        limits=network.limit_table(plan),
        called_mwh=float(fees.called_mwh.sum()),
        fee=float((fees.cost + fees.rent).sum()),
        hours=hours,
        units=accounts.units,
        loads=accounts.loads,
        branches=tables.branch_table(plan),
        demand=tables.demand_table(plan),
        renewables=tables.plant_table(plan),
        storage=tables.storage_table(plan),
        reserves=tables.reserve_table(plan),
        end_state=end_state_table(study, plan),
        costs=accounts.costs,
        settlement=accounts.settlement,
        statement=accounts.statement.table,
        slacks=slacks,
        scenarios=tables.scenario_table(plan),
        scenario_prices=tables.scenario_price_table(plan),
        scenario_output_mw=tables.scenario_output_table(plan),
        progress=pd.DataFrame(
            progress.history, columns=["elapsed_s", "step", "objective", "bound"]
        ),
    )
    return _checked(found, checks)


def _checked(found: ScheduleFindings, checks: list[Check]) -> ScheduleFindings:
    earlier = [Check(*row[:4]) for row in found.checks.itertuples(index=False)]
    table = check_table([*earlier, *checks])
    if len(failed := table["check"][~table["passed"]]):
        reason = f"The schedule fails its checks ({listed(failed)}), so do not use it."
        return replace(found, status="failed", reason=reason, checks=table)
    return replace(found, checks=table)


def _security_notes(case: ScheduleCase) -> list[str]:
    if not len(case.network.contingencies):
        return []
    return [
        "N-1 limits cover the loss of one circuit of a line, two-winding transformer or impedance, "
        "with no redispatch. Losses that split the network are not covered."
    ]


def _with_extras(
    found: ScheduleFindings,
    study: ScheduleStudy,
    outlook: Outlook,
    plans: tuple[SchedulePlan, SchedulePlan],
    extras: Extras,
    executor: Executor,
    progress: Progress,
) -> ScheduleFindings:
    """`plans` are that of the scenarios and that of the forecast."""
    plan, forecast = plans
    case, warnings, notes = study.case, list(found.warnings), list(found.notes)
    added: dict[str, Any] = {}
    checks: list[Check] = []
    samples = {"solved for": found.scenarios} if outlook.independent else {}
    try:
        if progress.deadline.interrupted and (outlook.fresh or extras != Extras()):
            raise KeyboardInterrupt
        if outlook.fresh:
            progress.begin("fresh scenarios")
            fresh, lower_bound = uncertainty.evaluate(
                case, outlook.fresh, plan.on, executor, progress
            )
            if (loss := relative_gap(fresh.objective, lower_bound)) > _BOUND_TOLERANCE:
                notes.append(
                    f"The fresh days' mean cost is at most {100 * loss:.3f} % above the least that "
                    "this commitment allows, from rounding storage modes and curtailment states."
                )
            samples["fresh"], checks = tables.scenario_table(fresh), check_plan(fresh, study.grid)
        if extras.information_value:
            table = uncertainty.information_table(
                plan, found.bound, found.gap_target, executor, progress
            )
            added |= {
                "information": table,
                "vss": float(table["value"][0]),
                "evpi": float(table["value"][1]),
            }
        if extras.ac_hours:
            from gridils.scheduling.ac.replay import replay_in_ac  # CasADi is slow to import

            progress.begin("replaying in AC")
            added["ac_hours"] = replay_in_ac(study, forecast, extras.ac_hours)
            if len(failing := added["ac_hours"].query("not holds")):
                warnings.append(
                    f"In AC the schedule is not shown to hold in hour {listed(failing['hour'])}."
                )
    except (KeyboardInterrupt, SolverError, NoDispatchError, NoCommitmentError) as error:
        why = "an interrupt" if isinstance(error, KeyboardInterrupt) else f"a failure ({error!r})"
        warnings.append(f"After {why}, the work asked for beyond the schedule was left unfinished.")
    if samples:
        costs = samples.get("fresh", found.scenarios)["cost"]
        added |= {
            "estimates": uncertainty.estimate_table(samples),
            "convergence": uncertainty.running_means(costs),
        }
    if (reduction := outlook.reduction) is not None:
        added |= {"reduction": reduction.moments, "reduction_distance_mw": reduction.distance_mw}
        notes.append(
            f"{outlook.drawn:,} scenarios were reduced to {len(plan.scenarios):,}, "
            f"at a probability distance of {reduction.distance_mw:,.1f} MW: "
            f"{100 * reduction.relative_distance:.0f} % of that to the best single scenario."
        )
        if "fresh" not in samples and reduction.distance_mw > 0:
            warnings.append(
                "Reduction drops extreme days, so cost and energy not served tend to be too low, "
                "and have no confidence interval. Add --fresh 200 for an unbiased estimate."
            )
    return _checked(replace(found, warnings=tuple(warnings), notes=tuple(notes), **added), checks)
