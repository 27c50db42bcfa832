"""Writes files together or not at all, and says in plain words why it cannot."""

import errno
import os
import uuid
from collections.abc import Iterable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path

from lxml.etree import SerialisationError  # type: ignore[import-untyped]

from gridils.errors import InputError, bad_input

_NO_ROOM = (errno.ENOSPC, errno.EDQUOT)


@contextmanager
def writing(folder: str | os.PathLike[str]) -> Iterator[None]:
    """Turns a failure to write into bad input."""
    try:
        yield
    except OSError as error:
        raise _refusal(folder, error.errno, error.strerror or str(error)) from error
    except SerialisationError as error:
        # A workbook's sheets pass through temporary files, and lxml says IO_ENOSPC and the like.
        code = getattr(errno, str(error).removeprefix("IO_"), None)
        raise _refusal(folder, code, f"{error}, in the temporary folder") from error


def _refusal(folder: str | os.PathLike[str], code: int | None, reason: str) -> InputError:
    mend = "Choose another folder, or close the program that has its files open"
    if code in _NO_ROOM:
        reason, mend = f"the disk is full: {reason}", "Free some space, and run again"
    return bad_input(f"--out {folder}", f"it cannot be written ({reason})", mend)


def try_writing(folder: Path) -> None:
    """Raises what writing there would. It leaves nothing behind, not even the folder."""
    with ExitStack() as undo:
        _stage(folder / "trial", b"\n", undo)


def write_together(files: Iterable[tuple[Path, bytes]]) -> None:
    """Every file is on the disk before the first replaces another, and a failure undoes all."""
    with ExitStack() as undo:
        staged = [(path, _stage(path, content, undo)) for path, content in files]
        replaced = []
        for path, partial in staged:
            if os.path.lexists(path):
                replaced.append(path.replace(_hidden_beside(path, "old")))
                undo.callback(replaced[-1].replace, path)
            partial.replace(path)
            undo.callback(path.unlink)
        undo.pop_all()
    for path in replaced:
        path.unlink()


def _stage(path: Path, content: bytes, undo: ExitStack) -> Path:
    for folder in reversed([parent for parent in path.parents if not parent.is_dir()]):
        folder.mkdir(exist_ok=True)
        undo.callback(_remove_if_empty, folder)
    partial = _hidden_beside(path, "partial")
    with partial.open("xb") as file:
        undo.callback(partial.unlink, missing_ok=True)
        file.write(content)
    return partial


def _hidden_beside(path: Path, suffix: str) -> Path:
    return path.with_name(f".{path.name}.{uuid.uuid4().hex[:8]}.{suffix}")


def _remove_if_empty(folder: Path) -> None:
    with suppress(OSError):
        folder.rmdir()
