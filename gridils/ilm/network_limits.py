"""The limits of `security.limits` that `ilm` enforces, with their derivatives."""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from gridils.arrays import Complexes, Floats, Ints, Mask
from gridils.grid.model import Grid
from gridils.grid.outage import Outage
from gridils.ilm.limit import Gradient, OperatingPoint, Reading, SecurityLimit
from gridils.ilm.network_gradients import (
    network_gradient,
    plant_gradient,
    sent_mvar,
)
from gridils.options.choices import FlowKind
from gridils.powerflow.sensitivities import Uptakes
from gridils.powerflow.solution import Solution
from gridils.security import limits
from gridils.security.quantities import Groups, limit_groups
from gridils.security.rules import Rules
from gridils.security.series_current import SeriesCurrentLimit


@dataclass(frozen=True, kw_only=True)
class NetworkReading(Reading):
    #: As `curvature`, but along columns of the units' moves, of the loads' curtailment and, if
    #: given, of the rise in the voltage that is held at each node.
    action_curvature: Callable[..., Floats]
    #: The change in some rows for columns of changes in the unknowns of `point.sensitivities`.
    along: Callable[[Ints, Floats], Floats]
    #: The reading of the intact grid that the values are counted from, if they are.
    origin: "NetworkReading | None" = None


class NetworkLimit(SecurityLimit):
    """The upper bounds of a shared limit, or if it is a `floor` the lower ones."""

    def __init__(self, stated: limits.Limit, entries: Ints | None = None) -> None:
        self.stated, self.unit, self.tolerance = stated, stated.unit, stated.tolerance
        self._entries = np.arange(len(stated.rows)) if entries is None else entries

    def read(self, point: OperatingPoint) -> NetworkReading:
        stated, entries, base_mva = self.stated, self._entries, point.grid.base_mva

        def gradient(rows: Ints) -> Gradient:
            return self._gradient(point, entries[rows])

        def curvature(
            rows: Ints,
            weights: Floats,
            unit_mw: Floats,
            curtailed_mw: Floats,
            targets_pu: Floats | None = None,
        ) -> Floats:
            unit_mw = unit_mw * point.sensitivities.balance.kept[:, None]
            injections_pu = point.injections_mva(unit_mw, curtailed_mw) / base_mva
            by_vm = _relief_by_vm_mva(point, curtailed_mw / base_mva)
            parts = [
                point.sensitivities.curvature(
                    quantities, weights[at], injections_pu, by_vm, targets_pu
                )
                for at, quantities in self._groups(point, entries[rows])
            ]
            return np.sum(parts, axis=0)

        def along(rows: Ints, steps: Floats) -> Floats:
            found = np.zeros((len(rows), steps.shape[1]))
            for at, quantities in self._groups(point, entries[rows]):
                found[at] += point.sensitivities.along(quantities, steps)
            return found

        return NetworkReading(
            stated.values(point)[entries],
            self._bound(point)[entries],
            lambda row: stated.label(entries[row]),
            gradient,
            action_curvature=curvature,
            along=along,
        )

    def _gradient(self, point: OperatingPoint, entries: Ints) -> Gradient:
        groups, branches = self._groups(point, entries), self._branches(entries)
        found = network_gradient(
            point, groups, len(entries), lambda one: self.stated.values(one)[entries], branches
        )
        own = self._by_own_output(entries) * point.sensitivities.balance.kept
        return replace(found, by_unit_mw=found.by_unit_mw + own)

    def _branches(self, entries: Ints) -> Ints:
        """Those whose admittances these entries are computed from."""
        return entries[:0]

    def _bound(self, point: OperatingPoint) -> Floats:
        return self.stated.bounds(point, emergency=not point.intact)[0 if self.floor else 1]

    def _groups(self, point: OperatingPoint, entries: Ints) -> Groups:
        return limit_groups(self.stated, point, entries)

    def _by_own_output(self, entries: Ints) -> Floats | float:
        """What each unit's output adds to these entries, apart from its effect on the network."""
        return 0.0


class FlowLimit(NetworkLimit):
    """A row for each branch end."""

    name = "flow"
    stated: limits.FlowLimit

    def __init__(self, grid: Grid, rules: Rules, kind: FlowKind) -> None:
        stated = SeriesCurrentLimit if kind == "series-current" else limits.FlowLimit
        super().__init__(stated(grid, rules))

    def _branches(self, entries: Ints) -> Ints:
        return self.stated.rows[entries]


class ShortTermLimit(FlowLimit):
    """From an outage until its corrective action."""

    name, corrective = "short-term flow", False

    def __init__(self, grid: Grid, rules: Rules, kind: FlowKind, most_mva: Floats) -> None:
        super().__init__(grid, rules, kind)
        self.most_mva = most_mva

    def applies(self, outage: Outage) -> bool:
        return outage != Outage()

    def _bound(self, point: OperatingPoint) -> Floats:
        share = point.topology.circuit_share
        return (self.most_mva * np.where(share > 0, share, np.inf)).ravel()


def short_term_mva(grid: Grid, factor: float | None) -> Floats:
    """Shape (2, branches). The `factor` serves where none is given above the emergency rating."""
    given_mva, later_mva = grid.branches.short_term_limit_mva, grid.branches.emergency_limit_mva
    if factor is None:
        return given_mva
    return np.where(np.isfinite(given_mva) & (given_mva > later_mva), given_mva, factor * later_mva)


class InterfaceLimit(NetworkLimit):
    """A row for each interface."""

    def __init__(self, grid: Grid, rules: Rules, floor: bool) -> None:
        super().__init__(limits.InterfaceLimit(grid, rules))
        self.floor, self.name = floor, f"{'lowest' if floor else 'highest'} interface flow"

    def _branches(self, entries: Ints) -> Ints:
        return self.stated.grid.interfaces.branch


class OutputLimit(NetworkLimit):
    """Of the units that take up losses, curtailment and lost output."""

    def __init__(self, base: Solution, rules: Rules, floor: bool, moved_in: Mask) -> None:
        grid, units, alone = base.topology.grid, base.topology.grid.units, rules.balance == "slack"
        # Any of them may become a slack, when an outage trips the slack or splits the grid.
        takes = base.slack | (base.topology.unit_on & units.is_source)
        super().__init__(limits.OutputLimit(grid, rules), np.flatnonzero(takes))
        self.floor = floor
        self.name = f"{'lowest' if floor else 'highest'} {'slack' if alone else 'unit'} output"
        # A set-point that is outside its limits may stay there, unless it is to be `moved_in`.
        self._allowed_mw = np.where(base.slack | moved_in, np.nan, units.p_mw)

    def _bound(self, point: OperatingPoint) -> Floats:
        return (np.fmin if self.floor else np.fmax)(super()._bound(point), self._allowed_mw)

    def _groups(self, point: OperatingPoint, entries: Ints) -> Groups:
        factor = np.full(len(entries), point.grid.base_mva)
        return [(np.arange(len(entries)), Uptakes(entries, factor))]

    def _by_own_output(self, entries: Ints) -> Floats:
        return (entries[:, None] == self.stated.rows) * 1.0


class VoltageLimit(NetworkLimit):
    """At the buses whose voltage no unit holds, and at the others if their set-points can move."""

    def __init__(self, grid: Grid, rules: Rules, floor: bool, everywhere: bool = False) -> None:
        super().__init__(limits.VoltageLimit(grid, rules))
        self._everywhere = everywhere
        self.floor, self.name = floor, f"{'lowest' if floor else 'highest'} voltage"

    def _bound(self, point: OperatingPoint) -> Floats:
        limited = self.stated.monitored & (~point.held | self._everywhere)
        return np.where(limited, super()._bound(point), -np.inf if self.floor else np.inf)


class AngleLimit(NetworkLimit):
    """A row for each branch."""

    def __init__(self, grid: Grid, rules: Rules, floor: bool) -> None:
        super().__init__(limits.AngleLimit(grid, rules))
        self.floor, self.name = floor, f"{'lowest' if floor else 'highest'} angle"


class _PlantOutput(limits.ReactiveLimit):
    """At each unit's node, that of all the units which regulate there."""

    def values(self, point: limits.SolvedPoint) -> Floats:
        solution = point.solved if isinstance(point, OperatingPoint) else point
        assert isinstance(solution, Solution)
        return solution.plant_q_mvar[self.node]


class ReactiveLimit(NetworkLimit):
    """Of the slacks, which the power flow does not limit. A row for each node with a source."""

    def __init__(self, grid: Grid, rules: Rules, floor: bool) -> None:
        rows = np.flatnonzero(grid.units.in_service & grid.units.is_source)
        first = np.unique(grid.units.node[rows], return_index=True)[1]
        super().__init__(_PlantOutput(grid, rules), rows[first])
        self.floor, self.name = floor, f"{'lowest' if floor else 'highest'} reactive output"

    def _bound(self, point: OperatingPoint) -> Floats:
        regulation, units = point.solved.regulation, point.grid.units
        low_mvar, high_mvar = units.q_limits_mvar(point.state.unit_p_mw, point.state.vm_pu)
        own_mvar = low_mvar if self.floor else high_mvar
        plant_mvar = point.grid.sum_at_nodes(
            units.node, np.where(regulation.regulating, own_mvar, 0)
        )
        free = (regulation.regulated >= 0) & ~regulation.limited
        return np.where(free, plant_mvar, -np.inf if self.floor else np.inf)[units.node]

    def _gradient(self, point: OperatingPoint, entries: Ints) -> Gradient:
        groups, nodes = self._groups(point, entries), self.stated.node[entries]
        return plant_gradient(point, groups[0][1], nodes)

    def _groups(self, point: OperatingPoint, entries: Ints) -> Groups:
        return [(np.arange(len(entries)), sent_mvar(point, self.stated.node[entries]))]


class DeviationLimit(NetworkLimit):
    """After an outage, from the intact grid under the preventive actions, which move both."""

    def __init__(self, grid: Grid, rules: Rules, floor: bool) -> None:
        # Counted from zero, its values are the voltages.
        super().__init__(limits.DeviationLimit(grid, rules, np.zeros(len(grid.nodes))))
        self.floor, self.name = floor, f"voltage {'drop' if floor else 'rise'}"

    def applies(self, outage: Outage) -> bool:
        return outage != Outage()

    def read(self, point: OperatingPoint) -> NetworkReading:
        after = super().read(point)
        if point.before is None:
            return replace(after, value=np.full(len(after.value), np.nan))
        origin = super().read(point.before)
        # A bus that was dead has no bound there, and no deviation.
        bound = np.where(np.isinf(origin.bound), origin.bound, after.bound)
        return replace(after, value=after.value - origin.value, bound=bound, origin=origin)


def _relief_by_vm_mva(point: OperatingPoint, curtailed_mw: Floats) -> Complexes | None:
    """How what each column of curtailment injects grows with the voltage of its node."""
    loads = point.grid.loads
    if not loads.vary_with_voltage:
        return None
    of_p, of_q = loads.current_share + 2 * loads.impedance_share * point.state.vm_pu[loads.node]
    found = np.zeros((len(point.grid.nodes), curtailed_mw.shape[1]), dtype=complex)
    np.add.at(found, loads.node, (of_p + 1j * of_q * point.mvar_per_mw)[:, None] * curtailed_mw)
    return found
