"""The machines at one operating point, and the networks that they see during and after a fault."""

from dataclasses import dataclass, replace

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu

from gridils.arrays import Complexes, Floats, Mask
from gridils.grid.islands import find_islands
from gridils.grid.outage import Outage
from gridils.grid.topology import Topology, slack_units
from gridils.powerflow.dc import lossless_state
from gridils.powerflow.state import State
from gridils.stability.swing.kernels import Stage
from gridils.stability.swing.machines import Machines


class NoSwingError(Exception):
    """The swing cannot be simulated."""


@dataclass(frozen=True)
class Network:
    """One stage, with what its reduction to the machines' inner voltages hides."""

    stage: Stage
    #: By node: those that can have a voltage.
    kept: Mask
    #: The admittance matrix of the kept nodes, with loads and machine reactances in it.
    matrix: sparse.csc_array
    #: Kept nodes by machines: the admittance that joins them.
    coupling: Complexes
    #: By unit: those that are part of the loads' admittances.
    static: Mask
    load_admittance: Complexes


class SwingSystem:
    """Constant inner voltages and mechanical powers, and loads as constant admittances."""

    def __init__(self, topology: Topology, state: State, machines: Machines) -> None:
        grid, units, on = topology.grid, topology.grid.units, topology.unit_on
        self.topology, self.grid, self.machines = topology, grid, machines
        self.admittance = topology.admittance_matrix()
        self.voltage_pu = voltage = np.where(topology.live, state.voltage_pu, 1)
        self.node = units.node[machines.unit]
        self.running = on[machines.unit]

        self.slack = slack_units(topology)
        self.regulates = on & (np.isfinite(units.vm_pu) | self.slack)
        weight = np.full(len(units), 1e-9)
        weight[machines.unit] = machines.weight
        #: Each unit's share of its node's free active (real) and reactive (imaginary) power.
        self.share = self._shares(self.slack * 1.0) + 1j * self._shares(weight * self.regulates)
        set_pu = (units.p_mw + 1j * units.q_mvar) * on / grid.base_mva
        self._demand_pu = topology.demand_mva / grid.base_mva
        injected_pu = voltage * (self.admittance @ voltage).conj()
        free_pu = (injected_pu + self._demand_pu - grid.sum_at_nodes(units.node, set_pu))[
            units.node
        ]
        self.unit_pu = set_pu + self.share.real * free_pu.real + 1j * self.share.imag * free_pu.imag

        terminal = voltage[self.node]
        self.output_pu = self.unit_pu[machines.unit]
        self.emf_pu = terminal + 1j * machines.reactance_pu * (self.output_pu / terminal).conj()
        self.angle_rad = state.va_rad[self.node] + np.angle(self.emf_pu / terminal)
        self._shift_rad: Floats = np.zeros(len(self.node))
        if grid.branches.shift_rad.any():
            self._shift_rad = lossless_state(topology, loaded=False).va_rad[self.node]

    def _shares(self, weight: Floats) -> Floats:
        node = self.grid.units.node
        return weight / np.maximum(self.grid.sum_at_nodes(node, weight)[node], 1e-300)

    def network(self, outage: Outage, shorted_node: int | None = None) -> Network:
        """The network after `outage`, with one node at zero voltage if given."""
        grid, topology, machines = self.grid, self.topology, self.machines
        share = np.minimum(outage.circuit_share(grid), topology.circuit_share)
        island = find_islands(grid, share)
        running = self.running & ~np.isin(machines.unit, outage.units)
        kept = np.isin(island, island[self.node[running]]) & topology.live
        if shorted_node is not None:
            kept[shorted_node] = False
        static = topology.unit_on.copy()
        static[[*machines.unit, *outage.units]] = False
        drawn_pu = self._demand_pu - grid.sum_at_nodes(grid.units.node, self.unit_pu * static)
        load_admittance = drawn_pu.conj() / np.abs(self.voltage_pu) ** 2
        own = running / (1j * machines.reactance_pu)
        shunts = list(outage.shunts)
        shunt_pu = topology.shunt_pu + load_admittance + grid.sum_at_nodes(self.node, own)
        shunt_pu -= grid.sum_at_nodes(grid.shunts.node[shunts], grid.shunts.admittance_pu[shunts])
        whole = replace(topology, circuit_share=share, shunt_pu=shunt_pu).admittance_matrix()
        matrix = sparse.csc_array(whole[kept][:, kept])
        coupling = (np.flatnonzero(kept)[:, None] == self.node) * own
        reduced = np.diag(own)
        if kept.any():
            try:
                reduced -= coupling.T @ splu(matrix).solve(coupling)
            except RuntimeError:
                raise NoSwingError("the network resonates, so it cannot be reduced") from None
        group = np.where(running, island[self.node], -1 - np.arange(len(own)))
        stage = Stage(
            admittance=np.ascontiguousarray(reduced),
            emf_pu=np.abs(self.emf_pu),
            mechanical_pu=self.output_pu.real * running,
            inverse_inertia=running / machines.inertia,
            damping=machines.damping,
            island=np.unique(group, return_inverse=True)[1].astype(np.int64),
            shift_rad=self._shift_rad,
        )
        return Network(stage, kept, matrix, coupling, static, load_admittance)


def electrical_pu(stage: Stage, angle_rad: Floats) -> Floats:
    """The output of each machine; the last axis of the angles runs over machines."""
    emf = stage.emf_pu * np.exp(1j * angle_rad)
    return (emf * (emf @ stage.admittance.T).conj()).real
