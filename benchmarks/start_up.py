"""A small command from start to exit, against another copy of gridils.

python benchmarks/start_up.py FOLDER

FOLDER holds the other copy, such as `git worktree add FOLDER 10485b1` makes.
"""

import compileall
import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path
from statistics import median

from measure import print_table, verdict

COMMAND = ("shed", "bus9", "--trip", "gen@3")
RUNS = 3


def wall_seconds(tree: Path, cache: Path) -> float:
    """`cache` is where numba keeps compiled code."""
    environment = os.environ | {"PYTHONPATH": str(tree), "NUMBA_CACHE_DIR": str(cache)}
    command = [sys.executable, "-m", "gridils", *COMMAND]
    started = time.perf_counter()
    done = subprocess.run(command, cwd=tree, env=environment, capture_output=True, check=True)
    elapsed = time.perf_counter() - started
    if b"shed 32.152 MW" not in done.stdout:
        raise RuntimeError(f"{tree} gave another answer:\n{done.stdout.decode()}")
    return elapsed


def main(other: Path, scratch: Path) -> None:
    trees, rows = (other.resolve(), Path(__file__).resolve().parents[1]), []
    for tree in trees:
        # As pip does when it installs.
        compileall.compile_dir(tree / "gridils", quiet=1)
    for name, least in (("First run after installing", 1.0), ("Later runs", 1.5)):
        # The second round finds what the first left in each folder.
        runs = [[wall_seconds(tree, scratch / str(run)) for tree in trees] for run in range(RUNS)]
        before, now = map(median, zip(*runs, strict=True))
        gain = before / now
        rows.append([name, f"{before:.2f}", f"{now:.2f}", f"{gain:.1f}", verdict(gain >= least)])
    print_table(["", "Other copy, s", "This one, s", "Times faster", "Target"], rows)


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as folder:
        main(Path(sys.argv[1]), Path(folder))
