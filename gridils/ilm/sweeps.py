"""What security costs as the corrective capability, or a required margin or time, changes."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np
import pandas as pd
from pandapower import pandapowerNet

from gridils.ilm.compile import short_term_limits
from gridils.ilm.linearisation import SubproblemError
from gridils.ilm.offers import compile_controls
from gridils.ilm.securing import secure, untouched
from gridils.ilm.stability_limits import ClearingLimit, MarginLimit
from gridils.ilm.study import IlmStudy
from gridils.ilm.tables import action_table
from gridils.market.book import Book

_CAPABILITIES = (0, 0.025, 0.05, 0.1, 0.15, 0.2, 0.25, 0.3, 0.35, 0.4, 0.5)
_REQUIRED_SHARES = (0.7, 0.8, 0.9, 1.0, 1.1, 1.2)


def capability_curve(
    net: pandapowerNet, study: IlmStudy, tell: Callable[[str], None], wanted: bool
) -> pd.DataFrame:
    """Under control `both`, whatever the study's own. It has no rows unless it is `wanted`."""
    book, rows, limits = Book(net, study.grid), [], study.limits
    if study.settings.control == "preventive":
        limits += short_term_limits(study.grid, study.rules, study.settings)
    for capability in _CAPABILITIES if wanted else ():
        tell(f"sweeping: a corrective capability of {capability:g}")
        settings = replace(study.settings, control="both", capability=capability)
        controls = compile_controls(
            book, study.flow.base, settings, study.menu, study.customers, [], []
        ).with_set_points(study.controls.set_points)
        swept = replace(study, settings=settings, controls=controls, limits=limits)
        plan = secure(swept, untouched(swept))
        actions = action_table(swept, plan.actions, np.zeros(len(controls)))
        expected_per_h = actions["weight"] * actions["cost_per_h"]
        preventive_per_h = expected_per_h[actions["state"] == "intact"].sum()
        unsecured = len(plan.missed)
        rows.append((capability, expected_per_h.sum(), preventive_per_h, unsecured))
    columns = ["capability", "resource_cost_per_h", "preventive_cost_per_h", "unsecured_count"]
    return pd.DataFrame(rows, columns=columns)


def requirement_curve(study: IlmStudy, tell: Callable[[str], None]) -> pd.DataFrame:
    """Each requirement in turn, with the other held. The cost is blank where there is no plan."""
    rows = []
    for kind in (MarginLimit, ClearingLimit):
        own = [limit for limit in study.limits if isinstance(limit, kind)]
        for required in [share * own[0].required for share in _REQUIRED_SHARES if own]:
            tell(f"sweeping: a {kind.name} of {required:g} {kind.unit}")
            limits = tuple(
                replace(limit, required=required) if isinstance(limit, kind) else limit
                for limit in study.limits
            )
            rows.append((kind.name, required, kind.unit, *_cost(replace(study, limits=limits))))
    columns = ["limit", "required", "unit", "resource_cost_per_h", "unsecured_count"]
    return pd.DataFrame(rows, columns=columns)


def _cost(study: IlmStudy) -> tuple[float, float]:
    try:
        plan = secure(study, untouched(study))
    except SubproblemError:
        return np.nan, np.nan
    if plan.search.breached:
        return np.nan, np.nan
    actions = action_table(study, plan.actions, np.zeros(len(study.controls)))
    return actions["weight"] @ actions["cost_per_h"], len(plan.missed)
