"""The text of a MATLAB file as tokens that know their line."""

import re
from itertools import accumulate, pairwise
from typing import NamedTuple

import numpy as np

from gridils.arrays import Floats
from gridils.errors import InputError, bad_input

RESAVE = "Load the case in MATPOWER or Octave and write it out with savecase, or mend the line"

# A continued line keeps this in place of its line end: it is a space, yet counts as a line.
_JOIN = "\v"
_TEXT = r"""(?<![\w)\]}.'])'(?:[^'\n]|'')*'|"(?:[^"\n]|"")*\""""
_COMMENT = re.compile(rf"""(?=['"%#.])(?:({_TEXT})|[%#].*|(\.\.\..*\n(?:[ \t]*%.*\n)*))""")
_TOKEN = re.compile(
    r"(?P<space>[^\S\n]*)(?:"
    r"(?P<number>(?:[0-9]+(?:\.(?![*/^'])[0-9]*)?|\.[0-9]+)(?:[eEdD][-+]?[0-9]+)?)"
    r"|(?P<name>[A-Za-z]\w*(?:\.[A-Za-z]\w*)*)"
    rf"|(?P<text>{_TEXT})"
    r"|(?P<symbol>\.[*/^']|[=~!<>]=|&&|\|\||[\S\n])"
    r"|(?P<finish>\Z))"
)
_PLAIN_ROW = re.compile(r"(?:[-+.0-9eE, \t\v]++|[Ii]nf|NaN)*+(?=[;\n\]])")
_PLAIN_TABLE = re.compile(r"(?:[-+.0-9eE \t\v;\n]++|[Ii]nf|NaN)*+(?=\])")
_EMPTY_CELL = re.compile(r"(?:^|,)\s*,")


class Token(NamedTuple):
    kind: str
    text: str
    start: int
    end: int
    after_space: bool


class Scanner:
    """Reads tokens one at a time. `token` is the next one."""

    def __init__(self, text: str, file: str) -> None:
        self.file = file
        self.code = _without_comments(text)
        self.token = self._token_at(0)

    def take(self) -> Token:
        token, self.token = self.token, self._token_at(self.token.end)
        return token

    def accept(self, *texts: str) -> bool:
        found = self.token.text in texts
        if found:
            self.take()
        return found

    def expect(self, text: str) -> None:
        if not self.accept(text):
            raise self.unexpected()

    def space_follows(self) -> bool:
        return self.code[self.token.end : self.token.end + 1].isspace()

    def take_plain_table(self) -> Floats | None:
        """The rest of a matrix of bare numbers, in one step: most large cases hold only those."""
        match = _PLAIN_TABLE.match(self.code, self.token.start)
        if not match or not (text := match[0].replace(";", "\n").replace(_JOIN, " ").strip()):
            return None
        try:
            table = np.loadtxt(text.split("\n"), ndmin=2)
        except ValueError:
            return None
        self.token = self._token_at(match.end() + 1)
        return table

    def take_plain_row(self) -> list[float] | None:
        """A matrix row of bare numbers, in one step."""
        match = _PLAIN_ROW.match(self.code, self.token.start)
        if not match:
            return None
        row = match[0]
        if "," in row and _EMPTY_CELL.search(row):
            return None
        try:
            numbers = list(map(float, row.replace(",", " ").split()))
        except ValueError:
            return None
        self.token = self._token_at(match.end())
        return numbers

    def refuse(self, fault: str, at: Token | None = None, mend: str = RESAVE) -> InputError:
        return bad_input(f"{self.file}, line {self.lines([at or self.token])[0]}", fault, mend)

    def lines(self, tokens: list[Token]) -> list[int]:
        """Of tokens in the order of the text."""
        spans = pairwise([0, *(token.start for token in tokens)])
        ends = (self.code.count("\n", *span) + self.code.count(_JOIN, *span) for span in spans)
        return list(accumulate(ends, initial=1))[1:]

    def cut_off(self, fault: str, at: Token | None = None) -> InputError:
        return self.refuse(f"{fault}, so the file looks cut off", at, "Copy or save the file again")

    def unexpected(self) -> InputError:
        if self.token.kind == "finish":
            return self.cut_off("the last statement is not finished")
        shown = "the end of the line" if self.token.text == "\n" else repr(self.token.text[:40])
        return self.refuse(f"{shown} is not understood here, and gridils runs no MATLAB code")

    def _token_at(self, position: int) -> Token:
        match = _TOKEN.match(self.code, position)
        assert match and match.lastgroup  # the pattern takes any character, and the end
        kind = match.lastgroup
        return Token(kind, match[kind], match.start(kind), match.end(), bool(match["space"]))


def _without_comments(text: str) -> str:
    text = text.replace(_JOIN, " ")
    if "%{" in text or "#{" in text:
        lines, depth = [], 0
        for line in text.split("\n"):
            if line.strip() in ("%{", "#{"):
                depth += 1
            lines.append("" if depth else line)
            if depth and line.strip() in ("%}", "#}"):
                depth -= 1
        text = "\n".join(lines)
    return _COMMENT.sub(lambda found: found[1] or _JOIN * (found[2] or "").count("\n"), text)
