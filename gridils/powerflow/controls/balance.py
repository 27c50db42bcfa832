"""Who makes up for the power that an island loses in an outage, and for the change in its losses.

- `slack`: the slack, whatever its limits.
- `headroom`: lost power goes to the sources by their room. The slack takes the change in losses up
  to its limit, and passes the rest to the others by their room.
- `capacity`: both go to the sources by `max_p_mw`.
- `weights`: both go by `slack_weight`, and so does the imbalance of the intact grid.

No other unit is moved past a limit; what none has room for stays with the slack.
"""

from dataclasses import dataclass

import numpy as np

from gridils.arrays import Floats, Ints, Mask
from gridils.grid.topology import Topology, slack_units
from gridils.grid.weights import finite_weights
from gridils.options.choices import Balance

# Passing on is futile where a MW from the others relieves the slack by less than this.
_LEAST_RELIEF = 0.05


@dataclass(frozen=True)
class Sharing:
    """Set-points after an outage. The slack then adds what is left."""

    unit_p_mw: Floats
    #: Lost power that no unit had room for.
    unmet_mw: float = 0.0
    #: Excess power that no unit could back off.
    surplus_mw: float = 0.0
    #: In a solution, the part of `unit_p_mw` that the slacks passed on; None if they never do.
    passed_mw: Floats | None = None


def balancing_slacks(topology: Topology, rule: Balance) -> Mask:
    """As in pandapower, a distributed slack leaves each island one node with a fixed angle."""
    slack = slack_units(topology)
    if rule == "weights":
        slack &= np.isin(topology.grid.units.node, topology.reference)
    return slack


def island_deficits_mw(topology: Topology, before_mw: Floats, flow_mw: Floats | None) -> Floats:
    """What each island's tripped units gave before, and after a split also what it imported.

    `flow_mw` is the power that entered each end of each branch before.
    """
    grid, island, off = topology.grid, topology.island, ~topology.unit_on
    count = len(topology.island_has_source)
    deficit_mw = np.bincount(island[grid.units.node], before_mw * off, count).astype(float)
    if flow_mw is not None:
        for row in dict.fromkeys(topology.outage.branches):
            sides = island[grid.branches.node[:, row]]
            if sides[0] != sides[1]:
                deficit_mw[sides] -= flow_mw[:, row]
    return deficit_mw


def share_lost_power(
    topology: Topology, rule: Balance, slack: Mask, before_mw: Floats, deficit_mw: Floats
) -> Sharing:
    """Share each live island's deficit, which is negative for an excess."""
    units, on = topology.grid.units, topology.unit_on
    p_mw, unmet_mw, surplus_mw = np.where(on, before_mw, 0.0), 0.0, 0.0
    for number in topology.island[topology.reference]:
        if (needed_mw := float(deficit_mw[number])) == 0:
            continue
        inside = on & units.is_source & (topology.island[units.node] == number)
        rows = np.flatnonzero(inside & slack if rule == "slack" else inside)
        moves_mw, left_mw = _moves_mw(topology, rule, rows, p_mw, needed_mw)
        if rule != "slack":
            p_mw[rows] += moves_mw
        # The slack's own room counts, even where it has no weight.
        if rule == "weights":
            idle = np.flatnonzero(inside & slack & (units.slack_weight == 0))
            left_mw = _moves_mw(topology, "headroom", idle, p_mw, left_mw)[1]
        unmet_mw, surplus_mw = unmet_mw + max(left_mw, 0), surplus_mw + max(-left_mw, 0)
    return Sharing(p_mw, unmet_mw, surplus_mw)


def participation(topology: Topology, rule: Balance, p_mw: Floats, up: bool) -> Floats:
    """The weight of each unit in one more MW, up or down, from the outputs `p_mw`."""
    units = topology.grid.units
    room_mw = (units.max_p_mw - p_mw if up else p_mw - units.min_p_mw).clip(min=0)
    weight = {"capacity": units.max_p_mw, "weights": units.slack_weight}.get(rule, room_mw)
    return np.where(topology.unit_on & units.is_source & (room_mw > 0), weight.clip(min=0), 0.0)


def _moves_mw(
    topology: Topology, rule: Balance, rows: Ints, p_mw: Floats, amount_mw: float
) -> tuple[Floats, float]:
    """Each row's part of the amount, and what is left. Infinite weights take it in equal parts."""
    units, up = topology.grid.units, amount_mw > 0
    room_mw = (units.max_p_mw - p_mw if up else p_mw - units.min_p_mw)[rows].clip(min=0)
    weight = participation(topology, rule, p_mw, up)[rows]
    moves_mw, left_mw = np.zeros(len(rows)), abs(amount_mw)
    while left_mw > 0 and weight.any():
        parts = finite_weights(weight)
        wanted_mw = left_mw * parts / parts.sum()
        full = (wanted_mw > room_mw) & (parts > 0)
        if not full.any():
            moves_mw, left_mw = moves_mw + wanted_mw, 0.0
            break
        moves_mw[full], weight[full] = room_mw[full], 0
        left_mw -= float(room_mw[full].sum())
    return (moves_mw, left_mw) if up else (-moves_mw, -left_mw)


class SlackRelief:
    """Passes what the slacks took in one power flow on to other units, by the secant method."""

    def __init__(
        self, topology: Topology, rule: Balance, slack: Mask, p_mw: Floats, before_mw: Floats | None
    ) -> None:
        """`before_mw` is None for the intact grid. A slack may stay as far out as it was before."""
        units = topology.grid.units
        self._topology, self._rule, self._start_mw, self._slack = topology, rule, p_mw, slack
        #: Whether it ever passes anything on.
        self.active = active = rule == "weights" or (rule != "slack" and before_mw is not None)
        self._islands: list[tuple[Ints, float, float]] = []
        rows = np.flatnonzero(slack)
        for number in np.unique(topology.island[units.node[rows]]) if active else ():
            own = rows[topology.island[units.node[rows]] == number]
            least_mw = most_mw = 0.0
            if rule == "headroom" and before_mw is not None:
                # The angles fix what each of several slack nodes gives.
                if np.ptp(units.node[own]):
                    continue
                least_mw = float((np.minimum(units.min_p_mw, before_mw) - p_mw)[own].sum())
                most_mw = float((np.maximum(units.max_p_mw, before_mw) - p_mw)[own].sum())
            self._islands.append((own, least_mw, most_mw))
        self.unit_p_mw = p_mw
        #: By island.
        self._passed_mw: dict[int, float] = {}
        if before_mw is None and active:
            # The slack alone might not carry the imbalance far enough for a first solution.
            grid, island = topology.grid, topology.island
            deficit_mw = topology.demand_mva.real - grid.sum_at_nodes(units.node, p_mw)
            for at, (own, _, _) in enumerate(self._islands):
                inside = island == island[units.node[own[0]]]
                self._passed_mw[at] = self._pass(own, deficit_mw[inside].sum())
        self._first = self.unit_p_mw, dict(self._passed_mw)
        self.reset()

    def reset(self) -> None:
        """Go back to the set-points of the first power flow."""
        self.unit_p_mw, self._passed_mw = self._first[0], dict(self._first[1])
        self._futile: set[int] = set()
        #: By how many MW one more MW from the others relieves the slack.
        self._slope: dict[int, float] = {}
        #: The step just made, and what the slack took before it.
        self._step_mw: dict[int, tuple[float, float]] = {}

    def give_up(self) -> bool:
        """Under `headroom` the slack may keep it all, past its limit. False under other rules."""
        self.reset()
        self._futile = set(range(len(self._islands)))
        return self._rule == "headroom"

    def adjust(self, extra_mw: Floats, tolerance_mw: float) -> bool:
        """`extra_mw` is what each unit takes beyond its set-point. False if none is to move."""
        changed = False
        for at, (own, least_mw, most_mw) in enumerate(self._islands):
            taken_mw, passed_mw = float(extra_mw[own].sum()), self._passed_mw.get(at, 0.0)
            # Only a step of its own makes a secant, since devices that move change the losses too.
            if at in self._step_mw:
                step_mw, took_mw = self._step_mw.pop(at)
                slope = (took_mw - taken_mw) / step_mw
                first = at not in self._slope and abs(step_mw) > 100 * tolerance_mw
                if first and slope < _LEAST_RELIEF and self._rule == "headroom":
                    self._futile.add(at)
                self._slope[at] = min(max(slope, 0.25), 2.0)
            slope = self._slope.get(at, 1.0)
            unrelieved_mw = taken_mw + slope * passed_mw
            wanted_mw = (unrelieved_mw - min(max(unrelieved_mw, least_mw), most_mw)) / slope
            wanted_mw = 0.0 if at in self._futile else wanted_mw
            if abs(wanted_mw - passed_mw) <= tolerance_mw:
                continue
            before = self.unit_p_mw
            if abs((amount_mw := self._pass(own, wanted_mw)) - passed_mw) > tolerance_mw:
                self._step_mw[at] = amount_mw - passed_mw, taken_mw
                self._passed_mw[at], changed = amount_mw, True
            else:
                self.unit_p_mw = before
        return changed

    def _pass(self, own: Ints, amount_mw: float) -> float:
        """Move the set-points in the island of these slacks. Gives how much found room."""
        topology, node = self._topology, self._topology.grid.units.node
        takes = topology.island[node] == topology.island[node[own[0]]]
        rows = np.flatnonzero(takes & ~self._slack if self._rule == "headroom" else takes)
        moves_mw, left_mw = _moves_mw(topology, self._rule, rows, self._start_mw, amount_mw)
        self.unit_p_mw = self.unit_p_mw.copy()
        self.unit_p_mw[rows] = self._start_mw[rows] + moves_mw
        return float(amount_mw - left_mw)

    def outputs_mw(self, extra_mw: Floats) -> Floats:
        """Slacks at one node take equal parts, but under `headroom` none passes its limit first."""
        p_mw, units = self.unit_p_mw + extra_mw, self._topology.grid.units
        for own, _, _ in self._islands if self._rule == "headroom" else ():
            if len(own) > 1 and ((p_mw > units.max_p_mw) | (p_mw < units.min_p_mw))[own].any():
                amount_mw = float(extra_mw[own].sum())
                moves_mw, left_mw = _moves_mw(
                    self._topology, "headroom", own, self.unit_p_mw, amount_mw
                )
                p_mw[own] = self.unit_p_mw[own] + moves_mw + left_mw / len(own)
        return p_mw
