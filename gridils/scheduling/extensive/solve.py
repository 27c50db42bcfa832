"""Solves the extensive form, on HiGHS or on any other solver that Pyomo knows."""

import logging
import math
from dataclasses import dataclass

import numpy as np
import pyomo.environ as pyo
from pyomo.opt import TerminationCondition
from pyomo.repn.plugins.standard_form import (
    BoundType,
    LinearStandardFormCompiler,
    StandardFormFormat,
)
from scipy import sparse

from gridils.arrays import Floats, Ints, Mask
from gridils.errors import bad_input
from gridils.scheduling.extensive.declare import Block
from gridils.scheduling.extensive.model import add_contingency_limits, build_model
from gridils.scheduling.matrices.simplex import SolverError
from gridils.scheduling.model import rules
from gridils.scheduling.model.case import Scenario, ScheduleCase, ScheduleSwitches
from gridils.scheduling.model.dc_network import HourlyDcNetwork
from gridils.scheduling.model.plan import NoCommitmentError, Progress, SchedulePlan
from gridils.scheduling.search import tasks
from gridils.solvers.executor import Executor
from gridils.solvers.mixed_integer import load_matrix, search_integers

# How each family of solvers names its relative gap and its time limit.
_OPTION_NAMES = {
    "cbc": ("ratioGap", "seconds"),
    "cplex": ("mip_tolerances_mipgap", "timelimit"),
    "glpk": ("mipgap", "tmlim"),
    "gurobi": ("MIPGap", "TimeLimit"),
    "highs": ("mip_rel_gap", "time_limit"),
    "mosek": ("dparam.mio_tol_rel_gap", "dparam.optimizer_max_time"),
    "scip": ("limits/gap", "limits/time"),
    "xpress": ("miprelstop", "maxtime"),
}


@dataclass(frozen=True)
class Matrices:
    """A Pyomo model as arrays. `variables` holds the variable of each column."""

    variables: list[Block]
    cost: Floats
    constant_cost: float
    bounds: tuple[Floats, Floats]
    matrix: sparse.csr_array
    row_bounds: tuple[Floats, Floats]
    integers: Ints


def matrices_of(model: Block) -> Matrices:
    form = LinearStandardFormCompiler().write(
        model, format=StandardFormFormat.EXTENDED_MIXED_STANDARD_FORM
    )
    is_lower = np.array([row.bound_type == BoundType.LOWER for row in form.rows])
    side, width = np.array(form.rhs, dtype=float), np.array(form.rhs_range, dtype=float)
    lower, upper = np.array([variable.bounds for variable in form.columns], dtype=float).T
    return Matrices(
        variables=form.columns,
        cost=form.c.toarray()[0],
        constant_cost=float(form.c_offset[0]),
        bounds=(
            np.where(np.isnan(lower), -np.inf, lower),
            np.where(np.isnan(upper), np.inf, upper),
        ),
        matrix=sparse.csr_array(form.A),
        row_bounds=(np.where(is_lower, side, side - width), np.where(is_lower, np.inf, side)),
        integers=np.flatnonzero([variable.is_integer() for variable in form.columns]),
    )


def require_solver(solver: str) -> None:
    if solver == "highs":
        return
    logger = logging.getLogger("pyomo")
    level = logger.level
    # Pyomo logs a page of text about a solver that it does not find.
    logger.setLevel(logging.CRITICAL)
    try:
        known = solver in pyo.SolverFactory and pyo.SolverFactory(solver).available(False)
    finally:
        logger.setLevel(level)
    if not known:
        fault = f"Pyomo finds no solver '{solver}' here"
        raise bad_input("--solver", fault, "Install it, or leave the option out to use HiGHS")


def solve_extensive(
    case: ScheduleCase,
    scenarios: list[Scenario],
    gap: float,
    solver: str,
    executor: Executor,
    progress: Progress,
) -> SchedulePlan:
    """The solver chooses every binary; dispatch and prices come from re-solving with them fixed."""
    progress.begin("building the model")
    model = build_model(case, scenarios)
    while True:
        progress.begin("searching")
        if solver == "highs":
            _search_with_highs(model, gap, progress)
        else:
            _search_with_pyomo(model, solver, gap, progress)
        secure = not _add_broken_limits(model, case, scenarios)
        if secure or progress.deadline.passed:
            break
    progress.begin("pricing")
    on = _chosen(model.on, len(case.units), case.hours)
    commitment = rules.with_transitions(case, on)
    work = [
        tasks.Task(
            s, commitment, switches=_switches(model.scenario[s.name], case) if secure else None
        )
        for s in scenarios
    ]
    outcomes = tasks.run_all(executor, tasks.dispatch, case, work, tell=progress.count) or ()
    plan = SchedulePlan(case, scenarios, on, [each.dispatch for each in outcomes if each.dispatch])
    progress.objective = math.inf
    progress.improve(objective=plan.objective)
    return plan


def _search_with_highs(model: Block, gap: float, progress: Progress) -> None:
    """By way of matrices, which load faster than Pyomo's own link and can be interrupted."""
    form = matrices_of(model)
    highs = load_matrix(form.cost, form.bounds, form.matrix, form.row_bounds, form.constant_cost)
    progress.objective = math.inf
    found = search_integers(highs, form.integers, gap, progress.deadline, watch=progress.improve)
    if found.status == "infeasible":
        raise NoCommitmentError
    if found.status == "failed":
        raise SolverError(f"HiGHS ended with '{found.message}'")
    progress.improve(found.objective, found.bound)
    for variable, value in zip(form.variables, found.x.tolist(), strict=True):
        variable.set_value(value, skip_validation=True)


def _search_with_pyomo(model: Block, solver: str, gap: float, progress: Progress) -> None:
    options: dict[str, float] = {}
    for family, (gap_name, time_name) in _OPTION_NAMES.items():
        if family in solver:
            options[gap_name] = gap
            if math.isfinite(left_s := progress.deadline.left_s):
                options[time_name] = max(math.ceil(left_s), 1)
    try:
        results = pyo.SolverFactory(solver).solve(model, options=options, load_solutions=False)
    except Exception as error:  # each solver's link raises errors of its own
        raise SolverError(f"{solver} raised {type(error).__name__}: {error}") from error
    ending = results.solver.termination_condition
    if ending == TerminationCondition.infeasible:
        raise NoCommitmentError
    if not len(results.solution):
        raise SolverError(f"{solver} ended with '{ending}' and no solution")
    model.solutions.load_from(results)
    if any(
        v.is_integer() and 1e-4 < (v.value or 0) < 1 - 1e-4
        for v in model.component_data_objects(pyo.Var)
    ):
        raise SolverError(f"{solver} ended with '{ending}' and binaries that are not whole")
    bound = results.problem.lower_bound
    progress.improve(bound=bound if isinstance(bound, int | float) else -math.inf)


def _add_broken_limits(model: Block, case: ScheduleCase, scenarios: list[Scenario]) -> bool:
    added = False
    for scenario in scenarios if len(case.network.contingencies) else ():
        day, dc = model.scenario[scenario.name], HourlyDcNetwork(case.network, scenario.circuits_up)
        flows_mw = np.zeros(scenario.circuits_up.shape)
        for at, flow in day.flow.items():
            flows_mw[at] = pyo.value(flow)
        stated = getattr(day, "stated_limits", np.zeros(0, dtype=np.int64))
        limits = np.setdiff1d(dc.contingency_overloads(flows_mw.ravel()), stated)
        add_contingency_limits(day, dc, limits)
        day.stated_limits, added = np.r_[stated, limits], added or len(limits) > 0
    return added


def _chosen(binaries: Block, count: int, hours: int) -> Mask:
    chosen = np.zeros((count, hours), dtype=bool)
    for at, variable in binaries.items():
        chosen[at] = (variable.lb if variable.value is None else variable.value) > 0.5
    return chosen


def _switches(day: Block, case: ScheduleCase) -> ScheduleSwitches:
    return ScheduleSwitches(
        _chosen(day.curtailed, len(case.loads), case.hours),
        _chosen(day.charging, len(case.stores), case.hours),
        _chosen(day.discharging, len(case.stores), case.hours),
        _chosen(day.interrupted, len(case.loads), case.hours),
    )
