"""What `gridils.schedule` reports. Money and energy are expected totals over the day."""

import math
from dataclasses import dataclass, field

import pandas as pd

from gridils.findings import Findings


def _table() -> pd.DataFrame:
    return field(default_factory=pd.DataFrame)


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class ScheduleFindings(Findings):
    #: Every cost and penalty, and the benefit that responsive loads lose.
    objective: float = math.nan
    #: No schedule for these scenarios has a lower objective.
    bound: float = math.nan
    gap: float = math.nan
    gap_target: float
    #: `extensive` or `decomposition`.
    method: str
    #: `gap`, `time limit`, `interrupt` or `no progress`; empty if there is no schedule.
    stopped_by: str = ""
    scenario_count: int
    drawn_count: int
    #: Production, starts and stops.
    operating_cost: float = math.nan
    welfare: float = math.nan
    load_payment: float = math.nan
    congestion_rent: float = math.nan
    make_whole: float = math.nan
    #: Weighted by the load served.
    average_lmp: float = math.nan
    curtailment_mwh: float = math.nan
    not_served_mwh: float = math.nan
    reduction_distance_mw: float = math.nan
    #: The values of the stochastic solution and of perfect information, if they were asked for.
    vss: float = math.nan
    evpi: float = math.nan
    commitment: pd.DataFrame = _table()
    prices: pd.DataFrame = _table()
    hours: pd.DataFrame = _table()
    units: pd.DataFrame = _table()
    loads: pd.DataFrame = _table()
    branches: pd.DataFrame = _table()
    demand: pd.DataFrame = _table()
    renewables: pd.DataFrame = _table()
    storage: pd.DataFrame = _table()
    costs: pd.DataFrame = _table()
    settlement: pd.DataFrame = _table()
    slacks: pd.DataFrame = _table()
    scenarios: pd.DataFrame = _table()
    scenario_prices: pd.DataFrame = _table()
    scenario_output_mw: pd.DataFrame = _table()
    reduction: pd.DataFrame = _table()
    estimates: pd.DataFrame = _table()
    convergence: pd.DataFrame = _table()
    information: pd.DataFrame = _table()
    ac_hours: pd.DataFrame = _table()
    progress: pd.DataFrame = _table()
    #: With no solution: the cause, hour and size of what stands in the way.
    obstacles: pd.DataFrame = _table()
