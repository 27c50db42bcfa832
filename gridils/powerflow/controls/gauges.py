"""What the devices measure in the solver's present state, and how that answers to their moves."""

import numpy as np

from gridils.arrays import Complexes, Floats, Ints
from gridils.grid.model import Grid
from gridils.grid.topology import Topology
from gridils.powerflow.controls import switched_shunts, tap_changers
from gridils.powerflow.solver import Solver
from gridils.powerflow.workspace import PQ, PV

_PROBE_POSITIONS = 1e-4
# Responses serve until a plant switches or a voltage has moved this far.
_STALE_PU = 0.005
_MOST_AT_ONCE = 64


def port_shares(topology: Topology, ports: Ints) -> Floats:
    """Shape (ports, 1): the part of each that is in service. A shunt that moves is on."""
    share, is_branch = np.ones((len(ports), 1)), ports < len(topology.circuit_share)
    share[is_branch, 0] = topology.circuit_share[ports[is_branch]]
    return share


class Gauges:
    def __init__(self, grid: Grid, solver: Solver) -> None:
        devices, node, row_of = grid.devices, grid.branches.node, solver.layout.row_of
        self._solver, self._tapped = solver, np.flatnonzero(~devices.is_shunt)
        self._at = end, branch = devices.end[self._tapped], devices.branch[self._tapped]
        #: The row of the node at which each device measures.
        self.row = row_of[devices.node]
        self._read_rows = np.r_[self.row, row_of[node[end, branch]], row_of[node[1 - end, branch]]]
        self._known: dict[int, Floats] = {}
        self._known_at = solver.point.side.copy(), solver.point.voltage[self._read_rows]

    def read(self, topology: Topology) -> Floats:
        """Each device's regulated quantity."""
        voltage = self._solver.point.voltage[self._read_rows]
        return self._values(topology.grid, voltage, self._ports_pu(topology))

    def responses(self, topology: Topology, rows: Ints) -> Floats:
        """Shape (rows, devices): each quantity's change for one unit of a device's setting."""
        point, is_shunt = self._solver.point, topology.grid.devices.is_shunt
        side, voltage = point.side.copy(), point.voltage[self._read_rows]
        drift_pu = np.abs(np.abs(voltage) - np.abs(self._known_at[1])).max()
        if (side != self._known_at[0]).any() or drift_pu > _STALE_PU:
            self._known, self._known_at = {}, (side, voltage)
        new = np.array([row for row in rows.tolist() if row not in self._known], dtype=np.int64)
        for alike in (new[is_shunt[new]], new[~is_shunt[new]]):
            for first in range(0, len(alike), _MOST_AT_ONCE):
                some = alike[first : first + _MOST_AT_ONCE]
                self._known.update(zip(some.tolist(), self._probe(topology, some), strict=True))
        return np.array([self._known[row] for row in rows.tolist()])

    def _ports_pu(self, topology: Topology) -> Complexes:
        branches, share = topology.grid.branches, topology.circuit_share[self._at[1]]
        return np.array([branches.self_pu[self._at], branches.mutual_pu[self._at]]) * share

    def _values(self, grid: Grid, voltage: Complexes, ports_pu: Complexes) -> Floats:
        """The last axis of `voltage` follows the rows that are read."""
        count, rows = len(self.row), self._tapped
        values = np.abs(voltage[..., :count])
        if len(rows):
            near, far = voltage[..., count : count + len(rows)], voltage[..., count + len(rows) :]
            voltages = np.array([voltage[..., rows], near, far])
            values[..., rows] = tap_changers.measured(grid, rows, voltages, ports_pu)
        return values

    def _probe(self, topology: Topology, rows: Ints) -> Floats:
        """A small move of each of these devices, all of one kind, on the linearised grid."""
        grid, solver = topology.grid, self._solver
        devices, point, layout, read = grid.devices, solver.point, solver.layout, self._read_rows
        here = devices.position[rows]
        room = here + _PROBE_POSITIONS < devices.max_position[rows]
        there = here + np.where(room, _PROBE_POSITIONS, -_PROBE_POSITIONS)
        kind = switched_shunts if devices.is_shunt[rows[0]] else tap_changers
        owner, ports, changes = kind.port_changes(grid, rows, there)
        changes *= port_shares(topology, ports)
        ends = layout.pattern.column[layout.entries[ports, :2]].astype(np.int64)
        near, holds = point.voltage[ends], point.kind[ends]
        drawn = near * (changes[:, :2] * near + changes[:, 2:] * near[:, ::-1]).conj()
        drawn = drawn.real * ((holds == PQ) | (holds == PV)) + 1j * drawn.imag * (holds <= PQ)
        mismatches = np.zeros((len(rows), len(layout.node)), dtype=complex)
        np.subtract.at(mismatches, (owner[:, None], ends), drawn)
        steps = solver.steps(mismatches.view(float))
        growth = steps[:, 2 * read + 1] * ~point.pinned[read] + 1j * steps[:, 2 * read]

        ports_pu = np.repeat(self._ports_pu(topology)[:, None], len(rows), axis=1)
        changed, gauge = np.nonzero(ports[:, None] == self._at[1])
        for part, column in enumerate((self._at[0][gauge], 2 + self._at[0][gauge])):
            ports_pu[part, owner[changed], gauge] += changes[changed, column]
        after = self._values(grid, point.voltage[read] * (1 + growth), ports_pu)
        tables = (devices.characteristic[row] for row in rows.tolist())
        moved = np.array(
            [t.setting_at(b) - t.setting_at(a) for t, a, b in zip(tables, here, there, strict=True)]
        )
        return (after - self.read(topology)) / np.where(moved != 0, moved, np.inf)[:, None]
