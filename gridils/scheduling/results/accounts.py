"""Who earns and pays what over the day, in expectation, at each scenario's own prices."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from gridils.arrays import Floats, Ints
from gridils.findings import Check
from gridils.market.settlement import Payment, settle
from gridils.market.statement import Entry, Product, Source, Statement, draw_up, role_of
from gridils.scheduling.checks import checker
from gridils.scheduling.model.case import DayDispatch, Members, Scenario
from gridils.scheduling.model.plan import SchedulePlan, probabilities
from gridils.scheduling.results import tables
from gridils.scheduling.results.fees import Fees
from gridils.scheduling.results.network import rent_of_limits

_CENT, _NO_MWH = 0.005, 1e-4


@dataclass(frozen=True)
class ScheduleAccounts:
    units: pd.DataFrame
    loads: pd.DataFrame
    #: Each kind of cost in the objective.
    costs: pd.DataFrame
    settlement: pd.DataFrame
    statement: Statement
    congestion_rent: float
    #: The loads' benefit from their responsive consumption, less every cost.
    welfare: float
    check: Check


def keep_accounts(plan: SchedulePlan, fees: Fees) -> ScheduleAccounts:
    case, chance = plan.case, probabilities(plan.scenarios)
    switching = checker.transition_costs(case, plan.on)
    days = [
        _day_accounts(plan, scenario, day, switching)
        for scenario, day in zip(plan.scenarios, plan.dispatches, strict=True)
    ]
    mean, kinds = (
        {key: chance @ np.array([day[key] for day in part]) for key in part[0]}
        for part in zip(*days, strict=True)
    )
    mean["shed_compensation"] -= fees.withheld
    units = _unit_table(plan, mean)
    loads = _load_table(plan, mean, units, fees)
    costs = pd.DataFrame(
        {"kind": ["starts and stops", *kinds], "cost": [switching.sum(), *kinds.values()]}
    )
    entries = _entries(units, loads, mean, fees)
    # The settlement's period is the whole day.
    settlement = settle(payment for payment, _ in entries if payment)
    settlement = settlement.rename(columns={"mw": "mwh", "payment_per_h": "payment"})
    operator: dict[Source, float] = {"congestion rent": float(mean["rent_of_limits"])}
    if case.ac is not None:
        operator["losses"] = -float(mean["loss_payment"])
    statement = draw_up(
        [entry for _, entry in entries],
        operator,
        allowance=10 * _CENT,
    )
    rent, paid = float(mean["rent"]), settlement["payment"]
    error = abs(paid.iloc[-1] - rent + mean["loss_payment"]) / max(paid.abs().sum(), 1e3)
    return ScheduleAccounts(
        units=units,
        loads=loads,
        costs=costs,
        settlement=settlement,
        statement=statement,
        congestion_rent=rent,
        welfare=float(checker.benefit(case, 0.0).sum() * case.period_h - costs["cost"].sum()),
        check=Check("payments leave the congestion rent", float(error), 1e-6, "relative"),
    )


def _day_accounts(
    plan: SchedulePlan, scenario: Scenario, day: DayDispatch, switching: Floats
) -> tuple[dict[str, Floats], dict[str, Floats]]:
    """One scenario's amounts and payments, and its cost of each kind."""
    case, lmp = plan.case, np.nan_to_num(day.lmp)
    network, links, costs = (
        case.network,
        case.links,
        checker.day_costs(case, scenario, plan.on, day),
    )
    nodes = np.r_[case.units.node, case.plants.node, case.stores.node]
    sold_mw = np.vstack(
        [day.unit_mw - day.overgeneration_mw, day.plant_mw, day.discharge_mw - day.charge_mw]
    )
    held_mw = np.vstack([day.unit_reserve_mw, 0 * day.plant_mw, day.store_reserve_mw])
    down_mw = np.zeros(held_mw.shape)
    down_mw[: len(case.units)] = day.unit_reserve_down_mw
    running, offered = (
        costs["production"].sum(axis=1) + switching,
        costs["reserve offers"].sum(axis=1),
    )
    cost = np.r_[
        running + offered[: len(running)], costs["wind and PV"].sum(axis=1), offered[len(running) :]
    ]

    def total(per_h: Floats) -> Floats:
        return per_h.sum(axis=1) * case.period_h

    def worth(reserve_mw: Floats, node: Ints, down: bool = False) -> Floats:
        return total(reserve_mw * (case.reserves.counts(node, down) @ day.reserve_price))

    energy, reserve = (
        total(sold_mw * lmp[nodes]),
        worth(held_mw, nodes) + worth(down_mw, nodes, True),
    )
    served_mw, cut_mw = (of(case, scenario, day) for of in (tables.served_mw, tables.cut_off_mw))
    standby_mw = checker.standby_mw(case, scenario, day)
    other_mw = day.imbalance_mw - network.fixed_mw[:, None]
    np.subtract.at(other_mw, case.loads.node, cut_mw)
    received_mw = day.link_mw * links.efficiency[:, None] - links.fixed_loss_mw[:, None]
    rent = (day.flow_mw * (lmp[network.node[1]] - lmp[network.node[0]])).sum()
    link_rent = (received_mw * lmp[links.node[1]] - day.link_mw * lmp[links.node[0]]).sum()
    return {
        "energy_mwh": total(sold_mw),
        "reserve_mwh": total(held_mw + down_mw),
        "energy_revenue": energy,
        "reserve_revenue": reserve,
        "cost": cost,
        "make_whole": np.maximum(cost - energy - reserve, 0)
        * (np.arange(len(cost)) < len(running)),
        "demand_mwh": total(scenario.load_mw),
        "served_mwh": total(served_mw),
        "curtailed_mwh": total(np.maximum(day.response_mw, 0)),
        "shifted_in_mwh": total(np.maximum(-day.response_mw, 0)),
        "shed_mwh": total(day.shed_mw + cut_mw),
        "standby_mwh": total(standby_mw),
        "energy_payment": total(served_mw * lmp[case.loads.node]),
        "standby_revenue": worth(standby_mw, case.loads.node),
        "shed_compensation": costs["shedding"].sum(axis=1),
        "other_mwh": total(other_mw).sum(),
        "other_revenue": total(other_mw * lmp).sum(),
        "loss_payment": total(case.loss_mw * lmp).sum(),
        "rent": (rent + link_rent) * case.period_h,
        "rent_of_limits": rent_of_limits(case, scenario, day) + link_rent * case.period_h,
    }, {kind: values.sum() for kind, values in costs.items()}


def _identity(*kinds: Members) -> pd.DataFrame:
    rows = [
        (*key.split(":"), name, bus)
        for kind in kinds
        for key, name, bus in zip(kind.id, kind.name, kind.bus, strict=True)
    ]
    table = pd.DataFrame(rows, columns=["table", "index", "name", "bus"])
    return table.astype({"index": "int64"}).set_index(["table", "index"])


def _unit_table(plan: SchedulePlan, mean: dict[str, Floats]) -> pd.DataFrame:
    case = plan.case
    money = ("energy_revenue", "reserve_revenue", "cost", "make_whole")
    table = _identity(case.units, case.plants, case.stores).assign(
        kind=["thermal"] * len(case.units) + case.plants.kind + ["storage"] * len(case.stores),
        on_h=np.r_[
            plan.on.sum(axis=1) * case.period_h,
            np.full(len(case.plants) + len(case.stores), np.nan),
        ],
        **{key: mean[key] for key in ("energy_mwh", "reserve_mwh", *money)},
    )
    return table.assign(profit=table[list(money)] @ np.array([1, 1, -1, 1]))


def _load_table(
    plan: SchedulePlan, mean: dict[str, Floats], units: pd.DataFrame, fees: Fees
) -> pd.DataFrame:
    """Reserve, make-whole payments, fees and compensation are recovered in proportion to demand."""
    amounts = ("demand_mwh", "served_mwh", "curtailed_mwh", "shifted_in_mwh", "shed_mwh")
    table = _identity(plan.case.loads).droplevel("table")
    table = table.assign(
        **{key: mean[key] for key in (*amounts, "energy_payment", "shed_compensation")},
        reserve_mwh=mean["standby_mwh"],
        reserve_revenue=mean["standby_revenue"],
        called_mwh=fees.called_mwh,
        fee=fees.cost + fees.rent,
    )
    outlay = units[["reserve_revenue", "make_whole"]].to_numpy().sum()
    outlay += table[["reserve_revenue", "shed_compensation", "fee"]].to_numpy().sum()
    weight = np.maximum(mean["demand_mwh"], 1e-12)
    return table.assign(uplift_payment=outlay * weight / weight.sum())


def _entries(
    units: pd.DataFrame, loads: pd.DataFrame, mean: dict[str, Floats], fees: Fees
) -> list[tuple[Payment | None, Entry]]:
    """Each payment as the settlement has it, and as the statement, which has free energy too."""
    units = units.assign(party=[f"{table}:{index}" for table, index in units.index])
    loads = loads.assign(party=[f"load:{index}" for index in loads.index])
    # The settlement's role and amount, the product, that amount's sign as a supply, and the money.
    kinds: list[tuple[pd.DataFrame, str, str, Product, float, Floats | pd.Series]] = [
        (units, "energy sold", "energy_mwh", "energy", 1, units["energy_revenue"]),
        (units, "reserve", "reserve_mwh", "reserve", 1, units["reserve_revenue"]),
        (units, "make-whole", "energy_mwh", "make-whole", np.nan, units["make_whole"]),
        (loads, "energy bought", "served_mwh", "energy", -1, -loads["energy_payment"]),
        (loads, "reserve", "reserve_mwh", "reserve", 1, loads["reserve_revenue"]),
        (loads, "curtailment", "called_mwh", "interruption", 1, fees.cost),
        (loads, "information rent", "called_mwh", "information rent", np.nan, fees.rent),
        (loads, "shed", "shed_mwh", "shedding", 1, loads["shed_compensation"]),
        (loads, "uplift", "demand_mwh", "uplift", np.nan, -loads["uplift_payment"]),
    ]
    found = [
        (
            Payment(party, name, bus, role, mwh or np.nan, money) if is_paid else None,
            Entry(party, bus, role_of(party), product, sign * mwh, money),
        )
        for table, role, amount, product, sign, paid in kinds
        for party, name, bus, mwh, money in zip(
            table["party"], table["name"], table["bus"], table[amount], paid, strict=True
        )
        if (is_paid := abs(money) > _CENT / len(table))
        or (product == "energy" and abs(mwh) > _NO_MWH)
    ]
    money, mwh = float(mean["other_revenue"]), float(mean["other_mwh"]) or np.nan
    if (is_paid := abs(money) > _CENT) or abs(mwh) > _NO_MWH:
        payment = Payment("unscheduled", "", "", "fixed power", mwh, money) if is_paid else None
        found.append((payment, Entry("unscheduled", "", "other", "energy", mwh, money)))
    return found
