"""What security costs as the required margin or clearing time rises."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np
import pandas as pd

from gridils.ilm.linearisation import SubproblemError
from gridils.ilm.securing import secure, untouched
from gridils.ilm.stability_limits import ClearingLimit, MarginLimit
from gridils.ilm.study import IlmStudy
from gridils.ilm.tables import action_table

_SHARES = (0.7, 0.8, 0.9, 1.0, 1.1, 1.2)


def requirement_curve(study: IlmStudy, tell: Callable[[str], None]) -> pd.DataFrame:
    """Each requirement in turn, with the other held. The cost is blank where there is no plan."""
    rows = []
    for kind in (MarginLimit, ClearingLimit):
        own = [limit for limit in study.limits if isinstance(limit, kind)]
        for required in [share * own[0].required for share in _SHARES if own]:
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
