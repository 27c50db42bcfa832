"""Clears a market. An answer counts only with its proof, and a shortage only with its size."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Any, TypeVar

import numpy as np

from gridils.arrays import Floats, Mask
from gridils.equilibrium.formulation import Formulation
from gridils.equilibrium.model import Clearing, Investment, Market, Periods
from gridils.equilibrium.proof import TOLERANCE, Residuals, passes, prove
from gridils.findings import Status
from gridils.solvers.convex import refine, solve_clarabel, solve_piqp
from gridils.solvers.elastic import relax
from gridils.solvers.executor import Executor, Failure
from gridils.solvers.open_prices import open_prices
from gridils.solvers.program import Solution

SOLVERS = (solve_piqp, solve_clarabel)
# A narrower range of prices is one price.
_ONE_PRICE_PER_MWH = 1e-3
_Answer = TypeVar("_Answer")


@dataclass(frozen=True)
class Equilibrium:
    clearing: Clearing
    investment: Investment | None
    residuals: Residuals
    #: The periods in which other prices would do as well.
    is_open: Mask
    capacity_price_is_open: bool = False


@dataclass(frozen=True)
class Shortage:
    scenario: int
    #: Counted from 1.
    hour: int
    short_mw: float


class NoEquilibriumError(Exception):
    """There is none, or none was found. `shortages` are the least that would make one."""

    def __init__(self, status: Status, reason: str, shortages: tuple[Shortage, ...] = ()) -> None:
        super().__init__(status, reason, shortages)
        self.status, self.reason, self.shortages = status, reason, shortages


def clear(
    market: Market, periods: Periods, target_mw: float | None = None, refined: bool = False
) -> Equilibrium:
    """At the plants' capacities or, given a capacity target, with investment and exit.

    With `refined`, the answer is refined even if it would pass its proof without, and its prices
    are left as the solver found them, so that it tells the two sides of a kink apart.
    """
    formulation, tried = Formulation(market, periods, target_mw), []

    def proved(solution: Solution) -> Equilibrium:
        # A solver that gives up can leave infinities behind; the proof then fails.
        with np.errstate(all="ignore"):
            clearing, investment = formulation.read(solution)
            residuals = prove(market, periods, clearing, investment, target_mw or 0.0)
        return Equilibrium(clearing, investment, residuals, np.zeros(len(periods), dtype=bool))

    for solution in _attempts(formulation, refined):
        if passes((found := proved(solution)).residuals):
            return found if refined else _at_top_prices(formulation, solution, found, proved)
        worst = np.max(list(found.residuals.values()))
        tried.append(f"{solution.solver} ended with {solution.message}, residual {worst:.1e}")
    raise NoEquilibriumError("failed", f"No answer passed its proof ({'; '.join(tried)})")


def _at_top_prices(
    formulation: Formulation,
    solution: Solution,
    found: Equilibrium,
    proved: Callable[[Solution], Equilibrium],
) -> Equilibrium:
    """Where a range of prices fits, an interior-point solver ends anywhere inside it."""
    periods, (rows, bought_mw, hours) = formulation.periods, formulation.purchases()
    market, price = formulation.market, found.clearing.price
    costs = market.plants.cost_per_mwh, market.consumers.own_cost_per_mwh, periods.shed_cost_per_mwh
    dearest_per_mwh = 1 + max(np.abs(each).max() for each in (*costs, price))
    ranges = open_prices(formulation.program, solution, rows, bought_mw, dearest_per_mwh * hours)
    if ranges is None or not (wide := ranges.width > _ONE_PRICE_PER_MWH * hours).any():
        return found
    # Investment can fix what consumers pay in all, and leave open only in which hours they do.
    in_auction = bool(wide[price.size :].any())
    same_bill = ranges.spread < _ONE_PRICE_PER_MWH * (bought_mw @ hours)
    if found.investment and same_bill and not in_auction:
        return found
    top, is_open = proved(ranges.dearest), wide[: price.size].reshape(price.shape).max(axis=1)
    chosen = top if passes(top.residuals) else found
    return replace(chosen, is_open=is_open, capacity_price_is_open=in_auction)


def _attempts(formulation: Formulation, refined: bool) -> Iterator[Solution]:
    """Each solver's answer, and then that answer refined."""
    for solver in SOLVERS:
        solution = solver(formulation.program)
        if not refined:
            yield solution
        if solver is SOLVERS[0] and not solution.solved:
            _refuse_shortage(formulation)
        if np.isfinite(solution.bound_price).all():
            yield refine(formulation.program, solution, solver)
        if refined:
            yield solution


def _refuse_shortage(formulation: Formulation) -> None:
    """Raises if the balances cannot hold even with every means of supply and shedding used."""
    periods = formulation.periods
    elastic = relax(formulation.program, {}, {"balance": 1.0})
    # Fuel and stores serve the earlier hours first, so that the hour that is short is unique.
    later = (periods.hour - periods.hour.min()) / (np.ptp(periods.hour) + 1)
    short = elastic.variables["balance_under"].reshape(len(periods), -1)
    elastic.cost[short] -= 0.01 * later[:, None]
    # Taking power away is dearer, so that relief of a branch shows as load that is short.
    elastic.cost[elastic.variables["balance_over"]] *= 1e3
    least = next((found for solver in SOLVERS if (found := solver(elastic)).solved), None)
    if least is None:
        return
    breach_mw = sum(least.x[elastic.variables[f"balance_{side}"]] for side in ("under", "over"))
    short_mw = np.reshape(breach_mw, (len(periods), -1)).sum(axis=1)
    refuse_short(periods, short_mw)


def refuse_short(periods: Periods, short_mw: Floats) -> None:
    """Raises if any period is short."""
    shortages = tuple(
        Shortage(int(periods.scenario[at]), int(periods.hour[at]) + 1, round(short_mw[at], 4))
        for at in np.flatnonzero(short_mw > TOLERANCE)
    )
    if shortages:
        raise shortage_error(shortages)


def shortage_error(shortages: tuple[Shortage, ...]) -> NoEquilibriumError:
    worst = max(shortages, key=lambda short: (short.short_mw, -short.hour))
    others = len({short.hour for short in shortages}) - 1
    reason = f"Hour {worst.hour} is {worst.short_mw:.6g} MW short with all allowed shedding"
    if others:
        reason += f", and {others} more hour{'s are' if others > 1 else ' is'} short"
    return NoEquilibriumError("infeasible", reason, shortages)


def within(error: NoEquilibriumError, where: str) -> NoEquilibriumError:
    return NoEquilibriumError(error.status, f"{error.reason} ({where})", error.shortages)


def solve_each(
    executor: Executor, solve: Callable[[Any, Any], _Answer], context: object, items: Sequence[Any]
) -> list[_Answer]:
    """The answers in the order of `items`."""
    answers: dict[int, _Answer] = {}
    for position, answer in executor.run(solve, context, items):
        if isinstance(answer, Failure):
            raise NoEquilibriumError("failed", f"A window was not solved: {answer.message}")
        answers[position] = answer
    return [answers[position] for position in range(len(items))]
