"""The tables that both models give for one policy. Amounts are expected totals."""

from dataclasses import asdict

import numpy as np
import pandas as pd

from gridils.arrays import Floats
from gridils.equilibrium.accounts import Accounts
from gridils.equilibrium.model import Market
from gridils.equilibrium.proof import Residuals
from gridils.equilibrium.solve import Shortage
from gridils.market.price_parts import lossless_parts
from gridils.market.settlement import Payment, settle

# Smaller mean flows are not settled.
_SETTLED_MW = 1e-9


def plant_table(market: Market, accounts: Accounts) -> pd.DataFrame:
    plants = market.plants
    return pd.DataFrame(
        {
            "name": plants.name,
            "firm": plants.firm,
            "technology": plants.technology,
            "bus": plants.bus,
            "capacity_mw": plants.capacity_mw,
            "output_mwh": accounts.output_mwh,
            "curtailed_mwh": accounts.curtailed_mwh,
            "co2_t": accounts.output_mwh * plants.co2_t_per_mwh,
            "energy_revenue": accounts.energy_revenue,
            "premium_revenue": accounts.premium_revenue,
            "running_cost": accounts.running_cost,
            "profit": accounts.margin,
        }
    )


def summed_by(plants: pd.DataFrame, column: str) -> pd.DataFrame:
    return plants.groupby(column, sort=False, as_index=False).sum(numeric_only=True)


def consumer_table(market: Market, accounts: Accounts) -> pd.DataFrame:
    return pd.DataFrame(
        {
            "name": market.consumers.name,
            "bus": market.consumers.bus,
            "demand_mwh": accounts.demand_mwh,
            "shed_mwh": accounts.shed_mwh,
            "own_mwh": accounts.own_mwh,
            "pv_mwh": accounts.pv_mwh,
            "shifted_mwh": accounts.shifted_mwh,
            "energy_cost": accounts.purchases - accounts.sales,
            "shed_cost": accounts.shed_cost,
            "own_cost": accounts.own_cost,
            "premium_revenue": accounts.pv_premium,
            "cost": accounts.group_cost,
        }
    )


def settlement_table(market: Market, accounts: Accounts) -> pd.DataFrame:
    """The energy market in a mean hour. What the operator keeps is the congestion rent."""
    plants, groups = market.plants, market.consumers
    payments = []
    for parties, players, role, mwh, money in (
        (plants.firm, plants, "generates", accounts.output_mwh, accounts.energy_revenue),
        (groups.name, groups, "buys", -accounts.bought_mwh, -accounts.purchases),
        (groups.name, groups, "sells", accounts.sold_mwh, accounts.sales),
    ):
        texts = (part.tolist() for part in (parties, players.name, players.bus))
        amounts = ((part / accounts.hours).tolist() for part in (mwh, money))
        payments += [
            Payment(party, name, bus, role, mw, per_h)
            for party, name, bus, mw, per_h in zip(*texts, *amounts, strict=True)
            if abs(mw) > _SETTLED_MW
        ]
    return settle(payments)


def at_buses(market: Market, at_nodes: Floats) -> Floats:
    """Values by node, on the last axis, as values by bus; NaN where a bus has no market."""
    assert market.network is not None
    grid = market.network.topology.grid
    everywhere = np.full((*at_nodes.shape[:-1], len(grid.nodes)), np.nan)
    everywhere[..., market.network.nodes] = at_nodes
    return np.where(grid.buses.in_service, everywhere[..., grid.buses.node], np.nan)


def price_parts(market: Market, accounts: Accounts, price: Floats) -> dict[str, Floats]:
    """The columns of the parts of prices by hour and node, with a row for each hour and bus."""
    assert market.network is not None
    island, hours = market.network.island, len(price)
    every = (np.arange(hours)[:, None] * (island.max() + 1) + island).ravel()
    demand_mwh = np.tile(accounts.demand_mwh @ market.consumer_nodes, hours)
    parts = lossless_parts(price.ravel(), every, demand_mwh).columns("lmp")
    return {name: at_buses(market, x.reshape(hours, -1)).ravel() for name, x in parts.items()}


def network_tables(market: Market, accounts: Accounts) -> dict[str, pd.DataFrame]:
    if (network := market.network) is None:
        return {}
    from gridils.grid.tables import branch_columns, element_index  # slow, and only for a net

    grid = network.topology.grid
    buses = pd.DataFrame(
        {
            "name": grid.buses.name,
            "mean_price_per_mwh": at_buses(market, accounts.price_hours / accounts.hours),
            **price_parts(market, accounts, accounts.price_hours[None] / accounts.hours),
        },
        index=pd.Index(grid.buses.index, name="index"),
    )
    columns = branch_columns(network.topology)
    for name, values in {
        "limit_mw": network.limit_mw,
        "mean_flow_mw": accounts.flow_mwh / accounts.hours,
        "congested_h": accounts.congested_h,
        "congestion_rent": accounts.congestion_rent,
    }.items():
        columns[name] = np.full(len(grid.branches), np.nan)
        columns[name][network.branches] = values
    return {"buses": buses, "branches": pd.DataFrame(columns, index=element_index(grid.branches))}


def residual_table(residuals: Residuals) -> pd.DataFrame:
    rows = [(kind, name, value) for (kind, name), value in residuals.items()]
    return pd.DataFrame(rows, columns=["kind", "name", "residual"])


def shortage_table(shortages: tuple[Shortage, ...], years: list[str]) -> pd.DataFrame:
    """The worst of each hour, over the lengths of an outage."""
    table = pd.DataFrame(map(asdict, shortages), columns=["scenario", "hour", "short_mw"])
    table = table.groupby(["scenario", "hour"], as_index=False).max()
    table.insert(0, "year", [years[scenario] for scenario in table.pop("scenario")])
    return table
