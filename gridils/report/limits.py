"""Violations over many outages, with each limit once."""

from collections.abc import Collection

import numpy as np
import pandas as pd

from gridils.report.naming import Names


def worst_first(violations: pd.DataFrame) -> pd.DataFrame:
    """By how far past its limit each is. 0.01 pu of voltage counts like 10 % of a rating."""
    value, limit = (violations[name].astype(float) for name in ("value", "limit"))
    share = (value - limit).abs() / limit.abs().clip(lower=1)
    share = share.where(violations["unit"] != "pu", 10 * share)
    return violations.iloc[np.argsort(-share.to_numpy(), kind="stable")]


def loading_percent(flows: pd.DataFrame) -> pd.Series:
    """Of the limit that is passed."""
    return 100 * (flows["value"] / flows["limit"]).astype(float)


def with_element_ids(violations: pd.DataFrame, names: Names) -> pd.DataFrame:
    """An older result has only the labels."""
    if "element_id" in violations:
        return violations
    ids = {text: "".join(names.ids_in(text)[:1]) for text in violations["element"].unique()}
    return violations.assign(element_id=violations["element"].map(ids).astype(object))


def each_limit_once(violations: pd.DataFrame, last: Collection[str] = ()) -> pd.DataFrame:
    """The worst row of each, the worst first, with the count of the `outages` that pass it.

    The outages in `last` rank below all others.
    """
    table = worst_first(violations).assign(is_high=lambda rows: rows["value"] > rows["limit"])
    keys = ["kind", "element", "element_id", "is_high"]
    table["outages"] = table.groupby(keys)["contingency"].transform("nunique")
    is_last = table["contingency"].isin(last).to_numpy()
    return table.iloc[np.argsort(is_last, kind="stable")].drop_duplicates(keys)
