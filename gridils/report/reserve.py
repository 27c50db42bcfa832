"""How a reserve auction is shown."""

from typing import TYPE_CHECKING

import numpy as np

from gridils.report.result import Result
from gridils.report.statement import statement_highlight
from gridils.report.text import number
from gridils.report.view import Chart, Highlight
from gridils.reserves.study import ReserveFindings
from gridils.security.rules import RATING_WORDS

if TYPE_CHECKING:
    from matplotlib.figure import FigureBase

_MOST_BARS = 20


class ReserveResult(Result, ReserveFindings, kind="reserve"):
    """Who supplies each reserve product, at what price, and whether it can be delivered."""

    _title = "Reserve auction"

    def _headline(self) -> str:
        if self.status != "solved":
            return "No awards."
        from_load_mw = self.awards["mw"][self.awards["kind"] == "load"].sum()
        bought_mw, called, energy, blocked = self.awards["mw"].sum(), "", "", ""
        if abs(self.expected_exercise_per_h) > 0:
            called = f" Calls add an expected {number(self.expected_exercise_per_h)} per h."
        if not self.units.empty:
            energy = (
                f" Energy costs {number(self.energy_cost_per_h)} per h, and both together "
                f"{number(self.energy_cost_per_h + self.cost_per_h)}."
            )
        if self.deliverable_mw < bought_mw * (1 - 1e-9):
            blocked = f" Called in step, only {number(self.deliverable_mw)} MW gets through."
        return (
            f"Buy {number(bought_mw)} MW, {number(from_load_mw)} MW of it from "
            f"loads, for {number(self.cost_per_h)} per h.{called}{energy}{blocked}"
        )

    def _basis(self) -> str:
        how = "The products are bought in turn, fastest first"
        if self.options["method"] == "rational":
            how = "The buyer pays least in all, and a faster product may stand in for a slower"
        text = f"{how}. Each award is paid the highest bid accepted for its product."
        model = self.options.get("model", "ac")
        if self.options.get("energy"):
            corrected = (
                ", with losses and ratings corrected by AC power flows" if model == "ac" else ""
            )
            text += f" Energy is cleared with it on the DC network{corrected}."
        if not self.delivery.empty:
            text += (
                f" Delivery is tested in the intact grid's {model.upper()} power flow, without "
                f"voltage or reactive limits; {RATING_WORDS[self._rated_as()]}."
            )
        return text

    def _rated_as(self) -> str:
        limit = str(self.options["limit"])
        return "mw" if self.options.get("model") == "dc" and limit != "none" else limit

    def _highlights(self) -> list[Highlight]:
        shown = []
        if self.status == "solved":
            columns = ["product", "supplier", "mw", "bid_per_mwh", "premium_per_h"]
            shown = [Highlight("Prices", self.prices), Highlight("Awards", self.awards[columns])]
        if not self.units.empty:
            holding = self.units[self.units["reserve_mw"] > 0].sort_values("reserve_mw")[::-1]
            ids = [f"{table}:{index}" for table, index in holding.index]
            columns = ["bus", "p_mw", "reserve_mw", "price_per_mwh", "forgone_per_h"]
            table = holding[columns].round(3).reset_index(drop=True)
            shown.append(
                Highlight("Units that hold reserve", table.assign(unit=ids)[["unit", *columns]])
            )
        elif not self.suppliers.empty:
            limited = self.suppliers[self.suppliers["limited_by"] != ""]
            shown.append(Highlight("Bids beyond what the plant can give", limited))
        delivery = Highlight("Delivery, each supplier called alone", self.delivery)
        return [*shown, delivery, statement_highlight(self.statement)]

    def _charts(self) -> list[Chart]:
        if self.status != "solved":
            return []
        charts = [Chart("Reserve bought", self._draw_purchases)]
        return charts if self.units.empty else [*charts, Chart("Dispatch", self._draw_dispatch)]

    def _draw_dispatch(self, figure: "FigureBase") -> None:
        """Those that hold most reserve, then the largest."""
        units = self.units.sort_values(["reserve_mw", "p_mw"], ascending=False).head(_MOST_BARS)
        axes, at = figure.subplots(), np.arange(len(units))
        axes.bar(at, units["p_mw"], 0.6, label="energy")
        axes.bar(at, units["reserve_mw"], 0.6, bottom=units["p_mw"], label="reserve")
        axes.set_xticks(at, [f"{table}:{index}" for table, index in units.index], rotation=90)
        axes.set(ylabel="MW")
        axes.grid(False, axis="x")
        axes.legend(loc="center left", bbox_to_anchor=(1, 0.5))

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
