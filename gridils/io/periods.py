"""Which rows of a timed table make up a study's day, in what order, and how long each lasts."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, replace
from datetime import date, datetime, timedelta
from itertools import pairwise

import numpy as np

from gridils.errors import Problem, bad_input, listed
from gridils.io.hours import Stamp, end_day_at_midnight, read_stamps
from gridils.io.tables import TIME_HEADINGS, Column, Row

PERIOD_MINUTES = (60, 30, 20, 15, 12, 10, 6, 5)
_DAY_MIN = 24 * 60
_DATE_PARTS = ("year", "month", "day")
_TIMES = ("hour", *TIME_HEADINGS)
STAMP_COLUMNS = tuple(Column(name, "stamp") for name in (*_TIMES, "date", *_DATE_PARTS))


@dataclass(frozen=True)
class Span:
    """What the user asks for."""

    #: None for all that the table holds.
    hours: int | None
    minutes: int | None = None
    day: date | None = None


@dataclass(frozen=True)
class Clock:
    """The periods of a day."""

    count: int
    minutes: int = 60
    #: When each begins; none if the rows have only numbers.
    times: tuple[str, ...] = ()
    cautions: tuple[Problem, ...] = ()

    @property
    def is_dated(self) -> bool:
        return bool(self.times) and self.times[0][2] != ":"

    @property
    def time_of_day(self) -> str | None:
        """When it begins, as `06:00`; None if the rows have only numbers."""
        if not self.times:
            return None
        return f"{self.local_start:%H:%M}" if self.is_dated else self.times[0]

    @property
    def local_start(self) -> datetime:
        """Of a dated clock."""
        return _local(self.times[0], self.minutes)

    @property
    def local_end(self) -> datetime:
        """Of a dated clock. Only whole days are left in numbered periods."""
        if ":" not in (last := self.times[-1]):
            return datetime.fromisoformat(last[:10]) + timedelta(days=1)
        return _local(last, self.minutes) + timedelta(minutes=self.minutes)

    def divided(self, minutes: int) -> "Clock":
        """The same day in shorter periods."""
        starts = range(0, self.minutes, minutes)
        times = tuple(_later(time, start) for time in self.times for start in starts)
        return Clock(self.count * len(starts), minutes, times, self.cautions)

    @property
    def period_h(self) -> float:
        return self.minutes / 60

    @property
    def length_h(self) -> float:
        return self.count * self.minutes / 60


def _local(time: str, minutes: int) -> datetime:
    day, numbered, period = time.partition(" period ")
    if numbered:
        return datetime.fromisoformat(day) + timedelta(minutes=(int(period) - 1) * minutes)
    return datetime.fromisoformat(time[:16])


def _later(time: str, minutes: int) -> str:
    """Within the same hour."""
    before, colon, after = time.partition(":")
    return f"{before}:{int(after[:2]) + minutes:02}{after[2:]}" if colon else time


def pick_periods(place: str, rows: Sequence[Row], span: Span) -> tuple[list[int], Clock]:
    """The positions of the day's rows, in order."""
    headings = [name for name in _TIMES if any(name in row.values for row in rows)]
    if len(headings) > 1:
        raise bad_input(place, f"the columns {listed(headings)} all give the time", "Keep one")
    heading, places = headings[0] if headings else "hour", [row.place for row in rows]
    days, times = list(map(_date_cell, rows)), [row.values.get(heading) for row in rows]
    for row, day, time in zip(rows, days, times, strict=True):
        if day is None and time is None:
            raise bad_input(row.place, "the row has no hour", "Number the rows in a column 'hour'")
    stamps = read_stamps(places, days, times)
    if stamps and stamps[0].day is not None:
        return _dated_periods(place, places, stamps, heading, span)
    return _undated_periods(place, places, stamps, heading, span)


def _date_cell(row: Row) -> object:
    parts = [row.values[name] for name in _DATE_PARTS if name in row.values]
    if not parts:
        return row.values.get("date")
    if len(parts) < len(_DATE_PARTS) or "date" in row.values:
        fault = "its date is neither Year, Month and Day nor one column 'date'"
        raise bad_input(row.place, fault, "Give one or the other")
    return "-".join(str(part).removesuffix(".0") for part in parts)


def _usual_step_min(place: str, minutes: Sequence[int], span: Span) -> int:
    """The most usual time from one stamp to the next."""
    gaps = Counter(b - a for a, b in pairwise(sorted(set(minutes))))
    step = min(gaps, key=lambda gap: (-gaps[gap], gap), default=span.minutes or 60)
    if step not in PERIOD_MINUTES:
        mend = f"Give a row every {listed(PERIOD_MINUTES[::-1], 8)} minutes"
        raise bad_input(place, f"its rows are {step} minutes apart", mend)
    return step


def _undated_periods(
    place: str, places: list[str], stamps: list[Stamp], heading: str, span: Span
) -> tuple[list[int], Clock]:
    """Rows may count from 0 or from 1."""
    numbers, step, cautions = [stamp.minute // 60 for stamp in stamps], 60, []
    fitting = 60 * span.hours / max(len(stamps), 1) if span.hours else 60
    if is_clock := any(stamp.is_clock for stamp in stamps):
        step = _usual_step_min(place, [stamp.minute for stamp in stamps], span)
        numbers = _clock_numbers(places, stamps, step)
    elif span.minutes and fitting != 60:
        step = span.minutes
    elif heading == "period" and fitting in PERIOD_MINUTES[1:]:
        step = int(fitting)
        fault = f"its {len(stamps)} periods are taken to last {step} minutes each"
        mend = f"Confirm it with --period-minutes {step}; if they are hours, set --hours"
        cautions.append(Problem(place, fault, mend))
    word = "hour" if step == 60 else "period"
    count = span.hours * 60 // step if span.hours else len(stamps)
    found: dict[int, int] = {}
    for at, number in enumerate(numbers):
        if found.setdefault(number, at) != at:
            mend = "Keep one row" + ("; at a clock change, add the date" if is_clock else "")
            raise bad_input(places[at], f"{word} {number} appears twice", mend)
    wanted = range(0, count) if 0 in found else range(1, count + 1)
    missing, extra = sorted(set(wanted) - set(found)), sorted(set(found) - set(wanted))
    if missing and span.hours is None:
        raise bad_input(place, f"it lacks {word} {listed(missing)}", f"Give a row for each {word}")
    if missing or extra:
        detail = f"{word} {listed(extra)} is too many"
        raise bad_input(
            place,
            f"it has {len(found)} {word}s and the study has {count}: "
            + (f"it lacks {word} {listed(missing)}" if missing else detail),
            f"Give {word}s 1 to {count}, or set --hours to the length of the day"
            + (", and --period-minutes if a row is less than an hour" if not is_clock else ""),
        )
    starts = range(0, count * step, step) if is_clock else ()
    times = tuple(f"{minute // 60:02}:{minute % 60:02}" for minute in starts)
    return [found[number] for number in wanted], Clock(count, step, times, tuple(cautions))


def _clock_numbers(places: list[str], stamps: list[Stamp], step: int) -> list[int]:
    numbers, last = [stamp.minute // step for stamp in stamps], _DAY_MIN // step - 1
    for row, stamp in enumerate(stamps):
        if stamp.minute % step:
            fault = f"its time does not begin a period of {step} minutes"
            raise bad_input(places[row], fault, "Space the rows evenly from midnight")
        end_day_at_midnight(places[row], numbers, row, last)
    return numbers


def _dated_periods(
    place: str, places: list[str], stamps: list[Stamp], heading: str, span: Span
) -> tuple[list[int], Clock]:
    if numbered := not any(stamp.is_clock or stamp.utc_offset_min is not None for stamp in stamps):
        first = min(min(stamp.minute for stamp in stamps) // 60, 1)
        step = _numbered_step(place, stamps, first, heading, span)
        stamps = [s._replace(minute=(s.minute // 60 - first) * step) for s in stamps]
    else:
        step = _usual_step_min(place, [stamp.elapsed for stamp in stamps], span)
    elapsed = np.array([stamp.elapsed for stamp in stamps]) + _clock_changes(stamps, step, numbered)
    order = np.argsort(elapsed, kind="stable").tolist()
    ends = stamps[order[0]].minute == step and stamps[order[-1]].minute % _DAY_MIN == 0
    if not numbered and (heading == "hour_ending" or ends):
        stamps = [stamp.earlier(step) for stamp in stamps]
    order = _rows_of_day(place, order, stamps, step, numbered, span)
    for before, row in pairwise(order):
        if (gap := elapsed[row] - elapsed[before]) != step:
            fault = f"it is {gap} minutes after {stamps[before].text}, and a period has {step}"
            mend = "Give each period one row; at a clock change, give offsets such as +01:00"
            raise bad_input(places[row], fault if gap else "its time appears twice", mend)
    clock = Clock(len(order), step, tuple(stamps[row].text for row in order))
    jumps = stamps[order[-1]].elapsed - stamps[order[0]].elapsed != (len(order) - 1) * step
    if jumps or (span.hours not in (None, clock.length_h) and stamps[0].utc_offset_min is None):
        fault = f"the clocks are taken to change, so that the study has {clock.length_h:g} hours"
        clock = replace(clock, cautions=(Problem(place, fault, "If they do not, mend the rows"),))
    if numbered and not jumps and _ends_clock_change_day(stamps[order[-1]], step):
        # Which clock time such a period has depends on the country.
        days = [(stamps[row].text[:10], stamps[row].minute // step + 1) for row in order]
        clock = replace(clock, times=tuple(f"{day} period {number}" for day, number in days))
    return order, clock


def _numbered_step(place: str, stamps: list[Stamp], first: int, heading: str, span: Span) -> int:
    """Periods are as long as makes a day of them."""
    count = max(stamp.minute for stamp in stamps) // 60 + 1 - first
    fitting = [
        step for step in PERIOD_MINUTES if count * step in (_DAY_MIN - 60, _DAY_MIN, _DAY_MIN + 60)
    ]
    if fitting and (heading == "period" or span.minutes):
        return fitting[0]
    if span.minutes is None and heading == "period" and count > 25:
        fault = f"{count} periods do not make a day"
        raise bad_input(place, fault, "Give their length with --period-minutes")
    return span.minutes or 60


def _clocks_may_change(stamp: Stamp) -> bool:
    """Nearly everywhere, clocks change on a Sunday in spring or autumn."""
    day = date.fromordinal(stamp.day or 1)
    return stamp.utc_offset_min is None and day.weekday() == 6 and day.month in (3, 4, 9, 10, 11)


def _ends_clock_change_day(last: Stamp, step: int) -> bool:
    return abs(last.minute + step - _DAY_MIN) == 60 and _clocks_may_change(last)


def _clock_changes(stamps: list[Stamp], step: int, numbered: bool) -> np.ndarray:
    """The minutes to add to each local time, where an hour is skipped or repeated."""
    added = np.zeros(len(stamps), dtype=np.int64)
    for row, (before, stamp) in enumerate(pairwise(stamps), 1):
        jump = stamp.elapsed - before.elapsed - step
        at_night = 0 < before.minute + step <= 4 * 60 or (numbered and stamp.minute == 0)
        if abs(jump) == 60 and at_night and _clocks_may_change(before):
            added[row] = -jump
    return added.cumsum()


def _rows_of_day(
    place: str, order: list[int], stamps: list[Stamp], step: int, numbered: bool, span: Span
) -> list[int]:
    """`--hours 24` is one local day, however long that is."""
    if span.hours is None:
        return order
    count, held = span.hours * 60 // step, f"{stamps[order[0]].text} to {stamps[order[-1]].text}"
    if span.day is None and len(order) == count:
        return order
    first = (stamps[order[0]].day or 0) if span.day is None else span.day.toordinal()
    rest = [row for row in order if (stamps[row].day or 0) >= first]
    if not rest or stamps[rest[0]].day != first:
        raise bad_input(place, f"it has no row for {span.day}", f"Give a --day from {held}")
    chosen, whole = rest[:count], len(rest) >= count
    if span.hours % 24 == 0:
        chosen = [row for row in rest if (stamps[row].day or 0) < first + span.hours // 24]
        last = stamps[chosen[-1]]
        whole = last.day == first + span.hours // 24 - 1
        whole &= last.minute + step == _DAY_MIN or (numbered and _ends_clock_change_day(last, step))
    whole &= stamps[chosen[0]].minute == 0
    if not whole or (span.day is None and len(chosen) < len(order)):
        many = span.day is None and len(order) > count
        raise bad_input(
            place,
            f"it has {len(rest) * step / 60:g} hours from {stamps[rest[0]].text}, "
            f"and the study has {span.hours}" + (" from midnight" if span.day is not None else ""),
            "Pick one with --day, or set --hours" if many else "Fill the day, or set --hours",
        )
    return chosen
