"""How a market equilibrium is shown."""

from functools import partial

import pandas as pd

from gridils.equilibrium.comparison import EquilibriumFindings
from gridils.equilibrium.long_term_study import LongTermFindings
from gridils.equilibrium.rolling_study import RollingFindings
from gridils.report import equilibrium_charts as draw
from gridils.report.result import Result
from gridils.report.scenes import Mark, NetworkMap, Scene, by_id
from gridils.report.text import heading, number
from gridils.report.view import Chart, Highlight


class RollingResult(Result, RollingFindings, kind="equilibrium-rolling"):
    """Expected cost, shedding and prices over an outage of uncertain length, by policy."""

    _title = "Rolling market equilibrium"

    def _headline(self) -> str:
        if pd.isna(self.consumer_cost):
            return f"Under '{self.policy}' no equilibrium was found."
        hours = _of_first(self, self.hours)
        return (
            f"Under '{self.policy}', with a look-ahead of {self.horizon_h} h, consumers expect a "
            f"cost of {number(self.consumer_cost)} over {len(hours)} h, and to shed "
            f"{number(round(self.shed_mwh, 3))} MWh. The expected price peaks at "
            f"{number(hours['price_per_mwh'].max())} per MWh."
        )

    def _basis(self) -> str:
        outage = (
            f" The outage lasts {self.mean_outage_h:.3g} h on average."
            if self.mean_outage_h > 0
            else ""
        )
        return (
            "Amounts are expected totals over the study. Consumers' cost is that of energy, "
            f"shedding and own generation.{outage}"
        )

    def _highlights(self) -> list[Highlight]:
        return [
            _policies(self, "mean_price_per_mwh", "profit", "own_mwh"),
            _shown_first(self, "Firms", self.firms, "firm", "output_mwh", "profit"),
            _shown_first(
                self,
                "Consumers",
                self.consumers,
                *("name", "shed_mwh", "own_mwh", "energy_cost", "shed_cost", "own_cost", "cost"),
            ),
            _shown("Foresight", self.foresight, *self.foresight.columns),
            *_common_highlights(self),
        ]

    def _map(self) -> NetworkMap | None:
        return _price_map(self)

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
        emitted = f", and {number(self.co2_t)} t of CO2 are emitted" if self.co2_t else ""
        return (
            f"Under '{self.policy}' firms build {number(round(self.built_mw, 3))} MW and close "
            f"{number(round(self.closed_mw, 3))} MW, at a capacity price of "
            f"{number(self.capacity_price_per_mw_year)} per MW and year. Consumers expect a cost "
            f"of {number(self.consumer_cost)} a year{emitted}."
        )

    def _basis(self) -> str:
        return (
            "Amounts are expected totals of a year. Consumers' cost is that of energy, capacity, "
            "premiums, shedding and own generation."
        )

    def _highlights(self) -> list[Highlight]:
        return [
            _policies(self, "profit", "built_mw", "closed_mw", "co2_t"),
            _shown_first(
                self,
                "Technologies",
                self.technologies,
                *("technology", "existing_mw", "built_mw", "closed_mw"),
                *("output_mwh", "curtailed_mwh", "co2_t"),
            ),
            _shown_first(
                self,
                "Firms",
                self.firms,
                *("firm", "energy_revenue", "capacity_revenue", "premium_revenue", "profit"),
            ),
            _shown_first(
                self,
                "Consumers",
                self.consumers,
                *("name", "energy_cost", "capacity_cost", "premium_cost", "cost"),
            ),
            *_common_highlights(self),
        ]

    def _map(self) -> NetworkMap | None:
        return _price_map(self)

    def _charts(self) -> list[Chart]:
        if not len(self.technologies):
            return []
        emissions = Chart("Emissions", partial(draw.emissions, self.technologies), 3.0)
        investment = Chart("Investment and exit", partial(draw.investment, self.technologies))
        moves = (self.technologies[["built_mw", "closed_mw"]] > 1e-3).any(axis=None)
        return [
            *([investment] if moves else []),
            Chart("Price duration", partial(draw.price_duration, self.price_duration)),
            *([emissions] if self.technologies["co2_t"].any() else []),
            Chart("Consumers' costs by market", partial(draw.costs, self.consumers), 3.0),
            *_common_charts(self),
        ]


def _of_first(found: EquilibriumFindings, table: pd.DataFrame) -> pd.DataFrame:
    return table[table["policy"] == found.policy] if len(table) else table


def _shown(title: str, table: pd.DataFrame, *columns: str) -> Highlight:
    if not len(table):
        return Highlight(title, table)
    return Highlight(title, table[list(columns)].round(3))


def _shown_first(
    found: EquilibriumFindings, title: str, table: pd.DataFrame, *columns: str
) -> Highlight:
    under = f" under '{found.policy}'" if len(found.policies) > 1 else ""
    return _shown(title + under, _of_first(found, table), *columns)


def _policies(found: EquilibriumFindings, *more: str) -> Highlight:
    table = found.policies if len(found.policies) > 1 else found.policies.head(0)
    return _shown("Policies", table, "policy", "status", "consumer_cost", "shed_mwh", *more)


def _common_highlights(found: EquilibriumFindings) -> list[Highlight]:
    full = found.branches
    if len(full):
        full = full[full["congested_h"] > 0].sort_values("congestion_rent", ascending=False)
        full = full.assign(branch=[f"{table}:{index}" for table, index in full.index])
    return [
        _shown_first(
            found,
            "Congested branches",
            full,
            *("branch", "from_bus", "to_bus", "limit_mw", "congested_h", "congestion_rent"),
        ),
        _shown_first(
            found,
            "Value of information",
            found.information.rename(columns={"value": "value (currency)"}),
            *("measure", "definition", "of", "value (currency)", "value_percent"),
        ),
        _shown("Shortages", found.shortages, *found.shortages.columns),
    ]


def _price_map(found: EquilibriumFindings) -> NetworkMap | None:
    if found.buses.empty:
        return None
    scenes = []
    for policy, buses in found.buses.groupby("policy", sort=False):
        branches = found.branches[found.branches["policy"] == policy]
        full_h = by_id(branches["congested_h"][branches["congested_h"] > 0])
        congested = Mark(
            "congested", {key: f"{number(h)} h" for key, h in full_h.items()}, "square"
        )
        colours = {heading("mean_price_per_mwh"): by_id(buses["mean_price_per_mwh"])}
        scenes.append(Scene(str(policy), colours, marks=[congested]))
    return NetworkMap("Mean prices on the network", scenes, "policy")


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
