"""The calls that a day makes of a contract, and the cheapest that its terms allow."""

from itertools import groupby

import numpy as np

from gridils.arrays import Floats, Mask
from gridils.scheduling.model.case import DayDispatch, Interruptions

_CALLED_MW = 1e-6


def calls_made(terms: Interruptions, day: DayDispatch) -> tuple[Floats, Floats]:
    """For each load: the new calls that took power, and the hours of one that is still running."""
    count, running_h = np.zeros((2, len(terms.cap_mw)))
    taken = day.called_mw > _CALLED_MW
    in_force = np.where(terms.has_states[:, None], day.switches.interrupted, taken)
    for b in np.flatnonzero(taken.any(axis=1)):
        for state, group in groupby(range(taken.shape[1]), in_force[b].__getitem__):
            hours = list(group)
            if state and (used := [hour for hour in hours if taken[b, hour]]):
                goes_on = hours[0] == 0 and terms.running_h[b] > 0
                count[b] += not goes_on
                began = -terms.running_h[b] if goes_on else used[0]
                running_h[b] = (taken.shape[1] - began) * taken[b, -1]
    return count, running_h


def best_calls(terms: Interruptions, b: int, worth: Floats) -> Mask:
    """The hours of most `worth` in which calls can be in force, by dynamic programming."""
    longest_h, calls_left = terms.longest_h[b], terms.calls_left[b]
    # A state is the calls made and the hours that one has lasted, as far as either is limited.
    paths: dict[tuple[int, float], tuple[float, tuple[bool, ...]]]
    paths = {(0, terms.running_h[b]): (0.0, ())}
    for hour, gain in enumerate(worth.tolist()):
        earlier, paths = paths, {}
        for (made, lasted_h), (total, hours) in earlier.items():
            steps = [((made, 0.0), total, False)]
            may_begin = hour >= terms.notice_h[b] and made < calls_left
            if lasted_h < longest_h and (lasted_h > 0 or may_begin):
                counts = lasted_h == 0 and np.isfinite(calls_left)
                after = made + int(counts), lasted_h + 1 if np.isfinite(longest_h) else 1.0
                steps.append((after, total + gain, True))
            for state, value, in_force in steps:
                if state not in paths or value > paths[state][0]:
                    paths[state] = value, (*hours, in_force)
    return np.array(max(paths.values())[1])
