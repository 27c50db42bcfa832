"""The headline and short tables of a screening. What needs action comes first."""

import math
from typing import get_args

import pandas as pd

from gridils.errors import counted, listed
from gridils.report.limits import loading_percent, worst_first
from gridils.report.screen.outcomes import Outcomes
from gridils.report.text import number
from gridils.report.view import Highlight
from gridils.security.verdict import Status

_BRIEF_ROWS = 5


def headline(outcomes: Outcomes) -> str:
    found, counts = outcomes.found, outcomes.all["status"].value_counts()
    tally = ", ".join(f"{counts[s]:,} {s}" for s in get_args(Status) if s in counts)
    before = f", with {listed(found.tripped)} out" if found.tripped else ""
    sentences = [f"{counted(len(outcomes.all), 'outage')}{before}: {tally}."]
    if count := len(outcomes.uncured):
        sentences.append(f"Shedding found no cure for {counted(count, 'outage')}.")
    if count := len(outcomes.without_flow):
        sentences.append(f"No power flow was found after {counted(count, 'outage')}.")
    sentences += [*_calls(outcomes), *_shedding(outcomes), *_worst_limits(outcomes)]
    sentences += _existing(outcomes)
    if len(lost := outcomes.cutting_off):
        sentences.append(
            f"Load is cut off with {counted(len(lost), 'outage')} (consequential), at most "
            f"{number(lost['consequential_mw'].iloc[0])} MW."
        )
    if not math.isnan(found.eens_mwh_per_year):
        sentences.append(
            f"Expected in a year: {number(found.eens_mwh_per_year)} MWh not supplied, "
            f"at a cost of {number(found.expected_cost_per_year)}."
        )
        if not math.isnan(covered := found.covered_probability):
            sentences.append(
                f"That is at one load, and the list and the intact grid cover "
                f"{math.floor(1e5 * covered) / 1e3:g} % of all probability; the states left out "
                "may hold most of the risk. gridils reliability covers them all."
            )
    return " ".join(sentences)


def _calls(outcomes: Outcomes) -> list[str]:
    called_mw = outcomes.all.get("called_mw")
    if called_mw is None or not (count := int((called_mw > 0).sum())):
        return []
    return [
        f"Contracts and bids are called after {count:,}, at most {number(called_mw.max())} MW; "
        "the costs leave out their information rents."
    ]


def _shedding(outcomes: Outcomes) -> list[str]:
    base_mw, shedding = outcomes.found.base_shed_mw, outcomes.shedding
    already = base_mw > 0
    sentences = [f"{number(base_mw)} MW is shed before any outage."] if already else []
    if len(shedding):
        worst = shedding.iloc[0]
        sentences.append(
            f"{'More' if already else 'Load'} is shed to hold the limits after "
            f"{counted(len(shedding), 'outage')}, up to {number(worst.non_consequential_mw)} MW"
            f"{' in all' if already else ''} after {worst.outage}."
        )
    elif outcomes.is_costed and outcomes.uncured.empty:
        sentences.append(f"None needs {'more' if already else 'any'} load shed to hold the limits.")
    return sentences


def _worst_limits(outcomes: Outcomes) -> list[str]:
    sentences = []
    if len(flows := outcomes.limits_of("flow")):
        worst = flows.iloc[0]
        sentences.append(
            f"Outages overload {counted(len(flows), 'branch')}, worst {worst.element} at "
            f"{loading_percent(flows).iloc[0]:.1f} %."
        )
    if len(voltages := outcomes.limits_of("voltage")):
        worst, count = voltages.iloc[0], len(voltages.drop_duplicates(["element", "element_id"]))
        sentences.append(
            f"The voltage leaves its limits at {counted(count, 'bus')}, worst {worst.element} at "
            f"{worst.value:.3f} pu."
        )
    if sentences and (count := len(outcomes.unbalanced)):
        sentences.append(
            f"After {counted(count, 'outage')} an island cannot balance, so those flows and "
            "voltages rank last."
        )
    return sentences


def _existing(outcomes: Outcomes) -> list[str]:
    """The worst overload of all may be one that no outage worsens."""
    if (existing := worst_first(outcomes.existing)).empty:
        return []
    worst = existing.iloc[0]
    size = f"{number(worst.value)} {worst.unit}"
    if worst.kind == "flow":
        size = f"{loading_percent(existing).iloc[0]:.1f} %"
    return [
        f"The grid violates {counted(len(existing), 'limit')} before any outage, "
        f"worst {worst.element} at {size}."
    ]


def highlights(outcomes: Outcomes) -> list[Highlight]:
    found = outcomes.found
    at_risk = found.buses[found.buses["eens_mwh_per_year"] > 0].rename(columns={"name": "bus"})
    at_risk = at_risk.sort_values("expected_penalty_per_year", ascending=False)
    urgent = {**_unanswered(outcomes), **_shed(outcomes), **_limits(outcomes), **_cut(outcomes)}
    return [
        *(Highlight(title, table, _BRIEF_ROWS) for title, table in urgent.items()),
        Highlight("The dearest outages", _dearest(outcomes), _BRIEF_ROWS),
        Highlight("By category", _categories(outcomes)),
        Highlight("Largest adjustments after a first outage", _adjustments(found.adjustments)),
        Highlight(
            "Buses at most risk", at_risk[["bus", "eens_mwh_per_year", "expected_penalty_per_year"]]
        ),
    ]


def _unanswered(outcomes: Outcomes) -> dict[str, pd.DataFrame]:
    uncured, without_flow = outcomes.uncured, outcomes.without_flow
    why = uncured["binding_limit"].where(uncured["binding_limit"] != "", uncured["shed_reason"])
    shed = ["shed_mw"] if outcomes.is_costed else []
    return {
        "No answer: outages that shedding does not cure": pd.DataFrame(
            {"outage": uncured["outage"], "shedding": uncured["shed_status"], "blocked_by": why}
        ),
        "No power flow before a remedy": without_flow[["outage", "status", "reason", *shed]],
    }


def _shed(outcomes: Outcomes) -> dict[str, pd.DataFrame]:
    table = outcomes.shedding
    columns = {
        "outage": table["outage"],
        "shed_mw": table["non_consequential_mw"],
        "also_cut_off_mw": table["consequential_mw"],
        "cost_per_h": table["cost_per_h"],
        "lsmp": table["lsmp"].round(2),
        "cause": table["binding_limit"].str.replace(r"^load cut off(, |$)", "", regex=True),
    }
    if not table["consequential_mw"].any():
        del columns["also_cut_off_mw"]
    return {"Shedding to hold the limits (non-consequential)": pd.DataFrame(columns)}


def _limits(outcomes: Outcomes) -> dict[str, pd.DataFrame]:
    limits, existing = outcomes.limits, outcomes.existing
    flows, voltages = outcomes.limits_of("flow"), outcomes.limits_of("voltage")
    cause = ["worst_outage", "outages"]
    flows = flows.assign(
        branch=flows["element"],
        loading_percent=loading_percent(flows).round(1),
        before_percent=loading_percent(flows.assign(value=flows["before"])).round(1),
    )
    voltages = voltages.rename(
        columns={"value": "vm_pu", "limit": "limit_pu", "before": "before_pu"}
    )
    # Two buses may share a name.
    voltages["at"] = voltages["element_id"].where(voltages["element_id"] != "", voltages["element"])
    others = limits[~limits["kind"].isin(["flow", "voltage"])]
    existing = worst_first(existing)
    return {
        "Overloads before any remedy, each branch once": flows[
            ["branch", "loading_percent", "before_percent", *cause]
        ],
        "Voltages outside their limits before any remedy, each bus once": voltages[
            ["at", "vm_pu", "limit_pu", "before_pu", *cause]
        ],
        "Other limits passed, each once": others[
            ["kind", "element", "value", "limit", "unit", *cause]
        ],
        "Limits violated before any outage, worst first": existing.drop(columns="element_id"),
    }


def _cut(outcomes: Outcomes) -> dict[str, pd.DataFrame]:
    lost, splitting = outcomes.cutting_off, outcomes.splitting
    cost = ["cost_per_h"] if outcomes.is_costed else []
    return {
        "Load cut off with the outage (consequential), which no remedy can serve": lost[
            ["outage", "consequential_mw", *cost]
        ].rename(columns={"consequential_mw": "cut_off_mw", "cost_per_h": "cost_in_all_per_h"}),
        "Other outages that split the grid": splitting[
            ["outage", "cut_off_generation_mw", "cut_off_load_mw"]
        ].rename(
            columns={
                "cut_off_generation_mw": "generation_apart_mw",
                "cut_off_load_mw": "load_apart_mw",
            }
        ),
    }


def _dearest(outcomes: Outcomes) -> pd.DataFrame:
    """Where more than shedding has a cost, the other tables do not tell which these are."""
    found, table = outcomes.found, outcomes.all
    if not (found.options.get("costs") or found.options.get("contracts")):
        return pd.DataFrame()
    table = table.assign(added_cost_per_h=table["cost_per_h"] - found.base_cost_per_h).round(2)
    columns = ["outage", "added_cost_per_h", "cost_per_h", "shed_mw", "called_mw", "lsmp"]
    return table[(table["cost_per_h"] > 0) & ~(table["added_cost_per_h"] <= 0)].filter(columns)


def _categories(outcomes: Outcomes) -> pd.DataFrame:
    table = outcomes.found.categories.dropna(axis=1, how="all")
    hidden = ["worst", *(() if outcomes.is_costed else ("no_cure",))]
    return table.drop(columns=hidden, errors="ignore")


def _adjustments(table: pd.DataFrame) -> pd.DataFrame:
    if table.empty:
        return table
    sizes = ["non_consequential_mw", "consequential_mw", "moved_mw"]
    table = table[table["status"] != "not needed"].round(3)
    table = table.sort_values(sizes, ascending=False, kind="stable")
    table = table.sort_values("status", key=lambda status: status == "solved", kind="stable")
    return table[["elements", "status", *sizes]].rename(columns={"elements": "outage"})
