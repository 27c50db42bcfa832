"""One power flow, of the intact grid or after an outage, with its verdict."""

from dataclasses import dataclass, field

import numpy as np
import pandas as pd

from gridils.arrays import Complexes, Floats
from gridils.errors import counted, listed
from gridils.findings import Findings, Status, check_table
from gridils.flow import stored, tables
from gridils.grid.model import Grid
from gridils.grid.outage import Outage
from gridils.powerflow.diagnosis import Diagnosis, diagnose
from gridils.powerflow.remarks import flow_basis, flow_warnings
from gridils.powerflow.solution import Solution
from gridils.powerflow.tables import device_table
from gridils.security.base_case import BaseCase
from gridils.security.ratings import rating_warnings
from gridils.security.rules import Rules
from gridils.security.unmonitored import unmonitored_warnings
from gridils.security.verdict import Verdict

_MOST_ISLANDS_NAMED = 5


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class FlowFindings(Findings):
    tripped: tuple[str, ...]
    #: The rules that were in force, in words.
    rules: str
    #: As `screen` judges the power flow: secure, violated, islanded, diverged or failed.
    verdict: str
    secure: bool
    #: Of the energised islands; NaN unless all are solved. Losses include those of DC links.
    load_mw: float
    generation_mw: float
    losses_mw: float
    #: What shunts draw, which is in neither the load nor the losses.
    shunt_mw: float
    #: The load that has no source.
    unsupplied_load_mw: float
    #: The intact grid's largest differences from the state stored with the net; NaN without one.
    stored_difference_pu: float
    stored_difference_degree: float
    #: Without a solution: the most of its load and generation at which the grid solves.
    solvable_percent: float
    buses: pd.DataFrame
    units: pd.DataFrame
    branches: pd.DataFrame
    devices: pd.DataFrame
    violations: pd.DataFrame
    weak_buses: pd.DataFrame
    interfaces: pd.DataFrame = field(default_factory=pd.DataFrame)


def flow_study(
    grid: Grid, rules: Rules, outage: Outage, stored_pu: Complexes | None
) -> FlowFindings:
    """`stored_pu` holds the bus voltages of a solved state of this grid, to compare with."""
    case = BaseCase(grid, rules)
    base, (solution, verdict) = case.flow.base, case.assess(outage)
    tripped = solution is not base
    diagnosis = None if solution.converged else diagnose(case.flow, solution)
    status, reason = _status(solution, verdict, diagnosis)

    warnings = [str(caution) for caution in grid.cautions]
    warnings += _intact_warnings(base, grid) if tripped else []
    warnings += flow_warnings(solution, None if tripped else grid)
    warnings += rating_warnings(solution, rules, tripped) + _island_warnings(solution, verdict)
    warnings += unmonitored_warnings(solution, rules) if solution.converged else []
    notes = _unchecked(grid, rules)
    difference = stored.difference(base, stored_pu)
    if difference.vm_bus:
        # Results left in a net may be from before its last change.
        from_file = np.isfinite(grid.nodes.stored_voltage_pu).any()
        remarks = warnings if from_file and not difference.is_small else notes
        remarks.append(stored.remark(case.flow, stored_pu, difference))

    topology, known = solution.topology, 1.0 if solution.converged else np.nan
    load_mw = known * float(topology.demand_at(solution.state.vm_pu).real.sum())
    generation_mw = known * float(solution.state.unit_p_mw[grid.units.table != "dcline"].sum())
    drawn_pu = topology.shunt_pu.real * solution.state.vm_pu**2
    shunt_mw = known * grid.base_mva * float(drawn_pu[topology.grid.nodes.is_bus].sum())
    return FlowFindings(
        status=status,
        reason=reason,
        network=grid.name,
        warnings=tuple(warnings),
        notes=tuple(notes),
        checks=check_table(verdict.checks),
        tripped=tuple(outage.labels(grid)),
        rules=f"{flow_basis(rules, grid)}; {rules.limits_basis}",
        verdict=verdict.status,
        secure=status == "solved" and verdict.status == "secure",
        load_mw=load_mw,
        generation_mw=generation_mw,
        losses_mw=generation_mw - load_mw - shunt_mw,
        shunt_mw=shunt_mw,
        unsupplied_load_mw=float(_demand_mw(topology.grid)[~topology.live].sum()),
        stored_difference_pu=difference.vm_pu,
        stored_difference_degree=difference.va_degree,
        solvable_percent=np.nan if diagnosis is None else 100 * diagnosis.level,
        buses=tables.bus_table(solution, tripped),
        units=tables.unit_table(solution, base),
        branches=tables.branch_table(solution, rules, tripped),
        devices=device_table(solution, base.topology.grid if tripped else grid),
        violations=tables.violation_table(solution, verdict, case.judge),
        weak_buses=tables.weak_bus_table(solution, diagnosis),
        interfaces=tables.interface_flow_table(solution, rules, tripped),
    )


def _status(
    solution: Solution, verdict: Verdict, diagnosis: Diagnosis | None
) -> tuple[Status, str]:
    if diagnosis is not None:
        grid, where = solution.topology.grid, ""
        if solution.solved.any():
            rows = np.flatnonzero(tables.unsolved_nodes(solution)[grid.buses.node])
            where = f", in the island of bus {listed(map(grid.bus_name, rows), 3)}"
        reason = f"{solution.reason[0].upper()}{solution.reason[1:]}{where}."
        return "infeasible", " ".join([reason, *diagnosis.sentences])
    if not solution.solved.any():
        return "infeasible", "No island has both a source and a load."
    if verdict.status == "failed":
        return "failed", f"The result cannot be trusted: {verdict.reason}."
    return "solved", ""


def _intact_warnings(base: Solution, given: Grid) -> list[str]:
    if base.converged:
        return [f"Before the trip: {warning}" for warning in flow_warnings(base, given)]
    return [
        f"Before the trip {base.reason}. The outage is solved from the set-points, with the slack "
        "making up what is lost, and every violation counts as new."
    ]


def _demand_mw(grid: Grid) -> Floats:
    return grid.sum_at_nodes(grid.loads.node, grid.loads.p_mw) + grid.nodes.fixed_demand_mva.real


def _island_warnings(solution: Solution, verdict: Verdict) -> list[str]:
    topology, grid = solution.topology, solution.topology.grid
    island = np.where(grid.buses.in_service, topology.island[grid.buses.node], -1)
    load_mw, warnings = np.bincount(topology.island, _demand_mw(grid)), []
    dead = np.unique(island[(island >= 0) & ~topology.island_has_source[island]])
    if len(dead):
        places = (
            f"bus {listed(map(grid.bus_name, np.flatnonzero(island == number)), 4)} "
            f"({load_mw[number]:,.1f} MW of load)"
            for number in dead[np.argsort(-load_mw[dead], kind="stable")][:_MOST_ISLANDS_NAMED]
        )
        more = len(dead) - _MOST_ISLANDS_NAMED
        rest = f"; and {more:,} more" if more > 0 else ""
        warnings.append(
            f"No source feeds {counted(len(dead), 'island')}: {'; '.join(places)}{rest}."
        )
    if verdict.cut_off.buses:
        warnings.append(f"The outage splits the grid: {verdict.cut_off}.")
    return warnings


def _unchecked(grid: Grid, rules: Rules) -> list[str]:
    """A verdict of secure says nothing of what has no limit."""
    branches, notes = grid.branches, []
    rated = np.isfinite([branches.limit_mva, branches.emergency_limit_mva]).any(axis=(0, 1))
    unrated = np.count_nonzero(branches.in_service & branches.monitored & ~rated)
    if unrated and rules.limit != "none":
        whole = counted(int(branches.in_service.sum()), "branch")
        notes.append(f"No rating limits {unrated:,} of the {whole}.")
    return notes
