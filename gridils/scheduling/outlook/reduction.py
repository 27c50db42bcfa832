"""Scenario reduction by fast forward selection, after Heitsch and Römisch."""

from dataclasses import dataclass, replace

import numpy as np
import pandas as pd
from scipy.spatial.distance import cdist

from gridils.arrays import Floats, Ints
from gridils.scheduling.model.case import Scenario, ScheduleCase

_ROWS_AT_ONCE = 256


@dataclass(frozen=True)
class Reduction:
    kept: list[Scenario]
    #: The Kantorovich distance between the full and the reduced distribution.
    distance_mw: float
    #: That distance over the distance to the best single scenario.
    relative_distance: float
    #: Daily totals, with their means and spreads before and after.
    moments: pd.DataFrame


def reduce_scenarios(case: ScheduleCase, scenarios: list[Scenario], count: int) -> Reduction:
    """Each dropped scenario gives its probability to the nearest that is kept."""
    series = [_series_mw(case, scenario) for scenario in scenarios]
    points = np.array([np.concatenate(list(each.values()), axis=None) for each in series])
    probability = np.array([scenario.probability for scenario in scenarios])
    distance = cdist(points, points) / np.sqrt(case.hours)
    chosen, left = select_forward(distance, probability, count)
    weight = np.bincount(distance[:, chosen].argmin(axis=1), probability, len(chosen))
    totals = (
        np.array([[values.sum() for values in each.values()] for each in series]) * case.period_h
    )
    moments = {"quantity": list(series[0])}
    for which, values, p in (("full", totals, probability), ("reduced", totals[chosen], weight)):
        moments[f"{which}_mean_mwh"] = p @ values
        moments[f"{which}_deviation_mwh"] = np.sqrt(p @ (values - p @ values) ** 2)
    return Reduction(
        kept=[replace(scenarios[at], probability=p) for at, p in zip(chosen, weight, strict=True)],
        distance_mw=left[-1],
        relative_distance=left[-1] / left[0] if left[0] else 0.0,
        moments=pd.DataFrame(moments),
    )


def select_forward(distance: Floats, probability: Floats, count: int) -> tuple[Ints, list[float]]:
    """The scenarios in the order chosen, and the distance left after each. It stops at zero."""
    nearest = np.full(len(probability), distance.max())
    left_if_added = probability @ distance
    chosen: list[int] = []
    left = [1.0]
    while len(chosen) < count and left[-1] > 0:
        chosen.append(int(np.where(nearest > 0, left_if_added, np.inf).argmin()))
        closer = np.flatnonzero(distance[:, chosen[-1]] < nearest)
        # Only the scenarios that gained a nearer neighbour change the candidates' scores.
        for rows in np.array_split(closer, len(closer) // _ROWS_AT_ONCE + 1):
            before, after = nearest[rows, None], distance[rows, chosen[-1], None]
            change = np.minimum(distance[rows], after) - np.minimum(distance[rows], before)
            left_if_added += probability[rows] @ change
        nearest[closer] = distance[closer, chosen[-1]]
        left.append(float(probability @ nearest))
    return np.array(chosen), left[1:]


def _series_mw(case: ScheduleCase, scenario: Scenario) -> dict[str, Floats]:
    """Outages count by their hourly totals. Counted singly, every day would be nearest to the
    days with the fewest outages, and those would take nearly all the probability.
    """
    network, load_mw = case.network, scenario.load_mw.sum(axis=0)
    rating_mw = np.where(np.isfinite(network.max_mw), np.abs(network.max_mw), np.nan)
    usual_mw = np.nanmax(rating_mw) if np.isfinite(rating_mw).any() else case.units.max_mw.mean()
    circuits_out = network.circuits[:, None] - scenario.circuits_up
    return {
        "load": load_mw,
        "wind and PV": scenario.available_mw,
        "unit capacity out": case.units.max_mw @ ~scenario.unit_up,
        "branch capacity out": np.nan_to_num(rating_mw, nan=usual_mw) @ circuits_out,
    }
