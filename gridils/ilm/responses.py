"""The set-points of each state of a plan: those that it moves, and those that move themselves."""

import numpy as np
import pandas as pd

from gridils.arrays import Floats, Mask
from gridils.ilm.limit import OperatingPoint
from gridils.ilm.points import Actions
from gridils.ilm.study import INTACT, IlmStudy

_COLUMNS = ["state", "element", "column", "before", "after"]
_CONTROL_OF = {"tap_pos": "tap_control", "tap2_pos": "tap2_control", "step": "step_control"}


class Responses:
    """Give it the intact state first. An outage's rows are its changes from there."""

    def __init__(self, study: IlmStudy, actions: Actions) -> None:
        self._study, self._actions = study, actions
        self._position, self._offset_mw = study.given_position, np.zeros(len(study.given_mw))
        self._rows: list[tuple[str, str, str, float, float]] = []

    def record(self, state: int, point: OperatingPoint) -> None:
        study, name = self._study, self._study.states[state].id
        devices, units, set_points = point.grid.devices, point.grid.units, point.set_points
        if set_points is not None and len(set_points.device):
            devices = study.grid.devices
            self._rows += [
                (name, devices.id(row), _CONTROL_OF[devices.column[row]], 1.0, 0.0)
                for row in (set_points.device if state == INTACT else ())
            ]
        self._rows += [
            (name, devices.id(row), devices.column[row], self._position[row], devices.position[row])
            for row in np.flatnonzero(devices.position != self._position)
        ]
        moved_mw = study.controls.spread(study.grid, self._actions.total_mw(state))[0]
        before_mw = study.given_mw + moved_mw + self._offset_mw
        after_mw = _set_points_mw(point, before_mw)
        change_mw = np.where(
            np.abs(after_mw - before_mw) > study.negligible_mw, after_mw - before_mw, 0
        )
        self._rows += [
            (name, units.id(row), "p_mw", before_mw[row], after_mw[row])
            for row in np.flatnonzero(change_mw)
        ]
        self._rows += [(name, *row) for row in _new_slacks(point, study.flow.base.slack)]
        if state == INTACT:
            self._position, self._offset_mw = devices.position, change_mw

    def table(self) -> pd.DataFrame:
        return pd.DataFrame(self._rows, columns=_COLUMNS).astype({"before": float, "after": float})


def set_point_table(study: IlmStudy, actions: Actions) -> pd.DataFrame:
    """A voltage is that of the regulated `bus`. An outage's rows count from the intact state."""
    set_points, own, rows = study.controls.set_points, study.controls.is_set_point, []
    for state, action_mw in actions.by_state().items():
        if set_points is not None:
            earlier_mw = np.zeros(own.sum()) if state == INTACT else actions.preventive_mw[own]
            before = set_points.values(earlier_mw)
            after = set_points.values(actions.total_mw(state)[own])
            rows += [
                (study.states[state].id, *place, sign * before[at], sign * after[at])
                for at in np.flatnonzero((action_mw[own] != 0) & (before != after)).tolist()
                for *place, sign in _places(study, at)
            ]
    columns = ["state", "element", "bus", *_COLUMNS[2:]]
    return pd.DataFrame(rows, columns=columns).astype({"before": float, "after": float})


def _places(study: IlmStudy, at: int) -> list[tuple[str, str, str, int]]:
    """The element, bus and column of the net that hold one set-point, and its sign there."""
    grid, set_points = study.grid, study.controls.set_points
    assert set_points is not None
    units, devices = grid.units, grid.devices
    # The from ends of the links, and then their to ends, are the last rows of the units.
    first_to_end = len(units) - len(grid.links.sending)
    if at >= set_points.links.start:
        row = grid.links.sending[set_points.link[at - set_points.links.start]]
        return [
            (units.id(row), grid.bus_name(units.bus[row]), "p_mw", 1 if row < first_to_end else -1)
        ]
    if at >= set_points.devices.start:
        row = set_points.device[at - set_points.devices.start]
        return [(devices.id(row), grid.nodes.name[devices.node[row]], devices.column[row], 1)]
    node = set_points.node[at]
    holding = (units.regulated_node == node) & (units.vm_pu > 0) & units.in_service
    link_column = np.where(np.arange(len(units)) < first_to_end, "vm_from_pu", "vm_to_pu")
    column = np.where(units.table == "dcline", link_column, "vm_pu").tolist()
    return [
        (units.id(row), grid.nodes.name[node], column[row], 1) for row in np.flatnonzero(holding)
    ]


def _new_slacks(point: OperatingPoint, was_slack: Mask) -> list[tuple[str, str, float, float]]:
    """A gen for each island that has lost its slack, and the voltage at which its plant ends."""
    solution, units, rows = point.solved, point.grid.units, []
    regulation, new = solution.regulation, solution.slack & ~was_slack & (units.table == "gen")
    for node in sorted(set(units.node[new].tolist())):
        rows.append((units.id(np.flatnonzero(new & (units.node == node))[0]), "slack", 0.0, 1.0))
        voltages_pu = regulation.target_pu[node], point.state.vm_pu[regulation.regulated[node]]
        if solution.side[node]:
            plant = np.flatnonzero(
                regulation.regulating & (units.node == node) & (units.table == "gen")
            )
            rows += [(units.id(row), "vm_pu", *voltages_pu) for row in plant]
    return rows


def _set_points_mw(point: OperatingPoint, present_mw: Floats) -> Floats:
    """Those at which a net that has the outage built in has the point's outputs."""
    solution, units, output_mw = point.solved, point.grid.units, point.state.unit_p_mw
    on, external = point.topology.unit_on, units.table == "ext_grid"
    if solution.rules.balance != "weights":
        return np.where(on & ~(solution.slack & units.is_slack) & ~external, output_mw, present_mw)
    # The weights will share the imbalance again, and an external grid's set-point is always zero.
    weight = units.slack_weight * (on & units.is_source & (units.min_p_mw < units.max_p_mw))
    shares = (output_mw - np.where(external, 0, present_mw)) / np.where(weight > 0, weight, 1)
    found_mw, island = output_mw.copy(), point.topology.island[units.node]
    for number in np.unique(island[weight > 0]):
        takes = (weight > 0) & (island == number)
        fixed = shares[takes & external]
        level = fixed[np.abs(fixed).argmax()] if len(fixed) else np.median(shares[takes])
        found_mw[takes] -= level * weight[takes]
    return np.where(on & ~external, found_mw, present_mw)
