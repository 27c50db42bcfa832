"""Wind and solar units, which can be turned down but not up."""

from collections.abc import Mapping

import numpy as np
from numpy.typing import ArrayLike
from pandapower.auxiliary import pandapowerNet

from gridils.errors import counted


def cap_at_output(net: pandapowerNet, by_weather: Mapping[str, ArrayLike]) -> None:
    """Lowers `max_p_mw` of the marked rows of each table, and keeps it as `nameplate_mw`."""
    count = 0
    for name, marked in by_weather.items():
        units, rows = net[name], np.asarray(marked, dtype=bool)
        if not rows.any():
            continue
        most_mw = units["p_mw"].clip(lower=0)
        units["nameplate_mw"] = units["max_p_mw"].where(rows)
        units["max_p_mw"] = units["max_p_mw"].mask(rows, most_mw)
        units["min_p_mw"] = units["min_p_mw"].mask(rows & (units["min_p_mw"] > most_mw), most_mw)
        count += int(rows.sum())
    if count:
        net["import_notes"].append(
            f"Wind and solar output can only fall: max_p_mw of {counted(count, 'unit')} is the "
            "present output, and nameplate_mw is the file's maximum."
        )
