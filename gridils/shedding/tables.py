"""The tables of a shedding answer. Without a solution their numbers are NaN."""

import numpy as np
import pandas as pd

from gridils.arrays import Floats, Mask
from gridils.findings import record_columns, table_of
from gridils.grid.tables import bus_states, element_index
from gridils.powerflow.flows import interface_flows_mw
from gridils.powerflow.state import State
from gridils.powerflow.tables import flow_table, interface_table, position_columns
from gridils.shedding.calls import Calls
from gridils.shedding.limits import BindingLimit
from gridils.shedding.pricing import Pricing
from gridils.shedding.study import Dispatch, SheddingCase

_LIMIT_TYPES: dict[str, type] = {
    **dict.fromkeys(("kind", "element", "side"), object),
    "value": float,
    "limit": float,
    "unit": object,
}


def no_dispatch(case: SheddingCase) -> Dispatch:
    grid = case.grid
    nodes, units, loads = (np.full(len(x), np.nan) for x in (grid.nodes, grid.units, grid.loads))
    return Dispatch(State(nodes, nodes, units), units, loads, np.nan, np.nan)


def bus_table(case: SheddingCase, dispatch: Dispatch, pricing: Pricing | None) -> pd.DataFrame:
    grid, topology, state = case.grid, case.topology, dispatch.state
    buses, loads, node = grid.buses, grid.loads, grid.buses.node
    names = ("lsmp", "lsmp_energy", "lsmp_loss", "lsmp_congestion", "lsmp_voltage")
    prices = dict.fromkeys((*names, "lsmp_low", "lsmp_high"), np.full(len(grid.nodes), np.nan))
    if pricing is not None:
        dead = pricing.dead_price
        prices["lsmp"] = pricing.lsmp
        prices["lsmp_low"] = pricing.nodal.low + dead
        prices["lsmp_high"] = np.where(dead > 0, np.inf, pricing.nodal.high)
        if (parts := pricing.parts) is not None:
            values = parts.energy + dead, parts.loss, parts.congestion, parts.voltage
            prices.update(zip(names[1:], values, strict=True))
    columns = {
        "name": buses.name,
        "state": bus_states(topology),
        "island": topology.island[node],
        "load_mw": np.bincount(loads.bus, loads.p_mw, minlength=len(buses)) * 1.0,
        "shed_mw": np.bincount(loads.bus, dispatch.forced_mw, minlength=len(buses))
        + 0 * dispatch.cost_per_h,
        **{name: np.where(buses.in_service, at[node] + 0.0, np.nan) for name, at in prices.items()},
        "vm_pu": state.vm_pu[node],
        "va_degree": np.degrees(state.va_rad[node]),
        "x": buses.position[0],
        "y": buses.position[1],
    }
    return table_of(columns, pd.Index(buses.index, name="index"))


def load_table(
    case: SheddingCase, dispatch: Dispatch, lsmp: Floats, shares: Floats, calls: Calls
) -> pd.DataFrame:
    grid, loads, shed_mw = case.grid, case.grid.loads, dispatch.forced_mw
    offers, called_mw = case.study.load_offers, calls.contract_mw + calls.bid_mw
    columns = {
        "name": loads.name,
        "bus": [grid.buses.name[bus] for bus in loads.bus],
        "state": np.select(
            [~loads.in_service, ~case.topology.load_on, shed_mw > 0, called_mw > 0, shed_mw == 0],
            ["out of service", "cut off", "shed", "called", "served"],
            "unknown",
        ),
        "load_mw": loads.p_mw,
        "shed_mw": shed_mw,
        "shed_mvar": shed_mw * loads.mvar_per_mw + 0.0,
        "drawn_mw": drawn_mw(case, dispatch),
        "penalty_per_mwh": offers.marginal_per_mwh(np.nan_to_num(shed_mw)),
        "lsmp": lsmp[loads.node],
        "compensation_per_h": offers.cost_per_h(shed_mw) - calls.withheld_per_h,
        "next_mw_share": shares,
        "contract_mw": calls.contract_mw,
        "bid_mw": calls.bid_mw,
        "fee_per_h": calls.fee_per_h,
    }
    return table_of(columns, pd.Index(loads.index, name="index"))


def drawn_mw(case: SheddingCase, dispatch: Dispatch) -> Floats:
    """What is left of each load, at the voltage it has."""
    loads = case.grid.loads
    return (loads.p_mw - dispatch.shed_mw) * loads.voltage_factors(dispatch.state.vm_pu)[0] + 0.0


def device_table(case: SheddingCase, dispatch: Dispatch) -> pd.DataFrame:
    """`position_given` is the net's, which the power flow before the trip may have left."""
    before, now = case.study.grid.devices.position, case.position
    listed = list(position_columns(case.study.grid, case.grid).items())
    columns = dict([*listed[:4], ("position_given", case.study.given_position), *listed[4:]])
    # However slight, a move that is made is needed.
    columns["moved"] = now != before
    if np.isnan(dispatch.cost_per_h):
        unknown = ("position", "ratio", "shift_degree", "capacitive_mvar")
        columns |= dict.fromkeys(unknown, now * np.nan) | {"moved": np.zeros(len(now), bool)}
    return table_of(columns, element_index(case.grid.devices))


def unit_table(case: SheddingCase, dispatch: Dispatch, lsmp: Floats) -> pd.DataFrame:
    grid, study, units, state = case.grid, case.study, case.grid.units, dispatch.state
    cost_per_h = study.p_offers.cost_per_h(state.unit_p_mw)
    cost_per_h += study.q_offers.cost_per_h(dispatch.unit_q_mvar)
    columns = {
        "name": units.name,
        "bus": [grid.buses.name[bus] for bus in units.bus],
        "state": np.select(
            [~units.in_service, tripped_units(case), case.stopped, case.topology.unit_on],
            ["out of service", "tripped", "stopped", "on"],
            "cut off",
        ),
        "p_before_mw": study.before.unit_p_mw,
        "p_mw": state.unit_p_mw,
        "q_mvar": dispatch.unit_q_mvar,
        "vm_pu": state.vm_pu[units.node],
        "min_p_mw": case.min_p_mw,
        "max_p_mw": case.max_p_mw,
        "lsmp": lsmp[units.node],
        "cost_per_h": cost_per_h * case.topology.unit_on,
    }
    return table_of(columns, element_index(units))


def branch_table(case: SheddingCase, dispatch: Dispatch) -> pd.DataFrame:
    return flow_table(case.topology, dispatch.state, case.settings.model, case.settings.limit)


def interface_flow_table(case: SheddingCase, dispatch: Dispatch) -> pd.DataFrame:
    flow_mw = interface_flows_mw(case.topology, dispatch.state, case.settings.model)
    return interface_table(case.grid, flow_mw)


def binding_table(limits: list[BindingLimit]) -> pd.DataFrame:
    columns = record_columns(limits, _LIMIT_TYPES | {"price": float, "price_is_unique": bool})
    renamed = {"price": "shadow_price_per_h"}
    return table_of({renamed.get(name, name): values for name, values in columns.items()})


def blocking_table(limits: list[BindingLimit]) -> pd.DataFrame:
    return table_of(record_columns(limits, _LIMIT_TYPES | {"excess": float}))


def tripped_units(case: SheddingCase) -> Mask:
    return case.grid.units.marking(case.topology.outage.units) & ~case.stopped
