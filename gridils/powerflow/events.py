"""What the power flow needs of the intact state, to solve a grid that events have changed."""

import numpy as np

from gridils.arrays import Floats
from gridils.grid.topology import Topology
from gridils.powerflow.layout import Layout
from gridils.powerflow.solution import Solution
from gridils.powerflow.solver import Saved

# The intact power flow balances no better than this.
_NOISE_PU = 1e-5


def event_deficits_mw(topology: Topology, base: Solution, flow_mw: Floats) -> Floats:
    """What each island lacks at the voltages and losses of `base`, and the outputs in its grid.

    `flow_mw` is the power that entered each end of each branch in `base`.
    """
    grid, island = topology.grid, topology.island
    vm_pu = np.where(base.solved, base.state.vm_pu, 1.0)[grid.nodes.origins(len(base.solved))]
    node_deficit_mw = topology.demand_at(
        vm_pu if base.rules.model == "ac" else np.ones(len(vm_pu))
    ).real
    node_deficit_mw = node_deficit_mw + topology.shunt_pu.real * vm_pu**2 * grid.base_mva
    node_deficit_mw -= grid.sum_at_nodes(grid.units.node, grid.units.p_mw * topology.unit_on)
    one, other = grid.branches.node
    node_deficit_mw += grid.sum_at_nodes(one, flow_mw.sum(axis=0) * (island[one] == island[other]))
    deficit_mw = np.bincount(island, node_deficit_mw, len(topology.island_has_source))
    return np.where(np.abs(deficit_mw) > _NOISE_PU * grid.base_mva, deficit_mw, 0.0)


def carried_over(near: Saved, before: Layout, after: Layout, topology: Topology) -> Saved:
    """A start in another layout, with each new node where the one that it left was."""
    origin = topology.grid.nodes.origins(len(before.node))
    return Saved._make(values[before.row_of[origin[after.node]]] for values in near)
