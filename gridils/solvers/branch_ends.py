"""The formulas of one end of an AC branch. `interior/links.py` has their derivatives by hand.

The variables are the magnitudes at the near and far end, then the angles. The parameters are the
end's own and mutual admittance, each as conductance and susceptance, and then any limit.
"""

from collections.abc import Sequence
from typing import Any

import casadi


def _power_into_branch(x: Sequence[Any], y: Sequence[Any]) -> tuple[Any, Any]:
    vm, far_vm, va, far_va = x
    self_g, self_b, mutual_g, mutual_b = y[:4]
    real, imaginary = vm * far_vm * casadi.cos(va - far_va), vm * far_vm * casadi.sin(va - far_va)
    return (
        self_g * vm**2 + mutual_g * real + mutual_b * imaginary,
        -self_b * vm**2 + mutual_g * imaginary - mutual_b * real,
    )


def power_from_branch(x: Sequence[Any], y: Sequence[Any]) -> Sequence[Any]:
    return [-power for power in _power_into_branch(x, y)]


def active_power(x: Sequence[Any], y: Sequence[Any]) -> Sequence[Any]:
    return _power_into_branch(x, y)[:1]


def apparent_power(x: Sequence[Any], y: Sequence[Any]) -> Sequence[Any]:
    """|S|**2 / (2 limit): smooth at zero flow, and of slope one in |S| at the limit."""
    p, q = _power_into_branch(x, y)
    return [(p**2 + q**2) / (2 * y[4])]


def current(x: Sequence[Any], y: Sequence[Any]) -> Sequence[Any]:
    return [apparent_power(x, y)[0] / x[0] ** 2]
