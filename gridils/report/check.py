"""How the check of a network is shown."""

import math

from gridils.errors import counted
from gridils.report.result import Result
from gridils.report.text import number
from gridils.report.view import Highlight
from gridils.shedding.network_check import CheckFindings


class CheckResult(Result, CheckFindings, kind="check"):
    """A network's totals, and its problems."""

    _title = "Check"

    def _headline(self) -> str:
        buses = counted(self.bus_count, "bus")
        if math.isnan(self.load_mw):
            return f"{buses}. The network cannot be used."
        counts = self.problems["severity"].value_counts()
        found = " and ".join(counted(count, kind) for kind, count in sorted(counts.items()))
        capacity = number(self.capacity_mw)
        if math.isfinite(self.capacity_mw):
            capacity += " MW"
        return (
            f"{buses}, {counted(self.branch_count or 0, 'branch')} and "
            f"{counted(self.unit_count or 0, 'unit')} in "
            f"{counted(self.island_count or 0, 'island')}. Load: {number(self.load_mw)} MW. "
            f"Capacity: {capacity}. {found or 'No problem'} found."
        )

    def _highlights(self) -> list[Highlight]:
        return [Highlight("Problems", self.problems)]
