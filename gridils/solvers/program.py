"""An optimisation problem as plain arrays, which any of the solvers can take.

minimise    cost . x + curvature . x**2 / 2
subject to  row_lower <= A x + (sum of the nonlinear terms) <= row_upper,  lower <= x <= upper
"""

from collections.abc import Callable, Sequence
from copy import copy
from dataclasses import dataclass, field
from typing import Any, Literal, NamedTuple

import numpy as np
from numpy.typing import ArrayLike
from scipy import sparse

from gridils.arrays import Floats, Ints

#: A small formula of a few variables and parameters, written with CasADi's operators.
Formula = Callable[[Sequence[Any], Sequence[Any]], Sequence[Any]]
#: The interior-point solvers scale costs so that a typical price is this large.
SCALED_PRICE = 100.0
#: The force of a unit tie-break weight over a unit distance, relative to a typical price.
TIE_BREAK_STRENGTH = 1e-7
_OF_VARIABLES = (
    *("lower", "upper", "start", "cost", "curvature", "reference_value", "tie_break_weight"),
)


@dataclass(frozen=True)
class Term:
    """One formula applied many times: column k of each array belongs to application k."""

    formula: Formula
    rows: Ints
    columns: Ints
    parameters: Floats
    #: What each application belongs to, such as a branch, if its builder needs to know.
    owner: Ints | None = None


def _no_floats() -> Floats:
    return np.zeros(0)


def _no_ints() -> Ints:
    return np.zeros(0, dtype=np.int64)


@dataclass
class Program:
    """Built block by block. `variables` and `constraints` give each named block's positions."""

    variables: dict[str, Ints] = field(default_factory=dict)
    constraints: dict[str, Ints] = field(default_factory=dict)
    lower: Floats = field(default_factory=_no_floats)
    upper: Floats = field(default_factory=_no_floats)
    start: Floats = field(default_factory=_no_floats)
    cost: Floats = field(default_factory=_no_floats)
    curvature: Floats = field(default_factory=_no_floats)
    #: Among solutions of equal cost, variables with a weight stay near their reference values.
    reference_value: Floats = field(default_factory=_no_floats)
    tie_break_weight: Floats = field(default_factory=_no_floats)
    #: The size of a typical price, to which tolerances are relative.
    price_scale: float = 1.0
    row_lower: Floats = field(default_factory=_no_floats)
    row_upper: Floats = field(default_factory=_no_floats)
    entry_row: Ints = field(default_factory=_no_ints)
    entry_column: Ints = field(default_factory=_no_ints)
    entry_value: Floats = field(default_factory=_no_floats)
    terms: list[Term] = field(default_factory=list)
    #: Of an AC network, shape (4, buses): the columns of angle and magnitude, then the rows of the
    #: active and reactive balance.
    buses: Ints | None = None

    def add_variables(
        self,
        name: str,
        lower: Floats,
        upper: ArrayLike,
        start: ArrayLike = 0.0,
        tie_break_weight: ArrayLike = 0.0,
    ) -> Ints:
        """One variable for each entry of `lower`, whose reference value is its start."""
        first, count = len(self.lower), len(lower)
        self.variables[name] = np.arange(first, first + count)
        if count:
            for array in _OF_VARIABLES:
                setattr(self, array, _extended(getattr(self, array), count, 0.0))
            self._set_variables(slice(first, None), lower, upper, start, tie_break_weight)
        return self.variables[name]

    def _set_variables(
        self, span: slice, lower: Floats, upper: ArrayLike, start: ArrayLike, weight: ArrayLike
    ) -> None:
        self.lower[span], self.upper[span], self.tie_break_weight[span] = lower, upper, weight
        self.start[span] = self.reference_value[span] = np.minimum(np.maximum(start, lower), upper)
        self.cost[span] = self.curvature[span] = 0.0

    def add_constraints(self, name: str, lower: Floats, upper: ArrayLike) -> Ints:
        """One empty row for each entry of `lower`."""
        self.constraints[name] = len(self.row_lower) + np.arange(len(lower))
        if len(lower):
            self.row_lower = _extended(self.row_lower, len(lower), lower)
            self.row_upper = _extended(self.row_upper, len(lower), upper)
        return self.constraints[name]

    def add_linear(self, rows: Ints, columns: Ints, values: ArrayLike) -> None:
        """Add `values[k] * x[columns[k]]` to row `rows[k]`."""
        if len(rows):
            self.entry_row = np.concatenate([self.entry_row, rows], axis=None)
            self.entry_column = np.concatenate([self.entry_column, columns], axis=None)
            self.entry_value = _extended(self.entry_value, len(rows), values)

    def add_nonlinear(
        self,
        formula: Formula,
        rows: Sequence[Ints],
        columns: Sequence[Ints],
        parameters: Sequence[Floats],
        owner: Ints | None = None,
    ) -> None:
        """Add each output of `formula(x[columns], parameters)` to its rows."""
        if len(rows[0]):
            self.terms.append(
                Term(formula, np.array(rows), np.array(columns), np.array(parameters), owner)
            )

    def copy(self) -> "Program":
        """A program that can be changed and extended without touching this one."""
        return Program(**{name: copy(value) for name, value in vars(self).items()})

    def linear_matrix(self) -> sparse.csc_array:
        return sparse.csc_array(
            (self.entry_value, (self.entry_row, self.entry_column)),
            shape=(len(self.row_lower), len(self.lower)),
        )

    def gradient(self, x: Floats) -> Floats:
        return self.cost + self.curvature * x

    def scaled_costs(self) -> tuple[Floats, Floats]:
        """The cost and curvature with the tie-break, at a typical price of `SCALED_PRICE`."""
        scale = SCALED_PRICE / self.price_scale
        weight = self.tie_break_weight * TIE_BREAK_STRENGTH * self.price_scale
        cost = self.cost - weight * self.reference_value
        return scale * cost, scale * (self.curvature + weight)


def _extended(array: Floats, count: int, values: ArrayLike) -> Floats:
    longer = np.empty(len(array) + count)
    longer[: len(array)], longer[len(array) :] = array, values
    return longer


class Waypoint(NamedTuple):
    """An iterate of the bus-block solver, with an entry for each variable and then each row."""

    #: The variables, and the scaled multipliers of the rows.
    point: Floats
    #: With a column for the lower bounds and one for the upper; zero where there is none.
    slack: Floats
    dual: Floats

    def in_rows(self, width: int, earlier: Ints) -> "Waypoint":
        """For a program whose rows are those `earlier` ones of this, or new where that is -1."""
        taken = np.concatenate([np.arange(width), width + earlier])
        point, slack, dual = (array[taken] for array in self)
        new = width + np.flatnonzero(earlier < 0)
        point[new] = slack[new] = dual[new] = 0.0
        return Waypoint(point, slack, dual)

    def moved(self, columns: Ints, change: Floats) -> "Waypoint":
        """With variables of two bounds changed, and none nearer to one than the nearest was."""
        point, slack, dual = (array.copy() for array in self)
        moves = slack[columns].all(axis=1)
        at, room = columns[moves], slack[columns[moves]]
        least = room.min(initial=np.inf)
        change = np.clip(change[moves], least - room[:, 0], room[:, 1] - least)
        point[at] += change
        slack[at] += np.column_stack([change, -change])
        dual[at] *= room / slack[at]
        return Waypoint(point, slack, dual)


@dataclass(frozen=True)
class Solution:
    """A price is the rise in least cost per unit by which the active bound is raised."""

    #: `infeasible` is the solver's own claim, which for a nonlinear program proves nothing.
    status: Literal["optimal", "acceptable", "infeasible", "failed"]
    solver: str
    message: str
    iterations: int
    x: Floats
    row_value: Floats
    row_price: Floats
    bound_price: Floats
    #: Where the bus-block solver can start on a program like this: its end, then a centred point.
    waypoints: tuple[Waypoint, ...] = ()
    #: How much the cost may be above the least, by that solver's distance from its bounds.
    duality_gap: float = 0.0
    #: Solves with that solver's last factors, for a vector like a waypoint's `point`.
    last_factors: Callable[[Floats], Floats] | None = None

    @property
    def solved(self) -> bool:
        return self.status in ("optimal", "acceptable")
