"""Runs of the solvers on a case.

The bus-block solver takes every limit at once. Ipopt and HiGHS get them as they come near.
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace

import numpy as np

from gridils.arrays import Floats, Mask
from gridils.powerflow.equations import from_references_rad
from gridils.powerflow.state import State
from gridils.powerflow.watched_limits import (
    Watched,
    every_limit,
    limits_near,
    without_implied_angles,
)
from gridils.shedding.carry_over import carry_over, earlier_rows, has_same_blocks
from gridils.shedding.formulation import build_program, patch_program, read_dispatch, reversed_links
from gridils.shedding.study import Dispatch, SheddingCase
from gridils.solvers.elastic import Soft, in_terms_of, relax
from gridils.solvers.highs import solve_highs
from gridils.solvers.interior.tactics import COLD, ROUGH, WARM, Tactics
from gridils.solvers.ipopt import Tuning, solve_ipopt
from gridils.solvers.program import Program, Solution, Waypoint

#: A limit is stated once a solution uses this much of it.
NEAR = 0.7
_WELL_LOADED = 1 / 3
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
    states_loaded_limits_only: bool = False


def near(case: SheddingCase, state: State, fraction: float) -> Watched:
    return limits_near(case.topology, state, case.settings.model, case.settings.limit, fraction)


def attempt(
    case: SheddingCase,
    watched: Watched,
    start: State | Attempt,
    tuning: Tuning | None,
    soften: Soften | None = None,
    far: bool = False,
) -> Attempt:
    """By the bus-block solver if the study uses it and it succeeds; else as `run_solver`.

    An optimum that is `far` from that of `start` is not sought from there.
    """
    for tried in block_attempts(case, start, soften, tuning == "rough", far):
        if tried.dispatch:
            return tried
    if case.study.by_blocks:
        watched = watched_after(start) if isinstance(start, Attempt) else near_before(case)
    return run_solver(case, watched, start, tuning, soften)


def block_attempts(
    case: SheddingCase,
    start: State | Attempt,
    soften: Soften | None = None,
    rough: bool = False,
    far: bool = False,
) -> Iterator[Attempt]:
    """One for each of the tactics that suit the start; none if the study does not use them."""
    if not case.study.by_blocks:
        return
    watched, tactics = every_limit(case.topology, case.settings.limit), COLD
    if soften is None:
        watched = without_implied_angles(watched, case.grid, case.settings.limit)
    if isinstance(start, Attempt):
        # Limits that the outage removes keep their rows, so that the layout is shared.
        watched |= start.watched
        if start.solution.waypoints:
            tactics = WARM[1:] if far else WARM
    for each in tactics:
        yield run_solver(case, watched, start, replace(each, stop=ROUGH) if rough else each, soften)


def attempts_from(case: SheddingCase, start: Attempt) -> Iterator[Attempt]:
    """First with only the limits that `start` states, so each must still be checked."""
    if case.study.by_blocks and start.states_loaded_limits_only:
        for tactics in WARM:
            yield (tried := run_solver(case, start.watched, start, tactics))
            if tried.dispatch:
                break
        else:
            return
    yield from block_attempts(case, start)


def start_for_outages(case: SheddingCase, optimum: Attempt) -> Attempt:
    """The `optimum` in a program of `case` that its outages can patch. It is not solved again.

    It states only the limits that are well loaded: few outages reach any other.
    """
    if not optimum.solution.waypoints or optimum.dispatch is None:
        return optimum
    loaded = near(optimum.case, optimum.dispatch.state, _WELL_LOADED)
    watched = Watched(loaded.ends & optimum.watched.ends, loaded.angles & optimum.watched.angles)
    program, found = build_program(case, watched, case.study.before), optimum.solution
    if not has_same_blocks(program, optimum.program):
        return optimum
    rows = earlier_rows(optimum.program, optimum.watched, program, watched)
    solution = replace(
        found,
        row_value=found.row_value[rows],
        row_price=found.row_price[rows],
        waypoints=tuple(waypoint.in_rows(len(found.x), rows) for waypoint in found.waypoints),
        last_factors=None,
    )
    return Attempt(case, watched, program, solution, optimum.dispatch, True)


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
        else:
            program = build_program(case, watched, start, backward)
        stated = soften(case, program) if soften else program
        if isinstance(tuning, Tactics):
            waypoint = _waypoint(case, stated, watched, start, tuning)
            solution = solve_by_blocks(stated, tuning, waypoint)
        elif tuning:
            prices = _prices(start, program, watched) if isinstance(start, Attempt) else None
            solution = solve_ipopt(stated, tuning, prices)
        else:
            solution = solve_highs(stated)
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
    """It starts at the solution of `old`."""
    program = None
    if _states_the_same(old, watched) and not backward.any():
        program = patch_program(old.program, watched, old.case, case)
    program = program or build_program(case, watched, case.study.before, backward)
    carry_over(old.solution.x, old.program, program.start, program)
    program.start = np.minimum(np.maximum(program.start, program.lower), program.upper)
    return program


def _states_the_same(old: Attempt, watched: Watched) -> bool:
    return watched is old.watched or (watched.covers(old.watched) and old.watched.covers(watched))


def solve_by_blocks(program: Program, tactics: Tactics, start: Waypoint | None) -> Solution:
    # A run that keeps to Ipopt does not load these kernels.
    from gridils.solvers.interior.method import solve_interior

    return solve_interior(program, tactics, start)


def _waypoint(
    case: SheddingCase, program: Program, watched: Watched, start: State | Attempt, tactics: Tactics
) -> Waypoint | None:
    """With each island's angles turned to its own reference. None if the structure differs."""
    if tactics.waypoint is None or not isinstance(start, Attempt):
        return None
    if not has_same_blocks(program, start.program):
        return None
    waypoint, topology = start.solution.waypoints[tactics.waypoint], case.topology
    if not _states_the_same(start, watched):
        waypoint = waypoint.in_rows(
            len(program.lower), earlier_rows(start.program, start.watched, program, watched)
        )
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
        if (found := solve_by_blocks(shifted, tactics, waypoint)).solved:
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


def _prices(old: Attempt, program: Program, watched: Watched) -> tuple[Floats, Floats]:
    """Those of an earlier solution, in the rows and bounds of `program`."""
    bound_price = np.zeros(len(program.lower))
    carry_over(old.solution.bound_price, old.program, bound_price, program)
    rows = earlier_rows(old.program, old.watched, program, watched)
    return np.where(rows < 0, 0.0, old.solution.row_price[rows]), bound_price
