"""The combinations of a sparse matrix's rows that cancel, found by inverse iteration."""

from collections.abc import Callable

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu

from gridils.arrays import Floats, Mask

NEGLIGIBLE = 1e-7
# Rows count as dependent when a singular value of their unit-length stack is below this.
DEPENDENT = 1e-8


def left_null_space(matrix: sparse.csr_array) -> Floats:
    """A basis, from a block of random vectors that is doubled until it is wide enough."""
    if not matrix.shape[0]:
        return np.zeros((0, 0))
    (draw, row_scale), count = _null_vectors(matrix), 8
    while True:
        vectors, strength, _ = np.linalg.svd(draw(count), full_matrices=False)
        basis = vectors[:, strength > 1e-2]
        if basis.shape[1] <= count - 4:
            return unscaled_basis(basis, row_scale)
        count *= 2


def row_scales(matrix: sparse.csr_array) -> Floats:
    """What brings each row to unit length."""
    length = np.sqrt(matrix.multiply(matrix).sum(axis=1))
    return 1 / np.where(length > NEGLIGIBLE, length, 1.0)


def unscaled_basis(basis: Floats, row_scale: Floats) -> Floats:
    """A basis for rows of unit length, as one for the rows themselves."""
    basis = np.linalg.qr(basis * row_scale[:, None])[0]
    basis[np.linalg.norm(basis, axis=1) < NEGLIGIBLE] = 0
    return basis


def dependent_rows(matrix: sparse.csr_array, of_interest: Mask) -> Mask:
    """The rows that take part in some combination; none at all if no row `of_interest` does."""
    entries, left = (matrix != 0).astype(float), np.ones(matrix.shape[0], dtype=bool)
    # Nothing cancels a row that is alone in a column. That settles most rows with no factorising.
    while (alone := left & (entries @ (entries.T @ left == 1) > 0)).any():
        left &= ~alone
        if not (left & of_interest).any():
            break
    if (left & of_interest).any():
        rest = matrix[left][:, entries.T @ left > 0]
        left[left] = np.abs(_null_vectors(rest)[0](2)).max(axis=1) > NEGLIGIBLE
    return left & (left & of_interest).any()


def _null_vectors(matrix: sparse.csr_array) -> tuple[Callable[[int], Floats], Floats]:
    """What draws random vectors of the null space of the rows, once scaled; and their scales."""
    height, width = matrix.shape
    row_scale = row_scales(matrix)
    unit = sparse.diags_array(row_scale) @ matrix
    shift = [sparse.eye_array(size) * DEPENDENT for size in (width, height)]
    factors = splu(sparse.block_array([[shift[0], unit.T], [unit, -shift[1]]], format="csc"))
    generator = np.random.default_rng(0)

    def draw(count: int) -> Floats:
        block = generator.standard_normal((height, count))
        for _ in range(3):
            padded = np.vstack([np.zeros((width, count)), block])
            block = -DEPENDENT * factors.solve(padded)[width:]
        return block

    return draw, row_scale
