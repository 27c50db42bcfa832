"""How the survey of a network is shown."""

import math

from gridils.report.result import Result
from gridils.report.view import Highlight, number
from gridils.shedding.survey import Survey


class CheckResult(Result, Survey, kind="check"):
    """A network's totals, and its problems."""

    _title = "Check"

    def _headline(self) -> str:
        if math.isnan(self.load_mw):
            return f"{self.bus_count} buses. The network cannot be used."
        verdict = "No problem found." if self.problems.empty else ""
        capacity = number(self.capacity_mw) + " MW" * math.isfinite(self.capacity_mw)
        return (
            f"{self.bus_count} buses, {self.branch_count} branches and {self.unit_count} units in "
            f"{self.island_count} island{'s' * (self.island_count != 1)}. Load: "
            f"{number(self.load_mw)} MW. Capacity: {capacity}. {verdict}"
        ).rstrip()

    def _highlights(self) -> list[Highlight]:
        return [Highlight("Problems", self.problems)]
