"""Clears four reserve products. Every award of a product is paid its highest accepted bid."""

from typing import Literal

import numpy as np
import pyomo.environ as pyo
from pyomo.contrib.appsi.base import TerminationCondition
from pyomo.contrib.appsi.solvers import Highs

from gridils.arrays import Floats
from gridils.market.reserve_bids import PRODUCTS, Bids

Method = Literal["rational", "sequential"]
#: Less than this is no award.
FINE_MW = 1e-7
_RANGE = range(len(PRODUCTS))


class AuctionError(Exception):
    """The solver gave no answer."""


def clearing_prices(bids: Bids, awarded_mw: Floats) -> Floats:
    """Zero for a product of which nothing is bought."""
    prices = np.zeros(len(PRODUCTS))
    np.maximum.at(prices, bids.product, bids.price_per_mwh * (awarded_mw > FINE_MW))
    return prices


def bought_mw(bids: Bids, awarded_mw: Floats) -> Floats:
    return np.bincount(bids.product, awarded_mw, len(PRODUCTS)).astype(float)


def most_available_mw(bids: Bids) -> Floats:
    """For each product, the most that can be had of it and the faster ones together."""
    offered_mw = np.zeros((len(bids.suppliers.name), len(PRODUCTS)))
    np.add.at(offered_mw, (bids.supplier, bids.product), bids.mw)
    return np.minimum(offered_mw.cumsum(axis=1), bids.suppliers.cap_mw[:, None]).sum(axis=0)


def clear_sequentially(bids: Bids) -> Floats:
    """Fastest product first, cheapest bid first, with no substitution. It may fall short.

    Equal bids share in proportion to what they can still give, so the order of rows is immaterial.
    """
    awarded_mw, left_mw = np.zeros(len(bids.mw)), bids.suppliers.cap_mw.copy()
    for product in _RANGE:
        needed_mw = bids.required_mw[product]
        for price in np.unique(bids.price_per_mwh[bids.product == product]):
            offer_mw = bids.mw * ((bids.product == product) & (bids.price_per_mwh == price))
            total_mw = np.bincount(bids.supplier, offer_mw, len(left_mw))
            offer_mw *= (np.minimum(total_mw, left_mw) / np.maximum(total_mw, 1e-300))[
                bids.supplier
            ]
            if needed_mw > FINE_MW and offer_mw.any():
                taken_mw = offer_mw * min(needed_mw / offer_mw.sum(), 1)
                awarded_mw += taken_mw
                needed_mw -= taken_mw.sum()
                left_mw = (left_mw - np.bincount(bids.supplier, taken_mw, len(left_mw))).clip(0)
    return awarded_mw


def clear_rationally(bids: Bids) -> tuple[Floats, float]:
    """The awards of least total payment, and the solver's proven bound on that payment.

    Payment is price times quantity, both unknown. A price can only be one of the bids, so one
    binary for each picks it, and the quantity is split among them. Of the awards that cost the
    same, those with the lowest bids are taken.
    """
    model = _rational_buyer(bids)
    bound_per_h = _solve(model)
    for level in model.levels:
        model.chosen[level].fix(round(model.chosen[level].value))
    # Solved again with the prices fixed, so that no rounding of a binary lets an award through.
    least_per_h = _solve(model)
    model.payment.deactivate()
    model.same_payment = pyo.Constraint(expr=model.payment.expr <= least_per_h * (1 + 1e-13))
    model.bid_cost = pyo.Objective(
        expr=sum(price * model.award[bid] for bid, price in enumerate(bids.price_per_mwh))
    )
    _solve(model)
    awarded_mw = np.array([award.value or 0.0 for award in model.award.values()]).round(9)
    return np.where(awarded_mw > FINE_MW, awarded_mw, 0), bound_per_h


def _rational_buyer(bids: Bids) -> pyo.ConcreteModel:
    """Wu's eq. 3.1 to 3.5. `chosen` is 1 at a product's price and at every level below it."""
    of_product = [np.flatnonzero(bids.product == product).tolist() for product in _RANGE]
    ladders = [np.unique(bids.price_per_mwh[rows]).tolist() for rows in of_product]
    model = pyo.ConcreteModel()
    model.levels = pyo.Set(initialize=[(p, k) for p in _RANGE for k in range(len(ladders[p]))])
    model.award = pyo.Var(range(len(bids.mw)), bounds=lambda _, bid: (0, bids.mw[bid]))
    model.chosen = pyo.Var(model.levels, domain=pyo.Binary)
    model.paid_mw = pyo.Var(model.levels, domain=pyo.NonNegativeReals)
    supply = [sum(model.award[bid] for bid in rows) for rows in of_product]

    model.requirement = pyo.ConstraintList()
    for product in _RANGE:
        if any(of_product[: product + 1]):
            needed_mw = bids.required_mw[: product + 1].sum()
            model.requirement.add(sum(supply[: product + 1]) >= needed_mw)
    model.joint_cap = pyo.ConstraintList()
    for supplier in np.flatnonzero(np.isfinite(bids.suppliers.cap_mw)):
        own = np.flatnonzero(bids.supplier == supplier).tolist()
        model.joint_cap.add(sum(model.award[bid] for bid in own) <= bids.suppliers.cap_mw[supplier])
    model.price_covers_bid, model.paid_at_price = pyo.ConstraintList(), pyo.ConstraintList()
    for product, (rows, ladder) in enumerate(zip(of_product, ladders, strict=True)):
        for bid in rows:
            level = product, ladder.index(bids.price_per_mwh[bid])
            model.price_covers_bid.add(model.award[bid] <= bids.mw[bid] * model.chosen[level])
        for k, price in enumerate(ladder):
            offered_mw = bids.mw[rows][bids.price_per_mwh[rows] <= price].sum()
            above = model.chosen[product, k + 1] if k + 1 < len(ladder) else 0
            most_mw = min(offered_mw, bids.required_mw[product:].sum())
            is_price = model.chosen[product, k] - above
            model.paid_at_price.add(is_price >= 0)
            model.paid_at_price.add(model.paid_mw[product, k] <= most_mw * is_price)
        if rows:
            paid_mw = sum(model.paid_mw[product, k] for k in range(len(ladder)))
            model.paid_at_price.add(paid_mw == supply[product])
    model.payment = pyo.Objective(
        expr=sum(ladders[p][k] * model.paid_mw[p, k] for p, k in model.levels)
    )
    return model


def _solve(model: pyo.ConcreteModel) -> float:
    solver = Highs()
    solver.config.load_solution = False
    solver.highs_options = {"mip_rel_gap": 0.0, "mip_feasibility_tolerance": 1e-9}
    found = solver.solve(model)
    if found.termination_condition != TerminationCondition.optimal:
        raise AuctionError(f"HiGHS stopped with {found.termination_condition.name}")
    found.solution_loader.load_vars()
    proven = any(not chosen.fixed for chosen in model.chosen.values())
    return float(found.best_objective_bound if proven else found.best_feasible_objective)
