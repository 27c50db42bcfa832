"""Wind and solar units, which can be turned down but not up."""

from collections.abc import Mapping

import numpy as np
from numpy.typing import ArrayLike
from pandapower.auxiliary import pandapowerNet

from gridils.errors import counted


def cap_at_output(net: pandapowerNet, by_weather: Mapping[str, ArrayLike]) -> None:
    """Sets `down_only` in the marked rows of each table. `max_p_mw` stays the nameplate."""
    count = 0
    for name, marked in by_weather.items():
        rows = np.asarray(marked, dtype=bool)
        if rows.any():
            net[name]["down_only"] = rows | net[name].get("down_only", False)
            count += int(rows.sum())
    if count:
        net["import_notes"].append(
            f"Wind and solar output can only fall, so down_only is set for {counted(count, 'unit')}"
            ", and p_mw is the most that is available."
        )
