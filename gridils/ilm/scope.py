"""Which outages and optional limits a search is to secure."""

from dataclasses import dataclass
from typing import Literal

from gridils.ilm.points import Key
from gridils.ilm.study import INTACT, IlmStudy

#: What may be left insecure: an outage, or an optional limit on the intact grid.
SecurityEvent = tuple[Literal["outage", "limit"], int]


@dataclass(frozen=True)
class Scope:
    """The events to secure. The other limits on the intact grid always hold."""

    study: IlmStudy
    events: frozenset[SecurityEvent]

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


def event_of(study: IlmStudy, key: Key) -> SecurityEvent | None:
    state, limit = key
    if state != INTACT:
        return "outage", state
    return ("limit", limit) if study.limits[limit].optional else None


def whole_scope(study: IlmStudy) -> Scope:
    events: list[SecurityEvent] = [("outage", state) for state in range(1, len(study.states))]
    events += [("limit", at) for at, limit in enumerate(study.limits) if limit.optional]
    return Scope(study, frozenset(events))
