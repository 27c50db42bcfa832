"""The charts of a market equilibrium. Each takes a table that covers every policy."""

from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from gridils.report.text import number, printable

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import FigureBase

# As many as there are colours.
_MOST_SERIES = 8
_MOST_LABELLED_BUSES = 40


def policies(table: pd.DataFrame, figure: "FigureBase") -> None:
    cost, shed = figure.subplots(1, 2, sharey=True)
    solved = table["status"] == "solved"
    for axes, column, label in (
        (cost, "consumer_cost", "expected consumer cost (currency)"),
        (shed, "shed_mwh", "expected shedding (MWh)"),
    ):
        values = table[column].round(3)
        bars = axes.barh(_labels(table["policy"]), values.fillna(0))
        axes.bar_label(bars, values.map(number).where(solved, table["status"]), padding=3)
        axes.set(xlabel=label, xlim=(1.35 * min(values.min(), 0), 1.35 * max(values.max(), 0) or 1))
        axes.locator_params(axis="x", nbins=4)
    cost.invert_yaxis()


def hours(table: pd.DataFrame, figure: "FigureBase") -> None:
    shown = {"price_per_mwh": "price (per MWh)", "shed_mw": "shed (MW)"}
    if table["fuel_left_mwh"].any():
        shown["fuel_left_mwh"] = "fuel left (MWh)"
    panels = figure.subplots(len(shown), 1, sharex=True)
    for axes, (column, label) in zip(panels, shown.items(), strict=True):
        _lines(axes, table, "hour", column)
        axes.set_ylabel(label)
    panels[-1].set_xlabel("hour of the study")
    panels[-1].locator_params(axis="x", integer=True)
    _legend(panels[0])


def foresight(table: pd.DataFrame, figure: "FigureBase") -> None:
    axes = figure.subplots()
    _lines(axes, table, "horizon_h", "consumer_cost", marker="o")
    axes.set(xlabel="look-ahead (h)", ylabel="expected consumer cost (currency)")
    axes.set_xticks(table["horizon_h"].unique())
    _legend(axes)


def price_duration(table: pd.DataFrame, figure: "FigureBase") -> None:
    axes = figure.subplots()
    _lines(axes, table, "duration_h", "price_per_mwh")
    axes.set(xlabel="time at or above the price (h per year)", ylabel="price (per MWh)")
    typical = table["price_per_mwh"].abs().quantile(0.9)
    if 0 < 10 * typical < table["price_per_mwh"].max():
        # A few hours of scarcity would flatten all the others.
        axes.set_yscale("symlog", linthresh=typical)
    _legend(axes)


def bus_prices(table: pd.DataFrame, figure: "FigureBase") -> None:
    axes = figure.subplots()
    table = table.assign(position=table.groupby("policy").cumcount().to_numpy())
    _lines(axes, table, "position", "mean_price_per_mwh", marker="o", linestyle="")
    names = table["name"].iloc[: table["position"].max() + 1]
    every = -(-len(names) // _MOST_LABELLED_BUSES)
    labels = _labels(names)[::every]
    turn = 90 if sum(map(len, labels)) > 60 else 0
    axes.set_xticks(np.arange(len(names))[::every], labels, rotation=turn)
    axes.set(xlabel="bus", ylabel="mean price (per MWh)")
    _legend(axes)


def investment(technologies: pd.DataFrame, figure: "FigureBase") -> None:
    change = technologies.assign(change=technologies["built_mw"] - technologies["closed_mw"])
    _stacked(figure, _by_policy(change, "technology", "change"), "built less closed (MW)")


def emissions(technologies: pd.DataFrame, figure: "FigureBase") -> None:
    _stacked(figure, _by_policy(technologies, "technology", "co2_t"), "CO2 (t per year)")


def profits(firms: pd.DataFrame, figure: "FigureBase") -> None:
    _stacked(figure, _by_policy(firms, "firm", "profit"), "expected profit (currency)")


def costs(consumers: pd.DataFrame, figure: "FigureBase") -> None:
    totals = consumers.groupby("policy", sort=False).sum(numeric_only=True)
    parts = {
        "energy": totals["energy_cost"],
        "capacity": totals["capacity_cost"],
        "premium": totals["premium_cost"] - totals["premium_revenue"],
        "shedding and own generation": totals["shed_cost"] + totals["own_cost"],
    }
    _stacked(figure, pd.DataFrame(parts), "expected cost (per year)")


def _by_policy(table: pd.DataFrame, series: str, values: str) -> pd.DataFrame:
    return table.pivot_table(values, "policy", series, aggfunc="sum", sort=False)


def _stacked(figure: "FigureBase", parts: pd.DataFrame, label: str) -> None:
    """A bar for each policy (row), with negative parts to the left of zero."""
    axes, size = figure.subplots(), parts.abs().max()
    parts = parts.loc[:, size > 1e-3]
    if parts.shape[1] > _MOST_SERIES:
        largest = size.nlargest(_MOST_SERIES - 1).index
        parts = parts[largest].assign(others=parts.drop(columns=largest).sum(axis=1))
    right, left = np.zeros((2, len(parts)))
    for name, column in parts.items():
        values = column.to_numpy()
        start = np.where(values >= 0, right, left)
        axes.barh(np.arange(len(parts)), values, 0.6, start, label=printable(str(name))[:30])
        right, left = right + np.maximum(values, 0), left + np.minimum(values, 0)
    axes.set_yticks(np.arange(len(parts)), _labels(parts.index))
    axes.set(xlabel=label, ylim=(len(parts) - 0.4, -0.6))
    axes.axvline(0, color="black", linewidth=0.8)
    _legend(axes)


def _lines(axes: "Axes", table: pd.DataFrame, x: str, y: str, **style: str) -> None:
    for at, (policy, rows) in enumerate(table.groupby("policy", sort=False)):
        # Dashes keep a line visible where another lies on top of it.
        own = {"linestyle": "--" if at % 2 else "-", **style}
        axes.plot(rows[x], rows[y].round(6), label=printable(policy)[:30], **own)  # type: ignore[arg-type]


def _legend(axes: "Axes") -> None:
    if axes.get_legend_handles_labels()[0]:
        axes.legend(loc="upper left", bbox_to_anchor=(1.01, 1))


def _labels(names: pd.Series | pd.Index) -> list[str]:
    return [printable(str(name)) for name in names]
