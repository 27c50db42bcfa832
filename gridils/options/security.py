"""The outages, the limits, and the rules of the power flow."""

from collections.abc import Iterable
from functools import partial
from typing import Annotated

from gridils.options import choices
from gridils.options.declaration import Option
from gridils.sources import FileSource, OutageSource

_outages = partial(Option, topic="Outages")
_limits = partial(Option, topic="Limits")
_flow = partial(Option, topic="Power flow")
_LISTS = (
    "a table of named outages, a .con file or a MATPOWER change table. "
    "In Python also a mapping from names to elements."
)
_RATINGS = "What a branch rating limits. as-rated is whichever it is stated in."

Trip = Annotated[
    str | Iterable[str],
    _outages(
        "Trip line:7, gen@BUS, branch@FROM-TO, bus@BUS, switch:2 or load:3; or an event such as "
        "close:line:4 or load@BUS+=20%. Those given act together, before any listed outage.",
        metavar="ELEMENT",
    ),
]
ScreenedOutages = Annotated[
    OutageSource, _outages(f"n-1, n-2, n-1-1, branches, gens, {_LISTS}", metavar="LIST")
]
SecuredOutages = Annotated[
    OutageSource, _outages(f"branches, n-1, gens, none, {_LISTS}", metavar="LIST")
]
FurtherOutages = Annotated[
    OutageSource | None,
    _outages(f"Also study each of n-1, n-2, branches, gens, {_LISTS}", metavar="LIST"),
]
NoFilter = Annotated[
    bool, _outages("For n-2, solve every pair, not only those that may be insecure.")
]

Limit = Annotated[choices.LimitKind, _limits(_RATINGS)]
FlowLimit = Annotated[choices.FlowKind, _limits(_RATINGS)]
Monitor = Annotated[
    FileSource | None,
    _limits("The branches, interfaces and voltages that are checked.", metavar="FILE.mon"),
]
Emergency = Annotated[bool, _limits("Use emergency ratings and voltage limits where given.")]
Strict = Annotated[bool, _limits("Make the command exit with code 1 unless all is secure.")]

Model = Annotated[choices.Model, _flow("The network model. dc is lossless.")]
Devices = Annotated[
    choices.DeviceRule,
    _flow("Whether regulating taps, phase shifters and switched shunts move, or stay as given."),
]
NoQLimits = Annotated[
    bool, _flow("Let units hold their voltage past their reactive limits in the power flows.")
]
QLimits = Annotated[bool, _flow("Hold units within their reactive limits. The thesis does not.")]
Balance = Annotated[
    choices.Balance | None,
    _flow("Who makes up lost generation.", otherwise="the net's distributed slack, or headroom"),
]
SlackBalance = Annotated[
    choices.Balance | None,
    _flow(
        "Who makes up lost generation. With capacity, it does not matter which bus is the slack.",
        otherwise="the net's distributed slack, or slack",
    ),
]
MarginBalance = Annotated[
    choices.Balance | None,
    _flow(
        "Who makes up lost generation.",
        otherwise="the net's distributed slack, or slack; headroom in a transfer",
    ),
]
BalanceBefore = Annotated[
    choices.Balance | None,
    _flow(
        "Who balances the power flow before the event: with weights the units by their "
        "slack_weight, and otherwise the slack.",
        otherwise="the net's own rule",
    ),
]
