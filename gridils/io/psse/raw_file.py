"""A RAW file split into its sections, and known to be whole."""

import re
from collections import defaultdict
from collections.abc import Iterator
from dataclasses import dataclass, field
from functools import cached_property
from itertools import chain, takewhile
from math import ceil

import numpy as np

from gridils.arrays import Floats, Ints, Mask
from gridils.errors import InputError, bad_input
from gridils.io.limits import check_bus_count
from gridils.io.psse.layouts import OLD_REVISION, REVISIONS, layout, sections
from gridils.io.psse.records import Line, Records, split_line, to_number

_RESAVE = f"Save the case from PSS/E as a RAW file of revision 33 to {REVISIONS[-1]}"
_HEADER = ("IC", "SBASE", "REV", "XFRRAT", "NXFRAT", "BASFRQ")
_REVISION_IN_COMMENT = re.compile(r"PSS\W?(?:tm|R)?\W?E\W?([0-9]{2})\b", re.IGNORECASE)
_ENDED = re.compile(r"END OF (BUS|LOAD|FIXED SHUNT|GENERATOR|BRANCH|TRANSFORMER|SWITCHED SHUNT) D")
_POINTS_PER_LINE = 6
_OLD_OPTIONAL = sections(OLD_REVISION)[sections(OLD_REVISION).index("switched shunt") + 1 :]
SWING_BUS = 3


@dataclass(frozen=True)
class RawFile:
    """The records, and the remarks on whatever the import drops, assumes or changes."""

    file: str
    revision: int
    header: Records
    #: By section; a record's further lines are under names such as `winding 2`.
    lines: dict[str, list[Line]]
    notes: list[str] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)

    def __getitem__(self, name: str) -> Records:
        fields = layout(name.rstrip(" 123"), self.revision)
        return Records(self.file, name, fields, self.lines.get(name, []))

    @cached_property
    def base_mva(self) -> float:
        return self.header.positive("SBASE", 100).item()

    @cached_property
    def _row_of_bus(self) -> dict[float, int]:
        return {number: row for row, number in enumerate(self["bus"].numbers("I", None).tolist())}

    def bus_rows(self, records: Records, name: str = "I") -> Ints:
        """The row of each bus that a field names. A minus sign only marks a metered end."""
        rows = self.find_buses(records.numbers(name, None))
        records.refuse(rows < 0, name, "Correct it, or add the bus", ", which is not a bus")
        return rows

    def find_buses(self, numbers: Floats) -> Ints:
        """The row of each bus number, whatever its sign; -1 where there is no such bus."""
        rows = [self._row_of_bus.get(number, -1) for number in np.abs(numbers).tolist()]
        return np.array(rows, dtype=np.int64)

    def regulated_rows(self, records: Records, name: str, active: Mask) -> Ints:
        """The bus that each device holds: the one named if it is of type 1 or 2, else its own."""
        own, number = self.bus_rows(records), records.settings(name)
        named = self.find_buses(number)
        allowed = (named >= 0) & (self["bus"].numbers("IDE", 1)[named] < SWING_BUS)
        self.warnings.extend(
            records.remark(
                active & ~allowed & (number != 0) & (named != own),
                f"{name} names a swing bus, an isolated bus or no bus, so the device regulates "
                "its own bus",
            )
        )
        return np.where(allowed, named, own)


def split_raw(text: str, file: str) -> RawFile:
    numbered = (pair for pair in enumerate(text.split("\n"), 1) if pair[1].lstrip()[:2] != "@!")
    number, first = next((pair for pair in numbered if pair[1].strip()), (1, ""))
    header = Records(file, "first", _HEADER, [split_line(first, number, file)])
    revision = _revision(header)
    for _title in range(2):
        next(numbered, None)
    lines = (split_line(line, number, file) for number, line in numbered)
    records: Iterator[Line] = (line for line in lines if line.fields)
    if not revision:
        first_bus = next(records, None)
        if not (first_bus and _is_old_bus(first_bus)):
            place = f"{file}, line {header.lines[0].number}"
            raise bad_input(place, "it states no revision", _RESAVE)
        revision, records = OLD_REVISION, chain([first_bus], records)
    splitter = _Splitter(records, file, revision)
    splitter.split()
    check_bus_count(len(splitter.found["bus"]), file)
    raw = RawFile(file, revision, header, splitter.found)
    _check_is_whole_case(raw)
    if revision == OLD_REVISION:
        bus = raw["bus"]
        raw.lines["load"] = bus.where((bus.numbers("PL") != 0) | (bus.numbers("QL") != 0)).lines
        raw.notes.append(f"The file states no revision, and has the layout of revision {revision}.")
    return raw


def _check_is_whole_case(raw: RawFile) -> None:
    """PSS/E also marks a whole case with IC 1, if it was saved to be added to another."""
    if raw.header.numbers("IC").item() == 1:
        mend = "Apply it to its base case in PSS/E, and save the whole case"
        has_swing = (raw["bus"].numbers("IDE", 1) == SWING_BUS).any(keepdims=True)
        raw.header.refuse(~has_swing, "IC", mend, ", so the file holds only changes")
        raw.warnings.append(
            "The file is marked as an addition to another case (IC is 1). It has a swing bus, so "
            "it was read as a whole case; check that no part of the network is missing."
        )


def _is_old_bus(line: Line) -> bool:
    """Later revisions have the name second, where this has the type, and a number tenth."""
    fields = line.fields
    return len(fields) > 9 and to_number(fields[1]) in range(1, 5) and fields[9][:1] in ("'", '"')


def _revision(header: Records) -> int:
    """0 if the file states none."""
    line = header.lines[0]
    if not line.fields or to_number(line.fields[0] or "0") not in (0, 1):
        fault = "it does not start as a RAW file does, with 0 and the base MVA"
        raise bad_input(header.file, fault, _RESAVE)
    named = _REVISION_IN_COMMENT.search(line.comment)
    revision = header.numbers("REV").item() or float(named[1] if named else 0)
    if revision and revision not in REVISIONS:
        fault = f"revision {revision:g} is not read"
        raise bad_input(f"{header.file}, line {line.number}", fault, _RESAVE)
    return int(revision)


class _Splitter:
    def __init__(self, lines: Iterator[Line], file: str, revision: int) -> None:
        self.lines, self.file, self.revision = lines, file, revision
        self.found: dict[str, list[Line]] = defaultdict(list)
        self.section = "bus"

    def split(self) -> None:
        line = self._first_bus()
        ending = ""
        for section in sections(self.revision):
            self.section = section
            # Some writers of revision 34 leave this section out.
            if self.section == "switching device" and "BEGIN TRANSFORMER" in ending:
                continue
            # The old format has no end mark, and its writers leave out the later sections.
            if self.revision == OLD_REVISION and section in _OLD_OPTIONAL:
                line = next(self.lines, None)
                if line is None:
                    return
            line = line or self._next()
            while line.fields[0] != "0":
                if _is_last(line):
                    return
                self._record(line)
                line = self._next()
            ending = line.comment.upper()
            self._check_ending(line)
            line = None
        self._substations()
        if self.found["substation"] and self.revision < 34:
            raise self._out_of_step(self.found["substation"][0], "data follow the last section")

    def _substations(self) -> None:
        """Each has a line of its own, and then three lists that end with a zero."""
        rest = self._until_last()
        for line in rest:
            if line.fields[0] != "0":
                self.found["substation"].append(line)
                for name in ("node", "node switch", "terminal"):
                    self.found[name] += takewhile(lambda line: line.fields[0] != "0", rest)

    def _first_bus(self) -> Line | None:
        """Passes the system-wide data, which are solver settings."""
        line = self._next()
        while line.fields[0][:1].isalpha() and not _is_last(line):
            self.found["system-wide"].append(line)
            line = self._next()
        return None if line.fields[0] == "0" else line

    def _until_last(self) -> Iterator[Line]:
        for line in self.lines:
            if _is_last(line):
                return
            yield line

    def _next(self) -> Line:
        line = next(self.lines, None)
        if line is None:
            raise bad_input(
                self.file,
                f"it ends in its {self.section} data, so it looks cut off",
                "Copy or save it again; if it is whole, end it with a line that holds Q",
            )
        return line

    def _check_ending(self, line: Line) -> None:
        ended = _ENDED.search(line.comment.upper())
        if ended and ended[1].lower() != self.section:
            fault = f"it ends the {ended[1].lower()} data, where the {self.section} data should end"
            raise self._out_of_step(line, fault)

    def _out_of_step(self, line: Line, fault: str) -> InputError:
        mend = f"Look for a missing or extra line above, and check the revision ({self.revision})"
        return bad_input(f"{self.file}, line {line.number}", fault, mend)

    def _more(self) -> Line:
        line = self._next()
        if _is_last(line) or (line.fields == ["0"] and line.comment):
            raise self._out_of_step(line, f"the {self.section} record above is not finished")
        return line

    def _record(self, line: Line) -> None:
        section, found = self.section, self.found
        found[section].append(line)
        if section == "transformer":
            for name in ("impedance", "winding 1", "winding 2"):
                found[name].append(self._more())
            has_third = self._count(line, 2, signed=True) != 0
            found["winding 3"].append(self._more() if has_third else Line(line.number, [], ""))
        elif section in ("two-terminal DC", "VSC DC"):
            for end in (1, 2):
                found[f"{'VSC' if section == 'VSC DC' else 'converter'} {end}"].append(self._more())
        elif section == "multi-terminal DC":
            for at, name in enumerate(("DC converter", "DC bus", "DC link"), 1):
                found[name] += [self._more() for _ in range(self._count(line, at))]
        elif section == "GNE":
            # Terminals, then the counts of reals, integers and texts, which come ten to a line.
            counts = 3 + self._count(line, 2)
            status_lines = 0 if len(line.fields) > counts + 3 else 1
            value_lines = sum(ceil(self._count(line, counts + at) / 10) for at in range(3))
            self._skip(status_lines + value_lines)
        elif section == "impedance correction" and self.revision >= 34:
            last = line.fields[1:]
            while len(last) == 3 * _POINTS_PER_LINE and any(map(to_number, last[-3:])):
                last = self._more().fields
                line.fields.extend(last)

    def _count(self, line: Line, at: int, signed: bool = False) -> int:
        value = to_number(line.fields[at] or "0") if at < len(line.fields) else 0.0
        if not value.is_integer() or (value < 0 and not signed):
            if self.section == "GNE" and len(before := self.found["GNE"]) > 1:
                fault = "this GNE record's counts of buses and values do not fit its lines"
                raise self._out_of_step(before[-2], fault)
            raise self._out_of_step(line, f"this does not start a {self.section} record")
        return int(value)

    def _skip(self, count: int) -> None:
        for _ in range(count):
            self._more()


def _is_last(line: Line) -> bool:
    return line.fields in (["Q"], ["q"])
