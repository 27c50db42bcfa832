"""Acts on the watched rows and screens for more, in turn, until no new breach is found."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from gridils.ilm.descent import (
    ROUGH_TOLERANCES,
    IlmSearch,
    Until,
    descend,
    new_breaches,
)
from gridils.ilm.limit import Reading
from gridils.ilm.linearisation import Watch, watched_excess
from gridils.ilm.points import Key, Snapshot
from gridils.ilm.scope import Scope
from gridils.ilm.stability_limits import Solvability
from gridils.ilm.study import IlmStudy


def optimise(scope: Scope, search: IlmSearch, until: Until = "optimal") -> IlmSearch:
    """Act on the watched rows, then screen for more, since a cure can cause a new breach."""
    rough, search = until in ("optimal", "near"), replace(search, radius_mw=np.inf, rough=False)
    while True:
        if search.watch:
            search = descend(search, "rough" if rough else until)
        if search.breached:
            return search
        # Only a search among kinks is slow enough to stop short.
        stopped = rough and search.kinked
        if more := _screen(scope, search, ROUGH_TOLERANCES if stopped else 1):
            search = search.watching(more)
        elif stopped and until == "near" and not search.concedes:
            # All that was tried can be met, and the next search will meet it.
            return replace(search, rough=True)
        elif stopped:
            rough = False
        else:
            return search


def restart(scope: Scope, search: IlmSearch, start: Snapshot) -> IlmSearch:
    """A search from `start`, that watches what `search` did as far as it lies in the scope."""
    snapshot = Snapshot(scope.study, start.actions, start)
    watch = {
        key: rows
        for key, rows in search.watch.items()
        if scope.holds(key) and watched_excess(snapshot, {key: rows}) is not None
    }
    return IlmSearch(
        snapshot, watch, steepest=search.steepest, kinked=search.kinked, tell=search.tell
    )


def replan(study: IlmStudy, scope: Scope, search: IlmSearch) -> IlmSearch:
    """The plan for the same events at other prices, from the old one."""
    snapshot = Snapshot(study, search.snapshot.actions, search.snapshot)
    return optimise(replace(scope, study=study), replace(search, snapshot=snapshot))


def scope_readings(scope: Scope, snapshot: Snapshot) -> Iterator[tuple[Key, Reading | None]]:
    """With the margin to collapse wherever a power flow has no solution."""
    limits = scope.study.limits
    margins = [at for at, limit in enumerate(limits) if isinstance(limit, Solvability)]
    for state in scope.states:
        point, by_limit = snapshot.quick_reading(state, scope.limits(state))
        for at in margins if point is None or not all(by_limit.values()) else ():
            if snapshot.point_of((state, at)) is None:
                by_limit[at] = snapshot.reading((state, at))
        yield from (((state, limit), reading) for limit, reading in by_limit.items())


def _screen(scope: Scope, search: IlmSearch, tolerances: float) -> Watch:
    snapshot = search.snapshot
    found = new_breaches(
        search, scope_readings(scope, snapshot), screening=True, tolerances=tolerances
    )
    # A row whose value is not a number gives nothing to act on.
    return {k: rows for k, rows in found.items() if watched_excess(snapshot, {k: rows}) is not None}
