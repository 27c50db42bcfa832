"""Voluntary demand: the loads' interruption contracts and demand bids."""

from dataclasses import dataclass, replace

import numpy as np

from gridils.arrays import Floats, Ints, Mask
from gridils.market.contracts import Menu
from gridils.market.offers import Offers


@dataclass(frozen=True)
class Contracts:
    """One entry for each load. The types are NaN where it has none, or no contract suits it."""

    menu: Menu
    true_type: Floats
    marginal_type: Floats
    signed_type: Floats
    #: What it offers; NaN for `share` of its demand.
    given_mw: Floats
    share: float
    #: The most that it may lose, with its contract and without.
    cap_mw: Floats
    notice_h: Floats
    #: Infinite where there is no limit.
    max_interruption_h: Floats
    max_calls: Floats
    #: Before the study: the calls made, and how long one that is still running has lasted.
    calls_used: Floats
    interrupted_h: Floats

    @property
    def calls_left(self) -> Floats:
        return (self.max_calls - self.calls_used).clip(0)

    @property
    def signed(self) -> Mask:
        return ~np.isnan(self.signed_type)

    @property
    def price_per_mwh(self) -> Floats:
        """What the dispatch counts for the first MW of each; zero where none is signed."""
        price = np.zeros(len(self.signed_type))
        for load in np.flatnonzero(self.signed):
            price[load] = self.price_at(int(load), self.signed_type[load])
        return price

    def price_at(self, load: int, report: float) -> float:
        return self.menu.dispatch_price_per_mwh(report, self.marginal_type[load])

    def volunteered_mw(self, demand_mw: Floats) -> Floats:
        """What each load would offer, if it had a contract. Demand may have periods in front."""
        size_mw = np.maximum(demand_mw, 0)
        offered_mw = np.where(np.isnan(self.given_mw), self.share * size_mw, self.given_mw)
        return np.minimum(offered_mw, np.minimum(size_mw, self.cap_mw))

    def offerable_mw(self, demand_mw: Floats) -> Floats:
        """That of the loads with a type, whether or not they signed."""
        return self.volunteered_mw(demand_mw) * ~np.isnan(self.true_type)

    def offered_mw(self, demand_mw: Floats) -> Floats:
        """For a study of one instant."""
        may_be_called = (self.calls_left > 0) | (self.interrupted_h > 0)
        return self.volunteered_mw(demand_mw) * (self.signed & may_be_called)

    def with_report(self, load: int, report: float) -> "Contracts":
        signed_type = self.signed_type.copy()
        signed_type[load] = report
        return replace(self, signed_type=signed_type)

    def withheld_per_h(self, penalties: Offers, demand_mw: Floats, shed_mw: Floats) -> Floats:
        """Of the penalty for shedding a load that opted out, the part that is not paid.

        The MW that it could have offered earn no more than under the lowest contract. Otherwise
        opting out would pay.
        """
        lowest = np.array([self.menu.lowest(marginal) for marginal in self.marginal_type])
        mw = np.minimum(shed_mw, self.offerable_mw(demand_mw)) * ~self.signed
        return np.nan_to_num(penalties.cost_per_h(mw) - self.menu.cost_per_h(lowest, mw)).clip(0)


@dataclass(frozen=True)
class DemandBids:
    """One entry for each load: a share of its demand, and what consuming that is worth."""

    share: Floats
    min_curtail_mw: Floats
    min_curtail_share: Floats
    max_curtail_mw: Floats
    #: The most energy that it goes without. At zero, all that is curtailed is made up later.
    max_curtail_mwh: Floats
    #: NaN where the load only shifts, and names no price.
    bid_per_mwh: Floats
    #: (loads, steps): past this much of the demand that bids, the bid falls by that much.
    step_mw: Floats
    fall_per_mwh: Floats

    @property
    def is_priced(self) -> Mask:
        return (self.share > 0) & (self.max_curtail_mw > 0) & ~np.isnan(self.bid_per_mwh)

    def least_mw(self, demand_mw: Floats) -> Floats:
        """The least curtailment, if there is any. Demand may have periods in front."""
        return np.maximum(self.min_curtail_mw, self.min_curtail_share * demand_mw)

    def hour_steps(self, size_mw: Floats, taken_mw: Floats | float = 0) -> tuple[Floats, Floats]:
        """The MW that can go in one hour, beside `taken_mw`, and their worth: (loads, steps)."""
        responsive_mw = self.share * size_mw
        hour_mw = np.where(self.max_curtail_mwh > 0, self.max_curtail_mwh, np.inf)
        most_mw = np.min([responsive_mw, self.max_curtail_mw, hour_mw, size_mw - taken_mw], 0)
        # Curtailment takes the consumption that is worth least, which is the last.
        edge = np.ones((len(size_mw), 1))
        steps_mw = np.maximum.accumulate(self.step_mw, axis=1)
        edges_mw = np.hstack([0 * edge, steps_mw, np.inf * edge])
        edges_mw = edges_mw.clip((responsive_mw - most_mw)[:, None], responsive_mw[:, None])
        worth = self.bid_per_mwh[:, None] - np.hstack([0 * edge, self.fall_per_mwh]).cumsum(axis=1)
        return np.diff(edges_mw) * self.is_priced[:, None], worth


@dataclass(frozen=True)
class VoluntaryBlocks:
    """x MW of a block cost `price x + quadratic x**2`. Those of a load are together."""

    load: Ints
    is_contract: Mask
    size_mw: Floats
    price_per_mwh: Floats
    quadratic_per_mw2h: Floats
    load_count: int

    def by_load(self, values: Floats) -> Floats:
        return np.bincount(self.load, values, self.load_count).astype(float)

    def cost_per_h(self, mw: Floats) -> Floats:
        return (self.price_per_mwh + self.quadratic_per_mw2h * mw) * mw

    def filled_mw(self, total_mw: Floats) -> Floats:
        """Each block's part of its load's total, cheapest first, as far as the blocks reach."""
        order = np.lexsort([self.price_per_mwh, self.load])
        before_mw = self.size_mw[order].cumsum() - self.size_mw[order]
        before_mw -= before_mw[np.searchsorted(self.load, self.load)]
        return np.clip(total_mw[self.load] - before_mw[order.argsort()], 0, self.size_mw)

    @classmethod
    def none(cls, load_count: int) -> "VoluntaryBlocks":
        empty = np.zeros(0)
        return cls(empty.astype(np.int64), empty.astype(bool), empty, empty, empty, load_count)


@dataclass(frozen=True)
class VoluntaryDemand:
    contracts: Contracts
    bids: DemandBids

    def blocks(self, demand_mw: Floats) -> VoluntaryBlocks:
        """The offers for one hour. Demand changes only their sizes."""
        contracts, bids = self.contracts, self.bids
        signed, bidding = np.flatnonzero(contracts.signed), np.flatnonzero(bids.is_priced)
        size_mw, contract_mw = np.maximum(demand_mw, 0), contracts.offered_mw(demand_mw)
        step_mw, worth = bids.hour_steps(size_mw, contract_mw)
        load = np.r_[signed, bidding.repeat(worth.shape[1])]
        price = np.r_[contracts.price_per_mwh[signed], worth[bidding].ravel()]
        order = np.argsort(load, kind="stable")
        is_contract = order < len(signed)
        return VoluntaryBlocks(
            load=load[order],
            is_contract=is_contract,
            size_mw=np.r_[contract_mw[signed], step_mw[bidding].ravel()][order],
            price_per_mwh=price[order],
            quadratic_per_mw2h=contracts.menu.k1_per_mw2h * is_contract,
            load_count=len(size_mw),
        )
