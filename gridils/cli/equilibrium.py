"""The command `equilibrium`."""

from contextlib import suppress
from pathlib import Path
from typing import Annotated, Literal

from typer import Argument, Option

from gridils.cli import options
from gridils.cli.output import run


def equilibrium(
    model: Annotated[
        Literal["rolling", "long-term"],
        Argument(help="Shedding during an outage, or investment under uncertain weather."),
    ],
    case: Annotated[
        Path | None, Argument(metavar="[CASE]", help="A TOML case file.", show_default="Ireland")
    ] = None,
    net: Annotated[
        str | None,
        Option(help="A network at whose buses the players sit.", show_default="one node"),
    ] = None,
    branches: options.Branches = None,
    from_net: Annotated[
        bool, Option("--from-net", help="Make the players from the net's own units and loads.")
    ] = False,
    gens: options.Gens = None,
    loads: options.Loads = None,
    policy: Annotated[
        list[str] | None,
        Option(
            metavar="NAME",
            show_default="base",
            help="Repeat it to compare. Rolling: base, apu-to-market, no-passive, "
            "no-passive-no-apu, no-active-no-apu, rotational, rotational-no-apu, no-market-power. "
            "Long term: base, no-shifting, no-premium, no-premium-no-shifting. "
            "Or one of the case's own, or all.",
        ),
    ] = None,
    horizon: Annotated[
        int | None, Option(help="Hours of look-ahead in a roll, or in a storage window.")
    ] = None,
    foresight: Annotated[
        list[str] | None,
        Option(metavar="HOURS", help="Rolling: horizons to compare, such as 2,6,12,24,48."),
    ] = None,
    information: Annotated[bool, Option("--information", help="Also find EVPI and VSS.")] = False,
    conjecture: Annotated[
        str | None,
        Option(help="Price makers' slope: all-groups, shedding-groups, printed, or a number."),
    ] = None,
    max_shed_mw: Annotated[
        float | None, Option(help="Replace the shedding limit of every group that can shed.")
    ] = None,
    method: Annotated[
        Literal["whole", "benders"], Option(help="Long term: how investment is solved.")
    ] = "whole",
    full_year: Annotated[
        bool, Option(help="Long term: run the whole year at the capacities chosen.")
    ] = True,
    jobs: options.Jobs = None,
    scheduler: options.Scheduler = None,
    as_json: options.Json = False,
    out: options.Out = None,
) -> None:
    """Market equilibrium: shedding policies under market power, or investment in the long run."""
    given = dict(locals())
    given["foresight"] = [_number(part) for each in foresight or () for part in each.split(",")]
    given["conjecture"] = conjecture and _number(conjecture)
    run("equilibrium", given)


def _number(text: str) -> float | str:
    """The text itself if it is no number, for the study to judge."""
    for kind in (int, float):
        with suppress(ValueError):
            return kind(text)
    return text
