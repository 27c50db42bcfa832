"""The statement of one policy's market, in expected totals over all its hours."""

import numpy as np
import pandas as pd

from gridils.equilibrium.accounts import Accounts
from gridils.equilibrium.model import Market
from gridils.equilibrium.proof import TOLERANCE
from gridils.market.statement import Entry, Product, Source, Statement, draw_up

# Smaller amounts, for each hour, are solver noise.
_NOISE = 1e-9


def market_statement(
    market: Market, accounts: Accounts, plants: pd.DataFrame, consumers: pd.DataFrame
) -> Statement:
    """Shedding and own generation are the groups' own costs, which nobody pays them."""
    firms = plants.groupby(["firm", "bus"], sort=False, as_index=False).sum(numeric_only=True)
    firms = firms.assign(party=firms["firm"], role="unit", mwh=firms["output_mwh"])
    net_mwh = accounts.sold_mwh - accounts.bought_mwh
    groups = consumers.assign(party=consumers["name"], role="load", mwh=net_mwh)
    # Only a year has a capacity market, and levies that pay for it and for the premiums.
    has_levies = "premium_cost" in groups
    kinds: list[tuple[pd.DataFrame, Product, pd.Series]] = [
        (firms, "energy", firms["energy_revenue"]),
        (groups, "energy", -groups["energy_cost"]),
        (firms, "premium", firms["premium_revenue"]),
        (groups, "premium", groups["premium_revenue"]),
    ]
    balance: dict[Source, float] = {"congestion rent": accounts.network_rent}
    if has_levies:
        kinds.append((firms, "capacity", firms["capacity_revenue"]))
        kinds.append((groups, "uplift", -groups["capacity_cost"] - groups["premium_cost"]))
    else:
        premiums = accounts.output_mwh @ market.plants.premium_per_mwh
        balance["purchases"] = -float(
            premiums + accounts.pv_mwh @ market.consumers.pv_premium_per_mwh
        )
    entries = [
        Entry(party, bus, role, product, mwh if product == "energy" else np.nan, money)
        for table, product, paid in kinds
        for party, bus, role, mwh, money in zip(
            table["party"], table["bus"], table["role"], table["mwh"], paid, strict=True
        )
        if abs(money) + abs(mwh) * (product == "energy") > _NOISE * accounts.hours
    ]
    # The proof lets each market be out of balance by this much.
    return draw_up(entries, balance, TOLERANCE * np.abs(accounts.price_hours).max())
