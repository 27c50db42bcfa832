"""What each customer is paid, which depends on how the dispatch would answer its other reports."""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from gridils.arrays import Floats, Mask
from gridils.errors import listed
from gridils.ilm.backstop import offerable_shed_mw, withheld_per_h, within_contract
from gridils.ilm.descent import IlmSearch, silent
from gridils.ilm.linearisation import SubproblemError, watched_excess
from gridils.ilm.points import Actions, Snapshot
from gridils.ilm.rounds import replan
from gridils.ilm.scope import Scope
from gridils.ilm.securing import IlmPlan
from gridils.ilm.study import IlmStudy
from gridils.solvers.executor import Executor, Failure


@dataclass(frozen=True)
class AllocationCurve:
    """One customer's expected treatment at each of some rising reports, with the others' held.

    A first report of NaN is that of opting out.
    """

    types: Floats
    #: Under the contract.
    curtailed_mw: Floats
    squared_mw2: Floats
    #: The least cost of the whole dispatch, at the prices that it counts.
    dispatch_per_h: Floats
    thesis_rent_per_h: Floats
    #: What the backstop takes of the MW that it could have offered, and pays for them.
    shed_mw: Floats
    compensation_per_h: Floats
    #: The square of curtailment and that shedding together.
    lost_mw2: Floats
    #: Given where each report's rent comes from a curve of its own.
    paid_rent_per_h: Floats | None = None

    @property
    def signs(self) -> Mask:
        return ~np.isnan(self.types)

    def cost_per_h(self, study: IlmStudy) -> Floats:
        """Of curtailment under the contract, at each reported type."""
        menu = study.menu
        linear_per_h = menu.k2_per_mwh * (1 - np.nan_to_num(self.types)) * self.curtailed_mw
        return menu.k1_per_mw2h * self.squared_mw2 + linear_per_h

    def rent_per_h(self, study: IlmStudy) -> Floats:
        """For a truthful fee, the curve must hold the marginal type."""
        menu, signs, rents_per_h = study.menu, self.signs, np.zeros(len(self.types))
        if self.paid_rent_per_h is not None:
            return self.paid_rent_per_h
        if menu.fee != "truthful":
            return self.thesis_rent_per_h if menu.fee == "thesis" else rents_per_h
        if menu.kind == "discrete":
            found = menu.discrete_rents_per_h(self.types[signs], self.curtailed_mw[signs])
        else:
            savings_per_h = self.dispatch_per_h[signs][0] - self.dispatch_per_h[signs]
            found = np.array([menu.continuous_rent_per_h(saving) for saving in savings_per_h])
        rents_per_h[signs] = found
        return rents_per_h

    def profit_per_h(self, study: IlmStudy, true_type: Floats | float) -> Floats:
        """At each report. Shedding beyond the offer is paid its penalty, which is what it costs."""
        menu, lost_mw = study.menu, self.curtailed_mw + self.shed_mw
        borne_per_h = menu.k1_per_mw2h * self.lost_mw2 + menu.k2_per_mwh * (1 - true_type) * lost_mw
        fee_per_h = self.cost_per_h(study) + self.rent_per_h(study)
        return fee_per_h + self.compensation_per_h - borne_per_h

    @property
    def largest_fall_mw(self) -> float:
        """How far curtailment falls at most from a report to a higher one; it should not at all."""
        return float((np.maximum.accumulate(self.curtailed_mw) - self.curtailed_mw).max(initial=0))


_Finder = Callable[[tuple[Scope, IlmSearch], tuple[int, Floats]], AllocationCurve]


def allocation_curves(
    plan: IlmPlan, reports: dict[int, Floats], executor: Executor, find: _Finder
) -> dict[int, AllocationCurve]:
    """Re-dispatch for each contract control at each of its reports, securing the same events."""
    study, items = plan.scope.study, list(reports.items())
    # Without its power flows, whose factors cannot be sent to a worker.
    bare = replace(plan.search, snapshot=Snapshot(study, plan.actions), tell=silent)
    found = {}
    for at, curve in executor.run(find, (plan.scope, bare), items, _own_copy):
        control = items[at][0]
        if isinstance(curve, Failure):
            load = study.grid.load_label(study.controls.row[control])
            raise SubproblemError(f"re-dispatching for {load} failed ({curve.message})")
        found[control] = curve
        plan.search.tell(f"finding fees: {len(found)} of {len(items)} customers")
    return dict(sorted(found.items()))


def paid_rents(plan: IlmPlan, executor: Executor) -> tuple[Floats, dict[int, AllocationCurve]]:
    """The expected rent of each control, and the curves that were needed to find them."""
    study = plan.scope.study
    controls, menu, customers = study.controls, study.menu, study.customers
    if menu.fee == "cost":
        return np.zeros(len(controls)), {}
    if menu.fee == "thesis":
        weighted = [
            study.weights[state] * thesis_rents_per_h(study, action_mw)
            for state, action_mw in plan.actions.by_state().items()
        ]
        return np.sum(weighted, axis=0), {}
    reports = {}
    for control in np.flatnonzero(controls.is_contract & (plan.actions.expected_mw(study) > 0)):
        signed = customers.signed_type[controls.row[control]]
        marginal = customers.marginal_type[controls.row[control]]
        lower = menu.offered(marginal) if menu.kind == "discrete" else np.array([marginal])
        reports[int(control)] = np.r_[lower[lower < signed - 1e-9], signed]
    curves, rents_per_h = (
        allocation_curves(plan, reports, executor, allocation_curve),
        np.zeros(len(controls)),
    )
    for at, curve in curves.items():
        rents_per_h[at] = curve.rent_per_h(study)[-1]
    return rents_per_h, curves


def thesis_rents_per_h(study: IlmStudy, action_mw: Floats) -> Floats:
    """Of each control, for the action of one state."""
    contract, rents_per_h = study.controls.is_contract, np.zeros(len(action_mw))
    signed = study.customers.signed_type[study.controls.row[contract]]
    rents_per_h[contract] = study.menu.thesis_rents_per_h(signed, action_mw[contract])
    return rents_per_h


def _own_copy(start: tuple[Scope, IlmSearch]) -> tuple[Scope, IlmSearch]:
    """With the watched states solved once for all curves, and `start` left fit to be sent."""
    scope, search = start
    snapshot = Snapshot(scope.study, search.snapshot.actions)
    watched_excess(snapshot, search.watch)
    return scope, replace(search, snapshot=snapshot)


def allocation_curve(start: tuple[Scope, IlmSearch], item: tuple[int, Floats]) -> AllocationCurve:
    """From the highest report down. A plan that spares the customer is best for all lower ones."""
    (scope, search), (control, types) = start, item
    truthful, points = search, list[tuple[float, ...]]()
    customers, load = scope.study.customers, scope.study.controls.row[control]
    for report in types[::-1]:
        opts_out, spared = np.isnan(report), bool(points) and points[-1][0] == 0
        study = scope.study.with_report(control, report)
        if np.isclose(report, customers.signed_type[load], rtol=0, atol=1e-9, equal_nan=True):
            search = truthful
        elif opts_out and load not in customers.backstop.row:
            # Nothing can touch it then, whether or not the grid can be secured.
            points.append((0.0,) * len(points[-1]))
            continue
        elif not spared or (opts_out and customers.backstop_undercuts(study.menu, load)):
            actions = within_contract(study, search.snapshot.actions, control)
            if actions is not search.snapshot.actions:
                search = replace(search, snapshot=Snapshot(study, actions))
            search = replan(study, scope, search)
        if search.breached:
            at = "on its opting out" if opts_out else f"at type {report:g}"
            raise SubproblemError(f"no secure plan was found {at}")
        points.append(_treatment(study, search.snapshot.actions, control))
    return AllocationCurve(types, *np.array(points[::-1]).T)


def _treatment(study: IlmStudy, actions: Actions, control: int) -> tuple[float, ...]:
    """The fields of an `AllocationCurve` after its types, at one report."""
    by_state, controls = actions.by_state(), study.controls
    weights, own = study.weights[list(by_state)], controls.row == controls.row[control]
    rows = []
    for state, action_mw in by_state.items():
        shed_mw = offerable_shed_mw(study, actions, state)
        paid_per_h = controls.cost_per_h(shed_mw) - withheld_per_h(study, actions, state)
        thesis_per_h = thesis_rents_per_h(study, action_mw)[control]
        rows.append((action_mw[control], thesis_per_h, shed_mw @ own, paid_per_h @ own))
    own_mw, rent_per_h, lost_mw, compensation_per_h = np.array(rows).T
    return (
        weights @ own_mw,
        weights @ own_mw**2,
        actions.cost_per_h(study),
        weights @ rent_per_h,
        weights @ lost_mw,
        weights @ compensation_per_h,
        weights @ (own_mw + lost_mw) ** 2,
    )


def fee_warnings(plan: IlmPlan, curves: dict[int, AllocationCurve]) -> list[str]:
    study = plan.scope.study
    if study.menu.fee != "truthful" and study.controls.is_contract.any():
        return [
            f"With --fee {study.menu.fee} a customer can gain by misreporting its type; "
            "`gridils contracts` shows by how much."
        ]
    uneven = [
        study.grid.load_label(study.controls.row[control])
        for control, curve in curves.items()
        if curve.largest_fall_mw > 10 * study.step_tolerance_mw
    ]
    text = "is curtailed more at some lower report, so truth may not be its best report"
    warnings = [f"{listed(uneven)}: it {text}. See `gridils contracts`."] if uneven else []
    if curves and plan.search.leeway.allowed_excess:
        warnings.append(
            "The fees assume that an outage which stays past its limits would be eased as far at "
            "any report. If not, a lie can pay; `gridils contracts` tests that."
        )
    return warnings
