"""The tables of one power flow. What was not solved is NaN."""

from dataclasses import replace

import numpy as np
import pandas as pd

from gridils.arrays import Complexes, Mask
from gridils.grid.tables import bus_states, element_index
from gridils.powerflow.diagnosis import Diagnosis
from gridils.powerflow.solution import Solution
from gridils.powerflow.tables import flow_table, interface_table
from gridils.security.limits import InterfaceLimit
from gridils.security.rules import Rules
from gridils.security.verdict import Judge, Verdict
from gridils.security.violations import VIOLATION_COLUMNS, Monitor


def unsolved_nodes(solution: Solution) -> Mask:
    return solution.topology.live & ~solution.solved


def load_mva(solution: Solution) -> Complexes:
    """What each load asks of its bus: at its voltage, or at 1 pu where it has none."""
    grid, loads = solution.topology.grid, solution.topology.grid.loads
    p_factor, q_factor = loads.voltage_factors(np.where(solution.solved, solution.state.vm_pu, 1.0))
    return np.where(grid.load_tripped, 0, loads.p_mw * p_factor + 1j * loads.q_mvar * q_factor)


def bus_table(solution: Solution, emergency: bool) -> pd.DataFrame:
    topology, grid, state = solution.topology, solution.topology.grid, solution.state
    buses, node, loads = grid.buses, grid.buses.node, load_mva(solution)
    nodes = (grid.with_emergency_limits() if emergency else grid).nodes
    solved = solution.solved[node] & buses.in_service
    columns = {
        "name": buses.name,
        "state": np.where(unsolved_nodes(solution)[node], "not solved", bus_states(topology)),
        "island": topology.island[node],
        "vm_pu": np.where(solved, state.vm_pu[node], np.nan),
        "va_degree": np.where(solved, np.degrees(state.va_rad[node]), np.nan),
        "min_vm_pu": np.where(nodes.monitored, nodes.min_vm_pu, np.nan)[node],
        "max_vm_pu": np.where(nodes.monitored, nodes.max_vm_pu, np.nan)[node],
        "load_mw": np.bincount(grid.loads.bus, loads.real, len(buses)) * 1.0,
        "load_mvar": np.bincount(grid.loads.bus, loads.imag, len(buses)) * 1.0,
        "x": buses.position[0],
        "y": buses.position[1],
    }
    return pd.DataFrame(columns, index=pd.Index(buses.index, name="index"))


def unit_table(solution: Solution, base: Solution) -> pd.DataFrame:
    topology, grid, state = solution.topology, solution.topology.grid, solution.state
    units, regulation, node = grid.units, solution.regulation, grid.units.node
    unknown = unsolved_nodes(solution)[node] & topology.unit_on
    least_mvar, most_mvar = units.q_limits_mvar(solution.sharing.unit_p_mw, state.vm_pu)
    regulated = np.where(regulation.regulating, regulation.regulated[node], -1)
    side = solution.side[node] * regulation.regulating
    tripped = np.isin(np.arange(len(units)), topology.outage.units)
    columns = {
        "name": units.name,
        "bus": [grid.bus_name(bus) for bus in units.bus],
        "state": np.select(
            [~units.in_service, tripped, topology.unit_on],
            ["out of service", "tripped", "on"],
            "cut off",
        ),
        "slack": solution.slack,
        "p_before_mw": np.where(unsolved_nodes(base)[node], np.nan, base.state.unit_p_mw),
        "p_mw": np.where(unknown, np.nan, state.unit_p_mw),
        "q_mvar": np.where(unknown, np.nan, solution.unit_q_mvar + 0.0),
        "min_p_mw": units.min_p_mw,
        "max_p_mw": units.max_p_mw,
        "min_q_mvar": least_mvar,
        "max_q_mvar": most_mvar,
        "at_limit": np.select([side > 0, side < 0], ["max_q_mvar", "min_q_mvar"], ""),
        "regulated_bus": [grid.nodes.name[at] if at >= 0 else "" for at in regulated],
        "target_vm_pu": np.where(regulated >= 0, regulation.target_pu[node], np.nan),
        "regulated_vm_pu": np.where((regulated >= 0) & ~unknown, state.vm_pu[regulated], np.nan),
    }
    return pd.DataFrame(columns, index=element_index(units))


def branch_table(solution: Solution, rules: Rules, emergency: bool) -> pd.DataFrame:
    topology, unknown = solution.topology, unsolved_nodes(solution)
    if emergency:
        topology = replace(topology, grid=topology.grid.with_emergency_limits())
    state = replace(solution.state, vm_pu=np.where(unknown, np.nan, solution.state.vm_pu))
    table = flow_table(topology, state, rules.model, rules.limit)
    return table.assign(loss_mw=table["p_from_mw"] + table["p_to_mw"])


def interface_flow_table(solution: Solution, rules: Rules, emergency: bool) -> pd.DataFrame:
    grid = solution.topology.grid
    flow_mw = InterfaceLimit(grid, rules).values(solution)
    return interface_table(grid.with_emergency_limits() if emergency else grid, flow_mw)


def violation_table(solution: Solution, verdict: Verdict, judge: Judge) -> pd.DataFrame:
    """Those of the verdict, and then those of the intact grid that an outage leaves as they are."""
    violations = list(verdict.violations)
    if solution is not judge.base:
        before = {(one.kind, one.row): one.value for one in judge.intact.violations}
        origin = solution.topology.grid.nodes.origins(len(judge.base.solved))
        for (kind, row), value in list(before.items()) if solution.topology.outage.reshapes else ():
            parts = np.flatnonzero(origin == row).tolist() if kind.endswith("vm_pu") else []
            before |= {(kind, part): value for part in parts}
        for one in violations:
            before.pop((one.kind, one.row), None)
        violations += [
            one._replace(before=before[one.kind, one.row])
            for one in Monitor(solution, judge.rules).existing
            if (one.kind, one.row) in before
        ]
    rows = [judge.monitor.describe(one, solution.topology.grid) for one in violations]
    table = pd.DataFrame(rows, columns=list(VIOLATION_COLUMNS))
    return table.astype(dict.fromkeys(("value", "limit", "before"), float))


def weak_bus_table(solution: Solution, diagnosis: Diagnosis | None) -> pd.DataFrame:
    """Where a grid with no solution gives way, the worst first, at the level that it solves at."""
    buses = solution.topology.grid.buses
    vm_pu = sag_pu = np.full(len(solution.solved), np.nan)
    rank = np.full(len(solution.solved), -1)
    if diagnosis is not None:
        rank[diagnosis.area], sag_pu = np.arange(len(diagnosis.area)), diagnosis.sag_pu
        vm_pu = vm_pu if diagnosis.nearest is None else diagnosis.nearest.state.vm_pu
    rows = np.flatnonzero(rank[buses.node] >= 0)
    rows = rows[np.argsort(rank[buses.node[rows]], kind="stable")]
    columns = {
        "name": np.array(buses.name, dtype=object)[rows],
        "vm_pu": vm_pu[buses.node[rows]],
        "sag_pu": sag_pu[buses.node[rows]],
    }
    return pd.DataFrame(columns, index=pd.Index(buses.index[rows], name="index"))
