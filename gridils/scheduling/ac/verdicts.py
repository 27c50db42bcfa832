"""The verdict on each hour, from the net that `apply` gives, by the rules of `screen`."""

from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from pandapower import pandapowerNet

from gridils.errors import InputError
from gridils.grid.compile import compile_grid
from gridils.grid.model import Grid
from gridils.grid.set_points import SetPoints, with_set_points
from gridils.powerflow.remarks import flow_basis, slack_excesses_mvar
from gridils.security.base_case import BaseCase
from gridils.security.contingencies import ContingencyList, list_contingencies
from gridils.security.rules import Rules
from gridils.security.verdict import Verdict
from gridils.sources import FileSource, OutageSource

FAULT_COLUMNS = ["outage", "label", "status", "reason", "max_loading_percent", "min_vm_pu"]
INTACT_NAME = "intact"


@dataclass(frozen=True)
class Criteria:
    """`net` has the study's tables and resources."""

    net: pandapowerNet
    rules: Rules
    outages: OutageSource
    subsystems: FileSource | None

    def basis(self, grid: Grid | None) -> str:
        assert grid is not None
        return f"{flow_basis(self.rules, grid)}; {self.rules.limits_basis}"

    def listing(self, net: pandapowerNet, grid: Grid) -> ContingencyList:
        if isinstance(self.outages, str) and self.outages.strip().lower() == "none":
            return ContingencyList(())
        return list_contingencies(net, grid, self.outages, self.subsystems, inherit=False)


class HourVerdict(NamedTuple):
    outage_count: int
    #: Rows of `FAULT_COLUMNS`.
    faults: list[tuple[Any, ...]]
    #: Over the intact grid and every outage that splits nothing and is solved.
    max_loading_percent: float = np.nan
    min_vm_pu: float = np.nan
    max_vm_pu: float = np.nan
    #: The most that a slack passes its reactive limit by, in a state that is secure.
    slack_excess_mvar: float = 0.0
    #: What loads that vary with voltage draw in the intact grid, beyond their demand at 1 pu.
    more_load_mw: float = 0.0


def judge_hour(criteria: Criteria, set_points: SetPoints) -> HourVerdict:
    net = with_set_points(criteria.net, set_points)
    try:
        grid = compile_grid(net)
        listing = criteria.listing(net, grid)
    except InputError as error:
        return HourVerdict(0, [(INTACT_NAME, "", "failed", str(error), np.nan, np.nan)])
    base_case = BaseCase(grid, criteria.rules)
    if base_case.fault:
        return HourVerdict(0, [(INTACT_NAME, "", "diverged", base_case.fault, np.nan, np.nan)])
    faults: list[tuple[Any, ...]] = [
        (each.case, "", "left out", each.reason, np.nan, np.nan) for each in listing.left_out
    ]
    figures, excess_mvar = [], 0.0
    for each in (None, *listing.contingencies):
        solution, verdict = base_case.flow.base, base_case.judge.intact
        if each is not None:
            solution, verdict = base_case.assess(each.outage)
        own = _figures(verdict)
        if verdict.status in ("secure", "violated"):
            figures.append(own)
        if verdict.status == "secure":
            excess_mvar = max([excess_mvar, *slack_excesses_mvar(solution).values()])
        else:
            names = (INTACT_NAME, "") if each is None else (each.id, each.elements(grid))
            faults.append((*names, verdict.status, verdict.reason, *own[:2]))
    loading, low, high = np.array(figures).T
    extremes = float(loading.max()), float(low.min()), float(high.max())
    base = base_case.flow.base
    factor = grid.loads.voltage_factors(base.state.vm_pu)[0]
    more_mw = float((grid.loads.p_mw * (factor - 1))[base.topology.load_on].sum())
    return HourVerdict(len(listing.contingencies), faults, *extremes, excess_mvar, more_mw)


def _figures(verdict: Verdict) -> tuple[float, float, float]:
    vm_pu = verdict.bus_vm_pu[np.isfinite(verdict.bus_vm_pu)]
    if not len(vm_pu):
        return np.nan, np.nan, np.nan
    return float(verdict.loading_percent.max(initial=0)), float(vm_pu.min()), float(vm_pu.max())
