"""Where a power flow has no solution, the area that fails is named."""

import numpy as np
import pandapower as pp
import pytest
from nets import add_line, add_unit, empty

import gridils


def weak_spur(load_mw, lines=1):
    """Bus 4 is behind x = 0.5 pu in all, so it can draw 1 / 2x = 100 MW. Bus 2 is strong."""
    net = empty(4)
    add_unit(net, 0, 2000, slack=True)
    add_line(net, 0, 1, 0.01)
    add_line(net, 0, 2, 0.1)
    for _ in range(lines):
        add_line(net, 2, 3, 0.4)
    pp.create_loads(net, [1, 3], [400, load_mw])
    return net


@pytest.mark.parametrize(("lines", "trip"), [(1, ()), (2, "line:3")])
def test_the_nose_of_a_weak_spur(lines, trip):
    result = gridils.flow(weak_spur(125, lines), trip=trip)
    assert (result.status, result.verdict, result.secure) == ("infeasible", "diverged", False)
    assert 79.75 < result.solvable_percent <= 80
    assert list(result.weak_buses["name"]) == ["4"]
    assert result.weak_buses["vm_pu"].item() == pytest.approx(np.sqrt(0.5), abs=0.025)
    assert "gives way at bus 4 " in result.reason
    assert result.buses["vm_pu"].isna().all()
    assert result.branches["p_from_mw"].isna().all()
    assert np.isnan(result.losses_mw)


def test_a_unit_at_its_limit_is_named():
    net = weak_spur(125)
    add_unit(net, 3, 0, q_mvar=5)
    reason = gridils.flow(net).reason
    assert "At full reactive output, the nearest first: gen:1 (bus 4)." in reason
    # Both ends at 1 pu, so each gives (1 - cos(angle)) / x.
    beyond_mvar = 100 * (1 - np.sqrt(1 - (1.25 * 0.5) ** 2)) / 0.5 - 5
    assert (
        f"--no-q-limits, where limits are passed most at gen:1 (bus 4) by {beyond_mvar:.1f}"
        in reason
    )


def test_an_angle_that_opens_between_held_voltages():
    net = empty(3)
    add_unit(net, 0, 2000, slack=True)
    add_unit(net, 2, 0, q_mvar=9000)
    add_line(net, 0, 1, 0.01)
    add_line(net, 0, 2, 0.5)
    pp.create_loads(net, [1, 2], [100, 400])
    result = gridils.flow(net)
    assert 49.75 < result.solvable_percent <= 50
    assert "The angle opens across line:1 (1-3)" in result.reason
    assert "voltage gives way" not in result.reason


def test_set_points_that_do_not_meet_the_load():
    net = weak_spur(125)
    net.gen["max_p_mw"] = 450.0
    add_unit(net, 3, 300, q_mvar=0)
    reason = gridils.flow(net).reason
    assert (
        "leave 525 MW and the losses to the slack gen:0 (bus 1), whose range is 0 to 450" in reason
    )
    assert "It solves if all units share that by their headroom" in reason


def test_a_sound_island_is_still_reported():
    net = weak_spur(125)
    one, other = pp.create_buses(net, 2, 100.0, name=["A", "B"], min_vm_pu=0.9, max_vm_pu=1.1)
    add_unit(net, one, 100, slack=True)
    add_line(net, one, other, 0.1, rating_mva=40)
    pp.create_load(net, other, 50)
    result = gridils.flow(net)
    assert "in the island of bus 1, 2, 3 and 1 more" in result.reason
    assert list(result.buses["state"]) == ["not solved"] * 4 + ["energised"] * 2
    assert list(result.violations["element"]) == ["line:3 (A-B)"]
    assert list(result.weak_buses["name"]) == ["4"]


def test_data_that_solve_at_no_level():
    """Two units hold different voltages across a tie, and the line to them cannot feed its loss."""
    net = weak_spur(10)
    tied = pp.create_bus(net, 100.0, name="5")
    add_line(net, 3, tied, 1e-4, 1e-4)
    add_unit(net, 3, 0, q_mvar=1e6, vm_pu=1.05)
    add_unit(net, tied, 0, q_mvar=1e6, vm_pu=0.95)
    result = gridils.flow(net)
    assert np.isnan(result.solvable_percent)
    assert set(result.weak_buses["name"]) == {"4", "5"}
    assert "at no level" in result.reason


def test_a_load_in_kilowatts():
    net = weak_spur(50_000)
    result = gridils.flow(net)
    assert list(result.weak_buses["name"]) == ["4"]
    assert "check the impedances and the units of the powers" in result.reason


def test_parallel_circuits_do_not_make_a_unit_seem_further():
    net = weak_spur(125)
    near, far = pp.create_buses(net, 2, net.bus["vn_kv"][0], name=["5", "6"])
    for _ in range(3):
        add_line(net, 3, near, 0.02)
    add_line(net, 3, far, 0.03)
    for bus in near, far:
        add_unit(net, bus, 0, q_mvar=2)
    assert "the nearest first: gen:1 (bus 5), gen:2 (bus 6)." in gridils.flow(net).reason
