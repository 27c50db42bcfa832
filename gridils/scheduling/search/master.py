"""The master problem of the decomposition: the commitment, under cuts on the cost of dispatch."""

from collections.abc import Sequence

import highspy
import numpy as np
from scipy import sparse

from gridils.arrays import Floats, Ints, Mask
from gridils.scheduling.matrices import formulation
from gridils.scheduling.matrices.hourly_program import HourlyProgram
from gridils.scheduling.matrices.simplex import SolverError, solve_linear
from gridils.scheduling.model.case import ScheduleCase
from gridils.scheduling.search.tasks import TaskOutcome
from gridils.solvers.deadline import Deadline
from gridils.solvers.mixed_integer import (
    IntegerSearch,
    add_rows,
    load_matrix,
    read_rows,
    search_integers,
    set_bounds,
    set_effort,
)

_MOST_GROUPS = 24
# An hour's cut is kept only if it lifts that hour's cost by this share.
_LEAST_LIFT = 5e-5
_NOISE = 1e-7
_WINDOW_NODES = 2000


class Master:
    """Scenarios share cuts in groups, which keeps the problem small however many there are."""

    def __init__(self, case: ScheduleCase, probability: Floats) -> None:
        program = HourlyProgram()
        self._commitment = formulation.add_commitment(program, case)
        formulation.add_commitment_rules(program, case)
        group = np.arange(len(probability)) % _MOST_GROUPS
        mass = np.bincount(group, probability)
        self._shares = sparse.csr_array((probability / mass[group], (group, np.arange(len(group)))))
        self._dispatch = program.columns("dispatch", np.full(len(mass), np.inf), mass, -np.inf)
        self._hour_of = formulation.commitment_hours(case).ravel()
        self._by_hour = np.eye(case.hours)[self._hour_of]
        #: By family: the columns of each group's hours, and the levels and slopes of its cuts.
        self._families: list[tuple[Ints, list[tuple[Floats, Floats]]]] = []
        self._program, self._on = program, self._commitment[0].ravel()
        self.has_cuts = False
        self._highs = self._load(program.cost)
        self.add_family()

    def add_family(self) -> int:
        """Hourly cuts add up only if they come from the same linking duals: those of one family."""
        groups, hours, first = len(self._dispatch), self._by_hour.shape[1], self._highs.getNumCol()
        hourly = first + np.arange(groups * hours).reshape(groups, hours)
        self._highs.addVars(hourly.size, *np.outer([-1, 1], np.full(hourly.size, np.inf)))
        rows = np.zeros((groups, first + hourly.size))
        rows[np.arange(groups), self._dispatch], rows[np.arange(groups)[:, None], hourly] = 1, -1
        add_rows(self._highs, sparse.csr_array(rows), np.zeros(groups), np.full(groups, np.inf))
        self._families.append((hourly, []))
        return len(self._families) - 1

    def _load(self, cost: Floats) -> highspy.Highs:
        program = self._program
        return load_matrix(
            cost,
            (program.lower, program.upper),
            program.linear_matrix().tocsr(),
            (program.row_lower, program.row_upper),
        )

    def add_cuts(self, commitment: Floats, outcomes: Sequence[TaskOutcome]) -> None:
        self.has_cuts = True
        slopes = self._shares @ np.array([outcome.slope for outcome in outcomes])
        slopes[np.abs(slopes) < _NOISE] = 0
        lower_bounds = self._shares @ np.array([outcome.lower_bound for outcome in outcomes])
        rows = np.zeros((len(lower_bounds), len(self._program.cost)))
        rows[:, self._commitment.ravel()] = -slopes
        rows[np.arange(len(lower_bounds)), self._dispatch] = 1
        lower = lower_bounds - slopes @ commitment.ravel()
        add_rows(self._highs, sparse.csr_array(rows), lower, np.full(len(lower_bounds), np.inf))

    def add_hourly_cuts(
        self, commitment: Floats, outcomes: Sequence[TaskOutcome], family: int = 0
    ) -> None:
        point, (hourly, cuts) = commitment.ravel(), self._families[family]
        slopes = self._shares @ np.array([outcome.slope for outcome in outcomes])
        slopes[np.abs(slopes) < _NOISE] = 0
        lower_bounds = self._shares @ np.array([outcome.hourly_bound for outcome in outcomes])
        known = np.full(lower_bounds.shape, -np.inf)
        for old_levels, old_slopes in cuts:
            known = np.maximum(known, old_levels + (old_slopes * point) @ self._by_hour)
        lifts = lower_bounds > known + _LEAST_LIFT * np.abs(lower_bounds)
        levels = np.where(lifts, lower_bounds - (slopes * point) @ self._by_hour, -np.inf)
        cuts.append((levels, slopes))
        group, column = np.nonzero(slopes)
        cut = np.arange(lower_bounds.size).reshape(lower_bounds.shape)
        at = (
            np.r_[cut[group, self._hour_of[column]], cut.ravel()],
            np.r_[column, hourly.ravel()],
        )
        values = np.r_[-slopes[group, column], np.ones(cut.size)]
        rows = sparse.csr_array((values, at), shape=(cut.size, self._highs.getNumCol()))
        add_rows(self._highs, rows[cut[lifts]], levels[lifts], np.full(lifts.sum(), np.inf))

    def exclude(self, on: Mask) -> None:
        """Rule out one commitment. Bounds from here on cover only the others."""
        row = np.zeros((1, len(self._program.cost)))
        row[0, self._on] = np.where(on.ravel(), -1, 1)
        add_rows(self._highs, sparse.csr_array(row), np.array([1.0 - on.sum()]), np.array([np.inf]))

    def _confine(self, box: tuple[Floats, Floats] | None) -> None:
        lower, upper = self._program.lower[self._on], self._program.upper[self._on]
        if box is not None:
            lower, upper = (np.clip(end.ravel(), lower, upper) for end in box)
        set_bounds(self._highs, self._on, lower, upper)

    def relaxed(self, box: tuple[Floats, Floats] | None = None) -> tuple[Floats, float, float]:
        """The best fractional commitment in the box, its whole cost, and that of its switching."""
        self._confine(box)
        highs = self._highs
        if not solve_linear(highs):
            raise SolverError("the master problem has no solution")
        x, cost = np.array(highs.getSolution().col_value), highs.getObjectiveValue()
        switching = cost - self._program.cost[self._dispatch] @ x[self._dispatch]
        return x[self._commitment].clip(0, 1), cost, float(switching)

    def nearest(self, on: Floats) -> Mask:
        """The whole commitment nearest to a fractional one, whatever it costs."""
        program = self._program
        cost = np.zeros(len(program.cost))
        cost[self._on] = 0.5 - on.ravel()
        found = search_integers(self._load(cost), self._on, 0.01, Deadline())
        if found.status != "found":
            raise SolverError(f"rounding the commitment ended with '{found.message}'")
        return found.x[self._commitment[0]] > 0.5

    def whole(
        self,
        gap: float,
        deadline: Deadline,
        most_nodes: int,
        box: tuple[Floats, Floats] | None = None,
        start: Mask | None = None,
        enough: float = np.inf,
    ) -> tuple[Mask | None, IntegerSearch]:
        """The best whole commitment found in the box, if any."""
        self._confine(box)
        set_effort(self._highs, brief=box is not None)
        found = search_integers(
            self._highs,
            self._on,
            gap,
            deadline,
            start=None if start is None else start.ravel() * 1.0,
            most_nodes=most_nodes,
            enough=enough,
        )
        return (found.x[self._commitment[0]] > 0.5 if found.status == "found" else None), found

    def bound_by_windows(
        self, windows: list[range], start: Mask, tolerance: float, deadline: Deadline
    ) -> tuple[float, Floats]:
        """A Lagrangian bound from the hourly cuts, and each window's own commitment, joined.

        The duals of the relaxation split its cost among the windows, by rows and columns. No
        solution makes any part less, so what wholeness adds to each part adds up.
        """
        program, hourly = self._program, self._families[-1][0]
        matrix, lower, upper = read_rows(self._highs)
        other_costs = np.concatenate(
            [self._dispatch, *(each for each, _ in self._families[:-1])], None
        )
        kept = abs(matrix[:, other_costs]).sum(axis=1) == 0
        matrix, lower, upper = matrix[kept], lower[kept], upper[kept]
        free = np.full(matrix.shape[1] - len(program.cost), np.inf)
        cost = np.r_[program.cost, np.zeros(len(free))]
        cost[hourly], cost[self._dispatch] = cost[self._dispatch, None], 0
        bounds = np.r_[program.lower, -free], np.r_[program.upper, free]
        highs = load_matrix(cost, bounds, matrix, (lower, upper))
        if not solve_linear(highs):
            return np.inf, np.zeros(0)
        bound, solution = highs.getObjectiveValue(), highs.getSolution()
        x, row_dual, column_dual = map(
            np.array, (solution.col_value, solution.row_dual, solution.col_dual)
        )

        hour = np.full(len(cost), -1)
        hour[self._commitment] = hour[hourly] = np.arange(hourly.shape[1])
        cut_hour = _latest(matrix[:, hourly.ravel()], hour[hourly.ravel()])
        row_hour = np.where(cut_hour < 0, _latest(matrix, hour), cut_hour)
        joined = x[self._commitment]
        for window in windows:
            if deadline.passed:
                break
            own = np.isin(row_hour, window)
            part = matrix.T @ (row_dual * own) + column_dual * np.isin(hour, window)
            part[np.abs(part) < _NOISE] = 0
            rows = own | (cut_hour < 0)
            highs = load_matrix(part, bounds, matrix[rows], (lower[rows], upper[rows]))
            highs.setOptionValue("mip_abs_gap", tolerance / len(windows))
            set_effort(highs, heuristics=False, brief=True)
            near = np.s_[:, max(window.start - 1, 0) : window.stop + 1]
            whole, known = self._commitment[0][near].ravel(), start[near].ravel() * 1.0
            found = search_integers(
                highs, whole, 0, deadline, start=known, most_nodes=_WINDOW_NODES
            )
            if found.status == "found":
                bound += max(found.bound - part @ x, 0)
                inside = np.isin(self._hour_of, window).reshape(joined.shape)
                joined[inside] = found.x[self._commitment][inside]
        return bound, joined.clip(0, 1)


def _latest(matrix: sparse.csr_array, hour: Ints) -> Ints:
    """For each row, the last hour of its columns; -1 if it has none."""
    hours = sparse.csr_array(
        (hour[matrix.indices] + 1, matrix.indices, matrix.indptr), matrix.shape
    )
    return np.asarray(hours.max(axis=1).toarray() - 1)
