"""How a schedule is shown."""

import math
from numbers import Integral

import pandas as pd
from pandapower import pandapowerNet

from gridils.errors import bad_input, counted, listed, spans
from gridils.grid.set_points import set_points_in, with_set_points
from gridils.report.scenes import NetworkMap
from gridils.report.schedule_map import schedule_map
from gridils.report.state import StateResult
from gridils.report.statement import statement_highlight
from gridils.report.text import number
from gridils.report.view import Chart, Highlight
from gridils.scheduling.findings import ScheduleFindings

_MOST_SHOWN_HOURS = 72
_LEAST_MW = 1e-3


class ScheduleResult(StateResult, ScheduleFindings, kind="schedule"):
    """Which units run when, what demand and storage do, the hourly prices, and who pays whom."""

    _title = "Day-ahead schedule"

    def apply(self, net: pandapowerNet, *, hour: int | None = None) -> pandapowerNet:
        """A copy of the studied net in one period of the forecast day, counted from 1.

        Units that are off are out of service, and the others have that period's output and limits.
        """
        return self._state(net, hour)

    def _state(self, net: pandapowerNet, hour: int | None) -> pandapowerNet:
        if self.status == "solved" and self.branches.empty and not self.network_digest:
            fault = "it is of a PGLib-UC instance, or an earlier gridils saved it"
            raise bad_input("--dispatch", fault, "Schedule this network, with --out")
        studied, last = self._studied(net), len(self.hours)
        hour = 1 if hour is None and last == 1 else hour
        if isinstance(hour, bool) or not (isinstance(hour, Integral) and 1 <= hour <= last):
            fault = "the schedule has no such hour" if hour is not None else "none is given"
            raise bad_input("--hour", fault, f"Give 1 to {last}")
        if self.set_points.empty:
            fault = "its forecast day was not dispatched, as its warnings say"
            raise bad_input("--dispatch", fault, "Run that schedule again")
        return with_set_points(studied, set_points_in(self.set_points, f"hour_{hour}"))

    def _when(self, hour: int | None) -> str:
        if hour is None:
            return ""
        minutes = self.period_minutes
        begins = "{}:{:02} h into the day".format(*divmod((hour - 1) * minutes, 60))
        if "time" in self.hours:
            return (
                f"{'hour' if minutes == 60 else 'period'} {hour} ({self.hours['time'][hour]}) of "
            )
        return f"hour {hour} of " if minutes == 60 else f"period {hour} ({begins}) of "

    def _headline(self) -> str:
        if self.status != "solved":
            return "No schedule."
        cost = f"The cost is {self.objective:,.2f}"
        if self.scenario_count > 1:
            cost = (
                f"The expected cost over {self.scenario_count:,} scenarios is {self.objective:,.2f}"
            )
        proof = "with no proven bound"
        if math.isfinite(self.bound):
            proof = f"within {100 * self.gap:.3f} % of the proven bound {self.bound:,.2f}"
        if self.secure is not None:
            proof = self._cost_of_security()
        running = int((self.units["on_h"] > 0).sum())
        served = "All load is served"
        if self.not_served_mwh > 1e-6:
            served = f"{number(self.not_served_mwh)} MWh is not served"
        called = ""
        if self.called_mwh > 1e-6:
            served = "No load is shed" if self.not_served_mwh <= 1e-6 else served
            called = (
                f" Contracts give {number(self.called_mwh)} MWh, for fees of {number(self.fee)}."
            )
        price = (
            f", at a mean LMP of {self.average_lmp:,.2f} per MWh"
            if math.isfinite(self.average_lmp)
            else ""
        )
        units = f"{running} of {self.units['on_h'].count()} units run"
        missed = ""
        if self.stopped_by != "gap":
            missed = (
                f"The gap of {100 * self.gap_target:g} % asked for was not reached "
                f"({self.stopped_by}), so a cheaper schedule may exist. "
            )
        return f"{missed}{self._verdict()}{cost}, {proof}. {units}. {served}{price}.{called}"

    def _verdict(self) -> str:
        if self.secure is None:
            return ""
        hours, faults = self.ac_security, self.insecure
        word = "hours" if self.period_minutes == 60 else "periods"
        under = f"intact and under up to {counted(int(hours['outages'].max()), 'outage')}"
        under = under if hours["outages"].any() else "with no outage studied"
        whose = (
            " of the forecast"
            if self.options["scenarios"] is not None or self.scenario_count > 1
            else ""
        )
        secure = f"{int(hours['secure'].sum())} of {len(hours)} {word}{whose}"
        verdict = f"{secure} are secure in AC, {under}. "
        if not self.secure:
            standing = len(hours) - int((faults["outage"] == "intact").sum())
            verdict += f"The intact grid stands in {standing}. "
            whole = faults[faults["status"] != "islanded"]
            if only := faults["hour"].nunique() - whole["hour"].nunique():
                verdict += f"{only} fail only under outages that split the grid. "
            if len(whole):
                verdict += (
                    f"{whole['hour'].nunique()} fail under {listed(whole['outage'].unique(), 3)}. "
                )
        return f"{verdict}The worst is {word[:-1]} {self.worst_hour}. "

    def _cost_of_security(self) -> str:
        parts = f"{self.dc_objective:,.2f} in lossless DC"
        if math.isnan(self.loss_cost):
            parts += f", and {self.security_cost:,.2f} for losses and security"
        else:
            parts += (
                f", {self.loss_cost:,.2f} for losses and {self.security_cost:,.2f} for security"
            )
        if self.scenario_count > 1 or self.options["scenarios"] is not None:
            return f"in lossless DC. The forecast day costs {parts}"
        return f"made of {parts}"

    def _insecure_states(self) -> pd.DataFrame:
        """Each outage that is not secured, with its hours, and its reason in the worst of them."""
        rows = []
        for outage, own in (
            self.insecure.groupby("outage", sort=False) if len(self.insecure) else ()
        ):
            worst = own.sort_values(["min_vm_pu"], na_position="first").iloc[0]
            name = worst["label"] or outage
            rows.append((name, spans(own["hour"].tolist()), worst["status"], worst["reason"]))
        return pd.DataFrame(rows, columns=["outage", "hours", "status", "reason"])

    def _basis(self) -> str:
        if self.status != "solved":
            return ""
        parts = ["Lossless DC flows" if len(self.branches) else "No network"]
        if self.secure is not None:
            parts = [f"DC flows with the losses and limits of AC power flows ({self.ac_basis})"]
        parts += ["N-1 flow limits"] if self.options["n_minus_1"] else []
        if self.period_minutes != 60:
            parts.append(f"{len(self.hours)} periods of {self.period_minutes} minutes")
        if "time" in self.hours:
            parts.append(f"from {self.hours['time'].iloc[0]}")
        if self.scenario_count > 1:
            parts.append("one commitment for all scenarios, each dispatched knowing its whole day")
        return f"{'; '.join(parts)}. Prices are found with every on-off decision fixed."

    def _highlights(self) -> list[Highlight]:
        if self.status != "solved":
            return [Highlight("What stands in the way", self.obstacles.iloc[:, :5])]
        costs = self.costs[self.costs["cost"].abs() > 0.005].round(2)
        estimates = self.estimates
        if len(estimates):
            estimates = estimates[estimates["quantity"].isin(["cost", "lmp", "not_served_mwh"])]
        mark = "from hour 1" if self._stride() == 1 else f"every {self._stride()} periods"
        if len(self.hours) > (shown := _MOST_SHOWN_HOURS * self._stride()):
            mark += f", to period {shown} of {len(self.hours)}"
        return [
            Highlight("Not secure in AC", self._insecure_states()),
            Highlight("Load that is shed", self._by_load("shed")),
            Highlight("Contracts and bids called", self._by_load("called")),
            Highlight("Flow limits that bind, each branch once", self._binding()),
            Highlight(f"Commitment (# is on, {mark}), most energy first", self._patterns()),
            Highlight("Units that run otherwise than in DC", self.added_units),
            Highlight("AC limits that bind", self.ac_limits.round(2)),
            Highlight("Costs", costs),
            statement_highlight(self.statement),
            Highlight("Means, with the half-width of their 95 % intervals", estimates),
            Highlight("The value of information", self.information.round(2)),
            Highlight("Hours replayed in AC", self.ac_hours.round(3)),
        ]

    def _by_load(self, what: str) -> pd.DataFrame:
        column, demand = f"{what}_mw", self.demand
        if column not in demand:
            return pd.DataFrame()
        rows = demand[demand[column] > _LEAST_MW].sort_values(column, ascending=False)
        table = rows.groupby("id", sort=False).agg(
            bus=("bus", "first"),
            energy_mwh=(column, "sum"),
            most_mw=(column, "first"),
            in_hour=("hour", "first"),
        )
        table["energy_mwh"] *= self.period_minutes / 60
        return table.sort_values("energy_mwh", ascending=False).rename_axis("load").reset_index()

    def _binding(self) -> pd.DataFrame:
        """With the hour and the outage in which each limit is dearest."""
        if (limits := self.limits).empty:
            full = self.branches[self.branches["at_limit_h"] > 0].drop(columns="mean_flow_mw")
            return full.sort_values("at_limit_h", ascending=False)
        periods = limits.groupby("branch")["hour"].transform("nunique")
        table = limits.assign(binds_for_h=periods * self.period_minutes / 60)
        table = table.drop_duplicates("branch").rename(columns={"hour": "dearest_hour"})
        outage = ["outage"] if limits["outage"].any() else []
        return table[["branch", "binds_for_h", "dearest_hour", *outage, "shadow_price_per_mwh"]]

    def _map(self) -> NetworkMap | None:
        return schedule_map(self) if self.status == "solved" else None

    def _stride(self) -> int:
        """Short periods that do not all fit are shown once an hour."""
        return 60 // self.period_minutes if len(self.hours) > _MOST_SHOWN_HOURS else 1

    def _patterns(self) -> pd.DataFrame:
        units = self.units[self.units["on_h"].notna()]
        on = self.commitment["on"].to_numpy().reshape(len(units), -1)[:, :: self._stride()]
        on = on[:, :_MOST_SHOWN_HOURS]
        table = pd.DataFrame(
            {
                "unit": [
                    f"{table}:{index}" if self._names.knows_any or not name else name
                    for (table, index), name in units["name"].items()
                ],
                "bus": units["bus"].to_numpy(),
                "hours": ["".join("#" if state else "." for state in row) for row in on],
                "energy_mwh": units["energy_mwh"].to_numpy(),
                "profit": units["profit"].to_numpy().round(2) + 0.0,
            }
        )
        return table[units["on_h"].to_numpy() > 0].sort_values("energy_mwh", ascending=False)

    def _charts(self) -> list[Chart]:
        if self.status != "solved":
            return []
        from gridils.report.schedule_charts import schedule_charts  # matplotlib is slow to import

        return schedule_charts(self)
