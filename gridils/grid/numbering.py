"""A net's equipment as PSS/E's files know it: by bus numbers and an identifier.

A net read from RAW keeps both in its names, such as `4_5_1`. In any other net, the circuits
between two buses, and the units or loads at one, count from 1 in the order of their rows.
"""

from collections import Counter, defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import count
from typing import Literal

import numpy as np
import pandas as pd
from pandapower import pandapowerNet

from gridils.arrays import Floats
from gridils.errors import bad_input, listed
from gridils.grid.columns import Table
from gridils.io.names import bus_labels, bus_names, element_names, loose_name, name_text
from gridils.io.psse.statements import Statement, shortened

Kind = Literal["branch", "machine", "load", "shunt", "switched shunt"]
BUS_COLUMNS = {
    "line": ("from_bus", "to_bus"),
    "trafo": ("hv_bus", "lv_bus"),
    "impedance": ("from_bus", "to_bus"),
    "trafo3w": ("hv_bus", "mv_bus", "lv_bus"),
}
_TABLES: dict[Kind, tuple[str, ...]] = {
    "branch": tuple(BUS_COLUMNS),
    "machine": ("ext_grid", "gen", "sgen", "storage"),
    "load": ("load", "sgen"),
    "shunt": ("shunt",),
    "switched shunt": ("shunt",),
}
#: Ends the name of an induction machine, which PSS/E counts as neither a machine nor a load.
INDUCTION = "_induction"
#: A name gives its kV to five figures or fewer.
_KV_TOLERANCE = 1e-3


@dataclass(frozen=True, slots=True)
class Equipment:
    #: Such as `line:7`.
    element: str
    #: Rows of the buses, in the order of its name if it has one from PSS/E.
    buses: tuple[int, ...]
    identifier: str
    in_service: bool
    #: Whether the identifier is only its place among others at the same buses.
    by_order: bool = False


class Numbering:
    """Buses are given as rows of `net.bus`, which are those of `Grid.buses`."""

    def __init__(self, net: pandapowerNet) -> None:
        self.net = net
        self.bus_names = bus_names(net.bus)
        #: NaN where a bus's name is no number.
        self.bus_numbers: Floats = np.array([_number(name) for name in self.bus_names])
        self._by_number: dict[float, list[int]] = defaultdict(list)
        for row, number in enumerate(self.bus_numbers.tolist()):
            self._by_number[number].append(row)
        self._kinds: dict[Kind, dict[frozenset[int], list[Equipment]]] = {}
        #: What was found by an identifier that the net does not hold, and so may be another.
        self.guessed: dict[str, None] = {}

    def bus(self, statement: Statement) -> int:
        """Takes a bus from the statement."""
        return self.find_bus(statement.bus(), statement.place)

    def branch(self, statement: Statement) -> tuple[list[int], list[Equipment]]:
        """Takes a branch from the statement: the buses as written, and its sections."""
        named, circuit = statement.branch()
        buses = [self.find_bus(bus, statement.place) for bus in named]
        if sections := self._lines.get((frozenset(buses), circuit.upper())):
            return buses, sections
        return buses, [self.find("branch", buses, circuit, statement.place)]

    def whole_branches(self) -> list[tuple[Equipment, list[Equipment]]]:
        """Each branch with its sections. The element of a multi-section line is blank."""
        lines = [
            (Equipment("", tuple(sorted(ends)), circuit, all(s.in_service for s in parts)), parts)
            for (ends, circuit), parts in self._lines.items()
        ]
        sections = {part.element for _, parts in lines for part in parts}
        return [(one, [one]) for one in self.every("branch") if one.element not in sections] + lines

    def buses_called(self, bus: int | str) -> list[int]:
        """By number, or by name with or without the kV."""
        return self._by_number.get(bus, []) if isinstance(bus, int) else self._named(bus)

    def find_bus(self, bus: int | str, place: str) -> int:
        rows = self.buses_called(bus)
        if len(rows) == 1:
            return rows[0]
        shown = bus if isinstance(bus, int) else f"'{shortened(bus)}'"
        if rows:
            raise bad_input(place, f"{len(rows)} buses go by {shown}", "Tell them apart in the net")
        raise bad_input(place, f"the net has no bus {shown}", "Correct it")

    def find(self, kind: Kind, buses: Sequence[int], identifier: str, place: str) -> Equipment:
        """The one with these buses, in any order. It may be out of service."""
        there, wanted = self.at(kind, buses), identifier.upper() or "1"
        found = [each for each in there if each.identifier == wanted]
        if len(found) == 1:
            if found[0].by_order:
                self.guessed[f"{self.name(found[0])} is {found[0].element}"] = None
            return found[0]
        names = [self.bus_names[bus] for bus in buses]
        where = f"at bus {names[0]}" if len(names) == 1 else f"between buses {listed(names)}"
        if not there:
            raise bad_input(place, f"the net has no {kind} {where}", "Correct it")
        what = f"{'circuit' if kind == 'branch' else kind} '{shortened(wanted)}' {where}"
        if found:
            raise bad_input(place, f"the net has more than one {what}", "Rename one in the net")
        others = listed(f"'{each.identifier}'" for each in there)
        raise bad_input(place, f"the net has no {what}", f"It has {others}")

    def at(self, kind: Kind, buses: Sequence[int]) -> list[Equipment]:
        """All with just these buses."""
        key = frozenset(buses)
        return self._of(kind).get(key, []) if len(key) == len(buses) else []

    def every(self, kind: Kind) -> list[Equipment]:
        return [each for there in self._of(kind).values() for each in there]

    def name(self, equipment: Equipment) -> str:
        """Such as `4_5_1`."""
        return "_".join([*(self.bus_names[bus] for bus in equipment.buses), equipment.identifier])

    def bus_values(self, column: str) -> Floats:
        """Such as `area`; NaN where a bus has no number there."""
        cells = self.net.bus.reindex(columns=[column])[column]
        return pd.to_numeric(cells, errors="coerce").to_numpy(dtype=float, na_value=np.nan)

    def warnings(self) -> list[str]:
        """On the look-ups so far."""
        if not self.guessed:
            return []
        return [
            "The net has no identifiers for its parallel circuits, or for units or loads that "
            "share a bus, so they were counted from 1 in the order of their rows. Check that "
            f"{listed(self.guessed)}."
        ]

    @cached_property
    def _lines(self) -> dict[tuple[frozenset[int], str], list[Equipment]]:
        """The sections of each `outage_group`, by the buses at its ends and its circuit."""
        group_of = {
            f"{table}:{index}": name_text(cell)
            for table in BUS_COLUMNS
            if "outage_group" in self.net[table]
            for index, cell in self.net[table]["outage_group"].items()
        }
        groups = defaultdict(list)
        for each in self.every("branch"):
            if group := group_of.get(each.element):
                groups[group].append(each)
        lines = {}
        for group, sections in groups.items():
            visits = Counter(bus for each in sections for bus in each.buses)
            ends = frozenset(bus for bus, times in visits.items() if times == 1)
            circuit = group[group.find("&") :] if "&" in group else group
            lines[ends or frozenset(visits), circuit.upper()] = sections
        return lines

    @cached_property
    def _by_label(self) -> dict[str, list[int]]:
        rows = defaultdict(list)
        for row, label in enumerate(bus_labels(self.net.bus)):
            rows[loose_name(label or self.bus_names[row])].append(row)
        return rows

    @cached_property
    def _kv(self) -> Floats:
        return self.bus_values("vn_kv")

    def _named(self, text: str) -> list[int]:
        # A name that fills its 12 characters, or 8 in old files, runs into its kV.
        for at in (text.rfind(" "), 12, 8):
            try:
                kv = float(text[at:])
            except ValueError:
                continue
            rows = self._by_label.get(loose_name(text[:at]), [])
            if rows := [row for row in rows if abs(self._kv[row] - kv) <= _KV_TOLERANCE * kv]:
                return rows
        return self._by_label.get(loose_name(text), [])

    def _of(self, kind: Kind) -> dict[frozenset[int], list[Equipment]]:
        if kind not in self._kinds:
            found: dict[frozenset[int], list[Equipment]] = defaultdict(list)
            unnamed = defaultdict(list)
            for order, element, name, buses, on in self._rows(kind):
                if stated := self._stated(name, buses):
                    found[frozenset(stated[0])].append(Equipment(element, *stated, on))
                else:
                    unnamed[frozenset(buses)].append((order, element, buses, on))
            for key, rows in unnamed.items():
                used = {each.identifier for each in found[key]}
                free = (str(number) for number in count(1) if str(number) not in used)
                several = len({row[1] for row in rows}) + len(used) > 1
                for _, element, buses, on in sorted(rows, key=lambda row: row[0]):
                    found[key].append(Equipment(element, buses, next(free), on, several))
            self._kinds[kind] = found
        return self._kinds[kind]

    def _rows(self, kind: Kind) -> Iterator[tuple[float, str, str, tuple[int, ...], bool]]:
        """Order, element, name, buses and status; once for each of a row's parallel circuits."""
        for table in _TABLES[kind]:
            frame = self.net[table]
            if "q_limit_voltage_exponent" in frame:
                # STATCOMs and SVCs are no machines.
                frame = frame[Table(self.net, table).numbers("q_limit_voltage_exponent", 0) == 0]
            ends = [
                self.net.bus.index.get_indexer(frame[column]).tolist()
                for column in BUS_COLUMNS.get(table, ("bus",))
            ]
            extra = frame.reindex(columns=["source_row", "parallel", "type", "in_service"])
            # A MATPOWER unit has its row as its index, in whichever table.
            order = frame.index if kind == "machine" else extra["source_row"]
            for index, name, buses, place, circuits, sort, on in zip(
                frame.index.tolist(),
                element_names(frame),
                zip(*ends, strict=True),
                np.nan_to_num(pd.to_numeric(order, errors="coerce"), nan=np.inf).tolist(),
                pd.to_numeric(extra["parallel"], errors="coerce").fillna(1).tolist(),
                extra["type"].astype(str).tolist(),
                extra["in_service"].fillna(value=True).tolist(),
                strict=True,
            ):
                if name.endswith(INDUCTION):
                    continue
                if table == "sgen" and (sort == "negative load") != (kind == "load"):
                    continue
                if table == "shunt" and name.endswith("_switched") != (kind == "switched shunt"):
                    continue
                for circuit in range(max(int(circuits), 1)):
                    own = "" if circuit else name.removesuffix("_switched")
                    yield place, f"{table}:{index}", own, buses, bool(on)

    def _stated(self, name: str, buses: tuple[int, ...]) -> tuple[tuple[int, ...], str] | None:
        """The buses and identifier in a name. With a winding out, it has a bus more."""
        for size in (1,) if len(buses) == 1 else (3, 2):
            *numbers, identifier = name.split("_", size)
            rows = [self._by_number.get(_number(number), []) for number in numbers]
            named = tuple(row[0] for row in rows if len(row) == 1)
            if identifier and len(named) == size and set(buses) <= set(named):
                return named, identifier.upper()
        return None


def _number(name: str) -> float:
    return float(name) if name.isascii() and name.isdigit() else np.nan
