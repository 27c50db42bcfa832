"""How the units of a solved power flow answer to one more MW."""

from dataclasses import dataclass

import numpy as np

from gridils.arrays import Floats, Ints, Mask
from gridils.grid.topology import Topology
from gridils.grid.weights import finite_weights
from gridils.options.choices import Balance
from gridils.powerflow.controls.balance import participation
from gridils.powerflow.controls.voltage_regulation import find_regulation
from gridils.powerflow.solution import Solution

_ROUNDING_MW = 1e-11
# Of a smaller amount, some units' parts are lost in rounding, so the moves do not show the shares.
_LEAST_SHARED_MW = 1e-6
_LEAST_MW = 1e-9
_PROBE_MW = 1e-6


@dataclass(frozen=True)
class MarginalBalance:
    """Outputs change by `kept * (change in set-point) + parts @ (imbalance at each slack node)`."""

    slack_node: Ints
    #: By unit. It is less than one where a limit, or a share by room, takes a change back.
    kept: Floats
    #: Shape (units, slack nodes).
    parts: Floats


def marginal_balance(solution: Solution) -> MarginalBalance:
    topology, rule, sharing = solution.topology, solution.rules.balance, solution.sharing
    node = topology.grid.units.node
    on = topology.unit_on & solution.solved[node]
    slack, kept = solution.slack & on, on * 1.0
    slack_node = np.unique(node[slack])
    parts = ((node[:, None] == slack_node) & slack[:, None]) * 1.0
    parts /= parts.sum(axis=0)
    if sharing.passed_mw is None:
        return MarginalBalance(slack_node, kept, parts)

    start_mw = sharing.unit_p_mw - sharing.passed_mw
    for island in np.unique(topology.island[slack_node]):
        inside, columns = (
            on & (topology.island[node] == island),
            topology.island[slack_node] == island,
        )
        takers = inside & ~slack if rule == "headroom" else inside
        own, shares = _sharing_slopes(topology, rule, takers, start_mw, sharing.passed_mw)
        kept[takers] = own[takers]
        if shares.any():
            kept[inside & ~takers] = 0
            # The slack nodes' angles still divide power among them, but in all they take none.
            parts[:, columns] += (shares - parts[:, columns].sum(axis=1))[:, None] / columns.sum()
    return MarginalBalance(slack_node, kept, parts)


def by_outputs_before(
    solution: Solution, base: Solution, by_set_point: Floats
) -> tuple[Floats, Floats]:
    """Turns gradients by the set-points after an outage into those by the outputs before it.

    Also gives those by the power that each island imported over the branches that tripped.
    """
    topology, rule, sharing = solution.topology, solution.rules.balance, solution.sharing
    units, on = topology.grid.units, topology.unit_on
    found = by_set_point * on
    by_import = np.zeros((len(found), len(topology.island_has_source)))
    if rule == "slack" or sharing.passed_mw is None:
        return found, by_import
    before_mw, island = base.state.unit_p_mw, topology.island[units.node]
    corrective_mw = units.p_mw - base.topology.grid.units.p_mw
    moves_mw = (sharing.unit_p_mw - sharing.passed_mw - corrective_mw - before_mw) * on
    for number in np.unique(island[on if solution.split else base.topology.unit_on & ~on]):
        inside = island == number
        kept, shares = _sharing_slopes(topology, rule, inside & on, before_mw, moves_mw, True)
        kept, by_import[:, number] = (kept * on)[inside], found @ shares
        found[:, inside] = found[:, inside] * kept + np.outer(by_import[:, number], 1 - kept)
    return found, by_import


def _sharing_slopes(
    topology: Topology,
    rule: Balance,
    takers: Mask,
    start_mw: Floats,
    moves_mw: Floats,
    lost_power: bool = False,
) -> tuple[Floats, Floats]:
    """What each unit keeps of a change in its start, and its share of a change in the amount."""
    units, kept = topology.grid.units, np.ones(len(takers))
    sizes_mw = np.where(takers & (np.abs(moves_mw) > _ROUNDING_MW), np.abs(moves_mw), 0)
    if sizes_mw.sum() < _LEAST_SHARED_MW:
        weight = np.where(takers, participation(topology, rule, start_mw, up=True), 0)
        weight = finite_weights(weight)
        if weight.any() and (lost_power or rule != "headroom"):
            return kept, weight / weight.sum()
        return kept, np.zeros(len(takers))
    up = moves_mw[takers].sum() > 0
    room_mw = units.max_p_mw - start_mw if up else start_mw - units.min_p_mw
    full = (sizes_mw > 0) & (sizes_mw > room_mw - _LEAST_MW)
    if rule == "headroom":
        # A unit that stands at its limit can only gain room, and with it a share.
        has_room = takers & units.is_source & (room_mw > -_LEAST_MW)
        kept[has_room] = 1 - sizes_mw.sum() / room_mw[has_room].sum()
    kept[full], sizes_mw[full] = 0, 0
    return kept, sizes_mw / max(sizes_mw.sum(), _LEAST_MW)


def mvar_per_unit_mw(solution: Solution) -> Floats:
    """The reactive power that goes with one more MW of each unit, along its capability curve."""
    topology, regulation, p_mw = solution.topology, solution.regulation, solution.sharing.unit_p_mw
    units, slopes = topology.grid.units, np.zeros(len(p_mw))
    if not units.curves:
        return slopes
    rows = np.array(list(units.curves))
    node, rules = units.node[rows], solution.rules
    moved = find_regulation(topology, p_mw + _PROBE_MW, solution.slack, rules)
    side = solution.side[node] * regulation.regulating[rows]
    least, most = moved.q_limits_mvar[:, rows] - regulation.q_limits_mvar[:, rows]
    fixed = (moved.fixed_q_mvar - regulation.fixed_q_mvar)[rows]
    slopes[rows] = np.select([side > 0, side < 0], [most, least], fixed)
    slopes[rows] *= solution.state.vm_pu[node] ** units.q_exponent[rows]

    # Plants that hold one node may share by their reactive ranges, which follow the curves too.
    weight = regulation.weight[node]
    for row in rows[regulation.regulating[rows] & (side == 0) & (weight > 0) & (weight < 1)]:
        probe_mw, at = p_mw + _PROBE_MW * (np.arange(len(p_mw)) == row), units.node[row]
        old = regulation.weight[at]
        new = find_regulation(topology, probe_mw, solution.slack, rules).weight[at]
        slopes[row] = solution.plant_q_mvar[at] * (new - old) / (old * (1 - old))
    return slopes / _PROBE_MW
