"""The peer of `ilm`: one AC nonlinear program over every state at once, solved by Ipopt.

It states the same problem from the same compiled offers, with exact sparse second derivatives, and
shares none of `ilm`'s sensitivities, screening or search. The slack balances alone. A plant at a
reactive limit lets its voltage go, which is stated as a complementarity with an exact penalty.
"""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from gridils.arrays import Ints
from gridils.ilm.study import INTACT, IlmStudy
from gridils.powerflow.equations import add_network
from gridils.powerflow.solution import Solution
from gridils.powerflow.watched_limits import limits_near
from gridils.solvers import ipopt
from gridils.solvers.program import Program

#: Pairs of columns, one for each control, and the sign with which they add to the action.
Parts = list[tuple[Ints, float]]
# In typical prices, for a per unit of voltage let go with a per unit of reactive power to spare.
# Each solve starts from the last, as Ipopt does not converge from cold with the highest.
_PENALTIES = (1.0, 30.0, 1000.0)


def least_cost_per_h(study: IlmStudy, most_s: float = 720.0) -> tuple[float, float, str]:
    """The cost, the penalty that is left and how Ipopt ended, for control `preventive` or `both`.

    A solve that takes `most_s` is stopped, and its last iterate is given.
    """
    for tuning in ("cold", "finish"):
        ipopt._TUNINGS[tuning] |= {"max_iter": 3000, "max_cpu_time": most_s}
    program = Program(price_scale=study.top_price_per_mwh * study.grid.base_mva)
    preventive = _add_action(program, study, INTACT)
    paid_columns = []
    for state in range(len(study.states)):
        parts = preventive
        if state != INTACT and study.settings.control == "both":
            parts = preventive + _add_action(program, study, state)
            _add_total_range(program, study, parts)
        _add_state(program, study, state, parts)
        paid_columns += [columns[~study.controls.is_set_point] for columns, _ in parts]
    penalised, prices = np.isnan(program.cost), None
    for penalty in _PENALTIES:
        program.cost[penalised] = penalty * program.price_scale
        solution = ipopt.solve_ipopt(program, "cold" if prices is None else "finish", prices)
        program.start = x = solution.x
        prices, paid = (
            (solution.row_price, solution.bound_price),
            np.unique(np.concatenate(paid_columns)),
        )
        if x[penalised].sum() < 1e-6 or not solution.solved:
            break
    penalty_per_h = float((program.cost * x)[penalised].sum())
    cost_per_h = float((program.cost * x + program.curvature * x**2 / 2)[paid].sum())
    return cost_per_h, penalty_per_h, solution.message


def _add_action(program: Program, study: IlmStudy, state: int) -> Parts:
    controls, base_mva, weight = study.controls, study.grid.base_mva, study.weights[state]
    up_mw, down_mw = controls.upper_mw, -controls.lower_mw
    if state != INTACT:
        up_mw = np.where(controls.upper_mw > controls.lower_mw, controls.corrective_mw, 0)
        down_mw = np.where(controls.is_load, 0, up_mw)
    balance = program.add_constraints("balance", np.zeros(1), 0.0).repeat(controls.is_unit.sum())
    parts = []
    for name, most_mw, sign in (("rise", up_mw, 1.0), ("fall", down_mw, -1.0)):
        columns = program.add_variables(name, np.zeros(len(controls)), most_mw / base_mva)
        program.cost[columns] = weight * controls.price_per_mwh * base_mva
        program.curvature[columns] = 2 * weight * controls.quadratic_per_mw2h * base_mva**2
        program.add_linear(balance, columns[controls.is_unit], sign)
        parts.append((columns, sign))
    return parts


def _add_total_range(program: Program, study: IlmStudy, parts: Parts) -> None:
    controls, base_mva = study.controls, study.grid.base_mva
    moves = controls.upper_mw > controls.lower_mw
    low_mw = np.where(controls.is_load, -np.inf, controls.lower_mw)[moves]
    rows = program.add_constraints("range", low_mw / base_mva, controls.upper_mw[moves] / base_mva)
    for columns, sign in parts:
        program.add_linear(rows, columns[moves], sign)


def _add_state(program: Program, study: IlmStudy, state: int, parts: Parts) -> None:
    grid = study.grid if state == INTACT else study.grid.with_emergency_limits()
    flow, controls, limit = (
        study.flow.solve(study.states[state].outage),
        study.controls,
        study.settings.limit,
    )
    topology, units = replace(flow.topology, grid=grid), grid.units
    start = flow.state if flow.converged else study.flow.base.state
    watched = limits_near(topology, start, "ac", limit, -1)
    watched = replace(watched, angles=watched.angles & (study.settings.means == "all"))
    add_network(program, topology, "ac", limit, watched, start)
    p, q, vm = (
        program.constraints["p_balance"],
        program.constraints["q_balance"],
        program.variables["vm"],
    )
    program.tie_break_weight[vm] = 0
    if not study.settings.voltage_limits:
        program.lower[vm], program.upper[vm] = 0.3, 2

    slack = flow.slack
    fixed_mva = units.p_mw * (topology.unit_on & ~slack) + 1j * flow.regulation.fixed_q_mvar
    fixed_pu = grid.sum_at_nodes(units.node, fixed_mva) / grid.base_mva
    for bound in (program.row_lower, program.row_upper):
        bound[p] -= fixed_pu.real
        bound[q] -= fixed_pu.imag
    ends_pu = (
        mw[slack] / grid.base_mva for mw in (units.min_p_mw, units.max_p_mw, start.unit_p_mw)
    )
    program.add_linear(p[units.node[slack]], program.add_variables("slack", *ends_pu), 1.0)
    _add_plants(program, study, flow, parts)

    unit, load = controls.is_unit, controls.is_load
    unit_rows, load_rows = controls.row[unit], controls.row[load]
    for columns, sign in parts:
        moves = (topology.unit_on & ~slack)[unit_rows]
        program.add_linear(p[units.node[unit_rows]], columns[unit], sign * moves)
        at = grid.loads.node[load_rows]
        program.add_linear(p[at], columns[load], sign)
        program.add_linear(q[at], columns[load], sign * study.mvar_per_mw[load_rows])


def _add_plants(program: Program, study: IlmStudy, flow: Solution, parts: Parts) -> None:
    """Each holds its own node."""
    grid, regulation, set_points = study.grid, flow.regulation, study.controls.set_points
    node = np.flatnonzero(regulation.regulated >= 0)
    ends_pu = np.where(regulation.regulating, regulation.q_limits_mvar, 0) / grid.base_mva
    bounded = regulation.limited[node] | (set_points is not None)
    low, high = (grid.sum_at_nodes(grid.units.node, end)[node] for end in ends_pu)
    low, high = np.where(bounded, low, -np.inf), np.where(bounded, high, np.inf)
    given = program.add_variables("q", low, high, flow.plant_q_mvar[node] / grid.base_mva)
    program.add_linear(program.constraints["q_balance"][node], given, 1.0)

    held = program.add_constraints("held", regulation.target_pu[node], regulation.target_pu[node])
    program.add_linear(held, program.variables["vm"][node], 1.0)
    for columns, sign in parts if set_points is not None else ():
        at = set_points.node.searchsorted(node)
        per_pu = set_points.per_mw[at] * grid.base_mva
        program.add_linear(held, columns[study.controls.is_set_point][at], -sign * per_pu)
    for end, sign in ((high, 1.0), (low, -1.0)):
        if len(at := np.flatnonzero(regulation.limited[node] & np.isfinite(end))):
            let_go = program.add_variables("let_go", np.zeros(len(at)), np.inf)
            program.add_linear(held[at], let_go, sign)
            total = program.add_variables("penalty", np.full(len(at), -np.inf), np.inf)
            # Marked, to be priced for each solve.
            program.cost[total] = np.nan
            rows = program.add_constraints("penalty", np.zeros(len(at)), 0.0)
            program.add_linear(rows, total, -sign)
            program.add_nonlinear(_spare_times_let_go, [rows], [given[at], let_go], [end[at]])


def _spare_times_let_go(x: Sequence[Any], y: Sequence[Any]) -> Sequence[Any]:
    return ((y[0] - x[0]) * x[1],)
