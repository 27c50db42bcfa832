"""The table and the remarks of an answer in whole feeders."""

import numpy as np
import pandas as pd

from gridils.errors import counted, listed
from gridils.findings import table_of
from gridils.shedding.answer import Answer
from gridils.shedding.study import SheddingStudy

_COLUMNS = ("feeder", "load", "bus", "state", "mw", "penalty_per_mwh")
PRICES_NOTE = (
    "Loads are shed in whole feeders. bound_per_h, the prices and the binding limits are those of "
    "shedding in any amounts, since one more lost MW opens either no feeder or a whole one."
)


def feeder_table(study: SheddingStudy, answer: Answer) -> pd.DataFrame:
    if (feeders := study.feeders) is None:
        return table_of(dict.fromkeys(_COLUMNS, np.zeros(0, dtype=object)))
    grid, load = answer.case.grid, feeders.load
    opened = np.zeros(len(feeders), dtype=bool) if answer.opened is None else answer.opened
    state = np.select(
        [~grid.loads.in_service[load], ~answer.case.topology.load_on[load], opened],
        ["out of service", "cut off", "opened"],
        "unknown" if answer.opened is None else "served",
    )
    return pd.DataFrame(
        {
            "feeder": feeders.name,
            "load": list(map(grid.loads.id, load)),
            "bus": list(map(grid.bus_name, grid.loads.bus[load])),
            "state": state,
            "mw": feeders.mw(grid.loads.p_mw),
            "penalty_per_mwh": study.load_offers.price_per_mwh[load] + feeders.premium_per_mwh,
        }
    )


def opened_names(answer: Answer) -> str:
    feeders, loads = answer.case.study.feeders, answer.case.grid.loads
    if feeders is None or answer.opened is None:
        return ""
    rows = np.flatnonzero(answer.opened)
    return ", ".join(f"{feeders.name[row]} ({loads.id(feeders.load[row])})" for row in rows)


def feeder_notes(study: SheddingStudy) -> list[str]:
    if (feeders := study.feeders) is None:
        return []
    demand_mw, notes = study.grid.loads.p_mw, [PRICES_NOTE]
    share = feeders.by_load(feeders.share, len(demand_mw))[np.unique(feeders.load)]
    left_mw = (1 - share) * np.maximum(demand_mw, 0)[np.unique(feeders.load)]
    if count := int((left_mw > 1e-3 * demand_mw[np.unique(feeders.load)].clip(1)).sum()):
        notes.append(
            f"{left_mw.sum():,.6g} MW of {counted(count, 'load')} is in none of their feeders, and "
            "is lost only if its bus is cut off."
        )
    return notes


def unlisted_warnings(study: SheddingStudy) -> list[str]:
    if (feeders := study.feeders) is None:
        return []
    unlisted = np.setdiff1d(np.flatnonzero(study.max_shed_mw > 0), feeders.load)
    if not len(unlisted):
        return []
    return [
        f"{listed(map(study.grid.loads.id, unlisted))}: no feeder is given, so it is shed in any "
        "amount. Add its feeders to --feeders, or make it firm with --loads."
    ]


def doubt_warnings(doubt_per_h: float, where: str = "") -> list[str]:
    if not doubt_per_h:
        return []
    return [
        f"The search for whole feeders was cut short{where}: another set might save up to "
        f"{doubt_per_h:,.4g} per h."
    ]
