"""Penalties, redispatch, limits and costs, on cases worked by hand."""

import copy
from dataclasses import replace

import nets
import numpy as np
import pandapower as pp
import pandas as pd
import pytest
from pandapower.toolbox import nets_equal
from replay import assert_replays

import gridils
from gridils.grid.outage_texts import parse_outage
from gridils.shedding import attempt
from gridils.shedding.compile import compile_study
from gridils.shedding.solve import solve_case
from gridils.shedding.study import Settings
from gridils.shedding.verify import verify

approx = pytest.approx
both_models = pytest.mark.parametrize("model", ["ac", "dc"])


def two_loads(**columns):
    """Two loads of 50 MW, and 70 MW to serve them."""
    net = nets.two_bus(70, 50)
    pp.create_load(net, 1, 50, 10)
    net.load = net.load.assign(**{"penalty_per_mwh": [1000.0, 2000.0], **columns})
    return net


@both_models
@pytest.mark.parametrize(
    ("columns", "shed_mw", "cost_per_h", "lsmp"),
    [
        ({}, [30, 0], 30_000, 1000),
        ({"firm": [True, False]}, [0, 30], 60_000, 2000),
        ({"max_shed_mw": [12, None]}, [12, 18], 48_000, 2000),
        ({"min_shed_mw": [None, 5]}, [25, 5], 35_000, 1000),
        ({"min_shed_mw": [None, 40]}, [0, 40], 80_000, 0),
        ({"penalty_per_mw2h": [25, None]}, [20, 10], 50_000, 2000),
        ({"penalty_step1_mw": [10, None], "penalty_step1_per_mwh": [1500, None]},
         [30, 0], 40_000, 1500),
        (
            {"penalty_step1_mw": [10, None], "penalty_step1_per_mwh": [1500, None],
             "penalty_step2_mw": [22, None], "penalty_step2_per_mwh": [2500, None]},
            [22, 8], 44_000, 2000,
        ),
    ],
)  # fmt: skip
def test_penalties_and_shedding_limits(columns, shed_mw, cost_per_h, lsmp, model):
    result = gridils.shed(two_loads(**columns), model=model)
    assert list(result.loads.shed_mw) == approx(shed_mw, abs=1e-4)
    assert list(result.loads.shed_mvar) == approx([0, shed_mw[1] / 5], abs=1e-4)
    assert result.cost_per_h == approx(cost_per_h, abs=0.01)
    assert result.buses.lsmp[1] == approx(lsmp, abs=0.01)


@pytest.mark.parametrize(
    ("columns", "words"),
    [
        ({"penalty_per_mwh": [-1, 5]}, "load:0: penalty_per_mwh is negative"),
        ({"penalty_per_mwh": ["dear", 5]}, "load:0: penalty_per_mwh is not a number"),
        ({"firm": ["no", "no"]}, "firm is text"),
        ({"min_shed_mw": [0, 60]}, "load:1: min_shed_mw is more than the load"),
        ({"penalty_step1_mw": [10, None]}, "load:0: only one of penalty_step1_mw"),
        (
            {"penalty_step1_mw": 10, "penalty_step1_per_mwh": 1500},
            "load:1: .* below the price before",
        ),
    ],
)
def test_bad_penalties(columns, words):
    with pytest.raises(gridils.InputError, match=words):
        gridils.shed(two_loads(**columns))


def test_penalties_that_are_misspelt_or_unused_are_called_out():
    warnings = " ".join(gridils.shed(two_loads(max_shed_MW=5), penalty=9).warnings)
    assert "'max_shed_MW' is not read" in warnings
    assert "--penalty: it has no effect" in warnings


@both_models
def test_firm_load_beyond_supply_is_named(model):
    result = gridils.shed(two_loads(firm=True), model=model)
    assert "cannot be shed exceeds generation by 30 MW" in result.reason
    assert result.blocking.excess.sum() == approx(30, abs=1e-4)


def three_units():
    """100 MW of load, met by a slack at 30 MW, units at 40 and 20 MW, and 10 MW of wind."""
    net = nets.two_bus(50, 100)
    nets.add_unit(net, 0, 60, p_mw=40)
    nets.add_unit(net, 0, 35, p_mw=20)
    pp.create_sgen(net, 1, 10)
    net.gen["reserve_mw"] = [8, 99, 25]
    return net


@both_models
@pytest.mark.parametrize(
    ("redispatch", "p_mw"),
    [("full", [50, 0, 35]), ("reserve", [38, 0, 35]), ("down", [30, 0, 20]), ("none", [30, 0, 20])],
)
def test_redispatch_after_losing_a_unit(redispatch, p_mw, model):
    result = gridils.shed(three_units(), trip="gen:1", redispatch=redispatch, model=model)
    assert list(result.units.p_mw) == approx([*p_mw, 10], abs=1e-4)
    assert result.shed_mw == approx(90 - sum(p_mw), abs=1e-4)
    by_role = result.settlement.groupby("role").payment_per_h.sum()
    assert by_role["tripped"] == approx(-40_000, abs=0.1)
    assert by_role.get("rescheduled", 0) == approx(1000 * (sum(p_mw) - 50), abs=0.1)


@both_models
def test_only_down_can_relieve_a_line(model):
    net = three_units()
    net.line["rating_mva"] = 75.0
    assert gridils.shed(net, redispatch="down", limit="mw", model=model).shed_mw == approx(15)
    assert gridils.shed(net, redispatch="none", limit="mw", model=model).status == "infeasible"


@both_models
def test_with_nothing_to_cure_nothing_moves(model):
    result = gridils.shed(three_units(), model=model)
    assert list(result.units.p_mw) == approx([30, 40, 20, 10], abs=0.05)
    assert (result.buses.lsmp == 0).all()


def test_reserve_needs_reserves():
    with pytest.raises(gridils.InputError, match="no unit has a reserve_mw"):
        gridils.shed(nets.two_bus(), redispatch="reserve")


def test_each_kind_of_limit_by_closed_form():
    """80 MVA at power factor 0.8 over a short line; current gains from the 1.1 pu allowed."""
    net = nets.two_bus(500, 100, x_pu=1e-4, rating_mva=80)
    net.load["q_mvar"] = 75.0
    for limit, served_mw in (("mva", 64), ("current", 70.4), ("mw", 80), ("none", 100)):
        assert 100 - gridils.shed(net, limit=limit).shed_mw == approx(served_mw, abs=0.01)


def test_loading_angle_and_emergency_limits():
    net = nets.two_bus(500, 100, rating_mva=80, max_loading_percent=50)
    net.line["emergency_rating_mva"] = 90.0
    assert gridils.shed(net, model="dc").shed_mw == approx(60)
    assert gridils.shed(net, model="dc", emergency=True).shed_mw == approx(10)
    net.line["max_angle_degree"] = 2.0
    assert gridils.shed(net, model="dc", limit="none").shed_mw == approx(100 - 1000 * np.radians(2))
    nets.add_unit(net, 1, 0)
    carried_mw = 1000 * 1.1**2 * np.sin(np.radians(2))
    assert gridils.shed(net, limit="none").shed_mw == approx(100 - carried_mw, abs=1e-3)


@both_models
def test_piecewise_costs_and_storage(model):
    """Storage asks 25 per MWh to discharge, between the unit's two steps."""
    net = nets.two_bus(200, 100)
    pp.create_pwl_cost(net, 0, "gen", [[0, 60, 10], [60, 200, 40]])
    pp.create_storage(net, 1, 0, 100, min_p_mw=-30, max_p_mw=30, controllable=True)
    pp.create_pwl_cost(net, 0, "storage", [[-30, 0, -25], [0, 30, -5]])
    result = gridils.shed(net, costs=True, model=model)
    assert list(result.units.p_mw) == approx([70, 30], abs=1e-4)
    assert result.cost_per_h == approx(600 + 400 + 750, abs=0.01)
    assert list(result.buses.lsmp) == approx([40, 40], abs=1e-3)


def test_costs_that_cannot_be_used_are_refused():
    net = nets.two_bus()
    with pytest.raises(gridils.InputError, match="no unit in service has a cost"):
        gridils.shed(net, costs=True)
    pp.create_poly_cost(net, 0, "gen", 10, cp2_eur_per_mw2=-1)
    with pytest.raises(gridils.InputError, match="poly_cost:0: cp2_eur_per_mw2 is negative"):
        gridils.shed(net, costs=True)


@both_models
def test_a_dc_link_joins_two_islands_with_its_losses(model):
    net = nets.empty(2)
    nets.add_unit(net, 0, 200, slack=True)
    nets.add_unit(net, 1, 20, slack=True)
    pp.create_load(net, 1, 100)
    pp.create_dcline(net, 0, 1, 30, 4, 1, 1.0, 1.0, max_p_mw=50)
    result = gridils.shed(net, model=model)
    assert result.shed_mw == approx(100 - 20 - (50 * 0.96 - 1), abs=1e-4)
    assert list(result.buses.lsmp) == approx([0, 1000], abs=0.01)
    assert gridils.shed(net, model=model, trip="dcline:0").shed_mw == approx(80, abs=1e-4)


@pytest.mark.parametrize("trip", ["gen:9", "ext_grid:3", "trafo3w:4", "line:5", "dcline:0"])
def test_every_element_replays_and_the_net_is_unchanged(trip):
    net = nets.every_element()
    before = copy.deepcopy(net)
    loads = pd.DataFrame({"index": [14, 7], "penalty_per_mwh": [500, 4000]})
    result = gridils.shed(net, trip=trip, load_scale=1.3, loads=loads)
    assert nets_equal(net, before)
    assert list(result.buses.index) == list(net.bus.index)
    if trip == "dcline:0":
        net.dcline = net.dcline.iloc[:0]
    assert_replays(net, result)
    assert any("motors and wards" in w for w in result.warnings) == (trip == "trafo3w:4")


def test_each_check_can_fail():
    study = compile_study(gridils.read_network("bus9"), Settings(redispatch="none", limit="mw"))
    case = study.case(parse_outage(study.grid, ["gen@3"]))
    good = solve_case(case).optimum.dispatch

    def failed(dispatch, objective_per_h=good.cost_per_h):
        return {check.name for check in verify(case, dispatch, objective_per_h) if not check.passed}

    def with_state(**changes):
        return replace(good, state=replace(good.state, **changes))

    assert failed(good) == set()
    assert failed(good, good.cost_per_h + 10) == {"cost against the offers"}
    assert failed(replace(good, unit_q_mvar=good.unit_q_mvar + 400)) == {
        "reactive power balance",
        "unit reactive limits",
    }
    assert "shedding limits" in failed(replace(good, shed_mw=good.shed_mw - 0.01))
    assert failed(with_state(unit_p_mw=good.state.unit_p_mw + 0.01)) == {
        "active power balance",
        "unit output limits",
    }
    assert {"voltage limits", "branch limits"} <= failed(with_state(vm_pu=good.state.vm_pu * 1.001))


@pytest.mark.parametrize(("failures", "status"), [(1, "solved"), (3, "solved"), (99, "failed")])
def test_a_failing_solver_is_retried_and_never_called_infeasible(failures, status, monkeypatch):
    real, calls = attempt.solve_ipopt, iter(range(1000))

    def unreliable(*arguments):
        solution = real(*arguments)
        if next(calls) < failures:
            return replace(solution, status="infeasible", message="Infeasible_Problem_Detected")
        return solution

    monkeypatch.setattr(attempt, "solve_ipopt", unreliable)
    result = gridils.shed(nets.two_bus())
    assert result.status == status
    assert result.shed_mw == approx(10 if status == "solved" else np.nan, nan_ok=True)


@pytest.mark.parametrize("dear", [1e6, 1e9])
def test_huge_penalties_elsewhere_do_not_change_the_papers_case_a(dear):
    net = gridils.read_network("bus9")
    net.load["penalty_per_mwh"] = [1000, dear, dear]
    result = gridils.shed(net, trip="gen@3", redispatch="none", limit="none")
    assert result.shed_mw == approx(82.601, abs=0.01)
    assert list(result.buses.lsmp[:3]) == approx([1002.9, 983.1, 1000.5], abs=0.5)


@both_models
def test_a_load_with_no_penalty_is_shed_only_when_needed(model):
    net = nets.bundled("case9")
    net.load["penalty_per_mwh"] = [0, 1000, 1000]
    assert gridils.shed(net, model=model).shed_mw == 0
    short = gridils.shed(two_loads(penalty_per_mwh=[0, 2000]), model=model)
    assert (short.shed_mw, short.cost_per_h) == approx((30, 0), abs=1e-4)


def test_losses_are_not_called_a_surplus():
    result = gridils.shed(nets.bundled("iceland"), redispatch="none")
    assert result.status == "infeasible"
    assert "surplus" not in result.reason
