"""The contracts and bids that an answer calls, and what they are paid."""

from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from gridils.arrays import Floats
from gridils.errors import listed
from gridils.market.fees import information_rent
from gridils.market.remarks import withheld_text
from gridils.shedding.attempt import Attempt
from gridils.shedding.solve import solve_case
from gridils.shedding.study import Dispatch, SheddingCase


@dataclass(frozen=True)
class Calls:
    """By load."""

    contract_mw: Floats
    contract_cost_per_h: Floats
    rent_per_h: Floats
    bid_mw: Floats
    bid_cost_per_h: Floats
    #: Of the penalty for shedding a load that opted out of its contract.
    withheld_per_h: Floats

    @property
    def fee_per_h(self) -> Floats:
        return self.contract_cost_per_h + self.rent_per_h + self.bid_cost_per_h


def calls_of(case: SheddingCase, dispatch: Dispatch, done: Attempt | None = None) -> Calls:
    """The rents come from solving again from the optimum, `done`. Without it they are zero."""
    blocks, none = case.voluntary, 0 * dispatch.shed_mw
    if case.study.voluntary is None or not len(dispatch.block_mw):
        calls = Calls(none, none, none, none, none, none)
    else:
        mw, cost_per_h = dispatch.block_mw, blocks.cost_per_h(dispatch.block_mw)
        calls = Calls(
            contract_mw=blocks.by_load(mw * blocks.is_contract),
            contract_cost_per_h=blocks.by_load(cost_per_h * blocks.is_contract),
            rent_per_h=none if done is None else blocks.by_load(_rents_per_h(done)),
            bid_mw=blocks.by_load(mw * ~blocks.is_contract),
            bid_cost_per_h=blocks.by_load(cost_per_h * ~blocks.is_contract),
            withheld_per_h=none,
        )
    if case.study.voluntary is None:
        return calls
    connected_mw = case.grid.loads.p_mw * case.topology.load_on
    withheld_per_h = case.study.voluntary.contracts.withheld_per_h(
        case.study.load_offers, connected_mw, dispatch.forced_mw
    )
    return replace(calls, withheld_per_h=withheld_per_h)


def _rents_per_h(done: Attempt) -> Floats:
    """Of each block."""
    case, dispatch = done.case, done.dispatch
    assert dispatch is not None
    assert case.study.voluntary is not None
    blocks, rents_per_h = case.voluntary, np.zeros(len(dispatch.block_mw))
    # A block that is called whole stays so until its price has risen by its bound's price.
    room_per_mwh = -done.solution.bound_price[done.program.variables["called"]] / case.grid.base_mva
    for block in np.flatnonzero(blocks.is_contract & (dispatch.block_mw > 0)):
        load = int(blocks.load[block])
        rents_per_h[block] = information_rent(
            case.study.voluntary.contracts,
            load,
            dispatch.block_mw[block],
            partial(_called_mw, done, load),
            room_per_mwh[block],
        )
    return rents_per_h


def _called_mw(done: Attempt, load: int, report: float) -> float:
    study = done.case.study
    assert study.voluntary is not None
    contracts = study.voluntary.contracts.with_report(load, report)
    study = replace(study, voluntary=replace(study.voluntary, contracts=contracts))
    answer = solve_case(replace(done.case, study=study), done)
    if answer.dispatch is None:
        return np.nan
    return float(calls_of(answer.case, answer.dispatch).contract_mw[load])


def call_warnings(case: SheddingCase, calls: Calls) -> list[str]:
    if (voluntary := case.study.voluntary) is None:
        return []
    called, bid_mw = calls.contract_mw > 0, calls.bid_mw
    doubts = [
        (
            called & np.isnan(calls.rent_per_h),
            "a re-dispatch at a lower report has no answer, so its fee is not known",
        ),
        (
            called & (voluntary.contracts.notice_h > 0),
            "its contract is called at once, though it has a notice_h. Until that has passed, "
            "load must be shed in its place",
        ),
        (
            (bid_mw > 0) & (bid_mw < voluntary.bids.least_mw(case.grid.loads.p_mw) - 1e-6),
            "its bid is called for less than its least curtailment, which only `schedule` holds",
        ),
        (calls.withheld_per_h > 0, withheld_text(f"{calls.withheld_per_h.sum():,.1f} per h")),
    ]
    return [
        f"{listed(map(case.grid.load_label, np.flatnonzero(loads)))}: {text}."
        for loads, text in doubts
        if loads.any()
    ]
