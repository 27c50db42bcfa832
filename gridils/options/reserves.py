"""The reserve market."""

from functools import partial
from typing import Annotated

from gridils.options import choices
from gridils.options.declaration import SHARE, Option
from gridils.sources import NetSource, TableSource

_option = partial(Option, topic="Auction")

Bids = Annotated[
    TableSource,
    Option(
        "CSV or Excel table with supplier, kind, product, mw and price_per_mwh, and optionally "
        "cap_mw, strike_per_mwh, bus and element. Rows of the kind requirement give the MW needed."
    ),
]
Method = Annotated[
    choices.AuctionMethod,
    _option(
        "rational pays least in all, letting faster products stand in for slower ones. "
        "sequential clears each product on its own, fastest first."
    ),
]
CallProbability = Annotated[
    float, _option("How likely the reserve is to be called, and paid its strike price.", SHARE)
]
Customers = Annotated[
    TableSource | None,
    _option(
        "CSV or Excel table with a supplier and the fields of a ReserveCustomer in each row. "
        "Each one's best offer enters as a bid."
    ),
]
Energy = Annotated[
    bool, _option("Clear energy and reserve together, and buy only what the net can deliver.")
]
Net = Annotated[
    NetSource | None,
    Option(
        "A network, whose headroom, ramps and loads limit the awards, and whose power flow tests "
        "their delivery.",
        topic="Network data",
        metavar="NET",
    ),
]
