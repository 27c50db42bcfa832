"""Timed tables: the forecast profiles, and the user's own scenarios."""

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass, field, replace

import numpy as np
from pandapower.auxiliary import pandapowerNet

from gridils.arrays import Floats
from gridils.errors import Problem, bad_input, listed
from gridils.io.periods import STAMP_COLUMNS, Clock, Span, pick_periods
from gridils.io.profile_headings import RESERVES, TOTALS, is_signed, profile_keys
from gridils.io.tables import Column, Row, raise_problems, read_table
from gridils.sources import TableSource

#: Where a net keeps its own profiles, as a DataFrame.
OWN_PROFILES = "hourly_profiles"

#: By the keys of `profile_keys`: a value for each period.
Profiles = dict[str, Floats]


@dataclass(frozen=True)
class GivenScenario:
    name: str
    probability: float
    #: NaN where the forecast holds.
    profiles: Profiles
    #: The period from 0, the place in the file, and the elements that are out.
    outages: list[tuple[int, str, list[str]]]


@dataclass(frozen=True)
class _ProfileColumn(Column):
    """Any of many headings, matched in one look-up."""

    keys: dict[str, str] = field(default_factory=dict)

    def matches(self, heading: str) -> bool:
        return heading in self.keys


def read_profiles(
    net: pandapowerNet, sources: Sequence[TableSource], span: Span
) -> tuple[Profiles, Clock]:
    """Tables with a full column for each profile. A longer period's value holds through it."""
    keys = profile_keys(net)
    parts = [_read_one(net, keys, source, span) for source in sources]
    if not parts:
        minutes = span.minutes or 60
        return {}, Clock((span.hours or 1) * 60 // minutes, minutes)
    clocks = [own for _, _, own in parts]
    minutes = span.minutes or min(own.minutes for own in clocks)
    most_precise = max(clocks, key=lambda own: (own.is_dated, bool(own.times), -own.minutes))
    cautions = tuple(caution for own in clocks for caution in own.cautions)
    clock = replace(most_precise.divided(minutes), cautions=cautions)
    for place, _, own in parts:
        _require_multiple(place, own, minutes)
    dated = [(place, own.times[0]) for place, _, own in parts if own.is_dated]
    merged: Profiles = {}
    for place, profiles, own in parts:
        repeats = _repeats(place, own, clock)
        raise_problems([] if own.is_dated else _misalignment(place, own, clock))
        for key, values in profiles.items():
            if key in merged:
                raise bad_input(place, f"{key} is in an earlier table too", "Keep one")
            merged[key] = values.repeat(repeats)
    for place, start in dated[1:]:
        if start[: min(len(start), len(dated[0][1]))] != dated[0][1][: len(start)]:
            fault = f"it begins at {start}, and {dated[0][0]} at {dated[0][1]}"
            raise bad_input(place, fault, "Give the same day in each")
    _require_one_total("--profiles", merged)
    return merged, clock


def _read_one(
    net: pandapowerNet, keys: dict[str, str], source: TableSource, span: Span
) -> tuple[str, Profiles, Clock]:
    clocks = []

    def keep(place: str, rows: list[Row]) -> list[int]:
        positions, clock = pick_periods(place, rows, span)
        clocks.append(clock)
        return positions

    table = read_table(source, (*STAMP_COLUMNS, *_value_columns(net, keys)), "profiles", keep)
    profiles = _profiles(table.place, table.columns, table.rows, keys)
    if not profiles:
        raise bad_input(table.place, "no column holds a profile", "Add one, such as load_mw")
    word = "hour" if clocks[0].minutes == 60 else "period"
    raise_problems(
        [
            Problem(
                table.place,
                f"{key} has {np.isfinite(values).sum()} values for {len(values)} {word}s; "
                f"it lacks {word} {listed(np.flatnonzero(np.isnan(values)) + 1)}",
                f"Fill in every {word}",
            )
            for key, values in profiles.items()
            if np.isnan(values).any()
        ]
    )
    return table.place, profiles, clocks[0]


def _require_multiple(place: str, own: Clock, minutes: int) -> None:
    if own.minutes % minutes:
        fault = f"its periods of {own.minutes} minutes are no multiple of the study's {minutes}"
        raise bad_input(place, fault, "Set --period-minutes to a length that divides them all")


def _misalignment(place: str, own: Clock, study: Clock) -> list[Problem]:
    """Rows are matched by their order, so clock times must agree."""
    if None in (start := own.time_of_day, study.time_of_day) or start == study.time_of_day:
        return []
    fault = f"it begins at {start}, but would be used from the day's start at {study.time_of_day}"
    return [Problem(place, fault, "Give it the same times, or number its rows")]


def _repeats(place: str, own: Clock, study: Clock) -> int:
    """How many of the study's periods each row covers."""
    _require_multiple(place, own, study.minutes)
    if own.length_h != study.length_h:
        fault = f"it has {own.length_h:g} hours and the study has {study.length_h:g}"
        raise bad_input(place, fault, "Give the same day in every table")
    return own.minutes // study.minutes


def read_scenarios(
    net: pandapowerNet, source: TableSource, span: Span, clock: Clock
) -> tuple[list[GivenScenario], list[Problem]]:
    """A table with a row for each `scenario` and period. Without `probability`, all are equal."""
    keys, span = profile_keys(net), replace(span, minutes=clock.minutes)
    own = (
        Column("scenario", "text"),
        Column("probability", least=0, most=1),
        Column("out", "text"),
    )
    table = read_table(source, (*own, *STAMP_COLUMNS, *_value_columns(net, keys)), "scenarios")
    grouped: dict[str, list[Row]] = defaultdict(list)
    for row in table.rows:
        if "scenario" not in row.values:
            raise bad_input(row.place, "the row names no scenario", "Fill in the column 'scenario'")
        grouped[row.values["scenario"]].append(row)
    scenarios, cautions = [], list[Problem]()
    for name, given in grouped.items():
        place = f"{table.place}, scenario '{name}'"
        positions, found = pick_periods(place, given, span)
        rows = [given[at] for at in np.repeat(positions, _repeats(place, found, clock))]
        cautions = cautions or _misalignment(place, found, clock)
        stated = {row.values["probability"] for row in rows if "probability" in row.values}
        if "probability" in table.columns and (len(stated) != 1 or 0 in stated):
            fault = f"its probability is {listed(sorted(stated)) or 'blank'}"
            raise bad_input(place, fault, "Give one value above zero")
        outages = [
            (period, row.place, [row.values["out"]])
            for period, row in enumerate(rows)
            if "out" in row.values
        ]
        profiles = _profiles(place, table.columns, rows, keys)
        scenarios.append(
            GivenScenario(name, min(stated, default=1 / len(grouped)), profiles, outages)
        )
    total = sum(scenario.probability for scenario in scenarios)
    if abs(total - 1) > 1e-3:
        raise bad_input(table.place, f"the probabilities sum to {total:g}", "Make them sum to 1")
    return scenarios, cautions


def _value_columns(net: pandapowerNet, keys: dict[str, str]) -> tuple[Column, ...]:
    example = next((f"{t}:{net[t].index[0]}" for t in ("sgen", "load") if len(net[t])), "load:0")
    plain = (Column(name, least=0) for name in (*TOTALS, *RESERVES))
    return (*plain, _ProfileColumn(example, keys=keys))


def _profiles(
    place: str, names: tuple[str, ...], rows: Sequence[Row], keys: dict[str, str]
) -> Profiles:
    profiles: Profiles = {}
    for name in names:
        if name not in keys:
            continue
        key, values = keys[name], np.array([row.values.get(name, np.nan) for row in rows])
        if profiles.setdefault(key, values) is not values:
            raise bad_input(place, f"{key} has two columns", "Keep one")
        if not is_signed(key) and (values < 0).any():
            fault = f"{key} is {values[values < 0][0]:g} MW"
            raise bad_input(rows[int(np.argmax(values < 0))].place, fault, "Give zero or more")
    _require_one_total(place, profiles)
    return profiles


def _require_one_total(place: str, profiles: Profiles) -> None:
    if all(total in profiles for total in TOTALS):
        raise bad_input(place, "it has both load_mw and load_factor", "Keep one")
