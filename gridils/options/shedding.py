"""What may be shed or moved, and at what price."""

from functools import partial
from typing import Annotated

from gridils.options import choices
from gridils.options.declaration import Option, Range
from gridils.sources import TableSource

_option = partial(Option, topic="Shedding")

Penalty = Annotated[
    float | None,
    _option(
        "Per MWh shed, for loads that have no penalty_per_mwh.",
        Range(0, above=True, mend="Give a price per MWh"),
        otherwise="1000",
    ),
]
Redispatch = Annotated[
    choices.Redispatch,
    _option("How units may move: between limits, up by reserve_mw, only down, or not at all."),
]
Costs = Annotated[bool, _option("Add generation cost, so that prices are LMPs.")]
StopUnits = Annotated[bool, _option("Let units stop where minimum outputs leave no solution.")]
Feeders = Annotated[
    TableSource | None,
    _option("CSV or Excel table of each load's feeders, which are then shed whole."),
]
Solver = Annotated[
    choices.Solver,
    _option("For the AC model: auto tries the faster bus-block solver first, on larger work."),
]
NoShed = Annotated[bool, _option("Stop after the power flows.")]

Unit = Annotated[
    str, Option("The unit whose output is lost: gen:INDEX or gen@BUS.", metavar="ELEMENT")
]
Points = Annotated[
    int,
    Option(
        "Even steps from no loss to the whole output. Two more go around each breakpoint.",
        Range(2, 10_000),
    ),
]
