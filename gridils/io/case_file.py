"""A case: settings in TOML, with tables in files beside it. In Python a dict does as well."""

import math
import os
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from gridils.arrays import Floats
from gridils.errors import InputError, Problem, bad_input, is_number, nearest
from gridils.io.tables import raise_problems
from gridils.io.toml_file import read_settings
from gridils.sources import CaseSource, TableSource


@dataclass(frozen=True)
class Section:
    """One table of settings. A getter with no default requires its key."""

    values: Mapping[str, Any]
    place: str
    #: Paths are relative to this.
    folder: Path

    def __contains__(self, key: str) -> bool:
        return key in self.values

    def allow(self, *keys: str) -> "Section":
        """Refuses any other key, so that a misspelt one cannot pass for its default."""
        raise_problems(
            [
                Problem(self.place, f"the key '{key}' is not known", nearest(str(key), keys))
                for key in self.values
                if key not in keys
            ]
        )
        return self

    def refuse(self, key: str, mend: str) -> InputError:
        fault = f"{key} is {self.values[key]!r:.60}" if key in self else f"{key} is missing"
        return bad_input(self.place, fault, mend)

    def number(
        self, key: str, default: float | None = None, least: float = 0, most: float = math.inf
    ) -> float:
        value = self.values.get(key, default)
        if not _is_finite(value) or not least <= value <= most:
            raise self.refuse(key, f"Give a number{_span(least, most)}")
        return float(value)

    def integer(
        self, key: str, default: int | None = None, least: int = 1, most: float = math.inf
    ) -> int:
        value = self.values.get(key, default)
        if not _is_finite(value) or value != int(value) or not least <= value <= most:
            raise self.refuse(key, f"Give a whole number{_span(least, most)}")
        return int(value)

    def flag(self, key: str, default: bool) -> bool:
        value = self.values.get(key, default)
        if not isinstance(value, bool):
            raise self.refuse(key, "Write true or false, without quotation marks")
        return value

    def text(self, key: str, default: str | None = None) -> str:
        value = self.values.get(key, default)
        if not isinstance(value, str):
            raise self.refuse(key, "Give a text in quotation marks")
        return value

    def numbers(self, key: str) -> Floats:
        """A list of amounts, none negative."""
        value = self.values.get(key)
        is_list = isinstance(value, list | tuple | np.ndarray)
        if not is_list or not all(_is_finite(item) and item >= 0 for item in self.values[key]):
            raise self.refuse(key, "Give a list of numbers of 0 or more, such as [0.25, 0.75]")
        return np.array(value, dtype=float)

    def probabilities(self, key: str) -> Floats:
        """Scaled to sum to exactly 1, if rounding is all that keeps them from it."""
        shares = self.numbers(key)
        if abs(shares.sum() - 1) > 0.01:
            raise bad_input(self.place, f"{key} sum to {shares.sum():g}", "Make them sum to 1")
        return shares / shares.sum()

    def table(self, key: str) -> TableSource:
        value = self.values.get(key)
        if isinstance(value, pd.DataFrame):
            return value
        if not isinstance(value, str | os.PathLike):
            raise self.refuse(key, "Give the path of a CSV or Excel table")
        return self.folder / os.fspath(value).replace("\\", "/")

    def section(self, key: str) -> "Section":
        """Empty if there is none."""
        value = self.values.get(key, {})
        if not isinstance(value, Mapping):
            raise self.refuse(key, f"Make it a table: put [{key}] above its own keys")
        return Section(value, f"{self.place}, [{key}]", self.folder)

    def sections(self, key: str) -> list["Section"]:
        value = self.values.get(key, [])
        if not isinstance(value, Sequence) or not all(isinstance(at, Mapping) for at in value):
            raise self.refuse(key, "Give a list of tables, such as [{...}, {...}]")
        return [
            Section(item, f"{self.place}, {key} {number}", self.folder)
            for number, item in enumerate(value, 1)
        ]


def read_case_file(source: CaseSource) -> Section:
    """The top level. A file must state its `format_version`."""
    if isinstance(source, Mapping):
        # A dict that was read from a case file may still hold its version.
        values = {key: value for key, value in source.items() if key != "format_version"}
        return Section(values, "the case", Path())
    if not isinstance(source, str | os.PathLike):
        fault = f"a {type(source).__name__} is not a case"
        raise bad_input("case", fault, "Give the path of a TOML file, or a dict")
    return Section(read_settings(Path(source)), os.fspath(source), Path(source).parent)


def _is_finite(value: object) -> bool:
    return is_number(value) and math.isfinite(value)


def _span(least: float, most: float) -> str:
    if least == -math.inf:
        return ""
    return f" of {least:g} or more" if most == math.inf else f" from {least:g} to {most:g}"
