"""Each constraint binds in a day whose cost is worked out by hand, on both routes."""

import numpy as np
import pandapower as pp
import pytest
from days import METHODS, by_hour, market, scenario_table, solve, store, triangle
from nets import add_line

OFF = {"initial_h": -9, "min_mw": 10.0}
ONE_PEAK = [50, 150, 50, 50]
SHIFTS = {"participation": 0.5}

# What changes in `market`, the load, and the cost. Unchanged, 100 MW costs 1000 and 150 MW 3500.
DAYS = {
    "most output": ({}, [150], 3500),
    "least output": ({"dear": {"min_mw": 30.0}}, [110], 800 + 1500),
    # Chords of 0.1 p^2 + 10 p through 0, 30, 60 and 90 MW.
    "blocks": ({"cheap": {"quadratic": 0.1, "max_mw": 90.0}}, [45], (390 + 960) / 2),
    "no-load cost": ({"cheap": {"no_load_cost_per_h": 500.0}}, [10, 20], 500 + 700),
    "start cost": ({"dear": OFF | {"start_cost": 300.0}}, [150, 50, 150], 7500 + 600),
    "start cost keeps it on": ({"dear": OFF | {"start_cost": 450.0}}, [150, 50, 150], 7900 + 450),
    "start by time off": (
        {"dear": OFF | {"start_cost": 5.0, "start_step1_h": 2, "start_step1_cost": 70.0}},
        [150, 50, 150, 50, 50, 150],
        12000 + 70 + 5 + 70,
    ),
    "time off before the day": (
        {"dear": OFF | {"initial_h": -1, "start_step1_h": 3, "start_step1_cost": 70.0}},
        [50, 150],
        4000,
    ),
    "stop cost": ({"dear": {"min_mw": 10.0, "stop_cost": 100.0}}, [150, 50], 4000 + 100),
    "ramp up": ({"cheap": {"ramp_up_mw_per_h": 20.0}}, [30, 90], 300 + 500 + 2000),
    "ramp down": ({"cheap": {"ramp_down_mw_per_h": 20.0}}, [90, 30], 500 + 2000 + 300),
    "blank ramp": ({"dear": {"ramp_up_mw_per_h": 1.0}}, [0, 50], 500),
    "ramp from before": ({"cheap": {"ramp_up_mw_per_h": 20.0, "initial_mw": 10.0}}, [50], 1300),
    "ramp down to stop": (
        {"dear": {"min_mw": 10.0, "ramp_down_mw_per_h": 30.0, "initial_mw": 80.0}},
        [60, 60, 60],
        1800 + 40 * (50 + 20),
    ),
    "start limit": ({"cheap": OFF | {"start_limit_mw": 20.0}}, [50, 50], 1700 + 500),
    "stop limit": ({"cheap": {"min_mw": 10.0, "stop_limit_mw": 20.0}}, [50, 0], 1700),
    "stop limit in a long run": (
        {"cheap": {"min_mw": 10.0, "stop_limit_mw": 20.0, "min_up_h": 2}},
        [50, 0],
        1700,
    ),
    "minimum up": ({"dear": OFF | {"min_up_h": 3}}, ONE_PEAK, 5000 + 2 * 400),
    "minimum down": ({"dear": {"min_mw": 10.0, "min_down_h": 2}}, [150, 50, 150], 7500 + 400),
    "initially up": ({"dear": {"min_mw": 10.0, "min_up_h": 3, "initial_h": 1}}, [50] * 3, 2300),
    "initially down": ({"cheap": {"min_down_h": 3, "initial_h": -2}}, [50, 50], 2500 + 500),
    "must run": ({"dear": {"min_mw": 10.0, "must_run": True}}, [50], 900),
    "flow limit": ({"rating_mva": 60.0}, [100], 600 + 2000),
    "lost load": ({"load": {"penalty_per_mwh": 70.0}}, [230], 6000 + 30 * 70),
    "lost load in steps": (
        {"load": {"penalty_per_mwh": 20.0, "penalty_step1_mw": 10, "penalty_step1_per_mwh": 90}},
        [150],
        1000 + 200 + 2000,
    ),
    "most shed": ({"load": {"penalty_per_mwh": 20.0, "max_shed_mw": 10.0}}, [150], 3200),
    "most shed, as a share": (
        {"load": {"penalty_per_mwh": 20.0, "max_shed_percent": 20}},
        [150],
        2600,
    ),
    # Each MW moved out of the peak saves 40.
    "shifting": ({"load": {"participation": 0.1}}, ONE_PEAK, 5000 - 15 * 40),
    "most curtailment": ({"load": SHIFTS | {"max_curtail_mw": 20.0}}, ONE_PEAK, 5000 - 20 * 40),
    "most shifted in": ({"load": SHIFTS | {"max_shift_in_mw": 4.0}}, ONE_PEAK, 5000 - 12 * 40),
    # Moving 20 MW, or none, where 5 would be best; 15 of them land in a dear hour.
    "least curtailment": ({"load": SHIFTS | {"min_curtail_mw": 20.0}}, [105, 95], 2200),
    "curtailment time": (
        {"load": {"participation": 0.1, "min_curtail_mw": 5.0, "min_curtail_h": 2}},
        ONE_PEAK,
        5000 - 5 * 40,
    ),
    "restoration time": (
        {
            "load": {
                "participation": 0.2,
                "max_curtail_mw": 5,
                "min_restore_h": 2,
                "min_curtail_mw": 5,
            }
        },
        [150, 50, 150],
        7500 - 5 * 40,
    ),
    "energy cap": (
        {"load": SHIFTS | {"max_curtail_mwh": 30, "bid_per_mwh": 20}},
        [150],
        3500 - 900,
    ),
    # Of 75 MW that bid, the last 15 are worth 20 and the rest 60.
    "stepwise bid": (
        {
            "load": SHIFTS
            | {
                "max_curtail_mwh": 99,
                "bid_per_mwh": 60,
                "bid_step1_mw": 60,
                "bid_step1_per_mwh": 20,
            }
        },
        [150],
        3500 - 15 * 30,
    ),
    "no net gain in energy": ({"load": SHIFTS | {"bid_per_mwh": 99}}, [50], 500),
}
STORES = {
    "charging power": ({"power_mw": 20.0}, [50, 150], 4000 - 20 * 40),
    "capacity": ({"max_e_mwh": 15.0}, [50, 150], 4000 - 15 * 40),
    "least energy": ({"soc_percent": 30.0, "min_e_mwh": 20.0}, [150, 50], 4000 - 10 * 40),
    "efficiency": (
        {"charge_efficiency": 0.8, "discharge_efficiency": 0.5},
        [50, 150],
        4000 + 500 - 20 * 50,
    ),
    "final charge": ({"final_soc_percent": 30.0}, [50], 800),
    "least charging": ({"min_charge_mw": 30.0}, [95, 120], 2950),
    "least discharging": ({"min_discharge_mw": 30.0}, [95, 120], 2950),
}


@pytest.fixture(params=METHODS)
def method(request):
    return request.param


def costs(result, expected):
    assert result.status == "solved", result.reason
    assert result.objective == pytest.approx(expected, abs=1e-4)
    assert result.bound <= expected + 1e-4


@pytest.mark.parametrize("name", DAYS)
def test_unit_and_load_constraints(name, method):
    changes, load_mw, expected = DAYS[name]
    costs(solve(market(**changes), load_mw, method=method), expected)


@pytest.mark.parametrize("name", STORES)
def test_storage_constraints(name, method):
    columns, load_mw, expected = STORES[name]
    store(net := market(), **columns)
    costs(solve(net, load_mw, method=method), expected)


@pytest.mark.parametrize(
    ("column", "wind_mw"), [("pickup_mw_per_h", [0, 200]), ("dropoff_mw_per_h", [200, 0])]
)
def test_load_follows_wind_no_faster_than_its_rate(column, wind_mw, method):
    net = market(load=SHIFTS | {column: 30.0})
    pp.create_sgen(net, 1, 0.0, name="wind", type="WP")
    result = solve(net, [100, 100], {"wind": wind_mw}, method=method)
    costs(result, 10 * (100 - 15))
    assert result.curtailment_mwh == pytest.approx(200 - 115)


def test_a_store_cannot_burn_energy_by_charging_and_discharging_at_once(method):
    net = market(cheap={"price": -10.0})
    store(net, soc_percent=50.0, charge_efficiency=0.5)
    costs(solve(net, [50], method=method), -500)


def test_reserve_is_limited_by_headroom(method):
    result = solve(market(dear={"reserve_mw": 0.0}), [90], reserve=30, method=method)
    costs(result, 700 + 1000)
    assert result.hours["reserve_price_per_mwh"].tolist() == pytest.approx([40])
    assert result.units["reserve_revenue"].tolist() == pytest.approx([1200, 0])


def test_reserve_is_limited_by_ten_minutes_of_ramp(method):
    net = market(cheap={"ramp_up_mw_per_h": 60.0}, dear={"min_mw": 10.0})
    costs(solve(net, [50], reserve=10, method=method), 500)
    costs(solve(net, [50], reserve=11, method=method), 900)


@pytest.mark.parametrize(
    ("columns", "held_mw"),
    [({"power_mw": 12.0, "soc_percent": 50.0}, 12), ({"soc_percent": 3.0}, 18)],
)
def test_storage_reserve_is_limited_by_power_and_by_energy(columns, held_mw, method):
    store(net := market(dear={"reserve_mw": 0.0}), **columns)
    costs(solve(net, [100], reserve=30, method=method), 1000 + 40 * (30 - held_mw))


def test_only_unused_curtailment_is_reserve(method):
    load = {"participation": 0.2, "max_curtail_mwh": 99, "bid_per_mwh": 20}
    net = market(cheap={"reserve_mw": 0.0}, dear={"reserve_mw": 0.0}, load=load)
    costs(solve(net, [150], reserve=25, method=method), 3500 - 5 * 30)


def test_a_priced_reserve_shortfall_is_reported(method):
    result = solve(market(), [190], reserve=30, reserve_penalty=7, method=method)
    costs(result, 5500 + 20 * 7)
    assert "20.00 MW in hour 1" in result.warnings[-1]


def test_an_island_has_its_own_balance_and_price(method):
    days = scenario_table(split={"out": [None, "line:0"]})
    result = solve(market(), [50, 130], scenarios=days, method=method)
    costs(result, 500 + 5000 + 30_000)
    assert by_hour(result.prices, "lmp", bus="2") == pytest.approx([10, 1000])
    assert np.isnan(by_hour(result.prices, "lmp", bus="1")[1])


def test_a_stranded_unit_pays_for_its_overgeneration(method):
    net = market(cheap={"min_mw": 20.0, "must_run": True})
    result = solve(net, [50], scenarios=scenario_table(split={"out": ["line:0"]}), method=method)
    costs(result, 200 + 20_000 + 2500)
    assert result.slacks["kind"].tolist() == ["overgeneration"]


def test_firm_load_that_is_cut_off_is_priced_and_reported(method):
    days = scenario_table(split={"out": ["line:0"]})
    result = solve(market(load={"firm": True}), [130], scenarios=days, method=method)
    costs(result, 5000 + 30 * 10_000)
    assert result.not_served_mwh == pytest.approx(30)
    assert "unserved beyond offers" in result.warnings[-1]


def test_shed_and_curtailed_load_cannot_exceed_the_load(method):
    net = market(
        load={"participation": 1.0, "max_curtail_mwh": 99, "bid_per_mwh": 1, "penalty_per_mwh": 2}
    )
    pp.create_load(net, 1, 100.0, penalty_per_mwh=1000.0)
    costs(solve(net, [100], method=method), 50 + 500)


def test_ramps_are_suspended_across_an_outage(method):
    net = market(cheap={"ramp_up_mw_per_h": 5.0, "ramp_down_mw_per_h": 5.0, "min_down_h": 3})
    days = scenario_table(trip={"out": [None, "gen:0", None]})
    costs(solve(net, [80] * 3, scenarios=days, method=method), 800 + 4000 + 800)


def test_one_commitment_serves_every_scenario(method):
    days = scenario_table(low={"load_mw": [50]}, high={"load_mw": [110]})
    result = solve(market(dear={"min_mw": 10.0}), [80], scenarios=days, method=method)
    costs(result, (900 + 1500) / 2)


def test_flows_follow_the_topology_of_each_hour(method):
    days = scenario_table(day={"out": [None, "line:1"]})
    costs(solve(triangle(40.0), [100, 100], scenarios=days, method=method), 2600 + 3400)


def test_n_minus_1_uses_the_emergency_rating(method):
    net = triangle(60.0)
    costs(solve(net, [80], method=method), 800)
    costs(solve(net, [80], n_minus_1=True, method=method), 600 + 1000)
    net.line["emergency_rating_mva"] = [70.0, np.nan, np.nan]
    costs(solve(net, [80], n_minus_1=True, method=method), 700 + 500)


def test_one_of_two_parallel_circuits_trips(method):
    net = market(rating_mva=30.0)
    net.line["parallel"] = 2
    days = scenario_table(day={"out": [None, "line:0"]})
    costs(solve(net, [80, 80], scenarios=days, method=method), 1600 + 2800)
    costs(solve(net, [80], n_minus_1=True, method=method), 2800)


def test_an_angle_limit_bounds_the_flow(method):
    net = market()
    net.line["max_angle_degree"] = np.degrees(0.04)
    costs(solve(net, [100], method=method), 400 + 3000)


def test_a_dc_link_carries_power_with_its_losses(method):
    net = market(rating_mva=10.0)
    pp.create_dcline(net, 0, 1, 5.0, 10.0, 1.0, 1.0, 1.0, max_p_mw=50.0)
    costs(solve(net, [100], method=method), 600 + 50 * (100 - 10 - 44))


def test_a_bus_with_no_branch_is_harmless(method):
    net = market()
    pp.create_buses(net, 3, 100.0, name=["3", "4", "5"])
    add_line(net, 2, 3)
    costs(solve(net, [50], method=method), 500)
