"""Market equilibria."""

from collections.abc import Iterable
from functools import partial
from typing import Annotated, Literal

from gridils.io.limits import MOST_HOURS
from gridils.options import choices
from gridils.options.declaration import NOT_NEGATIVE, Option, Range
from gridils.sources import CaseSource, NetSource

_network = partial(Option, topic="Network data")
_market = partial(Option, topic="The market")
_further = partial(Option, topic="Further results")
_long_term = partial(Option, topic="Long term only")
_HOURS = Range(1, MOST_HOURS)

Model = Annotated[
    Literal["rolling", "long-term"],
    Option(
        "rolling follows an outage of uncertain length hour by hour. long-term adds investment, "
        "exit, a capacity auction and a feed-in premium, under uncertain weather."
    ),
]
Case = Annotated[
    CaseSource | None,
    Option(
        "A TOML case file. In Python also a dict, whose tables may be DataFrames.",
        metavar="[CASE]",
        otherwise="Ireland",
    ),
]
Net = Annotated[
    NetSource | None,
    _network("A network at whose buses the players sit.", metavar="NET", otherwise="one node"),
]
FromNet = Annotated[
    bool,
    _network(
        "Make the plants or consumers that the case leaves out from the net's units and loads. "
        "With no case, rolling clears the net's one hour."
    ),
]
Policy = Annotated[
    str | Iterable[str],
    _market(
        "Rolling: base, apu-to-market, no-passive, no-passive-no-apu, no-active-no-apu, "
        "rotational, rotational-no-apu, no-market-power. Long term: base, no-shifting, "
        "no-premium, no-premium-no-shifting. Or one of the case's own, or all.",
        metavar="NAME",
        otherwise="base",
    ),
]
Horizon = Annotated[
    int | None, _market("Hours of look-ahead in a roll, or in a storage window.", _HOURS)
]
Conjecture = Annotated[
    choices.Conjecture | float | None,
    _market(
        "The fall in price that a price maker expects from one more MW: a number, or derived from "
        "the shedding costs of all-groups, of shedding-groups, or as printed.",
        NOT_NEGATIVE,
    ),
]
MaxShedMw = Annotated[
    float | None, _market("Replace the shedding limit of every group that can shed.", NOT_NEGATIVE)
]
Foresight = Annotated[
    Iterable[int],
    _further("Rolling only: horizons to compare, such as 2,6,12,24,48.", _HOURS, metavar="HOURS"),
]
Information = Annotated[bool, _further("Also find the EVPI and the VSS.")]
Method = Annotated[choices.InvestmentMethod, _long_term("How the investment step is solved.")]
FullYear = Annotated[
    bool, _long_term("Run the whole year at the capacities chosen, not the sample days alone.")
]
