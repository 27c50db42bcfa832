"""Who makes up for the power that an island loses in an outage."""

from dataclasses import dataclass

import numpy as np

from gridils.arrays import Floats
from gridils.grid.topology import Topology


@dataclass(frozen=True)
class Sharing:
    """Set-points after an outage. The slack then adds what is left, and the change in losses."""

    unit_p_mw: Floats
    #: Lost power that no unit had room for.
    unmet_mw: float = 0.0
    #: Excess power that no unit could back off.
    surplus_mw: float = 0.0


def share_lost_power(
    topology: Topology, before_mw: Floats, split_flow_mw: Floats | None
) -> Sharing:
    """Share each live island's deficit among its sources in proportion to `max_p_mw - p_mw`.

    The deficit is what its tripped units gave before, `before_mw`, and after a split also what it
    imported: `split_flow_mw` is the power that entered each end of each branch before. An excess
    is shared in proportion to `p_mw - min_p_mw`. No unit is moved past a limit. Where some units
    have no limit, they take it all in equal parts.
    """
    grid, island, on = topology.grid, topology.island, topology.unit_on
    units, unit_island = grid.units, island[grid.units.node]
    deficit_mw = np.zeros(len(topology.island_has_source))
    np.add.at(deficit_mw, unit_island[~on], before_mw[~on])
    if split_flow_mw is not None:
        for row in dict.fromkeys(topology.outage.branches):
            sides = island[grid.branches.node[:, row]]
            if sides[0] != sides[1]:
                deficit_mw[sides] -= split_flow_mw[:, row]

    p_mw, unmet_mw, surplus_mw = np.where(on, before_mw, 0.0), 0.0, 0.0
    for number in island[topology.reference]:
        needed_mw = float(deficit_mw[number])
        if needed_mw == 0:
            continue
        room_mw = units.max_p_mw - p_mw if needed_mw > 0 else p_mw - units.min_p_mw
        room_mw = np.where(on & units.is_source & (unit_island == number), room_mw, 0).clip(min=0)
        total_mw = float(room_mw.sum())
        if np.isinf(total_mw):
            p_mw += needed_mw * np.isinf(room_mw) / np.isinf(room_mw).sum()
        elif total_mw > 0:
            p_mw += room_mw * min(max(needed_mw / total_mw, -1), 1)
        unmet_mw += max(needed_mw - total_mw, 0)
        surplus_mw += max(-needed_mw - total_mw, 0)
    return Sharing(p_mw, unmet_mw, surplus_mw)
