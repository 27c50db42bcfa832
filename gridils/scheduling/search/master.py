"""The master problem of the decomposition: the commitment, under cuts on the cost of dispatch."""

from collections.abc import Sequence

import highspy
import numpy as np
from scipy import sparse

from gridils.arrays import Floats, Mask
from gridils.scheduling.matrices import formulation
from gridils.scheduling.matrices.day import SolverError, solve_linear
from gridils.scheduling.matrices.hourly_program import HourlyProgram, Terms
from gridils.scheduling.model.case import ScheduleCase
from gridils.scheduling.search.tasks import Outcome
from gridils.solvers.mixed_integer import (
    Deadline,
    IntegerSearch,
    add_rows,
    load_matrix,
    search_integers,
    set_bounds,
)

_MOST_GROUPS = 24
# An hour's cut is kept only if it lifts that hour's cost by this share.
_LEAST_LIFT = 5e-5
_NOISE = 1e-7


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
        self._hourly = program.columns("hour", np.full((len(mass), case.hours), np.inf), 0, -np.inf)
        parts: Terms = [(self._dispatch, 1), (self._hourly.T, -1)]
        program.rows("at_least_its_hours", parts, np.ones(len(mass)), lower=0)
        self._hour_of = formulation.commitment_hours(case).ravel()
        self._by_hour = np.eye(case.hours)[self._hour_of]
        self._hourly_cuts: list[tuple[Floats, Floats]] = []
        self._program, self._on = program, self._commitment[0].ravel()
        self.has_cuts = False
        self._highs = self._load(program.cost)

    def _load(self, cost: Floats) -> highspy.Highs:
        program = self._program
        return load_matrix(
            cost,
            (program.lower, program.upper),
            program.linear_matrix().tocsr(),
            (program.row_lower, program.row_upper),
        )

    def add_cuts(self, commitment: Floats, outcomes: Sequence[Outcome]) -> None:
        self.has_cuts = True
        slopes = self._shares @ np.array([outcome.slope for outcome in outcomes])
        slopes[np.abs(slopes) < _NOISE] = 0
        lower_bounds = self._shares @ np.array([outcome.lower_bound for outcome in outcomes])
        rows = np.zeros((len(lower_bounds), len(self._program.cost)))
        rows[:, self._commitment.ravel()] = -slopes
        rows[np.arange(len(lower_bounds)), self._dispatch] = 1
        lower = lower_bounds - slopes @ commitment.ravel()
        add_rows(self._highs, sparse.csr_array(rows), lower, np.full(len(lower_bounds), np.inf))

    def add_hourly_cuts(self, commitment: Floats, outcomes: Sequence[Outcome]) -> None:
        """These must all come from the same linking duals, so that the cuts of any hours add up."""
        point = commitment.ravel()
        slopes = self._shares @ np.array([outcome.slope for outcome in outcomes])
        slopes[np.abs(slopes) < _NOISE] = 0
        lower_bounds = self._shares @ np.array([outcome.hourly_bound for outcome in outcomes])
        known = np.full(lower_bounds.shape, -np.inf)
        for old_levels, old_slopes in self._hourly_cuts:
            known = np.maximum(known, old_levels + (old_slopes * point) @ self._by_hour)
        lifts = lower_bounds > known + _LEAST_LIFT * np.abs(lower_bounds)
        levels = np.where(lifts, lower_bounds - (slopes * point) @ self._by_hour, -np.inf)
        self._hourly_cuts.append((levels, slopes))
        group, column = np.nonzero(slopes)
        cut = np.arange(lower_bounds.size).reshape(lower_bounds.shape)
        at = (
            np.r_[cut[group, self._hour_of[column]], cut.ravel()],
            np.r_[column, self._hourly.ravel()],
        )
        values = np.r_[-slopes[group, column], np.ones(cut.size)]
        rows = sparse.csr_array((values, at), shape=(cut.size, len(self._program.cost)))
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
