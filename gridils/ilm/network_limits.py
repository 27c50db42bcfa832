"""The limits that a power flow shows: branch flows, the slacks' outputs and voltages."""

from collections.abc import Callable
from typing import Literal

import numpy as np

from gridils.arrays import Complexes, Floats, Ints
from gridils.grid.model import Grid
from gridils.grid.topology import Topology, slack_units
from gridils.ilm.limit import Gradient, OperatingPoint, Reading, SecurityLimit
from gridils.powerflow.sensitivities import Quantities, current_rows, node_rows

#: `series-current` leaves a line's charging current out.
FlowKind = Literal["current", "series-current", "mva", "mw", "none"]
_TOLERANCE_PU = 1e-6


def _reading(
    point: OperatingPoint,
    value: Floats,
    bound: Floats,
    label: Callable[[int], str],
    quantities: Callable[[Ints], Quantities],
    direct: Callable[[Ints], Floats] | None = None,
) -> Reading:
    """`direct` is what each MW injected at a node adds to a row with the voltages held."""
    base_mva = point.grid.base_mva

    def gradient(rows: Ints) -> Gradient:
        by_p, by_q = point.sensitivities.gradient(quantities(rows))
        by_mw = by_p / base_mva + (direct(rows) if direct else 0)
        return point.action_gradient(by_mw, by_q / base_mva)

    def curvature(rows: Ints, weights: Floats, injections_mva: Complexes) -> Floats:
        return point.sensitivities.curvature(quantities(rows), weights, injections_mva / base_mva)

    return Reading(value, bound, label, gradient, curvature)


class FlowLimit(SecurityLimit):
    """A row for each branch end. After an outage the emergency ratings hold."""

    name, unit = "flow", "MVA"

    def __init__(self, grid: Grid, kind: FlowKind) -> None:
        branches, self._kind = grid.branches, kind
        self.tolerance = _TOLERANCE_PU * grid.base_mva
        self.unit = "MW" if kind == "mw" else "MVA"
        series = (branches.table == "line") & (kind == "series-current")
        self._own_pu = np.where(series, -branches.mutual_pu, branches.self_pu)
        self._is_current = kind in ("current", "series-current")
        self._to_mva = grid.base_mva / np.where(self._is_current, branches.current_factor, 1.0)

    def limits_mva(self, topology: Topology, intact: bool) -> Floats:
        branches, share = topology.grid.branches, topology.circuit_share
        whole_mva = branches.limit_mva if intact else branches.emergency_limit_mva
        return np.where(share > 0, whole_mva * np.where(share > 0, share, 1), np.inf)

    def read(self, point: OperatingPoint) -> Reading:
        grid, share = point.grid, point.topology.circuit_share
        node, count = grid.branches.node, len(grid.branches)
        own_pu, mutual_pu = np.array([self._own_pu, grid.branches.mutual_pu]) * share
        voltage = point.voltage_pu[node]
        current = own_pu * voltage + mutual_pu * voltage[::-1]
        flow = current if self._is_current else voltage * current.conj()
        value = np.abs(flow.real if self._kind == "mw" else flow) * self._to_mva

        def quantities(rows: Ints) -> Quantities:
            end, branch = np.divmod(rows, count)
            ends, size = np.stack([node[end, branch], node[1 - end, branch]]), len(grid.nodes)
            into = current_rows(ends, own_pu[end, branch], mutual_pu[end, branch], size)
            factor = self._to_mva[end, branch]
            if self._is_current:
                return Quantities(into, into, "root", factor)
            if self._kind == "mw":
                sign = np.sign(flow[end, branch].real)
                return Quantities(node_rows(ends[0], size), into, "real", factor * sign)
            return Quantities(node_rows(ends[0], size), into, "size", factor)

        bound = self.limits_mva(point.topology, point.intact).ravel()
        return _reading(
            point, value.ravel(), bound, lambda row: grid.branch_label(row % count), quantities
        )


class _SlackOutput(SecurityLimit):
    """The slacks take up losses, curtailment and lost units, but only within their limits."""

    unit = "MW"

    def __init__(self, intact: Topology) -> None:
        self.tolerance = _TOLERANCE_PU * intact.grid.base_mva
        self._rows = np.flatnonzero(slack_units(intact))
        nodes = intact.grid.units.node[self._rows]
        self._share = 1 / np.bincount(nodes)[nodes]

    def read(self, point: OperatingPoint) -> Reading:
        grid, slacks = point.grid, self._rows
        units, size = grid.units, len(grid.nodes)
        bound = (units.min_p_mw if self.floor else units.max_p_mw)[slacks]

        def quantities(rows: Ints) -> Quantities:
            nodes, factor = units.node[slacks[rows]], grid.base_mva * self._share[rows]
            return Quantities(node_rows(nodes, size), point.admittance[nodes], "real", factor)

        def direct(rows: Ints) -> Floats:
            at_node = node_rows(units.node[slacks[rows]], size).toarray()
            return -self._share[rows, None] * at_node

        value = point.state.unit_p_mw[slacks]
        return _reading(
            point, value, bound, lambda row: grid.unit_label(slacks[row]), quantities, direct
        )


class SlackCeiling(_SlackOutput):
    name = "highest slack output"


class SlackFloor(_SlackOutput):
    name, floor = "lowest slack output", True


class _Voltage(SecurityLimit):
    """At the buses whose voltage no unit holds. After an outage the emergency limits hold."""

    unit, tolerance = "pu", _TOLERANCE_PU

    def read(self, point: OperatingPoint) -> Reading:
        nodes = point.grid.nodes if point.intact else point.grid.with_emergency_limits().nodes
        limited = point.topology.live & nodes.is_bus & ~point.held
        bound = np.where(limited, nodes.max_vm_pu, np.inf)
        if self.floor:
            bound = np.where(limited, nodes.min_vm_pu, -np.inf)

        def quantities(rows: Ints) -> Quantities:
            picked = node_rows(rows, len(nodes))
            return Quantities(picked, picked, "root", np.ones(len(rows)))

        return _reading(
            point, point.state.vm_pu, bound, lambda row: f"bus {nodes.name[row]}", quantities
        )


class VoltageCeiling(_Voltage):
    name = "highest voltage"


class VoltageFloor(_Voltage):
    name, floor = "lowest voltage", True
