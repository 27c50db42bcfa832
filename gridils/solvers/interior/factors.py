"""The factors L D L' of the Newton matrix, in the fixed order of a `Pattern`.

Pivots are chosen freely inside a bus's block, and never between blocks. Each block is kept as a
matrix W and small pivots, with W M W' = D. Inverting it outright would lose the signs of the
pivots once the barrier is small.
"""

from typing import Any

import numpy as np
from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic

from gridils.arrays import Floats, Indices, Ints
from gridils.compiled import inlined, pinned
from gridils.solvers.interior.pattern import Columns, Pattern

# Bunch and Parlett's bound: a smaller diagonal, against the largest entry, takes a 2x2 pivot.
_LEAST_PIVOT = 0.64


class Factors:
    """Storage for one factorisation at a time."""

    def __init__(self, pattern: Pattern) -> None:
        self._pattern, self._values = pattern, np.empty(pattern.stored)
        local, blocks = pattern
        self._inverse_pivots = np.empty(16 * (len(blocks.start) - 1))
        self._scratch = np.empty(16 * int(np.diff(blocks.start).max()))
        self._first_block = len(local.row)

    def factorise(self, matrix: Floats, at: Indices, diagonal: Floats) -> int:
        """Of `matrix`, with `diagonal` added `at` those addresses. Counts the negative pivots."""
        local, blocks = self._pattern
        np.copyto(self._values, matrix)
        return _eliminate_locals(local, self._values, at, diagonal) + _eliminate_blocks(
            blocks, self._first_block, self._values, self._inverse_pivots, self._scratch
        )

    def solve(self, vector: Floats) -> None:
        """In place."""
        substitute(*self._pattern, self._values, self._inverse_pivots, vector)

    def solve_at(self, places: Ints, values: Floats) -> Floats:
        """For a vector that is zero but at these places; the answer there."""
        vector = np.zeros(self._pattern.size)
        vector[places] = values
        self.solve(vector)
        return vector[places]


def _product(rows: int, form: str, subtract: bool = False) -> Any:  # noqa: ANN401
    """What sets, or takes from, `out` the product of `rows` x 4 numbers and a 4x4 block.

    Each operand is an array and the position of its first entry; `form` says which is transposed.
    Numba does not turn such short loops into vector instructions, so they are given as those.
    """
    four, index = ir.VectorType(ir.DoubleType(), 4), ir.IntType(32)

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> None:  # noqa: ANN401
        def first_entry(operand: int) -> Any:  # noqa: ANN401
            array = context.make_array(signature.args[operand])(
                context, builder, arguments[operand]
            )
            return builder.gep(array.data, [arguments[operand + 1]])

        def entry(first: Any, offset: int) -> Any:  # noqa: ANN401
            return builder.gep(first, [index(offset)])

        def gather(first: Any, offsets: list[int]) -> Any:  # noqa: ANN401
            vector = four(ir.Undefined)
            for lane, offset in enumerate(offsets):
                number = builder.load(entry(first, offset))
                vector = builder.insert_element(vector, number, index(lane))
            return vector

        def row_of(first: Any, row: int) -> Any:  # noqa: ANN401
            return builder.bitcast(entry(first, 4 * row), four.as_pointer())

        multiply_add = cgutils.get_or_insert_function(
            builder.module, ir.FunctionType(four, [four] * 3), "llvm.fmuladd.v4f64"
        )
        out, left, right = map(first_entry, (0, 2, 4))
        of_right = [
            gather(right, [k, k + 4, k + 8, k + 12])
            if form == "A B'"
            else builder.load(row_of(right, k), align=8)
            for k in range(4)
        ]
        for row in range(rows):
            total = builder.load(row_of(out, row), align=8) if subtract else four([0.0] * 4)
            for k in range(4):
                weight = gather(left, [4 * k + row if form == "A' B" else 4 * row + k] * 4)
                weight = builder.fneg(weight) if subtract else weight
                total = builder.call(multiply_add, [weight, of_right[k], total])
            builder.store(total, row_of(out, row), align=8)

    @intrinsic
    def product(_, out, out_at, left, left_at, right, right_at):  # type: ignore[no-untyped-def]  # noqa: ANN001, ANN202
        return types.void(out, types.intp, left, types.intp, right, types.intp), generate

    return product


_set_block_times_transpose = _product(4, "A B'")
_set_transpose_times_block = _product(4, "A' B")
_subtract_block_times_block = _product(4, "A B", subtract=True)
_set_row_times_block = _product(1, "A B")
_set_row_times_transpose = _product(1, "A B'")
_subtract_row_times_block = _product(1, "A B", subtract=True)
_subtract_row_times_transpose = _product(1, "A B'", subtract=True)


@pinned
def _eliminate_locals(local: Columns, values: Floats, at: Indices, diagonal: Floats) -> int:
    start, _, target = local
    for k in range(len(at)):
        values[at[k]] += diagonal[k]
    negative, update = 0, np.uint64(0)
    for column in range(len(start) - 1):
        first, end = np.uint64(start[column]), np.uint64(start[column + 1])
        inverse = values[first] = 1 / values[first]
        negative += inverse < 0
        for one in range(first + np.uint64(1), end):
            multiple = values[one] * inverse
            for other in range(one, end):
                values[target[update]] -= multiple * values[other]
                update += np.uint64(1)
            values[one] = multiple
    return negative


@pinned
def _eliminate_blocks(
    blocks: Columns, first_block: int, values: Floats, inverse_pivots: Floats, scratch: Floats
) -> int:
    start, _, target = blocks
    negative, update = 0, np.uint64(0)
    block, turn, inverse, multiples = np.empty(16), np.empty(16), np.empty(16), np.empty(16)
    for column in range(len(start) - 1):
        diagonal, length = first_block + 16 * start[column], start[column + 1] - start[column]
        for row in range(4):
            for k in range(row + 1):
                block[4 * row + k] = block[4 * k + row] = values[np.uint64(diagonal + 4 * row + k)]
        negative += _diagonalise(block, turn, inverse, multiples)
        for k in range(16):
            values[np.uint64(diagonal + k)] = turn[k]
            inverse_pivots[np.uint64(16 * column + k)] = inverse[k]
        # Each block A below becomes L = A W' / D, and W A' is kept for the updates.
        for one in range(16, 16 * np.int64(length), 16):
            _set_block_times_transpose(scratch, one, turn, 0, values, diagonal + one)
            _set_transpose_times_block(values, diagonal + one, scratch, one, inverse, 0)
        for one in range(16, 16 * np.int64(length), 16):
            for other in range(one, 16 * np.int64(length), 16):
                at = target[update]
                _subtract_block_times_block(values, at, values, diagonal + other, scratch, one)
                update += np.uint64(1)
    return negative


@inlined
def _diagonalise(block: Floats, turn: Floats, inverse: Floats, multiples: Floats) -> int:
    """Find W (`turn`) and the inverse of D. Counts the negative pivots, or is very negative."""
    for k in range(16):
        turn[k], inverse[k] = k % 5 == 0, 0.0
    negative, left = 0, 4
    while left > 0:
        # Rows that are done hold zeros, so they are never chosen again.
        on_diagonal, off_diagonal, pivot, one, other = 0.0, 0.0, 0, 0, 0
        for row in range(4):
            if abs(block[5 * row]) > on_diagonal:
                on_diagonal, pivot = abs(block[5 * row]), row
            for k in range(row):
                if abs(block[4 * row + k]) > off_diagonal:
                    off_diagonal, one, other = abs(block[4 * row + k]), row, k
        if not 0 < on_diagonal + off_diagonal < np.inf:
            return -(2**31)
        if on_diagonal >= _LEAST_PIVOT * off_diagonal:
            one = other = pivot
            inverse[5 * pivot] = first = 1 / block[5 * pivot]
            cross = second = 0.0
            negative, left = negative + (first < 0), left - 1
        else:
            coupling = block[4 * one + other]
            scale = 1 / (block[5 * one] * block[5 * other] - coupling * coupling)
            inverse[5 * one] = first = block[5 * other] * scale
            inverse[5 * other] = second = block[5 * one] * scale
            inverse[4 * one + other] = inverse[4 * other + one] = cross = -coupling * scale
            negative, left = negative + 1, left - 2
        for k in range(16):
            multiples[k] = 0.0
        for row in range(4):
            is_left = (row != one) & (row != other)
            at_one, at_other = block[np.uint64(4 * row + one)], block[np.uint64(4 * row + other)]
            multiples[np.uint64(4 * row + other)] = is_left * (at_one * cross + at_other * second)
            multiples[np.uint64(4 * row + one)] = is_left * (at_one * first + at_other * cross)
        _subtract_block_times_block(block, 0, multiples, 0, block, 0)
        _subtract_block_times_block(turn, 0, multiples, 0, turn, 0)
        for k in range(4):
            block[np.uint64(4 * one + k)] = block[np.uint64(4 * k + one)] = 0.0
            block[np.uint64(4 * other + k)] = block[np.uint64(4 * k + other)] = 0.0
    return negative


@pinned
def substitute(
    local: Columns, blocks: Columns, values: Floats, inverse_pivots: Floats, vector: Floats
) -> None:
    count, first_block = len(local.start) - 1, len(local.row)
    for column in range(count):
        first, end = np.uint64(local.start[column]), np.uint64(local.start[column + 1])
        own = vector[column]
        for at in range(first + np.uint64(1), end):
            vector[local.row[at]] -= values[at] * own
        vector[column] = own * values[first]
    for column in range(len(blocks.start) - 1):
        first, end = np.uint64(blocks.start[column]), np.uint64(blocks.start[column + 1])
        here = count + 4 * column
        _set_row_times_transpose(vector, here, vector, here, values, _block(first_block, first))
        for at in range(first + np.uint64(1), end):
            there = count + 4 * blocks.row[at]
            _subtract_row_times_transpose(
                vector, there, vector, here, values, _block(first_block, at)
            )
        _set_row_times_block(vector, here, vector, here, inverse_pivots, 16 * column)
    for column in range(len(blocks.start) - 2, -1, -1):
        first, end = np.uint64(blocks.start[column]), np.uint64(blocks.start[column + 1])
        here = count + 4 * column
        for at in range(first + np.uint64(1), end):
            there = count + 4 * blocks.row[at]
            _subtract_row_times_block(vector, here, vector, there, values, _block(first_block, at))
        _set_row_times_block(vector, here, vector, here, values, _block(first_block, first))
    for column in range(count - 1, -1, -1):
        first, end = np.uint64(local.start[column]), np.uint64(local.start[column + 1])
        own = vector[column]
        for at in range(first + np.uint64(1), end):
            own -= values[at] * vector[local.row[at]]
        vector[column] = own


@inlined
def _block(first_block: int, number: int | np.uint64) -> int:
    return first_block + 16 * int(np.int64(number))
