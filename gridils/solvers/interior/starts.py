"""First iterates: from the program's own start, or from a waypoint of a program like it."""

import numpy as np

from gridils.arrays import Floats, Ints
from gridils.compiled import kernel
from gridils.solvers.branch_ends import power_from_branch
from gridils.solvers.interior import barrier
from gridils.solvers.interior.barrier import Iterate
from gridils.solvers.interior.newton import Newton
from gridils.solvers.program import Program, Waypoint

_FIRST_BARRIER = 10.0
# From a start near its bounds, PGLib's 30,000-bus case stalls; the 13,659-bus one does not.
_MOST_NODES_NEAR_BOUNDS = 20_000
# In per unit of admittance: above this, a branch draws its ends' magnitudes together at the start.
_STIFF_PU = 100.0
_LEVELLING_SWEEPS = 20


def cold_start(newton: Newton) -> Iterate:
    """Well inside every bound, with no prices."""
    program, bounds, now = newton.program, newton.bounds, newton.blank()
    push = np.minimum(
        0.1 * np.maximum(1, np.abs(program.start)), 0.3 * (program.upper - program.lower)
    )
    # What is very dear starts near its bound. Else the first steps are wild, and may end in a
    # dearer local optimum.
    cost = newton.unknowns.cost[newton.layout.variable_place]
    if len(program.variables["va"]) < _MOST_NODES_NEAR_BOUNDS:
        push = np.minimum(push, 10 * _FIRST_BARRIER / np.abs(cost))
    x = np.clip(program.start, program.lower + push, program.upper - push)
    now.point[newton.layout.variable_place] = _levelled(program, x, push / 5)
    room = -newton.beyond(now.point)
    on_rows = slice(bounds.of_variables, None)
    row = newton.bound_key[on_rows] // 2 - newton.layout.width
    span = (program.row_upper - program.row_lower)[row]
    least = np.where(np.isfinite(span), 0.3 * span, np.maximum(np.abs(bounds.limit[on_rows]), 0.1))
    room[on_rows] = np.maximum(np.abs(room[on_rows]), least)
    now.slack[:], now.dual[:] = room, _FIRST_BARRIER / room
    return now


def _levelled(program: Program, x: Floats, push: Floats) -> Floats:
    """With the magnitudes drawn together across the branches that have next to no impedance.

    Unequal bounds or a tap would else start such a branch at thousands of times its rating.
    """
    term = next((term for term in program.terms if term.formula is power_from_branch), None)
    if term is None:
        return x
    own, mutual = np.hypot(term.parameters[::2], term.parameters[1::2])
    stiff = np.flatnonzero(np.minimum(own, mutual) > _STIFF_PU)
    # Strided rows would have numba compile `level` a second time.
    near, far = np.ascontiguousarray(term.columns[:2, stiff])
    weight, ratio = (own[stiff] / _STIFF_PU) ** 2, mutual[stiff] / own[stiff]
    level(x, near, far, weight, ratio, program.lower + push, program.upper - push)
    return x


@kernel
def level(
    x: Floats, near: Ints, far: Ints, weight: Floats, ratio: Floats, low: Floats, high: Floats
) -> None:
    """Damped Jacobi sweeps, in which each magnitude is also drawn to where it began."""
    first, drawn, total = x.copy(), np.empty(len(x)), np.ones(len(x))
    for k in range(len(near)):
        total[near[k]] += weight[k]
    for _ in range(_LEVELLING_SWEEPS):
        for at in near:
            drawn[at] = first[at]
        for k in range(len(near)):
            drawn[near[k]] += weight[k] * ratio[k] * x[far[k]]
        for at in range(len(x)):
            if total[at] > 1:
                x[at] = min(max((x[at] + 2 * drawn[at] / total[at]) / 3, low[at]), high[at])


def warm_start(newton: Newton, waypoint: Waypoint) -> Iterate:
    """Bounds that are new, or no longer agree with their slacks, get new slacks and duals."""
    program, layout, bounds, now = newton.program, newton.layout, newton.bounds, newton.blank()
    now.point[layout.place] = waypoint.point
    now.point[layout.variable_place] = np.clip(
        waypoint.point[: layout.width], program.lower, program.upper
    )
    now.point[newton.unknowns.role == barrier.IDLE_ROW] = 0.0
    slack, dual = (array.ravel()[newton.bound_key] for array in waypoint[1:])
    known = slack > 0
    mean = float(slack @ dual) / max(int(known.sum()), 1)
    now.slack[:], now.dual[:] = slack, dual
    beyond = newton.beyond(now.point)
    stale = np.flatnonzero(~known | (np.abs(beyond + slack) > slack / 2 + 1e-8))
    beyond = beyond[stale]
    least = slack[stale] * (beyond > 0) + 1e-3 * np.maximum(np.abs(bounds.limit[stale]), 0.1)
    now.slack[stale] = np.maximum(np.abs(beyond), least)
    now.dual[stale] = np.maximum(mean / now.slack[stale], dual[stale] * (beyond > 0))
    return now
