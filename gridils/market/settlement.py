"""The `settlement` and `payments` tables, whose last row is what the payments leave.

`statement.py` works that balance out by itself, and checks it.
"""

from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np
import pandas as pd

from gridils.findings import table_of


@dataclass(frozen=True)
class Payment:
    """Money that the operator pays a party; negative if the party pays."""

    party: str
    name: str
    bus: str
    role: str
    mw: float
    payment_per_h: float


def settle(payments: Iterable[Payment]) -> pd.DataFrame:
    """The payments, and last the operator's balance: positive if it keeps money."""
    rows = [
        (p.party, p.name, p.bus, p.role, p.mw, p.payment_per_h / p.mw + 0.0, p.payment_per_h + 0.0)
        for p in payments
    ]
    balance_per_h = 0.0 - sum(row[-1] for row in rows)
    rows.append(("operator", "", "", "balance", float("nan"), float("nan"), balance_per_h))
    columns = ["party", "name", "bus", "role", "mw", "price_per_mwh", "payment_per_h"]
    cells = np.array(rows, dtype=object).T
    return table_of(dict(zip(columns, (*cells[:4], *cells[4:].astype(float)), strict=True)))
