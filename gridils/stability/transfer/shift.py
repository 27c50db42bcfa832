"""Which units and loads move in a transfer, and by how much."""

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from gridils.arrays import Complexes, Floats, Mask
from gridils.errors import bad_input, listed
from gridils.grid.model import UNIT_TABLES
from gridils.grid.weights import finite_weights
from gridils.options.choices import ShiftKind
from gridils.powerflow.controls.balance import participation
from gridils.powerflow.flows import branch_flows
from gridils.powerflow.solution import Solution
from gridils.stability.voltage.growth import MarginRule


class Region(NamedTuple):
    name: str
    buses: Mask


@dataclass(frozen=True)
class Shift:
    """For one MW of transfer. The change in losses is left to the power flow."""

    unit_mw: Floats
    load_mva: Complexes
    #: Where a unit reaches the end of its range, and in words whose it is.
    most_mw: float
    exhausted: str


def compile_shift(
    start: Solution, source: Region, sink: Region, kind: ShiftKind, rule: MarginRule
) -> Shift:
    topology, grid, loads = start.topology, start.topology.grid, start.topology.grid.loads
    if len(both := np.flatnonzero(source.buses & sink.buses)):
        fault = f"it shares buses with the source: {listed(map(grid.bus_name, both))}"
        raise bad_input("--sink", fault, "Choose two parts that do not overlap")
    unit_mw, most_mw, exhausted = _unit_shares(start, source, rule, up=True)
    load_mva = np.zeros(len(loads), dtype=complex)
    if kind == "generation":
        down_mw, room_mw, emptied = _unit_shares(start, sink, rule, up=False)
        unit_mw = unit_mw - down_mw
        most_mw, exhausted = min((most_mw, exhausted), (room_mw, emptied))
    else:
        grows = sink.buses[loads.bus] & topology.load_on & (loads.p_mw > 0)
        if not grows.any():
            raise bad_input("--sink", f"{sink.name} has no load", "Choose a part that has some")
        load_mva = (loads.p_mw + 1j * loads.q_mvar) * grows / loads.p_mw[grows].sum()
    nodes = np.r_[grid.units.node[unit_mw != 0], loads.node[load_mva != 0]]
    if np.ptp(topology.island[nodes]):
        fault = f"{source.name} and {sink.name} do not lie in one AC island"
        raise bad_input("--sink", fault, "Choose two parts that AC branches join")
    return Shift(unit_mw, load_mva, most_mw, exhausted)


def _unit_shares(
    start: Solution, region: Region, rule: MarginRule, up: bool
) -> tuple[Floats, float, str]:
    """By their room, so that all reach their limits together; or else by `pickup_share`."""
    grid, units, p_mw = start.topology.grid, start.topology.grid.units, start.state.unit_p_mw
    inside = np.isin(units.table, UNIT_TABLES) & (units.bus >= 0) & region.buses[units.bus]
    room_mw = np.where(inside, participation(start.topology, "headroom", p_mw, up), 0.0)
    weight = finite_weights(room_mw)
    if rule.pickup == "given":
        weight = rule.pickup_share * (room_mw > 0)
    if not weight.any():
        fault = f"{region.name} has no unit that can {'raise' if up else 'lower'} its output"
        mend = "Check max_p_mw" if up else "Check min_p_mw, or give --shift load"
        if rule.pickup == "given":
            fault, mend = f"{fault} and has a pickup_share", "Give it one"
        raise bad_input("--source" if up else "--sink", fault, mend)
    share = weight / weight.sum()
    reach_mw = np.divide(room_mw, share, out=np.full(len(share), math.inf), where=share > 0)
    first = int(reach_mw.argmin())
    who = grid.unit_label(first) if rule.pickup == "given" else f"the units of {region.name}"
    return share, float(reach_mw[first]), f"{who} at {'full' if up else 'least'} output"


def export_mw(solution: Solution, region: Region) -> float:
    """What leaves on AC branches. A star point or an open end is inside if all its buses are."""
    grid, ends = solution.topology.grid, solution.topology.grid.branches.node
    inside = ~grid.nodes.is_bus
    inside[grid.buses.node[region.buses]] = True
    to_outside = ~inside[ends[::-1]] & ~grid.nodes.is_bus[ends]
    inside[ends[to_outside]] = False
    sent_mw = branch_flows(solution.topology, solution.state, "ac", "mva").power_mva.real
    return float(sent_mw[inside[ends] & ~inside[ends[::-1]]].sum())
