"""Finished outages, saved as they come so that a stopped run can go on.

The file holds JSON lines: a header with the format version and a fingerprint of the inputs, then
one `[stage, position, record]` for each finished item.
"""

import hashlib
import json
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import fields, is_dataclass
from pathlib import Path
from typing import Any, TextIO

import numpy as np

from gridils.errors import bad_input

FILE_NAME = "checkpoint.jsonl"
_FORMAT_VERSION = 1


class Checkpoint:
    """Without a file it keeps nothing."""

    def __init__(self, saved: dict[str, dict[int, Any]], file: TextIO | None) -> None:
        self._saved, self._file = saved, file

    def saved(self, stage: str) -> dict[int, Any]:
        """The records of an earlier run, by position."""
        return self._saved.pop(stage, {})

    def add(self, stage: str, position: int, record: Any) -> None:  # noqa: ANN401
        """Save `record.to_dict()`."""
        if self._file is not None:
            self._file.write(json.dumps([stage, position, record.to_dict()]) + "\n")
            self._file.flush()


@contextmanager
def open_checkpoint(folder: Path | None, inputs: object) -> Iterator[Checkpoint]:
    """Resume from the folder's checkpoint, or start one. It must come from the same `inputs`."""
    if folder is None:
        yield Checkpoint({}, None)
        return
    path, digest = folder / FILE_NAME, hashlib.sha256()
    _feed(digest, inputs)
    header = {"format_version": _FORMAT_VERSION, "fingerprint": digest.hexdigest()}
    try:
        folder.mkdir(parents=True, exist_ok=True)
        saved, whole_bytes = _read(path, header) if path.exists() else ({}, 0)
        file = path.open("a", encoding="utf-8", newline="\n")
    except OSError as error:
        fault = f"it cannot be written ({error.strerror})"
        raise bad_input(f"--out {folder}", fault, "Choose another folder") from error
    with file:
        # A kill may have cut the last line short.
        file.truncate(whole_bytes)
        if not whole_bytes:
            file.write(json.dumps(header) + "\n")
            file.flush()
        yield Checkpoint(saved, file)


def _read(path: Path, header: dict[str, object]) -> tuple[dict[str, dict[int, Any]], int]:
    saved: dict[str, dict[int, Any]] = {}
    whole_bytes, mend = 0, "Delete it to start again, or choose another --out"
    with path.open("rb") as file:
        for number, line in enumerate(file, start=1):
            if not line.endswith(b"\n"):
                break
            try:
                entry = json.loads(line)
                if number > 1:
                    stage, position, record = entry
                    saved.setdefault(stage, {})[int(position)] = dict(record)
            except (ValueError, TypeError, RecursionError) as error:
                raise bad_input(f"{path}, line {number}", "it is damaged", mend) from error
            if number == 1 and entry != header:
                fault = "it is from a run with another network, outage list or options"
                raise bad_input(str(path), fault, mend)
            whole_bytes += len(line)
    return saved, whole_bytes


def _feed(digest: Any, value: object) -> None:  # noqa: ANN401
    """Hash by content, so that a net in memory has the same fingerprint as its file."""
    if is_dataclass(value):
        for field in fields(value):
            _feed(digest, getattr(value, field.name))
    elif isinstance(value, np.ndarray):
        # Single precision hides the last digits, which may differ from machine to machine.
        rounded = {"f": np.float32, "c": np.complex64}.get(value.dtype.kind, value.dtype)
        digest.update(repr(value.shape).encode() + value.astype(rounded).tobytes())
    elif isinstance(value, list | tuple):
        digest.update(b"[%d" % len(value))
        for item in value:
            _feed(digest, item)
    else:
        digest.update(repr(float(value) if isinstance(value, int | float) else value).encode())
