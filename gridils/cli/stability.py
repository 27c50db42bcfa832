"""The commands `margin` and `cct`, and the options that `ilm` shares with them."""

from pathlib import Path
from typing import Annotated, Literal

from typer import Option

from gridils.cli import options
from gridils.cli.output import run

Direction = Annotated[
    Literal["proportional", "closest", "given"],
    Option(help="How loads grow: by one factor, the worst way, or by their growth_mw."),
]
Pickup = Annotated[
    Literal["slack", "pro-rata", "given"],
    Option(help="Who supplies the growth: the slack, every unit, or units by pickup_share."),
]
NoSlackQLimit = Annotated[
    bool, Option("--no-slack-q-limit", help="In the margin, ignore the slack's reactive limits.")
]
Fault = Annotated[
    str | None,
    Option(metavar="BUS", help="The bus with the fault.", show_default="each end of each branch"),
]
Opened = Annotated[
    list[str] | None,
    Option(metavar="ELEMENT", help="Open this to clear the fault. Repeat it for several."),
]
Faults = Annotated[Path | None, Option(help="CSV or Excel table of faults: bus, trip.")]
Horizon = Annotated[float, Option(metavar="SECONDS", help="How long to simulate the swing.")]
Frequency = Annotated[
    float | None, Option(metavar="HZ", help="Grid frequency.", show_default="the net's")
]
Vsm = Annotated[
    float | None, Option(metavar="PERCENT", help="Keep this voltage margin, in % of the load.")
]
Cct = Annotated[
    float | None,
    Option(metavar="SECONDS", help="Keep this critical clearing time for every fault."),
]


def margin(
    net: options.Net,
    trip: options.Trip = None,
    direction: Direction = "proportional",
    pickup: Pickup = "slack",
    no_q_limits: Annotated[
        bool, Option("--no-q-limits", help="Ignore all reactive limits.")
    ] = False,
    no_slack_q_limit: NoSlackQLimit = False,
    devices: options.Devices = "regulate",
    balance: options.Balance = None,
    starts: Annotated[int, Option(help="Directions that the closest search starts from.")] = 8,
    contingencies: Annotated[
        str | None,
        Option(metavar="n-1|n-2|branches|gens|FILE", help="Also study each of these outages."),
    ] = None,
    loads: options.Loads = None,
    gens: options.Gens = None,
    load_scale: options.LoadScale = 1.0,
    subsystems: options.Subsystems = None,
    source: Annotated[
        str | None,
        Option(metavar="PART", help="Find the largest transfer from 'area 1' or a subsystem."),
    ] = None,
    sink: Annotated[str | None, Option(metavar="PART", help="Where the transfer goes.")] = None,
    shift: Annotated[
        Literal["generation", "load"],
        Option(help="What takes the transfer: the sink's units fall, or its loads grow."),
    ] = "generation",
    qv: Annotated[
        list[str] | None,
        Option(metavar="BUS|PART|all", help="Trace QV curves there. Repeat it for several."),
    ] = None,
    branches: options.Branches = None,
    buses: options.Buses = None,
    monitor: options.Monitor = None,
    limit: options.Limit = "mva",
    jobs: options.Jobs = None,
    scheduler: options.Scheduler = None,
    as_json: options.Json = False,
    out: options.Out = None,
) -> None:
    """The margin to voltage collapse, a transfer limit, or QV curves."""
    run("margin", locals())


def cct(
    net: options.Net,
    fault: Fault = None,
    trip: Opened = None,
    faults: Faults = None,
    horizon: Horizon = 3.0,
    frequency: Frequency = None,
    devices: options.Devices = "regulate",
    balance: options.Balance = None,
    loads: options.Loads = None,
    gens: options.Gens = None,
    load_scale: options.LoadScale = 1.0,
    clearing_time: Annotated[
        float | None, Option(metavar="SECONDS", help="Pass or fail each fault at this time.")
    ] = None,
    confirm: Annotated[
        int, Option(metavar="N", help="Rerun the N worst faults in ANDES, with the DYR's models.")
    ] = 0,
    jobs: options.Jobs = None,
    scheduler: options.Scheduler = None,
    as_json: options.Json = False,
    out: options.Out = None,
) -> None:
    """How long a fault may last before the machines lose step."""
    run("cct", locals())
