"""What a reader of a screening should know beside its numbers."""

import math
from collections.abc import Sequence
from dataclasses import replace

from gridils.errors import counted, listed
from gridils.grid.model import Grid
from gridils.powerflow.remarks import flow_warnings
from gridils.powerflow.solve import intact_flow
from gridils.screening.records import Outcome
from gridils.screening.screener import Screener
from gridils.screening.tables import Screened
from gridils.security.ratings import as_rated_warning, emergency_rating_warnings, rating_warnings
from gridils.security.rules import Rules
from gridils.security.unmonitored import Unmonitored, deviation_warnings
from gridils.shedding.attempt import Attempt
from gridils.shedding.feeder_report import doubt_warnings, unlisted_warnings
from gridils.shedding.study import SheddingStudy

# A slack that is past its reactive limit already must pass it by this factor more.
_WORSE = 1.1


def input_warnings(study: SheddingStudy, shed: bool) -> list[str]:
    """Those about penalties matter only where load is shed, and nothing is settled."""
    idle = ("settlement",) if shed else ("settlement", "penalty")
    cautions = [str(c) for c in study.cautions if c.topic not in idle]
    cautions += unlisted_warnings(study) if shed else []
    return cautions + deviation_warnings(study.grid, study.settings.rules)


def from_the_optimum(reason: str, optimum: Attempt) -> str:
    assert optimum.dispatch is not None
    case, shed_mw, changes = optimum.case, optimum.dispatch.shed_mw.sum(), []
    if shed_mw:
        changes.append(f"{shed_mw:,.6g} MW shed")
    if case.stops:
        changes.append(f"{counted(len(case.stops), 'unit')} stopped")
    if moved := int((case.position != case.study.given_position).sum()):
        changes.append(f"{counted(moved, 'device')} moved")
    with_changes = f", with {listed(changes)}" if changes else ""
    return (
        f"At the net's own set-points, before any outage, {reason}. Outages are screened from the "
        f"dispatch that shed finds instead{with_changes}. Its voltages are the regulators' targets."
    )


def nothing_screened(reason: str, grid: Grid, rules: Rules) -> str:
    """Names an option only if the intact grid solves with it."""
    eased = {}
    if rules.model == "ac" and rules.q_limits:
        eased["--no-q-limits"] = replace(rules, q_limits=False)
    if rules.moves_devices and len(grid.devices):
        eased["--devices locked"] = replace(rules, devices="locked")
    solving = [flag for flag, other in eased.items() if intact_flow(grid, other).solved.any()]
    mend = f" It solves with {' or '.join(solving)}." if solving else ""
    return f"No outage was screened: before any outage, {reason}.{mend}"


def base_warnings(screener: Screener, given: Grid) -> list[str]:
    base, rules = screener.flow.base, screener.rules
    before = flow_warnings(base, given) + rating_warnings(base, rules)
    return [f"Before any outage: {text}" for text in before] + emergency_rating_warnings(
        base, rules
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
        "Devices hunt, so the state is one of several,": [
            c.id for c, found, _ in rows if found.devices_hunting
        ],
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
    if screened.seconds is not None:
        adjusted = zip(screened.firsts, screened.seconds.adjustments, strict=True)
        if ids := [c.id for c, done in adjusted if done.cost.status in ("infeasible", "failed")]:
            warnings.append(
                f"No adjustment to the normal limits was found after {counted(len(ids), 'outage')}"
                f": {listed(ids)}. Second outages follow those with nothing adjusted, so secure "
                "means only no worse. The table adjustments says why."
            )
    doubts_per_h = [cost.doubt_per_h for cost in (base, *screened.costs) if cost.doubt_per_h]
    where = f" in {counted(len(doubts_per_h), 'case')}"
    warnings += doubt_warnings(max(doubts_per_h, default=0), where) + _slack_warnings(screened)
    return warnings + _rating_warnings(screened) + _unmonitored_warnings(screened)


def _slack_warnings(screened: Screened) -> list[str]:
    """Other outages are flagged already, and the intact grid has a warning of its own."""
    before_mvar = screened.screener.base.slack_excess_mvar if screened.screener else 0.0
    found = [
        one
        for one in screened.outcomes
        if one.status == "secure" and one.slack_excess_mvar > _WORSE * before_mvar
    ]
    if not found:
        return []
    found.sort(key=lambda one: -one.slack_excess_mvar)
    places = (f"{one.id} by {one.slack_excess_mvar:,.1f} Mvar" for one in found)
    return [
        f"After {counted(len(found), 'secure outage')} a slack holds its voltage only by passing "
        f"its reactive limit: {listed(places, 4)}."
    ]


def _unmonitored_warnings(screened: Screened) -> list[str]:
    """From each outage's extremes, which is all that its record holds."""
    if screened.screener is None:
        return []
    found, base = Unmonitored(screened.grid, screened.screener.rules), screened.screener.base
    for one in (base, *screened.outcomes) if found.exist else ():
        after = "" if one is base else one.id
        found.see_loading(one.max_loading_branch, one.max_loading_percent, after)
        found.see_voltage(one.min_vm_node, one.min_vm_pu, after)
        found.see_voltage(one.max_vm_node, one.max_vm_pu, after)
    return found.warnings()


def _rating_warnings(screened: Screened) -> list[str]:
    warnings = []
    doubts = [(one.id, one.rating_doubt) for one in screened.outcomes if one.rating_doubt]
    for missed, verdict in ((True, "violated"), (False, "secure")):
        if found := [(name, doubt) for name, doubt in doubts if doubt.is_missed == missed]:
            name, doubt = max(found, key=lambda each: each[1].severity)
            warnings.append(
                f"{as_rated_warning(screened.grid, doubt, f' after {name}')} Then "
                f"{counted(len(found), 'outage')} would be {verdict}: "
                f"{listed(name for name, _ in found)}."
            )
    return warnings


def answer_notes(outcomes: Sequence[Outcome], filtered_out: int) -> list[str]:
    notes = []
    if moved := [outcome.devices_moved for outcome in outcomes if outcome.devices_moved]:
        notes.append(
            f"Devices moved after {counted(len(moved), 'outage')}, at most {max(moved):,} after "
            "any one. --devices locked holds them as given."
        )
    if short := [outcome.id for outcome in outcomes if outcome.devices_out_of_band]:
        notes.append(
            f"A device cannot reach its band after {counted(len(short), 'outage')}: "
            f"{listed(short)}."
        )
    if filtered_out:
        notes.append(
            f"The N-2 filter left out {filtered_out:,} pairs as secure; --no-filter solves them."
        )
    return notes
