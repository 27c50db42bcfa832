"""Named sets of buses, from PSS/E's .sub file."""

import os
from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from pathlib import Path

import numpy as np

from gridils.arrays import Floats, Mask
from gridils.errors import InputError, bad_input, listed, nearest
from gridils.grid.numbering import Numbering
from gridils.io.psse.statements import Statement, read_statements, shortened, split_statements

_RANGES = {"BUSES": "BUS", "AREAS": "AREA", "ZONES": "ZONE", "OWNERS": "OWNER", "KVRANGE": "KV"}
#: The words that can open a set of buses, within a subsystem or in place of one.
SELECTORS = (*_RANGES.values(), *_RANGES)
_SCOPES = (*SELECTORS, "SUBSYSTEM", "ALL")
# Files give a voltage to three decimals.
_KV_ROUNDING = 5e-4


@dataclass
class _Definition:
    place: str
    statements: list[Statement] = field(default_factory=list)


def selector_kind(keyword: str) -> str:
    """Such as AREA, for both AREA and AREAS."""
    return _RANGES.get(keyword, keyword)


class Subsystems:
    """A subsystem is worked out when it is first used, so a faulty one spoils no other."""

    def __init__(self, numbering: Numbering, path: str | os.PathLike[str] | None = None) -> None:
        self.numbering, self.path = numbering, path
        #: Doubts about the subsystems used so far.
        self.warnings: list[str] = []
        self._definitions = (
            {} if path is None else _definitions(read_statements(Path(path)), str(path))
        )
        self._found: dict[str, Mask | InputError] = {}
        self._values: dict[str, Floats] = {"BUS": numbering.bus_numbers}

    def scope(self, statement: Statement) -> Mask:
        """Takes `SUBSYSTEM s`, `ALL BUSES`, or a selector such as `AREA 2`. By row of the buses."""
        if statement.take("SUBSYSTEM"):
            return self.buses(statement.word("the name of a subsystem"), statement.place)
        if statement.take("ALL"):
            statement.take("BUSES")
            return self._mask(filled=True)
        if statement.peek() not in SELECTORS:
            raise statement.lacks("SUBSYSTEM, AREA, ZONE, OWNER, KV or BUS")
        buses = self._mask()
        self._select(statement, buses)
        return buses

    def chosen(self, text: str, option: str) -> Mask:
        """What an option names: a subsystem, `all`, or selectors such as `area 1, zone 7`."""
        statements = split_statements(text, option) if isinstance(text, str) else []
        if len(statements) != 1:
            mend = "Give one such as 'area 1', 'zone 2' or 'bus 3', or a subsystem's name"
            raise bad_input(option, f"{text!r} names no part of the grid", mend)
        statement, buses = statements[0], self._mask()
        if text.strip().upper() in self._definitions or statement.peek() not in _SCOPES:
            if self.path is None:
                mend = "Write 'area 1', 'zone 2' or 'bus 3', or give a .sub file as --subsystems"
                raise bad_input(option, f"'{shortened(text)}' is not known", mend)
            buses = self.buses(text.strip(), option)
        else:
            try:
                while not statement.done:
                    buses |= self.scope(statement)
            except InputError as error:
                raise InputError(*(replace(one, place=option) for one in error.problems)) from None
        if not buses.any():
            raise bad_input(option, f"'{shortened(text)}' holds no bus", "Check it against net.bus")
        return buses

    def has_shares(self, name: str) -> bool:
        """Whether the subsystem has a PARTICIPATE block, which is not read."""
        definitions = self._definitions.get(name.strip().upper(), [])
        return any("PARTICIPATE" in one.keywords for each in definitions for one in each.statements)

    def buses(self, name: str, place: str) -> Mask:
        """`place` is where the name is used."""
        key, shown = name.upper(), shortened(name)
        if self.path is None:
            fault = f"subsystem '{shown}' is not defined"
            raise bad_input(place, fault, "Give its .sub file as --subsystems")
        if key not in self._definitions:
            fault = f"{Path(self.path).name} has no subsystem '{shown}'"
            raise bad_input(place, fault, nearest(shown.upper(), list(self._definitions)[:100]))
        if key not in self._found:
            try:
                self._found[key] = self._work_out(shown, self._definitions[key])
            except InputError as error:
                self._found[key] = error
        if isinstance(found := self._found[key], InputError):
            cause = found.problems[0]
            fault = f"subsystem '{shown}' cannot be used ({cause.place}: {cause.fault})"
            raise bad_input(place, fault, cause.mend)
        return found.copy()

    def _mask(self, *, filled: bool = False) -> Mask:
        return np.full(len(self.numbering.bus_names), filled)

    def _work_out(self, name: str, definitions: list[_Definition]) -> Mask:
        if len(definitions) > 1:
            fault = f"the name was used before, at {definitions[0].place}"
            raise bad_input(definitions[1].place, fault, "Give each subsystem its own name")
        loose: dict[str, Mask] = {}
        joined, skipped, group, missing = self._mask(), self._mask(), loose, []
        for statement in _without_shares(definitions[0].statements):
            while not statement.done:
                if statement.take("JOIN"):
                    if group is not loose:
                        raise statement.error("a JOIN stands within a JOIN", "End the first")
                    group = {}
                    if not statement.done and statement.peek() not in SELECTORS:
                        statement.word("the name of the group")
                elif statement.take("END"):
                    if group and group is not loose:
                        joined |= np.logical_and.reduce(list(group.values()))
                    group = loose
                else:
                    skips, word = statement.take("SKIP"), statement.peek()
                    if word not in SELECTORS:
                        raise statement.unknown()
                    if (kind := selector_kind(word)) not in group and not skips:
                        group[kind] = self._mask()
                    if word == "BUS":
                        missing += self._select_bus(statement, skipped if skips else group[kind])
                    else:
                        self._select(statement, skipped if skips else group[kind])
        if group is not loose:
            raise bad_input(definitions[0].place, "a JOIN has no END", "Add it")
        buses = np.logical_or.reduce([joined, *loose.values()]) & ~skipped
        if missing:
            self.warnings.append(
                f"Subsystem '{name}' names buses that the net lacks, at line {listed(missing)} "
                f"of {self.path}."
            )
        if len(loose) > 1:
            common = (joined | np.logical_and.reduce(list(loose.values()))) & ~skipped
            if common.sum() != buses.sum():
                self.warnings.append(
                    f"Subsystem '{name}' has {' and '.join(loose)} outside a JOIN, so it holds "
                    f"the {buses.sum():,} buses that meet any of them. Within a JOIN it would "
                    f"hold {common.sum():,}."
                )
        return buses

    def _select_bus(self, statement: Statement, buses: Mask) -> list[int]:
        """Returns the line if the net has no such bus: lists outlive their networks."""
        statement.expect("BUS")
        bus = statement.bus()
        if not self.numbering.buses_called(bus):
            return [statement.line]
        buses[self.numbering.find_bus(bus, statement.place)] = True
        return []

    def _select(self, statement: Statement, buses: Mask) -> None:
        """Adds those of one selector to `buses`."""
        word = statement.expect(*SELECTORS)
        if word == "BUS":
            buses[self.numbering.bus(statement)] = True
            return
        kind = selector_kind(word)
        take = statement.number if kind == "KV" else statement.whole_number
        low = take("a number")
        high = take("the end of the range") if word in _RANGES else low
        if high < low:
            raise statement.error(
                f"{word} is a range, and it runs backwards", "Give its low end first"
            )
        if kind not in self._values:
            self._values[kind] = self.numbering.bus_values(
                "vn_kv" if kind == "KV" else kind.lower()
            )
        values, margin = self._values[kind], _KV_ROUNDING if kind == "KV" else 0
        if np.isnan(values).all():
            column = "name" if kind == "BUS" else kind.lower()
            fault = f"the net's buses have no {kind.lower()} numbers"
            raise statement.error(fault, f"Give them in the {column} column of net.bus")
        buses |= (values >= low - margin) & (values <= high + margin)


def _definitions(statements: list[Statement], file: str) -> dict[str, list[_Definition]]:
    """By name in capitals. Any statement belongs to the last subsystem that was opened."""
    found: dict[str, list[_Definition]] = {}
    current, depth = None, 0
    for statement in statements:
        if statement.take("SUBSYSTEM"):
            current, depth = _Definition(statement.place), 1
            found.setdefault(statement.word("its name").upper(), []).append(current)
        elif current is None or depth <= 0:
            if not statement.is_end:
                mend = "Begin one with SUBSYSTEM and its name, or remove the END before this line"
                raise statement.error("this stands in no subsystem", mend)
            continue
        rest = statement.keywords[statement.taken :]
        depth += rest.count("JOIN") + rest.count("PARTICIPATE") - rest.count("END")
        current.statements.append(statement)
    if not found:
        raise bad_input(file, "it defines no subsystem", "Check that it is the right file")
    if current is not None and depth > 0:
        fault = "this subsystem has no END, so the file may be cut off"
        raise bad_input(current.place, fault, "Add the END, or copy the file again")
    return found


def _without_shares(statements: list[Statement]) -> Iterator[Statement]:
    """A PARTICIPATE block shares a transfer among the buses, and adds none."""
    in_shares = False
    for statement in statements:
        if in_shares or statement.peek() == "PARTICIPATE":
            in_shares = not statement.is_end
        else:
            yield statement
