"""The ranked faults, one fault's swing and the sensitivities of its clearing time, as tables."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from gridils.arrays import Complexes, Floats
from gridils.errors import listed
from gridils.grid.model import Grid
from gridils.grid.tables import element_index
from gridils.stability.swing.clearing import ClearingTime
from gridils.stability.swing.energy import Frame, leg_energy
from gridils.stability.swing.faults import Fault
from gridils.stability.swing.ranking import FaultVerdict
from gridils.stability.swing.simulation import Simulation
from gridils.stability.swing.system import SwingSystem

_MOST_TRACED = 12
#: The curves are drawn this far to each side of the critical time, as on it they only linger.
_OFFSET_S = 0.002
SWING_COLUMNS = ["run", "clearing_s", "time_s", "unit", "angle_degree"]
ENERGY_COLUMNS = ["run", "time_s", "kinetic_mw_rad", "potential_mw_rad"]


def unit_names(grid: Grid, rows: Sequence[int]) -> str:
    return listed(map(grid.unit_label, rows), 3)


def fault_table(system: SwingSystem, ranked: Sequence[tuple[Fault, FaultVerdict]]) -> pd.DataFrame:
    grid = system.grid
    rows = [
        {
            "bus": grid.bus_name(fault.bus),
            "trip": ", ".join(fault.outage.labels(grid)),
            "status": verdict.status,
            "outcome": verdict.clearing.outcome if verdict.clearing else "",
            "cct_s": verdict.cct_s,
            "estimate_s": verdict.estimate_s,
            "critical_units": unit_names(grid, verdict.ahead),
            "lagging_units": unit_names(grid, verdict.behind),
            "lost_at_s": verdict.lost_at_s,
            "reason": verdict.reason,
        }
        for fault, verdict in ranked
    ]
    return pd.DataFrame(rows)


def unit_table(system: SwingSystem, by_unit_mw: Floats, ahead: Sequence[int]) -> pd.DataFrame:
    grid, units = system.grid, system.grid.units
    inner = np.full((2, len(units)), np.nan)
    inner[:, system.machines.unit] = np.abs(system.emf_pu), np.degrees(system.angle_rad)
    takes_all = system.solution.slack & (system.solution.sharing.passed_mw is None)
    columns = {
        "name": units.name,
        "bus": [grid.bus_name(bus) for bus in units.bus],
        "p_mw": system.unit_pu.real * grid.base_mva,
        "q_mvar": system.unit_pu.imag * grid.base_mva,
        "emf_pu": inner[0],
        "rotor_angle_degree": inner[1],
        "cct_s_per_mw": by_unit_mw * ~takes_all + 0.0,
        "runs_ahead": np.isin(np.arange(len(units)), ahead),
    }
    return pd.DataFrame(columns, index=element_index(units))


def load_table(grid: Grid, by_load_mva: Complexes) -> pd.DataFrame:
    loads = grid.loads
    columns = {
        "name": loads.name,
        "bus": [grid.bus_name(bus) for bus in loads.bus],
        "load_mw": loads.p_mw,
        "cct_s_per_mw": -(by_load_mva.real + by_load_mva.imag * loads.mvar_per_mw) + 0.0,
    }
    return pd.DataFrame(columns, index=pd.Index(loads.index, name="index"))


def trajectory_tables(
    simulation: Simulation, clearing: ClearingTime
) -> tuple[pd.DataFrame, pd.DataFrame]:
    """Angles from the centre of inertia, and energies, for a stable and an unstable clearing."""
    system, frame = simulation.system, Frame(simulation.after.stage)
    runs = {}
    if clearing.outcome != "never stable":
        offset_s = -_OFFSET_S if clearing.outcome == "critical" else 0.0
        runs["stable"] = _beside(simulation, clearing.cct_s, offset_s)
    if clearing.outcome != "stable throughout":
        runs["unstable"] = _beside(simulation, clearing.unstable_s, _OFFSET_S)
    rest_rad = frame.equilibrium(system.angle_rad)
    start_pu = 0.0 if rest_rad is None else frame.potential(rest_rad, system.angle_rad)
    swings, energies, traced = [], [], None
    for name, clearing_s in reversed(runs.items()):
        legs = simulation.run(clearing_s)
        time_s = np.concatenate([leg.time_s for leg in legs])
        angle = frame.relative(
            np.concatenate([leg.angle_rad for leg in legs]) - frame.stage.shift_rad
        )
        if traced is None:
            joined = np.bincount(frame.stage.island)[frame.stage.island] > 1
            widest = np.argsort(-np.ptp(angle, axis=0), kind="stable")
            traced = widest[joined[widest]][:_MOST_TRACED]
        for machine in traced:
            unit = system.grid.unit_label(system.machines.unit[machine])
            swings.append((name, clearing_s, time_s, unit, np.degrees(angle[:, machine])))
        reached_pu = start_pu
        for leg in legs:
            energy = leg_energy(frame, leg)
            both = system.grid.base_mva * np.array([energy.kinetic, reached_pu + energy.potential])
            energies.append((name, leg.time_s, *both))
            reached_pu += energy.potential[-1]
    return _stacked(SWING_COLUMNS, swings), _stacked(ENERGY_COLUMNS, energies)


def _stacked(names: list[str], blocks: Sequence[Sequence[Any]]) -> pd.DataFrame:
    """Blocks of rows. Each ends in a column of its own length, and may hold constants."""
    counts, columns = [len(block[-1]) for block in blocks], {}
    for name, parts in zip(names, zip(*blocks, strict=True), strict=True):
        if isinstance(parts[0], np.ndarray):
            columns[name] = np.concatenate(parts)
        else:
            constants = np.array(parts, dtype=object if isinstance(parts[0], str) else float)
            columns[name] = constants.repeat(counts)
    return pd.DataFrame(columns)


def _beside(simulation: Simulation, clearing_s: float, offset_s: float) -> float:
    """A clearing time a little to the side, if that ends the same way."""
    moved_s = max(clearing_s + offset_s, 0.0)
    return (
        moved_s if simulation.is_stable(moved_s) == simulation.is_stable(clearing_s) else clearing_s
    )
