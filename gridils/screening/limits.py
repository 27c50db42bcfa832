"""Compares a solved state with the limits, and with the state before the outage."""

import math

import numpy as np

from gridils.arrays import Complexes, Floats, Ints, Mask
from gridils.compiled import kernel
from gridils.grid.model import Grid
from gridils.powerflow.flows import LimitKind, Model, branch_flows
from gridils.powerflow.pattern import Indices
from gridils.powerflow.solution import Solution
from gridils.security.limits import BoundName as ViolationKind
from gridils.security.violations import Violation

#: How far an old violation must grow to count as worsened: a share of the branch's limit, degrees,
#: per unit, and a share of the unit's largest output or of the base power, whichever is more.
WORSENED_BY = {"flow": 0.01, "angle": 0.1, "voltage": 0.001, "output": 0.01}
# A set-point that lies on its limit is no violation.
_TOLERANCE = 1e-6


class Limits:
    """Every limited quantity in one vector: flows over their limits, angles, voltages, outputs."""

    def __init__(self, grid: Grid, model: Model, limit: LimitKind) -> None:
        branches, nodes, units = grid.branches, grid.nodes, grid.units
        self.grid, self.model, self.limit = grid, model, limit
        self.angled = np.flatnonzero(
            np.isfinite(branches.min_angle_rad) | np.isfinite(branches.max_angle_rad)
        )
        sizes = [len(branches), len(self.angled), len(nodes), len(units)]
        self.starts: list[int] = np.cumsum([0, *sizes]).tolist()
        self.rows = np.r_[: len(branches), self.angled, : len(nodes), : len(units)]
        self.group = np.repeat(np.arange(4), sizes)
        size_mw = np.maximum(np.nan_to_num(units.max_p_mw, posinf=0), grid.base_mva)
        scale = np.r_[np.ones(self.starts[3]), size_mw]
        self._margin = np.array(list(WORSENED_BY.values()))[self.group] * scale
        no_limit = np.full(len(branches), np.inf)
        voltage_slack_pu = np.inf if model == "dc" else 0
        self.bounds = np.stack(
            [
                np.r_[
                    -no_limit,
                    np.degrees(branches.min_angle_rad[self.angled]),
                    nodes.min_vm_pu - voltage_slack_pu,
                    units.min_p_mw,
                ],
                np.r_[
                    no_limit if limit == "none" else np.ones(len(branches)),
                    np.degrees(branches.max_angle_rad[self.angled]),
                    nodes.max_vm_pu + voltage_slack_pu,
                    units.max_p_mw,
                ],
            ]
        )
        #: The values beyond which a violation is reported.
        self.thresholds: Floats = self.bounds + _TOLERANCE * scale * [[-1], [1]]
        #: The values before the outage, and which of their lower and upper limits they passed.
        self.before: Floats | None = None
        self._was_violated = np.zeros(self.bounds.shape, dtype=bool)
        self._before_mva: Floats = np.zeros((2, len(branches)))

        to_mva = grid.base_mva / (branches.current_factor if limit == "current" else 1)
        self._ends = np.ascontiguousarray(branches.node, dtype=np.uint32)
        self._admittances = np.ascontiguousarray(np.r_[branches.self_pu, branches.mutual_pu].T)
        self._weights = np.ascontiguousarray(
            np.r_[to_mva / branches.limit_mva, to_mva / branches.rating_mva].T
        )

    def after(self, base: Solution) -> "Limits":
        """The emergency limits, which let pass what `base` violates unless it gets worse."""
        later = Limits(self.grid.with_emergency_limits(), self.model, self.limit)
        later.before = before = later.measure(base)[0]
        later._was_violated = self._beyond(self.measure(base)[0])
        later._before_mva = branch_flows(
            base.topology, base.state, self.model, self.limit
        ).measure_mva
        old = later._was_violated & later._beyond(before)
        later.thresholds = np.where(old, before + self._margin * [[-1], [1]], later.thresholds)
        return later

    def measure(self, solution: Solution) -> tuple[Floats, Floats, Ints]:
        """The vector, NaN where dead; each branch's loading; and the end nearest its limit."""
        state, share = solution.state, solution.topology.circuit_share
        branches, (_, angles, voltages, outputs, size) = self.grid.branches, self.starts
        values, loading, end = np.empty(size), np.empty(angles), np.empty(angles, dtype=np.int64)
        unit_on = solution.topology.unit_on
        if not solution.converged:
            share = share * solution.solved[branches.node[0]]
            unit_on = unit_on & solution.solved[self.grid.units.node]
        if self.model == "dc":
            flows = branch_flows(solution.topology, state, "dc", self.limit)
            used = flows.measure_mva / branches.limit_mva / np.where(share > 0, share, np.nan)
            values[:angles], end = np.maximum(*used), (used[1] > used[0]).astype(np.int64)
            loading = flows.loading.max(axis=0) * (share > 0)
        else:
            _measure_flows(
                *(solution.voltage_pu, share, self._ends, self._admittances, self._weights),
                *(self.limit == "current", self.limit == "mw", values, loading, end),
            )
        if len(self.angled):
            one, other = state.va_rad[branches.node[:, self.angled]]
            degrees = np.degrees(one - other)
            if self.model == "ac":
                degrees -= 360 * np.round(degrees / 360)
            values[angles:voltages] = np.where(share[self.angled] > 0, degrees, np.nan)
        shown = solution.solved & self.grid.nodes.is_bus
        values[voltages:outputs] = np.where(shown, state.vm_pu, np.nan)
        values[outputs:] = np.where(unit_on, state.unit_p_mw, np.nan)
        return values, loading, end

    def violations(self, solution: Solution, values: Floats, end: Ints) -> tuple[Violation, ...]:
        """What lies beyond the thresholds, given the first and last results of `measure`."""
        found = []
        for flat in np.flatnonzero(self._beyond(values)).tolist():
            side, at = divmod(flat, len(values))
            row, group, value = int(self.rows[at]), self.group[at], float(values[at])
            limit = float(self.bounds[side, at])
            before = value if self.before is None else float(self.before[at])
            if group == 0:
                share = solution.topology.circuit_share[row]
                limit = float(self.grid.branches.limit_mva[end[row], row] * share)
                value *= limit
                before = value if self.before is None else float(self._before_mva[end[row], row])
            violation = Violation(_KINDS[group][side], row, value, limit, before, "existing")
            if self.before is not None:
                worse = self._was_violated[side, at]
                violation = Violation(*violation[:-1], "worsened" if worse else "new")
            found.append(violation)
        return tuple(found)

    def _beyond(self, values: Floats) -> Mask:
        beyond = np.empty(self.thresholds.shape, dtype=bool)
        np.less(values, self.thresholds[0], out=beyond[0])
        np.greater(values, self.thresholds[1], out=beyond[1])
        return beyond


_KINDS: tuple[tuple[ViolationKind, ViolationKind], ...] = (
    ("flow_mva", "flow_mva"),
    ("min_angle_deg", "max_angle_deg"),
    ("min_vm_pu", "max_vm_pu"),
    ("min_p_mw", "max_p_mw"),
)


@kernel
def _measure_flows(
    voltage: Complexes,
    share: Floats,
    ends: Indices,
    admittances: Complexes,
    weights: Floats,
    current: bool,
    active: bool,
    used: Floats,
    loading: Floats,
    end: Ints,
) -> None:
    """`branch_flows` in one pass. Flow and rating shrink alike as circuits trip."""
    for row in range(len(share)):
        if share[row] == 0:
            used[row], loading[row], end[row] = math.nan, 0.0, 0
            continue
        one, other = voltage[ends[0, row]], voltage[ends[1, row]]
        near = admittances[row, 0] * one + admittances[row, 2] * other
        far = admittances[row, 1] * other + admittances[row, 3] * one
        if not current:
            near, far = one * near.conjugate(), other * far.conjugate()
        if active:
            sent, received = abs(near.real), abs(far.real)
        else:
            sent = math.sqrt(near.real**2 + near.imag**2)
            received = math.sqrt(far.real**2 + far.imag**2)
        first, second = sent * weights[row, 0], received * weights[row, 1]
        used[row], end[row] = max(first, second), second > first
        loading[row] = max(sent * weights[row, 2], received * weights[row, 3])


@kernel
def extremes(values: Floats) -> tuple[int, int]:
    """Where the least and the greatest value are, ignoring NaN; -1 if there is none."""
    least, most, low, high = -1, -1, math.inf, -math.inf
    for at in range(len(values)):
        if values[at] < low:
            least, low = at, values[at]
        if values[at] > high:
            most, high = at, values[at]
    return least, most
