"""The derivative of the node powers, applied backwards."""

from scipy import sparse

from gridils.arrays import Complexes


def power_gradient(
    admittance: sparse.csr_array, voltage: Complexes, weights: Complexes
) -> Complexes:
    """The gradient of `sum(P * weights.real + Q * weights.imag)` over the node powers.

    Its real part is by the real part of each voltage, and its imaginary part by the imaginary.
    """
    return weights * (admittance @ voltage) + (admittance.T @ (weights * voltage.conj())).conj()
