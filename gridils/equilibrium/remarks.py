"""What a reader of an equilibrium should know of its case and its conjecture."""

import numpy as np

from gridils.equilibrium.accounts import Accounts
from gridils.equilibrium.case import EquilibriumCase
from gridils.equilibrium.model import Market
from gridils.equilibrium.policy import Policy
from gridils.errors import listed

_IDLE_MWH, _MOST_UNRESPONSIVE_SHARE = 1e-4, 0.05


def conjecture_warnings(
    case: EquilibriumCase, policy: Policy, market: Market, accounts: Accounts
) -> list[str]:
    """Names the groups that flatten the conjecture, though a change in price would not move them.

    Those that a policy protects are left in it by the choice of conjecture, and are not named.
    """
    demand, groups = case.demand, case.market.consumers
    limit_mw = np.minimum(demand.max_shed_mw, demand.demand_mw * case.season.max())
    sloped = (limit_mw > 0) & (demand.shed_cost_slope > 0)
    if not (isinstance(case.conjecture, str) and market.plants.price_maker.any() and sloped.any()):
        return []
    response = (sloped / np.where(sloped, 2 * demand.shed_cost_slope, 1)).mean(axis=0)
    last_per_mwh = (demand.shed_cost_per_mwh + 2 * demand.shed_cost_slope * limit_mw).max(axis=0)
    price = market.consumer_nodes @ accounts.price_hours / accounts.hours
    allowed = policy.may_shed(groups, np.arange(int(accounts.hours) + 1)).any(axis=0)
    unresponsive = (
        allowed & (response > 0) & ((accounts.shed_mwh < _IDLE_MWH) | (price > last_per_mwh + 1e-3))
    )
    if response[unresponsive].sum() <= _MOST_UNRESPONSIVE_SHARE * response.sum():
        return []
    rest, names = response[~unresponsive].sum(), listed(groups.name[unresponsive])
    return [
        f"Under '{policy.name}' the conjectured slope of {1 / response.sum():.4g} per MW is set by "
        f"groups that are idle or at their limit ({names}), so market power "
        "is understated. "
        + (
            f"The others alone give {1 / rest:.4g}: try that"
            if rest
            else "Give a slope of your own"
        )
        + " as --conjecture."
    ]


def case_remarks(case: EquilibriumCase) -> tuple[list[str], list[str]]:
    """Warnings and notes."""
    market, warnings, notes = case.market, list(map(str, case.cautions)), []
    plants, groups = market.plants, market.consumers
    if case.weather.is_synthetic:
        warnings.append("The weather is synthetic: it is no record of any place or year.")
    if plants.price_maker.any():
        makers = listed(dict.fromkeys(plants.firm[plants.price_maker].tolist()))
        notes.append(
            f"Price makers ({makers}) act on a conjectured slope of demand, which ignores limits "
            "on shedding and congestion."
        )
        flat = (case.demand.shed_cost_slope == 0) & (case.demand.max_shed_mw > 0)
        if isinstance(case.conjecture, str) and flat.any():
            warnings.append(
                f"Shedding by {listed(groups.name[flat.any(axis=0)])} has no shed_cost_slope, so "
                "price makers expect not to move the price; give one, or conjecture as a number."
            )
    elif not isinstance(case.conjecture, str):
        warnings.append("The conjecture has no effect, since no plant is a price_maker.")
    names, buses = np.r_[plants.name, groups.name], np.r_[plants.bus, groups.bus]
    if market.network is None:
        if (buses != "").any():
            warnings.append("Players have buses but no net was given, so all are at one node.")
        return warnings, notes
    grid = market.network.topology.grid
    warnings += map(str, market.network.cautions)
    notes.append(
        f"Units and loads of {grid.name} are players, unless the case gives its own."
        if case.from_net
        else f"Of {grid.name} only the branches count: the players replace its units and loads."
    )
    if (buses == "").any():
        warnings.append(
            f"With no bus, {listed(names[buses == ''])} are spread in fixed shares: plants like "
            "the net's units, and groups like its loads."
        )
    return warnings, notes
