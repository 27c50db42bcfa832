"""Windows of a few hours, in which a day's commitment is searched and its cost bounded.

Each part of the day loses a little to whole commitments. Branch and bound on the whole day must
multiply the parts' trees to prove the sum, where windows need only add them.
"""

import math
from itertools import pairwise

import numpy as np

#: With fewer unit-hours to decide, the whole day is searched as fast as its windows are.
LEAST_DECISIONS = 400


def overlapping_windows(hours: int, share: float) -> list[range]:
    """Each is that share of the day, and covers about half of the last."""
    length = math.ceil(share * hours)
    firsts = np.linspace(0, hours - length, round(2 / share) - 1).round().astype(int)
    return [range(first, first + length) for first in np.unique(firsts)]


def adjoining_windows(hours: int, count: int) -> list[range]:
    edges = np.unique(np.linspace(0, hours, count + 1).round().astype(int))
    return [range(first, last) for first, last in pairwise(edges)]
