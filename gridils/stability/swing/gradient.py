"""How the loss of step answers to each unit and load: one backward simulation gives them all."""

from dataclasses import dataclass

import numpy as np
from scipy.sparse.linalg import splu

from gridils.arrays import Complexes, Floats
from gridils.powerflow.controls.voltage_regulation import find_regulation
from gridils.powerflow.sensitivities import Sensitivities, Uptakes
from gridils.stability.power_gradient import power_gradient
from gridils.stability.swing import kernels
from gridils.stability.swing.clearing import ClearingTime
from gridils.stability.swing.simulation import Leg, Simulation
from gridils.stability.swing.system import ReducedNetwork, SwingSystem, electrical_pu

_PROBE_PU = 1e-6


@dataclass(frozen=True)
class SpreadGradient:
    """Of the widest angle between machines, at the moment when step is lost."""

    by_unit_mw: Floats
    #: By each load's MW (real) and Mvar (imaginary).
    by_load_mva: Complexes
    by_clearing_s: float
    by_time_s: float


def clearing_gradient(simulation: Simulation, clearing: ClearingTime) -> tuple[Floats, Complexes]:
    """Seconds of a critical clearing time per MW of each unit, and per MW and Mvar of each load.

    The power flow balances each change, with its devices held. Along the boundary of stability
    the spread stays what it is, so a change that widens it must be made up by a shorter fault.
    """
    spread = spread_gradient(simulation, clearing.unstable_s)
    return -spread.by_unit_mw / spread.by_clearing_s, -spread.by_load_mva / spread.by_clearing_s


def spread_gradient(simulation: Simulation, clearing_s: float) -> SpreadGradient:
    system, legs = simulation.system, simulation.run(clearing_s)
    lead, lag, _ = legs[-1].widest_pair()
    by_angle, last_by_speed = np.zeros((2, len(system.node)))
    by_angle[lead], by_angle[lag] = 1.0, -1.0
    by_time_s = float(by_angle @ legs[-1].speed_rad_per_s[-1])
    by_clearing_s = by_time_s
    totals = _Adjoints(system)
    for leg, network in reversed(
        list(zip(legs, (simulation.during, simulation.after), strict=False))
    ):
        by_speed = np.empty(leg.angle_rad.shape)
        by_speed[-1] = last_by_speed
        kernels.integrate_back(
            leg.stage, leg.step_s, leg.angle_rad, leg.speed_rad_per_s, by_angle, by_speed
        )
        last_by_speed = by_speed[0]
        totals.add_leg(leg, network, by_speed * leg.stage.inverse_inertia)
        if network is simulation.after:
            angle = leg.angle_rad[0]
            jump_pu = electrical_pu(leg.stage, angle) - electrical_pu(legs[0].stage, angle)
            by_clearing_s = float(last_by_speed * leg.stage.inverse_inertia @ jump_pu)
    totals.add_start(by_angle)
    return SpreadGradient(*totals.by_schedule(), by_clearing_s, by_time_s)


class _Adjoints:
    """Gradients by complex values: by the real part, plus 1j times that by the imaginary part."""

    def __init__(self, system: SwingSystem) -> None:
        self._system, nodes = system, len(system.voltage_pu)
        self._by_log_emf = np.zeros(len(system.node))
        self._by_unit = np.zeros(len(system.unit_pu), dtype=complex)
        self._by_voltage, self._by_demand = np.zeros((2, nodes), dtype=complex)

    def add_leg(self, leg: Leg, network: ReducedNetwork, by_power: Floats) -> None:
        """Through the mechanical powers, the inner voltages and the loads' admittances."""
        system, weights = self._system, np.full(len(by_power), leg.step_s)
        # Gregory's corrections to the ends of the trapezoidal rule.
        ends = [3 / 8, 7 / 6, 23 / 24] if len(weights) > 5 else [1 / 2]
        weights[: len(ends)] *= ends
        weights[::-1][: len(ends)] *= ends
        self._by_unit[system.machines.unit] += weights @ by_power
        emf = leg.stage.emf_pu * np.exp(1j * leg.angle_rad)
        products = (weights[:, None] * by_power * emf.conj()).T @ emf
        terms = (leg.stage.admittance * products).real
        self._by_log_emf -= terms.sum(axis=0) + terms.sum(axis=1)
        if not network.kept.any():
            return
        factors = splu(network.matrix)
        left, right = factors.solve(network.coupling, trans="T"), factors.solve(network.coupling)
        slope = np.zeros(len(system.voltage_pu), dtype=complex)
        slope[network.kept] = -((left @ products) * right).sum(axis=1)
        by_drawn = slope / np.abs(system.voltage_pu) ** 2
        self._by_demand += by_drawn
        self._by_unit -= by_drawn[system.grid.units.node] * network.static
        self._by_voltage -= 2 * (slope * network.load_admittance).real / system.voltage_pu.conj()

    def add_start(self, by_angle: Floats) -> None:
        """Through each inner voltage, which is the terminal's plus the drop in the reactance."""
        system = self._system
        by_emf = (self._by_log_emf + 1j * by_angle) / system.emf_pu.conj()
        terminal = system.voltage_pu[system.node]
        through = by_emf.conj() * 1j * system.machines.reactance_pu / terminal.conj()
        self._by_unit[system.machines.unit] += through
        by_terminal = by_emf - through * (system.output_pu / terminal).conj()
        self._by_voltage += system.grid.sum_at_nodes(system.node, by_terminal)

    def by_schedule(self) -> tuple[Floats, Complexes]:
        """Through the power flow."""
        system, topology, grid = self._system, self._system.topology, self._system.grid
        node, voltage, vm_pu = grid.units.node, system.voltage_pu, np.abs(system.voltage_pu)
        by_node_q, by_vm, by_output = self._through_sharing()
        by_demand = self._by_demand + 1j * by_node_q
        more, less = (topology.demand_at(vm_pu + sign * _PROBE_PU) for sign in (1, -1))
        by_vm += (by_demand.conj() * (more - less)).real / (2 * _PROBE_PU * grid.base_mva)
        by_voltage = power_gradient(system.admittance, voltage, by_demand - self._by_demand)
        by_voltage += self._by_voltage + by_vm * voltage / vm_pu

        flow = Sensitivities(system.solution, system.admittance)
        takers = np.flatnonzero(flow.balance.parts.any(axis=1))
        by_p, by_q = np.concatenate(
            [
                flow.voltage_gradient(by_voltage[None, :]),
                flow.gradient(Uptakes(takers, by_output[takers])),
            ],
            axis=1,
        ).sum(axis=1)
        by_injection, (p_factor, q_factor) = by_p + 1j * by_q, flow.load_factors
        by_unit = flow.balance.kept * by_output
        by_unit += (flow.unit_injection.conj() * by_injection[node]).real
        by_drawn = (by_demand - by_injection)[grid.loads.node]
        by_load = by_drawn.real * p_factor + 1j * by_drawn.imag * q_factor
        return by_unit / grid.base_mva, by_load / grid.base_mva

    def _through_sharing(self) -> tuple[Floats, Floats, Floats]:
        """By each node's reactive power and voltage, and each unit's output.

        These decide how the units of a node share, which is linear in each of them, or nearly.
        """
        system, solution, grid = self._system, self._system.solution, self._system.grid
        vm_pu, node_mvar, probe_mva = (
            np.abs(system.voltage_pu),
            system.node_q_mvar,
            _PROBE_PU * grid.base_mva,
        )

        def by_node(q_mvar: Floats) -> Floats:
            change = (q_mvar / grid.base_mva - system.unit_pu.imag) / _PROBE_PU
            return grid.sum_at_nodes(grid.units.node, self._by_unit.imag * change)

        by_output = self._by_unit.real.copy()
        for row in grid.units.curves if solution.rules.q_limits else ():
            p_mw = solution.sharing.unit_p_mw + probe_mva * (np.arange(len(by_output)) == row)
            moved = find_regulation(solution.topology, p_mw, solution.slack, solution.rules)
            by_output[row] += by_node(system.unit_q_mvar(node_mvar, vm_pu, moved)).sum()
        return (
            by_node(system.unit_q_mvar(node_mvar + probe_mva, vm_pu, solution.regulation)),
            by_node(system.unit_q_mvar(node_mvar, vm_pu + _PROBE_PU, solution.regulation)),
            by_output,
        )
