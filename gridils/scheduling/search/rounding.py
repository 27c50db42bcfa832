"""Whole curtailment states and storage modes near a relaxed dispatch, by dynamic programming."""

import numpy as np

from gridils.arrays import Floats, Mask
from gridils.scheduling.matrices.day import Day
from gridils.scheduling.matrices.hourly_program import values_of
from gridils.scheduling.model.calls import best_calls
from gridils.scheduling.model.case import ScheduleSwitches, Stores

# Moving away from the relaxed dispatch moves prices too, which this stands for, per MWh.
_DRIFT_PRICE = 0.5
_CHARGE_LEVELS = 121
_SLACK_MW = 1e-7
_SPARE_SHARE = 0.1


def rounded_switches(day: Day) -> ScheduleSwitches:
    """They obey the minimum times and the state of charge, but may leave the day infeasible."""
    loads, stores = day.case.loads, day.case.stores
    response_mw = day.value("response")
    reduced = values_of(day.reduced_cost, day.program.variables["response"])
    price = np.abs(reduced) / day.case.period_h + _DRIFT_PRICE
    if_curtailed = np.maximum(loads.min_curtail_mw - response_mw, 0) * price
    if_curtailed[loads.min_curtail_mw > loads.max_curtail_mw] = np.inf
    if_not = np.maximum(response_mw, 0) * price
    stays_curtailed, stays_restored = loads.held_states
    if_not[stays_curtailed] = if_curtailed[stays_restored] = np.inf
    curtailed = np.zeros(response_mw.shape, dtype=bool)
    times = np.column_stack([loads.min_curtail_h, loads.min_restore_h])
    for on_h, off_h in np.unique(times[loads.has_states], axis=0):
        alike = loads.has_states & (times == (on_h, off_h)).all(axis=1)
        curtailed[alike] = cheapest_runs(
            if_curtailed[alike], if_not[alike], on_h, off_h, loads.curtailed_h[alike] > 0
        )

    output_mw = day.value("discharge") - day.value("charge")
    modes = np.zeros((2, *output_mw.shape), dtype=bool)
    for store in np.flatnonzero(stores.has_modes).tolist():
        modes[:, store] = _modes(
            stores, store, output_mw[store], day.lmp[stores.node[store]], day.case.period_h
        )
    return ScheduleSwitches(curtailed, modes[0], modes[1], _calls(day))


def _calls(day: Day) -> Mask:
    """The hours that the relaxed dispatch calls come first, then others in which a call pays."""
    terms, called_mw = day.case.interruptions, day.value("called").sum(axis=0)
    in_force = np.zeros(called_mw.shape, dtype=bool)
    for b in np.flatnonzero(terms.has_states).tolist():
        margin = np.maximum(day.lmp[day.case.loads.node[b]] - terms.block_per_mwh[b, 0], 0)
        worth = called_mw[b] * (margin + _DRIFT_PRICE) + _SPARE_SHARE * terms.offered_mw[b] * margin
        in_force[b] = best_calls(terms, b, worth)
    return in_force


def cheapest_runs(
    if_on: Floats, if_off: Floats, on_h: int, off_h: int, was_on: Mask | bool = False
) -> Mask:
    """For each row, the cheapest sequence with runs at least that long, after a long one."""
    count, hours = if_on.shape
    on_h, off_h = min(on_h, hours), min(off_h, hours)
    # The states form a ring: 1 to on_h hours on, then 1 to off_h hours off.
    is_on = np.arange(on_h + off_h) < on_h
    may_stay = np.isin(np.arange(len(is_on)), (on_h - 1, len(is_on) - 1))
    cost = np.full((count, len(is_on)), np.inf)
    cost[np.arange(count), np.where(was_on, on_h - 1, -1)] = 0
    stayed = np.empty((hours, *cost.shape), dtype=bool)
    for hour in range(hours):
        staying, moving = np.where(may_stay, cost, np.inf), np.roll(cost, 1, axis=1)
        stayed[hour] = staying <= moving
        hourly = np.where(is_on, if_on[:, hour, None], if_off[:, hour, None])
        cost = np.minimum(staying, moving) + hourly
    state, on = cost.argmin(axis=1), np.empty((count, hours), dtype=bool)
    for hour in reversed(range(hours)):
        on[:, hour] = is_on[state]
        state = (state - ~stayed[hour, np.arange(count), state]) % len(is_on)
    return on


def _modes(stores: Stores, store: int, relaxed_mw: Floats, lmp: Floats, period_h: float) -> Mask:
    """Charging and discharging hours, from the best path over a grid of charge levels."""
    gain, drain = (
        period_h * stores.charge_efficiency[store],
        period_h / stores.discharge_efficiency[store],
    )
    initial_mwh, final_mwh = stores.initial_mwh[store], stores.final_mwh[store]
    least = stores.min_charge_mw[store], stores.min_discharge_mw[store]
    most = stores.max_charge_mw[store], stores.max_discharge_mw[store]
    path_mwh = initial_mwh - np.cumsum(relaxed_mw * np.where(relaxed_mw > 0, drain, gain))
    low_mwh = max(stores.min_mwh[store], min(path_mwh.min(), initial_mwh) - most[1] * drain)
    high_mwh = min(stores.max_mwh[store], max(path_mwh.max(), initial_mwh) + most[0] * gain)
    levels = np.r_[initial_mwh, final_mwh, np.linspace(low_mwh, high_mwh, _CHARGE_LEVELS)]
    levels = np.r_[levels, np.clip(path_mwh, low_mwh, high_mwh)]
    fall_mwh = levels[:, None] - levels
    step_mw = fall_mwh / np.where(fall_mwh > 0, drain, gain)
    charges, discharges = (
        (sign * step_mw >= max(low - _SLACK_MW, _SLACK_MW)) & (sign * step_mw <= high + _SLACK_MW)
        for sign, low, high in zip((-1, 1), least, most, strict=True)
    )
    barred = np.where(charges | discharges | (np.abs(step_mw) < _SLACK_MW), 0, np.inf)
    cost, origins = np.where(np.arange(len(levels)) == 0, 0, np.inf), []
    # An extreme price comes from an island or a pocket, where any change is dear.
    drifts = _DRIFT_PRICE + np.abs(lmp - np.median(lmp))
    for wanted_mw, price, drift in zip(relaxed_mw, lmp, drifts, strict=True):
        total = cost[:, None] + barred - price * step_mw + drift * np.abs(step_mw - wanted_mw)
        origins.append(total.argmin(axis=0))
        cost = total.min(axis=0)
    level, modes = 1, np.zeros((2, len(lmp)), dtype=bool)
    for hour in reversed(range(len(lmp))):
        step = origins[hour][level], level
        modes[:, hour], level = (charges[step], discharges[step]), step[0]
    # With no least power, a mode also allows standing idle.
    modes[0] |= ~modes[1] & (least[0] == 0) & (relaxed_mw <= 0)
    modes[1] |= ~modes[0] & (least[1] == 0)
    return modes
