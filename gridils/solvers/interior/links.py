"""Adds the branch ends' balances and flow limits to the Newton matrix, by hand.

All that joins two buses is one *link*. Its ends share four variables, so their second derivatives
are summed first and written once. `point` and `slope` are as in `assembly`.
"""

from math import cos, sin
from typing import NamedTuple

import numpy as np

from gridils.arrays import Floats, Indices
from gridils.compiled import inlined, kernel, pinned
from gridils.solvers import branch_ends
from gridils.solvers.program import Formula

BALANCE, ACTIVE_POWER, APPARENT_POWER, CURRENT = range(4)
#: The formulas that `add_links` knows. CasADi differentiates any other.
BY_HAND: dict[Formula, int] = {
    branch_ends.power_from_branch: BALANCE,
    branch_ends.active_power: ACTIVE_POWER,
    branch_ends.apparent_power: APPARENT_POWER,
    branch_ends.current: CURRENT,
}
#: The columns of `Links.ends`. Two rows follow, and four slopes for each.
KIND, IS_FAR, ROWS, SLOPES, END_WIDTH = 0, 1, 2, 4, 12
PARAMETER_COUNT = 5


class Links(NamedTuple):
    #: For each link: two magnitudes and two angles, and the addresses of their upper triangle.
    variables: Indices
    curvatures: Indices
    #: The ends of link k are the rows `start[k]` to `start[k + 1]` of `ends`, near ones first.
    start: Indices
    ends: Indices


@kernel
def place_parameters(slot: Indices, given: Floats, parameters: Floats) -> None:
    """Copy a term's parameters to the rows of its ends."""
    for k in range(len(slot)):
        for number in range(len(given)):
            parameters[slot[k], number] = given[number, k]


@inlined
def _as_before(parameters: Floats, k: np.uint64) -> bool:
    """Whether an end has the admittances of the one before it."""
    before, same = k - np.uint64(1), True
    for number in range(4):
        same &= parameters[k, number] == parameters[before, number]
    return same


@pinned
def add_links(
    links: Links,
    parameters: Floats,
    point: Floats,
    slope: Floats,
    matrix: Floats,
    values_only: bool,
) -> None:
    """Suffixes name derivatives: by an end's own magnitude v, the other w, and the angle a.

    The sums of a link are by its first magnitude x, its second y, and the angle t between them.
    """
    variables, curvatures, start, ends = links
    for link in range(len(variables)):
        x, y = point[variables[link, 0]], point[variables[link, 1]]
        between = point[variables[link, 2]] - point[variables[link, 3]]
        cosine, sine_t = cos(between), sin(between)
        s_x = s_y = s_t = s_xx = s_xy = s_yy = s_xt = s_yt = s_tt = 0.0
        k, end = np.uint64(start[link]), np.uint64(start[link + 1])
        while k < end:
            is_far = ends[k, IS_FAR]
            v, w, sine = (y, x, -sine_t) if is_far else (x, y, sine_t)
            self_g, self_b = parameters[k, 0], parameters[k, 1]
            along = parameters[k, 2] * cosine + parameters[k, 3] * sine
            across = parameters[k, 2] * sine - parameters[k, 3] * cosine
            p, q = v * (self_g * v + w * along), v * (w * across - self_b * v)
            p_v, p_w, p_a = 2 * self_g * v + w * along, v * along, -v * w * across
            q_v, q_w, q_a = w * across - 2 * self_b * v, v * across, v * w * along

            # A balance and its flow limit are rows of one p and q. Their share of the Lagrangian
            # curves like on_p p + on_q q + on_square |dS|**2 / 2.
            on_p = on_q = on_square = l_v = l_vv = l_vw = l_va = 0.0
            while True:
                kind, row = ends[k, KIND], ends[k, ROWS]
                price = point[row]
                if kind == BALANCE:
                    f, f_v, f_w, f_a = -p, -p_v, -p_w, -p_a
                    on_p, on_q = on_p - price, on_q - point[ends[k, ROWS + 1]]
                    slope[ends[k, ROWS + 1]] -= q
                    if not values_only:
                        matrix[ends[k, SLOPES + 4]] -= q_v
                        matrix[ends[k, SLOPES + 5]] -= q_w
                        matrix[ends[k, SLOPES + 6]] -= q_a
                        matrix[ends[k, SLOPES + 7]] += q_a
                elif kind == ACTIVE_POWER:
                    f, f_v, f_w, f_a, on_p = p, p_v, p_w, p_a, on_p + price
                else:
                    scale = 1 / (parameters[k, 4] * (v * v if kind == CURRENT else 1.0))
                    f, f_v = scale * (p * p + q * q) / 2, scale * (p * p_v + q * q_v)
                    f_w, f_a = scale * (p * p_w + q * q_w), scale * (p * p_a + q * q_a)
                    on_p, on_q = on_p + price * scale * p, on_q + price * scale * q
                    on_square += price * scale
                    if kind == CURRENT:
                        l_v -= 2 * price * f / v
                        l_vv += price * (6 * f / v - 4 * f_v) / v
                        l_vw, l_va = l_vw - 2 * price * f_w / v, l_va - 2 * price * f_a / v
                        f_v -= 2 * f / v
                slope[row] += f
                if not values_only:
                    matrix[ends[k, SLOPES]] += f_v
                    matrix[ends[k, SLOPES + 1]] += f_w
                    matrix[ends[k, SLOPES + 2]] += f_a
                    matrix[ends[k, SLOPES + 3]] -= f_a
                k += np.uint64(1)
                if k == end or ends[k, IS_FAR] != is_far or not _as_before(parameters, k):
                    break
            if values_only:
                continue

            level, turning = on_p * along + on_q * across, on_q * along - on_p * across
            l_v += on_p * p_v + on_q * q_v
            l_w, l_a = v * level, v * w * turning
            l_vv += 2 * (on_p * self_g - on_q * self_b) + on_square * (p_v * p_v + q_v * q_v)
            l_ww = on_square * (p_w * p_w + q_w * q_w)
            l_va += w * turning + on_square * (p_v * p_a + q_v * q_a)
            l_wa = v * turning + on_square * (p_w * p_a + q_w * q_a)
            if is_far:
                l_v, l_w, l_a, l_vv, l_ww, l_va, l_wa = l_w, l_v, -l_a, l_ww, l_vv, -l_wa, -l_va
            s_x, s_y, s_t = s_x + l_v, s_y + l_w, s_t + l_a
            s_xx, s_yy, s_xt, s_yt = s_xx + l_vv, s_yy + l_ww, s_xt + l_va, s_yt + l_wa
            s_xy += l_vw + level + on_square * (p_v * p_w + q_v * q_w)
            s_tt += on_square * (p_a * p_a + q_a * q_a) - v * w * level
        if values_only:
            continue
        slope[variables[link, 0]] += s_x
        slope[variables[link, 1]] += s_y
        slope[variables[link, 2]] += s_t
        slope[variables[link, 3]] -= s_t
        # Closed switches can put both ends of a branch on one node.
        halves = 2.0 if variables[link, 0] == variables[link, 1] else 1.0
        matrix[curvatures[link, 0]] += s_xx
        matrix[curvatures[link, 1]] += halves * s_xy
        matrix[curvatures[link, 2]] += s_xt
        matrix[curvatures[link, 3]] -= s_xt
        matrix[curvatures[link, 4]] += s_yy
        matrix[curvatures[link, 5]] += s_yt
        matrix[curvatures[link, 6]] -= s_yt
        matrix[curvatures[link, 7]] += s_tt
        matrix[curvatures[link, 8]] -= halves * s_tt
        matrix[curvatures[link, 9]] += s_tt
