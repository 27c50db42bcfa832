"""Checks one scheduled hour in AC, and finds what it needs. It can run on any worker."""

from collections import Counter
from copy import deepcopy
from dataclasses import dataclass, field, replace

import numpy as np

from gridils.arrays import Floats
from gridils.grid.model import Grid
from gridils.grid.outage import Outage
from gridils.grid.topology import apply_outage
from gridils.scheduling.ac.cuts import (
    CAPACITY,
    UNLOADING,
    Cut,
    capacity_cut,
    linear_cuts,
    losses_mw,
)
from gridils.scheduling.ac.point import INTACT, HourFlows, HourPoint, SecurityScope, with_targets
from gridils.scheduling.ac.stress import MARGIN
from gridils.scheduling.ac.tuning import tuned, worst_of
from gridils.scheduling.ac.voltages import STEPS, VoltageMender
from gridils.security.holding_set_points import chosen_slacks
from gridils.security.rules import Rules

_MOST_SCREENINGS, _CAPACITY_CUTS = 2, 5
# A flow is limited in the schedule from this excess on, under at most so many outages in a round.
_NEAR, _OUTAGES_PER_BOUND = -0.03, 3
# The AC losses may differ from those scheduled by this share of the load.
_LOSS_TOLERANCE = 5e-4
_FIRST_LOSS = 0.02


@dataclass
class HourRecord:
    """What the rounds so far have found about one hour."""

    loss_mw: Floats
    target_pu: Floats
    #: The rows of the grid's units that must run.
    needed: set[int] = field(default_factory=set)
    #: By state and bound.
    cuts: dict[tuple[int, int], Cut] = field(default_factory=dict)
    abandoned: set[int] = field(default_factory=set)
    waived: dict[int, set[int]] = field(default_factory=dict)
    #: By state: how often MW were moved for its voltages.
    tries: Counter[int] = field(default_factory=Counter)
    rounds: int = 0
    #: Whether every state that is not given up stands, with the losses as scheduled.
    settled: bool = False
    #: The hour with its losses shared and its targets moved.
    grid: Grid | None = None


@dataclass(frozen=True)
class SecurityStandard:
    rules: Rules
    outages: dict[int, Outage]


@dataclass(frozen=True)
class HourTask:
    grid: Grid
    record: HourRecord
    #: By row of the grid's units: roughly what an hour's run costs; infinite if it cannot start.
    start_cost: Floats
    #: Whether the schedule will not be solved again, so that only set-points can help.
    is_last: bool = False


def review_hour(standard: SecurityStandard, task: HourTask) -> HourRecord:
    record = deepcopy(replace(task.record, grid=None))
    scope = SecurityScope(standard.outages, record.abandoned, record.waived)
    mender = VoltageMender(
        task.start_cost + (np.inf if task.is_last else 0), None if task.is_last else record.tries
    )
    point, is_first = _first_point(standard, task, scope), not (record.rounds or task.is_last)
    if mender.troubled(point):
        # The first schedule is too far from the last for units to be worth choosing.
        point = tuned(point, {INTACT}, 2 * STEPS) if is_first else mender.mend(point)
        point = HourPoint(point.flows.balanced(), scope, ())
    for _ in range(_MOST_SCREENINGS):
        point.add(scope.outages)
        if is_first or mender.waits or not mender.troubled(point):
            break
        of_voltages, of_any = _of_interest(point, record)
        point = mender.mend(point.only(of_voltages))
        point = HourPoint(point.flows.balanced(), scope, of_any)
        if any(map(point.fails, set(point.in_scope) - set(mender.troubled(point)))):
            # The hour comes back in the next round, whatever the other outages do.
            break
    else:
        point.add(scope.outages)
    started = np.flatnonzero(point.grid.units.in_service & ~task.grid.units.in_service)
    record.needed |= set(started.tolist())
    record.rounds, record.grid = record.rounds + 1, point.grid
    record.target_pu = point.flows.targets_pu

    capacity = _capacity_cuts(point)
    loss_mw = record.loss_mw if point.intact is None else losses_mw(point.intact.solution)
    tolerance_mw = _LOSS_TOLERANCE * np.abs(point.grid.loads.p_mw).sum()
    record.settled = (
        not (capacity or any(map(point.fails, point.in_scope)) or len(started))
        and abs(loss_mw.sum() - record.loss_mw.sum()) <= tolerance_mw
        and not _slack_is_beyond(point)
    )
    if not (record.settled or task.is_last):
        record.loss_mw = loss_mw
        record.cuts = _cuts(point, record, mender.left_to_mw)
        record.cuts |= {(at, UNLOADING): cut for at, cut in mender.unloading.items()}
        record.cuts |= {(at, CAPACITY): cut for at, cut in capacity.items()}
    return record


def _first_point(standard: SecurityStandard, task: HourTask, scope: SecurityScope) -> HourPoint:
    grid = with_targets(task.grid, task.record.target_pu)
    units = replace(grid.units, is_slack=chosen_slacks(apply_outage(grid, Outage())))
    flows = HourFlows(replace(grid, units=units), standard.rules)
    if not task.record.rounds and flows.solve(Outage()) is None:
        # The slack alone may be unable to carry the losses.
        room_mw = np.clip(units.max_p_mw - units.p_mw, 0, 1e6) * units.in_service * units.is_source
        share = min(_FIRST_LOSS * grid.loads.p_mw.sum() / max(room_mw.sum(), 1e-9), 1)
        flows = flows.after(p_mw=units.p_mw + share * room_mw)
    return HourPoint(flows.balanced(), scope, ())


def _of_interest(point: HourPoint, record: HourRecord) -> tuple[set[int], set[int]]:
    """The states that bear on the voltages, and those that bear on any limit."""
    of_voltages = worst_of(point, set(point.states))
    of_voltages |= {at for at in point.in_scope if point.lacks_mvar(at)}
    of_any = {at for at, _ in record.cuts} | set(_capacity_cuts(point))
    of_any |= {at for at, bounds in _near_flows(point, set()).items() if bounds}
    return of_voltages, of_voltages | of_any


def _capacity_cuts(point: HourPoint) -> dict[int, Cut]:
    """Room for the largest losses is room for the rest."""
    cuts = {at: cut for at in point.in_scope if (cut := capacity_cut(point, at))}
    largest = sorted(cuts, key=lambda at: -cuts[at].lacking_mw)[:_CAPACITY_CUTS]
    return {at: cuts[at] for at in largest}


def _slack_is_beyond(point: HourPoint) -> bool:
    """As where every unit is at its most, and the losses are a little above the schedule's."""
    if point.intact is None:
        return False
    output_mw, units = point.intact.solution.state.unit_p_mw, point.grid.units
    return bool(((output_mw > units.max_p_mw + 1e-6) & point.intact.solution.slack).any())


def _near_flows(point: HourPoint, left_to_mw: set[int]) -> dict[int, set[int]]:
    """By solved state: the bounds that it is among the worst for, and that MW are to hold."""
    solved = {at: stress for at in point.in_scope if (stress := point.states[at]) is not None}
    near: dict[int, list[tuple[float, int]]] = {}
    wanted: dict[int, set[int]] = {at: set() for at in solved}
    for at, stress in solved.items():
        chosen = (stress.excess > _NEAR) & ~stress.is_reactive & stress.worse_ends()
        chosen[point.reactive_faults(at)] = at in left_to_mw
        for bound in np.flatnonzero(chosen & point.counts(at)).tolist():
            near.setdefault(bound, []).append(
                (np.inf if at == INTACT else stress.excess[bound], at)
            )
    for bound, states in near.items():
        for _, at in sorted(states, reverse=True)[:_OUTAGES_PER_BOUND]:
            wanted[at].add(bound)
    return wanted


def _cuts(point: HourPoint, record: HourRecord, left_to_mw: set[int]) -> dict[tuple[int, int], Cut]:
    """The earlier ones stated anew here, and those of the limits that are near or broken."""
    wanted = _near_flows(point, left_to_mw)
    cuts = {}
    for (at, bound), cut in record.cuts.items():
        if at in wanted and bound not in (CAPACITY, UNLOADING):
            stress = point.states[at]
            assert stress is not None
            if (
                np.isfinite(stress.excess[bound])
                and point.counts(at)[bound]
                and not stress.enforced[bound]
            ):
                wanted[at].add(bound)
        elif at not in record.abandoned:
            cuts[at, bound] = cut
    # A margin that grows lets the rounds end where the linear limits keep falling a little short.
    margin = MARGIN * (1 + max(record.rounds - 4, 0) / 2)
    for at, bounds in wanted.items():
        ordered = np.array(sorted(bounds), dtype=np.int64)
        found = linear_cuts(point, at, ordered, margin) if bounds else []
        cuts |= {(at, bound): cut for bound, cut in zip(ordered.tolist(), found, strict=True)}
    return cuts
