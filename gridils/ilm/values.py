"""A plan's shadow prices, and the value of curtailment that follows from them."""

from dataclasses import dataclass

import numpy as np

from gridils.arrays import Floats
from gridils.ilm.limit import SecurityLimit
from gridils.ilm.network_limits import DeviationLimit, OutputLimit, ReactiveLimit, VoltageLimit
from gridils.ilm.points import Key
from gridils.ilm.securing import EASING_EFFORT, IlmPlan
from gridils.ilm.stability_limits import MarginLimit, Solvability
from gridils.ilm.study import INTACT, IlmStudy
from gridils.ilm.subproblem import Subproblem
from gridils.market.price_parts import PriceParts, load_weighted_mean

_OF_VOLTAGE = VoltageLimit, ReactiveLimit, DeviationLimit, MarginLimit, Solvability
# Of the base power.
_RADIUS_PU, _ROOMS_PU = 0.01, (1e-5, 1e-4, 1e-3)


@dataclass(frozen=True)
class MarginalValues:
    """All are expected savings per hour, for one more unit."""

    #: For each watched row, of its limit.
    row_price: dict[Key, Floats]
    #: For each state, of each control and of curtailing each load. The intact state's count in all.
    by_control: dict[int, Floats]
    by_load: dict[int, Floats]
    #: Of curtailing each load before any outage.
    parts: PriceParts


def plan_values(plan: IlmPlan) -> MarginalValues:
    study, problem = plan.scope.study, plan.search.subproblem()
    price = _row_prices(plan, problem) if plan.search.watch else np.zeros(0)
    # An interior-point method leaves traces on the rows that do not bind.
    price[price < 1e-7 * problem.typical_price * study.weights[problem.state].clip(max=1)] = 0
    rows = {state: problem.block == block for block, state in enumerate(problem.blocks)}
    by_control = {state: -price[own] @ problem.slopes[own] + 0.0 for state, own in rows.items()}
    by_load = {state: -price[own] @ problem.load_slopes[own] + 0.0 for state, own in rows.items()}
    by_control[INTACT] = -price @ problem.preventive_slopes + 0.0
    by_load[INTACT] = -price @ problem.preventive_load_slopes + 0.0
    by_limit = [
        (study.limits[key[1]], -price[span] @ problem.preventive_load_slopes[span])
        for key, span in problem.spans.items()
    ]
    return MarginalValues(problem.by_key(price), by_control, by_load, _parts(study, by_limit))


def _row_prices(plan: IlmPlan, problem: Subproblem) -> Floats:
    """From one more step, with room enough that no trust region bends its prices.

    An outage that is not secured is held as near as it came. Where it can come no nearer, any price
    high enough would do for it and for all that stands in its way, so it is given a little room.
    """
    study, search = plan.scope.study, plan.search
    held = np.zeros(len(problem.excess), dtype=bool)
    for key, span in problem.spans.items():
        held[span] = np.greater(search.leeway.free(key, search.watch[key]), 0)
    most = EASING_EFFORT * problem.typical_price * study.weights.max()
    for room_pu in _ROOMS_PU:
        radius_pu = max(_RADIUS_PU, 100 * room_pu)
        price = problem.prices(
            radius_pu * study.grid.base_mva, held * room_pu * study.grid.base_mva
        )
        if (price <= 1.1 * most)[held].all():
            break
    return price


def _parts(study: IlmStudy, by_limit: list[tuple[SecurityLimit, Floats]]) -> PriceParts:
    """As in `shed`: the load-weighted mean, and what each kind of limit adds to it at a load.

    A limit on the output of the units that balance differs between loads by the marginal losses.
    """
    loads = study.grid.loads
    if not len(loads):
        return PriceParts(*np.zeros((4, 0)))
    saved = np.zeros((len(loads), 3))
    for limit, values in by_limit:
        if isinstance(limit, OutputLimit):
            saved[:, 0] += values
        else:
            saved[:, 2 if isinstance(limit, _OF_VOLTAGE) else 1] += values
    island = study.intact.island[loads.node]
    mean = load_weighted_mean(saved, island, loads.p_mw)
    return PriceParts(mean.sum(axis=1), *(saved - mean).T)
