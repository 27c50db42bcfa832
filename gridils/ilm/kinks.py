"""The corners that reactive limits put in every other limit.

A plant that reaches a limit lets its voltage go, and one that comes off it takes the voltage back.
Either is an *overshoot* of the linear model, which the plant answers with a move that cancels it.
That move is a variable of the step; see `kinked_rows`.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from gridils.arrays import Floats, Ints
from gridils.ilm.gradients import action_gradients
from gridils.ilm.limit import Gradient, OperatingPoint, Reading
from gridils.ilm.network_gradients import (
    network_gradient,
    plant_gradient,
    sent_mvar,
)
from gridils.ilm.study import Controls
from gridils.security.quantities import Groups, voltage_sizes

# The moves feed each other, and are found by so many rounds of substitution.
_ROUNDS, _TOLERANCE = 25, 1e-6
# Reactive power acts locally, and without slopes below this the program is sparse.
_LEAST_SLOPE = 5e-3


@dataclass(frozen=True)
class Kinks:
    """Those of one operating point, in Mvar."""

    #: Twice the plant's node, plus one for its upper limit.
    id: Ints
    #: Now, which is zero or less; and by each control, in its own state and before the outage.
    overshoot: Floats
    slopes: Floats
    preventive_slopes: Floats
    #: What each move adds to the overshoot of the others.
    coupling: Floats
    #: For a plant at its limit, the control that is its set-point; else -1.
    release: Ints

    def moves(self, overshoot: Floats) -> Floats:
        found = overshoot.clip(0)
        for _ in range(_ROUNDS if found.any() else 0):
            found, before = np.maximum(overshoot + self.coupling @ found, 0), found
            if (found - before).max() <= _TOLERANCE * found.max():
                break
        return found


def find_kinks(point: OperatingPoint, controls: Controls) -> tuple[Kinks, Floats] | None:
    """Of the plants that hold their own nodes alone, with each move's change in the unknowns."""
    solution, grid = point.solved, point.grid
    regulation, vm_pu = solution.regulation, point.state.vm_pu
    own = (regulation.regulated == np.arange(len(vm_pu))) & (regulation.weight == 0)
    own &= regulation.limited & solution.solved
    free, limited = (
        np.flatnonzero(own & side) for side in (solution.side == 0, solution.side != 0)
    )
    if not own.any():
        return None
    steps, by_move = point.sensitivities.plant_steps(free, limited)
    steps, stiffness = steps / grid.base_mva, by_move.diagonal()
    # From here on both kinds are in Mvar: a plant's output, or what would restore its voltage.
    usable = stiffness > 0
    per_own = 1 / np.where(usable, stiffness, 1)
    is_free = np.arange(len(per_own)) < len(free)
    to_mvar, per_move = np.where(is_free, 1, per_own), np.where(is_free, per_own, 1)
    by_move, steps = by_move * to_mvar[:, None] * per_move, steps * per_move

    own_mvar = grid.units.q_limits_mvar(point.state.unit_p_mw, vm_pu)
    low, high = (
        grid.sum_at_nodes(grid.units.node, np.where(regulation.regulating, end, 0))[free]
        for end in own_mvar
    )
    given_mvar, side = solution.plant_q_mvar[free], solution.side[limited]
    gap_mvar = (vm_pu - regulation.target_pu)[limited] * to_mvar[~is_free] * grid.base_mva
    overshoot = np.r_[low - given_mvar, given_mvar - high, side * gap_mvar]
    plant = np.r_[np.arange(len(free)), np.arange(len(per_own))]
    sign = np.r_[-np.ones(len(free)), np.ones(len(free)), side]
    kept = np.isfinite(overshoot) & usable[plant]
    overshoot, plant, sign = overshoot[kept].clip(max=0), plant[kept], sign[kept]

    def of_voltages(rows: Ints) -> Gradient:
        groups: Groups = [(rows, voltage_sizes(point, limited))]
        found = network_gradient(
            point, groups, len(rows), lambda one: one.state.vm_pu[limited], rows[:0]
        )
        if (set_points := point.set_points) is None or found.by_set_point is None:
            return found
        by_set_point = found.by_set_point.copy()
        by_set_point[:, set_points.nodes] -= (
            limited[:, None] == set_points.node
        ) * set_points.per_mw[set_points.nodes]
        return replace(found, by_set_point=by_set_point)

    parts = [
        _slopes(
            point,
            controls,
            len(free),
            lambda _: plant_gradient(point, sent_mvar(point, free), free),
        ),
        _slopes(point, controls, len(limited), of_voltages) * grid.base_mva,
    ]
    slopes = (np.concatenate(parts, axis=1) * to_mvar[:, None])[:, plant] * sign[:, None]
    coupling = (-sign[:, None] * by_move[np.ix_(plant, plant)] * sign).clip(0)
    coupling[(plant[:, None] == plant) | (coupling < _LEAST_SLOPE)] = 0
    slopes[np.abs(slopes) < _LEAST_SLOPE] = 0
    identity = 2 * np.r_[free, limited][plant] + (sign > 0)
    control_at = np.full(len(vm_pu), -1)
    if (set_points := controls.set_points) is not None:
        control_at[set_points.node] = np.flatnonzero(controls.is_set_point)[set_points.nodes]
    release = np.r_[np.full(len(free), -1), control_at[limited]][plant]
    kinks = Kinks(identity, overshoot, slopes[0], slopes[1], coupling, release)
    return kinks, -steps[:, plant] * sign


def _slopes(
    point: OperatingPoint, controls: Controls, count: int, gradient: Callable[[Ints], Gradient]
) -> Floats:
    """Shape (2, rows, controls): by an action in the point's own state, and by one before it."""
    if not count:
        return np.zeros((2, 0, len(controls)))
    reading = Reading(np.zeros(count), np.zeros(count), str, gradient)
    return np.array([*map(controls.slopes, action_gradients(reading, np.arange(count), point))])
