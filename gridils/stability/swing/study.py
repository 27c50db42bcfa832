"""The critical clearing times of a grid's faults, and what would lengthen the shortest."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace

import numpy as np
import pandas as pd

from gridils.errors import listed
from gridils.findings import Findings, check_table
from gridils.grid.model import Grid
from gridils.powerflow.remarks import flow_basis, flow_warnings
from gridils.powerflow.solution import Solution
from gridils.powerflow.tables import device_table
from gridils.powerflow.verify import verify_flow
from gridils.solvers.executor import Executor
from gridils.stability.remarks import grid_warnings
from gridils.stability.swing import tables
from gridils.stability.swing.assessment import Demands, assess_faults
from gridils.stability.swing.clearing import ClearingTime
from gridils.stability.swing.faults import Fault
from gridils.stability.swing.gradient import clearing_gradient
from gridils.stability.swing.machines import Machines
from gridils.stability.swing.ranking import judge_faults
from gridils.stability.swing.simulation import Simulation
from gridils.stability.swing.system import SwingSystem
from gridils.stability.swing.tables import unit_names


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class CctFindings(Findings):
    """All but `faults` describe the fault with the shortest clearing time."""

    horizon_s: float
    frequency_hz: float
    fault_bus: str = ""
    tripped: tuple[str, ...] = ()
    #: `critical`; `stable throughout`, where `cct_s` is only a lower bound; or `never stable`.
    outcome: str = ""
    cct_s: float = math.nan
    #: By the energy function, from a few simulations. `cct_s` is the one to act on.
    estimate_s: float = math.nan
    #: The machines that run ahead, and those that they leave behind.
    critical_units: str = ""
    lagging_units: str = ""
    #: Whether every fault is known to keep step for the given clearing time; None if none is given.
    secure: bool | None = None
    faults: pd.DataFrame = field(default_factory=pd.DataFrame)
    units: pd.DataFrame = field(default_factory=pd.DataFrame)
    loads: pd.DataFrame = field(default_factory=pd.DataFrame)
    swing: pd.DataFrame = field(default_factory=lambda: pd.DataFrame(columns=tables.SWING_COLUMNS))
    energy: pd.DataFrame = field(
        default_factory=lambda: pd.DataFrame(columns=tables.ENERGY_COLUMNS)
    )
    #: Where the power flow before the fault leaves them.
    devices: pd.DataFrame = field(default_factory=pd.DataFrame)
    #: The rules of that power flow, in words.
    rules: str = ""


def study_clearing(
    grid: Grid,
    solution: Solution,
    machines: Machines,
    faults: Sequence[Fault],
    horizon_s: float,
    executor: Executor,
    tell: Callable[[str], None],
    notes: Sequence[str] = (),
    demands: Demands = Demands(),  # noqa: B008
) -> CctFindings:
    """`solution` is the power flow before the fault, of `grid` as it was given."""
    blank = CctFindings(
        status="infeasible",
        network=grid.name,
        warnings=(
            *grid_warnings(solution.topology),
            *flow_warnings(solution, grid),
            *map(str, machines.cautions),
        ),
        notes=(model_note(machines, horizon_s), *notes),
        horizon_s=horizon_s,
        frequency_hz=machines.frequency_hz,
        devices=device_table(solution, grid),
        rules=flow_basis(solution.rules, grid),
        secure=None if demands.clearing_time_s is None else False,
    )
    if not solution.converged:
        return replace(blank, reason=f"Before the fault, {solution.reason}.")
    checks = verify_flow(solution)
    if failed := [check.name for check in checks if not check.passed]:
        reason = f"The power flow before the fault fails the check '{failed[0]}'."
        return replace(blank, status="failed", reason=reason, checks=check_table(checks))
    system = SwingSystem(solution, machines)
    ranked = judge_faults(system, faults, horizon_s, executor, tell)
    table, doubts, remarks = assess_faults(system, ranked, demands, horizon_s, executor, tell)
    listing = replace(
        blank,
        notes=(*blank.notes, *remarks),
        secure=bool((table["verdict"] == "pass").all()) if "verdict" in table else None,
        checks=check_table([*(one for _, verdict in ranked for one in verdict.checks), *checks]),
        faults=table,
    )
    solved = [(fault, verdict, verdict.clearing) for fault, verdict in ranked if verdict.clearing]
    if not solved:
        verdict = ranked[0][1]
        return replace(
            listing,
            status=verdict.status,
            reason=f"For the {ranked[0][0].label(grid)}, {verdict.reason}.",
        )
    fault, verdict, clearing = solved[0]
    simulation = Simulation(system, fault, horizon_s)
    by_unit, by_load = np.full(len(grid.units), np.nan), np.full(len(grid.loads), np.nan + 0j)
    if clearing.outcome == "critical":
        by_unit, by_load = clearing_gradient(simulation, clearing)
    swing, energy = tables.trajectory_tables(simulation, clearing)
    warnings = [*blank.warnings, *_swing_warnings(simulation, clearing), *doubts]
    if unanswered := [one.label(grid) for one, found in ranked if not found.clearing]:
        warnings.append(f"No answer for the {listed(unanswered, 4)}; one may be worse still.")
    return replace(
        listing,
        status="solved",
        warnings=tuple(warnings),
        fault_bus=grid.bus_name(fault.bus),
        tripped=tuple(fault.outage.labels(grid)),
        outcome=clearing.outcome,
        cct_s=clearing.cct_s,
        estimate_s=verdict.estimate_s,
        critical_units=unit_names(grid, verdict.ahead),
        lagging_units=unit_names(grid, verdict.behind),
        units=tables.unit_table(system, by_unit, verdict.ahead),
        loads=tables.load_table(grid, by_load),
        swing=swing,
        energy=energy,
    )


def model_note(machines: Machines, horizon_s: float) -> str:
    damping = "their damping_pu" if machines.damping.any() else "no damping"
    return (
        f"Classical machines at {machines.frequency_hz:g} Hz with {damping}, loads as constant "
        "impedances, and a bolted three-phase fault. There are no exciters, governors or relays. "
        f"Stable means that no two machines part by 360 degrees within {horizon_s:g} s of the "
        "fault; a longer horizon can give a shorter time."
    )


def _swing_warnings(simulation: Simulation, clearing: ClearingTime) -> list[str]:
    system, grid, found = simulation.system, simulation.system.grid, []
    start, q_mvar = system.solution, system.unit_pu.imag * grid.base_mva
    low, high = grid.units.q_limits_mvar(start.state.unit_p_mw, start.state.vm_pu)
    beyond = (np.maximum(q_mvar - high, low - q_mvar) > 1e-3) & start.regulation.regulating
    if not start.rules.q_limits and len(rows := np.flatnonzero(beyond)):
        found.append(
            f"Before the fault, reactive power is beyond its limits at "
            f"{listed(map(grid.unit_label, rows), 4)}. The power flow does not enforce them."
        )
    during, after = simulation.during.stage.island, simulation.after.stage.island
    if after.max() > during.max():
        main = np.bincount(after).argmax()
        parted = system.machines.unit[(after != main) & (during == during[after == main][0])]
        found.append(
            f"Clearing the fault parts {listed(map(grid.unit_label, parted)) or 'some machines'} "
            "from the rest. Step is judged within each part, and nothing restores the frequency."
        )
    if clearing.outcome == "stable throughout":
        found.append(f"The search ended at {clearing.cct_s:g} s, so that is only a lower bound.")
    return found
