"""The operating point from which outages are studied."""

from dataclasses import replace

import numpy as np

from gridils.arrays import Floats
from gridils.grid.model import Grid
from gridils.grid.outage import Outage
from gridils.powerflow.solution import Solution
from gridils.powerflow.solve import PowerFlow
from gridils.powerflow.state import State
from gridils.security.rules import Rules
from gridils.security.verdict import Judge, Verdict


class BaseCase:
    """A grid with its power flow solved, and the judge of its outages. It pickles."""

    def __init__(self, grid: Grid, rules: Rules) -> None:
        self.grid, self.rules, self.flow = grid, rules, PowerFlow(grid, rules)
        self.judge = Judge(self.flow.base, rules)

    def assess(self, outage: Outage) -> tuple[Solution, Verdict]:
        """The state after `outage`, and whether it is secure."""
        solution = self.flow.solve(outage)
        return solution, self.judge.verdict(solution)

    @property
    def fault(self) -> str:
        """Why no outage can be studied from here; empty if they can."""
        base, verdict = self.flow.base, self.judge.intact
        if not base.converged:
            return base.reason
        if not base.solved.any():
            return "no island has both a source and a load"
        return verdict.reason if verdict.status == "failed" else ""


def grid_at(
    grid: Grid, state: State, unit_q_mvar: Floats, shed_mw: Floats, position: Floats
) -> Grid:
    """The grid whose power flow is this state, such as an optimum's, with the shed load off.

    The state's voltages become the regulators' targets, and `position` is that of the devices.
    """
    grid = grid.at_positions(position)
    units, loads = grid.units, grid.loads
    served = 1 - shed_mw / np.where(loads.p_mw > 0, loads.p_mw, 1)
    own_pu, remote_pu = state.vm_pu[units.node], state.vm_pu[units.remote_node]
    remote = (units.remote_node >= 0) & (remote_pu > 0)
    return replace(
        grid,
        nodes=replace(grid.nodes, stored_voltage_pu=state.voltage_pu),
        units=replace(
            units,
            p_mw=state.unit_p_mw,
            q_mvar=unit_q_mvar,
            vm_pu=np.where(np.isfinite(units.vm_pu) & (own_pu > 0), own_pu, units.vm_pu),
            remote_vm_pu=np.where(remote, remote_pu, units.remote_vm_pu),
            va_rad=state.va_rad[units.node],
        ),
        loads=replace(loads, p_mw=loads.p_mw * served, q_mvar=loads.q_mvar * served),
    )
