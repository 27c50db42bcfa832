"""The units' market power: the prices that they hold with and without interruptible load."""

from dataclasses import dataclass, replace

import numpy as np
from pandapower import pandapowerNet

from gridils.arrays import Floats
from gridils.errors import InputError, listed
from gridils.grid.model import Grid
from gridils.ilm.securing import IlmPlan, secure, untouched
from gridils.ilm.values import MarginalValues
from gridils.ilm.verdicts import state_label
from gridils.market.book import Book


@dataclass(frozen=True)
class MarketPower:
    """For each unit, NaN unless rescheduling alone would move it."""

    price_without_load: Floats
    price_with_load: Floats


def market_power(
    plan: IlmPlan, values: MarginalValues, wanted: bool
) -> tuple[MarketPower, list[str]]:
    """With notes. It plans again without the contracts, if the plan calls any."""
    study = plan.scope.study
    controls, unknown = study.controls, np.full(len(study.grid.units), np.nan)
    if not wanted or not controls.is_unit.any():
        return MarketPower(unknown, unknown), []
    if not plan.actions.expected_mw(study)[controls.is_contract].any():
        return _held_prices(plan, values, plan), []
    upper_mw = np.where(controls.is_contract, 0, controls.upper_mw)
    without_loads = replace(study, controls=replace(controls, upper_mw=upper_mw))
    alone = secure(
        without_loads,
        untouched(without_loads),
        lambda text: plan.search.tell(f"without loads, {text}"),
    )
    if alone.search.breached:
        return MarketPower(unknown, unknown), ["Rescheduling alone cannot secure the intact grid."]
    lost = [
        state_label(study, study.states[at]) if kind == "outage" else study.limits[at].name
        for kind, at in sorted(alone.missed - plan.missed)
    ]
    notes = [f"Rescheduling alone would not secure {listed(lost)}."] if lost else []
    return _held_prices(plan, values, alone), notes


def _held_prices(plan: IlmPlan, values: MarginalValues, rescheduling_only: IlmPlan) -> MarketPower:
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
