"""Which units stop where minimum outputs leave no solution."""

import math
from dataclasses import replace
from functools import partial

import numpy as np

from gridils.arrays import Floats, Mask
from gridils.errors import counted
from gridils.grid.model import UNIT_TABLES
from gridils.shedding.answer import Answer, flat_start, search_budget
from gridils.shedding.attempt import NEAR, Attempt, attempt, near
from gridils.shedding.diagnosis import island_totals_mw
from gridils.shedding.positions import solve_with_devices, with_free_devices
from gridils.shedding.study import SheddingCase
from gridils.solvers.elastic import relax
from gridils.solvers.ipopt import Tuning
from gridils.solvers.program import Program

_SHORT_PU = 1e-6
# No loss in a grid takes up a surplus of this share of its demand.
_BEYOND_LOSSES = 0.5


def stoppable(case: SheddingCase) -> Mask:
    """The running units that have a minimum output."""
    return (case.min_p_mw > 0) & np.isin(case.grid.units.table, UNIT_TABLES)


def islanded_plants(case: SheddingCase) -> tuple[Mask, bool]:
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


def minimums_block(case: SheddingCase) -> bool:
    """Whether the case has a solution once its units may run below their minimums."""
    short = _partial_stops(case, stoppable(case))
    return short is not None and bool(short.any())


def fewest_stops(case: SheddingCase, candidates: Mask, warm: Attempt | None) -> Answer | None:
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
        short = _partial_stops(stopped, undecided & stopped.topology.unit_on)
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


def _partial_stops(case: SheddingCase, undecided: Mask) -> Floats | None:
    """The share of each unit that stops, least in sum; None if no shares give a solution."""
    dc, shares = case.settings.model == "dc", np.zeros(len(undecided))
    watched = near(case, case.study.before, -1 if dc else NEAR)
    tuning: Tuning | None = None if dc else "cold"
    free, restate = with_free_devices(case), partial(_with_partial_stops, undecided)
    done = attempt(free, watched, flat_start(case), tuning, restate)
    if done.dispatch is None and done.solution.status != "infeasible":
        done = attempt(free, done.watched, case.study.before, "careful", restate)
    if done.dispatch is None:
        return None
    # The least share that lets each unit have the output found.
    p_mw = done.dispatch.state.unit_p_mw
    short = undecided & (case.min_p_mw - p_mw > _SHORT_PU * case.grid.base_mva)
    shares[short] = 1 - p_mw[short] / case.min_p_mw[short]
    return shares


def _with_partial_stops(undecided: Mask, case: SheddingCase, program: Program) -> Program:
    """A unit that stops in part loses that share of each of its limits, the reactive ones too."""
    relaxed, units, base_mva = relax(program, {}, {}), case.grid.units, case.grid.base_mva
    stop = relaxed.add_variables("stop", np.zeros(len(units)), undecided * 1.0)
    relaxed.cost[stop] = 1.0
    ranges = {
        "unit_p": (case.min_p_mw, case.max_p_mw),
        "unit_q": (units.min_q_mvar, units.max_q_mvar),
    }
    for name, (low, high) in ranges.items():
        if name not in program.variables:
            continue
        columns = program.variables[name]
        # Equal limits are one equation, since two inequalities would leave Ipopt no interior.
        for side, limit, bound, has_lower, has_upper in (
            ("min", low, relaxed.lower, low < high, False),
            ("max", high, relaxed.upper, low == high, True),
        ):
            shrinks = undecided & np.isfinite(bound[columns])
            limit_pu = np.where(shrinks, limit / base_mva, 0.0)
            rows = relaxed.add_constraints(
                f"{name}_{side}",
                np.where(shrinks & has_lower, limit_pu, -np.inf),
                np.where(shrinks & has_upper, limit_pu, np.inf),
            )
            relaxed.add_linear(rows, columns, 1.0)
            relaxed.add_linear(rows, stop, limit_pu)
            bound[columns[shrinks]] = np.inf if has_upper else -np.inf
    return relaxed
