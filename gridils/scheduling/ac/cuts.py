"""An hour's AC losses and limits, in the terms of the DC schedule."""

from dataclasses import dataclass

import numpy as np

from gridils.arrays import Floats, Ints
from gridils.powerflow.controls.balance import participation
from gridils.powerflow.flows import branch_flows
from gridils.powerflow.solution import Solution
from gridils.scheduling.ac.point import INTACT, HourPoint
from gridils.scheduling.ac.stress import KINDS, MARGIN, Stress

#: Stands where the number of a bound would, for the units' room to replace lost output.
CAPACITY = -1
#: The same, for the flow on a branch whose loss leaves no solution.
UNLOADING = -2
_UNLOADED_SHARE = 0.15
_NOISE = 1e-3


@dataclass(frozen=True)
class Cut:
    """As in `AcLimits`, but by the rows of the grid's units."""

    kind: str
    element: str
    by_node: Floats
    by_output: Floats
    by_on: Floats
    most_mw: float
    #: How far the hour is from it now, and how far its running units could move it.
    lacking_mw: float
    reach_mw: float


def losses_mw(base: Solution) -> Floats:
    """By node: all that AC draws beyond DC, spread over each island as its branches lose power."""
    topology, grid = base.topology, base.topology.grid
    lost_mw = np.abs(branch_flows(topology, base.state, "ac", "mw").power_mva.real.sum(axis=0))
    share = np.bincount(grid.branches.node.ravel(), np.tile(lost_mw, 2), len(grid.nodes))
    share = (share + 1e-9 * (1 + np.abs(topology.demand_mva.real))) * topology.live
    island, total = topology.island, np.bincount(topology.island, share)
    extra_mw = np.bincount(island, _lossless_injection_mw(base) * topology.live)
    return extra_mw[island] * share / np.where(total > 0, total, 1)[island]


def _lossless_injection_mw(base: Solution) -> Floats:
    grid = base.topology.grid
    fed_mw = grid.sum_at_nodes(grid.units.node, base.state.unit_p_mw)
    return fed_mw - grid.sum_at_nodes(grid.loads.node, grid.loads.p_mw) - grid.lossless_fixed_mw()


def linear_cuts(
    point: HourPoint, state: int, bounds: Ints, margin: float, relief: float | None = None
) -> list[Cut]:
    """Each is scaled so that moving one MW between the best two nodes moves it by one.

    A `relief` is asked for in place of the excess.
    """
    stress, intact = point.states[state], point.intact
    assert stress is not None and intact is not None
    units, base = point.grid.units, intact.solution
    by_node, output_mw = _before_outage(stress, bounds, len(point.grid.nodes)), base.state.unit_p_mw
    lost = units.in_service & ~stress.solution.topology.unit_on
    injected_mw = (_lossless_injection_mw(base) - losses_mw(base)) * base.topology.live
    cuts = []
    for bound, slopes in zip(bounds.tolist(), by_node, strict=True):
        size, excess = max(float(np.ptp(slopes)), 1e-12), relief or stress.excess[bound]
        slopes = np.where(np.abs(slopes) > _NOISE * size, slopes / size, 0)
        by_output = -slopes[units.node] * lost
        # Half the way back from collapse is often enough, and the next round sees the rest.
        wanted = (excess / (1 + point.collapses(state)) + margin) / size
        lacking_mw = wanted if excess > 0 else min((excess + MARGIN) / size, 0)
        most_mw = slopes @ injected_mw + by_output @ output_mw - lacking_mw
        reach_mw = _reach_mw(point, slopes[units.node] + by_output, output_mw)
        (kind, element), by_on = stress.label(bound), np.zeros(len(units))
        cuts.append(Cut(kind, element, slopes, by_output, by_on, most_mw, lacking_mw, reach_mw))
    return cuts


def unloading_cut(point: HourPoint, state: int) -> Cut | None:
    """With no solution to learn from, the most loaded branch that trips is to carry less."""
    intact, count = point.intact, len(point.grid.branches)
    rows = np.array(point.scope.outages[state].branches if state != INTACT else (), dtype=np.int64)
    if (
        intact is None
        or not len(rows)
        or not len(flows := np.flatnonzero(intact.kind == KINDS.index("flow")))
    ):
        return None
    bounds = flows.reshape(2, 2, count)[1][:, rows].ravel()
    bound = bounds[[intact.excess[bounds].argmax()]]
    if not (loading := 1 + intact.excess[bound[0]]) > 0:
        return None
    return linear_cuts(point, INTACT, bound, 0.0, _UNLOADED_SHARE * loading)[0]


def _before_outage(stress: Stress, bounds: Ints, node_count: int) -> Floats:
    """Slopes by the injections before the outage. What it cuts off, the others make up."""
    solution = stress.solution
    topology, rule = solution.topology, solution.rules.balance
    node, by_node = topology.grid.units.node, stress.by_injections(bounds)[0]
    weight = participation(topology, rule, solution.state.unit_p_mw, up=True) * stress.read[node]
    if np.isinf(weight).any():
        weight = np.isinf(weight) * 1.0
    if rule != "slack" and weight.any():
        by_node = by_node - (by_node[:, node] @ weight / weight.sum())[:, None]
    return (by_node * stress.read)[:, :node_count]


def _reach_mw(point: HourPoint, slopes: Floats, output_mw: Floats) -> float:
    """The most relief from moving running units against each other: the dual of that program."""
    units = point.grid.units
    rows = np.flatnonzero(units.in_service & units.is_source)
    up_mw, down_mw = (
        np.clip(room_mw[rows], 0, 1e6)
        for room_mw in (units.max_p_mw - output_mw, output_mw - units.min_p_mw)
    )
    apart = slopes[rows] - slopes[rows, None]
    return float((np.maximum(apart, 0) @ down_mw + np.maximum(-apart, 0) @ up_mw).min())


def capacity_cut(point: HourPoint, state: int) -> Cut | None:
    """If the units that are left after the outage must pass their limits."""
    stress, units = point.states[state], point.grid.units
    if stress is None or stress.solution.split or point.intact is None:
        return None
    topology, output_mw = stress.solution.topology, stress.solution.state.unit_p_mw
    before_mw = point.intact.solution.state.unit_p_mw
    over_mw = np.where(topology.unit_on, output_mw - np.maximum(units.max_p_mw, before_mw), 0)
    under_mw = np.where(topology.unit_on, np.minimum(units.min_p_mw, before_mw) - output_mw, 0)
    tolerance_mw, lacks = 1e-6 * point.grid.base_mva, over_mw.max() >= under_mw.max()
    if (beyond_mw := (over_mw if lacks else under_mw).clip(min=0)).max() <= tolerance_mw:
        return None
    worst = int(beyond_mw.argmax())
    island = topology.island[units.node]
    left = units.is_source & (island == island[worst])
    if stress.solution.rules.balance == "slack":
        # No other unit's room helps: the slack must start further from its limit.
        lost = units.in_service & ~topology.unit_on
        taking = (stress.solution.slack | lost) & (island == island[worst])
        by_output = taking * (1.0 if lacks else -1.0)
        lacking_mw = float(beyond_mw.sum() + MARGIN * abs(output_mw[worst]))
        most_mw = float(by_output @ before_mw) - lacking_mw
        terms = np.zeros(len(point.grid.nodes)), by_output, np.zeros(len(units))
        return Cut("output", "the slack", *terms, most_mw, lacking_mw, 0.0)
    left &= topology.unit_on | ~units.in_service
    by_on = np.where(left, -units.max_p_mw if lacks else units.min_p_mw, 0).clip(-1e6, 1e6)
    lacking_mw = float(beyond_mw.sum())
    most_mw = float(by_on @ units.in_service) - lacking_mw
    nothing = np.zeros(len(point.grid.nodes)), np.zeros(len(units))
    return Cut("output", "the units that run", *nothing, by_on, most_mw, lacking_mw, 0.0)
