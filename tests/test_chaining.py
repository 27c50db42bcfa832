"""One study starts from the state of another: `apply`, `--dispatch`, and set-points in tables."""

import copy
import gzip
from pathlib import Path

import device_nets
import event_nets
import numpy as np
import pandapower as pp
import pandas as pd
import pytest
from command import gridils_command
from controlled_grids import seven_buses
from days import hourly, market, solve, store, unit
from nets import add_line, every_element, two_bus
from pandapower.control import DiscreteTapControl

import gridils
from gridils.api import STUDIES
from gridils.errors import InputError
from gridils.options.declaration import parameters


def shared_slack():
    net = device_nets.sagging()
    net.gen["slack"], net.gen["slack_weight"] = False, 2.0
    pp.create_ext_grid(net, 1, min_p_mw=0, max_p_mw=30, min_q_mvar=-5, max_q_mvar=5)
    pp.set_user_pf_options(net, distributed_slack=True)
    return net


def tap_controller():
    net = seven_buses()
    DiscreteTapControl(net, 2, 0.90, 0.92)
    net.bus["min_vm_pu"] = 0.97
    return net


SHEDS = {
    "every element": (every_element, {"trip": ["line:5", "gen:9"], "load_scale": 1.1}),
    "slack lost": (every_element, {"trip": ["ext_grid:3", "ext_grid:1"]}),
    "controls": (lambda: seven_buses("zip", "tap", "shunt", "shifter"), {"trip": "gen:1"}),
    "controller": (tap_controller, {"trip": "line:2"}),
    "coupler": (event_nets.two_bars, {"trip": "switch:0"}),
    "bus fault": (event_nets.two_bars, {"trip": "bus:A"}),
    "load changes": (event_nets.two_bars, {"trip": ["load:0", "load:1+=60MW"]}),
    "distributed slack": (shared_slack, {"trip": "line:0"}),
}


@pytest.mark.parametrize("name", SHEDS)
def test_the_power_flow_of_an_applied_shedding_is_its_optimum(name):
    make, options = SHEDS[name]
    net = make()
    before = copy.deepcopy(net)
    shed = gridils.shed(net, **options)
    flow = gridils.flow(shed.apply(net))
    assert pp.toolbox.nets_equal(net, before, exclude_elms=["controller"])
    assert flow.violations.empty
    live = shed.buses["state"] == "energised"
    assert flow.buses["vm_pu"][live].to_numpy() == pytest.approx(
        shed.buses["vm_pu"][live], abs=1e-4
    )
    for column in ("p_from_mw", "q_to_mvar"):
        assert flow.branches[column].to_numpy() == pytest.approx(shed.branches[column], abs=0.02)


def test_pandapower_solves_an_applied_shedding():
    net = two_bus(supply_mw=90.0, load_mw=100.0)
    after = gridils.shed(net).apply(net)
    pp.runpp(after, numba=False)
    assert after.res_load["p_mw"][0] == pytest.approx(90, abs=1e-3)


def test_an_hour_has_its_units_loads_storage_wind_and_links():
    net = market(cheap={"min_mw": 20.0}, dear={"min_mw": 5.0}, rating_mva=60)
    net.load[["q_mvar", "scaling"]] = 20.0, 0.5
    unit(net, 0.0, max_mw=0.0, bus=1, initial_h=-5, start_cost=10.0)
    store(net, 1, power_mw=10.0, max_e_mwh=10.0)
    pp.create_sgen(net, 1, 0.0, max_p_mw=50.0, type="wind", in_service=False)
    pp.create_dcline(net, 0, 1, 0.0, 0, 0, 1.0, 1.0, min_p_mw=-15, max_p_mw=15)
    more = {"sgen:0": [0, 8, 50], "gen:1 max_mw": [100, 40, 100]}
    day = solve(net, [30, 120, 45], more, include="wind")

    peak = day.apply(net, hour=2)
    assert peak.gen["p_mw"].tolist() == pytest.approx([75, 27, 0])
    assert peak.gen["in_service"].all()
    assert peak.gen["max_p_mw"][1] == 40
    assert peak.load[["p_mw", "q_mvar", "scaling"]].iloc[0].tolist() == pytest.approx([120, 24, 1])
    assert (peak.storage["p_mw"][0], peak.dcline["p_mw"][0]) == pytest.approx((-10, 15))
    assert peak.sgen[["in_service", "p_mw", "max_p_mw"]].iloc[0].tolist() == [True, 8, 8]
    assert gridils.flow(peak).branches["p_from_mw"].iloc[0] == pytest.approx(60)
    assert day.apply(net, hour=3).gen["in_service"].tolist() == [False, False, True]
    assert not net.sgen["in_service"][0]


def test_a_running_unit_takes_over_as_the_slack():
    net = market(cheap={"price": 90.0, "min_mw": 10.0})
    hour = solve(net, [60]).apply(net)
    pp.runpp(hour, numba=False)
    assert hour.res_gen["p_mw"].tolist() == pytest.approx([0, 60])


def test_with_scenarios_an_hour_is_that_of_the_forecast():
    net = market()
    day = solve(net, [50, 130], scenarios=3)
    assert day.apply(net, hour=2).gen["p_mw"].tolist() == pytest.approx([100, 30])


@pytest.fixture(scope="module")
def day():
    return solve(market(), [50, 130])


@pytest.mark.parametrize("hour", [None, 0, 3, 1.5, True, "2"])
def test_a_schedule_needs_one_of_its_hours(day, hour):
    with pytest.raises(InputError, match="Give 1 to 2"):
        day.apply(market(), hour=hour)


def test_another_network_is_refused_and_other_branches_are_a_warning(day):
    net = market()
    add_line(net, 0, 1)
    assert "other rows of line" in gridils.flow(day.apply(net, hour=1)).warnings[0]
    net.load["bus"] = 0
    with pytest.raises(InputError, match=r"another network.*rows of load differ"):
        day.apply(net, hour=1)


def test_every_study_takes_a_dispatch():
    for name in STUDIES:
        assert {"dispatch", "hour"} <= set(parameters(getattr(gridils, name))), name


def test_a_chain_of_folders_keeps_each_state(day, tmp_path, monkeypatch):
    """130 MW are scheduled, and `ilm` then moves 20 of them off a line of 80 MW."""
    monkeypatch.chdir(tmp_path)
    pp.to_json(market(), "net.json")
    day.save("day")
    Path("rating.csv").write_text("index,rating_mva\n0,80\n")
    options = {"dispatch": "day", "hour": 2, "branches": "rating.csv", "limit": "mw"}
    gridils.ilm("net.json", contingencies="none", lerner=False, **options).save("plan")
    ran = gridils_command("flow net.json --dispatch plan --json").json
    assert [row["p_mw"] for row in ran["units"]] == pytest.approx([80, 50], abs=0.01)
    assert "found with --branches" in ran["warnings"][0]
    assert str(Path("plan", "result.json")) in ran["inputs"]
    assert gridils_command("flow net.json --dispatch plan --out plan").code == 2

    Path("flow.toml").write_text(
        'format_version = 1\ncommand = "flow"\nnet = "net.json"\ndispatch = "day"\nhour = 1'
    )
    monkeypatch.chdir(tmp_path / "day")
    assert gridils.run("../flow.toml").units["p_mw"].tolist() == pytest.approx([50, 0])
    with pytest.raises(InputError, match="count from other loads or outputs"):
        gridils.flow(
            market(load={"scaling": 0.5}), dispatch=gridils.ilm(market(), contingencies="none")
        )


def test_a_new_table_changes_the_dispatch_and_the_old_one_does_not(tmp_path):
    old, new = tmp_path / "old.csv", tmp_path / "new.csv"
    old.write_text("index,p_mw\n1,5\n")
    new.write_text("index,p_mw\n1,45\n")
    day = solve(market(), [130], gens=old)
    assert gridils.flow(market(), dispatch=day, gens=old).units["p_mw"].iloc[1] == 30
    changed = gridils.flow(market(), dispatch=day, gens=new)
    assert changed.units["p_mw"].iloc[1] == 45
    assert "replace 1 set-point of the dispatch: p_mw of gen:1" in changed.warnings[0]


def test_a_list_may_name_a_unit_that_is_off_in_that_hour():
    net = market(dear={"min_mw": 10.0})
    day, outages = solve(net, [50]), {"dear": "gen:1"}
    found = gridils.screen(net, dispatch=day, contingencies=outages, no_shed=True, jobs=1)
    assert found.secure
    assert "off in this hour: gen:1" in found.notes[0]


@pytest.mark.parametrize("name", ["schedule", "shed", "ilm", "screen"])
def test_a_result_of_the_release_is_refused_with_its_mend(name, tmp_path):
    saved = Path(__file__).parent / "released" / "saved" / f"{name}.json.gz"
    (tmp_path / "result.json").write_bytes(gzip.decompress(saved.read_bytes()))
    mend = "folder of schedule, shed or ilm" if name == "screen" else "Run that study again"
    with pytest.raises(InputError, match=mend):
        gridils.flow(two_bus(), dispatch=tmp_path)


TERMS = {"contracts": True, "k1": 0.1, "k2": 100.0}


@pytest.mark.parametrize(
    "offer",
    [
        {"load_type": 0.5, "interruptible_mw": 40.0},
        {"load_type": 0.5},
        {"participation": 0.4, "bid_per_mwh": 60.0, "max_curtail_mwh": 500.0},
        {"participation": 0.9, "bid_per_mwh": 60.0, "max_curtail_mwh": 40.0},
    ],
)
@pytest.mark.parametrize("study", ["schedule", "shed"])
def test_an_offer_is_not_used_twice(study, offer):
    """Of 40 MW on offer, 25 are called. Once all supply but 10 MW is lost, 15 are left."""
    net = market(cheap={"max_mw": 65.0}, dear={"max_mw": 10.0}, load=offer)
    first = solve(net, [100], **TERMS) if study == "schedule" else gridils.shed(net, **TERMS)
    second = gridils.shed(net, dispatch=first, trip="gen:0", **TERMS)
    assert (second.called_mw, second.shed_mw) == pytest.approx((15, 50), abs=1e-3)


def test_what_ilm_curtails_is_not_offered_again():
    """A line of 80 MW takes 20 MW off the load, of the 30 that it offers."""
    offer = {"load_type": 0.5, "interruptible_mw": 30.0}
    net = market(dear={"max_mw": 0.0}, load=offer, rating_mva=80)
    plan = gridils.ilm(net, contingencies="none", limit="mw", means="curtail", lerner=False)
    less = pd.DataFrame({"index": [0], "max_p_mw": [50]})
    found = gridils.shed(net, dispatch=plan, gens=less, **TERMS)
    assert (found.called_mw, found.shed_mw) == pytest.approx((10, 20), abs=0.02)


def test_limits_on_shedding_hold_for_the_whole_chain():
    net = market(load={"min_shed_mw": 10.0, "max_shed_mw": 15.0}, dear={"max_mw": 84.0})
    first = gridils.shed(net)
    second = gridils.shed(net, dispatch=first)
    assert (first.shed_mw, second.shed_mw) == pytest.approx((10, 0), abs=1e-3)
    assert gridils.shed(net, dispatch=second, trip="gen:0").status == "infeasible"


def test_a_study_of_many_hours_is_warned_of_the_units_that_stay_off():
    net = market(dear={"min_mw": 10.0})
    again = solve(net, [50, 130], dispatch=solve(net, [50]))
    assert again.not_served_mwh == pytest.approx(30)
    assert "the 100 MW that are off in it (gen:1)" in again.warnings[0]


def test_options_that_act_twice_or_differ_are_warned_of():
    net = market()
    first = gridils.shed(net, load_scale=1.2, devices="locked")
    scale, devices = gridils.flow(net, dispatch=first, load_scale=1.2).warnings
    assert "1.44 times" in scale
    assert "--devices locked" in devices
    assert not gridils.flow(net, dispatch=first, devices="locked").warnings


def test_a_short_period_is_named_by_its_time_and_not_compared_with_the_stored_state():
    net = market()
    pp.runpp(net, numba=False)
    day = gridils.schedule(net, profiles=hourly(load_mw=[20] * 4), hours=1, period_minutes=15)
    assert gridils.flow(net, dispatch=day, hour=3).notes == (
        "The set-points are those of period 3 (0:30 h into the day) of a result of schedule.",
    )


def test_reserve_refuses_a_dispatch_without_a_net(day):
    with pytest.raises(InputError, match="Give --net too"):
        gridils.reserve(pd.DataFrame(), dispatch=day, hour=1)


def test_tables_set_service_and_set_points():
    net = seven_buses()
    tables = {
        "loads": pd.DataFrame({"index": [1], "p_mw": [60], "q_mvar": [10]}),
        "gens": pd.DataFrame({"index": [2], "in_service": ["no"]}),
        "branches": pd.DataFrame(
            {"table": ["line", "trafo"], "index": 2, "in_service": [0, 1], "tap_pos": [np.nan, -4]}
        ),
        "buses": pd.DataFrame({"index": [6], "in_service": [False]}),
    }
    found = gridils.flow(net, no_q_limits=True, **tables)
    net.load.loc[1, ["p_mw", "q_mvar"]] = 60, 10
    net.gen.loc[2, "in_service"] = net.line.loc[2, "in_service"] = False
    net.trafo.loc[2, "tap_pos"], net.bus.loc[6, "in_service"] = -4, False
    pd.testing.assert_frame_equal(found.buses, gridils.flow(net, no_q_limits=True).buses)


@pytest.mark.parametrize(
    ("table", "row", "fault"),
    [
        ("gens", {"index": 1, "q_mvar": 5}, "holds a voltage"),
        ("branches", {"index": 0, "tap_pos": 1}, "no tap changer"),
        ("branches", {"table": "trafo", "index": 2, "tap_pos": 17}, "from -16 to 16"),
    ],
)
def test_a_set_point_that_would_have_no_effect_is_refused(table, row, fault):
    with pytest.raises(InputError, match=fault):
        gridils.flow(seven_buses(), **{table: pd.DataFrame([row])})
