"""Common spellings of dates and hours give the same hours as 1, 2, 3."""

from datetime import datetime, time, timedelta

import pandas as pd
import pytest

from gridils import InputError
from gridils.io.tables import Column, read_table

COLUMNS = (Column("hour", "hour"), Column("load_mw"))
# Over the end of the 1st of February, where day and month could be taken for one another.
STAMPS = [datetime(2025, 2, 1, 22) + timedelta(hours=hour) for hour in range(4)]


@pytest.fixture
def hours_of(tmp_path):
    def read(cells, heading="hour"):
        lines = [f"{heading};load_mw", *(f"{cell};1" for cell in cells)]
        (tmp_path / "day.csv").write_text("\n".join(lines))
        table = read_table(tmp_path / "day.csv", COLUMNS, "profiles")
        assert table.columns == ("hour", "load_mw")
        return [row.values["hour"] for row in table.rows]

    return read


@pytest.mark.parametrize(
    "form", ["{}", "{}.0", "H{}", "HE{:02}", "hour {}", "{}h", "{:02}:00", "{}:00:00"]
)
def test_counts_and_clock_times(hours_of, form):
    assert hours_of(map(form.format, range(1, 25))) == list(range(1, 25))


def test_other_clocks(hours_of):
    assert hours_of(["12 AM", "1:00 am", "12:00 PM", "11 p.m."], "Time") == [0, 1, 12, 23]
    assert hours_of(["00:00-01:00", "01:00 - 02:00"]) == [0, 1]
    assert hours_of(f"{hour % 24:02}:00" for hour in range(1, 25)) == list(range(1, 25))


@pytest.mark.parametrize(
    "form",
    [
        "%Y-%m-%d %H:%M",
        "%Y-%m-%dT%H:%M:%SZ",
        "%Y/%m/%d %H:%M:%S",
        "%d.%m.%Y %H:%M",
        "%d/%m/%Y %H:%M",
        "%m/%d/%Y %I:%M %p",
        "%m/%d/%y %H:%M",
        "%d-%b-%Y %H:%M",
        "%B %d, %Y %H:%M",
        "%a %d %b %Y %H:%M",
    ],
)
def test_dates(hours_of, form):
    assert hours_of([stamp.strftime(form) for stamp in STAMPS], "Timestamp") == [0, 1, 2, 3]


def test_a_date_column_beside_the_hour(hours_of):
    assert hours_of(["1/2/2025;23", "1/2/2025;24", "2/2/2025;1"], "Date;Hour ending") == [0, 1, 2]


def test_offsets_carry_over_a_change_of_clocks(hours_of):
    assert hours_of(["2025-10-26 02:00+02:00", "2025-10-26 02:00+01:00"]) == [0, 1]


@pytest.mark.parametrize("cells", [STAMPS, [time(hour) for hour in range(4)]])
def test_spreadsheet_times(tmp_path, cells):
    frame = pd.DataFrame({"hour": cells, "load_mw": 1.0})
    frame.to_excel(tmp_path / "day.xlsx", index=False)
    for source in (frame, tmp_path / "day.xlsx"):
        rows = read_table(source, COLUMNS, "profiles").rows
        assert [row.values["hour"] for row in rows] == [0, 1, 2, 3]


@pytest.mark.parametrize(
    ("cells", "message"),
    [
        (["00:00", "00:30"], "row 3: '00:30' is not on the hour"),
        (["1", "1.5"], "row 3: '1.5' is not an hour"),
        (["-1"], "is not an hour"),
        (["22:00", "23:00", "00:00"], "row 4: the times run past midnight"),
        (["2025-02-30 01:00"], "is not an hour"),
        (["13/01/2025 23:00", "01/14/2025 00:00"], "mix day-first with month-first"),
        (["2025-01-01 00:00", "01:00"], "some rows have a date"),
    ],
)
def test_what_is_not_clear_is_refused(hours_of, cells, message):
    with pytest.raises(InputError, match=message):
        hours_of(cells)
