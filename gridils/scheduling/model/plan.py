"""What either route finds, and how it tells of its progress."""

import math
from collections.abc import Callable
from dataclasses import dataclass, field

import numpy as np

from gridils.arrays import Floats, Mask
from gridils.scheduling.model import rules
from gridils.scheduling.model.case import DayDispatch, Scenario, ScheduleCase
from gridils.solvers.deadline import Deadline


class NoCommitmentError(Exception):
    """It is proven that no commitment meets the constraints."""


def relative_gap(objective: float, bound: float) -> float:
    """Relative to the objective, or to 1 if that is smaller."""
    if not math.isfinite(objective):
        return math.inf
    return max(objective - bound, 0.0) / max(abs(objective), 1.0)


def probabilities(scenarios: list[Scenario]) -> Floats:
    return np.array([scenario.probability for scenario in scenarios])


@dataclass(frozen=True)
class SchedulePlan:
    """A commitment, with a dispatch for each scenario."""

    case: ScheduleCase
    scenarios: list[Scenario]
    on: Mask
    dispatches: list[DayDispatch]

    @property
    def costs(self) -> Floats:
        """The whole cost of each scenario."""
        switching = rules.switching_cost(self.case, self.on).sum()
        return switching + np.array([dispatch.cost for dispatch in self.dispatches])

    @property
    def objective(self) -> float:
        return float(probabilities(self.scenarios) @ self.costs)


@dataclass
class Progress:
    """The best cost and bound so far, with their history. `show` is given a line of text."""

    deadline: Deadline
    show: Callable[[str], None] = lambda _: None
    objective: float = math.inf
    bound: float = -math.inf
    history: list[tuple[float, str, float, float]] = field(default_factory=list)
    _step: str = ""

    @property
    def gap(self) -> float:
        return relative_gap(self.objective, self.bound)

    def begin(self, step: str) -> None:
        self._step = step
        self._tell("")

    def improve(self, objective: float = math.inf, bound: float = -math.inf) -> None:
        if objective < self.objective or bound > self.bound:
            self.objective, self.bound = min(self.objective, objective), max(self.bound, bound)
            self.history.append((self.deadline.elapsed_s, self._step, self.objective, self.bound))
            self._tell("")

    def count(self, done: int, total: int) -> None:
        self._tell(f" {done}/{total}")

    def _tell(self, count: str) -> None:
        parts = [self._step + count]
        if math.isfinite(self.objective):
            parts.append(f"cost {self.objective:,.0f}")
        if math.isfinite(self.bound):
            parts.append(f"bound {self.bound:,.0f}")
        if math.isfinite(self.gap):
            parts.append(f"gap {100 * self.gap:.3f} %")
        self.show(", ".join(parts))
