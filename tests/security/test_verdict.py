"""The limits and the verdict that the studies share."""

import nets
import numpy as np
import pandapower as pp
import pytest

from gridils.errors import InputError
from gridils.grid.compile import compile_grid
from gridils.grid.outage import Outage
from gridils.grid.outage_texts import parse_outage
from gridils.security.base_case import BaseCase
from gridils.security.grid_at_state import with_devices_at_rest, with_units_stopped
from gridils.security.limits import FlowLimit
from gridils.security.ratings import rating_warnings
from gridils.security.rules import Rules


def three_lines(load_mw, rating_mva=100.0):
    net = nets.two_bus(1000, load_mw, rating_mva=rating_mva)
    for _ in range(2):
        nets.add_line(net, 0, 1, rating_mva=rating_mva)
    return net


def after_first_line(net, **rules):
    case = BaseCase(compile_grid(net), Rules(**rules))
    return case.judge.intact, case.assess(Outage((0,)))[1]


@pytest.mark.parametrize("limit", ["mva", "mw", "current"])
def test_flows_are_pandapowers(limit):
    net, rules = nets.bundled("case9"), Rules(limit=limit)
    grid = compile_grid(net)
    solution = BaseCase(grid, rules).assess(Outage((2,)))[0]
    net.line.loc[2, "in_service"] = False
    pp.runpp(net, numba=False)
    p_mw, q_mvar, i_ka = (
        np.nan_to_num(np.r_[net.res_line[name.format("from")], net.res_line[name.format("to")]])
        for name in ("p_{}_mw", "q_{}_mvar", "i_{}_ka")
    )
    expected = {"mva": np.hypot(p_mw, q_mvar), "mw": abs(p_mw), "current": i_ka * 345 * 3**0.5}
    np.testing.assert_allclose(FlowLimit(grid, rules).values(solution), expected[limit], atol=1e-4)


@pytest.mark.parametrize(
    ("load_mw", "expected"), [(150, (75, 1, 50, "worsened")), (240, (120, 100, 80, "new"))]
)
def test_a_placeholder_emergency_rating_hides_no_real_overload(load_mw, expected):
    net = three_lines(load_mw)
    net.line["emergency_rating_mva"] = 1.0
    intact, verdict = after_first_line(net, model="dc")
    assert [(v.limit, v.change) for v in intact.violations] == [(1, "existing")] * 3
    assert [v[2:] for v in verdict.violations] == [pytest.approx(expected)] * 2


def test_a_high_voltage_before_does_not_cover_a_low_one_after():
    net = three_lines(200, 1000)
    net.bus.loc[1, ["min_vm_pu", "max_vm_pu"]] = 0.996, 0.997
    # V^2 = (1 + sqrt(1 - 4 (P X)^2)) / 2 gives 0.99776 pu before, and 0.99494 after.
    intact, verdict = after_first_line(net)
    assert [v.kind for v in intact.violations] == ["max_vm_pu"]
    assert verdict.violations == (
        pytest.approx(("min_vm_pu", 1, 0.99494, 0.996, 0.99776, "new"), abs=1e-5),
    )


def test_the_rules_choose_the_limits():
    net = three_lines(240)
    net.line["emergency_rating_mva"] = 130.0
    assert after_first_line(net)[1].status == "secure"
    assert after_first_line(net, emergency=False)[1].reason == "2 overloads"
    assert after_first_line(net, emergency=False, checked=("voltage",))[1].status == "secure"


def test_reactive_limits_can_be_checked_where_the_power_flow_does_not_enforce_them():
    net = three_lines(240, 1000)
    # The lines draw about P^2 X: 19 Mvar before, and 29 after.
    net.gen["max_q_mvar"] = 25.0
    intact, verdict = after_first_line(net, checked=("reactive output",))
    assert (intact.status, verdict.reason) == ("secure", "1 reactive output out of range")
    assert verdict.violations[0][:4] == pytest.approx(("max_q_mvar", 0, 29.2, 25), abs=0.1)


def test_one_state_is_warned_of_if_its_rating_in_amperes_is_passed():
    net = nets.two_bus(500, 95, x_pu=0.001, rating_mva=100)
    for vm_pu, count in ((1.0, 0), (0.92, 1)):
        net.gen["vm_pu"] = vm_pu
        warnings = rating_warnings(BaseCase(compile_grid(net), Rules()).flow.base, Rules())
        assert len(warnings) == count
    assert "95.0 % of its limit in MVA, and at 103.3 % in amperes" in warnings[0]


def test_a_device_at_rest_stays_until_an_outage_moves_it():
    net = three_lines(300, 1000)
    net.load["q_mvar"] = 150.0
    band = {"step_control": "voltage", "step_min_vm_pu": 0.99, "step_max_vm_pu": 1.01}
    pp.create_shunt(net, 1, -10, step=0, max_step=30, **band)
    grid = compile_grid(net)
    assert BaseCase(grid, Rules()).flow.base.topology.grid.devices.position > 0
    case = BaseCase(with_devices_at_rest(grid, Rules()), Rules())
    assert case.flow.base.topology.grid.devices.position == 0
    assert case.assess(Outage((0,)))[0].topology.grid.devices.position > 0


def test_a_stopped_unit_gives_nothing_and_can_still_be_listed():
    net = three_lines(200, 1000)
    nets.add_unit(net, 1, 100, p_mw=50, min_p_mw=50, vm_pu=1.05)
    case = BaseCase(with_units_stopped(compile_grid(net), np.array([False, True])), Rules())
    solution, verdict = case.assess(Outage(units=(1,)))
    assert (case.judge.intact.status, verdict.status) == ("secure", "secure")
    for state in (case.flow.base.state, solution.state):
        assert state.vm_pu[1] == pytest.approx(0.99776, abs=1e-5)


def test_one_rule_for_names():
    net = three_lines(100)
    net.bus["name"], net.line["name"] = ["North", "South Bay"], ["A+B", "C", "D"]
    grid = compile_grid(net)
    assert parse_outage(grid, ["gen@north"]) == Outage(units=(0,))
    assert parse_outage(grid, ["line:a+b"]) == Outage((0,))
    assert parse_outage(grid, ["line:A+B + line:2+gen@NORTH"]) == Outage((0, 2), (0,))
    with pytest.raises(InputError, match="3 parallel circuits"):
        parse_outage(grid, ["branch@north-south  bay"])
    with pytest.raises(InputError, match="'line:E'"):
        parse_outage(grid, ["line:C + line:E"])
