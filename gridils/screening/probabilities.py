"""How likely each element is to be out, from the study columns of the net."""

import numpy as np
from pandapower import pandapowerNet

from gridils.grid.columns import Table

HOURS_PER_YEAR = 8760


def unavailability(rate_per_year: float, repair_time_h: float) -> float:
    """The share of time spent under repair."""
    down_h = rate_per_year * repair_time_h
    return down_h / (HOURS_PER_YEAR + down_h)


def element_probabilities(net: pandapowerNet, name: str) -> dict[str, float]:
    """By id, the unavailability of one circuit or unit of each row of a table; NaN if not given.

    `outage_probability` counts where it is filled; otherwise the rate and the repair time do.
    """
    table = Table(net, name)
    given = table.numbers("outage_probability")
    rate, time_h = table.numbers("outage_rate_per_year"), table.numbers("repair_time_h")
    table.refuse((given < 0) | (given > 1), "outage_probability is out of range", "Give 0 to 1")
    for column, values in (("outage_rate_per_year", rate), ("repair_time_h", time_h)):
        table.refuse((values < 0) | np.isinf(values), f"{column} is out of range", "Give 0 or more")
    table.refuse(
        np.isnan(given) & ~np.isnan(rate) & np.isnan(time_h),
        "it has an outage_rate_per_year but no repair_time_h",
        "Give both, or give outage_probability",
    )
    found = np.where(np.isnan(given), list(map(unavailability, rate, time_h)), given)
    return {f"{name}:{index}": float(p) for index, p in zip(table.frame.index, found, strict=True)}
