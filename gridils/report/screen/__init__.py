"""How a screening is shown."""

from gridils.report.screen.result import ScreenResult as ScreenResult
