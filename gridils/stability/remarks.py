"""What both stability studies say about the grid that they were given."""

import math

import numpy as np
from pandapower import pandapowerNet

from gridils.errors import bad_input, is_number, listed
from gridils.grid.compile import compile_grid
from gridils.grid.model import Grid
from gridils.grid.topology import Topology

_NOT_ENFORCED = ("rating", "voltage_limit", "output_limit", "weather")


def scaled_grid(net: pandapowerNet, load_scale: float) -> Grid:
    if not (is_number(load_scale) and 0 < load_scale < math.inf):
        raise bad_input(
            "load_scale", f"{load_scale!r} is not a factor above zero", "Give 1.15 for 115 %"
        )
    return compile_grid(net).with_load_scale(float(load_scale))


def grid_warnings(topology: Topology) -> list[str]:
    """The grid's cautions, less those about limits that neither study enforces."""
    grid = topology.grid
    found = [str(caution) for caution in grid.cautions if caution.topic not in _NOT_ENFORCED]
    dead = np.flatnonzero(grid.loads.in_service & ~topology.load_on & (grid.loads.p_mw != 0))
    if len(dead):
        found.append(
            f"{grid.loads.p_mw[dead].sum():,.1f} MW of load has no supply and is left out: "
            f"{listed(map(grid.load_label, dead))}."
        )
    return found
