"""The checker notices each kind of fault, put into a sound plan."""

from dataclasses import replace

import numpy as np
import pandapower as pp
import pytest
from days import hourly, store, triangle

from gridils.scheduling.checks.checker import check_plan
from gridils.scheduling.inputs.compile import compile_study
from gridils.scheduling.model.plan import Progress
from gridils.scheduling.search.decomposition import solve_decomposed
from gridils.scheduling.settings import ModelSettings
from gridils.solvers.deadline import Deadline
from gridils.solvers.executor import open_executor

# A tighter case than the plan was made for: the part, its field, the value, and the check.
TIGHTER = [
    ("units", "max_mw", 20, "unit limits"),
    ("units", "min_mw", 90, "unit limits"),
    ("units", "ramp_up_mw", 1, "ramps"),
    ("units", "ramp_down_mw", 1, "ramps"),
    ("units", "start_mw", 1, "ramps"),
    ("units", "stop_mw", 1, "ramps"),
    ("units", "min_up_h", 3, "commitment times"),
    ("units", "min_down_h", 5, "commitment times"),
    ("units", "must_run", True, "commitment times"),
    ("units", "ceiling_mw", 20, "unit limits"),
    ("units", "floor_mw", 90, "unit limits"),
    ("units", "surcharge_per_mwh", 1, "cost"),
    ("units", "reserve_per_mwh", 1, "cost"),
    ("reserves", "is_down", True, "reserve"),
    ("units", "reserve_mw", 0, "reserve"),
    ("units", "min_cost_per_h", 1, "cost"),
    ("units", "block_per_mwh", 1, "cost"),
    ("stores", "max_mwh", 5, "storage"),
    ("stores", "final_mwh", 5, "storage"),
    ("stores", "min_discharge_mw", 11, "storage"),
    ("stores", "charge_efficiency", 0.5, "storage"),
    ("loads", "max_curtail_mw", 1, "demand response"),
    ("loads", "min_curtail_mw", 99, "demand response"),
    ("loads", "max_shift_in_mw", 0, "demand response"),
    ("loads", "pickup_mw", 1, "demand response"),
    ("loads", "dropoff_mw", 1, "demand response"),
    ("loads", "min_curtail_h", 3, "response times"),
    ("network", "max_mw", 30, "flow limits"),
    ("network", "emergency_mw", 55, "N-1 limits"),
    ("network", "shift_rad", 0.01, "DC flows"),
    ("network", "fixed_mw", 0.01, "power balance"),
]
WRONG = [
    ("plant_mw", 1, "wind and PV"),
    ("shed_mw", 999, "shedding"),
    ("response_mw", -0.1, "demand response"),
    ("unit_reserve_down_mw", 99, "reserve"),
    ("store_reserve_mw", 99, "reserve"),
    ("reserve_shortfall_mw", -999, "reserve"),
    ("overgeneration_mw", 999, "unit limits"),
    ("unit_mw", np.nan, "power balance"),
    ("lmp", 0.1, "prices"),
    ("lmp", -0.1, "prices"),
    ("reserve_price", -9999, "prices"),
]


@pytest.fixture(scope="module")
def solved():
    net = triangle(60.0)
    net.gen = net.gen.assign(min_p_mw=5.0, initial_h=[1, -1])
    net.load = net.load.assign(participation=0.05, min_curtail_mw=1.0)
    store(net, 1, 10.0, 10.0)
    pp.create_sgen(net, 1, 2.0, resource="wind")
    settings = ModelSettings(hours=3, reserve=40, n_minus_1=True)
    study = compile_study(net, hourly(load_mw=[20, 120, 30]), settings)
    with open_executor(1) as executor:
        plan = solve_decomposed(
            study.case, [study.case.forecast()], 0, executor, Progress(Deadline())
        )
    return plan, study.grid


def failures(plan, grid):
    return {check.name for check in check_plan(plan, grid) if not check.passed}


def test_the_sound_plan_passes(solved):
    assert failures(*solved) == set()


@pytest.mark.parametrize(("part", "field", "value", "check"), TIGHTER)
def test_a_broken_limit_is_found(solved, part, field, value, check):
    plan, grid = solved
    members = getattr(plan.case, part)
    members = replace(members, **{field: np.full_like(getattr(members, field), value)})
    assert check in failures(replace(plan, case=replace(plan.case, **{part: members})), grid)


@pytest.mark.parametrize(("field", "error", "check"), WRONG)
def test_a_wrong_quantity_is_found(solved, field, error, check):
    plan, grid = solved
    day = replace(plan.dispatches[0], **{field: getattr(plan.dispatches[0], field) + error})
    assert check in failures(replace(plan, dispatches=[day]), grid)


def test_a_wrong_price_at_a_bus_with_no_offer_is_found():
    study = compile_study(triangle(30.0), hourly(load_mw=[80]), ModelSettings(hours=1))
    with open_executor(1) as executor:
        plan = solve_decomposed(
            study.case, [study.case.forecast()], 0, executor, Progress(Deadline())
        )
    (day,) = plan.dispatches
    assert day.lmp.ravel() == pytest.approx([10, 50, 30])
    wrong = replace(day, lmp=np.array([[10.0], [50.0], [30.1]]))
    assert failures(replace(plan, dispatches=[wrong]), study.grid) == {"prices"}
