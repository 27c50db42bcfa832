"""Which of an equilibrium's quantities another equilibrium could have otherwise."""

from collections import defaultdict
from collections.abc import Iterable, Iterator

import numpy as np

from gridils.arrays import Floats, Mask
from gridils.equilibrium.case import EquilibriumCase
from gridils.equilibrium.model import Investment, Market
from gridils.equilibrium.players import Names
from gridils.equilibrium.proof import TOLERANCE
from gridils.errors import listed

#: A quantity, and what is open about it.
NotUnique = tuple[str, str]
ENERGY_PRICE, CAPACITY_PRICE = "energy price", "capacity price"
_SAME_PER_MW_YEAR = 1.0


def open_operation(
    case: EquilibriumCase, market: Market, capacity_mw: Floats
) -> Iterator[NotUnique]:
    plants, groups, demand = market.plants, market.consumers, case.demand
    flat = (plants.cost_slope == 0) & (capacity_mw > 0)
    for names in _ties(plants.name, plants.cost_per_mwh - plants.premium_per_mwh, flat):
        yield "output by plant", f"{listed(names)} cost the same, and can trade output"
    sheds = ((demand.shed_cost_slope == 0) & (demand.max_shed_mw > 0)).any(axis=0)
    for names in _ties(groups.name, demand.shed_cost_per_mwh.T.round(9).tolist(), sheds):
        yield "shedding by group", f"{listed(names)} shed at the same flat cost"
    if (stores := groups.storage_mwh > 0).any():
        names = groups.name[stores].tolist()
        yield "shifting", f"{listed(names)} can shift among hours of equal price at no cost"
    if (burns := (groups.own_mw > 0) & (groups.own_cost_slope == 0)).any():
        names = groups.name[burns].tolist()
        yield "own generation", f"{listed(names)} can trade it among hours of the same flat price"
    if (has_pv := groups.pv_mw > 0).any():
        names = groups.name[has_pv].tolist()
        yield "curtailment", f"{listed(names)} can trade PV with any supply of the same cost"


def open_investment(
    market: Market, investment: Investment, target_mw: float, price_is_open: bool
) -> Iterator[NotUnique]:
    plants, built_mw, closed_mw = market.plants, investment.built_mw, investment.closed_mw
    paid = plants.derating * investment.capacity_price_per_mw_year
    net_cost, maintenance = (
        plants.cost_per_mwh - plants.premium_per_mwh,
        plants.maintenance_per_mw_year,
    )
    for quantity, moved_mw, able, fixed in (
        (
            "investment",
            built_mw,
            plants.max_investment_mw > 0,
            maintenance + plants.investment_per_mw_year,
        ),
        ("exit", closed_mw, plants.can_exit & (plants.capacity_mw > 0), maintenance),
    ):
        # Where the auction pays all of its cost, the last MW of any plant is as good as another's.
        idle = np.abs(fixed - paid) < _SAME_PER_MW_YEAR
        alike = zip(net_cost, fixed, plants.derating, plants.profile, strict=True)
        keys = [None if is_idle else key for is_idle, key in zip(idle, alike, strict=True)]
        for names in _ties(plants.name, keys, able & (idle | (plants.cost_slope == 0))):
            if moved_mw[np.isin(plants.name, names)].max() > TOLERANCE:
                yield f"{quantity} by plant", f"{listed(names)} can trade it at no cost"
    deciding = _inside(built_mw, plants.max_investment_mw) | _inside(closed_mw, plants.capacity_mw)
    surplus_mw = plants.derating @ investment.capacity_mw(plants) - target_mw
    if target_mw > 0 and surplus_mw > TOLERANCE:
        yield "capacity bids", "there is more capacity than the target, and its price is zero"
    elif target_mw > 0 and not (deciding & (plants.derating > 0)).any():
        yield CAPACITY_PRICE, "the target is met with no plant on the margin of entry or exit"
    elif price_is_open:
        yield CAPACITY_PRICE, "plants that the target needs could be paid by scarce hours instead"


def _inside(amount_mw: Floats, most_mw: Floats) -> Mask:
    return (amount_mw > TOLERANCE) & (amount_mw < most_mw - TOLERANCE)


def _ties(names: Names, keys: Iterable[object], among: Mask) -> list[list[str]]:
    tied = defaultdict(list)
    for name, key, counts in zip(names.tolist(), keys, among, strict=True):
        if counts:
            tied[repr(key)].append(name)
    return [members for members in tied.values() if len(members) > 1]
