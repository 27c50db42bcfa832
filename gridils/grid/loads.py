"""Compiles loads, with the parts that vary with the voltage."""

from typing import Any

import numpy as np
from pandapower import pandapowerNet

from gridils.arrays import Floats
from gridils.grid.columns import Table
from gridils.grid.model import Buses, Loads


def compile_loads(net: pandapowerNet, buses: Buses) -> Loads:
    """Each load keeps its own ZIP shares, where pandapower averages them by bus."""
    table = Table(net, "load")
    bus = table.bus_rows()
    on = table.flags("in_service", True) & buses.in_service[bus]
    scaling = table.numbers("scaling")
    varies = bool((net.get("user_pf_options") or {}).get("voltage_depend_loads", True))

    def share(column: str) -> Floats:
        percent = table.numbers(column, 0)
        table.refuse(on & varies & np.isinf(percent), f"{column} is infinite", "Give 0 to 100")
        return np.where(varies, percent / 100, 0)

    values = {
        "p_mw": table.numbers("p_mw") * scaling,
        "q_mvar": table.numbers("q_mvar") * scaling,
        "current_share": np.stack([share("const_i_p_percent"), share("const_i_q_percent")]),
        "impedance_share": np.stack([share("const_z_p_percent"), share("const_z_q_percent")]),
    }
    ready = ~on & np.isfinite(np.vstack(list(values.values()))).all(axis=0)
    present: dict[str, Any] = {name: np.where(on, value, 0) for name, value in values.items()}
    return Loads(
        **table.identity(),
        in_service=on,
        bus=bus,
        node=buses.node[bus],
        **present,
        standby={"in_service": ready, **values},
    )
