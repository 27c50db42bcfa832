"""Adds to a gradient the answer of the continuous devices that hold their quantity on an edge."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from gridils.arrays import Floats, Ints
from gridils.powerflow.controls.devices import IN_BAND
from gridils.powerflow.sensitivities import Quantities, Sensitivities, current_rows, node_rows
from gridils.powerflow.solution import Solution
from gridils.powerflow.verify import regulated_values

_ON_EDGE_PU = 1e-6
# Of a device's range.
_NUDGE = 1e-6


def sliding_devices(solution: Solution) -> Ints:
    """Those that must move at once, to keep what they regulate where it is."""
    grid, devices = solution.topology.grid, solution.topology.grid.devices
    if not (solution.rules.moves_devices and devices.continuous.any()):
        return np.zeros(0, dtype=np.int64)
    values, by_voltage = regulated_values(solution), devices.quantity == "vm_pu"
    gap = np.minimum(np.abs(values - devices.low), np.abs(values - devices.high))
    return np.flatnonzero(
        devices.continuous
        & (solution.device_status == IN_BAND)
        & (gap < _ON_EDGE_PU * np.where(by_voltage, 1, grid.base_mva))
        & (devices.min_position < devices.position)
        & (devices.position < devices.max_position)
        & ~(by_voltage & solution.held[devices.node] & (devices.compensation_pu == 0))
    )


class Sliding:
    """For the devices `rows`. Moves are measured in shares of each one's range."""

    def __init__(self, solution: Solution, held: Sensitivities, rows: Ints) -> None:
        topology, devices, voltage = (
            solution.topology,
            solution.topology.grid.devices,
            solution.voltage_pu,
        )
        self._solution, self._nudged = solution, []
        for row in rows:
            position = devices.position.copy()
            position[row] += _NUDGE * (devices.max_position[row] - devices.min_position[row])
            self._nudged.append(replace(solution, topology=topology.at_positions(position)))
        admittance = topology.admittance_matrix()
        currents = [
            (one.topology.admittance_matrix() - admittance) @ voltage for one in self._nudged
        ]
        #: Shape (nodes, devices): the injections that have the effect of each move.
        self._injections = (-voltage * np.conj(currents)).T / _NUDGE

        by_p, by_q = np.vstack([_measured_gradient(solution, held, row) for row in rows]).swapaxes(
            0, 1
        )
        effects = self._by_move(by_p, by_q, lambda one: regulated_values(one)[rows])
        # Devices that regulate the same thing share its moves, as in the power flow.
        own = np.abs(effects.diagonal()).clip(min=1e-12)
        inverse = np.linalg.pinv(effects / own[:, None], rcond=1e-4) / own
        self._moves_by_p, self._moves_by_q = -inverse @ by_p, -inverse @ by_q

    def gradient(
        self, by_p: Floats, by_q: Floats, values: Callable[[Solution], Floats]
    ) -> tuple[Floats, Floats]:
        """From the gradient, with the devices held, of the rows that `values` reads."""
        by_move = self._by_move(by_p, by_q, values)
        return by_p + by_move @ self._moves_by_p, by_q + by_move @ self._moves_by_q

    def _by_move(self, by_p: Floats, by_q: Floats, values: Callable[[Solution], Floats]) -> Floats:
        direct = (np.array([values(one) for one in self._nudged]) - values(self._solution)) / _NUDGE
        found: Floats = direct.T + by_p @ self._injections.real + by_q @ self._injections.imag
        return found


def _measured_gradient(solution: Solution, held: Sensitivities, row: int) -> Floats:
    """Shape (1, 2, nodes): of what one device regulates, by active and reactive injections."""
    topology, grid = solution.topology, solution.topology.grid
    devices, branches, size = grid.devices, grid.branches, len(grid.nodes)
    regulated = node_rows(devices.node[[row]], size)
    quantity = Quantities(regulated, regulated, "root", np.ones(1))
    if not devices.is_shunt[row]:
        end, branch = devices.end[[row]], devices.branch[[row]]
        ends, share = branches.node[[end, 1 - end], branch], topology.circuit_share[branch]
        own_pu, mutual_pu = branches.self_pu[end, branch], branches.mutual_pu[end, branch]
        into = current_rows(ends, own_pu * share, mutual_pu * share, size)
        if devices.quantity[row] == "vm_pu":
            compensated = regulated + devices.compensation_pu[row] * into
            quantity = Quantities(compensated, compensated, "root", np.ones(1))
        elif devices.quantity[row] == "current_mva":
            sign = np.sign(regulated_values(solution)[[row]])
            quantity = Quantities(into, into, "root", sign * grid.base_mva)
        else:
            turn = 1 if devices.quantity[row] == "p_mw" else -1j
            near = node_rows(ends[0], size) * turn
            quantity = Quantities(near, into, "real", np.array([grid.base_mva]))
    return np.stack(held.gradient(quantity), axis=1)
