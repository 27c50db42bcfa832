import nets
import numpy as np
import pandapower as pp
import pytest

import gridils
from gridils.solvers import derivatives

approx = pytest.approx


def test_the_four_bus_breakpoint_worked_by_hand():
    """Line 1-3 fills after 40 MW, and from there bus 3 takes three quarters."""
    result = gridils.curve("bus4", unit="gen@4", model="dc", redispatch="none", limit="mw")
    (breakpoint,) = result.breakpoints.itertuples()
    assert (breakpoint.lost_mw, breakpoint.lsmp_before, breakpoint.lsmp_after) == approx(
        (40, 1000, 1750)
    )
    assert "flow limit of line:1 (1-3)" in breakpoint.enters
    lost_mw = result.points.lost_mw
    np.testing.assert_allclose(result.points.lsmp, np.where(lost_mw < 40, 1000, 1750))
    expected = 1000 * lost_mw + 750 * (lost_mw - 40).clip(lower=0)
    np.testing.assert_allclose(result.points.cost_per_h, expected, atol=1e-5)


def test_a_jump_in_price_lies_inside_a_breakpoint():
    result = gridils.curve("bus4", unit="gen@4", redispatch="none", limit="mw")
    last = result.breakpoints.iloc[-1]
    assert "shedding of load:1 (bus 3)" in last.enters
    # The paper gives 1777 at 80 MW lost.
    assert (last.lsmp_before, last.lsmp_after) == approx((1000, 1777), rel=0.005)


def test_the_swept_units_own_reactive_limit_is_named():
    """The line must bring the 25 Mvar that the unit cannot, and the rest of its rating is MW."""
    net = nets.two_bus(300, 100, x_pu=1e-5, rating_mva=65)
    net.load["q_mvar"] = 30.0
    nets.add_unit(net, 1, 100, p_mw=100, q_mvar=5)
    (breakpoint,) = gridils.curve(net, unit="gen:1", points=3).breakpoints.itertuples()
    assert breakpoint.lost_mw == approx(np.sqrt(65**2 - 25**2), abs=0.02)
    assert "maximum reactive output of gen:1 (bus 2)" in breakpoint.enters
    assert "maximum output" not in breakpoint.enters


@pytest.mark.parametrize("model", ["ac", "dc"])
def test_several_breakpoints_within_one_step(model):
    """Spare capacity runs out at 15 MW, the first load at 25 MW, and all that may go at 55 MW."""
    net = nets.two_bus(35, 10)
    nets.add_unit(net, 0, 80, p_mw=80)
    pp.create_load(net, 1, 90)
    net.load["penalty_per_mwh"], net.load["max_shed_mw"] = [1000, 3000], [10, 30]
    result = gridils.curve(net, unit="gen:1", points=2, model=model)
    assert list(result.breakpoints.lost_mw) == approx([15, 25, 55], abs=0.01)
    assert list(result.breakpoints.lsmp_before) == approx([0, 1000, 3000], abs=0.01)
    assert "maximum output of gen:0" in result.breakpoints.enters[0]
    assert "no solution" in result.breakpoints.enters[2]
    assert result.points.status.iloc[-1] == "infeasible"


def test_the_nine_bus_curve_integrates_to_its_cost_on_one_model(monkeypatch):
    built = []
    real = derivatives.Derivatives
    monkeypatch.setattr(derivatives, "Derivatives", lambda p: built.append(p) or real(p))
    result = gridils.curve("bus9", unit="gen@2", redispatch="none", limit="none")
    points = result.points[result.points.lost_mw > 1]
    rise = np.diff(points.lost_mw) @ (points.lsmp[:-1].to_numpy() + points.lsmp[1:].to_numpy()) / 2
    assert rise == approx(np.ptp(points.cost_per_h), rel=1e-3)
    assert "shedding of load:1 (bus 7)" in result.breakpoints.enters.iloc[-1]
    # The paper's case C, but for the reactive power that the unit still gives.
    assert points.cost_per_h.iloc[-1] == approx(195011, rel=1e-3)
    assert len(built) <= 1


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"unit": "line:1"}, "not a generating unit"),
        ({"unit": "gen@2", "trip": "gen@2"}, "it is tripped"),
        ({"unit": "gen@2", "points": 1}, "--points"),
    ],
)
def test_bad_curves(options, words):
    with pytest.raises(gridils.InputError, match=words):
        gridils.curve("bus9", **options)


def test_an_idle_unit_at_the_bus_does_not_stand_in_for_the_loss():
    net = nets.two_bus(100, 100)
    nets.add_unit(net, 0, 50)
    assert gridils.curve(net, unit="gen@1", points=2, model="dc").points.shed_mw.iloc[-1] == 100


def test_the_only_source_keeps_its_island_alive_to_the_end():
    net = nets.two_bus(100, 50)
    pp.create_sgen(net, 1, 40)
    shed_mw = gridils.curve(net, unit="gen:0", points=3).points.shed_mw
    assert list(shed_mw) == approx([0, 5, 10], abs=1e-4)
