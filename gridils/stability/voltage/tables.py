"""A margin as tables."""

import numpy as np
import pandas as pd

from gridils.arrays import Floats
from gridils.grid.model import Grid
from gridils.grid.tables import branch_columns, element_index
from gridils.grid.topology import Topology
from gridils.powerflow.flows import branch_flows
from gridils.powerflow.solution import Solution
from gridils.powerflow.tables import device_table as flow_device_table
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


def bus_table(topology: Topology, margin: Margin | None) -> pd.DataFrame:
    buses = topology.grid.buses
    names = ("vm_pu", "collapse_vm_pu", "weakness", "margin_mw_per_mvar")
    values = [np.full(len(buses), np.nan)] * len(names)
    if margin is not None:
        curve, base, node = margin.curve, margin.tracer.base, buses.node
        values = [
            base.state.vm_pu[node] if base else values[0],
            curve.collapse.state.vm_pu[node],
            weakness(margin),
            margin.mw_per_loading * curve.normal.node.imag[node] + 0.0,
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


def unit_table(start: Solution, margin: Margin | None) -> pd.DataFrame:
    grid, units = start.topology.grid, start.topology.grid.units
    p_mw = collapse_p_mw = gain = np.full(len(units), np.nan)
    side = np.zeros(len(units), dtype=np.int8)
    if margin is not None:
        base, collapse = margin.tracer.base, margin.curve.collapse
        p_mw, collapse_p_mw = base.state.unit_p_mw if base else p_mw, collapse.state.unit_p_mw
        gain = margin.gradient_mw[0] + 0.0
        regulates = start.topology.unit_on & np.isfinite(units.vm_pu)
        side = collapse.side[units.node] * regulates
        # A unit with no range at all is at both limits for good.
        side[regulates & ~collapse.regulation.regulating] = 1
    columns = {
        "name": units.name,
        "bus": [grid.bus_name(bus) for bus in units.bus],
        "is_slack": start.slack,
        "p_mw": p_mw,
        "collapse_p_mw": collapse_p_mw,
        "reactive_limit": np.array(["", "upper", "lower"])[side],
        "margin_mw_per_mw": gain,
    }
    return pd.DataFrame(columns, index=element_index(units))


def device_table(start: Solution, given: Grid, margin: Margin | None) -> pd.DataFrame:
    """As in the power flow at no growth, and the position at the collapse."""
    position = margin.curve.collapse.topology.grid.devices.position if margin else np.nan
    return flow_device_table(start, given).assign(collapse_position=position)


def branch_table(topology: Topology, margin: Margin | None) -> pd.DataFrame:
    loading = np.full(len(topology.grid.branches), np.nan)
    if margin is not None:
        flows = branch_flows(
            margin.curve.collapse.topology, margin.curve.collapse.state, "ac", "mva"
        )
        loading = 100 * flows.loading.max(axis=0)
    columns = branch_columns(topology) | {"collapse_loading_percent": loading}
    return pd.DataFrame(columns, index=element_index(topology.grid.branches))


def curve_table(margin: Margin | None) -> pd.DataFrame:
    """The PV curves of the weakest buses."""
    rows = []
    if margin is not None:
        buses, row_of, found = margin.topology.grid.buses, margin.tracer.row_of, weakness(margin)
        ranked = np.argsort(-found, kind="stable")[: min(_CURVE_BUSES, np.isfinite(found).sum())]
        rows = [
            (buses.name[bus], point.loading * margin.mw_per_loading, point.point.vm[row])
            for bus, row in zip(ranked, row_of[buses.node[ranked]], strict=True)
            for point in margin.curve.points
        ]
    return pd.DataFrame(rows, columns=["bus", "growth_mw", "vm_pu"])


def switch_table(margin: Margin | None) -> pd.DataFrame:
    """`device` is empty for the units of a bus. A device's bus is the one that it regulates."""
    rows = []
    if margin is not None:
        grid = margin.topology.grid
        rows = [
            (
                switch.loading * margin.mw_per_loading,
                grid.nodes.name[switch.node],
                switch.event,
                "" if switch.device is None else grid.device_label(switch.device),
            )
            for switch in margin.curve.switches
        ]
    return pd.DataFrame(rows, columns=["growth_mw", "bus", "event", "device"])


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
