"""The book of offers: all that the units and loads of a net ask, for every priced study."""

from functools import cached_property
from typing import NamedTuple

import numpy as np
from pandapower import pandapowerNet

from gridils.arrays import Floats, Mask
from gridils.errors import Problem
from gridils.grid.cells import Cells
from gridils.grid.columns import Table
from gridils.grid.model import Grid
from gridils.grid.reserve_time import RESERVE_TIME_H
from gridils.grid.unit_columns import unit_amounts
from gridils.grid.used_offers import Used
from gridils.io.schedule_columns import LOAD_COLUMNS
from gridils.market.contracts import INTERRUPTIBLE_SHARE, MARGINAL_TYPE, Menu
from gridils.market.demand import Contracts, DemandBids, VoluntaryDemand
from gridils.market.offers import Offers
from gridils.market.penalties import load_offers, shed_caps_mw, sheddable_mw
from gridils.market.unit_costs import unit_offers

BLANK_BID = "bid_per_mwh is blank, so going without energy would cost it nothing", "Give its bid"


class ReserveOffers(NamedTuple):
    """Each unit's, in one direction."""

    #: Its own figure, or else ten minutes of its ramp, or else NaN.
    mw: Floats
    price_per_mwh: Floats


class Book:
    """Each kind is read when first asked for, so a study is stopped only by faults that touch it.

    Arrays have an entry for each of the grid's units, or each of its loads.
    """

    def __init__(
        self, net: pandapowerNet, grid: Grid, penalty: float | None = None, way_out: str = ""
    ) -> None:
        """`penalty` fills blank cells. `way_out` is what a user can do about a cost not convex."""
        self.net, self.grid, self.loads = net, grid, Table(net, "load")
        self._penalty, self._way_out = penalty, way_out

    @cached_property
    def energy(self) -> Offers:
        """The units' costs of active power."""
        return unit_offers(self.net, self.grid.units, "p", self._way_out)

    @cached_property
    def reactive(self) -> Offers:
        return unit_offers(self.net, self.grid.units, "q", self._way_out)

    @cached_property
    def reschedule_per_mwh(self) -> Floats:
        """What a unit asks for a MWh moved either way; NaN where it names no price."""
        return unit_amounts(self.net, self.grid, "reschedule_price_per_mwh", np.nan)

    @cached_property
    def reserve_up(self) -> ReserveOffers:
        return self._reserve("reserve", "ramp_up_mw_per_h")

    @cached_property
    def reserve_down(self) -> ReserveOffers:
        return self._reserve("reserve_down", "ramp_down_mw_per_h")

    def _reserve(self, stem: str, ramp: str) -> ReserveOffers:
        net, grid = self.net, self.grid
        given_mw, ramp_mw_per_h = (
            unit_amounts(net, grid, column, np.nan, unlimited=True)
            for column in (f"{stem}_mw", ramp)
        )
        mw = np.where(np.isnan(given_mw), ramp_mw_per_h * RESERVE_TIME_H, given_mw)
        return ReserveOffers(mw, unit_amounts(net, grid, f"{stem}_cost_per_mwh", 0.0))

    @cached_property
    def penalties(self) -> Offers:
        """The price of shedding each load against its will."""
        return load_offers(self.loads, self._penalty)

    @cached_property
    def shed_caps_mw(self) -> Floats:
        return shed_caps_mw(self.loads)

    @cached_property
    def sheddable_mw(self) -> tuple[Floats, Floats]:
        """The least and the most, at the grid's demand."""
        return sheddable_mw(self.loads, self.grid.loads.p_mw)

    def contracts(
        self,
        menu: Menu,
        marginal_type: Floats | float = MARGINAL_TYPE,
        load_type: float | None = None,
        share: float = INTERRUPTIBLE_SHARE,
    ) -> Contracts:
        """The contract that suits each load. `load_type` and `share` fill blank cells."""
        loads, cap_mw = self.loads, self.shed_caps_mw
        true_type = loads.numbers("load_type", np.nan if load_type is None else load_type)
        loads.refuse((true_type < 0) | (true_type > 1), "load_type is out of range", "Give 0 to 1")
        marginal = np.full(len(loads), marginal_type, dtype=float)
        given_mw, used = loads.amounts("interruptible_mw"), Used.of(loads)
        shared = np.isnan(given_mw) & (used.total_mw > 0)
        given_mw = np.where(shared, share * (self.grid.loads.p_mw + used.total_mw), given_mw)
        given_mw = (given_mw - used.contract_mw).clip(0)
        signed = np.array([menu.signed(*pair) for pair in zip(true_type, marginal, strict=True)])
        offers = (given_mw != 0) & (cap_mw > 0) & self.grid.loads.in_service
        return Contracts(
            menu=menu,
            true_type=true_type,
            marginal_type=marginal,
            signed_type=np.where(offers, signed, np.nan),
            given_mw=given_mw,
            share=share,
            cap_mw=cap_mw,
            notice_h=loads.amounts("notice_h", 0),
            max_interruption_h=loads.amounts("max_interruption_h", np.inf),
            max_calls=self._counts("max_calls", np.inf),
            calls_used=self._counts("calls_used", 0),
            interrupted_h=loads.amounts("interrupted_h", 0),
        )

    def _counts(self, column: str, blank: float) -> Floats:
        counts = self.loads.amounts(column, blank)
        self.loads.refuse(counts != counts.round(), f"{column} is not whole", "Give a count")
        return counts

    @cached_property
    def bids(self) -> DemandBids:
        loads = self.grid.loads
        rows = np.flatnonzero(loads.in_service)
        cells = Cells(self.net, loads, rows, LOAD_COLUMNS)
        bid = cells.numbers("bid_per_mwh")
        step_mw, step_bid = cells.steps("bid_step", "mw", "per_mwh")
        cells.refuse(np.isnan(bid) & np.isfinite(step_mw).any(axis=1), *BLANK_BID)
        bids = np.column_stack([np.nan_to_num(bid), step_bid])
        lowest = np.fmin.accumulate(bids, axis=1)
        cells.refuse(
            (bids > lowest).any(axis=1), "its bid rises with consumption", "Give bids that fall"
        )

        def of_all(values: Floats) -> Floats:
            every = np.zeros((len(loads), *values.shape[1:]))
            every[rows] = values
            return every

        share, used = of_all(cells.numbers("participation", 0)), Used.of(self.loads)
        at = np.flatnonzero((used.total_mw > 0) & (loads.p_mw > 0))
        left_mw = share * (loads.p_mw + used.total_mw) - used.bid_mw
        share[at] = (left_mw[at] / loads.p_mw[at]).clip(0, 1)
        most_mw = of_all(cells.numbers("max_curtail_mw", np.inf))
        most_mwh = of_all(cells.numbers("max_curtail_mwh", 0))
        most_mw = np.where((used.bid_mw > 0) & (most_mwh > 0), most_mw.clip(max=most_mwh), most_mw)
        return DemandBids(
            share=share,
            min_curtail_mw=of_all(cells.numbers("min_curtail_mw", 0)),
            min_curtail_share=of_all(cells.numbers("min_curtail_percent", 0) / 100),
            max_curtail_mw=(most_mw - used.bid_mw).clip(0),
            max_curtail_mwh=most_mwh,
            bid_per_mwh=of_all(bid),
            step_mw=of_all(np.nan_to_num(step_mw)),
            fall_per_mwh=of_all(-np.diff(lowest, axis=1)),
        )

    def voluntary(self, menu: Menu, marginal_type: float) -> VoluntaryDemand:
        return VoluntaryDemand(self.contracts(menu, marginal_type), self.bids)

    def problems(self, loads: Mask, fault: str, mend: str) -> list[Problem]:
        """One problem that names those of the marked loads that are in service."""
        return self.loads.problems(loads & self.grid.loads.in_service, fault, mend)
