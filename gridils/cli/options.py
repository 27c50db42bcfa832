"""Arguments and options that several commands share."""

from pathlib import Path
from typing import Annotated, Literal

from typer import Argument, Option

Net = Annotated[
    str,
    Argument(
        metavar="NET",
        help="A network file, a built-in such as bus9, or one of pandapower's: pandapower:case118.",
    ),
]
Trip = Annotated[
    list[str] | None,
    Option(
        metavar="ELEMENT",
        help="Trip line:7, gen@BUS, branch@FROM-TO, bus@BUS, switch:2 or load:3; or an event "
        "such as close:line:4 or load@BUS+=20%. Repeat it for several.",
    ),
]
Penalty = Annotated[
    float | None,
    Option(help="Penalty per MWh of loads that have none of their own.", show_default="1000"),
]
Loads = Annotated[Path | None, Option(help="CSV or Excel table of load data, such as penalties.")]
Gens = Annotated[Path | None, Option(help="CSV or Excel table of unit data, such as costs.")]
Branches = Annotated[
    Path | None, Option(help="CSV or Excel table of branch data, such as ratings.")
]
Buses = Annotated[Path | None, Option(help="CSV or Excel table of bus voltage limits.")]
Subsystems = Annotated[
    Path | None, Option(metavar="FILE.sub", help="The subsystems that a .con or .mon file names.")
]
LoadScale = Annotated[float, Option(help="Multiply the P and Q of every load.")]
Model = Annotated[Literal["ac", "dc"], Option(help="Network model.")]
Monitor = Annotated[
    Path | None,
    Option(metavar="FILE.mon", help="The branches, interfaces and voltages that are checked."),
]
Redispatch = Annotated[
    Literal["full", "reserve", "down", "none"],
    Option(help="How units may move: between limits, up by reserve_mw, only down, or not at all."),
]
Limit = Annotated[
    Literal["mva", "mw", "current", "as-rated", "none"], Option(help="What a rating limits.")
]
Devices = Annotated[
    Literal["regulate", "locked"],
    Option(help="Whether regulating taps, phase shifters and switched shunts move."),
]
Balance = Annotated[
    Literal["slack", "headroom", "capacity", "weights"] | None,
    Option(help="Who makes up lost generation.", show_default="the study's or the net's own rule"),
]
StopUnits = Annotated[
    bool, Option("--stop-units", help="Let units stop where minimum outputs leave no solution.")
]
Feeders = Annotated[
    Path | None, Option(help="CSV or Excel table of each load's feeders, which are shed whole.")
]
AcSolver = Annotated[
    Literal["auto", "ipopt"],
    Option(help="For AC shedding: auto tries the faster bus-block solver first, on larger work."),
]
Costs = Annotated[bool, Option("--costs", help="Add generation cost, so that prices are LMPs.")]
Emergency = Annotated[
    bool, Option("--emergency", help="Use emergency ratings and voltage limits where given.")
]
Strict = Annotated[bool, Option("--strict", help="Exit with code 1 unless every outage is secure.")]
Jobs = Annotated[
    int | None, Option(help="Local worker processes.", show_default="all cores, if worth it")
]
Scheduler = Annotated[
    str | None, Option(metavar="ADDRESS", help="Run on the Dask cluster at this address.")
]
Json = Annotated[bool, Option("--json", help="Print one JSON object instead of the summary.")]
Out = Annotated[
    Path | None,
    Option(metavar="FOLDER", help="Write result.json, CSV tables, result.xlsx and report.html."),
]
