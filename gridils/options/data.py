"""The network, and the tables that add to it."""

from functools import partial
from typing import TYPE_CHECKING, Annotated

from gridils.options.declaration import COUNT, Option, Range
from gridils.sources import FileSource, NetSource, TableSource

if TYPE_CHECKING:
    from gridils.report.result import Result
else:
    Result = type("Result", (), {})

_option = partial(Option, topic="Network data")
_SCALE_HELP, _SCALE_MEND = "Multiply the P and Q of every load.", "Give 1.15 for 115 %"

Net = Annotated[
    NetSource,
    Option(
        "A network file, a built-in such as bus9, or one of pandapower's: pandapower:case118. "
        "In Python also a net, which is left unchanged."
    ),
]
Loads = Annotated[
    TableSource | None, _option("CSV or Excel table of load data, such as penalties.")
]
Gens = Annotated[TableSource | None, _option("CSV or Excel table of unit data, such as costs.")]
Branches = Annotated[
    TableSource | None, _option("CSV or Excel table of branch data, such as ratings.")
]
Buses = Annotated[TableSource | None, _option("CSV or Excel table of bus voltage limits.")]
Dispatch = Annotated[
    Result | FileSource | None,
    _option("Start from the state in a result of schedule, shed or ilm.", metavar="FOLDER"),
]
Hour = Annotated[int | None, _option("The period of that schedule, from 1.", COUNT, metavar="H")]
After = Annotated[
    Result | FileSource | None,
    Option(
        "The schedule of the day before. This one begins as that ends.",
        topic="The day",
        metavar="FOLDER",
    ),
]
LoadScale = Annotated[float, _option(_SCALE_HELP, Range(0, mend=_SCALE_MEND))]
PositiveLoadScale = Annotated[float, _option(_SCALE_HELP, Range(0, above=True, mend=_SCALE_MEND))]
Subsystems = Annotated[
    FileSource | None,
    _option("The subsystems that other files and options name.", metavar="FILE.sub"),
]
