"""Quantities that follow from a case, and that both routes state their constraints with."""

import numpy as np

from gridils.arrays import Floats, Ints, Mask
from gridils.scheduling.model.case import Scenario, ScheduleCase, Thermal
from gridils.scheduling.model.dc_network import islands


def commitment_bounds(case: ScheduleCase) -> tuple[Mask, Mask]:
    """Where each unit must be on, and where it may be."""
    units, hour = case.units, np.arange(case.hours)
    was_on = units.initial_h > 0
    excess_mw = np.nan_to_num(units.initial_mw - units.stop_mw)
    ramping_down_h = np.ceil(excess_mw / np.maximum(units.ramp_down_mw, 1e-9) - 1e-9)
    on_h = np.where(was_on, np.maximum(units.min_up_h - units.initial_h, ramping_down_h), 0)
    off_h = np.where(was_on, 0, units.min_down_h + units.initial_h)
    # A running unit that can idle for nothing never gains by stopping.
    free = was_on & (units.min_mw == 0) & (units.min_cost_per_h <= 0)
    free &= (units.start_mw <= units.ramp_up_mw) & (units.stop_mw <= units.ramp_down_mw)
    free &= (units.start_cost >= 0).all(axis=1)
    must = (hour < on_h.round(6)[:, None]) | (units.must_run | free)[:, None] | _taken(units)
    may = (hour >= off_h.round(6)[:, None]) & (units.ceiling_mw >= units.min_mw[:, None])
    return must if case.ac is None else must | (case.ac.must_run & may), may


def _taken(units: Thermal) -> Mask:
    """The hours with output that must be taken, and those needed to ramp to it and from it."""
    must = np.isfinite(units.floor_mw)
    for g, hour in np.argwhere(must):
        before, after = (
            int(
                np.ceil(max(units.floor_mw[g, hour] - edge_mw[g], 0) / max(ramp_mw[g], 1e-6) - 1e-9)
            )
            for edge_mw, ramp_mw in (
                (units.start_mw, units.ramp_up_mw),
                (units.stop_mw, units.ramp_down_mw),
            )
        )
        must[g, max(hour - before, 0) : hour + after + 1] = True
    return must


def with_transitions(case: ScheduleCase, on: Floats | Mask) -> Floats:
    """On, start and stop, of shape (3, units, hours)."""
    change = np.diff(on * 1.0, axis=1, prepend=(case.units.initial_h > 0)[:, None])
    return np.stack([on * 1.0, np.maximum(change, 0), np.maximum(-change, 0)])


def start_costs(case: ScheduleCase, hour: Ints, off_h: Floats | Ints) -> Floats:
    """The cost of a start in `hour` after `off_h` hours off. The first axis is the unit."""
    units = case.units
    shape = np.broadcast_shapes(hour.shape, off_h.shape)
    along = (slice(None), *[None] * (len(shape) - 1))
    cost = np.zeros(shape) + units.start_cost[:, 0][along]
    off_at_first_h = np.maximum(-units.initial_h, 0)[along]
    reached = np.ones(shape, dtype=bool)
    for tier in range(1, units.start_cost.shape[1]):
        after_h = units.start_after_h[:, tier][along]
        hotter_is_barred = (hour + off_at_first_h >= after_h) & (hour + 1 < after_h)
        reached = (off_h >= after_h - 1e-6) | (reached & hotter_is_barred & case.pglib_rules)
        cost = np.where(reached, units.start_cost[:, tier][along], cost)
    return cost


def warm_start_savings(case: ScheduleCase) -> tuple[Floats, Floats]:
    """The dearest start of each unit, and what a start saves on it, by its hour and its stop's.

    The savings have the shape (units, hours, hours + 1). The last stop is the one before hour 1.
    """
    units, hour = case.units, np.arange(case.hours)
    cold = np.where(np.isfinite(units.start_after_h), units.start_cost, 0).max(axis=1, initial=0)
    stopped = np.column_stack([np.tile(hour, (len(units), 1)), units.initial_h])
    off_h = hour[None, :, None] - stopped[:, None, :]
    possible = off_h >= units.min_down_h[:, None, None] - 1e-6
    possible[:, :, -1] &= (units.initial_h < 0)[:, None]
    saving = cold[:, None, None] - start_costs(case, hour[None, :, None], off_h)
    return cold, saving * possible


def switching_cost(case: ScheduleCase, on: Mask) -> Floats:
    """The cost of each unit's start or stop in each hour."""
    units, hour = case.units, np.arange(case.hours)
    _, start, stop = with_transitions(case, on)
    before = np.minimum(units.initial_h, 0)[:, None]
    stopped = np.maximum.accumulate(np.where(stop > 0, hour, before), axis=1)
    starting = start_costs(case, hour[None, :], hour - stopped)
    return start * starting + stop * units.stop_cost[:, None]


def block_cuts(units: Thermal) -> tuple[Floats, Floats]:
    """The part of each block that is out of reach in the first and in the last hour of a run.

    A unit that can run for a single hour gets no second cut, since both could apply at once.
    """
    top_mw = units.min_mw[:, None] + np.cumsum(units.block_mw, axis=1)
    at_start, at_stop = (
        np.clip(top_mw - limit_mw[:, None], 0, units.block_mw)
        for limit_mw in (units.start_mw, units.stop_mw)
    )
    return at_start, at_stop * (units.min_up_h > 1)[:, None]


def ramp_limits(units: Thermal, scenario: Scenario) -> tuple[Floats, Floats]:
    """The most rise and fall into each hour. They are suspended across an outage."""
    up = scenario.unit_up
    known = np.isfinite(units.initial_mw) | (units.initial_h < 0)
    steady = up & np.column_stack([known, up[:, :-1]])
    span_mw = units.span_mw[:, None]
    rise, fall = (
        np.where(steady, np.minimum(ramp_mw[:, None], span_mw), span_mw)
        for ramp_mw in (units.ramp_up_mw, units.ramp_down_mw)
    )
    return rise, fall


def initial_above_min_mw(units: Thermal) -> Floats:
    return np.where(units.initial_h > 0, np.nan_to_num(units.initial_mw - units.min_mw), 0)


def shed_blocks_mw(case: ScheduleCase, scenario: Scenario) -> Floats:
    """The size of each load's shedding blocks, of shape (loads, blocks, hours)."""
    loads = case.loads
    most_mw = loads.max_shed_share[:, None] * np.maximum(scenario.load_mw, 0)
    most_mw = most_mw + loads.max_shift_in_mw * (loads.max_shed_share >= 1)[:, None]
    before_mw = np.zeros_like(loads.shed_block_mw)
    before_mw[:, 1:] = np.cumsum(loads.shed_block_mw[:, :-1], axis=1)
    return np.clip(most_mw[:, None] - before_mw[..., None], 0, loads.shed_block_mw[..., None])


def imbalance_limits_mw(case: ScheduleCase, scenario: Scenario) -> tuple[Floats, Floats]:
    """The most that each node can lack, and have in excess: what no offer there can remove."""
    stores, links, units = case.stores, case.links, case.units
    fixed_mw = np.repeat(case.network.fixed_mw[:, None], case.hours, axis=1)
    lack_mw, excess_mw = np.maximum(fixed_mw, 0), np.maximum(-fixed_mw, 0)
    firm_mw = np.maximum(scenario.load_mw - shed_blocks_mw(case, scenario).sum(axis=1), 0)
    moves = stores.final_mwh != stores.initial_mwh
    forced_link_mw = np.abs(np.clip(0, links.min_mw, links.max_mw)) + links.fixed_loss_mw
    np.add.at(lack_mw, case.loads.node, firm_mw)
    np.add.at(lack_mw, stores.node, (stores.max_charge_mw * moves)[:, None])
    np.add.at(lack_mw, units.node, np.maximum(-units.min_mw, 0)[:, None])
    np.add.at(excess_mw, case.loads.node, np.maximum(-scenario.load_mw, 0))
    np.add.at(excess_mw, case.plants.node, np.minimum(case.plants.min_mw, scenario.available_mw))
    np.add.at(excess_mw, stores.node, (stores.max_discharge_mw * moves)[:, None])
    for limit_mw in (lack_mw, excess_mw):
        np.add.at(limit_mw, links.node.ravel(), np.tile(forced_link_mw, 2)[:, None])
    allowed = np.isfinite(case.penalties.imbalance)
    return lack_mw * allowed, excess_mw * allowed


def drawn_mw(case: ScheduleCase, scenario: Scenario) -> Floats:
    """What each node draws before any decision."""
    drawn = np.repeat(case.network.fixed_mw[:, None], case.hours, axis=1) + case.loss_mw
    np.add.at(drawn, case.loads.node, scenario.load_mw)
    np.add.at(drawn, case.links.node[1], case.links.fixed_loss_mw[:, None])
    return drawn


def call_blocks_mw(case: ScheduleCase, scenario: Scenario) -> Floats:
    """The size of each contract's blocks, of shape (loads, blocks, hours)."""
    terms = case.interruptions
    most_mw = np.minimum(terms.offered_mw, np.maximum(scenario.load_mw, 0))
    if most_mw.any():
        noticed = np.arange(case.hours) >= terms.notice_h[:, None]
        most_mw *= noticed & (terms.calls_left > 0)[:, None] | (terms.running_h > 0)[:, None]
        most_mw *= with_supply(case, scenario)[case.loads.node]
    before_mw = np.cumsum(terms.block_mw, axis=1) - terms.block_mw
    return np.clip(most_mw[:, None] - before_mw[..., None], 0, terms.block_mw[..., None])


def with_supply(case: ScheduleCase, scenario: Scenario) -> Mask:
    """For each node and hour, whether its island has any source of power."""
    part = islands(case.network, scenario.circuits_up)
    supplied = np.bincount(part, _supply_mw(case, scenario).ravel())[part] > 0
    return supplied.reshape(-1, case.hours)


def _supply_mw(case: ScheduleCase, scenario: Scenario) -> Floats:
    links = case.links
    supply_mw = np.repeat(np.maximum(-case.network.fixed_mw, 0)[:, None], case.hours, axis=1)
    for node, mw in (
        (case.units.node, case.units.ceiling_mw * scenario.unit_up),
        (case.plants.node, scenario.available_mw),
        (case.stores.node, case.stores.max_discharge_mw[:, None]),
        (links.node.ravel(), np.tile(np.maximum(links.max_mw, -links.min_mw), 2)[:, None]),
        (case.loads.node, np.maximum(-scenario.load_mw, 0)),
    ):
        np.add.at(supply_mw, node, np.maximum(mw, 0))
    return supply_mw


def holds_reserve(case: ScheduleCase, scenario: Scenario) -> Mask:
    """For each node and hour, whether reserve there counts.

    It does not in an island with no supply or nothing to feed, nor in one that outages have split
    from the main part, which is the one that can serve most load.
    """
    network, links = case.network, case.links
    if not case.reserves.required_mw.any():
        return np.zeros((len(network.fixed_mw), case.hours), dtype=bool)
    demand_mw = np.repeat(np.maximum(network.fixed_mw, 0)[:, None], case.hours, axis=1)
    # A load that draws nothing in some hour is still there to be fed.
    np.add.at(demand_mw, case.loads.node, np.maximum(scenario.load_mw, 1e-6))
    np.add.at(demand_mw, links.node.ravel(), 1e-6)
    part = whole = islands(network, scenario.circuits_up)
    if (scenario.circuits_up != network.circuits[:, None]).any():
        whole = islands(network, case.forecast().circuits_up)
    supply_mw = _supply_mw(case, scenario)
    served_mw = np.minimum(*(np.bincount(part, mw.ravel()) for mw in (supply_mw, demand_mw)))[part]
    most_mw = np.zeros(len(whole))
    np.maximum.at(most_mw, whole, served_mw)
    return np.asarray((served_mw > 0) & (served_mw >= most_mw[whole])).reshape(-1, case.hours)


def standing_by(case: ScheduleCase, scenario: Scenario) -> Mask:
    """The hours in which a load's unused curtailment is reserve."""
    loads = case.loads
    wanted = case.reserves.wanted(loads.node) & loads.responds[:, None]
    return wanted & holds_reserve(case, scenario)[loads.node] if wanted.any() else wanted


def finite(price: float) -> float:
    """The cost coefficient of a slack, which is held at zero if its price is infinite."""
    return price if np.isfinite(price) else 0.0
