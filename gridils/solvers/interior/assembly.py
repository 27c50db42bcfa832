"""Adds the terms of a program to the Newton matrix, and to the slopes of its Lagrangian.

`point` holds the variables and the multipliers of the rows, in the order of elimination. `slope`
is the gradient of the Lagrangian with respect to both, so at a row it is that row's value.
"""

from math import cos, sin
from typing import NamedTuple

import numpy as np

from gridils.arrays import Floats, Indices
from gridils.compiled import kernel
from gridils.solvers import branch_ends
from gridils.solvers.program import Formula

BALANCE, ACTIVE_POWER, APPARENT_POWER, CURRENT = range(4)
#: The formulas that `add_branch_ends` knows. CasADi differentiates any other.
BY_HAND: dict[Formula, int] = {
    branch_ends.power_from_branch: BALANCE,
    branch_ends.active_power: ACTIVE_POWER,
    branch_ends.apparent_power: APPARENT_POWER,
    branch_ends.current: CURRENT,
}


class Places(NamedTuple):
    """Where a term reads and writes. Each array has a row for each of its applications."""

    variables: Indices
    rows: Indices
    #: The addresses in the matrix of its first and second derivatives.
    slopes: Indices
    bends: Indices


@kernel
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
    bend_of: Indices,
    found: Floats,
    point: Floats,
    slope: Floats,
    matrix: Floats,
) -> None:
    """Each row of `found` has the values, slopes and bends of one application.

    The rows of `slope_of` are (output, input), and those of `bend_of` (input, input).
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
        for entry in range(len(bend_of)):
            one, other = bend_of[entry, 0], bend_of[entry, 1]
            # If two inputs are one variable, both halves of their cross term are on the diagonal.
            halves = 2 if one != other and variables[one] == variables[other] else 1
            matrix[places.bends[k, entry]] += halves * found[k, outputs + len(slope_of) + entry]


@kernel
def find_turns(angles: Indices, point: Floats, turns: Floats) -> None:
    """The cosine and sine between each pair of `angles`, as seen from one and from the other."""
    for pair in range(len(angles)):
        between = point[angles[pair, 0]] - point[angles[pair, 1]]
        turns[2 * pair, 0] = turns[2 * pair + 1, 0] = cos(between)
        turns[2 * pair, 1] = sin(between)
        turns[2 * pair + 1, 1] = -turns[2 * pair, 1]


@kernel
def add_branch_ends(
    kind: int,
    places: Places,
    turn: Indices,
    parameters: Floats,
    turns: Floats,
    point: Floats,
    slope: Floats,
    matrix: Floats,
    values_only: bool,
) -> None:
    """Suffixes name derivatives: by the near magnitude v, the far one w, and the angle a."""
    variables, rows, slopes, bends = places
    for k in range(len(turn)):
        v, w = point[variables[k, 0]], point[variables[k, 1]]
        self_g, self_b = parameters[0, k], parameters[1, k]
        cosine, sine = turns[turn[k], 0], turns[turn[k], 1]
        along = parameters[2, k] * cosine + parameters[3, k] * sine
        across = parameters[2, k] * sine - parameters[3, k] * cosine
        p, q = v * (self_g * v + w * along), v * (w * across - self_b * v)
        scale = 1.0
        if kind == BALANCE:
            f = -p
            slope[rows[k, 1]] -= q
        elif kind == ACTIVE_POWER:
            f = p
        else:
            scale = 1 / (parameters[4, k] * (v * v if kind == CURRENT else 1.0))
            f = scale * (p * p + q * q) / 2
        slope[rows[k, 0]] += f
        if values_only:
            continue
        p_v, p_w, p_a = 2 * self_g * v + w * along, v * along, -v * w * across
        q_v, q_w, q_a = w * across - 2 * self_b * v, v * across, v * w * along

        # The row's share of the Lagrangian bends like on_p p + on_q q + on_square |dS|**2 / 2.
        price = point[rows[k, 0]]
        on_p, on_q, on_square = price, 0.0, 0.0
        f_v, f_w, f_a = p_v, p_w, p_a
        l_v = l_w = l_a = l_vv = l_vw = l_va = 0.0
        if kind == BALANCE:
            on_p, on_q = -price, -point[rows[k, 1]]
            f_v, f_w, f_a = -p_v, -p_w, -p_a
            l_v, l_w, l_a = on_q * q_v, on_q * q_w, on_q * q_a
            matrix[slopes[k, 4]] -= q_v
            matrix[slopes[k, 5]] -= q_w
            matrix[slopes[k, 6]] -= q_a
            matrix[slopes[k, 7]] += q_a
        elif kind != ACTIVE_POWER:
            on_p, on_q, on_square = price * scale * p, price * scale * q, price * scale
            f_v = scale * (p * p_v + q * q_v)
            f_w, f_a = scale * (p * p_w + q * q_w), scale * (p * p_a + q * q_a)
            if kind == CURRENT:
                l_vv = price * (6 * f / v - 4 * f_v) / v
                l_vw, l_va = -2 * price * f_w / v, -2 * price * f_a / v
                f_v -= 2 * f / v
        matrix[slopes[k, 0]] += f_v
        matrix[slopes[k, 1]] += f_w
        matrix[slopes[k, 2]] += f_a
        matrix[slopes[k, 3]] -= f_a
        slope[variables[k, 0]] += l_v + price * f_v
        slope[variables[k, 1]] += l_w + price * f_w
        slope[variables[k, 2]] += l_a + price * f_a
        slope[variables[k, 3]] -= l_a + price * f_a

        level, turning = on_p * along + on_q * across, on_q * along - on_p * across
        l_vv += 2 * (on_p * self_g - on_q * self_b) + on_square * (p_v * p_v + q_v * q_v)
        l_vw += level + on_square * (p_v * p_w + q_v * q_w)
        l_va += w * turning + on_square * (p_v * p_a + q_v * q_a)
        l_wa = v * turning + on_square * (p_w * p_a + q_w * q_a)
        l_aa = on_square * (p_a * p_a + q_a * q_a) - v * w * level
        # Closed switches can put both ends of a branch on one node.
        halves = 2.0 if variables[k, 0] == variables[k, 1] else 1.0
        matrix[bends[k, 0]] += l_vv
        matrix[bends[k, 1]] += halves * l_vw
        matrix[bends[k, 2]] += l_va
        matrix[bends[k, 3]] -= l_va
        matrix[bends[k, 4]] += on_square * (p_w * p_w + q_w * q_w)
        matrix[bends[k, 5]] += l_wa
        matrix[bends[k, 6]] -= l_wa
        matrix[bends[k, 7]] += l_aa
        matrix[bends[k, 8]] -= halves * l_aa
        matrix[bends[k, 9]] += l_aa


def hand_entries(outputs: int) -> tuple[Indices, Indices]:
    """The derivatives that `add_branch_ends` writes, in the form that `add_formula` takes."""
    slope_of = np.argwhere(np.ones((outputs, 4)))
    return slope_of.astype(np.uint32), np.argwhere(np.triu(np.ones((4, 4)))).astype(np.uint32)
