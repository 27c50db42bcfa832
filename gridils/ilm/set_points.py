"""What `--means all` moves at no cost: voltage set-points, devices and DC links.

The search measures every action in MW, so each of these has a size that stands for one MW.
"""

from dataclasses import dataclass, replace

import numpy as np
from scipy import sparse

from gridils.arrays import Complexes, Floats, Ints, Mask
from gridils.grid.model import Grid
from gridils.powerflow.controls import switched_shunts, tap_changers
from gridils.powerflow.controls.gauges import port_shares
from gridils.powerflow.sensitivities import drawn_by_voltage_pu
from gridils.powerflow.solution import Solution

# What an action of the base power stands for: per unit of voltage, and a share of a device's range.
_VOLTAGE_PU, _RANGE_SHARE = 0.1, 0.5
# Where a bus has no limit.
_FURTHEST_PU = 0.1
_ON_TARGET_PU = 1e-6
_PROBE_POSITIONS = 1e-5


@dataclass(frozen=True)
class MovableSetPoints:
    """Regulated nodes, then devices, then DC links. A link's action is more power sent."""

    node: Ints
    device: Ints
    link: Ints
    #: In each one's own unit: its value in the schedule, its range, and what one MW stands for.
    value: Floats
    least: Floats
    most: Floats
    per_mw: Floats
    stepped: Mask
    #: Shape (`grid.units`, links): what each end injects for one MW more sent.
    link_mw: Floats

    def __len__(self) -> int:
        return len(self.value)

    @property
    def nodes(self) -> slice:
        return slice(len(self.node))

    @property
    def devices(self) -> slice:
        return slice(len(self.node), len(self.node) + len(self.device))

    @property
    def links(self) -> slice:
        return slice(len(self.node) + len(self.device), len(self))

    def values(self, action_mw: Floats) -> Floats:
        """A stepped device that lies within rounding of a step is on it."""
        found = self.value + self.per_mw * action_mw
        return np.where(self.stepped & (np.abs(found - found.round()) < 1e-6), found.round(), found)

    def targets_pu(self, grid: Grid, action_mw: Floats) -> Floats:
        """The rise of the voltage that is held at each node, for one action or columns."""
        rise_pu = np.zeros((len(grid.nodes), *action_mw.shape[1:]))
        rise_pu[self.node] = (action_mw.T * self.per_mw).T[self.nodes]
        return rise_pu

    def applied(self, grid: Grid, action_mw: Floats) -> Grid:
        """With the voltages and the devices moved. Links move as outputs do."""
        units, position = grid.units, grid.devices.position.copy()
        rise_pu = self.targets_pu(grid, action_mw)[grid.units.regulated_node]
        units = replace(
            units, vm_pu=units.vm_pu + rise_pu, remote_vm_pu=units.remote_vm_pu + rise_pu
        )
        position[self.device] = self.values(action_mw)[self.devices]
        return replace(grid, units=units).at_positions(position)

    def rounded_mw(self, action_mw: Floats, outwards: bool) -> Floats:
        """With each stepped device that moves at its nearest step, or the next one on its way."""
        found = self.values(action_mw)
        onwards = np.where(action_mw > 0, np.ceil(found - 0.01), np.floor(found + 0.01))
        step = np.clip(onwards if outwards else found.round(), self.least, self.most)
        return np.where(
            self.stepped & (action_mw != 0), (step - self.value) / self.per_mw, action_mw
        )

    def holding(self, solution: Solution) -> Mask:
        """Which of `node` are on their targets. At a collapse, one may be at its limit too."""
        regulation = solution.regulation
        plants = np.flatnonzero(regulation.regulated >= 0)
        at = regulation.regulated[plants]
        on_target = np.abs(solution.state.vm_pu[at] - regulation.target_pu[plants]) < _ON_TARGET_PU
        return np.isin(self.node, at[on_target]) & solution.solved[self.node]

    def injections_mva(
        self, solution: Solution, admittance: sparse.csr_array, held: Mask
    ) -> Complexes:
        """Shape (nodes, set-points): injections that have the effect of one MW of each action.

        A move changes the power that the network draws at the present voltages, and the power flow
        answers as it would to the opposite injection. `held` marks those of `node` that count.
        """
        topology, voltage, vm_pu = solution.topology, solution.voltage_pu, solution.state.vm_pu
        grid, drawn_pu = topology.grid, np.zeros((len(voltage), len(self)), dtype=complex)
        column, node = np.flatnonzero(held), self.node[held]
        heading, (linear_pu, square_pu) = voltage[node] / vm_pu[node], drawn_by_voltage_pu(solution)
        drawn_pu[:, column] = voltage[:, None] * (admittance[:, node].toarray() * heading).conj()
        drawn_pu[node, column] += heading * (admittance @ voltage)[node].conj()
        drawn_pu[node, column] += (linear_pu + 2 * square_pu * vm_pu)[node]

        devices, on = grid.devices, topology.device_on[self.device]
        probe = self.probes(grid)
        for kind, shunts in ((switched_shunts, True), (tap_changers, False)):
            if len(at := np.flatnonzero(on & (devices.is_shunt[self.device] == shunts))):
                rows = self.device[at]
                owner, ports, change = kind.port_changes(
                    grid, rows, devices.position[rows] + probe[at]
                )
                change = change * port_shares(topology, ports) / probe[at][owner, None]
                ends = np.r_[grid.branches.node.T, np.c_[grid.shunts.node, grid.shunts.node]][ports]
                near = voltage[ends]
                current = change[:, :2] * near + change[:, 2:] * near[:, ::-1]
                np.add.at(drawn_pu, (ends, len(self.node) + at[owner, None]), near * current.conj())
        drawn_pu *= self.per_mw * grid.base_mva
        return -drawn_pu

    def probes(self, grid: Grid) -> Floats:
        """A small move of each device that stays in its range."""
        devices = grid.devices
        room = (devices.position + _PROBE_POSITIONS < devices.max_position)[self.device]
        return np.where(room, _PROBE_POSITIONS, -_PROBE_POSITIONS)


def find_set_points(base: Solution, moves_devices: bool) -> MovableSetPoints:
    """Those of the schedule. One that is outside its range may stay there."""
    topology, regulation, grid = base.topology, base.regulation, base.topology.grid
    nodes, units, devices, links = grid.nodes, grid.units, grid.devices, grid.links
    plants = np.unique(
        units.node[regulation.regulating & (units.table != "xward") & (units.vm_pu > 0)]
    )
    node, first = np.unique(regulation.regulated[plants], return_index=True)
    target_pu = regulation.target_pu[plants[first]]
    low_pu = np.minimum(nodes.min_vm_pu, nodes.emergency_min_vm_pu)[node]
    high_pu = np.maximum(nodes.max_vm_pu, nodes.emergency_max_vm_pu)[node]
    low_pu = np.where(low_pu > 0, low_pu, target_pu - _FURTHEST_PU)
    high_pu = np.where(np.isfinite(high_pu), high_pu, target_pu + _FURTHEST_PU)

    span = devices.max_position - devices.min_position
    device = np.flatnonzero(topology.device_on & (span > 0) & moves_devices)
    # A link's losses change sign with its flow, so it keeps its direction.
    least_mw, most_mw = (
        np.maximum(-units.max_p_mw, 0)[links.sending],
        -units.min_p_mw[links.sending],
    )
    link = np.flatnonzero(topology.unit_on[links.sending] & (least_mw < most_mw))
    link_mw = np.zeros((len(units), len(link)))
    link_mw[links.sending[link], np.arange(len(link))] = -1
    link_mw[links.receiving[link], np.arange(len(link))] = links.efficiency[link]

    value = np.r_[target_pu, devices.position[device], -units.p_mw[links.sending[link]]]
    per_base = np.r_[np.full(len(node), _VOLTAGE_PU), _RANGE_SHARE * span[device]]
    return MovableSetPoints(
        node=node,
        device=device,
        link=link,
        value=value,
        least=np.minimum(np.r_[low_pu, devices.min_position[device], least_mw[link]], value),
        most=np.maximum(np.r_[high_pu, devices.max_position[device], most_mw[link]], value),
        per_mw=np.r_[per_base / grid.base_mva, np.ones(len(link))],
        stepped=np.r_[
            np.zeros(len(node), bool), ~devices.continuous[device], np.zeros(len(link), bool)
        ],
        link_mw=link_mw,
    )
