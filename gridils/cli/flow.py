"""The command `flow`."""

from typing import Annotated

from typer import Option

from gridils.cli import options
from gridils.cli.output import run


def flow(
    net: options.Net,
    trip: options.Trip = None,
    devices: options.Devices = "regulate",
    balance: options.Balance = None,
    no_q_limits: Annotated[bool, Option("--no-q-limits", help="Ignore reactive limits.")] = False,
    loads: options.Loads = None,
    gens: options.Gens = None,
    branches: options.Branches = None,
    buses: options.Buses = None,
    monitor: options.Monitor = None,
    subsystems: options.Subsystems = None,
    load_scale: options.LoadScale = 1.0,
    limit: options.Limit = "mva",
    as_json: options.Json = False,
    out: options.Out = None,
) -> None:
    """Solve the power flow with its controls, and list the limits that it violates."""
    run("flow", locals())
