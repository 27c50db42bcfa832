"""The power flow of one grid, intact and after any outage."""

import copy
from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray

from gridils.arrays import Floats, Ints, Mask
from gridils.errors import bad_input
from gridils.grid.events import after_events
from gridils.grid.islands import cut_labels, find_islands
from gridils.grid.model import Grid
from gridils.grid.outage import Outage
from gridils.grid.topology import Topology, apply_outage
from gridils.powerflow.controls.balance import (
    Sharing,
    SlackRelief,
    balancing_slacks,
    island_deficits_mw,
    share_lost_power,
)
from gridils.powerflow.controls.devices import OFF
from gridils.powerflow.dc import dc_susceptance_pu
from gridils.powerflow.events import carried_over, event_deficits_mw
from gridils.powerflow.flows import branch_flows
from gridils.powerflow.layout import Layout
from gridils.powerflow.regulate import FlowProblem, FlowRun, SteadyState
from gridils.powerflow.rules import FlowRules
from gridils.powerflow.solution import Solution
from gridils.powerflow.solver import Saved, Solver
from gridils.powerflow.state import State
from gridils.powerflow.workspace import Point


class PowerFlow:
    """Solves the intact grid as `base`, and then outages one by one from there.

    A result never depends on what was solved before it. It pickles, and needs no pandapower.
    """

    def __init__(self, grid: Grid, rules: FlowRules, tolerance_pu: float = 1e-8) -> None:
        self.rules, self._layout = rules, Layout(grid, rules.model == "dc")
        self._solver = Solver(self._layout)
        # Rounding sets a floor on the mismatch where admittances are huge.
        largest_pu = np.abs(grid.branches.self_pu).max(initial=0)
        self._solver.tolerance_pu = float(tolerance_pu + 4e-15 * largest_pu)
        self._solve_base(apply_outage(grid, Outage()), None)

    @property
    def layout(self) -> Layout:
        return self._layout

    @cached_property
    def cut_labels(self) -> Ints:
        return cut_labels(self.grid)

    def with_injections(self, grid: Grid) -> "PowerFlow":
        """As `PowerFlow(grid, rules)` but quicker, for a grid with the same elements in service.

        Set-points, demand and device positions may differ.
        """
        other = copy.copy(self)
        vars(other).pop("_base_flow_mw", None)
        vars(other)["cut_labels"] = self.cut_labels
        other._solve_base(
            apply_outage(grid, Outage(), island=self.base.topology.island), self._near
        )
        return other

    def solve(self, outage: Outage, corrected: Grid | None = None) -> Solution:
        """The state after `outage`, with lost power shared by the rule of balance.

        `corrected` is `self.grid` with the outputs and demand that follow the outage; its outputs
        count as changes from those of `self.grid`. Unless the outage has events, its voltage
        set-points hold too, and so do the positions of locked devices. If the intact grid has no
        solution, the outage is solved from the set-points.
        """
        if outage.events:
            return self._solve_events(outage, corrected)
        self._check(outage)
        base, rules = self.base, self.rules
        if outage == Outage() and corrected is None:
            return base
        intact, may_split = base.topology, self._may_split(outage.branches)
        grid, split = intact.grid, False
        shifts = rules.model == "dc" and grid.branches.shift_rad[list(outage.branches)].any()
        if (
            not (may_split or shifts or outage.units or outage.shunts or corrected)
            and base.converged
        ):
            share = intact.circuit_share.copy()
            for row in outage.branches:
                if share[row] > 0:
                    share[row] = 1 - outage.branches.count(row) / grid.branches.circuits[row]
            topology = replace(intact, outage=outage, circuit_share=share)
            return self._solution(self._problem, topology, self._sharing, self._relief, False)

        island = intact.island
        if may_split:
            island = find_islands(grid, outage.circuit_share(grid))
            split = len(np.unique(island[self._live_bus])) > self._island_count
        if corrected is not None:
            grid = replace(grid, units=corrected.units, loads=corrected.loads)
            if not rules.moves_devices:
                grid = grid.at_positions(corrected.devices.position)
        topology = apply_outage(grid, outage, island=island)
        slack = balancing_slacks(topology, rules.balance)
        before_mw, sharing = None, Sharing(self.grid.units.p_mw * topology.unit_on)
        if base.converged:
            before_mw = base.state.unit_p_mw
            deficit_mw = island_deficits_mw(
                topology, before_mw, self._base_flow_mw if split else None
            )
            sharing = share_lost_power(topology, rules.balance, slack, before_mw, deficit_mw)
        if corrected is not None:
            change_mw = (corrected.units.p_mw - self.grid.units.p_mw) * topology.unit_on
            sharing = replace(sharing, unit_p_mw=sharing.unit_p_mw + change_mw)
        relief = SlackRelief(topology, rules.balance, slack, sharing.unit_p_mw, before_mw)
        problem = FlowProblem(self._layout, rules, topology, slack, relief.unit_p_mw)
        return self._solution(problem, topology, sharing, relief, bool(split))

    def layout_of(self, topology: Topology) -> Layout:
        """The layout in which an outage is solved: another one, if its events reshape the grid."""
        return (
            Layout(topology.grid, self._layout.linear) if topology.outage.reshapes else self._layout
        )

    def _solve_events(self, outage: Outage, corrected: Grid | None) -> Solution:
        base, rules, flow = self.base, self.rules, copy.copy(self)
        grid = after_events(base.topology.grid, outage.events, self._before_mw)
        units, loads, before_mw = grid.units, grid.loads, grid.units.p_mw
        flow.grid = grid
        flow._check(outage)
        topology = apply_outage(grid, outage)
        slack = balancing_slacks(topology, rules.balance)
        sharing = Sharing(before_mw * topology.unit_on)
        if base.converged:
            deficit_mw = event_deficits_mw(topology, base, self._base_flow_mw)
            sharing = share_lost_power(topology, rules.balance, slack, before_mw, deficit_mw)
            flow._before_mw = before_mw
        if corrected is not None:
            was, now = self.grid, corrected
            added = {
                name: getattr(units, name)
                + np.subtract(new, old, out=np.zeros(len(units)), where=new != old)
                for name in ("p_mw", "q_mvar", "min_q_mvar", "max_q_mvar")
                for new, old in [(getattr(now.units, name), getattr(was.units, name))]
            }
            p_mw = loads.p_mw + now.loads.p_mw - was.loads.p_mw
            q_mvar = loads.q_mvar + now.loads.q_mvar - was.loads.q_mvar
            loads = replace(loads, p_mw=p_mw, q_mvar=q_mvar)
            topology = replace(
                topology, grid=replace(grid, units=replace(units, **added), loads=loads)
            )
            change_mw = (added["p_mw"] - before_mw) * topology.unit_on
            sharing = replace(sharing, unit_p_mw=sharing.unit_p_mw + change_mw)
        if outage.reshapes:
            flow._layout = self.layout_of(topology)
            flow._solver = Solver(flow._layout)
            flow._solver.tolerance_pu = self._solver.tolerance_pu
            flow._near = self._near and carried_over(
                self._near, self._layout, flow._layout, topology
            )
        # The factors of the intact grid serve as long as only injections change.
        if outage.reshapes or grid.shunts is not base.topology.grid.shunts:
            flow._point = None
        relief = SlackRelief(topology, rules.balance, slack, sharing.unit_p_mw, flow._before_mw)
        problem = FlowProblem(flow._layout, rules, topology, slack, relief.unit_p_mw)
        was_live = base.topology.live[grid.nodes.origins(len(base.solved))] & grid.nodes.is_bus
        split = len(np.unique(topology.island[was_live])) > self._island_count
        return flow._solution(problem, topology, sharing, relief, split)

    def _solve_base(self, intact: Topology, near: Saved | None) -> None:
        self.grid, rules = intact.grid, self.rules
        if rules.model == "dc":
            dc_susceptance_pu(intact)
        self._live_bus = intact.live & self.grid.nodes.is_bus
        self._island_count = len(np.unique(intact.island[self._live_bus]))
        slack, p_mw = balancing_slacks(intact, rules.balance), self.grid.units.p_mw * intact.unit_on
        before_mw = p_mw if rules.shares_intact else None
        relief = SlackRelief(intact, rules.balance, slack, p_mw, before_mw)
        problem = FlowProblem(self._layout, rules, intact, slack, relief.unit_p_mw)
        self._point: Point | None = None
        self._before_mw: Floats | None = None
        self._near = near
        self.base = self._solution(problem, intact, Sharing(p_mw), relief, False)
        if self.base.converged:
            self._prepare_outages(intact)

    def _prepare_outages(self, intact: Topology) -> None:
        """Keep the factors of the intact grid, from which each outage starts."""
        base, rules, solver, slack = self.base, self.rules, self._solver, self.base.slack
        self._before_mw = p_mw = base.state.unit_p_mw
        self._problem = FlowProblem(self._layout, rules, base.topology, slack, p_mw)
        self._sharing = Sharing(p_mw)
        self._relief = SlackRelief(base.topology, rules.balance, slack, p_mw, p_mw)
        self._near = saved_from(self._layout, base)
        solver.point.admittance[:] = self._layout.matrix_pu(base.topology)
        solver.restore(self._near, self._problem.setting)
        solver.mismatch()
        solver.factorise()
        self._point = copy.deepcopy(solver.point)
        circuits = np.r_[np.maximum(self.grid.branches.circuits, 1), np.ones(len(self.grid.shunts))]
        ports_pu = self._layout.ports_pu(base.topology.grid, np.arange(len(circuits)))
        energised = np.r_[intact.circuit_share > 0, intact.live[self.grid.shunts.node]]
        self._removal_pu = np.where(energised[:, None], -ports_pu / circuits[:, None], 0)

    @cached_property
    def _base_flow_mw(self) -> Floats:
        base = self.base
        return branch_flows(base.topology, base.state, self.rules.model, "mw").power_mva.real

    def _steady_state(self, run: FlowRun, topology: Topology) -> SteadyState | None:
        solver, outage = self._solver, topology.outage
        if self._point is not None and not self._has_moved_devices(topology):
            solver.copy_from(self._point, self._problem.setting)
            shunts = (len(self.grid.branches) + row for row in outage.shunts)
            removed = np.array([*outage.branches, *shunts], dtype=np.int64)
            solver.add_ports(removed, self._removal_pu[removed])
            if found := run.warm():
                return found
        elif self._near is not None and (found := run.resume(self._near)):
            return found
        return run.cold(self._near)

    def _has_moved_devices(self, topology: Topology) -> bool:
        now, before = topology.grid.devices.position, self.base.topology.grid.devices.position
        return now is not before and bool((now != before).any())

    def _solution(
        self,
        problem: FlowProblem,
        topology: Topology,
        sharing: Sharing,
        relief: SlackRelief,
        split: bool,
    ) -> Solution:
        run = FlowRun(self._solver, problem, topology, relief)
        found, solved, reason = self._steady_state(run, topology), topology.live, ""
        if found is None:
            found, solved = self._island_by_island(problem, topology, sharing)
            reason = "" if (solved == topology.live).all() else run.reason
        va_rad, voltage_pu, units = found.va_rad, found.voltage_pu, self.grid.units
        if problem is not vars(self).get("_problem"):
            # A new slack keeps its old angle during the solve, which makes for a better start.
            rows = np.flatnonzero(problem.slack & solved[units.node])
            turn_rad = np.zeros(len(topology.island_has_source))
            turn_rad[topology.island[units.node[rows]]] = (
                units.va_rad[rows] - va_rad[units.node[rows]]
            )
            if turn_rad.any():
                va_rad = va_rad + turn_rad[topology.island] * solved
                voltage_pu = voltage_pu * np.exp(1j * turn_rad)[topology.island]
        passed_mw = found.problem.unit_p_mw - sharing.unit_p_mw if relief.active else None
        return Solution(
            rules=self.rules,
            topology=found.topology,
            state=State(found.vm_pu, va_rad, found.unit_p_mw),
            voltage_pu=voltage_pu,
            converged=not reason,
            reason=reason,
            solved=solved,
            split=split,
            sharing=Sharing(
                found.problem.unit_p_mw, sharing.unmet_mw, sharing.surplus_mw, passed_mw
            ),
            slack=problem.slack,
            regulation=found.problem.regulation,
            plant_q_mvar=found.plant_q_pu * self.grid.base_mva,
            side=found.side,
            device_status=found.device_status,
            under_the_nose=found.under_the_nose,
        )

    def _island_by_island(
        self, problem: FlowProblem, topology: Topology, sharing: Sharing
    ) -> tuple[SteadyState, Mask]:
        """So that one island without a solution does not hide the violations in the others."""
        grid, size, rule = topology.grid, len(topology.live), self.rules.balance
        by_node: list[NDArray[Any]] = [
            *np.zeros((2, size)),
            np.zeros(size, complex),
            np.zeros(size),
            np.zeros(size, np.int8),
        ]
        solved, position = np.zeros(size, dtype=bool), grid.devices.position.copy()
        set_mw, p_mw = problem.unit_p_mw.copy(), problem.unit_p_mw.copy()
        status, under_the_nose = np.full(len(position), OFF, dtype=np.int8), False
        before_mw = self._before_mw
        for reference in topology.reference if len(topology.reference) > 1 else ():
            alone = topology.only(topology.island == topology.island[reference])
            on, slack = alone.unit_on, problem.slack & alone.unit_on
            relief = SlackRelief(alone, rule, slack, sharing.unit_p_mw * on, before_mw)
            part = FlowProblem(self._layout, self.rules, alone, slack, relief.unit_p_mw)
            if found := self._steady_state(FlowRun(self._solver, part, alone, relief), alone):
                solved |= alone.live
                under_the_nose |= found.under_the_nose
                parts = found.vm_pu, found.va_rad, found.voltage_pu, found.plant_q_pu, found.side
                by_node = [whole + own for whole, own in zip(by_node, parts, strict=True)]
                set_mw[on], p_mw[on] = found.problem.unit_p_mw[on], found.unit_p_mw[on]
                own = alone.device_on
                position[own] = found.topology.grid.devices.position[own]
                status[own] = found.device_status[own]
        vm_pu, va_rad, voltage_pu, plant_q_pu, side = by_node
        found = SteadyState(
            replace(problem, unit_p_mw=set_mw), topology.at_positions(position),
            vm_pu, va_rad, voltage_pu, plant_q_pu, side, p_mw, status, under_the_nose,
        )  # fmt: skip
        return found, solved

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


class _IntactOnly(PowerFlow):
    def _prepare_outages(self, intact: Topology) -> None:
        pass


def intact_flow(grid: Grid, rules: FlowRules) -> Solution:
    """As `PowerFlow(grid, rules).base`, without preparing for outages."""
    return _IntactOnly(grid, rules).base


def saved_from(layout: Layout, solution: Solution) -> Saved:
    """A solution in the solver's terms."""
    order, regulation = layout.node, solution.regulation
    steered = np.flatnonzero((regulation.weight > 0) & (solution.side == 0))
    level_pu = np.zeros(len(order))
    level_mvar = solution.plant_q_mvar[steered] / regulation.weight[steered]
    level_pu[regulation.regulated[steered]] = level_mvar / solution.topology.grid.base_mva
    vm_pu = np.where(solution.solved, solution.state.vm_pu, 1.0)
    return Saved(vm_pu[order], solution.state.va_rad[order], solution.side[order], level_pu[order])
