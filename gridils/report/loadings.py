"""The chart of the most loaded branches."""

from functools import partial
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from gridils.report.naming import Names
from gridils.report.scenes import AT_LIMIT_PERCENT, HEAVY_PERCENT, by_id
from gridils.report.text import printable
from gridils.report.view import Chart

if TYPE_CHECKING:
    from matplotlib.figure import FigureBase

_MOST_BARS = 15


def loading_charts(branches: pd.DataFrame, names: Names, when: str = "") -> list[Chart]:
    """None if no rated branch carries power."""
    loading = pd.Series(by_id(branches["loading_percent"]), dtype=float).sort_values()
    if (loading := loading[loading > 0]).empty:
        return []
    height_in = 0.8 + 0.22 * min(len(loading), _MOST_BARS)
    return [Chart(f"Most loaded branches{when}", partial(_draw, loading, names), height_in)]


def _draw(loading: pd.Series, names: Names, figure: "FigureBase") -> None:
    from gridils.report.figures import BLUE, GREY, ORANGE, RED  # matplotlib is slow to import

    axes, top = figure.subplots(), loading.tail(_MOST_BARS)
    colours = np.select([top >= AT_LIMIT_PERCENT, top >= HEAVY_PERCENT], [RED, ORANGE], BLUE)
    bars = axes.barh(range(len(top)), top, color=colours, height=0.7)
    axes.set_yticks(range(len(top)), [printable(names.of(key))[:72] for key in top.index])
    axes.bar_label(bars, fmt="%.1f", padding=3)
    axes.axvline(100, color=GREY, linewidth=1)
    axes.set_xlim(0, 1.1 * max(100, top.max()))
    full = (loading >= AT_LIMIT_PERCENT).sum()
    more = f"; in all, {full:,} are at or over it" if full > len(top) else ""
    axes.set_xlabel(f"loading (% of rating){more}")
    axes.grid(False, axis="y")
