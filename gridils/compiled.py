"""How the kernels are compiled, and when they are interpreted instead."""

import functools
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Any, TypeVar, cast

import numba
import numpy as np

Function = TypeVar("Function", bound=Callable[..., Any])

# The layers of the power flow. Their kernels must also run as plain Python.
_INTERPRETABLE = ("gridils.grid.", "gridils.powerflow.", "gridils.security.")
# Up to here, interpreting a power flow is quicker than loading its compiled code.
_MOST_INTERPRETED_BUSES = 150


@dataclass
class _Mode:
    one_off: bool = False
    interpreting: bool = False


_MODE = _Mode()


@contextmanager
def one_off() -> Iterator[None]:
    """For a process that solves a power flow or two and ends: a small grid needs no compiler."""
    _MODE.one_off = True
    try:
        yield
    finally:
        _MODE.one_off = _MODE.interpreting = False


def expect_grid(bus_count: int) -> None:
    """Say how large a grid the kernels are about to work on."""
    _MODE.interpreting = _MODE.one_off and bus_count <= _MOST_INTERPRETED_BUSES


def kernel(function: Function) -> Function:
    """Compile on first use and keep the result on disk.

    Division by zero gives infinity, as in numpy. There is no fast-math, so sums keep their order.
    Numba sees changes to one file only: a kernel must not call a kernel of another file.
    """
    try:
        compiled = numba.njit(function, cache=True, error_model="numpy")
    except RuntimeError:
        # No folder can be written to, so each process compiles for itself.
        return _interpretable(function, numba.njit(function, error_model="numpy"))
    if compiled is not function:
        _drop_stale_index(function, Path(compiled.stats.cache_path))
    return _interpretable(function, compiled)


def pinned(function: Function) -> Function:
    """A kernel that is called often, and always with the types of its first call.

    On a small grid numba takes longer to look up the types of named tuples than the kernel runs.
    Here it does so once, so the arrays must come from code that fixes their types.
    """
    compiled: Any = kernel(function)
    if compiled is function:
        return function
    entry = None

    @functools.wraps(function)
    def call(*arguments: object) -> object:
        nonlocal entry
        entry = entry or compiled.compile(tuple(map(numba.typeof, arguments)))
        return entry(*arguments)

    call.dispatcher = compiled  # type: ignore[attr-defined]
    return cast(Function, call)


def inlined(function: Function) -> Function:
    """A part of a kernel's inner loop, where a call would cost more than the work."""
    return _interpretable(function, numba.njit(function, inline="always", error_model="numpy"))


def _interpretable(function: Function, compiled: Function) -> Function:
    if compiled is function or not function.__module__.startswith(_INTERPRETABLE):
        return compiled

    @functools.wraps(function)
    def call(*arguments: object, **named: object) -> object:
        if not _MODE.interpreting:
            return compiled(*arguments, **named)
        with np.errstate(all="ignore"):
            return function(*arguments, **named)

    # By these, numba takes it for the compiled function when another kernel calls it.
    for name in ("_numba_type_", "py_func", "targetoptions"):
        setattr(call, name, getattr(compiled, name))
    return cast(Function, call)


def is_ready(compiled: Any) -> bool:  # noqa: ANN401
    """Whether a kernel has been compiled, in this process or in an earlier one."""
    compiled = getattr(compiled, "dispatcher", compiled)
    if compiled.overloads:
        return True
    folder = compiled.stats.cache_path
    return bool(folder and _indexes(compiled.py_func, Path(folder)))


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
