"""Why a day cannot be scheduled, and where a schedule leans on its slacks."""

from collections.abc import Iterator
from dataclasses import astuple, dataclass, fields, replace

import numpy as np
import pandas as pd

from gridils.arrays import Floats
from gridils.errors import listed
from gridils.grid.reserve_time import RESERVE_TIME_H
from gridils.scheduling.matrices.day import Day
from gridils.scheduling.model import rules
from gridils.scheduling.model.case import Penalties, ScheduleCase
from gridils.scheduling.model.plan import SchedulePlan, probabilities
from gridils.solvers.deadline import Deadline

_NEGLIGIBLE = 1e-4
_ELASTIC_PRICE = 1e6
_ELASTIC_LIMIT_S = 30
_SLACKS = {
    "reserve shortfall": "Raise --reserve-penalty if more units should run to cover it",
    "overgeneration": "Running units cannot go low enough, or are cut off from their load",
    "unserved beyond offers": "Firm or capped load, or a final charge, cannot be supplied",
    "infeed with no outlet": "Fixed infeed, or a final charge, has nowhere to go",
}


@dataclass(frozen=True)
class Obstacle:
    cause: str
    element: str
    hour: int
    size: float
    unit: str
    mend: str


def obstacle_table(obstacles: list[Obstacle]) -> pd.DataFrame:
    return pd.DataFrame(map(astuple, obstacles), columns=[field.name for field in fields(Obstacle)])


def explain(obstacles: list[Obstacle], period_minutes: int) -> str:
    """For each cause and element, its worst hour."""
    sentences, word = [], "hour" if period_minutes == 60 else "period"
    for key in dict.fromkeys((each.cause, each.element) for each in obstacles):
        alike = [each for each in obstacles if (each.cause, each.element) == key]
        worst = max(alike, key=lambda each: each.size)
        others = f" (the worst of {len(alike)} {word}s)" if len(alike) > 1 else ""
        subject = f"{worst.element}: {worst.cause}" if worst.element else worst.cause.capitalize()
        size = f"{worst.size:,.2f}".rstrip("0").rstrip(".")
        sentences.append(
            f"{subject}, by {size} {worst.unit} in {word} {worst.hour}{others}. {worst.mend}."
        )
    return " ".join(sentences[:5])


def evident_obstacles(case: ScheduleCase, reserve_is_priced: bool) -> list[Obstacle]:
    """What rules out the forecast day whatever is committed, found without solving."""
    units, stores, loads = case.units, case.stores, case.loads
    must, may = rules.commitment_bounds(case)
    found = []
    derated = units.ceiling_mw < units.min_mw[:, None]
    for clash, cause, mend in (
        (must & ~may & ~derated, "before its minimum down time is over", "must_run"),
        (
            must & derated,
            "while its hourly maximum is below its min_p_mw",
            "that profile, must_run",
        ),
    ):
        found += [
            Obstacle(
                f"it must run {cause}",
                units.id[g],
                int(clash[g].argmax()) + 1,
                float(clash[g].sum() * case.period_h),
                "h",
                f"Change {mend} or initial_h",
            )
            for g in np.flatnonzero(clash.any(axis=1))
        ]
    found += _unreachable_charges(case)
    drawn_mw = rules.drawn_mw(case, case.forecast()).sum(axis=0)
    link_loss_mw = case.links.max_mw @ (1 - case.links.efficiency)
    outlet_mw = drawn_mw + loads.max_shift_in_mw.sum(axis=0) + stores.max_charge_mw.sum()
    least_mw = units.min_mw @ (must | (may & (units.min_mw < 0)[:, None]))
    taken_mw = np.minimum(case.plants.min_mw, case.plants.forecast_mw).sum(axis=0)
    surplus_mw = least_mw + units.floor_span_mw.sum(axis=0) + taken_mw - outlet_mw - link_loss_mw
    mend = "Shedding cannot cure it: lower min_p_mw, or let a unit stop"
    found += _by_hour("the least generation exceeds demand", surplus_mw, mend)

    curtailable_mw = loads.max_curtail_mw.sum(axis=0)
    supply_mw = (units.ceiling_mw * may).sum(axis=0) + case.plants.forecast_mw.sum(axis=0)
    spare_mw = supply_mw + stores.max_discharge_mw.sum() + curtailable_mw - drawn_mw
    if np.isinf(case.penalties.imbalance):
        found += _by_hour("demand exceeds all capacity", -spare_mw, "Lower it, or add a unit")
    if not reserve_is_priced:
        stored_mw = (stores.max_mwh - stores.min_mwh) / RESERVE_TIME_H
        swing_mw = np.minimum(stores.max_charge_mw + stores.max_discharge_mw, stored_mw).sum()
        fast_mw = (
            units.reserve_mw @ may + swing_mw + curtailable_mw + loads.max_shift_in_mw.sum(axis=0)
        )
        most_mw = np.maximum(np.minimum(fast_mw, spare_mw), 0)
        mend = "Lower the requirement" + (
            ", or price the shortfall with --reserve-penalty" if not case.pglib_rules else ""
        )
        cause = "the reserve requirement exceeds all that units, storage and demand can hold"
        found += _by_hour(cause, case.reserves.required_mw[0] - most_mw, mend)
    return found


def _by_hour(cause: str, excess_mw: Floats, mend: str) -> list[Obstacle]:
    hours = np.flatnonzero(excess_mw > _NEGLIGIBLE)
    return [
        Obstacle(cause, "", int(hour) + 1, float(excess_mw[hour]), "MW", mend) for hour in hours
    ]


def _unreachable_charges(case: ScheduleCase) -> Iterator[Obstacle]:
    stores = case.stores
    counts = np.argwhere(np.add.outer(*[np.arange(case.hours + 1)] * 2) <= case.hours)
    for j, element in enumerate(stores.id):
        gain, drain = (
            case.period_h * stores.charge_efficiency[j],
            case.period_h / stores.discharge_efficiency[j],
        )
        low_mwh = counts @ (stores.min_charge_mw[j] * gain, -stores.max_discharge_mw[j] * drain)
        high_mwh = counts @ (stores.max_charge_mw[j] * gain, -stores.min_discharge_mw[j] * drain)
        wanted_mwh = stores.final_mwh[j] - stores.initial_mwh[j]
        missed_mwh = float(np.maximum(low_mwh - wanted_mwh, wanted_mwh - high_mwh).min())
        if missed_mwh > _NEGLIGIBLE:
            mend = "Change final_soc_percent, or its charging and discharging limits"
            yield Obstacle(
                "its final charge is out of reach", element, case.hours, missed_mwh, "MWh", mend
            )


def elastic_obstacles(case: ScheduleCase) -> list[Obstacle]:
    """For a case with no slacks: the ones that a schedule needs once they are allowed."""
    if np.isfinite(case.penalties.imbalance):
        return []
    eased = replace(
        case, penalties=Penalties(_ELASTIC_PRICE, 2 * _ELASTIC_PRICE, 2 * _ELASTIC_PRICE)
    )
    day = Day(eased, eased.forecast(), None)
    if not day.solve() or day.search(0.01, Deadline(_ELASTIC_LIMIT_S)).status != "found":
        return []
    mend = "Ramps, minimum times or the initial state stand in the way"
    surplus_mw = day.value("overgeneration").sum(axis=0) + day.value("excess").sum(axis=0)
    return [
        *_by_hour(
            "the schedule nearest to feasible lacks power", day.value("lack").sum(axis=0), mend
        ),
        *_by_hour("the schedule nearest to feasible has too much power", surplus_mw, mend),
        *_by_hour(
            "the schedule nearest to feasible lacks reserve",
            day.value("reserve_shortfall")[0],
            mend,
        ),
    ]


def slack_table(plan: SchedulePlan) -> pd.DataFrame:
    """Each hour in which a scenario pays a penalty instead of meeting a constraint."""
    used_mw = np.array(
        [
            (
                day.reserve_shortfall_mw.sum(axis=0),
                day.overgeneration_mw.sum(axis=0),
                np.maximum(day.imbalance_mw, 0).sum(axis=0),
                np.maximum(-day.imbalance_mw, 0).sum(axis=0),
            )
            for day in plan.dispatches
        ]
    )
    chance, rows = probabilities(plan.scenarios), []
    for kind, hour in np.argwhere(used_mw.max(axis=0) > _NEGLIGIBLE):
        mw = used_mw[:, kind, hour]
        worst = plan.scenarios[mw.argmax()].name
        rows.append(
            (
                list(_SLACKS)[kind],
                hour + 1,
                chance @ (mw > _NEGLIGIBLE),
                chance @ mw,
                mw.max(),
                worst,
            )
        )
    columns = ["kind", "hour", "probability", "expected_mw", "worst_mw", "worst_scenario"]
    return pd.DataFrame(rows, columns=columns)


def slack_warnings(slacks: pd.DataFrame, period_h: float) -> list[str]:
    warnings, word = [], "hour" if period_h == 1 else "period"
    for kind, rows in slacks.groupby("kind", sort=False):
        worst = rows.loc[rows["worst_mw"].idxmax()]
        warnings.append(
            f"The schedule pays for {rows['expected_mw'].sum() * period_h:,.3f} MWh "
            f"of expected {kind}, "
            f"in {word} {listed(rows['hour'], 5)}; at worst {worst['worst_mw']:,.2f} MW "
            f"in {word} {worst['hour']} of scenario {worst['worst_scenario']}. {_SLACKS[kind]}."
        )
    return warnings
