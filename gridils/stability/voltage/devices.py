"""When the taps, phase shifters and switched shunts act along the curve.

A device at rest has two gaps: how far its quantity may fall, and rise, before it acts. A stepped
one then steps as in the power flow. A continuous one *holds* the edge of its band: its position
joins the unknowns, and its gaps say how far that may fall and rise.
"""

from types import ModuleType
from typing import NamedTuple

import numpy as np

from gridils.arrays import Complexes, Floats, Ints, Mask
from gridils.grid.topology import Topology
from gridils.powerflow.controls import switched_shunts, tap_changers
from gridils.powerflow.controls.devices import (
    AT_LIMIT,
    HELD_BY_UNIT,
    HUNTING,
    IN_BAND,
    NEAREST_STEP,
    NO_EFFECT,
    OFF,
    STEPPED_TOLERANCE_PU,
)
from gridils.powerflow.controls.gauges import port_shares
from gridils.powerflow.solver import Solver
from gridils.powerflow.workspace import PQ, Kinds

# Just beyond what the power flow lets pass, so that it moves the device.
_TRIGGER_PU = 1.005 * STEPPED_TOLERANCE_PU
# A device that stays outside its band is tried again after this much more of voltage, or of power.
_RETRY_V_PU, _RETRY_POWER_PU = 1e-3, 1e-2
_PROBE = 1e-6


class DeviceState(NamedTuple):
    """By device. Never changed in place. Quantities are in per unit."""

    position: Floats
    status: Kinds
    #: The quantities at which it acts.
    low_trigger: Floats
    high_trigger: Floats
    #: Where a continuous one last came to rest by a power flow. It comes back no further.
    rest_position: Floats
    #: The quantity that it holds; NaN at rest.
    target: Floats


class DeviceTracker:
    """A *stroke* is a position as a share of the range, signed so that it raises the quantity."""

    def __init__(self, topology: Topology, solver: Solver, status: Kinds) -> None:
        grid, devices = topology.grid, topology.grid.devices
        self.topology, self._solver, self._devices = topology, solver, devices
        self._per_pu = np.where(devices.quantity == "vm_pu", 1.0, grid.base_mva)
        self._plain = (devices.quantity == "vm_pu") & (devices.compensation_pu == 0)
        self._per_stroke = devices.direction * (devices.max_position - devices.min_position)
        self._per_stroke[self._per_stroke == 0] = 1
        ends = np.stack([devices.min_position, devices.max_position]) / self._per_stroke
        self._stops = np.sort(ends, axis=0)
        self._tapped = tapped = ~devices.is_shunt
        self._port = devices.end[tapped], devices.branch[tapped]
        nodes = np.tile(devices.node, (3, 1))
        nodes[1:, tapped] = grid.branches.node[self._port], grid.branches.node[::-1][self._port]
        #: Shape (3, devices): the rows of the regulated node, and of the measured branch's ends.
        self.rows: Ints = solver.layout.row_of[nodes]
        self.rest(topology, status)

    def rest(self, topology: Topology, status: Kinds) -> None:
        """Take the devices as a power flow has left them, none of them holding."""
        self.topology, devices, position = topology, self._devices, topology.grid.devices.position
        value, beyond = self.values(), _TRIGGER_PU * ~devices.continuous
        retry = self._retry_pu * np.isin(status, (NEAREST_STEP, NO_EFFECT, HUNTING))
        low_trigger = np.minimum(devices.low / self._per_pu - beyond, value - retry)
        high_trigger = np.maximum(devices.high / self._per_pu + beyond, value + retry)
        target = np.full(len(devices), np.nan)
        self.use(DeviceState(position, status.copy(), low_trigger, high_trigger, position, target))

    @property
    def _retry_pu(self) -> Floats:
        return np.where(self._devices.quantity == "vm_pu", _RETRY_V_PU, _RETRY_POWER_PU)

    def use(self, state: DeviceState) -> None:
        """Take this state, and find the bounds of the gaps. Call it when a plant switches, too."""
        self.state, point, node = state, self._solver.point, self.rows[0]
        self.place(state.position)
        holds = np.isfinite(state.target)
        #: The devices that hold, and for each the first of them that holds the same voltage.
        self.holding = np.flatnonzero(holds)
        key = np.where(self._plain, node, -1 - np.arange(len(node)))[holds]
        _, first, inverse = np.unique(key, return_index=True, return_inverse=True)
        self.leader = first[inverse]
        self.by_unit: Mask = self._plain & ((point.kind[node] > PQ) | point.pinned[node])
        by_device = self._plain & np.isin(node, node[holds & self._plain])
        stroke, rest_position = (
            state.position / self._per_stroke,
            state.rest_position / self._per_stroke,
        )
        low_trigger = np.where(stroke < self._stops[1], state.low_trigger, -np.inf)
        high_trigger = np.where(stroke > self._stops[0], state.high_trigger, np.inf)
        # Off its rest position it stands at a stop, and returns by the edge that took it there.
        low_trigger = np.where(stroke < rest_position, state.high_trigger, low_trigger)
        high_trigger = np.where(stroke > rest_position, state.low_trigger, high_trigger)
        waits = self.by_unit | by_device | (state.status == OFF)
        self._bounds = np.where(waits, [[-np.inf], [np.inf]], [low_trigger, high_trigger])
        one_edge = self._devices.low == self._devices.high
        least = np.where(
            (state.target == state.low_trigger) & ~one_edge, rest_position, self._stops[0]
        )
        most = np.where(
            (state.target == state.high_trigger) & ~one_edge, rest_position, self._stops[1]
        )
        self._bounds[:, holds] = least[holds], most[holds]

    def place(self, position: Floats) -> None:
        """Move the devices, in the topology and in the solver's matrix."""
        self.state = self.state._replace(position=position)
        if (moved := self.topology.at_positions(position)) is not self.topology:
            self.topology = moved
            self._solver.point.admittance[:] = self._solver.layout.matrix_pu(moved)

    def slide(self, strokes: Floats) -> None:
        if len(self.holding):
            self.place(self.state.position + strokes * self._per_stroke)

    def strokes_since(self, state: DeviceState) -> Floats:
        return (self.state.position - state.position) / self._per_stroke

    def values(self) -> Floats:
        return self._measured(self._solver.point.voltage[self.rows], self._ports_pu())

    def measure(self, mismatch: Floats, gaps: Floats) -> None:
        """Fill in each holding device's distance from its target, and the gaps."""
        now, rows = self.values(), self.holding
        mismatch.fill(0)
        mismatch[rows] = (self.state.target - now)[rows] * (self.leader == np.arange(len(rows)))
        now[rows] = (self.state.position / self._per_stroke)[rows]
        gaps[::2], gaps[1::2] = now - self._bounds[0], self._bounds[1] - now

    def linearise(self) -> None:
        """Find how the quantities follow the voltages, and what the holding devices do."""
        point, ports_pu = self._solver.point, self._ports_pu()
        voltage, count = point.voltage[self.rows], len(self._devices)
        #: Shape (3, devices, 2): by the angle and by the logarithm of the magnitude at `rows`.
        self._by_voltage = np.zeros((3, count, 2))
        self._by_voltage[0, :, 1] = np.abs(voltage[0])
        for at, unknown in np.ndindex(3, 2) if not self._plain.all() else ():
            probe = np.zeros((3, 1), dtype=complex)
            probe[at] = _PROBE * (1 if unknown else 1j)
            more, less = (self._measured(voltage * np.exp(p), ports_pu) for p in (probe, -probe))
            self._by_voltage[at, :, unknown] = (more - less) / (2 * _PROBE)
        self._by_voltage[..., 1] *= ~point.pinned[self.rows]
        #: For one stroke of each holding device: the power drawn at each row, and each quantity.
        self.drawn = np.zeros((len(self.holding), len(point.vm)), dtype=complex)
        self.by_stroke = np.zeros((count, len(self.holding)))
        self._drawn_at = np.zeros(0, dtype=np.int64)
        for kind, own in ((tap_changers, self._tapped), (switched_shunts, ~self._tapped)):
            if len(among := np.flatnonzero(own[self.holding])):
                self._add_strokes(kind, among, ports_pu)

    def _add_strokes(self, kind: ModuleType, among: Ints, ports_pu: Complexes) -> None:
        """For these of the holding devices, which are of one kind."""
        layout, point, devices = self._solver.layout, self._solver.point, self._devices
        grid, rows = self.topology.grid, self.holding[among]
        least, most = devices.min_position[rows] + _PROBE, devices.max_position[rows] - _PROBE
        inside = np.clip(self.state.position[rows], least, most)
        (owner, ports, more), (*_, less) = (
            kind.port_changes(grid, rows, inside + probe) for probe in (_PROBE, -_PROBE)
        )
        changes = (more - less) * port_shares(self.topology, ports) / (2 * _PROBE)
        changes *= self._per_stroke[rows[owner], None]
        ends = layout.pattern.column[layout.entries[ports, :2]].astype(np.int64)
        near = point.voltage[ends]
        current = changes[:, :2] * near + changes[:, 2:] * near[:, ::-1]
        np.add.at(self.drawn, (among[owner, None], ends), near * current.conj())
        self._drawn_at = np.union1d(self._drawn_at, ends)
        measures = (ports[:, None] == devices.branch) & self._tapped & ~self._plain
        for port, row in np.argwhere(measures):
            probe = np.zeros_like(ports_pu)
            probe[:, row] = _PROBE * changes[port].reshape(2, 2)[:, devices.end[row]]
            up, down = (
                self._measured(point.voltage[self.rows], ports_pu + p) for p in (probe, -probe)
            )
            self.by_stroke[row, among[owner[port]]] += (up - down)[row] / (2 * _PROBE)

    def drawn_by(self, strokes: Floats) -> Complexes:
        """The power that the holding devices draw at each row after these strokes of all."""
        found, rows = np.zeros(self.drawn.shape[1], dtype=complex), self._drawn_at
        found[rows] = np.einsum("k,kr", strokes[self.holding], self.drawn[:, rows])
        return found

    def follow(self, change: Floats, rows: Ints | slice = slice(None)) -> Floats:
        """How these devices' quantities follow changes of the voltages, along the last axis."""
        at = 2 * self.rows[:, rows, None] + np.arange(2)
        return (change[..., at] * self._by_voltage[:, rows]).sum(axis=(-3, -1))

    def gradient(self, rows: Ints, weights: Floats) -> Floats:
        """Of a weighted sum of their quantities, by the unknowns of the power flow."""
        found = np.zeros((len(self._solver.point.vm), 2))
        np.add.at(found, self.rows[:, rows], self._by_voltage[:, rows] * weights[:, None])
        return found.ravel()

    def gap_rates(self, change: Floats, strokes: Floats, rates: Floats) -> None:
        rate = self.follow(change) + self.by_stroke @ strokes[self.holding]
        rate[self.holding] = strokes[self.holding]
        rates[::2], rates[1::2] = rate, -rate

    def slides(self, row: int) -> bool:
        """Whether it meets the edge of its band by holding it, and not by a move."""
        return bool(self._devices.continuous[row]) and self.state.status[row] in (IN_BAND, AT_LIMIT)

    def switch(self, gap: int) -> None:
        """Start to hold, with the others that wait at the same edge; or come to rest."""
        (row, end), state = divmod(gap, 2), self.state
        target, position, status = state.target.copy(), state.position.copy(), state.status.copy()
        if np.isfinite(target[row]):
            places = np.array(
                [state.rest_position, self._devices.min_position, self._devices.max_position]
            )
            position[row] = places[np.abs(places[:, row] - position[row]).argmin(), row]
            target[row], status[row] = (
                np.nan,
                IN_BAND if position[row] == places[0, row] else AT_LIMIT,
            )
        else:
            alike = self._plain & self._plain[row] & (self.rows[0] == self.rows[0, row])
            alike &= np.abs(self._bounds[end] - self._bounds[end, row]) < _PROBE
            rows = [row, *filter(self.slides, np.flatnonzero(alike).tolist())]
            target[rows], status[rows] = self._bounds[end, rows], IN_BAND
        self.use(state._replace(position=position, status=status, target=target))

    def give_up(self, row: int) -> None:
        """Leave a device that has just begun to hold, but cannot; it is tried again later."""
        state, among = self.state, np.searchsorted(self.holding, row)
        idle = np.isin(
            np.arange(len(state.target)), self.holding[self.leader == self.leader[among]]
        )
        value = self.values()
        self.use(
            DeviceState(
                state.position,
                np.where(idle, np.int8(NO_EFFECT), state.status),
                np.where(
                    idle, np.minimum(state.low_trigger, value - self._retry_pu), state.low_trigger
                ),
                np.where(
                    idle, np.maximum(state.high_trigger, value + self._retry_pu), state.high_trigger
                ),
                np.where(idle, state.position, state.rest_position),
                np.where(idle, np.nan, state.target),
            )
        )

    def resume(self, earlier: DeviceState, rows: Mask) -> None:
        """Let these devices hold what they held earlier, from where they stand."""
        now = self.state
        mixed = DeviceState(*(np.where(rows, *both) for both in zip(earlier, now, strict=True)))
        self.use(mixed._replace(position=now.position))

    @property
    def released(self) -> bool:
        """Whether a unit has let go of a voltage that it held outside a device's band."""
        return bool(((self.state.status == HELD_BY_UNIT) & ~self.by_unit).any())

    def _ports_pu(self) -> Complexes:
        branches, at = self.topology.grid.branches, self._port
        ports_pu = np.zeros((2, len(self._devices)), dtype=complex)
        ports_pu[:, self._tapped] = branches.self_pu[at], branches.mutual_pu[at]
        ports_pu[:, self._tapped] *= self.topology.circuit_share[at[1]]
        return ports_pu

    def _measured(self, voltage: Complexes, ports_pu: Complexes) -> Floats:
        every = np.arange(len(self._devices))
        return tap_changers.measured(self.topology.grid, every, voltage, ports_pu) / self._per_pu
