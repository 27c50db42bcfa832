"""The value, slopes and curvatures of a program's rows at a point."""

import numpy as np

from gridils.arrays import Floats
from gridils.solvers.derivatives import ONE_AT_A_TIME
from gridils.solvers.interior import assembly, links
from gridils.solvers.interior.layout import Layout, TermLayout, layout_of
from gridils.solvers.program import Program, Term


class Lagrangian:
    """The rows of a program, each weighted by its multiplier, in the order of its `layout`."""

    def __init__(self, program: Program) -> None:
        self.layout: Layout = layout_of(program)
        self.matrix = np.empty(self.layout.pattern.stored)
        self._entry_value = program.entry_value
        terms = list(zip(program.terms, self.layout.terms, strict=True))
        self._parameters = np.empty((len(self.layout.links.ends), links.PARAMETER_COUNT))
        for term, own in terms:
            if own.function is None:
                links.place_parameters(own.slot, _dense(term.parameters), self._parameters)
        self._others = [_Formula(term, own) for term, own in terms if own.function is not None]

    def add_to(self, point: Floats, slope: Floats) -> None:
        """Add its gradient at `point` to `slope`, and set `matrix` to its second derivatives."""
        self.matrix.fill(0.0)
        self._add(point, slope, values_only=False)

    def values(self, point: Floats) -> Floats:
        """Those of the rows, each in its place. It spoils `matrix`."""
        values = np.zeros(len(point))
        self._add(point, values, values_only=True)
        return values

    def _add(self, point: Floats, slope: Floats, values_only: bool) -> None:
        layout, matrix = self.layout, self.matrix
        assembly.add_linear(layout.linear.places, self._entry_value, point, slope, matrix)
        links.add_links(layout.links, self._parameters, point, slope, matrix, values_only)
        for formula in self._others:
            formula.add_to(point, slope, matrix)

    def at(self, x: Floats, multiplier: Floats) -> "Lagrangian":
        """With `matrix` set for these variables and multipliers, in the program's own order."""
        point = np.zeros(self.layout.pattern.size)
        point[self.layout.place] = np.concatenate([x, multiplier])
        self.add_to(point, np.zeros(len(point)))
        return self


class _Formula:
    """A term that CasADi works out, straight from and into these arrays."""

    def __init__(self, term: Term, layout: TermLayout) -> None:
        assert layout.function is not None
        self._layout, places = layout, layout.places
        self._inputs, self._weights = np.empty(places.variables.shape), np.empty(places.rows.shape)
        self._parameters = _dense(term.parameters.T)
        width = places.rows.shape[1] + len(layout.slope_of) + len(layout.curvature_of)
        self._found = np.empty((len(places.rows), width))
        with ONE_AT_A_TIME:
            self._buffer, self._evaluate = layout.function.buffer()
        for number, array in enumerate((self._inputs, self._parameters, self._weights)):
            self._buffer.set_arg(number, array.data)
        self._buffer.set_res(0, self._found.data)

    def add_to(self, point: Floats, slope: Floats, matrix: Floats) -> None:
        own = self._layout
        point.take(own.places.variables, out=self._inputs)
        point.take(own.places.rows, out=self._weights)
        self._evaluate()
        assembly.add_formula(
            own.places, own.slope_of, own.curvature_of, self._found, point, slope, matrix
        )


def _dense(array: Floats) -> Floats:
    return np.ascontiguousarray(array, dtype=float)
