"""Who pays whom after an outage.

Units settle their change of output at their LSMP. Loads are paid their own offers and penalties.
"""

import numpy as np
import pandas as pd

from gridils.arrays import Floats
from gridils.market.network_use import NetworkUse
from gridils.market.settlement import Payment, settle
from gridils.market.statement import Entry, Product, Source, Statement, draw_up, role_of
from gridils.powerflow.flows import branch_flows
from gridils.shedding.calls import Calls
from gridils.shedding.pricing import Pricing
from gridils.shedding.study import Dispatch, SheddingCase
from gridils.shedding.tables import tripped_units

# Smaller changes, in per unit, are not settled.
_SETTLED_PU = 1e-6
_PRODUCTS: dict[str, Product] = {
    "curtailment": "interruption",
    "information rent": "information rent",
    "demand bid": "demand bid",
    "shed": "shedding",
}


def settle_shedding(
    case: SheddingCase, dispatch: Dispatch, pricing: Pricing, calls: Calls
) -> tuple[pd.DataFrame, Statement]:
    """The settlement and the statement, which hold the same payments."""
    payments = _unit_payments(case, dispatch, pricing.lsmp) + _load_payments(case, dispatch, calls)
    entries = [
        Entry(
            each.party,
            each.bus,
            role_of(each.party),
            _PRODUCTS.get(each.role, "energy"),
            np.nan if each.role == "information rent" else each.mw,
            each.payment_per_h,
        )
        for each in payments
    ]
    grid = case.grid
    unsettled_mw = _SETTLED_PU * grid.base_mva * (len(grid.units) + 1)
    allowance = unsettled_mw * np.abs(pricing.lsmp).max()
    return settle(payments), draw_up(entries, _balance(case, dispatch, pricing, calls), allowance)


def _unit_payments(case: SheddingCase, dispatch: Dispatch, lsmp: Floats) -> list[Payment]:
    grid, units = case.grid, case.grid.units
    change_mw = dispatch.state.unit_p_mw - case.study.before.unit_p_mw
    role = np.select(
        [tripped_units(case), case.stopped, case.topology.unit_on],
        ["tripped", "stopped", "rescheduled"],
        "cut off",
    )
    # A unit that the grid has left without a path is not charged for that.
    stranded = (role == "cut off") | (case.stopped & ~case.topology.live[units.node])
    moved = np.flatnonzero(np.abs(change_mw) > _SETTLED_PU * grid.base_mva)
    rows = moved[np.argsort(role[moved] != "tripped", kind="stable")]
    paid_per_h = np.where(stranded, 0.0, change_mw * lsmp[units.node])
    columns = (each[rows].tolist() for each in (units.bus, role, change_mw, paid_per_h))
    return [
        Payment(units.id(row), units.name[row], grid.bus_name(bus), own_role, mw, paid)
        for row, bus, own_role, mw, paid in zip(rows.tolist(), *columns, strict=True)
    ]


def _load_payments(case: SheddingCase, dispatch: Dispatch, calls: Calls) -> list[Payment]:
    grid, loads = case.grid, case.grid.loads
    compensation_per_h = case.study.load_offers.cost_per_h(dispatch.forced_mw)
    return [
        Payment(
            loads.id(row), loads.name[row], grid.bus_name(loads.bus[row]), role, mw[row], paid[row]
        )
        for role, mw, paid in (
            ("curtailment", calls.contract_mw, calls.contract_cost_per_h),
            ("information rent", calls.contract_mw * (calls.rent_per_h != 0), calls.rent_per_h),
            ("demand bid", calls.bid_mw, calls.bid_cost_per_h),
            ("shed", dispatch.forced_mw, compensation_per_h - calls.withheld_per_h),
        )
        for row in np.flatnonzero(mw > 0)
    ]


def _balance(
    case: SheddingCase, dispatch: Dispatch, pricing: Pricing, calls: Calls
) -> dict[Source, float]:
    """From the flows and the demand, before and after the trip, both at the prices after it."""
    study, settings, topology, state = case.study, case.settings, case.topology, dispatch.state
    price, before, units = pricing.nodal.price * topology.live, study.use_before, case.grid.units
    entering_mw = branch_flows(topology, state, settings.model, settings.limit).power_mva.real
    after = NetworkUse.of(topology, state.vm_pu, entering_mw, dispatch.shed_mw)
    loss_part = pricing.parts.loss if pricing.parts else None
    earned, earned_before = (use.earnings_per_h(price, loss_part) for use in (after, before))
    balance = {source: earned[source] - earned_before[source] for source in earned}
    # A unit that an event parts from its bus reached it through a switch, as if by a branch.
    gave_mw = study.before.unit_p_mw
    balance["congestion rent"] -= float(
        gave_mw @ (price[study.unit_node_before] - price[units.node])
    )
    # Where the grid is dead, a tripped unit is charged the price of the load that it leaves.
    charged_per_h = (gave_mw * pricing.dead_price[units.node])[tripped_units(case)].sum()
    balance["demand relief"] = (
        before.demand_per_h(price) - after.demand_per_h(price) + charged_per_h
    )
    extra_per_h = (calls.rent_per_h - calls.withheld_per_h).sum()
    balance["purchases"] = -(dispatch.penalty_per_h + dispatch.called_cost_per_h + extra_per_h)
    return balance
