"""The network's part in a schedule: flows, binding limits, their rent, and the parts of prices."""

import numpy as np
import pandas as pd

from gridils.arrays import Floats
from gridils.market.price_parts import lossless_parts
from gridils.scheduling.model.case import DayDispatch, Scenario, ScheduleCase
from gridils.scheduling.model.dc_network import HourlyDcNetwork, islands
from gridils.scheduling.model.plan import SchedulePlan, probabilities
from gridils.scheduling.results import tables

_LIMIT_KEYS = ["hour", "id", "branch", "outage", "flow_mw"]


def price_table(plan: SchedulePlan) -> pd.DataFrame:
    """Each bus in each hour. The expectation is over the scenarios in which it has a price."""
    case, network, chance = plan.case, plan.case.network, probabilities(plan.scenarios)
    lmp = tables.each(plan, lambda _, d: d.lmp[network.bus_node])
    priced = np.tensordot(chance, np.isfinite(lmp), 1)
    values: dict[str, Floats] = {"lmp": np.tensordot(chance, np.nan_to_num(lmp), 1)}
    parts: dict[str, Floats] = {}
    for scenario, day in zip(plan.scenarios, plan.dispatches, strict=True):
        load_mw = np.repeat(network.fixed_mw[:, None], case.hours, axis=1)
        np.add.at(load_mw, case.loads.node, scenario.load_mw)
        island = islands(network, scenario.circuits_up)
        split = lossless_parts(np.nan_to_num(day.lmp).ravel(), island, load_mw.ravel())
        for name, part in split.columns("lmp").items():
            weighted = scenario.probability * part.reshape(day.lmp.shape)[network.bus_node]
            parts[name] = parts.get(name, 0) + weighted
    values = {
        name: x / np.where(priced > 0, priced, np.nan) for name, x in (values | parts).items()
    }
    ends = {"lmp_lowest": np.fmin.reduce(lmp), "lmp_highest": np.fmax.reduce(lmp)}
    keys: dict[str, object] = {"bus_index": network.bus_index, "bus": network.bus_name}
    return tables.by_hour(case, keys, {"lmp": values.pop("lmp")} | ends | values)


def flow_table(plan: SchedulePlan) -> pd.DataFrame:
    """Each branch in each hour: its expected flow, and its highest loading in any scenario."""
    network = plan.case.network
    each_mw = tables.each(plan, lambda s, d: d.flow_mw / np.maximum(s.circuits_up, 1))
    limit_mw = np.where(each_mw > 0, network.max_mw[:, None], -network.min_mw[:, None])
    loading = np.abs(each_mw) / np.where(limit_mw > 0, limit_mw, np.inf)
    values = {
        "flow_mw": tables.expected(plan, lambda _, d: d.flow_mw),
        "max_loading_percent": 100 * loading.max(axis=0),
    }
    return tables.by_hour(plan.case, {"id": network.id, "branch": network.label}, values)


def limit_table(plan: SchedulePlan) -> pd.DataFrame:
    """The flow limits that bind, each with the outage that it holds under, dearest first."""
    case, network, rows = plan.case, plan.case.network, []
    for scenario, day in zip(plan.scenarios, plan.dispatches, strict=True):
        lost, branch, hour = _unpacked(case, day)
        circuits = np.maximum(scenario.circuits_up[branch, hour] - (lost == branch), 1)
        flow_mw, price = _bounds_mw(case, day) * circuits, np.abs(day.limit_price) / circuits
        for k, t, out, mw, per_mwh in zip(branch, hour, lost, flow_mw, price, strict=True):
            outage, chance = network.label[out] if out >= 0 else "", scenario.probability
            rows.append(
                (t + 1, network.id[k], network.label[k], outage, mw, chance, chance * per_mwh)
            )
    numbers = ["probability", "shadow_price_per_mwh"]
    table = pd.DataFrame(rows, columns=[*_LIMIT_KEYS, *numbers])
    table = table.astype(dict.fromkeys(["flow_mw", *numbers], float) | {"hour": int})
    table = table.groupby(_LIMIT_KEYS, as_index=False).sum()
    table = table.sort_values(numbers[-1], ascending=False, kind="stable", ignore_index=True)
    return table.assign(**tables.times(case, table["hour"].to_numpy() - 1))


def rent_of_limits(case: ScheduleCase, scenario: Scenario, day: DayDispatch) -> float:
    """The branches' congestion rent, from shadow prices and ratings alone."""
    room_mw = _bounds_mw(case, day)
    if case.network.shift_rad.any() and len(day.limits):
        # The flow that phase shifts drive round a loop takes up rating, and pays nothing.
        dc = HourlyDcNetwork(case.network, scenario.circuits_up)
        room_mw = room_mw - dc.lodf_rows(day.limits) @ dc.flows_mw(np.zeros(dc.node_hours))
    rent = float(-day.limit_price @ room_mw)
    if (limits := case.ac) is not None:
        # The flows that leave each node give its net injection.
        across = limits.by_node[:, case.network.node[0]] - limits.by_node[:, case.network.node[1]]
        rent += float(day.ac_price @ (across * day.flow_mw.T[limits.hour]).sum(axis=1))
    return rent * case.period_h


def _unpacked(case: ScheduleCase, day: DayDispatch) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Each binding limit's lost branch (or -1), its own branch, and its hour."""
    lost, branch_hour = np.divmod(day.limits, max(len(case.network.id) * case.hours, 1))
    return lost - 1, *np.divmod(branch_hour, case.hours)


def _bounds_mw(case: ScheduleCase, day: DayDispatch) -> Floats:
    """The flow of one circuit at which each binding limit holds it."""
    network, (lost, branch, _), at_top = case.network, _unpacked(case, day), day.limit_price < 0
    normal_mw = np.where(at_top, network.max_mw[branch], network.min_mw[branch])
    return np.where(lost < 0, normal_mw, np.where(at_top, 1, -1) * network.emergency_mw[branch])
