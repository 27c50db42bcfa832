"""The equilibrium as one convex program.

It minimises the expected cost of all players, less premiums, plus half the price slope times the
square of each price maker's output. The conditions for its optimum are then, term by term, those
of every player's own problem, and the multipliers of the balances are the prices.
"""

import numpy as np
from numpy.typing import ArrayLike

from gridils.arrays import Floats, Ints, Mask
from gridils.equilibrium.model import Clearing, Investment, Market, Periods
from gridils.equilibrium.players import Plants
from gridils.solvers.program import Program, Solution

# An interior-point solver stops a hair inside its bounds.
_AT_BOUND_MW = 1e-8


class Formulation:
    """With `target_mw`, firms also invest and exit, and the auction buys that much capacity."""

    def __init__(self, market: Market, periods: Periods, target_mw: float | None = None) -> None:
        self.market, self.periods, self.program = market, periods, Program()
        self._investing = target_mw is not None
        # Of each block, the position by period and player; -1 where there is none.
        self._columns: dict[str, Ints] = {}
        self._rows: dict[str, Ints] = {}
        if target_mw is not None:
            add_investment(self.program, market.pool.plants, target_mw)
        self._variable_output()
        self._variable_consumer_actions()
        self._constraint_price_makers()
        self._constraint_storage()
        self._constraint_fuel()
        self._constraint_no_selling()
        self._constraint_balance()

    def _variable_output(self) -> None:
        pool = self.market.pool
        plants, availability = pool.plants, self.periods.availability[:, pool.first]
        varies = self._investing & ((plants.max_investment_mw > 0) | plants.can_exit)
        follows = varies & (availability > 0)
        output = self._variables(
            "output",
            np.where(follows, np.inf, availability * plants.capacity_mw),
            plants.cost_per_mwh - plants.premium_per_mwh,
            plants.cost_slope,
        )
        if self._investing:
            rows = self._constraints("capacity", follows, -np.inf, 0.0)
            self._link(rows, output, 1.0)
            self._link(rows, self.program.variables["capacity"], -availability)

    def _variable_consumer_actions(self) -> None:
        groups, periods = self.market.consumers, self.periods
        everywhere = np.ones_like(periods.demand_mw)
        rate_mw = everywhere * groups.storage_mw * (groups.storage_mwh > 0)
        lossy = groups.storage_loss > 0
        self._variables(
            "shed", periods.max_shed_mw, periods.shed_cost_per_mwh, periods.shed_cost_slope
        )
        self._variables(
            "own", periods.own_limit_mw(groups), groups.own_cost_per_mwh, groups.own_cost_slope
        )
        self._variables("pv", periods.pv_mw, groups.pv_cost_per_mwh - groups.pv_premium_per_mwh)
        # Without loss one signed variable does, and cannot run both ways at once.
        self._variables("charge", rate_mw, lower=-rate_mw * ~lossy)
        self._variables("discharge", rate_mw * lossy)
        self._variables("stored", groups.storage_mwh * (rate_mw > 0))
        #: By how much one MW of each action lowers what its group buys.
        self._relief: dict[str, ArrayLike] = {
            "shed": 1.0,
            "own": 1.0,
            "pv": 1.0,
            "charge": -1.0,
            "discharge": 1 - groups.storage_loss,
        }
        self._most_relief_mw = (
            periods.max_shed_mw + periods.own_limit_mw(groups) + periods.pv_mw + rate_mw
        )

    def _constraint_price_makers(self) -> None:
        plants, periods = self.market.pool.plants, self.periods
        for firm in np.unique(plants.owner[plants.price_maker]):
            sold = self._columns["output"][:, plants.owner == firm]
            if sold.shape[1] > 1:
                name, free = f"sales {firm}", np.full((len(periods), 1), np.inf)
                parts, sold = sold, self._variables(name, free, lower=-free)
                rows = self._constraints(name, free > 0, 0.0, 0.0)
                self._link(rows, sold, -1.0)
                self._link(rows, parts, 1.0)
            runs = sold[:, 0] >= 0
            self.program.curvature[sold[runs, 0]] += (periods.weight * periods.price_slope)[runs]

    def _constraint_storage(self) -> None:
        stored, previous = self._columns["stored"], self.periods.previous[:, None]
        start_mwh = self.periods.start_stored_mwh * (previous < 0)
        rows = self._constraints("storage", stored >= 0, start_mwh, start_mwh)
        self._link(rows, stored, 1.0)
        self._link(rows, np.where(previous >= 0, stored[previous[:, 0]], -1), -1.0)
        self._link(rows, self._columns["charge"], -1.0)
        self._link(rows, self._columns["discharge"], 1.0)

    def _constraint_fuel(self) -> None:
        """One row for the end of each scenario, over all the periods that lead to it."""
        periods, own = self.periods, self._columns["own"]
        last = np.bincount(periods.previous + 1, minlength=len(periods) + 1)[1:] == 0
        limited = last[:, None] & (own >= 0) & np.isfinite(periods.start_fuel_mwh)
        rows = self._constraints("fuel", limited, -np.inf, periods.start_fuel_mwh)
        if limited.any():
            later, earlier = periods.lineage
            self._link(rows[later[last[later]]], own[earlier[last[later]]], 1.0)

    def _constraint_no_selling(self) -> None:
        demand_mw = self.periods.demand_mw
        could = ~self.market.consumers.sells & (self._most_relief_mw > demand_mw)
        rows = self._constraints("no_selling", could, -np.inf, demand_mw)
        for name, relief in self._relief.items():
            self._link(rows, self._columns[name], relief)

    def _constraint_balance(self) -> None:
        market = self.market
        demand_mw = self.periods.demand_mw @ market.consumer_nodes
        everywhere = np.ones(demand_mw.shape, dtype=bool)
        rows = self._constraints("balance", everywhere, demand_mw, demand_mw)
        supplies = [("output", market.plant_nodes[market.pool.first])]
        supplies += [
            (name, market.consumer_nodes * np.reshape(relief, (-1, 1)))
            for name, relief in self._relief.items()
        ]
        for name, shares in supplies:
            player, node = np.nonzero(shares)
            self._link(rows[:, node], self._columns[name][:, player], shares[player, node])
        if market.network:
            market.network.add_to(self.program, rows)

    def _variables(
        self,
        name: str,
        upper: Floats,
        cost_per_mwh: ArrayLike = 0.0,
        cost_slope: ArrayLike = 0.0,
        lower: Floats | None = None,
    ) -> Ints:
        used, weight = upper > 0, self.periods.weight[:, None]
        self._columns[name] = columns = np.full(upper.shape, -1)
        if used.any():
            least = np.zeros(used.sum()) if lower is None else lower[used]
            columns[used] = added = self.program.add_variables(name, least, upper[used])
            self.program.cost[added] = (used * weight * np.asarray(cost_per_mwh))[used]
            self.program.curvature[added] = 2 * (used * weight * np.asarray(cost_slope))[used]
        return columns

    def _constraints(self, name: str, used: Mask, lower: ArrayLike, upper: ArrayLike) -> Ints:
        self._rows[name] = rows = np.full(used.shape, -1)
        if used.any():
            low, high = (np.broadcast_to(side, used.shape)[used] for side in (lower, upper))
            rows[used] = self.program.add_constraints(name, low.astype(float), high)
        return rows

    def _link(self, rows: Ints, columns: Ints, values: ArrayLike) -> None:
        used = (rows >= 0) & (columns >= 0)
        if used.any():
            entries = (np.broadcast_to(part, used.shape)[used] for part in (rows, columns, values))
            self.program.add_linear(*entries)

    def purchases(self) -> tuple[Ints, Floats, Floats]:
        """The rows that clear markets, with the MW bought in each and the hours it stands for.

        They go by period and node, and the auction, if there is one, comes last.
        """
        rows, weight = self._rows["balance"], self.periods.weight
        bought_mw = (self.periods.demand_mw @ self.market.consumer_nodes).ravel()
        # A node with no demand counts a little, so that its price too goes to an end of its range.
        bought_mw = np.maximum(bought_mw, 1e-4 * (bought_mw.max() or 1.0))
        found = rows.ravel(), bought_mw, weight.repeat(rows.shape[1])
        if not self._investing:
            return found
        auction = self.program.constraints["auction"]
        # The hair more gives the auction a rent that either market could pay.
        target_mw = 1.001 * np.maximum(self.program.row_lower[auction], 0)
        return np.r_[found[0], auction], np.r_[found[1], target_mw], np.r_[found[2], weight.sum()]

    def read(self, solution: Solution) -> tuple[Clearing, Investment | None]:
        """The solution by player, with the weights divided out of its prices."""
        market, periods, program = self.market, self.periods, self.program
        weight, x = periods.weight[:, None], snapped(program, solution.x)
        # Position -1 reads the zero at the end.
        padded_x, padded_price = np.append(x, 0.0), np.append(solution.row_price, 0.0)
        mw = {name: padded_x[columns] for name, columns in self._columns.items()}
        price = {name: padded_price[rows] for name, rows in self._rows.items()}
        investment, capacity_mw = None, market.plants.capacity_mw
        if self._investing:
            investment = read_investment(market, program, x, solution.row_price)
            capacity_mw = investment.capacity_mw(market.plants)
        fuel_value = np.zeros_like(periods.demand_mw)
        for group in np.flatnonzero(price["fuel"].any(axis=0)):
            later, earlier = periods.lineage
            fuel_value[:, group] = -np.bincount(earlier, price["fuel"][later, group])
        va_rad: Floats = np.zeros((len(periods), 0))
        congestion = va_rad
        if market.network:
            va_rad, congestion = market.network.read(program, solution)
        clearing = Clearing(
            output_mw=market.pool.split(mw["output"], capacity_mw),
            shed_mw=mw["shed"],
            own_mw=mw["own"],
            pv_mw=mw["pv"],
            charge_mw=np.maximum(mw["charge"], 0),
            discharge_mw=mw["discharge"] + np.maximum(-mw["charge"], 0),
            va_rad=va_rad,
            price=price["balance"] / weight,
            stored_value=-price["storage"] / weight,
            fuel_value=fuel_value / weight,
            selling_value=-price["no_selling"] / weight,
            congestion_price=congestion / weight,
        )
        return clearing, investment


def snapped(program: Program, x: Floats) -> Floats:
    for bound in (program.lower, program.upper):
        x = np.where(np.abs(x - bound) < _AT_BOUND_MW, bound, x)
    return x


def add_investment(program: Program, plants: Plants, target_mw: float) -> None:
    """Capacity is what exists, plus what is built, less what closes; it must meet the target."""
    none = np.zeros(len(plants))
    built = program.add_variables("built", none, plants.max_investment_mw)
    closed = program.add_variables("closed", none, plants.capacity_mw * plants.can_exit)
    capacity = program.add_variables("capacity", none - np.inf, np.inf)
    program.cost[built] = plants.investment_per_mw_year
    program.cost[capacity] = plants.maintenance_per_mw_year
    rows = program.add_constraints("stock", plants.capacity_mw, plants.capacity_mw)
    for columns, sign in ((capacity, 1.0), (built, -1.0), (closed, 1.0)):
        program.add_linear(rows, columns, sign)
    least_mw = np.array([target_mw if target_mw > 0 else -np.inf])
    auction = program.add_constraints("auction", least_mw, np.inf)
    program.add_linear(auction.repeat(len(plants)), capacity, plants.derating)


def read_investment(market: Market, program: Program, x: Floats, row_price: Floats) -> Investment:
    """Firms with the same option build equal parts, and close in proportion to what they own."""
    pool, plants = market.pool, market.plants
    return Investment(
        built_mw=pool.split(x[program.variables["built"]], np.ones(len(plants))),
        closed_mw=pool.split(x[program.variables["closed"]], plants.capacity_mw),
        capacity_price_per_mw_year=float(row_price[program.constraints["auction"][0]]),
    )
