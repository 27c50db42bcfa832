"""The outages of a screening, summed up by the list's own categories."""

import pandas as pd

_LEAST_MW = 1e-3
_COLUMNS = (
    "category",
    "outages",
    "insecure",
    "no_cure",
    "shedding",
    "max_consequential_mw",
    "max_non_consequential_mw",
    "worst",
)


def category_table(contingencies: pd.DataFrame) -> pd.DataFrame:
    """From the ranked table. An outage counts in each of its categories; empty if none has one."""
    rows = []
    if (contingencies["category"] != "").any():
        names = [
            list(dict.fromkeys(filter(None, map(str.strip, text.split(","))))) or ["(none)"]
            for text in contingencies["category"]
        ]
        for name, each in contingencies.assign(name=names).explode("name").groupby("name"):
            shed_mw = each["non_consequential_mw"]
            rows.append(
                (
                    name,
                    len(each),
                    (each["status"] != "secure").sum(),
                    each["shed_status"].isin(["infeasible", "failed"]).sum(),
                    (shed_mw > _LEAST_MW).sum() if shed_mw.notna().any() else float("nan"),
                    each["consequential_mw"].max(),
                    shed_mw.max(),
                    each["id"].iloc[0],
                )
            )
    return pd.DataFrame(rows, columns=list(_COLUMNS))
