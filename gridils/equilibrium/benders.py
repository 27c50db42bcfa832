"""Investment by Benders decomposition: no program is larger than one window of one scenario.

The master chooses capacities within a trust region, under one set of cuts for each window. At a
kink in a window's cost its prices are not unique, and only one choice of them pays for the
capacities: the mix of its cuts' prices that the master's multipliers give.
"""

from dataclasses import dataclass, fields, replace
from typing import Any

import numpy as np

from gridils.arrays import Floats, Ints, Mask
from gridils.equilibrium.accounts import objective_per_h
from gridils.equilibrium.formulation import add_investment, read_investment, snapped
from gridils.equilibrium.model import PRICES, Clearing, Investment, Market, Periods, joined
from gridils.equilibrium.players import Plants
from gridils.equilibrium.proof import passes, prove, rent_per_mw
from gridils.equilibrium.solve import (
    Equilibrium,
    NoEquilibriumError,
    clear,
    refuse_short,
    solve_each,
)
from gridils.solvers.convex import magnified
from gridils.solvers.executor import Executor
from gridils.solvers.highs import solve_highs
from gridils.solvers.program import Program, Solution

_MOST_ROUNDS, _MOST_PROOFS = 300, 60
# The proof is first tried when the master promises less than this share of the cost.
_GAP_TO_PROVE = 1e-9
# Cuts that have not been active for this many rounds are dropped.
_IDLE_ROUNDS = 30
# And, at the end, those made more than this many radii away.
_KEPT_RADII = 10
_LEAST_RADIUS_MW = 1e-7
# Differences below this share of a window's cost are not trusted.
_ROUNDING = 1e-10
# Less than this unserved may be only the last of the master's error.
_SHORT_MW = 1e-2
# This many times the peak demand stands for investment without limit.
_UNLIMITED_OVER_PEAK = 1e4
_MOST_RAISES = 3
_NOT_PROVED = "Benders decomposition found no answer that passed its proof; try solving it whole"


class _BackstopUsedError(Exception):
    """The best capacities leave demand to the backstops."""


class _Windows:
    """The subproblems. Their plants are the pools, and then a backstop for each consumer group.

    The backstops stand in for feasibility cuts: they are meant to be too dear to use.
    """

    def __init__(self, market: Market, periods: Periods, backstop_per_mwh: float) -> None:
        pool, groups = market.pool, market.consumers
        self.pool_count, self._peak_mw = len(pool.first), periods.demand_mw.max(axis=0) + 1
        #: The first period of each window, and then the end of the last.
        self.starts = np.r_[np.flatnonzero(periods.previous < 0), len(periods)]
        backstops: dict[str, Any] = {
            name: np.zeros(len(groups), dtype=v.dtype) for name, v in _arrays(pool.plants)
        }
        # A profile of its own keeps each out of any pool.
        backstops["profile"] = np.char.add("backstop of ", groups.name)
        backstops["cost_per_mwh"] += backstop_per_mwh
        plants = Plants(**{name: np.r_[v, backstops[name]] for name, v in _arrays(pool.plants)})
        nodes = np.r_[market.plant_nodes[pool.first], market.consumer_nodes]
        self._market = Market(plants, groups, market.network and market.network.with_plants(nodes))
        availability = np.c_[periods.availability[:, pool.first], np.ones_like(periods.demand_mw)]
        self._periods = replace(periods, availability=availability)

    def __len__(self) -> int:
        return len(self.starts) - 1

    def solve(self, window: int, capacity_mw: Floats) -> tuple[Market, Periods, Clearing]:
        start, end = self.starts[window : window + 2]
        market = self._market.with_capacity(np.r_[np.maximum(capacity_mw, 0), self._peak_mw])
        periods = self._periods.take(slice(start, end), previous=np.arange(end - start) - 1)
        found = clear(market, replace(periods, weight=np.ones(len(periods))), refined=True)
        return market, periods, found.clearing


def _arrays(plants: Plants) -> list[tuple[str, Floats]]:
    return [(item.name, getattr(plants, item.name)) for item in fields(plants)]


def _cut(windows: _Windows, item: tuple[int, Floats]) -> Floats:
    """The window's cost, and then its slope in each capacity."""
    market, periods, clearing = windows.solve(*item)
    cost = periods.weight @ objective_per_h(market, periods, clearing)
    return np.r_[cost, -rent_per_mw(market, periods, clearing)[: windows.pool_count]]


def _clearing(windows: _Windows, item: tuple[int, Floats]) -> Clearing:
    return windows.solve(*item)[2]


@dataclass(frozen=True)
class _Cuts:
    """One row for each cut."""

    window: Ints
    capacity_mw: Floats
    cost: Floats
    slope: Floats
    idle_rounds: Ints

    def rise_from(self, centre: "_Cuts") -> Floats:
        """Each cut's cost above that of its window in `centre`, which has one cut a window.

        Over a short step rounding swamps the difference of two costs, but the slopes at its two
        ends still bracket it, and their mean is exact where the cost is quadratic.
        """
        step_mw, base = self.capacity_mw - centre.capacity_mw[0], centre.cost[self.window]
        least = (centre.slope[self.window] * step_mw).sum(axis=1)
        most = (self.slope * step_mw).sum(axis=1)
        within_rounding = most - least <= _ROUNDING * np.abs(centre.cost).max()
        return np.where(within_rounding, (least + most) / 2, np.clip(self.cost - base, least, most))

    def renewed(self, active: Mask, new: "_Cuts", reach_mw: float) -> "_Cuts":
        aged = replace(self, idle_rounds=np.where(active, 0, self.idle_rounds + 1))
        near = np.abs(self.capacity_mw - new.capacity_mw[0]).max(axis=1) <= reach_mw
        kept = near & (aged.idle_rounds < _IDLE_ROUNDS)
        return _Cuts(**{n: np.r_[v[kept], getattr(new, n)] for n, v in vars(aged).items()})


@dataclass(frozen=True)
class _MasterStep:
    """The master's answer."""

    x: Floats
    row_price: Floats
    #: The multiplier of each cut; those of one window sum to 1.
    mix: Floats
    saving: float
    at_edge: bool


def clear_by_benders(
    market: Market, periods: Periods, target_mw: float, executor: Executor
) -> Equilibrium:
    """The same equilibrium as `clear` finds, held to the same proof."""
    backstop_per_mwh = _backstop_price_per_mwh(market, periods)
    for _ in range(_MOST_RAISES):
        windows = _Windows(market, periods, backstop_per_mwh)
        try:
            return _iterate(market, periods, target_mw, windows, executor)
        except _BackstopUsedError:
            # Either nothing can meet the demand, or the backstops were too cheap.
            plants = market.pool.plants
            ample_mw = _UNLIMITED_OVER_PEAK * periods.demand_mw.sum(axis=1).max()
            most_mw = plants.capacity_mw + np.minimum(plants.max_investment_mw, ample_mw)
            items = [(window, most_mw) for window in range(len(windows))]
            output_mw = joined(solve_each(executor, _clearing, windows, items)).output_mw
            refuse_short(periods, output_mw[:, windows.pool_count :].sum(axis=1))
            backstop_per_mwh *= 100
    raise NoEquilibriumError("failed", _NOT_PROVED)


def _iterate(
    market: Market, periods: Periods, target_mw: float, windows: _Windows, executor: Executor
) -> Equilibrium:
    master = Program()
    add_investment(master, market.pool.plants, target_mw)
    capacity, proofs = master.variables["capacity"], 0

    def cuts_at(x: Floats) -> _Cuts:
        window, points = np.arange(len(windows)), np.tile(x[capacity], (len(windows), 1))
        found = np.array(solve_each(executor, _cut, windows, list(enumerate(points))))
        return _Cuts(window, points, found[:, 0], found[:, 1:], idle_rounds=0 * window)

    centre = _without_exit(master)
    cuts = at_centre = cuts_at(centre)
    radius_mw = 0.1 * periods.demand_mw.sum(axis=1).max() or 1.0
    for _ in range(_MOST_ROUNDS):
        proposal = _propose(master, centre, at_centre, radius_mw, cuts)
        step = proposal.x - centre
        if proposal.saving <= _GAP_TO_PROVE * (np.abs(at_centre.cost).sum() + master.cost @ centre):
            found = _recover(market, periods, windows, master, proposal, cuts, executor)
            residuals = prove(market, periods, found[0], found[1], target_mw)
            if passes(residuals):
                return Equilibrium(*found, residuals, np.zeros(len(periods), dtype=bool))
            if (proofs := proofs + 1) == _MOST_PROOFS:
                break
        at_proposal = cuts_at(proposal.x)
        saved = -at_proposal.rise_from(at_centre).sum() - master.cost @ step
        # At the end a distant cut can pass for active by rounding, and spoil the mix of prices.
        reach_mw = _KEPT_RADII * radius_mw if proofs else np.inf
        cuts = cuts.renewed(proposal.mix > 0, at_proposal, reach_mw)
        if saved >= 0:
            centre, at_centre = proposal.x, at_proposal
        radius_mw = _next_radius_mw(radius_mw, np.abs(step).max(), saved, proposal)
    raise NoEquilibriumError("failed", _NOT_PROVED)


def _next_radius_mw(radius_mw: float, step_mw: float, saved: float, proposal: _MasterStep) -> float:
    """It also follows short steps down, since the master's accuracy is relative to it."""
    if proposal.at_edge and saved > proposal.saving / 2:
        return 2 * radius_mw
    wanted_mw = step_mw / 2 if saved < 0 else 10 * step_mw
    return max(min(wanted_mw, radius_mw), radius_mw / 10, _LEAST_RADIUS_MW)


def _backstop_price_per_mwh(market: Market, periods: Periods) -> float:
    """Ten times what would pay for any plant in the least likely hour alone."""
    plants, groups = market.plants, market.consumers
    fixed = (plants.investment_per_mw_year + plants.maintenance_per_mw_year).max()
    steepest = max(
        periods.shed_cost_slope.max(), plants.cost_slope.max(), groups.own_cost_slope.max()
    )
    costs = np.r_[plants.cost_per_mwh, groups.own_cost_per_mwh, periods.shed_cost_per_mwh.max()]
    rise = (2 * steepest + periods.price_slope.max()) * periods.demand_mw.sum(axis=1).max()
    return float(10 * (fixed / periods.weight.min() + costs.max() + rise + 1))


def _without_exit(master: Program) -> Floats:
    """A start: all that exists, and the cheapest way to meet the target."""
    start = master.copy()
    start.upper[start.variables["closed"]] = 0.0
    return _solved(start).x


def _solved(program: Program) -> Solution:
    program.price_scale = 1e3
    if not (solution := solve_highs(program)).solved:
        raise NoEquilibriumError("failed", f"The master problem ended with {solution.message}")
    return solution


def _propose(
    master: Program, centre: Floats, at_centre: _Cuts, radius_mw: float, cuts: _Cuts
) -> _MasterStep:
    """Stated as changes from the centre, in units of the radius, so that no digits are lost."""
    program, capacity = magnified(master, centre, 1 / radius_mw, 1.0), master.variables["capacity"]
    change = program.add_variables("window_cost", np.full(len(at_centre.cost), -np.inf), np.inf)
    program.cost[change] = 1.0
    height = (cuts.slope * (centre[capacity] - cuts.capacity_mw)).sum(axis=1)
    height += cuts.rise_from(at_centre)
    rows = program.add_constraints("cuts", np.minimum(height, 0) / radius_mw, np.inf)
    program.add_linear(rows, change[cuts.window], 1.0)
    program.add_linear(
        rows.repeat(len(capacity)), np.tile(capacity, len(rows)), -cuts.slope.ravel()
    )
    found = _solved(program)
    step = found.x[: len(centre)]
    return _MasterStep(
        x=snapped(master, centre + radius_mw * step),
        row_price=found.row_price,
        mix=np.maximum(found.row_price[rows], 0),
        saving=float(-radius_mw * program.cost @ found.x),
        at_edge=bool(np.abs(step).max() > 0.999),
    )


def _recover(
    market: Market,
    periods: Periods,
    windows: _Windows,
    master: Program,
    proposal: _MasterStep,
    cuts: _Cuts,
    executor: Executor,
) -> tuple[Clearing, Investment]:
    """The decisions at the proposed capacities, with the prices of the active cuts mixed."""
    count, active = len(windows), np.flatnonzero(proposal.mix)
    capacity_mw = proposal.x[master.variables["capacity"]]
    points = [(window, capacity_mw) for window in range(count)]
    points += [(int(cuts.window[at]), cuts.capacity_mw[at]) for at in active]
    solved = solve_each(executor, _clearing, windows, points)
    clearing = joined(solved[:count])
    pooled_mw, backstop_mw = np.split(clearing.output_mw, [windows.pool_count], axis=1)
    if backstop_mw.max() > _SHORT_MW and not proposal.at_edge:
        raise _BackstopUsedError
    prices = {name: np.zeros_like(getattr(clearing, name)) for name in PRICES}
    for at, found in zip(active, solved[count:], strict=True):
        start, end = windows.starts[cuts.window[at] : cuts.window[at] + 2]
        for name, mixed in prices.items():
            mixed[start:end] += proposal.mix[at] * getattr(found, name)
    investment = read_investment(market, master, proposal.x, proposal.row_price)
    output_mw = market.pool.split(pooled_mw, investment.capacity_mw(market.plants))
    return replace(clearing, output_mw=output_mw, **prices), investment
