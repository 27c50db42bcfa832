"""The model as sparse matrices, for the decomposition and for pricing.

The package `extensive` states the same constraints one by one.
"""

import numpy as np

from gridils.arrays import Floats, Ints, Mask
from gridils.grid.reserve_time import RESERVE_TIME_H
from gridils.scheduling.matrices.hourly_program import ABSENT, HourlyProgram, Terms, earlier, window
from gridils.scheduling.matrices.interruptions import add_call_states, add_calls
from gridils.scheduling.model import rules
from gridils.scheduling.model.case import Scenario, ScheduleCase

#: Rows that bound one variable by the commitment, and so become plain bounds once that is fixed.
CEILINGS = ("block_limit", "reserve_limit", "overgeneration_limit")
#: Rows that seldom bind, and are added when they are broken.
LAZY = ("ramp_up", "ramp_down", "overgeneration_within_output", "served_load", "load_ramp")
#: The rows that tie one hour to another.
LINKING = (
    "ramp_up",
    "ramp_down",
    "load_ramp",
    "curtailed_energy",
    "called_hours",
    "state_of_charge",
)


def commitment_hours(case: ScheduleCase) -> Ints:
    """The hour whose dispatch each on, start and stop bears on: for a stop, the hour before."""
    hour = np.tile(np.arange(case.hours), (3, len(case.units), 1))
    hour[2] = np.maximum(hour[2] - 1, 0)
    return hour


def column_hours(program: HourlyProgram, case: ScheduleCase) -> Ints:
    """The hour that each column bears on; `ABSENT` for one that bears on no single hour."""
    hour = np.full(len(program.cost) + 1, ABSENT)
    for name, columns in program.variables.items():
        if name not in ("warm_start", "ac_excess"):
            hour[columns] = np.arange(case.hours)
    hour[program.variables["commitment"]] = commitment_hours(case)
    return hour[:-1]


def add_commitment(program: HourlyProgram, case: ScheduleCase) -> Ints:
    """On, start and stop, of shape (3, units, hours). They are the program's first columns."""
    return program.columns("commitment", np.ones((3, len(case.units), case.hours)))


def add_commitment_rules(program: HourlyProgram, case: ScheduleCase) -> None:
    """Minimum times after Rajan and Takriti; start costs by matching each start to a stop."""
    units, (on, start, stop) = case.units, program.variables["commitment"]
    every = np.ones(on.shape, dtype=bool)
    program.lower[on], program.upper[on] = rules.commitment_bounds(case)
    program.binaries.append(on.ravel())
    was_on = (units.initial_h > 0)[:, None] * (np.arange(case.hours) == 0)
    change: Terms = [(on, 1), (earlier(on), -1), (start, -1), (stop, 1)]
    program.rows("transition", change, every, was_on, was_on)
    program.rows("min_up_time", [*window(start, units.min_up_h), (on, -1)], every, upper=0)
    program.rows("min_down_time", [*window(stop, units.min_down_h), (on, 1)], every, upper=1)

    cold, saving = rules.warm_start_savings(case)
    program.cost[start], program.cost[stop] = cold[:, None], units.stop_cost[:, None]
    pair = program.columns("warm_start", (saving > 0) * 1.0, -saving)
    by_start, by_stop = pair.transpose(2, 0, 1), pair.transpose(1, 0, 2)
    program.rows("one_stop_per_start", [(by_start, 1), (start, -1)], saving.any(axis=2), upper=0)
    stops = np.column_stack([stop, np.full(len(units), ABSENT)])
    program.rows(
        "one_start_per_stop", [(by_stop, 1), (stops, -1)], saving.any(axis=1), upper=stops == ABSENT
    )


def add_operation(
    program: HourlyProgram, case: ScheduleCase, scenario: Scenario
) -> list[tuple[Ints, Terms]]:
    """Everything but the network. Gives the injections: nodes, and the terms that feed them."""
    holds = rules.holds_reserve(case, scenario)
    injections = [
        (case.units.node, _add_units(program, case, scenario, holds[case.units.node])),
        (case.plants.node, _add_plants(program, case, scenario)),
        (case.stores.node, _add_stores(program, case, holds[case.stores.node])),
        (case.loads.node, _add_loads(program, case, scenario)),
        (np.arange(len(case.network.fixed_mw)), _add_imbalance(program, case, scenario)),
    ]
    links = case.links
    sent = program.columns("link", _hourly(case, links.max_mw), lower=links.min_mw[:, None])
    _add_reserve_requirement(program, case, scenario)
    program.cost *= case.period_h
    program.constant_cost *= case.period_h
    return [
        *injections,
        (links.node[0], [(sent, -1)]),
        (links.node[1], [(sent, links.efficiency[:, None])]),
    ]


def _hourly(case: ScheduleCase, values: Floats | Mask) -> Floats:
    return np.repeat(values[..., None] * 1.0, case.hours, axis=-1)


def _add_units(
    program: HourlyProgram, case: ScheduleCase, scenario: Scenario, holds: Mask
) -> Terms:
    units, up = case.units, scenario.unit_up
    on, start, stop = program.variables["commitment"]
    min_mw, span_mw, stops_next = units.min_mw[:, None], units.span_mw[:, None], earlier(stop, -1)
    program.cost[on] += (units.min_cost_per_h[:, None] + min_mw * units.surcharge_per_mwh) * up

    block_mw = units.block_mw.T[..., None] * up
    block = program.columns(
        "block", block_mw, units.block_per_mwh.T[..., None] + units.surcharge_per_mwh
    )
    at_start, at_stop = (cut.T[..., None] for cut in rules.block_cuts(units))
    limit: Terms = [(block, 1), (on, -block_mw), (start, at_start), (stops_next, at_stop)]
    program.rows("block_limit", limit, block != ABSENT, upper=0)

    reserve_mw = units.reserve_mw[:, None] * (up & holds) * case.reserves.wanted(units.node)
    reserve = program.columns("unit_reserve", reserve_mw, units.reserve_per_mwh[:, None])
    program.rows("reserve_limit", [(reserve, 1), (on, -reserve_mw)], reserve != ABSENT, upper=0)
    held: Terms = [(block, 1), (reserve, 1), (on, -span_mw)]
    starting = (start, (units.max_mw - units.start_mw)[:, None] * case.pglib_rules)
    stop_cut_mw = (units.max_mw - units.stop_with_reserve_mw)[:, None]
    brief = (units.min_up_h <= 1)[:, None]
    stopping = (stops_next, stop_cut_mw * ~brief)
    program.rows("headroom", [*held, starting, stopping], reserve != ABSENT, upper=0)
    separate = (reserve != ABSENT) & brief & (stop_cut_mw > 0)
    program.rows("headroom_before_stop", [*held, (stops_next, stop_cut_mw)], separate, upper=0)

    derated: Terms = [(block, 1), (reserve, 1), (on, -units.ceiling_span_mw)]
    program.rows("derate", derated, up & (units.ceiling_span_mw < span_mw), upper=0)
    down_mw = units.reserve_down_mw[:, None] * (up & holds)
    down_mw *= case.reserves.wanted(units.node, down=True)
    down = program.columns("unit_reserve_down", down_mw, units.reserve_down_per_mwh[:, None])
    footroom: Terms = [(block, 1), (down, -1), (on, -units.floor_span_mw)]
    program.rows("footroom", footroom, (down != ABSENT) | up & (units.floor_span_mw > 0), lower=0)

    rise_mw, fall_mw = rules.ramp_limits(units, scenario)
    first = np.arange(case.hours) == 0
    initial_mw = rules.initial_above_min_mw(units)[:, None] * first
    start_mw, stop_mw = units.start_mw[:, None] - min_mw, units.stop_mw[:, None] - min_mw
    rise: Terms = [(block, 1), (reserve, case.pglib_rules), (earlier(block), -1)]
    rise += [(on, -rise_mw), (start, rise_mw - start_mw)]
    program.rows("ramp_up", rise, rise_mw < span_mw, upper=initial_mw)
    fall: Terms = [
        (earlier(block), 1),
        (block, -1),
        (on, -fall_mw),
        (start, fall_mw),
        (stop, -stop_mw),
    ]
    needed = (fall_mw < span_mw) | (brief & (stop_mw < span_mw) & ~first)
    program.rows("ramp_down", fall, needed, upper=-initial_mw)

    price = case.penalties.overgeneration
    spill_mw = units.max_mw[:, None] * up * (min_mw >= 0) * np.isfinite(price)
    spill = program.columns("overgeneration", spill_mw, rules.finite(price))
    program.rows("overgeneration_limit", [(spill, 1), (on, -spill_mw)], spill != ABSENT, upper=0)
    delivered: Terms = [(on, min_mw * up), (block, 1), (spill, -1)]
    program.rows("overgeneration_within_output", delivered, spill != ABSENT, lower=0)
    return delivered


def _add_plants(program: HourlyProgram, case: ScheduleCase, scenario: Scenario) -> Terms:
    plants, available_mw = case.plants, scenario.available_mw
    least_mw = np.minimum(plants.min_mw, available_mw)
    return [(program.columns("plant", available_mw, plants.price_per_mwh, least_mw), 1)]


def _add_stores(program: HourlyProgram, case: ScheduleCase, holds: Mask) -> Terms:
    stores, hour = case.stores, np.arange(case.hours)
    charge = program.columns("charge", _hourly(case, stores.max_charge_mw))
    discharge = program.columns("discharge", _hourly(case, stores.max_discharge_mw))
    least_mwh, most_mwh = _hourly(case, stores.min_mwh), _hourly(case, stores.max_mwh)
    least_mwh[:, -1] = most_mwh[:, -1] = stores.final_mwh
    stored = program.columns("stored", most_mwh, lower=least_mwh)
    every, initial_mwh = np.ones(stored.shape), stores.initial_mwh[:, None] * (hour == 0)
    drain = 1 / stores.discharge_efficiency[:, None]
    change: Terms = [
        (stored, 1),
        (earlier(stored), -1),
        (charge, -stores.charge_efficiency[:, None] * case.period_h),
        (discharge, drain * case.period_h),
    ]
    program.rows("state_of_charge", change, every, initial_mwh, initial_mwh)

    swing_mw = (stores.max_charge_mw + stores.max_discharge_mw)[:, None]
    reserve = program.columns(
        "store_reserve",
        swing_mw * holds * case.reserves.wanted(stores.node),
        stores.reserve_per_mwh[:, None],
    )
    power: Terms = [(reserve, 1), (discharge, 1), (charge, -1)]
    offered = reserve != ABSENT
    program.rows("store_reserve_power", power, offered, upper=stores.max_discharge_mw[:, None])
    energy: Terms = [(stored, 1), (reserve, -RESERVE_TIME_H * drain)]
    program.rows("store_reserve_energy", energy, offered, lower=stores.min_mwh[:, None])
    return [(discharge, 1), (charge, -1)]


def _add_loads(program: HourlyProgram, case: ScheduleCase, scenario: Scenario) -> Terms:
    loads = case.loads
    response = program.columns(
        "response", loads.max_curtail_mw, loads.bid_per_mwh[:, None], -loads.max_shift_in_mw
    )
    responds = response != ABSENT
    shed_mw = rules.shed_blocks_mw(case, scenario).transpose(1, 0, 2)
    shed = program.columns("shed", shed_mw, loads.shed_per_mwh.T[..., None])
    called = add_calls(program, case, scenario, shed)
    relief: Terms = [(shed, 1), (response, 1), (called, 1)]
    gives = responds | (called != ABSENT).any(axis=0)
    program.rows("served_load", relief, gives, upper=np.maximum(scenario.load_mw, 0))
    program.rows(
        "curtailed_energy", [(response.T, case.period_h)], loads.responds, 0, loads.max_curtail_mwh
    )

    natural_mw = np.diff(loads.forecast_mw, axis=1)
    limited = loads.responds & np.isfinite(np.minimum(loads.pickup_mw, loads.dropoff_mw))
    program.rows(
        "load_ramp",
        [(response[:, :-1], 1), (response[:, 1:], -1)],
        _hourly(case, limited)[:, 1:],
        -loads.dropoff_mw[:, None] - natural_mw,
        loads.pickup_mw[:, None] - natural_mw,
    )

    fall = loads.bid_fall_per_mwh.T[..., None] * responds
    expected_past_mw = loads.responsive_mw - loads.bid_step_mw.T[..., None]
    past = program.columns("past_bid_step", np.where(fall > 0, np.inf, 0), fall)
    program.rows("bid_step", [(past, 1), (response, 1)], fall > 0, lower=expected_past_mw)
    program.constant_cost -= float((fall * np.maximum(expected_past_mw, 0)).sum())
    return relief


def _add_imbalance(program: HourlyProgram, case: ScheduleCase, scenario: Scenario) -> Terms:
    lack_mw, excess_mw = rules.imbalance_limits_mw(case, scenario)
    price = rules.finite(case.penalties.imbalance)
    return [
        (program.columns("lack", lack_mw, price), 1),
        (program.columns("excess", excess_mw, price), -1),
    ]


def _add_reserve_requirement(
    program: HourlyProgram, case: ScheduleCase, scenario: Scenario
) -> None:
    price, variables, reserves = case.penalties.reserve_shortfall, program.variables, case.reserves
    required = reserves.required_mw > 0
    most_mw = np.where(required & np.isfinite(price), np.inf, 0)
    shortfall = program.columns("reserve_shortfall", most_mw, rules.finite(price))
    standby = (
        reserves.counts(case.loads.node)[..., None] * rules.standing_by(case, scenario)[:, None]
    )
    held: Terms = [
        (variables[name][:, None], reserves.counts(members.node, down)[..., None])
        for name, members, down in (
            ("unit_reserve", case.units, False),
            ("unit_reserve_down", case.units, True),
            ("store_reserve", case.stores, False),
        )
    ]
    held += [(variables["response"][:, None], -1.0 * standby), (shortfall, 1)]
    wanted_mw = reserves.required_mw - (standby * case.loads.max_curtail_mw[:, None]).sum(axis=0)
    program.rows("reserve_requirement", held, required, lower=wanted_mw)


def add_switches(program: HourlyProgram, case: ScheduleCase) -> None:
    """The curtailment states of loads and the modes of storage, as binaries."""
    loads, stores, response = case.loads, case.stores, program.variables["response"]
    timed = _hourly(case, loads.has_states)
    curtailed = program.binary_columns("curtailed", timed)
    begin, end = program.columns("curtailment_edge", np.stack([timed, timed]))
    least: Terms = [(response, 1), (curtailed, -loads.min_curtail_mw - loads.max_shift_in_mw)]
    program.rows("least_curtailment", least, timed, lower=-loads.max_shift_in_mw)
    most: Terms = [(response, 1), (curtailed, -loads.max_curtail_mw)]
    program.rows("most_curtailment", most, timed, upper=0)
    change: Terms = [(curtailed, 1), (earlier(curtailed), -1), (begin, -1), (end, 1)]
    was_curtailed = (loads.curtailed_h > 0)[:, None] * (np.arange(case.hours) == 0)
    program.rows("curtailment_transition", change, timed, was_curtailed, was_curtailed)
    stays_curtailed, stays_restored = loads.held_states
    begun, ended = window(begin, loads.min_curtail_h), window(end, loads.min_restore_h)
    program.rows(
        "min_curtailment_time", [*begun, (curtailed, -1)], timed, upper=-1.0 * stays_curtailed
    )
    program.rows(
        "min_restoration_time", [*ended, (curtailed, 1)], timed, upper=1.0 - stays_restored
    )
    add_call_states(program, case)

    moded = _hourly(case, stores.has_modes)
    power = np.stack([program.variables["charge"], program.variables["discharge"]])
    both = np.stack([moded, moded])
    mode = program.binary_columns("mode", both)
    least_mw = np.stack([stores.min_charge_mw, stores.min_discharge_mw])[..., None]
    most_mw = np.stack([stores.max_charge_mw, stores.max_discharge_mw])[..., None]
    program.rows("least_store_power", [(power, 1), (mode, -least_mw)], both, lower=0)
    program.rows("most_store_power", [(power, 1), (mode, -most_mw)], both, upper=0)
    program.rows("one_mode", [(mode, 1)], moded, upper=1)
