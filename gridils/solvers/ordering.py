"""An order of elimination that keeps the factors of a network's matrix sparse."""

from functools import lru_cache

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import SuperLU, splu

from gridils.arrays import Ints


def sorted_distinct(keys: Ints) -> Ints:
    """As `np.unique`, which is several times slower on whole numbers."""
    keys, is_new = np.sort(keys), np.ones(len(keys), dtype=bool)
    is_new[1:] = keys[1:] != keys[:-1]
    return keys[is_new]


def minimum_degree_ranks(size: int, ends: Ints) -> Ints:
    """The turn of each node, for links between `ends` of shape (2, links)."""
    near, far = ends.ravel(), ends[::-1].ravel()
    keys = np.concatenate([near * size + far, np.arange(size) * (size + 1)], dtype=np.int64)
    return _ranks(size, sorted_distinct(keys).tobytes()).copy()


# A study's power flow and its optimisation mostly ask about the same links, one after the other.
@lru_cache(maxsize=1)
def _ranks(size: int, keys: bytes) -> Ints:
    """SciPy gives its ordering only with a factorisation, so a harmless matrix is factorised."""
    column, row = np.divmod(np.frombuffer(keys, np.int64), size)
    start = column.searchsorted(np.arange(size + 1)).astype(np.intc)
    values = np.where(row == column, float(size), -1.0)
    dominant = sparse.csc_array((values, row.astype(np.intc), start), shape=(size, size))
    return network_factors(dominant, 0.0).perm_c.astype(np.int64)


def network_factors(matrix: sparse.sparray, least_pivot: float = 0.1) -> SuperLU:
    """An LU for a matrix with a network's pattern: symmetric, and too sparse for panels."""
    narrow = {"diag_pivot_thresh": least_pivot, "relax": 1, "panel_size": 1}
    return splu(matrix.tocsc(), "MMD_AT_PLUS_A", options={"SymmetricMode": True}, **narrow)
