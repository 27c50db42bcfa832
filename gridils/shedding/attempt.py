"""Runs of the solvers on a case.

The bus-block solver takes every limit at once. Ipopt and HiGHS get them as they come near.
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace

import numpy as np

from gridils.arrays import Floats, Mask
from gridils.powerflow.equations import (
    Watched,
    every_limit,
    from_references_rad,
    limits_near,
    without_implied_angles,
)
from gridils.powerflow.state import State
from gridils.shedding.formulation import build_program, patch_program, read_dispatch, reversed_links
from gridils.shedding.study import Dispatch, SheddingCase
from gridils.solvers.elastic import Soft, in_terms_of, relax
from gridils.solvers.highs import solve_highs
from gridils.solvers.interior.tactics import COLD, WARM, Tactics
from gridils.solvers.ipopt import Tuning, solve_ipopt
from gridils.solvers.program import Program, Solution, Waypoint

#: A limit is stated once a solution uses this much of it.
NEAR = 0.7
#: Gives the elastic form of a program, to be solved in its place.
Soften = Callable[[SheddingCase, Program], Program]


@dataclass(frozen=True)
class Attempt:
    """The last program of a run and its solution. `dispatch` is None unless that is solved.

    Where the devices were free, `case` has them where they ended.
    """

    case: SheddingCase
    watched: Watched
    program: Program
    solution: Solution
    dispatch: Dispatch | None


def near(case: SheddingCase, state: State, fraction: float) -> Watched:
    return limits_near(case.topology, state, case.settings.model, case.settings.limit, fraction)


def attempt(
    case: SheddingCase,
    watched: Watched,
    start: State | Attempt,
    tuning: Tuning | None,
    soften: Soften | None = None,
) -> Attempt:
    """By the bus-block solver if the study uses it and it succeeds; else as `run_solver`."""
    for tried in block_attempts(case, start, soften, rough=tuning == "rough"):
        if tried.dispatch:
            return tried
    if case.study.by_blocks:
        watched = watched_after(start) if isinstance(start, Attempt) else near_before(case)
    return run_solver(case, watched, start, tuning, soften)


def block_attempts(
    case: SheddingCase, start: State | Attempt, soften: Soften | None = None, rough: bool = False
) -> Iterator[Attempt]:
    """One for each of the tactics that suit the start; none if the study does not use them."""
    if not case.study.by_blocks:
        return
    watched, ladder = every_limit(case.topology, case.settings.limit), COLD
    if soften is None:
        watched = without_implied_angles(watched, case.grid, case.settings.limit)
    if isinstance(start, Attempt):
        # Limits that the outage removes keep their rows, so that the layout is shared.
        watched |= start.watched
        ladder = WARM if start.solution.waypoints else COLD
    for tactics in ladder:
        yield run_solver(case, watched, start, replace(tactics, rough=rough), soften)


def near_before(case: SheddingCase) -> Watched:
    return near(case, case.study.before, -1 if case.settings.model == "dc" else NEAR)


def watched_after(done: Attempt) -> Watched:
    """What Ipopt should state when it starts from `done`: always the same, to build only once."""
    if done.solution.waypoints and done.dispatch:
        return near(done.case, done.dispatch.state, NEAR)
    return done.watched


def run_solver(
    case: SheddingCase,
    watched: Watched,
    start: State | Attempt,
    tuning: Tactics | Tuning | None,
    soften: Soften | None = None,
) -> Attempt:
    """Solve until no unstated limit is broken.

    `Tactics` call for the bus-block solver, a `Tuning` for Ipopt, and None for HiGHS.

    A DC link's losses are first stated for its present direction, which flatters the other. If
    it reverses even so, the case is solved again with the losses of that direction.
    """
    backward = np.zeros(len(case.grid.links.sending), dtype=bool)
    while True:
        if isinstance(start, Attempt):
            program = _program_after(start, case, watched, backward)
            prices = _carry_over(start, program, watched)
        else:
            program, prices = build_program(case, watched, start, backward), None
        stated = soften(case, program) if soften else program
        if isinstance(tuning, Tactics):
            solution = _solve_by_blocks(stated, tuning, _waypoint(case, stated, start, tuning))
        else:
            solution = solve_ipopt(stated, tuning, prices) if tuning else solve_highs(stated)
        if not solution.solved:
            return Attempt(case, watched, program, solution, None)
        if soften:
            solution = in_terms_of(program, stated, solution)
        dispatch = read_dispatch(case, program, solution)
        if case.moves:
            setting = solution.x[program.variables["setting"]]
            case = case.at_positions(case.moves.travel.position(case.grid.devices, setting))
        done = Attempt(case, watched, program, solution, dispatch)
        if (turned := reversed_links(case, dispatch) & ~backward).any():
            backward |= turned
        elif isinstance(tuning, Tactics) or watched.covers(
            near(case, dispatch.state, 0.9 if tuning == "rough" else 1.0)
        ):
            return done
        watched |= near(case, dispatch.state, NEAR)
        if isinstance(start, Attempt) and not isinstance(tuning, Tactics):
            start, tuning = done, tuning and "finish"


def _program_after(old: Attempt, case: SheddingCase, watched: Watched, backward: Mask) -> Program:
    same_rows = watched.covers(old.watched) and old.watched.covers(watched)
    patched = patch_program(old.program, watched, old.case, case) if same_rows else None
    return patched or build_program(case, watched, case.study.before, backward)


def _solve_by_blocks(program: Program, tactics: Tactics, start: Waypoint | None) -> Solution:
    # A run that keeps to Ipopt does not load these kernels.
    from gridils.solvers.interior.method import solve_interior

    return solve_interior(program, tactics, start)


def _waypoint(
    case: SheddingCase, program: Program, start: State | Attempt, tactics: Tactics
) -> Waypoint | None:
    """With each island's angles turned to its own reference. None if the structure differs."""
    if tactics.waypoint is None or not isinstance(start, Attempt):
        return None
    waypoint, topology = start.solution.waypoints[tactics.waypoint], case.topology
    if len(waypoint.point) != len(program.lower) + len(program.row_lower):
        return None
    point, va = waypoint.point.copy(), program.variables["va"]
    point[va] = from_references_rad(topology, point[va])
    return waypoint._replace(point=point)


def with_more_loss(done: Attempt, row_shift: Floats) -> tuple[Program, Solution]:
    """The same program with its row bounds shifted, and its solution."""
    program, solution = done.program, done.solution
    shifted = replace(
        program,
        row_lower=program.row_lower + row_shift,
        row_upper=program.row_upper + row_shift,
        start=solution.x,
    )
    if solution.solver == "HiGHS":
        return shifted, solve_highs(shifted)
    for tactics, waypoint in zip(WARM, solution.waypoints, strict=False):
        if (found := _solve_by_blocks(shifted, tactics, waypoint)).solved:
            return shifted, found
    return shifted, solve_ipopt(shifted, "finish", (solution.row_price, solution.bound_price))


def elastic(case: SheddingCase, program: Program) -> Program:
    """Weights make a MW the cheapest thing to give way, so that a gap comes out in MW.

    A hundredth of a per unit of voltage, or half a degree, weighs like a tenth of the base power.
    """
    grid, topology = case.grid, case.topology
    # Units that are off, and loads that are cut off, stay so.
    reach = np.where(topology.unit_on, np.inf, 0.0)
    offered_mw = case.voluntary.by_load(case.voluntary.size_mw)
    size_pu = (grid.loads.p_mw - offered_mw).clip(0) / grid.base_mva
    live = topology.live
    variables = {
        "shed": Soft(0.9, np.where(topology.load_on, 0, size_pu), size_pu),
        "unit_p": Soft(1.0, -reach, reach),
        "unit_q": Soft(1.2, -reach, reach),
        "vm": Soft(10.0, np.where(live, 0.1, 1.0), np.where(live, 2.0, 1.0)),
    }
    limits = {"flow_limit": 1.5, "angle_limit": 10.0, "reactive_limit": 1.2}
    limits |= {"interface_limit": 1.5, "deviation_limit": 10.0}
    relaxed = relax(program, variables, limits)
    if case.moves:
        for name in ("rise", "fall"):
            relaxed.cost[program.variables[name]] = case.moves.price_per_h / program.price_scale
    return relaxed


def _carry_over(old: Attempt, program: Program, watched: Watched) -> tuple[Floats, Floats]:
    """Start `program` at an earlier solution, and give that solution's prices in its rows."""
    row_price, bound_price = np.zeros(len(program.row_lower)), np.zeros(len(program.lower))
    for name, columns in program.variables.items():
        if (before := old.program.variables.get(name)) is not None:
            program.start[columns] = old.solution.x[before]
            bound_price[columns] = old.solution.bound_price[before]
    program.start = np.clip(program.start, program.lower, program.upper)
    masks = {
        "flow_limit": (old.watched.ends, watched.ends),
        "angle_limit": (old.watched.angles, watched.angles),
    }
    for name, rows in program.constraints.items():
        if name not in old.program.constraints:
            continue
        price = old.solution.row_price[old.program.constraints[name]]
        if name in masks:
            everywhere = np.zeros(masks[name][0].shape)
            everywhere[masks[name][0]] = price
            price = everywhere[masks[name][1]]
        if len(price) == len(rows):
            row_price[rows] = price
    return row_price, bound_price
