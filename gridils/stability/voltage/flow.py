"""A power flow whose loading can vary, and whose units reach and leave their reactive limits."""

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from gridils.arrays import Complexes, Floats, Ints
from gridils.grid.topology import Topology, slack_units
from gridils.powerflow import kernels as lu
from gridils.powerflow.dc import lossless_state
from gridils.powerflow.kernels import DEAD, LIMITED_SLACK, PQ, PV, SLACK
from gridils.powerflow.old_setting import Setting, node_setting
from gridils.powerflow.pattern import build_pattern
from gridils.stability.voltage import kernels
from gridils.stability.voltage.kernels import FIXED_LOADING, Course, Work

#: A gap may be this far below zero without counting as passed.
GAP_TOLERANCE_PU = 1e-8
_TOLERANCE_PU = 1e-9
_MOST_ITERATIONS = 25
_MOST_ROUNDS = 30


class Snapshot(NamedTuple):
    """One point of a curve, by row of the pattern."""

    loading: float
    vm_pu: Floats
    va_rad: Floats
    side: Ints


def limit_setting(topology: Topology, q_limits: bool, slack_q_limit: bool) -> Setting:
    """What each node must meet, with infinite reactive limits where they do not apply."""
    setting = node_setting(
        topology, topology.grid.units.p_mw, slack_units(topology), "ac", q_limits
    )
    applies = q_limits & ((setting.kind == PV) | ((setting.kind == SLACK) & slack_q_limit))
    return setting._replace(
        min_q_pu=np.where(applies, setting.min_q_pu, -np.inf),
        max_q_pu=np.where(applies, setting.max_q_pu, np.inf),
    )


class Flow:
    """Mutable, with one present point. Public arrays by node are named so; the rest are by row."""

    def __init__(self, topology: Topology, q_limits: bool, slack_q_limit: bool) -> None:
        grid = topology.grid
        self.topology = topology
        self.setting = setting = limit_setting(topology, q_limits, slack_q_limit)
        branches, on = grid.branches, topology.circuit_share > 0
        self.pattern, self.row_of, entries = build_pattern(len(grid.nodes), branches.node[:, on])
        self.node = order = self.pattern.node.astype(np.int64)
        self.point, self._scratch = lu.allocate(self.pattern)
        two_ports = np.r_[branches.self_pu, branches.mutual_pu] * topology.circuit_share
        np.add.at(self.point.admittance, entries, two_ports.T[on])
        size = len(order)
        rows = np.repeat(np.arange(size), np.diff(self.pattern.start))
        self.point.admittance[rows == self.pattern.column] += topology.shunt_pu[order]
        # Rounding sets a floor on the mismatch where admittances are huge.
        self._tolerance_pu = _TOLERANCE_PU + 1e-14 * np.abs(self.point.admittance).max(initial=0)

        self._free_kind = setting.kind[order]
        self._limited_kind = np.where(self._free_kind == SLACK, LIMITED_SLACK, PQ).astype(np.int8)
        min_q, max_q = setting.min_q_pu[order], setting.max_q_pu[order]
        # With no range at all, a unit is at both limits for good.
        self._stuck = max_q - min_q < GAP_TOLERANCE_PU
        self.course = Course(
            scheduled=setting.scheduled_pu[order],
            direction=np.zeros(size, dtype=complex),
            held_vm=setting.held_vm_pu[order],
            min_q=min_q,
            max_q=max_q,
            switches=(np.isfinite(min_q) | np.isfinite(max_q)) & ~self._stuck,
            side=np.zeros(size, dtype=np.int64),
        )
        self.work = Work(np.zeros(size, dtype=complex), *np.zeros((3, 2 * size)))
        self.loading = 0.0
        self._no_normal = np.zeros(1)

    def aim(self, node_direction_mva: Complexes) -> None:
        """Set the injection that one unit of loading adds at each node."""
        self.course.direction[:] = node_direction_mva[self.node] / self.topology.grid.base_mva

    def snapshot(self) -> Snapshot:
        point = self.point
        return Snapshot(self.loading, point.vm.copy(), point.va.copy(), self.course.side.copy())

    def restore(self, snapshot: Snapshot) -> None:
        point = self.point
        self.loading, point.vm[:], point.va[:], self.course.side[:] = snapshot
        point.voltage[:] = point.vm * np.exp(1j * point.va)
        point.kind[:] = np.where(snapshot.side, self._limited_kind, self._free_kind)

    def switch(self, gap: int) -> None:
        """Put a node on the limit that `gap` stands for, or take it off."""
        row, point = gap // 2, self.point
        if self.course.side[row]:
            self.course.side[row], point.kind[row] = 0, self._free_kind[row]
            point.voltage[row] *= self.course.held_vm[row] / point.vm[row]
            point.vm[row] = self.course.held_vm[row]
        else:
            self.course.side[row], point.kind[row] = -1 if gap % 2 else 1, self._limited_kind[row]

    def equations(self, row: int) -> tuple[bool, bool]:
        """Whether a row must meet its active, and its reactive, power."""
        kind = self.point.kind[row]
        return kind in (PQ, PV), kind <= PQ

    def evaluate(self) -> float:
        return kernels.evaluate(self.pattern, self.point, self.course, self.loading, self.work)

    def factorise(self) -> None:
        self._scratch.stale.fill(True)
        lu.factorise(self.pattern, self.point, self._scratch, False)

    def solve(self, vector: Floats) -> Floats:
        """Solve in place with the last factors."""
        lu.substitute(self.pattern, self.point.factors, vector)
        return vector

    def correct(self, border: int, normal: Floats | None = None, most: int = 8) -> int | None:
        """Newton's method with one more equation. Gives its iterations, or None if it fails."""
        work, plane = self.work, self._no_normal if normal is None else normal
        for iteration in range(most + 1):
            worst = self.evaluate()
            if border >= 0:
                worst = max(worst, abs(work.gaps[border]))
            if worst < self._tolerance_pu:
                return iteration
            if not worst < 1e6 or iteration == most:
                break
            self.factorise()
            self.solve(work.lack)
            if border != FIXED_LOADING:
                self.solve(work.response)
            self.loading += kernels.bordered_step(
                self.pattern, self.point, self.course, work, border, plane
            )
        return None

    def node_weights(self, by_state: Floats) -> Complexes:
        """What a function of the state gains from one per unit injected at each node.

        `by_state` is its gradient. The real part is for active power, the imaginary for reactive.
        """
        weights, kind = by_state.copy(), self.point.kind
        kernels.substitute_transposed(self.pattern, self.point.factors, weights)
        by_row = weights[::2] * ((kind == PQ) | (kind == PV)) + 1j * weights[1::2] * (kind <= PQ)
        return by_row[self.row_of]

    def settle(self, loading: float) -> bool:
        """Solve from nothing, on the upper branch and with every limit consistent."""
        for start in self._starts(loading):
            self.restore(start)
            if self.correct(FIXED_LOADING, most=_MOST_ITERATIONS) is not None:
                break
        else:
            return False
        if not (self.course.switches.any() or self._stuck.any()):
            return True
        unlimited, sign = self.snapshot(), self._determinant_sign()
        for together in (True, False):
            self.restore(unlimited._replace(side=self._stuck.astype(np.int64)))
            # A change of sign means that the switching has landed beyond a collapse.
            if self._meet_limits(together) and self._determinant_sign() == sign:
                return True
        return False

    def _starts(self, loading: float) -> Iterator[Snapshot]:
        """DC angles, then the state that came with the net, then a flat start."""
        topology, held_vm, kind = self.topology, self.course.held_vm, self._free_kind
        side, dc_rad = np.zeros_like(self.course.side), lossless_state(topology).va_rad[self.node]
        yield Snapshot(loading, held_vm, dc_rad, side)
        stored = topology.grid.nodes.stored_voltage_pu[self.node]
        if np.isfinite(stored[kind != DEAD]).all():
            stored, island = np.where(kind == DEAD, 1, stored), topology.island[self.node]
            turn = np.zeros(island.max() + 1)
            turn[island[kind == SLACK]] = (dc_rad - np.angle(stored))[kind == SLACK]
            va_rad = np.where(kind == SLACK, dc_rad, np.angle(stored) + turn[island])
            yield Snapshot(loading, np.where(kind == PQ, np.abs(stored), held_vm), va_rad, side)
        yield Snapshot(loading, held_vm, lossless_state(topology, False).va_rad[self.node], side)

    def _meet_limits(self, together: bool) -> bool:
        """Switch all the nodes that are past a gap at once, or else the worst one at a time."""
        gaps = self.work.gaps
        for _ in range(_MOST_ROUNDS if together else 4 * int(self.course.switches.sum()) + 1):
            if self.correct(FIXED_LOADING, most=_MOST_ITERATIONS // 2) is None:
                return False
            passed = np.flatnonzero(gaps < -GAP_TOLERANCE_PU)
            if not len(passed):
                return True
            for gap in passed.tolist() if together else [int(gaps.argmin())]:
                self.switch(gap)
        return False

    def _determinant_sign(self) -> float:
        self.factorise()
        first = len(self.pattern.lower_row)
        a, b, c, d = self.point.factors[first : first + len(self.node)].T
        return math.prod(np.sign(a * d - b * c).tolist())
