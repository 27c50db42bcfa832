"""An award is limited by the unit's headroom and ramp, or by the load's size."""

from dataclasses import asdict

import nets
import numpy as np
import pandapower as pp
import pandas as pd
import pytest
from reserve_bids import THESIS_CUSTOMER, awarded, bid_table

import gridils


@pytest.fixture
def plant():
    """At bus 2, units with 60 and 10 MW to spare, and loads of 40 and 30 MW."""
    net = nets.empty(2)
    nets.add_line(net, 0, 1)
    nets.add_unit(net, 0, 1000, slack=True)
    nets.add_unit(net, 1, 100, 40, name="old")
    nets.add_unit(net, 1, 100, 90)
    for bus, p_mw in ((0, 300), (1, 40), (1, 30)):
        pp.create_load(net, bus, p_mw)
    return net


def dear(product):
    return "dear", "generator", product, 500, 9, "1"


@pytest.mark.parametrize("method", ["rational", "sequential"])
def test_a_full_unit_and_a_small_load_on_case24_at_its_optimum(method):
    net = nets.pglib("case24_ieee_rts")
    optimum = gridils.shed(net, costs=True)
    for (table, index), p_mw in optimum.units["p_mw"].items():
        net[table].loc[index, "p_mw"] = p_mw
    net.gen["vm_pu"] = optimum.buses["vm_pu"].loc[net.gen["bus"]].to_numpy()
    bids = [
        ("full", "generator", "spinning", 100, 2, "18"),
        ("mill", "load", "replacement", 150, 1, "4"),
        ("spare", "generator", "spinning", 300, 9, "13"),
    ]
    result = gridils.reserve(bid_table(bids, spinning=100, replacement=150), net=net, method=method)
    assert result.suppliers["available_mw"].tolist() == pytest.approx([0, 74, 300])
    assert result.suppliers["limited_by"].tolist() == ["headroom", "load", ""]
    if method == "sequential":
        assert "only 74 MW is on offer" in result.reason
    else:
        assert awarded(result) == pytest.approx({"spare": 176, "mill": 74})
        assert result.cost_per_h == pytest.approx(176 * 9 + 74)
        assert result.delivery["deliverable_mw"].tolist() == pytest.approx([74, 176])


@pytest.mark.parametrize("method", ["rational", "sequential"])
@pytest.mark.parametrize(
    ("gens", "product", "most_mw", "cause"),
    [
        ({}, "spinning", 70, "headroom"),
        ({"ramp_up_mw_per_h": [30, 600]}, "spinning", 5 + 10, "ramp"),
        ({"ramp_up_mw_per_h": [30, 600]}, "replacement", 30 + 10, "ramp"),
        ({"reserve_mw": [2, None], "ramp_up_mw_per_h": [600, None]}, "regulation", 2 + 10, "ramp"),
        ({"reserve_mw": [2, 0]}, "replacement", 12, "ramp"),
        ({"down_only": [True, False]}, "spinning", 10, "headroom"),
    ],
)
def test_headroom_and_ramp(plant, method, gens, product, most_mw, cause):
    bids = bid_table([("a", "generator", product, 200, 1, "2"), dear(product)], **{product: 100})
    table = pd.DataFrame({"index": [1, 2]} | gens) if gens else None
    result = gridils.reserve(bids, net=plant, gens=table, method=method)
    assert awarded(result) == pytest.approx({"a": most_mw, "dear": 100 - most_mw})
    assert f"a ({most_mw:.1f} of 200.0 MW: {cause})" in result.warnings[0]


@pytest.mark.parametrize("method", ["rational", "sequential"])
def test_headroom_is_sold_once(plant, method):
    bids = [
        ("a", "generator", "spinning", 50, 1, "2"),
        ("b", "generator", "replacement", 50, 1, "2"),
    ]
    table = bid_table([*bids, dear("replacement")], spinning=50, replacement=50)
    result = gridils.reserve(table, net=plant, method=method)
    assert awarded(result) == pytest.approx({"a": 50, "b": 20, "dear": 30})


def test_a_named_element_is_its_suppliers_alone(plant):
    plant.load["firm"] = [False, False, True]
    bids = [
        ("one", "generator", "replacement", 200, 1, None, "old"),
        ("rest", "generator", "replacement", 200, 1, "2"),
        ("mill", "load", "replacement", 200, 1, None, "load:1"),
        ("firm", "load", "replacement", 200, 1, "2"),
        dear("replacement"),
    ]
    result = gridils.reserve(bid_table(bids, replacement=200), net=plant)
    assert awarded(result) == pytest.approx({"one": 60, "rest": 10, "mill": 40, "dear": 90})
    assert set(result.awards["bus"]) == {"1", "2"}


def test_a_unit_that_is_off_gives_only_slow_products(plant):
    plant.gen.loc[1, "in_service"] = False
    bids = [("a", "generator", each, 200, 1, None, "gen:1") for each in ("spinning", "replacement")]
    table = bid_table([*bids, dear("spinning")], spinning=20, replacement=150)
    awards = gridils.reserve(table, net=plant).awards
    assert awards[["supplier", "product", "mw"]].to_numpy().tolist() == [
        ["dear", "spinning", pytest.approx(70)],
        ["a", "replacement", pytest.approx(100)],
    ]


def test_a_generator_that_the_net_lacks_is_not_checked():
    net = nets.two_bus(200)
    result = gridils.reserve(bid_table([("a", None, "spinning", 5, 1, "2")], spinning=5), net=net)
    assert "no unit at the bus of a" in result.warnings[0]


@pytest.mark.parametrize(
    ("place", "message"),
    [
        ((None, "gen:7"), "there is no unit 'gen:7'"),
        ((None, "load:1"), "there is no unit 'load:1'"),
        (("1", "gen:1"), "gen:1 is at bus 2, not 1"),
        ((None, None), "no bus is given for a"),
    ],
)
def test_bad_places(plant, place, message):
    with pytest.raises(gridils.InputError, match=message):
        gridils.reserve(bid_table([("a", None, "spinning", 5, 1, *place)], spinning=5), net=plant)


def test_a_customers_best_offer_enters_as_a_bid(plant):
    table = bid_table([dear("replacement")], replacement=200)
    customers = pd.DataFrame([asdict(THESIS_CUSTOMER) | {"supplier": "mill", "bus": "1"}])
    joined = pd.concat([table, THESIS_CUSTOMER.bids("mill", bus="1").dropna(axis=1)])
    for result in (
        gridils.reserve(table, customers=customers, net=plant, call_probability=0.005),
        gridils.reserve(joined, call_probability=0.005),
    ):
        assert awarded(result) == pytest.approx({"mill": 163.509, "dear": 36.491}, abs=1e-3)
        assert result.cost_per_h == pytest.approx(163.509 * 0.5 + 36.491 * 9, abs=0.01)
        assert result.expected_exercise_per_h == pytest.approx(0.005 * 150 * 163.509, abs=1e-3)
    for change, message in (
        ({"k1": np.nan}, "k1 is blank"),
        ({"load_type": 2}, "row.*load_type: 2.0 is out of range"),
        ({"product": "spinning"}, "a load cannot offer spinning"),
    ):
        with pytest.raises(gridils.InputError, match=message):
            gridils.reserve(table, customers=customers.assign(**change))
