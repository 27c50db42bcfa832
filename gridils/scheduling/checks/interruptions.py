"""Checks the calls of interruption contracts, from the MW called and the hours in force."""

from itertools import groupby

import numpy as np

from gridils.scheduling.model.case import DayDispatch, Scenario, ScheduleCase
from gridils.scheduling.model.rules import with_supply


def call_excess_mw(case: ScheduleCase, scenario: Scenario, day: DayDispatch) -> float:
    terms, called_mw = case.interruptions, day.called_mw
    if not called_mw.any():
        return 0.0
    barred = terms.has_states[:, None] & ~day.switches.interrupted
    barred |= ~with_supply(case, scenario)[case.loads.node]
    excesses = (
        -called_mw,
        called_mw - terms.offered_mw,
        called_mw * barred,
        (called_mw + day.shed_mw - terms.cap_mw[:, None]).clip(0),
    )
    return float(np.max(excesses))


def call_faults(case: ScheduleCase, day: DayDispatch) -> float:
    """The most hours, or calls, by which a contract's terms are broken."""
    terms, faults = case.interruptions, [0.0]
    in_force = np.where(terms.has_states[:, None], day.switches.interrupted, day.called_mw > 1e-6)
    for b in np.flatnonzero(in_force.any(axis=1)):
        first, calls = 0, 0
        for state, hours in groupby(in_force[b].tolist()):
            length_h = len(list(hours))
            if state and first == 0 and terms.running_h[b] > 0:
                faults.append(terms.running_h[b] + length_h - terms.longest_h[b])
            elif state:
                faults += [length_h - terms.longest_h[b], terms.notice_h[b] - first]
                calls += 1
            first += length_h
        faults.append(calls - terms.calls_left[b])
    return float(max(faults))
