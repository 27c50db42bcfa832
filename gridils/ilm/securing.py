"""Screens, acts and screens again; and decides what cannot be secured."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, field, replace
from typing import Literal

import numpy as np

from gridils.findings import Status
from gridils.ilm.descent import IlmSearch, Until, descend, new_breaches, silent
from gridils.ilm.limit import Reading
from gridils.ilm.points import Actions, Key, Snapshot
from gridils.ilm.study import INTACT, SOLVABILITY, IlmStudy
from gridils.ilm.subproblem import Watch, watched_excess

#: What can be given up as a whole: an outage, or an optional limit on the intact grid.
Event = tuple[Literal["outage", "limit"], int]


@dataclass(frozen=True)
class Scope:
    """The events to secure. The other limits on the intact grid always hold."""

    study: IlmStudy
    events: frozenset[Event]

    def limits(self, state: int) -> list[int]:
        outage = self.study.states[state].outage
        return [
            at
            for at, limit in enumerate(self.study.limits)
            if limit.applies(outage) and self.holds((state, at))
        ]

    def holds(self, key: Key) -> bool:
        event = event_of(self.study, key)
        return event is None or event in self.events

    @property
    def states(self) -> list[int]:
        return [INTACT, *sorted(at for kind, at in self.events if kind == "outage")]


@dataclass(frozen=True)
class IlmPlan:
    search: IlmSearch
    scope: Scope
    #: Events that cannot be secured even alone, each with the nearest that actions come.
    hopeless: dict[Event, Snapshot] = field(default_factory=dict)
    #: Events that can be secured alone, but not with the rest.
    conflicting: tuple[Event, ...] = ()

    @property
    def actions(self) -> Actions:
        return self.search.snapshot.actions

    @property
    def failure(self) -> Status:
        """The status if the intact grid is not secure."""
        return "infeasible" if self.search.breached and self.search.settled else "failed"


def event_of(study: IlmStudy, key: Key) -> Event | None:
    state, limit = key
    if state != INTACT:
        return "outage", state
    return ("limit", limit) if study.limits[limit].optional else None


def whole_scope(study: IlmStudy) -> Scope:
    events: list[Event] = [("outage", state) for state in range(1, len(study.states))]
    events += [("limit", at) for at, limit in enumerate(study.limits) if limit.optional]
    return Scope(study, frozenset(events))


def untouched(study: IlmStudy) -> Snapshot:
    return Snapshot(study, Actions(np.zeros(len(study.controls))))


def secure(study: IlmStudy, start: Snapshot, tell: Callable[[str], None] = silent) -> IlmPlan:
    """The cheapest plan for all that can be secured. It has breaches if the intact grid can't."""
    bare = Scope(study, frozenset())
    intact = optimise(bare, IlmSearch(Snapshot(study, start.actions, start), tell=tell))
    if intact.breached:
        return IlmPlan(intact, bare)
    scope, search = whole_scope(study), intact
    hopeless: dict[Event, Snapshot] = {}
    conflicting: list[Event] = []
    hopeful: set[Event] = set()
    until: Until = "doubtful" if scope.events else "optimal"
    while (search := optimise(scope, search, until)).breached and scope.events:
        suspects = _suspects(study, search)
        lost = set()
        for event in [event for event in suspects if event not in hopeful]:
            alone = Scope(study, frozenset([event]))
            best = optimise(alone, restart(alone, search, intact.snapshot), "secure")
            if best.breached:
                hopeless[event] = best.snapshot
                lost.add(event)
            else:
                hopeful.add(event)
        if not lost and until == "doubtful":
            until = "optimal"
            continue
        if not lost:
            lost = set(suspects[:1] or scope.events)
            conflicting += sorted(lost)
        scope = Scope(study, scope.events - lost)
        search = restart(scope, search, intact.snapshot)
        until = "doubtful" if scope.events else "optimal"
    return IlmPlan(search, scope, hopeless, tuple(conflicting))


def optimise(scope: Scope, search: IlmSearch, until: Until = "optimal") -> IlmSearch:
    """Act on the watched rows, then screen for more, since a cure can cause a new breach."""
    while True:
        if search.watch:
            search = descend(search, until)
        if search.breached:
            return search
        if not (more := _screen(scope, search)):
            return replace(search, breached=dict.fromkeys(_still_diverged(search), 1.0))
        search = search.watching(more)


def restart(scope: Scope, search: IlmSearch, start: Snapshot) -> IlmSearch:
    """A search from `start`, that watches what `search` did as far as it lies in the scope."""
    snapshot = Snapshot(scope.study, start.actions, start)
    watch = {
        key: rows
        for key, rows in search.watch.items()
        if scope.holds(key) and watched_excess(snapshot, {key: rows}) is not None
    }
    return IlmSearch(snapshot, watch, steepest=search.steepest, tell=search.tell)


def _suspects(study: IlmStudy, search: IlmSearch) -> list[Event]:
    """The breached events, worst first; or if the intact grid bore the breach, the dearest."""
    charges = search.breached
    if not any(event_of(study, key) for key in charges):
        charges = {key: float(prices.sum()) for key, prices in search.prices.items()}
    events = (event_of(study, key) for key in sorted(charges, key=lambda key: -charges[key]))
    return list(dict.fromkeys(event for event in events if event))


def _still_diverged(search: IlmSearch) -> list[Key]:
    """Outages that were given their margin, and whose power flow cannot be found all the same."""
    watched = [key for key in search.watch if key[1] == SOLVABILITY]
    return [key for key in watched if search.snapshot.quick_reading(key[0], [])[0] is None]


def _screen(scope: Scope, search: IlmSearch) -> Watch:
    snapshot = search.snapshot

    def readings() -> Iterator[tuple[Key, Reading | None]]:
        for state in scope.states:
            point, by_limit = snapshot.quick_reading(state, scope.limits(state))
            if point is None:
                by_limit = {SOLVABILITY: snapshot.reading((state, SOLVABILITY))}
            yield from (((state, limit), reading) for limit, reading in by_limit.items())

    found = new_breaches(search, readings())
    # A row whose value is not a number gives nothing to act on.
    return {k: rows for k, rows in found.items() if watched_excess(snapshot, {k: rows}) is not None}


def replan(study: IlmStudy, scope: Scope, search: IlmSearch) -> IlmSearch:
    """The plan for the same events at other prices, from the old one."""
    snapshot = Snapshot(study, search.snapshot.actions, search.snapshot)
    return optimise(replace(scope, study=study), replace(search, snapshot=snapshot))
