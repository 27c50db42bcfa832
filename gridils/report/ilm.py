"""How a plan of rescheduling and curtailment is shown."""

from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from gridils.errors import bad_input, counted, listed
from gridils.grid.set_points import POWERS, network_digest, set_points_in, with_set_points
from gridils.ilm.apply import applied
from gridils.ilm.manage import IlmFindings
from gridils.report.ilm_map import plan_map
from gridils.report.requirement import requirement_charts
from gridils.report.scenes import NetworkMap
from gridils.report.state import StateResult
from gridils.report.statement import statement_highlight
from gridils.report.text import number, printable
from gridils.report.view import Chart, Highlight
from gridils.security.rules import RATING_WORDS

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import FigureBase
    from pandapower import pandapowerNet

_MOST_BARS = 16
_CONTROLS = {
    "preventive": "action before outages only",
    "corrective": "action after outages only",
    "both": "action before and after outages",
}
#: The gravest first.
_STATUSES = {
    "diverged": "with no power flow",
    "unsecured": "past a limit asked for",
    "partly secure": "past other limits",
    "islanded": "with load cut off",
    "set aside": "not studied",
}


class IlmResult(StateResult, IlmFindings, kind="ilm"):
    """The cheapest actions that secure the grid, what they cost, and what remains."""

    _title = "Interruptible load management"

    def apply(
        self, net: "pandapowerNet", after: str | None = None, *, hour: None = None
    ) -> "pandapowerNet":
        """A copy of the studied net with the preventive actions taken.

        If `after` is the `id` of an outage, its elements are tripped and its corrective actions
        taken too. Regulating devices stand where they settle in that state.
        """
        if self.status != "solved":
            raise bad_input(
                "apply", f"the study is {self.status}, so there is no plan", "See its reason"
            )
        self._refuse_hour(hour)
        return applied(
            with_set_points(net, set_points_in(self.start)),
            self.actions,
            self.responses,
            self.set_points,
            self.outages,
            self.options["load_scale"],
            after,
        )

    def _state(self, net: "pandapowerNet", hour: int | None) -> "pandapowerNet":
        self._refuse_hour(hour)
        studied = self._studied(net)
        if network_digest(studied)[POWERS] != self.network_digest[POWERS]:
            fault = "its actions count from other loads or outputs than this network has"
            raise bad_input("--dispatch", fault, "Give the network as it was studied")
        return self.apply(studied)

    def _headline(self) -> str:
        if self.status != "solved":
            return "No plan."
        secured = self._verdict()
        moves = (
            self.set_points.drop_duplicates(["state", "bus", "column"])
            if len(self.set_points)
            else pd.DataFrame({"state": []})
        )
        if self.actions.empty and moves.empty:
            return f"{secured} No action is taken."
        steps = []
        if self.curtailed_mw or self.rescheduled_mw:
            steps += [
                f"curtail {number(self.curtailed_mw)} MW",
                f"reschedule {number(self.rescheduled_mw)} MW",
            ]
        if moved := (moves["state"] == "intact").sum():
            steps.append(f"move {counted(moved, 'set-point')}")
        first = f"Before any outage, {listed(steps) or 'do nothing'}"
        later = len({*self.actions["state"], *moves["state"]} - {"intact"})
        then = f"; act again after {counted(later, 'outage')}" if later else ""
        return (
            f"{secured} {first}{then}. The {'expected cost' if later else 'cost'} is "
            f"{number(self.cost_per_h)} per h, "
            f"of which {number(self.rent_per_h)} is information rent."
        )

    def _verdict(self) -> str:
        """What is not secure comes first."""
        outages, others, sentences = self.outages, self.other_breaches, []
        if len(others) and len(own := others[others["state"] == "intact"]):
            sentences.append(f"The intact grid breaks its {listed(own['limit'])} limits.")
        optional = [name for name in self.unsecured if name not in set(outages["id"])]
        if optional:
            sentences.append(f"Not met: {listed(optional, 2)}.")
        counts, count = outages["status"].value_counts(), len(outages) + len(self.left_out)
        parts = [f"{counts[name]:,} {words}" for name, words in _STATUSES.items() if name in counts]
        parts += [f"{len(self.left_out):,} left out"] if not self.left_out.empty else []
        good, before = counts.get("secure", 0), outages["secure_before"].sum()
        if parts:
            sentences.append(
                f"Not secure: {count - good:,} of {counted(count, 'outage')} ({', '.join(parts)})."
            )
            sentences.append(f"Secure: {good:,}, and {before:,} without the plan.")
        elif count:
            sentences.append(
                f"{count:,} of {counted(count, 'outage')} secure ({before:,} without the plan)."
            )
        elif not sentences:
            sentences.append("The intact grid is secure.")
        if self.branches["intact_after_percent"].isna().all() and self.options["limit"] != "none":
            sentences.insert(0, "Nothing is rated, so no flow was checked.")
        return " ".join(sentences)

    def _basis(self) -> str:
        return ilm_basis(self.options, self.flow_rules)

    def _highlights(self) -> list[Highlight]:
        if self.outages.columns.empty:
            blocking = self.breaches.drop(columns=["after", "remains"], errors="ignore")
            return [Highlight("Limits broken in the intact grid", blocking)]
        labels = dict(zip(self.outages["id"], self.outages["outage"], strict=True))

        def shown(table: pd.DataFrame, *columns: str) -> pd.DataFrame:
            # An outage that the user named keeps that name.
            states = [s if s not in labels.get(s, "") else labels[s] for s in table["state"]]
            return table.assign(state=states)[["state", *columns]]

        remaining = self.breaches[self.breaches["remains"]]
        actions = self.actions.assign(
            later=self.actions["state"] != "intact", size=-self.actions["mw"]
        )
        severity = self.outages["status"].map({name: at for at, name in enumerate(_STATUSES)})
        insecure = self.outages.loc[severity.dropna().sort_values(kind="stable").index]
        return [
            Highlight(
                "Not secure", shown(insecure.assign(state=insecure["id"]), "status", "reason")
            ),
            Highlight(
                "Actions",
                shown(
                    actions.sort_values(["later", "size"]),
                    "action",
                    "element",
                    "bus",
                    "mw",
                    "cost_per_h",
                    "rent_per_h",
                ),
            ),
            Highlight(
                "Set-points",
                shown(self.set_points, "element", "bus", "column", "before", "after")
                if len(self.set_points)
                else self.set_points,
            ),
            Highlight(
                "What remains",
                shown(remaining, "limit", "element", "bound", "before", "after", "unit"),
            ),
            Highlight(
                "Binding limits, priced per unit of the limit",
                shown(self.limits, "limit", "element", "bound", "unit", "shadow_price_per_h"),
            ),
            statement_highlight(self.statement),
        ]

    def _map(self) -> NetworkMap | None:
        return plan_map(self, self._names, self._elements) if self.status == "solved" else None

    def _charts(self) -> list[Chart]:
        if self.status != "solved":
            return []
        charts = []
        if self.branches["intact_before_percent"].notna().any():
            charts.append(Chart("Highest loading of each branch in any state", self._draw_loadings))
        if self.loads["curtailment_value_per_mwh"].any():
            charts.append(Chart("Value of curtailing before any outage", self._draw_values))
        if (self.units["lerner_without_load"] > 0).any():
            charts.append(Chart("Market power of the units", self._draw_lerner))
        if len(self.capability_curve):
            charts.append(Chart("Cost against corrective capability", self._draw_capability))
        return charts + requirement_charts(self.requirement_curve)

    def _draw_loadings(self, figure: "FigureBase") -> None:
        branches = self.branches
        bars = pd.DataFrame(
            {
                when: np.fmax(branches[f"intact_{when}_percent"], branches[f"worst_{when}_percent"])
                for when in ("before", "after")
            }
        ).set_axis(branches["from_bus"] + "-" + branches["to_bus"])
        bars = bars.iloc[np.argsort(-bars.max(axis=1).fillna(0).to_numpy(), kind="stable")]
        axes = _bars(figure, bars, "branch", "loading (% of the limit)")
        axes.axhline(100, color="black", linewidth=0.8, linestyle="--")

    def _draw_values(self, figure: "FigureBase") -> None:
        loads = self.loads.sort_values("curtailment_value_per_mwh", ascending=False)
        bars = loads.set_index("bus")[["curtailment_value_per_mwh"]]
        _bars(figure, bars, "bus of the load, highest value first", "saving (per MWh)")

    def _draw_lerner(self, figure: "FigureBase") -> None:
        units = self.units.dropna(subset="lerner_without_load").set_index("bus")
        names = {
            "lerner_without_load": "rescheduling only",
            "lerner_with_load": "with interruptible load",
        }
        bars = units.sort_values("lerner_without_load", ascending=False)[list(names)]
        axes = _bars(figure, bars.rename(columns=names), "bus of the unit", "Lerner index")
        axes.set_ylim(0, 1)

    def _draw_capability(self, figure: "FigureBase") -> None:
        curve, axes = self.capability_curve, figure.subplots()
        percent = 100 * curve["capability"]
        axes.plot(percent, curve["resource_cost_per_h"], "o-", label="all actions")
        axes.plot(percent, curve["preventive_cost_per_h"], "--", label="preventive part")
        fewer = curve["unsecured_count"] > curve["unsecured_count"].min()
        if fewer.any():
            cost_per_h = curve["resource_cost_per_h"][fewer]
            axes.plot(
                percent[fewer], cost_per_h, "kx", markersize=10, label="secures fewer outages"
            )
        axes.set(xlabel="corrective capability (%)", ylabel="expected cost before rent (per h)")
        axes.legend()


def _bars(figure: "FigureBase", table: pd.DataFrame, x_label: str, y_label: str) -> "Axes":
    """The first rows, with a bar for each column."""
    table, axes = table.head(_MOST_BARS), figure.subplots()
    at, width = np.arange(len(table)), 0.8 / len(table.columns)
    for place, name in enumerate(table):
        axes.bar(at - 0.4 + width * (place + 0.5), table[name], width, label=name)
    names = [printable(name)[:16] for name in table.index]
    axes.set_xticks(at, names, rotation=90 if sum(map(len, names)) > 90 else 0)
    axes.set(xlabel=x_label, ylabel=y_label)
    axes.grid(False, axis="x")
    if len(table.columns) > 1:
        axes.legend(loc="center left", bbox_to_anchor=(1, 0.5))
    return axes


def ilm_basis(options: Mapping[str, Any], flow_rules: str) -> str:
    """The options that `ilm` and `contracts` share, in words."""
    every = options["means"] == "all" or options.get("full_security")
    parts = [
        "AC model",
        f"load at {100 * options['load_scale']:g} %",
        _CONTROLS[options["control"]],
        RATING_WORDS[options["limit"]],
        "set-points move; voltage and angle limits apply"
        if every
        else f"voltage limits {'apply' if options['voltage_limits'] else 'are not enforced'}",
        # A result that was saved without its rules had only this one to choose.
        flow_rules or f"reactive limits {'apply' if options['q_limits'] else 'are not enforced'}",
    ]
    for name, words in (("vsm", "voltage margin of {:g} %"), ("cct", "clearing time of {:g} s")):
        if options[name] is not None:
            parts.append(f"a {words.format(options[name])} is required")
    return f"{'; '.join(parts)}; {options['fee']} fees on a {options['menu']} menu."
