"""Taps, phase shifters and switched shunts as continuous variables of a program.

A device's variable is its *setting*: the share of its whole travel, measured in ratio, angle or
admittance rather than in steps, so that unequal steps do not bend it. What it changes is a cubic in
the setting, which is exact where the grid's device stands and close elsewhere.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cache
from typing import Any

import casadi
import numpy as np

from gridils.arrays import Floats, Ints, Mask
from gridils.grid.device_model import Characteristic, Devices, tap_factors
from gridils.grid.model import Grid
from gridils.solvers.program import Formula, Program

_SAMPLES = np.linspace(0, 1, 13)
_POWERS = np.arange(1, 4)
# The present setting, and a cubic each for the ratio, the shift and the size of the admittance.
_TAP_PARAMETERS = 1 + 3 * len(_POWERS)


@dataclass(frozen=True)
class Travel:
    """The positions between which each device may stand."""

    low: Floats
    high: Floats
    #: For each device, its setting at each position of its characteristic.
    settings: list[Floats]

    @classmethod
    def whole(cls, devices: Devices, movable: Mask) -> "Travel":
        """Their ranges, and where they stand if that is outside."""
        present = devices.position
        return cls(
            np.where(movable, np.minimum(devices.min_position, present), present),
            np.where(movable, np.maximum(devices.max_position, present), present),
            [_settings(characteristic) for characteristic in devices.characteristic],
        )

    def setting(self, devices: Devices, position: Floats) -> Floats:
        tables = zip(position, devices.characteristic, self.settings, strict=True)
        return np.array([np.interp(at, own.positions, settings) for at, own, settings in tables])

    def position(self, devices: Devices, setting: Floats) -> Floats:
        tables = zip(setting, devices.characteristic, self.settings, strict=True)
        found = [np.interp(at, settings, own.positions) for at, own, settings in tables]
        return np.clip(found, self.low, self.high)


@dataclass(frozen=True)
class Taps:
    """What `tapped` formulas take for each branch, which may have two taps."""

    #: Shape (2, branches): the variables of its taps; -1 if it has none.
    columns: Ints
    parameters: Floats


def add_devices(program: Program, grid: Grid, travel: Travel) -> Taps:
    """Add the variables `setting`, and what the switched shunts change in the balances."""
    devices, count = grid.devices, len(grid.branches)
    low, high, present = (
        travel.setting(devices, position)
        for position in (travel.low, travel.high, devices.position)
    )
    setting = program.add_variables("setting", low, high, present)
    samples = low[:, None] + (high - low)[:, None] * _SAMPLES
    fits = _fitting_matrices(samples - present[:, None])
    columns, parameters = np.full((2, count), -1), np.zeros((2, _TAP_PARAMETERS, count))
    shunt_parameters = []
    for row, own in enumerate(devices.characteristic):
        at = np.interp(samples[row], travel.settings[row], np.arange(len(own.positions)))
        below = np.minimum(at.astype(np.int64), len(own.positions) - 2)
        share = (at - below)[:, None, None]
        sampled = (1 - share) * own.values[below] + share * own.values[below + 1]
        now = own.at(devices.position[row])
        if devices.is_shunt[row]:
            cubic = fits[row] @ (sampled - now).ravel()
            shunt_parameters.append(np.r_[present[row], cubic.real, cubic.imag])
            continue
        for winding in np.flatnonzero((own.values != own.values[0]).any(axis=(0, 2))):
            branch, after = own.rows[winding], sampled[:, winding]
            series, _, turns = tap_factors(np.tile(now[winding], (len(after), 1)), after)
            changes = np.abs(turns) - 1, (after[:, 1] - now[winding, 1]).real, np.abs(series) - 1
            slot = int(columns[0, branch] >= 0)
            columns[slot:, branch] = setting[row]
            parameters[slot, 0, branch] = present[row]
            parameters[slot, 1:, branch] = (changes @ fits[row].T).ravel()

    node = grid.shunts.node[devices.row[devices.is_shunt]]
    program.add_nonlinear(
        _power_from_switching,
        [program.constraints[name][node] for name in ("p_balance", "q_balance")],
        [program.variables["vm"][node], setting[devices.is_shunt]],
        list(np.transpose(shunt_parameters)),
    )
    return Taps(columns, parameters.reshape(-1, count))


@cache
def tapped(formula: Formula) -> Formula:
    """A formula of a branch end, with its four admittances changed by two settings.

    The settings follow its variables. After its parameters come 1 at a from end or else 0, and
    `Taps.parameters`.
    """

    def with_taps(x: Sequence[Any], y: Sequence[Any]) -> Sequence[Any]:
        self_g, self_b, mutual_g, mutual_b, *rest, at_from = y[: -2 * _TAP_PARAMETERS]
        ratio, shift, size = 1, 0, 1
        for setting, tap in zip(
            x[-2:], (y[-2 * _TAP_PARAMETERS : -_TAP_PARAMETERS], y[-_TAP_PARAMETERS:]), strict=True
        ):
            move = setting - tap[0]
            ratio *= 1 + _cubic(tap[1:4], move)
            shift += _cubic(tap[4:7], move)
            size *= 1 + _cubic(tap[7:10], move)
        own = size / (1 + at_from * (ratio**2 - 1))
        cos, sin = casadi.cos(shift), casadi.sin(shift) * (2 * at_from - 1)
        mutual = mutual_g * cos - mutual_b * sin, mutual_g * sin + mutual_b * cos
        changed = [self_g * own, self_b * own, *(part * size / ratio for part in mutual)]
        return formula(x[:-2], [*changed, *rest])

    return with_taps


def _power_from_switching(x: Sequence[Any], y: Sequence[Any]) -> Sequence[Any]:
    vm, move = x[0], x[1] - y[0]
    return -_cubic(y[1:4], move) * vm**2, _cubic(y[4:7], move) * vm**2


def _cubic(coefficients: Sequence[Any], move: Any) -> Any:  # noqa: ANN401
    return move * (coefficients[0] + move * (coefficients[1] + move * coefficients[2]))


def _settings(characteristic: Characteristic) -> Floats:
    steps = np.linalg.norm(np.diff(characteristic.values[:, :, :2], axis=0), axis=(1, 2))
    # Two positions with one effect still need a setting each.
    travelled = np.r_[0, np.cumsum(steps + 1e-9 * (steps.sum() or 1))]
    return travelled / travelled[-1]


def _fitting_matrices(moves: Floats) -> Floats:
    """For each device, from the changes at its sampled moves to a cubic that favours near ones."""
    reach = np.abs(moves).max(axis=1, keepdims=True)
    moves = np.where(reach > 1e-9, moves, 0.0)
    reach = np.where(reach > 1e-9, reach, 1.0)
    weight = 1 / (np.abs(moves / reach) + 0.05)
    basis = (moves / reach)[:, :, None] ** _POWERS * weight[:, :, None]
    return np.linalg.pinv(basis) * weight[:, None, :] / (reach**_POWERS)[:, :, None]
