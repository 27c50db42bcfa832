"""Doubts about ratings that change a verdict."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from gridils.arrays import Floats, Ints, Mask
from gridils.compiled import kernel
from gridils.errors import counted
from gridils.grid.model import Grid
from gridils.options.choices import LimitKind
from gridils.powerflow.solution import Solution
from gridils.security.limits import FlowLimit, SolvedPoint
from gridils.security.rules import Rules
from gridils.security.verdict import Verdict
from gridils.security.violations import Watch

_COMPARED: tuple[LimitKind, ...] = ("mva", "as-rated")
_STATED_IN = {"current": "amperes", "mw": "MW", "mva": "MVA"}


class RatingDoubt(NamedTuple):
    """A branch that is overloaded under only one of `mva` and `as-rated`."""

    row: int
    #: Of the limit in force.
    mva_percent: float
    as_rated_percent: float

    @property
    def is_missed(self) -> bool:
        """Whether `mva` misses the overload, rather than making one up."""
        return self.as_rated_percent > self.mva_percent

    @property
    def severity(self) -> tuple[bool, float]:
        return self.is_missed, abs(self.as_rated_percent - self.mva_percent)


class AsRatedWatch:
    """Finds the outages that `--limit as-rated` would judge otherwise than the default, `mva`."""

    def __init__(self, base: Solution, rules: Rules) -> None:
        grid, self._emergency = base.topology.grid, rules.emergency
        self._limit = FlowLimit(grid, replace(rules, limit="as-rated"))
        self._watch = Watch(self._limit, base) if _may_differ(grid, rules) else None

    def doubt(self, solution: Solution, verdict: Verdict) -> RatingDoubt | None:
        """The most severe, if the outage is secure under one of the two and not under the other."""
        if self._watch is None or verdict.status not in ("secure", "violated"):
            return None
        if any(violation.kind != "flow_mva" for violation in verdict.violations):
            return None
        watch = self._watch
        if solution.topology.outage.events:
            watch = watch.after_events(solution)
        elif self._surely_agrees(watch, solution, verdict):
            return None
        as_rated = watch.added(solution, watch.read(solution))
        if bool(as_rated) == bool(verdict.violations):
            return None
        rows = [violation.row for violation in as_rated or verdict.violations]
        mva_percent, as_rated_percent = _percentages(solution, self._emergency)
        return _most_severe(mva_percent, as_rated_percent, rows)

    def _surely_agrees(self, watch: Watch, solution: Solution, verdict: Verdict) -> bool:
        branches = self._limit.grid.branches
        may_pass = _may_pass(
            *(verdict.flow_mva.reshape(2, -1), solution.state.vm_pu, branches.node),
            *(self._limit.is_current, branches.current_factor, watch.thresholds[1]),
        )
        is_certain = not (may_pass and self._limit.is_active.any())
        return is_certain and may_pass == bool(verdict.violations)


def as_rated_warning(grid: Grid, doubt: RatingDoubt, when: str = "") -> str:
    """`when` is such as ` after line:7`."""
    stated_in = _STATED_IN[str(grid.branches.rated_as[doubt.row])]
    return (
        f"Ratings are taken to limit MVA, but that of {grid.branch_label(doubt.row)} is stated in "
        f"{stated_in}: it is at {doubt.mva_percent:.1f} % of its limit in MVA{when}, and at "
        f"{doubt.as_rated_percent:.1f} % in {stated_in}. Use --limit as-rated to judge by that."
    )


def rating_warnings(point: SolvedPoint, rules: Rules, emergency: bool = False) -> list[str]:
    """For a study of one state: a warning if `--limit as-rated` would judge it otherwise."""
    grid = point.topology.grid
    if not _may_differ(grid, rules):
        return []
    mva, as_rated = _percentages(point, emergency)
    # An optimum lies on its limit, to the solver's tolerance.
    rows = np.flatnonzero((mva > 100.01) != (as_rated > 100.01)).tolist()
    return [as_rated_warning(grid, _most_severe(mva, as_rated, rows))] if rows else []


def emergency_rating_warnings(base: Solution, rules: Rules) -> list[str]:
    """Of emergency ratings that the intact grid passes within its normal ones."""
    grid = base.topology.grid
    limit = FlowLimit(grid, rules)
    flow_mva = limit.values(base)
    normal_mva, post_outage_mva = (
        limit.bounds(base, emergency)[1] for emergency in (False, rules.emergency)
    )
    entries = np.flatnonzero(
        (flow_mva > post_outage_mva + limit.tolerance) & (flow_mva <= normal_mva)
    )
    if not len(entries):
        return []
    worst = entries[(flow_mva / post_outage_mva)[entries].argmax()]
    branches = counted(len(set(limit.rows[entries])), "branch")
    return [
        f"Before any outage the emergency rating of {branches} is passed, and the normal one is "
        f"not: {limit.label(worst)} carries {flow_mva[worst]:,.1f} {limit.unit} against "
        f"{post_outage_mva[worst]:,.4g}. Verdicts and shedding go by these ratings. If they are "
        "placeholders, give emergency_rating_mva with --branches, or 0 to use the normal rating."
    ]


def _may_differ(grid: Grid, rules: Rules) -> bool:
    branches = grid.branches
    other = (branches.rated_as != "mva") & np.isfinite(branches.emergency_limit_mva).any(axis=0)
    checks_mva = rules.model == "ac" and rules.limit == "mva" and "flow" in rules.checked
    return checks_mva and bool(other.any())


def _percentages(point: SolvedPoint, emergency: bool) -> list[Floats]:
    """Of each branch's limit, in MVA and as rated."""
    limits = (FlowLimit(point.topology.grid, Rules(limit=kind)) for kind in _COMPARED)
    return [
        100 * (limit.values(point) / limit.bounds(point, emergency)[1]).reshape(2, -1).max(axis=0)
        for limit in limits
    ]


def _most_severe(mva: Floats, as_rated: Floats, rows: list[int]) -> RatingDoubt:
    found = (RatingDoubt(row, float(mva[row]), float(as_rated[row])) for row in rows)
    return max(found, key=lambda doubt: doubt.severity)


@kernel
def _may_pass(
    flow_mva: Floats,
    vm_pu: Floats,
    ends: Ints,
    is_current: Mask,
    current_factor: Floats,
    most_mva: Floats,
) -> bool:
    """Apparent power gives the current and bounds the MW, which spares most outages a reading."""
    found, count = False, len(is_current)
    for end in range(2):
        for row in range(count):
            scale = vm_pu[ends[end, row]] * current_factor[end, row] if is_current[row] else 1.0
            found |= flow_mva[end, row] > scale * most_mva[end * count + row]
    return found
