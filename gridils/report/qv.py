"""How QV curves and reactive margins are shown."""

import math
from typing import TYPE_CHECKING

from gridils.errors import counted, listed
from gridils.report.ranking import ranking_chart
from gridils.report.result import Result
from gridils.report.scenes import Mark, NetworkMap, Scene, by_id, ids_of
from gridils.report.text import heading, number, printable
from gridils.report.view import Chart, Highlight
from gridils.stability.voltage.qv_study import QvFindings

if TYPE_CHECKING:
    import pandas as pd
    from matplotlib.figure import FigureBase

_MOST_DRAWN = 6


class QvResult(Result, QvFindings, kind="qv"):
    """How much reactive load each bus can take before the voltage collapses."""

    _title = "Reactive margin"

    def _headline(self) -> str:
        start = f"After tripping {listed(self.tripped)}" if self.tripped else "With nothing tripped"
        if self.status != "solved":
            return f"{start}: no reactive margin was found."
        outages = self.contingencies["id"].nunique()
        scope = counted(len(self.buses), "bus") + (
            f" and {counted(outages, 'outage')}" if outages > 0 else ""
        )
        if math.isinf(self.margin_mvar):
            return f"{start}, over {scope}: units with no reactive limit hold the voltage."
        size, after = (
            number(abs(self.margin_mvar)),
            (f" after losing {self.outage}" if self.outage else ""),
        )
        text = f"can take {size} Mvar more before the voltage collapses"
        if self.margin_mvar < 0:
            text = f"needs {size} Mvar of support for the power flow to have a solution"
            rows = self.contingencies if self.outage else self.buses
            text += f", at {rows['collapse_vm_pu'][rows['margin_mvar'].idxmin()]:.2f} pu"
        if len(self.buses) == 1 and not outages:
            return f"{start}, bus {self.weakest_bus} {text}."
        where = f"at bus {self.weakest_bus}{after}"
        text = f"{start}, the least margin over {scope} is {where}: it {text}."
        lacking = sum(
            int(table["margin_mvar"].isna().sum()) for table in (self.buses, self.contingencies)
        )
        return text + (
            f" No margin was found in {counted(lacking, 'case')}." if lacking > 0 else ""
        )

    def _basis(self) -> str:
        scale = 100 * self.options["load_scale"]
        return f"AC continuation power flow, {self.rules}; load at {scale:g} %."

    def _ranked(self) -> "pd.DataFrame":
        least = self.buses.filter(["margin_mvar", "worst_margin_mvar"]).min(axis=1)
        buses = self.buses.assign(least_mvar=least).rename(columns={"name": "bus"})
        return buses.sort_values("least_mvar", kind="stable")

    def _highlights(self) -> list[Highlight]:
        columns = ["bus", "vm_pu", "margin_mvar", "collapse_vm_pu"]
        columns += (
            ["worst_outage", "worst_margin_mvar"] if len(self.contingencies) else ["collapse"]
        )
        return [Highlight("Buses, weakest first", self._ranked()[columns])]

    def _map(self) -> NetworkMap | None:
        if self.status != "solved":
            return None
        margins = self.buses.filter(["worst_margin_mvar", "margin_mvar"])
        colours = {heading(name): by_id(column) for name, column in margins.items()}
        out = self._names.in_outage(", ".join(self.tripped))
        weakest = Mark("weakest", ids_of(self._ranked().head(_MOST_DRAWN)))
        return NetworkMap("Reactive margins", [Scene("", colours, out=out, marks=[weakest])])

    def _charts(self) -> list[Chart]:
        charts = (
            [Chart("QV curves of the weakest buses", self._draw_curves)]
            if len(self.curve) > 0
            else []
        )
        ranked = self._ranked()
        if len(ranked := ranked[ranked["least_mvar"] < math.inf]) > 1:
            names, values = "bus " + ranked["bus"], ranked["least_mvar"]
            charts.append(ranking_chart("Least reactive margins", names, values, "margin (Mvar)"))
        return charts

    def _draw_curves(self, figure: "FigureBase") -> None:
        axes = figure.subplots()
        for rank, bus in enumerate(self._ranked()["bus"][:_MOST_DRAWN]):
            for outage, points in self.curve[self.curve["bus"] == bus].groupby("outage"):
                label = f"bus {bus}" + (f", after {outage}" if outage else "")
                axes.plot(
                    points["vm_pu"], points["q_mvar"], "o--" if outage else "o-", color=f"C{rank}",
                    markevery=[-1], markersize=4, label=printable(label)[:40],
                )  # fmt: skip
        axes.axhline(0, color="black", linewidth=1)
        axes.set(xlabel="voltage (pu)", ylabel="reactive power injected (Mvar)")
        axes.legend(loc="center left", bbox_to_anchor=(1, 0.5))
