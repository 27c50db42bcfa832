"""Places the buses on a map, with or without the net's coordinates."""

import numpy as np
import pandas as pd
from scipy import sparse
from scipy.sparse.csgraph import connected_components, shortest_path

from gridils.arrays import Floats, Ints, Mask

_PIVOTS = 60
# Refining needs the distance between every two buses.
_MOST_REFINED = 400
_NEAR_HOPS, _MOST_NEAR_PAIRS = 3, 2_000_000


def place(given: Floats, edges: Ints) -> tuple[Floats, str]:
    """Positions of shape (buses, 2), and a caption if any are not the `given` ones."""
    known = np.isfinite(given.sum(axis=1))
    if 2 * known.sum() <= len(given) or not np.ptp(given[known], axis=0).any():
        return _laid_out(len(given), edges), "Schematic: positions are not geographic."
    given = _apart(given, known)
    if known.all():
        return given, ""
    caption = f"Buses with no coordinates ({(~known).sum():,}) are drawn beside their neighbours."
    position, ends = np.where(known[:, None], given, 0), np.r_[edges, edges[:, ::-1]]
    graph = sparse.csr_array((np.ones(len(ends)), tuple(ends.T)), shape=(len(given),) * 2)
    offset = np.random.default_rng(0).normal(scale=0.02, size=given.shape)
    offset *= np.ptp(given[known], axis=0)
    while (reached := ~known & ((count := graph @ known) > 0)).any():
        position[reached] = (graph @ position)[reached] / count[reached, None] + offset[reached]
        known |= reached
    position[~known] = position[known].min(axis=0) + offset[~known]
    return position, caption


def _apart(given: Floats, known: Mask) -> Floats:
    """The buses of a substation share a point, so all but the first go on a small ring about it."""
    rows = np.flatnonzero(known)
    site = np.unique(given[rows], axis=0, return_inverse=True)[1].ravel()
    rank = pd.Series(site).groupby(site).cumcount().to_numpy()
    count = np.bincount(site)
    radius = 0.12 * np.ptp(given[rows], axis=0).max() / np.sqrt(len(count))
    offset = (rank > 0) * radius * np.exp(2j * np.pi * rank / np.maximum(count[site] - 1, 1))
    position = given.astype(float)
    position[rows] += np.column_stack([offset.real, offset.imag])
    return position


def _laid_out(count: int, edges: Ints) -> Floats:
    """Distance follows the number of branches between."""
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
    return _refined(position, hops) if small else _spread(position, graph, pivots, hops)


def _refined(position: Floats, hops: Floats) -> Floats:
    """Stress majorisation (Gansner, Koren and North, 2004)."""
    weight = np.divide(1, hops**2, out=np.zeros_like(hops), where=hops > 0)
    inverse = np.linalg.pinv(np.diag(weight.sum(axis=1)) - weight, hermitian=True)
    for _ in range(100):
        distance = np.hypot(*(axis[:, None] - axis for axis in position.T))
        guttman_weight = weight * hops / np.maximum(distance, 1e-9)
        position = inverse @ (
            guttman_weight.sum(axis=1)[:, None] * position - guttman_weight @ position
        )
    return position


def _spread(position: Floats, graph: sparse.csr_array, pivots: Ints, hops: Floats) -> Floats:
    """The same over near pairs only, with each pivot standing for the buses around it."""
    step = ((graph + graph.T + sparse.eye_array(len(position))) > 0).astype(float)
    within = [step]
    while len(within) < _NEAR_HOPS and (within[-1] @ step.sum(axis=1)).sum() < _MOST_NEAR_PAIRS:
        within.append((within[-1] @ step > 0).astype(float))
    near = sparse.coo_array(sum(within))
    one = np.r_[near.row, np.arange(len(position)).repeat(len(pivots))]
    other = np.r_[near.col, np.tile(pivots, len(position))]
    length = np.r_[len(within) + 1 - near.data, hops.ravel()].clip(min=1)
    around = np.bincount(hops.argmin(axis=1), minlength=len(pivots))
    weight = (
        np.r_[np.ones(near.nnz), np.tile(around / 2, len(position))] * (one != other) / length**2
    )
    total = np.bincount(one, weight)
    point = position @ [1, 1j]
    for _ in range(60):
        apart = point[one] - point[other]
        wanted = weight * (point[other] + length * apart / np.maximum(np.abs(apart), 1e-9))
        point = (np.bincount(one, wanted.real) + 1j * np.bincount(one, wanted.imag)) / total
    return np.column_stack([point.real, point.imag])
