"""The statement of a reserve auction, and of the energy that is cleared with it."""

from dataclasses import dataclass, field

import numpy as np
import pandas as pd

from gridils.arrays import Floats
from gridils.market.network_use import NetworkUse
from gridils.market.settlement import Payment
from gridils.market.statement import Entry, Role, Source, Statement, draw_up, role_of
from gridils.powerflow.flows import branch_flows
from gridils.reserves.joint import JointClearing, JointMarket


@dataclass(frozen=True)
class EnergyAccounts:
    """Empty where no energy is cleared."""

    payments: list[Payment] = field(default_factory=list)
    #: Motors, wards and shunts, which have no offer.
    others: list[Entry] = field(default_factory=list)
    balance: dict[Source, float] = field(default_factory=dict)


def energy_accounts(
    market: JointMarket, clearing: JointClearing, price: Floats, payments: list[Payment]
) -> EnergyAccounts:
    """`price` is by node, and zero at dead ones. The operator buys the losses as demand."""
    topology, state, given = clearing.case.topology, clearing.dispatch.state, market.case.grid
    use = NetworkUse.of(
        topology, state.vm_pu, branch_flows(topology, state, "dc", "mw").power_mva.real
    )
    fixed_mw = given.nodes.fixed_demand_mva.real * topology.live
    lost_mw = topology.grid.nodes.fixed_demand_mva.real * topology.live - fixed_mw
    balance = use.earnings_per_h(price)
    balance["losses"] -= float(lost_mw @ price)
    other = Entry("unscheduled", "", "other", "energy", -fixed_mw.sum(), -float(fixed_mw @ price))
    return EnergyAccounts(payments, [other] if fixed_mw.any() else [], balance)


def reserve_statement(
    awards: pd.DataFrame, call_probability: float, outlay_per_h: float, energy: EnergyAccounts
) -> Statement:
    """`outlay_per_h` is the products' cost at their clearing prices, with the expected calls."""
    entries = []
    for award in awards.itertuples():
        role: Role = "load" if award.kind == "load" else "unit"
        who = award.supplier, award.bus, role
        entries.append(Entry(*who, "reserve", award.mw, award.premium_per_h))
        if call_probability and not np.isnan(award.strike_per_mwh):
            expected = call_probability * award.mw, call_probability * award.exercise_per_h
            entries.append(Entry(*who, "reserve called", *expected))
    entries += [
        Entry(each.party, each.bus, role_of(each.party), "energy", each.mw, each.payment_per_h)
        for each in energy.payments
    ]
    return draw_up(entries + energy.others, energy.balance | {"purchases": -outlay_per_h})
