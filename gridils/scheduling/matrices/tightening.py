"""Rows that no whole commitment needs, but that raise the cost of a fractional one.

A unit is below its maximum while it ramps up from a start, or down to a stop. Cuts of the
maximum are arrays whose first axis is the lag: the hours since the start, or before the stop.
"""

import numpy as np
from scipy import sparse

from gridils.arrays import Floats, Ints, Mask
from gridils.scheduling.matrices.hourly_program import (
    ABSENT,
    HourlyProgram,
    Terms,
    earlier,
    entries,
)
from gridils.scheduling.model.case import Scenario, ScheduleCase

_LONGEST_RAMP_H = 6


def add_trajectories(program: HourlyProgram, case: ScheduleCase, scenario: Scenario) -> None:
    """For each block of a unit's cost; and with its reserve, where that counts against ramps."""
    units, on = case.units, program.variables["commitment"][0]
    block, reserve = program.variables["block"], program.variables["unit_reserve"]
    starts, stops, rising_mw, falling_mw = _trajectories(program, case, scenario)
    lag = np.arange(len(starts))

    def add_block_limit(name: str, start_cut: Floats, stop_cut: Floats, needed: Mask) -> None:
        cuts: Terms = [
            (starts[:, None], start_cut[..., None]),
            (stops[:, None], stop_cut[..., None]),
        ]
        limit: Terms = [(block, 1), (on, -size_mw[..., None]), *cuts]
        program.rows(name, limit, (block != ABSENT) & needed[..., None], upper=0)

    size_mw = units.block_mw.T
    top_mw = units.min_mw + np.cumsum(size_mw, axis=0)
    after, before = (np.clip(top_mw - mw[:, None], 0, size_mw) for mw in (rising_mw, falling_mw))
    start_cut, trimmed = _apart(after, before, units.min_up_h)
    lagged = np.any(start_cut[1:] + trimmed[1:], axis=0)
    add_block_limit("block_after_start", start_cut, trimmed, lagged)
    stop_cut, start_cut = _apart(before, after, units.min_up_h)
    add_block_limit("block_before_stop", start_cut, stop_cut, np.any(stop_cut != trimmed, axis=0))

    if case.pglib_rules:
        after = np.maximum(units.max_mw - rising_mw, 0)
        before = (units.max_mw - units.stop_with_reserve_mw) * (lag == 0)[:, None]
        start_cut, stop_cut = _apart(after, before, units.min_up_h)
        held: Terms = [(block, 1), (reserve, 1), (on, -units.span_mw[:, None])]
        held += [(starts, start_cut[..., None]), (stops, stop_cut[..., None])]
        lagged = np.any(start_cut[1:], axis=0, keepdims=True).T
        program.rows("headroom_after_start", held, (reserve != ABSENT) & lagged, upper=0)


def add_capacity(
    program: HourlyProgram, case: ScheduleCase, scenario: Scenario, island_hour: Ints
) -> None:
    """The units that run cover each hour's load, and its load plus reserve.

    These add up the balance rows, with each unit at the most it can give. HiGHS derives cover and
    rounding cuts from them, which it does not find through the blocks.
    """
    units, variables, hours = case.units, program.variables, case.hours
    starts, stops, rising_mw, falling_mw = _trajectories(program, case, scenario)
    matrix, row_lower = program.linear_matrix().tocsr(), program.row_lower.copy()
    others = np.ones(len(program.cost) + 1)
    for name in ("commitment", "block", "unit_reserve", "overgeneration", "plant"):
        others[variables[name]] = 0
    top_mw = units.min_mw + units.ceiling_span_mw.T

    def add(name: str, rows: Ints, hour: Ints, needed: Mask, *reach_mw: Floats) -> None:
        total = sparse.csr_array((np.ones(len(rows)), (hour, rows)), (hours, len(row_lower)))
        least_mw = total @ np.nan_to_num(row_lower, neginf=0) - scenario.available_mw.sum(axis=0)
        index = np.full(hours, ABSENT)
        index[needed] = program.add_constraints(
            name, least_mw[needed], np.full(needed.sum(), np.inf)
        )
        rest = (total @ matrix).multiply(others[:-1]).tocoo()
        program.add_linear(*entries(index[rest.row], [(rest.col, rest.data)]))
        after, before = (np.clip(top_mw - mw[:, None], 0, top_mw - units.min_mw) for mw in reach_mw)
        start_cut, stop_cut = (cut.swapaxes(1, 2) for cut in _apart(after, before, units.min_up_h))
        most: Terms = [(variables["commitment"][0], top_mw.T * scenario.unit_up)]
        program.add_linear(*entries(index, [*most, (starts, -start_cut), (stops, -stop_cut)]))

    balance, required = program.constraints["balance"], case.reserves.required_mw[0] > 0
    add("capacity", balance, island_hour, np.ones(hours, dtype=bool), rising_mw, falling_mw)
    last_mw = np.full(falling_mw.shape, np.inf)
    last_mw[0] = np.maximum(units.stop_with_reserve_mw, units.stop_mw)
    add(
        "capacity_with_reserve",
        np.r_[balance, program.constraints["reserve_requirement"][: required.sum()]],
        np.r_[island_hour, np.flatnonzero(required)],
        required,
        rising_mw if case.pglib_rules else np.full(rising_mw.shape, np.inf),
        last_mw,
    )


def _trajectories(
    program: HourlyProgram, case: ScheduleCase, scenario: Scenario
) -> tuple[Ints, Ints, Floats, Floats]:
    """By lag: the starts and the stops that bear on each hour, and the most output after each."""
    units, lags = case.units, range(min(_LONGEST_RAMP_H, case.hours))
    lag, (_, start, stop) = np.array(lags), program.variables["commitment"]
    # A ramp is suspended across an outage, so it reaches only as far as the unit stays up.
    starts = np.where(_stays_up(scenario.unit_up, lag), [earlier(start, h) for h in lags], ABSENT)
    stops = np.where(
        _stays_up(scenario.unit_up, -lag), [earlier(stop, -1 - h) for h in lags], ABSENT
    )
    rising_mw = units.start_mw + lag[:, None] * units.ramp_up_mw
    return starts, stops, rising_mw, units.stop_mw + lag[:, None] * units.ramp_down_mw


def _stays_up(up: Mask, lag: Ints) -> Mask:
    """Whether a unit is up in every hour from this one to that many before."""
    hour = np.clip(np.arange(up.shape[1]) - lag[:, None], 0, up.shape[1] - 1)
    return np.logical_and.accumulate(up[:, hour].transpose(1, 0, 2), axis=0)


def _apart(first: Floats, second: Floats, min_up_h: Floats) -> tuple[Floats, Floats]:
    """Both cuts, trimmed so that no run is short enough for one of each. `first` has priority."""
    lag = np.arange(len(first)).reshape(-1, *[1] * (first.ndim - 1))
    first = first * (lag < min_up_h)
    return first, second * (lag < min_up_h - (first > 0).sum(axis=0))
