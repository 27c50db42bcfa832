"""Limits on input, far above real use, past which reading stops at once."""

from gridils.errors import bad_input

MOST_FILE_BYTES = 500_000_000
MOST_STUDY_BYTES = 1_000_000
#: Workbooks and CGMES archives are compressed.
MOST_UNPACKED_BYTES = 2_000_000_000
MOST_ARCHIVE_DEPTH = 3
MOST_BUSES = 500_000
#: These two bound the outages and scenarios that a file can list.
MOST_ROWS = 2_000_000
MOST_CELLS = 50_000_000
MOST_DRAWN_SCENARIOS = 100_000
#: A leap year.
MOST_HOURS = 8784
#: Of one cost curve, in one hour and over all the hours of a schedule.
MOST_BLOCKS, MOST_BLOCK_HOURS = 1_000, 100_000
#: The scenarios drawn times their hours.
MOST_SCENARIO_HOURS = 20_000_000
#: The pairs take a bit each.
MOST_PAIRED_OUTAGES = 50_000
#: Every ordered pair of them is solved, and is a row of the result.
MOST_SEQUENCED_OUTAGES = 1_500
#: In one look-ahead of a rolling equilibrium: its hours times the lengths of the outage.
MOST_PERIODS = 1_000_000
MOST_RUNS = 1_000
#: A voltage target outside this range is a filler, or is meant for another bus.
PLAUSIBLE_TARGET_PU = (0.8, 1.2)


def check_count(count: int, most: int, what: str, place: str, mend: str) -> None:
    """Refuses more than `most` of something."""
    if count > most:
        raise bad_input(place, f"it has {count:,} {what}, and the limit is {most:,}", mend)


def check_table_size(rows: int, cells: int, place: str) -> None:
    mend = "Remove what the study does not need, or split the study"
    check_count(rows, MOST_ROWS, "rows", place, mend)
    check_count(cells, MOST_CELLS, "cells", place, mend)


def check_bus_count(count: int, file: str) -> None:
    check_count(count, MOST_BUSES, "buses", file, "Reduce the network to the area of interest")
