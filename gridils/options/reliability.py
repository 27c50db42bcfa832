"""The options of `reliability`."""

from collections.abc import Sequence
from functools import partial
from typing import Annotated

from gridils.options.declaration import NOT_NEGATIVE, Option, Range
from gridils.sources import OutageSource, TableSource

_year = partial(Option, topic="The year")
_sampling = partial(Option, topic="Sampling")

Profiles = Annotated[
    TableSource | Sequence[TableSource] | None,
    _year(
        "CSV or Excel table of the time, and of load, wind and PV by element or area. "
        "none holds the net's own load all year.",
        otherwise="the net's own profile, or else its own load",
    ),
]
CommonMode = Annotated[
    OutageSource | None,
    _year(
        "Common-mode events: a table of named outages, each with its probability or rate.",
        metavar="FILE",
    ),
]
Precision = Annotated[
    float,
    _sampling(
        "Stop once the 95 % half-width of EENS is this fraction of it. 0 solves every state.",
        Range(0, 1, mend="Give 0.01 for 1 %"),
    ),
]
Seed = Annotated[int, _sampling("Fixes the sample.", NOT_NEGATIVE)]
TimeLimit = Annotated[
    float | None,
    _sampling(
        "Seconds to sample, before the interval reached is reported.",
        Range(0, above=True, takes_infinity=True, mend="Give seconds"),
    ),
]
