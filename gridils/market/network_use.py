"""What the network carries and what demand draws in one state, and their worth at nodal prices."""

from dataclasses import dataclass

import numpy as np

from gridils.arrays import Floats, Ints
from gridils.grid.topology import Topology
from gridils.market.statement import Source


@dataclass(frozen=True)
class NetworkUse:
    #: (2, branches): each end's node, and the active power that enters the branch there.
    node: Ints
    entering_mw: Floats
    #: By node: what the shunts take, and what loads, motors and wards draw.
    shunt_mw: Floats
    drawn_mw: Floats

    @classmethod
    def of(
        cls, topology: Topology, vm_pu: Floats, entering_mw: Floats, relief_mw: Floats | float = 0.0
    ) -> "NetworkUse":
        """`relief_mw` is taken off each load, as at 1 pu."""
        grid, loads = topology.grid, topology.grid.loads
        relief_mw = relief_mw * loads.voltage_factors(vm_pu)[0] * topology.load_on
        drawn_mw = topology.demand_at(vm_pu).real - grid.sum_at_nodes(loads.node, relief_mw)
        shunt_mw = topology.shunt_pu.real * vm_pu**2 * grid.base_mva
        return cls(grid.branches.node, entering_mw, shunt_mw, drawn_mw)

    def earnings_per_h(self, price: Floats, loss_part: Floats | None = None) -> dict[Source, float]:
        """What the network earns by buying and selling at the price of each node.

        `losses` is what the prices' loss parts collect, less the cost of the power that is lost.
        """
        loss_part = np.zeros(len(price)) if loss_part is None else loss_part
        through_mw = (self.entering_mw[0] - self.entering_mw[1]) / 2
        rise, loss_rise = (np.diff(part[self.node], axis=0)[0] for part in (price, loss_part))
        lost_per_h = self.entering_mw.sum(axis=0) @ price[self.node].mean(axis=0)
        lost_per_h += self.shunt_mw @ price[: len(self.shunt_mw)]
        return {
            "congestion rent": float(through_mw @ (rise - loss_rise)),
            "losses": float(through_mw @ loss_rise - lost_per_h),
        }

    def demand_per_h(self, price: Floats) -> float:
        return float(self.drawn_mw @ price[: len(self.drawn_mw)])
