"""How far apart nodes are, by the impedance of the shortest path."""

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import dijkstra

from gridils.arrays import Floats, Ints


def path_impedances_pu(ends: Ints, impedance_pu: Floats, node: int, node_count: int) -> Floats:
    """From `node` to every node, over branches with these `ends`; infinite where none leads."""
    # The matrix would add up parallel branches, so only the shortest is kept.
    by_size = np.argsort(impedance_pu)
    kept = by_size[np.unique(ends[:, by_size], axis=1, return_index=True)[1]]
    entries = impedance_pu[kept], tuple(ends[:, kept].astype(np.int32))
    graph = sparse.csr_array(entries, (node_count, node_count))
    found: Floats = dijkstra(graph, directed=False, indices=node)
    return found
