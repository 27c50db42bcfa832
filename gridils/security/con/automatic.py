"""The statements of a .con file that stand for many cases, such as SINGLE BRANCH IN AREA 1."""

from collections import defaultdict
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import combinations
from math import comb

import numpy as np

from gridils.arrays import Ints, Mask
from gridils.grid.numbering import Equipment
from gridils.io.limits import MOST_ROWS, check_count
from gridils.io.psse.statements import Statement
from gridils.security.cases import Cases, ListedEvent
from gridils.security.con.blocks import AUTOMATIC
from gridils.security.con.events import switched
from gridils.security.contingency import Contingency
from gridils.security.subsystems import Subsystems

_PLURALS = {"BRANCHES": "BRANCH", "TIES": "TIE", "MACHINES": "MACHINE", "UNITS": "MACHINE"}


@dataclass(frozen=True)
class _Candidate:
    name: str
    buses: tuple[int, ...]
    events: tuple[ListedEvent, ...]


class _Candidates:
    """Those of one kind that are in service."""

    def __init__(self, cases: Cases, every: Iterable[_Candidate]) -> None:
        self.each = [one for one in every if any(map(cases.acts, one.events))]
        #: Shape (candidates, 3). One with fewer buses repeats them.
        self.buses: Ints = np.array(
            [(one.buses * 3)[:3] for one in self.each], dtype=np.int64
        ).reshape(-1, 3)

    def where(self, chosen: Mask | np.bool_) -> list[_Candidate]:
        return [self.each[row] for row in np.flatnonzero(chosen).tolist()]


class AutomaticCases:
    def __init__(self, cases: Cases, subsystems: Subsystems) -> None:
        self.cases, self.subsystems, self.numbering = cases, subsystems, subsystems.numbering
        self._skipped: set[ListedEvent] = set()
        self._made: set[frozenset[tuple[ListedEvent, ...]]] = set()
        self._tried = 0

    def skip(self, statement: Statement) -> None:
        """Takes a branch that later statements leave alone."""
        sections = self.numbering.branch(statement)[1]
        statement.finish()
        self._skipped.update(map(switched, sections))

    def expand(self, statement: Statement, category: str) -> None:
        """An outage that an earlier such statement gave is not given again."""
        how = statement.expect(*AUTOMATIC)
        statement.take("OPEN")
        what = statement.take(*_PLURALS) or statement.expect("BRANCH", "TIE", "MACHINE", "BUS")
        what = _PLURALS.get(what, what)
        if how in ("BUSDOUBLE", "PARALLEL") and what not in ("BRANCH", "TIE"):
            raise statement.unknown()
        chosen = [one for one in self._chosen(statement, what) if not self._is_skipped(one)]
        statement.finish()
        groups = self._groups(statement, how, chosen)
        outages = {one.events: self.cases.outage(one.events, statement.place) for one in chosen}
        given = False
        for group in groups:
            given, key = True, frozenset(one.events for one in group)
            if key in self._made:
                continue
            self._made.add(key)
            outage = outages[group[0].events]
            if len(group) > 1:
                events = (event for one in group for event in one.events)
                outage = self.cases.outage(events, statement.place)
            assert outage is not None  # each candidate is in service
            name = self.cases.own_name("+".join(one.name for one in group), statement.place)
            self.cases.keep(Contingency(name, outage, category=category))
        if not given:
            self.cases.warnings.append(f"{statement.place}: this statement gives no outage.")

    def _is_skipped(self, candidate: _Candidate) -> bool:
        return not self._skipped.isdisjoint(candidate.events)

    def _chosen(self, statement: Statement, what: str) -> list[_Candidate]:
        if what in ("MACHINE", "BUS"):
            statement.expect("IN")
            candidates = self._machines if what == "MACHINE" else self._buses
            return candidates.where(self.subsystems.scope(statement)[candidates.buses[:, 0]])
        branches = self._branches
        word = statement.expect("FROM") if what == "TIE" else statement.expect("IN", "FROM")
        if (what, word) == ("BRANCH", "FROM") and statement.peek() != "BUS":
            raise statement.lacks("BUS")
        inside = self.subsystems.scope(statement)[branches.buses]
        if what == "BRANCH":
            return branches.where(inside.all(axis=1) if word == "IN" else inside.any(axis=1))
        beyond = ~inside
        if statement.take("TO"):
            beyond &= self.subsystems.scope(statement)[branches.buses]
        return branches.where(inside.any(axis=1) & beyond.any(axis=1))

    def _groups(
        self, statement: Statement, how: str, chosen: list[_Candidate]
    ) -> Iterable[Sequence[_Candidate]]:
        """The candidates that trip together."""
        if how == "SINGLE":
            return [[one] for one in chosen]
        sets: dict[object, list[_Candidate]] = defaultdict(list)
        for one in chosen:
            keys = {"DOUBLE": [None], "BUSDOUBLE": one.buses, "PARALLEL": [frozenset(one.buses)]}
            for key in keys[how]:
                sets[key].append(one)
        if how == "PARALLEL":
            return [group for group in sets.values() if len(group) > 1]
        count = self._tried + sum(comb(len(group), 2) for group in sets.values())
        mend = "Choose a smaller subsystem, or screen with --contingencies n-2"
        check_count(count, MOST_ROWS, "pairs with those before it", statement.place, mend)
        self._tried = count
        return (pair for group in sets.values() for pair in combinations(group, 2))

    def _candidate(self, word: str, whole: Equipment, parts: list[Equipment]) -> _Candidate:
        name = f"{word} {self.numbering.name(whole)}"
        return _Candidate(name, whole.buses, tuple(map(switched, parts)))

    @cached_property
    def _branches(self) -> _Candidates:
        every = self.numbering.whole_branches()
        return _Candidates(self.cases, (self._candidate("BRANCH", *each) for each in every))

    @cached_property
    def _machines(self) -> _Candidates:
        every = self.numbering.every("machine")
        return _Candidates(self.cases, (self._candidate("MACHINE", one, [one]) for one in every))

    @cached_property
    def _buses(self) -> _Candidates:
        buses = self.cases.grid.buses
        every = (
            _Candidate(f"BUS {name}", (row,), (ListedEvent(buses.id(row)),))
            for row, name in enumerate(self.numbering.bus_names)
        )
        return _Candidates(self.cases, every)
