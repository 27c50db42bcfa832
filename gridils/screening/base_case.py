"""The operating point from which outages are screened."""

from dataclasses import replace

import numpy as np

from gridils.grid.model import Grid
from gridils.grid.outage import Outage
from gridils.grid.topology import apply_outage, slack_units
from gridils.powerflow.controls.balance import island_deficits_mw, share_lost_power
from gridils.powerflow.flows import branch_flows
from gridils.shedding.study import Dispatch, Study


def grid_after(study: Study, trip: Outage) -> Grid:
    """The grid with `trip` out of service, and the power it gave shared among the other units."""
    grid = study.grid
    if trip == Outage():
        return grid
    branches, units, shunts = grid.branches, grid.units, grid.shunts
    flows = branch_flows(apply_outage(grid, Outage()), study.before, study.settings.model, "mw")
    topology, before_mw = apply_outage(grid, trip), study.before.unit_p_mw
    deficit_mw = island_deficits_mw(topology, before_mw, flows.power_mva.real)
    sharing = share_lost_power(topology, "headroom", slack_units(topology), before_mw, deficit_mw)
    share = trip.circuit_share(grid)
    left = np.where(share > 0, share, 1)
    unit_on = units.in_service & ~np.isin(np.arange(len(units)), trip.units)
    shunt_on = shunts.in_service & ~np.isin(np.arange(len(shunts)), trip.shunts)
    return replace(
        grid,
        branches=replace(
            branches,
            in_service=share > 0,
            circuits=np.rint(branches.circuits * left).astype(np.int64),
            series_pu=branches.series_pu * share,
            charging_pu=branches.charging_pu * share,
            dc_susceptance_pu=np.where(share > 0, branches.dc_susceptance_pu, 0) * share,
            rating_mva=branches.rating_mva * left,
            limit_mva=branches.limit_mva * left,
            emergency_limit_mva=branches.emergency_limit_mva * left,
        ),
        units=replace(units, in_service=unit_on, p_mw=sharing.unit_p_mw),
        shunts=replace(shunts, in_service=shunt_on, admittance_pu=shunts.admittance_pu * shunt_on),
    )


def grid_at(grid: Grid, dispatch: Dispatch) -> Grid:
    """The grid with an optimum's outputs and voltages as its set-points, and its shed load off."""
    units, loads, state = grid.units, grid.loads, dispatch.state
    served = 1 - dispatch.shed_mw / np.where(loads.p_mw > 0, loads.p_mw, 1)
    held_pu = state.vm_pu[units.node]
    return replace(
        grid,
        nodes=replace(grid.nodes, stored_voltage_pu=state.voltage_pu),
        units=replace(
            units,
            p_mw=state.unit_p_mw,
            q_mvar=dispatch.unit_q_mvar,
            vm_pu=np.where(np.isfinite(units.vm_pu) & (held_pu > 0), held_pu, units.vm_pu),
            va_rad=state.va_rad[units.node],
        ),
        loads=replace(loads, p_mw=loads.p_mw * served, q_mvar=loads.q_mvar * served),
    )
