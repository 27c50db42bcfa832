"""What one clearing of the market is given, and what it finds."""

from collections.abc import Sequence
from dataclasses import dataclass, fields, replace
from functools import cached_property
from typing import TYPE_CHECKING, Any, Self, TypeVar

import numpy as np

from gridils.arrays import Floats, Ints, Mask
from gridils.equilibrium.players import Consumers, Plants
from gridils.equilibrium.pooling import Pool

if TYPE_CHECKING:
    from gridils.equilibrium.network import MarketNetwork


@dataclass(frozen=True)
class Market:
    """The players, at one node or on a network."""

    plants: Plants
    consumers: Consumers
    network: "MarketNetwork | None" = None

    @cached_property
    def pool(self) -> Pool:
        return Pool(self.plants)

    @cached_property
    def plant_nodes(self) -> Floats:
        """The share of each plant (row) that is at each node (column)."""
        return self.network.plant_nodes if self.network else np.ones((len(self.plants), 1))

    @cached_property
    def consumer_nodes(self) -> Floats:
        return self.network.consumer_nodes if self.network else np.ones((len(self.consumers), 1))

    def with_capacity(self, capacity_mw: Floats) -> "Market":
        return replace(self, plants=replace(self.plants, capacity_mw=capacity_mw))


@dataclass(frozen=True)
class _ByPeriod:
    """Every field is an array with a row for each period."""

    def take(self, rows: Ints | slice, **changes: Any) -> Self:  # noqa: ANN401
        kept = (item.name for item in fields(self) if item.name not in changes)
        return type(self)(**{name: getattr(self, name)[rows] for name in kept}, **changes)


_Part = TypeVar("_Part", bound=_ByPeriod)


def joined(parts: Sequence[_Part]) -> _Part:
    """One after another. Links between periods are not renumbered."""
    names = (item.name for item in fields(parts[0]))
    return type(parts[0])(**{n: np.concatenate([getattr(p, n) for p in parts]) for n in names})


@dataclass(frozen=True)
class Periods(_ByPeriod):
    """Hours of scenarios, linked into trees. Stores and fuel carry over along the links."""

    #: The probability, times the hours that the period stands for.
    weight: Floats
    #: The period before, which has a lower position; -1 at the root of a tree.
    previous: Ints
    #: Counted from 0.
    hour: Ints
    scenario: Ints
    #: The share of each plant's capacity that can run.
    availability: Floats
    demand_mw: Floats
    max_shed_mw: Floats
    shed_cost_per_mwh: Floats
    shed_cost_slope: Floats
    pv_mw: Floats
    #: The fall in price that a price maker expects from one more MW.
    price_slope: Floats
    #: What each group holds at the root of this period's tree.
    start_stored_mwh: Floats
    start_fuel_mwh: Floats

    def __len__(self) -> int:
        return len(self.weight)

    @cached_property
    def lineage(self) -> tuple[Ints, Ints]:
        """Pairs of a period and one that leads to it, itself included."""
        later = earlier = np.arange(len(self))
        pairs = []
        while len(later):
            pairs.append((later, earlier))
            earlier = self.previous[earlier]
            later, earlier = later[earlier >= 0], earlier[earlier >= 0]
        return np.concatenate([p[0] for p in pairs]), np.concatenate([p[1] for p in pairs])

    def given(self) -> Floats:
        """Each period's own data in one row. Periods with equal rows differ only in their links."""
        return np.column_stack(
            [self.availability, self.demand_mw, self.max_shed_mw, self.shed_cost_per_mwh,
             self.shed_cost_slope, self.pv_mw, self.price_slope]
        )  # fmt: skip

    def own_limit_mw(self, consumers: Consumers) -> Floats:
        return np.where(self.start_fuel_mwh > 0, consumers.own_mw, 0.0)


def chained(starts: Mask) -> Ints:
    """`previous` for periods in separate runs, of which the marked ones are the first."""
    return np.where(starts, -1, np.arange(len(starts)) - 1)


@dataclass(frozen=True)
class Clearing(_ByPeriod):
    """Decisions in MW, and prices per MWh. Columns are plants, groups, nodes or branches."""

    output_mw: Floats
    shed_mw: Floats
    own_mw: Floats
    pv_mw: Floats
    charge_mw: Floats
    discharge_mw: Floats
    va_rad: Floats
    price: Floats
    #: What one more MWh in the store, or in the fuel tank, is worth to its group.
    stored_value: Floats
    fuel_value: Floats
    #: What the ban on selling costs a group per MWh.
    selling_value: Floats
    #: What one more MW from the from end to the to end of a full branch would save.
    congestion_price: Floats

    def drawn_mw(self, consumers: Consumers, periods: Periods) -> Floats:
        """What each group buys."""
        stored_mw = self.charge_mw - (1 - consumers.storage_loss) * self.discharge_mw
        return periods.demand_mw - self.shed_mw - self.own_mw - self.pv_mw + stored_mw


#: The fields of a `Clearing` that are prices.
PRICES = ("price", "stored_value", "fuel_value", "selling_value", "congestion_price")


@dataclass(frozen=True)
class Investment:
    """The decisions that are the same in all scenarios."""

    built_mw: Floats
    closed_mw: Floats
    capacity_price_per_mw_year: float

    def capacity_mw(self, plants: Plants) -> Floats:
        return np.maximum(plants.capacity_mw + self.built_mw - self.closed_mw, 0.0)
