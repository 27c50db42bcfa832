"""The day to schedule, its scenarios, and the search."""

from collections.abc import Iterable, Sequence
from datetime import date
from functools import partial
from typing import Annotated, Literal

from gridils.io.limits import MOST_BLOCKS, MOST_DRAWN_SCENARIOS, MOST_HOURS
from gridils.options import choices
from gridils.options.declaration import COUNT, NOT_NEGATIVE, SHARE, Option, Range
from gridils.sources import NetSource, TableSource

_day = partial(Option, topic="The day")
_scenarios = partial(Option, topic="Scenarios")
_search = partial(Option, topic="Search")
_further = partial(Option, topic="Further results")
_Resource = Literal["wind", "pv", "storage"]
_HIGHEST_PRICE_PER_MWH = 1e7
_PRICE_MEND = "Give a price per MWh that is near enough to other costs for the solver's precision"

Net = Annotated[
    NetSource,
    Option(
        "A network file, a built-in such as bus6, or a PGLib-UC file. "
        "In Python also a net, which is left unchanged."
    ),
]
Profiles = Annotated[
    TableSource | Sequence[TableSource] | None,
    _day("CSV or Excel table of the time, and of load, wind and PV by element or area."),
]
Hours = Annotated[
    int,
    _day("Length of the day. With dated profiles, 24 is one local day.", Range(1, MOST_HOURS)),
]
Day = Annotated[
    str | date | None, _day("The date to pick from longer profiles: 2020-07-15.", metavar="DATE")
]
PeriodMinutes = Annotated[
    int | None, _day("Length of a period, 5 to 60.", COUNT, otherwise="from the profiles")
]
Penalty = Annotated[
    float | None,
    _day(
        "Per MWh shed, for loads that have no penalty_per_mwh.",
        Range(1e-9, _HIGHEST_PRICE_PER_MWH, mend=_PRICE_MEND),
        otherwise="1000",
    ),
]
Participation = Annotated[
    float | None, _day("Share of every load that responds, in place of their own column.", SHARE)
]
Reserve = Annotated[
    str | float | None, _day("The requirement: MW, a share of load (5%), largest, or pooled.")
]
ReservePenalty = Annotated[
    float | None,
    _day(
        "Price per MWh of a reserve shortfall.",
        Range(0, _HIGHEST_PRICE_PER_MWH, mend=_PRICE_MEND),
        otherwise="half the highest penalty",
    ),
]
Blocks = Annotated[
    int, _day("Equal blocks that a quadratic cost is cut into.", Range(1, MOST_BLOCKS))
]
NMinus1 = Annotated[bool, _day("Keep flows within emergency ratings after any one circuit trips.")]
Include = Annotated[_Resource | Iterable[_Resource], _day("Put these of the net in service.")]
Exclude = Annotated[
    _Resource | Literal["outages"] | Iterable[_Resource | Literal["outages"]],
    _day("Leave these out."),
]

Scenarios = Annotated[
    int | TableSource | None,
    _scenarios(
        "Days to sample, or a table of your own.",
        Range(1, MOST_DRAWN_SCENARIOS),
        metavar="COUNT|FILE",
        otherwise="the forecast alone",
    ),
]
Tree = Annotated[
    int | None,
    _scenarios("Instead, every path through this many levels of wind and PV by stage.", COUNT),
]
StageHours = Annotated[
    int | None, _scenarios("How long one draw of the forecast errors lasts.", COUNT)
]
ReduceTo = Annotated[int | None, _scenarios("Keep this many, by fast forward selection.", COUNT)]
Seed = Annotated[int | None, _scenarios("Fixes the sample.", NOT_NEGATIVE)]

Fresh = Annotated[
    int | None,
    _further("Evaluate the commitment on this many new days.", Range(0, MOST_DRAWN_SCENARIOS)),
]
InformationValue = Annotated[
    bool,
    _further(
        "Value the stochastic solution and perfect information. This commits units for every "
        "scenario on its own."
    ),
]
AcHours = Annotated[
    Iterable[int],
    _further("Replay this period of the forecast, from 1, through AC shed.", COUNT, metavar="HOUR"),
]

AcSecure = Annotated[
    bool,
    Option(
        "Schedule the losses, and add the units, limits and voltage targets with which each hour "
        "of the forecast is secure in AC, as screen judges it.",
        topic="Outages",
    ),
]

Gap = Annotated[
    float | None,
    _search(
        "Stop at this proven gap.",
        Range(0, 0.999, mend="Give a fraction, such as 0.005"),
        otherwise="0.0025, or 1e-6 if small",
    ),
]
TimeLimit = Annotated[
    float | None,
    _search(
        "Seconds to search, before the best so far is priced.",
        Range(0, above=True, takes_infinity=True, mend="Give seconds"),
    ),
]
Method = Annotated[choices.CommitmentMethod, _search("How to solve it. auto chooses by size.")]
Solver = Annotated[str, _search("Any solver that Pyomo knows, for the extensive form.")]
