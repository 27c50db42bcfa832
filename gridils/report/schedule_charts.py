"""The charts of a schedule. Quantities are expectations over the scenarios."""

from functools import partial

import numpy as np
import pandas as pd
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.figure import FigureBase
from matplotlib.ticker import MaxNLocator

from gridils.arrays import Floats
from gridils.report.figures import BLUE, GREEN, GREY, ORANGE, PURPLE, RED, SKY
from gridils.report.text import printable
from gridils.report.view import Chart
from gridils.scheduling.findings import ScheduleFindings

_MOST_LABELS = 45
_STACKED_UNITS = 5


def schedule_charts(found: ScheduleFindings) -> list[Chart]:
    rows = min(int((found.units["on_h"] > 0).sum()), _MOST_LABELS)
    searched = np.isfinite(found.progress[["objective", "bound"]]).any(axis=1).sum() > 1
    wanted = [
        ("Commitment and output", _draw_commitment, 1.4 + 0.17 * rows, rows > 0),
        ("Dispatch", _draw_dispatch, 3.6, True),
        ("Load before and after response", _draw_load, 3.0, True),
        ("LMP by bus and hour", _draw_prices, 4.8, found.prices["lmp"].notna().any()),
        ("Storage", _draw_storage, 3.8, len(found.storage) > 0),
        ("Convergence of the search", _draw_search, 2.8, searched),
        ("Convergence of the mean cost", _draw_sampling, 2.8, len(found.convergence) > 4),
    ]
    return [
        Chart(title, partial(draw, found), height) for title, draw, height, shown in wanted if shown
    ]


def _edges(found: ScheduleFindings) -> Floats:
    return np.arange(len(found.hours) + 1) + 0.5


def _finish(axes: Axes, found: ScheduleFindings, label: str, legend: bool = True) -> None:
    word = "hour" if found.period_minutes == 60 else f"period of {found.period_minutes} minutes"
    axes.set(xlabel=word, ylabel=label, xlim=_edges(found)[[0, -1]])
    axes.xaxis.set_major_locator(MaxNLocator(integer=True, nbins=13, steps=[1, 2, 4, 6, 10]))
    if legend:
        axes.legend(loc="center left", bbox_to_anchor=(1, 0.5), reverse=True)


def _by_element(found: ScheduleFindings, table: pd.DataFrame, column: str) -> Floats:
    return table[column].to_numpy(dtype=float).reshape(-1, len(found.hours))


def _labels(found: ScheduleFindings, table: pd.DataFrame) -> np.ndarray:
    first = table.iloc[:: len(found.hours)]
    return np.array([printable(name or key)[:20] for key, name in first[["id", "name"]].to_numpy()])


def _heat_map(
    axes: Axes, found: ScheduleFindings, values: Floats, names: np.ndarray, label: str, colours: str
) -> None:
    rows = np.arange(len(values))
    # A few island prices would otherwise take up the whole scale.
    low, high = np.nanpercentile(values, (1, 99) if len(values) > 20 else (0, 100))
    mesh = axes.pcolormesh(
        _edges(found),
        np.arange(len(rows) + 1) - 0.5,
        values,
        cmap=colours,
        vmin=low,
        vmax=max(high, low + 0.01),
        rasterized=True,
    )
    shown = rows[:: len(rows) // (_MOST_LABELS if colours == "viridis" else 16) + 1]
    axes.set_yticks(shown, names[shown], fontsize=8)
    axes.invert_yaxis()
    axes.grid(False)
    extend = "both" if len(values) > 20 else "neither"
    axes.figure.colorbar(mesh, ax=axes, label=label, extend=extend)


def _draw_commitment(found: ScheduleFindings, figure: FigureBase) -> None:
    on, mw = (_by_element(found, found.commitment, column) for column in ("on", "output_mw"))
    order = np.lexsort((-mw.sum(axis=1), -on.sum(axis=1)))[: int(on.any(axis=1).sum())]
    axes, names = figure.subplots(), _labels(found, found.commitment)[order]
    _heat_map(
        axes, found, np.where(on > 0, mw, np.nan)[order], names, "MW; blank is off", "viridis"
    )
    _finish(axes, found, "", legend=False)


def _draw_dispatch(found: ScheduleFindings, figure: FigureBase) -> None:
    hours, mw = found.hours, _by_element(found, found.commitment, "output_mw")
    order, names = np.argsort(-mw.sum(axis=1)), _labels(found, found.commitment)
    shades = colormaps["Blues"](np.linspace(0.9, 0.35, _STACKED_UNITS))
    layers = [(names[g], mw[g], shade) for g, shade in zip(order, shades, strict=False)]
    layers += [
        ("other units", mw[order[_STACKED_UNITS:]].sum(axis=0), GREY),
        ("wind, PV and the like", hours["renewable_mw"].to_numpy(), GREEN),
        ("storage", hours["storage_mw"].to_numpy(), PURPLE),
        ("not served", hours["not_served_mw"].to_numpy(), RED),
    ]
    axes, (above, below) = figure.subplots(), np.zeros((2, len(hours)))
    for name, values, colour in layers:
        if np.abs(values).max() > 1e-6:
            bottom = np.where(values >= 0, above, below)
            axes.bar(hours.index, values, 0.92, bottom=bottom, color=colour, label=name)
            above, below = above + np.maximum(values, 0), below + np.minimum(values, 0)
    axes.use_sticky_edges = False
    axes.stairs(
        hours["served_mw"], _edges(found), baseline=None, color="black", label="load served"
    )
    _finish(axes, found, "MW")


def _draw_load(found: ScheduleFindings, figure: FigureBase) -> None:
    axes, hours = figure.subplots(), found.hours
    axes.plot(hours.index, hours["served_mw"], "o-", color=BLUE, markersize=3, label="served")
    axes.plot(hours.index, hours["load_mw"], "--", color=ORANGE, label="before response")
    _finish(axes, found, "MW")


def _draw_prices(found: ScheduleFindings, figure: FigureBase) -> None:
    lmp = _by_element(found, found.prices, "lmp")
    if len(lmp) == 1:
        lower = figure.subplots()
    else:
        upper, lower = figure.subplots(2, sharex=True, height_ratios=(2, 1))
        names = np.array([printable(name)[:20] for name in found.prices["bus"][:: lmp.shape[1]]])
        _heat_map(upper, found, lmp, names, "LMP (per MWh)", "YlOrRd")
        upper.set_ylabel("bus")
        low, high = np.fmin.reduce(lmp), np.fmax.reduce(lmp)
        lower.stairs(
            high, _edges(found), baseline=low, fill=True, color=SKY, alpha=0.4, label="all buses"
        )
    lower.stairs(
        found.hours["lmp"], _edges(found), baseline=None, color=BLUE, label="load-weighted"
    )
    if found.hours["reserve_price_per_mwh"].abs().max() > 1e-6:
        reserve = found.hours["reserve_price_per_mwh"]
        lower.stairs(reserve, _edges(found), baseline=None, color=ORANGE, label="reserve")
    lower.use_sticky_edges = False
    _finish(lower, found, "per MWh", legend=False)
    lower.legend(loc="lower left", bbox_to_anchor=(0, 1), ncols=3, borderaxespad=0)


def _draw_storage(found: ScheduleFindings, figure: FigureBase) -> None:
    upper, lower = figure.subplots(2, sharex=True)
    upper.bar(found.hours.index, found.hours["storage_mw"], color=PURPLE)
    upper.set_ylabel("discharge (MW)")
    stored_mwh, names = (
        _by_element(found, found.storage, "stored_mwh"),
        _labels(found, found.storage),
    )
    if len(names) > _STACKED_UNITS:
        stored_mwh, names = stored_mwh.sum(axis=0, keepdims=True), np.array(["all"])
    for name, mwh in zip(names, stored_mwh, strict=True):
        lower.plot(_edges(found)[1:], mwh, label=name)
    _finish(lower, found, "stored (MWh)")


def _draw_search(found: ScheduleFindings, figure: FigureBase) -> None:
    axes, steps = figure.subplots(), found.progress.replace([np.inf, -np.inf], np.nan)
    for column, label in (("objective", "best schedule"), ("bound", "proven bound")):
        axes.step(steps["elapsed_s"], steps[column], "o-", where="post", markersize=3, label=label)
    if np.isfinite(found.gap):
        reach = abs(found.objective) * max(8 * found.gap, 0.002) + 1e-6
        axes.set_ylim(found.bound - reach, found.objective + reach)
    axes.set(xlabel="seconds", ylabel="cost", xlim=(0, 1.05 * steps["elapsed_s"].max()))
    axes.legend(loc="center left", bbox_to_anchor=(1, 0.5))


def _draw_sampling(found: ScheduleFindings, figure: FigureBase) -> None:
    axes, means = figure.subplots(), found.convergence.iloc[3:]
    low, high = means["mean"] - means["half_width"], means["mean"] + means["half_width"]
    axes.fill_between(means["scenarios"], low, high, color=SKY, alpha=0.4, label="95 % interval")
    axes.plot(means["scenarios"], means["mean"], color=BLUE, label="mean cost")
    axes.axhline(found.objective, color=ORANGE, linestyle="--", label="objective")
    fresh = "fresh" in found.estimates["sample"].to_numpy()
    axes.set(xlabel="fresh scenarios" if fresh else "scenarios", ylabel="cost")
    axes.xaxis.set_major_locator(MaxNLocator(integer=True))
    axes.legend(loc="center left", bbox_to_anchor=(1, 0.5))
