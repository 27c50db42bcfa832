"""Investment, profits and costs across the energy, capacity and premium markets, by policy."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd

from gridils.equilibrium import tables
from gridils.equilibrium.case import EquilibriumCase
from gridils.equilibrium.comparison import Comparison, EquilibriumFindings
from gridils.equilibrium.information import long_term_information
from gridils.equilibrium.long_term import LongTermModel, LongTermRun, Operation, read_long_term
from gridils.equilibrium.policy import Policy
from gridils.equilibrium.proof import worst_of
from gridils.equilibrium.solve import NoEquilibriumError
from gridils.equilibrium.uniqueness import open_investment, open_operation
from gridils.options.choices import InvestmentMethod
from gridils.solvers.executor import Executor

_SCALARS = ("capacity_price_per_mw_year", "built_mw", "closed_mw", "co2_t", "curtailed_mwh")
_DURATION_POINTS = 401
# A year whose cost differs from its sample's by more than this share is not represented by it.
_MOST_SAMPLE_ERROR = 0.1


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class LongTermFindings(EquilibriumFindings):
    """Amounts are expected totals of one year."""

    capacity_price_per_mw_year: float
    built_mw: float
    closed_mw: float
    co2_t: float
    #: Of the plants that follow the weather.
    curtailed_mwh: float
    #: Every weather year given, and its probability as a scenario.
    weather: pd.DataFrame
    technologies: pd.DataFrame = field(default_factory=pd.DataFrame)
    #: The price that is reached or passed for an expected number of hours.
    price_duration: pd.DataFrame = field(default_factory=pd.DataFrame)


def find_long_term(
    case: EquilibriumCase,
    policies: Sequence[Policy],
    window_h: int | None,
    method: InvestmentMethod,
    full_year: bool,
    information: bool,
    executor: Executor,
) -> LongTermFindings:
    settings, comparison = read_long_term(case, window_h), Comparison(case, policies, _SCALARS)
    _add_remarks(comparison, case, settings.year_h, full_year)
    for policy in policies:
        model = LongTermModel(case, policy, settings, method, executor)
        try:
            sample = model.invest(model.sample())
            run = model.operate(sample, full_year) if full_year else sample
        except NoEquilibriumError as error:
            comparison.add_unsolved(policy, error)
            continue
        _add_run(comparison, model, run)
        comparison.warnings += _sample_warnings(policy, run, sample)
        proofs = [run.operation.residuals]
        if information:
            try:
                measures, residuals = long_term_information(model, sample)
            except NoEquilibriumError as error:
                comparison.add_partial_failure(
                    f"The value of information under '{policy.name}'", error
                )
            else:
                comparison.add_information(policy, measures)
                proofs.append(residuals)
        comparison.add_proof(policy, worst_of(proofs))
    found = comparison.fields()
    scalars: dict[str, Any] = {name: float(found["policies"][name].iloc[0]) for name in _SCALARS}
    return LongTermFindings(**found, **scalars, weather=case.weather.years)


def _add_remarks(
    comparison: Comparison, case: EquilibriumCase, year_h: int, full_year: bool
) -> None:
    if full_year:
        comparison.notes.append(
            "Capacities and the capacity price are chosen on the sample days, and all else is of "
            "the full year, so new plants need not break even in it."
        )
    if case.market.plants.unreliable.any():
        comparison.warnings.append("The long-term model has no outages: unreliable plants run.")
    for what, hours in (
        ("weather", case.weather.hour_count),
        ("hourly", len(case.demand.demand_mw)),
    ):
        if hours > year_h:
            comparison.warnings.append(f"Of the {what} table's {hours} hours {year_h} are used.")
        elif 1 < hours < year_h and (what, hours) != ("hourly", 24):
            comparison.warnings.append(f"The {what} table's {hours} hours repeat to fill the year.")


def _sample_warnings(policy: Policy, year: LongTermRun, sample: LongTermRun) -> list[str]:
    in_year, in_sample = year.consumer_cost.sum(), sample.consumer_cost.sum()
    if abs(in_year - in_sample) <= _MOST_SAMPLE_ERROR * abs(in_sample) + 1:
        return []
    return [
        f"Under '{policy.name}' consumers pay {in_year:,.0f} in the full year, but "
        f"{in_sample:,.0f} on the weighted sample days that chose the capacities. So these are no "
        "equilibrium of the year: give days under [long_term] that hold the peak and stand for the "
        "rest."
    ]


def _add_run(comparison: Comparison, model: LongTermModel, run: LongTermRun) -> None:
    policy, investment, accounts = model.policy, run.investment, run.operation.accounts
    market = run.sampled.market
    plants = tables.plant_table(market, accounts).drop(columns="profit")
    at = plants.columns.get_loc("capacity_mw")
    plants.insert(at, "closed_mw", investment.closed_mw)
    plants.insert(at, "built_mw", investment.built_mw)
    plants.insert(at, "existing_mw", run.market.plants.capacity_mw)
    plants.insert(plants.columns.get_loc("running_cost"), "capacity_revenue", run.capacity_revenue)
    plants = plants.assign(
        investment_cost=run.investment_cost,
        maintenance_cost=run.maintenance_cost,
        profit=run.profit,
    )
    consumers = tables.consumer_table(market, accounts).drop(columns="cost")
    consumers["capacity_cost"], consumers["premium_cost"] = run.levies
    consumers["cost"] = run.consumer_cost
    comparison.add_tables(
        policy,
        technologies=tables.summed_by(plants, "technology"),
        price_duration=_price_duration(run.operation),
    )
    comparison.add_solved(
        policy,
        market,
        accounts,
        plants,
        consumers,
        capacity_price_per_mw_year=round(investment.capacity_price_per_mw_year, 3) + 0.0,
        **{name: plants[name].sum() for name in _SCALARS[1:]},
    )
    target_mw = model.settings.target_mw * policy.capacity_market
    found = [
        *open_investment(run.market, investment, target_mw, run.capacity_price_is_open),
        *open_operation(model.case, market, run.capacity_mw),
    ]
    comparison.add_open(policy, found, run.operation.open_price_h)


def _price_duration(operation: Operation) -> pd.DataFrame:
    dearest_first = np.argsort(-operation.price_per_mwh)
    reached_h = np.cumsum(operation.weight[dearest_first])
    duration_h = np.linspace(0, reached_h[-1], _DURATION_POINTS)
    at = dearest_first[np.minimum(np.searchsorted(reached_h, duration_h), len(reached_h) - 1)]
    return pd.DataFrame({"duration_h": duration_h, "price_per_mwh": operation.price_per_mwh[at]})
