"""Units that stop where their minimum outputs leave no solution."""

import itertools

import nets
import numpy as np
import pandapower as pp
import pytest
from replay import assert_replays

import gridils
from gridils.grid.outage import Outage
from gridils.shedding.compile import compile_study
from gridils.shedding.solve import solve_case
from gridils.shedding.study import Settings

approx = pytest.approx
both_models = pytest.mark.parametrize("model", ["ac", "dc"])


def plant(station_mw=10.0, minimums_mw=(100,)):
    """A grid with 200 MW for 300 MW of load, and a plant behind a lossless line."""
    net = nets.empty(2)
    nets.add_unit(net, 0, 200, p_mw=100, slack=True)
    for min_p_mw in minimums_mw:
        nets.add_unit(net, 1, 250, p_mw=210 / len(minimums_mw), min_p_mw=min_p_mw)
    nets.add_line(net, 0, 1, outage_probability=0.001)
    pp.create_loads(net, [0, 1], [300, station_mw])
    return net


@both_models
def test_an_islanded_plant_stops_and_loses_its_station_load(model):
    result = gridils.shed(plant(), trip="line:0", penalty=1000, model=model)
    assert (result.status, result.shed_mw) == ("solved", approx(110))
    assert result.units.state.tolist() == ["on", "stopped"]
    assert result.tripped == ("line:0 (1-2)",)
    assert "must stop: gen:1 (bus 2) with 100 MW" in result.warnings[0]
    assert result.settlement.set_index("party").payment_per_h["gen:1"] == 0


def test_the_stop_counts_in_the_expected_energy():
    result = gridils.screen(plant(), contingencies="branches", penalty=1000, jobs=1)
    assert result.eens_mwh_per_year == approx(110 * 0.001 * 8760)


@both_models
@pytest.mark.parametrize(("station_mw", "stopped"), [(200, 0), (150, 1), (80, 1), (40, 2)])
def test_an_island_keeps_the_units_that_its_load_can_carry(model, station_mw, stopped):
    result = gridils.shed(plant(station_mw, (100, 70)), trip="line:0", model=model)
    assert (result.units.state == "stopped").sum() == stopped
    assert result.shed_mw == approx(100 + (station_mw if stopped == 2 else 0))


@both_models
def test_the_main_grid_stops_units_only_when_asked(model):
    net = nets.two_bus(supply_mw=200)
    net.gen["min_p_mw"] = 90.0
    nets.add_unit(net, 1, 60, min_p_mw=50)
    result = gridils.shed(net, model=model)
    assert result.status == "infeasible"
    assert "--stop-units" in result.reason
    result = gridils.shed(net, model=model, stop_units=True)
    assert (result.units.state.tolist(), result.shed_mw) == (["on", "stopped"], 0)
    assert "1 unit stopped" in repr(result)


def test_the_option_is_not_named_where_no_stop_would_help():
    net = nets.two_bus()
    net.gen["min_p_mw"], net.load["firm"] = 10.0, True
    assert "--stop-units" not in gridils.shed(net).reason
    assert gridils.shed(net, stop_units=True).status == "infeasible"


def overcommitted(seed):
    net, rng = nets.random_grid(seed), np.random.default_rng(seed)
    for bus in rng.choice(net.bus.index, 5 - len(net.gen)):
        nets.add_unit(net, bus, 100, q_mvar=60)
    net.gen["min_p_mw"] = rng.uniform(0.2, 0.6, 5) * net.load.p_mw.sum()
    net.gen["max_p_mw"] = net.gen["p_mw"] = net.gen.min_p_mw * 1.1
    return net


@pytest.mark.parametrize(("model", "seed"), [("dc", 0), ("dc", 1), ("dc", 2), ("dc", 3), ("ac", 4)])
def test_stops_are_the_fewest_and_then_the_cheapest(model, seed):
    net = overcommitted(seed)
    study = compile_study(net, Settings(model=model))
    for count in range(6):
        outages = (Outage(units=units) for units in itertools.combinations(range(5), count))
        least_per_h = min(solve_case(study.case(outage)).cost_per_h for outage in outages)
        if np.isfinite(least_per_h):
            break
    result = gridils.shed(net, model=model, stop_units=True)
    assert (result.units.state == "stopped").sum() == count > 1
    assert result.cost_per_h == approx(least_per_h, abs=0.01)
    if model == "ac":
        assert_replays(net, result)


@both_models
def test_wind_that_cannot_fall_may_stop(model):
    net = nets.two_bus(supply_mw=200)
    pp.create_sgens(net, [1, 1], [120, 30])
    result = gridils.shed(net, model=model, stop_units=True)
    assert (result.units.state.tolist(), result.shed_mw) == (["on", "stopped", "on"], 0)


def test_a_unit_whose_reactive_power_is_needed_is_not_stopped():
    net = nets.two_bus(supply_mw=200)
    net.load["q_mvar"], net.load["firm"] = 40.0, True
    net.gen["min_p_mw"] = 90.0
    for bus in (0, 1):
        nets.add_unit(net, bus, 100, min_p_mw=50, q_mvar=1)
    assert gridils.shed(net, stop_units=True).units.state.tolist() == ["on", "stopped", "stopped"]
