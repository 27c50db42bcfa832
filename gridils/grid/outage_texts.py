"""Reads the texts by which users give outages and events."""

import math
import re
from collections import Counter
from collections.abc import Iterable
from dataclasses import replace
from typing import Any

from gridils.errors import bad_input, listed
from gridils.grid.element_names import FORMS, Named, find_elements, is_one_name
from gridils.grid.events import (
    Change,
    Closing,
    Event,
    LoadTrip,
    Share,
    Switching,
    most_after_change_mw,
)
from gridils.grid.model import UNIT_TABLES, Grid
from gridils.grid.outage import Outage
from gridils.grid.switching import fault_zone

# A + that no other element follows is part of a name.
_AND = re.compile(r"\+(?=\s*\w+\s*[:@])")
_BY = re.compile(r"(?<=\s)by\s(?=\s*\w+\s*[:@])", re.IGNORECASE)
_AMOUNT = re.compile(r"([-+]?[0-9.]+(?:e[-+]?[0-9]+)?)\s*(MW|Mvar|%)", re.IGNORECASE)
_MEASURES = {"loads": ("MW", "Mvar", "%"), "units": ("MW", "%"), "shunts": ("Mvar", "%")}
_CHANGE_FORMS = "Write load@BUS+=20%, gen:1-=50MW or shunt:0=30Mvar"


def parse_outage(grid: Grid, elements: Iterable[str]) -> Outage:
    """The outage of all the named elements and events together. One text may join several by +.

    Lists are long, so only a refusal may take time that grows with the grid.
    """
    parser = _Parser(grid)
    for text in (part for whole in elements for part in _parts(grid, whole)):
        parser.read(text)
    return parser.outage()


def parse_trips(grid: Grid, elements: Iterable[str], study: str) -> Outage:
    """For a `study` that can only take branches, units and shunts out."""
    texts = list(elements)
    if not (outage := parse_outage(grid, texts)).is_plain:
        fault = f"{study} takes no bus fault, switching, load trip, closing or change"
        raise bad_input(listed(f"'{text}'" for text in texts), fault, "Name the elements that trip")
    return outage


def _parts(grid: Grid, text: str) -> list[str]:
    """The text itself, if it names one element."""
    if not isinstance(text, str):
        raise bad_input(repr(text), "an element is named by text", FORMS)
    if "+" in text and not is_one_name(grid, text):
        return [part.strip() for part in _AND.split(text.strip().strip("+"))]
    return [text]


class _Parser:
    """Gathers the texts of one outage."""

    def __init__(self, grid: Grid) -> None:
        self._grid = grid
        self._rows: dict[str, list[int]] = {"branches": [], "units": [], "shunts": [], "buses": []}
        self._events: list[Event] = []
        self._mentions: Counter[tuple[str, int]] = Counter()
        #: The place of each closing, by the buses that it connects to.
        self._closed_at: dict[int, str] = {}

    def read(self, text: str) -> None:
        grid, place, shares = self._grid, f"'{text}'", tuple[Share, ...]()
        kind, _, rest = text.partition(":")
        if kind.strip().lower() == "close":
            return self._close(find_elements(grid, rest, place, in_service=False), place)
        if not is_one_name(grid, text):
            text, *makers = _BY.split(text, maxsplit=1)
            shares = tuple(self._share(one, place) for each in makers for one in each.split(","))
            if "=" in text and not is_one_name(grid, text):
                return self._change(text, shares, place)
        named = find_elements(grid, text, place)
        if shares:
            family = self._changeable(named, place, ("loads", "units"))
            if family == "loads" and (kinds := {share.family for share in shares}) != {"units"}:
                if len(kinds) > 1:
                    fault = "the load would be both transferred and lost"
                    raise bad_input(place, fault, "Name only loads after 'by', or only units")
                # Transferred load is served elsewhere, so none of it is cut off.
                return self._change(f"{text}=0%", shares, place)
            label = _made_up_label(grid, shares).removeprefix(", ")
            self._events.append(Change(label, named.rows, family, 0, "%", False, shares, True))
        return self._trip(named, place)

    def outage(self) -> Outage:
        grid, rows, events = self._grid, self._rows, list(self._events)
        faulted, couplers = dict[int, None](), set[int]()
        for bus in rows["buses"]:
            zone, edge = fault_zone(grid, bus)
            faulted |= dict.fromkeys(zone)
            couplers |= set(edge)
        for bus in faulted:
            if bus in self._closed_at:
                fault = f"it closes onto bus {grid.bus_name(bus)}, which is faulted"
                raise bad_input(self._closed_at[bus], fault, "Leave out one of the two")
            self._clear(bus)
        if couplers:
            events.append(Switching("", tuple(sorted(couplers)), closed=False))
        branches, units, shunts = (tuple(rows[field]) for field in ("branches", "units", "shunts"))
        return Outage(branches, units, shunts, tuple(faulted), tuple(events))

    def _clear(self, bus: int) -> None:
        """Trip what is left at a faulted bus. A three-winding transformer loses that winding."""
        grid, branches, units = self._grid, self._grid.branches, self._grid.units
        node = grid.buses.node[bus]
        ends = [
            ("branches", row, int(branches.circuits[row]))
            for row in branches.at_bus(bus)
            if ((branches.bus[:, row] == bus) & (branches.node[:, row] == node)).any()
        ]
        ends += [
            ("units", end, 1) for row in units.at_bus(bus) for end in units.with_id(units.id(row))
        ]
        ends += [("shunts", row, 1) for row in grid.shunts.at_bus(bus)]
        for field, row, count in ends:
            if getattr(grid, field).in_service[row]:
                self._rows[field] += [row] * (count - self._mentions[field, row])
                self._mentions[field, row] = count

    def _trip(self, named: Named, place: str) -> None:
        grid, (field, rows) = self._grid, named
        if field == "loads":
            rows = self._connected(rows, place)
        self._mentions.update((field, row) for row in rows)
        if field == "branches":
            if any(
                self._mentions[field, row] > max(grid.branches.circuits[row], 1) for row in rows
            ):
                fault = "it is tripped more often than it has circuits"
                raise bad_input(place, fault, "Name it once for each")
        elif any(self._mentions[field, row] > 1 for row in rows):
            raise bad_input(place, "it is tripped twice", "Name it once")
        if field == "loads":
            self._events.append(LoadTrip(_label(grid, field, rows), rows))
        elif field == "switches":
            self._events.append(Switching(_label(grid, field, rows), rows, closed=False))
        else:
            self._rows[field] += rows

    def _connected(self, loads: tuple[int, ...], place: str) -> tuple[int, ...]:
        """Without those that an earlier outage has tripped."""
        node, bus = self._grid.loads.node, self._grid.loads.bus
        if rows := tuple(row for row in loads if node[row] == self._grid.buses.node[bus[row]]):
            return rows
        raise bad_input(place, "it is tripped already", "Leave it out")

    def _close(self, named: Named, place: str) -> None:
        grid, (field, rows) = self._grid, named
        if field == "buses":
            raise bad_input(place, "a bus cannot be closed", "Put it in service in the net")
        elements, label = getattr(grid, field), f"closing of {_label(grid, field, rows)}"
        buses = [bus for bus in elements.bus[..., list(rows)].ravel().tolist() if bus >= 0]
        if not grid.buses.in_service[buses].all():
            raise bad_input(place, "its bus is out of service", "Put that in service in the net")
        self._closed_at |= dict.fromkeys(buses, place)
        if field == "switches":
            if not (elements.fuses[rows[0]] or elements.branch[rows[0]] >= 0):
                fault = "an open switch with a z_ohm cannot be closed by an event"
                raise bad_input(place, fault, "Set its z_ohm to 0, or close it in the net")
            self._events.append(Switching(label, rows, closed=True))
        elif elements.standby["in_service"][list(rows)].all():
            if lacking := grid.closes_without.get(elements.id(rows[0])):
                label += f" without {lacking}"
            self._events.append(Closing(label, rows, field))
        else:
            fault = "an earlier outage tripped it, or its data are incomplete"
            raise bad_input(
                place, fault, "Close only what the net has out of service, with its data"
            )

    def _changeable(self, named: Named, place: str, allowed: Iterable[str]) -> Any:  # noqa: ANN401
        tables = getattr(self._grid, named.field).table[list(named.rows)]
        if named.field not in allowed or (named.field == "units" and set(tables) - {*UNIT_TABLES}):
            fault = f"only {listed(allowed)} can change, or make up for a change"
            raise bad_input(
                place, fault, f"{_CHANGE_FORMS}; a DC link or compensator can only trip"
            )
        return named.field

    def _share(self, text: str, place: str) -> Share:
        target, star, given = text.rpartition("*")
        if not star or is_one_name(self._grid, text):
            target, given = text, "1"
        if not (weight := _number(given)) > 0:
            fault = f"'{given.strip()}' is not a share above zero"
            raise bad_input(place, fault, "Write by gen:1*2, gen:4*1")
        named = find_elements(self._grid, target, place)
        return Share(self._changeable(named, place, ("loads", "units")), named.rows, weight)

    def _change(self, text: str, shares: tuple[Share, ...], place: str) -> None:
        grid, (target, _, given) = self._grid, text.rpartition("=")
        sign = target[-1] if target.endswith(("+", "-")) else ""
        named = find_elements(grid, target.removesuffix(sign), place)
        family, rows = self._changeable(named, place, _MEASURES), named.rows
        written = _AMOUNT.fullmatch(given.strip())
        measures: dict[str, Any] = {name.lower(): name for name in _MEASURES[family]}
        if (
            not written
            or math.isnan(amount := _number(written[1]))
            or written[2].lower() not in measures
        ):
            fault = (
                f"'{given.strip()}' is not a number with {' or '.join(_MEASURES[family])} after it"
            )
            raise bad_input(place, fault, _CHANGE_FORMS)
        measure, amount = measures[written[2].lower()], -amount if sign == "-" else amount
        is_reactive = family == "shunts" or measure == "Mvar"
        if shares and is_reactive:
            raise bad_input(place, "it changes no MW that others could make up", "Leave out 'by'")
        if family == "loads":
            rows = self._connected(rows, place)
        elif family == "shunts":
            rows = self._fixed_shunts(rows, place)
        elif grid.units.is_slack[list(rows)].any():
            fault = "it is the slack, whose output follows from the balance"
            raise bad_input(place, fault, "Change another unit, or trip this one")
        change = Change("", rows, family, amount, measure, bool(sign), shares)
        before = change.values(grid)
        if not is_reactive and (before >= 0).all() and change.changed(before).sum() < -1e-9:
            fault = f"it takes more than the {before.sum():,.6g} MW that there is"
            raise bad_input(place, fault, "Write =0MW to take all")
        most_mw = most_after_change_mw(grid, list(rows)).sum() if family == "units" else math.inf
        if (after_mw := change.changed(before).sum()) > most_mw + 1e-9:
            fault = f"it asks for {after_mw:,.6g} MW, where at most {most_mw:,.6g} can be made"
            raise bad_input(place, fault, "Ask for less, or raise max_p_mw")
        how = f"{amount:+g}" if sign else f"to {amount:g}"
        label = f"{_label(grid, family, rows)} {how} {measure}{_made_up_label(grid, shares)}"
        self._events.append(replace(change, label=label))

    def _fixed_shunts(self, shunts: tuple[int, ...], place: str) -> tuple[int, ...]:
        grid = self._grid
        if rows := tuple(row for row in shunts if not grid.devices.with_id(grid.shunts.id(row))):
            return rows
        fault = "it regulates a voltage, and would undo the change"
        raise bad_input(place, fault, "Trip it, or leave its step_control blank")


def _number(text: str) -> float:
    """NaN unless it is a finite one."""
    try:
        return value if math.isfinite(value := float(text)) else math.nan
    except ValueError:
        return math.nan


def _label(grid: Grid, field: str, rows: tuple[int, ...]) -> str:
    """Such as `load:0 (bus 5)`, `switch:2 (A-B)` or `the loads at bus 5`."""
    elements = getattr(grid, field)
    buses = [grid.bus_name(bus) for bus in elements.bus[..., list(rows)].T.ravel() if bus >= 0]
    ids, buses = list(dict.fromkeys(map(elements.id, rows))), list(dict.fromkeys(buses))
    if len(ids) > 1 and len(buses) == 1:
        return f"the {field} at bus {buses[0]}"
    return f"{listed(ids)} ({'bus ' if len(buses) == 1 else ''}{'-'.join(buses)})"


def _made_up_label(grid: Grid, shares: tuple[Share, ...]) -> str:
    makers = listed(_label(grid, share.family, share.rows) for share in shares)
    return f", made up by {makers}" if shares else ""
