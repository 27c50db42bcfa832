"""Payments, welfare, the value of information and the AC replay, against closed forms."""

import pytest
from days import market, scenario_table, solve


def test_congestion_rent_and_make_whole_payments():
    dear = {"initial_h": -1, "start_cost": 300.0, "no_load_cost_per_h": 20.0}
    result = solve(market(dear=dear, rating_mva=60.0), [100])
    assert result.load_payment == pytest.approx(100 * 50)
    assert result.congestion_rent == pytest.approx(60 * 40)
    assert result.units["energy_revenue"].tolist() == pytest.approx([600, 2000])
    assert result.units["make_whole"].tolist() == pytest.approx([0, 320])
    paid = result.settlement.groupby("role")["payment"].sum().to_dict()
    assert paid == pytest.approx(
        {
            "energy sold": 2600,
            "energy bought": -5000,
            "make-whole": 320,
            "uplift": -320,
            "balance": 2400,
        }
    )


def test_make_whole_is_paid_in_the_scenario_that_loses():
    days = scenario_table(low={"load_mw": [50]}, high={"load_mw": [230]})
    result = solve(market(dear={"min_mw": 10.0}), [100], scenarios=days)
    assert result.make_whole == pytest.approx(0.5 * 10 * 40)
    assert result.not_served_mwh == pytest.approx(15)
    assert result.loads["shed_compensation"].tolist() == pytest.approx([15_000])


def test_firm_load_that_is_cut_off_is_not_billed():
    result = solve(market(load={"firm": True}), [230], penalty=100)
    assert result.not_served_mwh == pytest.approx(30)
    assert result.hours["served_mw"].tolist() == pytest.approx([200])
    assert result.loads[["served_mwh", "shed_mwh"]].iloc[0].tolist() == pytest.approx([200, 30])
    assert result.load_payment == pytest.approx(result.units["energy_revenue"].sum())
    assert "fixed power" not in result.settlement["role"].tolist()


def test_welfare_is_benefit_less_cost():
    load = {"participation": 0.5, "max_curtail_mwh": 30.0, "bid_per_mwh": 20.0}
    result = solve(market(load=load), [150])
    assert result.operating_cost == pytest.approx(2000)
    assert result.welfare == pytest.approx(45 * 20 - 2000)


def test_values_of_information():
    """The mean day needs no second unit, so a planner who trusts it sheds 10 MW half the time."""
    days = scenario_table(low={"load_mw": [50]}, high={"load_mw": [110]})
    result = solve(market(dear={"min_mw": 10.0}), [80], scenarios=days, information_value=True)
    assert result.vss == pytest.approx((500 + 11_000) / 2 - 1200)
    assert result.evpi == pytest.approx(1200 - (500 + 1500) / 2)
    for limit in ("at_least", "at_most"):
        assert result.information[limit].tolist() == pytest.approx([4550, 200])


def test_ac_replay_finds_the_hour_in_which_reactive_flow_overloads_a_line():
    net = market(dear={"min_mw": 10.0}, load={"q_mvar": 75.0}, rating_mva=90.0)
    result = solve(net, [40, 88], ac_hours=[1, 2])
    assert result.not_served_mwh == 0
    assert result.ac_hours["holds"].tolist() == [True, False]
    # The sending end takes P and 0.75 P + x |S|^2 / V^2, at 1.1 pu and 90 MVA.
    served = 88 - result.ac_hours["extra_shed_mw"][1]
    assert served**2 + (0.75 * served + 0.1 * 81 / 1.21) ** 2 == pytest.approx(90**2, rel=1e-4)
    assert "line:0" in result.ac_hours["limits"][1]
    assert "not shown to hold in hour 2" in result.warnings[-1]


def test_ac_replay_with_the_slack_unit_off():
    result = solve(market(cheap={"min_mw": 60.0}), [40], ac_hours=[1])
    assert result.commitment["on"].tolist() == [False, True]
    assert result.ac_hours["holds"].tolist() == [True]
