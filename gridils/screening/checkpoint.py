"""Finished outages, saved as they come so that a stopped run can go on.

The file holds JSON lines: a header, then one `[stage, position, record]` for each finished item.
The header has the format, the versions that wrote the file, and a fingerprint of the inputs.

Other versions may read or solve the same inputs differently, so their fingerprint shows nothing.
Their file is moved aside, and `earlier_run` decides from its records what still holds.
"""

import json
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass, field
from itertools import count
from pathlib import Path
from typing import Any, TextIO

from gridils.errors import bad_input
from gridils.io.checkpoints import EARLIER_NAME, LOG_NAME, START_AGAIN, from_other_inputs, versions
from gridils.io.writing import writing

POWER_FLOWS, SHEDDING, SECURE_OUTAGES, SAMPLE = (
    "power flows",
    "shedding",
    "secure outages",
    "sample of the checkpoint",
)
ADJUSTMENTS = "adjustments"
#: By stage, and by position in the list of outages.
Records = dict[str, dict[int, dict[str, Any]]]

_FORMAT_VERSION = 2
_START = b'{"format_version"'


@dataclass
class Checkpoint:
    """Without a file it keeps nothing."""

    _saved: Records = field(default_factory=dict)
    _file: TextIO | None = None
    #: What other versions saved in the folder, perhaps from other inputs.
    earlier: Records = field(default_factory=dict)
    #: None if they saved no file.
    earlier_format: int | None = None
    #: The name under which their file stays after this run, if it does.
    kept_as: Path | None = None

    def saved(self, stage: str) -> dict[int, dict[str, Any]]:
        """The records that these versions saved from these inputs, by position."""
        return self._saved.pop(stage, {})

    def add(self, stage: str, position: int, record: Any) -> None:  # noqa: ANN401
        """Save `record.to_dict()`."""
        if self._file is not None:
            _append(self._file, [stage, position, record.to_dict()])

    def keep_earlier(self) -> Path:
        """Have the file of other versions outlast this run, and say where."""
        assert self._file is not None
        self.kept_as = _unused_name(Path(self._file.name).parent)
        return self.kept_as


@contextmanager
def open_checkpoint(folder: Path | None, fingerprint: Callable[[], str]) -> Iterator[Checkpoint]:
    """Resume from the folder's checkpoint, or start one. One from other inputs is refused."""
    if folder is None:
        yield Checkpoint()
        return
    path, earlier_path = folder / LOG_NAME, folder / EARLIER_NAME
    writer = {"format_version": _FORMAT_VERSION, "versions": versions()}
    header = writer | {"fingerprint": fingerprint()}
    with writing(folder):
        folder.mkdir(parents=True, exist_ok=True)
        found, saved, whole_bytes = _read(path)
        if found and any(found.get(key) != value for key, value in writer.items()):
            if earlier_path.exists():
                earlier_path.rename(_unused_name(folder))
            path.rename(earlier_path)
            saved, whole_bytes = {}, 0
        elif found and found != header:
            raise from_other_inputs(path)
        earlier_header, earlier, _ = _read(earlier_path)
        file = path.open("a", encoding="utf-8", newline="\n")
    try:
        # A kill or a full disk may have cut the last line short.
        with writing(folder):
            file.truncate(whole_bytes)
        if not whole_bytes:
            _append(file, header)
        checkpoint = Checkpoint(saved, file, earlier, earlier_header.get("format_version"))
        yield checkpoint
    finally:
        # Closing tries again to write a line that found no room.
        with suppress(OSError):
            file.close()
    if checkpoint.kept_as is not None:
        earlier_path.rename(checkpoint.kept_as)


def _append(file: TextIO, entry: object) -> None:
    with writing(Path(file.name).parent):
        file.write(json.dumps(entry) + "\n")
        file.flush()


def _unused_name(folder: Path) -> Path:
    names = (folder / f"checkpoint.unused-{number}.jsonl" for number in count(1))
    return next(name for name in names if not name.exists())


def _read(path: Path) -> tuple[dict[str, Any], Records, int]:
    """The header, the records, and the size of the whole lines."""
    header: dict[str, Any] = {}
    saved: Records = {}
    whole_bytes, stages_in_order = 0, True
    if not path.exists():
        return header, saved, whole_bytes
    with path.open("rb") as file:
        for number, line in enumerate(file, start=1):
            if not line.endswith(b"\n"):
                if number == 1 and not line.startswith(_START[: len(line)]):
                    raise bad_input(str(path), "it is not a checkpoint", START_AGAIN)
                break
            try:
                entry = json.loads(line)
                if number == 1:
                    header = entry | {"format_version": int(entry["format_version"])}
                else:
                    stage, position, record = entry
                    saved.setdefault(stage, {})[int(position)] = dict(record)
                    stages_in_order &= stage != POWER_FLOWS or len(saved) == 1
            except (KeyError, ValueError, TypeError, RecursionError) as error:
                raise bad_input(f"{path}, line {number}", "it is damaged", START_AGAIN) from error
            whole_bytes += len(line)
    if header.get("format_version") == 1:
        saved = _from_format_1(saved, stages_in_order)
    return header, saved, whole_bytes


def _from_format_1(saved: Records, stages_in_order: bool) -> Records:
    """Format 1 counted a cost's position among the secure outages, or among the others."""
    flows = saved.get(POWER_FLOWS, {})
    records = {POWER_FLOWS: flows}
    # A power flow that failed, and was saved by a later run, may have shifted those positions.
    if stages_in_order:
        secure = {at for at, record in flows.items() if record.get("status") == "secure"}
        others = (at for at in range(max(flows, default=-1) + 1) if at not in secure)
        for stage, positions in ((SHEDDING, others), (SECURE_OUTAGES, sorted(secure))):
            costs = saved.get(stage, {})
            records[stage] = {at: costs[k] for k, at in enumerate(positions) if k in costs}
    return records
