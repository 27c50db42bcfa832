"""Checks a plan from its voltages alone, with none of the search's own formulas."""

from dataclasses import replace

import numpy as np

from gridils.arrays import Floats
from gridils.errors import listed
from gridils.findings import Check
from gridils.grid.topology import slack_units
from gridils.ilm.limit import OperatingPoint
from gridils.ilm.points import Actions
from gridils.ilm.study import INTACT, Study
from gridils.powerflow.flows import branch_flows, limits_mva

_TOLERANCE_PU = 1e-5


class Verifier:
    """Give it each state that the plan claims to secure."""

    def __init__(self, study: Study, actions: Actions) -> None:
        self._study, self._actions = study, actions
        self._tolerance_mw = _TOLERANCE_PU * study.grid.base_mva
        self._slack = slack_units(study.intact)
        self._emergency = study.grid.with_emergency_limits()
        self.checks: list[Check] = []
        self._check_actions()
        #: For each kind of limit that was not enforced, the states that break it.
        self._unenforced: dict[str, list[str]] = {}

    def inspect(self, state: int, point: OperatingPoint) -> None:
        study, grid, topology = self._study, self._study.grid, point.topology
        units, loads, kind = grid.units, grid.loads, study.settings.limit
        rated = grid if state == INTACT else self._emergency
        flows = branch_flows(
            topology, point.state, "ac", "current" if kind == "series-current" else kind
        )

        unit_mw, curtailed_mw = study.levers.spread(grid, self._actions.total_mw(state))
        output_mw = np.where(self._slack, point.state.unit_p_mw, units.p_mw + unit_mw)
        served_mva = loads.p_mw + 1j * loads.q_mvar - curtailed_mw * (1 + 1j * study.mvar_per_mw)
        needed_mva = (
            grid.sum_at_nodes(grid.branches.node.ravel(), flows.power_mva.ravel())
            + topology.shunt_pu.conj() * point.state.vm_pu**2 * grid.base_mva
            + (grid.sum_at_nodes(loads.node, served_mva) + grid.nodes.fixed_demand_mva)
            * topology.live
        )
        lack_mw = needed_mva.real - grid.sum_at_nodes(units.node, output_mw * topology.unit_on)
        self._add("power balance", np.abs(lack_mw))
        with_unit = np.isin(np.arange(len(grid.nodes)), units.node[topology.unit_on])
        self._add("reactive balance", np.abs(needed_mva.imag[~with_unit]), "Mvar")
        beyond_mw = np.maximum(output_mw - units.max_p_mw, units.min_p_mw - output_mw)
        # A set-point that was outside its limits already may stay as far out.
        before_mw = np.maximum(units.p_mw - units.max_p_mw, units.min_p_mw - units.p_mw).clip(0)
        self._add("output limits", (beyond_mw - before_mw * ~self._slack)[topology.unit_on])

        if kind != "none":
            measure_mva = flows.measure_mva
            if kind == "series-current":
                ends, branches = point.voltage_pu[grid.branches.node], grid.branches
                series_pu = (
                    np.abs(branches.mutual_pu * (ends[0] - ends[1])) * topology.circuit_share
                )
                series_mva = series_pu * grid.base_mva / branches.current_factor
                measure_mva = np.where(branches.table == "line", series_mva, measure_mva)
            limit_mva = limits_mva(replace(topology, grid=rated), "mva")
            self._add("flow limits", (measure_mva - limit_mva).ravel(), "MVA")
        self._note_unenforced(state, point, needed_mva.imag)

    def warnings(self) -> list[str]:
        return [
            f"The plan breaks {what} in {len(states)} of its states ({listed(states, 4)}). {mend}"
            for (what, mend), states in ((_UNENFORCED[k], s) for k, s in self._unenforced.items())
        ]

    def _add(self, name: str, errors: Floats, unit: str = "MW") -> None:
        self.checks.append(Check(name, float(errors.max(initial=0)), self._tolerance_mw, unit))

    def _check_actions(self) -> None:
        levers, actions = self._study.levers, self._actions
        for state, own_mw in actions.by_state().items():
            total_mw = actions.total_mw(state)
            errors = [
                total_mw - levers.upper_mw,
                levers.lower_mw - total_mw,
                -own_mw[~levers.is_unit],
            ]
            errors += [np.abs(own_mw) - levers.corrective_mw] * (state != INTACT)
            errors.append(np.abs(own_mw[self._study.tripped_levers(state)]))
            self._add("action limits", np.concatenate(errors))
            sums_mw = levers.slack_share[:, levers.row[levers.is_unit]] @ own_mw[levers.is_unit]
            least_mw, most_mw = self._study.balance_range_mw(state)
            self._add("rescheduling balances", np.maximum(sums_mw - most_mw, least_mw - sums_mw))

    def _note_unenforced(self, state: int, point: OperatingPoint, needed_mvar: Floats) -> None:
        study, topology = self._study, point.topology
        grid = study.grid if state == INTACT else self._emergency
        nodes, units, branches, vm_pu = grid.nodes, grid.units, grid.branches, point.state.vm_pu
        on = topology.unit_on
        low_mvar, high_mvar = (
            grid.sum_at_nodes(
                units.node[on], np.where(np.isnan(units.vm_pu), units.q_mvar, limit)[on]
            )
            for limit in (units.min_q_mvar, units.max_q_mvar)
        )
        beyond_mvar = np.maximum(needed_mvar - high_mvar, low_mvar - needed_mvar)[point.held]
        beyond_pu = np.maximum(vm_pu - nodes.max_vm_pu, nodes.min_vm_pu - vm_pu)
        ends = point.voltage_pu[branches.node]
        angle_rad = np.angle(ends[0] * ends[1].conj())
        wide = (angle_rad > branches.max_angle_rad) | (angle_rad < branches.min_angle_rad)
        for kind, broken in (
            ("voltage", beyond_pu[topology.live & nodes.is_bus] > 1e-4),
            ("reactive", beyond_mvar > 100 * self._tolerance_mw),
            ("angle", wide & (topology.circuit_share > 0)),
        ):
            if broken.any():
                self._unenforced.setdefault(kind, []).append(study.states[state].id)


_UNENFORCED = {
    "voltage": (
        "voltage limits",
        "--voltage-limits enforces them, except where a unit holds the voltage.",
    ),
    "reactive": ("units' reactive limits", "--q-limits enforces them, except at a slack."),
    "angle": ("angle limits", "This study does not enforce them."),
}
