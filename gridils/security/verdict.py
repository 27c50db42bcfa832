"""Whether a solved outage is secure: one answer for every study."""

from collections import Counter
from typing import Literal, NamedTuple

from gridils.arrays import Floats
from gridils.errors import counted
from gridils.findings import Check
from gridils.grid.outage import Outage
from gridils.grid.topology import Topology
from gridils.powerflow.solution import Solution
from gridils.powerflow.verify import verify_flow
from gridils.security.cut_off import CutOff, before_outage, cut_off_from
from gridils.security.rules import Rules
from gridils.security.violations import Monitor, Violation

#: Where several apply, `failed` stands before `islanded`, and that before `diverged`.
Status = Literal["secure", "violated", "islanded", "diverged", "failed"]


class Verdict(NamedTuple):
    """`secure` means that an outage splits nothing, adds no violation and worsens none."""

    status: Status
    reason: str
    violations: tuple[Violation, ...]
    #: Of the power flow, apart from its solver. If one fails, the status is `failed`.
    checks: list[Check]
    cut_off: CutOff
    #: What `Monitor.flows` reads.
    flow_mva: Floats
    #: By branch; zero where it is off, unrated or not solved.
    loading_percent: Floats
    #: By node; NaN where it is dead, not solved or no bus.
    bus_vm_pu: Floats


class Judge:
    """Judges the outages of one grid against its intact power flow `base`. It pickles.

    If `base` has no solution, every violation after an outage is new.
    """

    def __init__(self, base: Solution, rules: Rules) -> None:
        self.base, self.rules, self.monitor = base, rules, Monitor(base, rules)
        self._before = before_outage(base, base.topology)
        #: Of the intact grid, with its existing violations.
        self.intact = self.verdict(base)

    def verdict(self, solution: Solution) -> Verdict:
        """With no outage the normal limits hold, and violations are `existing`."""
        monitor = self.monitor.on(solution)
        flow_mva, vm_pu = monitor.flows.read(solution), monitor.voltages.read(solution)
        if solution is self.base:
            violations = monitor.existing
        elif solution.topology.outage == Outage():
            violations = Monitor(solution, self.rules).existing
        else:
            violations = monitor.added(solution, flow_mva, vm_pu)
        status: Status = "violated" if violations else "secure"
        reasons = [self._summary(violations)] if violations else []
        if not solution.converged:
            status = "diverged"
            where = ", in one island or more" if solution.solved.any() else ""
            reasons.insert(0, solution.reason + where)
        if (cut_off := self.cut_off(solution.topology)).buses:
            status = "islanded"
            reasons.insert(0, str(cut_off))
        elif not solution.topology.live.any():
            status, reasons = "islanded", ["no island has both a source and a load"]
        elif cut_off.load_mw:
            reasons.append(f"{cut_off.load_mw:.1f} MW of load tripped")
        checks = verify_flow(solution) if solution.solved.any() else []
        if failed := [check for check in checks if not check.passed]:
            status, reasons = "failed", [*map(_failure, failed), *reasons]
        figures = flow_mva, monitor.loading_percent(flow_mva), vm_pu
        return Verdict(status, "; ".join(reasons), violations, checks, cut_off, *figures)

    def cut_off(self, topology: Topology) -> CutOff:
        """It needs no power flow of the outage."""
        if topology.live is self.base.topology.live:
            return CutOff()
        changed = bool(topology.outage.events)
        return cut_off_from(
            before_outage(self.base, topology) if changed else self._before, topology
        )

    def _summary(self, violations: tuple[Violation, ...]) -> str:
        """Such as `2 overloads, 1 low voltage`."""
        counts = Counter(map(self.monitor.noun, violations))
        return ", ".join(
            f"{counted(count, noun)} out of range" if "output" in noun else counted(count, noun)
            for noun, count in counts.items()
        )


def _failure(check: Check) -> str:
    return f"the state fails the check '{check.name}' by {check.worst_error:.3g} {check.unit}"
