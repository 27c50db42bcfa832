"""How a reliability study is shown."""

import math
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from gridils.errors import counted, listed
from gridils.reliability.study import ReliabilityFindings
from gridils.report.result import Result
from gridils.report.scenes import Mark, NetworkMap, Scene, by_id
from gridils.report.text import number, printable
from gridils.report.view import Chart, Highlight
from gridils.security.rules import NETWORK_KINDS

if TYPE_CHECKING:
    from matplotlib.figure import FigureBase

_MOST_BARS = 15
_MOST_MARKED = 5
_WORDS = {
    "lole_h_per_year": "loss of load (h per year)",
    "eens_mwh_per_year": "EENS (MWh per year)",
    "consequential_mwh_per_year": "of which cut off",
    "shed_mwh_per_year": "of which shed",
    "without_minimums_mwh_per_year": "EENS without minimum outputs",
    "lolf_per_year": "frequency (per year)",
    "duration_h": "duration (h)",
    "cost_per_year": "cost (per year)",
    "called_mwh_per_year": "called (MWh per year)",
    "avoided_mwh_per_year": "shedding that the calls avoid (MWh per year)",
    "unsolved_h_per_year": "without a solution (h per year)",
}
_MAPPED = {
    "eens_mwh_per_year": "EENS (MWh per year)",
    "expected_lsmp": "expected LSMP (per MWh)",
    "lole_h_per_year": "loss of load (h per year)",
    "worth_per_mw_year": "worth of a firm MW (per year)",
}


def with_interval(value: float, half_width: float) -> str:
    """To two digits of the half-width."""
    if math.isnan(half_width) and value > 0:
        return f"{value:.3g} ± ?"
    if not (half_width > 0 and math.isfinite(value)):
        return number(value)
    decimals = 1 - math.floor(math.log10(half_width))
    if decimals > 7:
        return f"{value:.3g} ± {half_width:.2g}"
    return " ± ".join(
        f"{round(x, decimals) + 0.0:,.{max(decimals, 0)}f}" for x in (value, half_width)
    )


def _intervals(table: pd.DataFrame, *columns: str) -> pd.DataFrame:
    """With those columns as text."""
    pairs = {name: zip(table[name], table[f"half_width_{name}"], strict=True) for name in columns}
    return table.assign(**{name: [with_interval(*x) for x in each] for name, each in pairs.items()})


class ReliabilityResult(Result, ReliabilityFindings, kind="reliability"):
    """A year's expected loss of load: in all, and by bus, hour, element and limit."""

    _title = "Reliability"

    def _estimate(self, name: str) -> str:
        row = self.estimates.set_index("name").loc[name]
        return with_interval(row["value"], row["half_width"])

    def _headline(self) -> str:
        if self.estimates.empty:
            return ""
        when = f"With {listed(self.tripped)} out all year, load" if self.tripped else "Load"
        if self.eens_mwh_per_year > 0:
            sentences = [
                f"{when} is lost for {self._estimate('lole_h_per_year')} h a year. "
                f"{self._estimate('eens_mwh_per_year')} MWh is not supplied, and the cost is "
                f"{self._estimate('cost_per_year')}."
            ]
        elif self.ending == "enumerated":
            sentences = [f"{when} is lost in no state."]
        else:
            most_h = self.estimates.set_index("name").at["lole_h_per_year", "high"]
            sentences = [
                f"{when} is lost in no state that was solved, which puts the loss of load under "
                f"{most_h:.2g} h a year."
            ]
        values, eased = self.estimates.set_index("name")["value"], "without_minimums_mwh_per_year"
        if values.get(eased, math.inf) < 0.95 * self.eens_mwh_per_year:
            sentences.append(
                f"That is with every unit running; without minimum outputs it is "
                f"{self._estimate(eased)} MWh."
            )
        if self.unsolved_h_per_year > 0:
            hours = self._estimate("unsolved_h_per_year")
            sentences.append(f"In {hours} h a year shed has no solution, and a stated rule counts.")
        worth = self.buses["worth_per_mw_year"]
        if worth.max() > 0:
            top = _intervals(self.buses.loc[[worth.idxmax()]], "worth_per_mw_year").iloc[0]
            sentences.append(
                f"A firm MW is worth most at bus {top['name']}: {top['worth_per_mw_year']} a year."
            )
        return " ".join(sentences)

    def _basis(self) -> str:
        options = self.options
        limits = "emergency" if options["emergency"] else "normal"
        model = (
            f"{options['model'].upper()} model; load at {100 * options['load_scale']:g} %; "
            f"{limits} limits. Elements fail independently, and each state is shed at least cost."
        )
        if self.estimates.empty:
            return model
        states = counted(self.enumerated_states, "state")
        if self.ending == "enumerated":
            return f"{model} All {states} were solved, so no figure has a sampling error."
        draws = counted(self.draws, "draw")
        method = f"The figures rest on {draws}"
        if self.enumerated_states:
            share = math.floor(1e5 * self.enumerated_probability) / 1e3
            method = (
                f"The likeliest {states} ({share:g} % of the time) were solved, "
                f"and {draws} stand for the rest"
            )
        return f"{model} {method}. ± is a 95 % interval, and ? one that no draw bears on."

    def _highlights(self) -> list[Highlight]:
        if self.estimates.empty:
            return []
        figures = self.estimates.set_index("name").reindex(list(_WORDS)).dropna(subset="value")
        figures = figures[(figures["value"] != 0) | (figures.index != "unsolved_h_per_year")]
        totals = pd.DataFrame(
            {
                "figure": figures.index.map(_WORDS),
                "estimate": list(map(self._estimate, figures.index)),
                "generation_alone": figures["generation_only"].to_numpy(),
            }
        )
        buses = self.buses[self.buses["eens_mwh_per_year"] > 0].rename(columns={"name": "bus"})
        by_bus = ["eens_mwh_per_year", "lole_h_per_year", "expected_lsmp"]
        buses = _intervals(buses.sort_values("eens_mwh_per_year", ascending=False), *by_bus)
        elements = _intervals(self._significant_elements(), "avoidable_mwh_per_year")
        elements = elements.assign(share_percent=elements["share_percent"].round(1))
        limits = _intervals(self.limits, "shadow_price_per_year")
        in_network = limits["kind"].isin(NETWORK_KINDS)
        priced = ["limit", "unit", "shadow_price_per_year", "binding_h_per_year"]
        priced += ["not_unique_percent"] if (limits["not_unique_percent"] >= 1).any() else []
        called = ["called_mwh_per_year", "called_h_per_year", "calls_per_year"]
        return [
            Highlight("In a year", totals),
            Highlight(
                "Buses at most risk",
                buses[["bus", *by_bus]].rename(columns={"expected_lsmp": "expected_lsmp_per_mwh"}),
                5,
            ),
            Highlight(
                "What would go if one element never failed",
                elements[["element", "probability", "avoidable_mwh_per_year", "share_percent"]],
                5,
            ),
            Highlight(
                "What easing a network limit by one unit saves",
                limits[in_network][priced],
                5,
            ),
            Highlight(
                "What easing another limit by one unit saves",
                limits[~in_network][priced],
                3,
            ),
            Highlight("The worst hours, up to 24", self._worst_hours(), 3),
            Highlight("Contracts", _intervals(self.contracts, *called)[["load", "bus", *called]]),
        ]

    def _significant_elements(self) -> pd.DataFrame:
        """Those whose share stands out from what chance gives the luckiest of so many."""
        table = self.elements
        multiple_test_factor = max(math.sqrt(2 * math.log(max(len(table), 1))) / 1.96, 1)
        noise = multiple_test_factor * table["half_width_avoidable_mwh_per_year"].fillna(0)
        table = table[(table["avoidable_mwh_per_year"] > noise) & (table["share_percent"] > 0.05)]
        return table.assign(
            element=table["element"].where(table["kind"] == "event", table["trips"])
        )

    def _worst_hours(self) -> pd.DataFrame:
        hours = self.hours[self.hours["edns_mw"] > 0] if len(self.hours) > 1 else self.hours[:0]
        hours = hours[~(hours["half_width_edns_mw"] > hours["edns_mw"])]
        worst = _intervals(hours.nlargest(24, "edns_mw").reset_index(), "lolp", "edns_mw")
        return worst[
            [name for name in ("period", "time", "load_mw", "lolp", "edns_mw") if name in worst]
        ]

    def _map(self) -> NetworkMap | None:
        if self.buses.empty:
            return None
        colours = {label: by_id(self.buses[name]) for name, label in _MAPPED.items()}
        elements = self._significant_elements().head(_MOST_MARKED)
        shares = {
            key: f"{row.share_percent:.0f} % of the risk"
            for row in elements.itertuples()
            for key in self._names.ids_in(row.trips)
        }
        flows = self.limits[self.limits["kind"] == "flow"]
        is_clear = ~(flows["half_width_shadow_price_per_year"] > flows["shadow_price_per_year"])
        flows = flows[is_clear].head(_MOST_MARKED)
        prices = {
            key: f"{number(row.shadow_price_per_year)} per {row.unit} and year"
            for row in flows.itertuples()
            for key in self._names.ids_in(row.element)
        }
        marks = [
            Mark("outage that matters most", shares),
            Mark("rating that costs most", prices, "diamond"),
        ]
        return NetworkMap("Where the risk falls", [Scene("", colours, marks=marks)])

    def _charts(self) -> list[Chart]:
        if not self.eens_mwh_per_year > 0:
            return []
        charts = []
        if len(self.hours) > 1:
            charts.append(Chart("Risk through the year", self._draw_hours))
        if count := len(self._significant_elements().head(_MOST_BARS)):
            charts.append(
                Chart(
                    "EENS that would go if one element never failed",
                    self._draw_elements,
                    1 + 0.25 * count,
                )
            )
        if len(self.convergence) > 1:
            charts.append(Chart("Convergence", self._draw_convergence, 3.0))
        return charts

    def _draw_hours(self, figure: "FigureBase") -> None:
        from gridils.report.figures import GREY, RED

        hours, (above, below) = self.hours, figure.subplots(2, 1, sharex=True, height_ratios=[1, 2])
        crowded = len(hours) > 500
        width = 0.5 if crowded else 1.5
        above.plot(hours.index, hours["load_mw"], color=GREY, linewidth=width, rasterized=crowded)
        below.plot(hours.index, hours["edns_mw"], color=RED, linewidth=width, rasterized=crowded)
        above.set(ylabel="load (MW)")
        below.set(xlabel="period", ylabel="expected loss (MW)", ylim=(0, None))

    def _draw_elements(self, figure: "FigureBase") -> None:
        from gridils.report.figures import BLUE, GREY

        table, axes = self._significant_elements().head(_MOST_BARS), figure.subplots()
        at, error = np.arange(len(table)), table["half_width_avoidable_mwh_per_year"].fillna(0)
        axes.barh(at, table["avoidable_mwh_per_year"], xerr=error, color=BLUE, ecolor=GREY)
        axes.set_yticks(at, [printable(self._names.sentence(x))[:60] for x in table["element"]])
        axes.set(xlabel="MWh per year; shares overlap")
        axes.invert_yaxis()
        axes.grid(False, axis="y")

    def _draw_convergence(self, figure: "FigureBase") -> None:
        from gridils.report.figures import BLUE

        table, axes = self.convergence, figure.subplots()
        eens, half_width = table["eens_mwh_per_year"], table["half_width_eens_mwh_per_year"]
        low, high = (eens - half_width).clip(lower=0), eens + half_width
        axes.fill_between(
            table["draws"], low, high, color=BLUE, alpha=0.2, linewidth=0, label="95 % interval"
        )
        axes.plot(table["draws"], eens, "o-", color=BLUE, markersize=3, label="estimate")
        axes.set(xlabel="draws", ylabel="EENS (MWh per year)")
        axes.legend()
