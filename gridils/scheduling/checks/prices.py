"""Checks a day's prices against its quantities. Like the checker, it uses no route's code."""

import numpy as np

from gridils.arrays import Floats, Mask
from gridils.scheduling.model.case import DayDispatch, Scenario, ScheduleCase

# Nearer to a limit than this, a quantity counts as held by it.
_ROOM_MW = 1e-3


def price_error(case: ScheduleCase, scenario: Scenario, on: Mask, day: DayDispatch) -> float:
    """The most that a price contradicts an offer or the network, relative to the largest price."""
    errors = [
        *_offer_errors(case, scenario, on, day),
        _network_errors(case, scenario, day),
        -day.reserve_price,
    ]
    worst = max(np.fmax.reduce(error, axis=None, initial=0) for error in errors)
    return float(worst / np.fmax.reduce(np.abs(day.lmp), axis=None, initial=100))


def _offer_errors(
    case: ScheduleCase, scenario: Scenario, on: Mask, day: DayDispatch
) -> list[Floats]:
    """What a party would gain per MWh by moving, wherever it is free to."""
    units, plants, loads, mw = case.units, case.plants, case.loads, day.unit_mw
    free = _unramped(case, on & scenario.unit_up, day) & (day.overgeneration_mw < _ROOM_MW)
    free &= (mw > units.floor_mw + _ROOM_MW) & (mw < units.ceiling_mw - _ROOM_MW) | (
        np.isinf(units.floor_mw) & (units.ceiling_mw == units.max_mw[:, None])
    )
    taken, offered = _margins(mw - units.min_mw[:, None], units.block_mw, units.block_per_mwh)
    has_headroom = mw + day.unit_reserve_mw < units.ceiling_mw - _ROOM_MW
    # Headroom that is held as reserve earns the reserve price instead.
    forgone = np.where(has_headroom, 0, case.reserves.counts(units.node) @ day.reserve_price)
    # And output that leaves room to go down earns the price of that.
    earned = case.reserves.counts(units.node, down=True) @ day.reserve_price
    own = np.zeros((case.hours, len(units) + len(plants)))
    if case.ac is not None:
        # A limit that holds after a unit's own outage does not count its output.
        np.add.at(own, case.ac.hour, day.ac_price[:, None] * case.ac.by_output[:, : own.shape[1]])
    at_unit = day.lmp[units.node] - units.surcharge_per_mwh - own.T[: len(units)]
    at_plant = day.lmp[plants.node] - plants.price_per_mwh - own.T[len(units) :]
    shed_at, _ = _margins(day.shed_mw, loads.shed_block_mw, loads.shed_per_mwh)
    terms = case.interruptions
    called_at = _margins(day.called_mw, terms.block_mw, terms.block_per_mwh)[0]
    return [
        called_at - day.lmp[loads.node],
        (taken - at_unit - earned)[free],
        (at_unit - offered - forgone)[free],
        -at_plant[day.plant_mw > plants.min_mw + _ROOM_MW],
        at_plant[day.plant_mw < scenario.available_mw - _ROOM_MW],
        shed_at - day.lmp[loads.node],
    ]


def _margins(amount_mw: Floats, size_mw: Floats, price: Floats) -> tuple[Floats, Floats]:
    """The prices of the dearest block in use, and of the cheapest with room left."""
    left_mw = amount_mw[:, None] - (np.cumsum(size_mw, axis=1) - size_mw)[..., None]
    size_mw, price = size_mw[..., None], price[..., None]
    used, has_room = left_mw > _ROOM_MW, left_mw < size_mw - _ROOM_MW
    return (
        np.where(used & (size_mw > 0), price, -np.inf).max(axis=1, initial=-np.inf),
        np.where(has_room & (size_mw > 0), price, np.inf).min(axis=1, initial=np.inf),
    )


def _unramped(case: ScheduleCase, running: Mask, day: DayDispatch) -> Mask:
    """The hours in which a unit is held by no limit on its change from the last or to the next."""
    units = case.units
    change_mw = np.diff(day.unit_mw, axis=1, prepend=units.initial_mw[:, None])
    ramps_up = change_mw + day.unit_reserve_mw > units.ramp_up_mw[:, None] - _ROOM_MW
    ramps_down = -change_mw > units.ramp_down_mw[:, None] - _ROOM_MW
    ran = np.column_stack([units.initial_h > 0, running[:, :-1]])
    steady = running & ran & ~ramps_up & ~ramps_down
    steady[:, :-1] &= steady[:, 1:].copy()
    return steady


def _network_errors(case: ScheduleCase, scenario: Scenario, day: DayDispatch) -> Floats:
    """Away from a branch at its limit, a price is its neighbours' mean, weighted by susceptance."""
    network, circuits = case.network, scenario.circuits_up
    if len(network.contingencies):
        return np.zeros(0)
    each_mw = day.flow_mw / np.maximum(circuits, 1)
    room_mw = np.minimum(network.max_mw[:, None] - each_mw, each_mw - network.min_mw[:, None])
    weight = network.mw_per_rad[:, None] * circuits
    weighted_rise = np.where(
        circuits > 0, weight * (day.lmp[network.node[1]] - day.lmp[network.node[0]]), 0
    )
    net_rise, total, limited = np.zeros((3, *day.lmp.shape))
    for node, sign in zip(network.node, (1, -1), strict=True):
        np.add.at(net_rise, node, sign * weighted_rise)
        np.add.at(total, node, np.abs(weight))
        np.add.at(limited, node, (room_mw < _ROOM_MW) & (circuits > 0))
    if case.ac is not None:
        limited[:, case.ac.hour[day.ac_price > 0]] = 1
    away = (limited == 0) & (total > 0)
    return np.abs(net_rise[away]) / total[away]
