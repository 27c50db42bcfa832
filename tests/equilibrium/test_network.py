"""Players at the buses of a net."""

import copy

import numpy as np
import pandapower as pp
import pandas as pd
import pytest
from equilibrium_cases import case, group, plant, random_case, triangle
from nets import add_line, bundled, empty, every_element

import gridils

ONE_HOUR = {"rolling": {"hours": 1, "horizon": 1}, "long_term": {"hours_per_year": 1}}


def three_buses(**town):
    plants = [plant("cheap", 500, 10, bus="1"), plant("dear", 500, 30, bus="2")]
    return case(plants, [group(demand_mw=150, bus="3", **town)], **ONE_HOUR)


@pytest.mark.parametrize(("model", "years"), [("rolling", 1), ("long-term", 2)])
def test_with_no_full_line_the_network_changes_nothing(model, years):
    source = random_case(5, years, bus_count=3)
    options = {} if model == "rolling" else {"full_year": False}
    single = gridils.equilibrium(model, source, **options)
    meshed = gridils.equilibrium(model, source, net=triangle(), **options)
    assert meshed.consumer_cost == pytest.approx(single.consumer_cost, rel=1e-7)
    assert meshed.plants["profit"].tolist() == pytest.approx(single.plants["profit"], abs=1e-2)
    assert np.ptp(meshed.buses["mean_price_per_mwh"]) < 1e-5
    (prices,) = meshed._map().scenes[0].colours.values()
    assert prices == dict(
        zip(("bus:0", "bus:1", "bus:2"), meshed.buses["mean_price_per_mwh"], strict=True)
    )
    assert any("no net was given" in warning for warning in single.warnings)


def test_ireland_spread_over_a_net_with_no_full_line():
    net = triangle()
    pp.create_loads(net, [1, 2], [1.0, 3.0])
    result = gridils.equilibrium("rolling", net=net, horizon=2)
    assert result.consumer_cost / 1e6 == pytest.approx(121.538, abs=1e-3)
    assert any("spread" in warning for warning in result.warnings)


@pytest.mark.parametrize("model", ["rolling", "long-term"])
def test_a_full_line_separates_the_prices(model):
    """Line 1-3 carries 2/3 of bus 1's output and 1/3 of bus 2's, so 80 MW allows 90 and 60.

    One more MW at bus 3 takes 2 more from bus 2 and 1 less from bus 1, and so costs 50.
    """
    net = triangle(limit_mw=80)
    before = copy.deepcopy(net)
    result = gridils.equilibrium(model, three_buses(), net=net)
    assert result.plants["output_mwh"].tolist() == pytest.approx([90, 60])
    assert result.buses["mean_price_per_mwh"].tolist() == pytest.approx([10, 30, 50])
    assert result.branches["mean_flow_mw"].tolist() == pytest.approx([10, 70, 80])
    assert result.branches["congestion_rent"].tolist() == pytest.approx([0, 0, 4800], abs=1e-4)
    assert result.settlement["payment_per_h"].tolist() == pytest.approx([900, 1800, -7500, 4800])
    assert "network operator's optimality" in result.checks["check"].tolist()
    assert pp.toolbox.nets_equal(net, before)


def test_a_price_maker_behind_a_full_line():
    """The prices are p2 = 30 + 2 g2 and p3 = 2 p2 - 10 = 2 shed, and 2 g1 + g2 = 120."""
    source = three_buses(shed_cost_per_mwh=0, shed_cost_slope=1)
    source["plants"]["price_maker"] = [False, True]
    result = gridils.equilibrium("rolling", source, net=triangle(limit_mw=40))
    # Shedding is 150 - g1 - g2 = 90 - g2 / 2, so 180 - g2 = 50 + 4 g2.
    assert result.plants["output_mwh"].tolist() == pytest.approx([47, 26])
    assert result.buses["mean_price_per_mwh"].tolist() == pytest.approx([10, 82, 154])


def test_what_the_lines_cannot_carry_is_short():
    result = gridils.equilibrium("rolling", three_buses(), net=triangle(limit_mw=40))
    assert result.status == "infeasible"
    assert "Hour 1 is 30 MW short" in result.reason


def test_prices_match_pandapowers_dc_optimal_power_flow():
    net = bundled("case30")
    net.load["p_mw"] *= 1.3
    net.bus["name"] = net.bus.index.astype(str)
    plants = []
    for cost in net.poly_cost.itertuples():
        unit = net[cost.et].loc[cost.element]
        more = {"cost_slope": cost.cp2_eur_per_mw2, "bus": unit.bus}
        plants.append(
            plant(f"{cost.et} {cost.element}", unit.max_p_mw, cost.cp1_eur_per_mw, **more)
        )
    groups = [group(str(load.Index), load.p_mw, bus=load.bus) for load in net.load.itertuples()]
    result = gridils.equilibrium("rolling", case(plants, groups, **ONE_HOUR), net=net)
    pp.rundcopp(net)
    assert np.ptp(net.res_bus["lam_p"]) > 0.1
    assert result.buses["mean_price_per_mwh"].tolist() == pytest.approx(
        net.res_bus["lam_p"], abs=1e-4
    )


def test_a_phase_shifter_and_an_angle_limit():
    net = empty(2)
    pp.create_ext_grid(net, 0)
    add_line(net, 0, 1, x_pu=0.1, rating_mva=60)
    pp.create_transformer_from_parameters(net, 0, 1, 1000, 100, 100, 0, 100, 0, 0, shift_degree=2)
    plants = [plant("cheap", 500, 10, bus="1"), plant("dear", 500, 30, bus="2")]
    source = case(plants, [group(demand_mw=150, bus="2")], **ONE_HOUR)
    result = gridils.equilibrium("rolling", source, net=net)
    assert result.plants["output_mwh"][0] == pytest.approx(2 * 60 - 1000 * np.radians(2))
    net.line["max_angle_degree"] = 3.0
    result = gridils.equilibrium("rolling", source, net=net)
    assert result.plants["output_mwh"][0] == pytest.approx(1000 * np.radians(3 + 1))
    assert result.settlement["payment_per_h"].iloc[-1] == pytest.approx(20_000 * np.radians(4))


def test_each_island_has_its_own_price():
    net = empty(4)
    pp.create_ext_grid(net, 0)
    add_line(net, 0, 1)
    plants = [plant("main", 500, 10, bus="1"), plant("isle", 70, 80, bus="3")]
    groups = [group(bus="2"), group("isle", bus="3", shed_cost_per_mwh=100, shed_cost_slope=1)]
    result = gridils.equilibrium("rolling", case(plants, groups, **ONE_HOUR), net=net)
    prices = result.prices["price_per_mwh"].tolist()
    assert prices == pytest.approx([10, 10, 160, np.nan], nan_ok=True)


def test_ratings_can_come_from_a_table():
    ratings = pd.DataFrame({"index": [2], "rating_mva": [80]})
    result = gridils.equilibrium("rolling", three_buses(), net=triangle(), branches=ratings)
    assert result.consumer_cost == pytest.approx(7500)


def test_nets_that_cannot_hold_the_players():
    net = every_element()
    source = case([plant("a", 9, 1, bus="B50")], [group(demand_mw=5, bus="B4")], **ONE_HOUR)
    with pytest.raises(gridils.InputError, match="dcline:0: DC links are not modelled"):
        gridils.equilibrium("rolling", source, net=net)
    net.dcline["in_service"] = False
    assert gridils.equilibrium("rolling", source, net=net).consumer_cost == pytest.approx(5)
    for bus, fault in (("B77", "out of service"), ("B500", "nearest valid choice is 'B50'")):
        source["plants"]["bus"] = bus
        with pytest.raises(gridils.InputError, match=fault):
            gridils.equilibrium("rolling", source, net=net)
