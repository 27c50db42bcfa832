"""Where the factors of the Newton matrix have entries, and what each elimination updates.

The matrix is symmetric, and its lower half is kept in one array. First come the *local* unknowns,
which are eliminated one by one: outputs, shedding and limits. What they leave is a matrix of 4x4
blocks, one for each bus, with the pattern of the admittance matrix.
"""

from typing import NamedTuple

import numpy as np

from gridils.arrays import Indices, Ints
from gridils.compiled import inlined, kernel
from gridils.solvers.ordering import sorted_distinct


class Columns(NamedTuple):
    """The columns of a factor, of numbers or of blocks. Each begins with its diagonal."""

    start: Indices
    row: Indices
    #: For each column and each pair of its entries in turn, the address of what they update.
    target: Indices


class Pattern(NamedTuple):
    local: Columns
    blocks: Columns

    @property
    def local_count(self) -> int:
        return len(self.local.start) - 1

    @property
    def size(self) -> int:
        return self.local_count + 4 * (len(self.blocks.start) - 1)

    @property
    def stored(self) -> int:
        return len(self.local.row) + 16 * len(self.blocks.row)

    def addresses(self, one: Ints, other: Ints) -> Indices:
        """Where the entries between these unknowns are kept."""
        return addresses(*self.local[:2], *self.blocks[:2], one.ravel(), other.ravel()).reshape(
            one.shape
        )


def local_columns(count: int, size: int, one: Ints, other: Ints) -> tuple[Indices, Indices, Ints]:
    """The first `count` columns of a matrix with these entries, and the pairs that they update."""
    start, row = _fill_in(count, size, one, other)
    return start, row, _updated_pairs(start, row)


def linked_blocks(count: int, block_count: int, one: Ints, other: Ints) -> Ints:
    """Each pair of blocks that these entries join, at once or through the `count` locals."""
    start, row = _fill_in(count, count + 4 * block_count, one, other)
    keys = sorted_distinct(_link_keys(count, block_count, one, other, start, row))
    return np.array(np.divmod(keys, block_count))


@kernel
def _link_keys(
    count: int, block_count: int, one: Ints, other: Ints, start: Indices, row: Indices
) -> Ints:
    """Some are given more than once."""
    keys = [np.int64(0) for _ in range(0)]
    # The last two partners of each block catch most repeats.
    recent = np.full((block_count, 2), -1)

    def note(first: int, second: int) -> None:
        low, high = (min(first, second) - count) >> 2, (max(first, second) - count) >> 2
        if 0 <= low < high and recent[low, 0] != high and recent[low, 1] != high:
            recent[low, 0], recent[low, 1] = high, recent[low, 0]
            keys.append(np.int64(low * block_count + high))

    for k in range(len(one)):
        note(one[k], other[k])
    for column in range(count):
        for first in range(start[column] + 1, start[column + 1]):
            for second in range(first + 1, start[column + 1]):
                note(int(np.int64(row[first])), int(np.int64(row[second])))
    return np.array(keys)


def complete_pattern(count: int, block_count: int, entries: Ints, links: Ints) -> Pattern:
    """`entries` are pairs of unknowns, and `links` the pairs of blocks that the locals leave."""
    start, row, pairs = local_columns(count, count + 4 * block_count, entries[0], entries[1])
    block_start, block_row, block_pairs = local_columns(block_count, block_count, *links)
    columns = start, row, block_start, block_row
    # The first entry of a block stands for the block.
    corners = count + 4 * block_pairs
    return Pattern(
        Columns(start, row, addresses(*columns, pairs[0], pairs[1])),
        Columns(block_start, block_row, addresses(*columns, corners[0], corners[1])),
    )


@kernel
def _fill_in(count: int, size: int, one: Ints, other: Ints) -> tuple[Indices, Indices]:
    """A column has its own entries, and those of the columns whose first entry is in its row."""
    # Linked lists: of the entries in each column, and of the columns that hand theirs on to it.
    entry, next_entry = np.full(count, -1), np.full(len(one), -1)
    child, next_child = np.full(count, -1), np.full(count, -1)
    for k in range(len(one)):
        column = min(one[k], other[k])
        if column < count:
            next_entry[k], entry[column] = entry[column], k
    start, row = np.zeros(count + 1, np.uint32), np.zeros(2 * size, np.uint32)
    seen_in, end = np.full(size, -1), 0
    for column in range(count):
        if end + size > len(row):
            row = _doubled(row)
        end = _insert(row, end, column, column, seen_in)
        k = entry[column]
        while k >= 0:
            end = _insert(row, end, max(one[k], other[k]), column, seen_in)
            k = next_entry[k]
        k = child[column]
        while k >= 0:
            for at in range(start[k] + 1, start[k + 1]):
                end = _insert(row, end, np.int64(row[at]), column, seen_in)
            k = next_child[k]
        start[column + 1] = end
        parent = row[start[column] + 1] if end > start[column] + 1 else count
        if parent < count:
            next_child[column] = child[parent]
            child[parent] = column
    return start, row[:end]


@kernel
def _doubled(row: Indices) -> Indices:
    longer = np.zeros(2 * len(row), np.uint32)
    for at in range(len(row)):
        longer[at] = row[at]
    return longer


@kernel
def _insert(row: Indices, end: int, new: int | np.int64, column: int, seen_in: Ints) -> int:
    """Put a row in its order into the column that ends at `end`, once. Gives the new end."""
    if seen_in[new] == column:
        return end
    seen_in[new], at = column, end
    while new != column and row[at - 1] > new:
        row[at] = row[at - 1]
        at -= 1
    row[at] = new
    return end + 1


@kernel
def _updated_pairs(start: Indices, row: Indices) -> Ints:
    total = 0
    for column in range(len(start) - 1):
        length = np.int64(start[column + 1]) - np.int64(start[column])
        total += int(length * (length - 1) // 2)
    pairs, k = np.zeros((2, total), np.int64), 0
    for column in range(len(start) - 1):
        for first in range(start[column] + 1, start[column + 1]):
            for second in range(first, start[column + 1]):
                pairs[0, k], pairs[1, k] = row[first], row[second]
                k += 1
    return pairs


@kernel
def addresses(
    start: Indices, row: Indices, block_start: Indices, block_row: Indices, one: Ints, other: Ints
) -> Indices:
    found, count = np.zeros(len(one), np.uint32), len(start) - 1
    for k in range(len(one)):
        low, high = min(one[k], other[k]), max(one[k], other[k])
        if low < count:
            found[k] = _search(start, row, low, high)
        else:
            low, high = low - count, high - count
            block = _search(block_start, block_row, low >> 2, high >> 2)
            found[k] = len(row) + 16 * block + 4 * (high & 3) + (low & 3)
    return found


@inlined
def _search(start: Indices, row: Indices, column: int, wanted: int) -> int:
    at = np.int64(start[column])
    length = np.int64(start[column + 1]) - at
    while length > 1:
        half = length >> 1
        at += half * (row[at + half] <= wanted)
        length -= half
    return int(at)
