"""The commands `run` and `template`."""

from pathlib import Path
from typing import Annotated

from typer import Argument, Option

from gridils.cli import options, output, process


def run(
    study: Annotated[Path, Argument(metavar="STUDY.toml", help="A command and its options.")],
    local: Annotated[
        bool, Option("--local", help="Ignore the study file's scheduler and out.")
    ] = False,
    as_json: options.Json = False,
    out: options.Out = None,
) -> None:
    """Run any study, or a sweep of one, from a file."""
    process.load_study("run")
    from gridils.api.run import run_for_folder

    output.show(run_for_folder(study, local, out), as_json, out)


def template(
    net: options.Net,
    loads: options.Loads = None,
    gens: options.Gens = None,
    branches: options.Branches = None,
    buses: options.Buses = None,
    as_json: options.Json = False,
    out: Annotated[Path, Option(metavar="FOLDER", help="Where to write them.")] = Path("tables"),
) -> None:
    """Write a network's load, unit, branch and bus tables, ready to fill in."""
    output.run("template", locals())
