"""How units move along their capability curves as their outputs grow."""

import numpy as np

from gridils.arrays import Floats
from gridils.grid.model import CapabilityCurve
from gridils.powerflow.solution import Solution


class Capability:
    """Three functions of each curved unit's output: its least, its most and its fixed Mvar.

    The fixed Mvar is the set-point of a unit that holds no voltage, as far as the curve allows it.
    """

    def __init__(self, start: Solution) -> None:
        units, on = start.topology.grid.units, start.topology.unit_on & start.rules.q_limits
        self.rows = np.array([row for row in units.curves if on[row]], dtype=np.int64)
        regulating = start.regulation.regulating[self.rows]
        self._applies = np.array([regulating, regulating, ~regulating])
        tables = [_table(units.curves[row], units.q_mvar[row]) for row in self.rows.tolist()]
        width = max((table.shape[1] for table in tables), default=0)
        # By unit and corner. Straight piece k ends at corner k; the first and the last are level.
        self._corner_mw = np.full((len(tables), width), np.inf)
        self._slope = np.zeros((3, len(tables), width + 1))
        self._at_zero_mvar = np.zeros_like(self._slope)
        for at, table in enumerate(tables):
            p_mw, q_mvar, count = table[0], table[1:], table.shape[1]
            self._corner_mw[at, :count] = p_mw
            self._slope[:, at, 1:count] = np.diff(q_mvar) / np.diff(p_mw)
            self._at_zero_mvar[:, at, :count] = q_mvar - self._slope[:, at, :count] * p_mw
            self._at_zero_mvar[:, at, count] = q_mvar[:, -1]

    def line(self, p_mw: Floats) -> tuple[Floats, Floats]:
        """The Mvar at these outputs, and the Mvar per MW. Each has shape (3, curved units)."""
        piece = np.s_[:, np.arange(len(p_mw)), (self._corner_mw <= p_mw[:, None]).sum(axis=1)]
        slope = self._slope[piece] * self._applies
        return self._at_zero_mvar[piece] * self._applies + slope * p_mw, slope

    def corners(self, p_mw: Floats, rate_mw: Floats) -> Floats:
        """Each growth above zero, in multiples of `rate_mw`, at which a slope changes."""
        slope_changes = np.diff(self._slope * self._applies[..., None]).any(axis=0)
        moves = rate_mw != 0
        reach = ((self._corner_mw - p_mw[:, None])[moves] / rate_mw[moves, None])[
            slope_changes[moves]
        ]
        return reach[reach > 0]


def _table(curve: CapabilityCurve, set_mvar: float) -> Floats:
    """Outputs and the three functions there, with a corner wherever a limit meets the set-point."""
    corners = [curve.p_mw]
    for limit_mvar in (curve.min_q_mvar, curve.max_q_mvar):
        above = limit_mvar - set_mvar
        at = np.flatnonzero(above[:-1] * above[1:] < 0)
        corners.append(curve.p_mw[at] - above[at] * np.diff(curve.p_mw)[at] / np.diff(above)[at])
    p_mw = np.unique(np.concatenate(corners))
    low, high = (np.interp(p_mw, curve.p_mw, q) for q in (curve.min_q_mvar, curve.max_q_mvar))
    return np.array([p_mw, low, high, np.clip(np.nan_to_num(set_mvar), low, high)])
