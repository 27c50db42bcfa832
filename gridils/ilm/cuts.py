"""Tangents of a row from the far side of a corner that the model of a step does not know.

A device that comes to the end of its range makes such a corner, and so does a unit whose share of
an imbalance ends. With one tangent the search would cross it back and forth for ever.
"""

from dataclasses import dataclass, fields, replace

import numpy as np

from gridils.arrays import Floats, Ints, Mask

# Tangents whose slopes differ by less than this share of the steepest show no corner.
_LEAST_TURN = 0.05


@dataclass(frozen=True)
class Tangents:
    """Each stands for one row of a subproblem."""

    row: Ints
    #: Where the step starts.
    excess: Floats
    #: By each control, in the row's own state and before the outage.
    slopes: Floats
    preventive_slopes: Floats

    def __getitem__(self, chosen: Ints | Mask | slice) -> "Tangents":
        return Tangents(*(getattr(self, each.name)[chosen] for each in fields(self)))

    def __add__(self, other: "Tangents") -> "Tangents":
        pairs = ((getattr(self, each.name), getattr(other, each.name)) for each in fields(self))
        return Tangents(*map(np.concatenate, pairs))

    def after(self, step_mw: Floats, block: Ints) -> Floats:
        """The excess after a step in each block. `block` is that of each row of the subproblem."""
        own = block[self.row]
        corrective = (self.slopes * step_mw[own]).sum(axis=1) * (own > 0)
        found: Floats = self.excess + self.preventive_slopes @ step_mw[0] + corrective
        return found

    def moved(self, step_mw: Floats, block: Ints) -> "Tangents":
        return replace(self, excess=self.after(step_mw, block))

    def beside(self, own: "Tangents", tolerance: Floats) -> "Tangents":
        """Those that meet their row's `own` tangent in a convex corner."""
        near = own[self.row]
        here, there = (np.c_[each.slopes, each.preventive_slopes] for each in (near, self))
        turn, steepest = (np.abs(part).max(axis=1, initial=0) for part in (there - here, here))
        kept = (turn > _LEAST_TURN * steepest) & (self.excess < near.excess + tolerance[self.row])
        return replace(self, excess=np.minimum(self.excess, near.excess))[kept]
