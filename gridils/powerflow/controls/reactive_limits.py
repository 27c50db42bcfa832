"""Plants reach their reactive limits, and leave them when the voltage crosses its target.

A plant at its upper limit has its regulated voltage at or below the target, and one at its lower
limit at or above it. Limits vary with the voltage for SVCs and STATCOMs.
"""

import math

import numpy as np

from gridils.arrays import Floats, Ints, Mask
from gridils.compiled import inlined, kernel
from gridils.powerflow.pattern import Pattern
from gridils.powerflow.workspace import PQ, PV, SLACK, Point, Scratch, Setting

# In ranking switches, 0.01 pu of voltage counts like 0.1 pu of reactive power.
_PU_Q_PER_PU_V = 10.0


@inlined
def _limit(limits: Floats, i: int, end: int, vm: float) -> float:
    return limits[i, end, 0] + vm * (limits[i, end, 1] + vm * limits[i, end, 2])


@kernel
def align(pattern: Pattern, setting: Setting, point: Point, stale: Mask) -> None:
    """Make the rows hold what the plants' sides imply, and mark those whose equations change."""
    size, side, vm, limits = len(stale), point.side, point.vm, setting.q_limit_pu
    kind, level_share, pinned = setting.kind.copy(), np.zeros(size), np.zeros(size, dtype=np.bool_)
    for i in setting.plants:
        if side[i] and math.isinf(_limit(limits, i, (side[i] + 1) // 2, 1.0)):
            side[i] = 0
        if side[i]:
            continue
        held = setting.regulated[i]
        if setting.weight[i]:
            level_share[i], pinned[held], point.held_row[i] = setting.weight[i], True, held
        else:
            kind[i] = PV if kind[i] == PQ else SLACK
        point.voltage[held] *= setting.target_pu[i] / vm[held]
        vm[held] = setting.target_pu[i]
    old_kind, old_share, old_pinned, regulated = (
        point.kind,
        point.level_share,
        point.pinned,
        setting.regulated,
    )
    for i in range(size):
        if regulated[i] < 0:
            side[i] = 0
        if kind[i] != old_kind[i] or level_share[i] != old_share[i]:
            old_kind[i], old_share[i], stale[i] = kind[i], level_share[i], True
        if pinned[i] != old_pinned[i]:
            old_pinned[i] = pinned[i]
            for entry in range(pattern.start[i], pattern.start[i + 1]):
                stale[pattern.column[entry]] = True


@kernel
def breaches(setting: Setting, point: Point, scratch: Scratch, groups_only: bool) -> Floats:
    """For each group, how far its worst plant is from where its side says; zero if none is."""
    plants, starts, limits = setting.plants, setting.group_start, setting.q_limit_pu
    side, vm, weight, target = point.side, point.vm, setting.weight, setting.target_pu
    regulated, pinned, level = setting.regulated, point.pinned, point.level
    power, scheduled, found = scratch.power, scratch.scheduled, np.zeros(max(len(starts) - 1, 0))
    for group in range(len(found)):
        for at in range(starts[group], starts[group + 1]):
            i = plants[at]
            held = regulated[i]
            if groups_only and not pinned[held]:
                continue
            if side[i] and not pinned[held]:
                gap = side[i] * (vm[held] - target[i]) * _PU_Q_PER_PU_V
            else:
                q = weight[i] * level[held] if weight[i] else (power[i] - scheduled[i]).imag
                above, below = q - _limit(limits, i, 1, vm[i]), _limit(limits, i, 0, vm[i]) - q
                gap = max(above, below) if side[i] == 0 else -above if side[i] > 0 else -below
            found[group] = max(found[group], gap)
    return found


@kernel
def switch(setting: Setting, point: Point, scratch: Scratch, groups: Ints) -> None:
    """Put the plants of these groups on their limits or take them off. Call `align` next."""
    side, limits, weight = point.side, setting.q_limit_pu, setting.weight
    for group in groups:
        plants = setting.plants[setting.group_start[group] : setting.group_start[group + 1]]
        first = plants[0]
        held, total = setting.regulated[first], 0.0
        if not weight[first]:
            q = (scratch.power[first] - scratch.scheduled[first]).imag
            above = q > _limit(limits, first, 1, point.vm[first])
            side[first] = 0 if side[first] else 1 if above else -1
            continue
        for i in plants:
            at_limit = _limit(limits, i, (side[i] + 1) // 2, point.vm[i])
            total += at_limit if side[i] else weight[i] * point.level[held]
        if point.pinned[held]:
            _fill(setting, point, plants, total)
        else:
            point.level[held] = total
            for i in plants:
                side[i] = 0


@kernel
def _fill(setting: Setting, point: Point, plants: Ints, total: float) -> None:
    """The level, and the sides, at which a group gives `total` or as near as it can."""
    limits, weight, vm = setting.q_limit_pu, setting.weight, point.vm
    below, above = -math.inf, math.inf
    for corner in range(2 * len(plants)):
        k = plants[corner // 2]
        level, given = _limit(limits, k, corner % 2, vm[k]) / weight[k], 0.0
        if math.isfinite(level):
            for i in plants:
                least, most = _limit(limits, i, 0, vm[i]), _limit(limits, i, 1, vm[i])
                given += min(max(weight[i] * level, least), most)
            if given <= total:
                below = max(below, level)
            else:
                above = min(above, level)
    # Between two corners no plant changes its side.
    level = above - 1 if math.isinf(below) else below + min(above - below, 2.0) / 2
    free = 0.0
    for i in plants:
        least, most = _limit(limits, i, 0, vm[i]), _limit(limits, i, 1, vm[i])
        point.side[i] = 1 if weight[i] * level > most else -1 if weight[i] * level < least else 0
        if point.side[i]:
            total -= most if point.side[i] > 0 else least
        else:
            free += weight[i]
    point.level[setting.regulated[plants[0]]] = total / free if free else level
