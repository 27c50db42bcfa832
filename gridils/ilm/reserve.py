"""The reserve study: clear the auction, settle the options, and test delivery."""

from dataclasses import dataclass, field
from pathlib import Path
from typing import get_args

import numpy as np
import pandas as pd

from gridils.arrays import Floats
from gridils.errors import bad_input, is_number, listed, require_choice
from gridils.findings import Check, Findings, check_table
from gridils.ilm.delivery import DeliveryNetwork
from gridils.market import reserve_auction as auction
from gridils.market.reserve_auction import Method
from gridils.market.reserve_bids import PRODUCTS, Bids
from gridils.market.settlement import Payment, settle

_TOLERANCE_MW = 1e-5


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class ReserveFindings(Findings):
    #: The premiums: each award at its product's clearing price.
    cost_per_h: float = np.nan
    #: The strike payments if every award is called, times the probability of a call.
    expected_exercise_per_h: float = np.nan
    #: With a network: how much gets through when all awards are called in step.
    deliverable_mw: float = np.nan
    prices: pd.DataFrame = field(default_factory=pd.DataFrame)
    awards: pd.DataFrame = field(default_factory=pd.DataFrame)
    payments: pd.DataFrame = field(default_factory=pd.DataFrame)
    #: With a network: each supplier's whole award, called alone.
    delivery: pd.DataFrame = field(default_factory=pd.DataFrame)


def buy_reserve(
    bids: Bids, method: Method, call_probability: float, network: DeliveryNetwork | None
) -> ReserveFindings:
    require_choice("method", method, get_args(Method))
    if not (is_number(call_probability) and 0 <= call_probability <= 1):
        raise bad_input(
            "--call-probability", f"{call_probability!r} is out of range", "Give 0 to 1"
        )
    name = network.grid.name if network else Path(bids.place).name
    if reason := _shortage(bids.required_mw.cumsum(), auction.most_available_mw(bids), True):
        return ReserveFindings(status="infeasible", reason=reason, network=name)
    checks = []
    if method == "sequential":
        awarded_mw = auction.clear_sequentially(bids)
        if reason := _shortage(bids.required_mw, auction.bought_mw(bids, awarded_mw), False):
            reason += " The rational buyer, which lets faster products stand in, can meet it."
            return ReserveFindings(status="infeasible", reason=reason, network=name)
    else:
        try:
            awarded_mw, bound_per_h = auction.clear_rationally(bids)
        except auction.AuctionError as error:
            return ReserveFindings(status="failed", reason=f"{error}.", network=name)

    prices, bought_mw = (
        auction.clearing_prices(bids, awarded_mw),
        auction.bought_mw(bids, awarded_mw),
    )
    cost_per_h = float(prices @ bought_mw)
    if method == "rational":
        gap_per_h = abs(cost_per_h - bound_per_h)
        checks.append(
            Check("cost equals its proven bound", gap_per_h, 1e-6 * (1 + cost_per_h), "per h")
        )
    table = check_table([*_feasibility(bids, awarded_mw), *checks])
    awards = _award_table(bids, awarded_mw, prices)
    unpriced = awards["supplier"][awards["strike_per_mwh"].isna()].unique()
    warnings = []
    if call_probability and len(unpriced):
        warnings.append(
            f"No strike_per_mwh is given for {listed(unpriced)}, so calling them is not costed."
        )
    delivery, deliverable_mw = pd.DataFrame(), np.nan
    if network:
        delivery, deliverable_mw = _delivery(network, bids, awarded_mw, warnings)
    passed = table["passed"].all()
    return ReserveFindings(
        status="solved" if passed else "failed",
        reason="" if passed else "The awards do not pass their checks.",
        network=name,
        warnings=tuple(warnings),
        checks=table,
        cost_per_h=cost_per_h,
        expected_exercise_per_h=float(call_probability * awards["exercise_per_h"].sum()),
        deliverable_mw=deliverable_mw,
        prices=pd.DataFrame(
            {
                "product": PRODUCTS,
                "required_mw": bids.required_mw,
                "bought_mw": bought_mw,
                "price_per_mwh": np.where(bought_mw > 0, prices, np.nan),
                "cost_per_h": prices * bought_mw,
            }
        ),
        awards=awards,
        payments=_payments(awards, call_probability),
        delivery=delivery,
    )


def _shortage(needed_mw: Floats, available_mw: Floats, with_faster: bool) -> str:
    for at, product in enumerate(PRODUCTS):
        if needed_mw[at] > available_mw[at] + auction.FINE_MW:
            what = f"{product} or faster reserve" if with_faster and at else product
            return (
                f"{needed_mw[at]:,.6g} MW of {what} is required, but within the suppliers' caps "
                f"only {available_mw[at]:,.6g} MW is on offer."
            )
    return ""


def _feasibility(bids: Bids, awarded_mw: Floats) -> list[Check]:
    errors = {
        "requirements": (bids.required_mw - auction.bought_mw(bids, awarded_mw)).cumsum(),
        "bid sizes": np.r_[awarded_mw - bids.mw, -awarded_mw],
        "joint caps": np.bincount(bids.supplier, awarded_mw) - bids.suppliers.cap_mw,
    }
    return [Check(name, mw.max(initial=0), _TOLERANCE_MW, "MW") for name, mw in errors.items()]


def _award_table(bids: Bids, awarded_mw: Floats, prices: Floats) -> pd.DataFrame:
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


def _payments(awards: pd.DataFrame, call_probability: float) -> pd.DataFrame:
    """An award is a call option: the premium is paid for certain, the strike price if called."""
    payments = []
    for award in awards.itertuples():
        party = award.supplier, award.product, award.bus
        payments.append(Payment(*party, "premium", award.mw, award.premium_per_h))
        if call_probability and not np.isnan(award.strike_per_mwh):
            expected = call_probability * award.mw, call_probability * award.exercise_per_h
            payments.append(Payment(*party, "expected exercise", *expected))
    return settle(payments)


def _delivery(
    network: DeliveryNetwork, bids: Bids, awarded_mw: Floats, warnings: list[str]
) -> tuple[pd.DataFrame, float]:
    suppliers, rows = bids.suppliers, []
    total_mw = np.bincount(bids.supplier, awarded_mw).astype(float)
    for at in np.flatnonzero(total_mw):
        share, obstacle = network.deliverable_share(total_mw * (np.arange(len(total_mw)) == at))
        mw = total_mw[at]
        rows.append((suppliers.name[at], suppliers.bus[at], mw, share * mw, obstacle))
    blocked = [f"{name} ({mw:,.1f} of {all_mw:,.1f} MW)" for name, _, all_mw, mw, by in rows if by]
    if blocked:
        warnings.append(
            f"Called alone, these can deliver only part of their award: {listed(blocked)}."
        )
    share, obstacle = network.deliverable_share(total_mw)
    if obstacle:
        warnings.append(
            f"Called in step, the awards meet a limit at {share * total_mw.sum():,.1f} of "
            f"{total_mw.sum():,.1f} MW: {obstacle}."
        )
    columns = ["supplier", "bus", "awarded_mw", "deliverable_mw", "limited_by"]
    return pd.DataFrame(rows, columns=columns), float(share * total_mw.sum())
