"""What an earlier study has already taken off each load, so that no offer is used twice."""

from typing import NamedTuple

import numpy as np

from gridils.arrays import Floats
from gridils.grid.columns import Table

USED_COLUMNS = ("used_contract_mw", "used_bid_mw", "used_shed_mw")
_NOISE_MW = 1e-5


class Used(NamedTuple):
    """By row of the net's loads. Their `p_mw` is what is left after it."""

    contract_mw: Floats
    bid_mw: Floats
    shed_mw: Floats

    @classmethod
    def of(cls, loads: Table) -> "Used":
        return cls(*(loads.amounts(column, 0) for column in USED_COLUMNS))

    @property
    def total_mw(self) -> Floats:
        return self.contract_mw + self.bid_mw + self.shed_mw

    def set_points(self, loads: Table) -> dict[tuple[str, str], float]:
        """The cells that add this to what `loads` has used."""
        return {
            (f"load:{loads.frame.index[row]}", column): float(before_mw[row] + now_mw[row])
            for column, before_mw, now_mw in zip(USED_COLUMNS, Used.of(loads), self, strict=True)
            for row in np.flatnonzero(now_mw > _NOISE_MW)
        }
