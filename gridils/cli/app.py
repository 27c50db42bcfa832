"""The `gridils` command. Nothing heavy is imported until a command runs."""

import errno
import io
import sys
from collections.abc import Sequence
from time import perf_counter

import typer

import gridils
from gridils.api import COMMANDS
from gridils.cli.commands import command
from gridils.cli.output import refuse
from gridils.cli.process import whole_process
from gridils.errors import InputError, Problem

_USAGE_ERROR, _INTERRUPTED = 2, 130

app = typer.Typer(
    help="When the grid cannot serve all load: what to shed, where, at what price, and who pays.",
    add_completion=False,
    pretty_exceptions_enable=False,
)
for _name in COMMANDS:
    app.command()(command(getattr(gridils, _name)))


def main(arguments: Sequence[str] | None = None) -> None:
    """Exit with 0 if solved, 1 if the study has no solution, and 2 on bad input."""
    if arguments is None:
        with whole_process():
            return main(sys.argv[1:])
    given = list(arguments) or ["--help"]
    started, as_json = perf_counter(), "--json" in given
    if isinstance(sys.stdout, io.TextIOWrapper):
        # On Windows, redirected output has a code page that may lack the letters of a name.
        sys.stdout.reconfigure(errors="replace")
    try:
        sys.exit(app(given, prog_name="gridils", standalone_mode=False))
    except InputError as error:
        refuse(error.problems, as_json, perf_counter() - started)
    except MemoryError:
        mend = "Make it smaller, with fewer hours, scenarios or outages"
        problem = Problem("the study", "it needs more memory than this machine has", mend)
        refuse([problem], as_json, perf_counter() - started)
    except OSError as error:
        if error.errno not in (errno.ENOSPC, errno.EDQUOT):
            raise
        place = str(error.filename or "the output")
        # No JSON, as standard output may be what is full.
        refuse([Problem(place, "the disk is full", "Free some space, and run again")], False, 0.0)
    except typer.Abort:
        sys.exit(_INTERRUPTED)
    except Exception as error:
        # Typer exports no class for its usage errors.
        if getattr(error, "exit_code", None) != _USAGE_ERROR:
            raise
        fault = error.format_message().rstrip(".")  # type: ignore[attr-defined]
        refuse([Problem("command line", fault, "See --help")], as_json, perf_counter() - started)
