"""First iterates: from the program's own start, or from a waypoint of a program like it."""

import numpy as np

from gridils.solvers.interior import barrier
from gridils.solvers.interior.barrier import Iterate
from gridils.solvers.interior.newton import Newton
from gridils.solvers.program import Waypoint

_FIRST_BARRIER = 10.0


def cold_start(newton: Newton) -> Iterate:
    """Well inside every bound, with no prices."""
    program, bounds, now = newton.program, newton.bounds, newton.blank()
    push = np.minimum(
        0.1 * np.maximum(1, np.abs(program.start)), 0.3 * (program.upper - program.lower)
    )
    x = np.clip(program.start, program.lower + push, program.upper - push)
    now.point[newton.layout.variable_place] = x
    now.slack.fill(1.0)
    now.dual.fill(1.0)
    newton.evaluate(now)
    room = now.slack - newton.residuals.gap
    on_rows = slice(bounds.of_variables, None)
    row = newton.bounded[on_rows] - newton.layout.width
    span = (program.row_upper - program.row_lower)[row]
    least = np.where(np.isfinite(span), 0.3 * span, np.maximum(np.abs(bounds.limit[on_rows]), 0.1))
    room[on_rows] = np.maximum(room[on_rows], least)
    now.slack[:], now.dual[:] = room, _FIRST_BARRIER / room
    return now


def warm_start(newton: Newton, waypoint: Waypoint) -> Iterate:
    """Bounds that are new, or no longer agree with their slacks, get new slacks and duals."""
    program, layout, bounds, now = newton.program, newton.layout, newton.bounds, newton.blank()
    now.point[layout.place] = waypoint.point
    now.point[layout.variable_place] = np.clip(
        waypoint.point[: layout.width], program.lower, program.upper
    )
    now.point[newton.unknowns.role == barrier.IDLE_ROW] = 0.0
    slack, dual = (array[newton.side, newton.bounded] for array in waypoint[1:])
    known = slack > 0
    mean = float(slack @ dual) / max(int(known.sum()), 1)
    now.slack[:], now.dual[:] = np.where(known, slack, 1.0), dual
    newton.evaluate(now)
    gap = newton.residuals.gap
    stale = np.flatnonzero(~known | (np.abs(gap) > now.slack / 2 + 1e-8))
    beyond = gap[stale] - now.slack[stale]
    least = slack[stale] * (beyond > 0) + 1e-3 * np.maximum(np.abs(bounds.limit[stale]), 0.1)
    now.slack[stale] = np.maximum(np.abs(beyond), least)
    now.dual[stale] = np.maximum(mean / now.slack[stale], dual[stale] * (beyond > 0))
    return now
