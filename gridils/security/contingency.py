"""One entry of a list of outages."""

import math
from dataclasses import dataclass

from gridils.grid.model import Grid
from gridils.grid.outage import Outage


@dataclass(frozen=True)
class Contingency:
    """A named outage. `probability` is the share of time it is in force; NaN if unknown."""

    id: str
    outage: Outage
    probability: float = math.nan
    #: The list's own class for it, such as `P1`; several are parted by commas.
    category: str = ""
    #: How long it lasts on average; NaN if unknown.
    repair_time_h: float = math.nan

    def elements(self, grid: Grid) -> str:
        return ", ".join(self.outage.labels(grid))
