"""The power flow after any outage of one grid, warm-started from the intact grid."""

from dataclasses import dataclass, replace

import numpy as np

from gridils.arrays import Complexes, Floats, Ints, Mask
from gridils.errors import bad_input
from gridils.grid.islands import cut_labels, find_islands
from gridils.grid.model import Grid
from gridils.grid.outage import Outage
from gridils.grid.topology import Topology, apply_outage, slack_units
from gridils.powerflow import kernels
from gridils.powerflow.controls.balance import Sharing, share_lost_power
from gridils.powerflow.dc import dc_power_flow, dc_susceptance_pu
from gridils.powerflow.flows import Model, branch_flows
from gridils.powerflow.kernels import DEAD, Setting
from gridils.powerflow.newton import ac_power_flow
from gridils.powerflow.pattern import build_pattern
from gridils.powerflow.setting import (
    node_setting,
    solve_dc_with_pivoting,
    solve_with_pivoting,
)
from gridils.powerflow.state import State


@dataclass(frozen=True)
class Solution:
    """The grid after one outage. Nodes that are dead, or were not solved, have zero voltage."""

    topology: Topology
    state: State
    voltage_pu: Complexes
    #: Whether the power flow of every live island converged.
    converged: bool
    #: The live nodes whose island converged.
    solved: Mask
    #: Whether buses that were joined and live are now apart.
    split: bool
    sharing: Sharing


class NoBaseFlowError(Exception):
    """The power flow of the intact grid has no solution, so there is nothing to start from."""


class OutageFlow:
    """Solves outages one by one. A result never depends on what was solved before it.

    Reactive limits follow `pandapower.runpp(enforce_q_lims=True)`: all units start on their
    set-points, all that are beyond a limit are held at it together, and this repeats until none
    is. No unit is released again, and a slack has no limit.
    """

    def __init__(
        self, grid: Grid, model: Model = "ac", q_limits: bool = True, tolerance_pu: float = 1e-8
    ) -> None:
        self.grid, self.model, self.q_limits = grid, model, q_limits and model == "ac"
        self.cut_labels = cut_labels(grid)
        self._intact = intact = apply_outage(grid, Outage())
        start = dc_power_flow(intact) if model == "dc" else ac_power_flow(intact)
        if start is None:
            raise NoBaseFlowError("the power flow does not converge before any outage")
        self._start = start
        self._factorise(start)
        # Rounding sets a floor on the mismatch where admittances are huge.
        largest_pu = np.abs(self._base_point.admittance).max(initial=0)
        self._tolerance_pu = float(tolerance_pu + 1e-15 * largest_pu)

        self._slack = slack_units(intact)
        self._sharing = Sharing(start.unit_p_mw)
        self._setting = node_setting(intact, start.unit_p_mw, self._slack, model, self.q_limits)
        self._slack_parts = _slack_parts(grid, self._slack)
        self._live_bus = intact.live & grid.nodes.is_bus
        self._island_count = len(np.unique(intact.island[self._live_bus]))
        self.base = self.solve(Outage())
        if not self.base.converged:
            raise NoBaseFlowError(
                "before any outage, the power flow converges only without reactive limits"
            )
        self._base_flow_mw = branch_flows(intact, self.base.state, model, "mw").power_mva.real

    def solve(self, outage: Outage) -> Solution:
        """The state after `outage`, with lost power shared as `share_lost_power` describes."""
        self._check(outage)
        grid, intact = self.grid, self._intact
        removed = np.array(
            [*outage.branches, *(len(grid.branches) + row for row in outage.shunts)], dtype=np.int64
        )
        may_split = self._may_split(outage.branches)
        shifts = self.model == "dc" and grid.branches.shift_rad[list(outage.branches)].any()
        if may_split or shifts or outage.units or outage.shunts:
            topology, split = self._topology(outage, may_split)
            flow_mw = self._base_flow_mw if split else None
            sharing = share_lost_power(topology, self.base.state.unit_p_mw, flow_mw)
            slack = slack_units(topology)
            setting = node_setting(topology, sharing.unit_p_mw, slack, self.model, self.q_limits)
            parts = _slack_parts(grid, slack)
        else:
            share = intact.circuit_share.copy()
            for row in outage.branches:
                if share[row] > 0:
                    share[row] = 1 - outage.branches.count(row) / grid.branches.circuits[row]
            topology, split = replace(intact, outage=outage, circuit_share=share), False
            sharing, slack, setting = self._sharing, self._slack, self._setting
            parts = self._slack_parts

        found, solved = self._voltages(topology, setting, removed), topology.live
        converged = found is not None
        if found is None:
            found, solved = self._island_by_island(topology, setting, removed)
        (vm_pu, va_rad, extra_pu), voltage_pu = found
        if slack is not self._slack and (new := np.flatnonzero(slack & ~self._slack)).size:
            # A new slack kept its old angle during the solve, which made for a better start.
            nodes, turn_rad = grid.units.node[new], np.zeros(len(topology.island_has_source))
            turn_rad[topology.island[nodes]] = grid.units.va_rad[new] - va_rad[nodes]
            va_rad += turn_rad[topology.island] * solved
            voltage_pu *= np.exp(1j * turn_rad)[topology.island]
        state = State(vm_pu, va_rad, sharing.unit_p_mw + parts * extra_pu[grid.units.node])
        return Solution(topology, state, voltage_pu, converged, solved, split, sharing)

    def _factorise(self, start: State) -> None:
        """Lay out the matrix, with branches and then shunts as two-ports that can be removed."""
        grid, intact, linear = self.grid, self._intact, self.model == "dc"
        branches, shunts = grid.branches, grid.shunts
        ends = np.c_[np.where(branches.in_service, branches.node, 0), [shunts.node, shunts.node]]
        self._pattern, row_of, self._entries = build_pattern(len(grid.nodes), ends.astype(np.int64))
        whole = np.zeros((ends.shape[1], 4), dtype=complex)
        if linear:
            whole[: len(branches)] = np.outer(dc_susceptance_pu(intact), [1, 1, -1, -1])
        else:
            whole[: len(branches)] = np.r_[branches.self_pu, branches.mutual_pu].T
            whole[len(branches) :, 0] = shunts.admittance_pu
        circuits = np.r_[np.maximum(branches.circuits, 1), np.ones(len(shunts))]
        self._admittances = whole / circuits[:, None]

        base, scratch = kernels.allocate(self._pattern)
        np.add.at(base.admittance, self._entries, whole)
        order = self._pattern.node
        if not linear:
            rows = np.repeat(np.arange(len(row_of)), np.diff(self._pattern.start))
            base.admittance[rows == self._pattern.column] += grid.nodes.fixed_shunt_pu[order]
        setting = node_setting(intact, start.unit_p_mw, slack_units(intact), self.model, False)
        base.kind[:] = setting.kind[order]
        base.vm[:], base.va[:] = np.where(intact.live, start.vm_pu, 1)[order], start.va_rad[order]
        base.voltage[:] = base.vm * np.exp(1j * base.va)
        kernels.factorise(self._pattern, base, scratch, linear)
        self._base_point, self._memory = base, kernels.allocate(self._pattern)

    def _check(self, outage: Outage) -> None:
        """The kernels check no bounds, and would remove a branch twice if asked to."""
        grid = self.grid
        for rows, elements in (
            (outage.branches, grid.branches),
            (outage.units, grid.units),
            (outage.shunts, grid.shunts),
        ):
            for row in rows:
                if not 0 <= row < len(elements):
                    raise bad_input(str(outage), f"the grid has no row {row}", "Use parse_outage")
                most = grid.branches.circuits[row] if elements is grid.branches else 1
                if rows.count(row) > most * elements.in_service[row]:
                    fault = "it trips more often than it is in service"
                    raise bad_input(elements.id(row), fault, "Name it once for each circuit")

    def _may_split(self, rows: tuple[int, ...]) -> bool:
        labels = {int(self.cut_labels[row]) for row in rows}
        return len(rows) > 2 or 0 in labels or len(labels) < len(rows)

    def _topology(self, outage: Outage, may_split: bool) -> tuple[Topology, bool]:
        grid, island, split = self.grid, self._intact.island, False
        if may_split:
            island = find_islands(grid, outage.circuit_share(grid))
            split = bool(np.count_nonzero(np.bincount(island[self._live_bus])) > self._island_count)
        return apply_outage(grid, outage, island=island), split

    def _voltages(
        self, topology: Topology, setting: Setting, removed: Ints
    ) -> tuple[Floats, Complexes] | None:
        size, linear = len(setting.kind), self.model == "dc"
        polar, voltage_pu = np.empty((3, size)), np.empty(size, dtype=complex)
        if kernels.solve(
            self._pattern,
            self._base_point,
            setting,
            removed,
            self._entries,
            self._admittances,
            self._tolerance_pu,
            linear,
            self.q_limits,
            *self._memory,
            polar,
            voltage_pu,
        ):
            return polar, voltage_pu
        found = self._last_resort(topology, setting)
        return None if found is None else (found, found[0] * np.exp(1j * found[1]))

    def _last_resort(self, topology: Topology, setting: Setting) -> Floats | None:
        if self.model == "ac":
            return solve_with_pivoting(topology, setting, self._start, self.q_limits)
        return solve_dc_with_pivoting(topology, setting, self._start)

    def _island_by_island(
        self, topology: Topology, setting: Setting, removed: Ints
    ) -> tuple[tuple[Floats, Complexes], Mask]:
        """So that one island without a solution does not hide the violations in the others."""
        size = len(setting.kind)
        polar, voltage_pu = np.zeros((3, size)), np.zeros(size, dtype=complex)
        solved = np.zeros(size, dtype=bool)
        for reference in topology.reference if len(topology.reference) > 1 else ():
            inside = topology.island == topology.island[reference]
            alone = setting._replace(kind=np.where(inside, setting.kind, np.int8(DEAD)))
            if (found := self._voltages(topology, alone, removed)) is not None:
                polar, voltage_pu, solved = polar + found[0], voltage_pu + found[1], solved | inside
        return (polar, voltage_pu), solved


def _slack_parts(grid: Grid, slack: Mask) -> Floats:
    """The MW that each unit takes of one per unit of extra power at its node."""
    node = grid.units.node
    return slack * grid.base_mva / np.maximum(np.bincount(node, slack), 1)[node]
