"""Plants, consumer groups and their hourly demand, from tables."""

import math
from collections import Counter
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from gridils.equilibrium.players import Consumers, Demand, Plants
from gridils.errors import Problem, bad_input, listed, nearest
from gridils.io.tables import Column, ParsedTable, Row, raise_problems, read_table
from gridils.sources import TableSource

# Each column, with what a blank cell means.
_PLANTS: dict[Column, Any] = {
    **{Column(name, "text"): "" for name in ("name", "firm", "technology", "bus", "profile")},
    Column("capacity_mw", least=0): 0.0,
    Column("cost_per_mwh"): 0.0,
    Column("cost_slope", least=0): 0.0,
    Column("premium_per_mwh"): 0.0,
    Column("co2_t_per_mwh"): 0.0,
    Column("price_maker", "flag"): False,
    Column("unreliable", "flag"): False,
    Column("investment_per_mw_year", least=0): 0.0,
    Column("max_investment_mw", least=0): math.inf,
    Column("maintenance_per_mw_year", least=0): 0.0,
    Column("derating", least=0, most=1): 1.0,
    Column("can_exit", "flag"): True,
}
_CONSUMERS: dict[Column, Any] = {
    **{Column(name, "text"): "" for name in ("name", "bus", "pv_profile")},
    Column("storage_mwh", least=0): 0.0,
    Column("storage_mw", least=0): 0.0,
    Column("storage_loss", least=0, most=1): 0.0,
    Column("own_mw", least=0): 0.0,
    Column("own_cost_per_mwh"): 0.0,
    Column("own_cost_slope", least=0): 0.0,
    Column("fuel_mwh", least=0): math.inf,
    Column("pv_mw", least=0): 0.0,
    Column("pv_cost_per_mwh"): 0.0,
    Column("pv_premium_per_mwh"): 0.0,
    Column("sells", "flag"): False,
}
_HOURLY: dict[Column, Any] = {
    Column("demand_mw", least=0): math.nan,
    Column("max_shed_mw", least=0): math.inf,
    Column("shed_cost_per_mwh", least=0): math.nan,
    Column("shed_cost_slope", least=0): 0.0,
}
# An amount in the first column means nothing, or something for free, without the second.
_NEEDS = (
    ("max_investment_mw", "investment_per_mw_year"),
    ("storage_mwh", "storage_mw"),
    ("storage_mw", "storage_mwh"),
    ("own_mw", "own_cost_per_mwh"),
    ("fuel_mwh", "own_mw"),
    ("pv_mw", "pv_profile"),
)


def read_plants(source: TableSource) -> Plants:
    """A plant with no firm is a firm of its own. One with no investment cost cannot grow."""
    table = _read_players(source, list(_PLANTS), "plants", ("name", "capacity_mw", "cost_per_mwh"))
    found = _arrays(table.rows, _PLANTS)
    for column in ("firm", "technology"):
        found[column] = np.where(found[column] == "", found["name"], found[column])
    found["max_investment_mw"][found["investment_per_mw_year"] == 0] = 0.0
    # Closing saves only maintenance. Without any, how much idle plant closes would be arbitrary.
    found["can_exit"] &= found["maintenance_per_mw_year"] > 0
    # Weather gives no firm capacity unless the table says so.
    blank = np.array(["derating" not in row.values for row in table.rows])
    found["derating"][blank & (found["profile"] != "")] = 0.0
    found["price_maker"] = np.isin(found["firm"], found["firm"][found["price_maker"]])
    problems = []
    for row, firm, maker in zip(table.rows, found["firm"], found["price_maker"], strict=True):
        if maker and row.values.get("price_maker") is False:
            fault = f"price_maker is false here, but true for another plant of '{firm}'"
            problems.append(Problem(row.place, fault, "Give all of a firm's plants the same value"))
        if row.values.get("investment_per_mw_year") == 0:
            mend = "Give the annuity, or leave it blank if the plant cannot grow"
            problems.append(Problem(row.place, "investment_per_mw_year is 0", mend))
    raise_problems(problems)
    return Plants(**found)


def read_consumers(source: TableSource, hourly: TableSource | None) -> tuple[Consumers, Demand]:
    """A cell of `hourly` overrides its group's own. A group with no shedding cost cannot shed."""
    table = _read_players(source, [*_CONSUMERS, *_HOURLY], "consumers", ("name",))
    consumers = Consumers(**_arrays(table.rows, _CONSUMERS))
    cells = [[row.values for row in table.rows]]
    if hourly is not None:
        cells = _hourly_cells(hourly, table)
    found = {
        column.name: np.array([[at.get(column.name, blank) for at in hour] for hour in cells])
        for column, blank in _HOURLY.items()
    }
    unpriced = np.isnan(found["shed_cost_per_mwh"])
    limit_mw, problems = found["max_shed_mw"], []
    meant_to_shed = (found["shed_cost_slope"] > 0) | (np.isfinite(limit_mw) & (limit_mw > 0))
    for column, missing in (
        ("demand_mw", np.isnan(found["demand_mw"])),
        ("shed_cost_per_mwh", unpriced & meant_to_shed),
    ):
        for group in np.flatnonzero(missing.any(axis=0)):
            hours = listed(np.flatnonzero(missing[:, group]) + 1)
            fault = f"'{consumers.name[group]}' has no {column}"
            fault += f" in hour {hours}" if len(cells) > 1 else ""
            mend = "Give it here for all hours, or in the hourly table"
            problems.append(Problem(table.rows[group].place, fault, mend))
    raise_problems(problems)
    limit_mw[unpriced] = found["shed_cost_per_mwh"][unpriced] = 0.0
    return consumers, Demand(**found)


def _read_players(
    source: TableSource, columns: Sequence[Column], what: str, required: Sequence[str]
) -> ParsedTable:
    table = read_table(source, columns, what)
    if not table.rows:
        raise bad_input(table.place, "it has no rows", "Add at least one")
    counts, problems = Counter(row.values.get("name") for row in table.rows), []
    for row in table.rows:
        values = row.values
        needed = [*required, *(second for first, second in _NEEDS if values.get(first))]
        problems += [
            Problem(row.place, f"{column} is blank", "Fill it in")
            for column in needed
            if column not in values
        ]
        if "name" in values and counts[values["name"]] > 1:
            fault = f"the name '{values['name']}' is used more than once"
            problems.append(Problem(row.place, fault, "Give each row a name of its own"))
    raise_problems(problems)
    return table


def _arrays(rows: Sequence[Row], blanks: Mapping[Column, Any]) -> dict[str, Any]:
    return {
        column.name: np.array([row.values.get(column.name, blank) for row in rows])
        for column, blank in blanks.items()
    }


def _hourly_cells(source: TableSource, consumers: ParsedTable) -> list[list[dict[str, Any]]]:
    """For each hour and group, the group's own cells under those of its hourly row."""
    keys = [Column("hour", "hour"), Column("group", "text")]
    table = read_table(source, [*keys, *_HOURLY], "hourly")
    groups = {row.values["name"]: row.values for row in consumers.rows}
    given: dict[str, dict[int, dict[str, Any]]] = {name: {} for name in groups}
    problems = []
    # Clock times and dates count from 0.
    shift = int(any(row.values.get("hour") == 0 for row in table.rows))
    for row in table.rows:
        hour, group = row.values.get("hour"), row.values.get("group")
        if hour is None or group is None:
            problems.append(Problem(row.place, "hour or group is blank", "Fill in both"))
        elif group not in groups:
            fault = f"there is no consumer group '{group}'"
            problems.append(Problem(row.place, fault, nearest(group, list(groups))))
        elif given[group].setdefault(hour + shift, row.values) is not row.values:
            fault = f"hour {hour} of '{group}' is given twice"
            problems.append(Problem(row.place, fault, "Keep one of the rows"))
    raise_problems(problems)
    last = max((max(hours, default=1) for hours in given.values()), default=1)
    for group, hours in given.items():
        if 0 < len(hours) < last:
            gap = next(hour for hour in range(1, last + 1) if hour not in hours)
            mend = f"Give each group that is listed every hour from 1 to {last}"
            problems.append(Problem(table.place, f"'{group}' has no row for hour {gap}", mend))
    raise_problems(problems)
    return [
        [own | given[group].get(hour, {}) for group, own in groups.items()]
        for hour in range(1, last + 1)
    ]
