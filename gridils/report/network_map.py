"""The network map and the chart of branch loadings.

They draw from a result's own tables. Buses need `name`, `x` and `y`; branches need the columns of
`gridils.grid.tables.branch_columns`, and `loading_percent`.
"""

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection
from matplotlib.figure import FigureBase

from gridils.arrays import Floats, Ints, Mask
from gridils.report.figures import BLUE, GREY, ORANGE, PALE_GREY, RED
from gridils.report.layout import place
from gridils.report.view import printable

_MOST_NAMED = 60
_MOST_BARS = 15
_AT_LIMIT_PERCENT, _HEAVY_PERCENT = 99.9, 80


def draw_map(
    figure: FigureBase,
    buses: pd.DataFrame,
    branches: pd.DataFrame,
    values: pd.Series,
    label: str,
    marks: dict[str, Mask] | None = None,
    tripped: str = "tripped",
) -> None:
    """Buses coloured by `values`, branches by loading. `marks` gives sets of buses to outline."""
    axes = figure.subplots()
    edges, rows = _edges(buses, branches)
    position, caption = place(buses[["x", "y"]].to_numpy(dtype=float), edges)
    axes.set_title(caption, loc="left", fontsize=8, color=GREY)
    x, y = position.T
    crowded = len(buses) > 500
    size = float(np.clip(9000 / len(buses), 7, 130))
    _draw_branches(axes, position[edges], branches.iloc[rows], crowded, tripped)

    shown = values.to_numpy(dtype=float)
    known = np.isfinite(shown)
    blank = {"c": PALE_GREY, "linewidths": 0} if crowded else {"c": "white", "edgecolors": GREY}
    axes.scatter(x[~known], y[~known], s=size, zorder=3, rasterized=crowded, **blank)
    if known.any():
        low, high, extend = _colour_range(shown[known])
        order = np.flatnonzero(known)[np.argsort(np.abs(shown[known] - np.median(shown[known])))]
        # In a crowd, the buses that stand out are drawn larger.
        apart = np.abs(shown[order] - np.median(shown[known])) / (high - low)
        growth = 8 if 20 * known.sum() < len(buses) else 1 + 5 * apart.clip(0, 1)
        dots = axes.scatter(
            x[order], y[order], s=size * (growth if crowded else 1), c=shown[order], vmin=low,
            vmax=high, cmap="viridis", linewidths=0, zorder=3, rasterized=crowded,
        )  # fmt: skip
        figure.colorbar(dots, ax=axes, label=label, shrink=0.75, extend=extend)
    named = np.full(len(buses), len(buses) <= _MOST_NAMED)
    for (name, marked), shape in zip((marks or {}).items(), "osD^", strict=False):
        if marked.any():
            axes.scatter(
                x[marked], y[marked], s=max(2.2 * size + 30, 110), marker=shape, facecolors="none",
                edgecolors="black", linewidths=1.1, label=name, zorder=4,
            )  # fmt: skip
            named |= marked & (marked.sum() <= 20)
    gap = max(4 + np.sqrt(size) / 2, 7)
    for name, point in zip(buses["name"][named], position[named], strict=True):
        axes.annotate(
            printable(name)[:24], point, (gap, gap), textcoords="offset points", zorder=5,
            bbox={"facecolor": "white", "alpha": 0.85, "pad": 1, "linewidth": 0},
        )  # fmt: skip
    axes.set_axis_off()
    axes.margins(0.06)
    if entries := len(axes.get_legend_handles_labels()[0]):
        columns = entries if entries <= 4 else 3
        axes.legend(loc="upper center", bbox_to_anchor=(0.5, 0), ncols=columns, markerscale=0.7)


def draw_loadings(figure: FigureBase, branches: pd.DataFrame) -> None:
    """The most loaded branches."""
    top = most_loaded(branches).head(_MOST_BARS).iloc[::-1]
    axes, loading = figure.subplots(), top["loading_percent"].to_numpy()
    colours = np.select(
        [loading >= _AT_LIMIT_PERCENT, loading >= _HEAVY_PERCENT], [RED, ORANGE], BLUE
    )
    bars = axes.barh(range(len(top)), loading, color=colours, height=0.7)
    axes.set_yticks(range(len(top)), [printable(name)[:50] for name in top["branch"]])
    axes.bar_label(bars, fmt="%.1f", padding=3)
    axes.axvline(100, color=GREY, linewidth=1)
    axes.set_xlim(0, 1.1 * max(100, loading.max(initial=0)))
    full = (branches["loading_percent"] >= _AT_LIMIT_PERCENT).sum()
    more = f"; in all, {full:,} branches are at or over their rating" * bool(full > len(top))
    axes.set_xlabel(f"loading (% of rating){more}")
    axes.grid(False, axis="y")


def loadings_height_in(branches: pd.DataFrame) -> float:
    return 0.8 + 0.22 * min(len(most_loaded(branches)), _MOST_BARS)


def most_loaded(branches: pd.DataFrame) -> pd.DataFrame:
    """Rated branches that carry power, heaviest first, with a label in `branch`."""
    top = branches[branches["loading_percent"] > 0].sort_values("loading_percent", ascending=False)
    ends = zip(top.index, top["from_bus"], top["to_bus"], strict=True)
    return top.assign(branch=[f"{t}:{index} ({one}-{other})" for (t, index), one, other in ends])


def _edges(buses: pd.DataFrame, branches: pd.DataFrame) -> tuple[Ints, Ints]:
    """Pairs of bus rows, and the branch row of each. Windings are drawn from the hv bus."""
    ends = branches[["from_bus_index", "to_bus_index"]].copy()
    first_bus = ends["from_bus_index"].groupby(level=[0, 1]).transform("first")
    ends["from_bus_index"] = np.where(ends["from_bus_index"] < 0, first_bus, ends["from_bus_index"])
    edges = np.column_stack([buses.index.get_indexer(ends[name]) for name in ends])
    rows = np.flatnonzero((edges >= 0).all(axis=1))
    return edges[rows], rows


def _draw_branches(
    axes: Axes, segments: Floats, branches: pd.DataFrame, crowded: bool, tripped_label: str
) -> None:
    loading, state = branches["loading_percent"].to_numpy(), branches["state"].to_numpy()
    tripped, out = np.isin(state, ("tripped", "partly tripped")), state == "out of service"
    thin = 0.4 if crowded else 1.0
    groups = [
        (~tripped & ~out & ~(loading >= _HEAVY_PERCENT), PALE_GREY, thin, "-", None),
        (out, PALE_GREY, thin, ":", "out of service"),
        (
            (loading >= _HEAVY_PERCENT) & (loading < _AT_LIMIT_PERCENT),
            ORANGE,
            1.8,
            "-",
            "over 80 %",
        ),
        (loading >= _AT_LIMIT_PERCENT, RED, 2.8, "-", "at or over its rating"),
        (tripped, "black", 1.8, "--", tripped_label),
    ]
    for rows, colour, width, style, label in groups:
        if rows.any():
            lines = LineCollection(
                list(segments[rows]), colors=colour, linewidths=width, linestyles=style, label=label
            )
            # In a crowd the few that matter go over the buses.
            lines.set(rasterized=crowded, zorder=3.5 if crowded and width > 1 else 2)
            axes.add_collection(lines)


def _colour_range(values: Floats) -> tuple[float, float, str]:
    """On a large net a few extreme buses must not take all the colours."""
    low, high = values.min(), values.max()
    if len(values) > 100:
        inner_low, inner_high = np.percentile(values, [1, 99])
        if 0 < 3 * (inner_high - inner_low) < high - low:
            return inner_low, inner_high, "both"
    if high - low < 1e-4 * max(abs(high), 1):
        # One value: a scale from zero, not one that magnifies its last digits.
        return (min(low, 0), max(high, 0), "neither") if abs(high) > 1e-3 else (0, 1, "neither")
    return low, high, "neither"
