"""A few scenarios in one mixed-integer program, with only the limits that have been broken."""

import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import ndimage, sparse

from gridils.arrays import Floats, Ints, Mask
from gridils.scheduling.matrices.day import Day, WarmStart
from gridils.scheduling.matrices.hourly_program import ABSENT
from gridils.scheduling.matrices.simplex import SolverError, solve_linear
from gridils.scheduling.model import rules
from gridils.scheduling.model.case import Scenario, ScheduleCase, ScheduleSwitches
from gridils.scheduling.model.plan import NoCommitmentError, probabilities, relative_gap
from gridils.scheduling.search.windows import LEAST_DECISIONS, overlapping_windows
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

_Bounds = tuple[Floats, Floats]
_WHOLE = 1e-6
# The first search moves each start and stop of the relaxed commitment by at most this much.
_NEAR_H = 2
# Further than this from the bound, the best of the first search calls for a wider one.
_FAR_OFF = 0.02
_MOST_SWITCHED_SIZE = 10_000
# Of each stage: a window's share of the day, its nodes, and those of the proof that follows.
_STAGES = ((1 / 3, 10, 1), (0.55, 30, 20))
# Dispatch moves this far beyond a window of the commitment.
_MARGIN_H = 3


@dataclass(frozen=True)
class Candidate:
    on: Mask
    #: Those of each scenario, where they were searched too.
    switches: list[ScheduleSwitches] | None


def can_search_switches(case: ScheduleCase, count: int) -> bool:
    """Whether one program of that many scenarios can hold their switches too."""
    return case.size(count) <= _MOST_SWITCHED_SIZE or not case.switch_count


class Joint:
    """Each scenario has its own copy of the commitment, and rows hold the copies equal.

    Unless `switched`, the states of loads and the modes of storage are relaxed.
    """

    def __init__(
        self,
        case: ScheduleCase,
        scenarios: list[Scenario],
        warm_starts: Sequence[WarmStart | None] = (),
        switched: bool = False,
    ) -> None:
        self._switched, self.bound = switched, -math.inf
        self._days = [
            Day(case, scenario, None, warm_starts[at] if warm_starts else None, switched)
            for at, scenario in enumerate(scenarios)
        ]
        weight = probabilities(scenarios) / probabilities(scenarios).sum()
        parts = [day.highs.getLp() for day in self._days]
        self._first = np.cumsum([0, *(part.num_col_ for part in parts)])
        self._lower = np.concatenate([part.col_lower_ for part in parts])
        self._upper = np.concatenate([part.col_upper_ for part in parts])
        self._highs = load_matrix(
            np.concatenate([part.col_cost_ for part in parts])
            * weight.repeat(np.diff(self._first)),
            (self._lower, self._upper),
            sparse.csr_array((0, self._first[-1])),
            (np.zeros(0), np.zeros(0)),
            float(weight @ [part.offset_ for part in parts]),
        )
        self._copied = [0] * len(scenarios)
        must, may = rules.commitment_bounds(case)
        self._free = may & ~must
        self._on = self._columns(lambda day: day.program.variables["commitment"][0][self._free])[0]
        copies = np.array(self._columns(lambda day: day.program.variables["commitment"].ravel()))
        binaries = np.concatenate(self._columns(lambda day: np.concatenate(day.program.binaries)))
        self._switches = np.setdiff1d(binaries, copies)
        # Starts and stops are whole if the states are, but HiGHS cuts on them only if told so.
        self._integers = np.r_[copies[0], self._switches]
        pick = sparse.eye_array(self._first[-1], format="csr")
        unequal = pick[copies[1:].ravel()] - pick[np.tile(copies[0], len(copies) - 1)]
        add_rows(self._highs, unequal, *np.zeros((2, copies[1:].size)))
        self._hour = np.concatenate([day.moving_hours() for day in self._days])
        self._hour[copies] = ABSENT
        self._best: IntegerSearch | None = None
        self._candidate: Candidate | None = None

    def _columns(self, of_day: Callable[[Day], Ints]) -> list[Ints]:
        return [self._first[at] + day.positions(of_day(day)) for at, day in enumerate(self._days)]

    def _copy_rows(self) -> None:
        for at, day in enumerate(self._days):
            matrix, lower, upper = read_rows(day.highs, self._copied[at])
            entries = matrix.data, matrix.indices + self._first[at], matrix.indptr
            shifted = sparse.csr_array(entries, shape=(len(lower), self._first[-1]))
            add_rows(self._highs, shifted, lower, upper)
            self._copied[at] += len(lower)

    def _take(self, x: Floats) -> bool:
        """Keep a solution, and add the rows that it breaks. True if there are none."""
        parts = np.split(x, self._first[1:-1])
        sound = [day.take(part) for day, part in zip(self._days, parts, strict=True)]
        self._copy_rows()
        return all(sound)

    def candidates(
        self,
        gap: float,
        deadline: Deadline,
        most_nodes: int | None = None,
        enough: float = math.inf,
        prove: Callable[[float], None] = lambda _: None,
    ) -> Iterator[Candidate]:
        """Ever cheaper commitments, from ever wider searches, until `gap` or the bound `enough`
        is proven. `prove` is told each new `bound`.
        """
        self._prove, told = prove, None
        self._raise_bound(self._relax())
        for found in self._searches(gap, deadline, most_nodes, enough):  # noqa: B007
            if self._candidate is not None and self._candidate is not told:
                yield (told := self._candidate)
            if self._best and (deadline.passed or self._is_proven(gap, enough)):
                return
        if self._best is None and found.status == "infeasible":
            raise NoCommitmentError
        if self._best is None:
            raise SolverError(f"HiGHS ended with '{found.message}'")

    def _searches(
        self, gap: float, deadline: Deadline, most_nodes: int | None, enough: float
    ) -> Iterator[IntegerSearch]:
        """Near the relaxed commitment, then window by window, and last everywhere."""
        # Where switches are most of the work, confining the commitment saves little.
        if len(self._switches) <= len(self._on) * len(self._days):
            for must, may in _boxes(self._relaxed_on):
                if self._best is None or relative_gap(self._best.objective, self.bound) > _FAR_OFF:
                    lower, upper = self._lower.copy(), self._upper.copy()
                    lower[self._on], upper[self._on] = must[self._free], may[self._free]
                    yield self._improve((lower, upper), gap, gap / 2, deadline, 1)
            if self._best and len(self._on) >= LEAST_DECISIONS:
                for share, nodes, proof_nodes in _STAGES:
                    for window in overlapping_windows(self._free.shape[1], share):
                        bounds = self._around_best(window, gap)
                        yield self._improve(bounds, gap, gap / 8, deadline, nodes)
                    yield self._rule_out(gap, deadline, proof_nodes, enough)
        set_effort(self._highs)
        found = self._search(
            (self._lower, self._upper),
            gap,
            deadline,
            start=self._start(),
            most_nodes=most_nodes,
            enough=enough,
            target=self._target(gap),
            watch=lambda _, bound: self._raise_bound(bound),
        )
        if found.status == "found":
            self._raise_bound(found.bound)
        yield found

    def _improve(
        self, bounds: _Bounds, gap: float, own_gap: float, deadline: Deadline, nodes: int
    ) -> IntegerSearch:
        """A search within bounds that may exclude the optimum, so that it proves nothing."""
        set_effort(self._highs, brief=True)
        start, target = self._start(), self._target(gap)
        return self._search(bounds, own_gap, deadline, start=start, most_nodes=nodes, target=target)

    def _rule_out(self, gap: float, deadline: Deadline, nodes: int, enough: float) -> IntegerSearch:
        """Show that nothing is cheaper than the best by more than the gap.

        That cost is far nearer to the relaxation's than the best is, so it fixes far more columns.
        """
        assert self._best is not None
        cutoff = min(enough, self._best.objective - (1 - 1e-4) * gap * abs(self._best.objective))
        set_effort(self._highs, heuristics=False)
        found = self._search(
            self._within(cutoff - self._relaxed_cost),
            gap,
            deadline,
            most_nodes=nodes,
            cutoff=cutoff,
            watch=lambda _, bound: self._raise_bound(bound),
        )
        self._raise_bound(found.bound)
        return found

    def _search(
        self,
        bounds: _Bounds,
        gap: float,
        deadline: Deadline,
        start: Floats | None = None,
        **limits: Any,  # noqa: ANN401
    ) -> IntegerSearch:
        """Again and again, until its solution breaks no limit. That is kept if it is the best."""
        set_bounds(self._highs, np.arange(len(self._lower)), *bounds)
        while True:
            # HiGHS would otherwise try to complete the last fractional solution.
            self._highs.clearSolver()
            found = search_integers(
                self._highs, self._integers, gap, deadline, start=start, **limits
            )
            if found.status != "found" or (self._best and found.objective >= self._best.objective):
                return found
            if self._take(found.x):
                switches = [day.switches() for day in self._days] if self._switched else None
                on = self._days[0].value("commitment")[0] > 0.5
                self._best, self._candidate = found, Candidate(on, switches)
                return found
            start = found.x[self._integers].round()

    def _within(self, excess: float) -> _Bounds:
        """Fixes the integers whose reduced costs alone would add more than that to the cost."""
        lower, upper = self._lower.copy(), self._upper.copy()
        reduced = self._reduced_cost[self._integers]
        margin = max(excess, 0) + _WHOLE * abs(self._relaxed_cost)
        low, high = self._integers[reduced > margin], self._integers[reduced < -margin]
        upper[low], lower[high] = lower[low], upper[high]
        return lower, upper

    def _around_best(self, window: range, gap: float) -> _Bounds:
        """The best solution, with the window free as far as reduced costs leave it promising."""
        assert self._best is not None
        x = self._best.x.clip(self._lower, self._upper)
        x[self._integers] = x[self._integers].round()
        lower, upper = self._within(gap * abs(self._relaxed_cost))
        early, late = self._hour < window.start - _MARGIN_H, self._hour >= window.stop + _MARGIN_H
        held = (early | late) & (self._hour != ABSENT)
        held[self._on] = ~np.isin(np.nonzero(self._free)[1], window)
        return np.where(held, x, np.minimum(lower, x)), np.where(held, x, np.maximum(upper, x))

    def _start(self) -> Floats | None:
        return None if self._best is None else self._best.x[self._integers].round()

    def _target(self, gap: float) -> float:
        """The cost that the bound proves good enough."""
        if self._best is None:
            return -math.inf
        # The gap is a share of the cost, which is nearer to zero than a negative bound is.
        return max(self.bound, 0) * (1 + gap) + min(self.bound, 0) / (1 + gap)

    def _is_proven(self, gap: float, enough: float) -> bool:
        assert self._best is not None
        return self.bound >= enough or relative_gap(self._best.objective, self.bound) <= gap

    def _raise_bound(self, bound: float) -> None:
        self.bound = max(self.bound, bound)
        self._prove(self.bound)

    def _relax(self) -> float:
        for day in self._days:
            day.state_ramps()
        self._copy_rows()
        while solve_linear(self._highs):
            self._relaxed_cost: float = self._highs.getObjectiveValue()
            solution = self._highs.getSolution()
            self._reduced_cost = np.array(solution.col_dual)
            if self._take(np.array(solution.col_value)):
                self._relaxed_on = self._days[0].value("commitment")[0]
                return self._relaxed_cost
        raise NoCommitmentError


def _boxes(relaxed: Floats) -> Iterator[tuple[Mask, Mask]]:
    """Where units must and may run: near a fractional commitment, and less near."""
    on, used = relaxed > 1 - _WHOLE, relaxed > _WHOLE
    reach = np.ones((1, 2 * _NEAR_H + 1), dtype=bool)
    must = ndimage.binary_erosion(on, reach, border_value=1)
    may = ndimage.binary_dilation(used, reach)
    yield must, may
    if (undecided := np.any(used & ~on, axis=1, keepdims=True)).any():
        yield must & ~undecided, may | undecided
