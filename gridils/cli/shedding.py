"""The commands `shed`, `curve` and `check`."""

from typing import Annotated

from typer import Option

from gridils.cli import options
from gridils.cli.output import run


def shed(
    net: options.Net,
    trip: options.Trip = None,
    penalty: options.Penalty = None,
    loads: options.Loads = None,
    gens: options.Gens = None,
    branches: options.Branches = None,
    buses: options.Buses = None,
    monitor: options.Monitor = None,
    subsystems: options.Subsystems = None,
    load_scale: options.LoadScale = 1.0,
    model: options.Model = "ac",
    redispatch: options.Redispatch = "full",
    limit: options.Limit = "mva",
    costs: options.Costs = False,
    emergency: options.Emergency = False,
    devices: options.Devices = "regulate",
    balance: options.Balance = None,
    stop_units: options.StopUnits = False,
    feeders: options.Feeders = None,
    solver: options.AcSolver = "auto",
    as_json: options.Json = False,
    out: options.Out = None,
) -> None:
    """What to shed after an outage, the price at each bus, and who pays."""
    run("shed", locals())


def curve(
    net: options.Net,
    unit: Annotated[str, Option(metavar="ELEMENT", help="The unit: gen:INDEX or gen@BUS.")],
    points: Annotated[int, Option(help="Even steps from no loss to the whole output.")] = 21,
    trip: options.Trip = None,
    penalty: options.Penalty = None,
    loads: options.Loads = None,
    gens: options.Gens = None,
    branches: options.Branches = None,
    buses: options.Buses = None,
    monitor: options.Monitor = None,
    subsystems: options.Subsystems = None,
    load_scale: options.LoadScale = 1.0,
    model: options.Model = "ac",
    redispatch: options.Redispatch = "full",
    limit: options.Limit = "mva",
    costs: options.Costs = False,
    emergency: options.Emergency = False,
    devices: options.Devices = "regulate",
    balance: options.Balance = None,
    solver: options.AcSolver = "auto",
    as_json: options.Json = False,
    out: options.Out = None,
) -> None:
    """Price, cost and shedding against the MW lost at a unit."""
    run("curve", locals())


def check(
    net: options.Net,
    loads: options.Loads = None,
    gens: options.Gens = None,
    branches: options.Branches = None,
    buses: options.Buses = None,
    as_json: options.Json = False,
    out: options.Out = None,
) -> None:
    """Validate and summarise a network, solving nothing."""
    run("check", locals())
