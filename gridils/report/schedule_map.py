"""The map of a schedule, period by period. Quantities are expectations over the scenarios."""

import numpy as np
import pandas as pd

from gridils.report.scenes import AT_LIMIT_PERCENT, Mark, NetworkMap, Scene, amounts
from gridils.report.text import heading, number
from gridils.scheduling.findings import ScheduleFindings

_LEAST_MW = 1e-3


def schedule_map(found: ScheduleFindings) -> NetworkMap:
    periods, word = len(found.hours), "hour" if found.period_minutes == 60 else "period"

    def by_hour(table: pd.DataFrame, column: str) -> list[dict[str, float]]:
        """The tables have each element's periods in a run."""
        if column not in table or table.empty:
            return [{}] * periods
        ids, values = table["id"].iloc[::periods].tolist(), table[column].to_numpy(dtype=float)
        return [dict(zip(ids, row, strict=True)) for row in values.reshape(-1, periods).T.tolist()]

    prices = found.prices.assign(id="bus:" + found.prices["bus_index"].astype(str))
    flows = found.flows
    if len(flows):
        rated = found.branches["branch"][np.isfinite(found.branches["limit_mw"])]
        flows = flows[flows["branch"].isin(rated)]
    lmp, loading = by_hour(prices, "lmp"), by_hour(flows, "max_loading_percent")
    on, output_mw = by_hour(found.commitment, "on"), by_hour(found.commitment, "output_mw")
    shed_mw, called_mw = by_hour(found.demand, "shed_mw"), by_hour(found.demand, "called_mw")
    scenes = []
    for at, (hour, row) in enumerate(found.hours.iterrows()):
        change = {key: now - on[max(at - 1, 0)][key] for key, now in on[at].items()}
        starts = {key: output_mw[at][key] for key, step in change.items() if step > 0}
        marks = [
            Mark("unit starts", amounts(starts, starts.values()), "triangle-up"),
            Mark("unit stops", [key for key, step in change.items() if step < 0], "triangle-down"),
            Mark("load shed", _sizeable(shed_mw[at])),
            Mark("load called", _sizeable(called_mw[at]), "pentagon"),
        ]
        name = f"{word.capitalize()} {hour}" + (f", {row['time']}" if "time" in row else "")
        text = _text(row, loading[at], found.scenario_count > 1)
        colours = {heading("lmp"): lmp[at]}
        scenes.append(Scene(name, colours, loading[at], marks=marks, text=text, key=str(hour)))
    peak = int(found.hours["served_mw"].to_numpy().argmax())
    return NetworkMap(
        f"LMP and loadings, {word} by {word}", scenes, word, True, _details(found), peak
    )


def _sizeable(mw: dict[str, float]) -> dict[str, str]:
    kept = {key: size for key, size in mw.items() if size > _LEAST_MW}
    return amounts(kept, kept.values())


def _text(hour: pd.Series, loading_percent: dict[str, float], is_uncertain: bool) -> str:
    text = (
        f"{number(round(hour['served_mw'], 1))} MW is served, with {hour['units_on']:.0f} units on"
    )
    if np.isfinite(hour["lmp"]):
        text += f", at a mean LMP of {hour['lmp']:,.2f} per MWh"
    if full := sum(percent >= AT_LIMIT_PERCENT for percent in loading_percent.values()):
        text += f". Branches at their rating: {full:,}"
    if is_uncertain:
        text += ". Prices are means, and loadings the highest, over the scenarios"
    return f"{text}."


def _details(found: ScheduleFindings) -> dict[str, pd.DataFrame]:
    running = found.commitment[found.commitment["on"] > 0].sort_values("output_mw", ascending=False)
    tables = {
        "Binding flow limits": found.limits.filter(
            ["hour", "branch", "outage", "flow_mw", "shadow_price_per_mwh"]
        ),
        "Units that run": running.rename(columns={"id": "unit"})[
            ["hour", "unit", "output_mw", "reserve_mw"]
        ],
    }
    return {
        title: table.round(2).astype({"hour": str}) for title, table in tables.items() if len(table)
    }
