"""How critical clearing times are shown."""

from dataclasses import replace
from functools import partial
from typing import TYPE_CHECKING

import pandas as pd

from gridils.errors import counted, listed
from gridils.report.ranking import best_actions, ranking_chart
from gridils.report.result import Result
from gridils.report.text import number, printable
from gridils.report.view import Chart, Highlight
from gridils.stability.swing.study import CctFindings

if TYPE_CHECKING:
    from matplotlib.figure import FigureBase

_NAMED = 6


class CctResult(Result, CctFindings, kind="cct"):
    """How long each fault may last before the machines lose step."""

    _title = "Critical clearing time"

    def _headline(self) -> str:
        if self.status != "solved":
            return "No clearing time was found."
        return " ".join(filter(None, [self._verdicts(), self._worst(), self._confirmed()]))

    def _verdicts(self) -> str:
        if self.secure is None:
            return ""
        counts, time = self.faults["verdict"].value_counts(), number(self.options["clearing_time"])
        if len(self.faults) == 1:
            return f"Cleared in {time} s, the fault {'passes' if self.secure else 'fails'}."
        if self.secure:
            return f"Cleared in {time} s, all {len(self.faults):,} faults pass."
        unknown = f", and {counts['unknown']:,} had no answer" if "unknown" in counts else ""
        failed = f"{counts.get('fail', 0):,} of {len(self.faults):,} faults failed"
        return f"Cleared in {time} s, {failed}{unknown}."

    def _confirmed(self) -> str:
        if "detailed_cct_s" not in self.faults:
            return ""
        done = self.faults.dropna(subset="detailed_cct_s")
        if done.empty:
            return "ANDES gave no answer with the full models."
        worst = done.loc[done["detailed_cct_s"].idxmin()]
        time = f"{worst['detailed_cct_s']:.3f} s"
        if worst["detailed_outcome"] == "stable throughout":
            time = f"at least {time}"
        if len(self.faults) == 1:
            return f"With the full models the time is {time}."
        return (
            f"With the full models, run for {counted(len(done), 'fault')}, the shortest time is "
            f"{time}, at bus {worst['bus']} with {worst['trip'] or 'nothing'} opened."
        )

    def _worst(self) -> str:
        opening = f"by opening {listed(self.tripped)}" if self.tripped else "with nothing opened"
        which = (
            f"Of {len(self.faults)} faults the worst is" if len(self.faults) > 1 else "The fault is"
        )
        fault = f"{which} at bus {self.fault_bus}, cleared {opening}."
        within = f"within {number(self.horizon_s)} s"
        lost = f"step is lost {within} by {self.critical_units}"
        if self.lagging_units:
            lost += f", running ahead of {self.lagging_units}"
        if self.outcome == "never stable":
            return f"{fault} However fast it clears, {lost}."
        if self.outcome == "stable throughout":
            return (
                f"{fault} Even if it lasts {number(self.cct_s)} s, no machine loses step {within}."
            )
        estimate = ""
        if self.estimate_s > 0:
            estimate = f" The energy function estimates {self.estimate_s:.3f} s."
        return f"{fault} It must clear in {number(self.cct_s)} s, or {lost}.{estimate}"

    def _basis(self) -> str:
        start = f", from a power flow with {self.rules}" if self.rules else ""
        return f"Classical swing model{start}; load at {100 * self.options['load_scale']:g} %."

    def _highlights(self) -> list[Highlight]:
        shown = []
        if len(self.faults) > 1:
            second = "detailed_cct_s" if "detailed_cct_s" in self.faults else "estimate_s"
            columns = ["bus", "trip", "outcome", "cct_s", second, "verdict", "critical_units"]
            shown.append(Highlight("Faults, worst first", self.faults.filter(columns)))
        if self.outcome == "critical":
            actions = best_actions(self.units, self.loads, "cct_s_per_mw", 1e5)
            title = "Slope of the clearing time, in ms per 100 MW, balanced as in the power flow"
            shown.append(Highlight(title, actions))
        return shown

    def _charts(self) -> list[Chart]:
        if self.status != "solved":
            return []
        charts = [
            Chart("Swing curves", self._draw_swings),
            Chart("Transient energy", self._draw_energy, 3.0),
        ]
        if len(solved := self.faults[self.faults["status"] == "solved"]) > 1:
            names = "bus " + solved["bus"] + ", " + solved["trip"]
            chart = ranking_chart("Shortest clearing times", names, solved["cct_s"], "time (s)")
            charts.append(replace(chart, draw=partial(self._draw_ranking, chart, solved)))
        return charts

    def _draw_ranking(self, bars: Chart, solved: pd.DataFrame, figure: "FigureBase") -> None:
        from gridils.report.figures import ORANGE, RED

        bars.draw(figure)
        axes = figure.gca()
        if "detailed_cct_s" in solved:
            times_s = solved["detailed_cct_s"][: len(axes.patches)]
            axes.plot(times_s, range(len(times_s)), "D", color=ORANGE, label="full models")
        if self.secure is not None:
            axes.axvline(self.options["clearing_time"], color=RED, label="clearing time")
        if axes.lines:
            axes.legend(loc="center left", bbox_to_anchor=(1, 0.5))

    def _runs(self) -> list[tuple[str, float]]:
        return sorted(self.swing.groupby("run")["clearing_s"].first().items())

    def _draw_swings(self, figure: "FigureBase") -> None:
        from gridils.report.figures import GREY

        panels = figure.subplots(1, len(self._runs()), sharey=True, squeeze=False)[0]
        for axes, (run, clearing_s) in zip(panels, self._runs(), strict=True):
            curves = self.swing[self.swing["run"] == run].groupby("unit", sort=False)
            for rank, (unit, points) in enumerate(curves):
                named = {"label": printable(str(unit))[:30]}
                style = named if rank < _NAMED else {"color": GREY, "linewidth": 0.7, "zorder": 1.9}
                axes.plot(points["time_s"], points["angle_degree"], **style)
            axes.axvspan(0, clearing_s, color=GREY, alpha=0.2, linewidth=0, label="fault")
            axes.set(xlabel="time (s)", title=f"cleared at {number(clearing_s)} s: {run}")
        panels[0].set_ylabel("angle from the centre of inertia (degrees)")
        panels[-1].legend(loc="center left", bbox_to_anchor=(1, 0.5))

    def _draw_energy(self, figure: "FigureBase") -> None:
        panels = figure.subplots(1, len(self._runs()), squeeze=False)[0]
        for axes, (run, _) in zip(panels, self._runs(), strict=True):
            points = self.energy[self.energy["run"] == run]
            time_s, kinetic, potential = (
                points[name] for name in ("time_s", "kinetic_mw_rad", "potential_mw_rad")
            )
            axes.plot(time_s, kinetic, label="kinetic")
            axes.plot(time_s, potential, label="potential")
            axes.plot(time_s, kinetic + potential, color="black", label="total")
            axes.set(xlabel="time (s)", title=run)
            # A machine that runs away soon dwarfs the energy that decided it.
            if 0 < (reach := 3 * (kinetic + potential).abs().max()) < kinetic.max():
                axes.set_ylim(-reach, reach)
        panels[0].set_ylabel("energy (MW rad)")
        panels[-1].legend(loc="center left", bbox_to_anchor=(1, 0.5))
