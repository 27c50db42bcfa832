"""The place of each variable and row of a program in the Newton matrix.

It follows from the program's structure alone. An outage changes only numbers, so all outages of a
grid share one layout.
"""

import threading
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cache, cached_property

import casadi
import numpy as np
from scipy import sparse

from gridils.arrays import Floats, Indices, Ints, Mask
from gridils.solvers.derivatives import ONE_AT_A_TIME, formula_derivatives
from gridils.solvers.interior.assembly import BY_HAND, Places, hand_entries
from gridils.solvers.interior.pattern import complete_pattern, local_columns
from gridils.solvers.ordering import minimum_degree_ranks
from gridils.solvers.program import Formula, Program, Term

# A row with more entries, such as an interface, would tie too many buses if eliminated first.
_WIDEST_LOCAL_ROW = 16
_MOST_KEPT = 6
_kept: list["Layout"] = []
_KEEPING = threading.Lock()


@dataclass(frozen=True)
class TermLayout:
    places: Places
    #: Pairs (output, input) and (input, input): the derivatives that are not zero.
    slope_of: Indices
    bend_of: Indices
    #: For a formula known by hand: each application's row among the cosines and sines.
    turn: Indices
    #: For any other: its values, slopes and bends over all applications.
    function: casadi.Function | None


class Layout:
    """Unknowns are numbered as the variables, then the rows. `place` is their turn."""

    def __init__(self, program: Program) -> None:
        self._structure = _structure(program)
        self.width, self.height = len(program.lower), len(program.row_lower)
        linear = Term(_as_it_is, program.entry_row[None], program.entry_column[None], np.zeros(0))
        terms = [linear, *program.terms]
        derivatives = [_nonzero_derivatives(term) for term in terms]
        pairs = [
            (
                np.array([term.rows[slopes[:, 0]] + self.width, term.columns[slopes[:, 1]]]),
                term.columns[bends.T],
            )
            for term, (slopes, bends) in zip(terms, derivatives, strict=True)
        ]
        entries = np.hstack([each.reshape(2, -1) for both in pairs for each in both])
        self.place, count, links = self._order(program, entries)
        block_count = (int(self.place.max()) - count) // 4 + 1
        self.pattern = complete_pattern(count, block_count, self.place[entries], links)
        every = np.arange(self.pattern.size)
        self.diagonal = self.pattern.addresses(every, every)
        self.variable_place, self.row_place = np.split(self.place, [self.width])
        self.angles, turns = self._turns(terms)
        self.linear, *self.terms = (
            TermLayout(
                Places(
                    _by_application(self.variable_place[term.columns]),
                    _by_application(self.row_place[term.rows]),
                    *(_by_application(self.pattern.addresses(*self.place[own])) for own in both),
                ),
                *nonzero,
                turn,
                None if term is linear or term.formula in BY_HAND else _mapped(term),
            )
            for term, nonzero, both, turn in zip(terms, derivatives, pairs, turns, strict=True)
        )

    def jacobian(self, matrix: Floats) -> sparse.csr_array:
        """The slopes of the rows, out of an assembled matrix."""
        template = self._jacobian_addresses
        arrays = matrix[template.data - 1], template.indices.copy(), template.indptr.copy()
        return sparse.csr_array(arrays, shape=template.shape)

    def hessian(self, matrix: Floats) -> sparse.coo_array:
        """The second derivatives of the terms, out of an assembled matrix."""
        at, one, other = self._hessian_addresses
        return sparse.coo_array((matrix[at], (one, other)), shape=(self.width, self.width))

    @cached_property
    def _hessian_addresses(self) -> tuple[Ints, Ints, Ints]:
        entries = [
            (term.places.bends, *(term.places.variables[:, side] for side in term.bend_of.T))
            for term in self.terms
        ]
        at, one, other = self._distinct(entries)
        off = one != other
        return np.r_[at, at[off]], np.r_[one, other[off]], np.r_[other, one[off]]

    @cached_property
    def _jacobian_addresses(self) -> sparse.csr_array:
        entries = [
            (own.slopes, own.rows[:, term.slope_of[:, 0]], own.variables[:, term.slope_of[:, 1]])
            for term in (self.linear, *self.terms)
            for own in [term.places]
        ]
        at, row, column = self._distinct(entries)
        return sparse.csr_array(
            (at + 1, (row - self.width, column)), shape=(self.height, self.width)
        )

    def _distinct(self, entries: Sequence[tuple[Indices, ...]]) -> tuple[Ints, Ints, Ints]:
        """From addresses with their two places: each address once, with its two unknowns."""
        unknown = np.zeros(self.pattern.size, dtype=np.int64)
        unknown[self.place] = np.arange(len(self.place))
        owners = np.full((2, self.pattern.stored), -1)
        for at, one, other in entries:
            owners[0, at], owners[1, at] = one, other
        used = np.flatnonzero(owners[0] >= 0)
        return used, unknown[owners[0, used]], unknown[owners[1, used]]

    def _order(self, program: Program, entries: Ints) -> tuple[Ints, int, Ints]:
        """The places, the number of local unknowns, and the pairs of blocks that are linked."""
        assert program.buses is not None
        size = self.width + self.height
        is_row = np.arange(size) >= self.width
        degree = np.bincount(entries.ravel(), minlength=size)
        members = program.buses + np.array([[0], [0], [self.width], [self.width]])
        local = np.ones(size, dtype=bool)
        local[members] = False
        wide = np.flatnonzero(local & is_row & (degree > _WIDEST_LOCAL_ROW))
        local[wide] = False
        # From the leaves inwards, so that every pivot is a sum of terms of one sign.
        stages: list[Mask] = [~is_row & (degree <= 1), is_row, ~is_row & (degree > 1)]
        turn = np.concatenate([np.flatnonzero(local & stage) for stage in stages])
        count, bus_count = len(turn), members.shape[1]
        block_count = bus_count + len(wide)
        place = np.empty(size, dtype=np.int64)
        place[turn] = np.arange(count)
        place[members] = count + 4 * np.arange(bus_count) + np.arange(4)[:, None]
        place[wide] = count + 4 * np.arange(bus_count, block_count)

        one, other = place[entries]
        updated = local_columns(count, count + 4 * block_count, one, other)[2]
        one, other = (
            (np.r_[own, more] - count) >> 2 for own, more in zip((one, other), updated, strict=True)
        )
        linked = (one >= 0) & (other >= 0) & (one != other)
        graph = sparse.csr_array(
            (np.ones(np.count_nonzero(linked)), (one[linked], other[linked])),
            shape=(block_count, block_count),
        ).tocoo()
        links = np.array([graph.row, graph.col], dtype=np.int64)
        rank = minimum_degree_ranks(block_count, links)
        offset = place[~local] - count
        place[~local] = count + 4 * rank[offset >> 2] + (offset & 3)
        return place, count, rank[links]

    def _turns(self, terms: list[Term]) -> tuple[Indices, list[Indices]]:
        """The pairs of angles that branches join, and for each term its rows of `find_turns`."""
        ends = [
            self.place[term.columns[2:]] if term.formula in BY_HAND else np.zeros((2, 0), np.int64)
            for term in terms
        ]
        near, far = np.hstack(ends)
        size = self.pattern.size
        keys, pair = np.unique(
            np.minimum(near, far) * size + np.maximum(near, far), return_inverse=True
        )
        turn = (2 * pair + (near > far)).astype(np.uint32)
        splits = np.cumsum([own.shape[1] for own in ends])[:-1]
        return _by_application(np.array(np.divmod(keys, size))), np.split(turn, splits)

    def fits(self, program: Program) -> bool:
        mine, other = self._structure, _structure(program)
        return mine[0] == other[0] and all(map(np.array_equal, mine[1], other[1]))


def layout_of(program: Program) -> Layout:
    """Made once for each structure, and kept while it is among the last few used."""
    with _KEEPING:
        found = next((layout for layout in _kept if layout.fits(program)), None) or Layout(program)
        _kept[:] = [found, *(layout for layout in _kept if layout is not found)][:_MOST_KEPT]
    return found


def _structure(program: Program) -> tuple[tuple[object, ...], list[Ints]]:
    assert program.buses is not None
    sizes = len(program.lower), len(program.row_lower), *(term.formula for term in program.terms)
    of_terms = [array for term in program.terms for array in (term.rows, term.columns)]
    return sizes, [program.buses, program.entry_row, program.entry_column, *of_terms]


def _as_it_is(x: object, _: object) -> list[object]:
    """Stands for the linear entries, each of which has one slope and no bend."""
    return [x]


def _nonzero_derivatives(term: Term) -> tuple[Indices, Indices]:
    if term.formula is _as_it_is:
        return np.zeros((1, 2), np.uint32), np.zeros((0, 2), np.uint32)
    if term.formula in BY_HAND:
        return hand_entries(len(term.rows))
    with ONE_AT_A_TIME:
        found = formula_derivatives(term.formula, len(term.columns), len(term.parameters))
    return _by_application(np.array(found.slope_at)), _by_application(np.array(found.bend_at))


def _mapped(term: Term) -> casadi.Function:
    with ONE_AT_A_TIME:
        return _all_in_one(term.formula, len(term.columns), len(term.parameters)).map(
            term.rows.shape[1]
        )


@cache
def _all_in_one(formula: Formula, input_count: int, parameter_count: int) -> casadi.Function:
    found = formula_derivatives(formula, input_count, parameter_count)
    x, p, weight = found.bends.sx_in()
    parts = found.value(x, p), found.slopes(x, p), found.bends(x, p, weight)
    output = casadi.densify(casadi.vertcat(*parts))
    return casadi.Function("term", [x, p, weight], [output], {"cse": True})


def _by_application(array: Ints | Indices) -> Indices:
    return np.ascontiguousarray(array.T, dtype=np.uint32)
