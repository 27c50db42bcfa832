"""The DC network of one scenario: every hour's topology, in one sparse factorisation."""

from collections.abc import Iterator
from functools import cached_property

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components
from scipy.sparse.linalg import splu

from gridils.arrays import Floats, Ints
from gridils.scheduling.case import Network

_BRIDGE = 1e-7
_NOISE = 1e-9
_OVERLOAD_MW = 1e-6
# Bounds the memory that outage factors take at once.
_FACTORS_AT_ONCE = 4_000_000


def islands(network: Network, circuits_up: Ints) -> Ints:
    """The island of each node in each hour, with the hours counted fastest."""
    branch, hour = np.nonzero(circuits_up > 0)
    hours = circuits_up.shape[1]
    ends, points = network.node[:, branch] * hours + hour, len(network.fixed_mw) * hours
    joined = sparse.csr_array((np.ones(len(hour)), tuple(ends)), (points, points))
    return connected_components(joined, directed=False)[1]


class Wiring:
    """A point is a node in an hour, and a span a branch in an hour; both count hours fastest.

    A limit is numbered `span + spans * (lost + 1)`, where `lost` is the branch of which one
    circuit has tripped, or -1. Flows are those of one circuit.
    """

    def __init__(self, network: Network, circuits_up: Ints) -> None:
        self.network, self.hours = network, circuits_up.shape[1]
        self.circuits = circuits_up.ravel()
        self.spans, self.points = len(self.circuits), len(network.fixed_mw) * self.hours
        ends = (network.node[..., None] * self.hours + np.arange(self.hours)).reshape(2, -1)
        on = np.flatnonzero(self.circuits > 0)
        self._incidence = sparse.csr_array(
            (np.repeat([1.0, -1.0], len(on)), (np.tile(on, 2), ends[:, on].ravel())),
            shape=(self.spans, self.points),
        )
        self._mw_per_rad = np.repeat(network.mw_per_rad, self.hours) * (self.circuits > 0)
        self._shifted_mw = self._mw_per_rad * np.repeat(network.shift_rad, self.hours)
        self.island = islands(network, circuits_up)
        self.references = np.unique(self.island, return_index=True)[1]
        self._free = np.ones(self.points, dtype=bool)
        self._free[self.references] = False
        grounded = self._incidence[:, np.flatnonzero(self._free)]
        weights = sparse.diags_array(self._mw_per_rad * self.circuits)
        self._lu = splu((grounded.T @ weights @ grounded).tocsc()) if self._free.any() else None

    def _solve(self, injection: Floats) -> Floats:
        angles = np.zeros(injection.shape)
        if self._lu is not None:
            angles[self._free] = self._lu.solve(injection[self._free])
        return angles

    def angles_rad(self, injection_mw: Floats) -> Floats:
        return self._solve(injection_mw + self._incidence.T @ (self._shifted_mw * self.circuits))

    def flows_mw(self, injection_mw: Floats) -> Floats:
        angles_rad = self.angles_rad(injection_mw)
        return self._mw_per_rad * (self._incidence @ angles_rad) - self._shifted_mw

    def _shift_factors(self, spans: Ints) -> sparse.csr_array:
        """Hours do not interact, so one solve serves a span of every hour."""
        hour = spans % self.hours
        order = np.argsort(hour, kind="stable")
        turn = np.empty(len(spans), dtype=np.int64)
        turn[order] = np.arange(len(spans)) - np.searchsorted(hour[order], hour[order])
        picks = sparse.csr_array(
            (self._mw_per_rad[spans], (spans, turn)), shape=(self.spans, turn.max(initial=0) + 1)
        )
        solved = self._solve((self._incidence.T @ picks).toarray())
        points = np.arange(0, self.points, self.hours) + hour[:, None]
        values = solved[points, turn[:, None]]
        starts = np.arange(len(spans) + 1) * points.shape[1]
        return sparse.csr_array((values.ravel(), points.ravel(), starts), (len(spans), self.points))

    def mixture(self, limits: Ints) -> sparse.csr_array:
        """The limited flows, as combinations of the flows before any contingency."""
        lost, spans = np.divmod(limits, max(self.spans, 1))
        rows, after = np.arange(len(limits)), np.flatnonzero(lost > 0)
        tripped = (lost[after] - 1) * self.hours + spans[after] % self.hours
        shares = np.zeros(0)
        if len(after):
            transfer = self._incidence[tripped]
            taken, own = (
                self._shift_factors(which).multiply(transfer).sum(axis=1)
                for which in (spans[after], tripped)
            )
            shares = np.where(np.abs(1 - own) > _BRIDGE, taken, 0) / np.where(own == 1, 1, 1 - own)
        return sparse.csr_array(
            (np.r_[np.ones(len(rows)), shares], (np.r_[rows, after], np.r_[spans, tripped])),
            shape=(len(limits), self.spans),
        )

    def factors(self, mixture: sparse.csr_array) -> sparse.csr_array:
        """The rise of each mixed flow per MW injected at each point."""
        spans = np.unique(mixture.indices).astype(np.int64)
        factors = mixture[:, spans] @ self._shift_factors(spans)
        factors.data[np.abs(factors.data) < _NOISE] = 0
        factors.eliminate_zeros()
        return factors

    def bounds_mw(self, limits: Ints) -> tuple[Floats, Floats]:
        network, branch = self.network, limits % max(self.spans, 1) // self.hours
        after, emergency_mw = limits >= self.spans, network.emergency_mw[branch]
        return (
            np.where(after, -emergency_mw, network.min_mw[branch]),
            np.where(after, emergency_mw, network.max_mw[branch]),
        )

    def overloads(self, flows_mw: Floats) -> Ints:
        """The limits that are broken. Contingencies wait until the flows before them are sound."""
        spans = np.arange(self.spans)
        low, high = self.bounds_mw(spans)
        outside = np.maximum(low - flows_mw, flows_mw - high) > _OVERLOAD_MW
        broken = spans[outside & (self.circuits > 0)]
        if len(broken) or not len(self.network.contingencies):
            return broken
        return self.contingency_overloads(flows_mw)

    def contingency_overloads(self, flows_mw: Floats) -> Ints:
        """For each span, the limit under its worst contingency, if that is broken."""
        hourly_mw = flows_mw.reshape(-1, self.hours)
        worst_mw, culprit = np.zeros(hourly_mw.shape), np.zeros(hourly_mw.shape, dtype=np.int64)
        for lost, shares in self._kept_outage_factors or self._outage_factors():
            after_mw = np.abs(hourly_mw[..., None] + shares * hourly_mw[lost].T)
            most_mw = after_mw.max(axis=2)
            culprit = np.where(most_mw > worst_mw, lost[after_mw.argmax(axis=2)], culprit)
            worst_mw = np.maximum(worst_mw, most_mw)
        over = (worst_mw > self.network.emergency_mw[:, None] + _OVERLOAD_MW).ravel()
        return np.flatnonzero(over) + self.spans * (culprit.ravel()[over] + 1)

    def contingency_limits(self) -> Ints:
        """Every limit that a contingency bears on."""
        rated = np.isfinite(self.network.emergency_mw)[:, None, None]
        up, limits = self.circuits.reshape(-1, self.hours), []
        for lost, shares in self._outage_factors():
            left = up[..., None] - (np.arange(len(up))[:, None, None] == lost)
            bears = rated & (left > 0) & (up[lost].T > 0) & (np.abs(shares) > _NOISE)
            span, turn = np.nonzero(bears.reshape(self.spans, -1))
            limits.append(span + self.spans * (lost[turn] + 1))
        return np.concatenate(limits)

    @cached_property
    def _kept_outage_factors(self) -> list[tuple[Ints, Floats]]:
        small = self.spans * len(self.network.contingencies) <= _FACTORS_AT_ONCE
        return list(self._outage_factors()) if small else []

    def _outage_factors(self) -> Iterator[tuple[Ints, Floats]]:
        """Lost branches, and factors of shape (branches, hours, lost). A bridge has zeros."""
        contingencies, hours = self.network.contingencies, self.hours
        pieces = -(-self.spans * len(contingencies) // _FACTORS_AT_ONCE)
        for lost in np.array_split(contingencies, min(pieces, len(contingencies))):
            turn = np.arange(len(lost))
            tripped = (lost[:, None] * hours + np.arange(hours)).ravel()
            picks = sparse.csr_array(
                (np.ones(len(tripped)), (tripped, turn.repeat(hours))), (self.spans, len(lost))
            )
            angles = self._solve((self._incidence.T @ picks).toarray())
            taken = self._mw_per_rad[:, None] * (self._incidence @ angles)
            taken = taken.reshape(-1, hours, len(lost))
            elsewhere = 1 - taken[lost, :, turn].T
            bridge = np.abs(elsewhere) < _BRIDGE
            shares = taken * np.where(bridge, 0, 1 / np.where(bridge, 1, elsewhere))
            last = self.circuits.reshape(-1, hours)[lost] == 1
            shares[lost, :, turn] = np.where(last, -1, shares[lost, :, turn])
            yield lost, shares
