"""The power flow's equations with the loading as one more unknown, and the gaps to each switch.

A *change* holds two unknowns for each row of the layout, a stroke for each device that regulates,
and the loading. The gaps are two for each row, two for each device, and one to the next corner.
"""

import math
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from gridils.arrays import Complexes, Floats, Ints
from gridils.powerflow import kernels as flow_kernels
from gridils.powerflow.controls.balance import Sharing
from gridils.powerflow.solution import Solution
from gridils.powerflow.solver import Saved, Solver
from gridils.powerflow.state import State
from gridils.powerflow.workspace import PQ, PV
from gridils.stability.voltage import kernels
from gridils.stability.voltage.devices import DeviceState, DeviceTracker
from gridils.stability.voltage.growth import grown_grid
from gridils.stability.voltage.loading import Loading

#: A gap may be this far below zero without counting as passed.
GAP_TOLERANCE_PU = 1e-8
#: What closes the system in place of a gap: a plane across the tangent, or a fixed loading.
ACROSS_TANGENT, FIXED_LOADING = -1, -2
_TOLERANCE_PU = 1e-9


class PathPoint(NamedTuple):
    """One point of a curve."""

    loading: float
    piece: int
    point: Saved
    devices: DeviceState | None


class LoadingPath:
    """Mutable, with one present point, which starts at the origin. Arrays are by row."""

    def __init__(self, direction: Loading, solver: Solver) -> None:
        origin, layout = direction.origin, solver.layout
        start, setting = origin.solution, origin.setting
        self.direction, self.solver, self.point = direction, solver, solver.point
        if direction.rate_pu[1:].any():
            varying = np.flatnonzero(direction.rate_pu[1:].any(axis=0))
            setting = setting._replace(varying=np.union1d(setting.varying, varying))
        self.setting = setting._replace(
            schedule_pu=setting.schedule_pu.copy(),
            q_limit_pu=setting.q_limit_pu.copy(),
        )
        self.loading, self.piece, self._ramp = origin.loading, 0, direction.ramp(0)
        self.point.admittance[:] = origin.admittance_pu
        solver.restore(origin.point, self.setting)
        # Rounding sets a floor on the mismatch where admittances are huge.
        solver.tolerance_pu = _TOLERANCE_PU + 1e-14 * float(np.abs(self.point.admittance).max())
        self.devices, count = None, 0
        if (
            start.rules.moves_devices
            and len(start.device_status)
            and start.topology.device_on.any()
        ):
            self.devices = DeviceTracker(start.topology, solver, start.device_status)
            count = len(start.device_status)
        #: How many unknowns, and how many gaps, belong to the rows.
        self.size = 2 * len(layout.node)
        self.gaps = np.full(self.size + 2 * count + 1, np.inf)
        #: The mismatch, and what one unit of loading adds to it, laid out like a change.
        self._mismatch, self._growth = np.zeros((2, self.size + count + 1))
        self._growth[-1] = 1.0
        self._rates, self._none_drawn = (
            np.zeros(len(self.gaps)),
            np.zeros(len(layout.node), complex),
        )
        #: The curve is followed no further than this loading.
        self.until = math.inf

    @property
    def corner_gap(self) -> int:
        return len(self.gaps) - 1

    @contextmanager
    def devices_locked(self, until: float) -> Iterator[None]:
        """Keep the devices where they are, on a path that ends at the loading `until`."""
        devices, self.devices, self.until = self.devices, None, until
        self.gaps[self.size : -1], self._mismatch[self.size :] = np.inf, 0.0
        try:
            yield
        finally:
            self.devices, self.until = devices, math.inf

    def snapshot(self) -> PathPoint:
        devices = self.devices.state if self.devices else None
        return PathPoint(self.loading, self.piece, self.solver.save(), devices)

    def restore(self, snapshot: PathPoint) -> None:
        self.loading = snapshot.loading
        self.enter(snapshot.piece)
        self.solver.restore(snapshot.point, self.setting)
        if self.devices and snapshot.devices:
            self.devices.use(snapshot.devices)

    def enter(self, piece: int) -> None:
        if piece != self.piece:
            self.piece, self._ramp = piece, self.direction.ramp(piece)

    def move(self, change: Floats, length: float = 1.0) -> None:
        kernels.move(self.point, change, length)
        self.loading += length * float(change[-1])
        if self.devices:
            self.devices.slide(length * change[self.size : -1])

    def change_since(self, earlier: PathPoint) -> Floats:
        point, then, change = self.point, earlier.point, np.zeros(len(self._growth))
        change[: self.size : 2] = point.va - then.va
        change[1 : self.size : 2] = np.log(point.vm / then.vm) + point.level - then.level
        if self.devices and earlier.devices:
            change[self.size : -1] = self.devices.strokes_since(earlier.devices)
        change[-1] = self.loading - earlier.loading
        return change

    def switch_plant(self, gap: int) -> int:
        """Put a plant on the limit that `gap` stands for, or off it. Gives the gap that opens.

        When a group regains its voltage, the plant that reached its limit last leaves it first.
        """
        (row, lower), point, setting = divmod(gap, 2), self.point, self.setting
        held, side = setting.regulated[row], -1 if lower else 1
        group = setting.plants[setting.regulated[setting.plants] == held]
        if not point.side[row]:
            point.side[row] = side
            # With a least output above zero, a plant may sit there until the others are spent.
            if point.side[group].all() and (others := group[point.side[group] != side]).size:
                gap = self._release(others, -side)
        elif setting.weight[row] and not point.pinned[held]:
            gap = self._release(group[point.side[group] == side], side)
        else:
            point.side[row] = 0
        self.solver.use(setting)
        if self.devices:
            self.devices.use(self.devices.state)
        return gap

    def _release(self, plants: Ints, side: int) -> int:
        setting, vm = self.setting, self.point.vm[plants]
        constant, linear, square = setting.q_limit_pu[plants, (side + 1) // 2].T
        level = (constant + vm * (linear + vm * square)) / setting.weight[plants]
        first = int((side * level).argmax())
        self.point.side[plants[first]] = 0
        self.point.level[setting.regulated[plants[first]]] = level[first]
        return 2 * int(plants[first]) + (side < 0)

    def evaluate(self) -> float:
        """Bring the mismatch and the gaps up to date, and give the largest mismatch."""
        setting, point, scratch, size = self.setting, self.point, self.solver.scratch, self.size
        ramp, rows = self._ramp, (setting.varying, setting.plants)
        kernels.set_loading(ramp, self.loading, *rows, setting.schedule_pu, setting.q_limit_pu)
        worst, self._mismatch[:size] = self.solver.mismatch()
        kernels.measure(
            setting, point, ramp, scratch.power, scratch.scheduled, self._growth, self.gaps
        )
        self.gaps[-1] = min(self.direction.ends[self.piece], self.until) - self.loading
        if self.devices:
            self.devices.measure(self._mismatch[size:-1], self.gaps[size:-1])
            worst = max(worst, float(np.abs(self._mismatch[size:-1]).max()))
        return worst

    def factorise(self) -> None:
        """The holding devices border the power flow's Jacobian, by their Schur complement."""
        self.solver.factorise()
        if (devices := self.devices) is None:
            return
        devices.linearise()
        if not len(rows := devices.holding):
            return
        #: By holding device: how the rows' unknowns follow one stroke of it alone.
        self._stroke_response = -self.in_equations(devices.drawn)
        for vector in self._stroke_response:
            flow_kernels.substitute(self.solver.layout.pattern, self.point.factors, vector)
        effects = devices.by_stroke[rows] + devices.follow(self._stroke_response, rows).T
        # Devices that hold one voltage move in step.
        self._leads, same = devices.leader == np.arange(len(rows)), np.eye(len(rows))
        effects = np.where(self._leads[:, None], effects, same - same[devices.leader])
        try:
            #: The strokes that change one held quantity by one per unit, and no other.
            self.strokes_per_pu = np.linalg.inv(effects)
        except np.linalg.LinAlgError:
            self.strokes_per_pu = np.full(effects.shape, np.nan)

    def in_equations(self, power_pu: Complexes) -> Floats:
        """Two numbers for each row, less the powers that it need not meet."""
        kind = self.point.kind
        kept = power_pu.real * ((kind == PQ) | (kind == PV)) + 1j * power_pu.imag * (kind <= PQ)
        return kept.view(float)

    def solve(self, mismatch: Floats) -> Floats:
        """The change that meets a mismatch, by the last factors. Its last entry is kept."""
        change, size, devices = mismatch.copy(), self.size, self.devices
        flow_kernels.substitute(self.solver.layout.pattern, self.point.factors, change[:size])
        if devices and len(rows := devices.holding):
            left = (change[size + rows] - devices.follow(change, rows)) * self._leads
            change[size + rows] = self.strokes_per_pu @ left
            change[:size] += np.einsum("k,kr", change[size + rows], self._stroke_response)
        return change

    def response(self) -> Floats:
        """The change for one unit of loading."""
        return self.solve(self._growth)

    def own_response(self, row: int, power_pu: complex) -> tuple[float, float]:
        """How a row's angle and log voltage follow this injection there."""
        kind, mismatch = self.point.kind[row], np.zeros(len(self._growth))
        mismatch[2 * row] = power_pu.real * (kind in (PQ, PV))
        mismatch[2 * row + 1] = power_pu.imag * (kind <= PQ)
        angle, second = self.solve(mismatch)[2 * row : 2 * row + 2]
        return angle, 0.0 if self.point.pinned[row] else second

    def gap_rates(self, change: Floats, plants: Ints | None = None) -> Floats:
        """How the gaps follow a change: those of all the plants, or only of these."""
        rates, size, drawn = self._rates, self.size, self._none_drawn
        if devices := self.devices:
            devices.gap_rates(change, change[size:-1], rates[size:-1])
            drawn = devices.drawn_by(change[size:-1])
        kernels.gap_rates(
            *(self.solver.layout.pattern, self.setting, self.point, self._ramp),
            *(self.setting.plants if plants is None else plants, change, drawn, rates),
        )
        rates[-1] = -change[-1]
        return rates

    def gap_rate(self, gap: int, change: Floats) -> float:
        plants = np.array([gap // 2] if gap < self.size else [], dtype=np.int64)
        return self.gap_rates(change, plants)[gap]

    def correct(self, border: int, normal: Floats | None = None, most: int = 8) -> int | None:
        """Newton's method with one more equation. Gives its iterations, or None if it fails."""
        for iteration in range(most + 1):
            worst = self.evaluate()
            if border >= 0:
                worst = max(worst, abs(self.gaps[border]))
            if worst < self.solver.tolerance_pu:
                return iteration
            if not worst < 1e6 or iteration == most:
                break
            self.factorise()
            step = self.solve(self._mismatch)
            if border >= 0:
                response, left = self.response(), self.gaps[border] + self.gap_rate(border, step)
                step -= left / self.gap_rate(border, response) * response
            elif normal is not None and border == ACROSS_TANGENT:
                response = self.response()
                step -= (normal @ step) / (normal @ response) * response
            if not np.isfinite(step).all():
                break
            self.move(step)
        return None

    def adjoint(self, gradient: Floats) -> tuple[Complexes, float]:
        """What a function with this gradient gains from one per unit injected at each row, and
        from one unit of loading. The real part is for active power, the imaginary for reactive.
        """
        weights, size, devices = gradient[: self.size].copy(), self.size, self.devices
        if devices and len(rows := devices.holding):
            by_target = (
                gradient[size + rows] + self._stroke_response @ weights
            ) @ self.strokes_per_pu
            weights -= devices.gradient(rows, by_target * self._leads)
        kernels.substitute_transposed(self.solver.layout.pattern, self.point.factors, weights)
        by_loading = float(weights @ self._growth[:size] + gradient[-1])
        return self.in_equations(weights.view(complex)).view(complex), by_loading

    def gap_gradient(self, gap: int) -> Floats:
        """Of the gap of a plant that is at its limit, or of a device at rest."""
        gradient, size = np.zeros(len(self._growth)), self.size
        if self.devices and gap >= size:
            row, end = divmod(gap - size, 2)
            gradient[:size] = self.devices.gradient(np.array([row]), np.ones(1))
            gradient[size + self.devices.holding] = self.devices.by_stroke[row]
            return -gradient if end else gradient
        for at in {gap // 2 * 2 + 1, 2 * int(self.setting.regulated[gap // 2]) + 1, -1}:
            alone = np.zeros(len(gradient))
            alone[at] = 1.0
            gradient[at] = self.gap_rate(gap, alone)
        return gradient

    def solution(self) -> Solution:
        """The present point, as the power flow of the grown grid."""
        self.evaluate()
        direction, start = self.direction, self.direction.origin.solution
        topology = self.devices.topology if self.devices else start.topology
        grown = self.loading - direction.origin.loading
        grid = grown_grid(topology.grid, grown * direction.growth_mva, grown * direction.supply_mva)
        (vm_pu, va_rad, extra_pu, plant_q_pu), voltage_pu, side = flow_kernels.read(
            self.solver.layout.pattern, self.setting, self.point, self.solver.scratch
        )
        set_mw, node = start.sharing.unit_p_mw + grown * direction.supply_mva.real, grid.units.node
        extra_mw = extra_pu[node] * grid.base_mva / np.bincount(node, start.slack).clip(1)[node]
        return replace(
            start,
            topology=replace(topology, grid=grid),
            state=State(vm_pu, va_rad, set_mw + start.slack * extra_mw),
            voltage_pu=voltage_pu,
            sharing=Sharing(set_mw),
            regulation=direction.regulation(self.piece, self.loading),
            plant_q_mvar=plant_q_pu * grid.base_mva,
            side=side,
            device_status=self.devices.state.status if self.devices else start.device_status,
        )
