"""Compiles the loads' interruption contracts for a day."""

import numpy as np

from gridils.arrays import Floats
from gridils.errors import Problem
from gridils.io.periods import Clock
from gridils.market.book import Book
from gridils.market.demand import Contracts
from gridils.market.offers import Offers
from gridils.market.remarks import contract_cautions
from gridils.scheduling.inputs.cells import offer_blocks
from gridils.scheduling.model.case import Interruptions


def compile_interruptions(
    book: Book, contracts: Contracts, forecast_mw: Floats, clock: Clock, blocks: int
) -> tuple[Interruptions, list[Problem]]:
    """`forecast_mw` is that of the loads in service."""
    rows, period_h = np.flatnonzero(book.grid.loads.in_service), clock.period_h
    demand_mw = np.zeros((clock.count, len(book.grid.loads)))
    demand_mw[:, rows] = forecast_mw.T
    # Only whole periods fit within a limit.
    longest_h = np.floor(contracts.max_interruption_h / period_h + 1e-9)
    offered_mw = (contracts.volunteered_mw(demand_mw) * (contracts.signed & (longest_h > 0))).T[
        rows
    ]
    free = Offers.free(len(book.grid.loads))
    offers = Offers(
        free.fixed_per_h,
        contracts.price_per_mwh,
        contracts.menu.k1_per_mw2h * contracts.signed,
        free.step_row,
        free.step_mw,
        free.step_rise_per_mwh,
    )
    peak_mw = offered_mw.max(axis=1)
    block_mw, block_per_mwh = offer_blocks(offers, rows, 0 * peak_mw, peak_mw, blocks)
    interruptions = Interruptions(
        offered_mw=offered_mw,
        block_mw=block_mw,
        block_per_mwh=block_per_mwh,
        cap_mw=contracts.cap_mw[rows],
        notice_h=np.ceil(contracts.notice_h / period_h - 1e-9)[rows],
        longest_h=longest_h[rows],
        calls_left=contracts.calls_left[rows],
        running_h=np.ceil(contracts.interrupted_h / period_h - 1e-9)[rows],
    )
    cautions = contract_cautions(book, contracts, demand_mw.max(axis=0))
    cautions += book.problems(
        contracts.signed & (longest_h == 0),
        "its max_interruption_h is shorter than a period, so its contract is never called",
        "Raise it, or give shorter periods",
    )
    if not contracts.signed.any():
        fault = "it has no effect, since no load has a contract; bids are called without it"
        cautions.append(Problem("--contracts", fault, "Give load_type with --loads"))
    return interruptions, cautions
