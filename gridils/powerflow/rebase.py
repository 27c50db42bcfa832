"""Makes a solved outage the intact grid of a further study."""

from dataclasses import replace

import numpy as np

from gridils.grid.model import Grid
from gridils.powerflow.solution import Solution


def grid_after(solution: Solution) -> Grid:
    """The grid with the outage out of service, and the outputs and positions that it led to.

    Its power flow under the same rules is that solution.
    """
    grid, trip, state = solution.topology.grid, solution.topology.outage, solution.state
    branches, units, shunts, nodes = grid.branches, grid.units, grid.shunts, grid.nodes
    share = trip.circuit_share(grid)
    left = np.where(share > 0, share, 1)
    unit_on = units.in_service & ~np.isin(np.arange(len(units)), trip.units)
    shunt_on = shunts.in_service & ~np.isin(np.arange(len(shunts)), trip.shunts)
    buses = grid.buses
    if trip.buses:
        faulted = np.isin(np.arange(len(buses)), trip.buses)
        buses = replace(buses, in_service=buses.in_service & ~faulted)
    if solution.converged and solution.rules.model == "ac":
        nodes = replace(nodes, stored_voltage_pu=solution.voltage_pu)
    return replace(
        grid,
        events=(),
        buses=buses,
        nodes=nodes,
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
            short_term_limit_mva=branches.short_term_limit_mva * left,
        ),
        units=replace(units, in_service=unit_on, p_mw=state.unit_p_mw),
        shunts=replace(shunts, in_service=shunt_on, admittance_pu=shunts.admittance_pu * shunt_on),
    )
