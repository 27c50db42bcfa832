"""Places buses on a map when the net gives no coordinates."""

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components, shortest_path

from gridils.arrays import Floats, Ints

_PIVOTS = 60
# Refining needs the distance between every two buses.
_MOST_REFINED = 400


def lay_out(count: int, edges: Ints) -> Floats:
    """Positions of shape (count, 2), in which distance follows the number of branches between."""
    graph = sparse.csr_array((np.ones(len(edges)), tuple(edges.T)), shape=(count, count))
    # Islands are tied to the first, so that they land beside it.
    firsts = np.unique(connected_components(graph, directed=False)[1], return_index=True)[1]
    ties = sparse.csr_array((np.ones(len(firsts)), (firsts, 0 * firsts)), shape=graph.shape)
    graph = (graph + ties).tocsr()
    if count < 3:
        return np.column_stack([np.arange(count), np.zeros(count)]).astype(float)
    small = count <= _MOST_REFINED
    pivots = np.arange(count) if small else np.linspace(0, count - 1, _PIVOTS).astype(int)
    hops = shortest_path(graph, directed=False, unweighted=True, indices=pivots).T

    # Classical scaling on the pivots (Brandes and Pich, 2006).
    squares = hops**2
    centred = squares - squares.mean(axis=0) - squares.mean(axis=1)[:, None] + squares.mean()
    vectors, strength, _ = np.linalg.svd(centred, full_matrices=False)
    position = vectors[:, :2] * np.sqrt(strength[:2])
    position *= hops.max() / np.ptp(position, axis=0).max()
    # Buses with the same neighbours would coincide.
    position += np.random.default_rng(0).normal(scale=0.12, size=position.shape)
    return _refined(position, hops) if small else position


def _refined(position: Floats, hops: Floats) -> Floats:
    """Stress majorisation (Gansner, Koren and North, 2004)."""
    weight = np.divide(1, hops**2, out=np.zeros_like(hops), where=hops > 0)
    inverse = np.linalg.pinv(np.diag(weight.sum(axis=1)) - weight, hermitian=True)
    for _ in range(100):
        distance = np.hypot(*(axis[:, None] - axis for axis in position.T))
        pull = weight * hops / np.maximum(distance, 1e-9)
        position = inverse @ (pull.sum(axis=1)[:, None] * position - pull @ position)
    return position
