"""Compiles a net's switches."""

import numpy as np
from pandapower import pandapowerNet

from gridils.grid.columns import Table
from gridils.grid.model import Branches, Switches

_SWITCHED_TABLES = {"l": "line", "t": "trafo", "t3": "trafo3w"}
# pandapower's types for the switches that cannot interrupt a fault.
_NOT_BREAKERS = ("DS", "LS", "LBS")


def compile_switches(net: pandapowerNet, branches: Branches) -> Switches:
    table = Table(net, "switch")
    near, kinds = table.bus_rows(), np.array(table.texts("et"), dtype=str)
    branch, end = np.full((2, len(table)), -1)
    elements = table.numbers("element")
    for at in np.flatnonzero(kinds != "b").tolist():
        for row in branches.with_id(f"{_SWITCHED_TABLES.get(kinds[at])}:{elements[at]:.0f}"):
            if near[at] in branches.bus[:, row]:
                branch[at], end[at] = row, branches.bus[0, row] != near[at]
    return Switches(
        **table.identity(),
        in_service=table.flags("closed", True),
        bus=np.stack([near, np.where(kinds == "b", table.bus_rows("element"), -1)]),
        branch=branch,
        end=end,
        fuses=(kinds == "b") & ~(table.numbers("z_ohm") > 0),
        is_breaker=np.array(
            [text.upper() not in _NOT_BREAKERS for text in table.texts("type")], bool
        ),
    )
