"""The customer's mean-variance offer (Wu, section 3.5)."""

from dataclasses import replace

import numpy as np
import pytest
from reserve_bids import THESIS_CUSTOMER as THESIS

import gridils


@pytest.mark.parametrize(
    ("changes", "offer_mw"),
    [
        ({}, 163.509),
        ({"correlation": 0.0005}, 163.510),
        ({"premium_variance": 0}, 250),
        ({"premium_variance": 0, "max_offer_mw": 1000}, 992.595),
        # Eq. 3.14 as printed has p where p squared belongs, and so counts the strike 1/p times.
        ({"strike_variance": 956.24 / 0.005}, 162.832),
    ],
)
def test_best_offer(changes, offer_mw):
    assert replace(THESIS, **changes).best_offer_mw() == pytest.approx(offer_mw, abs=0.001)


@pytest.mark.parametrize(
    ("offer_mw", "benefits"),
    [(162.83, (81.415, 136250.80, 13607.55)), (175.79, (87.895, 133924.03, 14649.60))],
)
def test_benefits_of_tables_3_1_and_3_2(offer_mw, benefits):
    assert THESIS.energy_benefit_per_h(1000) == pytest.approx(166_200)
    assert (
        THESIS.reserve_benefit_per_h(offer_mw, called=False),
        THESIS.energy_benefit_per_h(1000 - offer_mw),
        THESIS.reserve_benefit_per_h(offer_mw, called=True),
    ) == pytest.approx(benefits, abs=0.01)


@pytest.mark.parametrize("risk_aversion", [-0.05, 0, 1e-5, 0.05])
@pytest.mark.parametrize("premium_per_mwh", [0.5, 400])
def test_no_other_offer_is_better(risk_aversion, premium_per_mwh):
    customer = replace(
        THESIS, risk_aversion=risk_aversion, premium_per_mwh=premium_per_mwh, correlation=0.8
    )
    best = max(map(customer.utility_per_h, np.linspace(0, 250, 501)))
    assert customer.utility_per_h(customer.best_offer_mw()) >= best - 1e-6


def test_bad_correlation():
    with pytest.raises(gridils.InputError, match="correlation"):
        replace(THESIS, correlation=2)
