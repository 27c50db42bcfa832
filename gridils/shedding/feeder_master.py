"""The cheapest set of feeders that the cuts found so far allow, as an integer program."""

from typing import NamedTuple

import highspy
import numpy as np

from gridils.arrays import Floats, Ints, Mask
from gridils.market.offers import Offers
from gridils.solvers.highs import load_highs
from gridils.solvers.program import Program

_SUB_SEARCHES = ("rins", "rens", "root_reduced_cost")
_FIRST_TANGENTS = 9
_WORK_PER_NODE = 1e5


class Proposal(NamedTuple):
    #: None if no set was found that is cheaper than the ceiling.
    opened: Mask | None
    #: No set that the cuts allow costs less.
    least_per_h: float


class _Cut(NamedTuple):
    """`slope` . (MW shed at each load) + `of_rest` * (cost of the rest) is at least `low`."""

    slope: Floats
    of_rest: float
    low: float


class FeederMaster:
    """Cuts are stated in the MW shed at each load. Costs are in `price_per_mwh` times a MW."""

    #: Whether small programs go to our compiled search.
    compiled = False

    def __init__(
        self, load: Ints, mw: Floats, cost_per_h: Floats, curves: Offers, price_per_mwh: float
    ) -> None:
        """`curves` are what the loads' steps and squares add to the feeders' `cost_per_h`."""
        self.load, self.mw, self.cost_per_h = load, mw, cost_per_h
        self.curves, self.price_per_mwh = curves, price_per_mwh
        program, count = Program(), len(curves.price_per_mwh)
        self._open = program.add_variables("open", np.zeros(len(mw)), 1.0)
        self._rest = program.add_variables("rest", np.zeros(1), 0.0)
        self._most_mw = np.bincount(load, mw, minlength=count).astype(float)
        self._curved = np.flatnonzero(curves.cost_per_h(self._most_mw) > 0)
        self._curve = program.add_variables("curve", np.zeros(len(self._curved)), np.inf)
        program.cost[:] = 1.0
        program.cost[self._open] = cost_per_h / price_per_mwh
        # Of feeders that are alike, the first opens first.
        order = np.lexsort((cost_per_h, mw, load))
        alike = np.flatnonzero(~np.diff([load[order], mw[order]]).any(axis=0))
        rows = program.add_constraints("order", np.zeros(len(alike)), np.inf)
        program.add_linear(rows, order[alike], 1.0)
        program.add_linear(rows, order[alike + 1], -1.0)
        self._program, self._limit_rows = program, list[int]()
        #: The least and the most that each load may shed.
        self.range_mw = np.array([0 * self._most_mw, self._most_mw])
        self._cuts: list[_Cut] = []
        for share in np.linspace(0, 1, _FIRST_TANGENTS):
            self.add_tangents(share * self._most_mw)

    def _add_row(self, columns: Ints, values: Floats, low: float, high: float = np.inf) -> None:
        row = self._program.add_constraints("cut", np.array([low]), high)
        self._program.add_linear(np.repeat(row, len(columns)), columns, values)

    def limit_shedding(self, low_mw: Floats, high_mw: Floats) -> None:
        self.range_mw = np.array([low_mw, high_mw])
        for load in np.flatnonzero((low_mw > 0) | (high_mw < self._most_mw - 1e-9)):
            if len(own := np.flatnonzero(self.load == load)):
                self._add_row(own, self.mw[own], low_mw[load], high_mw[load])

    def let_rest_vary(self, least_per_h: float) -> None:
        """The rest is the cost of generation, and of loads that have no feeders."""
        self._program.lower[self._rest] = least_per_h / self.price_per_mwh
        self._program.upper[self._rest] = np.inf

    def add_tangents(self, shed_mw: Floats) -> None:
        cost, slope = self.curves.cost_per_h(shed_mw), self.curves.marginal_per_mwh(shed_mw)
        for load, column in zip(self._curved, self._curve, strict=True):
            own = np.flatnonzero(self.load == load)
            values = np.r_[1.0, -slope[load] * self.mw[own] / self.price_per_mwh]
            low = (cost[load] - slope[load] * shed_mw[load]) / self.price_per_mwh
            self._add_row(np.r_[column, own], values, low)

    def add_cost_cut(self, shed_mw: Floats, rest_per_h: float, slope_per_mwh: Floats) -> None:
        slope = -slope_per_mwh / self.price_per_mwh
        self._add_cut(_Cut(slope, 1.0, rest_per_h / self.price_per_mwh + float(slope @ shed_mw)))

    def add_limit_cut(self, shed_mw: Floats, gap_mw: float, slope: Floats) -> None:
        """`shed_mw` is `gap_mw` from any shedding that holds the limits."""
        self._limit_rows.append(len(self._program.row_lower))
        self._add_cut(_Cut(-slope, 0.0, gap_mw - float(slope @ shed_mw)))

    def _add_cut(self, cut: _Cut) -> None:
        self._cuts.append(cut)
        values = np.append(cut.slope[self.load] * self.mw, cut.of_rest)
        self._add_row(np.append(self._open, self._rest), values, cut.low)
        # The dual simplex starts from a bound on each variable.
        least, most = self.rest_range
        if cut.of_rest and most > least:
            self._program.lower[self._rest] = max(least, cut.low - values[:-1].clip(min=0).sum())

    @property
    def rest_range(self) -> tuple[float, float]:
        return self._program.lower[self._rest][0], self._program.upper[self._rest][0]

    @property
    def cuts(self) -> tuple[Floats, Floats, Floats]:
        """Each field of `_Cut`, with a row for each cut."""
        slope, of_rest, low = map(np.array, zip(*self._cuts, strict=True))
        return slope, of_rest, low

    def exclude(self, opened: Mask) -> None:
        self._add_row(self._open, np.where(opened, -1.0, 1.0), 1.0 - opened.sum())

    def propose(
        self, ceiling_per_h: float, gap_per_h: float, fixed: Floats, margin_mw: float, nodes: int
    ) -> Proposal:
        """Within `gap_per_h` of the cheapest that is `margin_mw` inside every limit's cut.

        `fixed` is 1 for a feeder that is opened, 0 for one that is not, and NaN if it is free.
        """
        program, price = self._program.copy(), self.price_per_mwh
        program.row_lower[self._limit_rows] += margin_mw
        program.lower[self._open], program.upper[self._open] = fixed == 1, fixed != 0
        x, least = self.search(program, self._open, ceiling_per_h / price, gap_per_h / price, nodes)
        return Proposal(None if x is None else x[self._open] > 0.5, least * price)

    def search(
        self,
        program: Program,
        whole: Ints,
        ceiling: float,
        gap: float,
        nodes: int,
        needs_bound: bool = True,
    ) -> tuple[Floats | None, float]:
        """A solution and a bound, in so many `nodes` of HiGHS. Ours gets about the same time."""
        if self.compiled:
            # A run that keeps to Ipopt does not load this kernel.
            from gridils.solvers.small_binary import search_small

            found = search_small(program, whole, ceiling, gap, _WORK_PER_NODE * nodes)
            if found and (found.bound > -np.inf or not needs_bound):
                return found
        highs = load_highs(program)
        kinds = np.full(len(whole), highspy.HighsVarType.kInteger)
        highs.changeColsIntegrality(len(whole), whole.astype(np.int32), kinds)
        options = {
            "objective_bound": ceiling,
            "mip_abs_gap": gap,
            "mip_rel_gap": 0.0,
            "mip_max_nodes": nodes,
            "mip_allow_restart": False,
            # On these small programs they take most of the time, and find nothing better.
            **{f"mip_heuristic_run_{name}": False for name in _SUB_SEARCHES},
            "primal_feasibility_tolerance": 1e-7,
        }
        for name, value in options.items():
            highs.setOptionValue(name, value)
        highs.run()
        status, info = highs.getModelStatus(), highs.getInfo()
        if status == highspy.HighsModelStatus.kInfeasible:
            return None, ceiling
        found = info.primal_solution_status == highspy.SolutionStatus.kSolutionStatusFeasible
        is_cheaper = found and info.objective_function_value < ceiling
        x = np.array(highs.getSolution().col_value) if is_cheaper else None
        return x, min(info.mip_dual_bound, ceiling)
