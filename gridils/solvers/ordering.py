"""An order of elimination that keeps the factors of a network's matrix sparse."""

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu

from gridils.arrays import Ints


def minimum_degree_ranks(size: int, ends: Ints) -> Ints:
    """The turn of each node, for links between `ends` of shape (2, links)."""
    # SciPy gives its ordering only with a factorisation, so a harmless matrix is factorised.
    near, far = ends.ravel(), ends[::-1].ravel()
    links = sparse.csc_array((np.ones(len(near)), (near, far)), shape=(size, size))
    dominant = sparse.csc_array(sparse.diags_array(links.sum(axis=0) + 1) - links)
    narrow = {"diag_pivot_thresh": 0, "relax": 1, "panel_size": 1}
    factors = splu(dominant, "MMD_AT_PLUS_A", options={"SymmetricMode": True}, **narrow)
    return factors.perm_c.astype(np.int64)
