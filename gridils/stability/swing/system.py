"""The machines at one operating point, and the networks that they see during and after a fault."""

from dataclasses import dataclass, replace

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu

from gridils.arrays import Complexes, Floats, Mask
from gridils.grid.islands import find_islands
from gridils.grid.model import Grid
from gridils.grid.outage import Outage
from gridils.options.choices import Balance, DeviceRule
from gridils.powerflow.controls.voltage_regulation import Regulation, unit_q_mvar
from gridils.powerflow.dc import lossless_state
from gridils.powerflow.rules import FlowRules, chosen_balance
from gridils.powerflow.solution import Solution
from gridils.powerflow.solve import PowerFlow
from gridils.stability.swing.kernels import Stage
from gridils.stability.swing.machines import Machines

# Tighter than usual, since a clearing time is sought to nanoseconds for `ilm`.
_TOLERANCE_PU = 1e-10


class NoSwingError(Exception):
    """The swing cannot be simulated."""


@dataclass(frozen=True)
class ReducedNetwork:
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


def flow_before_fault(
    grid: Grid, devices: DeviceRule = "regulate", balance: Balance | None = None
) -> Solution:
    """Reactive limits apply only where controls need them to act rightly."""
    rules = FlowRules("ac", grid.has_controls, devices, chosen_balance(grid, balance, "slack"))
    return PowerFlow(grid, rules, _TOLERANCE_PU).base


class SwingSystem:
    """Constant inner voltages and mechanical powers, and loads as constant admittances."""

    def __init__(self, solution: Solution, machines: Machines) -> None:
        topology, state = solution.topology, solution.state
        grid, units = topology.grid, topology.grid.units
        self.solution, self.topology, self.grid, self.machines = solution, topology, grid, machines
        self.admittance = topology.admittance_matrix()
        self.voltage_pu = voltage = np.where(topology.live, state.voltage_pu, 1)
        self.node = units.node[machines.unit]
        self.running = topology.unit_on[machines.unit]

        self._demand_pu = topology.demand_at(state.vm_pu) / grid.base_mva
        #: The reactive power of all the units at each node.
        self.node_q_mvar = grid.sum_at_nodes(units.node, solution.unit_q_mvar)
        q_mvar = self.unit_q_mvar(self.node_q_mvar, np.abs(voltage), solution.regulation)
        self.unit_pu = (state.unit_p_mw + 1j * q_mvar) / grid.base_mva

        terminal = voltage[self.node]
        self.output_pu = self.unit_pu[machines.unit]
        self.emf_pu = terminal + 1j * machines.reactance_pu * (self.output_pu / terminal).conj()
        self.angle_rad = state.va_rad[self.node] + np.angle(self.emf_pu / terminal)
        self._shift_rad: Floats = np.zeros(len(self.node))
        if grid.branches.shift_rad.any():
            self._shift_rad = lossless_state(topology, loaded=False).va_rad[self.node]

    def unit_q_mvar(self, node_q_mvar: Floats, vm_pu: Floats, regulation: Regulation) -> Floats:
        """A node's units share as in the power flow, or by rating where no limits apply."""
        grid, units = self.grid, self.grid.units
        fixed_mvar = regulation.fixed_q_mvar * vm_pu[units.node] ** units.q_exponent
        plant_mvar = node_q_mvar - grid.sum_at_nodes(units.node, fixed_mvar)
        if self.solution.rules.q_limits:
            return unit_q_mvar(self.topology, regulation, plant_mvar, vm_pu)
        weight = np.full(len(units), 1e-9)
        weight[self.machines.unit] = self.machines.weight
        weight *= regulation.regulating
        share = weight / np.maximum(grid.sum_at_nodes(units.node, weight)[units.node], 1e-300)
        return fixed_mvar + share * plant_mvar[units.node]

    def network(self, outage: Outage, shorted_node: int | None = None) -> ReducedNetwork:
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
        return ReducedNetwork(stage, kept, matrix, coupling, static, load_admittance)


def electrical_pu(stage: Stage, angle_rad: Floats) -> Floats:
    """The output of each machine; the last axis of the angles runs over machines."""
    emf = stage.emf_pu * np.exp(1j * angle_rad)
    return (emf * (emf @ stage.admittance.T).conj()).real
