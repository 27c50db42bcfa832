"""How likely each element is to be out, from the study columns of the net."""

from typing import Protocol

import numpy as np
from pandapower import pandapowerNet

from gridils.arrays import Floats, Mask
from gridils.grid.columns import Table

HOURS_PER_YEAR = 8760


class Columns(Protocol):
    """Rows of a net's tables, such as a `Table`."""

    def numbers(self, column: str, /) -> Floats: ...

    def refuse(self, rows: Mask, fault: str, mend: str, /) -> None: ...


def unavailability(rate_per_year: float, repair_time_h: float) -> float:
    """The share of time spent under repair."""
    down_h = rate_per_year * repair_time_h
    return down_h / (HOURS_PER_YEAR + down_h)


def unavailabilities(table: Columns) -> Floats:
    """Of one circuit or unit of each row; NaN if not given.

    `outage_probability` counts where it is filled; otherwise the rate and the repair time do.
    """
    given = table.numbers("outage_probability")
    rate, time_h = table.numbers("outage_rate_per_year"), table.numbers("repair_time_h")
    table.refuse((given < 0) | (given > 1), "outage_probability is out of range", "Give 0 to 1")
    for column, values in (("outage_rate_per_year", rate), ("repair_time_h", time_h)):
        table.refuse((values < 0) | np.isinf(values), f"{column} is out of range", "Give 0 or more")
    table.refuse(
        np.isnan(given) & (rate > 0) & np.isnan(time_h),
        "it has an outage_rate_per_year but no repair_time_h",
        "Give both, or give outage_probability",
    )
    return np.where(np.isnan(given), list(map(unavailability, rate, np.nan_to_num(time_h))), given)


def repairs_per_year(table: Columns) -> Floats:
    """The rate at which each row returns once it is out; NaN if the data do not tell."""
    down, time_h = unavailabilities(table), table.numbers("repair_time_h")
    with np.errstate(divide="ignore", invalid="ignore"):
        from_failures = table.numbers("outage_rate_per_year") * (1 - down) / down
        rate = np.where(time_h > 0, HOURS_PER_YEAR / time_h, from_failures)
    return np.where(rate > 0, rate, np.nan)


def element_probabilities(net: pandapowerNet, name: str) -> dict[str, float]:
    """The unavailabilities of a table, by id."""
    table = Table(net, name)
    found = zip(table.frame.index, unavailabilities(table), strict=True)
    return {f"{name}:{index}": float(probability) for index, probability in found}
