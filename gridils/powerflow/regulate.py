"""One power flow of one topology: its starts, and the rounds in which its controls act."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from gridils.arrays import Complexes, Floats, Mask
from gridils.errors import listed
from gridils.grid.topology import Topology
from gridils.powerflow import kernels
from gridils.powerflow.controls.balance import SlackRelief
from gridils.powerflow.controls.devices import LOCKED, OFF, DeviceControl
from gridils.powerflow.controls.voltage_regulation import Regulation, find_regulation
from gridils.powerflow.layout import Layout
from gridils.powerflow.rules import FlowRules
from gridils.powerflow.setting import build_setting
from gridils.powerflow.solver import Method, Saved, Solver
from gridils.powerflow.start import linear_start, stored_start
from gridils.powerflow.workspace import Kinds, Setting

_MOST_ROUNDS = 150
_MOST_STEPS = 4
# A stored plant counts as at a limit within this much of it, if its voltage is off its target.
_STORED_Q_PU, _STORED_V_PU = 0.02, 1e-4


@dataclass(frozen=True)
class FlowProblem:
    """What is to be solved, apart from the outage's branches. Outages that are alike share one."""

    layout: Layout
    rules: FlowRules
    topology: Topology
    slack: Mask
    unit_p_mw: Floats

    @cached_property
    def regulation(self) -> Regulation:
        return find_regulation(self.topology, self.unit_p_mw, self.slack, self.rules)

    @cached_property
    def setting(self) -> Setting:
        return self.setting_for(self.regulation)

    @cached_property
    def slack_parts_mw(self) -> Floats:
        """The MW that each unit takes of one per unit of extra power at its node."""
        grid, node = self.topology.grid, self.topology.grid.units.node
        return self.slack * grid.base_mva / np.maximum(np.bincount(node, self.slack), 1)[node]

    def setting_for(self, regulation: Regulation) -> Setting:
        return build_setting(self.layout, self.topology, self.unit_p_mw, self.slack, regulation)

    def at_outputs(self, unit_p_mw: Floats) -> "FlowProblem":
        moved, grid = replace(self, unit_p_mw=unit_p_mw), self.topology.grid
        if not grid.units.curves:
            schedule_pu, rows = self.setting.schedule_pu.copy(), self.layout.row_of[grid.units.node]
            change_pu = (unit_p_mw - self.unit_p_mw) / grid.base_mva
            schedule_pu[0] += np.bincount(rows, change_pu, len(self.layout.node))
            setting = self.setting._replace(schedule_pu=schedule_pu)
            vars(moved).update(
                regulation=self.regulation, setting=setting, slack_parts_mw=self.slack_parts_mw
            )
        return moved


class SteadyState(NamedTuple):
    """A power flow in which every control has come to rest. Arrays are by node, unit and device."""

    problem: FlowProblem
    topology: Topology
    vm_pu: Floats
    va_rad: Floats
    voltage_pu: Complexes
    plant_q_pu: Floats
    side: Kinds
    unit_p_mw: Floats
    device_status: Kinds
    under_the_nose: bool


class FlowRun:
    """`topology` is the outage itself, with the devices where they start."""

    def __init__(
        self, solver: Solver, problem: FlowProblem, topology: Topology, relief: SlackRelief
    ) -> None:
        self._solver, self._problem, self._topology = solver, problem, topology
        self._relief = relief
        #: Why no solution was found, as far as the furthest try shows.
        self.reason = "the power flow does not converge"
        self.solves_without_q_limits = False

    def warm(self) -> SteadyState | None:
        """From the solver's present point, which must hold the topology's admittances."""
        solver = self._solver
        solver.method = Method.BROYDEN
        if solver.setting is not self._problem.setting:
            solver.use(self._problem.setting)
        return self._regulate(self._devices()) if solver.converge_within_limits() else None

    def resume(self, near: Saved) -> SteadyState | None:
        """From the solution of the same grid at other injections."""
        self._load(near, self._problem.setting)
        return self.warm()

    def cold(self, near: Saved | None = None) -> SteadyState | None:
        """From a state `near` it, or else the one stored with the net; then from a linear flow."""
        solver, problem = self._solver, self._problem
        solver.method, stored = Method.NEWTON, None
        if near is None and not problem.layout.linear:
            stored = stored_start(self._topology, problem.slack)
        if stored is not None:
            near = self._saved(*stored)
            # Equal angles are a placeholder, and no solution.
            solved = (
                np.ptp(near.va) > 0 and self._load_stored(near) and solver.converge_within_limits()
            )
            if solved and (found := self._regulate(self._devices())):
                return found
        linear = self._linear_start()
        tries = [(linear, Method.NEWTON), (linear, Method.PIVOTING)]
        if near is not None:
            tries.insert(0 if stored is None else 1, (near, Method.NEWTON))
        for start, solver.method in tries:
            if solver.method is Method.PIVOTING:
                self._load(start, problem.setting)
                if not solver.needs_pivoting():
                    break
            if found := self._solve_from(start):
                return found
            # Another start or factorisation would lead to the same state, and the same end.
            if self.solves_without_q_limits:
                break
        return None

    def _saved(self, vm_pu: Floats, va_rad: Floats) -> Saved:
        order = self._problem.layout.node
        return Saved(
            vm_pu[order], va_rad[order], np.zeros(len(order), np.int8), np.zeros(len(order))
        )

    def _linear_start(self) -> Saved:
        problem, topology, row_of = self._problem, self._topology, self._problem.layout.row_of
        injected_pu = topology.grid.sum_at_nodes(topology.grid.units.node, problem.unit_p_mw)
        injected_pu = (injected_pu - topology.demand_mva.real) / topology.grid.base_mva
        set_points_pu = problem.regulation.own_target_pu
        if problem.layout.linear:
            set_points_pu = np.ones(len(row_of))
        return self._saved(*linear_start(topology, injected_pu, problem.slack, set_points_pu))

    def _load(self, start: Saved, setting: Setting) -> None:
        solver = self._solver
        solver.point.admittance[:] = solver.layout.matrix_pu(self._topology)
        solver.restore(start, setting)

    def _plant_q_pu(self) -> Floats:
        """What each row's plant would have to give at the present voltages."""
        solver, vm = self._solver, self._solver.point.vm
        solver.mismatch()
        constant, linear, square = solver.setting.schedule_pu.imag
        return solver.scratch.power.imag - (constant + vm * (linear + vm * square))

    def _level(self, q_pu: Floats, side: Kinds) -> Floats:
        setting = self._problem.setting
        rows = np.flatnonzero((setting.weight > 0) & (side == 0))
        given_pu, weight = (
            np.bincount(setting.regulated[rows], values[rows], len(q_pu))
            for values in (q_pu, setting.weight)
        )
        return given_pu / np.where(weight > 0, weight, 1)

    def _load_stored(self, stored: Saved) -> bool:
        """Start there with the plants on the sides that it shows. False if it is no solution."""
        setting, vm = self._problem.setting, stored.vm
        none = np.zeros(0, dtype=np.int64)
        self._load(stored, setting._replace(plants=none, group_start=none))
        q_pu, residual = self._plant_q_pu(), self._solver.mismatch()[1]
        least, most = np.einsum("iek,ki->ei", setting.q_limit_pu, [vm**0, vm, vm**2])
        low_pu = setting.target_pu - vm[setting.regulated]
        side = ((q_pu > most - _STORED_Q_PU) & (low_pu > _STORED_V_PU)).astype(np.int8)
        side -= (q_pu < least + _STORED_Q_PU) & (low_pu < -_STORED_V_PU)
        self._solver.restore(stored._replace(side=side, level=self._level(q_pu, side)), setting)
        return bool(np.abs(residual[::2]).sum() < 0.05 * np.abs(setting.schedule_pu.real).sum())

    def _solve_from(self, start: Saved) -> SteadyState | None:
        """First with each plant holding its own node without limits, which converges best."""
        solver, problem = self._solver, self._problem
        setting, side = problem.setting, np.zeros_like(start.side)
        local = setting
        if setting.weight.any():
            arguments = problem.topology, problem.unit_p_mw, problem.slack, problem.rules
            local = problem.setting_for(find_regulation(*arguments, remote=False))
        self._load(start._replace(side=side), local)
        if not solver.converge():
            return None
        unlimited = solver.save()._replace(level=self._level(self._plant_q_pu(), side))
        self.solves_without_q_limits = problem.rules.q_limits
        for gently in (False, True):
            self._load(unlimited, setting)
            solver.cycling = solver.cycling[:0]
            if solver.converge_within_limits(gently):
                return self._regulate(self._devices())
        self.reason = self._failure_reason()
        # Devices may bring in the reactive power that the plants lack.
        if (devices := self._devices()) is not None:
            self._load(unlimited, local)
            for _ in range(10):
                if not solver.converge() or (position := devices.plan(_MOST_STEPS)) is None:
                    break
                devices.move(position)
            if devices.topology is not self._topology and solver.converge():
                level = self._level(self._plant_q_pu(), side)
                solver.restore(solver.save()._replace(level=level), setting)
                if solver.converge_within_limits(gently=True):
                    return self._regulate(devices)
        return None

    def _leave_lower_branch(self) -> None:
        """A solution under the nose has a twin above it, which lies along its weakest mode.

        A twin that is further from nominal voltage is no better, and is not taken.
        """
        solver = self._solver
        if (mode := solver.reversed_mode()) is None:
            return
        low, method, solver.method = solver.save(), solver.method, Method.NEWTON
        for reach in (0.3, 0.6, 1.2):
            vm_pu, va_rad = low.vm * np.exp(reach * mode[1::2]), low.va + reach * mode[::2]
            solver.restore(low._replace(vm=vm_pu, va=va_rad), solver.setting)
            nearer = (
                solver.converge_within_limits()
                and np.abs(solver.point.vm - 1).max() < np.abs(low.vm - 1).max()
            )
            if nearer and solver.reversed_mode() is None:
                break
        else:
            solver.method = method
            solver.restore(low, solver.setting)
            solver.converge()

    def _failure_reason(self) -> str:
        solver, names = self._solver, self._topology.grid.nodes.name
        if len(solver.cycling):
            buses = listed(names[node] for node in solver.layout.node[solver.cycling])
            return f"the voltage collapses as the units at bus {buses} reach a reactive limit"
        if self._problem.rules.q_limits:
            return "the power flow converges only without reactive limits"
        return "the power flow converges only if units hold their own buses, not remote ones"

    def _devices(self) -> DeviceControl | None:
        if self._problem.rules.moves_devices and len(self._topology.grid.devices):
            return DeviceControl(self._topology, self._solver)
        return None

    def _regulate(self, devices: DeviceControl | None) -> SteadyState | None:
        """From a solved point, relieve the slacks and move the devices until neither is needed."""
        solver, problem, relief = self._solver, self._problem, self._relief
        grid, most_steps = self._topology.grid, _MOST_STEPS
        relief.reset()
        self._leave_lower_branch()
        for _ in range(_MOST_ROUNDS):
            pattern = solver.layout.pattern
            values, voltage, side = kernels.read(
                pattern, solver.setting, solver.point, solver.scratch
            )
            extra_mw = problem.slack_parts_mw * values[2, grid.units.node]
            if relief.adjust(extra_mw, 10 * solver.tolerance_pu * grid.base_mva):
                saved, problem = solver.save(), problem.at_outputs(relief.unit_p_mw)
                solver.use(problem.setting)
                if self._solve_again():
                    continue
                problem = self._problem
                solver.restore(saved, problem.setting)
                if relief.give_up() and self._solve_again():
                    continue
                self.reason = "the power flow does not converge once the imbalance is shared"
                return None
            if devices is None or (position := devices.plan(most_steps)) is None:
                if devices is None:
                    status = np.full(len(grid.devices), LOCKED, dtype=np.int8)
                    if len(status):
                        status[~self._topology.device_on] = OFF
                topology = self._topology if devices is None else devices.topology
                return SteadyState(
                    *(problem, topology, values[0], values[1], voltage, values[3], side),
                    *(relief.outputs_mw(extra_mw), status if devices is None else devices.status),
                    solver.reversed_mode() is not None,
                )
            saved, before = solver.save(), devices.topology.grid.devices.position
            devices.move(position)
            if not self._solve_again():
                if most_steps == 1:
                    moved = listed(map(grid.device_label, np.flatnonzero(position != before)), 3)
                    self.reason = f"the power flow does not converge once {moved} regulates"
                    return None
                most_steps = 1
                devices.move(before)
                solver.restore(saved, problem.setting)
                if not self._solve_again():
                    return None
        self.reason = "the controls do not come to rest"
        return None

    def _solve_again(self) -> bool:
        """After a small change: by the fast method, and if that fails by the careful one."""
        solver, method, saved = self._solver, self._solver.method, self._solver.save()
        if method is not Method.PIVOTING:
            solver.method = Method.BROYDEN
            solved, solver.method = solver.converge_within_limits(), Method.NEWTON
            if solved:
                return True
            solver.restore(saved, solver.setting)
        return solver.converge_within_limits(gently=True)
