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
    net: Annotated[
        str | None, Option("--net", metavar="NET", help="Test that awards can be delivered on it.")
    ] = None,
    branches: options.Branches = None,
    limit: ilm.Limit = "current",
    devices: options.Devices = "regulate",
    as_json: options.Json = False,
    out: options.Out = None,
) -> None:
    """Buy four reserve products from units and interruptible loads."""
    run("reserve", locals())
