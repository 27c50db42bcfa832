"""Runs a public function for a command, and prints and saves what comes of it."""

import json
import sys
from collections.abc import Mapping, Sequence
from dataclasses import asdict
from typing import Any, NoReturn

import gridils
from gridils.errors import Problem

_EXIT_CODES = {"solved": 0, "infeasible": 1, "failed": 1, "bad_input": 2}


def run(function: str, arguments: Mapping[str, Any]) -> NoReturn:
    """Call `gridils.<function>` with a command's `locals()`, less `as_json` and `out`."""
    given = {name: value for name, value in arguments.items() if name not in ("as_json", "out")}
    show(getattr(gridils, function)(**given), arguments["as_json"], arguments["out"])


def show(result: "gridils.Result", as_json: bool, out: Any) -> NoReturn:  # noqa: ANN401
    """Print and save the result, and exit with the code of its status."""
    from rich.console import Console

    from gridils.report.terminal import print_summary, print_warnings

    view, errors = result._view(), Console(stderr=True, soft_wrap=True)
    print_warnings(view, errors)
    if not as_json:
        # Before saving, so that a folder that cannot be written loses nothing.
        print_summary(view, Console(width=None if sys.stdout.isatty() else 110))
    if out is not None:
        result.save(out)
        errors.print(f"Wrote {out / 'report.html'}", markup=False, highlight=False)
    if as_json:
        print(json.dumps(result.to_dict(), allow_nan=False))
    sys.exit(_EXIT_CODES[result.status])


def refuse(problems: Sequence[Problem], as_json: bool, elapsed_s: float) -> NoReturn:
    """Report bad input."""
    for problem in problems:
        text = "".join(c if c.isprintable() else " " for c in str(problem))
        print(f"Error: {text}", file=sys.stderr)
    if as_json:
        document = {
            "status": "bad_input",
            "reason": " ".join(map(str, problems)),
            "problems": [{"severity": "error", **asdict(problem)} for problem in problems],
            "timing_s": {"read": elapsed_s, "compute": 0.0},
        }
        print(json.dumps(document))
    sys.exit(_EXIT_CODES["bad_input"])
