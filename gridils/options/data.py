"""The network, and the tables that add to it."""

from functools import partial
from typing import Annotated

from gridils.options.declaration import Option, Range
from gridils.sources import FileSource, NetSource, TableSource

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
LoadScale = Annotated[float, _option(_SCALE_HELP, Range(0, mend=_SCALE_MEND))]
PositiveLoadScale = Annotated[float, _option(_SCALE_HELP, Range(0, above=True, mend=_SCALE_MEND))]
Subsystems = Annotated[
    FileSource | None,
    _option("The subsystems that other files and options name.", metavar="FILE.sub"),
]
