"""How a statement is shown."""

import pandas as pd

from gridils.report.view import Highlight

_MOST_ROWS = 10


def statement_highlight(statement: pd.DataFrame) -> Highlight:
    """Every party if they are few; else one line for each role and product."""
    table = statement[statement["payment"].abs() > 0.005] if len(statement) else statement
    if len(table) > _MOST_ROWS:
        groups = table.groupby(["role", "product"], sort=False)
        table = groups[["mwh", "payment"]].sum(min_count=1).reset_index()
        table.insert(1, "parties", groups["party"].nunique().to_numpy())
    return Highlight("Statement (negative: pays)", table.round(2), 2 * _MOST_ROWS)
