"""The growth of load that collapses the voltage soonest: Dobson and Lu's iteration on normals."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from gridils.arrays import Complexes, Floats, Mask
from gridils.stability.voltage.continuation import Curve, NoCollapseError, NoMarginError
from gridils.stability.voltage.tracer import Tracer

_DIRECTION_TOLERANCE = 1e-7
# A search that comes this near a direction that is already known would end there.
_SAME_DIRECTION = 0.02
_MOST_ITERATIONS = 60
_REMEMBERED = 4
_SHIFT_SHARE = 0.01


@dataclass(frozen=True)
class Ray:
    """A direction of length one, in MW by load, and the curve along it."""

    direction: Floats
    curve: Curve
    #: The loading lost to one MW at each load: the normal of the collapse surface.
    stress: Floats


@dataclass(frozen=True)
class StartOutcome:
    """Where one start led. It has no ray if the continuation failed, or nothing collapsed."""

    start: str
    ray: Ray | None
    iterations: int
    converged: bool
    reason: str = ""


class ClosestSearch:
    """Loads only grow, each at its own power factor. Distance is the Euclidean norm of their MW."""

    def __init__(self, tracer: Tracer) -> None:
        self._tracer, self._growth = tracer, tracer.growth

    def from_every_start(self) -> list[StartOutcome]:
        """Nearest first."""
        growth = self._growth
        searches = [self._search("proportional", growth.load_mva.real * growth.can_grow, [])]
        for name, direction in self._further_starts()[: growth.rule.starts - 1]:
            searches.append(self._search(name, direction, searches))
        return sorted(searches, key=lambda one: abs(one.ray.curve.loading) if one.ray else np.inf)

    def margin_gradient(self, ray: Ray) -> Complexes:
        """The gradient of the summed growth, laid out as `Growth.loading_gradient`.

        The closest direction turns as the operating point moves, which the normal alone misses.
        Seek the point closest to a start shifted by `t` MW at every load: half the squared distance
        then has a derivative by `t` that gives the sum. Mixed derivatives commute, so two shifted
        searches give the whole gradient.
        """
        grows, distance = ray.direction > 0, ray.curve.loading
        if abs(distance) < 1e-4 * self._growth.grid.base_mva:
            return ray.direction.sum() * self._loading_gradient(ray)
        shift_mw, gradients = _SHIFT_SHARE * distance / np.sqrt(grows.sum()), []
        for signed_mw in (shift_mw, -shift_mw):
            shifted = self._descend(ray, [], signed_mw, grows)[0]
            stress = shifted.stress * grows
            reach = stress @ (shifted.curve.loading * shifted.direction - signed_mw)
            gradients.append(reach / (stress @ stress) * self._loading_gradient(shifted))
        return (gradients[1] - gradients[0]) / (2 * shift_mw)

    def _loading_gradient(self, ray: Ray) -> Complexes:
        growth, curve = self._growth, ray.curve
        return growth.loading_gradient(curve.normal, curve.loading, ray.direction * growth.one_mw)

    def _further_starts(self) -> list[tuple[str, Floats]]:
        """Equal growth, and then single loads, led by those that move their own voltage most."""
        growth = self._growth
        starts = [("equal", growth.can_grow * 1.0)]
        if self._tracer.base is None:
            return starts
        path = self._tracer.path(growth.load_mva)
        path.evaluate()
        path.factorise()
        loads, count = np.flatnonzero(growth.can_grow), len(growth.can_grow)
        rows, moves = self._tracer.row_of[growth.grid.loads.node[loads]], np.zeros(len(loads))
        for at, (row, load) in enumerate(zip(rows.tolist(), loads.tolist(), strict=True)):
            angle, magnitude = path.own_response(row, growth.one_mw[load])
            # A load collapses about twice as soon for a fall of voltage as for a turn of angle.
            moves[at] = np.hypot(angle, magnitude) + magnitude
        ranked = np.argsort(-moves, kind="stable")
        # One start for each node, so that a bus with many loads does not use them all up.
        ranked = ranked[np.sort(np.unique(rows[ranked], return_index=True)[1])]
        for load in loads[ranked[: growth.rule.starts]].tolist():
            starts.append((growth.grid.load_label(load), np.eye(1, count, load)[0]))
        return starts

    def _search(
        self, name: str, direction: Floats, earlier: Sequence[StartOutcome]
    ) -> StartOutcome:
        known = [one.ray for one in earlier if one.ray and one.converged]
        try:
            return StartOutcome(name, *self._descend(self._ray(direction), known))
        except NoMarginError as error:
            return StartOutcome(name, None, 0, isinstance(error, NoCollapseError), str(error))

    def _ray(self, direction: Floats) -> Ray:
        growth, direction = self._growth, direction / np.linalg.norm(direction)
        curve = self._tracer.trace(direction * growth.one_mw)
        return Ray(direction, curve, growth.stress(curve.normal))

    def _descend(
        self, ray: Ray, known: Sequence[Ray], shift_mw: float = 0.0, grows: Mask | None = None
    ) -> tuple[Ray, int, bool]:
        """Turn towards the normal, with Anderson's acceleration, while the distance falls."""

        def offset(one: Ray) -> Floats:
            grown = one.curve.loading * one.direction
            return grown if grows is None else grown - shift_mw * grows

        targets: list[Floats] = []
        turns: list[Floats] = []
        for iteration in range(1, _MOST_ITERATIONS + 1):
            target = np.maximum(ray.stress, 0) if grows is None else ray.stress * grows
            if grows is not None:
                target = target * (target @ offset(ray)) / (target @ target) + shift_mw * grows
                target *= np.sign(ray.curve.loading)
            target /= np.linalg.norm(target)
            turn = target - ray.direction
            if np.linalg.norm(turn) < _DIRECTION_TOLERANCE:
                return ray, iteration, True
            for other in known:
                near = np.linalg.norm(other.direction - ray.direction) < _SAME_DIRECTION
                if near and abs(other.curve.loading) <= abs(ray.curve.loading):
                    return other, iteration, True
            targets, turns = [*targets, target][-_REMEMBERED:], [*turns, turn][-_REMEMBERED:]
            trials = [ray.direction + turn / 4**cut for cut in range(5)]
            if len(turns) > 1:
                mix = np.linalg.lstsq(np.diff(turns, axis=0).T, turn, rcond=1e-8)[0]
                mixed = target - mix @ np.diff(targets, axis=0)
                trials.insert(
                    0, mixed if grows is not None else np.maximum(mixed, 0) * (target > 0)
                )
            # The allowance is for rounding, which hides the last gains.
            allowed_mw = np.linalg.norm(offset(ray)) * (1 + 1e-9) + 1e-9
            for trial in trials:
                nearer = self._try(trial)
                if nearer is not None and np.linalg.norm(offset(nearer)) <= allowed_mw:
                    ray = nearer
                    break
                targets, turns = targets[-1:], turns[-1:]
            else:
                return ray, iteration, bool(np.linalg.norm(turn) < 1e-3)
        return ray, _MOST_ITERATIONS, False

    def _try(self, direction: Floats) -> Ray | None:
        try:
            return self._ray(direction) if direction.sum() > 0 else None
        except NoMarginError:
            return None
