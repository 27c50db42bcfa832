"""The cost of security against the required voltage margin or clearing time."""

from functools import partial
from typing import TYPE_CHECKING

import pandas as pd

from gridils.report.view import Chart

if TYPE_CHECKING:
    from matplotlib.figure import FigureBase


def requirement_charts(curve: pd.DataFrame) -> list[Chart]:
    groups = curve.groupby("limit", sort=False) if len(curve) else ()
    return [Chart(f"Cost against required {name}", partial(_draw, own)) for name, own in groups]


def _draw(curve: pd.DataFrame, figure: "FigureBase") -> None:
    axes, required, cost_per_h = figure.subplots(), curve["required"], curve["resource_cost_per_h"]
    axes.plot(required, cost_per_h, "o-", label="cheapest plan")
    if (fewer := curve["unsecured_count"] > curve["unsecured_count"].min()).any():
        axes.plot(required[fewer], cost_per_h[fewer], "kx", markersize=10, label="secures less")
    if (none := cost_per_h.isna()).any():
        axes.plot(required[none], [0] * none.sum(), "kv", label="no plan")
    name, unit = curve.iloc[0][["limit", "unit"]]
    axes.set(xlabel=f"required {name} ({unit})", ylabel="expected cost before rent (per h)")
    axes.legend()
