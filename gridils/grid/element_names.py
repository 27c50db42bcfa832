"""The rows of a grid that a text such as `line:7`, `gen@BUS` or `branch@FROM-TO` names."""

import re
from collections.abc import Iterable
from typing import Literal, NamedTuple

import numpy as np

from gridils.errors import bad_input, listed, nearest
from gridils.grid.elements import Elements
from gridils.grid.model import UNIT_TABLES, Grid

#: A field of `Grid`.
Field = Literal["branches", "units", "loads", "shunts", "buses", "switches"]

FORMS = "Write TABLE:INDEX (line:7), TABLE:NAME, gen@BUS or branch@FROM-TO"
_FIELD_OF: dict[str, Field] = {
    **dict.fromkeys(("line", "trafo", "trafo3w", "impedance"), "branches"),
    **dict.fromkeys((*UNIT_TABLES, "dcline", "svc", "ssc"), "units"),
    "load": "loads",
    "shunt": "shunts",
    "bus": "buses",
    "switch": "switches",
}
_AT_A_BUS = ("gen", "load", "shunt", "bus")
_WINDINGS = ("hv", "mv", "lv")


class Named(NamedTuple):
    field: Field
    rows: tuple[int, ...]


def find_elements(grid: Grid, text: str, place: str, in_service: bool = True) -> Named:
    """Those that are in service, or else those that are not. A closed switch is in service."""
    kind, mark, key = _kind_mark_key(text)
    if not mark:
        raise bad_input(place, "this does not name an element", FORMS)
    if (kind, mark) == ("branch", "@"):
        return Named("branches", _branch_between(grid, key, place, in_service))
    if mark == "@" and kind not in _AT_A_BUS:
        raise bad_input(place, "only gen, load, shunt, bus and branch take @", FORMS)
    if kind not in _FIELD_OF:
        fault = f"'{kind}' is not a table whose elements trip"
        raise bad_input(place, fault, f"Use {listed(_FIELD_OF, len(_FIELD_OF))}")
    field = _FIELD_OF[kind]
    found = _at_bus(grid, kind, key, place) if mark == "@" else _rows_of(grid, kind, key, place)
    # A closed switch with an impedance is a branch of its own.
    if kind == "switch" and (own := grid.branches.with_id(grid.switches.id(found[0]))):
        field, found = "branches", own
    return Named(field, _in_state(getattr(grid, field), found, place, in_service))


def is_one_name(grid: Grid, text: str) -> bool:
    """Whether it is a name as it stands, whatever signs it holds."""
    kind, mark, key = _kind_mark_key(text)
    if kind == "close":
        return is_one_name(grid, key)
    if mark == "@":
        return bool(grid.buses.named(key) if kind in _AT_A_BUS else _bus_pairs(grid, key))
    if kind == "line" and _sections(grid, key):
        return True
    return kind in _FIELD_OF and bool(getattr(grid, _FIELD_OF[kind]).named(key, kind))


def _kind_mark_key(text: str) -> tuple[str, str, str]:
    """The mark is the first : or @, and blank if there is none."""
    kind, mark, key, *_ = *re.split("([:@])", text, maxsplit=1), "", ""
    return kind.strip().lower(), mark, key.strip()


def _sections(grid: Grid, key: str) -> list[int]:
    """The rows of the `outage_group` of that name, unless it is the index of a line."""
    return [] if grid.branches.with_id(f"line:{key}") else grid.branches.groups.find(key)


def _rows_of(grid: Grid, table: str, key: str, place: str) -> list[int]:
    """By index if there is one, else by name."""
    if table == "line" and (sections := _sections(grid, key)):
        return sections
    elements: Elements = getattr(grid, _FIELD_OF[table])
    by_index, by_name = elements.with_id(f"{table}:{key}"), elements.named(key, table)
    found, (whole, _, winding) = by_index or by_name, key.rpartition("/")
    if not found and table == "trafo3w" and whole and winding.lower() in _WINDINGS:
        return [_rows_of(grid, table, whole, place)[_WINDINGS.index(winding.lower())]]
    if not found:
        in_table = elements.table == table
        indices = list(dict.fromkeys(elements.index[in_table].astype(str)))
        names = [elements.name[row] for row in np.flatnonzero(in_table) if elements.name[row]]
        mend = nearest(key, indices + names)
        if key.isdigit() and indices:
            mend = f"Its indices run from {min(map(int, indices))} to {max(map(int, indices))}"
        raise bad_input(place, f"no {table} has this index or name", mend)
    # Buses are often named by numbers that are not their indices.
    if table == "bus" and by_index and by_name and by_index[0] not in by_name:
        raise bad_input(
            place,
            f"one bus is named {key}, and another, named {elements.name[found[0]]}, has that index",
            f"Write bus@{key} for the name, or bus@bus:{key} for the index",
        )
    ids = dict.fromkeys(map(elements.id, found))
    if len(ids) > 1:
        raise bad_input(place, f"{len(ids)} elements have this name", f"Use one of {listed(ids)}")
    return found


def _in_state(
    elements: Elements, found: Iterable[int], place: str, in_service: bool
) -> tuple[int, ...]:
    if rows := sorted({row for row in found if elements.in_service[row] == in_service}):
        return tuple(rows)
    if not in_service:
        raise bad_input(place, "it is already closed or in service", "Leave it out")
    raise bad_input(
        place, "it is already out of service", "Leave it out, or put it back in service"
    )


def _buses(grid: Grid, key: str) -> list[int]:
    """By name, or by index if written as bus:INDEX."""
    return grid.buses.named(key) or grid.buses.with_id(key)


def _at_bus(grid: Grid, kind: str, name: str, place: str) -> list[int]:
    if not (buses := _buses(grid, name)):
        raise bad_input(place, f"no bus is named '{name}'", nearest(name, grid.buses.name))
    elements = getattr(grid, _FIELD_OF[kind])
    tables, noun = (UNIT_TABLES, "unit") if kind == "gen" else ((kind,), kind)
    held = {
        bus: [row for row in elements.at_bus(bus) if elements.table[row] in tables] for bus in buses
    }
    found = [row for rows in held.values() for row in rows]
    if not found:
        standing = np.isin(elements.table, tables) & elements.in_service
        others = listed(dict.fromkeys(map(grid.bus_name, elements.bus[standing])), 12)
        mend = f"{noun.capitalize()}s are at buses {others}" if others else "The net has none"
        raise bad_input(place, f"bus {grid.bus_name(buses[0])} has no {noun}", mend)
    if sum(map(bool, held.values())) > 1:
        choices = listed(map(elements.id, sorted(found)))
        raise bad_input(place, f"{len(buses)} buses are named '{name}'", f"Use {choices}")
    return found


def _splits(ends: str) -> list[tuple[str, str]]:
    """Bus names may hold hyphens themselves, so every split is tried."""
    return [(ends[:at].strip(), ends[at + 1 :].strip()) for at, c in enumerate(ends) if c == "-"]


def _bus_pairs(grid: Grid, ends: str) -> list[tuple[list[int], list[int]]]:
    pairs = [(grid.buses.named(one), grid.buses.named(other)) for one, other in _splits(ends)]
    return [(one, other) for one, other in pairs if one and other]


def _branch_between(grid: Grid, ends: str, place: str, in_service: bool) -> tuple[int, ...]:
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
    rows = _in_state(branches, found, place, in_service)
    circuits = dict.fromkeys(map(branches.id, rows))
    if len(circuits) > 1:
        raise bad_input(
            place, f"{len(circuits)} parallel circuits join them", f"Use one of {listed(circuits)}"
        )
    return rows
