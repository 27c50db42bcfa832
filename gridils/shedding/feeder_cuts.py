"""Tells whether the network can carry what a set of feeders leaves, and if not gives a cut."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from gridils.arrays import Floats, Mask
from gridils.market.offers import Offers
from gridils.shedding.answer import flat_start
from gridils.shedding.attempt import (
    Attempt,
    attempt,
    near,
    near_before,
    run_solver,
    solve_by_blocks,
    start_for_outages,
)
from gridils.shedding.positions import with_free_devices
from gridils.shedding.study import SheddingCase
from gridils.solvers.interior.tactics import COARSE, FINE, Tactics

#: Amounts that are this near count as equal.
NEAR_PU = 1e-6
_GO_ON = Tactics(0, most_iterations=30)


class LimitCut(NamedTuple):
    """Any shedding x that holds the limits has `slope` . (asked - x) of at least `gap_mw`."""

    gap_mw: float
    slope: Floats
    #: The shedding nearest to that asked about which holds them.
    nearest_mw: Floats


class LimitCuts:
    """The distance is the sum of the differences in MW at the `listed` loads."""

    def __init__(self, case: SheddingCase, listed: Mask, coarse: bool) -> None:
        """If `coarse`, a set that plainly breaks a limit gets a quicker, slightly weaker cut."""
        self._case, self._listed = case, listed
        # A link's losses are stated for one direction, which only a full solve turns.
        self._coarse = coarse and not len(case.grid.links.sending)
        self._last: Attempt | None = None
        #: An earlier solve, with only the limits that are well loaded.
        self._quick: Attempt | None = None

    def find(self, shed_mw: Floats) -> LimitCut | None:
        """None if `shed_mw` holds every limit, or if the solvers cannot tell."""
        start = self._last
        if self._quick is not None and (coarse := self._coarsely(self._quick, shed_mw)):
            if cut := self._cut(shed_mw, coarse):
                return cut
            start = coarse
        done = self._nearest(shed_mw, start)
        if done.dispatch is None:
            return None
        self._last, cut = done, self._cut(shed_mw, done)
        # A limit that the coarse solve leaves out may be why it saw nothing.
        if self._coarse and done.solution.waypoints and (cut or self._quick is None):
            self._quick = start_for_outages(done.case, done)
        return cut

    def _coarsely(self, quick: Attempt, shed_mw: Floats) -> Attempt | None:
        program, loads = quick.program, np.flatnonzero(self._listed)
        rows, columns = program.constraints["shed_step"][loads], program.variables["shed"][loads]
        row_upper = program.row_upper.copy()
        row_upper[rows] = shed_mw[loads] / self._case.grid.base_mva
        # A start that follows the kinks of the distance saves a fifth of the iterations.
        change = row_upper[rows] - program.row_upper[rows]
        start = quick.solution.waypoints[1].moved(columns, change)
        program = replace(program, row_upper=row_upper)
        found = solve_by_blocks(program, COARSE, start)
        return replace(quick, program=program, solution=found) if found.solved else None

    def _cut(self, shed_mw: Floats, done: Attempt) -> LimitCut | None:
        program, found, base_mva = done.program, done.solution, self._case.grid.base_mva
        columns = program.variables["shed"]
        nearest_mw = found.x[columns] * base_mva
        distance_mw = float(np.abs(nearest_mw - shed_mw)[self._listed].sum())
        # The other solvers do not say how far they stop from the optimum.
        noise_mw = 2 * found.duality_gap or NEAR_PU * base_mva * (1 + self._listed.sum() / 10)
        if distance_mw < noise_mw + FINE.breach_pu * base_mva:
            return None
        # From the network's prices alone. Those of the kinks are not unique at a load's own bounds,
        # and would credit a feeder that is of no help.
        own = found.row_price[program.constraints["shed_step"]] + found.bound_price[columns]
        slope = (1 + own / base_mva) * self._listed
        gap_mw = float(slope @ (shed_mw - nearest_mw)) - found.duality_gap
        return LimitCut(gap_mw, slope, nearest_mw)

    def _nearest(self, shed_mw: Floats, start: Attempt | None) -> Attempt:
        case, count = self._case, len(shed_mw)
        # The small price keeps the other loads from the tie-break of free ones.
        price, zeros = np.where(self._listed, -1.0, 1e-9), np.zeros(count)
        distance = Offers(zeros, price, zeros, np.arange(count), shed_mw, 2.0 * self._listed)
        free = Offers.free(len(case.grid.units))
        study = replace(
            case.study, load_offers=distance, p_offers=free, q_offers=free, max_shed_mw=zeros
        )
        relaxed = with_free_devices(replace(case, study=study))
        if case.settings.model == "dc":
            return attempt(relaxed, near_before(case), flat_start(case), None)
        if start is not None and start is not self._last:
            done = run_solver(relaxed, start.watched, start, _GO_ON)
            if done.dispatch and done.watched.covers(near(done.case, done.dispatch.state, 1.0)):
                return done
        if start is not None:
            done = attempt(relaxed, start.watched, start, "warm", far=True)
            if done.dispatch is not None:
                return done
        return attempt(relaxed, near_before(case), flat_start(case), "cold")
