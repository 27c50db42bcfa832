"""The map of a screening: all outages, then each with its violations, remedy and prices."""

from collections import defaultdict
from typing import Any

import pandas as pd

from gridils.report.limits import loading_percent, worst_first
from gridils.report.scenes import Mark, NetworkMap, Scene, amounts, by_id
from gridils.report.screen.outcomes import Outcomes
from gridils.report.shed import move_marks
from gridils.report.text import heading, number
from gridils.screening.remedies import CALLED, MOST_REMEDIES

_MOST_MARKED, _FIRST_OF_EACH = 10, 100
_LSMP, _VOLTAGE = heading("lsmp"), "voltage outside its limits (pu)"
_ONLY_NEW = " Violations from before the outage are drawn only if it worsens them."
_Rows = dict[str, list[Any]]


def outage_map(outcomes: Outcomes) -> NetworkMap:
    found, chosen = outcomes.found, _chosen(outcomes)
    violations, shedding, remedies, prices = (
        table[table["contingency"].isin(chosen["id"])] if len(table) else table
        for table in (outcomes.violations, found.shedding, found.remedies, found.prices)
    )
    violations = worst_first(violations)
    rows = [_by_outage(table) for table in (violations, shedding, remedies, prices)]
    scenes = [
        _scene(outcomes, outage, *(each[outage.id] for each in rows))
        for outage in chosen.itertuples()
    ]
    percent = loading_percent(violations).where(violations["kind"] == "flow").round(1)
    free = "" if found.options.get("costs") else ", which cost nothing here"
    details = {
        "New and worsened violations, before the remedy": violations.assign(
            loading_percent=percent
        )[["contingency", "element", "loading_percent", "value", "limit", "before", "unit"]],
        "Load shed or cut off": outcomes.names.without_repeats(shedding).sort_values(
            "shed_mw", ascending=False
        ),
        f"The rest of the remedy: its largest moves{free}": remedies.round(2),
    }
    scenes = [_overview(outcomes, len(chosen)), *scenes]
    return NetworkMap("Outages on the network", scenes, details=details)


def _chosen(outcomes: Outcomes) -> pd.DataFrame:
    """In the order of the summary. A long list may lose its end, so each table has some first."""
    parts = [part["id"] for part in (outcomes.uncured, outcomes.without_flow, outcomes.shedding)]
    parts += [outcomes.limits["contingency"], outcomes.cutting_off["id"]]
    ids = [key for part in parts for key in part.head(_FIRST_OF_EACH)]
    ids += [*outcomes.limits["contingency"], *(key for part in parts[:3] for key in part)]
    ids += [*outcomes.insecure["id"]]
    table = outcomes.all.reset_index().drop_duplicates("id").set_index("id", drop=False)
    return table.loc[list(dict.fromkeys(ids))[:MOST_REMEDIES]]


def _by_outage(table: pd.DataFrame) -> _Rows:
    rows = defaultdict(list)
    for row in table.itertuples():
        rows[row.contingency].append(row)
    return rows


def _overview(outcomes: Outcomes, count: int) -> Scene:
    buses, names, shedding = outcomes.found.buses, outcomes.names, outcomes.shedding
    columns = list(outcomes.existing.columns)
    passed = [*outcomes.limits[columns].to_numpy(), *outcomes.existing.to_numpy()]
    worst_rows = worst_first(pd.DataFrame(passed, columns=columns))
    flows, voltages = (worst_rows[worst_rows["kind"] == kind] for kind in ("flow", "voltage"))
    loading = by_id(outcomes.found.branches["loading_percent"])
    loading |= loading_percent(flows).groupby(flows["element_id"].to_numpy()).max().to_dict()
    colours = {"voltage before any outage (pu)": by_id(buses["vm_pu"])}
    for label, column in (
        ("most shed or cut off by any outage (MW)", "worst_shed_mw"),
        ("EENS (MWh per year)", "eens_mwh_per_year"),
    ):
        colours[label] = by_id(buses[column][buses[column] > 0])
    worst = [
        *outcomes.uncured["elements"],
        *outcomes.without_flow["elements"],
        *shedding["elements"],
    ]
    out = [key for text in worst[:_MOST_MARKED] for key in names.in_outage(text)]
    text = "Red branches show their worst loading after any outage; the rest, that before any."
    if count < len(outcomes.insecure):
        text += f" Not all of the {len(outcomes.insecure):,} insecure outages can be chosen."
    marks = [
        Mark("voltage can leave its limits", _voltage_texts(voltages[::-1].itertuples()), "diamond")
    ]
    marks.append(Mark("outage with no answer or most shedding", out, "square"))
    return Scene("All outages", colours, loading, marks=marks, text=text)


def _voltage_texts(violations: Any) -> dict[str, str]:  # noqa: ANN401
    return {row.element_id: f"{row.value:.3f} pu" for row in violations}


def _scene(
    outcomes: Outcomes,
    outage: Any,  # noqa: ANN401
    violations: list[Any],
    shedding: list[Any],
    remedies: list[Any],
    prices: list[Any],
) -> Scene:
    voltages = [row for row in violations if row.kind == "voltage"]
    others = [row for row in violations if row.kind not in ("voltage", "flow")]
    colours = {_VOLTAGE: {row.element_id: row.value for row in voltages}}
    if prices:
        colours = {_LSMP: {f"bus:{row.bus_index}": row.lsmp for row in prices}} | colours
    moves = [(row.element.partition(" ")[0], row) for row in remedies]
    calls = {key: row.after for key, row in moves if row.unit == CALLED}
    marks = [
        Mark("voltage violated", _voltage_texts(voltages), "diamond"),
        Mark("other limit passed", {row.element_id: row.kind for row in others}, "square"),
        Mark("load shed", amounts((r.load for r in shedding), (r.shed_mw for r in shedding))),
        Mark("load called", amounts(calls, calls.values()), "pentagon"),
        *move_marks({key: row.after - row.before for key, row in moves if row.unit == "MW"}),
    ]
    return Scene(
        outage.outage,
        colours,
        {row.element_id: 100 * row.value / row.limit for row in violations if row.kind == "flow"},
        outcomes.names.in_outage(outage.elements),
        "the outage",
        marks=marks,
        text=_text(outage) + (_ONLY_NEW if len(outcomes.existing) else ""),
        key=outage.id,
        elsewhere={_LSMP: 0},
    )


def _text(outage: Any) -> str:  # noqa: ANN401
    sentences = [] if outage.elements in outage.outage else [f"Trips {outage.elements}."]
    reason = f": {outage.reason}" if outage.reason else ""
    sentences.append(f"{outage.status.capitalize()}{reason}.")
    if outage.shed_status in ("infeasible", "failed"):
        sentences.append(f"Shedding found no cure. {outage.shed_reason}")
    if outage.shed_status != "solved":
        return " ".join(sentences)
    if outage.non_consequential_mw > 0:
        sentences.append(f"{number(outage.non_consequential_mw)} MW is shed to hold the limits.")
    else:
        sentences.append("The limits can be held with no shedding.")
    if (called_mw := getattr(outage, "called_mw", 0)) > 0:
        sentences.append(f"{number(called_mw)} MW of contracts and bids is called.")
    if outage.cost_per_h:
        cause = f"; cause: {outage.binding_limit}" if outage.binding_limit else ""
        sentences.append(f"The cost is {number(outage.cost_per_h)} per h{cause}.")
    if not getattr(outage, "prices_kept", False):
        sentences.append("Its prices were not kept; `shed` gives them.")
    elif round(outage.lsmp, 2):
        sentences.append(f"LSMP reaches {number(round(outage.lsmp, 2))} per MWh.")
    else:
        sentences.append("LSMP is nowhere above 0.")
    if outage.rank > MOST_REMEDIES or not hasattr(outage, "prices_kept"):
        sentences.append("Its moves were not kept.")
    return " ".join(sentences)
