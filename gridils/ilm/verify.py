"""Checks a plan: its powers and flows with none of the search's formulas, other limits afresh."""

from dataclasses import replace

import numpy as np

from gridils.arrays import Floats
from gridils.errors import listed
from gridils.findings import Check
from gridils.ilm.limit import OperatingPoint
from gridils.ilm.network_limits import FlowLimit, OutputLimit
from gridils.ilm.points import Actions, Snapshot
from gridils.ilm.securing import IlmPlan
from gridils.ilm.study import INTACT, IlmStudy
from gridils.powerflow.controls.devices import HUNTING
from gridils.powerflow.flows import Flows, branch_flows, limits_mva
from gridils.powerflow.remarks import flow_warnings
from gridils.powerflow.verify import verify_flow
from gridils.security.unmonitored import Unmonitored

_TOLERANCE_PU = 1e-5


class Verifier:
    """Give it each state that the plan claims to secure."""

    def __init__(self, study: IlmStudy, actions: Actions) -> None:
        self._study, self._actions = study, actions
        self._tolerance_mw = _TOLERANCE_PU * study.grid.base_mva
        self.checks: list[Check] = []
        self._check_actions()
        self._intact_warnings: list[str] = []
        self._hunting: list[str] = []
        self._unmonitored = Unmonitored(study.grid, study.rules)

    def inspect(self, state: int, point: OperatingPoint) -> None:
        study, solution = self._study, point.solved
        self.checks += verify_flow(solution)
        flows = branch_flows(point.topology, point.state, "ac", study.rules.limit)
        self._check_powers(state, point, flows)
        if (
            study.settings.limit != "none"
            and np.isfinite(study.grid.branches.emergency_limit_mva).any()
        ):
            self._check_flows(state, point, flows)
        self._check_interfaces(state, point, flows)
        self._check_deviations(point)
        self._unmonitored.see(point, "" if state == INTACT else study.states[state].id)
        if state == INTACT:
            self._intact_warnings = flow_warnings(solution, study.grid)
        elif (solution.device_status == HUNTING).any():
            self._hunting.append(study.states[state].id)

    def warnings(self) -> list[str]:
        found = []
        if self._hunting:
            found.append(
                f"A regulating device hunts, and is stopped outside its band, after "
                f"{listed(self._hunting, 4)}. `gridils flow --trip` shows it."
            )
        return [*found, *self._unmonitored.warnings(), *self._intact_warnings]

    def _add(self, name: str, errors: Floats, unit: str = "MW") -> None:
        self.checks.append(Check(name, float(errors.max(initial=0)), self._tolerance_mw, unit))

    def _check_powers(self, state: int, point: OperatingPoint, flows: Flows) -> None:
        """That the state is the one of the schedule with the plan's actions."""
        study, grid, topology, vm_pu = (
            self._study,
            self._study.grid,
            point.topology,
            point.state.vm_pu,
        )
        units, loads, slack = grid.units, grid.loads, study.flow.base.slack
        unit_mw, curtailed_mw = study.controls.spread(grid, self._actions.total_mw(state))
        takes = point.solved.slack if study.rules.balance == "slack" else units.is_source
        output_mw = np.where(takes, point.state.unit_p_mw, units.p_mw + unit_mw)
        of_p, of_q = loads.voltage_factors(vm_pu)
        served_mvar = (loads.q_mvar - curtailed_mw * study.mvar_per_mw) * of_q
        served_mva = (loads.p_mw - curtailed_mw) * of_p + 1j * served_mvar
        mismatch_mva = (
            grid.sum_at_nodes(grid.branches.node.ravel(), flows.power_mva.ravel())
            + topology.shunt_pu.conj() * vm_pu**2 * grid.base_mva
            + (grid.sum_at_nodes(loads.node, served_mva) + grid.nodes.fixed_demand_mva)
            * topology.live
            - grid.sum_at_nodes(
                units.node, (output_mw + 1j * point.solved.unit_q_mvar) * topology.unit_on
            )
        )
        self._add("power balance", np.abs(mismatch_mva.real))
        self._add("reactive balance", np.abs(mismatch_mva.imag), "Mvar")
        beyond_mw = np.maximum(output_mw - units.max_p_mw, units.min_p_mw - output_mw)
        # A set-point that was outside its limits already may stay as far out.
        before_mw = np.maximum(units.p_mw - units.max_p_mw, units.min_p_mw - units.p_mw).clip(0)
        self._add("output limits", (beyond_mw - before_mw * ~slack)[topology.unit_on])

    def _check_flows(self, state: int, point: OperatingPoint, flows: Flows) -> None:
        grid, topology, measure_mva = point.grid, point.topology, flows.measure_mva
        if self._study.settings.limit == "series-current":
            ends, branches = point.voltage_pu[grid.branches.node], grid.branches
            series_pu = np.abs(branches.mutual_pu * (ends[0] - ends[1])) * topology.circuit_share
            series_mva = series_pu * grid.base_mva / branches.current_factor
            measure_mva = np.where(branches.table == "line", series_mva, measure_mva)
        rated = grid if state == INTACT else grid.with_emergency_limits()
        limit_mva = limits_mva(replace(topology, grid=rated), "mva")
        self._add("flow limits", (measure_mva - limit_mva).ravel(), "MVA")

    def _check_interfaces(self, state: int, point: OperatingPoint, flows: Flows) -> None:
        if len(interfaces := point.grid.interfaces):
            sent_mw = flows.power_mva[interfaces.end, interfaces.branch].real
            across_mw = np.bincount(interfaces.interface, sent_mw)
            low, high = interfaces.limits_mw if state == INTACT else interfaces.emergency_limits_mw
            self._add("interface limits", np.maximum(low - across_mw, across_mw - high))

    def _check_deviations(self, point: OperatingPoint) -> None:
        nodes = self._study.grid.nodes
        if point.before is not None and nodes.limit_deviation:
            own = slice(len(nodes))
            change_pu = point.state.vm_pu[own] - point.before.state.vm_pu
            beyond = np.maximum(-change_pu - nodes.max_drop_pu, change_pu - nodes.max_rise_pu)
            worst_pu = beyond[point.topology.live[own] & point.before.topology.live].max(initial=0)
            self.checks.append(Check("voltage deviation limits", worst_pu, _TOLERANCE_PU, "pu"))

    def _check_actions(self) -> None:
        controls, actions = self._study.controls, self._actions
        for state, own_mw in actions.by_state().items():
            total_mw = actions.total_mw(state)
            errors = [
                total_mw - controls.upper_mw,
                controls.lower_mw - total_mw,
                -own_mw[controls.is_load],
                np.abs(own_mw[self._study.tripped_controls(state)]),
            ]
            if state != INTACT:
                errors.append(np.abs(own_mw) - controls.corrective_mw)
            self._add("action limits", np.concatenate(errors))
            sums_mw = self._study.slack_shares(state) @ own_mw[controls.is_unit]
            least_mw, most_mw = self._study.balance_range_mw(state)
            self._add("rescheduling balances", np.maximum(sums_mw - most_mw, least_mw - sums_mw))


def limit_checks(plan: IlmPlan) -> list[Check]:
    """Each limit other than flows and outputs, read again from scratch where it was watched."""
    study, fresh = plan.scope.study, Snapshot(plan.scope.study, plan.actions)
    checks = []
    for key in plan.search.watch:
        limit = study.limits[key[1]]
        if limit.name != FlowLimit.name and not isinstance(limit, OutputLimit):
            reading = fresh.reading(key)
            free = plan.search.leeway.free(key, slice(None))
            worst = (limit.excess(reading) - free).max(initial=0) if reading else np.nan
            checks.append(Check(limit.name, float(worst), 2 * limit.tolerance, limit.unit))
    return checks
