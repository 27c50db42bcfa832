"""A dispatch in which each hour is a mix of whole storage modes: Balas's convex hull.

The plain relaxation lets a store trickle below its least power. Here each mode has its own copy of
the hour, scaled by its share, so a trickle costs what the mix of idling and full steps does.
"""

from dataclasses import dataclass, replace

import highspy
import numpy as np
from scipy import sparse

from gridils.arrays import Floats, Ints
from gridils.scheduling.matrices import formulation
from gridils.scheduling.matrices.day import Day, WarmStart
from gridils.scheduling.matrices.hourly_program import ABSENT
from gridils.scheduling.matrices.simplex import read_basis, set_basis, solve_linear
from gridils.solvers.mixed_integer import load_matrix

# A step of a store must be met by ramps, so each mode also has its own hours before and after.
_REACH_H = 1


@dataclass(frozen=True)
class ModeHull:
    """A linear program whose first columns are the commitment."""

    cost: Floats
    constant_cost: float
    lower: Floats
    upper: Floats
    matrix: sparse.csr_array
    row_lower: Floats
    row_upper: Floats
    #: Of each column.
    hour: Ints

    def _solved(self, commitment: Floats, start: WarmStart | None = None) -> highspy.Highs | None:
        lower, upper = self.lower.copy(), self.upper.copy()
        lower[: commitment.size] = upper[: commitment.size] = commitment.ravel()
        highs = load_matrix(
            self.cost, (lower, upper), self.matrix, (self.row_lower, self.row_upper)
        )
        if start is not None:
            set_basis(highs, start.column_status, start.row_status)
        return highs if solve_linear(highs) else None

    def with_links_priced(self, commitment: Floats) -> "ModeHull | None":
        """A relaxation whose hours are independent, and that costs the same at this commitment."""
        if (highs := self._solved(commitment)) is None:
            return None
        entries = self.matrix.tocoo()
        first_hour = self.hour[self.matrix.indices[self.matrix.indptr[entries.row]]]
        links = np.bincount(entries.row, self.hour[entries.col] != first_hour, entries.shape[0]) > 0
        dual = np.array(highs.getSolution().row_dual) * links
        side = np.where(dual > 0, self.row_lower, self.row_upper)
        dual = np.where(np.isfinite(side), dual, 0)
        return replace(
            self,
            cost=self.cost - self.matrix.T @ dual,
            constant_cost=self.constant_cost + float(dual @ np.where(dual != 0, side, 0)),
            matrix=self.matrix[~links],
            row_lower=self.row_lower[~links],
            row_upper=self.row_upper[~links],
        )

    def hourly_cuts(
        self, commitment: Floats, start: WarmStart | None
    ) -> tuple[Floats, Floats, WarmStart] | None:
        """The cost of each hour, and its slope by the commitment. The links must be priced."""
        if (highs := self._solved(commitment, start)) is None:
            return None
        solution, hours = highs.getSolution(), commitment.shape[-1]
        costs = np.bincount(self.hour, self.cost * np.array(solution.col_value), hours)
        slope, keys = np.array(solution.col_dual[: commitment.size]), np.arange(len(self.row_lower))
        return costs + self.constant_cost / hours, slope, WarmStart(keys, *read_basis(highs))


def mode_hull(day: Day) -> ModeHull:
    """`day` is a solved dispatch. It lends its rows, and shows which flow limits matter."""
    program, stores, hours = day.program, day.case.stores, day.case.hours
    swing_mw = float((stores.max_charge_mw + stores.max_discharge_mw).max())
    matrix, row_lower, row_upper = day.every_row(swing_mw)
    hour, count = formulation.column_hours(program, day.case), len(program.cost)
    # The bounds of a column scale with the share too, so they become rows.
    stated = sparse.vstack([matrix, sparse.eye_array(count)], format="csr")
    ends = np.c_[[row_lower, row_upper], day.free_bounds]
    pattern, power = abs(stated), [program.variables[name] for name in ("charge", "discharge")]
    ties, copies, least, most, copy_hour = [], [], [row_lower], [row_upper], [hour]
    for store in np.flatnonzero(stores.has_modes):
        idle = np.zeros(2)
        charging = stores.min_charge_mw[store], stores.max_charge_mw[store]
        discharging = stores.min_discharge_mw[store], stores.max_discharge_mw[store]
        for at in range(hours):
            inside = np.abs(hour - at) <= _REACH_H
            columns = np.flatnonzero(inside)
            rows = np.flatnonzero((pattern @ inside > 0) & (pattern @ ~inside == 0))
            hourly, modes = stated[rows][:, columns].toarray(), []
            for mode_mw in ((idle, idle), (charging, idle), (idle, discharging)):
                own = ends.copy()
                for column, range_mw in zip(power, mode_mw, strict=True):
                    if column[store, at] != ABSENT:
                        own[:, matrix.shape[0] + column[store, at]] = range_mw
                modes.append(_scaled(hourly, *own[:, rows]))
            size = len(columns) + 1
            total = sparse.hstack([sparse.eye_array(size)] * len(modes))
            copies.append(sparse.vstack([total, sparse.block_diag(modes)]))
            entries = -np.ones(size - 1), (np.arange(size - 1), columns)
            ties.append(sparse.csr_array(entries, (copies[-1].shape[0], count)))
            sums, cone_rows = np.r_[np.zeros(size - 1), 1], copies[-1].shape[0] - size
            least += [sums, np.zeros(cone_rows)]
            most += [sums, np.full(cone_rows, np.inf)]
            copy_hour.append(np.full(total.shape[1], at))
    whole = sparse.block_array([[matrix, None], [sparse.vstack(ties), sparse.block_diag(copies)]])
    free = np.full(whole.shape[1] - count, np.inf)
    whole = sparse.csr_array(whole)
    whole.eliminate_zeros()
    return ModeHull(
        cost=np.r_[program.cost, np.zeros(len(free))],
        constant_cost=program.constant_cost,
        lower=np.r_[day.free_bounds[0], -free],
        upper=np.r_[day.free_bounds[1], free],
        matrix=whole,
        row_lower=np.concatenate(least),
        row_upper=np.concatenate(most),
        hour=np.concatenate(copy_hour),
    )


def _scaled(matrix: Floats, lower: Floats, upper: Floats) -> sparse.csr_array:
    """Rows that are at least zero for a solution times its share, which is a last column."""
    sides = np.r_[lower, -upper]
    rows = np.c_[np.r_[matrix, -matrix], -sides][np.isfinite(sides)]
    return sparse.csr_array(np.r_[rows, np.eye(1, rows.shape[1], rows.shape[1] - 1)])
