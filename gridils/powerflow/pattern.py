"""The ordering and the sparsity pattern, which every outage of a grid shares."""

from typing import NamedTuple

import numpy as np

from gridils.arrays import Indices, Ints
from gridils.solvers.ordering import minimum_degree_ranks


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
    entries = np.sort(np.append(keys, np.arange(size) * (size + 1)))
    entries = entries[np.diff(entries, prepend=-1) > 0]
    row, column = np.divmod(entries, size)

    later: list[set[int]] = [set() for _ in range(size)]
    for one, other in zip(row[column > row].tolist(), column[column > row].tolist(), strict=True):
        later[one].add(other)
    for filled in later:
        if filled:
            parent = min(filled)
            later[parent] |= filled - {parent}
    upper_row = np.repeat(np.arange(size), [len(filled) for filled in later])
    upper_column = np.array([other for filled in later for other in sorted(filled)], dtype=np.int64)
    by_column = np.lexsort((upper_row, upper_column))
    lower_row, lower_column = upper_column[by_column], upper_row[by_column]

    def starts(rows: Ints) -> Ints:
        return np.searchsorted(rows, np.arange(size + 1))

    arrays = (
        np.argsort(row_of),
        *(starts(row), column),
        *(starts(lower_row), lower_row, lower_column),
        *(starts(upper_row), upper_row, upper_column),
    )
    pattern = Pattern(*(array.astype(np.uint32) for array in arrays))
    return pattern, row_of, np.ascontiguousarray(np.searchsorted(entries, keys))
