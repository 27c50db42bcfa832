"""Taps, phase shifters and switched shunts that move, against closed forms and brute force."""

import itertools
from dataclasses import replace

import nets
import numpy as np
import pandapower as pp
import pandas as pd
import pytest
from device_nets import (
    add_bank,
    add_shifter,
    add_tap,
    at_positions,
    parallel_paths,
    random_controlled,
    sagging,
)
from replay import assert_replays

import gridils
from gridils.grid.outage import Outage
from gridils.shedding.answer import first_answer, flat_start
from gridils.shedding.attempt import attempt, near
from gridils.shedding.compile import compile_study
from gridils.shedding.positions import with_free_devices
from gridils.shedding.study import Settings
from gridils.shedding.verify import verify_state

approx = pytest.approx


def raw_file(folder, buses, load, x_pu, transformer=(), shunt=()):
    """A swing at 1.05 pu that feeds bus 2 over two circuits."""
    lines = ["0,100,33,0,0,60", "", ""]
    lines += [
        f"{n},'B{n}',{kv},{3 if n == 1 else 1},1,1,1,1.0,0,1.05,{v},1.05,{v}" for n, kv, v in buses
    ]
    lines += ["0", load, "0", "0", "1,'1',100,0,500,-500,1.05,0,250,0,1,0,0,1,1,100,500,0", "0"]
    lines += [f"1,2,'{c}',{x_pu / 10},{x_pu},0,300,300,300,0,0,0,0,1" for c in (1, 2)]
    lines += ["0", *transformer, *["0"] * 11, *shunt, "0", "0", "0", "Q", ""]
    (folder / "case.raw").write_text("\n".join(lines))
    return gridils.read_network(folder / "case.raw")


SHUNT = {
    "buses": [(1, 138, 0.95), (2, 138, 0.95)],
    "load": "2,'1',1,1,1,120,50",
    "x_pu": 0.24,
    "shunt": ["2,1,0,1,1.03,0.97,0,100,'',0,4,25"],
}
TAP = {
    "buses": [(1, 138, 0.95), (2, 138, 0.9), (3, 13.8, 0.95)],
    "load": "3,'1',1,1,1,80,35",
    "x_pu": 0.2,
    "transformer": [
        "2,3,0,'1',1,1,1,0,0,2,'LTC',1,1,1",
        "0.003,0.1,100",
        "1.0,0,0,200,200,200,1,3,1.1,0.9,1.02,0.98,33,0,0,0",
        "1.0,0",
    ],
}


@pytest.mark.parametrize(("records", "locked_mw"), [(SHUNT, 53), (TAP, 26)])
def test_a_files_own_device_saves_the_load(tmp_path, records, locked_mw):
    net = raw_file(tmp_path, **records)
    result = gridils.shed(net, trip="line:0")
    assert (result.status, result.shed_mw) == ("solved", 0)
    assert_replays(net, result)
    locked = gridils.shed(net, trip="line:0", devices="locked")
    assert locked.shed_mw == approx(locked_mw, abs=0.5)
    assert not locked.devices.moved.any()


def test_one_bank_takes_the_steps_it_must_and_the_other_stays():
    """Over 0.024 + j0.24 pu, 1.05 pu gives 120 MW at 0.95 pu with 23 Mvar too few: 2 steps."""
    net = sagging()
    add_bank(net, 1, 6, 25)
    add_bank(net, 0, 6, 25)
    assert not gridils.shed(net).devices.moved.any()
    result = gridils.shed(net, trip="line:0")
    assert (result.shed_mw, result.devices.position.tolist()) == (0, [2, 0])
    assert "with 1 device moved" in repr(result)
    net.shunt["step"] = [1, 6]
    assert gridils.shed(net, trip="line:0", devices="locked").shed_mw > 1


@pytest.mark.parametrize("option", [{"devices": "locked"}, {"model": "dc"}])
def test_a_held_shifter_leaves_the_flow_even(option):
    result = gridils.shed(parallel_paths(), limit="mw", **option)
    assert result.shed_mw == approx(150 - 2 * 60, abs=1e-4)
    assert result.devices.position.tolist() == [0]


def test_a_continuous_shifter_ends_clear_of_the_limit():
    """60 and 90 MW over 0.1 pu each, at up to 1.1 pu, are 1.4 to 2.1 degrees apart."""
    net = parallel_paths(tap_continuous=True)
    result = gridils.shed(net, limit="mw", penalty=1000)
    assert (result.shed_mw, result.warnings) == (0, ())
    assert 1.4 < -result.devices.shift_degree.item() < 2.3
    assert (result.buses.lsmp_high == 0).all()
    assert_replays(net, result)


def test_a_coarse_step_is_warned_of_with_its_size():
    """At 9 degrees the line carries about 100 MW less than the shifter, so no step helps."""
    result = gridils.shed(parallel_paths(step_degree=9.0), limit="mw", penalty=1000)
    assert result.shed_mw == approx(30, abs=1e-4)
    (warning,) = result.warnings
    assert "between their positions would save 30,000 per h" in warning


@pytest.mark.parametrize("seed", [7, 13, 17])
def test_positions_are_the_best_of_all_and_priced_as_held(seed):
    net = random_controlled(seed)
    case = compile_study(net, Settings()).case(Outage())
    held = first_answer(case, None)
    costs = [
        answer.cost_per_h
        for position in itertools.product([-1.0, 0, 1], [-1.0, 0, 1], [0.0, 1, 2])
        if (answer := first_answer(case.at_positions(np.array(position)), held.optimum, "finish"))
    ]
    result = gridils.shed(net)
    assert result.cost_per_h == approx(min(costs), rel=5e-4)
    assert result.cost_per_h < 0.95 * held.cost_per_h
    locked = gridils.shed(at_positions(net, result), devices="locked")
    assert result.cost_per_h == approx(locked.cost_per_h, rel=1e-7)
    np.testing.assert_allclose(result.buses.lsmp, locked.buses.lsmp, atol=0.05)
    assert_replays(net, result)


def test_a_bank_that_gives_a_solution_where_there_was_none():
    net = sagging()
    net.load["firm"] = True
    add_bank(net, 1, 1, 25)
    result = gridils.shed(net, trip="line:0")
    assert (result.status, result.devices.position.isna().all()) == ("infeasible", True)
    assert "where they help most" in result.reason
    net.shunt["max_step"] = 4
    assert gridils.shed(net, trip="line:0").devices.position.tolist() == [2]
    net.shunt["q_mvar"], net.shunt["max_step"] = -400.0, 1
    assert "between their positions" in gridils.shed(net, trip="line:0").reason


def test_a_device_off_its_steps_stays_or_goes_to_a_whole_one():
    net = sagging()
    add_bank(net, 1, 6, 25)
    net.shunt["step"] = 0.4
    assert gridils.shed(net).devices.position.tolist() == [0.4]
    assert gridils.shed(net, trip="line:0").devices.position.tolist() == [2]


def test_a_tripped_bank_is_no_remedy():
    net = sagging()
    add_bank(net, 1, 6, 25)
    result = gridils.shed(net, trip=["line:0", "shunt:0"])
    assert result.shed_mw == approx(gridils.shed(sagging(), trip="line:0").shed_mw)


def test_the_free_devices_model_is_pandapowers():
    """Two taps on one transformer, three windings, and a bank of unequal steps, off their steps."""
    net = nets.empty(4)
    net.bus["min_vm_pu"], net.bus["max_vm_pu"] = 0.98, 1.02
    nets.add_unit(net, 0, 900, slack=True)
    nets.add_line(net, 0, 1, 0.2, 0.05, 60)
    second = {"side": "lv", "neutral": 0, "pos": 0, "min": -10, "max": 10, "step_percent": 1.0}
    second |= {"changer_type": "Ratio", "control": "voltage", "min_vm_pu": 0.5, "max_vm_pu": 1.5}
    add_shifter(net, 0, 1, 20, 1.0, **{f"tap2_{name}": value for name, value in second.items()})
    pp.create_transformer3w_from_parameters(
        net, 1, 2, 3, 100, 100, 100, 200, 200, 200, 10, 12, 13, 0.3, 0.3, 0.3, 0, 0,
        **{f"tap_{name}": value for name, value in (second | {"side": "mv", "pos": -8}).items()},
    )  # fmt: skip
    add_bank(net, 3, 2, step_dependency_table=True, id_characteristic_table=0)
    steps = {"id_characteristic": 0, "step": [1, 2], "q_mvar": [-5.0, -90.0], "p_mw": 0.0}
    net["shunt_characteristic_table"] = pd.DataFrame(steps)
    pp.create_loads(net, [2, 3], 140, 50)
    case = with_free_devices(compile_study(net, Settings(limit="current")).case(Outage()))
    done = attempt(case, near(case, case.study.before, -1), flat_start(case), "cold")
    assert (np.abs(done.case.position - case.position) > 0.5).all()
    errors = verify_state(replace(done.case, moves=None), done.dispatch)
    assert max(check.worst_error for check in errors if check.unit != "step") < 0.02
    assert_replays(net, gridils.shed(net, limit="current"))


def test_the_answer_is_no_worse_than_with_the_positions_given():
    """The tap's own band pulls it to an end before the trip, which costs load."""
    net = nets.empty(2)
    nets.add_unit(net, 0, 500, slack=True)
    add_tap(net, 0, 1, 4, tap_min_vm_pu=0.7, tap_max_vm_pu=0.75)
    pp.create_load(net, 1, 150, 90)
    result = gridils.shed(net)
    assert result.devices[["position_given", "position_before"]].to_numpy().tolist() == [[0, 4]]
    assert result.shed_mw == 0


def test_the_curve_keeps_to_shed_and_its_price_is_its_slope():
    """The local unit's output crosses the shifter's range, so that the best position changes."""
    net = parallel_paths(steps=3, step_degree=1.0)
    net.gen.loc[1, ["p_mw", "max_p_mw"]] = 100.0
    net.load["p_mw"] = 200.0
    net.line["r_ohm_per_km"] = 5.0
    pp.create_poly_cost(net, 0, "gen", 100)
    pp.create_poly_cost(net, 1, "gen", 10)
    options = {"limit": "mw", "costs": True, "penalty": 1000}
    result = gridils.curve(net, unit="gen:1", points=5, **options)
    points = result.points
    assert result.breakpoints.enters.str.contains("trafo:0 (1-2) at", regex=False).any()
    # The unit's own cost goes with its output.
    slope = np.diff(points.cost_per_h) / np.diff(points.lost_mw) + 10
    ends = np.array([points.lsmp[:-1], points.lsmp[1:]])
    assert (slope > 0.99 * ends.min(axis=0)).all()
    assert (slope < 1.01 * ends.max(axis=0)).all()
    for lost_mw in (0, 50, 100):
        net.gen.loc[1, ["p_mw", "max_p_mw"]] = 100.0 - lost_mw
        cost_per_h = points.cost_per_h[points.lost_mw == lost_mw].item()
        assert cost_per_h == approx(gridils.shed(net, **options).cost_per_h, rel=1e-3)
