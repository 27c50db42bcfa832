"""Compares a solved state with the limits, and with the state before the outage."""

import copy
from dataclasses import replace
from typing import Any, Literal, NamedTuple

import numpy as np

from gridils.arrays import Floats, Ints, Mask
from gridils.compiled import kernel
from gridils.grid.model import Grid
from gridils.powerflow.solution import Solution
from gridils.security.limits import (
    BoundName,
    FlowLimit,
    Limit,
    ReactiveLimit,
    limits_from,
    voltages_before_pu,
)
from gridils.security.rules import Kind, Rules

#: Of `Monitor.describe`.
VIOLATION_COLUMNS = ("kind", "element", "value", "limit", "before", "unit", "change")
_OUTWARDS = np.array([[-1.0], [1.0]])


class Violation(NamedTuple):
    """A limit that is passed. The kind names the unit of `value`, `limit` and `before`."""

    kind: BoundName
    #: A row of the grid's branches for flows and angles, nodes for voltages, units for outputs.
    row: int
    value: float
    limit: float
    before: float
    #: `existing` is used for the intact grid only.
    change: Literal["existing", "new", "worsened"]


class Watch:
    """One kind of limit, with what the intact grid makes of it.

    Flow and rating shrink alike as parallel circuits trip, so flows are compared as if every
    circuit carried what those in service do. Arrays of two rows hold the lower, then the upper.
    """

    def __init__(self, limit: Limit, base: Solution) -> None:
        self.limit, self._monitored = limit, limit.monitored
        self.before = self.read(base)
        self._set_bounds(base)

    def after_events(self, solution: Solution) -> "Watch":
        """The same watch on the grid of `solution`, which events have changed."""
        other, topology = copy.copy(self), solution.topology
        other.limit = self.limit.on(topology.grid)
        other._monitored = other.limit.monitored
        if self.limit.kind == "voltage":
            other.before = self.before[topology.grid.nodes.origins(len(self.before))]
        elif self.limit.kind == "voltage deviation":
            other.before = np.zeros(len(other.limit.rows))
        whole = replace(topology, circuit_share=np.ceil(topology.circuit_share))
        other._set_bounds(replace(solution, topology=whole))
        return other

    def _set_bounds(self, point: Solution) -> None:
        limit = self.limit
        self._normal = normal = limit.bounds(point)
        self._post_outage = post_outage = limit.bounds(point, limit.rules.emergency)
        tolerance = _OUTWARDS * limit.tolerance
        self._broke_normal = _beyond(self.before, normal + tolerance)
        self._broke_post_outage = _beyond(self.before, post_outage + tolerance)
        # An overload is old if either end of the branch had it.
        was_normal, self._was_broken = (
            np.tile(broke.reshape(2, 2, -1).any(axis=1), 2) if limit.kind == "flow" else broke
            for broke in (self._broke_normal, self._broke_normal | self._broke_post_outage)
        )
        # An emergency limit may be the tighter one. Broken already, it must not cover the normal.
        self._unbroken_normal = np.where(
            self._broke_post_outage & ~was_normal, normal, _OUTWARDS * np.inf
        )
        worse = _OUTWARDS * self.before + limit.worsened_by(post_outage)
        worse = _OUTWARDS * np.minimum(worse, _OUTWARDS * (self._unbroken_normal + tolerance))
        #: The values beyond which a violation is reported after an outage.
        self.thresholds: Floats = np.where(self._broke_post_outage, worse, post_outage + tolerance)
        self.is_bounded = bool(np.isfinite([normal, post_outage]).any())

    def read(self, solution: Solution) -> Floats:
        """The values to compare; NaN where dead, not solved or not monitored."""
        limit, topology = self.limit, solution.topology
        shown = limit.energised(topology) & self._monitored
        if not solution.converged:
            shown &= solution.solved[limit.node]
        values = limit.values(solution).astype(float)
        values[~shown] = np.nan
        if isinstance(limit, FlowLimit):
            for row in set(topology.outage.branches):
                if share := topology.circuit_share[row]:
                    values.reshape(2, -1)[:, row] /= share
        return values

    def existing(self, base: Solution) -> list[Violation]:
        """What the intact grid breaks: a normal limit, or else one that holds after an outage."""
        side, entry = np.nonzero(self._broke_normal | self._broke_post_outage)
        found = self._listed(base, self.before[entry], side, entry, self._broke_normal[side, entry])
        return [violation._replace(change="existing") for violation in found]

    def added(self, solution: Solution, values: Floats) -> list[Violation]:
        """What an outage breaks anew or worsens, given the result of `read`."""
        if isinstance(self.limit, ReactiveLimit):
            # Only these bounds move with the state.
            self._set_bounds(solution)
        if not _any_beyond(values, self.thresholds):
            return []
        side, entry = np.divmod(np.flatnonzero(_beyond(values, self.thresholds)), len(values))
        excess = (values[entry] - self._unbroken_normal[side, entry]) * _OUTWARDS[side, 0]
        return self._listed(solution, values[entry], side, entry, excess > self.limit.tolerance)

    def _listed(
        self, solution: Solution, value: Floats, side: Ints, entry: Ints, is_normal: Mask
    ) -> list[Violation]:
        """`is_normal` marks those that are of a normal limit. A branch goes by its worse end."""
        limit, row = self.limit, self.limit.rows[entry]
        bound = np.where(is_normal, self._normal[side, entry], self._post_outage[side, entry])
        old = self._was_broken[side, entry] & ~is_normal
        columns = [side, row, value, bound, self.before[entry], old]
        if isinstance(limit, FlowLimit):
            order = np.lexsort((-value / bound, ~is_normal, row))
            is_first = np.ones(len(order), dtype=bool)
            is_first[1:] = row[order[1:]] != row[order[:-1]]
            worse_end = order[is_first]
            share = solution.topology.circuit_share[row]
            columns[2:4] = value * share, bound * share
            columns = [column[worse_end] for column in columns]
        return [
            Violation(limit.bound_names[upper], at, now, most, then, "worsened" if grew else "new")
            for upper, at, now, most, then, grew in zip(*(c.tolist() for c in columns), strict=True)
        ]


class Monitor:
    """Every limit that the rules check, in one grid. `base` is its intact power flow."""

    def __init__(self, base: Solution, rules: Rules) -> None:
        grid = base.topology.grid
        limits = limits_from(grid, rules, voltages_before_pu(base))
        self._limit_of = {name: limit for limit in limits.values() for name in limit.bound_names}
        kinds: set[Kind] = {"flow", "voltage", *rules.checked}
        self._checked = rules.checked
        self._use({kind: Watch(limits[kind], base) for kind in kinds})
        self.existing = _ordered([one for watch in self.watches for one in watch.existing(base)])
        self._per_rating = 100 / grid.branches.rating_mva

    def _use(self, watches: dict[Kind, Watch]) -> None:
        self._by_kind = watches
        #: These two are read for the figures of every outage, bounded or not.
        self.flows, self.voltages = watches["flow"], watches["voltage"]
        self.watches = [watches[kind] for kind in self._checked if watches[kind].is_bounded]

    def on(self, solution: Solution) -> "Monitor":
        """The monitor that can read `solution`: this one, unless events have changed the grid."""
        if not solution.topology.outage.events:
            return self
        other = copy.copy(self)
        other._use({kind: watch.after_events(solution) for kind, watch in self._by_kind.items()})
        return other

    def added(self, solution: Solution, flow_mva: Floats, vm_pu: Floats) -> tuple[Violation, ...]:
        """The new and the worsened violations, given what `flows` and `voltages` read."""
        known, found = {self.flows: flow_mva, self.voltages: vm_pu}, []
        for watch in self.watches:
            found += watch.added(solution, known[watch] if watch in known else watch.read(solution))
        return _ordered(found)

    def loading_percent(self, flow_mva: Floats) -> Floats:
        """Of each branch, from what `flows` read. Zero where it is off, unrated or not solved."""
        return _worse_end(flow_mva.reshape(2, -1), self._per_rating)

    def noun(self, violation: Violation) -> str:
        """Such as `low voltage`."""
        limit = self._limit_of[violation.kind]
        return limit.nouns[limit.bound_names.index(violation.kind)]

    def has_worsened(self, violation: Violation, earlier: Violation) -> bool:
        """Against the same violation in another state, by the measure that holds for an outage."""
        allowed = self._limit_of[violation.kind].worsened_by(np.full((2, 1), violation.limit))
        outwards = -1 if violation.kind.startswith("min") else 1
        return bool(outwards * (violation.value - earlier.value) > np.max(allowed))

    def describe(self, violation: Violation, grid: Grid | None = None) -> tuple[Any, ...]:
        """A row of `VIOLATION_COLUMNS`. `grid` is the one after the outage's events."""
        name, row, value, bound, before, change = violation
        limit = self._limit_of[name]
        if grid is not None and "voltage" in limit.kind:
            limit = limit.on(grid)
        return limit.kind, limit.element(row), value, bound, before, limit.unit, change


def _ordered(found: list[Violation]) -> tuple[Violation, ...]:
    """Those of lower bounds first."""
    return tuple(sorted(found, key=lambda violation: not violation.kind.startswith("min")))


def _beyond(values: Floats, thresholds: Floats) -> Mask:
    beyond = np.empty(thresholds.shape, dtype=bool)
    np.less(values, thresholds[0], out=beyond[0])
    np.greater(values, thresholds[1], out=beyond[1])
    return beyond


@kernel
def _any_beyond(values: Floats, thresholds: Floats) -> bool:
    found = False
    for entry in range(len(values)):
        found |= (values[entry] < thresholds[0, entry]) | (values[entry] > thresholds[1, entry])
    return found


@kernel
def _worse_end(flow_mva: Floats, per_rating: Floats) -> Floats:
    """Zero for NaN."""
    percent = np.empty(flow_mva.shape[1])
    for row in range(len(percent)):
        worse = max(flow_mva[0, row] * per_rating[0, row], flow_mva[1, row] * per_rating[1, row])
        percent[row] = worse if worse > 0 else 0.0
    return percent
