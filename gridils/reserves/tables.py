"""The tables of a `reserve` result."""

import numpy as np
import pandas as pd

from gridils.arrays import Floats
from gridils.grid.model import Grid
from gridils.grid.tables import element_index
from gridils.market.offers import Offers
from gridils.market.settlement import Payment
from gridils.reserves.auction import SiteLimits, with_faster_mw
from gridils.reserves.bids import PRODUCTS, Bids
from gridils.reserves.delivery import DeliveryNetwork
from gridils.reserves.joint import JointClearing
from gridils.reserves.sites import Sites


def award_table(bids: Bids, awarded_mw: Floats, prices: Floats) -> pd.DataFrame:
    suppliers = bids.suppliers
    table = pd.DataFrame(
        {
            "supplier": np.array(suppliers.name)[bids.supplier],
            "kind": np.where(suppliers.is_load, "load", "generator")[bids.supplier],
            "bus": np.array(suppliers.bus)[bids.supplier],
            "product": np.array(PRODUCTS)[bids.product],
            "mw": awarded_mw,
            "bid_per_mwh": bids.price_per_mwh,
            "price_per_mwh": prices[bids.product],
            "premium_per_h": prices[bids.product] * awarded_mw,
            "strike_per_mwh": bids.strike_per_mwh,
            "exercise_per_h": bids.strike_per_mwh * awarded_mw,
        }
    ).iloc[np.lexsort([bids.price_per_mwh, bids.product])]
    return table[table["mw"] > 0].reset_index(drop=True)


def option_payments(awards: pd.DataFrame, call_probability: float) -> list[Payment]:
    """An award is a call option: the premium is paid for certain, the strike price if called."""
    payments = []
    for award in awards.itertuples():
        party = award.supplier, award.product, award.bus
        payments.append(Payment(*party, "premium", award.mw, award.premium_per_h))
        if call_probability and not np.isnan(award.strike_per_mwh):
            expected = call_probability * award.mw, call_probability * award.exercise_per_h
            payments.append(Payment(*party, "expected exercise", *expected))
    return payments


def supplier_table(
    grid: Grid, bids: Bids, sites: Sites, limits: SiteLimits, output_mw: Floats
) -> pd.DataFrame:
    """What each could give of its bids if it had its site to itself, and what stops the rest."""
    suppliers, offered_mw = bids.suppliers, with_faster_mw(bids, bids.mw)
    # Each product's limit leaves the slower ones free.
    bounds_mw = limits.most_mw[limits.site] + offered_mw[:, -1:] - offered_mw
    whole_mw = np.minimum(offered_mw[:, -1], suppliers.cap_mw)
    available_mw = np.minimum(bounds_mw.min(axis=1), whole_mw)
    causes = []
    for at, (site, product) in enumerate(zip(limits.site, bounds_mw.argmin(axis=1), strict=True)):
        own = sites.of_unit == site
        slow = sites.ramp_mw[own, product] < (sites.max_p_mw - output_mw)[own]
        if available_mw[at] >= whole_mw[at] - sites.full_mw:
            causes.append("")
        elif suppliers.is_load[at]:
            causes.append("load")
        elif (
            own.any()
            and not grid.units.in_service[own].any()
            and not sites.ramp_mw[own, product].any()
        ):
            causes.append("out of service")
        else:
            causes.append("ramp" if slow.any() else "headroom")
    return pd.DataFrame(
        {
            "supplier": suppliers.name,
            "bus": suppliers.bus,
            "elements": [" ".join(sites.elements(grid, site)) for site in limits.site],
            "offered_mw": whole_mw,
            "available_mw": available_mw,
            "limited_by": causes,
        }
    )


def delivery_table(
    network: DeliveryNetwork, bids: Bids, sites: Sites, supplier_mw: Floats
) -> pd.DataFrame:
    suppliers, node, rows = bids.suppliers, network.limit.grid.buses.node[sites.bus], []
    for at in np.flatnonzero(supplier_mw):
        mw = supplier_mw[at]
        share, obstacle = network.deliverable_share(node[sites.of_supplier[[at]]], np.array([mw]))
        rows.append((suppliers.name[at], suppliers.bus[at], mw, share * mw, obstacle))
    columns = ["supplier", "bus", "awarded_mw", "deliverable_mw", "limited_by"]
    return pd.DataFrame(rows, columns=columns)


def unit_table(sites: Sites, clearing: JointClearing, node_price: Floats) -> pd.DataFrame:
    """A site's award is shared among its units in proportion to what each can give."""
    grid, study, output_mw = (
        clearing.case.grid,
        clearing.case.study,
        clearing.dispatch.state.unit_p_mw,
    )
    units, site_mw = grid.units, np.r_[clearing.site_mw, 0][sites.of_unit]
    reach_mw = np.minimum(sites.unit_reach_mw(output_mw)[:, -1], site_mw)
    held_mw = (
        site_mw * reach_mw / np.bincount(sites.of_unit + 1, reach_mw).clip(1e-9)[sites.of_unit + 1]
    )
    offers, price = study.p_offers.only(clearing.case.topology.unit_on), node_price[units.node]
    return pd.DataFrame(
        {
            "name": units.name,
            "bus": [grid.bus_name(bus) for bus in units.bus],
            "p_mw": output_mw,
            "reserve_mw": held_mw,
            "price_per_mwh": price,
            "cost_per_h": offers.cost_per_h(output_mw),
            "forgone_per_h": _forgone_per_h(offers, price, output_mw, held_mw * units.in_service),
        },
        index=element_index(units),
    )


def load_table(clearing: JointClearing, node_price: Floats) -> pd.DataFrame:
    grid, shed_mw = clearing.case.grid, clearing.dispatch.shed_mw
    return pd.DataFrame(
        {
            "name": grid.loads.name,
            "bus": [grid.bus_name(bus) for bus in grid.loads.bus],
            "served_mw": grid.loads.p_mw - shed_mw,
            "shed_mw": shed_mw,
            "price_per_mwh": node_price[grid.loads.node],
        },
        index=pd.Index(grid.loads.index, name="index"),
    )


def energy_payments(grid: Grid, units: pd.DataFrame, loads: pd.DataFrame) -> list[Payment]:
    """At the price of each one's bus."""
    payments = []
    for elements, table, column, sign in (
        (grid.units, units, "p_mw", 1),
        (grid.loads, loads, "served_mw", -1),
    ):
        for row, (name, bus, mw, price) in enumerate(
            table[["name", "bus", column, "price_per_mwh"]].itertuples(index=False)
        ):
            if mw:
                payments.append(
                    Payment(elements.id(row), name, bus, "energy", sign * mw, sign * mw * price)
                )
    return payments


def _forgone_per_h(offers: Offers, price: Floats, output_mw: Floats, held_mw: Floats) -> Floats:
    """The most that each unit could have earned by selling its reserve as energy."""
    low_mw, high_mw = output_mw, output_mw + held_mw
    for _ in range(50):
        mw = (low_mw + high_mw) / 2
        pays = offers.marginal_per_mwh(mw) < price
        low_mw, high_mw = np.where(pays, mw, low_mw), np.where(pays, high_mw, mw)
    more_per_h = offers.cost_per_h(low_mw) - offers.cost_per_h(output_mw)
    return np.nan_to_num(price * (low_mw - output_mw) - more_per_h).clip(0)
