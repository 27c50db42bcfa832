"""Numbers as people type them: either decimal mark, with or without grouped thousands."""

import re
from collections.abc import Iterable

_OTHER = {".": ",", ",": "."}
# The typographic minus, and the full-width digits and marks of East Asian keyboards.
_PLAIN_SIGNS = {0x2212: ord("-")} | {wide: wide - 0xFEE0 for wide in range(0xFF0B, 0xFF1A)}
_SPACED_GROUPS = re.compile(r"[-+]?[0-9]{1,3}(?:[\s'\u2019][0-9]{3})+(?:[.,][0-9]*)?")
_EITHER_WAY = re.compile(r"[-+]?[1-9][0-9]{0,2}([.,])[0-9]{3}")
_DECIMAL = re.compile(r"[-+]?(?:[0-9]+([.,])?[0-9]*|([.,])[0-9]+)(?:[eE][-+]?[0-9]+)?")
_GROUPED = re.compile(r"[-+]?[1-9][0-9]{0,2}([.,])[0-9]{3}(?:\1[0-9]{3})*(?:(?!\1)[.,][0-9]*)?")


class AmbiguousNumberError(ValueError):
    """A text such as 1,234, whose mark may be decimal or may group thousands."""


class NumberReader:
    """Reads the numbers of one table. Its clear cases settle those that could go either way."""

    def __init__(self, texts: Iterable[str], *, point_is_usual: bool) -> None:
        self.decimal_marks: set[str] = set()
        self.grouping_marks: set[str] = set()
        for text in map(_tidy, texts):
            if _EITHER_WAY.fullmatch(text):
                continue
            if plain := _DECIMAL.fullmatch(text):
                self.decimal_marks.update(mark for mark in plain.groups() if mark)
            elif grouped := _GROUPED.fullmatch(text):
                self.grouping_marks.add(grouped[1])
                self.decimal_marks.add(_OTHER[grouped[1]])
        if point_is_usual and not self.decimal_marks:
            self.decimal_marks.add(".")

    def read(self, text: str) -> float:
        """The value. Raises ValueError if the text is not a number."""
        text = _tidy(text)
        if either := _EITHER_WAY.fullmatch(text):
            mark = either[1]
            if self.decimal_marks == {mark}:
                return float(text.replace(mark, "."))
            if self.grouping_marks == {mark} and mark not in self.decimal_marks:
                return float(text.replace(mark, ""))
            whole, fraction = text.split(mark)
            raise AmbiguousNumberError(f"Write {whole}{fraction} or {text}0, whichever is meant")
        if _DECIMAL.fullmatch(text):
            return float(text.replace(",", "."))
        if grouped := _GROUPED.fullmatch(text):
            return float(text.replace(grouped[1], "").replace(",", "."))
        raise ValueError(text)


def _tidy(text: str) -> str:
    text = text.strip().translate(_PLAIN_SIGNS)
    return re.sub(r"[\s'\u2019]", "", text) if _SPACED_GROUPS.fullmatch(text) else text
