"""What `ilm` would really do and pay at each report, where some outage is only eased.

Fees are found with such an outage held where the plan leaves it. But relief is bought only while
it is worth its price, so another report can ease the outage more or less, and be paid for that.
"""

from collections.abc import Callable
from dataclasses import fields
from functools import cache

import numpy as np

from gridils.arrays import Floats
from gridils.ilm.descent import IlmSearch
from gridils.ilm.fees import AllocationCurve, allocation_curve
from gridils.ilm.linearisation import SubproblemError
from gridils.ilm.points import Actions, Snapshot
from gridils.ilm.scope import Scope
from gridils.ilm.securing import IlmPlan, secure, untouched
from gridils.ilm.study import IlmStudy


def rerun_curve(start: tuple[Scope, IlmSearch], item: tuple[int, Floats]) -> AllocationCurve:
    """For reports that begin with opting out. All are run afresh if the outer ones then differ."""
    (scope, search), (control, types) = start, item
    study, held = scope.study, allocation_curve(start, item)
    lost_mw = held.curtailed_mw + held.shed_mw
    if not search.leeway.allowed_excess:
        return held

    before = untouched(study)

    @cache
    def plan_at(at: int) -> IlmPlan:
        reported = study.with_report(control, types[at])
        if (plan := secure(reported, Snapshot(reported, before.actions, before))).search.breached:
            raise SubproblemError(f"no secure plan was found at type {types[at]:g}")
        return plan

    def curve_to(at: int, first: int) -> AllocationCurve:
        plan = plan_at(at)
        return allocation_curve((plan.scope, plan.search), (control, types[first : at + 1]))

    # With no backstop, a customer that opts out is never touched.
    first = 0 if study.controls.row[control] in study.customers.backstop.row else 1
    # One that is spared at its highest report is spared at all.
    probes = {len(types) - 1, *((first, 1) if lost_mw.any() else ())}
    outer = ((at, curve_to(at, at)) for at in sorted(probes))
    if all(
        abs(point.curtailed_mw[0] + point.shed_mw[0] - lost_mw[at]) <= 10 * study.step_tolerance_mw
        for at, point in outer
    ):
        return held
    columns = {
        each.name: np.copy(getattr(held, each.name))
        for each in fields(held)
        if each.name != "paid_rent_per_h"
    }
    rent_per_h = np.zeros(len(types))
    runs = ([(0, 0)] if first == 0 else []) + _runs(
        lambda at: plan_at(at).actions, 1, len(types) - 1, study
    )
    for low, high in runs:
        curve, own, last = curve_to(high, min(high, 1)), slice(low, high + 1), low - high - 1
        rent_per_h[own] = curve.rent_per_h(study)[last:] if high else 0.0
        for name, values in columns.items():
            values[own] = getattr(curve, name)[last:]
    return AllocationCurve(**columns, paid_rent_per_h=rent_per_h)


def _runs(
    actions_at: Callable[[int], Actions], low: int, high: int, study: IlmStudy
) -> list[tuple[int, int]]:
    """The first and last of each run of reports with one plan, by bisection.

    Cost is linear in the price that a report sets, so a plan that is best at two is best between.
    """

    def same(one: int, other: int) -> bool:
        return actions_at(one).distance_mw(actions_at(other)) <= study.step_tolerance_mw

    if same(low, high):
        return [(low, high)]
    middle = (low + high) // 2
    below, above = _runs(actions_at, low, middle, study), _runs(actions_at, middle + 1, high, study)
    if same(middle, middle + 1):
        return [*below[:-1], (below[-1][0], above[0][1]), *above[1:]]
    return below + above
