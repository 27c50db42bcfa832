"""Shedding policies during an outage, compared."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace

import numpy as np
import pandas as pd

from gridils.equilibrium import tables
from gridils.equilibrium.case import EquilibriumCase
from gridils.equilibrium.comparison import Comparison, EquilibriumFindings
from gridils.equilibrium.information import rolling_information
from gridils.equilibrium.model import Market
from gridils.equilibrium.policy import Policy
from gridils.equilibrium.proof import Residuals, worst_of
from gridils.equilibrium.rolling import (
    LEAST_PROBABILITY,
    RollingRun,
    RollingSettings,
    Rolls,
    read_rolling,
    run_rolling,
)
from gridils.equilibrium.solve import NoEquilibriumError
from gridils.equilibrium.uniqueness import open_operation


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class RollingFindings(EquilibriumFindings):
    horizon_h: int
    mean_outage_h: float
    #: Expected values in each hour.
    hours: pd.DataFrame = field(default_factory=pd.DataFrame)
    #: One row for each length of the outage.
    paths: pd.DataFrame = field(default_factory=pd.DataFrame)
    #: With a net: the expected price at each bus in each hour.
    prices: pd.DataFrame = field(default_factory=pd.DataFrame)
    #: Cost and shedding against the horizon, where asked for.
    foresight: pd.DataFrame = field(default_factory=pd.DataFrame)


def find_rolling(
    case: EquilibriumCase,
    policies: Sequence[Policy],
    horizon_h: int | None,
    foresight_h: Sequence[int],
    information: bool,
) -> RollingFindings:
    case, rolling = read_rolling(case)
    rolling = replace(rolling, horizon_h=horizon_h or rolling.horizon_h)
    comparison = Comparison(case, policies, ["own_mwh", "solved_rolls"])
    if rolling.capped(rolling.horizon_h)[1].min() < LEAST_PROBABILITY:
        comparison.notes.append(
            f"In a look-ahead, outage lengths less likely than {LEAST_PROBABILITY:g} count as that "
            "likely, so that their prices can be proved too."
        )
    plants, groups = case.market.plants, case.market.consumers
    if plants.premium_per_mwh.any() or groups.pv_premium_per_mwh.any():
        comparison.notes.append("Premiums are paid from outside: no consumer is charged for them.")
    if len(rolling.probability) > 1:
        comparison.notes.append(
            "While the outage lasts, players give its further length the same odds in every hour."
        )
    for policy in policies:
        rolls, run, proofs = Rolls(case, policy, rolling), None, []
        try:
            run = run_rolling(rolls)
        except NoEquilibriumError as error:
            comparison.add_unsolved(policy, error)
        else:
            _add_run(comparison, case, policy, rolls.market, run)
            proofs.append(run.residuals)
        if foresight_h:
            proofs += _add_foresight(comparison, case, policy, rolling, foresight_h)
        if information and run is not None:
            try:
                measures, residuals = rolling_information(rolls, run)
            except NoEquilibriumError as error:
                comparison.add_partial_failure(
                    f"The value of information under '{policy.name}'", error
                )
            else:
                comparison.add_information(policy, measures)
                proofs.append(residuals)
        comparison.add_proof(policy, worst_of(proofs))
    mean_outage_h = rolling.mean_outage_h if case.market.plants.unreliable.any() else 0.0
    return RollingFindings(
        **comparison.fields(), horizon_h=rolling.horizon_h, mean_outage_h=mean_outage_h
    )


def _add_run(
    comparison: Comparison, case: EquilibriumCase, policy: Policy, market: Market, run: RollingRun
) -> None:
    accounts, probability = run.accounts, run.probability
    comparison.add_solved(
        policy,
        market,
        accounts,
        tables.plant_table(market, accounts),
        tables.consumer_table(market, accounts),
        own_mwh=accounts.own_mwh.sum(),
        solved_rolls=run.solved_roll_count,
    )
    comparison.add_open(
        policy, open_operation(case, market, market.plants.capacity_mw), run.open_price_h
    )
    hour, shed_mw = np.arange(run.price_per_mwh.shape[1]) + 1, run.shed_mw.sum(axis=2)
    stored_mwh, fuel_mwh = np.where(np.isfinite(run.stocks), run.stocks, 0)[:, 1:].sum(axis=3).T
    hours = {
        "hour": hour,
        "price_per_mwh": probability @ run.price_per_mwh,
        "consumer_cost": probability @ run.consumer_cost,
        "shed_mw": probability @ shed_mw,
        "own_mw": probability @ run.own_mw.sum(axis=2),
        "fuel_left_mwh": fuel_mwh @ probability,
        "stored_mwh": stored_mwh @ probability,
    }
    paths = {
        "outage_h": run.outage_h * market.plants.unreliable.any(),
        "probability": probability,
        "consumer_cost": run.consumer_cost.sum(axis=1),
        "shed_mwh": shed_mw.sum(axis=1),
        "max_price_per_mwh": run.price_per_mwh.max(axis=1),
        "fuel_left_mwh": fuel_mwh[-1],
    }
    comparison.add_tables(policy, hours=pd.DataFrame(hours), paths=pd.DataFrame(paths))
    if market.network:
        names = market.network.topology.grid.buses.name
        prices = {
            "hour": hour.repeat(len(names)),
            "bus": names * len(hour),
            "price_per_mwh": tables.at_buses(market, run.nodal_price).ravel(),
            **tables.price_parts(market, accounts, run.nodal_price),
        }
        comparison.add_tables(policy, prices=pd.DataFrame(prices))


def _add_foresight(
    comparison: Comparison,
    case: EquilibriumCase,
    policy: Policy,
    rolling: RollingSettings,
    horizons_h: Sequence[int],
) -> list[Residuals]:
    rows, proofs = [], []
    for horizon_h in horizons_h:
        try:
            run = run_rolling(Rolls(case, policy, replace(rolling, horizon_h=horizon_h)))
        except NoEquilibriumError as error:
            comparison.add_partial_failure(
                f"Policy '{policy.name}' with a horizon of {horizon_h} h", error
            )
            rows.append((horizon_h, error.status, np.nan, np.nan, np.nan))
            continue
        accounts = run.accounts
        cost, shed_mwh, own_mwh = (
            float(part.sum()) for part in (accounts.group_cost, accounts.shed_mwh, accounts.own_mwh)
        )
        rows.append((horizon_h, "solved", cost, shed_mwh, own_mwh))
        proofs.append(run.residuals)
    columns = ["horizon_h", "status", "consumer_cost", "shed_mwh", "own_mwh"]
    comparison.add_tables(policy, foresight=pd.DataFrame(rows, columns=columns))
    return proofs
