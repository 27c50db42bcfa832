"""The tables of an `ilm` result."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from gridils.arrays import Floats
from gridils.grid.tables import branch_columns, element_index
from gridils.ilm.backstop import withheld_per_h
from gridils.ilm.fees import thesis_rents_per_h
from gridils.ilm.market_power import MarketPower, lerner_index
from gridils.ilm.other_limits import Breach
from gridils.ilm.points import Actions, Key
from gridils.ilm.scope import event_of
from gridils.ilm.securing import IlmPlan
from gridils.ilm.study import INTACT, IlmStudy
from gridils.ilm.survey import Survey, WorstRow, note
from gridils.ilm.values import MarginalValues
from gridils.ilm.verdicts import is_secure, state_label, verdict
from gridils.market.settlement import Payment, settle
from gridils.security.contingency import Contingency

_ACTION_COLUMNS = ["state", "weight", "element", "name", "bus", "action", "mw", "mvar"]
_MONEY_COLUMNS = ["cost_per_h", "rent_per_h", "payment_per_h"]
_ROLES = {"raise": "rescheduling", "lower": "rescheduling", "curtail": "curtailment"}


def action_table(study: IlmStudy, actions: Actions, rents_per_h: Floats) -> pd.DataFrame:
    """Money is per hour spent in the state. A truthful rent is spread evenly over the MWh."""
    grid, controls, expected_mw = study.grid, study.controls, actions.expected_mw(study)
    rows = []
    for state, action_mw in actions.by_state().items():
        thesis_per_h = thesis_rents_per_h(study, action_mw)
        costs_per_h, unpaid_per_h = (
            controls.cost_per_h(action_mw),
            withheld_per_h(study, actions, state),
        )
        for control in np.flatnonzero(action_mw * ~controls.is_set_point):
            row, mw = controls.row[control], abs(action_mw[control])
            elements = grid.units if controls.is_unit[control] else grid.loads
            cost_per_h, rent_per_h = costs_per_h[control], 0.0
            if controls.is_unit[control]:
                action, mvar = "raise" if action_mw[control] > 0 else "lower", 0.0
            else:
                action, mvar = "shed", mw * study.mvar_per_mw[row]
            if controls.is_contract[control]:
                action, rent_per_h = "curtail", rents_per_h[control] * mw / expected_mw[control]
                cost_per_h = study.menu.cost_per_h(study.customers.signed_type[row], mw)
                rent_per_h = thesis_per_h[control] if study.menu.fee == "thesis" else rent_per_h
            payment_per_h = cost_per_h + rent_per_h - unpaid_per_h[control]
            rows.append(
                (
                    *(study.states[state].id, study.weights[state]),
                    *(elements.id(row), elements.name[row], grid.bus_name(elements.bus[row])),
                    *(action, mw, mvar, cost_per_h, rent_per_h, payment_per_h),
                )
            )
    return _frame(rows, _ACTION_COLUMNS + _MONEY_COLUMNS, ["weight", "mw", "mvar", *_MONEY_COLUMNS])


def payment_table(actions: pd.DataFrame) -> pd.DataFrame:
    """Expected MW and money, with each fee split into cost and rent."""
    expected = actions[["mw", "payment_per_h", "rent_per_h"]].mul(actions["weight"], axis=0)
    role = actions["action"].map(_ROLES).fillna("backstop shedding")
    keys = [actions["element"], actions["name"], actions["bus"], role]
    payments = []
    totals = expected.groupby(keys, sort=False).sum()
    for (party, name, bus, role), mw, paid_per_h, rent_per_h in totals.itertuples():
        payments.append(Payment(party, name, bus, role, mw, paid_per_h - rent_per_h))
        if rent_per_h:
            payments.append(Payment(party, name, bus, "information rent", mw, rent_per_h))
    return settle(payments)


def outage_table(
    plan: IlmPlan, before: Survey, after: Survey, actions: pd.DataFrame
) -> pd.DataFrame:
    """One row for each outage of the list, studied or not."""
    study, grid = plan.scope.study, plan.scope.study.grid
    paid_per_h = actions.groupby("state")["payment_per_h"].sum()

    def identity(state: Contingency) -> tuple[str, str, str]:
        outage = state.outage
        # The three windings of a transformer, or the two ends of a link, are one element.
        branches = [grid.branches.id(row) for row in outage.branches]
        lines = [name for name in branches if not name.startswith("trafo3w")]
        others = [*branches, *map(grid.units.id, outage.units), *map(grid.shunts.id, outage.shunts)]
        tripped = [*lines, *(name for name in dict.fromkeys(others) if name not in lines)]
        return state.id, state_label(study, state), " ".join(tripped)

    rows = [
        (
            *identity(state),
            *verdict(plan, after, ("outage", at)),
            is_secure(study, before, at),
            study.weights[at],
            before.state_loading.get(at, np.nan),
            after.state_loading.get(at, np.nan),
            paid_per_h.get(state.id, 0.0),
            after.interim_loading.get(at, np.nan),
            study.aftermaths[at].cut_off.unsupplied_load_mw,
        )
        for at, state in enumerate(study.states)
        if at != INTACT
    ]
    blank = (np.nan,) * 6
    rows += [(*identity(state), "set aside", why, False, *blank) for state, why in study.set_aside]
    numbers = ["weight", "loading_before_percent", "loading_after_percent", "corrective_cost_per_h"]
    numbers += ["loading_interim_percent", "unsupplied_load_mw"]
    columns = ["id", "outage", "tripped", "status", "reason", "secure_before", *numbers]
    return _frame(rows, columns, numbers).astype({"secure_before": bool})


def other_breach_table(study: IlmStudy, after: Survey) -> pd.DataFrame:
    """In each state, the worst of each kind of limit that the plan was not asked to hold."""
    found = after.others.breaches
    rows = [(study.states[state].id, *breach) for state in found for breach in found[state]]
    return _frame(rows, ["state", *Breach._fields], ["bound", "value"])


def breach_table(plan: IlmPlan, before: Survey, after: Survey) -> pd.DataFrame:
    """Each limit that is broken before the plan or under it."""
    study, rows = plan.scope.study, []
    for key in sorted(before.noted.keys() | after.noted.keys()):
        limit, earlier, later = (
            study.limits[key[1]],
            before.noted.get(key, {}),
            after.noted.get(key, {}),
        )
        best = _best_effort(plan, key, [entry.row for entry in later.values()])
        for label in {**earlier, **later}:
            found = [entries.get(label) for entries in (earlier, later, best)]
            values = [entry.value if entry else np.nan for entry in found]
            bound = (later.get(label) or earlier[label]).bound
            remains = later[label].broken if label in later else True
            place = study.states[key[0]].id, limit.name, label
            rows.append((*place, bound, *values, limit.unit, remains))
    numbers = ["bound", "before", "after", "best_effort"]
    columns = ["state", "limit", "element", *numbers, "unit", "remains"]
    return _frame(rows, columns, numbers).astype({"remains": bool})


def _best_effort(plan: IlmPlan, key: Key, rows: list[int]) -> dict[str, WorstRow]:
    event = event_of(plan.scope.study, key)
    snapshot = plan.unattainable.get(event) if event else None
    if key in plan.search.leeway.allowed_excess or (event is None and plan.search.breached):
        snapshot = plan.search.snapshot
    reading = snapshot.reading(key) if snapshot else None
    return note(snapshot, key, reading, rows) if snapshot and reading else {}


def limit_table(plan: IlmPlan, values: MarginalValues) -> pd.DataFrame:
    """The limits that bind, dearest first."""
    study, snapshot, rows = plan.scope.study, plan.search.snapshot, []
    for key, prices in values.row_price.items():
        limit, reading, watched = (
            study.limits[key[1]],
            snapshot.reading(key),
            plan.search.watch[key],
        )
        assert reading is not None
        labels = np.array([reading.label(row) for row in watched])
        for label, entry in note(snapshot, key, reading, watched[prices > 0].tolist()).items():
            place = study.states[key[0]].id, limit.name, label
            # What a limit that cannot be met carries is the search's own weight, and no price.
            price = np.nan if entry.broken else prices[labels == label].sum()
            rows.append((*place, entry.bound, entry.value, limit.unit, price))
    numbers = ["bound", "value", "shadow_price_per_h"]
    columns = ["state", "limit", "element", "bound", "value", "unit", "shadow_price_per_h"]
    return _frame(rows, columns, numbers).sort_values(
        numbers[-1], ascending=False, ignore_index=True
    )


def load_table(study: IlmStudy, actions: Actions, values: MarginalValues) -> pd.DataFrame:
    grid, loads, customers = study.grid, study.grid.loads, study.customers
    return pd.DataFrame(
        {
            "name": loads.name,
            "bus": [grid.bus_name(bus) for bus in loads.bus],
            "load_mw": loads.p_mw,
            "load_type": customers.true_type,
            "marginal_type": customers.marginal_type,
            "contract_type": customers.signed_type,
            "interruptible_mw": customers.interruptible_mw * ~np.isnan(customers.signed_type),
            "preventive_mw": study.controls.spread(grid, actions.preventive_mw)[1],
            "expected_mw": study.controls.spread(grid, actions.expected_mw(study))[1],
            "curtailment_value_per_mwh": values.by_load[INTACT] / study.weights[INTACT],
            **{
                name: part / study.weights[INTACT]
                for name, part in values.parts.columns("curtailment_value").items()
            },
        },
        index=pd.Index(loads.index, name="index"),
    )


def value_table(study: IlmStudy, values: MarginalValues) -> pd.DataFrame:
    """What one MW curtailed at each load saves, in each state where it saves or costs anything."""
    grid = study.grid
    rows = [
        (study.states[state].id, grid.loads.id(row), grid.bus_name(grid.loads.bus[row]), value)
        for state, by_load in values.by_load.items()
        if by_load.any()
        for row, value in enumerate(by_load / study.weights[state])
    ]
    return _frame(rows, ["state", "load", "bus", "value_per_mwh"], ["value_per_mwh"])


def unit_table(
    study: IlmStudy, before_mw: Floats, after_mw: Floats, cost_per_mwh: Floats, power: MarketPower
) -> pd.DataFrame:
    grid, units = study.grid, study.grid.units
    return pd.DataFrame(
        {
            "name": units.name,
            "bus": [grid.bus_name(bus) for bus in units.bus],
            "before_mw": before_mw,
            "after_mw": after_mw,
            "marginal_cost_per_mwh": cost_per_mwh,
            "price_without_load_per_mwh": power.price_without_load,
            "price_with_load_per_mwh": power.price_with_load,
            "lerner_without_load": lerner_index(power.price_without_load, cost_per_mwh),
            "lerner_with_load": lerner_index(power.price_with_load, cost_per_mwh),
        },
        index=element_index(units),
    )


def branch_table(study: IlmStudy, before: Survey, after: Survey) -> pd.DataFrame:
    """Loadings in percent of the limit in force. The worst are over all outages that solve."""
    columns = branch_columns(study.intact)
    for when, found in (("before", before), ("after", after)):
        columns[f"intact_{when}_percent"] = found.intact_loading
        columns[f"worst_{when}_percent"] = found.worst_loading
        columns[f"worst_outage_{when}"] = [
            study.states[state].id if state != INTACT else "" for state in found.worst_state
        ]
    return pd.DataFrame(columns, index=element_index(study.grid.branches))


def _frame(rows: Sequence[object], columns: list[str], numbers: list[str]) -> pd.DataFrame:
    return pd.DataFrame(rows, columns=columns).astype(dict.fromkeys(numbers, float))
