"""The long-term equilibrium of Bertsch et al. (2018): invest on sample days, then run the year.

Time is cut into windows. Each starts with empty stores and full tanks, so only the capacities tie
one window to another.
"""

from dataclasses import dataclass, replace
from functools import reduce
from operator import add

import numpy as np

from gridils.arrays import Floats, Ints
from gridils.equilibrium.accounts import Accounts, account, objective_per_h, system_price
from gridils.equilibrium.benders import clear_by_benders
from gridils.equilibrium.case import EquilibriumCase
from gridils.equilibrium.model import Investment, Market, Periods, chained
from gridils.equilibrium.policy import Policy
from gridils.equilibrium.proof import Residuals, worst_of
from gridils.equilibrium.sampled import SampledHours
from gridils.equilibrium.solve import (
    Equilibrium,
    NoEquilibriumError,
    clear,
    shortage_error,
    solve_each,
    within,
)
from gridils.errors import bad_input
from gridils.io.case_file import Section
from gridils.options.choices import InvestmentMethod
from gridils.solvers.executor import Executor

# First days in winter, spring and summer, and the days of a 366-day year that each stands for.
_USUAL_DAYS, _USUAL_DAY_COUNT = {15: 91, 105: 182, 197: 93}, 8
# Periods in one program of the full year: enough to hide the cost of stating it.
_BATCH_PERIODS = 400


@dataclass(frozen=True)
class LongTermSettings:
    year_h: int
    window_h: int
    target_mw: float
    #: The sample hours, from 0, with the hours that each stands for and its place in its window.
    hour: Ints
    weight: Floats
    step: Ints


def read_long_term(case: EquilibriumCase, window_h: int | None = None) -> LongTermSettings:
    """`window_h` overrides the case's own."""
    section = case.settings.section("long_term").allow(
        "capacity_target_mw", "window_h", "hours_per_year", "days"
    )
    given_h = case.weather.hour_count or len(case.demand.demand_mw)
    year_h = section.integer("hours_per_year", 8784 if given_h == 8784 else 8760, most=8784)
    window_h = window_h or section.integer("window_h", 48)
    runs = [_run_of_days(days, year_h) for days in section.sections("days")]
    if not runs and year_h < 8760:
        runs = [(np.arange(year_h), 1.0)]
    elif not runs:
        hours = np.arange(24 * _USUAL_DAY_COUNT)
        runs = [
            (24 * (first - 1) + hours, days / _USUAL_DAY_COUNT * year_h / 8784)
            for first, days in _USUAL_DAYS.items()
        ]
    weight = np.concatenate([np.full(len(hours), each) for hours, each in runs])
    if abs(weight.sum() / year_h - 1) > 0.005:
        fault = f"the weighted days stand for {weight.sum():g} hours, but the year has {year_h}"
        raise bad_input(section.place, fault, "Make count times weight sum to the days of the year")
    return LongTermSettings(
        year_h=year_h,
        window_h=window_h,
        target_mw=section.number("capacity_target_mw", 0),
        hour=np.concatenate([hours for hours, _ in runs]),
        weight=weight,
        step=np.concatenate([np.arange(len(hours)) % window_h for hours, _ in runs]),
    )


def _run_of_days(days: Section, year_h: int) -> tuple[Ints, float]:
    first = days.allow("first", "count", "weight").integer("first", most=year_h // 24)
    count = days.integer("count", most=year_h // 24 - first + 1)
    return np.arange(24 * (first - 1), 24 * (first - 1 + count)), days.number("weight", least=1e-3)


@dataclass(frozen=True)
class Operation:
    """Plants of given capacities, run over weighted hours. Arrays are by period."""

    accounts: Accounts
    weight: Floats
    price_per_mwh: Floats
    #: What the equilibrium minimises, without investment and maintenance.
    objective: float
    open_price_h: float
    residuals: Residuals


@dataclass(frozen=True)
class LongTermRun:
    #: The players before investment and exit.
    market: Market
    investment: Investment
    capacity_price_is_open: bool
    operation: Operation
    #: The players after them, with the equilibrium in which they were decided.
    sampled: SampledHours

    @property
    def capacity_mw(self) -> Floats:
        return self.investment.capacity_mw(self.market.plants)

    @property
    def investment_cost(self) -> Floats:
        return self.investment.built_mw * self.market.plants.investment_per_mw_year

    @property
    def maintenance_cost(self) -> Floats:
        return self.capacity_mw * self.market.plants.maintenance_per_mw_year

    @property
    def capacity_revenue(self) -> Floats:
        """Capacity has a price only when all of it is needed, so all of it is paid."""
        firm_mw = self.capacity_mw * self.market.plants.derating
        return firm_mw * self.investment.capacity_price_per_mw_year

    @property
    def profit(self) -> Floats:
        earned = self.operation.accounts.margin + self.capacity_revenue
        return earned - self.investment_cost - self.maintenance_cost

    @property
    def levies(self) -> tuple[Floats, Floats]:
        """What each group pays for capacity and for premiums, by its share of demand."""
        accounts = self.operation.accounts
        share = accounts.demand_mwh / (accounts.demand_mwh.sum() or 1.0)
        premiums = accounts.premium_revenue.sum() + accounts.pv_premium.sum()
        return share * self.capacity_revenue.sum(), share * premiums

    @property
    def consumer_cost(self) -> Floats:
        return self.operation.accounts.group_cost + sum(self.levies)

    @property
    def objective(self) -> float:
        return self.operation.objective + (self.investment_cost + self.maintenance_cost).sum()


@dataclass(frozen=True)
class LongTermModel:
    """Solves one policy of a case."""

    case: EquilibriumCase
    policy: Policy
    settings: LongTermSettings
    method: InvestmentMethod
    executor: Executor

    def sample(self) -> Periods:
        """The sample days of every scenario, one scenario after another."""
        days, probability = self.settings, self.case.weather.scenarios["probability"].to_numpy()
        return self.case.periods(
            self.policy,
            np.arange(len(probability)).repeat(len(days.hour)),
            np.tile(days.hour, len(probability)),
            np.outer(probability, days.weight).ravel(),
            chained(np.tile(days.step, len(probability)) == 0),
        )

    def invest(self, periods: Periods) -> LongTermRun:
        """The equilibrium with investment and exit, accounted over these same periods."""
        market = self.policy.applied_to(self.case.market)
        plants, target_mw = market.plants, self.settings.target_mw * self.policy.capacity_market
        counts = plants.derating > 0
        most_mw = (plants.capacity_mw + plants.max_investment_mw)[counts] @ plants.derating[counts]
        if most_mw < target_mw:
            raise NoEquilibriumError(
                "infeasible",
                f"The capacity auction is {target_mw - most_mw:.6g} MW short of its target, with "
                "everything built that may be",
            )
        if self.method == "benders":
            found = clear_by_benders(market, periods, target_mw, self.executor)
        else:
            found = clear(market, periods, target_mw)
        assert found.investment is not None
        built = market.with_capacity(found.investment.capacity_mw(plants))
        operation, sampled = _operation(built, periods, found), SampledHours(built, periods, found)
        return LongTermRun(
            market, found.investment, found.capacity_price_is_open, operation, sampled
        )

    def operate(self, run: LongTermRun, full_year: bool) -> LongTermRun:
        """The run's capacities and capacity price, in every scenario's year or sample days."""
        settings, market = self.settings, run.sampled.market
        hour, weight, step = settings.hour, settings.weight, settings.step
        if full_year:
            hour, weight = np.arange(settings.year_h), np.ones(settings.year_h)
            step = hour % settings.window_h
        windows = max(_BATCH_PERIODS // (settings.window_h * market.plant_nodes.shape[1]), 1)
        cuts = np.flatnonzero(step == 0)[windows::windows]
        batches = [
            (scenario, hour[rows], probability * weight[rows], chained(step[rows] == 0))
            for scenario, probability in enumerate(self.case.weather.scenarios["probability"])
            for rows in np.split(np.arange(len(hour)), cuts)
        ]
        context = self.case, self.policy, run.sampled
        parts = solve_each(self.executor, _operate_batch, context, batches)
        if errors := [part for part in parts if isinstance(part, NoEquilibriumError)]:
            shortages = tuple(short for error in errors for short in error.shortages)
            error = shortage_error(shortages) if shortages else errors[0]
            raise within(error, "with the capacities chosen on the sample days")
        done = [part for part in parts if isinstance(part, Operation)]
        operation = Operation(
            accounts=reduce(add, (part.accounts for part in done)),
            weight=np.concatenate([part.weight for part in done]),
            price_per_mwh=np.concatenate([part.price_per_mwh for part in done]),
            objective=sum(part.objective for part in done),
            open_price_h=sum(part.open_price_h for part in done),
            residuals=worst_of([run.operation.residuals, *(part.residuals for part in done)]),
        )
        return replace(run, operation=operation)


def _operate_batch(
    context: tuple[EquilibriumCase, Policy, SampledHours], batch: tuple[int, Ints, Floats, Ints]
) -> Operation | NoEquilibriumError:
    (case, policy, sampled), (scenario, hour, weight, previous) = context, batch
    periods = case.periods(policy, np.full(len(hour), scenario), hour, weight, previous)
    try:
        # Windows at fixed capacity are apart, so their weights change nothing but accuracy.
        found = sampled.clear(periods.take(slice(None), weight=np.ones(len(hour))))
    except NoEquilibriumError as error:
        return error
    return _operation(sampled.market, periods, found)


def _operation(market: Market, periods: Periods, found: Equilibrium) -> Operation:
    return Operation(
        accounts=account(market, periods, found.clearing),
        weight=periods.weight,
        price_per_mwh=system_price(market, periods, found.clearing),
        objective=float(periods.weight @ objective_per_h(market, periods, found.clearing)),
        open_price_h=float(periods.weight @ found.is_open),
        residuals=found.residuals,
    )
