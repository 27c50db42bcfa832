"""Units, wind, PV and storage. `m` is the model and `d` one scenario's day. Each gives its cost."""

import numpy as np
import pyomo.environ as pyo

from gridils.grid.reserve_time import RESERVE_TIME_H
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


def add_commitment(m: Block, case: ScheduleCase) -> Expression:
    units, every = case.units, hourly(case, np.ones(len(case.units)))
    m.on = variables(every, *rules.commitment_bounds(case), binary=True)
    m.start, m.stop = variables(every, 0, 1, binary=True), variables(every, 0, 1, binary=True)
    m.transition = constraints(
        every,
        lambda g, t: (
            m.on[g, t] - (m.on[g, t - 1] if t else int(units.initial_h[g] > 0))
            == m.start[g, t] - m.stop[g, t]
        ),
    )
    m.min_up_time = constraints(
        every, lambda g, t: recent(m.start, g, t, units.min_up_h[g]) <= m.on[g, t]
    )
    m.min_down_time = constraints(
        every, lambda g, t: recent(m.stop, g, t, units.min_down_h[g]) <= 1 - m.on[g, t]
    )

    # A start is charged as cold, and earns a saving by being matched to a recent stop.
    cold, saving = rules.warm_start_savings(case)
    m.warm_start = variables(where(saving > 0), 0, 1)
    m.one_stop_per_start = constraints(
        where(saving.any(axis=2)),
        lambda g, t: (
            sum(m.warm_start[g, t, s] for s in np.flatnonzero(saving[g, t])) <= m.start[g, t]
        ),
    )
    m.one_start_per_stop = constraints(
        where(saving.any(axis=1)),
        lambda g, s: (
            sum(m.warm_start[g, t, s] for t in np.flatnonzero(saving[g, :, s]))
            <= (m.stop[g, s] if s < case.hours else 1)
        ),
    )
    return priced(m.start, cold) - priced(m.warm_start, saving) + priced(m.stop, units.stop_cost)


def add_units(m: Block, d: Block, case: ScheduleCase, scenario: Scenario) -> Expression:
    units, up, every = case.units, scenario.unit_up, list(m.on)
    span_mw, brief = units.span_mw, units.min_up_h <= 1
    blocks = where((units.block_mw[..., None] > 0) & up[:, None])
    d.block = variables(blocks, 0, units.block_mw)
    above_min = {
        (g, t): sum(or_zero(d.block, g, k, t) for k in range(units.block_mw.shape[1]))
        for g, t in every
    }
    d.output = pyo.Expression(
        every, rule=lambda _, g, t: float(units.min_mw[g] * up[g, t]) * m.on[g, t] + above_min[g, t]
    )
    at_start, at_stop = rules.block_cuts(units)
    d.block_limit = constraints(
        blocks,
        lambda g, k, t: (
            d.block[g, k, t]
            <= units.block_mw[g, k] * m.on[g, t]
            - at_start[g, k] * m.start[g, t]
            - at_stop[g, k] * or_zero(m.stop, g, t + 1)
        ),
    )

    holds = up & rules.holds_reserve(case, scenario)[units.node]
    holding = where(holds & (units.reserve_mw > 0)[:, None] & case.reserves.wanted(units.node))
    d.unit_reserve = variables(holding, 0, units.reserve_mw)
    d.reserve_limit = constraints(
        [(g, t) for g, t in holding if units.reserve_mw[g] < span_mw[g]],
        lambda g, t: d.unit_reserve[g, t] <= units.reserve_mw[g] * m.on[g, t],
    )
    start_cut_mw = (units.max_mw - units.start_mw) * case.pglib_rules
    stop_cut_mw = units.max_mw - units.stop_with_reserve_mw
    d.headroom = constraints(
        holding,
        lambda g, t: (
            above_min[g, t] + d.unit_reserve[g, t]
            <= span_mw[g] * m.on[g, t]
            - start_cut_mw[g] * m.start[g, t]
            - stop_cut_mw[g] * (not brief[g]) * or_zero(m.stop, g, t + 1)
        ),
    )
    d.headroom_before_stop = constraints(
        [(g, t) for g, t in holding if brief[g] and stop_cut_mw[g] > 0],
        lambda g, t: (
            above_min[g, t] + d.unit_reserve[g, t]
            <= span_mw[g] * m.on[g, t] - stop_cut_mw[g] * or_zero(m.stop, g, t + 1)
        ),
    )

    ceiling_mw, floor_mw = units.ceiling_span_mw, units.floor_span_mw
    d.derate = constraints(
        where(up & (ceiling_mw < span_mw[:, None])),
        lambda g, t: (
            above_min[g, t] + or_zero(d.unit_reserve, g, t) <= ceiling_mw[g, t] * m.on[g, t]
        ),
    )
    lowering = (units.reserve_down_mw > 0)[:, None] & case.reserves.wanted(units.node, down=True)
    d.unit_reserve_down = variables(where(holds & lowering), 0, units.reserve_down_mw)
    d.footroom = constraints(
        where(up & (lowering | (floor_mw > 0))),
        lambda g, t: (
            above_min[g, t] - or_zero(d.unit_reserve_down, g, t) >= floor_mw[g, t] * m.on[g, t]
        ),
    )

    rise_mw, fall_mw = rules.ramp_limits(units, scenario)
    above_min |= {(g, -1): float(mw) for g, mw in enumerate(rules.initial_above_min_mw(units))}
    start_mw, stop_mw = units.start_mw - units.min_mw, units.stop_mw - units.min_mw
    d.ramp_up = constraints(
        where(rise_mw < span_mw[:, None]),
        lambda g, t: (
            above_min[g, t]
            + int(case.pglib_rules) * or_zero(d.unit_reserve, g, t)
            - above_min[g, t - 1]
            <= rise_mw[g, t] * (m.on[g, t] - m.start[g, t]) + start_mw[g] * m.start[g, t]
        ),
    )
    d.ramp_down = constraints(
        where((fall_mw < span_mw[:, None]) | (brief & (stop_mw < span_mw))[:, None]),
        lambda g, t: (
            above_min[g, t - 1] - above_min[g, t]
            <= fall_mw[g, t] * (m.on[g, t] - m.start[g, t]) + stop_mw[g] * m.stop[g, t]
        ),
    )

    price = case.penalties.overgeneration
    spilling = where(up & (units.min_mw >= 0)[:, None] & np.isfinite(price))
    d.overgeneration = variables(spilling, 0, units.max_mw)
    d.overgeneration_within_output = constraints(
        spilling, lambda g, t: d.overgeneration[g, t] <= d.output[g, t]
    )
    surcharge = units.surcharge_per_mwh
    return (
        priced(m.on, (units.min_cost_per_h[:, None] + units.min_mw[:, None] * surcharge) * up)
        + priced(d.block, units.block_per_mwh[..., None] + surcharge[:, None])
        + priced(d.unit_reserve, units.reserve_per_mwh)
        + priced(d.unit_reserve_down, units.reserve_down_per_mwh)
        + priced(d.overgeneration, price)
    )


def add_plants(d: Block, case: ScheduleCase, scenario: Scenario) -> Expression:
    least_mw = np.minimum(case.plants.min_mw, scenario.available_mw)
    d.plant = variables(where(scenario.available_mw > 0), least_mw, scenario.available_mw)
    return priced(d.plant, case.plants.price_per_mwh)


def add_storage(d: Block, case: ScheduleCase, scenario: Scenario) -> Expression:
    stores, every = case.stores, hourly(case, np.ones(len(case.stores)))
    d.charge = variables(every, 0, stores.max_charge_mw)
    d.discharge = variables(every, 0, stores.max_discharge_mw)
    d.stored = variables(every, stores.min_mwh, stores.max_mwh)
    d.state_of_charge = constraints(
        every,
        lambda j, t: (
            d.stored[j, t]
            == (d.stored[j, t - 1] if t else stores.initial_mwh[j])
            + case.period_h * stores.charge_efficiency[j] * d.charge[j, t]
            - case.period_h * d.discharge[j, t] / stores.discharge_efficiency[j]
        ),
    )
    d.final_charge = constraints(
        [(j, t) for j, t in every if t == case.hours - 1],
        lambda j, t: d.stored[j, t] == stores.final_mwh[j],
    )

    moded = hourly(case, stores.has_modes)
    d.charging, d.discharging = (variables(moded, 0, 1, binary=True) for _ in range(2))
    d.one_mode = constraints(moded, lambda j, t: d.charging[j, t] + d.discharging[j, t] <= 1)
    d.least_charge = constraints(
        moded, lambda j, t: d.charge[j, t] >= stores.min_charge_mw[j] * d.charging[j, t]
    )
    d.most_charge = constraints(
        moded, lambda j, t: d.charge[j, t] <= stores.max_charge_mw[j] * d.charging[j, t]
    )
    d.least_discharge = constraints(
        moded, lambda j, t: d.discharge[j, t] >= stores.min_discharge_mw[j] * d.discharging[j, t]
    )
    d.most_discharge = constraints(
        moded, lambda j, t: d.discharge[j, t] <= stores.max_discharge_mw[j] * d.discharging[j, t]
    )

    holding = where(case.reserves.wanted(stores.node))
    swing_mw = (stores.max_charge_mw + stores.max_discharge_mw)[:, None]
    d.store_reserve = variables(
        holding, 0, swing_mw * rules.holds_reserve(case, scenario)[stores.node]
    )
    d.store_reserve_power = constraints(
        holding,
        lambda j, t: (
            d.store_reserve[j, t] + d.discharge[j, t] - d.charge[j, t] <= stores.max_discharge_mw[j]
        ),
    )
    d.store_reserve_energy = constraints(
        holding,
        lambda j, t: (
            RESERVE_TIME_H / stores.discharge_efficiency[j] * d.store_reserve[j, t]
            <= d.stored[j, t] - stores.min_mwh[j]
        ),
    )
    return priced(d.store_reserve, stores.reserve_per_mwh)
