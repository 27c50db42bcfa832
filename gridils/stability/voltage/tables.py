"""A margin as tables."""

import numpy as np
import pandas as pd

from gridils.arrays import Complexes, Floats
from gridils.grid.tables import branch_columns, element_index
from gridils.grid.topology import Topology, slack_units
from gridils.powerflow.flows import branch_flows
from gridils.powerflow.state import State
from gridils.stability.voltage.flow import Snapshot
from gridils.stability.voltage.margin import Margin

_CURVE_BUSES = 8


def weakness(margin: Margin) -> Floats:
    """By bus: how fast its voltage falls at the collapse, with 1 for the fastest."""
    topology = margin.topology
    node = topology.grid.buses.node
    sag = np.where(topology.live, margin.curve.sag, np.nan)[node]
    return sag / max(np.nanmax(np.abs(sag)), 1e-12) + 0.0


def weakest_bus(margin: Margin) -> str:
    """Empty where every voltage is held, so that only the angles give way."""
    found = weakness(margin)
    return margin.topology.grid.buses.name[int(np.nanargmax(found))] if np.nanmax(found) > 0 else ""


def _state(margin: Margin, point: Snapshot | None) -> State:
    """NaN where there is no such point."""
    flow, units = margin.tracer.flow, margin.topology.grid.units
    if point is None:
        return State(np.full(len(flow.node), np.nan), np.full(len(flow.node), np.nan), units.p_mw)
    return State(
        point.vm_pu[flow.row_of] * margin.topology.live, point.va_rad[flow.row_of], units.p_mw
    )


def bus_table(topology: Topology, margin: Margin | None) -> pd.DataFrame:
    buses = topology.grid.buses
    names = ("vm_pu", "collapse_vm_pu", "weakness", "margin_mw_per_mvar")
    values = [np.full(len(buses), np.nan)] * len(names)
    if margin is not None:
        curve, node = margin.curve, buses.node
        values = [
            _state(margin, margin.tracer.base).vm_pu[node],
            _state(margin, curve.points[-1]).vm_pu[node],
            weakness(margin),
            margin.mw_per_loading * curve.normal.imag[node] + 0.0,
        ]
    columns = {"name": buses.name, **dict(zip(names, values, strict=True))}
    columns |= {"x": buses.position[0], "y": buses.position[1]}
    return pd.DataFrame(columns, index=pd.Index(buses.index, name="index"))


def load_table(topology: Topology, margin: Margin | None) -> pd.DataFrame:
    grid, loads = topology.grid, topology.grid.loads
    growth_mw = gain = np.full(len(loads), np.nan)
    if margin is not None:
        growth_mw = margin.curve.loading * margin.growth_mva.real + 0.0
        gain = -(margin.gradient_mw[1].conj() * margin.growth.one_mw).real + 0.0
    columns = {
        "name": loads.name,
        "bus": [grid.bus_name(bus) for bus in loads.bus],
        "load_mw": loads.p_mw,
        "growth_mw": growth_mw,
        "margin_mw_per_mw": gain,
    }
    return pd.DataFrame(columns, index=pd.Index(loads.index, name="index"))


def unit_table(topology: Topology, margin: Margin | None) -> pd.DataFrame:
    grid, units = topology.grid, topology.grid.units
    p_mw = collapse_p_mw = gain = np.full(len(units), np.nan)
    side = np.zeros(len(units), dtype=np.int64)
    if margin is not None:
        last = margin.curve.points[-1]
        p_mw, collapse_p_mw = _outputs_mw(margin, margin.tracer.base), _outputs_mw(margin, last)
        gain = margin.gradient_mw[0] + 0.0
        regulates = topology.unit_on & np.isfinite(units.vm_pu)
        side = last.side[margin.tracer.flow.row_of][units.node] * regulates
    columns = {
        "name": units.name,
        "bus": [grid.bus_name(bus) for bus in units.bus],
        "is_slack": slack_units(topology),
        "p_mw": p_mw,
        "collapse_p_mw": collapse_p_mw,
        "reactive_limit": np.array(["", "upper", "lower"])[side],
        "margin_mw_per_mw": gain,
    }
    return pd.DataFrame(columns, index=element_index(units))


def _outputs_mw(margin: Margin, point: Snapshot | None) -> Floats:
    topology, growth, grid = margin.topology, margin.growth, margin.topology.grid
    if point is None:
        return np.full(len(grid.units), np.nan)
    voltage: Complexes = _state(margin, point).voltage_pu
    injected_pu = voltage * (topology.admittance_matrix() @ voltage).conj()
    extra_mw = (injected_pu - margin.tracer.flow.setting.scheduled_pu).real * grid.base_mva
    extra_mw -= point.loading * growth.node_direction(margin.growth_mva).real
    slack, node = slack_units(topology), grid.units.node
    sharing = np.maximum(grid.sum_at_nodes(node, slack * 1.0), 1)
    picked_up_mw = point.loading * margin.mw_per_loading * growth.pickup.real
    return grid.units.p_mw * topology.unit_on + picked_up_mw + slack * (extra_mw / sharing)[node]


def branch_table(topology: Topology, margin: Margin | None) -> pd.DataFrame:
    loading = np.full(len(topology.grid.branches), np.nan)
    if margin is not None:
        flows = branch_flows(topology, _state(margin, margin.curve.points[-1]), "ac", "mva")
        loading = 100 * flows.loading.max(axis=0)
    columns = branch_columns(topology) | {"collapse_loading_percent": loading}
    return pd.DataFrame(columns, index=element_index(topology.grid.branches))


def curve_table(margin: Margin | None) -> pd.DataFrame:
    """The PV curves of the weakest buses."""
    rows = []
    if margin is not None:
        buses, row_of, found = (
            margin.topology.grid.buses,
            margin.tracer.flow.row_of,
            weakness(margin),
        )
        ranked = np.argsort(-found, kind="stable")[: min(_CURVE_BUSES, np.isfinite(found).sum())]
        rows = [
            (buses.name[bus], point.loading * margin.mw_per_loading, point.vm_pu[row])
            for bus, row in zip(ranked, row_of[buses.node[ranked]], strict=True)
            for point in margin.curve.points
        ]
    return pd.DataFrame(rows, columns=["bus", "growth_mw", "vm_pu"])


def switch_table(margin: Margin | None) -> pd.DataFrame:
    rows = [
        (
            switch.loading * margin.mw_per_loading,
            margin.topology.grid.nodes.name[switch.node],
            f"{'reaches' if switch.reached else 'leaves'} its "
            f"{'upper' if switch.upper else 'lower'} reactive limit",
        )
        for switch in margin.curve.switches
    ] if margin else []  # fmt: skip
    return pd.DataFrame(rows, columns=["growth_mw", "bus", "event"])


def start_table(margin: Margin | None) -> pd.DataFrame:
    """Where each start of the closest search led."""
    rows = []
    for search in margin.searches if margin else ():
        ray = search.ray
        distance_mw, summed = (ray.curve.loading, ray.direction.sum()) if ray else (np.nan, np.nan)
        rows.append(
            (
                search.start,
                distance_mw,
                distance_mw * summed,
                search.iterations,
                search.converged,
                search.reason,
            )
        )
    columns = ["start", "distance_mw", "margin_mw", "iterations", "converged", "reason"]
    return pd.DataFrame(rows, columns=columns)
