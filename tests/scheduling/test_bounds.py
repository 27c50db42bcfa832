"""Whatever strengthens the search's bounds, against the extensive form on awkward small days."""

from dataclasses import replace
from functools import cache

import numpy as np
import pytest
from days import hourly, market, store, triangle, unit

from gridils.scheduling.extensive.model import build_model
from gridils.scheduling.extensive.solve import matrices_of
from gridils.scheduling.inputs.compile import compile_study
from gridils.scheduling.matrices.day import Day
from gridils.scheduling.matrices.mode_hull import mode_hull
from gridils.scheduling.model import rules
from gridils.scheduling.model.plan import Progress, probabilities, relative_gap
from gridils.scheduling.search import tasks
from gridils.scheduling.search.decomposition import solve_decomposed
from gridils.scheduling.search.joint import Joint
from gridils.scheduling.search.master import Master
from gridils.scheduling.search.passes import Passes
from gridils.scheduling.search.windows import adjoining_windows
from gridils.scheduling.settings import ModelSettings
from gridils.solvers.deadline import Deadline
from gridils.solvers.executor import Executor
from gridils.solvers.mixed_integer import IntegerSearch, load_matrix, search_integers, set_bounds

PERIODS, SEEDS = 6, (1, 2)


@cache
def awkward_day(seed, with_store):
    """Slow units in any initial state, a derate, reserve, and outages of units and of a line."""
    random, net, minutes = np.random.default_rng(seed), triangle(70.0), (60, 30)[seed % 2]
    net.gen["max_p_mw"] = 15.0
    for _ in range(4):
        initial_h = random.choice([-3, -0.5, 0.5, 3])
        unit(
            net,
            random.uniform(5, 40),
            max_mw=random.uniform(50, 90),
            min_mw=20.0,
            bus=random.integers(3),
            quadratic=0.1,
            ramp_up_mw_per_h=random.uniform(15, 70),
            ramp_down_mw_per_h=random.uniform(15, 70),
            start_limit_mw=random.uniform(20, 50),
            stop_limit_mw=random.uniform(20, 50),
            min_up_h=random.choice([0.5, 1, 1.5, 3]),
            min_down_h=random.choice([0.5, 1, 2]),
            initial_h=initial_h,
            initial_mw=random.uniform(20, 45) if initial_h > 0 else 0.0,
            no_load_cost_per_h=random.uniform(200, 900),
            start_cost=random.uniform(0, 400),
            reserve_mw=random.uniform(5, 60),
        )
    if with_store:
        least = {"min_charge_mw": 18.0, "min_discharge_mw": 12.0, "charge_efficiency": 0.9}
        store(net, random.integers(3), 60.0, 25.0, 50.0, **least)
    profiles = hourly(
        load_mw=random.uniform(40, 200, PERIODS),
        reserve_mw=random.choice([0, 25], PERIODS),
        **{"gen:2 max_mw": random.uniform(25, 50, PERIODS)},
    )
    settings = ModelSettings(hours=PERIODS * minutes // 60, period_minutes=minutes)
    case = replace(compile_study(net, profiles, settings).case, pglib_rules=seed % 4 > 1)
    usual = replace(case.forecast(), probability=0.6)
    unlucky = replace(
        usual,
        name="unlucky",
        probability=0.4,
        load_mw=usual.load_mw * random.uniform(0.8, 1.2, PERIODS),
        unit_up=random.random(usual.unit_up.shape) > 0.12,
        circuits_up=(random.random(usual.circuits_up.shape) > 0.15) * 1,
    )
    return case, [usual, unlucky]


def extensive_cost(case, scenarios):
    """A function of the commitment; without one, the optimum."""
    form = matrices_of(build_model(case, scenarios))
    states = {
        at: variable.index()
        for at, variable in enumerate(form.variables)
        if variable.parent_component().name == "on"
    }

    def cost(on=None):
        highs = load_matrix(
            form.cost, form.bounds, form.matrix, form.row_bounds, form.constant_cost
        )
        if on is not None:
            held = np.array([on[index] for index in states.values()], dtype=float)
            set_bounds(highs, np.array(list(states)), held, held)
        return search_integers(highs, form.integers, 0, Deadline()).objective

    return cost


def commitments(case, seed, count):
    random, master = np.random.default_rng(seed), Master(case, np.ones(1))
    return [master.nearest(random.random((len(case.units), PERIODS)) + 0.1) for _ in range(count)]


@pytest.mark.parametrize("seed", SEEDS)
def test_capacity_and_trajectory_rows_cost_a_whole_commitment_nothing(seed):
    case, (_, unlucky) = awkward_day(seed, False)
    scenario = replace(unlucky, probability=1.0)
    cost, day = extensive_cost(case, [scenario]), Day(case, scenario, None)
    for on in commitments(case, seed, 5):
        held = rules.with_transitions(case, on).ravel()
        columns = day.positions(day.program.variables["commitment"].ravel())
        moves = (day.program.lower < day.program.upper)[: len(held)]
        set_bounds(day.highs, columns, held[moves], held[moves])
        assert day.solve()
        assert day.cost == pytest.approx(cost(on), rel=1e-7)


@pytest.mark.parametrize("seed", SEEDS)
def test_the_hull_of_storage_modes_lies_between_the_relaxation_and_the_true_cost(seed):
    case, (_, unlucky) = awkward_day(seed, True)
    scenario, ons = replace(unlucky, probability=1.0), commitments(case, seed, 3)
    cost, points = extensive_cost(case, [scenario]), [rules.with_transitions(case, z) for z in ons]
    true = [cost(on) - rules.switching_cost(case, on).sum() for on in ons]
    day = Day(case, scenario, points[0])
    assert day.solve()
    hull = mode_hull(day).with_links_priced(points[0])
    cuts = [hull.hourly_cuts(point, None) for point in points]
    assert cuts[0][0].sum() > min(day.cost + 1, true[0] - 1e-4)
    for point, (hourly_cost, slope, _) in zip(points, cuts, strict=True):
        promised = [hourly_cost.sum() + slope @ (other - point).ravel() for other in points]
        assert np.all(promised <= np.array(true) + 1e-4)


@pytest.mark.parametrize("seed", SEEDS)
def test_windows_prove_more_than_the_relaxation_and_no_more_than_the_optimum(seed):
    case, scenarios = awkward_day(seed, False)
    master = Master(case, probabilities(scenarios))
    passes = Passes(case, scenarios, 0, Executor(None, False), Progress(Deadline()))
    (on,) = commitments(case, seed, 1)
    point = rules.with_transitions(case, on)
    passes.offer_linking_duals(point, passes.run(tasks.dispatch, np.arange(2), point))
    for _ in range(5):
        passes.cut(master, np.arange(2), point, hourly=True)
        point, relaxed, _ = master.relaxed()
    whole = master.whole(0, Deadline(), 1000)[1].objective
    one, two, three = (
        master.bound_by_windows(adjoining_windows(PERIODS, count), on, 0, Deadline())[0]
        for count in (1, 2, 3)
    )
    assert one == pytest.approx(whole, rel=1e-7)
    assert relaxed < max(two, three) <= whole + 1e-4 <= extensive_cost(case, scenarios)() + 2e-4


@pytest.mark.parametrize("seed", SEEDS)
def test_a_cutoff_and_reduced_costs_prove_no_more_than_the_optimum(seed, monkeypatch):
    """From a poor first commitment, which the windows are kept from mending."""
    case, scenarios = awkward_day(seed, False)
    optimum, (on,) = extensive_cost(case, scenarios)(), commitments(case, seed, 1)
    monkeypatch.setattr("gridils.scheduling.search.joint.LEAST_DECISIONS", 0)
    monkeypatch.setattr("gridils.scheduling.search.joint._boxes", lambda _: [(on, on)])
    monkeypatch.setattr("gridils.scheduling.search.joint.overlapping_windows", lambda *_: [])
    for gap in (1e-7, 0.02):
        joint = Joint(case, scenarios)
        list(joint.candidates(gap, Deadline()))
        assert optimum * (1 - gap) - 1e-3 <= joint.bound <= optimum + 1e-3


def test_cuts_with_windows_and_hulls_bracket_the_optimum(monkeypatch):
    case, scenarios = awkward_day(2, True)
    optimum, progress = extensive_cost(case, scenarios)(), Progress(Deadline())
    for name in ("LEAST_DECISIONS", "_JOINT_SIZE"):
        monkeypatch.setattr(f"gridils.scheduling.search.decomposition.{name}", 0)
    plan = solve_decomposed(case, scenarios, 1e-3, Executor(None, False), progress)
    assert progress.bound - 1e-3 <= optimum <= plan.objective + 1e-3
    assert progress.gap <= 1e-3 + 1e-9


@pytest.mark.parametrize(
    "limit", [{"gen:1 max_mw": [0, 0, 100, 0, 0, 0]}, {"gen:1 min_mw": [0, 0, 20, 0, 0, 0]}]
)
def test_hourly_limits_briefer_than_a_minimum_run_leave_the_hull_a_dispatch(limit):
    """Cuts are taken a little way from a commitment, which must not lead outside the rules."""
    edges = {"start_limit_mw": 20.0, "stop_limit_mw": 20.0}
    net = market(dear={"min_mw": 20.0, "min_up_h": 3, "initial_h": -5, **edges})
    store(net, 1, 60.0, 25.0, 50.0, min_charge_mw=18.0, min_discharge_mw=12.0)
    profiles = hourly(load_mw=[80, 95, 104, 103, 90, 70], **limit)
    case = compile_study(net, profiles, ModelSettings(hours=PERIODS)).case
    master = Master(case, np.ones(1))
    on = master.nearest(np.zeros((2, PERIODS)))
    point = tasks.inside(case, rules.with_transitions(case, on), 0.2)
    assert tasks.price_hull(case, tasks.Task(case.forecast(), point)) is not None
    _, start, _ = point[:, 1]
    assert np.all(np.convolve(start, np.ones(3))[:PERIODS] <= point[0, 1] + 1e-9)


@pytest.mark.parametrize("bound", [-100.0, 100.0])
def test_a_search_stops_only_at_a_cost_within_the_gap(bound):
    case, scenarios = awkward_day(1, False)
    joint = Joint(case, scenarios[:1])
    joint.bound, joint._best = bound, IntegerSearch("found", "", np.zeros(0), 200.0, bound)
    assert 0.09 < relative_gap(joint._target(0.1), bound) <= 0.1 + 1e-12
