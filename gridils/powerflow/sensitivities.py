"""How flows, voltages and outputs answer to injections, from the power-flow Jacobian.

Every quantity is a function of one product `(near @ V) * conj(far @ V)`: power is voltage times
current, and a squared current is the current times itself. In rectangular voltages such a product
has a constant second derivative, so one set of formulas serves them all.
"""

from dataclasses import dataclass
from typing import Literal

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu

from gridils.arrays import Complexes, Floats, Ints
from gridils.powerflow.controls.zip_loads import demand_polynomial_mva
from gridils.powerflow.marginal import marginal_balance, mvar_per_unit_mw
from gridils.powerflow.solution import Solution

_EXPONENT = {"size": 1.0, "root": 0.5, "angle": 0.0}


@dataclass(frozen=True)
class Quantities:
    """`factor` times the real part, size, root of the size or angle of each row's product."""

    near: sparse.csr_array
    far: sparse.csr_array
    kind: Literal["real", "size", "root", "angle"]
    factor: Floats


@dataclass(frozen=True)
class Uptakes:
    """`factor` times what each of these units takes of the imbalance, in per unit."""

    units: Ints
    factor: Floats


def node_rows(nodes: Ints, size: int) -> sparse.csr_array:
    """Rows that pick the voltages of `nodes`."""
    count = len(nodes)
    return sparse.csr_array((np.ones(count), nodes, np.arange(count + 1)), shape=(count, size))


def current_rows(
    ends: Ints, own_pu: Complexes, mutual_pu: Complexes, size: int
) -> sparse.csr_array:
    """Rows that give the currents into branches at the nodes `ends[0]`, towards `ends[1]`."""
    count = len(own_pu)
    entries = np.c_[own_pu, mutual_pu].ravel(), ends.T.ravel(), 2 * np.arange(count + 1)
    return sparse.csr_array(entries, shape=(count, size))


class Sensitivities:
    """One factorised Jacobian of an AC solution, with plants on their sides and devices held.

    All is in per unit. An injection is of constant power, and is made up by those who would take
    the next MW under the solution's rule of balance.

    The unknowns are the real and imaginary voltages, the reactive power of each group of plants
    that holds a voltage, and the imbalance at each slack node. The equations are the active and
    reactive balances, the held voltages and the slacks' angles.
    """

    def __init__(self, solution: Solution, admittance: sparse.csr_array | None = None) -> None:
        topology, self._solution = solution.topology, solution
        self._admittance = topology.admittance_matrix() if admittance is None else admittance
        self._voltage, self._vm = solution.voltage_pu, solution.state.vm_pu + ~solution.solved
        self._held = np.flatnonzero(solution.held)
        self.balance = marginal_balance(solution)
        #: By unit: the reactive power that goes with more output, along its capability curve.
        self.mvar_per_mw = mvar_per_unit_mw(solution)
        self._linear_pu, self._square_pu = drawn_by_voltage_pu(solution)
        self._size = 2 * len(self._vm) + len(self._held) + len(self.balance.slack_node)
        parts = [*self._network_entries(), *self._control_entries()]
        rows, columns, values = map(np.concatenate, zip(*parts, strict=True))
        shape = self._size, self._size
        self._factors = splu(sparse.csc_array((values, (rows, columns)), shape=shape))

    @property
    def unit_injection(self) -> Complexes:
        """What one more per unit of each unit's set-point injects at its node."""
        return (self.balance.kept * (1 + 1j * self.mvar_per_mw)).astype(complex)

    @property
    def load_factors(self) -> Floats:
        """Shape (2, loads): what a load draws for each unit of its P, and of its Q, at 1 pu."""
        topology = self._solution.topology
        return topology.grid.loads.voltage_factors(self._vm) * topology.load_on

    def gradient(self, quantities: Quantities | Uptakes) -> tuple[Floats, Floats]:
        """By the active and by the reactive injection at each node: one adjoint solve a row."""
        return self._by_injection(self._by_unknown(quantities))

    def by_magnitude(self, quantities: Quantities | Uptakes) -> Floats:
        """By the size of each node's voltage, with all the others fixed."""
        count, heading = len(self._vm), self._voltage / self._vm
        rows = self._by_unknown(quantities)
        return rows[:, :count] * heading.real + rows[:, count : 2 * count] * heading.imag

    def voltage_gradient(self, by_voltage: Complexes) -> tuple[Floats, Floats]:
        """The same for rows that change by `Re(conj(by_voltage) @ dV)`."""
        return self._by_injection(self._padded(by_voltage))

    def imbalance_gradient(self) -> tuple[Floats, Floats]:
        """The same for the imbalance at each of `balance.slack_node`."""
        count = len(self.balance.slack_node)
        return self._by_injection(np.eye(count, self._size, self._size - count))

    def plant_steps(self, holding: Ints, limited: Ints) -> tuple[Floats, Floats]:
        """For a higher target at each node `holding`, then more reactive power at each `limited`.

        Gives the changes in the unknowns, for `along`; and in the reactive power of the former
        and the voltage of the latter, which must each hold or feed only their own node.
        """
        count, first = len(self._vm), len(holding)
        holds = 2 * count + self._held.searchsorted(holding)
        pushed = np.zeros((self._size, first + len(limited)))
        pushed[holds, np.arange(first)] = self._vm[holding]
        pushed[count + limited, first + np.arange(len(limited))] = 1
        steps, heading = self._factors.solve(pushed), (self._voltage / self._vm)[limited, None]
        rise = steps[limited] * heading.real + steps[count + limited] * heading.imag
        return steps, np.r_[steps[holds], rise]

    def along(self, quantities: Quantities | Uptakes, steps: Floats) -> Floats:
        """How the quantities change for columns of changes in the unknowns."""
        return self._by_unknown(quantities) @ steps

    def curvature(
        self,
        quantities: Quantities | Uptakes,
        weights: Floats,
        injections: Complexes,
        by_vm: Complexes | None = None,
        targets: Floats | None = None,
    ) -> Floats:
        """Second derivatives of the weighted sum, along the columns of nodal `injections`.

        `by_vm` is how each of those grows with its node's voltage, and `targets` how the voltage
        that is held at each node rises with it. The units' parts in the imbalance, and the slopes
        of their capability curves, count as constant.
        """
        count, held = len(self._vm), self._held
        pushed = np.zeros((self._size, injections.shape[1]))
        pushed[: 2 * count] = np.r_[injections.real, injections.imag]
        holds = slice(2 * count, 2 * count + len(held))
        if targets is not None:
            pushed[holds] = targets[held] * self._vm[held, None]
        step = self._factors.solve(pushed)
        moved = (step[:count] + 1j * step[count : 2 * count]) * self._solution.solved[:, None]
        adjoint = self._factors.solve(weights @ self._by_unknown(quantities), trans="T")
        by_power = adjoint[:count] - 1j * adjoint[count : 2 * count]

        by_square = (by_power * self._square_pu).real
        by_square[held] += adjoint[holds] / 2
        half = -(moved.T * by_power) @ (self._admittance @ moved).conj()
        half -= (moved.T * by_square) @ moved.conj()
        turned = moved * (self._voltage.conj() / self._vm)[:, None]
        if self._linear_pu.any():
            half -= (turned.imag.T * (by_power * self._linear_pu / self._vm / 2)) @ turned.imag
        if by_vm is not None:
            half += (by_vm.T * by_power) @ turned.real
        total = half.real + half.real.T
        if targets is not None:
            total += (targets[held].T * adjoint[holds]) @ targets[held]
        if isinstance(quantities, Quantities):
            total += self._own_curvature(quantities, weights, moved)
        return total

    def _own_curvature(self, quantities: Quantities, weights: Floats, moved: Complexes) -> Floats:
        near, far, slope = self._slopes(quantities)
        near_moved, far_moved = quantities.near @ moved, (quantities.far @ moved).conj()
        half = ((near_moved.T * (weights * slope)) @ far_moved).real
        total = half + half.T
        if quantities.kind != "real":
            product = _not_zero(near * far.conj())
            relative = near_moved * far.conj()[:, None] + near[:, None] * far_moved
            relative /= product[:, None]
            size = weights * slope * product
            total += _EXPONENT[quantities.kind] * (relative.real.T * size.real) @ relative.real
            total -= ((relative.T * size) @ relative).real
        return total

    def _network_entries(self) -> list[tuple[Ints, Ints, Floats]]:
        """The balances by the voltages. A node that is not solved keeps its voltage of zero."""
        voltage, count, solved = self._voltage, len(self._vm), self._solution.solved
        every, matrix = np.arange(count), self._admittance
        near = np.repeat(every, np.diff(matrix.indptr))
        row, column = np.r_[near, every], np.r_[matrix.indices, every]
        through_current = voltage[near] * matrix.data.conj()
        through_voltage = (matrix @ voltage).conj() + ~solved
        through_size = self._linear_pu / self._vm + 2 * self._square_pu
        by_real = np.r_[through_current, through_voltage + through_size * voltage.real]
        by_imaginary = np.r_[
            -1j * through_current, 1j * through_voltage + through_size * voltage.imag
        ]
        return [
            (row, column, by_real.real),
            (row, column + count, by_imaginary.real),
            (row + count, column, by_real.imag),
            (row + count, column + count, by_imaginary.imag),
        ]

    def _control_entries(self) -> list[tuple[Ints, Ints, Floats]]:
        solution, voltage, count, held = self._solution, self._voltage, len(self._vm), self._held
        regulation, slack = solution.regulation, self.balance.slack_node
        hold = 2 * count + np.arange(len(held))
        angle = 2 * count + len(held) + np.arange(len(slack))
        plants = np.flatnonzero((regulation.regulated >= 0) & (solution.side == 0))
        plants = plants[solution.solved[plants]]
        weight = np.where(regulation.weight > 0, regulation.weight, 1.0)[plants]
        unit, taken = np.nonzero(self.balance.parts)
        node, parts = solution.topology.grid.units.node[unit], self.balance.parts[unit, taken]
        return [
            (hold, held, voltage.real[held]),
            (hold, held + count, voltage.imag[held]),
            (plants + count, hold[held.searchsorted(regulation.regulated[plants])], -weight),
            (angle, slack, -voltage.imag[slack]),
            (angle, slack + count, voltage.real[slack]),
            (node, angle[taken], -parts),
            (node + count, angle[taken], -parts * self.mvar_per_mw[unit]),
        ]

    def _slopes(self, quantities: Quantities) -> tuple[Complexes, Complexes, Complexes]:
        """The two factors, and `w` such that a quantity changes by `Re(w * d product)`."""
        near, far = quantities.near @ self._voltage, quantities.far @ self._voltage
        if quantities.kind == "real":
            return near, far, quantities.factor.astype(complex)
        product, exponent = _not_zero(near * far.conj()), _EXPONENT[quantities.kind]
        if quantities.kind == "angle":
            return near, far, -1j * quantities.factor / product
        return near, far, quantities.factor * exponent * np.abs(product) ** exponent / product

    def _by_unknown(self, quantities: Quantities | Uptakes) -> Floats:
        if isinstance(quantities, Uptakes):
            parts = self.balance.parts[quantities.units] * quantities.factor[:, None]
            return np.c_[np.zeros((len(parts), self._size - parts.shape[1])), parts]
        near, far, slope = self._slopes(quantities)
        rows = (slope * far.conj())[:, None] * quantities.near.toarray()
        rows += (slope * near).conj()[:, None] * quantities.far.toarray()
        return self._padded(rows.conj())

    def _padded(self, by_voltage: Complexes) -> Floats:
        count, rows = len(self._vm), np.zeros((len(by_voltage), self._size))
        rows[:, :count], rows[:, count : 2 * count] = by_voltage.real, by_voltage.imag
        return rows

    def _by_injection(self, by_unknown: Floats) -> tuple[Floats, Floats]:
        adjoint, count = self._factors.solve(by_unknown.T, trans="T").T, len(self._vm)
        solved = self._solution.solved
        return adjoint[:, :count] * solved, adjoint[:, count : 2 * count] * solved


def drawn_by_voltage_pu(solution: Solution) -> Complexes:
    """Shape (2, nodes): the net demand that goes with the voltage, and with its square."""
    grid, regulation = solution.topology.grid, solution.regulation
    units, terms_mva = grid.units, demand_polynomial_mva(solution.topology)
    if units.q_exponent.any():
        side = solution.side[units.node] * regulation.regulating
        least_mvar, most_mvar = regulation.q_limits_mvar
        given_mvar = np.select(
            [side > 0, side < 0], [most_mvar, least_mvar], regulation.fixed_q_mvar
        )
        np.subtract.at(terms_mva.imag, (units.q_exponent, units.node), given_mvar)
    return terms_mva[1:] * solution.solved / grid.base_mva


def _not_zero(product: Complexes) -> Complexes:
    """A size has a corner at zero; any slope there will do, since no limit is near."""
    return np.where(np.abs(product) > 1e-24, product, 1e-24)
