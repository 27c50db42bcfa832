"""The DC network of one scenario: every hour's topology, in one sparse factorisation."""

from collections.abc import Iterator
from functools import cached_property

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components
from scipy.sparse.linalg import splu

from gridils.arrays import Floats, Ints
from gridils.scheduling.model.case import ScheduleNetwork

_BRIDGE = 1e-7
_NOISE = 1e-9
_OVERLOAD_MW, _NEAR_SHARE = 1e-6, 0.9
# Bounds the memory that outage factors take at once.
_FACTORS_AT_ONCE = 4_000_000


def islands(network: ScheduleNetwork, circuits_up: Ints) -> Ints:
    """The island of each node in each hour, with the hours counted fastest."""
    branch, hour = np.nonzero(circuits_up > 0)
    hours = circuits_up.shape[1]
    ends, node_hours = network.node[:, branch] * hours + hour, len(network.fixed_mw) * hours
    joined = sparse.csr_array((np.ones(len(hour)), tuple(ends)), (node_hours, node_hours))
    return connected_components(joined, directed=False)[1]


class HourlyDcNetwork:
    """Node-hours and branch-hours are both numbered with the hours counted fastest.

    A limit is numbered `branch_hour + branch_hours * (lost + 1)`, where `lost` is the branch
    of which one circuit has tripped, or -1. Flows are those of one circuit.
    """

    def __init__(self, network: ScheduleNetwork, circuits_up: Ints) -> None:
        self.network, self.hours = network, circuits_up.shape[1]
        self.circuits = circuits_up.ravel()
        self.branch_hours, self.node_hours = len(self.circuits), len(network.fixed_mw) * self.hours
        ends = (network.node[..., None] * self.hours + np.arange(self.hours)).reshape(2, -1)
        on = np.flatnonzero(self.circuits > 0)
        self._incidence = sparse.csr_array(
            (np.repeat([1.0, -1.0], len(on)), (np.tile(on, 2), ends[:, on].ravel())),
            shape=(self.branch_hours, self.node_hours),
        )
        self._mw_per_rad = np.repeat(network.mw_per_rad, self.hours) * (self.circuits > 0)
        self._shifted_mw = self._mw_per_rad * np.repeat(network.shift_rad, self.hours)
        self.island = islands(network, circuits_up)
        self.references = np.unique(self.island, return_index=True)[1]
        self._free = np.ones(self.node_hours, dtype=bool)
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

    def _shift_factors(self, branch_hours: Ints) -> sparse.csr_array:
        """Hours do not interact, so one solve serves a branch in every hour."""
        hour = branch_hours % self.hours
        order = np.argsort(hour, kind="stable")
        turn = np.empty(len(branch_hours), dtype=np.int64)
        turn[order] = np.arange(len(branch_hours)) - np.searchsorted(hour[order], hour[order])
        picks = sparse.csr_array(
            (self._mw_per_rad[branch_hours], (branch_hours, turn)),
            shape=(self.branch_hours, turn.max(initial=0) + 1),
        )
        solved = self._solve((self._incidence.T @ picks).toarray())
        node_hours = np.arange(0, self.node_hours, self.hours) + hour[:, None]
        values = solved[node_hours, turn[:, None]]
        starts = np.arange(len(branch_hours) + 1) * node_hours.shape[1]
        return sparse.csr_array(
            (values.ravel(), node_hours.ravel(), starts), (len(branch_hours), self.node_hours)
        )

    def lodf_rows(self, limits: Ints) -> sparse.csr_array:
        """The limited flows, as combinations of the flows before any contingency."""
        lost, branch_hours = np.divmod(limits, max(self.branch_hours, 1))
        rows, after = np.arange(len(limits)), np.flatnonzero(lost > 0)
        tripped = (lost[after] - 1) * self.hours + branch_hours[after] % self.hours
        shares = np.zeros(0)
        if len(after):
            transfer = self._incidence[tripped]
            taken, own = (
                self._shift_factors(which).multiply(transfer).sum(axis=1)
                for which in (branch_hours[after], tripped)
            )
            shares = np.where(np.abs(1 - own) > _BRIDGE, taken, 0) / np.where(own == 1, 1, 1 - own)
        return sparse.csr_array(
            (np.r_[np.ones(len(rows)), shares], (np.r_[rows, after], np.r_[branch_hours, tripped])),
            shape=(len(limits), self.branch_hours),
        )

    def factors(self, lodf_rows: sparse.csr_array) -> sparse.csr_array:
        """The rise of each mixed flow per MW injected at each node-hour."""
        branch_hours = np.unique(lodf_rows.indices).astype(np.int64)
        factors = lodf_rows[:, branch_hours] @ self._shift_factors(branch_hours)
        factors.data[np.abs(factors.data) < _NOISE] = 0
        factors.eliminate_zeros()
        return factors

    def bounds_mw(self, limits: Ints) -> tuple[Floats, Floats]:
        network, branch = self.network, limits % max(self.branch_hours, 1) // self.hours
        after, emergency_mw = limits >= self.branch_hours, network.emergency_mw[branch]
        return (
            np.where(after, -emergency_mw, network.min_mw[branch]),
            np.where(after, emergency_mw, network.max_mw[branch]),
        )

    def overloads(self, flows_mw: Floats) -> Ints:
        """The limits that are broken, and those of the same branches that soon would be.

        Contingencies wait until the flows before them are sound.
        """
        branch_hours = np.arange(self.branch_hours)
        low, high = self.bounds_mw(branch_hours)
        outside = np.maximum(low - flows_mw, flows_mw - high) > _OVERLOAD_MW
        broken = (outside & (self.circuits > 0)).reshape(-1, self.hours).any(axis=1)
        if broken.any() or not len(self.network.contingencies):
            near = (flows_mw > _NEAR_SHARE * high) | (flows_mw < _NEAR_SHARE * low)
            return branch_hours[(outside | near) & (self.circuits > 0) & broken.repeat(self.hours)]
        return self.contingency_overloads(flows_mw)

    def contingency_overloads(self, flows_mw: Floats) -> Ints:
        """For each branch-hour, the limit under its worst contingency, if that is broken."""
        hourly_mw = flows_mw.reshape(-1, self.hours)
        worst_mw, culprit = np.zeros(hourly_mw.shape), np.zeros(hourly_mw.shape, dtype=np.int64)
        for lost, shares in self._kept_outage_factors or self._outage_factors():
            after_mw = np.abs(hourly_mw[..., None] + shares * hourly_mw[lost].T)
            most_mw = after_mw.max(axis=2)
            culprit = np.where(most_mw > worst_mw, lost[after_mw.argmax(axis=2)], culprit)
            worst_mw = np.maximum(worst_mw, most_mw)
        over = (worst_mw > self.network.emergency_mw[:, None] + _OVERLOAD_MW).ravel()
        return np.flatnonzero(over) + self.branch_hours * (culprit.ravel()[over] + 1)

    def contingency_limits(self) -> Ints:
        """Every limit that a contingency bears on."""
        rated = np.isfinite(self.network.emergency_mw)[:, None, None]
        up, limits = self.circuits.reshape(-1, self.hours), []
        for lost, shares in self._outage_factors():
            left = up[..., None] - (np.arange(len(up))[:, None, None] == lost)
            bears = rated & (left > 0) & (up[lost].T > 0) & (np.abs(shares) > _NOISE)
            branch_hour, turn = np.nonzero(bears.reshape(self.branch_hours, -1))
            limits.append(branch_hour + self.branch_hours * (lost[turn] + 1))
        return np.concatenate(limits)

    @cached_property
    def _kept_outage_factors(self) -> list[tuple[Ints, Floats]]:
        small = self.branch_hours * len(self.network.contingencies) <= _FACTORS_AT_ONCE
        return list(self._outage_factors()) if small else []

    def _outage_factors(self) -> Iterator[tuple[Ints, Floats]]:
        """Lost branches, and factors of shape (branches, hours, lost). A bridge has zeros."""
        contingencies, hours = self.network.contingencies, self.hours
        pieces = -(-self.branch_hours * len(contingencies) // _FACTORS_AT_ONCE)
        for lost in np.array_split(contingencies, min(pieces, len(contingencies))):
            turn = np.arange(len(lost))
            tripped = (lost[:, None] * hours + np.arange(hours)).ravel()
            picks = sparse.csr_array(
                (np.ones(len(tripped)), (tripped, turn.repeat(hours))),
                (self.branch_hours, len(lost)),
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
