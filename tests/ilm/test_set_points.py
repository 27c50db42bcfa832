"""`means="all"`: gradients against finite differences, and plans against closed forms."""

import nets
import numpy as np
import pandapower as pp
import pytest
from controlled_grids import add_shifter, hold_flow, hold_voltage
from regulated_net import regulated_net

import gridils
from gridils.ilm.compile import compile_study
from gridils.ilm.gradients import action_gradients
from gridils.ilm.points import Actions, Snapshot
from gridils.ilm.study import IlmSettings

NO_MVAR = {f"{end}_q_{side}_mvar": 0 for end in ("min", "max") for side in ("from", "to")}


@pytest.mark.parametrize("balance", ["slack", "headroom", "capacity"])
def test_gradients_after_a_split_and_the_loss_of_the_slack(balance):
    net = regulated_net()
    net.line["max_angle_degree"] = 30.0
    pp.create_dcline(net, 0, 6, 20, 2, 0.5, 1.02, 1.05, max_p_mw=50, **NO_MVAR)
    settings = IlmSettings(load_type=0.5, limit="mva", means="all", balance=balance)
    study = compile_study(net, settings, {"split": "line:7", "slack": "gen:0"})
    step_mw = np.random.default_rng(0).normal(size=len(study.controls)) * 0.03
    here = Snapshot(study, Actions(0 * step_mw))
    preventive = [Snapshot(study, Actions(s * step_mw)) for s in (-1, 1)]
    for state in (1, 2):
        corrective = [Snapshot(study, Actions(0 * step_mw, {state: s * step_mw})) for s in (-1, 1)]
        for key in ((state, at) for at in range(1, len(study.limits))):
            reading = here.reading(key)
            if not len(rows := np.flatnonzero(np.isfinite(reading.bound))):
                continue
            gradients = action_gradients(reading, rows, here.point_of(key))
            for gradient, (low, high) in zip(gradients, (corrective, preventive), strict=True):
                change = (high.reading(key).value - low.reading(key).value)[rows] / 2
                slopes = study.controls.slopes(gradient) @ step_mw
                np.testing.assert_allclose(slopes, change, atol=2e-3 * np.abs(change).max() + 1e-8)


def two_buses(p_mw, q_mvar):
    net = nets.empty(2)
    nets.add_unit(net, 0, 400, slack=True)
    pp.create_load(net, 1, p_mw, q_mvar)
    net.load["load_type"] = 0.7
    return net


def test_a_set_point_is_raised_to_its_limit_before_load_is_curtailed(ilm):
    """A lossless line carries V1 V2 sin(d) / x, and with no Mvar drawn cos(d) = V2 / V1."""
    net = two_buses(120, 0)
    nets.add_line(net, 0, 1, 0.4)
    net.bus[["min_vm_pu", "max_vm_pu"]] = 0.95, 1.05
    result = ilm(net, contingencies="none", means="all", fee="cost")
    assert result.set_points["after"].tolist() == pytest.approx([1.05], abs=1e-6)
    assert 120 - result.curtailed_mw == pytest.approx(
        95 * (1.05**2 - 0.95**2) ** 0.5 / 0.4, abs=0.01
    )


@pytest.mark.parametrize("control", ["preventive", "corrective"])
def test_a_bank_is_put_on_a_step_and_taken_off_automatic_control(ilm, control):
    net = two_buses(0.001, 60)
    for _ in range(2):
        nets.add_line(net, 0, 1, 0.2)
    hold_voltage(net, "shunt", pp.create_shunt(net, 1, -10, step=0, max_step=8), 1, 0.5, 1.5)
    net.bus[["min_vm_pu", "max_vm_pu"]] = [[1.0, 1.0], [0.93, 1.05]]
    result = ilm(net, means="all", control=control, fee="cost", interruptible=0)
    # V = 1 - 0.2 (0.6 - b V^2) / V is 0.93 at b = 0.317.
    assert (result.secure, set(result.set_points["after"])) == (True, {4})
    replay = gridils.flow(result.apply(net, "line:0"))
    assert replay.devices.empty
    assert replay.buses["vm_pu"].min() > 0.93


@pytest.mark.parametrize("kind", ["phase shifter", "DC link"])
def test_a_parallel_path_relieves_a_line_for_nothing(ilm, kind):
    net = two_buses(150, 0)
    nets.add_line(net, 0, 1, 0.05, rating_mva=60)
    if kind == "DC link":
        pp.create_dcline(net, 0, 1, 10, 0, 0, 1.0, 1.0, max_p_mw=100, **NO_MVAR)
    else:
        hold_flow(net, add_shifter(net, 0, 1, 0.05), 0, 200, continuous=True)
    result = ilm(net, contingencies="none", limit="mw", means="all")
    assert (result.secure, result.cost_per_h) == (True, 0)
    pp.runpp(after := result.apply(net), numba=False)
    assert after.res_line["p_from_mw"][0] == pytest.approx(60, abs=1e-3)


def test_an_angle_limit_is_enforced(ilm):
    net = two_buses(150, 0)
    nets.add_line(net, 0, 1, 0.1)
    nets.add_unit(net, 1, 0)
    net.line["max_angle_degree"], net.bus[["min_vm_pu", "max_vm_pu"]] = 6.0, 1.0
    assert not ilm(net, contingencies="none").secure
    result = ilm(net, contingencies="none", means="all", fee="cost")
    assert 150 - result.curtailed_mw == pytest.approx(1000 * np.sin(np.radians(6)), abs=1e-2)


def test_set_points_make_case24_feasible_with_all_its_load(ilm):
    net = gridils.read_network("pandapower:case24_ieee_rts")
    options = {"contingencies": "none", "voltage_limits": True, "fee": "cost"}
    assert ilm(net, **options, load_type=0.7).status == "infeasible"
    result = ilm(net, **options, means="all", backstop=1000)
    assert (result.secure, result.curtailed_mw) == (True, 0)
    assert gridils.flow(result.apply(net)).secure


class Cornered(gridils.SecurityLimit):
    """10 MW must go, and 3 more for each MW by which the two loads' shares differ."""

    name, unit, tolerance = "corner", "MW", 1e-5

    def read(self, point):
        one, other = 50 - point.grid.loads.p_mw
        side = 3 if one >= other else -3
        slopes = np.zeros((1, len(point.grid.units))), np.array([[side - 1.0, -side - 1.0]])
        value = np.array([10 - one - other + side * (one - other)])
        return gridils.Reading(value, np.zeros(1), str, lambda _: gridils.Gradient(*slopes))


def test_the_search_settles_on_a_corner_that_it_was_not_told_of(ilm):
    net = two_buses(50, 0)
    nets.add_line(net, 0, 1, 0.01)
    pp.create_load(net, 1, 50)
    net.load["load_type"] = [0.9, 0.5]
    result = ilm(net, contingencies="none", means="all", fee="cost", limits=Cornered())
    assert result.loads["preventive_mw"].tolist() == pytest.approx([5, 5], abs=1e-4)
