"""How a screening is shown."""

import math
from typing import TYPE_CHECKING, get_args

import numpy as np
import pandas as pd

from gridils.errors import counted, listed
from gridils.report.result import Result
from gridils.report.shed import shedding_basis
from gridils.report.view import Chart, Highlight, number, printable
from gridils.screening.screen import ScreenFindings
from gridils.security.rules import Rules
from gridils.security.verdict import Status

if TYPE_CHECKING:
    from matplotlib.figure import FigureBase

_MOST_BARS = 20
_MOST_MARKED = 10
_SAME_MW = 1e-3


class ScreenResult(Result, ScreenFindings, kind="screen"):
    """Outages ranked by what they cost."""

    _title = "Contingency screening"

    def _headline(self) -> str:
        table = self.contingencies
        if table.empty:
            return ""
        counts = table["status"].value_counts()
        tally = ", ".join(f"{counts[s]:,} {s}" for s in get_args(Status) if s in counts)
        before = f", with {listed(self.tripped)} out" if self.tripped else ""
        sentences = [f"{counted(len(table), 'outage')}{before}: {tally}."]
        if unsolved := table["shed_status"].isin(["infeasible", "failed"]).sum():
            sentences.append(f"Shedding found no cure for {unsolved:,}.")
        already = self.base_shed_mw > 0
        if already:
            sentences.append(f"{number(self.base_shed_mw)} MW is shed before any outage.")
        if len(shedding := self._adding_to_the_shedding()):
            worst = shedding.iloc[0]
            sentences.append(
                f"{'More' if already else 'Load'} is shed after {len(shedding):,}; the dearest is "
                f"{_names(shedding).iloc[0]}, at {number(worst.shed_mw)} MW and "
                f"{number(worst.cost_per_h)} per h{' in all' if already else ''}."
            )
            sentences += self._non_consequential(len(shedding))
        elif self._costed and not unsolved:
            sentences.append(f"None needs {'more' if already else 'any'} load shed.")
        if not math.isnan(self.eens_mwh_per_year):
            sentences.append(
                f"Expected in a year: {number(self.eens_mwh_per_year)} MWh not supplied, "
                f"at a cost of {number(self.expected_cost_per_year)}."
            )
        return " ".join(sentences)

    def _non_consequential(self, shedding: int) -> list[str]:
        """Only if some outage does no more than cut load off."""
        shed_mw = self.contingencies.get("non_consequential_mw")
        if shed_mw is None or self.base_shed_mw > 0 or (count := (shed_mw > 0).sum()) == shedding:
            return []
        if not count:
            return ["All of it is cut off with the outage (consequential)."]
        return [
            f"After {count:,} of them, up to {number(shed_mw.max())} MW is shed to hold the limits "
            "(non-consequential); the rest only cut load off."
        ]

    def _basis(self) -> str:
        options = self.options
        flows = f"Power flows: {self.flow_basis}. " if self.flow_basis else ""
        if len(self.adjustments):
            flows += "Between the two outages, units move freely and the normal limits hold. "
        if self._costed:
            return flows + shedding_basis(options, self.device_count > 0)
        limits = Rules(options["model"], limit=options["limit"]).limits_basis
        return (
            f"{flows}{options['model'].upper()} power flows alone, with no shedding; load at "
            f"{100 * options['load_scale']:g} %; {limits}."
        )

    def _adding_to_the_shedding(self) -> pd.DataFrame:
        before_mw = self.base_shed_mw + _SAME_MW if self.base_shed_mw > 0 else 0
        return self.contingencies[self.contingencies["shed_mw"] > before_mw]

    @property
    def _costed(self) -> bool:
        return bool((self.contingencies["shed_status"] != "skipped").any())

    def _insecure(self) -> pd.DataFrame:
        table = self.contingencies
        return table[(table["status"] != "secure") | (table["shed_mw"] > 0)]

    def _highlights(self) -> list[Highlight]:
        worst = self._insecure().reset_index()
        worst["outage"], worst["lsmp"] = _names(worst), worst["lsmp"].round(2)
        uncured = worst["shed_status"].isin(["infeasible", "failed"])
        worst.loc[uncured, "binding_limit"] = "no cure: " + worst["binding_limit"][uncured]
        cured = worst["shed_mw"] == 0
        worst["cause"] = worst["binding_limit"].where(~cured, worst["reason"])
        columns = ["max_loading_percent", "min_vm_pu", "reason"]
        if self._costed:
            columns = ["shed_mw", "cost_per_h", "lsmp", "cause"]
        at_risk = self.buses[self.buses["eens_mwh_per_year"] > 0].rename(columns={"name": "bus"})
        at_risk = at_risk.sort_values("expected_penalty_per_year", ascending=False)
        existing = self.existing_violations
        excess = (existing["value"] / existing["limit"] - 1).astype(float).abs()
        return [
            Highlight("Worst outages", worst[["rank", "outage", "status", *columns]]),
            Highlight("By category", self._categories()),
            Highlight("Largest adjustments after a first outage", self._adjustments()),
            Highlight(
                "Limits violated before any outage, worst first",
                existing.iloc[np.argsort(-excess.to_numpy(), kind="stable")],
            ),
            Highlight(
                "Buses at most risk",
                at_risk[["bus", "eens_mwh_per_year", "expected_penalty_per_year"]],
            ),
        ]

    def _categories(self) -> pd.DataFrame:
        table = self.categories.dropna(axis=1, how="all")
        hidden = ["worst", *(() if self._costed else ("no_cure",))]
        return table.drop(columns=hidden, errors="ignore")

    def _adjustments(self) -> pd.DataFrame:
        if (table := self.adjustments).empty:
            return table
        sizes = ["non_consequential_mw", "consequential_mw", "moved_mw"]
        table = table[table["status"] != "not needed"].round(3)
        table = table.sort_values(sizes, ascending=False, kind="stable")
        table = table.sort_values("status", key=lambda status: status == "solved", kind="stable")
        return table[["elements", "status", *sizes]].rename(columns={"elements": "outage"})

    def _charts(self) -> list[Chart]:
        if self.contingencies.empty:
            return []
        charts, table = [], self.contingencies
        if (table["expected_cost_per_year"] > 0).sum() > 1:
            charts.append(Chart("Risk: how likely against how costly", self._draw_risk, 4.2))
        if bars := len(self._bars()[0]):
            charts.append(Chart("The worst outages", self._draw_ranking, 0.9 + 0.22 * bars))
        if len(self.loadings):
            height_in = 2.2 + 0.22 * self.loadings["contingency"].nunique()
            charts.append(
                Chart(
                    "Loadings after each outage, before any remedy", self._draw_loadings, height_in
                )
            )
        height_in = 4.5 if len(self.buses) < 20 else 7.0
        return [*charts, Chart("The worst outages on the network", self._draw_map, height_in)]

    def _bars(self) -> tuple[pd.DataFrame, str, str]:
        """By cost where load is shed, else by loading."""
        table = self._insecure()
        if (table["cost_per_h"] > 0).any():
            return table[table["cost_per_h"] > 0].head(_MOST_BARS), "cost_per_h", "cost (per h)"
        loaded = table[table["max_loading_percent"] > 0].nlargest(_MOST_BARS, "max_loading_percent")
        return loaded, "max_loading_percent", "highest loading (% of rating)"

    def _draw_ranking(self, figure: "FigureBase") -> None:
        from gridils.report.figures import GREEN, GREY, ORANGE, PURPLE, RED

        table, column, label = self._bars()
        axes, at = figure.subplots(), -np.arange(len(table))
        for status, colour in zip(
            get_args(Status), (GREEN, ORANGE, PURPLE, RED, GREY), strict=True
        ):
            if (rows := (table["status"] == status).to_numpy()).any():
                bars = axes.barh(at[rows], table[column][rows], 0.7, color=colour, label=status)
                shed = [
                    f"{number(round(mw, 1))} MW shed" if mw > 0 else ""
                    for mw in table["shed_mw"][rows]
                ]
                axes.bar_label(bars, shed, padding=3)
        axes.set_yticks(at, [printable(name)[:48] for name in _names(table)])
        axes.set_xlabel(label)
        axes.margins(x=0.2, y=0.02)
        axes.grid(False, axis="y")
        axes.legend(loc="center left", bbox_to_anchor=(1, 0.5))

    def _draw_risk(self, figure: "FigureBase") -> None:
        from matplotlib.ticker import LogLocator

        table = self.contingencies[self.contingencies["expected_cost_per_year"] > 0]
        axes, risk = figure.subplots(), table["expected_cost_per_year"]
        dots = axes.scatter(table["probability"], table["cost_per_h"], 45, risk, cmap="viridis")
        figure.colorbar(dots, ax=axes, label="expected cost (per year)")
        for row in table.nlargest(6, "expected_cost_per_year").itertuples():
            point = row.probability, row.cost_per_h
            axes.annotate(printable(row.id)[:30], point, (5, 4), textcoords="offset points")
        axes.set(
            xscale="log",
            yscale="log",
            xlabel="probability (share of the time)",
            ylabel="cost (per h)",
        )
        axes.margins(0.15)
        for axis in (axes.xaxis, axes.yaxis):
            # The default labels of a log axis are TeX, which is switched off.
            narrow = np.ptp(np.log10(axis.get_view_interval())) < 2.5
            axis.set_major_locator(LogLocator(subs=(1, 2, 5) if narrow else (1,)))
            axis.set_major_formatter("{x:,.10g}")
            axis.set_minor_formatter("")

    def _draw_loadings(self, figure: "FigureBase") -> None:
        from matplotlib.colors import LinearSegmentedColormap

        from gridils.report.figures import ORANGE, RED, SKY

        # The colour jumps at the rating.
        stops = [(0, "white"), (0.5, SKY), (0.5, ORANGE), (1, RED)]
        shades = LinearSegmentedColormap.from_list("loading", stops)
        outages = self.loadings["contingency"].unique()
        percent = self.loadings["loading_percent"].to_numpy().reshape(len(outages), -1)
        branches = self.loadings["branch"][: percent.shape[1]]
        axes = figure.subplots()
        cells = axes.imshow(percent, cmap=shades, vmin=40, vmax=160, aspect="auto")
        figure.colorbar(cells, ax=axes, label="loading (% of rating)", extend="both")
        for row, column in np.argwhere(percent > 100):
            colour = "white" if percent[row, column] > 135 else "black"
            text = f"{percent[row, column]:.0f}"
            axes.text(column, row, text, ha="center", va="center", fontsize=7, color=colour)
        axes.set_xticks(range(len(branches)), [printable(b)[:28] for b in branches], rotation=90)
        axes.set_yticks(range(len(outages)), [printable(name)[:30] for name in outages])
        axes.set(xlabel="branch", ylabel="outage, worst first")
        axes.grid(False)

    def _draw_map(self, figure: "FigureBase") -> None:
        from gridils.report.network_map import draw_map

        count = np.clip(len(self.contingencies) // 4, 3, _MOST_MARKED)
        ranks, buses = self._insecure().index[:count], self.buses
        worst = self.branches["outage_rank"].isin(ranks)
        branches = self.branches.assign(state=self.branches["state"].where(~worst, "tripped"))
        values, label = buses["vm_pu"], "voltage before any outage (pu)"
        if ((shed_mw := buses["worst_shed_mw"]) > 0).any():
            values, label = shed_mw.where(shed_mw > 0), "most shed after any outage (MW)"
        marks = {
            "among those that shed most": buses.index.isin(
                shed_mw[shed_mw > 0].nlargest(_MOST_MARKED).index
            ),
            "unit among the worst": buses["unit_outage_rank"].isin(ranks).to_numpy(),
        }
        draw_map(figure, buses, branches, values, label, marks, f"among the {len(ranks)} worst")


def _names(outages: pd.DataFrame) -> pd.Series:
    """The user's name for each outage, or else what trips."""
    return outages["elements"].where(outages["id"].str.match(r"[a-z][a-z_3]*:"), outages["id"])
