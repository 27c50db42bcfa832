"""The whole reliability study."""

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from pathlib import Path

import numpy as np
import pandas as pd
from pandapower import pandapowerNet

from gridils.errors import bad_input
from gridils.findings import check_table
from gridils.grid.outage import Outage
from gridils.io.checkpoints import Arrays, read_snapshot, save_snapshot
from gridils.market.remarks import uncalled_demand
from gridils.market.statement import no_statement
from gridils.options.choices import Solver
from gridils.reliability import remarks
from gridils.reliability.audit import audit
from gridils.reliability.cells import Cells
from gridils.reliability.components import Components, compile_components
from gridils.reliability.generation import Generation, convolve
from gridils.reliability.run import CellError, Ending, ReliabilityRun
from gridils.reliability.tables import Tables, estimate_table
from gridils.reliability.tally import Estimate
from gridils.reliability.year import ProfileSource, Year, compile_year
from gridils.security.contingencies import SubsystemSource
from gridils.security.fingerprint import fingerprint
from gridils.security.left_out import ListFindings
from gridils.shedding.solve import solve_case
from gridils.shedding.solver_choice import with_solver
from gridils.shedding.study import SheddingStudy
from gridils.solvers.executor import Executor
from gridils.sources import OutageSource

_SOLVES = 2000
# Of the peak: the capacity at which the losses of a shortage are taken.
_SHORT_SHARE = 0.97


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class ReliabilityFindings(ListFindings):
    tripped: tuple[str, ...]
    lole_h_per_year: float = np.nan
    #: All that is lost against the loads' will: what is cut off, and what is shed.
    eens_mwh_per_year: float = np.nan
    lolf_per_year: float = np.nan
    duration_h: float = np.nan
    cost_per_year: float = np.nan
    #: The part of the EENS that loses every source.
    consequential_mwh_per_year: float = np.nan
    #: In which `shed` has no solution, so that a rule of the table `unsolved` counts.
    unsolved_h_per_year: float = np.nan
    #: The 95 % half-width of the EENS, as a fraction of it.
    precision: float = np.nan
    #: `enumerated`, `precision`, `negligible`, `time limit` or `interrupted`.
    ending: str = ""
    enumerated_states: int = 0
    enumerated_probability: float = np.nan
    draws: int = 0
    #: The figures above with their intervals, and beside those of generation alone.
    estimates: pd.DataFrame = field(default_factory=pd.DataFrame)
    buses: pd.DataFrame = field(default_factory=pd.DataFrame)
    hours: pd.DataFrame = field(default_factory=pd.DataFrame)
    #: What can fail, by the EENS that would go if it never did.
    elements: pd.DataFrame = field(default_factory=pd.DataFrame)
    #: What easing each limit by one unit would save in a year.
    limits: pd.DataFrame = field(default_factory=pd.DataFrame)
    contracts: pd.DataFrame = field(default_factory=pd.DataFrame)
    unsolved: pd.DataFrame = field(default_factory=pd.DataFrame)
    statement: pd.DataFrame = field(default_factory=no_statement)
    convergence: pd.DataFrame = field(default_factory=pd.DataFrame)

    @property
    def is_finished(self) -> bool:
        return self.ending in ("enumerated", "precision", "negligible")


@dataclass(frozen=True)
class ReliabilityPlan:
    """What to study, beyond the options of the shedding."""

    trip: Outage = field(default_factory=Outage)
    profiles: ProfileSource = None
    contingencies: OutageSource | None = None
    subsystems: SubsystemSource = None
    solver: Solver = "auto"
    precision: float = 0.02
    seed: int = 0
    time_limit: float | None = None
    #: The call's options that can change a sum, for the checkpoint's fingerprint.
    options: dict[str, object] = field(default_factory=dict)


def compile_cells(
    net: pandapowerNet, study: SheddingStudy, plan: ReliabilityPlan
) -> tuple[Cells, Generation]:
    """What is to be solved, and the generation-only model without losses."""
    year = compile_year(net, with_solver(study, plan.solver, _SOLVES), plan.profiles)
    components = compile_components(net, year, plan.trip, plan.contingencies, plan.subsystems)
    if not len(components) and components.without_data:
        mend = "Give outage_rate_per_year and repair_time_h with --gens and --branches"
        raise bad_input(study.grid.name, "no element has outage data, so nothing would fail", mend)
    generation = convolve(year, components)
    control = generation.with_losses(_loss_mw(year, components, generation))
    return Cells.of(year, components, control), generation


def _loss_mw(year: Year, components: Components, generation: Generation) -> float:
    """During a shortage. Any figure leaves the estimate unbiased, and a good one narrows it."""
    study = year.at(year.level_count - 1)
    if study.settings.model == "dc" or not generation.indices[0]:
        return 0.0
    fixed_mw = study.grid.lossless_fixed_mw().sum()
    moves, peak_mw = study.grid.units.table != "dcline", year.load_mw[-1] + fixed_mw
    share = min(_SHORT_SHARE * peak_mw / study.max_p_mw[moves].sum(), 1)
    study = replace(study, feeders=None, settings=replace(study.settings, stop_units=False))
    max_p_mw = np.where(moves, share * study.max_p_mw, study.max_p_mw)
    if (dispatch := solve_case(study.case(components.trip, max_p_mw)).dispatch) is None:
        return 0.0
    return round(float(dispatch.state.unit_p_mw.sum() + dispatch.shed_mw.sum() - peak_mw), 3)


def study_reliability(
    net: pandapowerNet,
    study: SheddingStudy,
    plan: ReliabilityPlan,
    executor: Executor,
    folder: Path | None,
    progress: Callable[[str], None],
) -> ReliabilityFindings:
    """With a `folder`, the sums are saved there as they come, and a stopped run goes on."""
    cells, generation = compile_cells(net, study, plan)
    year, components = cells.year, cells.components
    warnings, notes = remarks.input_remarks(net, year, components)
    run, inputs = ReliabilityRun(cells, executor, plan.seed, progress), ""
    if folder is not None:
        inputs = _fingerprint(net, plan, cells)
        if (saved := read_snapshot(folder, inputs)) is not None:
            run.restore(saved)
            notes.append(f"The run went on from a checkpoint of {run.tally.draws:,} draws.")

    def save(arrays: Arrays) -> None:
        if folder is not None:
            save_snapshot(folder, inputs, arrays)

    findings = ReliabilityFindings(
        status="solved",
        network=study.grid.name,
        tripped=tuple(components.trip.labels(study.grid)),
        warnings=tuple(warnings),
        notes=tuple(notes),
    )
    try:
        ending = run.until(plan.precision, plan.time_limit, save)
    except CellError as error:
        return replace(findings, status="failed", reason=f"{error}.")
    return components.events.reported_in(_completed(findings, net, plan, run, generation, ending))


def _fingerprint(net: pandapowerNet, plan: ReliabilityPlan, cells: Cells) -> str:
    year, events = cells.year, cells.components.events.contingencies
    series = (year.level, year.series_mw, year.hourly_min_mw, year.hourly_max_mw, year.hourly_units)
    options = plan.options | {
        "profiles": [pd.Series(each.ravel()) for each in (*series, year.series, year.level_h)],
        "events": [(each.probability, each.repair_time_h) for each in events],
        "every_state": plan.precision == 0,
        "period_h": year.clock.period_h,
        "by_blocks": year.study.by_blocks,
        "measures": cells.measures.size,
    }
    return fingerprint(net, options, year.study.grid, plan.trip, events)


def _completed(
    findings: ReliabilityFindings,
    net: pandapowerNet,
    plan: ReliabilityPlan,
    run: ReliabilityRun,
    generation: Generation,
    ending: Ending,
) -> ReliabilityFindings:
    cells, tally, tables = run.cells, run.tally, Tables(run.cells, run.tally)
    has_rates, blank = not remarks.without_rates(cells.components), Estimate(np.nan, np.nan)
    if has_negative_frequency := has_rates and tally.headline("entries").value < 0:
        has_rates = False
    found = {
        "lole_h_per_year": tally.headline("hours"),
        "eens_mwh_per_year": tally.headline("lost"),
        "lolf_per_year": tally.headline("entries") if has_rates else blank,
        "duration_h": tally.duration_h() if has_rates else blank,
        "cost_per_year": tally.headline("cost"),
        "consequential_mwh_per_year": tally.headline("cut_off"),
        "unsolved_h_per_year": tally.headline("unsolved"),
    }
    scalars = {name: estimate.value for name, estimate in found.items()}
    found["shed_mwh_per_year"] = tally.lost_but("cut_off")
    if tally.headline("at_minimums").value > 0:
        found["without_minimums_mwh_per_year"] = tally.lost_but("at_minimums")
    eens, half_width = found["eens_mwh_per_year"]
    elements, unsolved = tables.elements(), tables.unsolved()
    warnings = remarks.run_warnings(cells, tally, ending, plan.precision)
    warnings += remarks.answer_warnings(cells, tally, tables, elements, unsolved)
    if has_negative_frequency:
        warnings.append(remarks.HARMFUL_REPAIRS)
    if cells.year.study.voluntary is not None:
        found["called_mwh_per_year"] = tally.headline("called")
        found["avoided_mwh_per_year"] = tally.headline("avoided")
    elif eens > 0:
        warnings += uncalled_demand(net, f"{eens:,.6g} MWh a year")
    checks = audit(cells, [cell for _, cell in run.examples])
    if failed := [check for check in checks if not check.passed]:
        reason = f"A state that was solved again failed the check of the {failed[0].name}."
        findings = replace(findings, status="failed", reason=reason)
    history = ["draws", "eens_mwh_per_year", "half_width_eens_mwh_per_year"]
    return replace(
        findings,
        warnings=(*warnings, *findings.warnings),
        notes=(*findings.notes, *remarks.answer_notes(cells, tally, tables, generation)),
        checks=check_table(checks),
        **scalars,  # type: ignore[arg-type]
        precision=half_width / eens if eens > 0 else np.nan,
        ending=ending,
        enumerated_states=tally.enumerated,
        enumerated_probability=1 - tally.rest_probability,
        draws=tally.draws,
        estimates=estimate_table(found, generation, has_rates),
        buses=tables.buses(has_rates),
        hours=tables.hours(),
        elements=elements,
        limits=tables.limits(),
        contracts=tables.contracts(has_rates),
        unsolved=unsolved,
        statement=tables.statement(),
        convergence=pd.DataFrame(run.history, columns=history),
    )
