"""Which elements of a net a row of a study table means."""

from collections import defaultdict
from functools import cached_property
from typing import NamedTuple

import pandas as pd
from pandapower.auxiliary import pandapowerNet

from gridils.errors import bad_input, listed, nearest
from gridils.io.names import NameIndex, bus_labels, bus_names, element_names
from gridils.io.tables import Row

_BUS_COLUMNS = {
    "line": ("from_bus", "to_bus"),
    "impedance": ("from_bus", "to_bus"),
    "trafo": ("hv_bus", "lv_bus"),
    "trafo3w": ("hv_bus", "mv_bus", "lv_bus"),
}


class Element(NamedTuple):
    table: str
    label: int

    def __str__(self) -> str:
        return f"{self.table}:{self.label}"


class ElementFinder:
    """Looks rows up in some of a net's tables. The first table is the default for `index`."""

    def __init__(self, net: pandapowerNet, tables: tuple[str, ...]) -> None:
        self.net = net
        self.tables = tables

    def find(self, row: Row) -> list[Element]:
        """At least one element, and exactly one unless the row is keyed by `bus`."""
        cells = row.values
        keys = [key for key in ("bus", "index", "name", "from_bus", "to_bus") if key in cells]
        tables = self._tables(row)
        if keys == ["index"]:
            return [self._by_index(row, tables[0])]
        if keys == ["name"]:
            return [self._by_name(row, tables)]
        if keys == ["bus"]:
            return self._by_bus(row, tables)
        if keys == ["from_bus", "to_bus"]:
            return [self._by_ends(row, tables)]
        ends = ", or both from_bus and to_bus" if self.tables[0] in _BUS_COLUMNS else ""
        raise bad_input(
            row.place,
            f"the row is keyed by {' and '.join(keys)}" if keys else "the row names no element",
            f"Fill exactly one of bus, index and name{ends}",
        )

    def is_reversed(self, row: Row, element: Element) -> bool:
        """Whether the row gives a branch's ends in the other order than the net does."""
        if "from_bus" not in row.values:
            return False
        ends = self._buses_of[element]
        return ends.index(self._bus(row, "from_bus")) > ends.index(self._bus(row, "to_bus"))

    def _tables(self, row: Row) -> tuple[str, ...]:
        if "table" not in row.values:
            return self.tables
        table = row.values["table"].lower()
        if table not in self.tables:
            raise bad_input(
                row.place, f"'{table}' is not one of these tables", nearest(table, self.tables)
            )
        return (table,)

    def _by_index(self, row: Row, table: str) -> Element:
        label, labels = row.values["index"], self.net[table].index
        if label in labels:
            return Element(table, label)
        mend = f"The net's {table} table is empty"
        if len(labels):
            mend = f"The nearest index is {min(labels.tolist(), key=lambda n: abs(n - label))}"
        if len(self.tables) > 1 and "table" not in row.values:
            mend += f"; for {' or '.join(self.tables[1:])}, add a 'table' column"
        raise bad_input(row.place, f"there is no {table} with index {label}", mend)

    def _by_name(self, row: Row, tables: tuple[str, ...]) -> Element:
        name = row.values["name"]
        found = [element for element in self._names.find(name) if element.table in tables]
        if not found:
            names = [text for table in tables for text in element_names(self.net[table]) if text]
            mend = nearest(name, names) if names else "None has a name, so key the row by index"
            raise bad_input(row.place, f"no {' or '.join(tables)} is named '{name}'", mend)
        return self._only(row, found, f"several elements are named '{name}'")

    def _by_bus(self, row: Row, tables: tuple[str, ...]) -> list[Element]:
        found = [
            element
            for element in self._at_bus.get(self._bus(row, "bus"), [])
            if element.table in tables and ("table" in row.values or not self.is_fixed(element))
        ]
        if found:
            return found
        occupied = {
            bus
            for element, buses in self._buses_of.items()
            if element.table in tables and not self.is_fixed(element)
            for bus in buses
        }
        names = zip(bus_names(self.net.bus), self.net.bus.index, strict=True)
        choices = listed((name for name, bus in names if bus in occupied), 12) or "none"
        kinds = [f"controllable {name}" if _may_be_fixed(name) else name for name in tables]
        raise bad_input(
            row.place,
            f"bus '{row.values['bus']}' has no {' or '.join(kinds)}",
            f"Use a bus that has one: {choices}",
        )

    def _by_ends(self, row: Row, tables: tuple[str, ...]) -> Element:
        start, end = self._bus(row, "from_bus"), self._bus(row, "to_bus")
        nearby = [element for element in self._at_bus.get(start, []) if element.table in tables]
        found = [element for element in nearby if end != start and end in self._buses_of[element]]
        ends = f"buses '{row.values['from_bus']}' and '{row.values['to_bus']}'"
        if not found:
            others = {bus for element in nearby for bus in self._buses_of[element]} - {start}
            names = bus_names(self.net.bus[self.net.bus.index.isin(others)])
            raise bad_input(
                row.place,
                f"no {' or '.join(tables)} joins {ends}",
                f"Bus '{row.values['from_bus']}' is joined to: {listed(names) or 'none'}",
            )
        return self._only(row, found, f"parallel circuits join {ends}")

    def _only(self, row: Row, found: list[Element], fault: str) -> Element:
        if len(found) > 1:
            raise bad_input(row.place, f"{fault} ({listed(found)})", self.key_by_index)
        return found[0]

    @property
    def key_by_index(self) -> str:
        keys = "table and index" if len(self.tables) > 1 else "index"
        return f"Give each its own row, keyed by {keys}"

    def _bus(self, row: Row, key: str) -> int:
        name = row.values[key]
        found = self._bus_names.find(name)
        if not found:
            names = bus_names(self.net.bus)
            labelled = NameIndex(zip(bus_labels(self.net.bus), names, strict=True)).find(name)
            mend = f"That is the label of bus {listed(labelled)}; give the number"
            fault = f"no bus is named '{name}'"
            raise bad_input(row.place, fault, mend if labelled else nearest(name, names))
        if len(found) > 1:
            raise bad_input(
                row.place,
                f"several buses are named '{name}' (index {listed(found)})",
                "Key the row by the element's index, or rename the buses",
            )
        return found[0]

    def is_fixed(self, element: Element) -> bool:
        table = self.net[element.table]
        if not _may_be_fixed(element.table):
            return False
        if "controllable" not in table:
            return True
        return str(table.at[element.label, "controllable"]) not in ("True", "1", "1.0")

    @cached_property
    def _bus_names(self) -> "NameIndex[int]":
        return NameIndex(zip(bus_names(self.net.bus), self.net.bus.index.tolist(), strict=True))

    @cached_property
    def _names(self) -> "NameIndex[Element]":
        return NameIndex(
            (name, Element(table, label))
            for table in self.tables
            for name, label in zip(
                element_names(self.net[table]), self.net[table].index.tolist(), strict=True
            )
        )

    @cached_property
    def _buses_of(self) -> dict[Element, list[int]]:
        buses = {}
        for name in self.tables:
            table = self.net[name]
            for label, ends in zip(table.index.tolist(), buses_of(table, name), strict=True):
                buses[Element(name, label)] = ends
        return buses

    @cached_property
    def _at_bus(self) -> dict[int, list[Element]]:
        elements = defaultdict(list)
        for element, buses in self._buses_of.items():
            for bus in set(buses):
                elements[bus].append(element)
        return dict(elements)


def buses_of(elements: pd.DataFrame, table: str) -> list[list[int]]:
    """The index of each element's buses. A bus is its own."""
    if table == "bus":
        return [[label] for label in elements.index.tolist()]
    return elements[list(_BUS_COLUMNS.get(table, ("bus",)))].to_numpy().tolist()


def _may_be_fixed(table: str) -> bool:
    return table in ("sgen", "storage")
