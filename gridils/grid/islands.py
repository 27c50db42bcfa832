"""Which outages split a grid, found without a search for each."""

import random

import numpy as np

from gridils.arrays import Floats, Ints
from gridils.compiled import kernel
from gridils.grid.model import Grid


def cut_labels(grid: Grid) -> Ints:
    """A label for one circuit of each branch: 0 for a bridge, and equal for two that make a cut.

    Each loop gets random bits, and a branch the exclusive or of the loops through it. A cut meets
    every loop an even number of times, so none is missed; a false match has odds of 2 ** -62.
    """
    branches, bits = grid.branches, random.Random(0)
    ends = branches.node.T.tolist()
    labels = [bits.getrandbits(62) | 1 << 62 for _ in ends]
    neighbours: list[list[tuple[int, int]]] = [[] for _ in range(len(grid.nodes))]
    rows = np.flatnonzero(branches.in_service).tolist()
    for row in rows:
        one, other = ends[row]
        neighbours[one].append((other, row))
        neighbours[other].append((one, row))

    seen, tree = [False] * len(neighbours), []
    for root in range(len(neighbours)):
        queue = [] if seen[root] else [root]
        seen[root] = True
        for node in queue:
            for child, row in neighbours[node]:
                if not seen[child]:
                    seen[child] = True
                    queue.append(child)
                    tree.append((child, node, row))

    loops = [0] * len(neighbours)
    for row in set(rows) - {row for _, _, row in tree}:
        for node in ends[row]:
            loops[node] ^= labels[row]
    for child, parent, row in reversed(tree):
        loops[parent] ^= loops[child]
        if branches.circuits[row] == 1:
            labels[row] = loops[child]
    return np.array(labels, dtype=np.int64)


def find_islands(grid: Grid, circuit_share: Floats) -> Ints:
    """The island of each node, numbered from the largest."""
    island = np.arange(len(grid.nodes))
    _join(np.ascontiguousarray(grid.branches.node), circuit_share, island)
    return np.argsort(np.argsort(-np.bincount(island), kind="stable"))[island]


@kernel
def _join(ends: Ints, circuit_share: Floats, island: Ints) -> None:
    """Union-find, with each node pointing at a lower one; then numbers in order of first node."""
    for row in range(len(circuit_share)):
        if circuit_share[row] > 0:
            one, other = ends[0, row], ends[1, row]
            while island[one] != island[other]:
                if island[one] < island[other]:
                    one, other = other, one
                above = island[one]
                island[one] = island[other]
                one = above
    count = 0
    for node in range(len(island)):
        if island[node] == node:
            island[node] = count
            count += 1
        else:
            island[node] = island[island[node]]
