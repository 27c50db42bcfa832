"""The one statement of who is paid what, in every result that has money in it."""

from collections.abc import Iterable, Mapping
from typing import Literal, NamedTuple

import numpy as np
import pandas as pd

from gridils.findings import Check

COLUMNS = ("party", "bus", "role", "product", "mwh", "price_per_mwh", "payment")
Role = Literal["unit", "storage", "link", "load", "other", "operator"]
Product = Literal[
    "energy",
    "rescheduling",
    "interruption",
    "information rent",
    "demand bid",
    "shedding",
    "reserve",
    "reserve called",
    "make-whole",
    "premium",
    "capacity",
    "uplift",
]
#: What the operator gains or loses, and where that comes from.
Source = Literal["congestion rent", "losses", "demand relief", "purchases"]
CHECK = "the operator's balance"
# Of all the money that changes hands.
_TOLERANCE = 1e-6


class Entry(NamedTuple):
    """`mwh` is positive for what the party supplies, and `payment` for what it receives."""

    party: str
    bus: str
    role: Role
    product: Product
    #: NaN for money that buys no quantity of its own.
    mwh: float
    payment: float


class Statement(NamedTuple):
    table: pd.DataFrame
    check: Check


def draw_up(
    entries: Iterable[Entry], operator: Mapping[Source, float], allowance: float = 0.0
) -> Statement:
    """The entries, then the operator's balance by source, and the check that all sum to zero.

    The study works out `operator` from flows, shadow prices or its own costs, and never from the
    entries. `allowance` is the money that its tolerances on power can leave unexplained.
    """
    rows: list[tuple[object, ...]] = [
        (*entry[:5], entry.payment / entry.mwh if entry.mwh else np.nan, entry.payment)
        for entry in entries
    ]
    turnover = np.abs(np.array([row[-1] for row in rows], dtype=float)).sum()
    rows += [("operator", "", "operator", name, np.nan, np.nan, x) for name, x in operator.items()]
    table = pd.DataFrame(rows, columns=list(COLUMNS)).astype(dict.fromkeys(COLUMNS[4:], float))
    table[list(COLUMNS[4:])] += 0.0
    error = abs(float(table["payment"].sum(skipna=False)))
    tolerance = float(_TOLERANCE * (1e3 + turnover) + allowance)
    return Statement(table, Check(CHECK, error, tolerance, "money"))


def no_statement() -> pd.DataFrame:
    """That of a result with no solution."""
    return draw_up((), {}).table


def imbalance_warnings(check: Check) -> list[str]:
    """For a study whose answer stands even if its statement does not."""
    if check.passed:
        return []
    return [f"The statement is out of balance by {check.worst_error:,.6g}, so do not settle on it."]


def role_of(element: str) -> Role:
    """Of an id such as `gen:2`."""
    roles: dict[str, Role] = {"load": "load", "storage": "storage", "dcline": "link"}
    return roles.get(element.split(":")[0], "unit")
