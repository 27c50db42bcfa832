"""What `gridils.schedule` reports. Money and energy are expected totals over the day."""

import math
from dataclasses import dataclass, field

import pandas as pd

from gridils.findings import StateFindings
from gridils.market.statement import no_statement


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class ScheduleFindings(StateFindings):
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
    #: The column `hour` counts periods of this length.
    period_minutes: int = 60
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
    #: With `contracts`: what is called under them, and their fees.
    called_mwh: float = 0.0
    fee: float = 0.0
    reduction_distance_mw: float = math.nan
    #: The values of the stochastic solution and of perfect information, if they were asked for.
    vss: float = math.nan
    evpi: float = math.nan
    commitment: pd.DataFrame = field(default_factory=pd.DataFrame)
    prices: pd.DataFrame = field(default_factory=pd.DataFrame)
    hours: pd.DataFrame = field(default_factory=pd.DataFrame)
    units: pd.DataFrame = field(default_factory=pd.DataFrame)
    loads: pd.DataFrame = field(default_factory=pd.DataFrame)
    branches: pd.DataFrame = field(default_factory=pd.DataFrame)
    flows: pd.DataFrame = field(default_factory=pd.DataFrame)
    #: The flow limits that bind, with their outages and shadow prices.
    limits: pd.DataFrame = field(default_factory=pd.DataFrame)
    demand: pd.DataFrame = field(default_factory=pd.DataFrame)
    renewables: pd.DataFrame = field(default_factory=pd.DataFrame)
    storage: pd.DataFrame = field(default_factory=pd.DataFrame)
    reserves: pd.DataFrame = field(default_factory=pd.DataFrame)
    #: What `after=` carries into the next day.
    end_state: pd.DataFrame = field(default_factory=pd.DataFrame)
    #: What `apply` writes into the net in each hour of the forecast day.
    set_points: pd.DataFrame = field(default_factory=pd.DataFrame)
    #: With `ac_secure`: whether `screen` finds every hour secure, and under which rules.
    secure: bool | None = None
    ac_basis: str = ""
    #: Then the forecast day's cost in three parts: in lossless DC, for losses, and for security.
    dc_objective: float = math.nan
    loss_cost: float = math.nan
    security_cost: float = math.nan
    worst_hour: int | None = None
    ac_security: pd.DataFrame = field(default_factory=pd.DataFrame)
    insecure: pd.DataFrame = field(default_factory=pd.DataFrame)
    ac_limits: pd.DataFrame = field(default_factory=pd.DataFrame)
    added_units: pd.DataFrame = field(default_factory=pd.DataFrame)
    costs: pd.DataFrame = field(default_factory=pd.DataFrame)
    settlement: pd.DataFrame = field(default_factory=pd.DataFrame)
    statement: pd.DataFrame = field(default_factory=no_statement)
    slacks: pd.DataFrame = field(default_factory=pd.DataFrame)
    scenarios: pd.DataFrame = field(default_factory=pd.DataFrame)
    scenario_prices: pd.DataFrame = field(default_factory=pd.DataFrame)
    scenario_output_mw: pd.DataFrame = field(default_factory=pd.DataFrame)
    reduction: pd.DataFrame = field(default_factory=pd.DataFrame)
    estimates: pd.DataFrame = field(default_factory=pd.DataFrame)
    convergence: pd.DataFrame = field(default_factory=pd.DataFrame)
    information: pd.DataFrame = field(default_factory=pd.DataFrame)
    ac_hours: pd.DataFrame = field(default_factory=pd.DataFrame)
    progress: pd.DataFrame = field(default_factory=pd.DataFrame)
    #: With no solution: the cause, hour and size of what stands in the way.
    obstacles: pd.DataFrame = field(default_factory=pd.DataFrame)
