"""Follows the power flow along one direction of growth, up to its collapse."""

import math
from dataclasses import dataclass
from typing import Literal, NamedTuple

import numpy as np

from gridils.arrays import Floats, Ints
from gridils.errors import listed
from gridils.findings import Status
from gridils.powerflow.controls.devices import DeviceControl
from gridils.powerflow.solution import Solution
from gridils.powerflow.solver import Method
from gridils.stability.voltage import kernels
from gridils.stability.voltage.growth import Normal
from gridils.stability.voltage.path import (
    ACROSS_TANGENT,
    FIXED_LOADING,
    GAP_TOLERANCE_PU,
    LoadingPath,
    PathPoint,
)
from gridils.stability.voltage.switches import Switch, device_moves, plant_switches

Kind = Literal["saddle node", "limit-induced"]

# A step's length is its largest change of angle, or of log voltage times this weight.
_VOLTAGE_WEIGHT = 4.0
# The loading counts a little, for growth that moves nothing until a unit reaches its limit.
_LOADING_WEIGHT = 0.01
_FIRST_STEP, _LONGEST_STEP, _SHORTEST_STEP = 0.1, 0.2, 1e-9
_MOST_STEPS, _MOST_STEPS_PER_CONTROL, _MOST_DEVICE_ROUNDS = 1000, 100, 150
# The slope of the loading at the nose, against that at the start. The error is about its square.
_NOSE_SLOPE = 1e-8
# As in the power flow, a device whose whole range does less than this is left alone.
_LEAST_EFFECT_PU = 1e-3
# Loads that give way with the voltage can let it fall to nothing without a nose.
_LOWEST_VM_PU = 0.1


class NoMarginError(Exception):
    """No collapse point was found. The status is `infeasible` if there is none to find."""

    def __init__(self, reason: str, status: Status = "failed") -> None:
        super().__init__(reason)
        self.status = status


class NoCollapseError(NoMarginError):
    """The growth stresses nothing."""

    def __init__(self, reason: str) -> None:
        super().__init__(reason, "infeasible")


@dataclass(frozen=True)
class Curve:
    """The upper branch. Its last point is the collapse."""

    points: list[PathPoint]
    switches: list[Switch]
    kind: Kind
    collapse: Solution
    normal: Normal
    #: By node: the fall of log voltage along the last tangent.
    sag: Floats
    #: The devices whose quantity is bound at the collapse: they hold it, or are about to step.
    bound_devices: Ints

    @property
    def loading(self) -> float:
        return self.points[-1].loading


class _End(NamedTuple):
    """The last tangent with its sag, and the gap that ends the curve; None at a nose."""

    tangent: Floats
    sag: Floats
    gap: int | None


class Continuation:
    """One walk along a path, from its present point."""

    def __init__(self, path: LoadingPath) -> None:
        self._path, self._points, self._switches = path, list[PathPoint](), list[Switch]()
        self._weights = np.zeros(0)
        start = path.direction.origin.solution
        self._grid, self._from_below = start.topology.grid, start.under_the_nose
        self._loading_weight = _LOADING_WEIGHT * np.abs(path.direction.rate_pu.sum(axis=0)).max()

    def curve(self) -> Curve:
        """At a saddle node the normal is the left null vector, by one step of inverse iteration.

        At a switch it is that of the injections which keep the gap closed.
        """
        path = self._path
        if not self._loading_weight:
            raise NoCollapseError("the growth changes no injection, so nothing collapses")
        if path.correct(FIXED_LOADING) is None:
            raise NoMarginError("the continuation could not start from the power flow")
        end = self._follow()
        assert end is not None
        tangent, sag, gap = end
        self._points.append(path.snapshot())
        collapse, row_of = path.solution(), path.solver.layout.row_of
        path.factorise()
        gradient = np.append(tangent[:-1], 0.0) if gap is None else path.gap_gradient(gap)
        by_row, by_loading = path.adjoint(gradient)
        by_limit = by_row.imag * np.abs(path.point.side)
        bound = path.devices.holding if path.devices else np.zeros(0, dtype=np.int64)
        if gap is not None and gap >= path.size:
            bound = np.append(bound, (gap - path.size) // 2)
        elif gap is not None and path.point.pinned[path.setting.regulated[gap // 2]]:
            by_limit[gap // 2] -= path.point.side[gap // 2]
        scale = -1 / (by_loading * self._grid.base_mva)
        normal = path.direction.normal(
            path.piece, collapse, scale * by_row[row_of], scale * by_limit[row_of]
        )
        if self._from_below and -sag.min() > sag.max():
            sag = -sag
        kind: Kind = "saddle node" if gap is None else "limit-induced"
        return Curve(self._points, self._switches, kind, collapse, normal, sag[row_of], bound)

    def _follow(self) -> _End | None:
        """Up to the collapse; None if the loading `until` comes first."""
        path, step = self._path, _FIRST_STEP
        tangent = self._tangent()
        first_slope = tangent[-1]
        controls = len(path.setting.plants) + len(self._grid.devices) + len(path.direction.ends)
        self._points.append(path.snapshot())
        for _ in range(_MOST_STEPS + _MOST_STEPS_PER_CONTROL * controls):
            here, gaps = self._points[-1], path.gaps.copy()
            gap, reach = kernels.first_to_close(gaps, path.gap_rates(tangent))
            if math.isinf(reach) and not tangent[:-1].any():
                raise NoCollapseError("the growth is all at a slack, so nothing collapses")
            border, length = (gap, reach) if reach < step else (ACROSS_TANGENT, step)
            taken = self._step(here, gaps, tangent, border, length)
            if taken is not None:
                border, length, iterations = taken
                ahead = self._tangent(tangent)
                if ahead[-1] <= 0:
                    if (nose := self._nose(here, tangent, ahead, first_slope)) is not None:
                        return _End(nose, self._sag(nose), None)
                    taken = None
            if taken is None:
                step = min(step, length) / 2
                if step < _SHORTEST_STEP:
                    raise NoMarginError("the continuation could not take a further step")
                path.restore(here)
                path.evaluate()
                path.factorise()
                continue
            tangent = ahead
            if border == path.corner_gap and path.until <= path.direction.ends[path.piece]:
                return None
            if border >= 0:
                sag = self._sag(ahead)
                if isinstance(onward := self._cross(border), int):
                    return _End(ahead, sag, onward)
                tangent = onward
            elif iterations <= 3:
                step = min(step * 2, _LONGEST_STEP)
                self._stop_if_no_nose()
            self._points.append(path.snapshot())
        raise NoMarginError("the continuation took too many steps")

    def _stop_if_no_nose(self) -> None:
        path, row = self._path, int(self._path.point.vm.argmin())
        if self._grid.loads.vary_with_voltage and path.point.vm[row] < _LOWEST_VM_PU:
            grown_mw = path.loading * path.direction.growth_mva.real.sum()
            raise NoCollapseError(
                f"nothing collapses, since the loads give way with the voltage: bus "
                f"{self._grid.nodes.name[path.solver.layout.node[row]]} is below "
                f"{_LOWEST_VM_PU:g} pu after {grown_mw:,.1f} MW of growth"
            )

    def _cross(self, gap: int) -> Floats | int:
        """Act on a gap that has closed. Gives the onward tangent, or the gap that ends the curve.

        That is one which more load would close again, whichever state its control is in.
        """
        path, before, devices = self._path, self._path.snapshot(), self._path.devices
        if gap == path.corner_gap:
            path.loading = float(path.direction.ends[path.piece])
            path.enter(path.piece + 1)
            return self._tangent()
        if devices and gap >= path.size:
            row = (gap - path.size) // 2
            return self._slide(gap) if devices.slides(row) else self._move_devices(gap)
        gap = path.switch_plant(gap)
        self._switches += plant_switches(path, before)
        tangent = self._tangent()
        if path.gap_rate(gap, tangent) < -1e-10:
            if not path.point.side[gap // 2]:
                path.restore(before)
            return gap
        return self._move_devices(gap) if devices and devices.released else tangent

    def _slide(self, gap: int) -> Floats | int:
        """A continuous device starts to hold the edge of its band, or comes to rest."""
        path, devices, before = self._path, self._path.devices, self._path.snapshot()
        assert devices is not None
        row = (gap - path.size) // 2
        devices.switch(gap - path.size)
        tangent = self._tangent()
        closes = row not in devices.holding and path.gap_rate(gap, tangent) < -1e-10
        if row in devices.holding:
            at = devices.leader[np.searchsorted(devices.holding, row)]
            if not 0 < path.strokes_per_pu[at, at] < 1 / _LEAST_EFFECT_PU:
                devices.give_up(row)
                return self._tangent()
        self._switches += device_moves(path, before)
        return gap if closes else tangent

    def _move_devices(self, gap: int) -> Floats | int:
        """At a fixed loading, move the devices as the power flow does."""
        path, devices, before = self._path, self._path.devices, self._path.snapshot()
        assert devices is not None and before.devices is not None
        control = DeviceControl(devices.topology, path.solver)
        for _ in range(_MOST_DEVICE_ROUNDS):
            if (position := control.plan(1)) is None:
                break
            control.move(position)
            devices.topology = control.topology
            if not (self._solve_again() or self._approach(before)):
                path.restore(before)
                moved = np.flatnonzero(position != before.devices.position)
                self._switches += device_moves(path, before, moved)
                return gap
        else:
            moved = np.flatnonzero(
                control.topology.grid.devices.position != before.devices.position
            )
            labels = listed(map(self._grid.device_label, moved), 3)
            raise NoMarginError(f"the devices do not come to rest: {labels}")
        devices.rest(control.topology, control.status)
        self._resume_holding(before)
        if (devices.state.position != before.devices.position).any():
            self._points.append(before)
        self._switches += device_moves(path, before) + plant_switches(path, before)
        return self._tangent()

    def _solve_again(self) -> bool:
        """On the upper half of the nose curve, unless the walk began under it."""
        solver = self._path.solver
        solver.method = Method.NEWTON
        return solver.converge_within_limits(gently=True) and (
            self._from_below or solver.reversed_mode() is None
        )

    def _approach(self, before: PathPoint) -> bool:
        """Come up to it from a lower loading, with the devices locked where they have moved to.

        Only a collapse on the way shows that no solution exists; Newton's method may just fail.
        """
        path = self._path
        earlier = [point for point in self._points if point.loading < before.loading]
        first = self._points[0]
        tenth_pu = 0.1 * _LOADING_WEIGHT / self._loading_weight
        starts = [earlier[-back] for back in (1, 2, 4, 8, 16, 32, 64) if back < len(earlier)]
        starts += [first._replace(loading=first.loading - n * tenth_pu) for n in (0, 1, 3, 10)]
        with path.devices_locked(until=before.loading):
            for start in starts:
                path.restore(start)
                path.evaluate()
                if start.loading < before.loading and self._solve_again():
                    return Continuation(path)._follow() is None
        raise NoMarginError("no power flow was found after a device had moved")

    def _resume_holding(self, before: PathPoint) -> None:
        """Let the continuous devices go on holding; or else those that are still at the edge."""
        path, devices, earlier = self._path, self._path.devices, before.devices
        assert devices is not None and earlier is not None
        held = np.isfinite(earlier.target) & ~devices.by_unit
        held &= np.array([devices.slides(row) for row in range(len(held))]) if held.any() else held
        resting, at_edge = path.snapshot(), np.abs(devices.values() - earlier.target) < 1e-6
        for rows in (held, held & at_edge):
            if rows.any():
                devices.resume(earlier, rows)
                if path.correct(FIXED_LOADING) is not None and path.gaps.min() > -GAP_TOLERANCE_PU:
                    return
                path.restore(resting)

    def _tangent(self, previous: Floats | None = None) -> Floats:
        """Of length one. It goes on from `previous`, or else from a switch to more load."""
        path = self._path
        if previous is None:
            path.evaluate()
        path.factorise()
        tangent = path.response()
        if previous is None:
            self._weights = np.zeros(len(tangent))
            self._weights[: path.size : 2], self._weights[-1] = 1.0, self._loading_weight
            self._weights[1 : path.size : 2] = _VOLTAGE_WEIGHT * ~path.point.pinned
        length = np.abs(tangent * self._weights).max()
        if previous is not None and (tangent * self._weights**2) @ previous < 0:
            length = -length
        return tangent / length

    def _sag(self, tangent: Floats) -> Floats:
        return -tangent[1 : self._path.size : 2] * ~self._path.point.pinned

    def _step(
        self, here: PathPoint, gaps: Floats, tangent: Floats, border: int, length: float
    ) -> tuple[int, float, int] | None:
        """Step ahead, but no further than the first switch. Gives border, length and iterations."""
        path, normal = self._path, tangent * self._weights**2
        for attempt in range(5):
            if attempt:
                path.restore(here)
            path.move(tangent, length)
            iterations = path.correct(border, normal)
            if iterations is None:
                return None
            strayed = np.abs((path.change_since(here) - length * tangent) * self._weights).max()
            # A corrector that moves far may have jumped to another branch.
            if strayed > 0.5 * length + 1e-6:
                return None
            passed = np.flatnonzero(path.gaps < np.minimum(gaps, 0) - GAP_TOLERANCE_PU)
            passed = passed[passed != border]
            if not len(passed):
                return border, length, iterations
            shares = gaps[passed] / (gaps[passed] - path.gaps[passed])
            if gaps[passed[shares.argmin()]] < 10 * GAP_TOLERANCE_PU:
                # A gap that has only just opened closes again somewhere within the step.
                return None
            border, length = int(passed[shares.argmin()]), length * float(shares.min())
        return None

    def _nose(self, here: PathPoint, tangent: Floats, ahead: Floats, slope: float) -> Floats | None:
        """Move to where the loading turns, by the Illinois method. Gives the tangent there."""
        path, normal = self._path, tangent * self._weights**2
        near, near_slope = 0.0, tangent[-1]
        far, far_slope = float(path.change_since(here) @ normal / (tangent @ normal)), ahead[-1]
        length = far
        for _ in range(40):
            wanted = (near * far_slope - far * near_slope) / (far_slope - near_slope)
            # Each trial starts from the last, which is already close.
            path.move(ahead, (wanted - length) * (tangent @ normal) / (ahead @ normal))
            if path.correct(ACROSS_TANGENT, normal) is None:
                return None
            length, ahead = wanted, self._tangent(tangent)
            if not np.isfinite(ahead).all():
                return None
            if abs(ahead[-1]) < _NOSE_SLOPE * slope or abs(far - near) < 1e-10:
                return ahead if path.gaps.min() >= -100 * GAP_TOLERANCE_PU else None
            if (ahead[-1] > 0) == (far_slope > 0):
                near_slope /= 2
            else:
                near, near_slope = far, far_slope
            far, far_slope = length, ahead[-1]
        return None
