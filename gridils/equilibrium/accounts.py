"""Energy and money by player, summed over weighted periods."""

from dataclasses import dataclass, fields

import numpy as np

from gridils.arrays import Floats
from gridils.equilibrium.model import Clearing, Market, Periods

# A smaller congestion price is solver noise.
_CONGESTED_PER_MWH = 1e-4


@dataclass(frozen=True)
class Accounts:
    """Expected totals: by plant, then by consumer group, by node and by branch."""

    hours: float
    output_mwh: Floats
    curtailed_mwh: Floats
    energy_revenue: Floats
    premium_revenue: Floats
    running_cost: Floats

    demand_mwh: Floats
    bought_mwh: Floats
    sold_mwh: Floats
    purchases: Floats
    sales: Floats
    shed_mwh: Floats
    shed_cost: Floats
    own_mwh: Floats
    pv_mwh: Floats
    #: Of own generation and PV.
    own_cost: Floats
    pv_premium: Floats
    shifted_mwh: Floats

    price_hours: Floats
    flow_mwh: Floats
    congested_h: Floats
    congestion_rent: Floats
    #: What all flows earn between the prices at their ends.
    network_rent: float

    def __add__(self, other: "Accounts") -> "Accounts":
        names = (item.name for item in fields(self))
        return Accounts(**{name: getattr(self, name) + getattr(other, name) for name in names})

    @property
    def group_cost(self) -> Floats:
        """What each group spends on energy, shedding and own generation, less its premium."""
        return self.purchases - self.sales + self.shed_cost + self.own_cost - self.pv_premium

    @property
    def margin(self) -> Floats:
        """What each plant earns above its running cost."""
        return self.energy_revenue + self.premium_revenue - self.running_cost


def account(market: Market, periods: Periods, clearing: Clearing) -> Accounts:
    plants, weight, output_mw = market.plants, periods.weight, clearing.output_mw
    drawn_mw = clearing.drawn_mw(market.consumers, periods)
    bought_mw, sold_mw = np.maximum(drawn_mw, 0), np.maximum(-drawn_mw, 0)
    paid = clearing.price @ market.consumer_nodes.T
    running_cost, shed_cost, own_cost = _costs_per_h(market, periods, clearing)
    spare_mw = np.maximum(periods.availability * plants.capacity_mw - output_mw, 0)
    flow_mw = market.network.flow_mw(clearing.va_rad) if market.network else clearing.va_rad
    drop = clearing.price @ market.network.incidence.T if market.network else 0.0
    return Accounts(
        hours=float(weight.sum()),
        output_mwh=weight @ output_mw,
        curtailed_mwh=weight @ spare_mw * (plants.profile != ""),
        energy_revenue=weight @ (output_mw * (clearing.price @ market.plant_nodes.T)),
        premium_revenue=weight @ output_mw * plants.premium_per_mwh,
        running_cost=weight @ running_cost,
        demand_mwh=weight @ periods.demand_mw,
        bought_mwh=weight @ bought_mw,
        sold_mwh=weight @ sold_mw,
        purchases=weight @ (bought_mw * paid),
        sales=weight @ (sold_mw * paid),
        shed_mwh=weight @ clearing.shed_mw,
        shed_cost=weight @ shed_cost,
        own_mwh=weight @ clearing.own_mw,
        pv_mwh=weight @ clearing.pv_mw,
        own_cost=weight @ own_cost,
        pv_premium=weight @ clearing.pv_mw * market.consumers.pv_premium_per_mwh,
        shifted_mwh=weight @ clearing.discharge_mw,
        price_hours=weight @ clearing.price,
        flow_mwh=weight @ flow_mw,
        congested_h=weight @ (np.abs(clearing.congestion_price) > _CONGESTED_PER_MWH),
        congestion_rent=weight @ (clearing.congestion_price * flow_mw),
        network_rent=-float((weight @ (flow_mw * drop)).sum()),
    )


def system_price(market: Market, periods: Periods, clearing: Clearing) -> Floats:
    """In each period, the groups' prices weighted by their demand."""
    # The small term weighs groups equally in an hour with no demand.
    demand_mw = periods.demand_mw + 1e-30
    paid = clearing.price @ market.consumer_nodes.T
    return (paid * demand_mw).sum(axis=1) / demand_mw.sum(axis=1)


def consumer_cost_per_h(market: Market, periods: Periods, clearing: Clearing) -> Floats:
    """In each period, the sum of the consumer groups' objectives."""
    _, shed_cost, own_cost = _costs_per_h(market, periods, clearing)
    groups, paid = market.consumers, clearing.price @ market.consumer_nodes.T
    bills = clearing.drawn_mw(groups, periods) * paid - clearing.pv_mw * groups.pv_premium_per_mwh
    return (bills + shed_cost + own_cost).sum(axis=1)


def objective_per_h(market: Market, periods: Periods, clearing: Clearing) -> Floats:
    """In each period, what the equilibrium minimises: costs less premiums, and the makers' term."""
    plants, output_mw = market.plants, clearing.output_mw
    total = sum(cost.sum(axis=1) for cost in _costs_per_h(market, periods, clearing))
    total -= output_mw @ plants.premium_per_mwh
    total -= clearing.pv_mw @ market.consumers.pv_premium_per_mwh
    for firm in np.unique(plants.owner[plants.price_maker]):
        total += periods.price_slope * output_mw[:, plants.owner == firm].sum(axis=1) ** 2 / 2
    return np.asarray(total)


def _costs_per_h(
    market: Market, periods: Periods, clearing: Clearing
) -> tuple[Floats, Floats, Floats]:
    """Of running each plant, of each group's shedding, and of its own generation with PV."""
    plants, groups = market.plants, market.consumers
    output_mw, shed_mw, own_mw = clearing.output_mw, clearing.shed_mw, clearing.own_mw
    return (
        (plants.cost_per_mwh + plants.cost_slope * output_mw) * output_mw,
        (periods.shed_cost_per_mwh + periods.shed_cost_slope * shed_mw) * shed_mw,
        (groups.own_cost_per_mwh + groups.own_cost_slope * own_mw) * own_mw
        + groups.pv_cost_per_mwh * clearing.pv_mw,
    )
