"""The command `reserve`."""

from pathlib import Path
from typing import Annotated, Literal

from typer import Argument, Option

from gridils.cli import ilm, options
from gridils.cli.output import run


def reserve(
    bids: Annotated[
        Path, Argument(metavar="BIDS", help="CSV or Excel table of bids and requirements.")
    ],
    method: Annotated[
        Literal["rational", "sequential"],
        Option(help="Least total payment, or each product on its own."),
    ] = "rational",
    call_probability: Annotated[
        float, Option(help="How likely the reserve is to be called and paid its strike price.")
    ] = 0.0,
    customers: Annotated[
        Path | None, Option(help="CSV or Excel table of customers whose best offers enter as bids.")
    ] = None,
    net: Annotated[
        str | None,
        Option("--net", metavar="NET", help="Limit the awards by its plant, and test delivery."),
    ] = None,
    energy: Annotated[
        bool, Option("--energy", help="Clear energy and reserve together, on the network.")
    ] = False,
    loads: options.Loads = None,
    gens: options.Gens = None,
    branches: options.Branches = None,
    model: options.Model = "ac",
    limit: ilm.Limit = "current",
    devices: options.Devices = "regulate",
    as_json: options.Json = False,
    out: options.Out = None,
) -> None:
    """Buy four reserve products from units and interruptible loads, alone or with energy."""
    run("reserve", locals())
