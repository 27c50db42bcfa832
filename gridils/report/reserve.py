"""How a reserve auction is shown."""

from typing import TYPE_CHECKING

import numpy as np

from gridils.ilm.reserve import ReserveFindings
from gridils.report.result import Result
from gridils.report.view import Chart, Highlight, number

if TYPE_CHECKING:
    from matplotlib.figure import FigureBase


class ReserveResult(Result, ReserveFindings, kind="reserve"):
    """Who supplies each reserve product, at what price, and whether it can be delivered."""

    _title = "Reserve auction"

    def _headline(self) -> str:
        if self.status != "solved":
            return "No awards."
        from_load_mw = self.awards["mw"][self.awards["kind"] == "load"].sum()
        called = f" Calls add an expected {number(self.expected_exercise_per_h)} per h."
        called *= bool(self.expected_exercise_per_h)
        return (
            f"Buy {number(self.awards['mw'].sum())} MW, {number(from_load_mw)} MW of it from "
            f"loads, for {number(self.cost_per_h)} per h.{called}"
        )

    def _basis(self) -> str:
        how = "The products are bought in turn, fastest first"
        if self.options["method"] == "rational":
            how = "The buyer pays least in all, and a faster product may stand in for a slower"
        return f"{how}. Each award is paid the highest bid accepted for its product."

    def _highlights(self) -> list[Highlight]:
        if self.status != "solved":
            return []
        columns = ["product", "supplier", "mw", "bid_per_mwh", "premium_per_h"]
        return [
            Highlight("Prices", self.prices),
            Highlight("Awards", self.awards[columns]),
            Highlight("Delivery, each supplier called alone", self.delivery),
        ]

    def _charts(self) -> list[Chart]:
        return [Chart("Reserve bought", self._draw_purchases)] if self.status == "solved" else []

    def _draw_purchases(self, figure: "FigureBase") -> None:
        prices, axes = self.prices, figure.subplots()
        at, below_mw = np.arange(len(prices)), np.zeros(len(prices))
        for kind, awards in self.awards.groupby("kind"):
            mw = awards.groupby("product")["mw"].sum().reindex(prices["product"], fill_value=0)
            axes.bar(at, mw, 0.6, bottom=below_mw, label=f"from {kind}s")
            below_mw = below_mw + mw.to_numpy()
        axes.hlines(prices["required_mw"], at - 0.4, at + 0.4, "black", "dashed", label="required")
        labels = [
            f"{product}\n{number(price)} per MWh" if price >= 0 else f"{product}\nnone bought"
            for product, price in zip(prices["product"], prices["price_per_mwh"], strict=True)
        ]
        axes.set_xticks(at, labels)
        axes.set(ylabel="reserve (MW)")
        axes.use_sticky_edges = False
        axes.set_ylim(bottom=0)
        axes.grid(False, axis="x")
        axes.legend(loc="center left", bbox_to_anchor=(1, 0.5))
