"""How the names in a net's tables are shown and matched."""

import re
import unicodedata
from collections import defaultdict
from collections.abc import Iterable
from typing import Any, Generic, TypeVar

import pandas as pd

from gridils.io.code_pages import other_readings
from gridils.io.column_cells import column_cells

_Item = TypeVar("_Item")


def name_text(value: Any) -> str:  # noqa: ANN401
    """A name cell as text: 7, 7.0 and ' 7 ' all give '7', and a blank gives ''."""
    if isinstance(value, str):
        return value.strip()
    if value is None or value is pd.NA or value != value:
        return ""
    if isinstance(value, float) and value.is_integer():
        return str(int(value))
    return str(value).strip()


def loose_name(name: str) -> str:
    """The same for spellings that differ only in case, spacing or how an accent is stored."""
    name = " ".join(unicodedata.normalize("NFC", name).casefold().split())
    # Spreadsheets and pandas write bus 7 as 7.0 or 7.00; 7.000 may be bus 7000.
    return re.sub(r"^([0-9]+)[.,]00?$", r"\1", name)


def element_names(table: pd.DataFrame) -> list[str]:
    """The name of each row, '' where it has none."""
    if "name" not in table:
        return [""] * len(table)
    return [name_text(value) for value in column_cells(table, "name").tolist()]


def bus_names(buses: pd.DataFrame) -> list[str]:
    """The name of each bus. A bus with no name goes by its index."""
    names = element_names(buses)
    return [name or str(index) for name, index in zip(names, buses.index.tolist(), strict=True)]


def bus_labels(buses: pd.DataFrame) -> list[str]:
    """The text that a file gives a numbered bus, '' where it has none."""
    return [name_text(value) for value in buses.reindex(columns=["label"])["label"].tolist()]


class NameIndex(Generic[_Item]):
    """Matches a name exactly, or failing that without regard to case, spacing and code page."""

    def __init__(self, named: Iterable[tuple[str, _Item]]) -> None:
        self.exact: dict[str, list[_Item]] = defaultdict(list)
        self.loose: dict[str, list[_Item]] = defaultdict(list)
        for name, item in named:
            self.exact[name].append(item)
            self.loose[loose_name(name)].append(item)

    def find(self, name: str) -> list[_Item]:
        found = self.exact.get(name) or self.loose.get(loose_name(name))
        others = () if found else dict.fromkeys(map(loose_name, other_readings(name)))
        return found or [item for other in others for item in self.loose.get(other, [])]
