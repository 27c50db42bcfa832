"""What a reader should know of the voluntary offers: those left unused, and those in doubt."""

import numpy as np
from pandapower import pandapowerNet

from gridils.arrays import Floats, Mask
from gridils.errors import Problem
from gridils.grid.columns import Table
from gridils.market.book import Book
from gridils.market.contracts import MARGINAL_TYPE, Menu
from gridils.market.demand import Contracts, VoluntaryDemand


def voluntary_loads(loads: Table) -> tuple[Mask, Mask]:
    """The loads in service that offer a contract, and those that bid."""
    present = loads.flags("in_service", True)
    contracted = (loads.numbers("load_type") > 0) & (loads.numbers("interruptible_mw", 1) > 0)
    bidding = (loads.numbers("participation", 0) > 0) & (loads.numbers("max_curtail_mw", 1) > 0)
    return present & contracted & ~loads.flags("firm", False), present & bidding


def uncalled_demand(
    net: pandapowerNet,
    shed: str,
    contracts_are_called: bool = False,
    bids_are_called: bool = False,
    mend: str = "--contracts calls it",
) -> list[str]:
    """For a study that sheds load while offers stand unused. `shed` is that, with its unit."""
    loads = Table(net, "load")
    contracted, bidding = voluntary_loads(loads)
    contracted, bidding = contracted & (not contracts_are_called), bidding & (not bids_are_called)
    problems = [
        problem
        for offered, offer in ((contracted, "interruption contract"), (bidding, "demand bid"))
        for problem in loads.problems(
            offered,
            f"its {offer} was not called, though {shed} is shed at the penalty, "
            "so the cost may be overstated",
            mend,
        )
    ]
    return list(map(str, problems))


def idle_terms(k1: float | None, k2: float | None, marginal_type: float) -> list[Problem]:
    """For a study that was not asked to call contracts."""
    given = {"--k1": k1 is not None, "--k2": k2 is not None}
    given["--marginal-type"] = marginal_type != MARGINAL_TYPE
    fault = "it has no effect, since no contract is called"
    return [Problem(flag, fault, "Add --contracts") for flag in given if given[flag]]


def menu_note(menu: Menu) -> str:
    return (
        f"Curtailing x MW of a load of type t is taken to cost {menu.k1_per_mw2h:g} x^2 + "
        f"{menu.k2_per_mwh:g} (1 - t) x per h. Set your own with --k1 and --k2."
    )


def withheld_text(amount: str) -> str:
    return (
        "it is shed, with a type too low for a contract. So that opting out does not pay, the MW "
        f"that it could have offered are paid as under the lowest contract, which is {amount} "
        "less than their penalty"
    )


def contract_cautions(book: Book, contracts: Contracts, demand_mw: Floats) -> list[Problem]:
    """`demand_mw` is each load's highest."""
    offered_mw, menu = contracts.offerable_mw(demand_mw), contracts.menu
    lowest = np.array([menu.lowest(marginal) for marginal in contracts.marginal_type])
    dearest = menu.k2_per_mwh * (1 - lowest) + 2 * menu.k1_per_mw2h * offered_mw
    return [
        *book.problems(
            (offered_mw > 0) & ~contracts.signed & (contracts.true_type > 0),
            "its load_type is below the lowest contract, so it has none",
            "Lower --marginal-type",
        ),
        *book.problems(
            (offered_mw > 0) & contracts.signed & (dearest > _least_penalty(book, demand_mw)),
            "shedding can be cheaper than calling its contract, so load may be shed first",
            "Raise --penalty or penalty_per_mwh",
        ),
    ]


def voluntary_cautions(book: Book, voluntary: VoluntaryDemand) -> list[Problem]:
    """For a study of one instant."""
    bids, demand_mw = voluntary.bids, book.grid.loads.p_mw
    cautions = contract_cautions(book, voluntary.contracts, demand_mw)
    cautions += book.problems(
        (bids.share > 0) & np.isnan(bids.bid_per_mwh),
        "it only shifts its demand and names no price, so it is not called in a single hour",
        "Give its bid_per_mwh",
    )
    cautions += book.problems(
        bids.is_priced & (bids.bid_per_mwh > _least_penalty(book, demand_mw)),
        "shedding can be cheaper than calling its bid, so load may be shed first",
        "Raise --penalty or penalty_per_mwh",
    )
    if not (voluntary.contracts.signed | bids.is_priced).any():
        fault = "it has no effect, since no load has a contract or a bid"
        mend = "Give load_type, or participation and bid_per_mwh, with --loads"
        cautions.append(Problem("--contracts", fault, mend))
    return cautions


def _least_penalty(book: Book, demand_mw: Floats) -> float:
    sheddable = (book.shed_caps_mw > 0) & (demand_mw > 0)
    return float(book.penalties.price_per_mwh[sheddable].min(initial=np.inf))
