"""The map of a plan: the intact grid, then each outage with its breaches, actions and values."""

import pandas as pd

from gridils.ilm.manage import IlmFindings
from gridils.report.naming import Names
from gridils.report.scenes import Mark, NetworkMap, Scene, Shape, amounts, by_id

_INTACT = "intact"
_VALUE = "value of curtailing (per MWh)"
_ACTIONS: dict[str, tuple[str, Shape]] = {
    "curtail": ("load curtailed", "pentagon"),
    "shed": ("load shed", "circle"),
    "raise": ("unit raised", "triangle-up"),
    "lower": ("unit lowered", "triangle-down"),
}
_BREACHES: tuple[tuple[bool, str, Shape], ...] = (
    (True, "past its limit under the plan", "diamond"),
    (False, "past its limit without the plan", "square"),
)
_MOST_OUTAGES = 500


def plan_map(found: IlmFindings, names: Names, elements: pd.DataFrame) -> NetworkMap:
    outages = found.outages
    involved = {*found.actions["state"], *found.breaches["state"], *found.limits["state"]}
    outages = outages[(outages["status"] != "secure") | outages["id"].isin(involved)]
    outages = outages.sort_values("status", key=lambda status: status == "secure", kind="stable")
    bus_of = elements["bus_index"].to_dict()
    others = found.other_breaches.rename(columns={"value": "after"}).assign(remains=True)
    parts = [table for table in (others, found.breaches) if len(table)] or [found.breaches]
    passed = pd.concat(parts).reindex(columns=found.breaches.columns)
    breaches, values = (dict(list(t.groupby("state"))) for t in (passed, found.curtailment_values))

    def marks(state: str) -> list[Mark]:
        # What is done before any outage is part of each one's remedy.
        own = found.actions[found.actions["state"].isin([_INTACT, state])]
        own = own.groupby(["action", "element"], as_index=False)["mw"].sum()
        broken = breaches.get(state, found.breaches[:0])
        shown = [
            Mark(label, amounts(rows["element"], rows["mw"]), shape)
            for action, (label, shape) in _ACTIONS.items()
            if len(rows := own[own["action"] == action])
        ]
        for remains, label, shape in _BREACHES:
            texts = broken["element"][broken["remains"] == remains]
            shown.append(Mark(label, [k for text in texts for k in names.ids_in(text)], shape))
        return shown

    def colours(state: str) -> dict[str, dict[str, float]]:
        own = values.get(state, found.curtailment_values[:0]).sort_values("value_per_mwh")
        pairs = zip(own["load"], own["value_per_mwh"], strict=True)
        return {_VALUE: {f"bus:{bus_of[load]}": value for load, value in pairs if load in bus_of}}

    text = "The actions taken before any outage, and the loadings that they leave."
    if len(outages) > _MOST_OUTAGES:
        text += f" {_MOST_OUTAGES} of the {len(outages):,} outages that matter can be chosen."
    loading = by_id(found.branches["intact_after_percent"])
    scenes = [
        Scene(
            "Intact grid", colours(_INTACT), loading, marks=marks(_INTACT), text=text, key=_INTACT
        )
    ]
    scenes += [
        Scene(
            row.outage if row.id in row.outage else row.id,
            colours(row.id),
            out=names.in_outage(row.outage),
            out_label="the outage",
            marks=marks(row.id),
            text=f"Under the plan it is {': '.join(filter(None, [row.status, row.reason]))}.",
            key=row.id,
        )
        for row in outages.head(_MOST_OUTAGES).itertuples()
    ]
    details = {
        "Limits broken without the plan (before) or under it (after)": found.breaches[
            ["state", "element", "bound", "before", "after", "unit"]
        ],
        "Broken under the plan, which was not asked to hold them": found.other_breaches.filter(
            ["state", "element", "bound", "value", "unit"]
        ),
        "Actions": found.actions[["state", "action", "element", "mw", "cost_per_h"]],
        "Binding limits": found.limits[["state", "element", "bound", "unit", "shadow_price_per_h"]],
    }
    return NetworkMap("The plan on the network", scenes, details=details)
