"""How the largest transfer is shown."""

from typing import TYPE_CHECKING

from gridils.errors import counted, listed
from gridils.report.ranking import ranking_chart
from gridils.report.result import Result
from gridils.report.text import number, printable
from gridils.report.view import Chart, Highlight
from gridils.stability.transfer.study import TransferFindings

if TYPE_CHECKING:
    import pandas as pd
    from matplotlib.figure import FigureBase

_INTACT = "intact grid"


class TransferResult(Result, TransferFindings, kind="transfer"):
    """How much more power one part of the grid can send to another."""

    _title = "Transfer limit"

    def _headline(self) -> str:
        way = f"from {self.source} to {self.sink}"
        way += f" with {listed(self.tripped)} tripped" if self.tripped else ""
        if self.status != "solved":
            return f"No limit was found for the transfer {way}."
        limits, outages = self.limits, len(self.limits) - 1
        first = limits[~limits["limit"].isin(["", "failed"])].iloc[0]
        covered = f"under {counted(outages, 'outage')}" if outages else "with no outage studied"
        size = f"{number(self.transfer_mw)} MW more" if self.transfer_mw else "Nothing more"
        after = f" after losing {self.outage}" if self.outage else " in the intact grid"
        text = f"{size} can be sent {way}, {covered}. It is stopped by {_cause(first)}"
        if self.limit != "generation":
            text += after
        again = (
            "even with no transfer"
            if self.limit == "collapse"
            else "which is broken already and gets worse"
        )
        text += f", {again}." if first["already_broken"] else "."
        unsolved = (limits["limit"] == "collapse") & limits["already_broken"]
        if unsolved.any():
            text += (
                f" Apart from the {counted(int(unsolved.sum()), 'outage')} with no solution, the "
                f"limit is {number(limits['transfer_mw'][~unsolved].min())} MW."
            )
        if self.outage:
            text += f" The intact grid allows {number(self.intact_transfer_mw)} MW."
        if broken := int((limits["existing"] != "").sum()):
            text += f" With no transfer, limits are already broken in {counted(broken, 'state')}."
        if unanswered := int((limits["limit"] == "failed").sum()):
            text += f" There is no answer for {counted(unanswered, 'outage')}."
        if not self.transfer_mw:
            return text
        return (
            f"{text} The export of {self.source} goes from {number(round(self.export_mw, 2))} to "
            f"{number(round(self.export_at_limit_mw, 2))} MW."
        )

    def _basis(self) -> str:
        return f"AC power flows, {self.rules}; load at {100 * self.options['load_scale']:g} %."

    def _limiting(self) -> "pd.DataFrame":
        limits = self.limits[self.limits["limit"] != ""]
        return limits.assign(outage=limits["outage"].replace("", _INTACT))

    def _highlights(self) -> list[Highlight]:
        if self.status != "solved":
            return []
        columns = ["outage", "transfer_mw", "limit", "element", "bound", "unit"]
        columns += ["already_broken"] if self.limits["already_broken"].any() else []
        units = self.units[self.units["shift_mw_per_mw"] != 0]
        units = units.sort_values("shift_mw_per_mw", key=abs, ascending=False)
        units = units.assign(unit=[f"{table}:{index}" for table, index in units.index])
        if not self.transfer_mw > 0:
            units = units.head(0)
        return [
            Highlight("Limits, the first to be reached first", self._limiting()[columns]),
            Highlight(
                "Units that move",
                units[["unit", "bus", "shift_mw_per_mw", "p_mw", "p_at_limit_mw"]],
            ),
        ]

    def _charts(self) -> list[Chart]:
        if self.status != "solved":
            return []
        charts = [Chart("On the way to the limit", self._draw_path)] if len(self.curve) > 0 else []
        if len(limits := self._limiting().dropna(subset="transfer_mw")) > 1:
            names, values = limits["outage"] + ": " + limits["limit"], limits["transfer_mw"]
            charts.append(ranking_chart("Least transfers", names, values, "transfer (MW)"))
        return charts

    def _draw_path(self, figure: "FigureBase") -> None:
        first = self.curve.iloc[0]
        shown = [("vm_pu", f"bus {first['bus']}", "voltage (pu)")]
        if first["branch"]:
            shown.insert(0, ("loading_percent", first["branch"], "loading (% of normal rating)"))
        panels = figure.subplots(1, len(shown), squeeze=False)[0]
        for axes, (column, title, unit) in zip(panels, shown, strict=True):
            for outage, points in self.curve.groupby("outage", sort=False):
                label = printable(f"after {outage}")[:36] if outage else _INTACT
                axes.plot(points["transfer_mw"], points[column], label=label)
            axes.axvline(
                self.transfer_mw, color="black", linewidth=1, linestyle="--",
                label=f"{self.limit} limit",
            )  # fmt: skip
            axes.set(xlabel="transfer (MW)", ylabel=unit, title=printable(title)[:40])
        panels[-1].legend(loc="center left", bbox_to_anchor=(1, 0.5))


def _cause(row: "pd.Series") -> str:
    if row["limit"] == "collapse":
        return "voltage collapse"
    if row["limit"] == "generation":
        return f"{row['element']}, not by the network"
    element = row["element"].removeprefix("interface ")
    return f"the {row['limit']} limit of {number(row['bound'])} {row['unit']} at {element}"
