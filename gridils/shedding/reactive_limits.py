"""Reactive limits that vary: with the output along a capability curve, or with the voltage.

Each is a row `Q / V**k - slope * P`. Where a curve is convex its sides are such rows as they are.
A corner that points inwards is rounded off on the safe side, and added to the rows of that limit.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import casadi
import numpy as np

from gridils.arrays import Floats, Ints, Mask
from gridils.grid.model import Units
from gridils.shedding.study import SheddingCase
from gridils.solvers.program import Program

# Of the shorter side of a corner.
_ROUNDED_SHARE = 0.02
# Of the curve's span: a vertical side is leaned inwards by this much.
_LEAN_SHARE = 0.005
_STRAIGHT = 1e-9


@dataclass(frozen=True)
class _Ceiling:
    """A limit on `sign * Q`: the least of some lines, plus `rise * max(P - corner, 0)` for each."""

    unit: int
    sign: int
    p_mw: Floats
    q_mvar: Floats

    @property
    def slope_changes(self) -> Floats:
        """The change of slope at each inner point."""
        changes = np.diff(np.diff(self.q_mvar) / np.diff(self.p_mw))
        return np.where(np.abs(changes) > _STRAIGHT, changes, 0.0)

    @property
    def lines(self) -> tuple[Floats, Floats]:
        """Their Mvar at no output, and their slopes."""
        p_mw, q_mvar, changes = self.p_mw, self.q_mvar, self.slope_changes
        slope = (q_mvar[1] - q_mvar[0]) / (p_mw[1] - p_mw[0])
        falls, at_mw = changes[changes < 0], p_mw[1:-1][changes < 0]
        return (
            np.cumsum(np.r_[q_mvar[0] - slope * p_mw[0], -falls * at_mw]),
            np.cumsum(np.r_[slope, falls]),
        )


def varying_limits(units: Units) -> Mask:
    """The units whose reactive limits are rows, and not bounds."""
    varies = (units.q_exponent > 0) & (
        np.isfinite(units.min_q_mvar) | np.isfinite(units.max_q_mvar)
    )
    varies[list(units.curves)] = True
    return varies & units.in_service


def limited_units(case: SheddingCase) -> Ints:
    """The unit of each row of `reactive_limit`."""
    curved = [np.full(len(ceiling.lines[0]), ceiling.unit) for ceiling in _ceilings(case)]
    return np.concatenate([_compensators(case.grid.units), *curved])


def add_reactive_limits(program: Program, case: SheddingCase) -> None:
    """Add the constraints `reactive_limit`."""
    units, base_mva = case.grid.units, case.grid.base_mva
    if not varying_limits(units).any():
        return
    plain, ceilings, unit = _compensators(units), _ceilings(case), limited_units(case)
    low, high, slope = units.min_q_mvar[unit], units.max_q_mvar[unit], np.zeros(len(unit))
    corners, first = [], len(plain)
    for ceiling in ceilings:
        (at_zero_mvar, slopes), sign, changes = ceiling.lines, ceiling.sign, ceiling.slope_changes
        own = first + np.arange(len(slopes))
        first += len(own)
        low[own], high[own] = (-np.inf, at_zero_mvar) if sign > 0 else (-at_zero_mvar, np.inf)
        slope[own] = sign * slopes
        sides_mw = np.diff(ceiling.p_mw)
        width_mw = _ROUNDED_SHARE * np.minimum(sides_mw[:-1], sides_mw[1:])
        corners += [
            (row, -sign * changes[k], ceiling.p_mw[k + 1] / base_mva, width_mw[k] / base_mva)
            for k in np.flatnonzero(changes > 0)
            for row in own
        ]

    # Mvar that follow the MW are one equation: two opposed limits could have any prices.
    for at, curve in units.curves.items():
        own = np.flatnonzero(unit == at)
        if len(own) == 2 and np.array_equal(curve.min_q_mvar, curve.max_q_mvar):
            low[own] = high[own[0]], -np.inf

    on = case.topology.unit_on[unit]
    rows = program.add_constraints(
        "reactive_limit",
        np.where(on, low / base_mva, -np.inf),
        np.where(on, high / base_mva, np.inf),
    )
    p, q = (program.variables[name][unit] for name in ("unit_p", "unit_q"))
    vm, exponent = program.variables["vm"][units.node[unit]], units.q_exponent[unit]
    scaled = exponent > 0
    program.add_linear(rows, p, -slope)
    program.add_linear(rows[~scaled], q[~scaled], 1.0)
    program.add_nonlinear(
        _at_one_pu, [rows[scaled]], [q[scaled], vm[scaled]], [exponent[scaled] * 1.0]
    )
    if corners:
        at, *parameters = np.array(corners).T
        at = at.astype(np.int64)
        program.add_nonlinear(_rounded_corner, [rows[at]], [p[at]], parameters)


def room_elsewhere_mvar(case: SheddingCase, unit: int, sign: int, p_mw: float) -> float:
    """How far a curve rises above its tangent at this output: zero if it is convex."""
    for ceiling in _ceilings(case):
        if (ceiling.unit, ceiling.sign) == (unit, sign) and (ceiling.slope_changes > 0).any():
            reach_mw = np.clip(ceiling.p_mw, case.min_p_mw[unit], case.max_p_mw[unit])
            q_mvar = np.interp(np.append(p_mw, reach_mw), ceiling.p_mw, ceiling.q_mvar)
            slopes = np.diff(ceiling.q_mvar) / np.diff(ceiling.p_mw)
            side = np.searchsorted(ceiling.p_mw[1:-1], p_mw)
            return float(max((q_mvar[1:] - q_mvar[0] - slopes[side] * (reach_mw - p_mw)).max(), 0))
    return 0.0


def have_same_curves(one: SheddingCase, other: SheddingCase) -> bool:
    """Whether two cases of a grid state the same parts of its capability curves."""
    curved = list(one.grid.units.curves)
    return not curved or np.array_equal(_reach_mw(one)[:, curved], _reach_mw(other)[:, curved])


def _reach_mw(case: SheddingCase) -> Floats:
    study, on = case.study, case.topology.unit_on
    least_mw = np.where(on, np.minimum(case.min_p_mw, study.min_p_mw), study.min_p_mw)
    return np.array([least_mw, study.max_p_mw])


def _compensators(units: Units) -> Ints:
    return np.setdiff1d(np.flatnonzero(varying_limits(units)), list(units.curves)).astype(np.int64)


def _ceilings(case: SheddingCase) -> list[_Ceiling]:
    """Each over the outputs that its unit can have, which few outages change."""
    found, reach_mw = [], _reach_mw(case)
    for unit, curve in case.grid.units.curves.items():
        span_mw = np.ptp(curve.p_mw) or 1.0
        ends_mw = np.clip(
            reach_mw[:, unit],
            curve.p_mw[0] - span_mw,
            curve.p_mw[-1] + span_mw,
        )
        twice_mw = curve.p_mw[1:][np.diff(curve.p_mw) == 0]
        lean_mw = _LEAN_SHARE * span_mw
        p_mw = np.r_[ends_mw, curve.p_mw, twice_mw - lean_mw, twice_mw + lean_mw]
        p_mw = np.unique(np.clip(p_mw, *ends_mw))
        for sign, limit_mvar in ((1, curve.max_q_mvar), (-1, -curve.min_q_mvar)):
            q_mvar = np.interp(p_mw, curve.p_mw, limit_mvar)
            for at_mw in twice_mw:
                q_mvar[p_mw == at_mw] = limit_mvar[curve.p_mw == at_mw].min()
            if len(p_mw) == 1:
                found.append(_Ceiling(unit, sign, p_mw + np.arange(2), q_mvar.repeat(2)))
            else:
                found.append(_Ceiling(unit, sign, p_mw, q_mvar))
    return found


def _at_one_pu(x: Sequence[Any], y: Sequence[Any]) -> Sequence[Any]:
    return [x[0] / x[1] ** y[0]]


def _rounded_corner(x: Sequence[Any], y: Sequence[Any]) -> Sequence[Any]:
    """Never beyond `rise * max(P - corner, 0)`, and equal to it a few widths from the corner."""
    rise, past, width = y[0], x[0] - y[1], y[2]
    return [rise * past * (1 + casadi.tanh(past / width)) / 2]
