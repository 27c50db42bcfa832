"""The weather scenarios of a case."""

import re
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from gridils.arrays import Floats, Ints
from gridils.equilibrium.weather import convert
from gridils.equilibrium.weather.synthetic import PROFILES, synthetic_profiles
from gridils.equilibrium.weather.years import representative_years
from gridils.errors import bad_input, listed, nearest
from gridils.io.case_file import Section
from gridils.io.hours import iso_times
from gridils.io.tables import Column, ParsedTable, read_table

_KEYS = (
    "table", "synthetic_years", "seed", "years", "probabilities", "representative", "clusters",
    "wind", "pv",
)  # fmt: skip
_LEAP_DAY = np.arange(59 * 24, 60 * 24)
# Wider than any on record, and narrow enough to catch km/h, J/m2 and kelvin.
_RANGES = {"speed": (0, 75), "irradiance": (0, 1500), "temperature": (-90, 65)}


@dataclass(frozen=True)
class Weather:
    #: Capacity factors by scenario and hour. The hours repeat as long as a study needs them.
    profiles: dict[str, Floats]
    #: Every year given, with its `probability`; the scenarios are those where it is above zero.
    years: pd.DataFrame
    is_synthetic: bool = False

    @property
    def scenarios(self) -> pd.DataFrame:
        return self.years[self.years["probability"] > 0]

    @property
    def hour_count(self) -> int:
        return next((shares.shape[1] for shares in self.profiles.values()), 0)

    def share(self, profile: str, scenario: Ints, hour: Ints) -> Floats:
        if not profile:
            return np.ones(len(hour))
        return self.profiles[profile][scenario, hour % self.hour_count]


def read_weather(section: Section, needed: Sequence[str]) -> Weather:
    """`needed` names the profiles that the players use."""
    section.allow(*_KEYS)
    if not needed:
        if section.values:
            mend = "Give a plant a profile or a group a pv_profile, or remove the section"
            raise bad_input(section.place, "no player uses the weather", mend)
        return Weather({}, pd.DataFrame({"year": ["1"], "probability": [1.0]}))
    if ("table" in section) == ("synthetic_years" in section):
        fault = f"the profiles {listed(needed)} need one source"
        raise bad_input(section.place, fault, "Give either table or synthetic_years")
    if "table" in section:
        labels, profiles = _from_table(section, needed)
    else:
        count = section.integer("synthetic_years", most=1000)
        made = synthetic_profiles(count, section.integer("seed", 0, least=0, most=2**32 - 1))
        for name in set(needed) - set(PROFILES):
            fault = f"the synthetic weather has no profile '{name}'"
            raise bad_input(section.place, fault, nearest(name, PROFILES))
        labels, profiles = list(range(1, count + 1)), {name: made[name] for name in needed}
    if "years" in section:
        wanted = section.numbers("years").tolist()
        if not wanted or len(set(wanted)) < len(wanted) or not set(wanted) <= set(labels):
            raise section.refuse("years", f"Choose from {listed(labels)}, each at most once")
        rows = [labels.index(year) for year in wanted]
        labels, profiles = [labels[at] for at in rows], {k: v[rows] for k, v in profiles.items()}
    mean_shares = np.mean(list(profiles.values()), axis=0)
    years = _weighted(section, mean_shares)
    years.insert(0, "year", list(map(str, labels)))
    years["mean_capacity_factor"] = mean_shares.mean(axis=1)
    kept = years["probability"].to_numpy() > 0
    profiles = {name: shares[kept] for name, shares in profiles.items()}
    return Weather(profiles, years, is_synthetic="table" not in section)


def _weighted(section: Section, mean_shares: Floats) -> pd.DataFrame:
    count = len(mean_shares)
    if section.flag("representative", False):
        if "probabilities" in section:
            raise section.refuse("probabilities", "Remove it: representative years get their own")
        clusters = section.integer("clusters", most=count) if "clusters" in section else None
        return representative_years(mean_shares, clusters)
    if "clusters" in section:
        raise section.refuse("clusters", "Add representative = true, or remove it")
    if "probabilities" not in section:
        return pd.DataFrame({"probability": np.full(count, 1 / count)})
    if len(probability := section.probabilities("probabilities")) != count:
        raise section.refuse("probabilities", f"Give one for each of the {count} years")
    return pd.DataFrame({"probability": probability})


def _from_table(section: Section, needed: Sequence[str]) -> tuple[list[int], dict[str, Floats]]:
    sites = {
        name: section.section(kind).section(name).allow(*keys)
        for kind, keys in (("wind", convert.WIND_KEYS), ("pv", convert.PV_KEYS))
        for name in section.section(kind).values
    }
    for name in set(sites) - set(needed):
        raise bad_input(sites[name].place, "no player has this profile", nearest(name, needed))
    ranges = {name: (0, 1) for name in needed if name not in sites}
    for site in sites.values():
        ranges |= {site.text(key): span for key, span in _RANGES.items() if key in site}
    columns = [Column("time", "text"), Column("year", "integer"), Column("hour", "integer")]
    columns += [Column(_column(name), "number", *span) for name, span in ranges.items()]
    # A weather table may hold more series than this case uses.
    table = read_table(section.table("table"), [*columns, Column(r"[^\W\d]\w*", "text")], "weather")
    time, year = _times(table) if "time" in table.columns else (None, None)
    labels, rows = _rows_by_year(table, time, year)

    def series(name: str) -> Floats:
        return np.array(_cells(table, _column(name)))

    profiles = {}
    for name in needed:
        if name in section.section("wind"):
            shares = convert.wind_factors(sites[name], series(sites[name].text("speed")))
        elif name in section.section("pv"):
            if time is None:
                raise bad_input(table.place, "PV needs the sun's position", "Add a time column")
            light, air = (series(sites[name].text(key)) for key in ("irradiance", "temperature"))
            shares = convert.pv_factors(sites[name], time, light, air)
        else:
            shares = series(name)
        profiles[name] = shares[rows]
    return labels, profiles


def _column(name: str) -> str:
    """The name as the table reader spells a heading."""
    return re.sub(r"[\W_]+", "_", name.lower()).strip("_")


def _cells(table: ParsedTable, column: str) -> list[object]:
    if column not in table.columns or not table.rows:
        fault = f"there is no column '{column}'"
        raise bad_input(table.place, fault, nearest(column, table.columns))
    for row in table.rows:
        if column not in row.values:
            raise bad_input(row.place, f"{column} is blank", "Fill every hour")
    return [row.values[column] for row in table.rows]


def _times(table: ParsedTable) -> tuple[pd.DatetimeIndex, Ints]:
    """In UTC; and the years of the clock in the table, whatever its offset."""
    texts = _cells(table, "time")
    if pd.to_datetime(texts, format="ISO8601", utc=True, errors="coerce").hasnans:
        texts = [*iso_times([row.place for row in table.rows], texts)]
    time = pd.to_datetime(texts, format="ISO8601", utc=True).round("min")
    return time, np.array([int(str(text)[:4]) for text in texts])


def _rows_by_year(
    table: ParsedTable, time: pd.DatetimeIndex | None, year: Ints | None
) -> tuple[list[int], Ints]:
    """The years, and the table's row for each year and hour. Less than a year is one series."""
    if time is not None and year is not None:
        hour = np.asarray((time - time.min()) / pd.Timedelta(hours=1))
        year = year if len(year) >= 8760 else np.full(len(year), year.min())
    else:
        hour = np.array(_cells(table, "hour"))
        year = np.array(_cells(table, "year") if "year" in table.columns else [1] * len(hour))
    labels, years = np.unique(year).tolist(), []
    for label in labels:
        rows = np.flatnonzero(year == label)
        rows = rows[np.argsort(hour[rows], kind="stable")]
        before = hour[rows[0]] - 1 if time is not None else 0
        for at in np.flatnonzero(np.diff(hour[rows], prepend=before) != 1):
            fault = "this row does not come one hour after another"
            mend = "Give every hour once; hours count from 1, and times are UTC or carry an offset"
            raise bad_input(table.rows[rows[at]].place, fault, mend)
        years.append(rows)
    if {len(rows) for rows in years} == {8760, 8784}:
        years = [np.delete(rows, _LEAP_DAY) if len(rows) == 8784 else rows for rows in years]
    lengths = {label: len(rows) for label, rows in zip(labels, years, strict=True)}
    if len(set(lengths.values())) > 1 or max(lengths.values()) > 8784:
        found = listed(f"{label} has {length}" for label, length in lengths.items())
        mend = "Give whole calendar years, with a year column if there is no time column"
        raise bad_input(table.place, f"the years are not alike in their hours ({found})", mend)
    return labels, np.array(years)
