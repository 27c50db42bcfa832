"""The grid from which outages are screened: after `--trip`, and at an optimum if need be."""

from gridils.grid.model import Grid
from gridils.grid.outage import Outage
from gridils.powerflow.rebase import grid_after
from gridils.powerflow.solve import PowerFlow
from gridils.security.base_case import grid_at, with_units_stopped
from gridils.security.rules import Rules
from gridils.shedding.attempt import Attempt


def tripped_grid(grid: Grid, rules: Rules, trip: Outage) -> Grid:
    """With `trip` out of service, and the outputs and device positions that it leads to."""
    return grid if trip == Outage() else grid_after(PowerFlow(grid, rules).solve(trip))


def grid_at_optimum(grid: Grid, optimum: Attempt) -> Grid:
    """With the optimum's outputs, voltages, device positions and stops, and its shed load off."""
    dispatch, case = optimum.dispatch, optimum.case
    assert dispatch is not None
    grid = grid_at(grid, dispatch.state, dispatch.unit_q_mvar, dispatch.shed_mw, case.position)
    return with_units_stopped(grid, case.stopped)
