"""What every study reports, beside its own numbers."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from typing import Any, Literal

import pandas as pd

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


def check_table(checks: Iterable[Check]) -> pd.DataFrame:
    """One row for each kind of check, with the worst error it met."""
    worst: dict[str, Check] = {}
    for check in checks:
        kept = worst.get(check.name, check)
        if kept is check or (kept.passed and not check.worst_error <= kept.worst_error):
            worst[check.name] = check
    return pd.DataFrame(
        [(c.name, c.worst_error, c.tolerance, c.unit, c.passed) for c in worst.values()],
        columns=["check", "worst_error", "tolerance", "unit", "passed"],
    )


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
    network_elements: pd.DataFrame = field(default_factory=pd.DataFrame)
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
    start: pd.DataFrame = field(default_factory=pd.DataFrame)
