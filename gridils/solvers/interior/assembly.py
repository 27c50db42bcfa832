"""Adds the terms of a program to the Newton matrix, and to the slopes of its Lagrangian.

`point` holds the variables and the multipliers of the rows, in the order of elimination. `slope`
is the gradient of the Lagrangian with respect to both, so at a row it is that row's value.
"""

from typing import NamedTuple

from gridils.arrays import Floats, Indices
from gridils.compiled import kernel, pinned


class Places(NamedTuple):
    """Where a term reads and writes. Each array has a row for each of its applications."""

    variables: Indices
    rows: Indices
    #: The addresses in the matrix of its first and second derivatives.
    slopes: Indices
    curvatures: Indices


@pinned
def add_linear(
    places: Places, values: Floats, point: Floats, slope: Floats, matrix: Floats
) -> None:
    for k in range(len(values)):
        variable, row = places.variables[k, 0], places.rows[k, 0]
        slope[row] += values[k] * point[variable]
        slope[variable] += values[k] * point[row]
        matrix[places.slopes[k, 0]] += values[k]


@kernel
def add_formula(
    places: Places,
    slope_of: Indices,
    curvature_of: Indices,
    found: Floats,
    point: Floats,
    slope: Floats,
    matrix: Floats,
) -> None:
    """Each row of `found` has the values, slopes and curvatures of one application.

    The rows of `slope_of` are (output, input), and those of `curvature_of` (input, input).
    """
    outputs = places.rows.shape[1]
    for k in range(len(found)):
        rows, variables = places.rows[k], places.variables[k]
        for output in range(outputs):
            slope[rows[output]] += found[k, output]
        for entry in range(len(slope_of)):
            value = found[k, outputs + entry]
            slope[variables[slope_of[entry, 1]]] += value * point[rows[slope_of[entry, 0]]]
            matrix[places.slopes[k, entry]] += value
        for entry in range(len(curvature_of)):
            one, other = curvature_of[entry, 0], curvature_of[entry, 1]
            # If two inputs are one variable, both halves of their cross term are on the diagonal.
            halves = 2 if one != other and variables[one] == variables[other] else 1
            matrix[places.curvatures[k, entry]] += (
                halves * found[k, outputs + len(slope_of) + entry]
            )
