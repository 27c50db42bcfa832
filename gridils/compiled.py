"""How the kernels are compiled."""

from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from typing import Any, TypeVar

import numba

Function = TypeVar("Function", bound=Callable[..., Any])


def kernel(function: Function) -> Function:
    """Compile on first use and keep the result on disk.

    Division by zero gives infinity, as in numpy. There is no fast-math, so sums keep their order.
    Numba sees changes to one file only: a kernel must not call a kernel of another file.
    """
    try:
        compiled = numba.njit(function, cache=True, error_model="numpy")
    except RuntimeError:
        # No folder can be written to, so each process compiles for itself.
        return numba.njit(function, error_model="numpy")
    if compiled is not function:
        _drop_stale_index(function, Path(compiled.stats.cache_path))
    return compiled


def inlined(function: Function) -> Function:
    """A part of a kernel's inner loop, where a call would cost more than the work."""
    return numba.njit(function, inline="always", error_model="numpy")


def is_ready(compiled: Any) -> bool:  # noqa: ANN401
    """Whether a kernel has been compiled, in this process or in an earlier one."""
    folder = compiled.stats.cache_path
    return bool(compiled.signatures or (folder and _indexes(compiled.py_func, Path(folder))))


def _indexes(function: Callable[..., Any], folder: Path) -> list[Path]:
    source = Path(function.__code__.co_filename)
    return list(folder.glob(f"{source.stem}.{function.__qualname__}-*.nbi"))


def _drop_stale_index(function: Callable[..., Any], folder: Path) -> None:
    """Numba unpickles an index before it tests its age, and fails if a class in it has moved."""
    source = Path(function.__code__.co_filename)
    with suppress(OSError):
        for index in _indexes(function, folder):
            if index.stat().st_mtime < source.stat().st_mtime:
                index.unlink()
