"""Rankings that the stability results share."""

from typing import TYPE_CHECKING

import pandas as pd

from gridils.report.text import number, printable
from gridils.report.view import Chart

if TYPE_CHECKING:
    from matplotlib.figure import FigureBase

_MOST_BARS = 15


def ranking_chart(title: str, names: pd.Series, values: pd.Series, label: str) -> Chart:
    """Bars for the first rows."""
    texts, sizes = [printable(name)[:72] for name in names[:_MOST_BARS]], values[:_MOST_BARS]

    def draw(figure: "FigureBase") -> None:
        axes, at = figure.subplots(), range(len(texts))
        axes.bar_label(axes.barh(at, sizes, height=0.7), list(map(number, sizes)), padding=3)
        axes.set_yticks(at, texts)
        axes.invert_yaxis()
        axes.margins(x=0.1)
        axes.set_xlabel(label)
        axes.grid(False, axis="y")

    return Chart(title, draw, 0.8 + 0.22 * len(texts))


def best_actions(
    units: pd.DataFrame, loads: pd.DataFrame, column: str, scale: float
) -> pd.DataFrame:
    """Units to raise or lower, and loads to curtail, by their gain in `column`."""
    rows = [
        (f"{'raise' if gain > 0 else 'lower'} {table}:{index}", bus, abs(gain) * scale)
        for (table, index), bus, gain in zip(units.index, units["bus"], units[column], strict=True)
    ] + [
        (f"curtail load:{index}", bus, gain * scale)
        for index, bus, gain in loads[loads["load_mw"] > 0][["bus", column]].itertuples()
    ]
    actions = pd.DataFrame(rows, columns=["action", "bus", "gain"])
    return actions[actions["gain"] > 1e-9].sort_values("gain", ascending=False)
