"""Clears four reserve products. Every award of a product is paid its highest accepted bid."""

from dataclasses import dataclass

import numpy as np

from gridils.arrays import Floats, Ints
from gridils.reserves.bids import PRODUCTS, Bids
from gridils.solvers.highs import solve_highs
from gridils.solvers.outer_approximation import (
    IntegerOptimum,
    NoSolutionError,
    solve_with_integers,
)
from gridils.solvers.program import Program

#: Less than this is no award.
LEAST_AWARD_MW = 1e-7
_EACH_PRODUCT = range(len(PRODUCTS))


class ShortageError(Exception):
    """The requirements cannot be met. `short_mw` is NaN if there is no solution without them."""

    def __init__(self, short_mw: float) -> None:
        super().__init__(short_mw)
        self.short_mw = short_mw


@dataclass(frozen=True)
class SiteLimits:
    """What the plant behind the suppliers can give. Several suppliers may share one site."""

    #: Of each supplier.
    site: Ints
    #: Shape (sites, products): the most of each product and the faster ones together.
    most_mw: Floats

    @classmethod
    def none(cls, bids: Bids) -> "SiteLimits":
        site = np.zeros(len(bids.suppliers.name), dtype=np.int64)
        return cls(site, np.full((1, len(PRODUCTS)), np.inf))

    def at_sites(self, by_supplier_mw: Floats) -> Floats:
        total_mw = np.zeros((len(self.most_mw), *by_supplier_mw.shape[1:]))
        np.add.at(total_mw, self.site, by_supplier_mw)
        return total_mw


def clearing_prices(bids: Bids, awarded_mw: Floats) -> Floats:
    """Zero for a product of which nothing is bought."""
    prices = np.zeros(len(PRODUCTS))
    np.maximum.at(prices, bids.product, bids.price_per_mwh * (awarded_mw > LEAST_AWARD_MW))
    return prices


def bought_mw(bids: Bids, awarded_mw: Floats) -> Floats:
    return np.bincount(bids.product, awarded_mw, len(PRODUCTS)).astype(float)


def with_faster_mw(bids: Bids, by_bid_mw: Floats) -> Floats:
    """Shape (suppliers, products): the MW of each product and the faster ones together."""
    total_mw = np.zeros((len(bids.suppliers.name), len(PRODUCTS)))
    np.add.at(total_mw, (bids.supplier, bids.product), by_bid_mw)
    return total_mw.cumsum(axis=1)


def most_available_mw(bids: Bids, limits: SiteLimits) -> Floats:
    """For each product, a bound on what can be had of it and the faster ones together."""
    offered_mw = np.minimum(with_faster_mw(bids, bids.mw), bids.suppliers.cap_mw[:, None])
    return np.minimum(limits.at_sites(offered_mw), limits.most_mw).sum(axis=0)


def clear_sequentially(bids: Bids, limits: SiteLimits) -> Floats:
    """Fastest product first, cheapest bid first, with no substitution. It may fall short.

    Equal bids share in proportion to what they can still give, so the order of rows is immaterial.
    """
    awarded_mw = np.zeros(len(bids.mw))

    def within(offer_mw: Floats, group: Ints, most_mw: Floats) -> Floats:
        left_mw = (most_mw - np.bincount(group, awarded_mw, len(most_mw))).clip(0)
        total_mw = np.bincount(group, offer_mw, len(most_mw))
        return offer_mw * (np.minimum(total_mw, left_mw) / np.maximum(total_mw, 1e-300))[group]

    for product in _EACH_PRODUCT:
        needed_mw = bids.required_mw[product]
        for price in np.unique(bids.price_per_mwh[bids.product == product]):
            offer_mw = bids.mw * ((bids.product == product) & (bids.price_per_mwh == price))
            offer_mw = within(offer_mw, bids.supplier, bids.suppliers.cap_mw)
            offer_mw = within(offer_mw, limits.site[bids.supplier], limits.most_mw[:, product])
            if needed_mw > LEAST_AWARD_MW and offer_mw.sum() > LEAST_AWARD_MW:
                taken_mw = offer_mw * min(needed_mw / offer_mw.sum(), 1)
                awarded_mw += taken_mw
                needed_mw -= taken_mw.sum()
    return awarded_mw


def clear_rationally(bids: Bids, limits: SiteLimits) -> tuple[Floats, float]:
    """The awards of least total payment, and the solver's proven bound on that payment."""
    prices = bids.price_per_mwh[bids.price_per_mwh > 0]
    program = Program(price_scale=float(prices.min()) if len(prices) else 1.0)
    add_rational_buyer(program, bids, limits)
    awarded_mw, optimum = solve_auction(program)
    return awarded_mw, optimum.bound


def add_rational_buyer(program: Program, bids: Bids, limits: SiteLimits) -> None:
    """Wu's eq. 3.1 to 3.5, in MW. The rows `site_limit` are by site, then by product."""
    count = len(bids.mw)
    # Of the awards that cost the same, those with the lowest bids are taken.
    award = program.add_variables("award", np.zeros(count), bids.mw, 0.0, 1 + bids.price_per_mwh)
    bid, product = np.nonzero(bids.product[:, None] <= np.array(_EACH_PRODUCT))
    rows = program.add_constraints("requirement", bids.required_mw.cumsum(), np.inf)
    program.add_linear(rows[product], award[bid], 1.0)
    rows = _add_ceilings(program, "joint_cap", bids.suppliers.cap_mw)
    program.add_linear(rows[bids.supplier], award, 1.0)
    rows = _add_ceilings(program, "site_limit", limits.most_mw)
    program.add_linear(rows[limits.site[bids.supplier[bid]], product], award[bid], 1.0)
    _add_uniform_prices(program, bids, award)


def solve_auction(program: Program) -> tuple[Floats, IntegerOptimum]:
    """The awards, of a program that holds the rational buyer."""
    try:
        optimum = solve_with_integers(program, program.variables["reached"])
    except NoSolutionError as error:
        if error.infeasible:
            raise ShortageError(_least_shortfall_mw(program)) from error
        raise
    awarded_mw = optimum.solution.x[program.variables["award"]].round(9)
    return np.where(awarded_mw > LEAST_AWARD_MW, awarded_mw, 0), optimum


def _add_ceilings(program: Program, name: str, most: Floats) -> Ints:
    rows = program.add_constraints(name, np.full(most.size, -np.inf), most.ravel())
    return rows.reshape(most.shape)


def _add_uniform_prices(program: Program, bids: Bids, award: Ints) -> None:
    """Payment is price times quantity, both unknown, but a price can only be one of the bids.

    `reached` is 1 at a product's price and at every level below it, and the quantity is `paid` at
    the highest level reached.
    """
    levels, level = np.unique(np.c_[bids.product, bids.price_per_mwh], axis=0, return_inverse=True)
    product, price, level = levels[:, 0].astype(np.int64), levels[:, 1], level.ravel()
    none = np.zeros(len(levels))
    reached = program.add_variables("reached", none, 1.0)
    paid = program.add_variables("paid", none, np.inf)
    program.cost[paid] = price

    rows = _add_ceilings(program, "price_covers_bid", 0 * bids.mw)
    program.add_linear(rows, award, 1.0)
    program.add_linear(rows, reached[level], -bids.mw)
    rows = program.add_constraints("all_is_paid", np.zeros(len(PRODUCTS)), 0.0)
    program.add_linear(rows[bids.product], award, 1.0)
    program.add_linear(rows[product], paid, -1.0)

    below = np.flatnonzero(np.diff(product) == 0)
    rows = _add_ceilings(program, "levels_in_order", none[below])
    program.add_linear(rows, reached[below + 1], 1.0)
    program.add_linear(rows, reached[below], -1.0)
    offered_mw = np.r_[0, np.bincount(level, bids.mw).cumsum()]
    offered_mw = offered_mw[1:] - offered_mw[np.searchsorted(product, product)]
    most_mw = np.minimum(offered_mw, bids.required_mw[::-1].cumsum()[::-1][product])
    rows = _add_ceilings(program, "paid_at_price", none)
    program.add_linear(rows, paid, 1.0)
    program.add_linear(rows, reached, -most_mw)
    program.add_linear(rows[below], reached[below + 1], most_mw[below])


def _least_shortfall_mw(program: Program) -> float:
    """Of the fastest product, which stands in for any other."""
    eased, rows = program.copy(), program.constraints["requirement"]
    short = eased.add_variables("short", np.zeros(1), np.inf)
    eased.add_linear(rows, np.repeat(short, len(rows)), 1.0)
    eased.cost[:] = eased.curvature[:] = eased.tie_break_weight[:] = 0
    eased.cost[short] = eased.price_scale = 1.0
    solution = solve_highs(eased)
    return float(solution.x[short[0]]) if solution.solved else np.nan
