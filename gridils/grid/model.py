"""The compiled grid: plain arrays, one row per element, with no pandapower inside.

A *node* is a point with one voltage. Buses joined by a closed switch share a node; star points,
open line ends and the sources of extended wards are nodes that belong to no bus.
Out-of-service elements keep their rows, so that results can list them.
"""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray

from gridils.arrays import Complexes, Floats, Ints, Mask, Row
from gridils.errors import Problem
from gridils.grid.device_model import Devices, tap_factors
from gridils.grid.elements import Elements
from gridils.grid.interfaces import Interfaces
from gridils.io.names import NameIndex

#: The tables of the units proper. Compensators, ward sources and DC link ends are units too.
UNIT_TABLES = ("gen", "ext_grid", "sgen", "storage")


@dataclass(frozen=True)
class Buses(Elements):
    node: Ints
    #: x and y on a map; NaN where the net gives none.
    position: Floats
    #: What each brings to its node, for when a coupler opens or closes. The limits have shape
    #: (4, buses): the least and the most, then the same in an emergency.
    fixed_demand_mva: Complexes
    fixed_shunt_pu: Complexes
    vm_limits_pu: Floats
    monitored: Mask
    #: Shape (2, buses): how far an outage may lower the voltage, and raise it.
    max_change_pu: Floats


@dataclass(frozen=True)
class Switches(Elements):
    """A closed one is in service."""

    #: Shape (2, n). The second is -1 for a switch at the end of a branch.
    bus: Ints
    #: That branch's row and end, or -1.
    branch: Ints
    end: Ints
    #: Whether it makes one node of two buses when closed. One with an impedance is a branch.
    fuses: Mask
    #: Whether it can clear a fault.
    is_breaker: Mask


@dataclass(frozen=True)
class Nodes:
    name: list[str]
    in_service: Mask
    is_bus: Mask
    min_vm_pu: Floats
    max_vm_pu: Floats
    emergency_min_vm_pu: Floats
    emergency_max_vm_pu: Floats
    #: Whether a verdict covers those limits. An optimiser keeps to them regardless.
    monitored: Mask
    #: How far an outage may move the voltage; infinite where there is no limit.
    max_drop_pu: Floats
    max_rise_pu: Floats
    #: Wards and transformer iron losses; `Shunts` holds the ones that can trip.
    fixed_shunt_pu: Complexes
    #: Motors and wards, which cannot be shed.
    fixed_demand_mva: Complexes
    #: A solved state that came with the net, as a start for the power flow; NaN where none did.
    stored_voltage_pu: Complexes
    #: The node that an event split it from, or else itself.
    parent: Ints

    def __len__(self) -> int:
        return len(self.name)

    def origins(self, count: int) -> Ints:
        """Which node each was a part of, when the grid had `count` of them."""
        origin = np.arange(len(self))
        for node in range(count, len(self)):
            origin[node] = origin[self.parent[node]]
        return origin

    @property
    def limit_deviation(self) -> bool:
        return bool(np.isfinite([self.max_drop_pu, self.max_rise_pu]).any())


@dataclass(frozen=True)
class Branches(Elements):
    """Two-ports. Arrays of shape (2, n) hold the from end, then the to end.

    The current into end `e` is `self_pu[e] * v[node[e]] + mutual_pu[e] * v[node[1 - e]]`.
    That is a pi section behind an ideal transformer at the from end.
    A three-winding transformer has three rows, one for each winding.
    """

    node: Ints
    bus: Ints
    series_pu: Complexes
    #: The shunt admittance at each end of the pi section.
    charging_pu: Complexes
    #: The ideal transformer's ratio, with its phase shift.
    turns: Complexes
    #: These two make the DC model.
    dc_susceptance_pu: Floats
    shift_rad: Floats
    circuits: Ints
    #: What 100 % loading means at each end; infinite where there is no rating.
    rating_mva: Floats
    #: The most that may flow at each end; infinite too where it is not `monitored`.
    limit_mva: Floats
    emergency_limit_mva: Floats
    #: From an outage until the action that corrects it; infinite where none is given.
    short_term_limit_mva: Floats
    monitored: Mask
    #: What the rating is stated in: `mva`, `mw` or `current`.
    rated_as: NDArray[np.str_]
    #: Bus voltage over rated voltage: turns a rating in MVA into a current in per unit.
    current_factor: Floats
    min_angle_rad: Floats
    max_angle_rad: Floats
    #: The line that it is a section of, whose sections trip together; blank if there is none.
    group: list[str]

    @cached_property
    def groups(self) -> NameIndex[int]:
        """The rows of the sections, by the name of their line."""
        return NameIndex((name, row) for row, name in enumerate(self.group) if name)

    @cached_property
    def self_pu(self) -> Complexes:
        return self._two_ports[0]

    @cached_property
    def mutual_pu(self) -> Complexes:
        return self._two_ports[1]

    @cached_property
    def _two_ports(self) -> tuple[Complexes, Complexes]:
        return two_port_admittances(self.series_pu, self.charging_pu, self.turns)


def two_port_admittances(
    series_pu: Complexes, charging_pu: Complexes, turns: Complexes
) -> tuple[Complexes, Complexes]:
    """`self_pu` and `mutual_pu` of pi sections behind ideal transformers."""
    own, mutual = series_pu + charging_pu, -series_pu
    own[0] /= turns.real**2 + turns.imag**2
    mutual[0] /= turns.conj()
    mutual[1] /= turns
    return own, mutual


@dataclass(frozen=True)
class CapabilityCurve:
    """Reactive limits, linear between the points and constant beyond them."""

    p_mw: Floats
    min_q_mvar: Floats
    max_q_mvar: Floats


@dataclass(frozen=True)
class Units(Elements):
    """Everything with an output, positive into the grid. A DC link has a row for each end."""

    node: Ints
    bus: Ints
    p_mw: Floats
    q_mvar: Floats
    #: Its set-point at its own node; NaN if it regulates no voltage.
    vm_pu: Floats
    #: The node that it regulates instead, and its target there; -1 and NaN if that is its own.
    remote_node: Ints
    remote_vm_pu: Floats
    regulated_bus: Ints
    #: Its weight among the units that hold one node; NaN if not given.
    q_share: Floats
    va_rad: Floats
    min_p_mw: Floats
    max_p_mw: Floats
    #: At 1 pu, and the widest over its capability curve. See `q_limits_mvar`.
    min_q_mvar: Floats
    max_q_mvar: Floats
    #: Its reactive power varies as this power of its voltage: 1 for a STATCOM, 2 for an SVC.
    q_exponent: Ints
    #: By row.
    curves: dict[int, CapabilityCurve]
    is_slack: Mask
    slack_weight: Floats
    #: Whether it can keep an island alive. Wind, wards and DC links cannot.
    is_source: Mask

    def q_limits_mvar(self, p_mw: Floats, node_vm_pu: Floats | None = None) -> Floats:
        """The least and the most reactive power at these outputs, and at 1 pu or these voltages."""
        limits = np.stack([self.min_q_mvar, self.max_q_mvar])
        for row, curve in self.curves.items():
            limits[0, row] = np.interp(p_mw[row], curve.p_mw, curve.min_q_mvar)
            limits[1, row] = np.interp(p_mw[row], curve.p_mw, curve.max_q_mvar)
        if node_vm_pu is not None and self.q_exponent.any():
            vm_pu = node_vm_pu[self.node]
            limits *= np.where(vm_pu > 0, vm_pu, 1.0) ** self.q_exponent
        return limits

    @property
    def regulated_node(self) -> Ints:
        """The node whose voltage each holds, if it regulates at all."""
        return np.where(self.remote_node >= 0, self.remote_node, self.node)

    @property
    def target_vm_pu(self) -> Floats:
        """The voltage that each holds at its `regulated_node`; NaN if it regulates none."""
        return np.where(self.remote_node >= 0, self.remote_vm_pu, self.vm_pu)


@dataclass(frozen=True)
class Links:
    """DC links, as rows of `Units`: received = efficiency * sent - fixed loss.

    Against the direction of the set-point `sent` is negative, and is divided by the efficiency.
    """

    sending: Ints
    receiving: Ints
    efficiency: Floats
    fixed_loss_mw: Floats


@dataclass(frozen=True)
class Loads(Elements):
    """Demand is stated at 1 pu."""

    node: Ints
    bus: Ints
    p_mw: Floats
    q_mvar: Floats
    #: Shape (2, loads), for P and for Q: the shares that vary as the voltage, and as its square.
    current_share: Floats
    impedance_share: Floats

    @cached_property
    def vary_with_voltage(self) -> bool:
        return bool(self.current_share.any() or self.impedance_share.any())

    def voltage_factors(self, node_vm_pu: Floats) -> Floats:
        """Shape (2, loads): what multiplies each load's P, and its Q, at these voltages."""
        vm_pu = node_vm_pu[self.node]
        return 1 + self.current_share * (vm_pu - 1) + self.impedance_share * (vm_pu**2 - 1)

    @property
    def mvar_per_mw(self) -> Floats:
        """What goes with each MW at constant power factor; zero where no power is drawn."""
        return np.divide(self.q_mvar, self.p_mw, out=np.zeros(len(self)), where=self.p_mw > 0)


@dataclass(frozen=True)
class Shunts(Elements):
    node: Ints
    bus: Ints
    admittance_pu: Complexes


@dataclass(frozen=True)
class Grid:
    """A net, compiled. `bus` arrays hold rows of `buses`, and -1 at a point that is no bus."""

    name: str
    base_mva: float
    buses: Buses
    nodes: Nodes
    branches: Branches
    units: Units
    links: Links
    loads: Loads
    shunts: Shunts
    devices: Devices
    switches: Switches
    interfaces: Interfaces
    #: Whether the net asks for its imbalance to be shared by `slack_weight`.
    distributed_slack: bool
    #: By id, what an element that is out of service lacks if an event closes it.
    closes_without: dict[str, str]
    #: Data that were assumed or look wrong, but do not stop a study.
    cautions: tuple[Problem, ...]
    #: Those of an outage's events that it has been through. See `events.after_events`.
    events: tuple[object, ...] = ()

    @property
    def has_controls(self) -> bool:
        """Whether it has devices or remote regulators, which act rightly only within Q limits."""
        remote = self.units.in_service & (self.units.remote_node >= 0)
        return bool(len(self.devices) or remote.any())

    @property
    def load_tripped(self) -> Mask:
        """The loads that an event has parted from their buses."""
        return self.loads.node != self.buses.node[self.loads.bus]

    def with_load_scale(self, scale: float) -> "Grid":
        """The grid with the P and Q of every load multiplied."""
        loads = self.loads
        standby = loads.standby | {name: loads.standby[name] * scale for name in ("p_mw", "q_mvar")}
        loads = replace(
            loads, p_mw=loads.p_mw * scale, q_mvar=loads.q_mvar * scale, standby=standby
        )
        return replace(self, loads=loads)

    def with_emergency_limits(self) -> "Grid":
        """The grid under its emergency ratings and voltage limits."""
        nodes, branches, interfaces = self.nodes, self.branches, self.interfaces
        return replace(
            self,
            buses=replace(self.buses, vm_limits_pu=self.buses.vm_limits_pu[[2, 3, 2, 3]]),
            nodes=replace(
                nodes, min_vm_pu=nodes.emergency_min_vm_pu, max_vm_pu=nodes.emergency_max_vm_pu
            ),
            branches=replace(branches, limit_mva=branches.emergency_limit_mva),
            interfaces=replace(interfaces, limits_mw=interfaces.emergency_limits_mw),
        )

    def at_positions(self, position: Floats) -> "Grid":
        """The grid with its devices moved, and the admittances that follow."""
        devices, branches, shunts = self.devices, self.branches, self.shunts
        moved = position != devices.position
        if not moved.any():
            return self
        if len(rows := np.flatnonzero(moved & devices.is_shunt)):
            admittance_pu = shunts.admittance_pu.copy()
            for at in rows:
                steps = devices.characteristic[at]
                value = np.interp(position[at], steps.positions, steps.values.ravel())
                admittance_pu[devices.row[at]] = value
            shunts = replace(shunts, admittance_pu=admittance_pu * shunts.in_service)
        if len(rows := np.flatnonzero(moved & ~devices.is_shunt)):
            branches = _tapped(branches, devices, rows, position)
        devices = replace(devices, position=position.copy())
        return replace(self, branches=branches, shunts=shunts, devices=devices)

    def device_label(self, row: Row) -> str:
        """Such as `trafo:2 (5-6)` or `shunt:0 (bus 5)`."""
        devices = self.devices
        if devices.is_shunt[row]:
            return f"{devices.id(row)} (bus {self.nodes.name[self.shunts.node[devices.row[row]]]})"
        label = self.branch_label(devices.row[row])
        return f"{label}, second tap" if devices.column[row] == "tap2_pos" else label

    def bus_name(self, bus: Row) -> str:
        return self.buses.name[bus] if bus >= 0 else "internal"

    def branch_label(self, row: Row) -> str:
        """Such as `line:7 (8-9)`."""
        ends = [self.bus_name(bus) for bus in self.branches.bus[:, row] if bus >= 0]
        where = "-".join(ends) if len(ends) == 2 else f"at bus {ends[0]}"
        return f"{self.branches.id(row)} ({where})"

    def unit_label(self, row: Row) -> str:
        """Such as `gen:1 (bus 3)`."""
        return f"{self.units.id(row)} (bus {self.bus_name(self.units.bus[row])})"

    def load_label(self, row: Row) -> str:
        """Such as `load:0 (bus 5)`."""
        return f"{self.loads.id(row)} (bus {self.bus_name(self.loads.bus[row])})"

    def lossless_fixed_mw(self) -> Floats:
        """What wards, motors and shunts draw at each node, at nominal voltage."""
        shunt_pu = self.sum_at_nodes(self.shunts.node, self.shunts.admittance_pu)
        shunt_mw = (self.nodes.fixed_shunt_pu + shunt_pu).real * self.base_mva
        return (self.nodes.fixed_demand_mva.real + shunt_mw) * self.nodes.in_service

    def sum_at_nodes(self, node: Ints, values: Floats | Complexes) -> NDArray[Any]:
        """The total of `values` at each node."""
        total = np.zeros(len(self.nodes), dtype=np.result_type(values, float))
        np.add.at(total, node, values)
        return total


def _tapped(branches: Branches, devices: Devices, moved: Ints, position: Floats) -> Branches:
    """Changes multiply, so that two taps of one transformer need no joint table."""
    rows = np.concatenate([devices.characteristic[at].rows for at in moved])
    before, after = (
        np.concatenate([devices.characteristic[at].at(where[at]) for at in moved])
        for where in (devices.position, position)
    )
    changed = {
        name: getattr(branches, name).copy()
        for name in ("series_pu", "charging_pu", "turns", "dc_susceptance_pu", "shift_rad")
    }
    series, charging, turns = tap_factors(before, after)
    np.multiply.at(changed["series_pu"].T, rows, series[:, None])
    np.multiply.at(changed["charging_pu"].T, rows, charging.T)
    np.multiply.at(changed["turns"], rows, turns)
    np.multiply.at(changed["dc_susceptance_pu"], rows, np.abs(series / turns))
    np.add.at(changed["shift_rad"], rows, (after - before)[:, 1].real)
    return replace(branches, **changed)
