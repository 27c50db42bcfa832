"""The objects of a CGMES model, as pandapower's parser gives them."""

import math
from collections import defaultdict
from collections.abc import Iterator
from typing import Any

import pandas as pd

#: Tables by profile and class. Every cell is text, or blank.
Model = dict[str, dict[str, pd.DataFrame]]
#: The fields of one object.
Record = dict[str, Any]


def objects(model: Model, profile: str, kind: str, *columns: str) -> pd.DataFrame:
    """These fields of one class in one profile, by identifier."""
    table = model.get(profile, {}).get(kind, pd.DataFrame())
    return table.reindex(columns=["rdfId", *columns]).astype(object).set_index("rdfId")


def stated(model: Model, profile: str, kind: str) -> Iterator[Record]:
    for row in model.get(profile, {}).get(kind, pd.DataFrame()).to_dict("records"):
        yield {name: text.strip() for name, text in row.items() if isinstance(text, str)}


def records(model: Model, *kinds: str) -> dict[str, Record]:
    """The objects of these classes by identifier, with `class` and their later profiles."""
    found: dict[str, Record] = {}
    for kind in kinds:
        for record in stated(model, "eq", kind):
            found[record["rdfId"]] = record | {"class": kind}
        for profile in ("ssh", "tp", "sv"):
            for record in stated(model, profile, kind):
                found.get(record["rdfId"], {}).update(record)
    return found


def grouped(model: Model, kind: str, owner: str) -> dict[str, list[Record]]:
    """Such as the points of each table."""
    found = defaultdict(list)
    for record in records(model, kind).values():
        if owner in record:
            found[record[owner]].append(record)
    return found


def solved(model: Model, kind: str, owner: str, field: str) -> dict[str, float]:
    """One number of the SV profile, by the object that it belongs to."""
    rows = stated(model, "sv", kind)
    return {row[owner]: float(row[field]) for row in rows if owner in row and field in row}


def number(record: Record, field: str, blank: float = math.nan) -> float:
    return float(record.get(field, blank))


def flag(record: Record, field: str, blank: bool) -> bool:
    return record[field].lower() in ("true", "1") if field in record else blank
