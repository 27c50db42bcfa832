"""Interruption contracts in the matrix model."""

import numpy as np

from gridils.arrays import Ints
from gridils.scheduling.matrices.hourly_program import (
    HourlyProgram,
    Terms,
    earlier,
    values_of,
    window,
)
from gridils.scheduling.model import rules
from gridils.scheduling.model.case import Scenario, ScheduleCase


def add_calls(program: HourlyProgram, case: ScheduleCase, scenario: Scenario, shed: Ints) -> Ints:
    """The MW called, of shape (blocks, loads, hours)."""
    terms, block_mw = case.interruptions, rules.call_blocks_mw(case, scenario).transpose(1, 0, 2)
    called = program.columns("called", block_mw, terms.block_per_mwh.T[..., None])
    most_mw, cap_mw = block_mw.sum(axis=0), terms.cap_mw[:, None]
    capped = (most_mw > 0) & np.isfinite(cap_mw)
    program.rows("shed_cap", [(called, 1), (shed, 1)], capped, upper=cap_mw)

    # The switches imply this. It tells the relaxation that calls are few and short.
    share = 1 / np.where(most_mw > 0, most_mw, np.inf)
    limited = np.isfinite(terms.calls_left) & np.isfinite(terms.longest_h)
    left_h = np.where(terms.running_h > 0, terms.longest_h - terms.running_h, 0).clip(0)
    left_h[limited] += terms.calls_left[limited] * terms.longest_h[limited]
    hours: Terms = [(called.transpose(0, 2, 1), share.T)]
    program.rows("called_hours", hours, limited & most_mw.any(axis=1), upper=left_h)
    return called


def add_call_states(program: HourlyProgram, case: ScheduleCase) -> None:
    """A binary for each hour in which a call is in force, with notice, duration and count."""
    terms, called, hour = case.interruptions, program.variables["called"], np.arange(case.hours)
    timed = np.repeat(terms.has_states[:, None], case.hours, axis=1)
    in_force = program.binary_columns("interrupted", timed * 1.0)
    begin = program.columns("call", timed * (hour >= terms.notice_h[:, None]) * 1.0)
    size_mw = values_of(program.upper, called)
    program.rows("call_limit", [(called, 1), (in_force, -size_mw)], timed & (size_mw > 0), upper=0)
    running = (terms.running_h > 0)[:, None] & (hour == 0)
    change: Terms = [(in_force, 1), (earlier(in_force), -1), (begin, -1)]
    program.rows("call_begins", change, timed, upper=running)
    counted = terms.has_states & np.isfinite(terms.calls_left)
    program.rows("call_count", [(begin.T, 1)], counted, upper=terms.calls_left)
    # Of any longest_h + 1 hours one is free, counting those before the day.
    brief = terms.has_states & np.isfinite(terms.longest_h)
    longest_h = np.where(brief, terms.longest_h, 0)[:, None]
    before_h = np.clip(longest_h - hour, 0, terms.running_h[:, None])
    recent = window(in_force, longest_h[:, 0] + 1)
    program.rows("call_duration", recent, timed & brief[:, None], upper=longest_h - before_h)
    # Whole states imply this too. It stops a small part of a call from lasting all day.
    goes_on = (terms.running_h[:, None] > 0) & (terms.running_h[:, None] + hour < longest_h)
    begun: Terms = [*window(begin, longest_h[:, 0]), (in_force, -1)]
    program.rows("call_began", begun, timed & brief[:, None], lower=-1.0 * goes_on)
