"""Outages that the user lists by name, in a table or a mapping."""

import math
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import replace
from typing import Any

from gridils.errors import InputError, Problem, bad_input
from gridils.grid.model import Grid
from gridils.grid.outage import Outage
from gridils.grid.outage_texts import parse_outage
from gridils.io.names import loose_name
from gridils.io.tables import MOST_PROBLEMS, Column, Row, raise_problems, read_table
from gridils.security.contingency import Contingency
from gridils.security.probabilities import unavailability
from gridils.sources import TableSource

_COLUMNS = (
    Column("name", "text"),
    Column("element", "text"),
    Column("category", "text"),
    Column("probability", least=0, most=1),
    Column("rate_per_year", least=0),
    Column("repair_time_h", least=0),
)


def read_outages(grid: Grid, source: TableSource) -> list[Contingency]:
    """Rows that share a name make one outage. A row with no name goes by its elements."""
    table = read_table(source, _COLUMNS, "contingencies")
    if "element" not in table.columns:
        raise bad_input(
            table.place, "there is no element column", "Add one, with cells like line:7"
        )
    groups: dict[str, list[Row]] = {}
    spellings: dict[str, str] = {}
    problems = []
    for row in table.rows:
        if "element" not in row.values:
            problems.append(Problem(row.place, "element is blank", "Name what trips, like line:7"))
        elif "name" in table.columns and "name" not in row.values:
            # Merged cells in a spreadsheet look like this, and mean the name above.
            problems.append(Problem(row.place, "name is blank", "Give the name in every row"))
        else:
            name = row.values.get("name", row.values["element"])
            groups.setdefault(spellings.setdefault(loose_name(name), name), []).append(row)
    found = []
    for name, rows in groups.items():
        try:
            outage = _outage(grid, [(row.place, row.values["element"]) for row in rows])
            categories = dict.fromkeys(row.values.get("category") for row in rows)
            category = ",".join(filter(None, categories))
            probability, repair_time_h = _probability(rows)
            found.append(Contingency(name, outage, probability, category, repair_time_h))
        except InputError as error:
            problems += error.problems
            # Each refusal searches the whole grid for the nearest name.
            if len(problems) > MOST_PROBLEMS:
                break
    raise_problems(problems)
    return found


def mapped_outages(grid: Grid, outages: Mapping[str, str | Iterable[str]]) -> list[Contingency]:
    """One outage for each name, of its element or elements."""
    found = []
    for name, elements in outages.items():
        place = f"outage '{name}'"
        several = isinstance(elements, Iterable) and not isinstance(elements, str)
        cells: list[tuple[str, Any]] = [
            (place, one) for one in (elements if several else [elements])
        ]
        if not cells:
            raise bad_input(place, "it has no element", "Name what trips, like line:7")
        found.append(Contingency(str(name), _outage(grid, cells)))
    return found


def _outage(grid: Grid, cells: list[tuple[str, str]]) -> Outage:
    """Parsed cell by cell, so that a fault is laid at the first place that has it."""
    reached = ""

    def texts() -> Iterator[str]:
        nonlocal reached
        for place, text in cells:
            reached = place
            yield text

    try:
        return parse_outage(grid, texts())
    except InputError as error:
        placed = (replace(one, place=f"{reached}, {one.place}") for one in error.problems)
        raise InputError(*placed) from None


def _probability(rows: list[Row]) -> tuple[float, float]:
    """And the repair time."""
    given: dict[str, float] = {}
    for row in rows:
        for column in ("probability", "rate_per_year", "repair_time_h"):
            value = row.values.get(column)
            if value is not None and given.setdefault(column, value) != value:
                fault = f"{column} differs from that in an earlier row of this outage"
                raise bad_input(row.place, fault, "Give it once, for the outage as a whole")
    if "probability" in given or "rate_per_year" not in given:
        return given.get("probability", math.nan), given.get("repair_time_h", math.nan)
    if "repair_time_h" not in given:
        fault = "it has a rate_per_year but no repair_time_h"
        raise bad_input(rows[0].place, fault, "Give both, or give probability")
    return unavailability(given["rate_per_year"], given["repair_time_h"]), given["repair_time_h"]
