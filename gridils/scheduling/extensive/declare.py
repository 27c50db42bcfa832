"""Short ways to declare Pyomo variables and constraints from arrays."""

from collections.abc import Callable, Sequence
from itertools import product
from typing import Any, TypeAlias

import numpy as np
import pyomo.environ as pyo
from numpy.typing import ArrayLike

from gridils.arrays import Floats
from gridils.scheduling.model.case import ScheduleCase

# Pyomo's components are made at run time, and have no useful static types.
Block: TypeAlias = Any
Expression: TypeAlias = Any
Index: TypeAlias = tuple[int, ...]


def where(mask: ArrayLike) -> list[Index]:
    return [tuple(index) for index in np.argwhere(mask).tolist()]


def hourly(case: ScheduleCase, which: ArrayLike) -> list[Index]:
    return list(product(np.flatnonzero(which).tolist(), range(case.hours)))


def variables(
    index: Sequence[Index], lower: ArrayLike, upper: ArrayLike, binary: bool = False
) -> Block:
    """A bound is a number, or an array over the first parts of the index."""
    ends = [np.asarray(end, dtype=float) for end in (lower, upper)]

    def bounds(_: Block, *at: int) -> tuple[float, ...]:
        return tuple(float(end[at[: end.ndim]]) for end in ends)

    return pyo.Var(index, bounds=bounds, domain=pyo.Binary if binary else pyo.Reals)


def constraints(index: Sequence[Index], rule: Callable[..., Any]) -> Block:
    def stated(_: Block, *at: int) -> Expression:
        relation = rule(*at)
        return pyo.Constraint.Skip if relation is True or relation is np.True_ else relation

    return pyo.Constraint(index, rule=stated)


def or_zero(family: Block, *at: int) -> Expression:
    """The variable, or zero where there is none: before the first hour, for instance."""
    return family[at] if at in family else 0  # noqa: SIM401


def recent(family: Block, element: int, hour: int, length_h: ArrayLike) -> Expression:
    first = max(hour - int(np.ceil(length_h)) + 1, 0)
    return sum(family[element, t] for t in range(first, hour + 1))


def priced(family: Block, price: Floats | float) -> Expression:
    prices = np.asarray(price)
    return pyo.quicksum(
        float(prices[np.index_exp[at][: prices.ndim]]) * variable for at, variable in family.items()
    )
