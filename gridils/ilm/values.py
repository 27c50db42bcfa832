"""What a plan's shadow prices say: the value of curtailment, and the units' market power."""

from dataclasses import dataclass

import numpy as np
from pandapower import pandapowerNet

from gridils.arrays import Floats
from gridils.errors import InputError
from gridils.grid.model import Grid
from gridils.ilm.limit import SecurityLimit
from gridils.ilm.network_limits import DeviationLimit, OutputLimit, ReactiveLimit, VoltageLimit
from gridils.ilm.points import Key
from gridils.ilm.securing import EASING, IlmPlan
from gridils.ilm.stability_limits import MarginLimit, Solvability
from gridils.ilm.study import INTACT, IlmStudy
from gridils.ilm.subproblem import Subproblem
from gridils.market.book import Book
from gridils.market.price_parts import PriceParts, load_weighted_mean

_OF_VOLTAGE = VoltageLimit, ReactiveLimit, DeviationLimit, MarginLimit, Solvability
# Of the base power.
_RADIUS_PU, _ROOMS_PU = 0.01, (1e-5, 1e-4, 1e-3)


@dataclass(frozen=True)
class Values:
    """All are expected savings per hour, for one more unit."""

    #: For each watched row, of its limit.
    row_price: dict[Key, Floats]
    #: For each state, of each control and of curtailing each load. The intact state's count in all.
    by_control: dict[int, Floats]
    by_load: dict[int, Floats]
    #: Of curtailing each load before any outage.
    parts: PriceParts


@dataclass(frozen=True)
class MarketPower:
    """For each unit, NaN unless rescheduling alone would move it."""

    price_without_load: Floats
    price_with_load: Floats


def plan_values(plan: IlmPlan) -> Values:
    study, problem = plan.scope.study, plan.search.subproblem()
    price = _row_prices(plan, problem) if plan.search.watch else np.zeros(0)
    # An interior-point method leaves traces on the rows that do not bind.
    price[price < 1e-7 * problem.typical_price * study.weights[problem.state].clip(max=1)] = 0
    rows = {state: problem.block == block for block, state in enumerate(problem.blocks)}
    by_control = {state: -price[own] @ problem.slopes[own] + 0.0 for state, own in rows.items()}
    by_load = {state: -price[own] @ problem.load_slopes[own] + 0.0 for state, own in rows.items()}
    by_control[INTACT] = -price @ problem.preventive_slopes + 0.0
    by_load[INTACT] = -price @ problem.preventive_load_slopes + 0.0
    by_limit = [
        (study.limits[key[1]], -price[span] @ problem.preventive_load_slopes[span])
        for key, span in problem.spans.items()
    ]
    return Values(problem.by_key(price), by_control, by_load, _parts(study, by_limit))


def _row_prices(plan: IlmPlan, problem: Subproblem) -> Floats:
    """From one more step, with room enough that no trust region bends its prices.

    An outage that is not secured is held as near as it came. Where it can come no nearer, any price
    high enough would do for it and for all that stands in its way, so it is given a little room.
    """
    study, search = plan.scope.study, plan.search
    held = np.zeros(len(problem.excess), dtype=bool)
    for key, span in problem.spans.items():
        held[span] = np.greater(search.leeway.free(key, search.watch[key]), 0)
    most = EASING * problem.typical_price * study.weights.max()
    for room_pu in _ROOMS_PU:
        radius_pu = max(_RADIUS_PU, 100 * room_pu)
        price = problem.prices(
            radius_pu * study.grid.base_mva, held * room_pu * study.grid.base_mva
        )
        if (price <= 1.1 * most)[held].all():
            break
    return price


def _parts(study: IlmStudy, by_limit: list[tuple[SecurityLimit, Floats]]) -> PriceParts:
    """As in `shed`: the load-weighted mean, and what each kind of limit adds to it at a load.

    A limit on the output of the units that balance differs between loads by the marginal losses.
    """
    loads = study.grid.loads
    if not len(loads):
        return PriceParts(*np.zeros((4, 0)))
    saved = np.zeros((len(loads), 3))
    for limit, values in by_limit:
        saved[:, 0 if isinstance(limit, OutputLimit) else 1 + isinstance(limit, _OF_VOLTAGE)] += (
            values
        )
    island = study.intact.island[loads.node]
    mean = load_weighted_mean(saved, island, loads.p_mw)
    return PriceParts(mean.sum(axis=1), *(saved - mean).T)


def market_power(plan: IlmPlan, values: Values, rescheduling_only: IlmPlan) -> MarketPower:
    """The price that each unit gets if loads cannot compete, and the one it holds if they do.

    A unit that the plan still moves holds its own price. Otherwise it holds the price at which the
    rescheduling that it was part of would break even with the curtailment that displaced it.
    """
    study = plan.scope.study
    controls = study.controls
    moved_mw, held_per_h = np.zeros((2, len(controls)))
    for state, action_mw in rescheduling_only.actions.by_state().items():
        move_mw = action_mw * controls.is_unit
        if not move_mw.any():
            continue
        size_mw = study.weights[state] * np.abs(move_mw)
        worth_per_h = values.by_control.get(state, 0 * move_mw) @ move_mw
        share = np.clip(worth_per_h / (size_mw @ controls.price_per_mwh), 0, 1)
        still_moved = plan.actions.own_mw(state) * move_mw > 0
        moved_mw += size_mw
        held_per_h += size_mw * controls.price_per_mwh * np.where(still_moved, 1, share)
    moved = moved_mw > 0
    without_load, with_load = np.full((2, len(study.grid.units)), np.nan)
    without_load[controls.row[moved]] = controls.price_per_mwh[moved]
    with_load[controls.row[moved]] = held_per_h[moved] / moved_mw[moved]
    return MarketPower(without_load, with_load)


def marginal_costs_per_mwh(net: pandapowerNet, grid: Grid, output_mw: Floats) -> Floats:
    """NaN for a unit that has no cost, and for all if some cost is not convex."""
    try:
        offers = Book(net, grid).energy
    except InputError:
        return np.full(len(output_mw), np.nan)
    priced = (offers.price_per_mwh != 0) | (offers.quadratic_per_mw2h != 0)
    priced[offers.step_row] = True
    return np.where(priced, offers.marginal_per_mwh(output_mw), np.nan)


def lerner_index(price_per_mwh: Floats, marginal_cost_per_mwh: Floats) -> Floats:
    """(price - cost) / price, and zero where the price does not cover the cost."""
    markup = np.maximum(price_per_mwh - marginal_cost_per_mwh, 0)
    return markup / np.where(price_per_mwh > 0, price_per_mwh, 1)
