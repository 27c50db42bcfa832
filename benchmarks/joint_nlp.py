"""The peer of `ilm`: one AC nonlinear program over every state at once, solved by Ipopt.

It states the same problem from the same compiled offers, with exact sparse second derivatives, and
shares none of `ilm`'s sensitivities, screening or search.
"""

import numpy as np

from gridils.arrays import Ints
from gridils.grid.topology import apply_outage, slack_units
from gridils.ilm.study import INTACT, IlmStudy
from gridils.powerflow.equations import add_network, limits_near
from gridils.solvers.ipopt import solve_ipopt
from gridils.solvers.program import Program

#: Pairs of columns, one for each control, and the sign with which they add to the action.
Parts = list[tuple[Ints, float]]


def least_cost_per_h(study: IlmStudy) -> tuple[float, int]:
    """The optimum and Ipopt's iterations, for control `preventive` or `both`."""
    program = Program(price_scale=study.top_price_per_mwh * study.grid.base_mva)
    preventive = _add_action(program, study, INTACT)
    for state in range(len(study.states)):
        parts = preventive
        if state != INTACT and study.settings.control == "both":
            parts = preventive + _add_action(program, study, state)
            _add_total_range(program, study, parts)
        _add_state(program, study, state, parts)
    solution = solve_ipopt(program, "cold")
    if not solution.solved:
        raise RuntimeError(f"The joint program stopped with {solution.message}")
    x = solution.x
    return float(program.cost @ x + program.curvature @ x**2 / 2), solution.iterations


def _add_action(program: Program, study: IlmStudy, state: int) -> Parts:
    controls, base_mva, weight = study.controls, study.grid.base_mva, study.weights[state]
    up_mw, down_mw = controls.upper_mw, -controls.lower_mw
    if state != INTACT:
        up_mw = np.where(controls.upper_mw > controls.lower_mw, controls.corrective_mw, 0)
        down_mw = np.where(controls.is_unit, up_mw, 0)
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
    low_mw = np.where(controls.is_unit, controls.lower_mw, -np.inf)[moves]
    rows = program.add_constraints("range", low_mw / base_mva, controls.upper_mw[moves] / base_mva)
    for columns, sign in parts:
        program.add_linear(rows, columns[moves], sign)


def _add_state(program: Program, study: IlmStudy, state: int, parts: Parts) -> None:
    grid = study.grid if state == INTACT else study.grid.with_emergency_limits()
    topology, units, controls = (
        apply_outage(grid, study.states[state].outage),
        grid.units,
        study.controls,
    )
    start, limit = study.flow.solve(topology.outage).state, study.settings.limit
    add_network(
        program, topology, "ac", limit, limits_near(topology, start, "ac", limit, -1), start
    )
    p, q = program.constraints["p_balance"], program.constraints["q_balance"]

    vm, held = program.variables["vm"], topology.unit_on & np.isfinite(units.vm_pu)
    program.lower[vm], program.upper[vm], program.start[vm], program.tie_break_weight[vm] = (
        0.3,
        2,
        start.vm_pu,
        0,
    )
    program.lower[vm[units.node[held]]] = program.upper[vm[units.node[held]]] = units.vm_pu[held]
    slack = slack_units(topology)
    fixed_mva = (units.p_mw + 1j * units.q_mvar) * (topology.unit_on & ~slack)
    fixed_pu = grid.sum_at_nodes(units.node, fixed_mva) / grid.base_mva
    for bound, free in ((program.row_lower, -np.inf), (program.row_upper, np.inf)):
        bound[p] -= fixed_pu.real
        bound[q] -= fixed_pu.imag
        bound[q[units.node[held]]] = free
    ends_pu = (
        mw[slack] / grid.base_mva for mw in (units.min_p_mw, units.max_p_mw, start.unit_p_mw)
    )
    program.add_linear(p[units.node[slack]], program.add_variables("slack", *ends_pu), 1.0)

    unit, load = controls.is_unit & ~controls.is_slack, ~controls.is_unit
    unit_rows, load_rows = controls.row[unit], controls.row[load]
    for columns, sign in parts:
        program.add_linear(
            p[units.node[unit_rows]], columns[unit], sign * topology.unit_on[unit_rows]
        )
        at = grid.loads.node[load_rows]
        program.add_linear(p[at], columns[load], sign)
        program.add_linear(q[at], columns[load], sign * study.mvar_per_mw[load_rows])
