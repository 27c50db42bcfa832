"""The one statement of who is paid what, in every result that has money in it."""

from collections.abc import Iterable, Mapping
from typing import Literal, NamedTuple

import numpy as np
import pandas as pd

from gridils.findings import Check, table_of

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
_ROLE_OF_TABLE: dict[str, Role] = {"load": "load", "storage": "storage", "dcline": "link"}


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
    entries = list(entries)
    balance = [("operator", "", "operator", name, np.nan, x) for name, x in operator.items()]
    cells = np.array([*entries, *balance], dtype=object).reshape(-1, len(Entry._fields)).T
    mwh, payment = cells[4:].astype(float) + 0.0
    price = payment / np.where(mwh == 0, np.nan, mwh) + 0.0
    table = table_of(dict(zip(COLUMNS, (*cells[:4], mwh, price, payment), strict=True)))
    tolerance = float(_TOLERANCE * (1e3 + np.abs(payment[: len(entries)]).sum()) + allowance)
    return Statement(table, Check(CHECK, abs(float(payment.sum())), tolerance, "money"))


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
    return _ROLE_OF_TABLE.get(element.partition(":")[0], "unit")
