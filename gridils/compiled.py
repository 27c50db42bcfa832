"""How the kernels are compiled."""

from collections.abc import Callable
from typing import Any, TypeVar

import numba

Function = TypeVar("Function", bound=Callable[..., Any])


def kernel(function: Function) -> Function:
    """Compile on first use and keep the result on disk.

    Division by zero gives infinity, as in numpy. There is no fast-math, so sums keep their order.
    Numba sees changes to one file only: a kernel must not call a kernel of another file.
    """
    try:
        return numba.njit(function, cache=True, error_model="numpy")
    except RuntimeError:
        # No folder can be written to, so each process compiles for itself.
        return numba.njit(function, error_model="numpy")
