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
from gridils.solvers.interior import links
from gridils.solvers.interior.assembly import Places
from gridils.solvers.interior.links import BY_HAND, Links
from gridils.solvers.interior.pattern import complete_pattern, linked_blocks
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
    curvature_of: Indices
    #: For a formula known by hand: each application's row among the ends of the links.
    slot: Indices
    #: For any other: its values, slopes and curvatures over all applications.
    function: casadi.Function | None


class Layout:
    """Unknowns are numbered as the variables, then the rows. `place` is their turn."""

    def __init__(self, program: Program) -> None:
        self._structure = _structure(program)
        self.width, self.height = len(program.lower), len(program.row_lower)
        linear = Term(_as_it_is, program.entry_row[None], program.entry_column[None], np.zeros(0))
        by_hand = [term for term in program.terms if term.formula in BY_HAND]
        joined, side_of_end = _joined(by_hand)
        terms = [linear, joined, *program.terms]
        derivatives = [
            _nonzero_derivatives(
                term.formula, *map(len, (term.rows, term.columns, term.parameters))
            )
            for term in terms
        ]
        pairs = [
            (
                np.array([term.rows[slopes[:, 0]] + self.width, term.columns[slopes[:, 1]]]),
                term.columns[curvatures.T],
            )
            for term, (slopes, curvatures) in zip(terms, derivatives, strict=True)
        ]
        entries = np.hstack([each.reshape(2, -1) for both in pairs for each in both])
        self.place, count, linked = self._order(program, entries)
        block_count = (int(self.place.max()) - count) // 4 + 1
        placed = self.place[entries]
        self.pattern = complete_pattern(count, block_count, placed, linked)
        every = np.arange(self.pattern.size)
        self.diagonal = self.pattern.addresses(every, every)
        self.variable_place, self.row_place = np.split(self.place, [self.width])
        shapes = [each.shape[1:] for both in pairs for each in both]
        parts = np.split(self.pattern.addresses(*placed), np.cumsum(np.prod(shapes, axis=1))[:-1])
        found = (_by_application(part.reshape(to)) for part, to in zip(parts, shapes, strict=True))
        self.linear, self._joined, *self.terms = (
            TermLayout(
                Places(
                    _by_application(self.variable_place[term.columns]),
                    _by_application(self.row_place[term.rows]),
                    slopes=next(found),
                    curvatures=next(found),
                ),
                *nonzero,
                slot=np.zeros(term.rows.shape[1] if term.formula in BY_HAND else 0, np.uint32),
                function=None if term.formula in _NOT_BY_CASADI else _mapped(term),
            )
            for term, nonzero in zip(terms, derivatives, strict=True)
        )
        self.links = self._links(program, side_of_end)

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
            (
                term.places.curvatures,
                *(term.places.variables[:, side] for side in term.curvature_of.T),
            )
            for term in (self._joined, *self.terms)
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
        owners = np.full((2, self.pattern.stored), -1, dtype=np.int32)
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

        linked = linked_blocks(count, block_count, *place[entries])
        rank = minimum_degree_ranks(block_count, linked)
        offset = place[~local] - count
        place[~local] = count + 4 * rank[offset >> 2] + (offset & 3)
        return place, count, rank[linked]

    def _links(self, program: Program, side_of_end: Ints) -> Links:
        """In the order of elimination, which keeps memory close. It fills each term's `slot`."""
        joined = self._joined.places
        order = np.argsort(np.minimum(joined.variables[:, 0], joined.variables[:, 1]))
        link, is_far = np.divmod(side_of_end, 2)
        turn = np.argsort(order)[link]
        slots = np.empty(len(turn), np.uint32)
        slots[np.argsort((2 * turn + is_far) * len(turn) + np.arange(len(turn)))] = np.arange(
            len(turn)
        )
        ends, done = np.zeros((len(turn), links.END_WIDTH), np.uint32), 0
        for term, own in zip(program.terms, self.terms, strict=True):
            if term.formula in BY_HAND:
                count, outputs = own.places.rows.shape
                own.slot[:], done = slots[done : done + count], done + count
                part = np.zeros((count, links.END_WIDTH), np.uint32)
                part[:, links.KIND] = BY_HAND[term.formula]
                part[:, links.IS_FAR] = term.columns[0] > term.columns[1]
                part[:, links.ROWS : links.ROWS + outputs] = own.places.rows
                part[:, links.SLOPES : links.SLOPES + 4 * outputs] = own.places.slopes
                ends[own.slot] = part
        start = np.r_[0, np.cumsum(np.bincount(turn, minlength=len(order)))].astype(np.uint32)
        return Links(joined.variables[order], joined.curvatures[order], start, ends)

    def fits(self, program: Program) -> bool:
        mine, other = self._structure, _structure(program)
        return mine[0] == other[0] and all(
            one is two or np.array_equal(one, two)
            for one, two in zip(mine[1], other[1], strict=True)
        )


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
    """Stands for the linear entries, each of which has one slope and no curvature."""
    return [x]


def _link(x: object, _: object) -> list[object]:
    """Stands for a link, which has the curvatures of its ends and no row of its own."""
    return []


_NOT_BY_CASADI = (_as_it_is, _link, *BY_HAND)


def _joined(by_hand: list[Term]) -> tuple[Term, Ints]:
    """A term with each pair of buses that these join, and the side of each of their ends.

    A side is twice the number of the pair, and one more at its far bus.
    """
    columns = np.hstack([np.zeros((4, 0), np.int64), *(term.columns for term in by_hand)])
    is_far = columns[0] > columns[1]
    columns = np.where(is_far, columns[[1, 0, 3, 2]], columns)
    keys = columns[0] * (columns.max(initial=0) + 1) + columns[1]
    _, first, link_of_end = np.unique(keys, return_index=True, return_inverse=True)
    no_rows = np.zeros((0, len(first)), np.int64)
    return Term(_link, no_rows, columns[:, first], np.zeros(0)), 2 * link_of_end + is_far


@cache
def _nonzero_derivatives(
    formula: Formula, output_count: int, input_count: int, parameter_count: int
) -> tuple[Indices, Indices]:
    none = np.zeros((0, 2), np.uint32)
    if formula is _as_it_is:
        return np.zeros((1, 2), np.uint32), none
    if formula is _link:
        return none, np.argwhere(np.triu(np.ones((4, 4)))).astype(np.uint32)
    if formula in BY_HAND:
        return np.argwhere(np.ones((output_count, 4))).astype(np.uint32), none
    with ONE_AT_A_TIME:
        found = formula_derivatives(formula, input_count, parameter_count)
    return _by_application(np.array(found.slope_at)), _by_application(np.array(found.curvature_at))


def _mapped(term: Term) -> casadi.Function:
    with ONE_AT_A_TIME:
        return _all_in_one(term.formula, len(term.columns), len(term.parameters)).map(
            term.rows.shape[1]
        )


@cache
def _all_in_one(formula: Formula, input_count: int, parameter_count: int) -> casadi.Function:
    found = formula_derivatives(formula, input_count, parameter_count)
    x, p, weight = found.curvatures.sx_in()
    parts = found.value(x, p), found.slopes(x, p), found.curvatures(x, p, weight)
    output = casadi.densify(casadi.vertcat(*parts))
    return casadi.Function("term", [x, p, weight], [output], {"cse": True})


def _by_application(array: Ints | Indices) -> Indices:
    return np.ascontiguousarray(array.T, dtype=np.uint32)
