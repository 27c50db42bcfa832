"""Hourly tables: the forecast profiles, and the user's own scenarios."""

from collections import Counter, defaultdict
from dataclasses import dataclass, field

import numpy as np
from pandapower.auxiliary import pandapowerNet

from gridils.arrays import Floats
from gridils.errors import Problem, bad_input, listed
from gridils.io.names import element_names
from gridils.io.sheets import plain_heading
from gridils.io.tables import Column, Row, TableSource, raise_problems, read_table

#: Where a net keeps its own profiles, as a DataFrame.
OWN_PROFILES = "hourly_profiles"
_TABLES = ("load", "sgen", "gen")
_TOTALS = ("load_mw", "load_factor")
_HOUR = Column("hour", "hour")

#: By `load_mw`, `load_factor`, `reserve_mw` or an element's id: a value for each hour.
Profiles = dict[str, Floats]


@dataclass(frozen=True)
class GivenScenario:
    name: str
    probability: float
    #: NaN where the forecast holds.
    profiles: Profiles
    #: The hour from 0, the place in the file, and the elements that are out.
    outages: list[tuple[int, str, list[str]]]


@dataclass(frozen=True)
class _ElementColumn(Column):
    """Any of many headings, matched in one look-up."""

    ids: dict[str, str] = field(default_factory=dict)

    def matches(self, heading: str) -> bool:
        return heading in self.ids


def read_profiles(net: pandapowerNet, source: TableSource, hours: int) -> Profiles:
    """A table with the column `hour`, and a full column for each profile."""
    columns = (*_value_columns(net), Column("reserve_mw", least=0))
    table = read_table(source, (_HOUR, *columns), "profiles")
    rows = _by_hour(table.place, list(table.rows), hours)
    profiles = _profiles(table.place, table.columns, rows, columns)
    if not profiles:
        raise bad_input(table.place, "no column holds a profile", "Add one, such as load_mw")
    raise_problems(
        [
            Problem(
                table.place,
                f"{key} has {np.isfinite(values).sum()} values for {hours} hours; "
                f"it lacks hour {listed(np.flatnonzero(np.isnan(values)) + 1)}",
                "Fill in every hour",
            )
            for key, values in profiles.items()
            if np.isnan(values).any()
        ]
    )
    return profiles


def read_scenarios(net: pandapowerNet, source: TableSource, hours: int) -> list[GivenScenario]:
    """A table with a row for each `scenario` and `hour`. Without `probability`, all are equal."""
    columns = _value_columns(net)
    keys = (Column("scenario", "text"), _HOUR, Column("probability", least=0, most=1))
    table = read_table(source, (*keys, Column("out", "text"), *columns), "scenarios")
    grouped: dict[str, list[Row]] = defaultdict(list)
    for row in table.rows:
        if "scenario" not in row.values:
            raise bad_input(row.place, "the row names no scenario", "Fill in the column 'scenario'")
        grouped[row.values["scenario"]].append(row)
    scenarios = []
    for name, given in grouped.items():
        place = f"{table.place}, scenario '{name}'"
        rows = _by_hour(place, given, hours)
        stated = {row.values["probability"] for row in rows if "probability" in row.values}
        if "probability" in table.columns and (len(stated) != 1 or 0 in stated):
            fault = f"its probability is {listed(sorted(stated)) or 'blank'}"
            raise bad_input(place, fault, "Give one value above zero")
        outages = [
            (hour, row.place, [row.values["out"]])
            for hour, row in enumerate(rows)
            if "out" in row.values
        ]
        profiles = _profiles(place, table.columns, rows, columns)
        scenarios.append(
            GivenScenario(name, min(stated, default=1 / len(grouped)), profiles, outages)
        )
    total = sum(scenario.probability for scenario in scenarios)
    if abs(total - 1) > 1e-3:
        raise bad_input(table.place, f"the probabilities sum to {total:g}", "Make them sum to 1")
    return scenarios


def _value_columns(net: pandapowerNet) -> tuple[Column, ...]:
    """An element is headed by its id, or by its name with or without its table."""
    named = [
        (plain_heading(text), f"{table}:{index}")
        for table in _TABLES
        for index, name in zip(net[table].index, element_names(net[table]), strict=True)
        for text in ([f"{table} {name}", name] if name else [])
    ]
    uses = Counter(text for text, _ in set(named))
    ids = {text: element for text, element in named if uses[text] == 1 and text}
    ids |= {
        f"{table}_{index}": f"{table}:{index}" for table in _TABLES for index in net[table].index
    }
    ids |= {f"{text}_mw": element for text, element in ids.items() if f"{text}_mw" not in ids}
    for reserved in (*_TOTALS, "reserve_mw"):
        ids.pop(reserved, None)
    example = next((f"{t}:{net[t].index[0]}" for t in ("sgen", "load") if len(net[t])), "load:0")
    return (*(Column(name, least=0) for name in _TOTALS), _ElementColumn(example, ids=ids))


def _by_hour(place: str, rows: list[Row], hours: int) -> list[Row]:
    """The rows in order. Hours may count from 0 or from 1."""
    found: dict[int, Row] = {}
    for row in rows:
        if "hour" not in row.values:
            raise bad_input(row.place, "the row has no hour", "Number the rows in a column 'hour'")
        if found.setdefault(row.values["hour"], row) is not row:
            raise bad_input(row.place, f"hour {row.values['hour']} appears twice", "Keep one row")
    wanted = range(0, hours) if 0 in found else range(1, hours + 1)
    missing, extra = sorted(set(wanted) - set(found)), sorted(set(found) - set(wanted))
    if missing or extra:
        detail = (
            f"it lacks hour {listed(missing)}" if missing else f"hour {listed(extra)} is too many"
        )
        raise bad_input(
            place,
            f"it has {len(found)} hours and the study has {hours}: {detail}",
            f"Give hours 1 to {hours}, or set --hours",
        )
    return [found[hour] for hour in wanted]


def _profiles(
    place: str, names: tuple[str, ...], rows: list[Row], columns: tuple[Column, ...]
) -> Profiles:
    ids = next(column.ids for column in columns if isinstance(column, _ElementColumn))
    profiles: Profiles = {}
    for name in names:
        if name in ("hour", "scenario", "probability", "out"):
            continue
        key, values = ids.get(name, name), np.array([row.values.get(name, np.nan) for row in rows])
        if profiles.setdefault(key, values) is not values:
            raise bad_input(place, f"{key} has two columns", "Keep one")
        if not key.startswith("load:") and (values < 0).any():
            fault = f"{key} is {values[values < 0][0]:g} MW"
            raise bad_input(rows[np.argmax(values < 0)].place, fault, "Give zero or more")
    if all(total in profiles for total in _TOTALS):
        raise bad_input(place, "it has both load_mw and load_factor", "Keep one")
    return profiles
