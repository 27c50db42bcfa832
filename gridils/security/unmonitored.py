"""What no verdict covers, though it is past a limit."""

import numpy as np

from gridils.grid.model import Grid
from gridils.security.limits import FlowLimit, SolvedPoint
from gridils.security.rules import Rules

# Less than this beyond a limit is rounding.
_LEAST_PERCENT, _LEAST_PU = 100.01, 1e-4


class Unmonitored:
    """Keeps the worst loading and voltage that it is shown. `after` names the outage, if any."""

    def __init__(self, grid: Grid, rules: Rules) -> None:
        self._grid, self._rules = grid, rules
        self._branches = ~grid.branches.monitored & (rules.limit != "none")
        self._nodes = ~grid.nodes.monitored & grid.nodes.is_bus & (rules.model == "ac")
        self.exist = bool(self._branches.any() or self._nodes.any())
        self._loading, self._voltage = (_LEAST_PERCENT, ""), (_LEAST_PU, "")

    def see(self, point: SolvedPoint, after: str = "") -> None:
        if not self.exist:
            return
        topology, nodes = point.topology, self._grid.nodes
        share = topology.circuit_share
        flow_mva = FlowLimit(topology.grid, self._rules).values(point).reshape(2, -1)
        rating_mva = topology.grid.branches.rating_mva * np.where(share > 0, share, 1)
        percent = 100 * (flow_mva / rating_mva).max(axis=0) * self._branches
        if percent.any():
            self.see_loading(int(percent.argmax()), percent.max(), after)
        for node in np.flatnonzero(self._nodes & topology.live[: len(nodes)]).tolist():
            self.see_voltage(node, point.state.vm_pu[node], after)

    def see_loading(self, row: int | None, percent: float | None, after: str) -> None:
        if row is not None and percent and self._branches[row] and percent > self._loading[0]:
            found = f"{self._grid.branch_label(row)} is at {percent:.1f} % of its normal rating"
            self._loading = percent, found + _after(after)

    def see_voltage(self, node: int | None, vm_pu: float | None, after: str) -> None:
        nodes = self._grid.nodes
        if node is None or vm_pu is None or node >= len(nodes) or not self._nodes[node]:
            return
        low, high = nodes.min_vm_pu[node], nodes.max_vm_pu[node]
        if (beyond_pu := max(low - vm_pu, vm_pu - high)) > self._voltage[0]:
            found = f"bus {nodes.name[node]} is at {vm_pu:.4f} pu{_after(after)}"
            self._voltage = beyond_pu, f"{found}, outside its normal {low:g} to {high:g}"

    def warnings(self) -> list[str]:
        return [
            f"Not monitored, and so in no verdict: {found}. Others may be past a limit too."
            for _, found in (self._loading, self._voltage)
            if found
        ]


def _after(outage: str) -> str:
    return f" after {outage}" if outage else ""


def unmonitored_warnings(point: SolvedPoint, rules: Rules) -> list[str]:
    """For a study of one state."""
    found = Unmonitored(point.topology.grid, rules)
    found.see(point)
    return found.warnings()


def deviation_warnings(grid: Grid, rules: Rules) -> list[str]:
    if rules.model == "dc" and grid.nodes.limit_deviation:
        return ["The DC model has no voltages, so their deviation limits were not checked."]
    return []
