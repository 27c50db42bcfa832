"""How a power flow is shown."""

from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from gridils.errors import counted, listed
from gridils.flow.study import FlowFindings
from gridils.powerflow.tables import UNIT_OF
from gridils.report.limits import worst_first
from gridils.report.loadings import loading_charts
from gridils.report.result import Result
from gridils.report.scenes import Mark, NetworkMap, Scene, by_id, ids_of, tripped_in
from gridils.report.text import heading, number, printable
from gridils.report.view import Chart, Highlight

if TYPE_CHECKING:
    from matplotlib.figure import FigureBase

_MOST_NAMED = 40
_MOST_LOADED = 5


class FlowResult(Result, FlowFindings, kind="flow"):
    """Voltages, outputs, flows and device positions, and the limits that they violate."""

    _title = "Power flow"

    def _headline(self) -> str:
        when = f"After tripping {listed(self.tripped)}" if self.tripped else "With nothing tripped"
        if self.status != "solved":
            return f"{when}: no solution found."
        vm_pu = self.buses["vm_pu"]
        low, high = (self.buses.loc[at] for at in (vm_pu.idxmin(), vm_pu.idxmax()))
        rest = ""
        if self.shunt_mw > 0.01 * self.losses_mw + 1e-3:
            rest = f", shunts draw {number(self.shunt_mw)} MW"
        if self.unsupplied_load_mw:
            rest += f", and {number(self.unsupplied_load_mw)} MW has no source"
        return (
            f"{when}: {self._verdict()}. {number(self.load_mw)} MW of load is served with "
            f"{number(round(self.losses_mw, 3))} MW of losses{rest}. Voltages run from "
            f"{low['vm_pu']:.3f} pu (bus {low['name']}) to {high['vm_pu']:.3f} pu "
            f"(bus {high['name']})."
        )

    def _verdict(self) -> str:
        counts = self.violations["change"].value_counts()
        if not self.tripped:
            return counted(counts.sum(), "violation") if counts.any() else "no limit is violated"
        parts = [
            counted(counts[change], f"{change} violation")
            for change in ("new", "worsened")
            if change in counts
        ]
        if self.verdict == "islanded":
            parts.insert(0, "the grid splits")
        said = f"not secure ({', '.join(parts)})" if parts else "secure"
        if "existing" in counts:
            said += f", with {counted(counts['existing'], 'violation')} from before"
        return said

    def _basis(self) -> str:
        return f"AC model; load at {100 * self.options['load_scale']:g} %; {self.rules}."

    def _highlights(self) -> list[Highlight]:
        weak = self.weak_buses.dropna(axis=1).rename(columns={"name": "bus"})
        shown = [
            Highlight("Where the grid gives way", weak),
            Highlight("Violations, the worst first", self._worst_violations()),
        ]
        if self.status == "infeasible":
            return shown
        branches = self.branches[self.branches["loading_percent"] > 0]
        branches = branches.nlargest(_MOST_LOADED, "loading_percent")
        flows = ["from_bus", "to_bus", "p_from_mw", "q_from_mvar", "loading_percent"]
        return [
            *shown,
            Highlight("Interfaces", self.interfaces),
            Highlight("Most loaded branches", _with_ids(branches, "branch")[["branch", *flows]]),
            Highlight("Slacks, and units at a reactive limit", self._notable_units()),
            Highlight("Devices that moved or are outside their band", self._notable_devices()),
        ]

    def _worst_violations(self) -> pd.DataFrame:
        """What an outage adds comes first."""
        table = worst_first(self.violations)
        table = table.sort_values("change", key=lambda change: change == "existing", kind="stable")
        return table if self.tripped else table.drop(columns=["before", "change"])

    def _notable_units(self) -> pd.DataFrame:
        units = self.units[self.units["slack"] | (self.units["at_limit"] != "")]
        off_pu = (units["target_vm_pu"] - units["regulated_vm_pu"]).abs()
        units = _with_ids(units, "unit").iloc[np.lexsort((-off_pu, ~units["slack"]))]
        role = units["at_limit"].map({"max_q_mvar": "most Q", "min_q_mvar": "least Q", "": "slack"})
        held = ["regulated_bus", "target_vm_pu", "regulated_vm_pu"]
        return units.assign(at=role)[["unit", "bus", "at", "p_mw", "q_mvar", *held]].round(4)

    def _notable_devices(self) -> pd.DataFrame:
        devices = self.devices
        outside = (devices["value"].clip(devices["band_low"], devices["band_high"])).ne(
            devices["value"]
        )
        out_of_band = outside & ~devices["status"].isin(["in band", "off"])
        devices = devices[devices["moved"] | out_of_band].sort_values(
            "moved", ascending=False, kind="stable"
        )
        ends = zip(devices["band_low"], devices["band_high"], devices["quantity"], strict=True)
        bands = [f"{number(low)} to {number(high)} {UNIT_OF[kind]}" for low, high, kind in ends]
        devices = devices.assign(band=bands).rename(columns={"position_before": "from"})
        return devices[["device", "kind", "from", "position", "value", "band", "status"]].round(4)

    def _map(self) -> NetworkMap:
        buses, weak = self.buses, self.weak_buses
        colours = {heading(name): by_id(buses[name]) for name in ("vm_pu", "va_degree")}
        marks = [Mark("outside its limits", ids_of(buses[self._outside()]), "diamond")]
        if len(weak):
            marks.append(Mark("gives way most", ids_of(weak.head(10))))
            if np.isfinite(self.solvable_percent) and buses["vm_pu"].isna().all():
                label = f"voltage at {self.solvable_percent:.1f} % of the load (pu)"
                colours = {label: by_id(weak["vm_pu"])}
        loading, out = (
            by_id(self.branches["loading_percent"]),
            tripped_in(self.branches, self.units),
        )
        return NetworkMap("Voltages and loadings", [Scene("", colours, loading, out, marks=marks)])

    def _charts(self) -> list[Chart]:
        charts = loading_charts(self.branches, self._names)
        if self.buses["vm_pu"].notna().any():
            charts.insert(0, Chart("Voltage profile", self._draw_profile))
        return charts

    def _outside(self) -> pd.Series:
        vm_pu, buses = self.buses["vm_pu"], self.buses
        return (vm_pu < buses["min_vm_pu"] - 1e-6) | (vm_pu > buses["max_vm_pu"] + 1e-6)

    def _draw_profile(self, figure: "FigureBase") -> None:
        from gridils.report.figures import BLUE, GREY, RED

        buses = self.buses.assign(outside=self._outside()).dropna(subset="vm_pu")
        buses = buses.sort_values("vm_pu")
        axes, at, few = figure.subplots(), np.arange(len(buses)), len(buses) <= _MOST_NAMED
        vm_pu, crowded = buses["vm_pu"].to_numpy(), len(buses) > 500
        for column, label in (("min_vm_pu", "limits"), ("max_vm_pu", None)):
            # A limit that is far off would flatten the profile.
            limit_pu = buses[column].where((buses[column] - buses["vm_pu"]).abs() < 0.25)
            axes.plot(
                at, limit_pu, "_", color=GREY, markersize=10 if few else 3, rasterized=crowded,
                label=label if limit_pu.notna().any() else None,
            )  # fmt: skip
        outside = buses["outside"].to_numpy()
        for rows, colour, label in ((~outside, BLUE, "within"), (outside, RED, "outside")):
            if rows.any():
                axes.plot(
                    at[rows], vm_pu[rows], "o", color=colour, markersize=6 if few else 2.5,
                    label=label, rasterized=crowded,
                )  # fmt: skip
        if few:
            names = [printable(name)[:16] for name in buses["name"]]
            axes.set_xticks(at, names, rotation=90 if len(" ".join(names)) > 80 else 0)
        axes.set(xlabel="buses, from the lowest voltage", ylabel="voltage (pu)")
        axes.grid(False, axis="x")
        axes.legend(loc="center left", bbox_to_anchor=(1, 0.5))


def _with_ids(table: pd.DataFrame, column: str) -> pd.DataFrame:
    return table.assign(**{column: ids_of(table)})
