"""The cases of a .con file."""

import math
import os
from itertools import pairwise
from pathlib import Path

from pandapower import pandapowerNet

from gridils.errors import InputError, listed
from gridils.grid.model import Grid
from gridils.grid.numbering import Numbering
from gridils.io.psse.statements import Statement, read_statements, shortened
from gridils.security.cases import Cases
from gridils.security.con.automatic import AutomaticCases
from gridils.security.con.blocks import AUTOMATIC, Block, blocks
from gridils.security.con.events import VERBS, EventReader
from gridils.security.probabilities import unavailability
from gridils.security.subsystems import Subsystems


def read_con(
    net: pandapowerNet, grid: Grid, path: Path, subsystems: str | os.PathLike[str] | None
) -> Cases:
    reader = _Reader(Subsystems(Numbering(net), subsystems), grid)
    found = list(blocks(read_statements(path)))
    for block, following in pairwise(found):
        if following.head.keywords[0] in VERBS:
            block.stray = following.head
    for block in found:
        reader.read(block)
    return reader.finished()


class _Reader:
    def __init__(self, subsystems: Subsystems, grid: Grid) -> None:
        self.subsystems, self.cases = subsystems, Cases(grid)
        self.events = EventReader(subsystems.numbering, grid)
        self.automatic = AutomaticCases(self.cases, subsystems)
        #: That of the last CATEGORY block.
        self.category = ""
        self.no_duration: list[str] = []
        self.unskipped: list[int] = []

    def read(self, block: Block) -> None:
        head = block.head
        first, name = head.peek(), shortened(" ".join(head.words))
        if first == "CONTINGENCY" and len(head.words) > 1:
            name = head.words[1] or f"line {head.line}"
        try:
            if first in AUTOMATIC:
                self.automatic.expand(head, self.category)
            elif first == "CONTINGENCY":
                self._case(block, name)
            elif first == "SKIP":
                self._skip(block)
            elif first == "CATEGORY":
                self._category(block)
            elif head.keywords[:2] == ["DEFAULT", "DISPATCH"]:
                self.cases.warnings.append(
                    f"{head.place}: DEFAULT DISPATCH is not followed. --balance says who makes "
                    "up lost generation."
                )
            else:
                fault = f"'{name}' stands outside any case, where it has no meaning to gridils"
                raise head.error(fault, "Put it between CONTINGENCY and END, or remove it")
        except InputError as error:
            self.cases.leave_out(name, error)

    def finished(self) -> Cases:
        warnings = self.cases.warnings
        if self.no_duration:
            warnings.append(
                "Cases with a frequency but no duration take no probability from it: "
                f"{listed(self.no_duration)}."
            )
        if self.unskipped:
            warnings.append(
                f"SKIP names no branch of the net at line {listed(self.unskipped)}, so nothing "
                "was skipped for it."
            )
        warnings += [*self.subsystems.warnings, *self.subsystems.numbering.warnings()]
        return self.cases

    def _case(self, block: Block, name: str) -> None:
        head = block.head
        _require_end(block)
        if block.stray:
            fault = "this event follows the END of the case, and may be a part of it"
            raise block.stray.error(fault, "Remove the END before it, or start a new case")
        head.expect("CONTINGENCY")
        head.word("a name")
        category, numbers = self.category, list[float]()
        while not head.done:
            if head.take("CATEGORY"):
                category = _categories([head.word("a category")])
                while not head.done and not head.at_number():
                    category = _categories([category, head.word("a category")])
            elif len(numbers) < 2 and head.at_number():
                numbers.append(head.number("a number"))
            else:
                fault = f"'{shortened(head.words[head.taken])}' follows the name"
                raise head.error(fault, "Put a name of several words in quotation marks")
        probability = unavailability(*numbers) if _is_frequency(head, numbers) else math.nan
        events = [event for each in block.body for event in self.events.events(each)]
        self.cases.add(name, head.place, events, probability, category)
        if len(numbers) == 1:
            self.no_duration.append(name)

    def _skip(self, block: Block) -> None:
        head = block.head
        head.expect("SKIP")
        head.take("BRANCH", "BRANCHES")
        head.finish()
        _require_end(block)
        for line in (each.head for each in block.body):
            try:
                line.take("BRANCH")
                self.automatic.skip(line)
            except InputError:
                self.unskipped.append(line.line)

    def _category(self, block: Block) -> None:
        head, self.category = block.head, ""
        head.expect("CATEGORY")
        names = [head.word("a category")]
        head.finish()
        for line in (each.head for each in block.body):
            line.expect("VALUE")
            names.append(line.word("a category"))
            line.finish()
        self.category = _categories(names)


def _require_end(block: Block) -> None:
    if not block.ended:
        mend = "Add it; a DISPATCH needs an END of its own"
        raise block.head.error("it has no END, so a part may be missing", mend)


def _is_frequency(head: Statement, numbers: list[float]) -> bool:
    """Whether they give a probability. Exporters write zeros for none."""
    if min(numbers, default=0) < 0 or not math.isfinite(math.prod(numbers)):
        raise head.error("its frequency or duration is out of range", "Give 0 or more")
    return len(numbers) == 2 and any(numbers)


def _categories(texts: list[str]) -> str:
    names = (name.strip() for text in texts for name in text.split(","))
    return ",".join(dict.fromkeys(filter(None, names)))
