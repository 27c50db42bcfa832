"""Demand that varies with the voltage."""

import numpy as np

from gridils.arrays import Complexes
from gridils.grid.topology import Topology


def demand_polynomial_mva(topology: Topology) -> Complexes:
    """Shape (3, nodes): what each live node draws at constant power, current and impedance."""
    grid, loads = topology.grid, topology.grid.loads
    terms = np.zeros((3, len(topology.live)), dtype=complex)
    terms[0] = topology.demand_mva
    if loads.vary_with_voltage:
        for power, (of_p, of_q) in ((1, loads.current_share), (2, loads.impedance_share)):
            drawn_mva = (loads.p_mw * of_p + 1j * loads.q_mvar * of_q) * topology.live[loads.node]
            terms[power] = grid.sum_at_nodes(loads.node, drawn_mva)
            terms[0] -= terms[power]
    return terms
