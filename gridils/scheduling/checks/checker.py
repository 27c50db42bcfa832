"""Checks a schedule against its case. It shares no constraint, cost or flow code with a route."""

from collections.abc import Iterator
from itertools import groupby, pairwise

import numpy as np
from numpy.typing import ArrayLike

from gridils.arrays import Floats, Mask
from gridils.findings import Check
from gridils.grid.model import Grid
from gridils.grid.outage import Outage
from gridils.grid.reserve_time import RESERVE_TIME_H
from gridils.grid.topology import apply_outage
from gridils.powerflow.outage_factors import OutageFactors
from gridils.scheduling.checks.interruptions import call_excess_mw, call_faults
from gridils.scheduling.checks.prices import price_error
from gridils.scheduling.model.case import DayDispatch, Scenario, ScheduleCase
from gridils.scheduling.model.plan import SchedulePlan
from gridils.scheduling.model.rules import holds_reserve, standing_by

_TOLERANCE_MW = 1e-3
_COST_TOLERANCE, _PRICE_TOLERANCE = 1e-6, 1e-5
_LOST_AT_ONCE = 256


def check_plan(plan: SchedulePlan, grid: Grid | None = None) -> list[Check]:
    """`grid` is needed only for N-1 limits."""
    case, on = plan.case, plan.on
    checks = [Check("commitment times", _commitment_fault_h(case, on), 0, "h")]
    switching = transition_costs(case, on).sum()
    for scenario, day, claimed in zip(plan.scenarios, plan.dispatches, plan.costs, strict=True):
        errors = [
            *_unit_errors(case, scenario, on, day),
            *_store_errors(case, day),
            *_load_errors(case, scenario, day),
            *_network_errors(case, scenario, day),
        ]
        if len(case.network.contingencies) and grid is not None:
            errors.append(("N-1 limits", _contingency_excess_mw(case, grid, scenario, day)))
        checks += [Check(name, excess, _TOLERANCE_MW, "MW") for name, excess in errors]
        checks.append(Check("response times", _response_fault_h(case, day), 0, "h"))
        if case.interruptions.offered_mw.any():
            checks.append(Check("contract terms", call_faults(case, day), 0, "h or calls"))
        cost = switching + sum(part.sum() for part in day_costs(case, scenario, on, day).values())
        error = abs(cost - claimed) / max(abs(cost), 1e3)
        checks.append(Check("cost", float(error), _COST_TOLERANCE, "relative"))
        error = price_error(case, scenario, on, day)
        checks.append(Check("prices", error, _PRICE_TOLERANCE, "relative"))
    return checks


def _worst(*excesses: ArrayLike) -> float:
    """NaN if any is."""
    return float(np.max([np.max(excess, initial=0) for excess in excesses]))


def _runs(states: Mask, initial_h: float) -> list[tuple[bool, float, float]]:
    """State, first hour and length of each run, with the one that the day begins in."""
    runs = [(initial_h > 0, -abs(initial_h), abs(initial_h))]
    for state, hours in groupby(states.tolist()):
        last_state, first, length = runs[-1]
        if state == last_state:
            runs[-1] = (state, first, length + len(list(hours)))
        else:
            runs.append((state, first + length, len(list(hours))))
    return runs


def _short_by_h(states: Mask, initial_h: float, on_h: float, off_h: float) -> float:
    ended = _runs(states, initial_h)[:-1]
    return round(max([0, *((on_h if state else off_h) - length for state, _, length in ended)]), 6)


def _commitment_fault_h(case: ScheduleCase, on: Mask) -> float:
    units = case.units
    times = zip(on, units.initial_h, units.min_up_h, units.min_down_h, strict=True)
    must = units.must_run[:, None] | np.isfinite(units.floor_mw)
    return _worst([_short_by_h(*each) for each in times], (must & ~on).sum())


def _response_fault_h(case: ScheduleCase, day: DayDispatch) -> float:
    loads, curtailed = case.loads, day.switches.curtailed
    return _worst(
        [
            _short_by_h(
                curtailed[b], loads.curtailed_h[b], loads.min_curtail_h[b], loads.min_restore_h[b]
            )
            for b in np.flatnonzero(loads.has_states)
        ]
    )


def transition_costs(case: ScheduleCase, on: Mask) -> Floats:
    """What each unit pays for its starts and stops."""
    units, costs = case.units, np.zeros(len(case.units))
    for g, initial_h in enumerate(units.initial_h):
        runs = _runs(on[g], initial_h)
        for (_, _, before_h), (starts, hour, _) in pairwise(runs):
            lags_h = units.start_after_h[g, 1:]
            tier = int((before_h >= lags_h - 1e-6).sum())
            # PGLib-UC bars a tier until its end, once the time off before the day has outlasted it.
            while case.pglib_rules and tier < len(lags_h):
                if not lags_h[tier] + min(initial_h, 0) + 1 <= hour + 1 <= lags_h[tier] - 1:
                    break
                tier += 1
            costs[g] += units.start_cost[g, tier] if starts else units.stop_cost[g]
    return costs


def _filled_cost(amount_mw: Floats, size_mw: Floats, price: Floats) -> Floats:
    """The cost of filling each row's blocks in order."""
    cost, left_mw = np.zeros(amount_mw.shape), amount_mw
    for block in range(size_mw.shape[1]):
        taken_mw = np.clip(left_mw, 0, size_mw[:, block, None])
        cost, left_mw = cost + taken_mw * price[:, block, None], left_mw - taken_mw
    return cost


def benefit(case: ScheduleCase, response_mw: Floats | float) -> Floats:
    """What its responsive consumption is worth to each load, per hour."""
    loads = case.loads
    consumed_mw = loads.responsive_mw - response_mw
    past_mw = np.maximum(consumed_mw[:, None] - loads.bid_step_mw[..., None], 0)
    falls = (past_mw * loads.bid_fall_per_mwh[..., None]).sum(axis=1)
    return consumed_mw * loads.bid_per_mwh[:, None] - falls


def day_costs(
    case: ScheduleCase, scenario: Scenario, on: Mask, day: DayDispatch
) -> dict[str, Floats]:
    """Each kind of cost, from the quantities alone."""
    units, loads, prices, terms = case.units, case.loads, case.penalties, case.interruptions
    running = on & scenario.unit_up
    above_min_mw = day.unit_mw - running * units.min_mw[:, None]

    def penalty(amount_mw: Floats, price: float) -> Floats:
        return np.abs(amount_mw) * (price if np.isfinite(price) else 0)

    rates = {
        "production": running * units.min_cost_per_h[:, None]
        + _filled_cost(above_min_mw, units.block_mw, units.block_per_mwh)
        + day.unit_mw * units.surcharge_per_mwh,
        "wind and PV": day.plant_mw * case.plants.price_per_mwh,
        "lost benefit": benefit(case, 0.0) - benefit(case, day.response_mw),
        "shedding": _filled_cost(day.shed_mw, loads.shed_block_mw, loads.shed_per_mwh),
        "overgeneration": penalty(day.overgeneration_mw, prices.overgeneration),
        "reserve shortfall": penalty(day.reserve_shortfall_mw, prices.reserve_shortfall),
        "imbalance": penalty(day.imbalance_mw, prices.imbalance),
        "reserve offers": np.vstack(
            [
                day.unit_reserve_mw * units.reserve_per_mwh[:, None]
                + day.unit_reserve_down_mw * units.reserve_down_per_mwh[:, None],
                day.store_reserve_mw * case.stores.reserve_per_mwh[:, None],
            ]
        ),
    }
    if terms.offered_mw.any():
        rates["interruption"] = _filled_cost(day.called_mw, terms.block_mw, terms.block_per_mwh)
    return {kind: per_h * case.period_h for kind, per_h in rates.items()}


def standby_mw(case: ScheduleCase, scenario: Scenario, day: DayDispatch) -> Floats:
    """The curtailment that each load holds as reserve."""
    return (case.loads.max_curtail_mw - day.response_mw) * standing_by(case, scenario)


def held_mw(case: ScheduleCase, scenario: Scenario, day: DayDispatch) -> Floats:
    """The reserve that counts towards each requirement."""
    counts, holds = case.reserves.counts, holds_reserve(case, scenario)
    units, stores = case.units.node, case.stores.node
    return (
        counts(units).T @ (day.unit_reserve_mw * holds[units])
        + counts(units, down=True).T @ (day.unit_reserve_down_mw * holds[units])
        + counts(stores).T @ (day.store_reserve_mw * holds[stores])
        + counts(case.loads.node).T @ standby_mw(case, scenario, day)
    )


def _unit_errors(
    case: ScheduleCase, scenario: Scenario, on: Mask, day: DayDispatch
) -> Iterator[tuple[str, float]]:
    units, mw, reserve_mw = case.units, day.unit_mw, day.unit_reserve_mw
    running, spill_mw = on & scenario.unit_up, day.overgeneration_mw
    low_mw = running * np.maximum(units.min_mw[:, None], units.floor_mw)
    high_mw = running * np.minimum(units.max_mw[:, None], units.ceiling_mw)
    yield "unit limits", _worst(low_mw - mw, mw - high_mw, -spill_mw, spill_mw - np.maximum(mw, 0))

    was_on = np.column_stack([units.initial_h > 0, on[:, :-1]])
    ran = np.column_stack([np.isfinite(units.initial_mw) & was_on[:, 0], running[:, :-1]])
    before_mw = np.column_stack([np.nan_to_num(units.initial_mw), mw[:, :-1]])
    held_before_mw = before_mw + np.column_stack([0 * units.min_mw, reserve_mw[:, :-1]])
    rising_mw = mw + reserve_mw * case.pglib_rules
    yield (
        "ramps",
        _worst(
            (rising_mw - before_mw - units.ramp_up_mw[:, None])[running & ran],
            (before_mw - mw - units.ramp_down_mw[:, None])[running & ran],
            (rising_mw - units.start_mw[:, None])[running & ~was_on],
            (before_mw - units.stop_mw[:, None])[ran & ~on],
            (held_before_mw - units.stop_with_reserve_mw[:, None])[ran & ~on],
        ),
    )

    lacking_mw = case.reserves.required_mw - held_mw(case, scenario, day) - day.reserve_shortfall_mw
    down_mw = day.unit_reserve_down_mw
    yield (
        "reserve",
        _worst(
            -reserve_mw,
            reserve_mw - units.reserve_mw[:, None],
            mw + reserve_mw - high_mw,
            -down_mw,
            down_mw - units.reserve_down_mw[:, None],
            low_mw - mw + down_mw,
            lacking_mw,
        ),
    )
    least_mw = np.minimum(case.plants.min_mw, scenario.available_mw)
    yield "wind and PV", _worst(least_mw - day.plant_mw, day.plant_mw - scenario.available_mw)


def _store_errors(case: ScheduleCase, day: DayDispatch) -> Iterator[tuple[str, float]]:
    stores, charge_mw, discharge_mw = case.stores, day.charge_mw, day.discharge_mw
    if not len(stores):
        return
    delivered = stores.discharge_efficiency[:, None]
    gained_mw = charge_mw * stores.charge_efficiency[:, None] - discharge_mw / delivered
    stored_mwh = stores.initial_mwh[:, None] + gained_mw.cumsum(axis=1) * case.period_h
    yield (
        "storage",
        _worst(
            np.abs(stored_mwh - day.stored_mwh),
            np.abs(stored_mwh[:, -1] - stores.final_mwh),
            stored_mwh - stores.max_mwh[:, None],
            stores.min_mwh[:, None] - stored_mwh,
            np.abs(np.minimum(charge_mw, discharge_mw)),
            np.minimum(charge_mw, stores.min_charge_mw[:, None] - charge_mw),
            np.minimum(discharge_mw, stores.min_discharge_mw[:, None] - discharge_mw),
            charge_mw - stores.max_charge_mw[:, None],
            discharge_mw - stores.max_discharge_mw[:, None],
        ),
    )
    yield (
        "reserve",
        _worst(
            -day.store_reserve_mw,
            day.store_reserve_mw + discharge_mw - charge_mw - stores.max_discharge_mw[:, None],
            day.store_reserve_mw * RESERVE_TIME_H
            - (stored_mwh - stores.min_mwh[:, None]) * delivered,
        ),
    )


def _load_errors(
    case: ScheduleCase, scenario: Scenario, day: DayDispatch
) -> Iterator[tuple[str, float]]:
    loads, response_mw, shed_mw = case.loads, day.response_mw, day.shed_mw
    curtailed, timed = day.switches.curtailed, loads.has_states[:, None]
    change_mw = np.diff(loads.forecast_mw - response_mw, axis=1)
    yield (
        "demand response",
        _worst(
            response_mw - loads.max_curtail_mw,
            -response_mw - loads.max_shift_in_mw,
            (loads.min_curtail_mw - response_mw)[timed & curtailed],
            response_mw[timed & ~curtailed],
            (change_mw - loads.pickup_mw[:, None])[loads.responds],
            (-change_mw - loads.dropoff_mw[:, None])[loads.responds],
            -response_mw.sum(axis=1),
            response_mw.sum(axis=1) * case.period_h - loads.max_curtail_mwh,
        ),
    )
    load_mw, share = np.maximum(scenario.load_mw, 0), loads.max_shed_share[:, None]
    yield (
        "shedding",
        _worst(
            -shed_mw,
            shed_mw + response_mw + day.called_mw - load_mw,
            (shed_mw - share * load_mw) * (share < 1),
            shed_mw - loads.shed_block_mw.sum(axis=1)[:, None],
        ),
    )
    if case.interruptions.offered_mw.any() or day.called_mw.any():
        yield "contracts", call_excess_mw(case, scenario, day)


def _network_errors(
    case: ScheduleCase, scenario: Scenario, day: DayDispatch
) -> Iterator[tuple[str, float]]:
    network, links, circuits = case.network, case.links, scenario.circuits_up
    left_mw = day.imbalance_mw - network.fixed_mw[:, None] - case.loss_mw
    for node, mw in (
        (case.units.node, day.unit_mw - day.overgeneration_mw),
        (case.plants.node, day.plant_mw),
        (case.stores.node, day.discharge_mw - day.charge_mw),
        (case.loads.node, day.response_mw + day.called_mw + day.shed_mw - scenario.load_mw),
        (links.node[0], -day.link_mw),
        (links.node[1], day.link_mw * links.efficiency[:, None] - links.fixed_loss_mw[:, None]),
        (network.node[0], -day.flow_mw),
        (network.node[1], day.flow_mw),
    ):
        np.add.at(left_mw, node, mw)
    slacks = (day.imbalance_mw, day.overgeneration_mw, day.reserve_shortfall_mw)
    prices = (
        case.penalties.imbalance,
        case.penalties.overgeneration,
        case.penalties.reserve_shortfall,
    )
    forbidden = [np.abs(mw) for mw, price in zip(slacks, prices, strict=True) if np.isinf(price)]
    yield "power balance", _worst(np.abs(left_mw), *forbidden)
    if not len(network.id) + len(links.id):
        return
    across_rad = day.angle_rad[network.node[0]] - day.angle_rad[network.node[1]]
    each_mw = network.mw_per_rad[:, None] * (across_rad - network.shift_rad[:, None])
    yield "DC flows", _worst(np.abs(each_mw * circuits - day.flow_mw))
    yield (
        "flow limits",
        _worst(
            (each_mw - network.max_mw[:, None])[circuits > 0],
            (network.min_mw[:, None] - each_mw)[circuits > 0],
            day.link_mw - links.max_mw[:, None],
            links.min_mw[:, None] - day.link_mw,
        ),
    )


def _contingency_excess_mw(
    case: ScheduleCase, grid: Grid, scenario: Scenario, day: DayDispatch
) -> float:
    network, excesses = case.network, []
    each_mw = day.flow_mw / np.maximum(scenario.circuits_up, 1)
    topologies, of_hour = np.unique(scenario.circuits_up, axis=1, return_inverse=True)
    for number, circuits in enumerate(topologies.T):
        out = np.repeat(network.row, network.circuits - circuits)
        topology = apply_outage(grid, Outage(branches=tuple(out.tolist())))
        factors = OutageFactors(topology)
        live = network.contingencies[topology.circuit_share[network.row[network.contingencies]] > 0]
        for lost in np.array_split(live, len(live) // _LOST_AT_ONCE + 1) if len(live) else ():
            shares = factors.of(network.row[lost])[:, network.row]
            meshed = ~np.isnan(shares).any(axis=1)
            for mw in each_mw[:, of_hour.ravel() == number].T:
                after_mw = mw + shares[meshed] * mw[lost[meshed], None]
                excesses.append(_worst(np.abs(after_mw) - network.emergency_mw))
    return _worst(excesses)
