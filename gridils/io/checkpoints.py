"""The files from which a stopped run goes on: a log of finished items, or a snapshot of sums."""

import json
import zlib
from collections.abc import Mapping
from importlib.metadata import PackageNotFoundError, version
from pathlib import Path
from typing import Any
from zipfile import BadZipFile

import numpy as np
from numpy.typing import NDArray

from gridils.errors import InputError, bad_input
from gridils.io.writing import writing

LOG_NAME, SNAPSHOT_NAME = "checkpoint.jsonl", "checkpoint.npz"
#: Where the log of other versions waits until the run that uses it has ended.
EARLIER_NAME = "checkpoint.earlier.jsonl"
START_AGAIN = "Delete it to start again, or choose another --out"
Arrays = dict[str, NDArray[Any]]


def versions() -> dict[str, str]:
    try:
        return {package: version(package) for package in ("gridils", "pandapower")}
    except PackageNotFoundError:
        return {}


def from_other_inputs(path: Path) -> InputError:
    fault = "it is from a run with another network, outage list or options"
    return bad_input(str(path), fault, START_AGAIN)


def remove_checkpoint(folder: Path) -> None:
    """For a run whose result is saved."""
    for name in (LOG_NAME, EARLIER_NAME, SNAPSHOT_NAME):
        (folder / name).unlink(missing_ok=True)


def save_snapshot(folder: Path, fingerprint: str, arrays: Mapping[str, Any]) -> None:
    """A kill leaves either the last snapshot or this one."""
    header = json.dumps({"versions": versions(), "fingerprint": fingerprint})
    partial = folder / f"{SNAPSHOT_NAME}.partial"
    with writing(folder):
        folder.mkdir(parents=True, exist_ok=True)
        with partial.open("wb") as file:
            np.savez_compressed(file, header=header, **arrays)
        partial.replace(folder / SNAPSHOT_NAME)


def read_snapshot(folder: Path, fingerprint: str) -> Arrays | None:
    """None if there is none, or other versions wrote it. One from other inputs is refused."""
    if not (path := folder / SNAPSHOT_NAME).exists():
        return None
    try:
        with path.open("rb") as opened, np.load(opened, allow_pickle=False) as file:
            arrays = dict(file)
        header = json.loads(str(arrays.pop("header")))
        saved_by, saved_from = header["versions"], header["fingerprint"]
    except (BadZipFile, EOFError, KeyError, OSError, TypeError, ValueError, zlib.error) as error:
        raise bad_input(str(path), "it is damaged", START_AGAIN) from error
    if saved_by != versions():
        return None
    if saved_from != fingerprint:
        raise from_other_inputs(path)
    return arrays
