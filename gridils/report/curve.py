"""How the curve against lost generation is shown."""

from typing import TYPE_CHECKING

import numpy as np

from gridils.errors import counted, listed
from gridils.report.loadings import loading_charts
from gridils.report.result import Result
from gridils.report.scenes import Mark, NetworkMap, tripped_in
from gridils.report.shed import device_moves, price_map, shedding_basis
from gridils.report.text import number, printable
from gridils.report.view import Chart, Highlight
from gridils.shedding.curve import CurveFindings

if TYPE_CHECKING:
    from matplotlib.figure import FigureBase

_MOST_BUSES = 6
_MOST_NUMBERED = 15


class CurveResult(Result, CurveFindings, kind="curve"):
    """LSMP, cost and shedding against the MW lost at a unit."""

    _title = "LSMP curve"

    def _headline(self) -> str:
        solved = self.points[self.points["status"] == "solved"]
        after = f", after tripping {listed(self.tripped)}" if self.tripped else ""
        if solved.empty:
            return f"Losing output at {self.unit}{after}: no answer."
        first, last = solved.iloc[0], solved.iloc[-1]
        prices = " to ".join(number(round(point.lsmp, 2)) for point in (first, last))
        return (
            f"As the loss at {self.unit} grows from {number(first.lost_mw)} to "
            f"{number(last.lost_mw)} MW{after}, LSMP there goes from {prices} per MWh, "
            f"past {counted(len(self.breakpoints), 'breakpoint')}. At the end "
            f"{number(last.shed_mw)} MW is shed, and the cost is {number(last.cost_per_h)} per h."
        )

    def _basis(self) -> str:
        return shedding_basis(self.options, len(self.devices) > 0)

    def _highlights(self) -> list[Highlight]:
        points = self.points[["lost_mw", "lsmp", "cost_per_h", "shed_mw", "status"]]
        nearest = np.abs(points["lost_mw"].to_numpy() - np.linspace(0, self.output_mw, 6)[:, None])
        breakpoints = self.breakpoints.drop(columns="within_mw")
        breakpoints.insert(0, "number", np.arange(len(breakpoints)) + 1)
        return [
            Highlight("Along the curve", points.iloc[np.unique(nearest.argmin(axis=1))].round(3)),
            Highlight("Breakpoints", breakpoints.round(3)),
            Highlight("Devices moved, at the end of the curve", device_moves(self.devices)),
        ]

    def _charts(self) -> list[Chart]:
        if self.status != "solved":
            return []
        return [
            Chart(f"Against the output lost at {printable(self.unit)}", self._draw_curve, 7.5),
            *loading_charts(self.branches, self._names, self._at_the_end()),
        ]

    def _map(self) -> NetworkMap | None:
        if self.status != "solved":
            return None
        title, out = f"LSMP on the network{self._at_the_end()}", tripped_in(self.branches)
        losing = Mark("unit that loses output", self._names.ids_in(f"bus {self.bus}"), "square")
        return price_map(title, self.buses, self.branches, out, [losing])

    def _at_the_end(self) -> str:
        end_mw = self.points["lost_mw"][self.points["status"] == "solved"].max()
        return f", with {number(end_mw)} MW lost"

    def _draw_curve(self, figure: "FigureBase") -> None:
        from gridils.report.figures import GREY, PALE_RED  # matplotlib is slow to import

        price, cost, shed = figure.subplots(3, 1, sharex=True)
        points, lost_mw = self.points, self.points["lost_mw"]
        price.plot(lost_mw, points["lsmp"], marker=".")
        price.set_ylabel("LSMP (per MWh)")
        cost.plot(lost_mw, points["cost_per_h"], marker=".")
        cost.set_ylabel("cost (per h)")
        shed.plot(lost_mw, points["shed_mw"], color="black", linewidth=2.2, label="total")
        by_bus = self.shedding.groupby(["bus", "lost_mw"])["shed_mw"].sum(min_count=1)
        for bus in by_bus.groupby("bus").max().nlargest(_MOST_BUSES).index:
            shed.plot(by_bus[bus], label=f"bus {printable(bus)[:20]}")
        shed.set(xlabel="output lost (MW)", ylabel="shed (MW)", xlim=(0, self.output_mw))
        shed.legend(loc="upper left", ncols=4)
        breaks_mw = self.breakpoints["lost_mw"].to_numpy()
        for axes in (price, cost, shed):
            for mw in breaks_mw:
                axes.axvline(mw, color=GREY, linewidth=0.7, linestyle=":")
            unsolved = (points["status"] != "solved").to_numpy()
            axes.fill_between(
                lost_mw, 0, 1, where=unsolved, color=PALE_RED, transform=axes.get_xaxis_transform()
            )
        if unsolved.any():
            price.text(
                lost_mw[unsolved].iloc[0],
                0.9,
                " no solution",
                transform=price.get_xaxis_transform(),
            )
        if 0 < len(breaks_mw) <= _MOST_NUMBERED:
            # Numbers that would overprint share a label.
            groups = np.split(
                np.arange(len(breaks_mw)),
                np.flatnonzero(np.diff(breaks_mw) > self.output_mw / 30) + 1,
            )
            labels = [f"{g[0] + 1}-{g[-1] + 1}" if len(g) > 1 else f"{g[0] + 1}" for g in groups]
            top = price.secondary_xaxis("top")
            top.set_xticks([breaks_mw[group].mean() for group in groups], labels)
            top.set_xlabel("breakpoint")
