"""Runs gridils from this checkout, in a virtual environment that it sets up by itself.

python run.py shed bus9 --trip gen@3    any gridils command
python run.py test [PYTEST OPTIONS]     the tests
python run.py lint                      ruff, mypy and the check of the layers
python run.py python SCRIPT             a study or a benchmark
"""

import hashlib
import importlib.util
import os
import subprocess
import sys
import venv
from pathlib import Path

ROOT = Path(__file__).resolve().parent
ENVIRONMENT = ROOT / ".venv"
PROGRAMS = ENVIRONMENT / ("Scripts" if os.name == "nt" else "bin")
PYTHON = str(PROGRAMS / "python")
EXTRAS = {"test": "test", "lint": "test,lint", "python": "test,benchmark"}


def install(extras: str) -> None:
    """Does nothing if pyproject.toml is as it was when these extras were last installed."""
    recipe = (ROOT / "pyproject.toml").read_bytes() + f"{ROOT}{extras}".encode()
    stamp = ENVIRONMENT / f"installed-{hashlib.sha256(recipe).hexdigest()[:16]}"
    if stamp.exists():
        return
    print(f"Installing gridils into {ENVIRONMENT}; this happens once.", file=sys.stderr)
    # Some systems ship Python without the module that puts pip into an environment.
    own_pip = importlib.util.find_spec("ensurepip") is not None
    if not any(ENVIRONMENT.glob("installed-*")):
        venv.create(ENVIRONMENT, with_pip=own_pip, symlinks=os.name != "nt")
    pip = [PYTHON, "-m", "pip"] if own_pip else [sys.executable, "-m", "pip", "--python", PYTHON]
    target = f".[{extras}]" if extras else "."
    command = [*pip, "install", "--quiet", "--disable-pip-version-check", "--editable", target]
    # Standard output stays clean for --json.
    if subprocess.call(command, cwd=ROOT, stdout=sys.stderr):
        sys.exit("pip could not install gridils; its message is above.")
    stamp.touch()


def main() -> int:
    if sys.version_info < (3, 11):  # noqa: UP036
        sys.exit("gridils needs Python 3.11 or later.")
    job, *rest = sys.argv[1:] or ["--help"]
    install(EXTRAS.get(job, ""))
    if job == "test":
        pytest = [PYTHON, "-m", "pytest", "-q", "-n", "auto", "--dist", "worksteal"]
        return subprocess.call([*pytest, *rest], cwd=ROOT)
    if job == "lint":
        checks = ("ruff check", "ruff format --check", "mypy", "lint-imports")
        commands = (check.split() for check in checks)
        return max(subprocess.call([PROGRAMS / name, *more], cwd=ROOT) for name, *more in commands)
    return subprocess.call([PYTHON, *(rest if job == "python" else ["-m", "gridils", job, *rest])])


if __name__ == "__main__":
    try:
        sys.exit(main())
    except KeyboardInterrupt:
        sys.exit(130)
