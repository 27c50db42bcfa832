"""PSS/E's .mon file, which says what is checked, as columns and tables of a net."""

import os
from collections import Counter
from collections.abc import Iterator
from functools import cached_property
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pandas as pd
from pandapower import pandapowerNet

from gridils.arrays import Floats, Ints, Mask
from gridils.errors import InputError, Problem, bad_input, counted
from gridils.grid.columns import Table
from gridils.grid.monitoring import DEVIATION_COLUMNS, MEMBER_COLUMNS
from gridils.grid.numbering import BUS_COLUMNS, Equipment, Numbering
from gridils.grid.validation import validate
from gridils.io.frames import sharing_tables
from gridils.io.psse.statements import Statement, read_statements, shortened
from gridils.io.tables import raise_problems
from gridils.security.subsystems import SELECTORS, Subsystems, selector_kind

_MOST_WARNED = 5
_WIDEST_PU = 2.0


class _MissingError(InputError):
    """The statement is understood, but the net lacks what it names."""


class _Interface(NamedTuple):
    rating_mw: float
    #: Each branch, with the row of the bus that its flow is counted from.
    members: dict[str, int]


def with_monitoring(
    net: pandapowerNet, path: str | os.PathLike[str], subsystems: str | os.PathLike[str] | None
) -> pandapowerNet:
    """The net with the file's limits, and all else unmonitored. `net` is not changed.

    Lists outlive their networks, so what the net lacks is only warned of. A statement that is not
    understood refuses the file, as all that it covers would pass unchecked.
    """
    if not isinstance(path, str | os.PathLike):
        raise bad_input("--monitor", "it is not a path", "Name a .mon file")
    validate(net)
    reader = _Reader(net, subsystems)
    reader.read(read_statements(Path(path)), str(path))
    changed = sharing_tables(net)
    changed.update(reader.tables())
    for key, added in (
        ("notes", [reader.note(str(path))]),
        ("warnings", reader.warnings(str(path))),
    ):
        changed[f"import_{key}"] = [*_texts(net.get(f"import_{key}", ())), *added]
    return changed


def _texts(given: str | list[str] | None) -> list[str]:
    return [given] if isinstance(given, str) else list(given or ())


class _Reader:
    def __init__(self, net: pandapowerNet, subsystems: str | os.PathLike[str] | None) -> None:
        self._net, self._numbering = net, Numbering(net)
        self._subsystems, count = Subsystems(self._numbering, subsystems), len(net.bus)
        self._branches: set[str] = set()
        self._interfaces: dict[str, _Interface] = {}
        #: The buses that keep the net's own limits, and the tightest range stated for each.
        self._keeps_net_limits = np.zeros(count, dtype=bool)
        self._range_pu = np.full((2, count), np.nan)
        self._change_pu = np.full((2, count), np.nan)
        self._problems: list[Problem] = []
        self._left_out: list[str] = []

    def read(self, statements: list[Statement], file: str) -> None:
        following = iter(statements)
        for statement in following:
            if not statement.is_end:
                self._read_or_report(statement, following)
        raise_problems(self._problems)
        if not (
            self._branches or self._interfaces or self._voltages.any() or self._deviations.any()
        ):
            mend = " ".join([*self._left_out[:_MOST_WARNED], "Check that it belongs to this net"])
            raise bad_input(file, "it monitors nothing in this net", mend)

    def _read_or_report(self, statement: Statement, following: Iterator[Statement]) -> None:
        try:
            self._statement(statement, following)
        except _MissingError as error:
            self._leave_out("it", error)
        except InputError as error:
            self._problems += error.problems

    def _leave_out(self, what: str, error: InputError) -> None:
        cause = error.problems[0]
        self._left_out.append(f"{cause.place}: {what} was left out, as {cause.fault}.")

    def _statement(self, statement: Statement, following: Iterator[Statement]) -> None:
        statement.take("MONITOR")
        if statement.take("INTERFACE"):
            self._interface(statement, _block(statement, following))
        elif statement.take("VOLTAGE"):
            self._voltage(statement)
        elif statement.keywords[statement.taken :] == ["BRANCHES"]:
            for member in _block(statement, following):
                self._read_member(member)
        elif statement.peek() in ("ALL", "BRANCHES", "BRANCH", "TIES"):
            self._branches.update(element for element, _ in self._named(statement))
        else:
            raise statement.unknown()

    def _read_member(self, statement: Statement) -> None:
        try:
            self._branches.update(element for element, _ in self._named(statement))
        except _MissingError as error:
            self._leave_out("it", error)

    def _named(self, statement: Statement, for_flow: bool = False) -> list[tuple[str, int]]:
        """Each circuit with a bus of it. `for_flow` keeps one section of each, at that bus."""
        statement.take("MONITOR")
        if not for_flow and statement.take("ALL"):
            statement.expect("BRANCHES")
            statement.finish()
            return [(element, -1) for element in self._sections[0]]
        if not for_flow and statement.take("BRANCHES"):
            statement.expect("IN")
            inside = self._scope(statement)
            statement.finish()
            elements, ends, own = self._sections
            return [(name, -1) for name in elements[inside[ends].all(0) | inside[own].all(0)]]
        if statement.take("TIES"):
            return self._ties(statement, for_flow)
        statement.take("BRANCH")
        start = statement.taken
        named, _ = statement.branch()
        statement.finish()
        if not statement.buses_by_name and any(isinstance(bus, str) for bus in named):
            raise statement.unknown()
        statement.taken = start
        try:
            buses, sections = self._numbering.branch(statement)
        except InputError as error:
            raise _MissingError(*error.problems) from None
        if for_flow and not (sections := [s for s in sections if buses[0] in self._ends(s)]):
            fault = "the winding at its first bus is out of service"
            raise _MissingError(Problem(statement.place, fault, ""))
        return [(section.element, buses[0]) for section in sections]

    def _ties(self, statement: Statement, for_flow: bool) -> list[tuple[str, int]]:
        statement.expect("FROM")
        inside = self._scope(statement)
        outside = (self._scope(statement) if statement.take("TO") else True) & ~inside
        statement.finish()
        elements, ends, own = self._sections
        crosses = inside[own].any(0) & outside[own].any(0)
        if not for_flow:
            crosses |= inside[ends].any(0) & outside[ends].any(0)
            return [(name, -1) for name in elements[crosses]]
        found = []
        for at in np.flatnonzero(crosses).tolist():
            near = {bus for bus in own[:, at].tolist() if inside[bus]}
            if len(near) > 1 or not outside[[*{*own[:, at].tolist()} - near]].all():
                fault = f"the flow through the three windings of {elements[at]} is not one figure"
                raise statement.error(fault, "List the ties one by one, each from its first bus")
            found.append((elements[at], near.pop()))
        return found

    def _scope(self, statement: Statement) -> Mask:
        if statement.peek() == "BUS":
            start = statement.taken
            statement.take("BUS")
            if not self._numbering.buses_called(bus := statement.bus()):
                fault = f"the net has no bus {shortened(str(bus))}"
                raise _MissingError(Problem(statement.place, fault, ""))
            statement.taken = start
        # As in a JOIN, selectors of one kind unite, and those of different kinds narrow.
        by_kind: dict[str, Mask] = {}
        while not by_kind or statement.peek() in SELECTORS:
            kind = selector_kind(statement.peek())
            by_kind[kind] = self._subsystems.scope(statement) | by_kind.get(kind, False)
        buses: Mask = np.logical_and.reduce(list(by_kind.values()))
        if not buses.any():
            raise _MissingError(Problem(statement.place, "it selects no bus of the net", ""))
        return buses

    def _interface(self, statement: Statement, block: list[Statement]) -> None:
        name, rating_mw = statement.word("the name of the interface"), 0.0
        if statement.take("RATING"):
            rating_mw = statement.number("a rating")
            statement.take("MW")
        statement.finish()
        if rating_mw < 0:
            raise statement.error("the rating is negative", "Give its size; it holds both ways")
        if not name or name in self._interfaces or name in self._own_interface_names:
            fault = f"the name '{shortened(name)}' is blank, or another interface has it"
            raise statement.error(fault, "Give each interface its own name")
        try:
            named = [each for member in block for each in self._named(member, for_flow=True)]
        except _MissingError as error:
            return self._leave_out(f"the whole of interface '{shortened(name)}'", error)
        if not named:
            raise _MissingError(Problem(statement.place, "the interface has no branch", ""))
        for (element, _), times in Counter(named).items():
            if times != (circuits := self._circuits[element]):
                fault = f"it counts {element} {counted(times, 'time')}, of {circuits} in parallel"
                raise statement.error(fault, "List each of its circuits once")
        if len(members := dict(named)) < len(set(named)):
            raise statement.error("it counts a branch from two of its buses", "List each once")
        self._interfaces[name] = _Interface(rating_mw or np.nan, members)
        return None

    def _voltage(self, statement: Statement) -> None:
        kind, buses = statement.expect("RANGE", "DEVIATION", "LIMIT"), self._scope(statement)
        if kind == "LIMIT":
            statement.finish()
            self._keeps_net_limits |= buses
            return
        first = statement.number("a voltage in per unit")
        second = np.nan if statement.done else statement.number("a voltage in per unit")
        statement.finish()
        given = np.array([[first], [second]])
        if kind == "DEVIATION":
            if ((given <= 0) | (given >= 1)).any():
                raise statement.error("a deviation is not between 0 and 1", "Give 0.05 for 5 %")
            self._change_pu[:, buses] = np.fmin(self._change_pu[:, buses], given)
            return
        low, high = self._range_pu[:, buses]
        low, high = np.fmax(low, first), np.fmin(high, second)
        if ((given < 0) | (given > _WIDEST_PU)).any() or (low > high).any():
            fault = f"no voltage from 0 to {_WIDEST_PU:g} pu is in this range and all before it"
            raise statement.error(fault, "Give the low limit and then the high one, in per unit")
        self._range_pu[:, buses] = low, high

    @cached_property
    def _sections(self) -> tuple[np.ndarray, Ints, Ints]:
        """By circuit of each section: its element, the buses of its whole line, and its own.

        The buses have shape (3, n), and the first is repeated where there are two.
        """
        rows = [
            (part.element, (whole.buses * 3)[:3], (self._ends(part) * 3)[:3])
            for whole, parts in self._numbering.whole_branches()
            for part in parts
        ]
        switches = Table(self._net, "switch")
        couplers = np.array(switches.texts("et"), dtype=str) == "b"
        ends = np.stack([switches.bus_rows(), switches.bus_rows("element"), switches.bus_rows()])
        for index, buses in zip(switches.frame.index[couplers], ends.T[couplers], strict=True):
            if switches.frame.at[index, "closed"] and switches.frame.at[index, "z_ohm"] > 0:
                rows.append((f"switch:{index}", tuple(buses), tuple(buses)))
        whole, own = (np.array([row[at] for row in rows], dtype=np.int64) for at in (1, 2))
        elements = np.array([row[0] for row in rows], dtype=object)
        return elements, whole.reshape(-1, 3).T, own.reshape(-1, 3).T

    @cached_property
    def _circuits(self) -> Counter[str]:
        return Counter(self._sections[0].tolist())

    @cached_property
    def _bus_rows(self) -> dict[str, tuple[int, ...]]:
        found: dict[str, tuple[int, ...]] = {}
        for name, columns in BUS_COLUMNS.items():
            table = Table(self._net, name)
            ends = zip(*(table.bus_rows(column).tolist() for column in columns), strict=True)
            found |= zip((f"{name}:{index}" for index in table.frame.index), ends, strict=True)
        return found

    def _ends(self, branch: Equipment) -> tuple[int, ...]:
        """Its name has a bus more if a winding is out."""
        return self._bus_rows[branch.element]

    @cached_property
    def _own_interface_names(self) -> set[str]:
        return set(map(str, _frame(self._net, "interface").get("name", ())))

    @property
    def _voltages(self) -> Mask:
        return self._keeps_net_limits | np.isfinite(self._range_pu[0])

    @property
    def _deviations(self) -> Mask:
        return np.isfinite(self._change_pu[0])

    def tables(self) -> dict[str, pd.DataFrame]:
        net = self._net
        tables = {
            name: net[name].assign(
                monitored=[f"{name}:{index}" in self._branches for index in net[name].index]
            )
            for name in (*BUS_COLUMNS, "switch")
            if len(net[name])
        }
        return tables | {"bus": net.bus.assign(**self._bus_columns())} | self._interface_tables()

    def _bus_columns(self) -> dict[str, Floats | Mask]:
        buses = Table(self._net, "bus")
        columns: dict[str, Floats | Mask] = {"monitored": self._voltages}
        for name, given in zip(DEVIATION_COLUMNS, self._change_pu, strict=True):
            columns[name] = np.where(self._deviations, given, buses.numbers(name))
        for side, given, tighter in zip(
            ("min", "max"), self._range_pu, (np.fmax, np.fmin), strict=True
        ):
            normal = buses.numbers(f"{side}_vm_pu")
            for name in (f"{side}_vm_pu", f"emergency_{side}_vm_pu"):
                own = buses.numbers(name)
                both = tighter(given, np.where(np.isnan(own), normal, own))
                columns[name] = np.where(
                    np.isnan(given), own, np.where(self._keeps_net_limits, both, given)
                )
        return columns

    def _interface_tables(self) -> dict[str, pd.DataFrame]:
        if not self._interfaces:
            return {}
        own = {name: _frame(self._net, name) for name in ("interface", "interface_branch")}
        numbers = pd.to_numeric(own["interface"].index, errors="coerce").dropna()
        index = np.arange(len(self._interfaces)) + int(max(numbers, default=-1)) + 1
        rating_mw = np.array([each.rating_mw for each in self._interfaces.values()])
        limits = {"name": list(self._interfaces), "min_p_mw": -rating_mw, "max_p_mw": rating_mw}
        members = [
            (at, table, int(number), self._net.bus.index[bus])
            for at, each in zip(index.tolist(), self._interfaces.values(), strict=True)
            for element, bus in each.members.items()
            for table, number in [element.split(":")]
        ]
        added = pd.DataFrame(limits, index), pd.DataFrame(members, columns=list(MEMBER_COLUMNS))
        return {
            name: pd.concat([old, new], ignore_index=name != "interface") if len(old) else new
            for (name, old), new in zip(own.items(), added, strict=True)
        }

    def note(self, file: str) -> str:
        buses = len(self._net.bus)
        return (
            f"{file} monitors {len(self._branches):,} of {counted(len(self._circuits), 'branch')}, "
            f"{counted(len(self._interfaces), 'interface')}, the voltage at "
            f"{self._voltages.sum():,} of {counted(buses, 'bus')}, and its deviation at "
            f"{self._deviations.sum():,}."
        )

    def warnings(self, file: str) -> list[str]:
        found = self._left_out[:_MOST_WARNED]
        if rest := self._left_out[_MOST_WARNED:]:
            lines = ", ".join(text.split(", line ")[-1].partition(":")[0] for text in rest)
            found.append(f"What the net lacks was also left out at line {lines}.")
        if not self._branches:
            found.append(f"{file} monitors no branch, so no rating is checked or held.")
        if not self._voltages.any():
            found.append(f"{file} monitors no voltage range or limit, so no verdict covers them.")
        return [*found, *self._subsystems.warnings, *self._numbering.warnings()]


def _block(opening: Statement, following: Iterator[Statement]) -> list[Statement]:
    """The statements up to its END."""
    block: list[Statement] = []
    for statement in following:
        if statement.is_end:
            return block
        block.append(statement)
    raise opening.error("this list has no END, so the file may be cut off", "Add the END")


def _frame(net: pandapowerNet, name: str) -> pd.DataFrame:
    found = net.get(name)
    if found is not None and not isinstance(found, pd.DataFrame):
        raise bad_input(f"net.{name}", "it is not a table", "Give a DataFrame")
    return pd.DataFrame() if found is None else found
