"""Tap changers whose steps pandapower has no formula for, as rows of its table."""

from collections.abc import Mapping

import numpy as np
import pandas as pd
from pandapower.auxiliary import pandapowerNet

from gridils.arrays import Complexes, Floats, Ints


def symmetrical_shift_rad(boost_pu: Floats) -> Floats:
    """A symmetrical phase shifter adds half its quadrature voltage on each side."""
    return 2 * np.arctan(boost_pu / 2)


class TapTables:
    """Collects the rows of `net.trafo_characteristic_table`."""

    def __init__(self) -> None:
        self._tables: list[pd.DataFrame] = []

    def add(
        self, positions: Ints, ratios: Complexes, impedances_percent: Mapping[str, Floats | float]
    ) -> dict[str, object]:
        """Returns the transformer's cells. The ratios multiply the tapped side's rated voltage."""
        number = len(self._tables)
        columns = {
            "id_characteristic": number,
            "step": positions,
            "voltage_ratio": np.abs(ratios),
            "angle_deg": np.degrees(np.angle(ratios)),
        }
        self._tables.append(pd.DataFrame(columns | dict(impedances_percent)))
        return {
            "tap_changer_type": "Tabular",
            "tap_dependency_table": True,
            "id_characteristic_table": number,
        }

    def write(self, net: pandapowerNet) -> None:
        if self._tables:
            net["trafo_characteristic_table"] = pd.concat(self._tables, ignore_index=True)
