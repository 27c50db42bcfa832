"""Where a grid's branches and shunts lie in the matrix of the power flow."""

import numpy as np
from numpy.typing import ArrayLike

from gridils.arrays import Complexes, Ints
from gridils.grid.model import Grid
from gridils.grid.topology import Topology
from gridils.powerflow.pattern import build_pattern


class Layout:
    """Shared by every outage, injection and device position of one grid.

    A *port* is a branch, or after those a shunt, with its four entries of the matrix.
    """

    def __init__(self, grid: Grid, linear: bool) -> None:
        branches, shunts, units = grid.branches, grid.shunts, grid.units
        remote, every = units.remote_node >= 0, np.arange(len(grid.nodes))
        parts: list[ArrayLike] = [
            np.where(branches.in_service, branches.node, 0),
            [shunts.node, shunts.node],
            # A plant's row needs an entry for the level of the node that it holds.
            [units.node[remote], units.remote_node[remote]],
            [every, every],
        ]
        self.linear, ends = linear, np.concatenate(parts, axis=1, dtype=np.int64)
        self.pattern, self.row_of, entries = build_pattern(len(every), ends)
        #: The node of each row.
        self.node = self.pattern.node.astype(np.int64)
        self.entries = entries[: len(branches) + len(shunts)]
        self._diagonal = entries[-len(every) :, 0]

    def ports_pu(self, grid: Grid, ports: Ints) -> Complexes:
        """Shape (ports, 4), with all their circuits in service."""
        branches, found = grid.branches, np.zeros((len(ports), 4), dtype=complex)
        is_branch = ports < len(branches)
        rows = ports[is_branch]
        if self.linear:
            found[is_branch] = np.outer(branches.dc_susceptance_pu[rows], [1, 1, -1, -1])
        else:
            found[is_branch, :2] = branches.self_pu[:, rows].T
            found[is_branch, 2:] = branches.mutual_pu[:, rows].T
            found[~is_branch, 0] = grid.shunts.admittance_pu[ports[~is_branch] - len(branches)]
        return found

    def matrix_pu(self, topology: Topology) -> Complexes:
        """The admittance matrix, by entry of the pattern."""
        values = np.zeros(len(self.pattern.column), dtype=complex)
        on = np.flatnonzero(topology.circuit_share > 0)
        ports_pu = self.ports_pu(topology.grid, on) * topology.circuit_share[on, None]
        np.add.at(values, self.entries[on], ports_pu)
        if not self.linear:
            values[self._diagonal] += topology.shunt_pu
        return values
