"""The whole screening study: a power flow for every outage, then the cost of the insecure ones."""

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from functools import partial
from itertools import chain
from pathlib import Path
from typing import Any

import pandas as pd
from pandapower import pandapowerNet

from gridils.findings import check_table
from gridils.grid.outage import Outage
from gridils.market.remarks import uncalled_demand
from gridils.options.choices import Solver
from gridils.powerflow.remarks import flow_basis
from gridils.screening import remarks
from gridils.screening.base_case import tripped_grid
from gridils.screening.checkpoint import (
    SAMPLE,
    open_checkpoint,
)
from gridils.screening.costing import SKIPPED, Coster, checks_of, cost_of
from gridils.screening.earlier_run import resume_earlier
from gridils.screening.pair_filter import filter_pairs, why_unusable
from gridils.screening.screener import NoBaseCase, screener_for, screening_rules
from gridils.screening.sequences import Adjuster, SecondOutages, sequels
from gridils.screening.stages import StageRunner
from gridils.screening.tables import Screened, screening_tables
from gridils.security.contingencies import (
    SubsystemSource,
    covered_probability,
    is_n_1_1,
    list_contingencies,
)
from gridils.security.fingerprint import fingerprint
from gridils.security.grid_at_state import with_devices_at_rest
from gridils.security.left_out import ListFindings
from gridils.security.limits import voltages_before_pu
from gridils.security.pairs import Pairs
from gridils.shedding.feasibility_certificates import certifying_flows, grid_at_optimum
from gridils.shedding.feeder_report import feeder_notes
from gridils.shedding.solve import solve_case
from gridils.shedding.solver_choice import with_solver
from gridils.shedding.study import SheddingStudy
from gridils.solvers.executor import Executor
from gridils.sources import OutageSource


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class ScreenFindings(ListFindings):
    tripped: tuple[str, ...]
    #: Whether the intact grid and every outage of the list are secure; None in an older result.
    secure: bool | None = None
    #: The rules of the power flows, in words.
    flow_basis: str = ""
    #: The taps, phase shifters and switched shunts that are marked as regulating.
    device_count: int = 0
    #: Pairs that the N-2 filter judged secure, and that are in no table.
    filtered_out: int = 0
    #: What the grid sheds and costs before any contingency; NaN if that was not solved.
    base_shed_mw: float = float("nan")
    base_cost_per_h: float = float("nan")
    #: Over the outages that have a probability, beyond the base; NaN if none has.
    eens_mwh_per_year: float
    expected_cost_per_year: float
    #: That the grid is intact, or has just one outage of the list. NaN if none has a probability.
    covered_probability: float = float("nan")
    #: Every outage, the worst first.
    contingencies: pd.DataFrame
    existing_violations: pd.DataFrame
    violations: pd.DataFrame
    shedding: pd.DataFrame
    buses: pd.DataFrame
    branches: pd.DataFrame
    #: The most loaded branches under the worst outages.
    loadings: pd.DataFrame
    #: The same under the outages that load a branch most.
    heaviest_loadings: pd.DataFrame = field(default_factory=pd.DataFrame)
    #: The outages by the list's own categories; empty if it has none.
    categories: pd.DataFrame = field(default_factory=pd.DataFrame)
    #: For N-1-1, what is done after each first outage.
    adjustments: pd.DataFrame = field(default_factory=pd.DataFrame)
    #: The largest moves of units and devices that go with each outage's shedding.
    remedies: pd.DataFrame = field(default_factory=pd.DataFrame)
    #: LSMP by bus, where it is not zero, after the outages that have `prices_kept`.
    prices: pd.DataFrame = field(default_factory=pd.DataFrame)


@dataclass(frozen=True)
class ScreeningPlan:
    """What to screen, beyond the options of the shedding study."""

    trip: Outage
    outages: OutageSource
    shed: bool
    q_limits: bool
    pair_filter: bool
    #: The call's options that can change an outage's record, for the checkpoint's fingerprint.
    options: dict[str, object]
    subsystems: SubsystemSource = None
    solver: Solver = "auto"


def screen_study(
    net: pandapowerNet,
    study: SheddingStudy,
    plan: ScreeningPlan,
    executor: Executor,
    folder: Path | None,
    progress: Callable[[str, int, int], None],
) -> ScreenFindings:
    """With a `folder`, finished outages are saved there, and those already there are not redone."""
    settings, given = study.settings, study.grid.at_positions(study.given_position)
    rules = screening_rules(
        given, settings.model, settings.limit, plan.q_limits, settings.devices, settings.balance
    )
    grid = tripped_grid(given, rules, plan.trip)
    in_turn = is_n_1_1(plan.outages)
    listing = list_contingencies(net, grid, "n-1" if in_turn else plan.outages, plan.subsystems)
    contingencies, warnings = listing.contingencies, remarks.input_warnings(study, plan.shed)
    firsts = contingencies if in_turn else ()
    contingencies = sequels(grid, firsts) if in_turn else contingencies
    study = with_solver(study, plan.solver, len(contingencies) if plan.shed else 1)
    # After an outage the emergency limits hold, for the shedding as for the power flow.
    stressed = replace(study, grid=study.grid.with_emergency_limits(), vm_before_pu=None)
    stressed = stressed.after_events(plan.trip)
    # N-1-1 redispatches before its second outage, so its costs are compared with that.
    unharmed = stressed.with_free_units() if in_turn else stressed
    intact = solve_case(unharmed.case(plan.trip)) if plan.shed else None

    screener = screener_for(grid, rules)
    if isinstance(screener, NoBaseCase):
        optimum = (intact or solve_case(unharmed.case(plan.trip))).optimum
        if optimum is not None and optimum.dispatch is not None:
            warnings.append(remarks.from_the_optimum(screener.reason, optimum))
            given = grid = with_devices_at_rest(grid_at_optimum(grid, optimum), rules)
            screener = screener_for(grid, rules)
    common: dict[str, Any] = {
        "network": grid.name,
        "tripped": tuple(plan.trip.labels(study.grid)),
        "flow_basis": flow_basis(rules, grid),
        "device_count": len(grid.devices),
    }
    if isinstance(screener, NoBaseCase):
        empty = screening_tables(Screened(grid, None, [], [], [], SKIPPED))
        reason = remarks.nothing_screened(screener.reason, grid, rules)
        unscreened = ScreenFindings(
            status="infeasible",
            secure=False,
            reason=reason,
            warnings=tuple(warnings),
            **common | empty,
        )
        return listing.reported_in(unscreened)
    warnings += remarks.base_warnings(screener, given)

    base = SKIPPED if intact is None else cost_of(intact)
    # Otherwise even a pair that passes no limit may shed or cost.
    secure_is_free = settings.redispatch == "full" and not settings.costs and base.serves_all_load
    named = contingencies.singles if isinstance(contingencies, Pairs) else firsts or contingencies
    notes = [*listing.notes, *(feeder_notes(study) if plan.shed else ())]
    options = plan.options | {"outage_count": len(contingencies), "in_turn": in_turn or None}
    inputs = partial(fingerprint, net, options, grid, plan.trip, named)
    with open_checkpoint(folder, inputs) as checkpoint:
        if (
            isinstance(contingencies, Pairs)
            and plan.pair_filter
            and (secure_is_free or not plan.shed)
        ):
            if doubt := why_unusable(screener):
                notes.append(f"Every pair was solved, as the N-2 filter {doubt}.")
            else:
                contingencies = filter_pairs(screener, contingencies)
        items = list(contingencies)
        runner = StageRunner(items, executor, checkpoint, progress)
        seconds = None
        if in_turn:
            adjusted = replace(runner, items=firsts).adjustments(
                Adjuster.of(study, plan.trip, screener)
            )
            seconds = SecondOutages(screener, stressed.grid.loads, adjusted)
        outcomes = runner.outcomes(seconds or screener)
        if intact is None:
            resumed = resume_earlier(checkpoint, outcomes, study, None)
            costs = [SKIPPED] * len(items)
        else:
            if study.vm_before_pu is not None:
                stressed = replace(stressed, vm_before_pu=voltages_before_pu(screener.flow.base))
            flows = certifying_flows(stressed, screener.flow, intact.optimum)
            plain = Coster.of(stressed, plan.trip, intact.optimum, flows)
            coster = plain if seconds is None else replace(seconds, coster=plain)
            solve = partial(runner.costs, SAMPLE, coster)
            resumed = resume_earlier(checkpoint, outcomes, study, solve)
            costs = runner.all_costs(coster, outcomes, resumed.costs)

    dearest_per_mwh = study.load_offers.price_per_mwh.max(initial=1.0)
    screened = Screened(grid, screener, items, outcomes, costs, base, dearest_per_mwh)
    screened = replace(screened, loads=stressed.grid.loads, firsts=firsts, seconds=seconds)
    screened = replace(screened, in_feeders=plan.shed and study.feeders is not None)
    screened = replace(screened, with_calls=plan.shed and settings.contracts)
    most_mw = max((cost.shed_mw for cost in (base, *costs) if cost.loads), default=0.0)
    if most_mw > 1e-3 and not settings.contracts:
        warnings += uncalled_demand(net, f"up to {most_mw:,.6g} MW")
    first_costs = [each.cost for each in seconds.adjustments] if seconds else []
    filtered_out = contingencies.filtered_out if isinstance(contingencies, Pairs) else 0
    flow_checks = (check for outcome in outcomes for check in outcome.checks)
    findings = ScreenFindings(
        status="solved",
        secure=not listing.left_out
        and all(outcome.status == "secure" for outcome in (screener.base, *outcomes)),
        warnings=(*warnings, *resumed.warnings, *remarks.answer_warnings(screened, filtered_out)),
        notes=(*notes, *resumed.notes, *remarks.answer_notes(outcomes, filtered_out)),
        checks=check_table(
            chain(
                screener.judge.intact.checks, flow_checks, checks_of([base, *first_costs, *costs])
            )
        ),
        filtered_out=filtered_out,
        covered_probability=covered_probability(
            net, grid, Pairs(grid, firsts) if in_turn else listing.contingencies
        ),
        base_shed_mw=base.shed_mw,
        base_cost_per_h=base.cost_per_h,
        **common | screening_tables(screened),
    )
    return listing.reported_in(findings)
