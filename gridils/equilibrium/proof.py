"""Whether each player does its best at the prices found, and whether the markets clear.

Nothing here reads the program. A decision's residual is what one more or one less MW would gain
per MWh, or the MW left to the limit in that direction if that is smaller. It is zero exactly when
the decision is within its limits and cannot be bettered. Probabilities play no part, so that an
unlikely scenario is held to the same standard as a likely one.
"""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from gridils.arrays import Floats
from gridils.equilibrium.model import Clearing, Investment, Market, Periods

TOLERANCE = 1e-4
#: The worst residual of each condition, by kind of player and name.
Residuals = dict[tuple[str, str], float]


@dataclass(frozen=True)
class _Decision:
    amount: Floats
    #: What one more MW, or MWh in store, would gain its player.
    gain: Floats
    upper: ArrayLike
    lower: ArrayLike = 0.0

    def residual(self) -> Floats:
        return np.abs(np.clip(self.amount + self.gain, self.lower, self.upper) - self.amount)


def passes(residuals: Residuals) -> bool:
    # Written so that NaN fails.
    return all(value <= TOLERANCE for value in residuals.values())


def worst_of(parts: Iterable[Residuals]) -> Residuals:
    worst: Residuals = {}
    for part in parts:
        for key, value in part.items():
            worst[key] = float(np.maximum(worst.get(key, 0.0), value))
    return worst


def prove(
    market: Market,
    periods: Periods,
    clearing: Clearing,
    investment: Investment | None = None,
    target_mw: float = 0.0,
) -> Residuals:
    """The worst residual of every firm, every group, the network operator and each market."""
    plants, found = market.plants, {}
    running = market.with_capacity(investment.capacity_mw(plants)) if investment else market
    by_plant = _output(running, periods, clearing).residual().max(axis=0)
    if investment is not None:
        by_plant = np.maximum(by_plant, _investment_residual(market, periods, clearing, investment))
        surplus_mw = float(plants.derating @ running.plants.capacity_mw) - target_mw
        price_per_mwh = investment.capacity_price_per_mw_year / periods.weight.sum()
        found["market", "capacity"] = float(abs(np.minimum(surplus_mw, price_per_mwh)))
    for at, firm in enumerate(plants.firms):
        found["firm", firm] = float(by_plant[plants.owner == at].max())
    decisions = _consumer_decisions(market, periods, clearing)
    by_group = np.max([decision.residual().max(axis=0) for decision in decisions], axis=0)
    for name, value in zip(market.consumers.name.tolist(), by_group.tolist(), strict=True):
        found["consumer group", name] = value
    drawn_mw = clearing.drawn_mw(market.consumers, periods)
    surplus = clearing.output_mw @ market.plant_nodes - drawn_mw @ market.consumer_nodes
    if network := market.network:
        flow_mw = network.flow_mw(clearing.va_rad)
        surplus -= flow_mw @ network.incidence
        limits = _Decision(flow_mw, clearing.congestion_price, network.most_mw, network.least_mw)
        # Turning one node's angle must earn nothing beyond the rents of the full branches.
        margin = -clearing.price @ network.incidence.T - clearing.congestion_price
        gain_per_rad = (margin * network.mw_per_rad) @ network.incidence
        node_mw_per_rad = np.abs(network.mw_per_rad) @ abs(network.incidence)
        residual = np.c_[
            limits.residual(), np.abs(gain_per_rad) / np.where(node_mw_per_rad, node_mw_per_rad, 1)
        ]
        found["network operator", "flows"] = float(residual.max())
    found["market", "energy"] = float(np.abs(surplus).max())
    return found


def rent_per_mw(market: Market, periods: Periods, clearing: Clearing) -> Floats:
    """What one more MW of each plant would earn over these periods, in expectation."""
    gain = np.maximum(_output(market, periods, clearing).gain, 0)
    return periods.weight @ (gain * periods.availability)


def _output(market: Market, periods: Periods, clearing: Clearing) -> _Decision:
    plants, output_mw = market.plants, clearing.output_mw
    gain = clearing.price @ market.plant_nodes.T + plants.premium_per_mwh
    gain -= plants.cost_per_mwh + 2 * plants.cost_slope * output_mw
    for firm in np.unique(plants.owner[plants.price_maker]):
        owned = plants.owner == firm
        gain[:, owned] -= (periods.price_slope * output_mw[:, owned].sum(axis=1))[:, None]
    return _Decision(output_mw, gain, periods.availability * plants.capacity_mw)


def _investment_residual(
    market: Market, periods: Periods, clearing: Clearing, investment: Investment
) -> Floats:
    """Gains per MW and year are spread over the hours of the year."""
    plants, year_h = market.plants, periods.weight.sum()
    keeping = rent_per_mw(market, periods, clearing) - plants.maintenance_per_mw_year
    keeping += plants.derating * investment.capacity_price_per_mw_year
    building = (keeping - plants.investment_per_mw_year) / year_h
    built = _Decision(investment.built_mw, building, plants.max_investment_mw)
    closed = _Decision(
        investment.closed_mw, -keeping / year_h, plants.capacity_mw * plants.can_exit
    )
    return np.maximum(built.residual(), closed.residual())


def _consumer_decisions(
    market: Market, periods: Periods, clearing: Clearing
) -> Iterator[_Decision]:
    groups = market.consumers
    saving = clearing.price @ market.consumer_nodes.T - clearing.selling_value
    shed_cost = periods.shed_cost_per_mwh + 2 * periods.shed_cost_slope * clearing.shed_mw
    yield _Decision(clearing.shed_mw, saving - shed_cost, periods.max_shed_mw)
    own_cost = groups.own_cost_per_mwh + 2 * groups.own_cost_slope * clearing.own_mw
    own_gain = saving - own_cost - clearing.fuel_value
    yield _Decision(clearing.own_mw, own_gain, periods.own_limit_mw(groups))
    pv_gain = saving + groups.pv_premium_per_mwh - groups.pv_cost_per_mwh
    yield _Decision(clearing.pv_mw, pv_gain, periods.pv_mw)
    least_mw = np.where(groups.sells, -np.inf, 0.0)
    yield _Decision(
        clearing.drawn_mw(groups, periods), -clearing.selling_value, np.inf, lower=least_mw
    )
    rate_mw, kept = groups.storage_mw * (groups.storage_mwh > 0), 1 - groups.storage_loss
    yield _Decision(clearing.charge_mw, clearing.stored_value - saving, rate_mw)
    yield _Decision(clearing.discharge_mw, kept * saving - clearing.stored_value, rate_mw)
    if rate_mw.any():
        added_mwh = _so_far(periods, clearing.charge_mw - clearing.discharge_mw)
        holding = _holding_gain(periods, clearing.stored_value)
        yield _Decision(periods.start_stored_mwh + added_mwh, holding, groups.storage_mwh)
    if np.isfinite(groups.fuel_mwh).any() or clearing.fuel_value.any():
        # Endless fuel stands in as more than could ever be burnt.
        start_mwh = np.minimum(periods.start_fuel_mwh, (groups.own_mw + 1) * (len(periods) + 1))
        left_mwh = start_mwh - _so_far(periods, clearing.own_mw)
        yield _Decision(left_mwh, _holding_gain(periods, clearing.fuel_value), np.inf)


def _so_far(periods: Periods, amounts: Floats) -> Floats:
    """The sum over each period and those that lead to it, by doubling the reach."""
    total, back = amounts.copy(), periods.previous.copy()
    while (linked := back >= 0).any():
        total[linked] += total[back[linked]]
        back[linked] = back[back[linked]]
    return total


def _holding_gain(periods: Periods, value: Floats) -> Floats:
    """The expected value of a MWh in the next period, less its value now."""
    later, weight = np.zeros((len(periods) + 1, value.shape[1])), periods.weight[:, None]
    np.add.at(later, periods.previous, weight * value)
    return later[:-1] / weight - value
