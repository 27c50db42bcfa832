"""The arrays that the compiled power flow reads and writes."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from gridils.arrays import Complexes, Floats, Ints, Mask
from gridils.powerflow.pattern import Pattern

#: What a node holds: its power, its voltage magnitude, its whole voltage; or it takes no part.
PQ, PV, SLACK, DEAD = range(4)
#: A slack that does not hold its own voltage: it holds its angle and its reactive power.
LIMITED_SLACK = -1
Kinds = NDArray[np.int8]

MOST_BROYDEN_STEPS = 10


class Setting(NamedTuple):
    """What a power flow is to meet, by row of the pattern. A *plant* is a node's regulating units.

    A polynomial has the coefficients of 1, V and V squared.
    """

    #: What each row holds while its plant does not hold it.
    kind: Kinds
    #: Shape (3, rows): the injection, without the reactive power of the plants.
    schedule_pu: Complexes
    #: The rows whose injection changes as the iteration goes on.
    varying: Ints
    #: The plants, in groups that regulate one row, and where each group starts.
    plants: Ints
    group_start: Ints
    #: These four are by the row of the plant.
    regulated: Ints
    target_pu: Floats
    #: Its part of its group's level; zero for a plant that holds its own row alone.
    weight: Floats
    #: Shape (rows, 2, 3): its least and its most reactive power.
    q_limit_pu: Floats
    #: Whether any of those is finite.
    limited: bool


class Point(NamedTuple):
    """A grid, its voltages and the factors of its Jacobian, by row of the pattern."""

    admittance: Complexes
    kind: Kinds
    vm: Floats
    va: Floats
    voltage: Complexes
    #: 1 where a plant is at its upper limit, -1 at its lower.
    side: Kinds
    #: The rows that a group holds. Their second unknown is the group's `level`.
    pinned: Mask
    level: Floats
    #: A plant gives `level_share` times the level of the row `held_row`.
    level_share: Floats
    held_row: Ints
    #: How the injection grows with the logarithm of the row's voltage.
    slope: Complexes
    #: The blocks of L, then of the inverted diagonal, then of U.
    factors: Floats


class Scratch(NamedTuple):
    """Reused memory. `scheduled` and `power` are those of the last call of `mismatch`."""

    scheduled: Complexes
    power: Complexes
    stale: Mask
    row: Floats
    steps: Floats
    step_norms: Floats
    #: How many of `steps` are taken.
    taken: Ints


def allocate(pattern: Pattern) -> tuple[Point, Scratch]:
    """Zeroed memory for one power flow."""
    size = len(pattern.node)
    point = Point(
        admittance=np.zeros(len(pattern.column), dtype=complex),
        kind=np.zeros(size, dtype=np.int8),
        vm=np.zeros(size),
        va=np.zeros(size),
        voltage=np.zeros(size, dtype=complex),
        side=np.zeros(size, dtype=np.int8),
        pinned=np.zeros(size, dtype=bool),
        level=np.zeros(size),
        level_share=np.zeros(size),
        held_row=np.zeros(size, dtype=np.int64),
        slope=np.zeros(size, dtype=complex),
        factors=np.zeros((size + 2 * len(pattern.lower_row), 4)),
    )
    return point, Scratch(
        scheduled=np.zeros(size, dtype=complex),
        power=np.zeros(size, dtype=complex),
        stale=np.ones(size, dtype=bool),
        row=np.zeros((size, 4)),
        steps=np.zeros((MOST_BROYDEN_STEPS, 2 * size)),
        step_norms=np.zeros(MOST_BROYDEN_STEPS),
        taken=np.zeros(1, dtype=np.int64),
    )
