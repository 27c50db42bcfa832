"""How the audit of a contract menu is shown."""

from typing import TYPE_CHECKING

import pandas as pd

from gridils.errors import counted
from gridils.ilm.audit import ContractFindings
from gridils.report.ilm import ilm_basis
from gridils.report.result import Result
from gridils.report.text import number, printable
from gridils.report.view import Chart, Highlight

if TYPE_CHECKING:
    from matplotlib.figure import FigureBase

_MOST_PANELS, _PANELS_IN_A_ROW = 6, 3


class ContractsResult(Result, ContractFindings, kind="contracts"):
    """Each customer's fee and profit at every report, and whether the truth is its best."""

    _title = "Interruption contracts"

    def _headline(self) -> str:
        if self.status != "solved":
            return "No audit."
        rational, compatible, monotonic = (
            "yes" if holds else "NO"
            for holds in (self.individually_rational, self.incentive_compatible, self.monotonic)
        )
        gain = ""
        if self.largest_gain_per_h > 1e-4 and not self.incentive_compatible:
            gain = f" The best lie gains {number(self.largest_gain_per_h)} per h."
        return (
            f"Tried {len(self.audit)} reports by {counted(len(self.customers), 'customer')}. "
            f"Incentive compatible: {compatible}. Individually rational: {rational}. "
            f"Monotonic: {monotonic}.{gain}"
        )

    def _basis(self) -> str:
        return ilm_basis(self.options, self.flow_rules)

    def _highlights(self) -> list[Highlight]:
        if self.customers.empty:
            return []
        columns = ["load", "bus", "true_type", "curtailed_mw", "fee_per_h", "profit_per_h"]
        shown = self._curtailable()[[*columns, "best_report", "gain_per_h"]].round(4)
        shown["best_report"] = ["opt out" if pd.isna(t) else f"{t:g}" for t in shown["best_report"]]
        return [Highlight("Customers that some report would get curtailed", shown)]

    def _charts(self) -> list[Chart]:
        if self.customers.empty or not (count := len(self._curtailable().head(_MOST_PANELS))):
            return []
        rows = -(-count // _PANELS_IN_A_ROW)
        return [Chart("Profit against reported type", self._draw_profits, 0.6 + 2.6 * rows)]

    def _curtailable(self) -> pd.DataFrame:
        """Those with most to gain by lying first, then the best paid."""
        curtailed = self.audit["load"][self.audit.filter(["curtailed_mw", "shed_mw"]).any(axis=1)]
        customers = self.customers[self.customers["load"].isin(curtailed)]
        rounded = customers.assign(gain_per_h=customers["gain_per_h"].round(4))
        return rounded.sort_values(["gain_per_h", "fee_per_h"], ascending=False)

    def _draw_profits(self, figure: "FigureBase") -> None:
        customers = self._curtailable().head(_MOST_PANELS)
        across = min(len(customers), _PANELS_IN_A_ROW)
        for place, customer in enumerate(customers.itertuples()):
            axes = figure.add_subplot(-(-len(customers) // across), across, place + 1)
            audit = self.audit[self.audit["load"] == customer.load]
            for profit_per_h in audit["profit_per_h"][audit["reported_type"].isna()].round(4):
                axes.axhline(profit_per_h, color="grey", linestyle=":", label="opting out")
            axes.plot(audit["reported_type"], audit["profit_per_h"].round(4), "o-", markersize=4)
            axes.axvline(customer.true_type, color="black", linestyle="--", label="true type")
            axes.set_title(printable(f"{customer.load} (bus {customer.bus})")[:40], fontsize=9.5)
            axes.set_xlabel("reported type")
            if place % across == 0:
                axes.set_ylabel("profit (per h)")
            if place == 0:
                axes.legend()
