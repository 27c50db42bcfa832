"""The hourly tables of a schedule. Values are expectations, unless a scenario is named."""

from collections.abc import Callable
from functools import partial

import numpy as np
import pandas as pd

from gridils.arrays import Floats
from gridils.scheduling.model.case import DayDispatch, Members, Scenario, ScheduleCase
from gridils.scheduling.model.plan import SchedulePlan, probabilities

_Quantity = Callable[[Scenario, DayDispatch], Floats]
_AT_LIMIT_MW = 1e-4


def each(plan: SchedulePlan, quantity: _Quantity) -> Floats:
    return np.array([quantity(s, d) for s, d in zip(plan.scenarios, plan.dispatches, strict=True)])


def expected(plan: SchedulePlan, quantity: _Quantity) -> Floats:
    return np.tensordot(probabilities(plan.scenarios), each(plan, quantity), 1) + 0.0


def by_hour(
    case: ScheduleCase, keys: dict[str, object], values: dict[str, np.ndarray]
) -> pd.DataFrame:
    """A row for each element and hour."""
    table, hours = pd.DataFrame(keys), case.hours
    table = table.loc[table.index.repeat(hours)].reset_index(drop=True)
    hourly = {name: column.ravel() for name, column in values.items()}
    hour = np.arange(len(table)) % hours
    return table.assign(hour=hour + 1, **hourly, **times(case, hour))


def times(case: ScheduleCase, hour: np.ndarray) -> dict[str, np.ndarray]:
    return {"time": np.array(case.times, dtype=object)[hour]} if case.times else {}


def _keys(kind: Members) -> dict[str, object]:
    return {"id": kind.id, "name": kind.name, "bus": kind.bus}


def commitment_table(plan: SchedulePlan) -> pd.DataFrame:
    values = {
        "on": plan.on,
        "output_mw": expected(plan, lambda _, d: d.unit_mw),
        "reserve_mw": expected(plan, lambda _, d: d.unit_reserve_mw),
        "reserve_down_mw": expected(plan, lambda _, d: d.unit_reserve_down_mw),
    }
    return by_hour(plan.case, _keys(plan.case.units), values)


def plant_table(plan: SchedulePlan) -> pd.DataFrame:
    values = {
        "available_mw": expected(plan, lambda s, _: s.available_mw),
        "output_mw": expected(plan, lambda _, d: d.plant_mw),
    }
    return by_hour(plan.case, _keys(plan.case.plants), values)


def storage_table(plan: SchedulePlan) -> pd.DataFrame:
    values = {
        "charge_mw": expected(plan, lambda _, d: d.charge_mw),
        "discharge_mw": expected(plan, lambda _, d: d.discharge_mw),
        "stored_mwh": expected(plan, lambda _, d: d.stored_mwh),
        "reserve_mw": expected(plan, lambda _, d: d.store_reserve_mw),
    }
    return by_hour(plan.case, _keys(plan.case.stores), values)


def demand_table(plan: SchedulePlan) -> pd.DataFrame:
    values = {
        "load_mw": expected(plan, lambda s, _: s.load_mw),
        "response_mw": expected(plan, lambda _, d: d.response_mw),
        "shed_mw": expected(plan, lambda s, d: d.shed_mw + cut_off_mw(plan.case, s, d)),
        "called_mw": expected(plan, lambda _, d: d.called_mw),
    }
    return by_hour(plan.case, _keys(plan.case.loads), values)


def reserve_table(plan: SchedulePlan) -> pd.DataFrame:
    """Each requirement that is not zero all day."""
    reserves = plan.case.reserves
    given = reserves.required_mw.any(axis=1)
    keys: dict[str, object] = {
        "region": np.array(reserves.region, dtype=object)[given],
        "direction": np.where(reserves.is_down, "down", "up").astype(object)[given],
    }
    values = {
        "required_mw": reserves.required_mw[given],
        "shortfall_mw": expected(plan, lambda _, d: d.reserve_shortfall_mw[given]),
        "price_per_mwh": expected(plan, lambda _, d: d.reserve_price[given]),
    }
    return by_hour(plan.case, keys, values)


def _by_scenario(plan: SchedulePlan, keys: dict[str, object], values: Floats) -> pd.DataFrame:
    """A row for each scenario and element, and a column for each hour."""
    names = pd.DataFrame({"scenario": [scenario.name for scenario in plan.scenarios]})
    columns = [f"hour_{hour + 1}" for hour in range(plan.case.hours)]
    hourly = pd.DataFrame(values.reshape(-1, len(columns)).round(6) + 0.0, columns=columns)
    return names.merge(pd.DataFrame(keys), how="cross").join(hourly)


def scenario_price_table(plan: SchedulePlan) -> pd.DataFrame:
    network = plan.case.network
    keys: dict[str, object] = {"bus_index": network.bus_index, "bus": network.bus_name}
    return _by_scenario(plan, keys, each(plan, lambda _, d: d.lmp[network.bus_node]))


def scenario_output_table(plan: SchedulePlan) -> pd.DataFrame:
    case = plan.case
    ids = [*case.units.id, *case.plants.id, *case.stores.id, *case.links.id]
    output_mw = each(
        plan,
        lambda _, d: np.vstack([d.unit_mw, d.plant_mw, d.discharge_mw - d.charge_mw, d.link_mw]),
    )
    return _by_scenario(plan, {"id": ids}, output_mw)


def _left_mw(scenario: Scenario, day: DayDispatch) -> Floats:
    return scenario.load_mw - day.response_mw - day.called_mw - day.shed_mw


def cut_off_mw(case: ScheduleCase, scenario: Scenario, day: DayDispatch) -> Floats:
    """What each load loses beyond its offers: a share of the power that its node lacks."""
    left_mw = np.maximum(_left_mw(scenario, day), 0)
    node_mw = np.zeros(day.imbalance_mw.shape)
    np.add.at(node_mw, case.loads.node, left_mw)
    share = np.clip(day.imbalance_mw / np.where(node_mw > 0, node_mw, np.inf), 0, 1)
    return left_mw * share[case.loads.node]


def served_mw(case: ScheduleCase, scenario: Scenario, day: DayDispatch) -> Floats:
    return _left_mw(scenario, day) - cut_off_mw(case, scenario, day)


def _unserved_mw(_: Scenario, day: DayDispatch) -> Floats:
    return day.shed_mw.sum(axis=0) + np.maximum(day.imbalance_mw, 0).sum(axis=0)


def _paid(plan: SchedulePlan) -> _Quantity:
    return lambda s, d: served_mw(plan.case, s, d) * np.nan_to_num(d.lmp[plan.case.loads.node])


def _ratio(money: Floats, energy: Floats) -> Floats:
    return money / np.where(energy > 0, energy, np.nan)


def hour_table(plan: SchedulePlan) -> pd.DataFrame:
    """The whole system. `lmp` is weighted by the load served."""
    case = plan.case
    summed: dict[str, _Quantity] = {
        "load_mw": lambda s, _: s.load_mw,
        "response_mw": lambda _, d: d.response_mw,
        "served_mw": partial(served_mw, case),
        "thermal_mw": lambda _, d: d.unit_mw - d.overgeneration_mw,
        "renewable_mw": lambda _, d: d.plant_mw,
        "curtailment_mw": lambda s, d: s.available_mw - d.plant_mw,
        "storage_mw": lambda _, d: d.discharge_mw - d.charge_mw,
    }
    table = pd.DataFrame(
        {name: expected(plan, quantity).sum(axis=0) for name, quantity in summed.items()},
        index=pd.RangeIndex(1, case.hours + 1, name="hour"),
    )
    return table.assign(
        not_served_mw=expected(plan, _unserved_mw),
        units_on=plan.on.sum(axis=0),
        reserve_required_mw=case.reserves.required_mw[0],
        lmp=_ratio(expected(plan, _paid(plan)).sum(axis=0), table["served_mw"].to_numpy()),
        reserve_price_per_mwh=expected(plan, lambda _, d: d.reserve_price[0]),
        called_mw=expected(plan, lambda _, d: d.called_mw).sum(axis=0),
        **times(case, np.arange(case.hours)),
    )


def scenario_table(plan: SchedulePlan) -> pd.DataFrame:
    paid, period_h = each(plan, _paid(plan)).sum(axis=(1, 2)), plan.case.period_h
    return pd.DataFrame(
        {
            "probability": probabilities(plan.scenarios),
            "cost": plan.costs,
            "lmp": _ratio(paid, each(plan, partial(served_mw, plan.case)).sum(axis=(1, 2))),
            "load_payment": paid * period_h,
            "load_mwh": each(plan, lambda s, _: s.load_mw.sum()) * period_h,
            "available_mwh": each(plan, lambda s, _: s.available_mw.sum()) * period_h,
            "curtailment_mwh": each(plan, lambda s, d: (s.available_mw - d.plant_mw).sum())
            * period_h,
            "not_served_mwh": each(plan, _unserved_mw).sum(axis=1) * period_h,
        },
        index=pd.Index([scenario.name for scenario in plan.scenarios], name="scenario"),
    )


def branch_table(plan: SchedulePlan) -> pd.DataFrame:
    network = plan.case.network
    each_mw = each(plan, lambda s, d: d.flow_mw / np.maximum(s.circuits_up, 1))
    room_mw = np.minimum(network.max_mw[:, None] - each_mw, each_mw - network.min_mw[:, None])
    return pd.DataFrame(
        {
            "branch": network.label,
            "limit_mw": np.maximum(network.max_mw, -network.min_mw) * network.circuits,
            "mean_flow_mw": expected(plan, lambda _, d: d.flow_mw).mean(axis=1),
            "largest_flow_mw": np.abs(each(plan, lambda _, d: d.flow_mw)).max(axis=(0, 2)),
            "at_limit_h": probabilities(plan.scenarios)
            @ (room_mw < _AT_LIMIT_MW).sum(axis=2)
            * plan.case.period_h,
        }
    )
