"""The lines of PSS/E's .con, .sub and .mon files, as words to be taken in turn."""

import math
import re
from dataclasses import dataclass
from pathlib import Path

from gridils.errors import InputError, bad_input
from gridils.io.limits import MOST_ROWS, check_count
from gridils.io.text import decode, file_bytes

_SYNONYMS = {
    **dict.fromkeys(("TRIP", "DISCONNECT"), "OPEN"),
    **dict.fromkeys(("ALTER", "MODIFY"), "CHANGE"),
    "LINE": "BRANCH",
    "LINES": "BRANCHES",
    "CKT": "CIRCUIT",
    "UNIT": "MACHINE",
    "RAISE": "INCREASE",
    "REDUCE": "DECREASE",
    "SYSTEM": "SUBSYSTEM",
}
_COMMENT_LINE = re.compile(r"\s*(#|COM(MENT)?\b)", re.IGNORECASE)
# A quote closes only where a word may end, so that a name can hold an apostrophe.
_WORD = re.compile(
    r"""(?P<comment>[/!].*)|(?P<mark>['"])(?P<quoted>.*?)(?P=mark)(?![^\s,/!])"""
    r"""|(?P<unclosed>['"].*)|(?P<bare>[^\s,/]+)"""
)
_WHOLE = re.compile(r"[0-9]{1,15}")
_DECIMAL = re.compile(r"[+-]?([0-9]{1,30}(\.[0-9]{0,30})?|\.[0-9]{1,30})([eE][+-]?[0-9]{1,3})?")
_MOST_SHOWN = 60


@dataclass(slots=True)
class Statement:
    """One line. Each method that takes a word raises an `InputError` at this line if it cannot."""

    file: str
    line: int
    #: Without their quotes, and trimmed.
    words: list[str]
    #: The same in capitals, with one spelling for synonyms; blank for a quoted word.
    keywords: list[str]
    #: Whether BUSNAMES is in force.
    buses_by_name: bool = False
    has_open_quote: bool = False
    #: How many words were taken.
    taken: int = 0

    @property
    def place(self) -> str:
        return f"{self.file}, line {self.line}"

    @property
    def done(self) -> bool:
        return self.taken >= len(self.words)

    @property
    def is_end(self) -> bool:
        return self.keywords == ["END"]

    def peek(self) -> str:
        """The next keyword, which is not taken."""
        return "" if self.done else self.keywords[self.taken]

    def take(self, *choices: str) -> str:
        """The next keyword if it is one of these; else nothing is taken, and the answer is ''."""
        if (keyword := self.peek()) not in choices:
            return ""
        self.taken += 1
        return keyword

    def expect(self, *choices: str) -> str:
        if keyword := self.take(*choices):
            return keyword
        raise self.lacks(" or ".join(choices))

    def word(self, what: str) -> str:
        if self.done or (self.has_open_quote and self.taken == len(self.words) - 1):
            raise self.lacks(what)
        self.taken += 1
        return self.words[self.taken - 1]

    def at_number(self) -> bool:
        word = "" if self.done else self.words[self.taken]
        return bool(_DECIMAL.fullmatch(word)) and math.isfinite(float(word))

    def number(self, what: str) -> float:
        if not self.at_number():
            raise self.lacks(what)
        return float(self.word(what))

    def whole_number(self, what: str) -> int:
        if self.done or not _WHOLE.fullmatch(self.words[self.taken]):
            raise self.lacks(what)
        return int(self.word(what))

    def bus(self) -> int | str:
        """A number, or a name with its kV."""
        word = self.word("a bus")
        is_name = self.buses_by_name and not self.keywords[self.taken - 1]
        return int(word) if _WHOLE.fullmatch(word) and not is_name else word

    def branch(self) -> tuple[list[int | str], str]:
        """The buses and circuit of `FROM BUS i TO BUS j [TO BUS k] [CKT c]`, or of `i j [c]`."""
        self.take("FROM", "AT")
        self.take("BUS")
        buses = [self.bus()]
        while self.take("TO") or len(buses) < 2:
            self.take("BUS")
            buses.append(self.bus())
        if len(self.words) - self.taken == 2 and self.keywords[self.taken] != "CIRCUIT":
            buses.append(self.bus())
        named = self.take("CIRCUIT") or len(self.words) - self.taken == 1
        return buses, self.word("a circuit") if named else "1"

    def finish(self) -> None:
        """Refuses words that are left over, since they may change the meaning."""
        if not self.done:
            raise self.lacks("the end of the line")

    def lacks(self, what: str) -> InputError:
        if self.has_open_quote:
            return self.error("a quotation mark is not closed", "Close it")
        found = "the line ends" if self.done else f"'{shortened(self.words[self.taken])}' stands"
        return self.error(f"{found} where {what} should be", "Correct the statement")

    def unknown(self) -> InputError:
        fault = f"'{shortened(' '.join(self.words))}' is not a statement that gridils knows"
        return self.error(fault, "Correct it, or write it another way")

    def error(self, fault: str, mend: str) -> InputError:
        return bad_input(self.place, fault, mend)


def shortened(text: str) -> str:
    """For a message."""
    return text if len(text) <= _MOST_SHOWN else text[:_MOST_SHOWN] + "..."


def read_statements(path: str | Path) -> list[Statement]:
    return split_statements(decode(file_bytes(Path(path)), str(path)), str(path))


def split_statements(text: str, file: str) -> list[Statement]:
    """All but comments, blank lines, BUSNAMES and BUSNUMBERS. No line is refused yet."""
    check_count(text.count("\n"), MOST_ROWS, "lines", file, "Split the file")
    found, by_name = [], False
    for number, line in enumerate(text.split("\n"), 1):
        if _COMMENT_LINE.match(line):
            continue
        statement = Statement(file, number, [], [], by_name)
        for match in _WORD.finditer(line):
            if bare := match["bare"]:
                statement.words.append(bare)
                statement.keywords.append(_SYNONYMS.get(keyword := bare.upper(), keyword))
            elif not match["comment"]:
                statement.has_open_quote = bool(match["unclosed"])
                statement.words.append((match["unclosed"] or match["quoted"]).strip())
                statement.keywords.append("")
        if statement.keywords in (["BUSNAMES"], ["BUSNUMBERS"]):
            by_name = statement.keywords == ["BUSNAMES"]
        elif statement.words:
            found.append(statement)
    return found
