"""All the hours of one state from a few linear programs, where one factor scales every load.

The least cost is then convex and piecewise linear in that factor. A dual solution gives a tangent,
and where one touches at both ends of a range, it is the dual throughout, and the shedding lies on
the line between the ends. This needs the program to hold without load, so that the cost starts
from zero and there is a solution at every factor: see `can_sweep`.
"""

from typing import NamedTuple

import numpy as np

from gridils.arrays import Floats
from gridils.reliability.linear import LinearShedding, Vertex
from gridils.reliability.year import Year
from gridils.shedding.study import SheddingCase

# Factors this close are one.
_SAME = 1e-10
# Of the price times the base power.
_TANGENT_TOLERANCE = 1e-6


class Piece(NamedTuple):
    """The levels from `start` up to `stop`, at which `shed_mw + factor * growth_mw` is shed."""

    start: int
    stop: int
    shed_mw: Floats
    growth_mw: Floats
    vertex: Vertex


class _Point(NamedTuple):
    factor: float
    cost_per_h: float
    slope: float
    vertex: Vertex

    def tangent_at(self, factor: float) -> float:
        return self.cost_per_h + self.slope * (factor - self.factor)


def can_sweep(year: Year, linear: LinearShedding) -> bool:
    """Minimum outputs, fixed injections, firm load and a second profile each rule it out."""
    study = year.widest
    whole = (study.max_shed_mw == study.grid.loads.p_mw).all() and not study.min_shed_mw.any()
    return year.scale is not None and bool(whole) and linear.holds_without_load()


def sweep(linear: LinearShedding, case: SheddingCase, factors: Floats) -> list[Piece]:
    """The pieces that have a cost or a price. `case` is at the last factor, which is 1."""
    loads, offers = case.grid.loads, case.study.load_offers

    def solve(factor: float) -> _Point:
        if (vertex := linear.solve(case, factor, again=factor != 1)) is None:
            raise ArithmeticError("HiGHS found no solution where there is one")
        slope = (vertex.price[loads.node] - vertex.relief_per_mwh) @ loads.p_mw
        return _Point(factor, float(offers.cost_per_h(vertex.shed_mw).sum()), float(slope), vertex)

    def keep(start: int, stop: int, left: _Point, right: _Point, priced: _Point) -> None:
        if start < stop and priced.slope:
            rise_mw = right.vertex.shed_mw - left.vertex.shed_mw
            growth_mw = rise_mw / (right.factor - left.factor or 1)
            vertex = priced.vertex._replace(tight=left.vertex.tight & right.vertex.tight)
            at_zero_mw = left.vertex.shed_mw - growth_mw * left.factor
            pieces.append(Piece(start, stop, at_zero_mw, growth_mw, vertex))

    pieces: list[Piece] = []
    top = solve(1.0)
    if not top.slope:
        return pieces
    keep(int(factors.searchsorted(1 - _SAME)), len(factors), top, top, top)
    idle = top.vertex._replace(shed_mw=0 * loads.p_mw, tight=np.zeros_like(top.vertex.tight))
    pending = [(_Point(0.0, 0.0, 0.0, idle), top)]
    tolerance = _TANGENT_TOLERANCE * case.grid.base_mva * offers.price_per_mwh[loads.p_mw > 0].min()
    while pending:
        left, right = pending.pop()
        start, stop = factors.searchsorted([left.factor + _SAME, right.factor - _SAME]).tolist()
        if start >= stop:
            continue
        if left.cost_per_h - right.tangent_at(left.factor) < tolerance:
            keep(start, stop, left, right, right)
        elif right.cost_per_h - left.tangent_at(right.factor) < tolerance:
            keep(start, stop, left, right, left)
        else:
            crossing = (left.tangent_at(0) - right.tangent_at(0)) / (right.slope - left.slope)
            middle = solve(float(np.clip(crossing, factors[start], factors[stop - 1])))
            at, past = factors.searchsorted([middle.factor - _SAME, middle.factor + _SAME]).tolist()
            keep(at, past, middle, middle, middle)
            pending += [(left, middle), (middle, right)]
    return pieces
