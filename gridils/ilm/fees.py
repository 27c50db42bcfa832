"""What each customer is paid, which depends on how the dispatch would answer its other reports."""

from dataclasses import dataclass, replace

import numpy as np

from gridils.arrays import Floats
from gridils.ilm.descent import Search, silent
from gridils.ilm.points import Snapshot
from gridils.ilm.securing import Plan, Scope, replan
from gridils.ilm.study import Study
from gridils.ilm.subproblem import SubproblemError, watched_excess
from gridils.solvers.executor import Executor, Failure


@dataclass(frozen=True)
class Ladder:
    """One customer's expected treatment at each of some rising reports, with the others' held."""

    types: Floats
    curtailed_mw: Floats
    squared_mw2: Floats
    #: The least cost of the whole dispatch, at the prices that it counts.
    dispatch_per_h: Floats
    thesis_rent_per_h: Floats

    def cost_per_h(self, study: Study, true_type: Floats | float) -> Floats:
        menu = study.menu
        linear_per_h = menu.k2_per_mwh * (1 - true_type) * self.curtailed_mw
        return menu.k1_per_mw2h * self.squared_mw2 + linear_per_h

    def rent_per_h(self, study: Study) -> Floats:
        """For a truthful fee, the ladder must start at the marginal type."""
        menu = study.menu
        if menu.fee != "truthful":
            return self.thesis_rent_per_h * (menu.fee == "thesis")
        if menu.kind == "discrete":
            return menu.discrete_rents_per_h(self.types, self.curtailed_mw)
        savings_per_h = self.dispatch_per_h[0] - self.dispatch_per_h
        return np.array([menu.continuous_rent_per_h(saving) for saving in savings_per_h])

    @property
    def largest_fall_mw(self) -> float:
        """How far curtailment falls at most from a report to a higher one; it should not at all."""
        return float((np.maximum.accumulate(self.curtailed_mw) - self.curtailed_mw).max(initial=0))


def climb_ladders(plan: Plan, reports: dict[int, Floats], executor: Executor) -> dict[int, Ladder]:
    """Re-dispatch for each contract lever at each of its reports, securing the same events."""
    study, items = plan.scope.study, list(reports.items())
    # Without its power flows, whose factors cannot be sent to a worker.
    bare = replace(plan.search, snapshot=Snapshot(study, plan.actions), tell=silent)
    found = {}
    for at, ladder in executor.run(_ladder, (plan.scope, bare), items, _own_copy):
        lever = items[at][0]
        if isinstance(ladder, Failure):
            load = study.grid.load_label(study.levers.row[lever])
            raise SubproblemError(f"re-dispatching for {load} failed ({ladder.message})")
        found[lever] = ladder
        plan.search.tell(f"finding fees: {len(found)} of {len(items)} customers")
    return dict(sorted(found.items()))


def paid_rents(plan: Plan, executor: Executor) -> tuple[Floats, dict[int, Ladder]]:
    """The expected rent of each lever, and the ladders that were needed to find them."""
    study = plan.scope.study
    levers, menu, customers = study.levers, study.menu, study.customers
    if menu.fee != "truthful":
        weighted = [
            study.weights[state] * thesis_rents_per_h(study, action_mw)
            for state, action_mw in plan.actions.by_state().items()
        ]
        return np.sum(weighted, axis=0) * (menu.fee == "thesis"), {}
    reports = {}
    for lever in np.flatnonzero(levers.is_contract & (plan.actions.expected_mw(study) > 0)):
        signed = customers.signed_type[levers.row[lever]]
        marginal = customers.marginal_type[levers.row[lever]]
        lower = menu.offered(marginal) if menu.kind == "discrete" else np.array([marginal])
        reports[int(lever)] = np.r_[lower[lower < signed - 1e-9], signed]
    ladders, rents_per_h = climb_ladders(plan, reports, executor), np.zeros(len(levers))
    for at, ladder in ladders.items():
        rents_per_h[at] = ladder.rent_per_h(study)[-1]
    return rents_per_h, ladders


def thesis_rents_per_h(study: Study, action_mw: Floats) -> Floats:
    """Of each lever, for the action of one state."""
    contract, rents_per_h = study.levers.is_contract, np.zeros(len(action_mw))
    signed = study.customers.signed_type[study.levers.row[contract]]
    rents_per_h[contract] = study.menu.thesis_rents_per_h(signed, action_mw[contract])
    return rents_per_h


def _own_copy(start: tuple[Scope, Search]) -> tuple[Scope, Search]:
    """With the watched states solved once for all ladders, and `start` left fit to be sent."""
    scope, search = start
    snapshot = Snapshot(scope.study, search.snapshot.actions)
    watched_excess(snapshot, search.watch)
    return scope, replace(search, snapshot=snapshot)


def _ladder(start: tuple[Scope, Search], item: tuple[int, Floats]) -> Ladder:
    """From the highest report down. A plan that spares the customer is best for all lower ones."""
    (scope, search), (lever, types) = start, item
    truthful, rungs = search, list[tuple[float, ...]]()
    signed = scope.study.customers.signed_type[scope.study.levers.row[lever]]
    for report in types[::-1]:
        if rungs and rungs[-1][0] == 0:
            rungs.append(rungs[-1])
            continue
        study = scope.study.with_report(lever, report)
        search = truthful if abs(report - signed) < 1e-9 else replan(study, scope, search)
        if search.breached:
            raise SubproblemError(f"no secure plan was found at type {report:g}")
        actions = search.snapshot.actions
        weights, by_state = study.weights[list(actions.by_state())], actions.by_state().values()
        own_mw = np.array([action_mw[lever] for action_mw in by_state])
        thesis_per_h = [thesis_rents_per_h(study, action_mw)[lever] for action_mw in by_state]
        rungs.append(
            (
                weights @ own_mw,
                weights @ own_mw**2,
                actions.cost_per_h(study),
                weights @ thesis_per_h,
            )
        )
    return Ladder(types, *np.array(rungs[::-1]).reshape(-1, 4).T)
