"""The prices of a solved case: LSMP, shadow prices, and who takes the next lost MW."""

from functools import cached_property

import numpy as np

from gridils.arrays import Floats
from gridils.market.price_parts import PriceParts
from gridils.market.prices import NodalPrices, nodal_prices, split_prices
from gridils.shedding.attempt import Attempt, with_more_loss
from gridils.shedding.limits import BindingLimit, limits_of
from gridils.shedding.study import SheddingCase
from gridils.solvers.optimum import Optimum
from gridils.solvers.program import Program, Solution

# Far enough past a kink for the solver to see which side it is on.
_PAST_KINK_PU = 1e-3


def optimum_of(program: Program, solution: Solution) -> Optimum:
    if not solution.waypoints:
        return Optimum(program, solution)
    # A run that keeps to Ipopt does not load these kernels.
    from gridils.solvers.interior.optimum import BlockOptimum

    return BlockOptimum(program, solution)


def dead_price(case: SheddingCase, shed_mw: Floats) -> Floats:
    """In an island with no source, the worth of a first MW: its dearest penalty. Else zero."""
    loads, island = case.grid.loads, case.topology.island
    cut_off = ~case.topology.load_on & (loads.p_mw > 0)
    dearest = np.zeros(island.max() + 1)
    penalty = case.study.load_offers.marginal_per_mwh(shed_mw)
    np.maximum.at(dearest, island[loads.node[cut_off]], penalty[cut_off])
    return dearest[island]


class Pricing:
    """Each figure is worked out when first asked for."""

    def __init__(self, done: Attempt) -> None:
        self._done, self._topology = done, done.case.topology
        self.optimum = optimum_of(done.program, done.solution)

    @cached_property
    def nodal(self) -> NodalPrices:
        """The prices of the live nodes."""
        return nodal_prices(self._topology, self.optimum)

    @cached_property
    def dead_price(self) -> Floats:
        return dead_price(self._done.case, self._done.case.max_shed_mw)

    @cached_property
    def lsmp(self) -> Floats:
        """The price at every node."""
        return self.nodal.price + self.dead_price

    @cached_property
    def parts(self) -> PriceParts | None:
        return split_prices(self._topology, self.optimum, self.nodal)

    @cached_property
    def binding(self) -> list[BindingLimit]:
        optimum, row_price = self.optimum, self.nodal.row_price
        if not (row_price.any() or self._done.case.settings.costs or self._must_shed):
            return []
        directions = optimum.price_directions
        changes = np.vstack([directions, optimum.on_variables(directions)])
        prices = np.r_[row_price, optimum.bound_prices(row_price)]
        found = limits_of(self._done, prices, optimum.price_noise, changes)
        if self.nodal.price.any() or self._done.case.settings.costs:
            return found
        # Where power is free everywhere, limits that hold each other in balance save nothing.
        return [limit for limit in found if limit.price_is_unique or limit.excess]

    @property
    def _must_shed(self) -> bool:
        case = self._done.case
        return bool(case.min_shed_mw[case.topology.load_on].any())

    def next_mw_shares(self, lost_at: Floats) -> Floats:
        """MW shed at each load per further MW lost, spread over the nodes as `lost_at`.

        NaN if no more can be lost there.
        """
        program, shed = self._done.program, self._done.program.variables["shed"]
        lost_at = lost_at * self._topology.live
        if not (self.nodal.high[lost_at > 0] != 0).any():
            return np.zeros(len(shed))
        row_shift = np.zeros(len(program.row_lower))
        row_shift[program.constraints["p_balance"]] = lost_at / lost_at.sum()
        response = (
            self.optimum.response(row_shift) if self.nodal.unique[lost_at > 0].all() else None
        )
        if response is None:
            shifted, solution = with_more_loss(self._done, row_shift * _PAST_KINK_PU)
            response = (
                optimum_of(shifted, solution).response(row_shift) if solution.solved else None
            )
        if response is None:
            return np.full(len(shed), np.nan)
        return np.where(np.abs(response[shed]) > 1e-7, response[shed], 0.0)
