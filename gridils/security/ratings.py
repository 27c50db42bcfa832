"""Doubts about ratings that change a verdict."""

from typing import NamedTuple

import numpy as np

from gridils.grid.model import Grid
from gridils.security.limits import FlowLimit, Point
from gridils.security.rules import Rules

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
    def gravity(self) -> tuple[bool, float]:
        return self.is_missed, abs(self.as_rated_percent - self.mva_percent)


class AsRated:
    """Finds where `--limit as-rated` would judge otherwise than the default, `mva`."""

    def __init__(self, grid: Grid, rules: Rules) -> None:
        branches = grid.branches
        other = (branches.rated_as != "mva") & np.isfinite(branches.emergency_limit_mva).any(axis=0)
        self._applies = rules.model == "ac" and rules.limit == "mva" and bool(other.any())
        self._as_mva = FlowLimit(grid, Rules(limit="mva"))
        self._as_rated = FlowLimit(grid, Rules(limit="as-rated"))

    def doubt(self, point: Point, emergency: bool = False) -> RatingDoubt | None:
        """The gravest at this point, under its normal or its emergency limits."""
        if not self._applies:
            return None
        branches, share = point.topology.grid.branches, point.topology.circuit_share
        limit_mva = branches.emergency_limit_mva if emergency else branches.limit_mva
        per_limit = 100 / (limit_mva * np.where(share > 0, share, 1))
        mva, rated = (
            np.maximum(*(limit.values(point).reshape(2, -1) * per_limit))
            for limit in (self._as_mva, self._as_rated)
        )
        # An optimum lies on its limit, to the solver's tolerance.
        differ = np.flatnonzero((mva > 100.01) != (rated > 100.01)).tolist()
        found = (RatingDoubt(row, float(mva[row]), float(rated[row])) for row in differ)
        return max(found, key=lambda doubt: doubt.gravity, default=None)


def as_rated_warning(grid: Grid, doubt: RatingDoubt, when: str = "") -> str:
    """`when` is such as ` after line:7`."""
    stated_in = _STATED_IN[str(grid.branches.rated_as[doubt.row])]
    return (
        f"Ratings are taken to limit MVA, but that of {grid.branch_label(doubt.row)} is stated in "
        f"{stated_in}: it is at {doubt.mva_percent:.1f} % of its limit in MVA{when}, and at "
        f"{doubt.as_rated_percent:.1f} % in {stated_in}. Use --limit as-rated to judge by that."
    )


def rating_warnings(point: Point, rules: Rules, emergency: bool = False) -> list[str]:
    """For a study of one state: a warning if `--limit as-rated` would judge it otherwise."""
    grid = point.topology.grid
    doubt = AsRated(grid, rules).doubt(point, emergency)
    return [] if doubt is None else [as_rated_warning(grid, doubt)]
