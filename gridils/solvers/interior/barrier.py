"""The bounds of variables and rows: their slacks and duals, and how they enter a Newton step.

A bound is `sign * (value - limit) + slack = 0`, with slack and dual both positive. They are
eliminated into the diagonal of their variable or row, and recovered after the solve.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from gridils.arrays import Floats, Indices, Ints
from gridils.compiled import kernel, pinned

#: What an unknown is. An idle one is a fixed variable or a row with no bound: it does not move.
VARIABLE, IDLE_VARIABLE, BOUNDED_ROW, EQUATION, IDLE_ROW = range(5)
#: A row's bound gives way by this much per unit of change in its dual, within one step. That caps
#: its weight in the matrix, and so the digits that cancel, without moving the solution.
GIVE = 1e-7
#: A diagonal that holds its unknown still.
HELD = 1e30


class Unknowns(NamedTuple):
    """In the order of elimination."""

    role: NDArray[np.uint8]
    cost: Floats
    curvature: Floats
    #: What an equation's row must equal, and how far it gives way within one step.
    wanted: Floats
    give: Floats


class Bounds(NamedTuple):
    """Those of variables come first."""

    at: Indices
    sign: Floats
    limit: Floats
    of_variables: int
    give: float = GIVE


class Iterate(NamedTuple):
    """A point, or a step from one."""

    #: The variables, and the multipliers of the rows.
    point: Floats
    slack: Floats
    dual: Floats


class Residuals(NamedTuple):
    """What a step must remove, and the terms in which it does."""

    #: By unknown: the gradient of the Lagrangian; the right-hand side without the bounds; the
    #: diagonal; and what turns a force on it into an entry of the right-hand side.
    slope: Floats
    residual: Floats
    diagonal: Floats
    leverage: Floats
    force: Floats
    #: By bound: the error of its equation, and the inverse of its slack.
    gap: Floats
    nearness: Floats


@kernel
def find_roles(
    lower: Floats, upper: Floats, place: Ints, width: int, unknowns: Unknowns
) -> tuple[Ints, Indices, Floats, Floats]:
    """Set the roles, and what is wanted, from the bounds of the variables and then the rows.

    For each bound it gives twice its unknown, plus one if it is the upper; then as in `Bounds`.
    """
    most = 2 * len(place)
    key, at, count = np.empty(most, np.int64), np.empty(most, np.uint32), 0
    sign, limit = np.empty(most), np.empty(most)
    for k in range(len(place)):
        if lower[k] >= upper[k]:
            unknowns.role[place[k]] = IDLE_VARIABLE if k < width else EQUATION
            unknowns.wanted[place[k]] = lower[k]
            continue
        before = count
        for side in range(2):
            if abs(bound := upper[k] if side else lower[k]) < np.inf:
                key[count], at[count] = 2 * k + side, place[k]
                sign[count], limit[count] = 2 * side - 1, bound
                count += 1
        unknowns.role[place[k]] = (
            VARIABLE if k < width else BOUNDED_ROW if count > before else IDLE_ROW
        )
    return key[:count], at[:count], sign[:count], limit[:count]


@pinned
def start_slopes(unknowns: Unknowns, bounds: Bounds, now: Iterate, slope: Floats) -> None:
    """Set the multipliers of bounded rows from their duals, and the slopes from the costs."""
    point, at = now.point, bounds.at
    for k in range(bounds.of_variables, len(at)):
        point[at[k]] = 0.0
    for k in range(bounds.of_variables, len(at)):
        point[at[k]] += bounds.sign[k] * now.dual[k]
    for k in range(len(point)):
        slope[k] = unknowns.cost[k] + unknowns.curvature[k] * point[k]


@pinned
def find_residuals(
    unknowns: Unknowns, bounds: Bounds, now: Iterate, found: Residuals
) -> tuple[float, float, float, float]:
    """The mean of slack times dual; the worst breach and dual error; and the top multiplier."""
    slope, residual, diagonal, leverage, _, gap, nearness = found
    point, slack, dual = now
    for k in range(len(point)):
        residual[k], diagonal[k] = -slope[k], unknowns.curvature[k]
    products = breach = dual_error = top = 0.0
    for k in range(len(slack)):
        at, sign = bounds.at[k], bounds.sign[k]
        if k < bounds.of_variables:
            beyond, nearness[k] = sign * (point[at] - bounds.limit[k]), 1 / slack[k]
            residual[at] -= sign * dual[k]
        else:
            beyond = sign * (slope[at] - bounds.limit[k])
            nearness[k] = 1 / (slack[k] + bounds.give * dual[k])
        gap[k] = beyond + slack[k]
        diagonal[at] += dual[k] * nearness[k]
        products += slack[k] * dual[k]
        # A slack that is out of date matters only where its dual is not yet negligible.
        breach = max(breach, beyond, abs(gap[k]) * min(dual[k], 1.0))
    for k in range(len(point)):
        role, leverage[k] = unknowns.role[k], 1.0
        if role == VARIABLE:
            dual_error = max(dual_error, abs(residual[k]))
        elif role == BOUNDED_ROW:
            leverage[k] = 1 / diagonal[k]
            residual[k], diagonal[k] = 0.0, -leverage[k]
        elif role == EQUATION:
            residual[k], diagonal[k] = unknowns.wanted[k] - slope[k], -unknowns.give[k]
            breach, top = max(breach, abs(residual[k])), max(top, abs(point[k]))
        else:
            residual[k], diagonal[k] = 0.0, HELD if role == IDLE_VARIABLE else -HELD
    return products / max(len(slack), 1), breach, dual_error, top


@pinned
def right_hand_side(
    bounds: Bounds, now: Iterate, found: Residuals, products: Floats, step: Iterate
) -> None:
    """For the step that takes each slack times its dual to `products`. Into `step.point`."""
    force = found.force
    for k in range(len(force)):
        force[k] = 0.0
    for k in range(len(products)):
        wanted = products[k] + now.dual[k] * (found.gap[k] - now.slack[k])
        step.dual[k] = wanted * found.nearness[k]
    for k in range(len(products)):
        force[bounds.at[k]] += bounds.sign[k] * step.dual[k]
    for k in range(len(force)):
        step.point[k] = found.residual[k] - force[k] * found.leverage[k]


@pinned
def finish_step(
    bounds: Bounds, now: Iterate, found: Residuals, step: Iterate
) -> tuple[float, float]:
    """Recover the steps of slacks and duals. Gives the share of each that reaches a bound."""
    primal = dual = 1e3
    for k in range(len(bounds.at)):
        at, change = bounds.at[k], step.point[bounds.at[k]]
        on_row = k >= bounds.of_variables
        if on_row:
            change = (change - found.force[at]) * found.leverage[at]
        change *= bounds.sign[k]
        dual_step = step.dual[k] + now.dual[k] * found.nearness[k] * change
        slack_step = (bounds.give * dual_step if on_row else 0.0) - found.gap[k] - change
        step.dual[k], step.slack[k] = dual_step, slack_step
        if now.slack[k] + primal * slack_step < 0:
            primal = -now.slack[k] / slack_step
        if now.dual[k] + dual * dual_step < 0:
            dual = -now.dual[k] / dual_step
    return primal, dual


@pinned
def mean_product(now: Iterate, step: Iterate, primal: float, dual: float) -> float:
    """Of slack and dual, after these shares of the step."""
    total = 0.0
    for k in range(len(now.slack)):
        total += (now.slack[k] + primal * step.slack[k]) * (now.dual[k] + dual * step.dual[k])
    return total / len(now.slack)


@pinned
def correct_products(step: Iterate, weight: float, barrier: float, products: Floats) -> None:
    """Mehrotra's correction: allow for the product of the predicted steps."""
    for k in range(len(products)):
        products[k] = barrier - weight * step.slack[k] * step.dual[k]


@pinned
def recentre(
    now: Iterate, step: Iterate, primal: float, dual: float, barrier: float, products: Floats
) -> None:
    """Gondzio's correction: draw in the products that these longer steps would leave far out."""
    for k in range(len(products)):
        product = (now.slack[k] + primal * step.slack[k]) * (now.dual[k] + dual * step.dual[k])
        products[k] += max(min(max(product, barrier / 10), 10 * barrier) - product, -10 * barrier)


@pinned
def add_nonlinearity(
    unknowns: Unknowns,
    bounds: Bounds,
    now: Iterate,
    step: Iterate,
    share: float,
    values: Floats,
    found: Residuals,
) -> float:
    """`values` are the rows' after that `share` of the step. Gives the largest error."""
    residual, gap, largest = found.residual, found.gap, 0.0
    for k in range(len(residual)):
        if unknowns.role[k] == EQUATION:
            error = unknowns.wanted[k] - values[k] - (1 - share) * residual[k]
            residual[k] += error / share
            largest = max(largest, abs(error))
    for k in range(bounds.of_variables, len(gap)):
        slack = now.slack[k] + share * (step.slack[k] - bounds.give * step.dual[k])
        beyond = bounds.sign[k] * (values[bounds.at[k]] - bounds.limit[k])
        error = beyond + slack - (1 - share) * gap[k]
        gap[k] += error / share
        largest = max(largest, abs(error) * min(now.dual[k], 1.0))
    return largest


@pinned
def advance(unknowns: Unknowns, now: Iterate, step: Iterate, primal: float, dual: float) -> None:
    for k in range(len(now.point)):
        role = unknowns.role[k]
        share = primal if role == VARIABLE else dual if role == EQUATION else 0.0
        now.point[k] += share * step.point[k]
    for k in range(len(now.slack)):
        now.slack[k] += primal * step.slack[k]
        now.dual[k] += dual * step.dual[k]
