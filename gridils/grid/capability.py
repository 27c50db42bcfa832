"""Compiles the reactive capability curves of generators."""

import numpy as np
from numpy.typing import NDArray
from pandapower import pandapowerNet

from gridils.arrays import Mask
from gridils.errors import bad_input
from gridils.grid.columns import Table
from gridils.grid.model import CapabilityCurve

_CURVES = "q_capability_curve_table"


def capability_curves(
    net: pandapowerNet, unit_table: NDArray[np.str_], on: Mask
) -> dict[int, CapabilityCurve]:
    """By row of the units. As in pandapower, every `curve_style` is read as straight lines."""
    found, points = {}, np.zeros((4, 0))
    if _CURVES in net and len(net[_CURVES]):
        columns = ("id_q_capability_curve", "p_mw", "q_min_mvar", "q_max_mvar")
        points = np.stack([Table(net, _CURVES).numbers(column) for column in columns])
        points = points[:, np.argsort(points[1], kind="stable")]
    for name in ("gen", "sgen"):
        table, rows = Table(net, name), np.flatnonzero(unit_table == name)
        curved = table.flags("reactive_capability_curve", False) & on[rows]
        if not curved.any():
            continue
        ids = table.numbers("id_q_capability_characteristic")
        table.refuse(
            curved & ~np.isin(ids, points[0]),
            f"its id_q_capability_characteristic is not in {_CURVES}",
            "Add the curve, or set reactive_capability_curve to False",
        )
        for row, curve_id in zip(rows[curved].tolist(), ids[curved], strict=True):
            own = points[1:, points[0] == curve_id]
            if not np.isfinite(own).all() or (own[1] > own[2]).any():
                raise bad_input(
                    f"{_CURVES}, curve {curve_id:g}",
                    "a point is blank, or has q_min_mvar above q_max_mvar",
                    "Give p_mw and both limits at every point",
                )
            found[row] = CapabilityCurve(*own)
    return found
