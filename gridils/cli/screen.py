"""The command `screen`."""

from typing import Annotated

from typer import Option

from gridils.cli import options
from gridils.cli.output import run


def screen(
    net: options.Net,
    contingencies: Annotated[
        str,
        Option(
            metavar="LIST",
            help="n-1, n-2, n-1-1, branches, gens, a table, a .con file or a change table.",
        ),
    ] = "n-1",
    no_shed: Annotated[bool, Option("--no-shed", help="Stop after the power flows.")] = False,
    no_q_limits: Annotated[
        bool, Option("--no-q-limits", help="Ignore reactive limits in the power flows.")
    ] = False,
    no_filter: Annotated[bool, Option("--no-filter", help="For n-2, solve every pair.")] = False,
    trip: options.Trip = None,
    penalty: options.Penalty = None,
    loads: options.Loads = None,
    gens: options.Gens = None,
    branches: options.Branches = None,
    buses: options.Buses = None,
    monitor: options.Monitor = None,
    load_scale: options.LoadScale = 1.0,
    model: options.Model = "ac",
    redispatch: options.Redispatch = "full",
    limit: options.Limit = "mva",
    costs: options.Costs = False,
    devices: options.Devices = "regulate",
    balance: options.Balance = None,
    stop_units: options.StopUnits = False,
    feeders: options.Feeders = None,
    subsystems: options.Subsystems = None,
    solver: options.AcSolver = "auto",
    strict: options.Strict = False,
    jobs: options.Jobs = None,
    scheduler: options.Scheduler = None,
    as_json: options.Json = False,
    out: options.Out = None,
) -> None:
    """Rank outages by the load they shed and its cost. With --out, a stopped run resumes."""
    run("screen", locals(), saves_itself=True)
