"""The compiled tap changers, phase shifters and switched shunts."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from gridils.arrays import Complexes, Floats, Ints, Mask
from gridils.grid.elements import Elements


@dataclass(frozen=True)
class Characteristic:
    """A device by its position: linear between `positions`, which hold every whole one."""

    positions: Floats
    #: The rows of the branches, or the one row of the shunts, that it changes.
    rows: Ints
    #: Shape (positions, rows, k). For a shunt k = 1, its admittance. For a transformer k = 5:
    #: ratio, shift in radians, series impedance, and the charging at each end, of which only the
    #: changes count.
    values: Complexes
    #: What the device is there to change: its susceptance, its ratio, or a phase shifter's shift.
    settings: Floats

    def setting_at(self, position: float) -> float:
        return float(np.interp(position, self.positions, self.settings))

    def at(self, position: float) -> Complexes:
        positions = self.positions
        low = min(max(int(positions.searchsorted(position)) - 1, 0), len(positions) - 2)
        below, above = positions[low : low + 2].tolist()
        share = (float(position) - below) / (above - below)
        return (1 - share) * self.values[low] + share * self.values[low + 1]


@dataclass(frozen=True)
class Devices(Elements):
    """The tap changers, phase shifters and switched shunts that regulate, all in service."""

    #: `tap changer`, `phase shifter` or `switched shunt`.
    kind: NDArray[np.str_]
    #: The column of the net that holds its position: `tap_pos`, `tap2_pos` or `step`.
    column: list[str]
    #: Where it stands in this grid. A stepped one may be given off a step or out of its range.
    position: Floats
    min_position: Floats
    max_position: Floats
    continuous: Mask
    characteristic: list[Characteristic]
    #: Its row of the shunts, or the row of the branches that has the tap.
    row: Ints
    #: What it regulates, with its unit: `vm_pu`, or a flow into the transformer such as `p_mw`.
    quantity: NDArray[np.str_]
    #: The band, in the unit of the quantity.
    low: Floats
    high: Floats
    #: The node of the regulated voltage, or of the terminal of the regulated flow.
    node: Ints
    regulated_bus: Ints
    #: The branch row and the end where a transformer's flow or current is measured.
    branch: Ints
    end: Ints
    #: Line-drop compensation: |V - Z I| is regulated, with I leaving the transformer.
    compensation_pu: Complexes
    #: 1 if it is wired to raise its position in order to raise the quantity, else -1.
    direction: Ints

    @cached_property
    def is_shunt(self) -> Mask:
        return self.table == "shunt"


def tap_factors(before: Complexes, after: Complexes) -> tuple[Complexes, Complexes, Complexes]:
    """What multiplies `series_pu`, `charging_pu` and `turns` between two characteristic values."""
    grown: Complexes = np.divide(after, before, out=np.ones_like(after), where=before != 0)
    turns = grown[:, 0] * np.exp(1j * (after[:, 1] - before[:, 1]))
    return np.reciprocal(grown[:, 2]), grown[:, 3:].T, turns
