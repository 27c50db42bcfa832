"""Gathers the cases of another program's list. Each runs whole, or not at all.

Such lists outlive their networks, so one bad case does not refuse the file.
"""

import math
from collections.abc import Iterable
from dataclasses import dataclass
from typing import Literal

from gridils.errors import InputError, bad_input, listed
from gridils.grid.model import Grid
from gridils.grid.outage import Outage
from gridils.grid.outage_texts import parse_outage
from gridils.security.contingency import Contingency
from gridils.security.left_out import LeftOut


@dataclass(frozen=True, slots=True)
class ListedEvent:
    #: An element such as `line:7`; for a change, all of it, as `parse_outage` takes it.
    text: str
    action: Literal["open", "close", "change"] = "open"
    #: Tells apart the circuits that one row of the net stands for.
    circuit: str = ""
    #: Who makes up the MW, such as ` by gen@bus:1*2`.
    made_up: str = ""


class Cases:
    def __init__(self, grid: Grid) -> None:
        self.grid = grid
        self.found: list[Contingency] = []
        self.left_out: list[LeftOut] = []
        self.warnings: list[str] = []
        self._names: set[str] = set()
        self._without_effect: list[str] = []
        self._partly_without_effect: list[str] = []
        self._renamed: list[str] = []

    def add(
        self,
        name: str,
        place: str,
        events: Iterable[ListedEvent],
        probability: float = math.nan,
        category: str = "",
    ) -> None:
        """Raises an `InputError` at `place` if the events cannot happen together."""
        events = list(events)
        outage = self.outage(events, place)
        if outage is None:
            self._without_effect.append(name)
            return
        if not all(map(self.acts, events)):
            self._partly_without_effect.append(name)
        self.keep(Contingency(self.own_name(name, place), outage, probability, category))

    def keep(self, contingency: Contingency) -> None:
        self._names.add(contingency.id)
        self.found.append(contingency)

    def own_name(self, name: str, place: str) -> str:
        """With its line, if an earlier case has the name."""
        if name not in self._names:
            return name
        self._renamed.append(f"{name} ({place.rpartition(', ')[2]})")
        return self._renamed[-1]

    def leave_out(self, name: str, error: InputError) -> None:
        cause = error.problems[0]
        self.left_out.append(LeftOut(name, cause.place, cause.fault, cause.mend))

    def outage(self, events: Iterable[ListedEvent], place: str) -> Outage | None:
        """None if every element is already as the events would leave it."""
        texts: list[str] = []
        switched: dict[tuple[str, str], ListedEvent] = {}
        for event in events:
            if event.action != "change":
                earlier = switched.setdefault((event.text, event.circuit), event)
                if earlier != event:
                    fault = f"it switches {event.text} twice, in different ways"
                    raise bad_input(place, fault, "Keep one of the two statements")
                if earlier is not event or not self.acts(event):
                    continue
            # A bare bus:4 could also be the bus named 4.
            text = ("bus@" if event.text.startswith("bus:") else "") + event.text
            texts.append(("close:" if event.action == "close" else "") + text + event.made_up)
        try:
            return parse_outage(self.grid, texts) if texts else None
        except InputError as error:
            cause = error.problems[0]
            raise bad_input(place, f"{cause.place} fails: {cause.fault}", cause.mend) from None

    def acts(self, event: ListedEvent) -> bool:
        """False for opening what is open, and for closing what is closed."""
        grid, element = self.grid, event.text.partition("/")[0]
        for elements in (grid.branches, grid.units, grid.loads, grid.shunts, grid.buses):
            if event.action != "change" and (rows := elements.with_id(element)):
                on = [bool(elements.in_service[row]) for row in rows]
                return any(on) if event.action == "open" else not all(on)
        return True

    def notes(self) -> list[str]:
        return [
            f"{text}: {listed(names)}."
            for text, names in (
                (
                    "Cases not run, as they are empty or the grid is already so",
                    self._without_effect,
                ),
                (
                    "Cases of which a part is already so, and the rest was run",
                    self._partly_without_effect,
                ),
                ("Cases that repeat an earlier name go by their line too", self._renamed),
            )
            if names
        ]
