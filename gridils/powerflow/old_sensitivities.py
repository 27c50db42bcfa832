"""Sensitivities of a power flow without controls."""

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu

from gridils.arrays import Complexes, Floats, Mask
from gridils.powerflow.sensitivities import _EXPONENT, Quantities


class Sensitivities:
    """One factorised Jacobian. All is in per unit, and the slacks make up every change.

    `free` marks the live nodes that are no slack, and `held` those of them that hold their voltage.
    """

    def __init__(
        self, admittance: sparse.csr_array, voltage_pu: Complexes, free: Mask, held: Mask
    ) -> None:
        self._admittance, self._voltage = admittance, voltage_pu
        self._free = np.flatnonzero(free)
        self._held = held[self._free]
        size, count, entries = len(free), len(self._free), admittance.tocoo()
        row, column = np.r_[entries.row, :size], np.r_[entries.col, :size]
        through_current = voltage_pu[entries.row] * entries.data.conj()
        through_voltage = (admittance @ voltage_pu).conj()
        by_real = np.r_[through_current, through_voltage]
        by_imaginary = 1j * np.r_[-through_current, through_voltage]
        # Where a voltage is held, half its square takes the place of the reactive balance.
        own = np.r_[np.zeros(entries.nnz), voltage_pu]
        values = np.r_[
            by_real.real,
            by_imaginary.real,
            np.where(held[row], own.real, by_real.imag),
            np.where(held[row], own.imag, by_imaginary.imag),
        ]
        place, kept = np.cumsum(free) - 1, np.tile(free[row] & free[column], 4)
        row, column = place[row], place[column]
        rows = np.r_[row, row, row + count, row + count][kept]
        columns = np.r_[column, column + count, column, column + count][kept]
        self._factors = splu(
            sparse.csc_array((values[kept], (rows, columns)), shape=(2 * count, 2 * count))
        )

    def gradient(self, quantities: Quantities) -> tuple[Floats, Floats]:
        """By the active and by the reactive injection at each node: one adjoint solve a row."""
        adjoint = self._factors.solve(self._by_voltage(quantities).T, trans="T").T
        by_p, by_q = np.zeros((2, len(quantities.factor), len(self._voltage)))
        by_p[:, self._free], by_q[:, self._free] = np.hsplit(adjoint, 2)
        by_q[:, self._free[self._held]] = 0
        return by_p, by_q

    def curvature(self, quantities: Quantities, weights: Floats, injections: Complexes) -> Floats:
        """Second derivatives of the weighted sum, along the columns of nodal `injections`."""
        free, held = self._free, self._held
        pushed = injections[free]
        real, imaginary = np.vsplit(
            self._factors.solve(np.r_[pushed.real, pushed.imag * ~held[:, None]]), 2
        )
        moved = np.zeros(injections.shape, dtype=complex)
        moved[free] = real + 1j * imaginary

        near, far, slope = self._slopes(quantities)
        near_moved, far_moved = quantities.near @ moved, (quantities.far @ moved).conj()
        half = (near_moved.T * (weights * slope)) @ far_moved
        adjoint = self._factors.solve(weights @ self._by_voltage(quantities), trans="T")
        by_p, by_second = np.split(adjoint, 2)
        half -= (moved[free].T * (by_p - 1j * by_second * ~held)) @ (
            (self._admittance @ moved)[free].conj()
        )
        half -= (moved[free].T * (by_second * held / 2)) @ moved[free].conj()
        total = half.real + half.real.T
        if quantities.kind != "real":
            product = _not_zero(near * far.conj())
            relative = near_moved * far.conj()[:, None] + near[:, None] * far_moved
            relative /= product[:, None]
            size = weights * (slope * product).real
            total += _EXPONENT[quantities.kind] * (relative.real.T * size) @ relative.real
            total -= ((relative.T * size) @ relative).real
        return total

    def _slopes(self, quantities: Quantities) -> tuple[Complexes, Complexes, Complexes]:
        """The two factors, and `w` such that a quantity changes by `Re(w * d product)`."""
        near, far = quantities.near @ self._voltage, quantities.far @ self._voltage
        if quantities.kind == "real":
            return near, far, quantities.factor.astype(complex)
        product, exponent = _not_zero(near * far.conj()), _EXPONENT[quantities.kind]
        return near, far, quantities.factor * exponent * np.abs(product) ** exponent / product

    def _by_voltage(self, quantities: Quantities) -> Floats:
        near, far, slope = self._slopes(quantities)
        rows = (slope * far.conj())[:, None] * quantities.near.toarray()
        rows += (slope * near).conj()[:, None] * quantities.far.toarray()
        return np.c_[rows.real[:, self._free], -rows.imag[:, self._free]]


def _not_zero(product: Complexes) -> Complexes:
    """A size has a corner at zero; any slope there will do, since no limit is near."""
    return np.where(np.abs(product) > 1e-24, product, 1e-24)
