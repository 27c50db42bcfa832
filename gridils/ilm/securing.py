"""Secures the intact grid and then the outages, and decides what cannot be secured."""

from collections.abc import Callable
from dataclasses import dataclass, field, replace

import numpy as np

from gridils.arrays import Floats
from gridils.findings import Status
from gridils.ilm.descent import (
    IlmSearch,
    Until,
    silent,
    widest_step_mw,
)
from gridils.ilm.leeway import Leeway, excess_left
from gridils.ilm.linearisation import SubproblemError
from gridils.ilm.network_limits import DeviationLimit, ReactiveLimit, VoltageLimit
from gridils.ilm.points import Actions, Key, Snapshot
from gridils.ilm.rounds import optimise, restart, scope_readings
from gridils.ilm.scope import Scope, SecurityEvent, event_of, whole_scope
from gridils.ilm.stability_limits import Solvability
from gridils.ilm.study import INTACT, IlmStudy

# Relief is bought at up to these multiples of the dearest price: the first to bring an outage
# nearer its limits, the second to bring it within them.
EASING_EFFORT, _CURING_EFFORT = 20.0, 1e3
# An outage may be curable if the linear model leaves it less than this share of its excess.
_CURABLE_SHARE = 0.25
_MOST_CONCESSIONS = 5
# If the nearest steps cost no more than this many times the plan between steps, they are kept.
_ROUNDING_COST = 1.005
# A second plan replaces the first if it costs less than this share of it.
_WORTH_CHANGING = 0.999
#: The kinds of limit, in the order in which they are eased. Any other ranks with the flows.
_COLLAPSE, _FLOWS, _VOLTAGES = range(3)


@dataclass(frozen=True)
class IlmPlan:
    search: IlmSearch
    scope: Scope
    #: Optional limits that cannot be met even alone, each with the nearest that actions come.
    unattainable: dict[SecurityEvent, Snapshot] = field(default_factory=dict)

    @property
    def actions(self) -> Actions:
        return self.search.snapshot.actions

    @property
    def missed(self) -> set[SecurityEvent]:
        """The events that the plan does not bring within the limits asked for."""
        short: set[SecurityEvent] = {
            ("outage", state) for state, _ in self.search.leeway.allowed_excess
        }
        return short | (whole_scope(self.scope.study).events - self.scope.events)

    @property
    def failure(self) -> Status:
        """The status if the intact grid is not secure."""
        return "infeasible" if self.search.breached and self.search.converged else "failed"


def untouched(study: IlmStudy) -> Snapshot:
    return Snapshot(study, Actions(np.zeros(len(study.controls))))


def secure(study: IlmStudy, start: Snapshot, tell: Callable[[str], None] = silent) -> IlmPlan:
    """The cheapest plan for all that can be secured, with the rest as near as can be.

    It has breaches if the intact grid cannot be secured. Each outage starts with the leeway that it
    would need with no action, so none can end worse, and each kind of limit in turn takes it back.
    """
    plan = _secure_intact(study, start, tell)
    if plan.search.breached:
        return plan
    outages = {event for event in whole_scope(study).events if event[0] == "outage"}
    scope, search = Scope(study, plan.scope.events | outages), plan.search
    allowed = _excesses(scope, start)
    if search.snapshot.actions.preventive_mw.any():
        for key, excess in _excesses(scope, search.snapshot).items():
            allowed[key] = np.maximum(allowed.get(key, 0), excess)
    search = _second_start(scope, _eased(scope, search, allowed))
    if any(
        mw[study.controls.is_stepped].any() for mw in search.snapshot.actions.by_state().values()
    ):
        search = _on_steps(scope, search, allowed)
    return replace(plan, search=replace(search, holds_steps=True), scope=scope)


def _eased(scope: Scope, search: IlmSearch, allowed: dict[Key, Floats]) -> IlmSearch:
    search = first = replace(search, leeway=Leeway(allowed))
    for rank in (_COLLAPSE, _FLOWS, _VOLTAGES):
        ranks = {key: _rank(scope.study, key) for key in search.leeway.allowed_excess}
        if keys := [key for key in ranks if ranks[key] == rank]:
            search = _ease(scope, search, keys, "near" if max(ranks.values()) > rank else "optimal")
    return (_conceding(scope, search) or first) if search.rough else search


def _second_start(scope: Scope, first: IlmSearch) -> IlmSearch:
    """Plan again from the same MW, with the set-points back at the schedule; the cheaper plan.

    While flows are still far from their limits, set-points drift into poor local optima.
    """
    study, actions = scope.study, first.snapshot.actions
    paid = ~study.controls.is_set_point
    expected_mw, most_per_h = (
        actions.expected_mw(study),
        _WORTH_CHANGING * actions.cost_per_h(study),
    )
    if not (first.kinked and expected_mw[paid].any() and expected_mw[~paid].any()):
        return first
    snapshot = Snapshot(study, Actions(actions.preventive_mw * paid))
    if snapshot.point(INTACT, INTACT) is None:
        return first
    search = replace(restart(scope, first, snapshot), leeway=first.leeway)
    for until in ("near", "optimal"):
        try:
            search = optimise(scope, search, until)
        except SubproblemError:
            return first
        if search.breached or search.snapshot.actions.cost_per_h(study) > most_per_h:
            return first
    return (
        search
        if _excesses(scope, search.snapshot).keys() <= first.leeway.allowed_excess.keys()
        else first
    )


def _on_steps(scope: Scope, relaxed: IlmSearch, allowed: dict[Key, Floats]) -> IlmSearch:
    """Round the devices to their nearest steps, or onwards, and plan the rest again for each."""
    study, actions, found = scope.study, relaxed.snapshot.actions, list[IlmSearch]()
    for outwards in (False, True):
        snapshot = Snapshot(study, actions.on_steps(study, outwards))
        search = replace(
            restart(scope, relaxed, snapshot), leeway=Leeway(allowed), holds_steps=True
        )
        # The watch keeps a block of actions for each state that has some.
        snapshot = Snapshot(study, snapshot.actions.only(state for state, _ in search.watch))
        search = _eased(scope, replace(search, snapshot=snapshot), allowed)
        found.append(_conceding(scope, search) or optimise(scope, search))
        if _sort_key(found[-1]) <= (
            False,
            _sort_key(relaxed)[1],
            _ROUNDING_COST * _sort_key(relaxed)[2],
        ):
            break
    return min(found, key=_sort_key)


def _sort_key(search: IlmSearch) -> tuple[bool, int, float]:
    snapshot, short = search.snapshot, {state for state, _ in search.leeway.allowed_excess}
    return bool(search.breached), len(short), snapshot.actions.cost_per_h(snapshot.study)


def _secure_intact(study: IlmStudy, start: Snapshot, tell: Callable[[str], None]) -> IlmPlan:
    """An optional limit that cannot be met, alone or with the others, is given up whole."""
    bare = Scope(study, frozenset())
    intact = optimise(bare, IlmSearch(Snapshot(study, start.actions, start), tell=tell))
    optional = frozenset(event for event in whole_scope(study).events if event[0] == "limit")
    if intact.breached or not optional:
        return IlmPlan(intact, bare)
    scope, search = Scope(study, optional), intact
    unattainable: dict[SecurityEvent, Snapshot] = {}
    attainable: set[SecurityEvent] = set()
    until: Until = "doubtful"
    while (search := optimise(scope, search, until)).breached and scope.events:
        suspects = _suspects(study, search)
        lost = set()
        for event in [event for event in suspects if event not in attainable]:
            alone = Scope(study, frozenset([event]))
            best = optimise(alone, restart(alone, search, intact.snapshot), "secure")
            if best.breached:
                unattainable[event] = best.snapshot
                lost.add(event)
            else:
                attainable.add(event)
        if not lost and until == "doubtful":
            until = "optimal"
            continue
        scope = Scope(study, scope.events - (lost or set(suspects[:1] or scope.events)))
        search = restart(scope, search, intact.snapshot)
        until = "doubtful" if scope.events else "optimal"
    return IlmPlan(search, scope, unattainable)


def _rank(study: IlmStudy, key: Key) -> int:
    limit = study.limits[key[1]]
    if isinstance(limit, Solvability):
        return _COLLAPSE
    return _VOLTAGES if isinstance(limit, VoltageLimit | DeviationLimit | ReactiveLimit) else _FLOWS


def _excesses(scope: Scope, snapshot: Snapshot) -> dict[Key, Floats]:
    """Of each limit that an outage breaks. What cannot be read has no bound."""
    found = {}
    for key, reading in scope_readings(scope, snapshot):
        limit = scope.study.limits[key[1]]
        if key[0] == INTACT:
            continue
        if reading is None:
            found[key] = np.array([np.inf])
        elif (broken := (excess := limit.excess(reading)) > limit.tolerance).any():
            found[key] = np.where(broken, excess, 0.0)
    return found


def _ease(scope: Scope, start: IlmSearch, keys: list[Key], until: Until) -> IlmSearch:
    """Bring these limits as near as is worth it, meet those that can be met, and hold the rest."""
    near = _conceding(scope, replace(start, leeway=start.leeway.trying(keys, EASING_EFFORT)), until)
    if near is None:
        return start
    if near.rough:
        return replace(near, leeway=near.leeway.held_at(near.snapshot, ()))
    curable = _curable(near)
    while curable:
        leeway = near.leeway.trying((key for key in keys if key[0] in curable), _CURING_EFFORT)
        tried = optimise(scope, replace(near, leeway=leeway), until)
        if tried.rough:
            return replace(tried, leeway=tried.leeway.held_at(tried.snapshot, ()))
        failed = curable if tried.breached else curable & {key[0] for key in _unmet(tried)}
        if not failed:
            near = tried
            break
        curable -= failed
    leeway = near.leeway.held_at(near.snapshot, near.watch)
    # An outage that still has no power flow keeps all its leeway.
    unread = {
        key: start.leeway.allowed_excess[key]
        for key in keys
        if np.isinf(start.leeway.allowed_excess[key]).any()
    }
    unread = {
        key: allowed for key, allowed in unread.items() if near.snapshot.point_of(key) is None
    }
    return replace(near, leeway=Leeway(leeway.allowed_excess | unread))


def _conceding(scope: Scope, search: IlmSearch, until: Until = "optimal") -> IlmSearch | None:
    """Where the search cannot get an outage back within its leeway, that is widened."""
    for _ in range(_MOST_CONCESSIONS):
        search = optimise(scope, search, until)
        if not search.breached:
            return search
        if any(state == INTACT for state, _ in search.breached):
            break
        leeway = search.leeway.widened(search.snapshot, search.breached)
        search = replace(search, leeway=leeway, breached={})
    return None


def _unmet(search: IlmSearch) -> list[Key]:
    """The limits that were tried and are not met."""
    tried = (key for key in search.watch if key in search.leeway.effort)
    return [key for key in tried if excess_left(search.snapshot, key) is not None]


def _curable(search: IlmSearch) -> set[int]:
    """The outages that the linear model would bring within the limits tried, at a high price."""
    if not (short := _unmet(search)):
        return set()
    problem = replace(search, leeway=search.leeway.trying(short, _CURING_EFFORT)).subproblem()
    left = problem.solve(widest_step_mw(search.snapshot.study)).excess
    unattainable = (problem.allowed > 0) & (
        left > _CURABLE_SHARE * problem.excess.clip(0) + problem.tolerance
    )
    return {state for state, _ in short} - set(problem.state[unattainable].tolist())


def _suspects(study: IlmStudy, search: IlmSearch) -> list[SecurityEvent]:
    """The breached events, worst first; or if the intact grid bore the breach, the dearest."""
    penalties = search.breached
    if not any(event_of(study, key) for key in penalties):
        penalties = {key: float(prices.sum()) for key, prices in search.prices.items()}
    events = (event_of(study, key) for key in sorted(penalties, key=lambda key: -penalties[key]))
    return list(dict.fromkeys(event for event in events if event))
