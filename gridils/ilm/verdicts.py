"""The status of each state under a plan, and the warnings on all that the plan does not cover."""

from typing import Literal

import numpy as np

from gridils.errors import counted, listed
from gridils.ilm.other_limits import Breach
from gridils.ilm.points import Key
from gridils.ilm.scope import SecurityEvent, event_of
from gridils.ilm.securing import IlmPlan
from gridils.ilm.stability_limits import Solvability
from gridils.ilm.study import INTACT, SOLVABILITY, IlmStudy
from gridils.ilm.survey import Survey
from gridils.security.contingency import Contingency

#: The gravest first. `partly secure` holds the limits asked for and breaks others; `islanded`
#: holds them all, but the outage leaves load without a source.
OutageStatus = Literal["diverged", "unsecured", "partly secure", "islanded", "set aside", "secure"]
# So many tolerances, since a search that ends on a bound may pass it by one.
_WORSE = 10


def state_label(study: IlmStudy, state: Contingency) -> str:
    return ", ".join(state.outage.labels(study.grid)) or "intact"


def is_secure(study: IlmStudy, found: Survey, state: int) -> bool:
    supplied = not study.aftermaths[state].cut_off.unsupplied_load_mw
    return supplied and state in found.secure and state not in found.others.breaches


def no_power_flow(study: IlmStudy) -> str:
    return (
        f"In the intact grid {study.flow.base.reason}, so there is no schedule to start from. "
        "Give set-points that solve; `gridils shed` can find some."
    )


def intact_fault(plan: IlmPlan, after: Survey) -> str:
    """Why there is no plan, if a limit that must hold in the intact grid does not."""
    study = plan.scope.study
    required = [(INTACT, at) for at, limit in enumerate(study.limits) if not limit.optional]
    if unread := [study.limits[key[1]].name for key in required if key in after.unread]:
        return f"The {listed(unread)} of the intact grid cannot be found."
    broken = [
        f"{study.limits[key[1]].name} of {label} at {entry.value:,.4g} {study.limits[key[1]].unit} "
        f"for {entry.bound:,.4g}"
        for key in required
        for label, entry in after.noted.get(key, {}).items()
        if entry.broken
    ]
    if not broken:
        return "The search ran out of steps." if plan.search.breached else ""
    if study.settings.control == "corrective":
        return (
            f"The intact grid already breaks its limits: {listed(broken, 4)}. "
            "That needs action before any outage, so use --control both."
        )
    return (
        "No action that was found secures the intact grid. "
        f"The nearest leaves {listed(broken, 4)}. "
        "Offer more rescheduling or interruptible load, or allow shedding with --backstop."
        + (
            " --means all moves voltage set-points and devices too."
            if study.settings.means != "all"
            else ""
        )
    )


def verdict(plan: IlmPlan, after: Survey, event: SecurityEvent) -> tuple[OutageStatus, str]:
    """The status of an outage or an optional limit under the plan, and why if it is not secure."""
    study, (kind, at) = plan.scope.study, event
    if kind == "limit":
        return _limit_verdict(plan, after, at)
    cut_off = study.aftermaths[at].cut_off
    split = [f"it leaves {cut_off}"] if cut_off.buses else []
    status: OutageStatus
    if at in after.diverged:
        status, reasons = "diverged", [_divergence(plan, at)]
    elif unread := [key for key in after.unread if key[0] == at]:
        status, reasons = "diverged", [f"its {study.limits[unread[0][1]].name} cannot be found"]
    elif at not in after.secure:
        status, reasons = "unsecured", [f"at the nearest found, {_worst(study, after, at)}"]
    elif at in after.others.breaches:
        status, reasons = "partly secure", [*map(str, after.others.breaches[at])]
    else:
        status, reasons = "islanded" if cut_off.unsupplied_load_mw else "secure", []
    return status, "; ".join([*reasons, *split])


def _limit_verdict(plan: IlmPlan, after: Survey, at: int) -> tuple[OutageStatus, str]:
    if (INTACT, at) in after.unread:
        return "diverged", f"its {plan.scope.study.limits[at].name} cannot be found"
    if not any(entry.broken for entry in after.noted.get((INTACT, at), {}).values()):
        return "secure", ""
    return "unsecured", "no action that was found meets it"


def _worst(study: IlmStudy, after: Survey, state: int) -> str:
    """Of each limit that the state breaks."""
    found = []
    for at, limit in enumerate(study.limits):
        noted = after.noted.get((state, at), {})
        if broken := {label: entry for label, entry in noted.items() if entry.broken}:
            label = max(broken, key=lambda label: abs(broken[label].value - broken[label].bound))
            name = limit.name.removeprefix("lowest ").removeprefix("highest ")
            found.append(Breach(name, label, broken[label].bound, broken[label].value, limit.unit))
    return " and ".join(map(str, found))


def _divergence(plan: IlmPlan, state: int) -> str:
    text, key = "its power flow has no solution", (state, SOLVABILITY)
    reading = plan.search.snapshot.reading(key) if key in plan.search.watch else None
    if reading and reading.value[0] < 0:
        return f"{text}, and at best it stays {-reading.value[0]:.3g} % of the load beyond collapse"
    return f"{text}, and no action that was found secures it"


def coverage(plan: IlmPlan, after: Survey) -> tuple[list[str], list[str]]:
    """What breaks a limit under the plan, and warnings on all that the plan does not cover."""
    study = plan.scope.study
    names, labels = [], []
    for at, state in enumerate(study.states):
        if at != INTACT and (at not in after.secure or at in after.others.breaches):
            names.append(state.id)
            labels += [state_label(study, state)] if at not in after.secure else []
    for at, limit in enumerate(study.limits):
        if limit.optional and _limit_verdict(plan, after, at)[0] != "secure":
            places = listed(after.noted.get((INTACT, at), ()))
            names.append(f"{limit.name}: {places}" if places else limit.name)
            labels.append(names[-1])
    warnings = [f"Not secured: {listed(labels)}."] if labels else []
    if study.set_aside:
        aside = listed(state_label(study, state) for state, _ in study.set_aside)
        warnings.append(
            f"Not studied, as they switch, close or change something: {aside}. "
            "`gridils screen` prices them."
        )
    if near_collapse := [
        state_label(study, study.states[state])
        for state, limit in plan.search.watch
        if isinstance(study.limits[limit], Solvability) and _at_bound(plan, (state, limit))
    ]:
        warnings.append(
            f"After {listed(dict.fromkeys(near_collapse))} the plan leaves a margin to collapse of "
            f"only {Solvability.required:g} %, with loads and outputs growing together. "
            "Ask for more with --vsm and --pickup pro-rata."
        )
    if not plan.search.converged:
        warnings.append("The search ran out of steps: the verdicts hold, but a better may exist.")
    if plan.search.at_device_step:
        warnings.append(
            "The plan counts on the position of a stepped device that a slightly smaller action "
            "would change: it is secure, but with little room, and a cheaper may exist. "
            "--devices locked plans without their help."
        )
    acting = [state for state, mw in plan.actions.corrective_mw.items() if mw.any()]
    if study.weights[acting].sum() > 1:
        warnings.append("The outages acted on have probabilities that sum to more than 1.")
    return names, [*warnings, *_interim_warnings(study, after), *after.others.warnings()]


def worsened_warnings(study: IlmStudy, before: Survey, after: Survey) -> list[str]:
    """Only what the intact grid needs can leave an outage worse than with no action."""
    worse = dict.fromkeys(sorted(after.diverged - before.diverged), "it has no power flow")
    for (state, at), noted in after.noted.items():
        limit, earlier = study.limits[at], before.noted.get((state, at), {})
        if event_of(study, (state, at)) != ("outage", state) or state in before.diverged:
            continue
        for label, entry in noted.items() if (state, at) not in before.unread else ():
            was = earlier[label].value if label in earlier else entry.bound
            if entry.broken and (grown := (entry.value - was) * (-1 if limit.floor else 1)) > (
                _WORSE * limit.tolerance
            ):
                worse.setdefault(state, f"{label} is {grown:,.3g} {limit.unit} further out")
    if not worse:
        return []
    state, how = next(iter(worse.items()))
    return [
        f"The plan leaves {counted(len(worse), 'outage')} worse than no action would, to secure "
        f"the intact grid: after {state_label(study, study.states[state])}, {how}."
    ]


def _interim_warnings(study: IlmStudy, after: Survey) -> list[str]:
    over = {state: found for state, found in after.unlimited_interim.items() if found[0] > 100.01}
    if not over:
        return []
    state = max(over, key=lambda state: over[state][0])
    percent, branch = over[state]
    how = f"{branch} is at {percent:.0f} % of its emergency rating" if branch else "it collapses"
    return [
        f"After {counted(len(over), 'outage')} the grid is past its limits until the corrective "
        f"action is taken: after {state_label(study, study.states[state])}, {how}. Limit that "
        "with --short-term, or as short_term_rating_mva with --branches."
    ]


def _at_bound(plan: IlmPlan, key: Key) -> bool:
    reading = plan.search.snapshot.reading(key)
    return reading is not None and bool(np.isclose(reading.value, reading.bound, rtol=0.01).any())
