"""Fees and virtual types, apart from any network."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

from gridils.errors import InputError
from gridils.market.contracts import Menu, read_types, virtual_types

MENU = Menu(0.0025, 23.0, *read_types(None))


def thesis_fee(menu, curtailed):
    types, mw = np.array(list(curtailed.items())).T
    return (menu.cost_per_h(types, mw) + menu.thesis_rents_per_h(types, mw)).sum()


@pytest.mark.parametrize(
    ("curtailed", "rescheduling_per_h", "cost_per_h"),
    [
        ({0.9: 0.96, 0.8: 0, 0.75: 2.67}, 0, 26.79),
        ({0.8: 1.28}, 0, 5.89),
        ({0.75: 36.33}, 0, 212.20),
        ({0.85: 19.6}, 0, 68.58),
        ({0.9: 107.8}, 0, 276.99),
        ({0.9: 0.96, 0.75: 36.15}, 0, 338.06),
        ({0.9: 0.96, 0.75: 32.16}, 2 * 2 * 5.27, 321.75),
    ],
)
def test_thesis_fee_of_the_published_actions(curtailed, rescheduling_per_h, cost_per_h):
    assert thesis_fee(MENU, curtailed) + rescheduling_per_h == pytest.approx(cost_per_h, abs=0.01)


def test_the_curtailment_of_table_7_2_costs_more_than_its_rescheduling():
    menu = replace(MENU, k1_per_mw2h=0.05, k2_per_mwh=460.0)
    curtailed = {0.5: 1.5, 0.9: 1.84, 0.95: 154}
    assert thesis_fee(menu, curtailed) == pytest.approx(5752.04, abs=0.01)
    before_rent_per_h = sum(menu.cost_per_h(*pair) for pair in curtailed.items())
    assert before_rent_per_h == pytest.approx(5157.72, abs=0.01)


@pytest.mark.parametrize("seed", range(10))
def test_truth_is_best_for_any_rising_allocation(seed):
    rng = np.random.default_rng(seed)
    types, mw = np.sort(rng.random(8)), np.sort(50 * rng.random(8)).round(-1)
    fees = MENU.cost_per_h(types, mw) + MENU.discrete_rents_per_h(types, mw)
    profit = fees - MENU.cost_per_h(types[:, None], mw)
    assert (profit.max(axis=1) - profit.diagonal()).max() < 1e-9
    assert profit.diagonal().min() == 0


def test_virtual_types_give_the_expected_fee():
    types, chance, mw = np.array([0.4, 0.6, 0.9]), np.array([0.2, 0.3, 0.5]), np.array([1, 4, 9.0])
    fees = MENU.cost_per_h(types, mw) + MENU.discrete_rents_per_h(types, mw)
    assert chance @ MENU.cost_per_h(virtual_types(types, chance), mw) == pytest.approx(
        chance @ fees
    )


def test_a_rare_type_is_ironed_into_its_neighbour():
    # Before ironing: 0.4 - 0.1 * 0.5 / 0.5 = 0.3, and 0.5 - 0.1 * 0.48 / 0.02 = -1.9.
    pooled = (0.5 * 0.3 - 0.02 * 1.9) / 0.52
    found = virtual_types(np.array([0.4, 0.5, 0.6]), np.array([0.5, 0.02, 0.48]))
    assert found == pytest.approx([pooled, pooled, 0.6])


def test_which_contract_a_type_signs():
    assert MENU.signed(0.78, 0.4) == 0.75
    assert MENU.signed(0.4, 0.4) == 0.4
    assert np.isnan(MENU.signed(0.39, 0.4))
    assert replace(MENU, kind="continuous").signed(0.78, 0.4) == 0.78


@pytest.mark.parametrize(
    ("table", "message"),
    [
        ({"load_type": [0.5, 0.5]}, "twice"),
        ({"load_type": [0.5, 0.6], "probability": [1, 0]}, "blank or zero"),
        ({"load_type": [1.5]}, "load_type"),
    ],
)
def test_bad_types(table, message):
    with pytest.raises(InputError, match=message):
        read_types(pd.DataFrame(table))
