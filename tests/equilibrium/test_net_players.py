"""Players made from a net, and the groups that set a price maker's slope."""

import pandapower as pp
import pandapower.networks
import pandas as pd
import pytest
from days import market
from equilibrium_cases import case, group, plant

import gridils

ONE_HOUR = {"hours": 1, "horizon": 1}


def from_net(net, given=None, **options):
    return gridils.equilibrium("rolling", given, net=net, from_net=True, **options)


def test_price_takers_clear_at_pandapowers_dc_optimum():
    net = pp.networks.case5()
    result = from_net(net)
    pp.rundcopp(net)
    assert result.prices["price_per_mwh"].tolist() == pytest.approx(net.res_bus["lam_p"], abs=1e-3)
    assert result.shed_mwh == pytest.approx(0, abs=1e-6)


def test_steps_caps_and_fixed_power():
    """Of 105 MW, 3 come free, 60 at 10 and 20, 10 are shed at 30, and the dear unit is marginal."""
    steps = {"penalty_step1_mw": 10, "penalty_step1_per_mwh": 90, "max_shed_mw": 40}
    net = market(cheap={"max_mw": 60.0, "min_mw": 5.0}, load={"penalty_per_mwh": 30.0} | steps)
    net.poly_cost = net.poly_cost.drop(0)
    pp.create_pwl_cost(net, 0, "gen", [[0, 25, 10], [25, 60, 20]])
    pp.create_ward(net, 1, 5.0, 0, 0, 0)
    pp.create_sgen(net, 1, 3.0)
    result = from_net(net)
    assert result.shed_mwh == pytest.approx(10, abs=1e-4)
    assert result.hours["price_per_mwh"][0] == pytest.approx(50)
    profit = result.firms.set_index("firm")["profit"]
    assert profit[["gen:0", "sgen:0"]].tolist() == pytest.approx([25 * 40 + 35 * 30, 150])
    assert any(
        text.startswith("gen:0, sgen:0: its output runs from zero") for text in result.warnings
    )


def test_one_firm_that_owns_both_units_is_a_monopoly():
    """Demand is 200 - 2 q, and the marginal cost 10."""
    net = market(load={"penalty_per_mwh": 0.0, "penalty_per_mw2h": 1.0})
    gens = pd.DataFrame({"index": [0, 1], "firm": "big", "price_maker": [True, None]})
    assert from_net(net, gens=gens).hours["price_per_mwh"][0] == pytest.approx(105)


def test_a_case_may_give_one_side():
    given = {"consumers": pd.DataFrame([group(demand_mw=150, bus="2")]), "rolling": ONE_HOUR}
    assert from_net(market(), given).consumer_cost == pytest.approx(150 * 50)
    with pytest.raises(gridils.InputError, match="nothing is taken from the net"):
        from_net(market(), case([plant("a", 1, 1)], [group()]))
    with pytest.raises(gridils.InputError, match="no net is given"):
        from_net(None)


@pytest.mark.parametrize(("cost", "price"), [(10_000, 40.025), (0, 40)])
def test_a_small_group_that_cannot_respond_is_named(cost, price):
    """Cournot firms of cost 10, 20 and 30 face 100 - 0.1 q, which gives 40."""
    firms = [plant(str(each), 1000, each, price_maker=True) for each in (10, 20, 30)]
    town = group(demand_mw=1000, shed_cost_per_mwh=0, shed_cost_slope=0.05)
    small = group("small", 1, shed_cost_per_mwh=cost, shed_cost_slope=0.001)
    assert not gridils.equilibrium("rolling", case(firms, [town], rolling=ONE_HOUR)).warnings
    both = case(firms, [town, small], rolling=ONE_HOUR)
    (warning,) = gridils.equilibrium("rolling", both).warnings
    assert "idle or at their limit (small)" in warning
    assert "alone give 0.1: try that as --conjecture" in warning
    advised = gridils.equilibrium("rolling", both, conjecture=0.1)
    assert advised.hours["price_per_mwh"][0] == pytest.approx(price)


def test_a_bid_is_a_step_of_demand():
    """Of 100 MW, 80 come at 10. The last 15 are worth 20, and the 25 before them 40."""
    steps = {"bid_per_mwh": 40.0, "bid_step1_mw": 25.0, "bid_step1_per_mwh": 20.0}
    result = from_net(market(cheap={"max_mw": 80.0}, load={"participation": 0.4} | steps))
    assert result.hours["price_per_mwh"][0] == pytest.approx(40)
    assert result.consumer_cost == pytest.approx(80 * 40 + 15 * 20 + 5 * 40)


def test_a_dc_link_keeps_its_set_point():
    """The line brings 30 MW and the link 18 of 20, so the dear unit makes 52."""
    net = market(rating_mva=30.0)
    pp.create_dcline(net, 0, 1, 20.0, 10.0, 0.0, 1.0, 1.0)
    result = from_net(net)
    assert result.plants["output_mwh"].tolist() == pytest.approx([50, 52, 18])
    assert any(text.startswith("dcline:0: it is held") for text in result.warnings)
    with pytest.raises(gridils.InputError, match="DC links are not modelled"):
        from_net(net, {"consumers": pd.DataFrame([group(bus="2")]), "rolling": ONE_HOUR})
