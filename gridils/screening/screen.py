"""The whole screening study: a power flow for every outage, then the cost of the insecure ones."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any, TypeVar

import pandas as pd
from pandapower import pandapowerNet

from gridils.findings import Findings, check_table
from gridils.grid.outage import Outage
from gridils.screening import remarks
from gridils.screening.base_case import grid_after, grid_at
from gridils.screening.checkpoint import Checkpoint, open_checkpoint
from gridils.screening.contingencies import OutageSource, list_contingencies
from gridils.screening.costing import SKIPPED, Cost, Coster, checks_of, cost_of
from gridils.screening.pair_filter import filter_pairs
from gridils.screening.pairs import Pairs
from gridils.screening.records import Contingency, Outcome
from gridils.screening.screener import NoBaseCase, Screener, prepare_screener
from gridils.screening.tables import Screened, screening_tables
from gridils.screening.witness import witnesses
from gridils.shedding.solve import solve_case
from gridils.shedding.study import Study
from gridils.solvers.executor import Executor, Failure

_Record = TypeVar("_Record", Outcome, Cost)


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class ScreenFindings(Findings):
    tripped: tuple[str, ...]
    #: Pairs that the N-2 filter judged secure, and that are in no table.
    filtered_out: int = 0
    #: What the grid sheds and costs before any contingency; NaN if that was not solved.
    base_shed_mw: float = float("nan")
    base_cost_per_h: float = float("nan")
    #: Over the outages that have a probability, beyond the base; NaN if none has.
    eens_mwh_per_year: float
    expected_cost_per_year: float
    #: Every outage, the worst first.
    contingencies: pd.DataFrame
    existing_violations: pd.DataFrame
    violations: pd.DataFrame
    shedding: pd.DataFrame
    buses: pd.DataFrame
    branches: pd.DataFrame
    #: The most loaded branches under the worst outages.
    loadings: pd.DataFrame


@dataclass(frozen=True)
class Plan:
    """What to screen, beyond the options of the shedding study."""

    trip: Outage
    outages: OutageSource
    shed: bool
    q_limits: bool
    pair_filter: bool


@dataclass(frozen=True)
class _Runner:
    """Runs a stage's items that the checkpoint does not hold."""

    executor: Executor
    checkpoint: Checkpoint
    progress: Callable[[str, int, int], None]

    def run(
        self,
        stage: str,
        function: Callable[[Any, Contingency], _Record],
        context: object,
        items: Sequence[Contingency],
        restored: Callable[[dict[str, Any]], _Record],
        failed: Callable[[Contingency, str], _Record],
    ) -> list[_Record]:
        done = {at: restored(record) for at, record in self.checkpoint.saved(stage).items()}
        left = [at for at in range(len(items)) if at not in done]
        self.progress(stage, len(done), len(items))
        for number, found in self.executor.run(function, context, [items[at] for at in left]):
            at = left[number]
            if isinstance(found, Failure):
                # Not saved: it may come from the machine, and go better next time.
                done[at] = failed(items[at], found.message)
            else:
                done[at] = found
                self.checkpoint.add(stage, at, found)
            self.progress(stage, len(done), len(items))
        return [done[at] for at in range(len(items))]


def screen_study(
    net: pandapowerNet,
    study: Study,
    plan: Plan,
    executor: Executor,
    folder: Path | None,
    progress: Callable[[str, int, int], None],
) -> ScreenFindings:
    """With a `folder`, finished outages are saved there, and those already there are not redone."""
    settings, grid = study.settings, grid_after(study, plan.trip)
    listing = list_contingencies(net, grid, plan.outages)
    contingencies, warnings = listing.contingencies, remarks.input_warnings(study, plan.shed)
    # After an outage the emergency limits hold, for the shedding as for the power flow.
    stressed = replace(study, grid=study.grid.with_emergency_limits())
    intact = solve_case(stressed.case(plan.trip)) if plan.shed else None

    screener = prepare_screener(grid, settings.model, settings.limit, plan.q_limits)
    if isinstance(screener, NoBaseCase):
        optimum = (intact or solve_case(stressed.case(plan.trip))).optimum
        if optimum is not None and optimum.dispatch is not None:
            warnings.append(remarks.from_the_optimum(screener.reason, optimum.dispatch))
            grid = grid_at(grid, optimum.dispatch)
            screener = prepare_screener(grid, settings.model, settings.limit, plan.q_limits)
    common: dict[str, Any] = {"network": grid.name, "tripped": tuple(plan.trip.labels(study.grid))}
    if isinstance(screener, NoBaseCase):
        mend = "; try --no-q-limits" * ("reactive" in screener.reason)
        reason = f"No outage was screened: {screener.reason}{mend}."
        empty = screening_tables(Screened(grid, None, [], [], [], SKIPPED))
        return ScreenFindings(
            status="infeasible", reason=reason, warnings=tuple(warnings), **common | empty
        )

    base = SKIPPED if intact is None else cost_of(intact)
    # Otherwise even a pair that passes no limit may shed or cost.
    secure_is_free = settings.redispatch == "full" and not settings.costs and base.shed_mw == 0
    named = contingencies.singles if isinstance(contingencies, Pairs) else contingencies
    inputs = study, replace(plan, outages=""), len(contingencies), list(named)
    with open_checkpoint(folder, inputs) as checkpoint:
        if (
            isinstance(contingencies, Pairs)
            and plan.pair_filter
            and (secure_is_free or not plan.shed)
        ):
            contingencies = filter_pairs(screener, contingencies)
        runner, items = _Runner(executor, checkpoint, progress), list(contingencies)
        outcomes = runner.run(
            "power flows",
            Screener.screen,
            screener,
            items,
            Outcome.from_dict,
            lambda contingency, message: Outcome(contingency.id, "failed", message),
        )
        costs = [SKIPPED] * len(items)
        if intact is not None:
            flows = witnesses(stressed, screener.flow, intact.optimum)
            coster = Coster(stressed, plan.trip, intact.optimum, flows)
            costs = _costs(runner, coster, items, outcomes)

    dearest_per_mwh = study.load_offers.price_per_mwh.max(initial=1.0)
    screened = Screened(grid, screener, items, outcomes, costs, base, dearest_per_mwh)
    filtered_out = contingencies.filtered_out if isinstance(contingencies, Pairs) else 0
    return ScreenFindings(
        status="solved",
        warnings=(*warnings, *remarks.answer_warnings(screened, filtered_out)),
        notes=(*listing.notes, *remarks.answer_notes(filtered_out)),
        checks=check_table(checks_of([base, *costs])),
        filtered_out=filtered_out,
        base_shed_mw=base.shed_mw,
        base_cost_per_h=base.cost_per_h,
        **common | screening_tables(screened),
    )


def _costs(
    runner: _Runner, coster: Coster, items: list[Contingency], outcomes: list[Outcome]
) -> list[Cost]:
    costs: dict[int, Cost] = {}
    for stage, function, secure in (
        ("shedding", Coster.cost, False),
        ("secure outages", Coster.cost_of_secure, True),
    ):
        chosen = [at for at, found in enumerate(outcomes) if (found.status == "secure") == secure]
        found = runner.run(
            stage,
            function,
            coster,
            [items[at] for at in chosen],
            Cost.from_dict,
            lambda _, message: Cost("failed", message),
        )
        costs.update(zip(chosen, found, strict=True))
    return [costs[at] for at in range(len(items))]
