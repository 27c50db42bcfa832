"""`screen` with the controls and the rules of balance, on cases with a known answer."""

from dataclasses import replace

import nets
import numpy as np
import pandapower as pp
import pytest
from file_samples import raw_text

import gridils
from gridils.powerflow.solve import PowerFlow


def raw_file(folder, **sections):
    path = folder / "case.raw"
    path.write_text(raw_text(**sections))
    return path


def bus(number, kv, kind, low=0.95, high=1.05):
    return f"{number},'B{number}',{kv},{kind},1,1,1,1.0,0,{high},{low},{high},{low}"


def line(start, end, circuit, x, r=0.0, rates="0,0,0"):
    return f"{start},{end},'{circuit}',{r},{x},0,{rates},0,0,0,0,1"


def unit(at, p_mw, max_p_mw, q_mvar=(500, -500), vm_pu=1.0, regulated=0):
    high, low = q_mvar
    return f"{at},'1',{p_mw},0,{high},{low},{vm_pu},{regulated},250,0,1,0,0,1,1,100,{max_p_mw},0"


def load(at, p_mw, q_mvar=0):
    return f"{at},'1',1,1,1,{p_mw},{q_mvar}"


def screened(net, element="line:0", **options):
    result = gridils.screen(net, contingencies={"out": element}, jobs=1, **options)
    assert result.checks.passed.all()
    return result, result.contingencies.iloc[0]


def said(remarks, *words):
    return any(all(word in remark for word in words) for remark in remarks)


def test_a_unit_is_released_from_its_reactive_limit(tmp_path):
    # PowSyBl's figure. Held at its upper limit, the unit at bus 2 would make 1.083 pu.
    path = raw_file(
        tmp_path,
        bus=[bus(1, 230, 3), bus(2, 230, 2), bus(3, 230, 2)],
        load=[load(3, 100)],
        generator=[
            unit(1, 10, 500),
            unit(2, 50, 200, (100, -100), 1.03),
            unit(3, 50, 200, (100, -10)),
        ],
        branch=[line(1, 2, 1, 0.1), line(1, 2, 2, 0.1), line(2, 3, 1, 0.02)],
    )
    _, outage = screened(path, no_shed=True)
    assert (outage.status, outage.max_vm_pu) == ("secure", pytest.approx(1.03))


def with_capacitors(folder, blocks=4):
    return raw_file(
        folder,
        bus=[bus(1, 138, 3), bus(2, 138, 1)],
        load=[load(2, 120, 50)],
        generator=[unit(1, 100, 500, vm_pu=1.05)],
        branch=[line(1, 2, circuit, 0.24, 0.024) for circuit in (1, 2)],
        switched_shunt=[f"2,1,0,1,1.03,0.97,0,100,'',0,{blocks},25"],
    )


def with_tap_changer(folder):
    return raw_file(
        folder,
        bus=[bus(1, 138, 3), bus(2, 138, 1, 0.9), bus(3, 13.8, 1)],
        load=[load(3, 80, 35)],
        generator=[unit(1, 100, 500, vm_pu=1.05)],
        branch=[line(1, 2, circuit, 0.2, 0.02) for circuit in (1, 2)],
        transformer=[
            "2,3,0,'1',1,1,1,0,0,2,'LTC',1,1,1",
            "0.003,0.1,100",
            "1.0,0,0,200,200,200,1,3,1.1,0.9,1.02,0.98,33,0,0,0",
            "1.0,0",
        ],
    )


@pytest.mark.parametrize(("case", "locked_mw"), [(with_capacitors, 53), (with_tap_changer, 26)])
def test_a_device_saves_the_load(tmp_path, case, locked_mw):
    # With the control on, PowSyBl keeps every bus within its limits at full load.
    result, outage = screened(case(tmp_path), penalty=1000)
    assert (outage.status, outage.shed_mw, outage.devices_moved) == ("secure", 0, 1)
    assert said(result.notes, "Devices moved after 1 outage", "--devices locked")
    _, outage = screened(case(tmp_path), penalty=1000, devices="locked")
    assert (outage.status, outage.devices_moved) == ("violated", 0)
    assert outage.shed_mw == pytest.approx(locked_mw, abs=0.6)


def test_a_device_that_runs_out_of_range_is_named(tmp_path):
    result, outage = screened(with_capacitors(tmp_path, blocks=1), no_shed=True)
    assert (outage.status, outage.devices_out_of_band) == ("violated", 1)
    assert "short of its band: shunt:0" in outage.reason
    assert said(result.notes, "cannot reach its band", "out")


def test_remote_regulation_from_a_flat_file(tmp_path):
    path = raw_file(
        tmp_path,
        bus=[bus(1, 230, 3), bus(2, 230, 1), bus(3, 20, 2, 0.9, 1.15), bus(4, 230, 1)],
        load=[load(4, 260, 70)],
        generator=[unit(1, 160, 900, vm_pu=1.03), unit(3, 100, 200, (250, -100), 1.03, 2)],
        branch=[
            *(line(1, 4, circuit, 0.16, 0.016) for circuit in (1, 2)),
            line(2, 4, 1, 0.06, 0.006),
        ],
        transformer=[
            "2,3,0,'1',1,1,1,0,0,2,'GSU',1,1,1",
            "0.002,0.1,100",
            "1.0,0,0,0,0,0,0,0,1.1,0.9,1.1,0.9,33,0,0,0",
            "1.0,0",
        ],
    )
    _, outage = screened(path, no_shed=True)
    # PowSyBl's figure.
    assert (outage.status, outage.min_vm_pu) == ("secure", pytest.approx(0.9765, abs=1e-4))


def test_an_emergency_rating_that_is_broken_already(tmp_path):
    path = raw_file(
        tmp_path,
        bus=[bus(1, 230, 3), bus(2, 230, 1), bus(3, 230, 1)],
        load=[load(2, 120), load(3, 1)],
        generator=[unit(1, 0, 500)],
        branch=[line(1, 2, 1, 0.05, rates="0,0,100"), line(1, 3, 1, 0.05), line(1, 3, 2, 0.05)],
    )
    result, outage = screened(path, "line:1", no_shed=True)
    assert outage.status == "secure"
    assert result.existing_violations[["element", "limit"]].to_numpy().tolist() == [
        ["line:0 (1-2)", 100]
    ]
    assert said(result.warnings, "emergency rating of 1 branch", "120.2 MVA against 100")


def test_a_slack_at_its_maximum_passes_the_losses_on(tmp_path):
    path = raw_file(
        tmp_path,
        bus=[bus(1, 230, 3), bus(2, 230, 2), bus(3, 230, 1)],
        load=[load(3, 200)],
        generator=[unit(1, 100.759, 101), unit(2, 100, 400)],
        branch=[line(at, 3, circuit, 0.05, 0.01 / at) for at in (1, 2) for circuit in (1, 2)],
    )
    for balance, status in ((None, "secure"), ("slack", "violated")):
        result = gridils.screen(
            path, contingencies="branches", no_shed=True, balance=balance, jobs=1
        )
        assert result.contingencies.status.tolist() == [status] * 4


def test_the_distributed_slack_of_a_net():
    net = nets.empty(3)
    for at, rating_mva in ((0, 120), (1, 300)):
        nets.add_unit(net, at, 250, p_mw=50, slack=at == 0, slack_weight=1)
        nets.add_line(net, at, 2, 0.01, rating_mva=rating_mva)
    pp.create_load(net, 2, 200)
    pp.set_user_pf_options(net, distributed_slack=True)
    result, outage = screened(net, "gen:1", redispatch="down", penalty=1000)
    assert result.existing_violations.empty
    assert result.branches.loading_percent.iloc[0] == pytest.approx(100 / 1.2, abs=0.01)
    assert outage.shed_mw == pytest.approx(100, abs=1e-3)
    assert "slack_weight" in result.flow_basis


@pytest.mark.parametrize(("normal", "later", "load_mw"), [(100, 130, 120), (70, 100, 95)])
def test_pandapowers_limit_after_an_outage(normal, later, load_mw):
    net = nets.two_bus(500, load_mw, x_pu=0.01, rating_mva=100)
    nets.add_line(net, 0, 1, 0.01, rating_mva=100)
    net.line["max_loading_percent"], net.line["max_loading_percent_nminus1"] = normal, later
    _, outage = screened(net, penalty=1000)
    assert (outage.status, outage.shed_mw) == ("secure", 0)


def test_a_rating_in_amperes():
    net = nets.bundled("empty")
    pp.create_buses(net, 3, 110, min_vm_pu=0.9, max_vm_pu=1.1)
    pp.create_ext_grid(net, 0, min_p_mw=0, max_p_mw=500)
    pp.create_line_from_parameters(net, 0, 1, 30, 0.06, 0.4, 9, 2.0)
    for _ in range(2):
        pp.create_line_from_parameters(net, 1, 2, 3, 0.12, 0.4, 9, 0.535)
    pp.create_load(net, 2, 92, 40)
    # pandapower.runpp gives 105.7 %.
    result, outage = screened(net, "line:1", no_shed=True)
    assert outage.status == "secure"
    assert said(result.warnings, "99.1 %", "105.7 %", "as-rated", "1 outage would be violated")
    result, outage = screened(net, "line:1", no_shed=True, limit="as-rated")
    assert (outage.status, round(outage.max_loading_percent, 1)) == ("violated", 105.7)
    assert not said(result.warnings, "as-rated")


def test_an_islanded_plant_stops_and_counts_in_the_expected_energy():
    net = nets.empty(2)
    nets.add_unit(net, 0, 200, p_mw=100, slack=True)
    nets.add_unit(net, 1, 250, p_mw=210, min_p_mw=100)
    nets.add_line(net, 0, 1, 0.04, outage_probability=0.001)
    pp.create_loads(net, [0, 1], [300, 10])
    result, outage = screened(net, penalty=1000)
    assert (outage.status, outage.shed_mw) == ("islanded", pytest.approx(110, abs=1e-3))
    assert result.eens_mwh_per_year == pytest.approx(0.001 * 8760 * 110, rel=1e-5)


def test_stop_units_reaches_the_shedding():
    # One circuit takes 60 MW from a unit that cannot give less than 80.
    net = nets.empty(2)
    nets.add_unit(net, 0, 200, p_mw=90, min_p_mw=80)
    nets.add_unit(net, 1, 70, slack=True)
    for _ in range(2):
        nets.add_line(net, 0, 1, rating_mva=60)
    pp.create_load(net, 1, 100)
    assert screened(net, model="dc")[1].shed_status == "infeasible"
    assert screened(net, model="dc", stop_units=True)[1].shed_mw == pytest.approx(30)


def test_a_base_that_solves_only_without_reactive_limits_is_screened_from_the_optimum():
    # Two lines of 0.4 pu cannot bring 400 MW without Mvar at the far end. The unit there can
    # serve that load itself, and regulates the next bus.
    net = nets.two_bus(500, 400, x_pu=0.4)
    nets.add_line(net, 0, 1, 0.4)
    pp.create_bus(net, 100.0, min_vm_pu=0.9, max_vm_pu=1.1)
    nets.add_line(net, 1, 2, 0.01)
    nets.add_unit(net, 2, 500, q_mvar=40, regulated_bus=1, regulated_vm_pu=1.0)
    assert not said(screened(net, no_shed=True, no_q_limits=True)[0].warnings, "dispatch that")
    result, _ = screened(net, penalty=1000)
    assert said(result.warnings, "own set-points", "dispatch that shed finds")
    assert result.existing_violations.empty
    optimum = gridils.shed(net, penalty=1000)
    np.testing.assert_allclose(result.buses.vm_pu, optimum.buses.vm_pu, atol=1e-5)


def test_trip_and_an_outage_end_where_both_together_do():
    net = nets.bundled("case9")
    result, outage = screened(net, "line:4", trip="gen:1", no_shed=True, balance="slack")
    net.gen.loc[1, "in_service"] = False
    pp.runpp(net, numba=False, enforce_q_lims=True)
    np.testing.assert_allclose(result.buses.vm_pu, net.res_bus.vm_pu, atol=1e-6)
    net.line.loc[4, "in_service"] = False
    pp.runpp(net, numba=False, enforce_q_lims=True)
    assert outage.min_vm_pu == pytest.approx(net.res_bus.vm_pu.min(), abs=1e-6)


def test_a_state_that_fails_its_check_is_never_secure(monkeypatch):
    solve = PowerFlow.solve

    def astray(self, outage):
        found = solve(self, outage)
        if not outage.branches:
            return found
        return replace(found, state=replace(found.state, va_rad=found.state.va_rad * 1.01))

    net = nets.two_bus(500)
    nets.add_line(net, 0, 1)
    assert screened(net, no_shed=True)[1].status == "secure"
    monkeypatch.setattr(PowerFlow, "solve", astray)
    result = gridils.screen(net, contingencies="branches", no_shed=True, jobs=1)
    assert set(result.contingencies.status) == {"failed"}
    assert result.checks.check[~result.checks.passed].tolist() == ["power flow balance"]


def test_the_filter_is_off_while_devices_regulate(tmp_path):
    path = with_tap_changer(tmp_path)
    for devices, off in (("regulate", True), ("locked", False)):
        result = gridils.screen(path, contingencies="n-2", no_shed=True, devices=devices, jobs=1)
        assert said(result.notes, "Every pair was solved") == off


def two_plants(other_mvar, slack_mvar=200):
    """A slack and a unit feed 100 MW and 60 Mvar over a line each."""
    net = pp.create_empty_network()
    pp.create_buses(net, 3, 110, min_vm_pu=0.95, max_vm_pu=1.05)
    for at, q_mvar in enumerate((slack_mvar, other_mvar)):
        limits = {"min_p_mw": 0, "max_p_mw": 300, "min_q_mvar": -q_mvar, "max_q_mvar": q_mvar}
        pp.create_gen(net, at, 50, 1.02, slack=at == 0, controllable=True, **limits)
        pp.create_line_from_parameters(net, at, 2, 10, 0.05, 0.4, 0, 2)
    pp.create_load(net, 2, 100, 60)
    return net


def test_a_unit_that_takes_over_from_the_slack_keeps_its_reactive_limit():
    rows = {
        q_mvar: gridils.screen(two_plants(q_mvar), contingencies={"out": "gen:0"}, jobs=1)
        for q_mvar in (10, 70)
    }
    assert rows[70].contingencies.status.iloc[0] == "secure"
    short = rows[10].contingencies.iloc[0]
    assert short.status != "secure"
    # 10 Mvar serve a sixth of the load, less what the line takes.
    assert short.shed_mw == pytest.approx(100 * 5 / 6, abs=0.3)
    assert short.binding_limit.startswith("maximum reactive output of gen:1")


def test_a_secure_outage_that_takes_the_slack_past_its_reactive_limit_is_named():
    net = two_plants(70, slack_mvar=50)
    result = gridils.screen(net, contingencies={"out": "gen:1"}, no_shed=True, jobs=1)
    net.gen.loc[1, "in_service"] = False
    pp.runpp(net, numba=False)
    assert any(f"out by {net.res_gen.q_mvar[0] - 50:.1f} Mvar" in text for text in result.warnings)


def test_a_grid_that_serves_nothing_is_not_secure():
    net = two_plants(70)
    net.line["in_service"] = False
    assert gridils.flow(net).verdict != "secure"
