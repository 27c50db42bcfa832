"""Runs a public function for a command, and prints and saves what comes of it."""

import json
import sys
from collections.abc import Callable, Mapping, Sequence
from functools import partial
from pathlib import Path
from typing import Any, NoReturn

import gridils
from gridils.cli.process import for_command
from gridils.errors import Problem
from gridils.options.checks import checked
from gridils.options.declaration import parameters

_EXIT_CODES = {"solved": 0, "infeasible": 1, "failed": 1, "bad_input": 2}


def run(
    function: Callable[..., Any], arguments: Mapping[str, Any], as_json: bool, out: Path | None
) -> NoReturn:
    """Call the function, once it is known that its result can be saved."""
    given, saves_itself = checked(function, arguments), "out" in parameters(function)
    with for_command(function.__name__):
        if saves_itself:
            given["out"] = out
        elif function is gridils.run:
            from gridils.api.study_runs import run_for_folder

            function = partial(run_for_folder, folder=out)
        elif out is not None:
            from gridils.api.out_folder import check_out

            check_out(out, function, given)
        result = function(**given)
    show(result, as_json, out, saved=saves_itself)


def show(
    result: "gridils.Result", as_json: bool, out: Path | None, saved: bool = False
) -> NoReturn:
    """Print and save the result, and exit with the code of its status."""
    from rich.console import Console

    from gridils.report.terminal import print_summary, print_warnings

    view, errors = result._view(), Console(stderr=True, soft_wrap=True)
    print_warnings(view, errors)
    if not as_json:
        # Before saving, so that a folder that cannot be written loses nothing.
        print_summary(view, Console(width=None if sys.stdout.isatty() else 110))
    if out is not None:
        if not saved:
            result.save(out)
        errors.print(f"Wrote {out / 'report.html'}", markup=False, highlight=False)
    if as_json:
        print(json.dumps(result.to_dict(), allow_nan=False), flush=True)
    sys.exit(_EXIT_CODES[result.status] or int(result._fails_strictly()))


def refuse(problems: Sequence[Problem], as_json: bool, elapsed_s: float) -> NoReturn:
    """Report bad input."""
    from gridils.report.text import printable

    for problem in problems:
        print(f"Error: {printable(str(problem))}", file=sys.stderr)
    if as_json:
        document = {
            "status": "bad_input",
            "reason": " ".join(map(str, problems)),
            "problems": [
                {"severity": "error", "place": one.place, "fault": one.fault, "mend": one.mend}
                for one in problems
            ],
            "timing_s": {"read": elapsed_s, "compute": 0.0},
        }
        print(json.dumps(document))
    sys.exit(_EXIT_CODES["bad_input"])
