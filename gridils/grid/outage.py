"""Outages, and the names by which users give them."""

import re
from collections import Counter
from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np

from gridils.arrays import Floats
from gridils.errors import bad_input, listed, nearest
from gridils.grid.model import UNIT_TABLES, Elements, Grid

_BRANCH_TABLES = ("line", "trafo", "trafo3w", "impedance", "switch")
_UNIT_TABLES = ("gen", "ext_grid", "sgen", "storage", "dcline", "svc", "ssc")
_TABLES = (*_BRANCH_TABLES, *_UNIT_TABLES, "shunt")
_FORMS = "Write TABLE:INDEX (line:7), TABLE:NAME, gen@BUS or branch@FROM-TO"
# A + that no other element follows is part of a name.
_AND = re.compile(r"\+(?=\s*\w+\s*[:@])")


@dataclass(frozen=True)
class Outage:
    """Rows of a `Grid` that trip. Each mention of a branch row trips one of its circuits."""

    branches: tuple[int, ...] = ()
    units: tuple[int, ...] = ()
    shunts: tuple[int, ...] = ()

    def __add__(self, other: "Outage") -> "Outage":
        return Outage(
            self.branches + other.branches, self.units + other.units, self.shunts + other.shunts
        )

    def circuit_share(self, grid: Grid) -> Floats:
        """The fraction of each branch's circuits left in service."""
        branches = grid.branches
        lost = np.bincount(np.array(self.branches, dtype=np.int64), minlength=len(branches))
        return np.where(branches.in_service, 1 - lost / np.maximum(branches.circuits, 1), 0.0)

    def labels(self, grid: Grid) -> list[str]:
        """What trips, one entry for each element."""
        branches, found = grid.branches, {}
        for row in self.branches:
            label = branches.id(row) if branches.table[row] == "trafo3w" else grid.branch_label(row)
            if branches.circuits[row] > 1:
                label += f", {self.branches.count(row)} of its {branches.circuits[row]} circuits"
            found[branches.id(row)] = label
        for row in self.units:
            link = grid.units.table[row] == "dcline"
            found[grid.units.id(row)] = grid.units.id(row) if link else grid.unit_label(row)
        return [*found.values(), *map(grid.shunts.id, self.shunts)]


def parse_outage(grid: Grid, elements: Iterable[str]) -> Outage:
    """The outage of all the named elements together. One text may join several by +.

    Lists are long, so only a refusal may take time that grows with the grid.
    """
    branches: list[int] = []
    units: list[int] = []
    shunts: list[int] = []
    mentions: Counter[tuple[str, int]] = Counter()
    for text in (part for whole in elements for part in _parts(grid, whole)):
        found = _find(grid, text)
        for kind, rows in (("unit", found.units), ("shunt", found.shunts)):
            mentions.update((kind, row) for row in rows)
            if any(mentions[kind, row] > 1 for row in rows):
                raise bad_input(f"'{text}'", "it is tripped twice", "Name it once")
        mentions.update(("branch", row) for row in found.branches)
        circuits = grid.branches.circuits
        if any(mentions["branch", row] > max(circuits[row], 1) for row in found.branches):
            raise bad_input(
                f"'{text}'",
                "it is tripped more often than it has circuits",
                "Name it once for each",
            )
        branches += found.branches
        units += found.units
        shunts += found.shunts
    return Outage(tuple(branches), tuple(units), tuple(shunts))


def _parts(grid: Grid, text: str) -> list[str]:
    """The text itself, if it names one element."""
    if not isinstance(text, str):
        raise bad_input(repr(text), "an element is named by text", _FORMS)
    if "+" in text and not _is_one_name(grid, text):
        return [part.strip() for part in _AND.split(text.strip().strip("+"))]
    return [text]


def _kind_mark_key(text: str) -> tuple[str, str, str]:
    """The mark is the first : or @, and blank if there is none."""
    kind, mark, key, *_ = *re.split("([:@])", text, maxsplit=1), "", ""
    return kind.strip().lower(), mark, key.strip()


def _is_one_name(grid: Grid, text: str) -> bool:
    kind, mark, key = _kind_mark_key(text)
    if mark == "@":
        return bool(grid.buses.named(key) if kind == "gen" else _bus_pairs(grid, key))
    if kind == "line" and _sections(grid, key):
        return True
    return any(each.named(key, kind) for each in (grid.branches, grid.units, grid.shunts))


def _find(grid: Grid, text: str) -> Outage:
    place = f"'{text}'"
    kind, mark, key = _kind_mark_key(text)
    if not mark:
        raise bad_input(place, "this does not name an element", _FORMS)
    if (kind, mark) == ("gen", "@"):
        return Outage(units=_units_at(grid, key, place))
    if (kind, mark) == ("branch", "@"):
        return Outage(branches=_branch_between(grid, key, place))
    if mark == "@":
        raise bad_input(place, "only gen and branch take @", _FORMS)
    if kind not in _TABLES:
        raise bad_input(
            place, f"'{kind}' is not a table whose elements trip", f"Use {listed(_TABLES, 14)}"
        )
    if kind == "line" and (sections := _sections(grid, key)):
        return Outage(branches=_in_service(grid.branches, sections, place))
    if kind in _BRANCH_TABLES:
        return Outage(branches=_rows_of(grid.branches, kind, key, place))
    if kind in _UNIT_TABLES:
        return Outage(units=_rows_of(grid.units, kind, key, place))
    return Outage(shunts=_rows_of(grid.shunts, kind, key, place))


def _sections(grid: Grid, key: str) -> list[int]:
    """The rows of the `outage_group` of that name, unless it is the index of a line."""
    return [] if grid.branches.with_id(f"line:{key}") else grid.branches.groups.find(key)


def _rows_of(elements: Elements, table: str, key: str, place: str) -> tuple[int, ...]:
    """By index if there is one, else by name."""
    found = elements.with_id(f"{table}:{key}") or elements.named(key, table)
    if not found:
        if table == "switch":
            raise bad_input(
                place,
                "only a closed bus-bus switch with a z_ohm can trip",
                "Open any other in the net, or trip the branch that it switches",
            )
        in_table = elements.table == table
        indices = list(dict.fromkeys(elements.index[in_table].astype(str)))
        names = [elements.name[row] for row in np.flatnonzero(in_table) if elements.name[row]]
        mend = nearest(key, indices + names)
        if key.isdigit() and indices:
            mend = f"Its indices run from {min(map(int, indices))} to {max(map(int, indices))}"
        raise bad_input(place, f"no {table} has this index or name", mend)
    ids = dict.fromkeys(map(elements.id, found))
    if len(ids) > 1:
        raise bad_input(place, f"{len(ids)} elements have this name", f"Use one of {listed(ids)}")
    return _in_service(elements, found, place)


def _in_service(elements: Elements, found: Iterable[int], place: str) -> tuple[int, ...]:
    rows = sorted({row for row in found if elements.in_service[row]})
    if not rows:
        raise bad_input(
            place, "it is already out of service", "Leave it out, or put it back in service"
        )
    return tuple(rows)


def _units_at(grid: Grid, name: str, place: str) -> tuple[int, ...]:
    buses, units = grid.buses.named(name), grid.units
    if not buses:
        raise bad_input(place, f"no bus is named '{name}'", nearest(name, grid.buses.name))
    found = [row for bus in buses for row in units.at_bus(bus) if units.table[row] in UNIT_TABLES]
    if not found:
        generating = np.isin(units.table, UNIT_TABLES)
        others = dict.fromkeys(map(grid.bus_name, units.bus[generating & units.in_service]))
        raise bad_input(
            place, f"bus {name} has no unit", f"Units are at buses {listed(others, 12)}"
        )
    if len(set(units.bus[found])) > 1:
        choices = listed(map(units.id, sorted(found)))
        raise bad_input(place, f"{len(buses)} buses are named '{name}'", f"Use {choices}")
    return _in_service(units, found, place)


def _splits(ends: str) -> list[tuple[str, str]]:
    """Bus names may hold hyphens themselves, so every split is tried."""
    return [(ends[:at].strip(), ends[at + 1 :].strip()) for at, c in enumerate(ends) if c == "-"]


def _bus_pairs(grid: Grid, ends: str) -> list[tuple[list[int], list[int]]]:
    pairs = [(grid.buses.named(one), grid.buses.named(other)) for one, other in _splits(ends)]
    return [(one, other) for one, other in pairs if one and other]


def _branch_between(grid: Grid, ends: str, place: str) -> tuple[int, ...]:
    branches, pairs = grid.branches, _bus_pairs(grid, ends)
    if not pairs:
        if not (splits := _splits(ends)):
            raise bad_input(place, "a branch needs two buses", "Write branch@FROM-TO")
        unknown = next(name for name in splits[0] if not grid.buses.named(name))
        raise bad_input(place, f"no bus is named '{unknown}'", nearest(unknown, grid.buses.name))

    def ids_at(buses: list[int]) -> set[str]:
        return {branches.id(row) for bus in buses for row in branches.at_bus(bus)}

    found = [
        row
        for one, other in pairs
        if one != other
        for element in ids_at(one) & ids_at(other)
        for row in branches.with_id(element)
    ]
    if not found:
        near = np.flatnonzero(np.isin(branches.bus, pairs[0][0]).any(axis=0))
        mend = f"The first bus has {listed(map(grid.branch_label, near)) or 'no branch'}"
        raise bad_input(place, "no branch joins these buses", mend)
    rows = _in_service(branches, found, place)
    circuits = dict.fromkeys(map(branches.id, rows))
    if len(circuits) > 1:
        raise bad_input(
            place, f"{len(circuits)} parallel circuits join them", f"Use one of {listed(circuits)}"
        )
    return rows
