"""Solves each outage and says how it ends."""

from collections import Counter
from dataclasses import dataclass

import numpy as np

from gridils.arrays import Floats, Mask
from gridils.errors import counted
from gridils.grid.model import Grid
from gridils.grid.outage import Outage
from gridils.powerflow.flows import LimitKind, Model
from gridils.powerflow.rules import FlowRules
from gridils.powerflow.solution import Solution
from gridils.powerflow.solve import PowerFlow
from gridils.screening.limits import Limits, extremes
from gridils.screening.records import Outcome, Status, Violation
from gridils.security.contingency import Contingency

_NOT_CONVERGED = "the power flow does not converge"


@dataclass(frozen=True)
class NoBaseCase:
    """No outage can be screened, as the intact grid has no power flow."""

    reason: str


class Screener:
    """Made by `prepare_screener`. It pickles, and brings no pandapower to a worker."""

    def __init__(self, flow: PowerFlow, limit: LimitKind) -> None:
        self.grid, self.flow = flow.grid, flow
        loads, intact = self.grid.loads, flow.base.topology
        self._live_bus = intact.live & self.grid.nodes.is_bus
        self._load_mw = self.grid.sum_at_nodes(loads.node, loads.p_mw)
        self._load_mw += self.grid.nodes.fixed_demand_mva.real
        units = self.grid.units
        generating_mw = flow.base.state.unit_p_mw.clip(min=0) * (units.table != "dcline")
        self._generation_mw = self.grid.sum_at_nodes(units.node, generating_mw)

        normal = Limits(self.grid, flow.rules.model, limit)
        dead_mw = float(self._load_mw[~intact.live].sum())
        #: The intact grid under its normal limits. Its cut-off load is what was dead already.
        self.base = self._outcome("base", flow.base, normal)._replace(
            cut_off_load_mw=dead_mw, unsupplied_load_mw=dead_mw
        )
        self.limits = normal.after(flow.base)

    def screen(self, contingency: Contingency) -> Outcome:
        """How the outage ends. An error in it gives the status `failed`."""
        try:
            return self._outcome(contingency.id, self.flow.solve(contingency.outage), self.limits)
        except Exception as error:
            return Outcome(contingency.id, "failed", f"{type(error).__name__}: {error}")

    def solve(self, outage: Outage) -> tuple[Solution, Floats]:
        """The full state after one outage, and the loading of each branch in percent."""
        solution = self.flow.solve(outage)
        unsolved = (solution.topology.live & ~solution.solved)[self.grid.branches.node[0]]
        return solution, np.where(unsolved, np.nan, 100 * self.limits.measure(solution)[1])

    def _outcome(self, name: str, solution: Solution, limits: Limits) -> Outcome:
        values, loading, end = limits.measure(solution)
        violations = limits.violations(solution, values, end)
        status: Status = "violated" if violations else "secure"
        reasons = [_summary(violations)] if violations else []
        if not solution.converged:
            status = "diverged"
            reasons.insert(
                0, _NOT_CONVERGED + " in one island or more" * bool(solution.solved.any())
            )

        load_mw = generation_mw = unsupplied_mw = 0.0
        cut_off = self._cut_off(solution)
        if cut_off is not None:
            status, count = "islanded", int(np.count_nonzero(cut_off[self.grid.buses.node]))
            load_mw = float(self._load_mw[cut_off].sum())
            generation_mw = float(self._generation_mw[cut_off].sum())
            unsupplied_mw = float(self._load_mw[cut_off & ~solution.topology.live].sum())
            reasons.insert(
                0,
                f"{counted(count, 'bus')} cut off, with {load_mw:.1f} MW of load "
                f"and {generation_mw:.1f} MW of generation",
            )
        outcome = Outcome(
            name,
            status,
            "; ".join(reasons),
            solution.converged,
            cut_off_load_mw=load_mw,
            cut_off_generation_mw=generation_mw,
            unsupplied_load_mw=unsupplied_mw,
            unmet_mw=solution.sharing.unmet_mw,
            surplus_mw=solution.sharing.surplus_mw,
            violations=violations,
        )
        if not solution.converged and not solution.solved.any():
            return outcome

        vm_pu = values[limits.starts[2] : limits.starts[3]]
        low, high = extremes(vm_pu)
        row = int(loading.argmax()) if loading.any() else None
        return outcome._replace(
            max_loading_percent=0.0 if row is None else 100 * float(loading[row]),
            max_loading_branch=row,
            min_vm_pu=float(vm_pu[low]) if low >= 0 else 0.0,
            min_vm_node=low if low >= 0 else None,
            max_vm_pu=float(vm_pu[high]) if high >= 0 else 0.0,
            max_vm_node=high if high >= 0 else None,
        )

    def _cut_off(self, solution: Solution) -> Mask | None:
        """The nodes outside the largest live piece of their island; None if no bus is."""
        topology, intact = solution.topology, self.flow.base.topology
        if topology.live is intact.live:
            return None
        pieces = topology.reference[np.argsort(topology.island[topology.reference])]
        largest = np.full(len(intact.island_has_source), -1)
        for node in pieces[::-1]:
            largest[intact.island[node]] = topology.island[node]
        cut_off = intact.live & (topology.island != largest[intact.island])
        return cut_off if (cut_off & self._live_bus).any() else None


def prepare_screener(
    grid: Grid, model: Model = "ac", limit: LimitKind = "mva", q_limits: bool = True
) -> Screener | NoBaseCase:
    """Solve and factorise the intact grid."""
    flow = PowerFlow(grid, FlowRules(model, q_limits, "locked"))
    if not flow.base.converged:
        return NoBaseCase(f"{flow.base.reason} before any outage")
    if not flow.base.solved.any():
        return NoBaseCase("no island has both a source and a load before any outage")
    return Screener(flow, limit)


_NOUNS = {
    "flow_mva": "overload",
    "min_angle_deg": "wide angle",
    "max_angle_deg": "wide angle",
    "min_vm_pu": "low voltage",
    "max_vm_pu": "high voltage",
    "min_p_mw": "unit output",
    "max_p_mw": "unit output",
}


def _summary(violations: tuple[Violation, ...]) -> str:
    """Such as `2 overloads, 1 low voltage`."""
    counts = Counter(_NOUNS[violation.kind] for violation in violations)
    return ", ".join(
        counted(count, noun) + " out of range" * (noun == "unit output")
        for noun, count in counts.items()
    )
