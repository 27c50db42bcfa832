"""The statement of a plan: expected amounts for an hour. Everyone is paid as it offered."""

import numpy as np
import pandas as pd

from gridils.arrays import Floats
from gridils.ilm.backstop import withheld_per_h
from gridils.ilm.points import Actions
from gridils.ilm.study import IlmStudy
from gridils.ilm.tables import action_table
from gridils.market.statement import Entry, Product, Statement, draw_up, role_of

_PRODUCTS: dict[str, Product] = {
    "raise": "rescheduling",
    "lower": "rescheduling",
    "curtail": "interruption",
    "shed": "shedding",
}


def plan_statement(study: IlmStudy, actions: Actions, rents_per_h: Floats) -> Statement:
    """`rents_per_h` is the expected rent of each control."""
    entries = _entries(action_table(study, actions, rents_per_h))
    return draw_up(entries, {"purchases": -_outlay_per_h(study, actions) - rents_per_h.sum()})


def _entries(table: pd.DataFrame) -> list[Entry]:
    expected = table[["mw", "payment_per_h", "rent_per_h"]].mul(table["weight"], axis=0)
    totals = expected.groupby([table["element"], table["bus"], table["action"]], sort=False).sum()
    entries = []
    for (party, bus, action), mwh, paid, rent in totals.itertuples():
        who, supplied_mwh = (party, bus, role_of(party)), -mwh if action == "lower" else mwh
        entries.append(Entry(*who, _PRODUCTS[action], supplied_mwh, paid - rent))
        if rent:
            entries.append(Entry(*who, "information rent", np.nan, rent))
    return entries


def _outlay_per_h(study: IlmStudy, actions: Actions) -> float:
    """The cost that the search minimised, less what it counted and nobody is paid."""
    controls, unpaid_per_h = study.controls, 0.0
    contract = controls.is_contract
    signed = np.nan_to_num(study.customers.signed_type[controls.row[contract]])
    markup_per_mwh = controls.price_per_mwh * controls.is_set_point
    markup_per_mwh[contract] = controls.price_per_mwh[contract] - study.menu.k2_per_mwh * (
        1 - signed
    )
    for state, action_mw in actions.by_state().items():
        per_h = markup_per_mwh @ np.abs(action_mw) + withheld_per_h(study, actions, state).sum()
        unpaid_per_h += study.weights[state] * per_h
    return actions.cost_per_h(study) - unpaid_per_h
