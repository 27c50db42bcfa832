"""An order of elimination that keeps the factors of a network's matrix sparse."""

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import SuperLU, splu

from gridils.arrays import Ints


def minimum_degree_ranks(size: int, ends: Ints) -> Ints:
    """The turn of each node, for links between `ends` of shape (2, links)."""
    # SciPy gives its ordering only with a factorisation, so a harmless matrix is factorised.
    near, far, own = ends.ravel(), ends[::-1].ravel(), np.arange(size)
    values = np.concatenate([np.full(len(near), -1.0), np.bincount(near, minlength=size) + 1.0])
    at = np.concatenate([near, own]), np.concatenate([far, own])
    dominant = sparse.csc_array((values, at), shape=(size, size))
    return network_factors(dominant, 0.0).perm_c.astype(np.int64)


def network_factors(matrix: sparse.sparray, least_pivot: float = 0.1) -> SuperLU:
    """An LU for a matrix with a network's pattern: symmetric, and too sparse for panels."""
    narrow = {"diag_pivot_thresh": least_pivot, "relax": 1, "panel_size": 1}
    return splu(matrix.tocsc(), "MMD_AT_PLUS_A", options={"SymmetricMode": True}, **narrow)
