"""What a reader of a screening should know beside its numbers."""

import math

from gridils.errors import counted, listed
from gridils.screening.tables import Screened
from gridils.shedding.study import Dispatch, Study


def input_warnings(study: Study, shed: bool) -> list[str]:
    """Those about penalties matter only where load is shed."""
    return [str(c) for c in study.cautions if shed or c.topic != "penalty"]


def from_the_optimum(reason: str, dispatch: Dispatch) -> str:
    shed_mw = dispatch.shed_mw.sum()
    return (
        f"At the net's own set-points {reason}. Outages are screened from the dispatch that shed "
        f"finds instead{f', with {shed_mw:,.6g} MW shed' * bool(shed_mw)}."
    )


def answer_warnings(screened: Screened, filtered_out: int) -> list[str]:
    base, rows = screened.base, list(screened.rows())
    warnings = []
    if base.shed_mw > 0:
        warnings.append(
            f"The grid sheds {base.shed_mw:,.5g} MW before any contingency. Each outage's shed_mw "
            "includes that; the expected values count only what the outage adds."
        )
    if base.status in ("infeasible", "failed"):
        warnings.append(f"Shedding has no answer before any contingency. {base.reason}")
    if existing := len(screened.screener.base.violations) if screened.screener else 0:
        warnings.append(
            f"The grid violates {counted(existing, 'limit')} before any outage, so secure means "
            "only that an outage adds no violation and worsens none."
        )
    if filtered_out and existing and base.shed_mw == 0:
        warnings.append(
            "Limits are violated before any outage, so a pair that the filter left out may still "
            "shed load, if it takes away what cures them. --no-filter solves every pair."
        )
    groups = {
        "Motors or wards are cut off (unpriced_mw), which no shed total or cost includes,": [
            c.id for c, _, cost in rows if cost.unpriced_mw > base.unpriced_mw
        ],
        "The power flow stage failed": [c.id for c, found, _ in rows if found.status == "failed"],
        "No shedding restores the limits": [c.id for c, _, k in rows if k.status == "infeasible"],
        "The solver found no shedding": [c.id for c, _, k in rows if k.status == "failed"],
    }
    risky = [(c, cost) for c, _, cost in rows if not math.isnan(c.probability)]
    if risky and base.status != "skipped":
        unknown = [c.id for c, _, k in rows if math.isnan(c.probability) and k.shed_mw > 0]
        unsolved = [c.id for c, cost in risky if math.isnan(cost.shed_mw)]
        groups["The expected values are too low, with no probability"] = unknown
        groups["The expected values are too low, with no amount shed"] = unsolved
    warnings += [
        f"{what} for {counted(len(ids), 'outage')}: {listed(ids)}."
        for what, ids in groups.items()
        if ids
    ]
    return warnings


def answer_notes(filtered_out: int) -> list[str]:
    note = f"The N-2 filter left out {filtered_out:,} pairs as secure; --no-filter solves them."
    return [note] * bool(filtered_out)
