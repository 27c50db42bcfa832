"""Both routes against brute force, each other, finite differences and published figures."""

import copy
from itertools import groupby, product

import numpy as np
import pandapower as pp
import pyomo.environ as pyo
import pytest
from days import METHODS, by_hour, hourly, market, scenario_table, solve, store, triangle, unit
from nets import bundled
from scipy.optimize import linprog

import gridils

HOURS = 3


def long_enough(states, was_on, on_h, off_h):
    runs = [(state, len(list(run))) for state, run in groupby([was_on] * 9 + list(states))]
    return all(length >= (on_h if state else off_h) for state, length in runs[:-1])


def dispatch_cost(day, load_mw, on, curtailed, mode):
    """Columns by hour: cheap, dear, response, storage, shed, and each unit's overgeneration."""
    eye, zero, step = np.eye(HOURS), np.zeros((HOURS, HOURS)), np.diff(np.eye(HOURS), axis=0)
    bounds = [(20 * z, 100 * z) for z in on[0]] + [(30 * z, 80 * z) for z in on[1]]
    share = 0.2 * day["forecast"]
    bounds += [(8, mw) if y else (-mw, 0) for y, mw in zip(curtailed, share, strict=True)]
    bounds += [sorted((15 * m, 25 * m)) for m in mode] + [(0, None)] * 3 * HOURS
    steady = (np.array(on[0][1:]) * on[0][:-1])[:, None] * step
    ramp = np.hstack([steady, np.zeros((HOURS - 1, 6 * HOURS))])
    stored = np.hstack([zero] * 3 + [np.tri(HOURS)] + [zero] * 3)
    flow = np.hstack([eye, *[zero] * 4, -eye, zero])
    totals = [np.repeat(np.eye(7)[k], HOURS) for k in (2, 3)]
    found = linprog(
        np.repeat([10, day["price"], 0, 0, 200, 200, 200], HOURS),
        np.vstack([ramp, -ramp, stored, -stored, flow, -flow]),
        np.r_[[25] * 2 * (HOURS - 1), [20] * 2 * HOURS, [day["rating"]] * HOURS, [0] * HOURS],
        np.vstack([np.hstack([eye] * 5 + [-eye] * 2), *totals]),
        np.r_[load_mw, 0, 0],
        bounds,
    )
    return found.fun if found.status == 0 else np.inf


def brute_force(day):
    sequences = list(product((0, 1), repeat=HOURS))
    modes = [(0,) * HOURS]
    if day["store"]:
        modes = [m for m in product((-1, 0, 1), repeat=HOURS) if min(m) == -max(m)]
    states = [y for y in sequences if long_enough(y, 0, 2, 1) and (not any(y) or not day["store"])]
    best = np.inf
    for dear in (z for z in sequences if long_enough(z, 0, 2, 2)):
        cost = day["start"] * sum(np.diff([0, *dear]) > 0)
        for load_mw, probability in zip(day["loads"], (0.3, 0.7), strict=True):
            cost += probability * min(
                dispatch_cost(day, load_mw, ((1,) * HOURS, dear), y, mode)
                for y, mode in product(states, modes)
            )
        best = min(best, cost)
    return best


@pytest.mark.parametrize("seed", range(6))
def test_both_routes_equal_brute_force(seed, monkeypatch):
    random = np.random.default_rng(seed)
    day = {
        "forecast": random.uniform(50, 130, HOURS),
        "price": random.uniform(30, 90),
        "start": random.uniform(0, 900),
        "rating": random.uniform(70, 100),
        "store": seed % 2,
    }
    day["loads"] = day["forecast"] * random.uniform(0.75, 1.25, (2, HOURS))
    cheap = {"min_mw": 20.0, "must_run": True, "ramp_up_mw_per_h": 25, "ramp_down_mw_per_h": 25}
    dear = {"price": day["price"], "min_mw": 30.0, "max_mw": 80.0, "start_cost": day["start"]}
    load = {"penalty_per_mwh": 200.0, "min_curtail_mw": 8.0, "min_curtail_h": 2}
    net = market(
        cheap,
        dear | {"initial_h": -9, "min_up_h": 2, "min_down_h": 2},
        load | {"participation": 0.0 if day["store"] else 0.2},
        day["rating"],
    )
    if day["store"]:
        store(net, 1, 40.0, 25.0, 50.0, min_charge_mw=15.0, min_discharge_mw=15.0)
    days = scenario_table(
        a={"load_mw": day["loads"][0], "probability": 0.3},
        b={"load_mw": day["loads"][1], "probability": 0.7},
    )
    expected = brute_force(day)
    results = [solve(net, day["forecast"], scenarios=days, method=method) for method in METHODS]
    # So few scenarios are searched in one program; here the cuts alone must do it.
    monkeypatch.setattr("gridils.scheduling.search.decomposition._JOINT_SIZE", 0)
    results.append(solve(net, day["forecast"], scenarios=days, method="decomposition"))
    for result in results:
        assert (result.objective, result.bound) == pytest.approx((expected, expected), rel=1e-6)


@pytest.mark.parametrize("seed", range(6))
def test_slow_units_with_outages_cost_the_same_by_both_routes(seed):
    """Only the decomposition limits output along the whole ramp from a start and to a stop."""
    random, net = np.random.default_rng(seed), market(cheap={"price": 80.0}, dear={"price": 90.0})
    for _ in range(2):
        ramps = dict(
            zip(("ramp_up_mw_per_h", "ramp_down_mw_per_h"), random.uniform(8, 30, 2), strict=True)
        )
        times = {"min_up_h": random.integers(1, 6), "initial_h": -1, "no_load_cost_per_h": 300.0}
        unit(net, random.uniform(5, 20), 90.0, 20.0, quadratic=0.1, **ramps, **times)
    out = [None] * 8
    out[random.integers(1, 7)] = "gen:2"
    load_mw = np.r_[random.uniform(20, 190, 6), random.uniform(0, 30, 2)]
    days = scenario_table(a={"out": out})
    one, other = (solve(net, load_mw, scenarios=days, method=method) for method in METHODS)
    assert (other.objective, other.bound) == pytest.approx((one.objective,) * 2, rel=1e-6)


def test_a_dear_rounding_of_storage_modes_is_not_kept(bus6, monkeypatch):
    """With no error or outage every day is the forecast, which needs no shedding."""
    net = copy.deepcopy(bus6)
    net.load["forecast_error_percent"] = net.sgen["forecast_error_percent"] = 0.0
    net.gen["must_run"], net.gen["in_service"] = True, [True, False, False]
    options = {"include": ["wind", "storage"], "exclude": "outages", "scenarios": 2, "fresh": 1}

    def not_served_mwh():
        result = gridils.schedule(net, gap=0.5, method="decomposition", jobs=1, **options)
        return result.estimates.query("quantity == 'not_served_mwh'")["mean"].to_numpy()

    assert not_served_mwh() == pytest.approx([0, 0], abs=1e-6)
    monkeypatch.setattr("gridils.scheduling.search.tasks.MOST_ROUNDING_LOSS", 1)
    assert (not_served_mwh() > 1).all()


@pytest.fixture(scope="module")
def bus6():
    return gridils.read_network("bus6")


@pytest.mark.parametrize("method", METHODS)
def test_six_bus_cost_and_price_spike(bus6, method):
    result = gridils.schedule(bus6, method=method)
    assert result.objective == pytest.approx(83_149.90, abs=0.005)
    lmp = np.array(by_hour(result.prices, "lmp", bus="5"))
    assert (np.flatnonzero(lmp > 25) + 1).tolist() == list(range(12, 22))
    assert lmp[11:21] == pytest.approx(54.0, abs=0.05)


def test_six_bus_cost_with_shifting(bus6):
    assert gridils.schedule(bus6, participation=0.2).objective == pytest.approx(
        72_155.53, abs=0.005
    )


@pytest.mark.parametrize(
    "options",
    [
        {"scenarios": 2, "reserve": "5%", "participation": 0.1},
        {"tree": 3, "stage_hours": 24, "n_minus_1": True, "penalty": 60},
    ],
)
def test_the_routes_agree_on_six_buses(bus6, options):
    day = {}
    if "n_minus_1" in options:
        # N-1 limits bind from the peak on, and the whole day takes five times as long.
        day = {"profiles": bus6["hourly_profiles"][14:22].assign(hour=range(1, 9)), "hours": 8}
    one, other = (
        gridils.schedule(bus6, include="wind", gap=1e-4, method=method, jobs=1, **day, **options)
        for method in METHODS
    )
    assert (one.status, other.status) == ("solved", "solved")
    assert one.objective == pytest.approx(other.objective, rel=1e-4)
    assert max(one.bound, other.bound) <= min(one.objective, other.objective) + 1e-4


def test_prices_equal_finite_differences():
    net = triangle(45.0)
    net.gen["must_run"], net.gen["ramp_up_mw_per_h"] = True, [21.0, np.nan]
    net.gen["reserve_mw"], net.load["participation"] = [np.nan, 4.0], 0.05
    pp.create_load(net, 2, 10.0)
    store(net, 1, 9.0, 6.0)
    given = {"load:0": np.array([22.0, 61, 93]), "load:1": np.array([7.0, 9, 13])}

    def run(scenario=None, key="load:1", hour=0, step_mw=0.0):
        days = {"a": given | {"probability": 0.25}, "b": given | {"probability": 0.75}}
        days["b"]["out"] = [None, None, "line:2"]
        if scenario:
            days[scenario][key] = given[key] + step_mw * (np.arange(3) == hour)
        table = scenario_table(**days)
        return gridils.schedule(net, profiles=hourly(**given), hours=3, scenarios=table, reserve=5)

    base = run()
    lmp = base.scenario_prices.set_index(["scenario", "bus"])
    assert len(np.unique(lmp.filter(like="hour").round(3))) >= 4
    for (name, chance), (key, bus), hour in product(
        (("a", 0.25), ("b", 0.75)), (("load:0", "2"), ("load:1", "3")), range(3)
    ):
        rise = (run(name, key, hour, 0.01).objective - base.objective) / 0.01 / chance
        assert lmp.loc[(name, bus), f"hour_{hour + 1}"] == pytest.approx(rise, abs=1e-4)
    mean = 0.25 * lmp.loc[("a", "3")] + 0.75 * lmp.loc[("b", "3")]
    assert by_hour(base.prices, "lmp", bus="3") == pytest.approx(mean.filter(like="hour").tolist())


def test_one_hour_equals_pandapowers_dc_opf():
    """With transformers, a phase shift, a shunt's losses and an external grid."""
    net = bundled("case39")
    net.poly_cost[["cp0_eur", "cp2_eur_per_mw2"]] = 0.0
    net.poly_cost["cp1_eur_per_mw"] = np.linspace(10, 40, len(net.poly_cost))
    net.trafo.loc[3, "shift_degree"] = 3.0
    pp.create_shunt(net, 3, 0.0, 20.0)
    results = [gridils.schedule(net, hours=1, method=method) for method in METHODS]
    pp.rundcopp(net)
    assert np.ptp(net.res_bus["lam_p"]) > 5
    for result in results:
        assert result.objective == pytest.approx(net.res_cost, rel=1e-6)
        assert result.prices["lmp"].to_numpy() == pytest.approx(net.res_bus["lam_p"], abs=1e-3)


def test_an_awkward_network_equals_pandapowers_dc_opf():
    """Switches, parallel circuits, scaling, a ward, an island, and indices out of order."""
    net = bundled("case24_ieee_rts")
    net.poly_cost[["cp0_eur", "cp2_eur_per_mw2"]] = 0.0
    net.poly_cost["cp1_eur_per_mw"] += 0.013 * np.arange(len(net.poly_cost))
    for units in (net.gen, net.sgen, net.ext_grid):
        units["min_p_mw"] = 0.0
    net.line["max_loading_percent"], net.line.loc[10, "parallel"] = 55.0, 2
    pp.create_switch(net, net.line["from_bus"][3], 3, "l", closed=False)
    joined, near, far = pp.create_buses(net, 3, 138.0)
    pp.create_switch(net, 2, joined, "b")
    pp.create_load(net, joined, 17.0, scaling=0.5, controllable=False)
    pp.create_sgen(net, 4, 11.0, scaling=2.0, controllable=False)
    pp.create_ward(net, 5, 3.0, 0.0, 2.0, 0.0)
    pp.create_line_from_parameters(net, near, far, 1.0, 0.1, 5.0, 0.0, 1.0, max_loading_percent=100)
    gen = pp.create_gen(net, near, 0.0, slack=True, min_p_mw=0.0, max_p_mw=50.0, controllable=True)
    pp.create_poly_cost(net, gen, "gen", 77.0)
    pp.create_load(net, far, 20.0, controllable=False)
    pp.toolbox.reindex_buses(net, {bus: 1000 - 7 * bus for bus in net.bus.index})
    result = gridils.schedule(net, hours=1)
    pp.rundcopp(net)
    assert np.ptp(net.res_bus["lam_p"]) > 5
    assert result.objective == pytest.approx(net.res_cost, rel=1e-6)
    lmp = result.prices.set_index("bus_index")["lmp"]
    assert lmp[net.bus.index].to_numpy() == pytest.approx(net.res_bus["lam_p"], abs=1e-3)


def test_the_pyomo_model_can_be_extended_and_solved():
    model = gridils.schedule_model(
        triangle(60.0), profiles=hourly(load_mw=[80]), hours=1, n_minus_1=True
    )
    solver = pyo.SolverFactory("highs")
    solver.solve(model)
    assert pyo.value(model.expected_cost) == pytest.approx(1600)
    cheap = model.unit_id.index("gen:0")
    model.fuel = pyo.Constraint(expr=model.scenario["forecast"].output[cheap, 0] <= 30)
    solver.solve(model)
    assert pyo.value(model.expected_cost) == pytest.approx(2800)


def test_another_pyomo_solver_gives_the_same_schedule(bus6):
    result = gridils.schedule(bus6, solver="appsi_highs", time_limit=60)
    assert (result.objective, result.bound) == pytest.approx((83_149.90, 83_149.90), abs=0.1)
