"""The command `schedule`."""

from pathlib import Path
from typing import Annotated, Any, Literal

from typer import Argument, Option

from gridils.cli import options
from gridils.cli.output import run


def _day(text: str, *names: str, **more: Any) -> Any:  # noqa: ANN401
    return Option(*names, help=text, rich_help_panel="The day", **more)


def _chance(text: str, **more: Any) -> Any:  # noqa: ANN401
    return Option(help=text, rich_help_panel="Scenarios", **more)


def _search(text: str, **more: Any) -> Any:  # noqa: ANN401
    return Option(help=text, rich_help_panel="Search", **more)


def schedule(
    net: Annotated[
        str, Argument(metavar="NET", help="A network, such as bus6, or a PGLib-UC file.")
    ],
    profiles: Annotated[
        list[Path] | None, _day("CSV or Excel table of load, wind and PV. Repeat it for several.")
    ] = None,
    hours: Annotated[int, _day("Length of the day; the profiles must match it.")] = 24,
    day: Annotated[
        str | None, _day("The date to pick from longer profiles.", metavar="DATE")
    ] = None,
    period_minutes: Annotated[
        int | None, _day("Length of a period, 5 to 60.", show_default="from the profiles")
    ] = None,
    after: Annotated[Path | None, _day("The --out folder of the day before.")] = None,
    loads: options.Loads = None,
    gens: options.Gens = None,
    branches: options.Branches = None,
    buses: options.Buses = None,
    penalty: options.Penalty = None,
    participation: Annotated[
        float | None, _day("Share of every load that responds, 0 to 1.")
    ] = None,
    reserve: Annotated[
        str | None, _day("Requirement: MW, a share of load (5%), largest, or pooled.")
    ] = None,
    reserve_penalty: Annotated[float | None, _day("Price per MWh of a reserve shortfall.")] = None,
    blocks: Annotated[int, _day("Equal blocks that a quadratic cost is cut into.")] = 3,
    n_minus_1: Annotated[
        bool, _day("Limit flows after any one circuit trips.", "--n-minus-1")
    ] = False,
    include: Annotated[list[str] | None, _day("Put wind, pv or storage in service.")] = None,
    exclude: Annotated[list[str] | None, _day("Leave out wind, pv, storage or outages.")] = None,
    scenarios: Annotated[
        str | None, _chance("Days to sample, or a table of your own.", metavar="COUNT|FILE")
    ] = None,
    tree: Annotated[
        int | None, _chance("Instead, a tree of this many levels of wind and PV.")
    ] = None,
    stage_hours: Annotated[int, _chance("How long one draw of the forecast errors lasts.")] = 6,
    reduce_to: Annotated[int | None, _chance("Keep this many, by probability distance.")] = None,
    seed: Annotated[int, _chance("Fixes the sample.")] = 0,
    fresh: Annotated[int, _chance("Evaluate the commitment on this many new days.")] = 0,
    information_value: Annotated[
        bool,
        Option(
            "--information-value", help="Value the stochastic solution and perfect information."
        ),
    ] = False,
    ac_hours: Annotated[
        list[int] | None,
        Option(metavar="HOUR", help="Replay this hour in AC. Repeat it for several."),
    ] = None,
    gap: Annotated[
        float | None, _search("Proven gap, as a fraction.", show_default="0.0025; 1e-6 if small")
    ] = None,
    time_limit: Annotated[
        float | None, _search("Seconds to search before pricing the best.")
    ] = None,
    method: Annotated[
        Literal["auto", "extensive", "decomposition"], _search("How to solve it.")
    ] = "auto",
    solver: Annotated[str, _search("A Pyomo solver for the extensive form.")] = "highs",
    jobs: options.Jobs = None,
    scheduler: options.Scheduler = None,
    as_json: options.Json = False,
    out: options.Out = None,
) -> None:
    """Commit units for a day under uncertainty, with demand response, storage and prices."""
    run("schedule", locals())
