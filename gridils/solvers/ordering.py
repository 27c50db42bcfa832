"""An order of elimination that keeps the factors of a network's matrix sparse."""

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import SuperLU, splu

from gridils.arrays import Ints, Mask


def minimum_degree_ranks(size: int, ends: Ints) -> Ints:
    """The turn of each node, for links between `ends` of shape (2, links)."""
    # SciPy gives its ordering only with a factorisation, so a harmless matrix is factorised.
    near, far = ends.ravel(), ends[::-1].ravel()
    keys = np.sort(np.concatenate([near * size + far, np.arange(size) * (size + 1)]))
    column, row = np.divmod(keys[np.concatenate([[True], keys[1:] != keys[:-1]])], size)
    start = column.searchsorted(np.arange(size + 1)).astype(np.intc)
    values = np.where(row == column, float(size), -1.0)
    dominant = sparse.csc_array((values, row.astype(np.intc), start), shape=(size, size))
    return network_factors(dominant, 0.0).perm_c.astype(np.int64)


def among(symmetric: sparse.csr_array, kept: Mask) -> sparse.csc_array:
    """These rows and columns. SciPy's slicing takes three times as long on a small grid."""
    start, number = symmetric.indptr, kept.cumsum(dtype=np.intc)
    stays = kept[symmetric.indices] & kept.repeat(np.diff(start))
    ends = np.concatenate([[0], stays]).cumsum(dtype=np.intc)[start[np.append(kept, True)]]
    arrays = symmetric.data[stays], number[symmetric.indices[stays]] - 1, ends
    return sparse.csc_array(arrays, shape=(number[-1], number[-1]))


def network_factors(matrix: sparse.sparray, least_pivot: float = 0.1) -> SuperLU:
    """An LU for a matrix with a network's pattern: symmetric, and too sparse for panels."""
    narrow = {"diag_pivot_thresh": least_pivot, "relax": 1, "panel_size": 1}
    return splu(matrix.tocsc(), "MMD_AT_PLUS_A", options={"SymmetricMode": True}, **narrow)
