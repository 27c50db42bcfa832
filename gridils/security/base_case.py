"""The operating point from which outages are studied."""

from gridils.grid.model import Grid
from gridils.grid.outage import Outage
from gridils.powerflow.solution import Solution
from gridils.powerflow.solve import PowerFlow
from gridils.security.rules import Rules
from gridils.security.verdict import Judge, Verdict


class BaseCase:
    """A grid with its power flow solved, and the judge of its outages. It pickles."""

    def __init__(self, grid: Grid, rules: Rules) -> None:
        self.grid, self.rules, self.flow = grid, rules, PowerFlow(grid, rules)
        self.judge = Judge(self.flow.base, rules)

    def assess(self, outage: Outage) -> tuple[Solution, Verdict]:
        """The state after `outage`, and whether it is secure."""
        solution = self.flow.solve(outage)
        return solution, self.judge.verdict(solution)

    @property
    def fault(self) -> str:
        """Why no outage can be studied from here; empty if they can."""
        base, verdict = self.flow.base, self.judge.intact
        if not base.converged:
            return base.reason
        if not base.solved.any():
            return "no island has both a source and a load"
        return verdict.reason if verdict.status == "failed" else ""
