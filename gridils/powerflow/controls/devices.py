"""Moves tap changers, phase shifters and switched shunts into their bands, between power flows.

A device moves only while it is outside its band, and no further than it must. Moves are planned on
the linearised grid: phase shifters first, then shunts, then taps, each kind a step at a time in
turn, so that devices in parallel stay together.
"""

import math

import numpy as np
from numpy.typing import NDArray

from gridils.arrays import Floats, Ints
from gridils.grid.device_model import Devices
from gridils.grid.topology import Topology
from gridils.powerflow.controls.gauges import Gauges, port_shares
from gridils.powerflow.solver import Solver
from gridils.powerflow.workspace import PQ

#: How a device ends. All but the first three are outside their bands.
STATUSES = (
    "in band",
    "locked",
    "off",
    "at limit",
    "held by a unit",
    "nearest step",
    "no effect",
    "hunting",
)
IN_BAND, LOCKED, OFF, AT_LIMIT, HELD_BY_UNIT, NEAREST_STEP, NO_EFFECT, HUNTING = range(8)
#: Per unit of voltage or power. A stored state is rounded, and must not set a device going.
STEPPED_TOLERANCE_PU = 1e-4
CONTINUOUS_TOLERANCE_PU = 1e-7
# A device whose whole range changes its quantity by less than this is left alone.
_LEAST_EFFECT_PU = 1e-3
_MOST_REVERSALS = 3
# A continuous device that has not arrived after so many moves is at odds with another.
_MOST_CONTINUOUS_MOVES = 30
_ORDER = ("phase shifter", "switched shunt", "tap changer")


class DeviceControl:
    """The devices during one power flow. `topology` is always at their present positions."""

    def __init__(self, topology: Topology, solver: Solver) -> None:
        grid, devices = topology.grid, topology.grid.devices
        self._first, self.topology, self._solver = topology, topology, solver
        self._on, self._gauges = topology.device_on, Gauges(grid, solver)
        self._per_pu = np.where(devices.quantity == "vm_pu", 1.0, grid.base_mva)
        tolerance_pu = np.where(devices.continuous, CONTINUOUS_TOLERANCE_PU, STEPPED_TOLERANCE_PU)
        self._tolerance = np.maximum(tolerance_pu, 10 * solver.tolerance_pu) * self._per_pu
        self.status: NDArray[np.int8] = np.where(self._on, IN_BAND, OFF).astype(np.int8)
        self._heading, self._moves, self._reversals = np.zeros((3, len(devices)), dtype=np.int64)
        #: The edge of its band to which a continuous device is being brought; else NaN.
        self._target = np.full(len(devices), np.nan)

    def plan(self, most_steps: int) -> Floats | None:
        """The next positions, or None if no device is to move. Sets `status`."""
        devices, point = self.topology.grid.devices, self._solver.point
        value = self._gauges.read(self.topology)
        error = np.clip(value, devices.low, devices.high) - value
        outside = self._on & (np.abs(error) > self._tolerance)
        self.status[self._on] = IN_BAND
        if not outside.any() and np.isnan(self._target).all():
            return None
        heading = np.sign(error).astype(np.int64) * devices.direction * outside
        stop = np.where(heading > 0, devices.max_position, devices.min_position)
        held = (point.kind[self._gauges.row] > PQ) | point.pinned[self._gauges.row]
        held &= (devices.quantity == "vm_pu") & (devices.compensation_pu == 0)
        hunting = np.where(
            devices.continuous,
            self._moves >= _MOST_CONTINUOUS_MOVES,
            self._reversals >= _MOST_REVERSALS,
        )
        self.status[outside & hunting] = HUNTING
        self.status[outside & held] = HELD_BY_UNIT
        self.status[outside & ((stop - devices.position) * heading <= 0)] = AT_LIMIT
        free = self.status == IN_BAND
        self._target = np.where(free & outside & devices.continuous, value + error, self._target)
        self._target[held | hunting] = np.nan
        off_target = free & (np.abs(self._target - value) > self._tolerance)
        if not (off_target | (free & outside)).any():
            return None

        rows = np.flatnonzero(free & (outside | np.isfinite(self._target)))
        response = self._gauges.responses(self.topology, rows)
        span = np.array([_span(devices, row) for row in rows.tolist()])
        effect = response[np.arange(len(rows)), rows] * span * devices.direction[rows]
        works = effect > _LEAST_EFFECT_PU * self._per_pu[rows]
        self.status[rows[~works & outside[rows]]] = NO_EFFECT
        self._target[rows[~works]] = np.nan
        position = devices.position.copy()
        continuous = works & devices.continuous[rows]
        if continuous.any():
            self._move_continuous(
                rows[continuous],
                response[continuous],
                span[continuous],
                most_steps,
                value,
                position,
            )
        for kind in _ORDER:
            chosen = works & ~continuous & (devices.kind[rows] == kind)
            self._step(rows[chosen], response[chosen], heading, most_steps, value, position)
        stays = rows[works & outside[rows] & (position == devices.position)[rows]]
        self.status[stays] = np.where(devices.continuous[stays], HUNTING, NEAREST_STEP)
        return position if (position != devices.position).any() else None

    def move(self, position: Floats) -> None:
        """Put the devices there, in the topology and in the solver's matrix."""
        old, layout = self.topology.grid, self._solver.layout
        heading = np.sign(position - old.devices.position).astype(np.int64)
        self._reversals += heading * self._heading < 0
        self._moves += heading != 0
        self._heading = np.where(heading != 0, heading, self._heading)
        self.topology = self._first.at_positions(position)
        rows = np.flatnonzero(heading)
        offsets = old.devices.is_shunt[rows] * len(old.branches)
        tables = (old.devices.characteristic[row] for row in rows.tolist())
        ports = np.unique(
            np.concatenate([t.rows + o for t, o in zip(tables, offsets, strict=True)])
        )
        changes = layout.ports_pu(self.topology.grid, ports) - layout.ports_pu(old, ports)
        self._solver.add_ports(ports, changes * port_shares(self.topology, ports))

    def _step(
        self,
        rows: Ints,
        response: Floats,
        heading: Ints,
        most_steps: int,
        value: Floats,
        position: Floats,
    ) -> None:
        """Step each device while that brings it nearer its band. Updates `value` and `position`."""
        devices = self.topology.grid.devices
        for _ in range(most_steps if len(rows) else 0):
            before = position[rows]
            for row, effects in zip(rows.tolist(), response, strict=True):
                low, high, here = devices.low[row], devices.high[row], position[row]
                error = min(max(value[row], low), high) - value[row]
                if error * heading[row] * devices.direction[row] <= self._tolerance[row]:
                    continue
                there = math.floor(here + 1) if heading[row] > 0 else math.ceil(here - 1)
                there = min(max(there, devices.min_position[row]), devices.max_position[row])
                if (there - here) * heading[row] <= 0:
                    continue
                setting_at = devices.characteristic[row].setting_at
                moved = setting_at(there) - setting_at(here)
                after = value[row] + effects[row] * moved
                if max(low - after, after - high) <= abs(error):
                    value += effects * moved
                    position[row] = there
            if (before == position[rows]).all():
                break

    def _move_continuous(
        self,
        rows: Ints,
        response: Floats,
        span: Floats,
        most_steps: int,
        value: Floats,
        position: Floats,
    ) -> None:
        """Bring the continuous devices to their targets together. Updates `value`, `position`."""
        devices = self.topology.grid.devices
        start = self._first.grid.devices.position[rows]
        least, most = devices.min_position[rows], devices.max_position[rows]
        # A device that serves one edge of its band comes back no further than where it started.
        raises = (self._target == devices.low)[rows] == (devices.direction[rows] > 0)
        wide, here = devices.low[rows] < devices.high[rows], position[rows]
        inside = (value > devices.low - self._tolerance) & (value < devices.high + self._tolerance)
        returning = wide & inside[rows]
        least = np.minimum(np.where(returning & raises, np.maximum(start, least), least), here)
        most = np.maximum(np.where(returning & ~raises, np.minimum(start, most), most), here)

        # In shares of each device's range, so that devices on one bus go in step.
        effects = response[:, rows].T * span
        own = np.abs(effects.diagonal())
        wanted, free = (self._target - value)[rows] / own, np.ones(len(rows), dtype=bool)
        shares = np.zeros(len(rows))
        while free.any():
            matrix = (effects / own[:, None])[np.ix_(free, free)]
            shares[free] = np.linalg.lstsq(matrix, wanted[free], rcond=1e-4)[0]
            stuck = free & np.where(shares > 0, here >= most, here <= least) & (shares != 0)
            if not stuck.any():
                break
            shares[stuck], free[stuck] = 0, False
        self._target[rows[~free & returning]] = np.nan
        shares /= max(np.abs(shares).max() * 16 / most_steps, 1)
        if np.abs(effects @ shares / self._tolerance[rows]).max() < 0.1:
            return
        for at in np.flatnonzero(shares).tolist():
            table, sign = devices.characteristic[rows[at]], math.copysign(1, span[at])
            now = table.setting_at(here[at])
            there = np.interp(
                sign * (now + shares[at] * span[at]), sign * table.settings, table.positions
            )
            position[rows[at]] = min(max(there, least[at]), most[at])
            value += response[at] * (table.setting_at(position[rows[at]]) - now)


def _span(devices: Devices, row: int) -> float:
    """How much its setting changes over its range."""
    setting_at = devices.characteristic[row].setting_at
    return setting_at(devices.max_position[row]) - setting_at(devices.min_position[row])
