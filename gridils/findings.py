"""What every study reports, beside its own numbers."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from functools import lru_cache
from typing import Any, Literal

import numpy as np
import pandas as pd
from numpy.typing import NDArray

#: `infeasible`: the study has no solution. `failed`: the solver gave no answer that checks out.
#: Only `check` returns `bad_input`; the studies raise `InputError`.
Status = Literal["solved", "infeasible", "failed", "bad_input"]


@dataclass(frozen=True)
class Check:
    """One test of an answer, made apart from the optimiser."""

    name: str
    worst_error: float
    tolerance: float
    unit: str

    @property
    def passed(self) -> bool:
        # Written so that NaN fails.
        return bool(self.worst_error <= self.tolerance)


def table_of(columns: Mapping[str, Any], index: pd.Index | None = None) -> pd.DataFrame:
    """From arrays, which are copied, and lists of text. It takes a fifth of pandas's own time."""
    arrays = [np.array(each, object if _is_text(each) else None) for each in columns.values()]
    index = pd.RangeIndex(len(arrays[0])) if index is None else index
    if any(array.shape != index.shape for array in arrays):
        raise ValueError("The columns of a table differ in length")
    names = _column_index(tuple(columns)).copy(deep=True)
    # Private, but pandapower holds pandas to one major version.
    return pd.DataFrame._from_arrays(arrays, names, index, verify_integrity=False)


@lru_cache
def _column_index(names: tuple[str, ...]) -> pd.Index:
    return pd.Index(names)


def _is_text(values: NDArray[Any] | list[str]) -> bool:
    return isinstance(values, list) or values.dtype.kind == "U"


def record_columns(records: Sequence[object], kinds: Mapping[str, type]) -> dict[str, NDArray[Any]]:
    """A column of the given type for each of these attributes."""
    return {
        name: np.array([getattr(record, name) for record in records], dtype=kind)
        for name, kind in kinds.items()
    }


def check_table(checks: Iterable[Check]) -> pd.DataFrame:
    """One row for each kind of check, with the worst error it met."""
    worst: dict[str, Check] = {}
    for check in checks:
        kept = worst.get(check.name, check)
        if kept is check or (kept.passed and not check.worst_error <= kept.worst_error):
            worst[check.name] = check
    kinds = {
        "name": object,
        "worst_error": float,
        "tolerance": float,
        "unit": object,
        "passed": bool,
    }
    columns = record_columns(list(worst.values()), kinds)
    return table_of({"check": columns.pop("name")} | columns)


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class Findings:
    """The base of every study's answer. Subclasses add scalars and DataFrames."""

    status: Status
    #: Why there is no answer; empty when solved.
    reason: str = ""
    network: str
    #: Doubts about the input or the answer. Read them before acting on the numbers.
    warnings: tuple[str, ...] = ()
    #: Facts that help to read the answer.
    notes: tuple[str, ...] = ()
    checks: pd.DataFrame = field(default_factory=lambda: check_table(()))
    #: By id, each element of the net as its owner knows it; empty if the study has no net.
    network_elements: pd.DataFrame = field(default_factory=pd.DataFrame().copy)
    options: Mapping[str, Any] = field(default_factory=dict)
    #: The SHA-256 of each file read, by its path as given.
    inputs: Mapping[str, str] = field(default_factory=dict)
    #: The versions of gridils and of the packages that computed the answer.
    versions: Mapping[str, str] = field(default_factory=dict)
    timing_s: Mapping[str, float] = field(default_factory=dict)


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class StateFindings(Findings):
    """Those of a study whose state another can start from."""

    #: By table of the net, a hash by which it is known again. Empty in an older result.
    network_digest: Mapping[str, str] = field(default_factory=dict)
    #: The set-points that study tables or an earlier dispatch gave the net, before the study.
    start: pd.DataFrame = field(default_factory=pd.DataFrame().copy)
