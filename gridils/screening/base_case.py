"""The grid from which outages are screened, after `--trip`."""

from gridils.grid.model import Grid
from gridils.grid.outage import Outage
from gridils.powerflow.rebase import grid_after
from gridils.powerflow.solve import PowerFlow
from gridils.security.rules import Rules


def tripped_grid(grid: Grid, rules: Rules, trip: Outage) -> Grid:
    """With `trip` out of service, and the outputs and device positions that it leads to."""
    return grid if trip == Outage() else grid_after(PowerFlow(grid, rules).solve(trip))
