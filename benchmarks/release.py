"""Runs a function of a benchmark on release 0.1.0, or on this copy, in a process of its own."""

import atexit
import io
import json
import os
import subprocess
import sys
import tarfile
import tempfile
from collections.abc import Callable
from functools import cache
from pathlib import Path
from typing import Any

COMMIT = "10485b1"
THIS_COPY = Path(__file__).resolve().parents[1]


@cache
def released_copy() -> Path:
    """A temporary folder, filled from the repository's history."""
    folder = tempfile.TemporaryDirectory()
    atexit.register(folder.cleanup)
    command = ["git", "archive", COMMIT]
    archive = subprocess.run(command, cwd=THIS_COPY, capture_output=True, check=True).stdout
    with tarfile.open(fileobj=io.BytesIO(archive)) as files:
        files.extractall(folder.name)
    return Path(folder.name)


def run_on(copy: Path, function: Callable[..., Any], *arguments: object) -> Any:  # noqa: ANN401
    """The arguments and the result travel as JSON."""
    module = Path(function.__code__.co_filename).stem
    script = (
        f"import json, {module}; print(json.dumps({module}.{function.__name__}(*{arguments!r})))"
    )
    path = os.pathsep.join(map(str, (copy, THIS_COPY / "benchmarks")))
    done = subprocess.run(
        [sys.executable, "-c", script],
        cwd=copy,
        env=os.environ | {"PYTHONPATH": path},
        stdout=subprocess.PIPE,
        check=True,
    )
    return json.loads(done.stdout.splitlines()[-1])
