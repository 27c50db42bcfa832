"""How a market equilibrium is shown."""

from functools import partial

import pandas as pd

from gridils.equilibrium.comparison import EquilibriumFindings
from gridils.equilibrium.long_term_study import LongTermFindings
from gridils.equilibrium.rolling_study import RollingFindings
from gridils.report import equilibrium_charts as draw
from gridils.report.result import Result
from gridils.report.view import Chart, Highlight, number


class RollingResult(Result, RollingFindings, kind="equilibrium-rolling"):
    """Expected cost, shedding and prices over an outage of uncertain length, by policy."""

    _title = "Rolling market equilibrium"

    def _headline(self) -> str:
        if pd.isna(self.consumer_cost):
            return f"Under '{self.policy}' no equilibrium was found."
        hours = _of_first(self, self.hours)
        return (
            f"Under '{self.policy}', with a look-ahead of {self.horizon_h} h, consumers expect to "
            f"pay {number(self.consumer_cost)} over {len(hours)} h and to shed "
            f"{number(round(self.shed_mwh, 3))} MWh. The expected price peaks at "
            f"{number(hours['price_per_mwh'].max())} per MWh."
        )

    def _highlights(self) -> list[Highlight]:
        return [
            _policies(self, "mean_price_per_mwh", "profit", "own_mwh"),
            _shown("Firms", _of_first(self, self.firms), "firm", "output_mwh", "profit"),
            _shown(
                "Consumers",
                _of_first(self, self.consumers),
                *("name", "shed_mwh", "own_mwh", "energy_cost", "shed_cost", "cost"),
            ),
            _shown("Foresight", self.foresight, *self.foresight.columns),
            *_common_highlights(self),
        ]

    def _charts(self) -> list[Chart]:
        charts = _common_charts(self)
        if len(self.hours):
            charts.append(Chart("Expected, hour by hour", partial(draw.hours, self.hours), 6.5))
        if len(self.foresight):
            charts.append(Chart("Foresight", partial(draw.foresight, self.foresight)))
        return charts


class LongTermResult(Result, LongTermFindings, kind="equilibrium-long-term"):
    """Investment, and a year's expected profits, costs and emissions, by policy."""

    _title = "Long-term market equilibrium"

    def _headline(self) -> str:
        if pd.isna(self.consumer_cost):
            return f"Under '{self.policy}' no equilibrium was found."
        return (
            f"Under '{self.policy}' firms build {number(round(self.built_mw, 3))} MW and close "
            f"{number(round(self.closed_mw, 3))} MW, at a capacity price of "
            f"{number(self.capacity_price_per_mw_year)} per MW and year. Consumers expect to pay "
            f"{number(self.consumer_cost)} a year, and {number(self.co2_t)} t of CO2 are emitted."
        )

    def _highlights(self) -> list[Highlight]:
        return [
            _policies(self, "profit", "built_mw", "closed_mw", "co2_t"),
            _shown(
                "Technologies",
                _of_first(self, self.technologies),
                *("technology", "existing_mw", "built_mw", "closed_mw"),
                *("output_mwh", "curtailed_mwh", "co2_t"),
            ),
            _shown(
                "Firms",
                _of_first(self, self.firms),
                *("firm", "energy_revenue", "capacity_revenue", "premium_revenue", "profit"),
            ),
            _shown(
                "Consumers",
                _of_first(self, self.consumers),
                *("name", "energy_cost", "capacity_cost", "premium_cost", "cost"),
            ),
            *_common_highlights(self),
        ]

    def _charts(self) -> list[Chart]:
        if not len(self.technologies):
            return []
        return [
            Chart("Investment and exit", partial(draw.investment, self.technologies)),
            Chart("Price duration", partial(draw.price_duration, self.price_duration)),
            Chart("Emissions", partial(draw.emissions, self.technologies), 3.0),
            Chart("Consumers' costs by market", partial(draw.costs, self.consumers), 3.0),
            *_common_charts(self),
        ]


def _of_first(found: EquilibriumFindings, table: pd.DataFrame) -> pd.DataFrame:
    return table[table["policy"] == found.policy] if len(table) else table


def _shown(title: str, table: pd.DataFrame, *columns: str) -> Highlight:
    if not len(table):
        return Highlight(title, table)
    shown = table[list(columns)].round(3).rename(columns={"co2_t": "CO2 (t)"})
    return Highlight(title, shown)


def _policies(found: EquilibriumFindings, *more: str) -> Highlight:
    table = found.policies.iloc[: len(found.policies) * (len(found.policies) > 1)]
    return _shown("Policies", table, "policy", "status", "consumer_cost", "shed_mwh", *more)


def _common_highlights(found: EquilibriumFindings) -> list[Highlight]:
    full = _of_first(found, found.branches)
    if len(full):
        full = full[full["congested_h"] > 0].sort_values("congestion_rent", ascending=False)
    return [
        _shown(
            "Congested branches",
            full.reset_index(),
            *("table", "index", "from_bus", "to_bus", "limit_mw", "congested_h", "congestion_rent"),
        ),
        _shown(
            "Value of information",
            _of_first(found, found.information),
            *("measure", "definition", "of", "value", "value_percent"),
        ),
        _shown("Shortages", found.shortages, *found.shortages.columns),
    ]


def _common_charts(found: EquilibriumFindings) -> list[Chart]:
    if not len(found.firms):
        return []
    height_in = 1.2 + 0.3 * len(found.policies)
    charts = [
        Chart("Cost and shedding by policy", partial(draw.policies, found.policies), height_in),
        Chart("Profit by firm", partial(draw.profits, found.firms), max(height_in, 3.0)),
    ]
    if len(found.buses):
        charts.append(Chart("Mean price by bus", partial(draw.bus_prices, found.buses)))
    return charts
