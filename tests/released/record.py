"""Writes `saved/` from a released tree. What it wrote for 0.1.0 (commit 10485b1) must not change.

git worktree add RELEASED 10485b1
PYTHONPATH=RELEASED python tests/released/record.py
"""

import contextlib
import gzip
import io
import json
import os
import tempfile
from pathlib import Path
from unittest import mock

import surface
import user_limit

import gridils
from gridils.cli.app import main
from gridils.screening.checkpoint import Checkpoint

HERE = Path(__file__).resolve().parent
SAVED = HERE / "saved"


def write(name, content):
    """Results are packed, as they are large and never read by eye."""
    (SAVED / name).write_bytes(gzip.compress(content, mtime=0) if name.endswith(".gz") else content)


def write_json(name, value):
    write(name, json.dumps(value, indent=1).encode() + b"\n")


def record_result(name, result, files):
    with tempfile.TemporaryDirectory() as folder:
        result.save(folder)
        write(f"{name}.json.gz", Path(folder, "result.json").read_bytes())
        written = (path for path in Path(folder).rglob("*") if path.is_file())
        files[name] = sorted(path.relative_to(folder).as_posix() for path in written)


def record_checkpoint():
    """Ctrl-C comes after the 16th of 18 sheddings, and a kill leaves half a line."""
    add, stages = Checkpoint.add, []

    def add_until_stopped(checkpoint, stage, position, record):
        add(checkpoint, stage, position, record)
        stages.append(stage)
        if stages.count("shedding") == 17:
            raise KeyboardInterrupt

    with tempfile.TemporaryDirectory() as folder:
        stopping = mock.patch.object(Checkpoint, "add", add_until_stopped)
        with stopping, contextlib.suppress(KeyboardInterrupt):
            gridils.screen("bus39", contingencies="branches", jobs=1, out=folder)
        write("checkpoint.jsonl.gz", Path(folder, "checkpoint.jsonl").read_bytes()[:-100])


def refusal():
    with contextlib.redirect_stdout(io.StringIO()) as out, contextlib.suppress(SystemExit):
        main(["shed", "bus9", "--trip", "gen@5", "--json"])
    return json.loads(out.getvalue())


def record():
    if Path(gridils.__file__).is_relative_to(HERE.parents[1] / "gridils"):
        raise SystemExit("Put the released tree on PYTHONPATH: this one is what the tests judge.")
    SAVED.mkdir(exist_ok=True)
    write_json("surface.json.gz", surface.describe())
    # Results record the paths of their inputs as given.
    os.chdir(HERE / "studies")
    files = {}
    for study in sorted(Path().glob("*.toml")):
        record_result(study.stem, gridils.run(study), files)
    record_result("template", gridils.template("bus9"), files)
    result, points = user_limit.run_study()
    record_result("user-limit", result, files)
    write_json("files.json.gz", files)
    names = user_limit.fields(points["intact"])
    readings = {state: user_limit.readings(point, names) for state, point in points.items()}
    write_json("points.json.gz", {"fields": names, "readings": readings})
    write_json("refusal.json.gz", refusal())
    record_checkpoint()


if __name__ == "__main__":
    record()
