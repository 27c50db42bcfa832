"""The players of a market: firms' plants and consumer groups, one array entry each.

A cost with a slope is quadratic: x MW cost (cost + slope * x) * x per hour, so that the marginal
cost is cost + 2 * slope * x.
"""

from dataclasses import dataclass, fields
from functools import cached_property
from typing import TypeAlias

import numpy as np
from numpy.typing import NDArray

from gridils.arrays import Floats, Ints, Mask

Names: TypeAlias = NDArray[np.str_]


@dataclass(frozen=True)
class Plants:
    """Existing units, and candidates for investment. A blank text means none."""

    name: Names
    firm: Names
    technology: Names
    bus: Names
    #: The weather series that scales its capacity.
    profile: Names
    capacity_mw: Floats
    cost_per_mwh: Floats
    cost_slope: Floats
    premium_per_mwh: Floats
    co2_t_per_mwh: Floats
    #: Whether its firm expects its own output to move the price.
    price_maker: Mask
    #: Whether it is the one that is out, in a study of an outage.
    unreliable: Mask
    investment_per_mw_year: Floats
    max_investment_mw: Floats
    maintenance_per_mw_year: Floats
    #: The share of its capacity that counts in the capacity auction.
    derating: Floats
    can_exit: Mask

    def __len__(self) -> int:
        return len(self.name)

    def take(self, rows: Ints) -> "Plants":
        return Plants(**{item.name: getattr(self, item.name)[rows] for item in fields(self)})

    @cached_property
    def firms(self) -> list[str]:
        return list(dict.fromkeys(self.firm.tolist()))

    @cached_property
    def owner(self) -> Ints:
        """Each plant's position in `firms`."""
        position = {firm: at for at, firm in enumerate(self.firms)}
        return np.array([position[firm] for firm in self.firm.tolist()], dtype=np.int64)


@dataclass(frozen=True)
class Consumers:
    """Groups of consumers. Demand and the cost of shedding vary by hour, and are not held here."""

    name: Names
    bus: Names
    #: Load shifting is storage without loss.
    storage_mwh: Floats
    storage_mw: Floats
    #: The share that is lost of what leaves the store.
    storage_loss: Floats
    own_mw: Floats
    own_cost_per_mwh: Floats
    own_cost_slope: Floats
    #: The energy that the fuel in store can give; infinite where fuel is no limit.
    fuel_mwh: Floats
    pv_mw: Floats
    pv_profile: Names
    pv_cost_per_mwh: Floats
    pv_premium_per_mwh: Floats
    #: Whether it may feed in more than it draws.
    sells: Mask

    def __len__(self) -> int:
        return len(self.name)


@dataclass(frozen=True)
class Demand:
    """Arrays of shape (hours, groups). The hours repeat for as long as a study needs them."""

    demand_mw: Floats
    max_shed_mw: Floats
    shed_cost_per_mwh: Floats
    shed_cost_slope: Floats
