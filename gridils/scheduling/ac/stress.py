"""How near one state of an hour is to each limit, and what would move it."""

from dataclasses import replace
from functools import cached_property
from typing import cast

import numpy as np
from scipy import sparse

from gridils.arrays import Floats, Ints, Mask
from gridils.powerflow.sensitivities import Sensitivities
from gridils.powerflow.solution import Solution
from gridils.security.limits import Limit
from gridils.security.quantities import Groups, limit_groups, taken_mvar
from gridils.security.rules import NETWORK_KINDS

#: The last is that of each plant, at its node.
KINDS = (*NETWORK_KINDS, "reactive output")
_DEVIATION, _PLANT = KINDS.index("voltage deviation"), len(NETWORK_KINDS)
#: An excess is a share of a flow's limit. These amounts of the other kinds count as one.
_UNIT_EXCESS = {"angle": 30.0, "voltage": 0.2, "voltage deviation": 0.2}
#: How far inside a limit MW aim: 0.5 % of a rating, or 0.001 pu. Targets are tuned more finely.
MARGIN, FINE_MARGIN = 0.005, 0.002
_BROKEN = 1e-7
# A plant at a reactive limit whose voltage is this near its target is about to hold it again.
_NEAR_TARGET_PU = 0.002


class Stress:
    """Every bound of every limit in one vector, whose entries mean the same at any set-points.

    Where the power flow has no solution, `solution` is that without reactive limits, and the
    plants' excess shows what is lacking. After a split only the largest island is read.
    """

    def __init__(self, solution: Solution, limits: list[Limit], before: "Stress | None") -> None:
        self.solution, self._before = solution, before
        topology = solution.topology
        if topology.outage.events:
            limits = [limit.on(topology.grid) for limit in limits]
        self._limits = {KINDS.index(limit.kind): limit for limit in limits}
        self.read = read_nodes(solution)
        parts = [self._of_limit(limit) for limit in limits] + [self._of_plants()]
        self._first = np.cumsum([0, *(excess.size for excess, _ in parts)])
        self._codes = [*self._limits, _PLANT]
        self.excess, self._slope = (
            np.concatenate(each, axis=None) for each in zip(*parts, strict=True)
        )
        self.kind: Ints = np.repeat(self._codes, np.diff(self._first))
        #: The bounds that the power flow keeps to by itself.
        self.enforced: Mask = np.zeros(len(self.kind), dtype=bool)
        self.enforced[self._first[-2] :] = np.tile(solution.regulation.limited, 2)

    def _of_limit(self, limit: Limit) -> tuple[Floats, Floats]:
        bounds = limit.bounds(self.solution, limit.rules.emergency)
        if self._before is None:
            normal = limit.bounds(self.solution)
            bounds = np.stack([np.maximum(bounds[0], normal[0]), np.minimum(bounds[1], normal[1])])
        size = _UNIT_EXCESS.get(limit.kind) or np.maximum(np.abs(bounds), 0.01 * limit.per_pu)
        return _excess(
            limit.values(self.solution), bounds, size, limit.monitored & self.read[limit.node]
        )

    def _of_plants(self) -> tuple[Floats, Floats]:
        solution, grid = self.solution, self.solution.topology.grid
        own_mvar = grid.units.q_limits_mvar(solution.state.unit_p_mw, solution.state.vm_pu)
        own_mvar = np.where(solution.regulation.regulating, own_mvar, 0)
        bounds = np.stack(
            [np.bincount(grid.units.node, end, len(self.read)) * 1.0 for end in own_mvar]
        )
        shown = self.read & (solution.regulation.regulated >= 0)
        return _excess(solution.plant_q_mvar, bounds, 2 * grid.base_mva, shown)

    @property
    def broken(self) -> Mask:
        return (self.excess > _BROKEN) & ~self.enforced

    @property
    def is_reactive(self) -> Mask:
        """The bounds that Mvar bear on more than MW."""
        return self.kind >= KINDS.index("voltage")

    @property
    def of_plants(self) -> Mask:
        return np.asarray(self.kind == _PLANT)

    def label(self, bound: int) -> tuple[str, str]:
        """Its kind and its element."""
        ((code, _, (entry,)),) = self._by_kind(np.array([bound]))
        if code == _PLANT:
            return KINDS[code], f"bus {self.solution.topology.grid.nodes.name[entry]}"
        return KINDS[code], self._limits[code].label(entry)

    def worse_ends(self) -> Mask:
        """All bounds, but for the less loaded end of each branch."""
        kept = np.ones(len(self.kind), dtype=bool)
        if len(flows := np.flatnonzero(self.kind == KINDS.index("flow"))):
            ends = flows.reshape(2, 2, -1)[1]
            kept[np.where(self.excess[ends[0]] < self.excess[ends[1]], ends[0], ends[1])] = False
        return kept

    def _by_kind(self, bounds: Ints) -> list[tuple[int, Ints, Ints]]:
        """Each kind among the bounds, with where they are and their entries of its limit."""
        found = []
        for code, first, last in zip(self._codes, self._first, self._first[1:], strict=False):
            if len(at := np.flatnonzero(self.kind[bounds] == code)):
                found.append((code, at, (bounds[at] - first) % ((last - first) // 2)))
        return found

    def _groups(self, bounds: Ints) -> Groups:
        groups: Groups = []
        for code, at, entries in self._by_kind(bounds):
            if code == _PLANT:
                groups.append((at, taken_mvar(self.solution, self._admittance, entries)))
            else:
                own = limit_groups(self._limits[code], self.solution, entries)
                groups += [(at[within], quantities) for within, quantities in own]
        return groups

    @cached_property
    def _admittance(self) -> sparse.csr_array:
        return self.solution.topology.admittance_matrix()

    @cached_property
    def _holding(self) -> Solution:
        solution, regulation = self.solution, self.solution.regulation
        off_pu = np.abs(solution.state.vm_pu[regulation.regulated] - regulation.target_pu)
        side = np.where((off_pu < _NEAR_TARGET_PU) & (regulation.weight == 0), 0, solution.side)
        return replace(solution, side=side.astype(solution.side.dtype))

    @cached_property
    def _holding_sensitivities(self) -> Sensitivities:
        return Sensitivities(self._holding, self._admittance)

    def by_targets(self, bounds: Ints, nodes: Ints) -> Floats:
        """The rise of each excess per pu of the voltage target at each of these nodes."""
        solution, found = self._holding, np.zeros((len(bounds), len(nodes)))
        sensitivities, held = self._holding_sensitivities, solution.held[nodes]
        steps, _ = sensitivities.plant_steps(nodes[held], nodes[:0])
        for at, quantities in self._groups(bounds):
            found[np.ix_(at, held)] += sensitivities.along(quantities, steps)
        found *= self._slope[bounds, None]
        if len(at := self._counted_from_before(bounds)):
            found[at] -= cast(Stress, self._before).by_targets(bounds[at], nodes)
        return found

    def by_injections(self, bounds: Ints, holding: bool = False) -> tuple[Floats, Floats]:
        """The rise of each excess per MW, and per Mvar, injected at each node.

        With `holding`, plants that are just at a limit hold their voltage, as in `by_targets`.
        """
        grid, sensitivities = self.solution.topology.grid, self._holding_sensitivities
        if not holding and (self._holding.side != self.solution.side).any():
            sensitivities = Sensitivities(self.solution, self._admittance)
        found = np.zeros((2, len(bounds), len(grid.nodes)))
        for at, quantities in self._groups(bounds):
            found[:, at] += np.array(sensitivities.gradient(quantities)) / grid.base_mva
        for code, at, entries in self._by_kind(bounds):
            if code == _PLANT:
                found[1, at, entries] -= 1
        found *= self._slope[bounds, None]
        if len(at := self._counted_from_before(bounds)):
            found[:, at] -= cast(Stress, self._before).by_injections(bounds[at], holding)
        return found[0], found[1]

    def _counted_from_before(self, bounds: Ints) -> Ints:
        alike = self._before is not None and len(self._before.kind) == len(self.kind)
        return np.flatnonzero((self.kind[bounds] == _DEVIATION) & alike)


def read_nodes(solution: Solution) -> Mask:
    topology = solution.topology
    if not solution.split or not topology.live.any():
        return topology.live
    return np.asarray(topology.island == np.bincount(topology.island[topology.live]).argmax())


def _excess(
    values: Floats, bounds: Floats, size: Floats | float, shown: Mask
) -> tuple[Floats, Floats]:
    """For the lower and the upper bounds: the excess, and its rise with the value."""
    bounded = np.isfinite(bounds) & shown
    slope = np.where(bounded, np.array([[-1.0], [1.0]]) / size, 0.0)
    return np.where(bounded, (values - np.where(bounded, bounds, 0)) * slope, -np.inf), slope
