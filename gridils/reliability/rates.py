"""What one answer to one case adds to the measures, for each hour that it holds."""

from dataclasses import replace

import numpy as np

from gridils.arrays import Floats, Ints, Mask
from gridils.market.prices import island_mean
from gridils.reliability.measures import PRICES, Measures, Rule
from gridils.shedding.answer import Answer
from gridils.shedding.limits import BindingLimit
from gridils.shedding.pricing import Pricing, dead_price
from gridils.shedding.study import SheddingCase

_NOISE_PU = 1e-7


def shedding_rates(measures: Measures, case: SheddingCase, shed_mw: Floats) -> Floats:
    """`shed_mw` is what each load loses against its will."""
    rates, grid, topology = measures.zeros(), case.grid, case.topology
    cut_off_mw = shed_mw * ~topology.load_on
    penalty_per_h = case.study.load_offers.cost_per_h(shed_mw)
    for name, values in (("lost", shed_mw), ("cut_off", cut_off_mw), ("cost", penalty_per_h)):
        rates[measures[name]] = values.sum()
        rates[measures[f"bus_{name}"]] = np.bincount(grid.loads.bus, values, len(grid.buses))
    rates[measures["load_lost"]], rates[measures["load_penalty"]] = shed_mw, penalty_per_h
    rates[measures["unpriced"]] = grid.nodes.fixed_demand_mva.real[~topology.live].sum()
    return rates


def add_dc_prices(
    measures: Measures, rates: Floats, case: SheddingCase, shed_mw: Floats, price: Floats
) -> None:
    """`price` is that of the live nodes. Without losses, congestion is all that sets them apart."""
    energy = island_mean(case.topology, price[:, None])[:, 0]
    dead = 0 * price if case.topology.live.all() else dead_price(case, shed_mw)
    parts = {"lsmp": price + dead, "lsmp_energy": energy + dead, "lsmp_congestion": price - energy}
    for name, values in parts.items():
        rates[measures[name]] = values[case.grid.buses.node]


def add_limits(measures: Measures, rates: Floats, at: Ints, price: Floats, shared: Mask) -> None:
    rates[measures["limit_price"]][at] = price
    rates[measures["limit_hours"]][at] = 1
    rates[measures["limit_shared"]][at] = price * shared


def add_worth(
    measures: Measures, rates: Floats, case: SheddingCase, relieved_mw: Floats, gap: Floats
) -> None:
    """`gap` is by how much the next MW at a node costs more than a MW of supply saves."""
    topology, grid = case.topology, case.grid
    rates[measures["worth"]] = rates[measures["lsmp"]] - gap[grid.buses.node]
    if not case.settings.costs and relieved_mw @ topology.load_on <= _NOISE_PU * grid.base_mva:
        rates[measures["worth"]] *= ~topology.live[grid.buses.node]
        for name in ("limit_price", "limit_hours", "limit_shared"):
            rates[measures[name]] = 0


def answer_rates(measures: Measures, answer: Answer) -> Floats:
    """Of a solved case."""
    case, dispatch, priced = answer.case, answer.dispatch, answer.priced
    assert dispatch is not None and priced is not None
    rates = shedding_rates(measures, case, dispatch.forced_mw)
    rates[measures["cost"]] = dispatch.cost_per_h
    rates[measures["doubted"]] = rates[measures["lost"]] * bool(
        answer.warnings or answer.doubt_per_h
    )
    blocks = case.voluntary
    rates[measures["called"]] = np.sum(dispatch.called_mw)
    rates[measures["call_cost"]] = dispatch.called_cost_per_h
    rates[measures["load_called"]] = dispatch.called_mw
    rates[measures["load_call_cost"]] = blocks.by_load(blocks.cost_per_h(dispatch.block_mw))
    # In DC, a load that exactly meets a limit has a price without being shed.
    if case.settings.model == "ac" and not case.settings.costs and not dispatch.shed_mw.any():
        return rates
    pricing, node = Pricing(priced), case.grid.buses.node
    values = [pricing.lsmp, pricing.lsmp]
    if (parts := pricing.parts) is not None:
        values[1:] = parts.energy + pricing.dead_price, parts.loss, parts.congestion, parts.voltage
    for name, at_nodes in zip(PRICES, values, strict=False):
        rates[measures[name]] = at_nodes[node]
    limits = [each for each in pricing.binding if each.row < measures.limit_rows[each.kind]]
    at = np.array([measures.limit_at(x.kind, x.row, _is_upper(x)) for x in limits], dtype=int)
    shared = np.array([not each.price_is_unique for each in limits], dtype=bool)
    add_limits(measures, rates, at, np.array([each.price for each in limits]), shared)
    add_worth(measures, rates, case, dispatch.shed_mw, _price_gap(pricing))
    if case.settings.model == "dc":
        add_ties(measures, rates, case, dispatch.forced_mw, pricing.nodal.price)
    return rates


def _price_gap(pricing: Pricing) -> Floats:
    gap = pricing.nodal.price - pricing.nodal.low
    return np.where(np.isfinite(gap), gap, 0.0)


def _is_upper(limit: BindingLimit) -> bool:
    """A rating holds both ways, and is one limit."""
    return limit.kind == "flow" or limit.side != "min"


def add_ties(
    measures: Measures, rates: Floats, case: SheddingCase, shed_mw: Floats, price: Floats
) -> None:
    """What is shed where a load at another bus has the same price, and would do as well."""
    loads, offers = case.grid.loads, case.study.load_offers
    at_load, penalty = price[loads.node], offers.marginal_per_mwh(shed_mw)
    marginal = (np.abs(at_load - penalty) <= 1e-7 * penalty) & (case.max_shed_mw > 0)
    marginal &= case.topology.load_on & (offers.quadratic_per_mw2h == 0)
    for each in set(penalty[marginal].tolist()):
        alike = marginal & (penalty == each)
        if len(set(loads.bus[alike].tolist())) > 1:
            rates[measures["tied"]] += shed_mw[alike].sum()


def blackout_rates(measures: Measures, case: SheddingCase) -> Floats:
    """With all load lost, and the next MW worth the dearest penalty of its island."""
    dark = replace(case, topology=case.topology.only(np.zeros_like(case.topology.live)))
    shed_mw = np.maximum(case.grid.loads.p_mw, 0)
    rates = shedding_rates(measures, case, shed_mw)
    add_dc_prices(measures, rates, dark, shed_mw, np.zeros(len(case.grid.nodes)))
    add_worth(measures, rates, dark, shed_mw, np.zeros(len(case.grid.nodes)))
    return rates


def mark_rule(measures: Measures, rates: Floats, rule: Rule, load_mw: float) -> None:
    """For a state that `shed` finds no solution for."""
    rates[measures["unsolved"]] = rates[measures["rule_hours"]][rule] = 1
    rates[measures["rule_lost"]][rule] = rates[measures.at("lost")]
    rates[measures["rule_load"]][rule] = load_mw
