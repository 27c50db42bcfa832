"""How much of each reserve award the network would let through."""

from dataclasses import replace

import numpy as np
from pandapower import pandapowerNet

from gridils.arrays import Floats, Ints
from gridils.errors import bad_input, listed
from gridils.grid.bus_lookup import energised_bus
from gridils.ilm.compile import compile_study
from gridils.ilm.limit import OperatingPoint
from gridils.ilm.network_limits import FlowKind, FlowLimit
from gridils.ilm.points import operating_point
from gridils.ilm.securing import untouched
from gridils.ilm.study import INTACT, Settings
from gridils.market.reserve_bids import Bids
from gridils.powerflow.rules import DeviceRule

_HALVINGS = 22


class DeliveryNetwork:
    """The intact grid at its schedule.

    Reserve replaces generation lost anywhere, so a call is balanced by lowering every unit in
    proportion to its output. A branch that is overloaded already may not be loaded further.
    """

    def __init__(
        self, net: pandapowerNet, bids: Bids, limit: FlowKind, devices: DeviceRule
    ) -> None:
        settings = Settings(means="reschedule", limit=limit, devices=devices)
        self._study = study = compile_study(net, settings, "none")
        self.grid, self._limit = study.grid, FlowLimit(study.grid, study.rules, limit)
        self._node = self._supplier_nodes(bids)
        start = untouched(study).point(INTACT, INTACT)
        if start is None:
            fault = "its power flow does not converge, so deliveries cannot be tested"
            raise bad_input(self.grid.name, fault, "Give set-points that solve")
        self._start, reading = start, self._limit.read(start)
        self._allowed_mva = np.maximum(reading.bound, reading.value) + self._limit.tolerance
        units = self.grid.units
        self._output_mw = start.state.unit_p_mw.clip(0) * (units.table != "dcline")

    def deliverable_share(self, called_mw: Floats) -> tuple[float, str]:
        """How much of a call on each supplier gets through, and what stops the rest."""
        low, high, obstacle = 0.0, 1.0, self._obstacle(called_mw)
        if not obstacle:
            return 1.0, ""
        for _ in range(_HALVINGS):
            share = (low + high) / 2
            found = self._obstacle(share * called_mw)
            low, high, obstacle = (low, share, found) if found else (share, high, obstacle)
        return low, obstacle

    def _obstacle(self, called_mw: Floats) -> str:
        point = self._called(called_mw)
        if point is None:
            return "no power flow solution"
        reading = self._limit.read(point)
        used = reading.value / self._allowed_mva
        return reading.label(int(used.argmax())) if (used > 1).any() else ""

    def _called(self, called_mw: Floats) -> OperatingPoint | None:
        grid, topology = self._start.grid, self._start.topology
        injected_mw = grid.sum_at_nodes(self._node, called_mw)
        island, count = topology.island[grid.units.node], topology.island.max() + 1
        lost_mw = np.bincount(topology.island, injected_mw, count)
        share = lost_mw / np.bincount(island, self._output_mw, count).clip(1e-9)
        units = replace(grid.units, p_mw=grid.units.p_mw - self._output_mw * share[island])
        nodes = replace(grid.nodes, fixed_demand_mva=grid.nodes.fixed_demand_mva - injected_mw)
        flow = self._study.flow.with_injections(replace(grid, units=units, nodes=nodes))
        return operating_point(self._study, flow.base)

    def _supplier_nodes(self, bids: Bids) -> Ints:
        suppliers = bids.suppliers
        if blank := [
            name for name, bus in zip(suppliers.name, suppliers.bus, strict=True) if not bus
        ]:
            fault = f"no bus is given for {listed(blank)}"
            raise bad_input(bids.place, fault, "Give each supplier its bus, or leave out --net")
        rows = [
            energised_bus(self._study.intact, bus, f"{bids.place}, supplier '{name}'")
            for name, bus in zip(suppliers.name, suppliers.bus, strict=True)
        ]
        return self.grid.buses.node[rows]
