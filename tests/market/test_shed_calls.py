"""`shed` and `screen` with contracts and bids. Costs are by hand, from k1 = 0.0025 and k2 = 23."""

from dataclasses import replace

import numpy as np
import pandapower as pp
import pytest
from nets import add_line, bundled, two_bus

import gridils
from gridils.errors import InputError
from gridils.shedding import solver_choice


def shed(net, **options):
    return gridils.shed(net, **{"contracts": True} | options)


@pytest.fixture(params=["HiGHS", "Ipopt", "bus-block"])
def solver(request, monkeypatch):
    """Its name, and the options that choose it."""
    by_blocks = request.param == "bus-block"
    monkeypatch.setattr(
        solver_choice, "with_solver", lambda study, _: replace(study, by_blocks=by_blocks)
    )
    return request.param, {"model": "dc" if request.param == "HiGHS" else "ac"}


def short(supply_mw=80.0, **columns):
    net = two_bus(supply_mw)
    for name, value in ({"penalty_per_mwh": 1000.0} | columns).items():
        net.load[name] = value
    return net


def test_a_contract_is_called_in_place_of_shedding_and_paid_as_the_marginal_type(solver):
    found = shed(short(load_type=0.7), **solver[1])
    assert found.solver == solver[0]
    assert (found.shed_mw, found.called_mw) == (0, pytest.approx(20))
    assert found.cost_per_h == pytest.approx(0.0025 * 400 + 23 * 0.3 * 20, abs=1e-3)
    assert found.fee_per_h == pytest.approx(277, abs=1e-3)
    assert found.buses["lsmp"].tolist() == pytest.approx([6.9 + 0.005 * 20] * 2, abs=1e-3)
    assert found.loads["state"].tolist() == ["called"]


def test_the_contract_then_the_bid_from_its_last_step_then_the_penalty(solver):
    bid = {"participation": 0.2, "bid_per_mwh": 90.0, "bid_step1_mw": 15, "bid_step1_per_mwh": 60}
    for supply_mw, bid_mw, shed_mw, rest_per_h, price in (
        (57, 3, 0, 3 * 60, 60),
        (50, 10, 0, 5 * 60 + 5 * 90, 90),
        (30, 20, 10, 5 * 60 + 15 * 90 + 10 * 1000, 1000),
    ):
        found = shed(short(supply_mw, load_type=0.7, **bid), **solver[1])
        load = found.loads.iloc[0]
        assert (load.contract_mw, load.bid_mw, load.shed_mw) == pytest.approx((40, bid_mw, shed_mw))
        assert found.cost_per_h == pytest.approx(4 + 6.9 * 40 + rest_per_h, abs=1e-2)
        assert found.fee_per_h + found.penalty_per_h == pytest.approx(556 + rest_per_h, abs=1e-2)
        assert load.lsmp == pytest.approx(price, abs=1e-3)


def rivals(load_type):
    net = short(180.0, load_type=load_type)
    pp.create_load(net, 1, 100.0, penalty_per_mwh=1000.0, participation=0.5, bid_per_mwh=10.0)
    return net


def test_the_rent_stops_at_the_report_where_a_bid_takes_over_and_no_lie_pays():
    """Type 0.6 asks 9.2 and is called; 0.55 asks 10.35, and loses to the bid of 10."""
    profits = {}
    for report in (0.4, 0.55, 0.6, 0.7, 0.95):
        load = shed(rivals(report), model="dc").loads.iloc[0]
        profits[report] = load.fee_per_h - (0.0025 * load.contract_mw + 6.9) * load.contract_mw
    rent = 23 * 0.1 * 20
    assert list(profits.values()) == pytest.approx([0, 0, rent, rent, rent], abs=1e-3)


def test_opting_out_earns_no_more_than_the_lowest_contract():
    found = shed(short(load_type=0.0), model="dc")
    assert (found.shed_mw, found.penalty_per_h) == pytest.approx((20, 20_000))
    assert found.loads["compensation_per_h"].sum() == pytest.approx(277)
    assert any("19,723.0 per h less" in text for text in found.warnings)


def test_a_load_that_is_cut_off_is_shed_and_not_called():
    found = shed(short(load_type=0.7, participation=0.1, bid_per_mwh=50.0), trip=["line:0"])
    assert (found.shed_mw, found.called_mw, found.cost_per_h) == (100, 0, 100_000)


def test_a_firm_load_may_bid_and_the_shortfall_counts_its_bid(solver):
    firm = {"firm": True, "load_type": 0.7, "bid_per_mwh": 50.0}
    found = shed(short(participation=0.25, **firm), **solver[1])
    assert found.cost_per_h == pytest.approx(1000, abs=1e-2)
    found = shed(short(participation=0.15, **firm), **solver[1])
    assert found.status == "infeasible"
    assert found.blocking["excess"].sum() == pytest.approx(5, abs=1e-3)


def test_calls_relieve_loads_that_vary_with_the_voltage(solver):
    """Where every contract is called whole, the rest is the plain study of the smaller loads."""
    net = bundled("case14")
    net.load[["const_z_p_percent", "const_z_q_percent", "penalty_per_mwh"]] = 40.0, 40.0, 1000.0
    net.ext_grid["max_p_mw"], net.gen["max_p_mw"] = 60.0, 25.0
    net.load["load_type"], net.load["interruptible_mw"] = 0.7, 0.1 * net.load["p_mw"]
    plain, found = shed(net, contracts=False, load_scale=0.9, **solver[1]), shed(net, **solver[1])
    assert found.called_mw == pytest.approx(25.9)
    assert found.shed_mw == pytest.approx(plain.shed_mw, abs=1e-3)
    np.testing.assert_allclose(found.buses["lsmp"], plain.buses["lsmp"], rtol=1e-4)


def test_screen_calls_them_after_each_outage_and_keeps_them_between_two():
    net = short(200.0, load_type=0.7)
    net.line["max_i_ka"] *= 0.045
    for _ in range(2):
        add_line(net, 0, 1, rating_mva=45.0)
    options = {"model": "dc", "jobs": 1, "contingencies": "branches"}
    warned = gridils.screen(net, **options)
    assert warned.contingencies["cost_per_h"].tolist() == pytest.approx([10_000] * 3)
    assert any("--contracts calls it" in text for text in warned.warnings)
    result = gridils.screen(net, contracts=True, **options)
    assert "the costs leave out their information rents" in " ".join(repr(result).split())
    table = result.contingencies
    np.testing.assert_allclose(table[["shed_mw", "called_mw", "cost_per_h"]], [[0, 10, 69.25]] * 3)
    pairs = gridils.screen(
        net, contracts=True, **options | {"contingencies": "n-1-1"}
    ).contingencies
    pairs = pairs[~pairs["id"].str.contains("gen")]
    np.testing.assert_allclose(pairs[["shed_mw", "called_mw"]], [[15, 40]] * 6)


def test_doubtful_offers_are_warnings():
    def warned(text, **columns):
        return any(text in each for each in shed(short(**columns), model="dc").warnings)

    assert warned("no load has a contract or a bid")
    assert warned("below the lowest contract", load_type=0.2)
    assert warned("names no price", participation=0.2)
    assert warned("cheaper than calling its bid", participation=0.2, bid_per_mwh=2000.0)
    assert warned("cheaper than calling its contract", load_type=0.7, penalty_per_mwh=10.0)
    assert warned("notice_h", load_type=0.7, notice_h=2.0)
    assert warned("least curtailment", participation=0.5, bid_per_mwh=50.0, min_curtail_mw=30.0)
    assert any("--k2: it has no" in text for text in shed(short(), contracts=False, k2=9).warnings)
    assert (
        "max_calls is not whole" in gridils.check(short(max_calls=1.5)).problems["fault"].tolist()
    )
    with pytest.raises(InputError, match="max_calls is not whole"):
        shed(short(load_type=0.7, max_calls=1.5))
