"""The expected value of perfect information (EVPI) and the value of the stochastic solution (VSS).

The papers compare what one kind of player pays or earns in the equilibria of differently informed
markets; those differences can have either sign. The textbook measures (Birge and Louveaux)
compare the objective that the equilibrium minimises, and are never negative.
"""

from dataclasses import dataclass, replace

import numpy as np

from gridils.arrays import Floats
from gridils.equilibrium.accounts import consumer_cost_per_h, objective_per_h
from gridils.equilibrium.long_term import LongTermModel, LongTermRun
from gridils.equilibrium.model import Clearing, Periods
from gridils.equilibrium.proof import Residuals, worst_of
from gridils.equilibrium.rolling import RollingRun, Rolls, stock_after
from gridils.equilibrium.solve import NoEquilibriumError, clear


@dataclass(frozen=True)
class InformationValue:
    measure: str
    definition: str
    of: str
    value: float
    #: The same quantity in the stochastic equilibrium.
    base: float


def rolling_information(rolls: Rolls, run: RollingRun) -> tuple[list[InformationValue], Residuals]:
    """Of a roll's whole look-ahead: the mean over a path's outage rolls, expected over paths."""
    rolling, market, residuals = rolls.rolling, rolls.market, []
    horizon_h, known_h = rolling.horizon_h, np.arange(1, len(rolling.probability) + 1)
    possible_h, probability = rolling.capped(horizon_h)
    lengths_h = np.arange(1, possible_h.max() + 1)
    mean_h = min(round(rolling.mean_outage_h), horizon_h)

    def solved(periods: Periods) -> tuple[Clearing, Floats, Floats]:
        found = clear(market, periods)
        residuals.append(found.residuals)
        per_h = (consumer_cost_per_h, objective_per_h)
        bills, objective = (periods.weight * f(market, periods, found.clearing) for f in per_h)
        return found.clearing, bills, objective

    def after_first_hour(roll: int, stock: Floats) -> float:
        """The expected objective of the rest of the look-ahead."""
        stocks = stock.repeat(len(possible_h), axis=0)
        try:
            rest = solved(rolls.certain(roll, stocks, possible_h, skipped_h=1))[2]
        except NoEquilibriumError as error:
            if error.status != "infeasible":
                raise
            return np.inf
        return float(probability @ rest.reshape(len(possible_h), -1).sum(axis=1))

    totals = np.zeros(6)
    for roll in range(run.outage_h.max()):
        stock = run.stocks[-1, roll]
        _, bills, objective = solved(rolls.uncertain(roll, stock, possible_h, probability))
        informed = rolls.certain(roll, np.tile(stock, (len(lengths_h), 1, 1)), lengths_h)
        clearing, *hourly = solved(informed)
        bill_if, objective_if = (part.reshape(len(lengths_h), -1).sum(axis=1) for part in hourly)
        root = np.array([(mean_h - 1) * horizon_h])
        naive = hourly[1][root[0]]
        if horizon_h > 1:
            first = informed.take(root), clearing.take(root)
            naive += after_first_hour(roll, stock_after(*first, market.consumers.storage_mwh))
        # Each path that is still out counts this roll as one of its outage rolls.
        share = rolling.probability * (known_h > roll) / np.minimum(known_h, rolling.roll_count)
        true_bill = bill_if[np.clip(known_h - roll, 1, len(lengths_h)) - 1]
        totals += share.sum() * np.array(
            [
                bills.sum(),
                share @ true_bill / share.sum(),
                bill_if[mean_h - 1],
                objective.sum(),
                probability @ objective_if[possible_h - 1],
                naive,
            ]
        )
    bill, informed_bill, naive_bill, stochastic, wait_and_see, naive_objective = totals.tolist()
    return [
        InformationValue("EVPI", "paper", "consumer cost", bill - informed_bill, bill),
        InformationValue("VSS", "paper", "consumer cost", bill - naive_bill, bill),
        *_textbook(stochastic, wait_and_see, naive_objective),
    ], worst_of(residuals)


def long_term_information(
    model: LongTermModel, run: LongTermRun
) -> tuple[list[InformationValue], Residuals]:
    """On the sample days, of which `run` is the stochastic equilibrium."""
    periods, days = model.sample(), model.settings
    probability, count = model.case.weather.scenarios["probability"].to_numpy(), len(days.hour)
    alone = [
        periods.take(slice(at, at + count), weight=days.weight, previous=periods.previous[:count])
        for at in range(0, len(periods), count)
    ]
    informed = [model.invest(each) for each in alone]
    means = {
        name: np.tensordot(probability, [getattr(each, name) for each in alone], 1)
        for name in ("availability", "pv_mw")
    }
    naive = model.invest(replace(alone[0], **means))
    runs, naive_objective = [*informed, naive], np.inf
    try:
        runs.append(model.operate(naive, full_year=False))
        naive_objective = runs[-1].objective
    except NoEquilibriumError as error:
        if error.status != "infeasible":
            raise
    bill, profit = run.consumer_cost.sum(), run.profit.sum()
    informed_bill = probability @ [each.consumer_cost.sum() for each in informed]
    informed_profit = probability @ [each.profit.sum() for each in informed]
    wait_and_see = probability @ [each.objective for each in informed]
    return [
        InformationValue("EVPI", "paper", "consumer cost", bill - informed_bill, bill),
        InformationValue("VSS", "paper", "consumer cost", naive.consumer_cost.sum() - bill, bill),
        InformationValue("EVPI", "paper", "profit", informed_profit - profit, profit),
        InformationValue("VSS", "paper", "profit", profit - naive.profit.sum(), profit),
        *_textbook(run.objective, wait_and_see, naive_objective),
    ], worst_of(each.operation.residuals for each in runs)


def _textbook(stochastic: float, wait_and_see: float, naive: float) -> list[InformationValue]:
    return [
        InformationValue("EVPI", "textbook", "objective", stochastic - wait_and_see, stochastic),
        InformationValue("VSS", "textbook", "objective", naive - stochastic, stochastic),
    ]
