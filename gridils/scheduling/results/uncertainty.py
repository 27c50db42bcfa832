"""How far a schedule can be trusted, and what knowing more would be worth."""

from dataclasses import replace

import numpy as np
import pandas as pd
from scipy import special

from gridils.arrays import Mask
from gridils.scheduling.model import rules
from gridils.scheduling.model.case import Scenario, ScheduleCase
from gridils.scheduling.model.plan import Progress, SchedulePlan, probabilities
from gridils.scheduling.search import tasks
from gridils.solvers.executor import Executor

_ESTIMATED = ("cost", "lmp", "load_payment", "available_mwh", "curtailment_mwh", "not_served_mwh")


def evaluate(
    case: ScheduleCase, scenarios: list[Scenario], on: Mask, executor: Executor, progress: Progress
) -> tuple[SchedulePlan, float]:
    """A commitment's plan for these scenarios, and the least that any plan with it can cost."""
    commitment = rules.with_transitions(case, on)
    work = [tasks.Task(scenario, commitment) for scenario in scenarios]
    outcomes = (
        tasks.run_all(executor, tasks.dispatch_closely, case, work, tell=progress.count) or ()
    )
    lower_bound = probabilities(scenarios) @ [outcome.lower_bound for outcome in outcomes]
    plan = SchedulePlan(
        case, scenarios, on, [outcome.dispatch for outcome in outcomes if outcome.dispatch]
    )
    return plan, float(lower_bound + rules.switching_cost(case, on).sum())


def running_means(values: pd.Series) -> pd.DataFrame:
    """The mean of the first so many independent draws, with Student's 95 % half-width."""
    count = np.arange(1, len(values) + 1)
    error = values.expanding().std().to_numpy() / np.sqrt(count)
    return pd.DataFrame(
        {
            "scenarios": count,
            "mean": values.expanding().mean().to_numpy(),
            "half_width": special.stdtrit(count - 1, 0.975) * error,
        }
    )


def estimate_table(samples: dict[str, pd.DataFrame]) -> pd.DataFrame:
    """`samples` holds scenario tables whose rows are independent and equally likely."""
    rows = [
        (name, quantity, len(table), *running_means(table[quantity]).iloc[-1, 1:])
        for name, table in samples.items()
        for quantity in _ESTIMATED
    ]
    return pd.DataFrame(rows, columns=["sample", "quantity", "scenarios", "mean", "half_width"])


def information_table(
    plan: SchedulePlan, bound: float, gap: float, executor: Executor, progress: Progress
) -> pd.DataFrame:
    """The value of the stochastic solution and of perfect information, each with proven limits."""
    case, scenarios, chance = plan.case, plan.scenarios, probabilities(plan.scenarios)
    progress.begin("committing for the mean day")
    mean_day = replace(
        case.forecast(),
        load_mw=np.tensordot(chance, [scenario.load_mw for scenario in scenarios], 1),
        available_mw=np.tensordot(chance, [scenario.available_mw for scenario in scenarios], 1),
    )
    naive_on, _ = tasks.commit_alone(case, mean_day, gap)
    naive_cost, naive_bound = plan.objective, bound
    if (naive_on != plan.on).any():
        naive, naive_bound = evaluate(case, scenarios, naive_on, executor, progress)
        naive_cost = naive.objective

    progress.begin("committing with foresight")
    work = [tasks.Task(scenario, np.zeros(0), gap=gap) for scenario in scenarios]
    lower_bounds, costs = np.array(
        tasks.run_all(executor, tasks.foresee, case, work, tell=progress.count)
    ).T
    seen_cost, seen_bound = chance @ np.minimum(costs, plan.costs), chance @ lower_bounds
    best = min(plan.objective, naive_cost)
    rows = [
        (
            "stochastic solution",
            naive_cost,
            naive_cost - best,
            naive_bound - best,
            naive_cost - bound,
        ),
        ("perfect information", seen_cost, best - seen_cost, bound - seen_cost, best - seen_bound),
    ]
    table = pd.DataFrame(
        rows, columns=["value_of", "compared_cost", "value", "at_least", "at_most"]
    )
    limited = ["value", "at_least", "at_most"]
    return table.assign(**table[limited].clip(lower=0))
