"""How a voltage margin is shown."""

from typing import TYPE_CHECKING

from gridils.errors import listed
from gridils.report.ranking import best_actions, ranking_chart
from gridils.report.result import Result
from gridils.report.scenes import Mark, NetworkMap, Scene, by_id, ids_of
from gridils.report.text import heading, number, printable
from gridils.report.view import Chart, Highlight
from gridils.stability.voltage.study import MarginFindings

if TYPE_CHECKING:
    from matplotlib.figure import FigureBase

_MARKED, _MOST_LIMITED = 5, 20


class MarginResult(Result, MarginFindings, kind="margin"):
    """How far the load can grow before the voltage collapses."""

    _title = "Voltage margin"

    def _headline(self) -> str:
        after = f"After tripping {listed(self.tripped)}" if self.tripped else "With nothing tripped"
        if self.status != "solved":
            return f"{after}: no margin was found."
        size = (
            f"{number(abs(self.margin_mw))} MW, or {number(abs(self.margin_percent))} % of "
            f"{number(self.load_mw)} MW"
        )
        text = f"{after}, the load can grow by {size}, before the voltage collapses"
        if self.margin_mw < 0:
            text = f"{after}, the load is beyond voltage collapse by {size}"
        text += f" ({self.collapse})."
        if self.weakest_bus:
            text += f" Bus {self.weakest_bus} is the weakest."
        if len(solved := self.contingencies[self.contingencies["status"] == "solved"]):
            worst = solved.iloc[0]
            text += (
                f" Of {len(solved)} outages with a margin, {worst['outage']} leaves the least: "
                f"{number(worst['margin_percent'])} %."
            )
        return text

    def _basis(self) -> str:
        method = ", ".join(filter(None, ["AC continuation power flow", self.rules]))
        return f"{method}; load at {100 * self.options['load_scale']:g} %."

    def _highlights(self) -> list[Highlight]:
        outages = [
            "outage",
            "status",
            "margin_mw",
            "margin_percent",
            "collapse",
            "weakest_bus",
            "verdict" if "verdict" in self.contingencies else "splits",
        ]
        shown = [Highlight("Outages, worst first", self.contingencies[outages])]
        if self.status != "solved":
            return shown
        buses = self.buses.sort_values("weakness", ascending=False).rename(columns={"name": "bus"})
        buses = buses[buses["weakness"] > 0][["bus", "vm_pu", "collapse_vm_pu", "weakness"]]
        shown.append(Highlight("Weakest buses", buses))
        if len(self.starts):
            loads = self.loads[self.loads["growth_mw"] != 0]
            loads = loads.sort_values("growth_mw", ascending=False, key=abs)
            shown.append(Highlight("The worst growth", loads[["bus", "load_mw", "growth_mw"]]))
        actions = best_actions(self.units, self.loads, "margin_mw_per_mw", 1)
        switches = self.switches.iloc[::-1]
        if "device" in switches and not switches["device"].any():
            switches = switches.drop(columns="device")
        return [
            *shown,
            Highlight("MW of margin gained for each MW, balanced as in the power flow", actions),
            Highlight("What the controls do on the way, last first", switches),
        ]

    def _charts(self) -> list[Chart]:
        charts = []
        if self.status == "solved":
            charts.append(Chart("PV curves of the weakest buses", self._draw_curves))
        if len(solved := self.contingencies[self.contingencies["status"] == "solved"]):
            names, values = solved["outage"].map(self._names.sentence), solved["margin_percent"]
            charts.append(
                ranking_chart("Least margins after an outage", names, values, "margin (% of load)")
            )
        return charts

    def _draw_curves(self, figure: "FigureBase") -> None:
        axes = figure.subplots()
        for bus, points in self.curve.groupby("bus", sort=False):
            label = f"bus {printable(str(bus))[:24]}"
            axes.plot(
                points["growth_mw"],
                points["vm_pu"],
                "o-",
                markevery=[-1],
                markersize=4,
                label=label,
            )
        by_device = self.switches.reindex(columns=["device"])["device"].fillna("") != ""
        for rows, height, style, label in (
            (~by_device, 0.02, "k^", "a reactive limit switches"),
            (by_device, 0.06, "k|", "a tap or shunt moves"),
        ):
            if len(growth_mw := self.switches["growth_mw"][rows]):
                axes.plot(
                    growth_mw, [height] * len(growth_mw), style, markersize=4,
                    transform=axes.get_xaxis_transform(), label=label,
                )  # fmt: skip
        axes.axvline(
            self.margin_mw, color="black", linewidth=1, linestyle="--", label=self.collapse
        )
        axes.set(xlabel="growth of the load (MW)", ylabel="voltage (pu)")
        axes.legend(loc="center left", bbox_to_anchor=(1, 0.5))

    def _map(self) -> NetworkMap | None:
        if self.status != "solved":
            return None
        buses, limited = self.buses, self.units[self.units["reactive_limit"] != ""]
        weakest = buses[buses["weakness"] > 0].nlargest(_MARKED, "weakness")
        colours = {heading(c): by_id(buses[c]) for c in ("weakness", "collapse_vm_pu", "vm_pu")}
        marks = [Mark("weakest", ids_of(weakest))]
        if len(limited) <= _MOST_LIMITED:
            marks.append(Mark("at a reactive limit", ids_of(limited), "square"))
        loading = by_id(self.branches["collapse_loading_percent"])
        out = self._names.in_outage(", ".join(self.tripped))
        scene = Scene("", colours, loading, out, marks=marks)
        return NetworkMap("Weak buses, and loadings at the collapse", [scene])
