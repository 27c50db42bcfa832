"""Which units stop where minimum outputs leave no solution."""

import math
from dataclasses import replace

import numpy as np

from gridils.arrays import Floats, Mask
from gridils.errors import counted
from gridils.grid.model import UNIT_TABLES
from gridils.shedding.answer import Answer, flat_start, search_budget
from gridils.shedding.attempt import NEAR, Attempt, attempt, near
from gridils.shedding.diagnosis import island_totals_mw
from gridils.shedding.positions import solve_with_devices, with_free_devices
from gridils.shedding.study import Case
from gridils.solvers.elastic import Soft, relax
from gridils.solvers.ipopt import Tuning
from gridils.solvers.program import Program

_SHORT_PU = 1e-6
# No loss in a grid takes up a surplus of this share of its demand.
_BEYOND_LOSSES = 0.5


def stoppable(case: Case) -> Mask:
    """The running units that have a minimum output."""
    return (case.min_p_mw > 0) & np.isin(case.grid.units.table, UNIT_TABLES)


def islanded_plants(case: Case) -> tuple[Mask, bool]:
    """The units of islands with less load than their minimums, and whether a stop is certain.

    The main grid is no such island: it has both the most demand and the most nodes.
    """
    grid, topology, units = case.grid, case.topology, case.grid.units
    island = topology.island
    size = np.bincount(island, grid.nodes.in_service)
    if np.count_nonzero(size) < 2:
        return np.zeros(len(units), dtype=bool), False
    least_mw = np.minimum(case.min_p_mw, units.min_p_mw)
    demand_mw, surplus_mw, _ = island_totals_mw(replace(case, min_p_mw=least_mw))
    load_mw = grid.sum_at_nodes(grid.loads.node, grid.loads.p_mw) + grid.nodes.fixed_demand_mva.real
    main = np.bincount(island, load_mw).argmax()
    if np.count_nonzero(size >= size[main]) == 1:
        surplus_mw[main] = 0
    at = island[units.node]
    plants = stoppable(case) & (least_mw > 0) & (surplus_mw[at] > _SHORT_PU * grid.base_mva)
    return plants, bool((surplus_mw > _BEYOND_LOSSES * demand_mw)[at[plants]].any())


def minimums_block(case: Case) -> bool:
    """Whether the case has a solution once its units may run below their minimums."""
    short = _shortfalls(case, stoppable(case))
    return short is not None and bool(short.any())


def fewest_stops(case: Case, candidates: Mask, warm: Attempt | None) -> Answer | None:
    """The cheapest answer among those with the fewest stops, by branch and bound.

    A unit that runs below its minimum counts as that share of a stop, which bounds their number.
    """
    best, best_count = None, math.inf
    # The stops made, the units yet undecided, and the least count of stops that they can lead to.
    pending = [(np.zeros(len(candidates), dtype=bool), candidates, 1)]
    budget = 2 * search_budget(case) + int(candidates.sum())

    def can_improve(count: int) -> bool:
        return best is None or count < best_count or (count == best_count and not best.costs_least)

    while pending and budget > 0:
        stops, undecided, least = pending.pop()
        if not can_improve(least):
            continue
        # Once there is an answer, the rest of the search gets only its share.
        budget = (budget if best is None else min(budget, 2 * search_budget(case))) - 1
        stopped = case.with_stops(stops)
        short = _shortfalls(stopped, undecided & stopped.topology.unit_on)
        if short is None:
            continue
        least = int(stops.sum()) + max(math.ceil(short.sum() - 1e-4), int(short.any()))
        if short.any():
            chosen = np.arange(len(short)) == short.argmax()
            pending += [(made, undecided & ~chosen, least) for made in (stops, stops | chosen)]
        elif stops.any() and can_improve(least):
            answer = solve_with_devices(stopped, warm)
            if answer.status == "solved" and (
                best is None or (least, answer.cost_per_h) < (best_count, best.cost_per_h)
            ):
                best, best_count = answer, least
    open_counts = [least for *_, least in pending if can_improve(least)]
    if best is None or not open_counts:
        return best
    doubt = "other units might stop at less cost"
    if min(open_counts) < best_count:
        doubt = f"{counted(min(open_counts), 'stop')} might do, where this has {best_count:g}"
    warning = f"The search for units to stop was cut short: {doubt}."
    return replace(best, warnings=(*best.warnings, warning))


def _shortfalls(case: Case, undecided: Mask) -> Floats | None:
    """The least shares by which these units must fall short of their minimums; None if none do."""
    base_mva, dc = case.grid.base_mva, case.settings.model == "dc"
    least_pu = np.where(undecided, case.min_p_mw / base_mva, 1.0)

    def restate(case: Case, program: Program) -> Program:
        soft = Soft(1 / least_pu, np.where(undecided, 0.0, np.inf), -np.inf)
        return relax(program, {"unit_p": soft}, {})

    watched = near(case, case.study.before, -1 if dc else NEAR)
    tuning: Tuning | None = None if dc else "cold"
    free = with_free_devices(case)
    done = attempt(free, watched, flat_start(case), tuning, restate)
    if done.dispatch is None and done.solution.status != "infeasible":
        done = attempt(free, done.watched, case.study.before, "careful", restate)
    if done.dispatch is None:
        return None
    short_pu = least_pu - done.dispatch.state.unit_p_mw / base_mva
    return np.where(undecided & (short_pu > _SHORT_PU), short_pu / least_pu, 0.0)
