"""What a load is paid for being shed without a contract.

Paid its penalty for MW that it could have offered, a customer would do best to opt out. So under
the truthful fee those MW earn no more than the lowest contract pays for them. Every type with a
contract earns at least that by the truth, and every type without one would lose more by signing.
"""

from dataclasses import replace

import numpy as np

from gridils.arrays import Floats, Ints
from gridils.errors import listed
from gridils.ilm.points import Actions
from gridils.ilm.study import INTACT, IlmStudy


def offerable_shed_mw(study: IlmStudy, actions: Actions, state: int) -> Floats:
    """Of each backstop control's own action in a state, the MW that a contract could have given."""
    controls, own_mw = study.controls, actions.own_mw(state)
    found_mw = np.zeros(len(controls))
    for contract, blocks in _shed_customers(study, own_mw):
        room_mw = study.customers.interruptible_mw[controls.row[contract]]
        if state != INTACT:
            used_mw = actions.preventive_mw[contract] + actions.preventive_mw[blocks].sum()
            room_mw = min(room_mw - used_mw, controls.corrective_mw[contract])
        found_mw[blocks] = _filled_mw(room_mw - own_mw[contract], own_mw[blocks])
    return found_mw


def withheld_per_h(study: IlmStudy, actions: Actions, state: int) -> Floats:
    """Of each control's cost in a state, the part that is not paid."""
    controls, customers, menu = study.controls, study.customers, study.menu
    found_per_h = np.zeros(len(controls))
    if menu.fee != "truthful":
        return found_per_h
    shed_mw = offerable_shed_mw(study, actions, state)
    penalty_per_h = controls.cost_per_h(shed_mw)
    for contract, blocks in _shed_customers(study, shed_mw):
        load = controls.row[contract]
        lowest = menu.lowest(customers.marginal_type[load])
        if np.isnan(customers.signed_type[load]) and not np.isnan(lowest):
            share = menu.cost_per_h(lowest, shed_mw[blocks].sum()) / penalty_per_h[blocks].sum()
            found_per_h[blocks] = penalty_per_h[blocks] * (1 - share).clip(0)
    return found_per_h


def withheld_warnings(study: IlmStudy, actions: Actions) -> list[str]:
    expected_per_h = np.sum(
        [study.weights[at] * withheld_per_h(study, actions, at) for at in actions.by_state()],
        axis=0,
    )
    loads = np.unique(study.controls.row[expected_per_h > 0])
    if not len(loads):
        return []
    return [
        f"Shed, with a type too low for a contract: {listed(map(study.grid.load_label, loads))}. "
        "So that opting out does not pay, the MW that could have been offered are paid as under "
        f"the lowest contract, which is {expected_per_h.sum():,.1f} per h less than their penalty."
    ]


def within_contract(study: IlmStudy, actions: Actions, contract: int) -> Actions:
    """The same curtailment, split again if a contract has been given up or newly signed."""
    blocks, upper_mw = _blocks(study, contract), study.controls.upper_mw
    own = np.r_[contract, blocks]
    most_mw = np.max([actions.total_mw(state)[own] for state in actions.by_state()], axis=0)
    if (most_mw <= upper_mw[own] + study.step_tolerance_mw).all():
        return actions

    def moved(state: int, taken_mw: Floats | float) -> Floats:
        found_mw = actions.own_mw(state).copy()
        total_mw = found_mw[own].sum()
        found_mw[contract] += offerable_shed_mw(study, actions, state)[blocks].sum()
        found_mw[contract] *= upper_mw[contract] > 0
        room_mw = (upper_mw[blocks] - taken_mw).clip(0)
        found_mw[blocks] = _filled_mw(total_mw - found_mw[contract], room_mw)
        return found_mw

    before_mw = moved(INTACT, 0.0)
    after_mw = {state: moved(state, before_mw[blocks]) for state in actions.corrective_mw}
    return replace(actions, preventive_mw=before_mw, corrective_mw=after_mw)


def _blocks(study: IlmStudy, contract: int) -> Ints:
    controls = study.controls
    return np.flatnonzero(controls.is_backstop & (controls.row == controls.row[contract]))


def _shed_customers(study: IlmStudy, action_mw: Floats) -> list[tuple[int, Ints]]:
    """The contract control of each customer that is shed, and its backstop controls."""
    controls = study.controls
    shed = np.isin(controls.row, controls.row[controls.is_backstop & (action_mw > 0)])
    return [(at, _blocks(study, at)) for at in np.flatnonzero(controls.is_contract & shed).tolist()]


def _filled_mw(total_mw: float, sizes_mw: Floats) -> Floats:
    """The first blocks fill first."""
    return np.clip(total_mw - (sizes_mw.cumsum() - sizes_mw), 0, sizes_mw)
