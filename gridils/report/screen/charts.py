"""The charts of a screening."""

from functools import partial
from typing import get_args

import numpy as np
import pandas as pd
from matplotlib.colors import LinearSegmentedColormap
from matplotlib.figure import FigureBase
from matplotlib.ticker import LogLocator

from gridils.report.figures import GREEN, GREY, ORANGE, PURPLE, RED, SKY
from gridils.report.screen.outcomes import Outcomes
from gridils.report.text import number, printable
from gridils.report.view import Chart
from gridils.security.verdict import Status

_MOST_BARS, _MOST_BRANCHES = 20, 12


def screen_charts(outcomes: Outcomes) -> list[Chart]:
    charts, loadings = [], outcomes.loadings
    if (outcomes.all["expected_cost_per_year"] > 0).sum() > 1:
        charts.append(
            Chart("Risk: how likely against how costly", partial(_draw_risk, outcomes), 4.2)
        )
    title, table, column, label = _ranking(outcomes)
    if len(table := table.head(_MOST_BARS)):
        draw = partial(_draw_ranking, outcomes, table, column, label)
        charts.append(Chart(title, draw, 0.9 + 0.22 * len(table)))
    if len(loadings):
        title, rows = (
            "Loadings after each outage, before any remedy",
            loadings["contingency"].nunique(),
        )
        charts.append(Chart(title, partial(_draw_loadings, outcomes), 2.2 + 0.22 * rows))
    return charts


def _ranking(outcomes: Outcomes) -> tuple[str, pd.DataFrame, str, str]:
    """By what is shed to hold the limits, if anything is; else by loading."""
    if len(outcomes.shedding):
        title = "The outages that shed most to hold the limits"
        return title, outcomes.shedding, "non_consequential_mw", "shed (MW)"
    table = outcomes.insecure[outcomes.insecure["max_loading_percent"] > 0]
    if (is_over := table["max_loading_percent"] > 100).any():
        table = table[is_over]
    table = table.nlargest(_MOST_BARS, "max_loading_percent")
    title = "The outages that load a branch most"
    return title, table, "max_loading_percent", "highest loading (% of rating)"


def _label(outcomes: Outcomes, outage: str) -> str:
    text = printable(outcomes.names.sentence(outage))
    return text if len(text) <= 64 else f"{text[:61]}..."


def _draw_ranking(
    outcomes: Outcomes, table: pd.DataFrame, column: str, label: str, figure: FigureBase
) -> None:
    axes, at = figure.subplots(), -np.arange(len(table))
    for status, colour in zip(get_args(Status), (GREEN, ORANGE, PURPLE, RED, GREY), strict=True):
        if (rows := (table["status"] == status).to_numpy()).any():
            bars = axes.barh(at[rows], table[column][rows], 0.7, color=colour, label=status)
            axes.bar_label(
                bars, [number(round(size, 1)) for size in table[column][rows]], padding=3
            )
    axes.set_yticks(at, [_label(outcomes, name) for name in table["outage"]], fontsize=8.5)
    axes.set_xlabel(label)
    axes.margins(x=0.15, y=0.02)
    axes.grid(False, axis="y")
    axes.legend(loc="center left", bbox_to_anchor=(1, 0.5))


def _draw_risk(outcomes: Outcomes, figure: "FigureBase") -> None:
    table = outcomes.all[outcomes.all["expected_cost_per_year"] > 0]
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


def _draw_loadings(outcomes: Outcomes, figure: "FigureBase") -> None:
    # The colour jumps at the rating.
    stops = [(0, "white"), (0.5, SKY), (0.5, ORANGE), (1, RED)]
    shades = LinearSegmentedColormap.from_list("loading", stops)
    outages = outcomes.loadings["contingency"].unique()
    percent = outcomes.loadings["loading_percent"].to_numpy().reshape(len(outages), -1)
    percent = percent[:, :_MOST_BRANCHES]
    branches = outcomes.loadings["branch"][: percent.shape[1]]
    axes = figure.subplots()
    cells = axes.imshow(percent, cmap=shades, vmin=40, vmax=160, aspect="auto")
    figure.colorbar(cells, ax=axes, label="loading (% of rating)", extend="both")
    for row, column in np.argwhere(percent > 100):
        colour = "white" if percent[row, column] > 135 else "black"
        text = f"{percent[row, column]:.0f}"
        axes.text(column, row, text, ha="center", va="center", fontsize=7, color=colour)
    axes.set_xticks(range(len(branches)), [printable(b)[:28] for b in branches], rotation=90)
    axes.set_yticks(range(len(outages)), [_label(outcomes, outcomes.label[key]) for key in outages])
    axes.set(xlabel="branch", ylabel="outage, worst first")
    axes.grid(False)
