"""Reactive margins against closed forms, and against pandapower's power flow."""

import math

import nets
import pandapower as pp
import pytest
from command import gridils_command
from scipy.optimize import minimize_scalar

import gridils


def solve(net):
    pp.runpp(net, enforce_q_lims=True, numba=False, max_iteration=40)


def test_the_bottom_is_the_least_output_of_a_condenser_and_the_curve_is_its_curve():
    net = nets.bundled("case14")
    outages = {"near": "branch@9-14", "far": "branch@2-3"}
    result = gridils.margin(net, qv=14, contingencies=outages, no_slack_q_limit=True, jobs=1)
    assert (result.weakest_bus, result.outage) == ("14", "line:11 (9-14)")
    condenser = pp.create_gen(net, 13, 0, min_q_mvar=-1e4, max_q_mvar=1e4)

    def output_mvar(vm_pu):
        net.gen.loc[condenser, "vm_pu"] = vm_pu
        solve(net)
        return net.res_gen.loc[condenser, "q_mvar"]

    for column, outage in (("margin_mvar", ""), ("worst_margin_mvar", result.outage)):
        net.line.loc[11, "in_service"] = not outage
        least = minimize_scalar(output_mvar, bounds=(0.45, 0.7), options={"xatol": 2e-3})
        assert result.buses.loc[13, column] == pytest.approx(-least.fun, rel=1e-3)
        points = result.curve[result.curve["outage"] == outage]
        middle = points.iloc[len(points) // 2]
        assert middle["q_mvar"] == pytest.approx(output_mvar(middle["vm_pu"]), rel=1e-3)


@pytest.mark.parametrize("bus", [5, 3])
def test_a_bisection_of_reactive_load_at_a_load_and_at_a_unit(bus):
    net = nets.bundled("case9")
    net.gen["max_q_mvar"] = 60.0
    result = gridils.margin(net, qv=[bus], no_slack_q_limit=True)
    # A margin more than 1 % off gives an end of this range.
    added, low, high = (
        pp.create_load(net, bus - 1, 0),
        0.99 * result.margin_mvar,
        1.01 * result.margin_mvar,
    )
    while high - low > 4e-4 * high:
        net.load.loc[added, "q_mvar"] = middle = (low + high) / 2
        try:
            solve(net)
            low = middle
        except pp.LoadflowNotConverged:
            high = middle
    assert result.margin_mvar == pytest.approx(low, rel=1e-3)


@pytest.mark.parametrize("load_mw", [100, 600])
def test_two_buses_and_the_support_that_an_unsolvable_case_needs(load_mw):
    result = gridils.margin(nets.two_bus(1000, load_mw), qv="all", no_q_limits=True, jobs=1)
    # Q = 1 / 4X - X P^2 behind a source at 1 pu, whose own bus never gives way.
    expected = [math.inf, 100 * (2.5 - 0.1 * (load_mw / 100) ** 2)]
    assert result.margin_mvar == pytest.approx(expected[1], rel=1e-6)
    if load_mw == 100:
        assert result.buses["margin_mvar"].tolist() == pytest.approx(expected)
    else:
        assert "needs 110 Mvar" in repr(result).replace("\n", "")


def test_a_bus_that_an_outage_cuts_off_is_named():
    result = gridils.margin(nets.two_bus(), qv="2", contingencies="branches", jobs=1)
    assert "There is no supply, and so no margin, at bus 2 after line:0." in result.warnings
    assert "No margin was found in 1 case" in repr(result).replace("\n", "")


def test_the_command_line(tmp_path):
    ran = gridils_command("margin bus39 --qv 4 --qv 15 --trip load@3+=10% --json --out", tmp_path)
    assert (ran.code, ran.json["kind"], len(ran.json["buses"])) == (0, "qv", 2)
    assert "QV curves" in (tmp_path / "report.html").read_text("utf-8")
    assert gridils.load_result(tmp_path).to_dict() == ran.json
    assert "no bus is named '99'" in gridils_command("margin bus39 --qv 99").err
