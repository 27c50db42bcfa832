"""Solves each outage and keeps a small record of how it ends."""

import math
from dataclasses import dataclass

import numpy as np

from gridils.arrays import Floats, Mask
from gridils.compiled import kernel
from gridils.errors import listed
from gridils.grid.model import Grid
from gridils.grid.outage import Outage
from gridils.options.choices import Balance, DeviceRule, LimitKind, Model
from gridils.powerflow.controls.devices import AT_LIMIT, HUNTING, NO_EFFECT
from gridils.powerflow.remarks import slack_excesses_mvar
from gridils.powerflow.rules import chosen_balance
from gridils.powerflow.solution import Solution
from gridils.powerflow.tables import moved_devices
from gridils.screening.records import Outcome
from gridils.security.base_case import BaseCase
from gridils.security.contingency import Contingency
from gridils.security.ratings import AsRatedWatch
from gridils.security.rules import Rules
from gridils.security.verdict import Verdict


@dataclass(frozen=True)
class NoBaseCase:
    """No outage can be screened, as the intact grid has no power flow."""

    reason: str


class Screener:
    """Made by `screener_for`. It pickles, and brings no pandapower to a worker."""

    def __init__(self, base_case: BaseCase) -> None:
        self.grid, self.rules = base_case.grid, base_case.rules
        self.flow, self.judge = base_case.flow, base_case.judge
        self._as_rated = AsRatedWatch(self.flow.base, self.rules)
        self._base_errors = {check.name: check.worst_error for check in self.judge.intact.checks}
        self._was_short = _short_of_band(self.flow.base)
        #: The intact grid under its normal limits.
        self.base = self._outcome("base", self.flow.base, self.judge.intact)

    def screen(self, contingency: Contingency) -> Outcome:
        """How the outage ends. An error in it gives the status `failed`."""
        try:
            solution = self.flow.solve(contingency.outage)
            return self._outcome(contingency.id, solution, self.judge.verdict(solution))
        except Exception as error:
            return Outcome(contingency.id, "failed", f"{type(error).__name__}: {error}")

    def solve(self, outage: Outage) -> tuple[Solution, Floats]:
        """The full state after one outage, and the loading of each branch in percent."""
        solution = self.flow.solve(outage)
        monitor, ends = self.judge.monitor.on(solution), solution.topology.grid.branches.node
        unsolved = (solution.topology.live & ~solution.solved)[ends[0]]
        loading_percent = monitor.loading_percent(monitor.flows.read(solution))
        return solution, np.where(unsolved, np.nan, loading_percent)

    def loading_percent(self, contingency: Contingency) -> Floats:
        return self.solve(contingency.outage)[1]

    def _outcome(self, name: str, solution: Solution, verdict: Verdict) -> Outcome:
        outcome = Outcome(
            name,
            verdict.status,
            verdict.reason,
            solution.converged,
            cut_off_load_mw=verdict.cut_off.load_mw,
            cut_off_generation_mw=verdict.cut_off.generation_mw,
            unsupplied_load_mw=verdict.cut_off.unsupplied_load_mw,
            unmet_mw=solution.sharing.unmet_mw,
            surplus_mw=solution.sharing.surplus_mw,
            violations=verdict.violations,
            checks=tuple(
                check
                for check in verdict.checks
                if not (check.passed and check.worst_error <= self._base_errors.get(check.name, -1))
            ),
            rating_doubt=self._as_rated.doubt(solution, verdict),
            slack_excess_mvar=max(slack_excesses_mvar(solution).values(), default=0.0),
        )
        if not solution.converged and 2 * solution.solved.sum() < solution.topology.live.sum():
            return outcome
        if len(self.grid.devices) and self.rules.moves_devices:
            outcome = self._with_devices(outcome, solution)

        vm_pu, loading_percent = verdict.bus_vm_pu, verdict.loading_percent
        low, high = _extremes(vm_pu)
        row = int(loading_percent.argmax()) if loading_percent.any() else None
        return outcome._replace(
            max_loading_percent=0.0 if row is None else float(loading_percent[row]),
            max_loading_branch=row,
            min_vm_pu=float(vm_pu[low]) if low >= 0 else 0.0,
            min_vm_node=low if low >= 0 else None,
            max_vm_pu=float(vm_pu[high]) if high >= 0 else 0.0,
            max_vm_node=high if high >= 0 else None,
        )

    def _with_devices(self, outcome: Outcome, solution: Solution) -> Outcome:
        hunting = np.flatnonzero(solution.device_status == HUNTING)
        short = np.flatnonzero(_short_of_band(solution) & ~self._was_short)
        reasons = [outcome.reason] if outcome.reason else []
        for what, rows in (("hunting", hunting), ("short of its band", short)):
            if len(rows):
                reasons.append(f"{what}: {listed(map(self.grid.device_label, rows), 2)}")
        moved = moved_devices(self.flow.base.topology.grid, solution.topology.grid)
        return outcome._replace(
            reason="; ".join(reasons),
            devices_moved=len(moved),
            devices_hunting=len(hunting),
            devices_out_of_band=len(short),
        )


def screening_rules(
    grid: Grid,
    model: Model = "ac",
    limit: LimitKind = "mva",
    q_limits: bool = True,
    devices: DeviceRule = "regulate",
    balance: Balance | None = None,
) -> Rules:
    return Rules(model, q_limits, devices, chosen_balance(grid, balance, "headroom"), limit=limit)


def screener_for(grid: Grid, rules: Rules) -> Screener | NoBaseCase:
    """Solve and factorise the intact grid."""
    base_case = BaseCase(grid, rules)
    return NoBaseCase(base_case.fault) if base_case.fault else Screener(base_case)


def prepare_screener(
    grid: Grid, model: Model = "ac", limit: LimitKind = "mva", q_limits: bool = True
) -> Screener | NoBaseCase:
    """With the other rules at their defaults."""
    return screener_for(grid, screening_rules(grid, model, limit, q_limits))


def _short_of_band(solution: Solution) -> Mask:
    short: Mask = (solution.device_status == AT_LIMIT) | (solution.device_status == NO_EFFECT)
    return short


@kernel
def _extremes(values: Floats) -> tuple[int, int]:
    """Where the least and the greatest value are, ignoring NaN; -1 if there is none."""
    least, most, low, high = -1, -1, math.inf, -math.inf
    for at in range(len(values)):
        if values[at] < low:
            least, low = at, values[at]
        if values[at] > high:
            most, high = at, values[at]
    return least, most
