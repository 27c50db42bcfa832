"""Follows the power flow along one direction of growth, up to its collapse."""

import math
from dataclasses import dataclass
from typing import Literal, NamedTuple

import numpy as np

from gridils.arrays import Complexes, Floats
from gridils.findings import Status
from gridils.stability.voltage import kernels
from gridils.stability.voltage.flow import GAP_TOLERANCE_PU, Flow, Snapshot
from gridils.stability.voltage.kernels import ACROSS_TANGENT, FIXED_LOADING

Kind = Literal["saddle node", "limit-induced"]

# A step's length is its largest change of angle, or of log voltage times this weight.
_VOLTAGE_WEIGHT = 4.0
# The loading counts a little, for growth that moves nothing until a unit reaches its limit.
_LOADING_WEIGHT = 0.01
_FIRST_STEP, _LONGEST_STEP, _SHORTEST_STEP = 0.1, 0.2, 1e-9
_MOST_STEPS = 1000
# The slope of the loading at the nose, against that at the start. The error is about its square.
_NOSE_SLOPE = 1e-8
#: Shares of the load to take off, in turn, when the power flow has no solution as it stands.
_RELIEFS = (0.002, 0.005, 0.01, 0.02, 0.035, 0.06, 0.1, 0.15, 0.2, 0.3, 0.45, 0.6, 0.8)


class NoMarginError(Exception):
    """No collapse point was found. The status is `infeasible` if there is none to find."""

    def __init__(self, reason: str, status: Status = "failed") -> None:
        super().__init__(reason)
        self.status = status


class NoCollapseError(NoMarginError):
    """The growth stresses nothing."""

    def __init__(self, reason: str) -> None:
        super().__init__(reason, "infeasible")


class Switch(NamedTuple):
    loading: float
    node: int
    upper: bool
    #: False where the node leaves the limit and holds its voltage again.
    reached: bool


@dataclass(frozen=True)
class Curve:
    """The upper branch. Its last point is the collapse."""

    points: list[Snapshot]
    switches: list[Switch]
    kind: Kind
    #: By node: the loading gained from one MW (real) or one Mvar (imaginary) injected there.
    normal: Complexes
    #: By node: the fall of log voltage along the last tangent.
    sag: Floats

    @property
    def loading(self) -> float:
        return self.points[-1].loading


class Tracer:
    """Traces any number of directions from one operating point."""

    def __init__(self, flow: Flow) -> None:
        self.flow = flow
        #: The solution at no growth; None if there is none.
        self.base = flow.snapshot() if flow.settle(0.0) else None
        self._weights = np.r_[np.tile([1.0, _VOLTAGE_WEIGHT], len(flow.node)), 0.0]

    def trace(self, node_direction_mva: Complexes, whole_load: float) -> Curve:
        """`whole_load` is the loading that stands for all of the present load.

        If there is no solution at no growth, the curve starts below it and may end below it.
        """
        flow = self.flow
        flow.aim(node_direction_mva)
        self._weights[-1] = _LOADING_WEIGHT * np.abs(flow.course.direction).max()
        if self.base is not None:
            flow.restore(self.base)
            return self._follow()
        if not any(flow.settle(-share * whole_load) for share in _RELIEFS):
            raise NoMarginError(
                "no power flow was found, even with the load moved back along the direction "
                f"of growth by up to {_RELIEFS[-1]:.0%} of the total",
                "infeasible",
            )
        curve = self._follow()
        if curve.loading < 0:
            return curve
        # The solution existed after all, and lies within one step of the curve.
        flow.restore([point for point in curve.points if point.loading <= 0][-1])
        flow.loading = 0.0
        if flow.correct(FIXED_LOADING, most=40) is None:
            raise NoMarginError("the power flow at the present load did not converge")
        self.base = flow.snapshot()
        return self._follow()

    def _follow(self) -> Curve:
        flow, step = self.flow, _FIRST_STEP
        points, switches = [flow.snapshot()], list[Switch]()
        if not self._weights[-1]:
            raise NoCollapseError("the growth changes no injection, so nothing collapses")
        tangent = self._tangent()
        first_slope = tangent[-1]
        for _ in range(_MOST_STEPS + 20 * int(flow.course.switches.sum())):
            here, gaps = points[-1], flow.work.gaps.copy()
            gap, reach = kernels.first_switch(flow.pattern, flow.point, flow.course, gaps, tangent)
            if math.isinf(reach) and not tangent[:-1].any():
                raise NoCollapseError("the growth is all at a slack, so nothing collapses")
            border, length = (gap, reach) if reach < step else (ACROSS_TANGENT, step)
            taken = self._step(here, gaps, tangent, border, length)
            if taken is not None:
                border, length, iterations = taken
                ahead = self._tangent(tangent)
                if ahead[-1] <= 0:
                    if (nose := self._nose(here, tangent, ahead, first_slope)) is not None:
                        return self._curve([*points, flow.snapshot()], switches, nose, None)
                    taken = None
            if taken is None:
                step = min(step, length) / 2
                if step < _SHORTEST_STEP:
                    raise NoMarginError("the continuation could not take a further step")
                flow.restore(here)
                flow.evaluate()
                continue
            tangent = ahead
            if border >= 0:
                row = border // 2
                reached = not flow.course.side[row]
                switches.append(Switch(flow.loading, int(flow.node[row]), border % 2 == 0, reached))
                flow.switch(border)
                tangent = self._tangent()
                rate = kernels.gap_rate(
                    flow.pattern, flow.point, flow.course, border, tangent, tangent[-1]
                )
                if rate < -1e-10:
                    # More load would close the gap again: neither state of the node can go on.
                    return self._curve([*points, flow.snapshot()], switches, ahead, border)
            elif iterations <= 3:
                step = min(step * 2, _LONGEST_STEP)
            points.append(flow.snapshot())
        raise NoMarginError("the continuation took too many steps")

    def _tangent(self, previous: Floats | None = None) -> Floats:
        """Of length one. It goes on from `previous`, or else towards more load."""
        flow = self.flow
        flow.evaluate()
        flow.factorise()
        tangent = np.append(flow.solve(flow.work.response), 1.0)
        length = np.abs(tangent * self._weights).max()
        if previous is not None and (tangent * self._weights**2) @ previous < 0:
            length = -length
        return tangent / length

    def _predict(self, here: Snapshot, tangent: Floats, length: float) -> None:
        flow = self.flow
        flow.restore(here)
        kernels.move(flow.point, tangent, length)
        flow.loading += length * tangent[-1]

    def _travel(self, here: Snapshot) -> Floats:
        """From `here` to the present point, laid out like a tangent."""
        point = self.flow.point
        change = np.empty(len(self._weights))
        change[:-1:2], change[1::2] = point.va - here.va_rad, np.log(point.vm / here.vm_pu)
        change[-1] = self.flow.loading - here.loading
        return change

    def _step(
        self, here: Snapshot, gaps: Floats, tangent: Floats, border: int, length: float
    ) -> tuple[int, float, int] | None:
        """Step ahead, but no further than the first switch. Gives border, length and iterations."""
        flow, normal = self.flow, tangent * self._weights**2
        for _ in range(5):
            self._predict(here, tangent, length)
            iterations = flow.correct(border, normal)
            if iterations is None:
                return None
            strayed = np.abs((self._travel(here) - length * tangent) * self._weights).max()
            # A corrector that moves far may have jumped to another branch.
            if strayed > 0.5 * length + 1e-6:
                return None
            passed = np.flatnonzero(flow.work.gaps < -GAP_TOLERANCE_PU)
            passed = passed[passed != border]
            if not len(passed):
                return border, length, iterations
            shares = gaps[passed] / (gaps[passed] - flow.work.gaps[passed])
            if gaps[passed[shares.argmin()]] < 10 * GAP_TOLERANCE_PU:
                # A gap that has only just opened closes again somewhere within the step.
                return None
            border, length = int(passed[shares.argmin()]), length * float(shares.min())
        return None

    def _nose(self, here: Snapshot, tangent: Floats, ahead: Floats, slope: float) -> Floats | None:
        """Move to where the loading turns, by the Illinois method. Gives the tangent there."""
        flow, normal = self.flow, tangent * self._weights**2
        near, near_slope = 0.0, tangent[-1]
        far, far_slope = float(self._travel(here) @ normal / (tangent @ normal)), ahead[-1]
        length = far
        for _ in range(40):
            wanted = (near * far_slope - far * near_slope) / (far_slope - near_slope)
            # Each trial starts from the last, which is already close.
            along = (wanted - length) * (tangent @ normal) / (ahead @ normal)
            kernels.move(flow.point, ahead, along)
            flow.loading += along * ahead[-1]
            if flow.correct(ACROSS_TANGENT, normal) is None:
                return None
            length, ahead = wanted, self._tangent(tangent)
            if not np.isfinite(ahead).all():
                return None
            if abs(ahead[-1]) < _NOSE_SLOPE * slope or abs(far - near) < 1e-10:
                return ahead if flow.work.gaps.min() >= -GAP_TOLERANCE_PU else None
            if (ahead[-1] > 0) == (far_slope > 0):
                near_slope /= 2
            else:
                near, near_slope = far, far_slope
            far, far_slope = length, ahead[-1]
        return None

    def _curve(
        self, points: list[Snapshot], switches: list[Switch], tangent: Floats, gap: int | None
    ) -> Curve:
        """At a saddle node the normal is the left null vector, by one step of inverse iteration.

        At a limit the node holds both its voltage and its reactive power, so the normal is that of
        the injections which keep its voltage where it is.
        """
        flow, pinned = self.flow, tangent[:-1]
        if gap is not None:
            if not flow.course.side[gap // 2]:
                flow.switch(gap)
                flow.factorise()
            pinned = np.zeros(len(pinned))
            pinned[gap // 2 * 2 + 1] = 1.0
        weights = flow.node_weights(pinned)
        direction_mva = flow.course.direction[flow.row_of] * flow.topology.grid.base_mva
        return Curve(
            points,
            switches,
            "saddle node" if gap is None else "limit-induced",
            normal=weights / -np.vdot(weights, direction_mva).real,
            sag=-tangent[1::2][flow.row_of],
        )
