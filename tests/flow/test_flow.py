"""The command `flow`."""

import numpy as np
import pandapower as pp
import pytest
from command import gridils_command
from controlled_grids import seven_buses, three_buses
from nets import add_line, add_unit, bundled, empty, every_element, two_bus
from pandapower.toolbox import nets_equal

import gridils


def test_every_table_as_pandapower_has_it():
    net, untouched = every_element(), every_element()
    result = gridils.flow(net, no_q_limits=True, limit="current")
    assert nets_equal(net, untouched)
    pp.runpp(net, tolerance_mva=1e-9, numba=False)
    assert result.status == "solved"
    assert len(result.checks) >= 3
    assert result.checks["passed"].all()
    for ours, theirs in (
        (result.buses[["vm_pu", "va_degree"]], net.res_bus),
        (result.units.loc["gen"][["p_mw", "q_mvar"]], net.res_gen),
        (result.units.loc["ext_grid"][["p_mw"]], net.res_ext_grid),
        (result.branches.loc["line"][["p_from_mw", "q_to_mvar"]], net.res_line.fillna(0)),
        (result.branches.loc["trafo"][["loading_percent"]], net.res_trafo),
    ):
        np.testing.assert_allclose(ours, theirs.loc[ours.index, ours.columns], atol=1e-5)
    # pandapower leaves all the Mvar of this bus to the link.
    at_one_bus = result.units["q_mvar"][result.units["bus"] == "B50"].sum()
    assert at_one_bus == pytest.approx(
        net.res_ext_grid["q_mvar"][3] - net.res_dcline["q_from_mvar"][0]
    )


def test_totals_and_a_stored_result():
    net = bundled("case30")
    pp.create_shunt(net, 5, 0, p_mw=3)
    pp.runpp(net, numba=False)
    result = gridils.flow(net, no_q_limits=True)
    assert result.losses_mw == pytest.approx(net.res_line["pl_mw"].sum(), abs=1e-5)
    assert result.branches["loss_mw"].sum() == pytest.approx(result.losses_mw)
    assert result.load_mw == pytest.approx(189.2)
    assert result.shunt_mw == pytest.approx(net.res_shunt["p_mw"].sum(), abs=1e-5)
    assert max(result.stored_difference_pu, result.stored_difference_degree) < 1e-6
    assert np.isnan(gridils.flow(net, load_scale=1.01).stored_difference_pu)


def test_devices_that_leave_a_stored_state_are_named():
    net = seven_buses("tap")
    stored = gridils.flow(net, devices="locked").buses
    net.bus["start_vm_pu"], net.bus["start_va_degree"] = stored["vm_pu"], stored["va_degree"] + 30
    locked, free = gridils.flow(net, devices="locked"), gridils.flow(net)
    assert locked.stored_difference_degree < 1e-6
    assert not locked.warnings
    tap = free.devices.loc["trafo", 2]
    assert (tap["position_before"], tap["moved"], tap["status"]) == (0, True, "in band")
    assert free.stored_difference_pu == pytest.approx(tap["value"] - 0.91656, abs=1e-5)
    assert "pu (bus 6)" in free.warnings[-1]
    assert free.warnings[-1].endswith("It is reproduced with --devices locked.")


def test_units_say_what_they_hold_and_where_they_are_limited():
    result = gridils.flow(three_buses(), trip="line:0")
    assert list(result.units["at_limit"]) == ["", "", "min_q_mvar"]
    assert list(result.units["regulated_vm_pu"]) == pytest.approx([1, 1.03, 1.02801], abs=5e-6)
    assert list(result.units["target_vm_pu"]) == [1, 1.03, 1]
    assert result.secure
    assert list(gridils.flow(seven_buses()).units["regulated_bus"]) == ["1", "4", "4"]


def spurs():
    """Lossless. Two lines carry 90 MW to bus 2, and one overloaded line 30 MW to bus 3."""
    net = empty(3)
    add_unit(net, 0, 500, slack=True)
    for other, rating_mva in ((1, 60), (1, 60), (2, 20)):
        add_line(net, 0, other, rating_mva=rating_mva)
    pp.create_loads(net, [1, 2], [90, 30])
    return net


@pytest.mark.parametrize(
    ("emergency_mva", "trip", "changes", "headline"),
    [
        (60, (), ["existing"], "With nothing tripped: 1 violation."),
        (80, "line:0", ["new", "existing"], "not secure (1 new violation), with 1 violation from"),
        (95, "line:0", ["existing"], ": secure, with 1 violation from before."),
    ],
)
def test_the_verdict_uses_emergency_limits_after_a_trip(emergency_mva, trip, changes, headline):
    net = spurs()
    net.line["emergency_rating_mva"] = [emergency_mva, emergency_mva, 20]
    result = gridils.flow(net, trip=trip, limit="mw")
    assert list(result.violations["change"]) == changes
    assert list(result.violations["value"]) == pytest.approx([90, 30][-len(changes) :])
    assert list(result.violations["limit"]) == pytest.approx([emergency_mva, 20][-len(changes) :])
    assert result.secure == (emergency_mva == 95)
    assert headline in " ".join(repr(result).split())


def test_an_island_with_no_source_is_named():
    result = gridils.flow(spurs(), trip="line:2")
    assert (result.status, result.verdict, result.secure) == ("solved", "islanded", False)
    assert (result.load_mw, result.unsupplied_load_mw) == (90, 30)
    assert "No source feeds 1 island: bus 3 (30.0 MW of load)." in result.warnings
    assert result.buses["state"][2] == "cut off"
    assert np.isnan(result.buses["vm_pu"][2])


def test_no_source_at_all():
    result = gridils.flow(two_bus(200), trip="gen:0")
    assert (result.status, result.secure, result.unsupplied_load_mw) == ("infeasible", False, 100)
    assert "No island has both a source and a load" in repr(result)


def test_the_default_balance_is_the_nets_own():
    net = seven_buses()
    net.gen["slack_weight"] = [500.0, 200.0, 150.0]
    by_headroom = gridils.flow(net, trip="gen:2").units
    rises_mw = (by_headroom["p_mw"] - by_headroom["p_before_mw"]).to_numpy()
    assert rises_mw[1] == pytest.approx(100 * 80 / (80 + 500 - 154.956), abs=1e-3)
    pp.set_user_pf_options(net, distributed_slack=True)
    by_weights = gridils.flow(net, trip="gen:2").units
    assert list(by_weights["p_mw"]) == pytest.approx([225.30, 150.12, 0], abs=5e-3)


@pytest.mark.parametrize(("scale", "code"), [(1, 0), (4, 1)])
def test_the_command_saves_what_loads_again(scale, code, tmp_path):
    pp.to_json(seven_buses("tap", "shunt"), tmp_path / "net.json")
    line = f"flow {tmp_path / 'net.json'} --trip line:2 --load-scale {scale} --json --out"
    ran = gridils_command(line, tmp_path / "out")
    assert ran.code == code
    assert {"buses", "units", "branches", "devices", "violations", "secure"} <= set(ran.json)
    assert {"name", "vm_pu", "va_degree"} <= set(ran.json["buses"][0])
    loaded = gridils.load_result(tmp_path / "out")
    assert loaded.to_dict() == ran.json
    assert "After tripping line:2 (4-5)" in repr(loaded)
    assert "Voltages and loadings" in (tmp_path / "out" / "report.html").read_text("utf-8")


def test_a_study_file_sweeps_it(tmp_path):
    study = tmp_path / "study.toml"
    study.write_text(
        'format_version = 1\ncommand = "flow"\nnet = "bus9"\nbalance = "capacity"\n'
        'devices = "locked"\n[sweep]\nload_scale = [1, 1.1]'
    )
    assert list(gridils.run(study).runs["load_mw"]) == pytest.approx([315, 346.5])


@pytest.mark.parametrize(
    "option", [{"load_scale": -1}, {"devices": "free"}, {"balance": "x"}, {"limit": "amperes"}]
)
def test_a_bad_option_is_named(option):
    with pytest.raises(gridils.InputError, match=next(iter(option)).replace("_", "-")):
        gridils.flow(two_bus(), **option)


def test_a_tripped_load_is_not_in_the_load_of_its_bus():
    net = two_bus(200)
    pp.create_load(net, 1, 20, 5)
    result = gridils.flow(net, trip="load:1")
    assert result.buses["load_mw"].sum() == pytest.approx(100) == result.load_mw
    assert result.buses["load_mvar"].sum() == net.load["q_mvar"][0]
    assert result.unsupplied_load_mw == 20
