"""One look for every chart."""

import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from functools import partial
from io import StringIO
from typing import Any

import matplotlib as mpl
from matplotlib.axis import Axis
from matplotlib.figure import Figure, FigureBase
from matplotlib.ticker import FuncFormatter, ScalarFormatter

from gridils.report.text import printable
from gridils.report.view import Chart, View

# After Okabe and Ito, whose colours colour-blind readers can tell apart.
BLUE, ORANGE, GREEN, RED, PURPLE, SKY, YELLOW, GREY = (
    "#0072b2", "#e69f00", "#009e73", "#c8312b", "#cc79a7", "#56b4e9", "#f0e442", "#8a949e",
)  # fmt: skip
PALE_GREY, PALE_RED = "#b9c1c9", "#fbeeee"
_WIDTH_IN = 9.5
_STYLE: dict[Any, Any] = {
    "axes.prop_cycle": mpl.rcsetup.cycler(
        color=[BLUE, ORANGE, GREEN, PURPLE, SKY, RED, YELLOW, GREY]
    ),
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.grid": True,
    "axes.axisbelow": True,
    "axes.formatter.useoffset": False,
    "axes.formatter.limits": (-5, 9),
    "grid.color": "#e6eaee",
    "font.size": 9.5,
    "legend.frameon": False,
    # Names from users' files stay text.
    "text.parse_math": False,
    "svg.fonttype": "none",
}


@contextmanager
def _styled(salt: str = "") -> Iterator[None]:
    with mpl.rc_context({**_STYLE, "svg.hashsalt": salt}), warnings.catch_warnings():
        # The browser finds glyphs that matplotlib's own font lacks.
        warnings.filterwarnings("ignore", "Glyph")
        yield


def _draw(chart: Chart, figure: FigureBase) -> None:
    """Large numbers on an axis are written as in the tables."""
    chart.draw(figure)
    for axis in figure.findobj(Axis):
        largest = max(map(abs, axis.get_view_interval()))
        if type(axis.get_major_formatter()) is ScalarFormatter and largest >= 1000:
            axis.set_major_formatter(FuncFormatter(partial(_tick, in_millions=largest >= 1e6)))


def _tick(value: float, _: int, in_millions: bool) -> str:
    text = f"{value / 1e6:,.10g} M" if in_millions and value else f"{value + 0.0:,.10g}"
    return text.replace("-", "\N{MINUS SIGN}")


def svg(chart: Chart) -> str:
    """The chart as an element to put inside a page."""
    text = StringIO()
    with _styled(chart.title):
        figure = Figure(figsize=(_WIDTH_IN, chart.height_in), layout="constrained")
        _draw(chart, figure)
        blank = dict.fromkeys(("Date", "Creator", "Format", "Type"))
        figure.savefig(text, format="svg", dpi=160, metadata=blank)
    return text.getvalue()[text.getvalue().index("<svg") :]


def stacked_figure(view: View) -> Figure:
    """The map and all the charts, one under another, in a figure that `pyplot.show` shows."""
    from matplotlib import pyplot  # picks a backend, which saving a report does not need

    from gridils.report.still_map import map_chart  # it takes its colours from here

    charts = view.charts()
    if (network_map := view.network_map()) is not None:
        charts = [map_chart(network_map, view.elements), *charts]
    heights = [chart.height_in + 0.3 for chart in charts]
    with _styled():
        figure = pyplot.figure(figsize=(_WIDTH_IN, sum(heights) + 0.6), layout="constrained")
        figure.suptitle(printable(view.title), fontweight="bold")
        if not charts:
            figure.text(0.5, 0.2, printable(view.headline), ha="center", wrap=True)
            return figure
        panels = figure.subfigures(len(charts), 1, height_ratios=heights, squeeze=False)
        for chart, panel in zip(charts, panels[:, 0], strict=True):
            panel.suptitle(chart.title)
            _draw(chart, panel)
    return figure
