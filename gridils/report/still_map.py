"""One scene of a map, drawn by matplotlib."""

from functools import partial

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection
from matplotlib.figure import FigureBase

from gridils.report.drawing import Drawing, colour_range
from gridils.report.figures import GREY, ORANGE, PALE_GREY, RED
from gridils.report.naming import Names
from gridils.report.scenes import AT_LIMIT_PERCENT, HEAVY_PERCENT, NetworkMap, Scene
from gridils.report.text import printable
from gridils.report.view import Chart

_MOST_NAMED, _CROWD = 60, 500
_MARKERS = {
    "circle": "o",
    "square": "s",
    "diamond": "D",
    "pentagon": "p",
    "triangle-up": "^",
    "triangle-down": "v",
}


def map_chart(network_map: NetworkMap, elements: pd.DataFrame) -> Chart:
    scene, drawing = network_map.scenes[network_map.first], Drawing.of(elements)
    title = ": ".join(filter(None, [network_map.title, printable(scene.name)]))
    return Chart(title, partial(_draw, scene, drawing), 4.5 if len(drawing.position) < 20 else 7.0)


def _draw(scene: Scene, drawing: Drawing, figure: FigureBase) -> None:
    axes, position, ids = figure.subplots(), drawing.position, drawing.elements.index
    axes.set_title(drawing.caption, loc="left", fontsize=8, color=GREY)
    size = float(np.clip(9000 / len(position), 7, 130))
    _draw_branches(axes, scene, drawing)
    _draw_buses(figure, axes, scene, drawing, size)
    lost = [key for key in scene.out if key in ids and drawing.ends[ids.get_loc(key), 1] < 0]
    marks = [(mark.label, list(mark.texts), _MARKERS[mark.shape]) for mark in scene.marks]
    named = np.full(len(position), len(position) <= _MOST_NAMED)
    for label, keys, marker in [*marks, (f"{scene.out_label}, at a bus", lost, "X")]:
        rows = ids.get_indexer(keys)
        if len(buses := drawing.ends[rows[rows >= 0], 0]):
            far = drawing.ends[rows[rows >= 0], 1]
            x, y = (position[buses] + position[np.where(far < 0, buses, far)]).T / 2
            axes.scatter(
                x, y, s=max(2.2 * size + 30, 110), marker=marker, facecolors="none",
                edgecolors="black", linewidths=1.1, label=label, zorder=4,
            )  # fmt: skip
            named[buses] |= len(buses) <= 20 and marker not in "^v"
    names = Names(drawing.elements)
    gap = max(4 + np.sqrt(size) / 2, 7)
    for row in np.flatnonzero(named):
        name = names.tag(ids[row])
        axes.annotate(
            printable(name)[:24], position[row], (gap, gap), textcoords="offset points", zorder=5,
            bbox={"facecolor": "white", "alpha": 0.85, "pad": 1, "linewidth": 0},
        )  # fmt: skip
    axes.set_axis_off()
    axes.margins(0.06)
    if drawing.aspect != 1:
        axes.set_aspect(drawing.aspect, adjustable="datalim")
    if entries := len(axes.get_legend_handles_labels()[0]):
        columns = entries if entries <= 4 else 3
        axes.legend(loc="upper center", bbox_to_anchor=(0.5, 0), ncols=columns, markerscale=0.7)


def _draw_buses(
    figure: FigureBase, axes: Axes, scene: Scene, drawing: Drawing, size: float
) -> None:
    x, y = drawing.position.T
    label, values = next(iter(scene.colours.items()), ("", {}))
    elsewhere, crowded = scene.elsewhere.get(label, np.nan), len(x) > _CROWD
    shown = np.array([values.get(key, elsewhere) for key in drawing.elements.index[: len(x)]])
    known = np.isfinite(shown)
    blank = {"c": PALE_GREY, "linewidths": 0} if crowded else {"c": "white", "edgecolors": GREY}
    axes.scatter(x[~known], y[~known], s=size, zorder=3, rasterized=crowded, **blank)
    if not known.any():
        return
    low, high = colour_range(shown[known])
    apart = np.abs(shown - np.median(shown[known])) / (high - low)
    order = np.flatnonzero(known)[np.argsort(apart[known])]
    # In a crowd, the buses that stand out are drawn larger.
    growth = 8 if 20 * known.sum() < len(x) else 1 + 5 * apart[order].clip(0, 1)
    dots = axes.scatter(
        x[order], y[order], s=size * (growth if crowded else 1), c=shown[order], vmin=low,
        vmax=high, cmap="viridis", linewidths=0, zorder=3, rasterized=crowded,
    )  # fmt: skip
    is_cut = shown[known].min() < low or shown[known].max() > high
    figure.colorbar(dots, ax=axes, label=label, shrink=0.75, extend="both" if is_cut else "neither")


def _draw_branches(axes: Axes, scene: Scene, drawing: Drawing) -> None:
    edges, rows = drawing.edges()
    branches, crowded = drawing.elements.iloc[rows], len(drawing.position) > _CROWD
    loading = np.array([scene.loading_percent.get(key, np.nan) for key in branches.index])
    tripped, off = branches.index.isin(scene.out), ~branches["in_service"].to_numpy(dtype=bool)
    heavy, full = loading >= HEAVY_PERCENT, loading >= AT_LIMIT_PERCENT
    thin = 0.4 if crowded else 1.0
    groups = [
        (~tripped & ~off & ~heavy, PALE_GREY, thin, "-", None),
        (off, PALE_GREY, thin, ":", "out of service"),
        (heavy & ~full, ORANGE, 1.8, "-", f"over {HEAVY_PERCENT} %"),
        (full, RED, 2.8, "-", "at or over its rating"),
        (tripped, "black", 1.8, "--", scene.out_label),
    ]
    for chosen, colour, width, style, label in groups:
        if chosen.any():
            segments = list(drawing.position[edges[chosen]])
            lines = LineCollection(
                segments, colors=colour, linewidths=width, linestyles=style, label=label
            )
            # In a crowd the few that matter go over the buses.
            lines.set(rasterized=crowded, zorder=3.5 if crowded and width > 1 else 2)
            axes.add_collection(lines)
