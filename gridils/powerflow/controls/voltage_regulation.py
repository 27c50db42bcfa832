"""Which plant holds which voltage, alone or with others, and what each of its units gives.

A *plant* is the regulating units of one node. Plants that hold one node give reactive power in
proportion to their weights, each until it reaches a limit.
"""

from dataclasses import dataclass

import numpy as np

from gridils.arrays import Floats, Ints, Mask
from gridils.compiled import kernel
from gridils.grid.outage import Outage
from gridils.grid.topology import Topology
from gridils.powerflow.rules import FlowRules

# A plant with a weight of zero still steps in, once the others are at their limits.
_LEAST_WEIGHT = 1e-4
# Stands for a reactive limit that is not given.
_AMPLE_MVAR = 1e12


@dataclass(frozen=True)
class Regulation:
    #: By unit: whether it regulates, and else the reactive power that it gives at 1 pu.
    regulating: Mask
    fixed_q_mvar: Floats
    #: Shape (2, units), at 1 pu.
    q_limits_mvar: Floats
    #: The rest is by node. The node that its plant regulates; -1 where it has no plant.
    regulated: Ints
    #: The voltage that its plant holds there, and the set-point that it has for its own node.
    target_pu: Floats
    own_target_pu: Floats
    #: Its plant's part among those that hold one node; zero if it holds its own node alone.
    weight: Floats
    #: Whether its plant's reactive limits are enforced.
    limited: Mask


def find_regulation(
    topology: Topology, unit_p_mw: Floats, slack: Mask, rules: FlowRules, remote: bool = True
) -> Regulation:
    """A unit that is parted from its remote node holds its own, as all do without `remote`."""
    units, on, size = topology.grid.units, topology.unit_on, len(topology.live)
    low, high = limits = units.q_limits_mvar(unit_p_mw)
    can_move, fixed_mvar = (low < high) | slack, units.q_mvar
    regulating = on & (np.isfinite(units.vm_pu) | slack) & (rules.model == "ac")
    if rules.q_limits:
        # As in pandapower, the limits also bind the set-point of a unit that holds no voltage.
        regulating, fixed_mvar = (
            regulating & can_move,
            np.minimum(np.maximum(fixed_mvar, low), high),
        )

    # Later writes win, so the order is reversed: the first unit with a range speaks for its node.
    rows = np.r_[np.flatnonzero(regulating & can_move), np.flatnonzero(regulating & ~can_move)][
        ::-1
    ]
    node, far = units.node[rows], units.remote_node[rows]
    reaches = remote & (far >= 0) & (topology.island[far] == topology.island[node])
    wanted, own_pu = np.where(reaches, far, node), np.where(units.vm_pu > 0, units.vm_pu, 1.0)[rows]
    regulated, (held_pu, own_target_pu, weight) = np.full(size, -1), np.zeros((3, size))
    regulated[node], own_target_pu[node] = wanted, own_pu
    agrees = regulated[node] == wanted
    held_pu[wanted[agrees]] = np.where(reaches, units.remote_vm_pu[rows], own_pu)[agrees]
    if reaches.any():
        weight[:] = _weights(regulated, node, units.q_share[rows], (high - low)[rows])
    limited = np.full(size, rules.q_limits)
    limited[_unlimited_slack_nodes(topology, slack)] &= rules.slack_q_limit
    return Regulation(
        regulating=regulating,
        fixed_q_mvar=np.where(on & ~regulating, fixed_mvar, 0.0),
        q_limits_mvar=limits,
        regulated=regulated,
        target_pu=held_pu[regulated] * (regulated >= 0),
        own_target_pu=own_target_pu,
        weight=weight,
        limited=limited,
    )


def _unlimited_slack_nodes(topology: Topology, slack: Mask) -> Ints:
    """A unit that takes over from a lost slack keeps its limits, unless its island is split off."""
    units, island = topology.grid.units, topology.island
    nodes = units.node[slack]
    if units.is_slack[slack].all() or topology.outage == Outage():
        return nodes
    lost = island[units.node[units.is_slack & units.in_service & ~topology.unit_on]]
    main = np.r_[lost, np.bincount(island[topology.live]).argmax()]
    has_own = np.isin(nodes, units.node[slack & units.is_slack])
    return nodes[has_own | ~np.isin(island[nodes], main)]


def unit_q_mvar(
    topology: Topology, regulation: Regulation, plant_q_mvar: Floats, vm_pu: Floats
) -> Floats:
    """A plant's units share its reactive power by their room, and reach a limit together."""
    units, limits_mvar = topology.grid.units, regulation.q_limits_mvar
    return _split(
        units.node, regulation.regulating, units.q_exponent, regulation.fixed_q_mvar,
        limits_mvar, plant_q_mvar, vm_pu,
    )  # fmt: skip


@kernel
def _split(
    node: Ints,
    regulating: Mask,
    exponent: Ints,
    fixed_mvar: Floats,
    limits_mvar: Floats,
    plant_mvar: Floats,
    vm_pu: Floats,
) -> Floats:
    q_mvar, room = np.zeros(len(node)), np.zeros((len(node), 2))
    rest, whole_room = plant_mvar.copy(), np.zeros((len(vm_pu), 2))
    for row, at in enumerate(node):
        if vm_pu[at] == 0:
            continue
        growth = vm_pu[at] ** exponent[row] if exponent[row] else 1.0
        if not regulating[row]:
            q_mvar[row] = fixed_mvar[row] * growth
            continue
        low = max(limits_mvar[0, row] * growth, -_AMPLE_MVAR)
        high = min(limits_mvar[1, row] * growth, _AMPLE_MVAR)
        q_mvar[row] = idle = min(max(low, 0.0), high)
        rest[at] -= idle
        for up, mvar in enumerate((idle - low, high - idle)):
            room[row, up] = mvar + 1e-12
            whole_room[at, up] += room[row, up]
    for row, at in enumerate(node):
        if regulating[row] and vm_pu[at] != 0:
            up = int(rest[at] > 0)
            q_mvar[row] += rest[at] * room[row, up] / whole_room[at, up]
    return q_mvar


def _weights(regulated: Ints, node: Ints, q_share: Floats, range_mvar: Floats) -> Floats:
    """By the shares, if every plant of a group has one; else by reactive range; else equal."""
    size, plants = len(regulated), np.flatnonzero(regulated >= 0)
    group = regulated[plants]

    def in_group(values: Floats | Mask) -> Floats:
        return np.bincount(group, values, size)[group].astype(float)

    given = np.bincount(node, np.isfinite(q_share), size)[plants] > 0
    ranges = np.bincount(node, range_mvar, size)[plants].astype(float)
    weight: Floats = np.where(
        in_group(~given) == 0,
        np.bincount(node, np.nan_to_num(q_share), size)[plants],
        np.where(np.isfinite(in_group(ranges)), ranges, 1.0),
    )
    weight = np.where(in_group(weight) > 0, weight, 1.0)
    weight = np.maximum(weight, _LEAST_WEIGHT * in_group(weight))
    by_node = np.zeros(size)
    by_node[plants] = weight / in_group(weight) * (in_group(group != plants) > 0)
    return by_node
