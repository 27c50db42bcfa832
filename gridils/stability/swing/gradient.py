"""How the loss of step answers to each unit and load: one backward simulation gives them all."""

from dataclasses import dataclass

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu

from gridils.arrays import Complexes, Floats
from gridils.powerflow.old_sensitivities import Sensitivities
from gridils.powerflow.sensitivities import Quantities, node_rows
from gridils.stability.power_gradient import power_gradient
from gridils.stability.swing import kernels
from gridils.stability.swing.clearing import Clearing
from gridils.stability.swing.simulation import Leg, Simulation
from gridils.stability.swing.system import Network, SwingSystem, electrical_pu


@dataclass(frozen=True)
class SpreadGradient:
    """Of the widest angle between machines, at the moment when step is lost."""

    by_unit_mw: Floats
    #: By each load's MW (real) and Mvar (imaginary).
    by_load_mva: Complexes
    by_clearing_s: float
    by_time_s: float


def clearing_gradient(simulation: Simulation, clearing: Clearing) -> tuple[Floats, Complexes]:
    """Seconds of a critical clearing time per MW of each unit, and per MW and Mvar of each load.

    The slacks balance each change. Along the boundary of stability the spread stays what it is,
    so a change that widens it must be made up by a shorter fault.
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
    totals = _Totals(system)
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


class _Totals:
    """Gradients by complex values: by the real part, plus 1j times that by the imaginary part."""

    def __init__(self, system: SwingSystem) -> None:
        self._system, nodes = system, len(system.voltage_pu)
        self._by_log_emf = np.zeros(len(system.node))
        self._by_unit = np.zeros(len(system.unit_pu), dtype=complex)
        self._by_voltage, self._by_demand = np.zeros((2, nodes), dtype=complex)

    def add_leg(self, leg: Leg, network: Network, by_power: Floats) -> None:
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
        node, voltage, share = grid.units.node, system.voltage_pu, system.share
        shared = self._by_unit.real * share.real + 1j * self._by_unit.imag * share.imag
        by_free = grid.sum_at_nodes(node, shared)
        by_voltage = self._by_voltage + power_gradient(system.admittance, voltage, by_free)

        free, held = topology.live.copy(), np.zeros(len(voltage), dtype=bool)
        free[node[system.slack]], held[node[system.regulates]] = False, True
        # A product with a slack's voltage, which is constant, is linear in all the others.
        slack = node[system.slack][:1]
        near = sparse.csr_array((by_voltage / voltage[slack]).conj()[None, :])
        linear = Quantities(near, node_rows(slack, len(voltage)), "real", np.ones(1))
        by_p, by_q = Sensitivities(system.admittance, voltage, free, held).gradient(linear)
        by_injection = by_p[0] + 1j * by_q[0] - by_free
        by_unit = (self._by_unit + by_injection[node]).real * topology.unit_on
        by_load = (self._by_demand - by_injection)[grid.loads.node] * topology.load_on
        return by_unit / grid.base_mva, by_load / grid.base_mva
