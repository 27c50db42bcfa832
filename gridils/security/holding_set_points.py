"""The further set-points without which a net's power flow would leave a given state."""

import numpy as np
from pandapower import pandapowerNet

from gridils.arrays import Mask
from gridils.grid.compile import compile_grid
from gridils.grid.model import Grid
from gridils.grid.outage import Outage
from gridils.grid.set_points import SetPoints, with_set_points
from gridils.grid.topology import Topology, apply_outage, slack_units
from gridils.security.grid_at_state import with_devices_at_rest
from gridils.security.rules import Rules


def chosen_slacks(topology: Topology) -> Mask:
    """The net's slacks, and in an island that has none, the largest gen at its reference node."""
    units, slack = topology.grid.units, slack_units(topology)
    stand_ins = slack & ~units.is_slack
    for node in np.unique(units.node[stand_ins & (units.table == "gen")]):
        here = stand_ins & (units.node == node)
        rows = np.flatnonzero(here & (units.table == "gen"))
        slack[here] = False
        slack[rows[units.max_p_mw[rows].argmax()]] = True
    return slack


def slack_set_points(grid: Grid, flagged: Mask | None = None) -> SetPoints:
    """For `grid`, whose outputs balance: slack gens at one node of each island, and none lacking.

    `flagged` are the net's slacks, where they are not those of `grid`.
    """
    topology, units = apply_outage(grid, Outage()), grid.units
    slack, island = chosen_slacks(topology), topology.island[units.node]
    flagged = units.is_slack if flagged is None else flagged
    is_gen, found = units.table == "gen", SetPoints()
    for number in np.unique(island[slack]):
        own = slack & (island == number)
        rows = np.flatnonzero(own & is_gen)
        # A gen holds the angle 0, which no second slack could suit.
        kept = np.flatnonzero(own & (units.table == "ext_grid"))
        node = units.node[kept[0] if len(kept) else np.flatnonzero(own)[0]]
        wanted = units.node[rows] == node
        for row, flag in zip(rows, wanted, strict=True):
            if flag != flagged[row]:
                found[units.id(row), "slack"] = float(flag)
    return found | _before_sharing(topology)


def _before_sharing(topology: Topology) -> SetPoints:
    """An ext_grid has no set-point, so a distributed slack shares out whatever it is to give."""
    units, found = topology.grid.units, SetPoints()
    moves = topology.unit_on & units.is_source & (units.min_p_mw < units.max_p_mw)
    weight, island = units.slack_weight * moves, topology.island[units.node]
    external = (weight > 0) & (units.table == "ext_grid") & topology.grid.distributed_slack
    for number in np.unique(island[external]):
        own = external & (island == number)
        level = units.p_mw[own].sum() / weight[own].sum()
        for row in np.flatnonzero((weight > 0) & (island == number) & (units.table == "gen")):
            found[units.id(row), "p_mw"] = units.p_mw[row] - level * weight[row]
    return found


def with_bands_centred(net: pandapowerNet) -> pandapowerNet:
    """Each band that a regulating device misses is moved, so that the device stays where it is."""
    grid = compile_grid(net)
    given, resting = grid.devices, with_devices_at_rest(grid, Rules()).devices
    found = SetPoints()
    for row in np.flatnonzero(given.quantity != "current_mva").tolist():
        prefix = given.column[row].removesuffix("_pos")
        for end, was, now in (("min", given.low, resting.low), ("max", given.high, resting.high)):
            if now[row] != was[row]:
                found[given.id(row), f"{prefix}_{end}_{given.quantity[row]}"] = now[row]
    return with_set_points(net, found)
