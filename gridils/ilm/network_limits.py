"""The limits of `security.limits` that `ilm` enforces, with their derivatives."""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from gridils.arrays import Complexes, Floats, Ints
from gridils.grid.model import Grid
from gridils.grid.outage import Outage
from gridils.ilm.limit import BalancedGradient, Gradient, OperatingPoint, Reading, SecurityLimit
from gridils.powerflow.flows import branch_flows
from gridils.powerflow.sensitivities import Quantities, Uptakes, current_rows, node_rows
from gridils.powerflow.solution import Solution
from gridils.security import limits
from gridils.security.rules import Rules
from gridils.security.series_current import FlowKind as FlowKind
from gridils.security.series_current import SeriesCurrentLimit

#: The rows of a reading in groups of one kind: where they are among those asked, and what they are.
#: A row in several groups is their sum.
_Groups = list[tuple[Ints, Quantities | Uptakes]]


@dataclass(frozen=True, kw_only=True)
class NetworkReading(Reading):
    #: As `curvature`, but along columns of the units' moves and of the loads' curtailment.
    action_curvature: Callable[[Ints, Floats, Floats, Floats], Floats]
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
            asked = entries[rows]
            found = _gradient(
                point, self._groups(point, asked), len(rows), lambda one: stated.values(one)[asked]
            )
            own = self._by_own_output(asked) * point.sensitivities.balance.kept
            return BalancedGradient(found.by_unit_mw + own, found.by_curtailed_mw)

        def curvature(rows: Ints, weights: Floats, unit_mw: Floats, curtailed_mw: Floats) -> Floats:
            unit_mw = unit_mw * point.sensitivities.balance.kept[:, None]
            injections_pu = point.injections_mva(unit_mw, curtailed_mw) / base_mva
            by_vm = _relief_by_vm_mva(point, curtailed_mw / base_mva)
            parts = [
                point.sensitivities.curvature(quantities, weights[at], injections_pu, by_vm)
                for at, quantities in self._groups(point, entries[rows])
            ]
            return np.sum(parts, axis=0)

        return NetworkReading(
            stated.values(point)[entries],
            self._bound(point)[entries],
            lambda row: stated.label(entries[row]),
            gradient,
            action_curvature=curvature,
        )

    def _bound(self, point: OperatingPoint) -> Floats:
        return self.stated.bounds(point, emergency=not point.intact)[0 if self.floor else 1]

    def _groups(self, point: OperatingPoint, entries: Ints) -> _Groups:
        raise NotImplementedError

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

    def _groups(self, point: OperatingPoint, entries: Ints) -> _Groups:
        stated, branches, size = self.stated, point.grid.branches, len(point.grid.nodes)
        own_pu, mutual_pu = stated.admittances_pu(branches)
        current, active = (
            mask[stated.rows[entries]] for mask in (stated.is_current, stated.is_active)
        )
        groups: _Groups = []
        for kind, chosen in ("current", current), ("mw", active), ("mva", ~current & ~active):
            if not len(at := np.flatnonzero(chosen)):
                continue
            end, branch = np.divmod(entries[at], len(branches))
            ends, share = (
                branches.node[[end, 1 - end], branch],
                point.topology.circuit_share[branch],
            )
            into = current_rows(
                ends, own_pu[end, branch] * share, mutual_pu[end, branch] * share, size
            )
            factor = stated.to_mva[end, branch]
            if kind == "current":
                quantities = Quantities(into, into, "root", factor)
            elif kind == "mw":
                sent_pu = point.voltage_pu[ends[0]] * (into @ point.voltage_pu).conj()
                factor = factor * np.sign(sent_pu.real)
                quantities = Quantities(node_rows(ends[0], size), into, "real", factor)
            else:
                quantities = Quantities(node_rows(ends[0], size), into, "size", factor)
            groups.append((at, quantities))
        return groups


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


def sent_gradient(point: OperatingPoint, end: Ints, branch: Ints) -> Gradient:
    """Of the active power into these ends of branches."""

    def sent_mw(solution: Solution) -> Floats:
        return branch_flows(solution.topology, solution.state, "ac", "mw").power_mva.real[
            end, branch
        ]

    groups: _Groups = [(np.arange(len(end)), _sent(point, end, branch))]
    return _gradient(point, groups, len(end), sent_mw)


def _sent(point: OperatingPoint, end: Ints, branch: Ints) -> Quantities:
    branches, size = point.grid.branches, len(point.grid.nodes)
    ends, share = branches.node[[end, 1 - end], branch], point.topology.circuit_share[branch]
    own_pu, mutual_pu = branches.self_pu[end, branch], branches.mutual_pu[end, branch]
    into = current_rows(ends, own_pu * share, mutual_pu * share, size)
    factor = np.full(len(branch), point.grid.base_mva)
    return Quantities(node_rows(ends[0], size), into, "real", factor)


def _gradient(
    point: OperatingPoint, groups: _Groups, count: int, values: Callable[[Solution], Floats]
) -> Gradient:
    """By the set-points of the point's own state."""
    by_p: Floats = np.zeros((count, len(point.grid.nodes)))
    by_q: Floats = by_p.copy()
    for at, quantities in groups:
        of_p, of_q = point.sensitivities.gradient(quantities)
        by_p[at] += of_p
        by_q[at] += of_q
    if point.sliding is not None:
        by_p, by_q = point.sliding.gradient(by_p, by_q, values)
    found = point.action_gradient(by_p / point.grid.base_mva, by_q / point.grid.base_mva)
    return replace(found, by_unit_mw=found.by_unit_mw * point.sensitivities.balance.kept)


class InterfaceLimit(NetworkLimit):
    """A row for each interface."""

    def __init__(self, grid: Grid, rules: Rules, floor: bool) -> None:
        super().__init__(limits.InterfaceLimit(grid, rules))
        self.floor, self.name = floor, f"{'lowest' if floor else 'highest'} interface flow"

    def _groups(self, point: OperatingPoint, entries: Ints) -> _Groups:
        """The first member of each interface, then the second, and so on."""
        interfaces, groups = point.grid.interfaces, _Groups()
        at, member = np.nonzero(entries[:, None] == interfaces.interface)
        place = np.arange(len(at)) - np.searchsorted(at, at)
        for chosen in (place == number for number in np.unique(place)):
            end, branch = interfaces.end[member[chosen]], interfaces.branch[member[chosen]]
            groups.append((at[chosen], _sent(point, end, branch)))
        return groups


class OutputLimit(NetworkLimit):
    """Of the units that take up losses, curtailment and lost output."""

    def __init__(self, base: Solution, rules: Rules, floor: bool) -> None:
        grid, units, alone = base.topology.grid, base.topology.grid.units, rules.balance == "slack"
        # Any of them may become a slack, when an outage trips the slack or splits the grid.
        takes = base.slack | (base.topology.unit_on & units.is_source)
        super().__init__(limits.OutputLimit(grid, rules), np.flatnonzero(takes))
        self.floor = floor
        self.name = f"{'lowest' if floor else 'highest'} {'slack' if alone else 'unit'} output"
        # A set-point that is outside its limits may stay there.
        self._allowed_mw = np.where(base.slack, np.nan, units.p_mw)

    def _bound(self, point: OperatingPoint) -> Floats:
        return (np.fmin if self.floor else np.fmax)(super()._bound(point), self._allowed_mw)

    def _groups(self, point: OperatingPoint, entries: Ints) -> _Groups:
        factor = np.full(len(entries), point.grid.base_mva)
        return [(np.arange(len(entries)), Uptakes(entries, factor))]

    def _by_own_output(self, entries: Ints) -> Floats:
        return (entries[:, None] == self.stated.rows) * 1.0


class VoltageLimit(NetworkLimit):
    """At the buses whose voltage no unit holds."""

    def __init__(self, grid: Grid, rules: Rules, floor: bool) -> None:
        super().__init__(limits.VoltageLimit(grid, rules))
        self.floor, self.name = floor, f"{'lowest' if floor else 'highest'} voltage"

    def _bound(self, point: OperatingPoint) -> Floats:
        limited = self.stated.monitored & ~point.held
        return np.where(limited, super()._bound(point), -np.inf if self.floor else np.inf)

    def _groups(self, point: OperatingPoint, entries: Ints) -> _Groups:
        return _voltages(point, entries)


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

    def _groups(self, point: OperatingPoint, entries: Ints) -> _Groups:
        return _voltages(point, self.stated.rows[entries])


def _voltages(point: OperatingPoint, nodes: Ints) -> _Groups:
    picked = node_rows(nodes, len(point.grid.nodes))
    return [(np.arange(len(nodes)), Quantities(picked, picked, "root", np.ones(len(nodes))))]


def _relief_by_vm_mva(point: OperatingPoint, curtailed_mw: Floats) -> Complexes | None:
    """How what each column of curtailment injects grows with the voltage of its node."""
    loads = point.grid.loads
    if not loads.vary_with_voltage:
        return None
    of_p, of_q = loads.current_share + 2 * loads.impedance_share * point.state.vm_pu[loads.node]
    found = np.zeros((len(point.grid.nodes), curtailed_mw.shape[1]), dtype=complex)
    np.add.at(found, loads.node, (of_p + 1j * of_q * point.mvar_per_mw)[:, None] * curtailed_mw)
    return found
