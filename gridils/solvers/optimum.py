"""What an optimum implies: which limits are active, how far prices can range, what moves next."""

from dataclasses import dataclass
from functools import cached_property, partial

import highspy
import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu

from gridils.arrays import Floats, Ints, Mask
from gridils.solvers.derivatives import hessian, jacobian
from gridils.solvers.highs import load_highs
from gridils.solvers.interior.tactics import NAME
from gridils.solvers.null_space import NEGLIGIBLE, left_null_space
from gridils.solvers.program import SCALED_PRICE, TIE_BREAK_STRENGTH, Program, Solution

_TOUCHING = 1e-7
# In typical prices: a range below the first is a point, and one above the second is endless.
_POINT, _ENDLESS = 1e-4, 1e6


@dataclass(frozen=True)
class PriceRanges:
    """The prices of some rows over all multipliers that fit the optimum."""

    low: Floats
    high: Floats
    #: Changes to all row prices that keep the optimality conditions; one column each.
    directions: Floats
    #: For each row, the steps along `directions` to its highest price, or if that is endless
    #: to its lowest.
    steps: Floats


class Optimum:
    """A solved program, with its active set."""

    def __init__(self, program: Program, solution: Solution) -> None:
        self.program, self.solution = program, solution
        #: Prices below this are solver noise, or come from the tie-break.
        self.price_noise = program.price_scale * (
            20 * TIE_BREAK_STRENGTH if solution.solver in ("Ipopt", NAME) else 1e-9
        )
        scale = SCALED_PRICE / program.price_scale
        self.row_side = _sides(
            solution.row_value, program.row_lower, program.row_upper, solution.row_price * scale
        )
        self.bound_side = _sides(
            solution.x, program.lower, program.upper, solution.bound_price * scale
        )
        self._rows = np.flatnonzero(self.row_side.any(axis=0))
        self._free = np.flatnonzero(~self.bound_side.any(axis=0))

    @cached_property
    def jacobian(self) -> sparse.csr_array:
        return jacobian(self.program, self.solution.x)

    @cached_property
    def row_price(self) -> Floats:
        """The solver's prices with the noise removed."""
        price, buses = self.solution.row_price, self.program.buses
        counts = (np.abs(price) > self.price_noise) & self.row_side.any(axis=0)
        if buses is not None and not counts[buses[2]].any() and self._costs_least_anyhow():
            # Where power is free, what limits hold back is the tie-break alone.
            return np.zeros(len(price))
        return np.where(counts, price, 0.0)

    def _costs_least_anyhow(self) -> bool:
        """Whether the cost would be no lower without any row."""
        slope, (at_lower, at_upper) = self.program.gradient(self.solution.x), self.bound_side
        return not (((slope > 0) & ~at_lower) | ((slope < 0) & ~at_upper)).any()

    @cached_property
    def price_directions(self) -> Floats:
        """A basis of the changes in row prices that leave every free variable in balance."""
        # An interior point keeps off the ends of the prices that fit, so zero is then the only one.
        if self.solution.waypoints and not self.row_price.any() and self._prices_have_an_end():
            return np.zeros((len(self.row_price), 0))
        basis = self._null_space()
        directions = np.zeros((len(self.row_price), basis.shape[1]))
        directions[self._rows] = basis
        return directions

    def _prices_have_an_end(self) -> bool:
        """Sure for one island in which some power can move. Where none can, any price fits."""
        program = self.program
        assert program.buses is not None
        angles, _, balances, _ = program.buses
        live, moves = np.isfinite(program.row_lower[balances]), program.lower < program.upper
        is_balance = np.bincount(balances[live], minlength=len(program.row_lower)) > 0
        powers = program.entry_column[is_balance[program.entry_row]]
        return bool(np.count_nonzero(live & ~moves[angles]) == 1 and moves[powers].any())

    def on_variables(self, row_prices: Floats) -> Floats:
        """What these prices of the rows pay for each variable. They may be several columns."""
        if not row_prices.any():
            return np.zeros((len(self.solution.x), *row_prices.shape[1:]))
        return np.asarray(self.jacobian.T @ row_prices)

    def bound_prices(self, row_price: Floats) -> Floats:
        """The bound prices that go with these row prices."""
        implied = self.program.gradient(self.solution.x) - self.on_variables(row_price)
        return np.where(self.bound_side.any(axis=0), implied, 0.0)

    def price_ranges(self, rows: Ints) -> PriceRanges:
        """The highest price of a row is the rise in cost when its bound is raised a little."""
        directions, price = self.price_directions, self.row_price[rows]
        low, high, steps = price.copy(), price.copy(), np.zeros((len(rows), directions.shape[1]))
        size = np.linalg.norm(directions[rows], axis=1)
        moving = np.flatnonzero(size > 0)
        scale, region = self.program.price_scale, self._price_region() if len(moving) else Program()
        # Steps count from the solver's prices, which run off where a range is open on one side.
        endless_step = _ENDLESS + 2 * float(np.linalg.norm(self.row_price)) / scale
        furthest_along = partial(_furthest, region, endless_step=endless_step)
        if len(moving) > directions.shape[1]:
            # A box round the region shows most prices to be points. NaN, for no end, shows nothing.
            axes = np.eye(directions.shape[1])
            width = np.diag(furthest_along(axes) - furthest_along(-axes))
            moving = moving[~(np.abs(directions[rows[moving]]) @ width < _POINT)]
        if len(moving):
            # Rounding only groups them: a rounded heading would slide for ever along an open side.
            headings = directions[rows[moving]] / size[moving, None]
            _, first, group = np.unique(
                headings.round(6) + 0.0, axis=0, return_index=True, return_inverse=True
            )
            furthest = furthest_along(np.vstack([-headings[first], headings[first]]))
            for bound, sign, found in zip((low, high), (-1, 1), np.split(furthest, 2), strict=True):
                step = found[group.ravel()] * scale
                endless = np.isnan(step[:, 0])
                change = (directions[rows[moving]] * step).sum(axis=1)
                bound[moving] += np.where(endless, sign * np.inf, change)
                steps[moving[~endless]] = step[~endless]
            point = high - low < _POINT * np.maximum(scale, np.abs(price) / 10)
            low[point], high[point], steps[point] = price[point], price[point], 0
        return PriceRanges(low, high, directions, steps)

    def response(self, row_shift: Floats) -> Floats | None:
        """How the variables move per unit of `row_shift` in the row bounds.

        None at a kink, where the active limits leave no way to follow the shift.
        """
        wanted, response = row_shift[self._rows], np.zeros(len(self.solution.x))
        if (moved := self._moves(wanted)) is None:
            return None
        response[self._free] = moved
        error = (self.jacobian @ response)[self._rows] - wanted
        return response if np.abs(error).max(initial=0) < 1e-6 else None

    def balancing_prices(self, rows: Ints, columns: Ints, pushes: Floats) -> Floats | None:
        """The prices of `rows` that put each column of `pushes` on as many `columns`, if unique."""
        try:
            return splu(self.jacobian[rows][:, columns].T.tocsc()).solve(pushes)
        except RuntimeError:
            return None

    def _null_space(self) -> Floats:
        return left_null_space(self.jacobian[self._rows][:, self._free])

    def _hessian(self) -> sparse.csr_array:
        return hessian(self.program, self.solution.x, self.solution.row_price)

    @property
    def _tie_break_curvature(self) -> Floats:
        return self.program.tie_break_weight[self._free] * TIE_BREAK_STRENGTH + 1e-11

    def _moves(self, wanted: Floats) -> Floats | None:
        """Of the free variables, for these changes in the active rows."""
        free = self._free
        active = self.jacobian[self._rows][:, free]
        curvature = self._hessian()[free][:, free] / self.program.price_scale
        curvature += sparse.diags_array(self._tie_break_curvature)
        slack = sparse.eye_array(len(self._rows)) * -1e-13
        system = sparse.block_array([[curvature, active.T], [active, slack]], format="csc")
        try:
            return splu(system).solve(np.r_[np.zeros(len(free)), wanted])[: len(free)]
        except RuntimeError:
            return None

    def _price_region(self) -> Program:
        """The steps, in typical prices, that keep the sign of every inequality's price."""
        directions = self.price_directions
        changes = np.vstack([directions, -self.on_variables(directions)])
        prices = np.r_[self.row_price, self.bound_prices(self.row_price)] / self.program.price_scale
        at_lower, at_upper = np.hstack([self.row_side, self.bound_side])
        changes[np.abs(changes) < NEGLIGIBLE] = 0
        signed = np.flatnonzero((at_lower != at_upper) & changes.any(axis=1))
        sign = np.where(at_lower, 1.0, -1.0)[signed]
        region = Program()
        columns = region.add_variables("step", np.full(directions.shape[1], -np.inf), np.inf)
        rows = region.add_constraints("sign", -np.maximum(sign * prices[signed], 0), np.inf)
        entries = sparse.coo_array(changes[signed] * sign[:, None])
        region.add_linear(rows[entries.row], columns[entries.col], entries.data)
        return region


def _sides(value: Floats, lower: Floats, upper: Floats, scaled_price: Floats) -> Mask:
    """At the lower bound; at the upper. A bound counts as reached if its price passes the gap."""
    fixed = lower == upper
    reach = np.clip([scaled_price, -scaled_price], _TOUCHING, 1e-4)
    return (np.array([value - lower, upper - value]) < reach) | fixed


def _furthest(region: Program, headings: Floats, endless_step: float = _ENDLESS) -> Floats:
    """The point of the region furthest along each heading; NaN where there is no end to it."""
    highs, sides = load_highs(region), region.linear_matrix().toarray()
    highs.setOptionValue("presolve", "off")
    points, left = np.full(headings.shape, np.nan), np.arange(len(headings))
    columns = np.arange(headings.shape[1], dtype=np.int32)
    while len(left):
        highs.changeColsCost(len(columns), columns, -headings[left[0]])
        highs.run()
        if highs.getModelStatus() == highspy.HighsModelStatus.kUnknown:
            # It stalled on the basis of the last heading, which must not pass for no end.
            highs.clearSolver()
            highs.run()
        settled = left == left[0]
        if highs.getModelStatus() == highspy.HighsModelStatus.kOptimal:
            # A corner also serves every heading that presses only on the sides that meet there.
            meeting = sides[np.array(highs.getSolution().row_dual) != 0]
            meeting /= np.linalg.norm(meeting, axis=1, keepdims=True)
            weights = np.linalg.lstsq(meeting.T, -headings[left].T, rcond=None)[0].clip(min=0)
            settled |= np.abs(weights.T @ meeting + headings[left]).max(axis=1) < 1e-9
            points[left[settled]] = highs.getSolution().col_value
        left = left[~settled]
    points[(headings * points).sum(axis=1) >= endless_step] = np.nan
    return points
