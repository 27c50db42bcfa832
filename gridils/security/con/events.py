"""The statements within a case of a .con file, as events."""

from collections import defaultdict
from dataclasses import replace
from functools import cached_property

from gridils.grid.model import Grid
from gridils.grid.numbering import INDUCTION, Equipment, Kind, Numbering
from gridils.io.names import element_names, loose_name
from gridils.io.psse.statements import Statement, shortened
from gridils.security.cases import ListedEvent
from gridils.security.con.blocks import Block

_KINDS: dict[str, Kind] = {
    "MACHINE": "machine",
    "LOAD": "load",
    "SHUNT": "shunt",
    "SWSHUNT": "switched shunt",
}
_SIGNS = {"SET": "=", "CHANGE": "+=", "INCREASE": "+=", "DECREASE": "-="}
VERBS = ("OPEN", "CLOSE", "REMOVE", "ADD", "MOVE", "BLOCK", *_SIGNS)
_TARGETS = {"LOAD": "load", "GENERATION": "gen", "SHUNT": "shunt"}
#: As the RAW reader writes them in the `type` of a `dcline`.
_LINKS = {
    "TWOTERMDC": "two-terminal DC",
    "VSCDC": "VSC DC",
    "MULTITERMDC": "multi-terminal DC",
    "FACTS": "FACTS",
}
_NODE_BREAKER = ("ISOLATE", "STUCK", "SWD", "TERMINAL", "BREAKER", "SWITCH")
_PLACES = ("FROM", "TO", "AT")


class EventReader:
    """Each method takes the rest of a statement, and raises an `InputError` at its line."""

    def __init__(self, numbering: Numbering, grid: Grid) -> None:
        self.numbering, self.grid = numbering, grid

    def events(self, block: Block) -> list[ListedEvent]:
        statement = block.head
        if verb := statement.take("OPEN", "CLOSE"):
            events = self._switching(statement, closes=verb == "CLOSE")
        elif verb := statement.take("REMOVE", "ADD"):
            events = self._equipment(statement, closes=verb == "ADD")
        elif verb := statement.take(*_SIGNS):
            events = [self._change(statement, verb)]
        elif statement.take("MOVE"):
            events = [self._move(statement)]
        elif statement.take("BLOCK"):
            events = self._link(statement)
        else:
            raise self._unknown(statement)
        if statement.take("DISPATCH"):
            if events[0].made_up:
                raise statement.unknown()
            made_up = self._shares(block)
            events = [replace(event, made_up=made_up) for event in events]
        statement.finish()
        return events

    def _unknown(self, statement: Statement) -> ValueError:
        if statement.peek() in _NODE_BREAKER:
            fault = "it needs the breakers within a substation, which are not read"
            return statement.error(fault, "Name the branches and buses that the breakers clear")
        return statement.unknown()

    def _bus(self, row: int) -> str:
        return self.grid.buses.id(row)

    def _switching(self, statement: Statement, closes: bool) -> list[ListedEvent]:
        if statement.take("BRANCH"):
            return [switched(each, closes) for each in self.numbering.branch(statement)[1]]
        if not closes and statement.take("BUS"):
            return [ListedEvent(self._bus(self.numbering.bus(statement)))]
        if not closes and statement.take("THREEWINDING"):
            return self._winding(statement)
        if statement.peek() in _KINDS:
            return self._equipment(statement, closes)
        raise self._unknown(statement)

    def _winding(self, statement: Statement) -> list[ListedEvent]:
        buses, sections = self.numbering.branch(statement)
        if len(buses) != 3:
            raise statement.error("THREEWINDING needs three buses", "Give the third")
        element, branches = sections[0].element, self.grid.branches
        rows = branches.with_id(element)
        wound = [buses[0] in branches.bus[:, row] for row in rows]
        if not any(wound):
            fault = f"the winding at bus {self.numbering.bus_names[buses[0]]} is out of service"
            raise statement.error(fault, "Remove the statement")
        # With one winding out in the case, the other two are a transformer of two.
        side = f"/{('hv', 'mv', 'lv')[wound.index(True)]}" if len(rows) == 3 else ""
        return [ListedEvent(element + side, circuit=sections[0].identifier)]

    def _equipment(self, statement: Statement, closes: bool) -> list[ListedEvent]:
        if statement.peek() not in _KINDS:
            raise statement.unknown()
        return [switched(each, closes) for each in self._at_bus(statement)]

    def _at_bus(self, statement: Statement) -> list[Equipment]:
        """Takes `LOAD [id] FROM BUS i`. With no id it means all there, but not for machines."""
        kind, numbering = _KINDS[statement.expect(*_KINDS)], self.numbering
        second = statement.keywords[statement.taken + 1 : statement.taken + 2]
        unnamed = statement.peek() in _PLACES and second == ["BUS"]
        if unnamed and kind == "machine":
            raise statement.lacks("the machine's identifier")
        identifier = "" if unnamed else statement.word("an identifier")
        statement.expect(*_PLACES)
        statement.expect("BUS")
        bus = [numbering.bus(statement)]
        there = numbering.at(kind, bus)
        if unnamed and there:
            return there
        found = numbering.find(kind, bus, identifier, statement.place)
        # A load's record holds its distributed generation too.
        return [found, *(each for each in there if each.identifier == f"{found.identifier}_DG")]

    def _change(self, statement: Statement, verb: str) -> ListedEvent:
        if statement.take("BUS"):
            bus = self.numbering.bus(statement)
            target = self._all_at(statement, statement.expect(*_TARGETS), bus)
        elif statement.peek() in ("LOAD", "MACHINE", "SHUNT"):
            word = statement.peek()
            found = [each for each in self._at_bus(statement) if "_DG" not in each.identifier]
            target = found[0].element if len(found) == 1 else ""
            if not target or (word == "LOAD" and not target.startswith("load:")):
                fault = f"it names no single {word.lower()}, or a negative one"
                raise statement.error(fault, "Give the identifier of one that is not")
            if word == "MACHINE":
                statement.expect("ACTIVE")
        else:
            raise statement.unknown()
        statement.expect("TO" if verb == "SET" else "BY")
        amount, unit = _amount(statement)
        _check_unit(statement, target, unit)
        sign = _SIGNS[verb]
        if amount < 0 and verb != "SET":
            if verb != "CHANGE":
                raise statement.error(f"{verb} has a negative amount", "Write CHANGE for that")
            sign, amount = "-=", -amount
        return ListedEvent(f"{target}{sign}{amount!r}{unit}", "change")

    def _move(self, statement: Statement) -> ListedEvent:
        if statement.peek() in _KINDS:
            raise statement.unknown()
        amount, unit = _amount(statement)
        what, ends = statement.expect("LOAD", "GENERATION"), []
        for word in ("FROM", "TO"):
            statement.expect(word)
            statement.expect("BUS")
            ends.append(self._all_at(statement, what, self.numbering.bus(statement)))
        _check_unit(statement, ends[0], unit)
        return ListedEvent(f"{ends[0]}-={amount!r}{unit}", "change", made_up=f" by {ends[1]}")

    def _all_at(self, statement: Statement, what: str, bus: int) -> str:
        """Such as `load@bus:4`."""
        name, at = self.numbering.bus_names[bus], self.numbering.at
        there = {
            "LOAD": at("load", [bus]),
            "GENERATION": at("machine", [bus]),
            "SHUNT": at("shunt", [bus]) + at("switched shunt", [bus]),
        }[what]
        if not any(each.in_service for each in there):
            fault = f"bus {name} has no {what.lower()} in service"
            raise statement.error(fault, "Correct it, or give the bus one in the net")
        if what == "SHUNT":
            # PSS/E changes the fixed shunts alone.
            mixed = any(each.in_service for each in at("switched shunt", [bus]))
        else:
            mixed = bus in self._induction_buses or any(
                each.in_service and each.element.startswith("sgen") for each in at("load", [bus])
            )
        if mixed:
            other = (
                "switched shunt"
                if what == "SHUNT"
                else "negative load, embedded generation or motor"
            )
            fault = f"bus {name} has a {other}, so its {what.lower()} as a whole is unclear"
            raise statement.error(fault, "Name the element by its identifier")
        return f"{_TARGETS[what]}@{self._bus(bus)}"

    def _shares(self, block: Block) -> str:
        shares = []
        for line in (each.head for each in block.body):
            line.expect("BUS")
            units = self._all_at(line, "GENERATION", self.numbering.bus(line))
            if (share := line.number("a share")) <= 0:
                raise line.error("the share is not above zero", "Give more, or remove the line")
            line.finish()
            shares.append(f"{units}*{share!r}")
        if not shares:
            raise block.head.error("DISPATCH names no bus", "Add lines of BUS, number and share")
        return f" by {', '.join(shares)}"

    def _link(self, statement: Statement) -> list[ListedEvent]:
        kind, name = _LINKS[statement.expect(*_LINKS)], statement.word("a name")
        key = loose_name(name)
        if found := self._links.get((kind, key)) or self._links.get(("", key)):
            if len(found) == 1 or kind in (_LINKS["MULTITERMDC"], _LINKS["FACTS"]):
                return [ListedEvent(element) for element in found]
            raise statement.error(f"{len(found)} links have that name", "Rename one in the net")
        raise statement.error(f"the net has no {kind} named '{shortened(name)}'", "Correct it")

    @cached_property
    def _induction_buses(self) -> set[int]:
        return {
            int(elements.bus[row])
            for elements in (self.grid.loads, self.grid.units)
            for row, name in enumerate(elements.name)
            if name.endswith(INDUCTION) and elements.in_service[row]
        }

    @cached_property
    def _links(self) -> dict[tuple[str, str], list[str]]:
        """By kind and name. The kind is blank where the net does not tell it."""
        net, found = self.numbering.net, defaultdict(list)
        kinds = net.dcline.reindex(columns=["type"])["type"].tolist()
        for index, name, kind in zip(
            net.dcline.index, element_names(net.dcline), kinds, strict=True
        ):
            whole = name.rsplit("_", 2)[0] if kind == _LINKS["MULTITERMDC"] else name
            known = kind if isinstance(kind, str) and kind in _LINKS.values() else ""
            found[known, loose_name(whole)].append(f"dcline:{index}")
        units = self.grid.units
        for row in units.q_exponent.nonzero()[0].tolist():
            found[_LINKS["FACTS"], loose_name(units.name[row])].append(units.id(row))
        return found


def switched(equipment: Equipment, closes: bool = False) -> ListedEvent:
    return ListedEvent(equipment.element, "close" if closes else "open", equipment.identifier)


def _amount(statement: Statement) -> tuple[float, str]:
    # TARA writes 50%.
    if not statement.done and (word := statement.words[statement.taken])[:-1] and word[-1] == "%":
        at = slice(statement.taken, statement.taken + 1)
        statement.words[at] = statement.keywords[at] = [word[:-1], "%"]
    amount = statement.number("an amount")
    unit = statement.take("%") or statement.expect("MW", "MVAR", "PERCENT")
    return amount, {"MW": "MW", "MVAR": "Mvar"}.get(unit, "%")


def _check_unit(statement: Statement, target: str, unit: str) -> None:
    own = "Mvar" if target.startswith("shunt") else "MW"
    if unit not in (own, "%"):
        raise statement.error(f"this change is not read in {unit}", f"Give it in {own} or per cent")
