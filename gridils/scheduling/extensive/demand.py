"""Demand response and shedding. `d` is one scenario's day."""

import numpy as np
import pyomo.environ as pyo

from gridils.scheduling.extensive.declare import (
    Block,
    Expression,
    constraints,
    hourly,
    or_zero,
    priced,
    recent,
    variables,
    where,
)
from gridils.scheduling.model import rules
from gridils.scheduling.model.case import Scenario, ScheduleCase


def add_loads(d: Block, case: ScheduleCase, scenario: Scenario) -> Expression:
    loads, responding = case.loads, hourly(case, case.loads.responds)
    shed_mw = rules.shed_blocks_mw(case, scenario)
    d.shed = variables(where(shed_mw > 0), 0, shed_mw)
    d.response = variables(responding, -loads.max_shift_in_mw, loads.max_curtail_mw)
    _contracts(d, case, scenario)
    d.relief = pyo.Expression(
        hourly(case, np.ones(len(loads))),
        rule=lambda _, b, t: (
            or_zero(d.response, b, t)
            + or_zero(d.called, b, t)
            + sum(or_zero(d.shed, b, k, t) for k in range(shed_mw.shape[1]))
        ),
    )
    d.served_load = constraints(
        sorted({*responding, *d.called}),
        lambda b, t: d.relief[b, t] <= max(scenario.load_mw[b, t], 0),
    )
    d.curtailed_energy = constraints(
        where(loads.responds),
        lambda b: (
            0,
            case.period_h * sum(d.response[b, t] for t in range(case.hours)),
            loads.max_curtail_mwh[b],
        ),
    )
    natural_mw = np.diff(loads.forecast_mw, axis=1, prepend=0)
    d.load_ramp = constraints(
        [
            (b, t)
            for b, t in responding
            if t and min(loads.pickup_mw[b], loads.dropoff_mw[b]) < np.inf
        ],
        lambda b, t: (
            -loads.dropoff_mw[b],
            natural_mw[b, t] - d.response[b, t] + d.response[b, t - 1],
            loads.pickup_mw[b],
        ),
    )
    _curtailment_states(d, case)

    # The benefit lost, against consuming the expected responsive load.
    expected_past_mw = loads.responsive_mw[:, None] - loads.bid_step_mw[..., None]
    fall = loads.bid_fall_per_mwh * loads.responds[:, None]
    steps = where(np.broadcast_to(fall[..., None] > 0, expected_past_mw.shape))
    d.past_bid_step = variables(steps, 0, np.inf)
    d.bid_step = constraints(
        steps,
        lambda b, k, t: d.past_bid_step[b, k, t] >= expected_past_mw[b, k, t] - d.response[b, t],
    )
    lost_benefit = (
        priced(d.response, loads.bid_per_mwh)
        + priced(d.past_bid_step, fall)
        - float((fall[..., None] * np.maximum(expected_past_mw, 0)).sum())
    )
    return (
        lost_benefit
        + priced(d.shed, loads.shed_per_mwh)
        + priced(d.called_block, case.interruptions.block_per_mwh)
    )


def _contracts(d: Block, case: ScheduleCase, scenario: Scenario) -> None:
    terms, block_mw = case.interruptions, rules.call_blocks_mw(case, scenario)
    most_mw, shed_blocks = block_mw.sum(axis=1), range(case.loads.shed_block_mw.shape[1])
    d.called_block = variables(where(block_mw > 0), 0, block_mw)
    d.called = pyo.Expression(
        where(most_mw > 0),
        rule=lambda _, b, t: sum(
            or_zero(d.called_block, b, k, t) for k in range(block_mw.shape[1])
        ),
    )
    d.shed_cap = constraints(
        [(b, t) for b, t in d.called if terms.cap_mw[b] < np.inf],
        lambda b, t: (
            d.called[b, t] + sum(or_zero(d.shed, b, k, t) for k in shed_blocks) <= terms.cap_mw[b]
        ),
    )

    timed = hourly(case, terms.has_states)
    d.interrupted = variables(timed, 0, 1, binary=True)
    d.call = variables([(b, t) for b, t in timed if t >= terms.notice_h[b]], 0, 1)
    d.call_limit = constraints(
        [at for at in timed if at in d.called],
        lambda b, t: d.called[b, t] <= most_mw[b, t] * d.interrupted[b, t],
    )
    d.call_begins = constraints(
        timed,
        lambda b, t: (
            d.interrupted[b, t]
            <= or_zero(d.call, b, t)
            + (d.interrupted[b, t - 1] if t else int(terms.running_h[b] > 0))
        ),
    )
    d.call_count = constraints(
        where(terms.has_states & np.isfinite(terms.calls_left)),
        lambda b: sum(or_zero(d.call, b, t) for t in range(case.hours)) <= terms.calls_left[b],
    )
    # A call in force began within the last longest_h hours, and follows an hour without one.
    brief = [(b, t) for b, t in timed if terms.longest_h[b] < np.inf]
    d.call_duration = constraints(
        brief,
        lambda b, t: (
            d.interrupted[b, t]
            <= sum(or_zero(d.call, b, s) for s in range(t + 1) if t - s < terms.longest_h[b])
            + int(0 < terms.running_h[b] < terms.longest_h[b] - t)
        ),
    )
    d.rest_before_call = constraints(
        [at for at in brief if at in d.call],
        lambda b, t: (
            d.call[b, t] <= 1 - (d.interrupted[b, t - 1] if t else int(terms.running_h[b] > 0))
        ),
    )
    d.call_takes_force = constraints(
        [at for at in brief if at in d.call], lambda b, t: d.call[b, t] <= d.interrupted[b, t]
    )


def _curtailment_states(d: Block, case: ScheduleCase) -> None:
    loads, timed = case.loads, hourly(case, case.loads.has_states)
    d.curtailed = variables(timed, 0, 1, binary=True)
    d.begin, d.end = variables(timed, 0, 1), variables(timed, 0, 1)
    d.least_curtailment = constraints(
        timed,
        lambda b, t: (
            d.response[b, t]
            >= loads.min_curtail_mw[b, t] * d.curtailed[b, t]
            - loads.max_shift_in_mw[b, t] * (1 - d.curtailed[b, t])
        ),
    )
    d.most_curtailment = constraints(
        timed, lambda b, t: d.response[b, t] <= loads.max_curtail_mw[b, t] * d.curtailed[b, t]
    )
    d.curtailment_transition = constraints(
        timed,
        lambda b, t: (
            d.curtailed[b, t] - (d.curtailed[b, t - 1] if t else int(loads.curtailed_h[b] > 0))
            == d.begin[b, t] - d.end[b, t]
        ),
    )
    stays_curtailed, stays_restored = loads.held_states
    d.state_from_day_before = constraints(
        where(stays_curtailed | stays_restored),
        lambda b, t: d.curtailed[b, t] == int(stays_curtailed[b, t]),
    )
    d.min_curtailment_time = constraints(
        timed, lambda b, t: recent(d.begin, b, t, loads.min_curtail_h[b]) <= d.curtailed[b, t]
    )
    d.min_restoration_time = constraints(
        timed, lambda b, t: recent(d.end, b, t, loads.min_restore_h[b]) <= 1 - d.curtailed[b, t]
    )
