"""Every element of a net: how its owner knows it, what it joins, and where it stands."""

import json
from collections import Counter, defaultdict
from collections.abc import Iterator, Mapping, Sequence
from contextlib import suppress
from typing import NamedTuple

import numpy as np
import pandas as pd

from gridils.arrays import Floats
from gridils.grid.numbering import BUS_COLUMNS
from gridils.io.column_cells import column_cells
from gridils.io.frames import ASSUMED_KV
from gridils.io.names import bus_names, element_names, name_text

_AT_ONE_BUS = ("ext_grid", "gen", "sgen", "storage", "load", "shunt", "svc", "ssc")
_ENDS = {
    **BUS_COLUMNS,
    "dcline": ("from_bus", "to_bus"),
    "switch": ("bus", "element"),
    **dict.fromkeys(_AT_ONE_BUS, ("bus",)),
}
ELEMENT_KINDS = tuple(_ENDS)
_DEGREES = ("longitude_degree", "latitude_degree")
_OF_BUSES = ("name", "in_service", "vn_kv", "label", "substation", "geo", *_DEGREES)
_OF_OTHERS = ("name", "in_service", "closed", "et", "source_row")
#: The buses that an element stands at, by their index in the net; -1 where it has fewer.
END_COLUMNS = ["bus_index", "to_bus_index", "third_bus_index"]


class _Bus(NamedTuple):
    name: str
    label: str
    #: Blank where the file gave none.
    kv: str

    @property
    def called(self) -> str:
        if not self.label:
            return self.name
        return f"{self.name} {self.label}" if self.name.isdigit() else f"{self.label} {self.name}"


class _Element(NamedTuple):
    id: str
    name: str
    ends: tuple[int, ...]
    in_service: bool
    #: Its row in the file, where the tables of the net do not keep that order.
    order: float


class PendingTable:
    """Copies what `element_table` reads, so that the net may change before the table is wanted."""

    def __init__(self, net: Mapping[str, pd.DataFrame]) -> None:
        wanted = {"bus": _OF_BUSES} | {kind: (*ends, *_OF_OTHERS) for kind, ends in _ENDS.items()}
        self._tables = {
            kind: (
                table.index,
                {n: column_cells(table, n).copy() for n in names if n in table.columns},
            )
            for kind, names in wanted.items()
            if (table := net.get(kind)) is not None and (kind == "bus" or len(table.index))
        }

    def build(self) -> pd.DataFrame:
        return element_table(
            {kind: pd.DataFrame(columns, index) for kind, (index, columns) in self._tables.items()}
        )


def element_table(net: Mapping[str, pd.DataFrame]) -> pd.DataFrame:
    """By the id that `trip` takes. Buses come first, and only they have a label and a position."""
    table = net["bus"]
    index, kv = table.index.tolist(), table["vn_kv"].to_numpy(dtype=float)
    names = bus_names(table)
    kv_texts = ["" if each == ASSUMED_KV else f"{each:g}" for each in kv.tolist()]
    labels = _labels(table, names)
    buses = dict(zip(index, map(_Bus, names, labels, kv_texts), strict=True))
    others = [each for each in _elements(net) if all(end in buses for end in each.ends)]
    circuits = _circuits(others)
    ends = [(bus, -1, -1) for bus in index] + [(*each.ends, -1, -1)[:3] for each in others]
    blank = np.full(len(others), np.nan)
    x, y = bus_positions(table)
    columns = {
        "name": names + [each.name for each in others],
        "label": labels + [""] * len(others),
        "known_as": [_with_kv(bus.called, [bus]) for bus in buses.values()]
        + [_known_as(each, buses, circuits.get(each.id, "")) for each in others],
        "vn_kv": np.r_[np.where(kv == ASSUMED_KV, np.nan, kv), blank],
        **dict(zip(END_COLUMNS, np.array(ends, dtype=np.int64).T, strict=True)),
        "in_service": _flags(table, "in_service") + [each.in_service for each in others],
        "x": np.r_[x, blank],
        "y": np.r_[y, blank],
    }
    ids = [f"bus:{bus}" for bus in index] + [each.id for each in others]
    return pd.DataFrame(columns, index=pd.Index(ids, name="element"))


def bus_positions(buses: pd.DataFrame) -> Floats:
    """x and y of each bus; NaN where it has no readable point. A study table's come first."""
    position = np.full((2, len(buses)), np.nan)
    for row, point in enumerate(buses["geo"].tolist() if "geo" in buses else ()):
        if isinstance(point, str):
            with suppress(TypeError, ValueError, KeyError, IndexError):
                position[:, row] = json.loads(point)["coordinates"][:2]
    if all(name in buses for name in _DEGREES):
        given = np.array([pd.to_numeric(buses[name], errors="coerce") for name in _DEGREES], float)
        position = np.where(np.isfinite(given).all(axis=0), given, position)
    return position


def _labels(buses: pd.DataFrame, names: list[str]) -> list[str]:
    """The substation and the file's text for each bus, each unless another says as much."""
    labels = [""] * len(buses)
    for column in ("label", "substation"):
        if column in buses:
            texts = (" ".join(name_text(cell).split()) for cell in buses[column].tolist())
            labels = list(map(_joined, texts, labels))
    return ["" if label in name else label for label, name in zip(labels, names, strict=True)]


def _joined(one: str, other: str) -> str:
    return other if one in other else one if other in one else f"{one} {other}"


def _flags(table: pd.DataFrame, column: str) -> list[bool]:
    cells = table[column].tolist() if column in table else [True] * len(table)
    return [cell is pd.NA or cell != 0 for cell in cells]


def _elements(net: Mapping[str, pd.DataFrame]) -> Iterator[_Element]:
    for kind, columns in _ENDS.items():
        table = net.get(kind)
        if table is None or not len(table):
            continue
        ends = list(zip(*(table[column].tolist() for column in columns), strict=True))
        if kind == "switch":
            ends = [e if et == "b" else e[:1] for e, et in zip(ends, table["et"], strict=True)]
        rows = table["source_row"].tolist() if "source_row" in table else [0] * len(table)
        yield from map(
            _Element,
            [f"{kind}:{index}" for index in table.index.tolist()],
            element_names(table),
            ends,
            _flags(table, "closed" if kind == "switch" else "in_service"),
            [row if isinstance(row, int | float) else 0 for row in rows],
        )


def _stated_id(element: _Element, buses: dict[int, _Bus]) -> str:
    """The identifier in a name such as `4_5_1`, which PSS/E's equipment has."""
    *numbers, identifier = element.name.split("_", len(element.ends))
    is_stated = numbers and sorted(numbers) == sorted(buses[end].name for end in element.ends)
    return identifier if is_stated else ""


def _circuits(elements: list[_Element]) -> dict[str, str]:
    """Parallel branches without a name count from 1, as in a list of contingencies."""
    branches = [each for each in elements if each.id.partition(":")[0] in BUS_COLUMNS]
    counts = Counter(frozenset(each.ends) for each in branches)
    seen: dict[frozenset[int], int] = defaultdict(int)
    circuits = {}
    for each in sorted(branches, key=lambda each: each.order):
        if counts[pair := frozenset(each.ends)] > 1 and not each.name:
            seen[pair] += 1
            circuits[each.id] = str(seen[pair])
    return circuits


def _known_as(element: _Element, buses: dict[int, _Bus], circuit: str) -> str:
    """Such as `142 CLINTON to 141 UNION, 138 kV, ckt 2`, or `bus 9 UNION, 13.8 kV, id G1`."""
    ends = [buses[end] for end in element.ends]
    if len(ends) == 1:
        where = f"bus {ends[0].called}"
    elif all(bus.name.isdigit() and not bus.label for bus in ends):
        where = "-".join(bus.name for bus in ends)
    else:
        where = " to ".join(bus.called for bus in ends)
    stated = _stated_id(element, buses) if element.name else ""
    if element.name and not stated:
        where = f"{element.name}: {where}"
    text = _with_kv(where, ends)
    if identifier := stated or circuit:
        return f"{text}, {'id' if len(ends) == 1 else 'ckt'} {identifier}"
    return text


def _with_kv(text: str, ends: Sequence[_Bus]) -> str:
    levels = dict.fromkeys(bus.kv for bus in ends)
    return text if "" in levels else f"{text}, {'/'.join(levels)} kV"
