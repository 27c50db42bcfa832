"""The ordering and the sparsity pattern, which every outage of a grid shares."""

from typing import NamedTuple

import numpy as np

from gridils.arrays import Indices, Ints
from gridils.solvers.ordering import minimum_degree_ranks, sorted_distinct


class Pattern(NamedTuple):
    """Compressed rows of the admittance matrix and of its factors, in elimination order."""

    #: The node of each row.
    node: Indices
    start: Indices
    column: Indices
    lower_start: Indices
    lower_row: Indices
    lower_column: Indices
    upper_start: Indices
    upper_row: Indices
    upper_column: Indices


def build_pattern(size: int, ends: Ints) -> tuple[Pattern, Ints, Ints]:
    """The pattern for two-ports between `ends`, the row of each node, and the two-ports' entries.

    The entries have shape (two-ports, 4): from-from, to-to, from-to and to-from.
    """
    row_of = minimum_degree_ranks(size, ends)
    near, far = row_of[ends]
    keys = np.stack([near * size + near, far * size + far, near * size + far, far * size + near], 1)
    entries = sorted_distinct(np.append(keys, np.arange(size) * (size + 1)))
    row, column = np.divmod(entries, size)

    below = column < row
    lower_row, lower_column = _filled(size, row[below].tolist(), column[below].tolist())
    upper_row, upper_column = np.divmod(np.sort(lower_column * size + lower_row), size)

    def starts(rows: Ints) -> Ints:
        return rows.searchsorted(np.arange(size + 1))

    arrays = (
        np.argsort(row_of),
        *(starts(row), column),
        *(starts(lower_row), lower_row, lower_column),
        *(starts(upper_row), upper_row, upper_column),
    )
    pattern = Pattern(*(array.astype(np.uint32) for array in arrays))
    return pattern, row_of, np.ascontiguousarray(np.searchsorted(entries, keys))


def _filled(size: int, rows: list[int], columns: list[int]) -> tuple[Ints, Ints]:
    """The entries of the lower factor, from those of the matrix; both are sorted by row.

    A row has its own columns, and all between them and itself in the elimination tree.
    """
    parent, seen_in, keys = [size] * size, [-1] * size, []
    for row, column in zip(rows, columns, strict=True):
        at = column
        while at < row and seen_in[at] != row:
            keys.append(row * size + at)
            seen_in[at], parent[at] = row, min(parent[at], row)
            at = parent[at]
    return np.divmod(np.sort(np.array(keys, dtype=np.int64)), size)
