"""How much of each reserve award the network would let through, by power flows."""

from dataclasses import replace

import numpy as np

from gridils.arrays import Floats, Ints
from gridils.grid.model import Grid
from gridils.grid.topology import Topology
from gridils.options.choices import DeviceRule, FlowKind, Model
from gridils.powerflow.rules import chosen_balance
from gridils.powerflow.solve import PowerFlow
from gridils.security.limits import FlowLimit
from gridils.security.rules import Rules
from gridils.security.series_current import SeriesCurrentLimit

_HALVINGS = 22


def flow_limit(grid: Grid, model: Model, limit: FlowKind, devices: DeviceRule) -> FlowLimit:
    """The ratings, with the rules of the power flows that test them."""
    rules = Rules(
        model=model,
        q_limits=False,
        devices=devices,
        balance=chosen_balance(grid, None, "slack"),
        limit="current" if limit == "series-current" else limit,
    )
    return (SeriesCurrentLimit if limit == "series-current" else FlowLimit)(grid, rules)


def spread_mw(topology: Topology, weight: Floats, injected_mw: Floats) -> Floats:
    """What is injected at the nodes of each island, shared among them by `weight`."""
    island = topology.island
    share = weight / np.bincount(island, weight).clip(1e-300)[island]
    return share * np.bincount(island, injected_mw)[island]


class DeliveryNetwork:
    """The intact grid at its schedule. A branch that is overloaded may not be loaded further.

    A call meets more demand, shared by `demand_mw` at each node. Without that it replaces
    generation lost anywhere, and every unit is lowered in proportion to its output.
    """

    def __init__(self, limit: FlowLimit, demand_mw: Floats | None = None) -> None:
        self.limit, self._demand_mw = limit, demand_mw
        self._flow = PowerFlow(limit.grid, limit.rules, 1e-10)
        self.start = self._flow.base
        #: By branch end.
        self.flow_mva, self.bound_mva = limit.values(self.start), limit.bounds(self.start)[1]

    def deliverable_share(self, node: Ints, called_mw: Floats) -> tuple[float, str]:
        """How much of a call at these nodes gets through, and what stops the rest."""
        low, high, obstacle = 0.0, 1.0, self._obstacle(node, called_mw)
        if not obstacle:
            return 1.0, ""
        for _ in range(_HALVINGS):
            share = (low + high) / 2
            found = self._obstacle(node, share * called_mw)
            low, high, obstacle = (low, share, found) if found else (share, high, obstacle)
        return low, obstacle

    def called_flow_mva(self, node: Ints, called_mw: Floats) -> Floats | None:
        """By branch end; None if the power flow has no solution."""
        topology, grid = self.start.topology, self.start.topology.grid
        injected_mw, units = grid.sum_at_nodes(node, called_mw), grid.units
        if self._demand_mw is None:
            output_mw = self.start.state.unit_p_mw.clip(0) * (units.table != "dcline")
            plant_mw = grid.sum_at_nodes(units.node, output_mw)
            share = spread_mw(topology, plant_mw, injected_mw) / plant_mw.clip(1e-9)
            units = replace(units, p_mw=units.p_mw - output_mw * share[units.node])
        else:
            injected_mw = injected_mw - spread_mw(topology, self._demand_mw, injected_mw)
        nodes = replace(grid.nodes, fixed_demand_mva=grid.nodes.fixed_demand_mva - injected_mw)
        found = self._flow.with_injections(replace(grid, units=units, nodes=nodes)).base
        return self.limit.values(found) if found.converged else None

    def _obstacle(self, node: Ints, called_mw: Floats) -> str:
        if (flow_mva := self.called_flow_mva(node, called_mw)) is None:
            return "no power flow solution"
        used = flow_mva / (np.maximum(self.bound_mva, self.flow_mva) + self.limit.tolerance)
        return self.limit.label(int(used.argmax())) if (used > 1).any() else ""
