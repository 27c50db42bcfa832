"""Solves the equations of one setting, and switches the plants at their reactive limits."""

from enum import Enum
from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu

from gridils.arrays import Complexes, Floats, Ints
from gridils.powerflow import kernels
from gridils.powerflow.controls import reactive_limits
from gridils.powerflow.layout import Layout
from gridils.powerflow.workspace import PQ, Kinds, Point, Setting, allocate

# Plants that are plainly beyond a limit are switched at this mismatch, to save iterations.
_ROUGH_PU = 3e-3
_SUSPECT_PU = 0.85
_MOST_FAST_ROUNDS, _MOST_ROUNDS = 15, 300


class Method(Enum):
    BROYDEN = "Broyden's method on the factors at hand"
    NEWTON = "damped Newton"
    PIVOTING = "damped Newton on a pivoting LU"


class Saved(NamedTuple):
    vm: Floats
    va: Floats
    side: Kinds
    level: Floats


class Solver:
    """Mutable, with one present point. All is by row of the layout."""

    setting: Setting

    def __init__(self, layout: Layout) -> None:
        self.layout, self.method, self.tolerance_pu = layout, Method.BROYDEN, 0.0
        self.point, self.scratch = allocate(layout.pattern)
        #: Plants that went to a limit and back without end, in `converge_within_limits`.
        self.cycling: Ints = np.zeros(0, dtype=np.int64)

    def copy_from(self, point: Point, setting: Setting) -> None:
        """Take a point with its factors, which must be fresh and of this setting."""
        for name in Point._fields:
            np.copyto(getattr(self.point, name), getattr(point, name))
        self.scratch.stale.fill(False)
        self.setting = setting

    def use(self, setting: Setting) -> None:
        """Plants keep their sides, where they can."""
        self.setting = setting
        reactive_limits.align(self.layout.pattern, setting, self.point, self.scratch.stale)

    def save(self) -> Saved:
        point = self.point
        return Saved(point.vm.copy(), point.va.copy(), point.side.copy(), point.level.copy())

    def restore(self, saved: Saved, setting: Setting) -> None:
        point = self.point
        point.vm[:], point.va[:], point.side[:], point.level[:] = saved
        point.voltage[:] = point.vm * np.exp(1j * point.va)
        point.slope.fill(0)
        self.scratch.stale.fill(True)
        self.use(setting)

    def add_ports(self, ports: Ints, admittances_pu: Complexes) -> None:
        layout, stale = self.layout, self.scratch.stale
        kernels.add_ports(layout.pattern, self.point, stale, layout.entries[ports], admittances_pu)

    def mismatch(self) -> tuple[float, Floats]:
        """The largest mismatch, and the power that each row lacks."""
        layout, residual = self.layout, np.empty(2 * len(self.layout.node))
        kernels.schedule(self.setting, self.point, self.scratch)
        return kernels.mismatch(
            layout.pattern, self.point, self.scratch, residual, layout.linear
        ), residual

    def factorise(self) -> None:
        self.scratch.stale.fill(True)
        kernels.factorise(self.layout.pattern, self.point, self.scratch, self.layout.linear)

    def steps(self, mismatches: Floats) -> Floats:
        """Newton's step for each row of `mismatches`, by a fresh Jacobian. NaN if singular."""
        if self.method is not Method.PIVOTING:
            return self._steps_in_fixed_order(mismatches)
        try:
            return splu(self._jacobian().tocsc()).solve(mismatches.T).T.copy()
        except RuntimeError:
            return np.full(mismatches.shape, np.nan)

    def needs_pivoting(self) -> bool:
        """Whether the fixed order of elimination meets a pivot near zero at the present point."""
        residual = np.cos(np.arange(2.0 * len(self.layout.node)))
        error = self._jacobian() @ self._steps_in_fixed_order(residual[None])[0] - residual
        return not np.abs(error).max() < 1e-4

    def reversed_mode(self) -> Floats | None:
        """If reactive support would lower the voltage, the step that raises it most, by one.

        That marks the lower half of the nose curve. It is looked for only where a voltage is low.
        """
        point = self.point
        if point.vm.min() > _SUSPECT_PU:
            return None
        support = np.zeros(2 * len(point.vm))
        support[1::2] = point.kind <= PQ
        step = self.steps(support[None])[0]
        step[1::2] *= ~point.pinned
        largest = step[1::2][np.abs(step[1::2]).argmax()]
        return step / largest if largest < 0 else None

    def converge(self, tolerance_pu: float = 0.0, resume: bool = False) -> bool:
        """Solve with every plant on its present side."""
        tolerance_pu, layout = max(tolerance_pu, self.tolerance_pu), self.layout
        if self.method is Method.PIVOTING:
            return self._converge_with_pivoting(tolerance_pu)
        return kernels.iterate(
            *(layout.pattern, self.setting, self.point, self.scratch, tolerance_pu, layout.linear),
            *(self.method is Method.NEWTON, resume),
        )

    def converge_within_limits(self, gently: bool = False) -> bool:
        """Solve, and switch plants until each is consistent with its side.

        All that need it switch at once, or `gently` the worst few; one at a time if that cycles.
        """
        if not self.setting.limited:
            return self.converge()
        fast = self.method is Method.BROYDEN
        rough_pu, resume = _ROUGH_PU if fast else 0.0, False
        share_of_worst, seen = 0.5 if gently else 0.0, set[bytes]()
        for _ in range(_MOST_FAST_ROUNDS if fast else _MOST_ROUNDS):
            if fast:
                converged = self.converge(rough_pu, resume)
            else:
                before = self.save()
                converged = self._anticipate() and self.converge()
                if gently and not converged and self._release_absorbers(before):
                    converged = self.converge()
            if not converged:
                return False
            gaps = reactive_limits.breaches(self.setting, self.point, self.scratch, False)
            worst, margin_pu = gaps.max(initial=0), max(rough_pu, 10 * self.tolerance_pu)
            if worst <= margin_pu:
                if not rough_pu:
                    return True
                rough_pu, resume = 0.0, True
                continue
            chosen = gaps >= max(margin_pu, share_of_worst * worst)
            if 0 < share_of_worst < 1:
                # A plant left at the wrong limit may be what makes the next step collapse.
                first = self.setting.plants[self.setting.group_start[:-1]]
                lost = (self.point.side[first] != 0) & ~self.point.pinned[
                    self.setting.regulated[first]
                ]
                chosen |= lost & (gaps >= margin_pu)
            groups = np.flatnonzero(chosen)
            if not fast:
                if (sides := self.point.side.tobytes()) in seen:
                    if share_of_worst == 1:
                        self.cycling = self.setting.plants[self.setting.group_start[groups]]
                        return False
                    share_of_worst, seen, groups = 1, set(), np.array([gaps.argmax()])
                seen.add(sides)
            self._switch(groups)
            resume = False
        return False

    def _release_absorbers(self, before: Saved) -> bool:
        """Go back, and free the plants at their lower limits, as a falling voltage would."""
        if not (before.side < 0).any():
            return False
        self.restore(before._replace(side=np.maximum(before.side, 0)), self.setting)
        return True

    def _steps_in_fixed_order(self, mismatches: Floats) -> Floats:
        self.factorise()
        for residual in (found := mismatches.copy()):
            kernels.substitute(self.layout.pattern, self.point.factors, residual)
        return found

    def _jacobian(self) -> sparse.bsr_array:
        pattern = self.layout.pattern
        blocks = kernels.jacobian(pattern, self.point, self.scratch.row, self.layout.linear)
        indices = pattern.column.view(np.int32), pattern.start.view(np.int32)
        return sparse.bsr_array((blocks.reshape(-1, 2, 2), *indices))

    def _switch(self, groups: Ints) -> None:
        reactive_limits.switch(self.setting, self.point, self.scratch, groups)
        self.use(self.setting)

    def _anticipate(self) -> bool:
        """Put on their limits the groups that one step of Newton's would carry beyond them.

        Where plants have little hold on a remote voltage, that step would leave no way back.
        """
        point = self.point
        for _ in range(10):
            if not point.pinned.any():
                break
            step = self.steps(self.mismatch()[1][None])[0, 1::2]
            if not np.isfinite(step).all():
                return False
            level, pinned = point.level.copy(), point.pinned.copy()
            point.level[pinned] += step[pinned]
            gaps = reactive_limits.breaches(self.setting, point, self.scratch, True)
            side = point.side.copy()
            self._switch(np.flatnonzero(gaps > _ROUGH_PU))
            # The others keep their sides, or this and the exact test could undo each other.
            lost = pinned & ~point.pinned
            kept = ~lost[self.setting.regulated]
            point.side[kept], point.level[~lost] = side[kept], level[~lost]
            self.use(self.setting)
            if not lost.any():
                break
        return True

    def _converge_with_pivoting(self, tolerance_pu: float) -> bool:
        previous, setbacks = np.inf, 0
        for _ in range(kernels.MOST_NEWTON_ITERATIONS):
            worst, residual = self.mismatch()
            if worst < tolerance_pu:
                return True
            setbacks, previous = setbacks + (worst >= previous), worst
            if not worst < 1e8 or setbacks > kernels.MOST_NEWTON_SETBACKS:
                return False
            step = self.steps(residual[None])[0]
            if not self.layout.linear:
                kernels.damp(self.point, step)
            if not kernels.advance(self.point, step):
                return False
        return False
