"""Calling contracts and bids in the studies that would otherwise shed load."""

from functools import partial
from typing import Annotated

from gridils.options.declaration import SHARE, Option
from gridils.options.interruption import K1, K2

__all__ = ["K1", "K2", "Contracts", "MarginalType"]

_option = partial(Option, topic="Contracts")

Contracts = Annotated[
    bool, _option("Call interruption contracts and demand bids before any load is shed.")
]
MarginalType = Annotated[float, _option("Lowest type that gets a contract.", SHARE)]
