"""Who makes up lost power. Lines are lossless unless a test says otherwise."""

import nets
import numpy as np
import pandapower as pp
import pytest

from gridils.grid.compile import compile_grid
from gridils.grid.outage import Outage
from gridils.powerflow.rebase import grid_after
from gridils.powerflow.remarks import flow_warnings
from gridils.powerflow.rules import FlowRules, chosen_balance
from gridils.powerflow.solve import PowerFlow


def four_units(r_pu=0.0, slack_max_mw=200):
    """The slack gives 100 MW, and so does each of the others."""
    net = nets.empty(5)
    for bus, (max_mw, weight) in enumerate([(slack_max_mw, 1), (400, 1), (120, 2), (100, 0)]):
        nets.add_unit(net, bus, max_mw, p_mw=100, slack=bus == 0, slack_weight=weight)
        nets.add_line(net, bus, 4, 0.05, r_pu, parallel=2)
    pp.create_load(net, 4, 400)
    return net


@pytest.mark.parametrize(
    ("balance", "expected_mw"),
    [
        ("slack", [200, 100, 100, 0]),
        ("headroom", [100 + 100 / 4.2, 100 + 300 / 4.2, 100 + 20 / 4.2, 0]),
        ("capacity", [100 + 200 / 7.2, 100 + 400 / 7.2, 100 + 120 / 7.2, 0]),
        # The third unit's half is cut to its room, and the others share the rest.
        ("weights", [140, 140, 120, 0]),
    ],
)
def test_each_rule(balance, expected_mw):
    flow = PowerFlow(compile_grid(four_units()), FlowRules(balance=balance))
    solution = flow.solve(Outage(units=(3,)))
    np.testing.assert_allclose(solution.state.unit_p_mw, expected_mw, atol=1e-4)
    again = PowerFlow(grid_after(solution), flow.rules).base
    np.testing.assert_allclose(again.voltage_pu, solution.voltage_pu, atol=1e-7)


def test_a_slack_at_its_limit_passes_the_losses_on_by_room():
    net = four_units(r_pu=0.02)
    pp.runpp(net, numba=False)
    net.gen.loc[0, "max_p_mw"] = limit_mw = net.res_gen.p_mw[0] + 0.1
    p_mw = PowerFlow(compile_grid(net), FlowRules()).solve(Outage((1,))).state.unit_p_mw
    assert p_mw[0] == pytest.approx(limit_mw, abs=1e-4)
    assert (p_mw[1] - 100) / (p_mw[2] - 100) == pytest.approx(300 / 20)
    net.gen["p_mw"], net.line.loc[1, "parallel"] = p_mw, 1
    pp.runpp(net, numba=False)
    assert net.res_gen.p_mw[0] == pytest.approx(limit_mw, abs=1e-4)


def test_a_slack_stays_at_its_limit_while_a_device_changes_the_losses():
    net = four_units(r_pu=0.02)
    net.load["q_mvar"] = 150.0
    pp.create_shunt(net, 4, -100, step=0, max_step=4)
    pp.runpp(net, numba=False)
    net.gen.loc[0, "max_p_mw"] = limit_mw = net.res_gen.p_mw[0]
    low_pu = net.res_bus.vm_pu[4] - 1e-3
    net.shunt = net.shunt.assign(step_control="voltage", step_min_vm_pu=low_pu, step_max_vm_pu=1.1)
    net.shunt["step_continuous"] = True
    solution = PowerFlow(compile_grid(net), FlowRules()).solve(Outage((1, 2)))
    assert solution.topology.grid.devices.position[0] > 0.05
    assert solution.state.unit_p_mw[0] == pytest.approx(limit_mw, abs=1e-4)


def test_a_distributed_slack_is_pandapowers_even_where_the_slack_alone_would_collapse():
    net = four_units(r_pu=0.01, slack_max_mw=900)
    net.gen["p_mw"], net.gen["max_p_mw"], net.line.loc[0, "x_ohm_per_km"] = 0.0, 900.0, 60.0
    pp.set_user_pf_options(net, distributed_slack=True)
    grid = compile_grid(net)
    assert not PowerFlow(grid, FlowRules(q_limits=False)).base.converged
    base = PowerFlow(grid, FlowRules(balance=chosen_balance(grid, None, "slack"))).base
    pp.runpp(net, numba=False, init="flat", lightsim2grid=False)
    np.testing.assert_allclose(base.state.unit_p_mw, net.res_gen.p_mw, atol=1e-4)


def test_weight_on_a_unit_that_cannot_move_is_named():
    net = four_units()
    net.gen.loc[2, "controllable"] = False
    (warning,) = flow_warnings(PowerFlow(compile_grid(net), FlowRules(balance="weights")).base)
    assert warning.startswith("50% of the slack_weight")
    assert "gen:2" in warning
