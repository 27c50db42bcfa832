"""Line outage distribution factors of the DC model, a few columns at a time."""

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu

from gridils.arrays import Floats, Ints
from gridils.grid.topology import Topology, slack_units

# A circuit that carries all of a transfer between its ends, to within this, is a bridge.
_BRIDGE = 1e-9


class OutageFactors:
    """Holds one sparse factorisation, never the dense matrix of all the factors."""

    def __init__(self, topology: Topology) -> None:
        grid, branches = topology.grid, topology.grid.branches
        # A branch with no reactance still carries power, so its admittance stands in.
        given_pu = branches.dc_susceptance_pu
        whole_pu = np.where(np.isfinite(given_pu), given_pu, np.abs(branches.mutual_pu[0]))
        on = topology.circuit_share > 0
        self._circuit_pu = np.where(on, whole_pu / np.maximum(branches.circuits, 1), 0)
        self._last_circuit = np.round(topology.circuit_share * branches.circuits) == 1

        free = topology.live.copy()
        free[grid.units.node[slack_units(topology)]] = False
        rows = np.arange(len(branches))
        self._incidence = sparse.csr_array(
            (np.repeat([1.0, -1.0], len(rows)), (np.r_[rows, rows], branches.node.ravel())),
            shape=(len(rows), len(free)),
        )[:, np.flatnonzero(free)]
        weights = sparse.diags_array(whole_pu * topology.circuit_share)
        self._factors = splu(sparse.csc_array(self._incidence.T @ weights @ self._incidence))

    def of(self, rows: Ints) -> Floats:
        """For a trip of one circuit of each of `rows`: the share of its flow each circuit takes on.

        The shape is (rows, branches). A branch that trips whole has -1 for itself, and a bridge
        has NaN throughout.
        """
        angles = self._factors.solve(self._incidence[rows].T.toarray())
        shares = (self._incidence @ angles).T * self._circuit_pu
        own = np.arange(len(rows)), rows
        elsewhere = 1 - shares[own]
        bridge = np.abs(elsewhere) < _BRIDGE
        shares /= np.where(bridge, np.nan, elsewhere)[:, None]
        shares[own] = np.where(self._last_circuit[rows] & ~bridge, -1, shares[own])
        return shares
