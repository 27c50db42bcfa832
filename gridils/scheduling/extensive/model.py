"""The extensive form in Pyomo, with bus angles: every scenario in one readable model.

Elements are indexed by their position, and hours from 0. `model.unit_id`, `plant_id`, `store_id`,
`load_id` and `branch_id` list the ids. Each scenario is the block `model.scenario[name]`.
"""

from collections.abc import Callable, Iterable
from itertools import pairwise
from typing import Any

import numpy as np
import pyomo.environ as pyo

from gridils.arrays import Ints
from gridils.scheduling.extensive.declare import (
    Block,
    Expression,
    Index,
    constraints,
    hourly,
    or_zero,
    priced,
    variables,
    where,
)
from gridils.scheduling.extensive.demand import add_loads
from gridils.scheduling.extensive.supply import add_commitment, add_plants, add_storage, add_units
from gridils.scheduling.model import rules
from gridils.scheduling.model.case import Scenario, ScheduleCase
from gridils.scheduling.model.dc_network import HourlyDcNetwork


def build_model(case: ScheduleCase, scenarios: list[Scenario]) -> Block:
    """Without its N-1 limits, which `secure` adds."""
    model = pyo.ConcreteModel(name=case.name)
    model.unit_id, model.plant_id, model.store_id = case.units.id, case.plants.id, case.stores.id
    model.load_id, model.branch_id = case.loads.id, case.network.id
    switching_cost = add_commitment(model, case)
    model.scenario = pyo.Block([scenario.name for scenario in scenarios])
    for scenario in scenarios:
        day = model.scenario[scenario.name]
        costs = [
            add_storage(day, case, scenario),
            add_units(model, day, case, scenario),
            add_plants(day, case, scenario),
            add_loads(day, case, scenario),
            _reserve(day, case, scenario),
            _network(day, case, scenario),
        ]
        day.cost = pyo.Expression(expr=case.period_h * sum(costs))
    expected = sum(float(s.probability) * model.scenario[s.name].cost for s in scenarios)
    model.expected_cost = pyo.Objective(expr=switching_cost + expected)
    return model


def secure(model: Block, case: ScheduleCase, scenarios: list[Scenario]) -> None:
    """Add every N-1 limit."""
    for scenario in scenarios if len(case.network.contingencies) else ():
        dc = HourlyDcNetwork(case.network, scenario.circuits_up)
        add_contingency_limits(model.scenario[scenario.name], dc, dc.contingency_limits())


def add_contingency_limits(day: Block, dc: HourlyDcNetwork, limits: Ints) -> None:
    """`limits` are numbered as in `HourlyDcNetwork`."""
    lodf_rows, (low_mw, high_mw) = dc.lodf_rows(limits), dc.bounds_mw(limits)
    for row, (begin, end) in enumerate(pairwise(lodf_rows.indptr)):
        terms = zip(lodf_rows.indices[begin:end].tolist(), lodf_rows.data[begin:end], strict=True)
        after = sum(share * day.flow[divmod(branch_hour, dc.hours)] for branch_hour, share in terms)
        day.contingency_limit.add((low_mw[row], after, high_mw[row]))


def _reserve(d: Block, case: ScheduleCase, scenario: Scenario) -> Expression:
    """The system's upward requirement is indexed by hour, and the others by position and hour."""
    reserves, loads, price = case.reserves, case.loads, case.penalties.reserve_shortfall
    most_mw, standby = np.inf if np.isfinite(price) else 0, rules.standing_by(case, scenario)

    def held(r: int, t: int) -> Expression:
        def inside(node: Ints) -> list[int]:
            return np.flatnonzero(reserves.covers[r, node]).tolist()

        if reserves.is_down[r]:
            return sum(or_zero(d.unit_reserve_down, g, t) for g in inside(case.units.node))
        return (
            sum(or_zero(d.unit_reserve, g, t) for g in inside(case.units.node))
            + sum(d.store_reserve[j, t] for j in inside(case.stores.node))
            + sum(
                loads.max_curtail_mw[b, t] - d.response[b, t]
                for b in inside(loads.node)
                if standby[b, t]
            )
        )

    required_mw = reserves.required_mw
    hours, others = where(required_mw[0] > 0), [at for at in where(required_mw > 0) if at[0]]
    d.reserve_shortfall, d.other_shortfall = (variables(at, 0, most_mw) for at in (hours, others))
    d.reserve_requirement = constraints(
        hours, lambda t: held(0, t) + d.reserve_shortfall[t] >= required_mw[0, t]
    )
    d.other_requirement = constraints(
        others, lambda r, t: held(r, t) + d.other_shortfall[r, t] >= required_mw[r, t]
    )
    return sum(priced(mw, rules.finite(price)) for mw in (d.reserve_shortfall, d.other_shortfall))


def _network(d: Block, case: ScheduleCase, scenario: Scenario) -> Expression:
    network, links, circuits = case.network, case.links, scenario.circuits_up
    node_hours, energised = hourly(case, np.ones(len(network.fixed_mw))), where(circuits > 0)
    reach_rad = np.full(len(node_hours), np.inf)
    reach_rad[HourlyDcNetwork(network, circuits).references] = 0
    d.angle = variables(
        node_hours, -reach_rad.reshape(-1, case.hours), reach_rad.reshape(-1, case.hours)
    )
    d.flow = pyo.Expression(
        energised,
        rule=lambda _, k, t: (
            float(network.mw_per_rad[k])
            * (
                d.angle[network.node[0, k], t]
                - d.angle[network.node[1, k], t]
                - network.shift_rad[k]
            )
        ),
    )
    d.flow_limit = constraints(
        [(k, t) for k, t in energised if min(-network.min_mw[k], network.max_mw[k]) < np.inf],
        lambda k, t: (network.min_mw[k], d.flow[k, t], network.max_mw[k]),
    )
    d.contingency_limit = pyo.ConstraintList()
    d.link = variables(hourly(case, np.ones(len(links.id))), links.min_mw, links.max_mw)
    lack_mw, excess_mw = rules.imbalance_limits_mw(case, scenario)
    d.lack, d.excess = (variables(where(mw > 0), 0, mw) for mw in (lack_mw, excess_mw))

    fed: dict[Index, list[Any]] = {node_hour: [] for node_hour in node_hours}

    def feed(nodes: Ints, index: Iterable[Index], power: Callable[[int, int], Any]) -> None:
        for element, t in index:
            fed[int(nodes[element]), t].append(power(element, t))

    feed(case.units.node, d.output, lambda g, t: d.output[g, t] - or_zero(d.overgeneration, g, t))
    feed(case.plants.node, d.plant, lambda w, t: d.plant[w, t])
    feed(case.stores.node, d.stored, lambda j, t: d.discharge[j, t] - d.charge[j, t])
    feed(case.loads.node, d.relief, lambda b, t: d.relief[b, t])
    feed(links.node[0], d.link, lambda k, t: -d.link[k, t])
    feed(links.node[1], d.link, lambda k, t: links.efficiency[k] * d.link[k, t])
    feed(network.node[0], energised, lambda k, t: -float(circuits[k, t]) * d.flow[k, t])
    feed(network.node[1], energised, lambda k, t: float(circuits[k, t]) * d.flow[k, t])
    drawn_mw = rules.drawn_mw(case, scenario)
    d.balance = constraints(
        node_hours,
        lambda n, t: (
            sum(fed[n, t]) + or_zero(d.lack, n, t) - or_zero(d.excess, n, t) == drawn_mw[n, t]
        ),
    )
    price = case.penalties.imbalance
    return priced(d.lack, price) + priced(d.excess, price)
