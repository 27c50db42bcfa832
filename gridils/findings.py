"""What every study reports, beside its own numbers."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, Literal

import numpy as np
import pandas as pd
from numpy.typing import NDArray
from pandas._libs.internals import BlockPlacement
from pandas.core.internals.blocks import new_block_2d
from pandas.core.internals.managers import BlockManager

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
    """From arrays, which are copied, and lists of text. Several times quicker than pandas."""
    cells = list(columns.values())
    index = pd.RangeIndex(len(cells[0])) if index is None else index
    of_type: dict[Any, list[int]] = {}
    for at, values in enumerate(cells):
        is_text = isinstance(values, list) or values.dtype.kind in "UO"
        of_type.setdefault(object if is_text else values.dtype, []).append(at)
    # These are private to pandas, which is why it is held to one major version.
    blocks = [
        new_block_2d(
            np.array([cells[at] for at in places], kind), BlockPlacement(np.array(places, np.intp))
        )
        for kind, places in of_type.items()
    ]
    if any(block.shape[1:] != index.shape for block in blocks):
        raise ValueError("The columns of a table differ in length")
    axes = [pd.Index._simple_new(np.array(list(columns), dtype=object)), index]
    return pd.DataFrame._from_mgr(BlockManager(tuple(blocks), axes, verify_integrity=False), axes)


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
