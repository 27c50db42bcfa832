"""Why an auction falls short, and the warnings on its suppliers and its dispatch."""

import numpy as np

from gridils.arrays import Floats
from gridils.errors import listed
from gridils.grid.model import Grid
from gridils.reserves import auction
from gridils.reserves.auction import SiteLimits
from gridils.reserves.bids import PRODUCTS, Bids
from gridils.reserves.delivery import DeliveryNetwork
from gridils.reserves.sites import Sites


def shortage_reason(
    needed_mw: Floats, available_mw: Floats, limits: SiteLimits, with_faster: bool = True
) -> str:
    plant = " and what their units and loads can give" if np.isfinite(limits.most_mw).any() else ""
    for at, product in enumerate(PRODUCTS):
        if needed_mw[at] > available_mw[at] + auction.LEAST_AWARD_MW:
            what = f"{product} or faster reserve" if with_faster and at else product
            return (
                f"{needed_mw[at]:,.6g} MW of {what} is required, but within the suppliers' caps"
                f"{plant} only {available_mw[at]:,.6g} MW is on offer."
            )
    return ""


def joint_shortage_reason(short_mw: float) -> str:
    if np.isnan(short_mw):
        return (
            "Even with no reserve, no dispatch meets the demand within the limits of the units and "
            "the network. `gridils shed` says why. A load with a penalty_per_mwh may go unserved."
        )
    return (
        "No dispatch meets the demand and leaves room, in the units and on the network, for the "
        f"reserve required: it is at least {short_mw:,.6g} MW short."
    )


def site_warnings(grid: Grid, bids: Bids, sites: Sites) -> list[str]:
    names, units = np.array(bids.suppliers.name), grid.units
    unlimited = sites.of_unit[np.isinf(sites.max_p_mw) & np.isinf(sites.ramp_mw[:, -1])]
    warnings = []
    if len(unknown := names[sites.unknown[sites.of_supplier]]):
        warnings.append(
            f"The net has no unit at the bus of {listed(unknown)}, so headroom and ramp are not "
            "checked there. Correct the bus, or add the unit."
        )
    if len(unbounded := names[np.isin(sites.of_supplier, unlimited)]):
        warnings.append(
            f"The units of {listed(unbounded)} have no max_p_mw and no ramp, so only the bids "
            "limit their awards. Give them with --gens."
        )
    if len(idle := np.flatnonzero((sites.of_unit >= 0) & ~units.in_service)):
        warnings.append(
            f"Out of service, and taken to be able to start for the two slow products: "
            f"{listed(map(grid.unit_label, idle))}."
        )
    return warnings


def overload_warnings(network: DeliveryNetwork) -> list[str]:
    used = network.flow_mva / (network.bound_mva + network.limit.tolerance)
    if not (used > 1).any():
        return []
    return [
        f"In the AC power flow the dispatch loads {network.limit.label(int(used.argmax()))} to "
        f"{100 * used.max():.1f} % before any call, and no clearing was found that cures it. "
        "Check the units' voltage set-points, which set the reactive flows."
    ]


def forgone_warnings(
    bids: Bids, sites: Sites, forgone_per_h: Floats, premiums_per_h: Floats
) -> list[str]:
    """The highest accepted bid need not pay for the energy that a unit is held back from."""
    loss_per_h = np.bincount(sites.of_unit + 1, forgone_per_h, len(sites) + 1)[1:]
    loss_per_h = loss_per_h - np.bincount(sites.of_supplier[bids.supplier], premiums_per_h)
    names = np.array(bids.suppliers.name)
    losers = [
        f"{' and '.join(names[sites.of_supplier == site])} ({loss_per_h[site]:,.2f} per h)"
        for site in np.flatnonzero(loss_per_h > 0.005)
    ]
    text = "These would earn more by selling their reserve as energy than its premium pays"
    return [f"{text}: {listed(losers)}."] if losers else []
