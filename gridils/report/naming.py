"""Shows elements as their owners know them, beside the ids that the results hold."""

import re
from collections import Counter
from functools import cached_property

import pandas as pd

from gridils.grid.directory import END_COLUMNS

# What `Grid` writes: an id, perhaps with its buses in brackets; or a bus by its name.
_ENDS = r"(?![\w/]|[.,]\d)"
_MENTION = re.compile(rf"(?<![\w:@/-])(?:([a-z][a-z_3]*:\d+){_ENDS}|[Bb]us (?=\S))")
_END = re.compile(_ENDS)
_KV = re.compile(r", ([\d.e+]+ kV)$")


class Names:
    """Of the table `network_elements`. Without one, every text stays as it is."""

    def __init__(self, elements: pd.DataFrame) -> None:
        self._elements = elements

    @cached_property
    def _rows(self) -> dict[str, tuple[str, str, list[int]]]:
        """Name, description and buses."""
        if (table := self._elements).empty:
            return {}
        ends = table[END_COLUMNS].to_numpy().tolist()
        return dict(
            zip(table.index, zip(table["name"], table["known_as"], ends, strict=True), strict=True)
        )

    @cached_property
    def _bus_named(self) -> dict[str, str]:
        """A name that several buses have tells none of them, and has a blank."""
        names = {key: row[0] for key, row in self._rows.items() if key.startswith("bus:")}
        counts = Counter(names.values())
        return {name: key if counts[name] == 1 else "" for key, name in names.items()}

    @cached_property
    def _name_lengths(self) -> list[int]:
        return sorted(set(map(len, self._bus_named)), reverse=True)

    @cached_property
    def _has_labels(self) -> bool:
        return self.knows_any and bool(self._elements["label"].any())

    @property
    def knows_any(self) -> bool:
        return len(self._elements) > 0

    def of(self, element: str) -> str:
        """Such as `line:7 (8 UNION to 9 CLINTON, 138 kV)`, or `bus 8 UNION, 138 kV`."""
        if element not in self._rows:
            return element
        known_as = self._rows[element][1]
        return f"bus {known_as}" if element.startswith("bus:") else f"{element} ({known_as})"

    def bus_id(self, name: str) -> str:
        """Blank unless just one bus has that name."""
        return self._bus_named.get(name, "")

    def bus(self, name: str) -> str:
        """Such as `8 UNION (138 kV)`: without the word, `8, 138 kV` would read as one number."""
        if not (key := self.bus_id(name)):
            return name
        return _KV.sub(r" (\1)", self._rows[key][1])

    def tag(self, bus: str) -> str:
        """For a map, without the kV."""
        return _KV.sub("", self._rows[bus][1])

    def ids_in(self, text: str) -> list[str]:
        """The elements that a text speaks of."""
        if key := self._whole_bus(text):
            return [key]
        return list(dict.fromkeys(key for key, *_ in self._mentions(text)))

    def in_outage(self, labels: str) -> list[str]:
        """What an outage acts on. A faulted bus takes its branches; any other only says where."""
        found = [key for key in self.ids_in(labels) if not key.startswith("bus:")]
        for label in re.split(", (?:then )?", labels):
            if bus := self._whole_bus(label):
                found += [bus, *self._branches_at.get(self._rows[bus][2][0], ())]
        return found

    @cached_property
    def _branches_at(self) -> dict[int, list[str]]:
        found: dict[int, list[str]] = {}
        for key, (_, _, ends) in self._rows.items():
            for bus in ends if ends[1] >= 0 else ():
                found.setdefault(bus, []).append(key)
        return found

    def cell(self, text: str) -> str:
        """The text with each element in full."""
        if key := self._whole_bus(text):
            return self.of(key)
        parts, done = [], 0
        for key, start, end in self._mentions(text):
            if key.startswith("bus:"):
                # Its kV would run into the rest of the sentence.
                parts += [text[done:start], self.tag(key)]
            else:
                parts += [text[done:start], self.of(key)]
            done = end
        return "".join([*parts, text[done:]])

    def sentence(self, text: str) -> str:
        """A sentence grows only where the net has more to say of its buses than their numbers."""
        return self.cell(text) if self._has_labels else text

    def in_column(self, column: object, text: str) -> str:
        return self.bus(text) if is_bus_column(column) else self.cell(text)

    def table(self, table: pd.DataFrame) -> pd.DataFrame:
        """For a summary."""
        shown = self.without_repeats(table).copy()
        for name in shown.select_dtypes(exclude=["number", "bool"]):
            shown[name] = [
                self.in_column(name, v) if isinstance(v, str) else v for v in shown[name]
            ]
        return shown

    def without_repeats(self, table: pd.DataFrame) -> pd.DataFrame:
        """Less its names and buses, if a column of ids will give them in full."""
        buses = table.filter(["bus", "from_bus", "to_bus"])
        if buses.empty or buses.columns[0] == table.columns[0]:
            return table
        placed = table[buses.iloc[:, 0] != ""]
        for name in placed.select_dtypes(exclude=["number", "bool"]):
            # A row may be of one winding.
            ids = (str(text).rpartition(" ")[2] for text in placed[name])
            if not is_outage_column(name) and all(
                key in self._rows and not key.startswith("trafo3w") for key in ids
            ):
                return table.drop(columns=[*buses.columns, "name"], errors="ignore")
        return table

    def _whole_bus(self, text: str) -> str:
        if text.startswith("bus:") and text in self._rows:
            return text
        return self.bus_id(text[4:]) if text.startswith("bus ") else ""

    def _mentions(self, text: str) -> list[tuple[str, int, int]]:
        """Each element's id, and the span of its short label."""
        found, done = [], 0
        for match in _MENTION.finditer(text):
            key, (start, end) = match[1], match.span()
            if not key:
                name = self._bus_name_at(text, start := end)
                key, end = self.bus_id(name), start + len(name)
            if start < done or key not in self._rows or (match[1] and key.startswith("bus:")):
                continue
            if match[1]:
                end += len(next((s for s in self._suffixes(key) if text.startswith(s, end)), ""))
            found.append((key, start, done := end))
        return found

    def _bus_name_at(self, text: str, start: int) -> str:
        """The longest, since `bus 12 B` is not bus 12."""
        for length in self._name_lengths:
            name = text[start : start + length]
            if name in self._bus_named and _END.match(text, start + len(name)):
                return name
        return ""

    def _suffixes(self, element: str) -> list[str]:
        names = [self._rows[f"bus:{bus}"][0] for bus in self._rows[element][2] if bus >= 0]
        return [f" ({'-'.join(names)})", f" (bus {names[0]})"]


def is_bus_column(name: object) -> bool:
    """Whether a column of that name holds names of buses."""
    return name == "bus" or str(name).endswith("_bus")


def is_outage_column(name: object) -> bool:
    """Whether a column of that name holds outages, by id or by label."""
    return name in ("id", "state") or str(name).endswith(("outage", "contingency"))
