"""States what each node must meet, in the kernels' terms."""

import numpy as np

from gridils.arrays import Floats, Mask
from gridils.grid.topology import Topology
from gridils.powerflow.controls.voltage_regulation import Regulation
from gridils.powerflow.controls.zip_loads import demand_polynomial_mva
from gridils.powerflow.dc import dc_susceptance_pu, shift_injections_pu
from gridils.powerflow.layout import Layout
from gridils.powerflow.workspace import DEAD, LIMITED_SLACK, PQ, PV, SLACK, Setting


def build_setting(
    layout: Layout, topology: Topology, unit_p_mw: Floats, slack: Mask, regulation: Regulation
) -> Setting:
    grid, units, order, row_of = topology.grid, topology.grid.units, layout.node, layout.row_of
    size, row = len(order), row_of[units.node]
    kind = np.where(topology.live[order], np.int8(PV if layout.linear else PQ), np.int8(DEAD))
    kind[row[slack]] = SLACK if layout.linear else LIMITED_SLACK

    if layout.linear:
        schedule_pu = np.zeros((3, size), dtype=complex)
        shifted_pu = shift_injections_pu(grid, dc_susceptance_pu(topology))
        schedule_pu[0] = (shifted_pu - (topology.demand_mva / grid.base_mva + topology.shunt_pu))[
            order
        ].real
    else:
        schedule_pu = demand_polynomial_mva(topology).take(order, axis=1) / -grid.base_mva
    schedule_pu[0] += np.bincount(row, unit_p_mw * topology.unit_on / grid.base_mva, size)
    np.add.at(schedule_pu.imag, (units.q_exponent, row), regulation.fixed_q_mvar / grid.base_mva)

    on, q_limit_pu = regulation.regulating, np.zeros((size, 2, 3))
    limits_pu = regulation.q_limits_mvar[:, on] / grid.base_mva
    limits_pu = np.where(regulation.limited[units.node[on]], limits_pu, [[-np.inf], [np.inf]])
    for end, limit_pu in enumerate(limits_pu):
        np.add.at(q_limit_pu[:, end], (row[on], units.q_exponent[on]), limit_pu)

    regulated, weight = regulation.regulated[order], regulation.weight[order]
    plants = np.flatnonzero(regulated >= 0)
    regulated[plants] = row_of[regulated[plants]]
    plants = plants[np.argsort(regulated[plants], kind="stable")]
    varying = (weight > 0) | (schedule_pu[1] != 0) | (schedule_pu[2] != 0)
    varying[row[on & (units.q_exponent > 0)]] = True
    return Setting(
        kind=kind,
        schedule_pu=schedule_pu,
        varying=np.flatnonzero(varying),
        plants=plants,
        group_start=np.flatnonzero(np.diff(regulated[plants], prepend=-1, append=size)),
        regulated=regulated,
        target_pu=regulation.target_pu[order],
        weight=weight,
        q_limit_pu=q_limit_pu,
        limited=bool(np.isfinite(limits_pu).any()),
    )
