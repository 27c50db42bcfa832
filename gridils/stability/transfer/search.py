"""The first transfer at which one state of the grid breaks a limit, by the shared verdict."""

import math
from collections import OrderedDict
from collections.abc import Iterable, Iterator
from dataclasses import replace
from typing import NamedTuple

from gridils.findings import Check
from gridils.grid.outage import Outage
from gridils.powerflow.solution import Solution
from gridils.powerflow.solve import PowerFlow
from gridils.security.limits import BoundName
from gridils.security.rules import Rules
from gridils.security.verdict import Judge, Verdict
from gridils.security.violations import Violation
from gridils.stability.transfer.shift import Shift
from gridils.stability.voltage.growth import grown_grid

_PRECISION, _PRECISION_MW = 1e-4, 1e-3
#: A limit that is broken and then met again between two steps would be missed.
_INTACT_STEPS, _OUTAGE_STEPS = 16, 4
_MOST_KEPT = 24
_MOST_DOUBLINGS = 8


class Stop(NamedTuple):
    """What ends a transfer. `limit` is blank if nothing did, as far as the search went."""

    #: The most that was found to hold.
    transfer_mw: float
    #: `thermal`, `collapse` or a kind of the verdict's; `failed` if a state failed its checks.
    limit: str = ""
    element: str = ""
    bound: float = math.nan
    unit: str = ""
    #: Whether that limit is broken with no transfer too, so that this is where it has worsened.
    already_broken: bool = False
    reason: str = ""
    #: The branch or the node of `element`.
    row: int = -1


class StateLimit(NamedTuple):
    stop: Stop
    #: In words, what is broken with no transfer.
    existing: tuple[str, ...] = ()
    splits: bool = False
    checks: tuple[Check, ...] = ()


class Transfer:
    """The grid at any transfer. A state depends on the transfer alone, not on the search."""

    def __init__(self, flow: PowerFlow, rules: Rules, shift: Shift) -> None:
        self._flow, self._rules, self.shift = flow, rules, shift
        grid = flow.base.topology.grid
        self._grid = replace(grid, units=replace(grid.units, p_mw=flow.base.state.unit_p_mw))
        self._levels: OrderedDict[float, tuple[PowerFlow, Judge]] = OrderedDict()

    def state(self, transfer_mw: float, outage: Outage) -> tuple[Solution, Verdict, Judge]:
        if transfer_mw not in self._levels:
            changes = transfer_mw * self.shift.load_mva, transfer_mw * self.shift.unit_mw + 0j
            flow = self._flow.with_injections(grown_grid(self._grid, *changes))
            self._levels[transfer_mw] = flow, Judge(flow.base, self._rules)
            if len(self._levels) > _MOST_KEPT:
                self._levels.popitem(last=False)
        self._levels.move_to_end(transfer_mw)
        flow, judge = self._levels[transfer_mw]
        solution = flow.solve(outage)
        return solution, judge.verdict(solution), judge

    def intact(self) -> StateLimit:
        found = self._first_stop(Outage(), self._intact_steps_mw())
        if found.stop.limit or found.stop.transfer_mw < self.shift.most_mw:
            return found
        stop = found.stop._replace(limit="generation", element=self.shift.exhausted)
        return found._replace(stop=stop)

    def after(self, outage: Outage, up_to_mw: float) -> StateLimit:
        steps_mw = (up_to_mw * step / _OUTAGE_STEPS for step in range(1, _OUTAGE_STEPS + 1))
        return self._first_stop(outage, steps_mw)

    def _intact_steps_mw(self) -> Iterator[float]:
        """Even steps up to the size of the load, and doubling beyond."""
        most_mw, grid = self.shift.most_mw, self._grid
        size_mw = min(most_mw, max(float(grid.loads.p_mw.clip(min=0).sum()), grid.base_mva))
        yield from (size_mw * step / _INTACT_STEPS for step in range(1, _INTACT_STEPS + 1))
        for _ in range(_MOST_DOUBLINGS):
            if size_mw < most_mw:
                yield (size_mw := min(2 * size_mw, most_mw))

    def _first_stop(self, outage: Outage, steps_mw: Iterable[float]) -> StateLimit:
        solution, verdict, judge = self.state(0.0, outage)
        before = {one[:2]: one for one in verdict.violations}
        described = (judge.monitor.describe(one, solution.topology.grid) for one in before.values())
        existing = tuple(
            f"{element} at {value:.4g} against {bound:.4g} {unit}"
            for _, element, value, bound, _, unit, _ in described
        )
        low_mw, stop = 0.0, _stop(0.0, solution, verdict, judge, before)
        if stop is not None:
            stop = stop._replace(already_broken=stop.limit == "collapse")
            return StateLimit(stop, existing, solution.split)
        checks, high_mw, steps_mw = verdict.checks, math.inf, iter(steps_mw)
        while high_mw - low_mw > max(_PRECISION * low_mw, _PRECISION_MW):
            trial_mw = next(steps_mw, None) if stop is None else (low_mw + high_mw) / 2
            if trial_mw is None:
                break
            state = self.state(trial_mw, outage)
            if (found := _stop(trial_mw, *state, before)) is None:
                low_mw, checks = trial_mw, state[1].checks
            else:
                high_mw, stop = trial_mw, found
        stop = Stop(low_mw) if stop is None else stop._replace(transfer_mw=low_mw)
        return StateLimit(stop, existing, solution.split, tuple(checks))


def _stop(
    transfer_mw: float,
    solution: Solution,
    verdict: Verdict,
    judge: Judge,
    before: dict[tuple[BoundName, int], Violation],
) -> Stop | None:
    """What is broken anew, or is worse than `before`, the same state with no transfer."""
    if verdict.status == "failed":
        return Stop(transfer_mw, "failed", reason=verdict.reason)
    if not solution.converged or solution.under_the_nose:
        reason = solution.reason or "the only solution found is under the nose"
        return Stop(transfer_mw, "collapse", reason=reason)
    for violation in verdict.violations:
        old = before.get(violation[:2])
        if old is None or judge.monitor.has_worsened(violation, old):
            kind, element, _, bound, _, unit, _ = judge.monitor.describe(
                violation, solution.topology.grid
            )
            limit, broken = "thermal" if kind == "flow" else kind, old is not None
            broken |= violation.change == "worsened"
            return Stop(transfer_mw, limit, element, bound, unit, broken, row=violation.row)
    return None
