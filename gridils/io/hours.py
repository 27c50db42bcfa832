"""Hours and dates as people write them, turned into the hour numbers of a study."""

import re
from collections.abc import Sequence
from datetime import date, datetime, time, timedelta, timezone
from numbers import Real
from typing import NamedTuple

from gridils.errors import bad_input

_MONTHS = "jan feb mar apr may jun jul aug sep oct nov dec".split()  # noqa: SIM905
_COUNT = re.compile(r"(?:he|hr|hour|h|t)?[ _]?([0-9]{1,6})(?:[.,]0+)? ?h?")
_CLOCK = re.compile(
    r"([0-9]{1,2})(?:[:h]([0-9]{2})(?::([0-9]{2})(?:\.0+)?)?)? ?(?:([ap])\.?m\.?)?"
    # A span, such as 00:00 - 01:00, goes by its start.
    r"(?: ?[-\u2013] ?[0-9]{1,2}:[0-9]{2})?"
)
_DATE = re.compile(
    r"(?:[a-z]{3,9},? (?=[a-z]|[0-9]{1,2} [a-z]))?"
    r"([0-9]{1,4}|[a-z]{3,9})[-/. ]+([0-9]{1,2}|[a-z]{3,9})[-/., ]+([0-9]{1,4})(?:(?:t|,? +)(.+))?"
)
_ZONE = re.compile(r"(.*[0-9m]) ?(?:z|utc|gmt|([-+])([0-9]{2}):?([0-9]{2}))")
_FORMS = "Write 1, 2, 3, or 00:00, 01:00, or 2025-01-31 00:00"


class _Moment(NamedTuple):
    #: The day if it comes first in the date, and if the month does; None where that cannot be.
    days: tuple[int | None, int | None] | None
    hour: float
    is_clock: bool
    #: `hour` has it taken off.
    utc_offset_h: float = 0.0
    is_zoned: bool = False


class Stamp(NamedTuple):
    """A time as the local clock shows it. A count of n is n hours."""

    #: The date's ordinal.
    day: int | None
    minute: int
    is_clock: bool
    #: None where no offset is stated.
    utc_offset_min: int | None

    @property
    def elapsed(self) -> int:
        return 1440 * (self.day or 0) + self.minute - (self.utc_offset_min or 0)

    @property
    def text(self) -> str:
        local = f"{date.fromordinal(self.day or 1)} {self.minute // 60:02}:{self.minute % 60:02}"
        if self.utc_offset_min is None:
            return local
        hours, minutes = divmod(abs(self.utc_offset_min), 60)
        return f"{local}{'-' if self.utc_offset_min < 0 else '+'}{hours:02}:{minutes:02}"

    def earlier(self, minutes: int) -> "Stamp":
        days, minute = divmod(self.minute - minutes, 1440)
        return self._replace(day=(self.day or 0) + days, minute=minute)


def read_stamps(
    places: Sequence[str], days: Sequence[object], times: Sequence[object]
) -> list[Stamp]:
    """The time of each row, which need not be on the hour."""
    moments = [_moment(*row, on_the_hour=False) for row in zip(places, days, times, strict=True)]
    dates: Sequence[int | None] = [None] * len(moments)
    if _are_dated(places, moments):
        dates = _likely_days(places, moments)[0]
    return [
        Stamp(
            day,
            round(60 * (moment.hour + moment.utc_offset_h)),
            moment.is_clock,
            round(60 * moment.utc_offset_h) if moment.is_zoned else None,
        )
        for day, moment in zip(dates, moments, strict=True)
    ]


def _are_dated(places: Sequence[str], moments: list[_Moment]) -> bool:
    for place, moment in zip(places, moments, strict=True):
        if (moment.days is None) != (moments[0].days is None):
            raise bad_input(place, "some rows have a date and some have none", "Date all or none")
    return bool(moments) and moments[0].days is not None


def hour_numbers(
    places: Sequence[str], days: Sequence[object], hours: Sequence[object]
) -> list[int]:
    """A number for each row. Counts and clock times keep theirs; dated hours count from 0."""
    moments = list(map(_moment, places, days, hours))
    if not _are_dated(places, moments):
        return _undated(places, moments)
    elapsed = _elapsed_h(_likely_days(places, moments)[0], moments)
    first = min(elapsed)
    return [round(hour - first) for hour in elapsed]


def iso_times(places: Sequence[str], cells: Sequence[object]) -> list[str]:
    """Dates with times, which need not be on the hour, as ISO 8601 with their offsets."""
    moments = [
        _moment(place, None, cell, on_the_hour=False)
        for place, cell in zip(places, cells, strict=True)
    ]
    for place, moment in zip(places, moments, strict=True):
        if moment.days is None:
            raise bad_input(place, "the time has no date", "Write 2025-01-31 18:00")
    days, *others = _likely_days(places, moments)
    if any(other != days for other in others):
        fault = "the date may have its day or its month first"
        raise bad_input(places[0], fault, "Write 2025-01-31 18:00")
    return [
        (datetime.fromordinal(day) + timedelta(hours=moment.hour + moment.utc_offset_h))
        .replace(tzinfo=timezone(timedelta(hours=moment.utc_offset_h)))
        .isoformat()
        for day, moment in zip(days, moments, strict=True)
    ]


def _likely_days(places: Sequence[str], moments: list[_Moment]) -> list[list[int]]:
    """The readings that span least: hours follow one another, which tells 01/02 from 02/01."""
    spans = []
    for order in (0, 1):
        days = [day for moment in moments if moment.days and (day := moment.days[order])]
        if len(days) == len(moments):
            elapsed = _elapsed_h(days, moments)
            spans.append((round(max(elapsed) - min(elapsed)), days))
    if not spans:
        raise bad_input(places[0], "the dates mix day-first with month-first", "Write 2025-01-31")
    return [days for span, days in spans if span == min(span for span, _ in spans)]


def _elapsed_h(days: list[int], moments: list[_Moment]) -> list[float]:
    return [24 * day + moment.hour for day, moment in zip(days, moments, strict=True)]


def _undated(places: Sequence[str], moments: list[_Moment]) -> list[int]:
    numbers = [int(moment.hour) for moment in moments]
    for row, moment in enumerate(moments):
        if moment.is_clock:
            end_day_at_midnight(places[row], numbers, row, 23)
    return numbers


def end_day_at_midnight(place: str, numbers: list[int], row: int, last: int) -> None:
    """In a day whose clock times count from 1, the 0 that follows `last` becomes `last + 1`."""
    if row and numbers[row - 1 : row + 1] == [last, 0] and numbers[0] != 0:
        if numbers[0] != 1:
            fault = "the times run past midnight, so their order is not clear"
            raise bad_input(place, fault, "Add dates, or number the hours from 1")
        numbers[row] = last + 1


def _moment(place: str, day: object, hour: object, on_the_hour: bool = True) -> _Moment:
    text = " ".join(_text(cell) for cell in (day, hour) if cell is not None)
    days = None
    rest, utc_offset_h, zone = text, 0.0, None
    if dated := _DATE.fullmatch(text):
        days, rest = _ordinals(dated[1], dated[2], dated[3]), dated[4] or "0"
        if zone := _ZONE.fullmatch(rest):
            rest = zone[1]
            size_h = int(zone[3]) + int(zone[4]) / 60 if zone[2] else 0
            utc_offset_h = -size_h if zone[2] == "-" else size_h
    if days != (None, None):
        if count := _COUNT.fullmatch(rest):
            return _Moment(days, int(count[1]) - utc_offset_h, False, utc_offset_h, bool(zone))
        if (clock := _CLOCK.fullmatch(rest)) and int(clock[1]) <= (12 if clock[4] else 99):
            past_h = int(clock[2] or 0) / 60 + int(clock[3] or 0) / 3600
            if past_h >= 1 or (past_h and on_the_hour):
                raise bad_input(place, f"'{text}' is not on the hour", "Give one row for each hour")
            value = int(clock[1]) % 12 if clock[4] else int(clock[1])
            if clock[4] == "p":
                value += 12
            return _Moment(days, value + past_h - utc_offset_h, True, utc_offset_h, bool(zone))
    raise bad_input(place, f"'{text[:60]}' is not an hour, or a date with an hour", _FORMS)


def _text(cell: object) -> str:
    """Spreadsheets give times as objects, and a series of them drifts by microseconds."""
    if isinstance(cell, datetime):
        moment = (cell + timedelta(milliseconds=500)).replace(microsecond=0)
        # Excel stores 24:00 as the first day of its calendar.
        if moment.year == 1900 and moment.month == 1:
            return f"{24 * moment.day + moment.hour}:{moment:%M:%S}"
        plain_date = moment.time() == time() and moment.tzinfo is None
        return (moment.date() if plain_date else moment).isoformat().lower()
    if isinstance(cell, time):
        cell = timedelta(hours=cell.hour, minutes=cell.minute, seconds=cell.second)
    if isinstance(cell, timedelta):
        minutes = round(cell.total_seconds() / 60)
        return f"{minutes // 60}:{minutes % 60:02}"
    if isinstance(cell, Real):
        return f"{float(cell):.12g}"
    return " ".join(str(cell).lower().split())


def _ordinals(first: str, second: str, third: str) -> tuple[int | None, int | None]:
    if len(first) == 4 and first.isdigit():
        return (_ordinal(first, second, third),) * 2
    return _ordinal(third, second, first), _ordinal(third, first, second)


def _ordinal(year: str, month: str, day: str) -> int | None:
    try:
        number = int(month) if month.isdigit() else _MONTHS.index(month[:3]) + 1
        century = 2000 if len(year) == 2 else 0
        return date(century + int(year), number, int(day)).toordinal()
    except ValueError:
        return None
