"""Sampling, the tree and reduction, against their distributions and definitions."""

from itertools import product

import numpy as np
import pandapower as pp
import pytest
from days import hourly, market, solve
from scipy import optimize, stats
from scipy.spatial.distance import cdist

import gridils
from gridils.scheduling.inputs.compile import compile_study
from gridils.scheduling.outlook import scenarios
from gridils.scheduling.outlook.reduction import reduce_scenarios, select_forward
from gridils.scheduling.search.rounding import cheapest_runs
from gridils.scheduling.settings import ModelSettings

OUTAGES = {"outage_rate_per_year": 8760 / 23.6, "repair_time_h": 0.4}


@pytest.fixture(scope="module")
def study():
    net = market(cheap=OUTAGES, dear={"outage_probability": 0.3}, load={"participation": 0.2})
    net.line = net.line.assign(parallel=2, **OUTAGES)
    pp.create_sgen(net, 0, 50.0, resource="wind", max_p_mw=500.0)
    pp.create_sgen(net, 0, 30.0, resource="pv", max_p_mw=100.0)
    return compile_study(net, hourly(load_mw=[100] * 24), ModelSettings())


@pytest.fixture(scope="module")
def days(study):
    return scenarios.sample(study, 2000, 1, 6, fresh=False)


def weibull(mean, deviation):
    shape = optimize.brentq(
        lambda k: stats.weibull_min(k).std() / stats.weibull_min(k).mean() - deviation / mean, 1, 50
    )
    return stats.weibull_min(shape, scale=mean / stats.weibull_min(shape).mean())


def test_errors_follow_their_distributions(days):
    wind, pv = np.array([day.available_mw[:, ::6] for day in days]).transpose(1, 0, 2)
    load = np.array([day.load_mw[0, ::6] for day in days])
    size = 0.3 * 0.7 / 0.06**2 - 1
    assert stats.kstest(wind.ravel(), weibull(50, 10).cdf).pvalue > 0.01
    assert stats.kstest(pv.ravel() / 100, stats.beta(0.3 * size, 0.7 * size).cdf).pvalue > 0.01
    assert stats.kstest(load.ravel(), stats.norm(100, 0.025 * 80).cdf).pvalue > 0.01
    assert np.ptp(days[0].load_mw[0, :6]) == 0


def test_outages_follow_the_two_state_chain(days):
    up = np.array([day.unit_up for day in days])
    before, after = up[:, 0, :-1], up[:, 0, 1:]
    assert 1 - up[:, 0].mean() == pytest.approx(0.4 / 24, abs=0.002)
    assert 1 - after[before].mean() == pytest.approx(0.0154, abs=0.002)
    assert after[~before].mean() == pytest.approx(0.906, abs=0.03)
    assert (up[:, 1].all(axis=1) | ~up[:, 1].any(axis=1)).all()
    assert 1 - up[:, 1].mean() == pytest.approx(0.3, abs=0.03)
    circuits = np.array([day.circuits_up for day in days])
    assert (circuits == 1).mean() == pytest.approx(2 / 60 * 59 / 60, abs=0.003)


def test_a_plant_that_follows_a_profile_has_outages_too():
    net = market()
    pp.create_sgen(net, 0, 50.0, resource="other", outage_probability=0.3)
    study = compile_study(net, hourly(load_mw=[100]), ModelSettings(hours=1))
    mw = np.array([day.available_mw for day in scenarios.sample(study, 500, 1, 6, fresh=False)])
    assert set(mw.ravel()) == {0, 50}
    assert mw.mean() == pytest.approx(35, abs=3)


def test_a_seed_fixes_the_sample_and_fresh_days_differ(study, days):
    def loads(seed, fresh):
        return scenarios.sample(study, 3, seed, 6, fresh)[2].load_mw

    assert (loads(1, False) == days[2].load_mw).all()
    assert (loads(2, False) != days[2].load_mw).all()
    assert (loads(1, True) != days[2].load_mw).all()


def test_the_tree_has_every_path_with_weibull_weights(study):
    paths = {path.name: path for path in scenarios.tree(study.case, 5, 6)}
    weight = np.diff(weibull(50, 10).cdf([0, 35, 45, 55, 65, np.inf]))
    assert len(paths) == 625
    assert sum(path.probability for path in paths.values()) == pytest.approx(1)
    assert paths["1-3-3-5"].probability == pytest.approx(weight[[0, 2, 2, 4]].prod())
    assert paths["1-3-3-5"].available_mw[0, ::6] == pytest.approx([30, 50, 50, 70])


def test_forward_selection_equals_its_definition():
    random = np.random.default_rng(0)
    points, probability = random.normal(size=(40, 3)), random.dirichlet(np.ones(40))
    distance, expected = cdist(points, points), []
    for _ in range(8):
        left = [probability @ distance[:, [*expected, n]].min(axis=1) for n in range(40)]
        expected.append(int(np.argmin(left)))
    chosen, distances = select_forward(distance, probability, 8)
    assert chosen.tolist() == expected
    assert distances[-1] == pytest.approx(min(left))


def test_reduction_merges_equal_scenarios_at_no_distance(study):
    paths = scenarios.tree(study.case, 3, 24)
    reduction = reduce_scenarios(study.case, paths * 2, 5)
    assert reduction.distance_mw == 0
    assert {s.name: s.probability for s in reduction.kept} == pytest.approx(
        {s.name: 2 * s.probability for s in paths}
    )


def test_intervals_are_students_and_only_for_independent_draws():
    result = solve(market(), [50, 50], scenarios=9, fresh=60)
    cost = result.estimates.set_index(["sample", "quantity"])
    low, high = stats.t.interval(0.95, 8, scale=stats.sem(result.scenarios["cost"]))
    assert cost.loc[("solved for", "cost"), "half_width"] == pytest.approx((high - low) / 2)
    mean, half_width = cost.loc[("fresh", "cost"), ["mean", "half_width"]]
    assert abs(mean - 1000) < 1.5 * half_width
    assert half_width == pytest.approx(2 * 25 / np.sqrt(60), rel=0.3)
    reduced = solve(market(), [50, 50], scenarios=30, reduce_to=3)
    assert reduced.estimates.empty
    assert reduced.reduction_distance_mw > 0
    assert "--fresh" in reduced.warnings[-1]


@pytest.mark.parametrize(("on_h", "off_h"), [(1, 1), (3, 1), (2, 3), (9, 9)])
def test_cheapest_runs_equal_enumeration(on_h, off_h):
    if_on, if_off = np.random.default_rng(on_h).random((2, 20, 6))
    texts = ["".join(states) for states in product("01", repeat=6)]
    short = ["0" + "1" * n + "0" for n in range(1, on_h)] + [
        "1" + "0" * n + "1" for n in range(1, off_h)
    ]
    allowed = np.array(
        [[c == "1" for c in t] for t in texts if not any(s in "0" + t for s in short)]
    )
    best = allowed[(if_on @ allowed.T + if_off @ ~allowed.T).argmin(axis=1)]
    assert (cheapest_runs(if_on, if_off, on_h, off_h) == best).all()


def test_bus118_follows_its_rule():
    case = compile_study(gridils.read_network("bus118"), None, ModelSettings()).case
    assert (len(case.units), len(case.network.id), len(case.stores)) == (54, 186, 3)
    assert case.loads.forecast_mw.sum(axis=0).max() == pytest.approx(6000)
    assert case.units.min_mw == pytest.approx(0.3 * case.units.max_mw)
    assert set(case.network.max_mw.round(6)) == {175, 500}
    assert (case.reserves.required_mw == case.units.max_mw.max()).all()
