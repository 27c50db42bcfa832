"""A few scenarios in one mixed-integer program, with only the limits that have been broken."""

import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass

import numpy as np
from scipy import ndimage, sparse

from gridils.arrays import Floats, Ints, Mask
from gridils.scheduling.matrices.day import Day, SolverError, WarmStart, solve_linear
from gridils.scheduling.model import rules
from gridils.scheduling.model.case import Scenario, ScheduleCase, Switches
from gridils.scheduling.model.plan import NoCommitmentError, probabilities, relative_gap
from gridils.solvers.mixed_integer import (
    Deadline,
    IntegerSearch,
    add_rows,
    load_matrix,
    search_integers,
    set_bounds,
)

_WHOLE = 1e-6
# The first search moves each start and stop of the relaxed commitment by at most this much.
_NEAR_H = 2


@dataclass(frozen=True)
class Candidate:
    on: Mask
    #: Those of each scenario, where they were searched too.
    switches: list[Switches] | None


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
        self._highs = load_matrix(
            np.concatenate([part.col_cost_ for part in parts])
            * weight.repeat(np.diff(self._first)),
            (
                np.concatenate([part.col_lower_ for part in parts]),
                np.concatenate([part.col_upper_ for part in parts]),
            ),
            sparse.csr_array((0, self._first[-1])),
            (np.zeros(0), np.zeros(0)),
            float(weight @ [part.offset_ for part in parts]),
        )
        self._copied = [0] * len(scenarios)
        must, may = rules.commitment_bounds(case)
        self._free = may & ~must
        on = np.array(self._columns(lambda day: day.program.variables["commitment"][0][self._free]))
        self._on = on[0]
        self._integers = np.concatenate(
            self._columns(lambda day: np.concatenate(day.program.binaries))
        )
        pick = sparse.eye_array(self._first[-1], format="csr")
        unequal = pick[on[1:].ravel()] - pick[np.tile(self._on, len(on) - 1)]
        add_rows(self._highs, unequal, *np.zeros((2, on[1:].size)))

    def _columns(self, of_day: Callable[[Day], Ints]) -> list[Ints]:
        return [self._first[at] + day.positions(of_day(day)) for at, day in enumerate(self._days)]

    def _copy_rows(self) -> None:
        for at, day in enumerate(self._days):
            matrix, lower, upper = day.rows_from(self._copied[at])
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

        def raise_bound(_: float, bound: float) -> None:
            self.bound = max(self.bound, bound)
            prove(self.bound)

        raise_bound(math.inf, self._relax())
        boxes = list(_boxes(self._days[0].value("commitment")[0]))
        if len(self._integers) > 2 * len(self._on) * len(self._days):
            # Switches are then most of the work, and a box does not confine them.
            boxes = boxes[-1:]
        best: IntegerSearch | None = None
        for box in boxes:
            whole = box is boxes[-1]
            set_bounds(self._highs, self._on, *(end[self._free] * 1.0 for end in box))
            start = None if best is None else best.x[self._integers].round()
            while True:
                # HiGHS would otherwise try to complete the last fractional solution.
                self._highs.clearSolver()
                found = search_integers(
                    self._highs,
                    self._integers,
                    gap if whole else gap / 2,
                    deadline,
                    start=start,
                    most_nodes=most_nodes if whole else 1,
                    enough=enough if whole else math.inf,
                    target=-math.inf if best is None else self.bound + gap * abs(self.bound),
                    watch=raise_bound if whole else None,
                )
                if found.status != "found" or self._take(found.x):
                    break
                start = found.x[self._integers].round()
            if found.status == "found":
                if whole:
                    raise_bound(math.inf, found.bound)
                if best is None or found.objective < best.objective:
                    best = found
                    yield self._candidate()
            if best and (deadline.passed or relative_gap(best.objective, self.bound) <= gap):
                return
        if best is None and found.status == "infeasible":
            raise NoCommitmentError
        if best is None:
            raise SolverError(f"HiGHS ended with '{found.message}'")

    def _relax(self) -> float:
        for day in self._days:
            day.state_ramps()
        self._copy_rows()
        while solve_linear(self._highs):
            cost = self._highs.getObjectiveValue()
            if self._take(np.array(self._highs.getSolution().col_value)):
                return cost
        raise NoCommitmentError

    def _candidate(self) -> Candidate:
        switches = [day.switches() for day in self._days] if self._switched else None
        return Candidate(self._days[0].value("commitment")[0] > 0.5, switches)


def _boxes(relaxed: Floats) -> Iterator[tuple[Mask, Mask]]:
    """Where units must and may run: near a fractional commitment, less near, and anywhere."""
    on, used = relaxed > 1 - _WHOLE, relaxed > _WHOLE
    reach = np.ones((1, 2 * _NEAR_H + 1), dtype=bool)
    must = ndimage.binary_erosion(on, reach, border_value=1)
    may = ndimage.binary_dilation(used, reach)
    yield must, may
    if (undecided := np.any(used & ~on, axis=1, keepdims=True)).any():
        yield must & ~undecided, may | undecided
    yield np.zeros_like(on), np.ones_like(on)
