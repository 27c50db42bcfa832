"""Voltage margins, transfers, QV curves and clearing times."""

from collections.abc import Iterable
from functools import partial
from typing import Annotated

from gridils.options import choices
from gridils.options.declaration import COUNT, NOT_NEGATIVE, Option, Range
from gridils.sources import TableSource

_margin = partial(Option, topic="Voltage margin")
_transfer = partial(Option, topic="Transfer limit and QV curves")
_swing = partial(Option, topic="Clearing time")
_SECONDS = Range(0, above=True, mend="Give seconds, such as 0.14")

Vsm = Annotated[
    float | None,
    _margin(
        "Keep this voltage margin, in per cent of the load, intact and after each outage.",
        Range(0, mend="Give per cent of the load, such as 8"),
        metavar="PERCENT",
    ),
]
Direction = Annotated[
    choices.Direction,
    _margin("How loads grow: by one factor, the worst way, or by growth_mw and growth_mvar."),
]
Pickup = Annotated[
    choices.Pickup,
    _margin(
        "Who supplies the growth: the slack, every unit, or units by their pickup_share. "
        "The slack takes the added losses."
    ),
]
NoSlackQLimit = Annotated[bool, _margin("In the margin, let the slack pass its reactive limits.")]
Starts = Annotated[int, _margin("Directions that the closest search starts from.", COUNT)]

Source = Annotated[
    str | None,
    _transfer(
        "Find the largest transfer from 'area 1', 'zone 2', 'bus 3' or a subsystem.", metavar="PART"
    ),
]
Sink = Annotated[str | None, _transfer("Where the transfer goes.", metavar="PART")]
Shift = Annotated[
    choices.ShiftKind, _transfer("Whether the sink's generation falls, or its load grows.")
]
Qv = Annotated[
    str | int | Iterable[str | int],
    _transfer("Trace QV curves at this bus, in this part, or at all.", metavar="BUS|PART|all"),
]

Cct = Annotated[
    float | None,
    _swing("Keep this clearing time for each fault, grid intact.", _SECONDS, metavar="SECONDS"),
]
Fault = Annotated[
    str | int | None,
    _swing("The bus with the fault.", metavar="BUS", otherwise="each end of each branch"),
]
Opened = Annotated[str | Iterable[str], _swing("What opens to clear the fault.", metavar="ELEMENT")]
Faults = Annotated[TableSource | None, _swing("CSV or Excel table of faults: bus, trip.")]
Horizon = Annotated[
    float,
    _swing(
        "How long to simulate, from the start of the fault.",
        Range(0.5, 60, mend="Give seconds; 3 covers the first swings"),
        metavar="SECONDS",
    ),
]
Frequency = Annotated[
    float | None,
    _swing(
        "The grid's frequency. Most MATPOWER files need it.",
        Range(1, 1000, mend="Give it in Hz, such as 50"),
        metavar="HZ",
        otherwise="the net's f_hz",
    ),
]
ClearingTime = Annotated[
    float | None, _swing("Pass or fail each fault at this time.", _SECONDS, metavar="SECONDS")
]
Confirm = Annotated[
    int,
    _swing(
        "Simulate this many of the worst faults again with the DYR file's full models. "
        "It needs the extra named andes.",
        NOT_NEGATIVE,
        metavar="N",
    ),
]
