"""The result of a screening."""

from functools import cached_property

from gridils.report.result import Result
from gridils.report.scenes import NetworkMap
from gridils.report.screen import summary
from gridils.report.screen.outcomes import Outcomes
from gridils.report.screen.scenes import outage_map
from gridils.report.shed import shedding_basis
from gridils.report.view import Chart, Highlight
from gridils.screening.screen import ScreenFindings
from gridils.security.rules import Rules


class ScreenResult(Result, ScreenFindings, kind="screen"):
    """Outages ranked by what they cost."""

    _title = "Contingency screening"

    @cached_property
    def _outcomes(self) -> Outcomes:
        return Outcomes(self, self._names)

    def _headline(self) -> str:
        return summary.headline(self._outcomes) if len(self.contingencies) else ""

    def _basis(self) -> str:
        options = self.options
        flows = f"Power flows: {self.flow_basis}. " if self.flow_basis else ""
        if len(self.adjustments):
            flows += "Between the two outages, units move freely and the normal limits hold. "
        if self._outcomes.is_costed:
            return flows + shedding_basis(options, self.device_count > 0)
        limits = Rules(options["model"], limit=options["limit"]).limits_basis
        return (
            f"{flows}{options['model'].upper()} power flows alone, with no shedding; load at "
            f"{100 * options['load_scale']:g} %; {limits}."
        )

    def _highlights(self) -> list[Highlight]:
        return summary.highlights(self._outcomes)

    def _map(self) -> NetworkMap | None:
        return outage_map(self._outcomes) if len(self.contingencies) else None

    def _charts(self) -> list[Chart]:
        from gridils.report.screen.charts import screen_charts  # matplotlib is slow to import

        return screen_charts(self._outcomes)
