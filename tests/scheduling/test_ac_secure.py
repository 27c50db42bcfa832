"""The AC-secure day, against closed forms, `screen` and pandapower."""

import numpy as np
import pandapower as pp
import pytest
from command import gridils_command
from days import by_hour, hourly, market, solve, triangle, unit
from nets import add_line

import gridils
from gridils.errors import InputError


def secured(net, load_mw, **options):
    day = solve(net, load_mw, ac_secure=True, **{"contingencies": "branches"} | options)
    assert day.status == "solved", day.reason
    shared = {name: day.options[name] for name in ("limit", "balance", "devices")}
    outages = options.get("contingencies", "branches")
    for hour, secure in day.ac_security["secure"].items():
        if outages == "none":
            assert gridils.flow(net, dispatch=day, hour=hour, **shared).violations.empty == secure
            continue
        found = gridils.screen(
            net, dispatch=day, hour=hour, contingencies=outages, no_shed=True, jobs=1, **shared
        )
        failing = found.contingencies.query("status != 'secure'")["id"]
        named = day.insecure.query(f"hour == {hour} and outage != 'intact'")["outage"]
        assert (found.secure, set(failing)) == (secure, set(named))
    return day


def two_lines(rating_mva=1000.0, x_pu=0.1, **kinds):
    net = market(rating_mva=rating_mva, **kinds)
    add_line(net, 0, 1, rating_mva=rating_mva)
    net.line["x_ohm_per_km"] = 100 * x_pu
    return net


def test_losses_are_scheduled_and_paid_for():
    """Over r = 0.05 pu from 1 pu, 0.8 pu at unity power factor draw the current of this quartic."""
    net = market(dear={"min_mw": 10.0})
    net.line["r_ohm_per_km"] = 5.0
    day = secured(net, [80], contingencies="none")
    square = np.roots([0.05**2 + 0.1**2, 2 * 0.8 * 0.05 - 1, 0.8**2]).min()
    loss_mw = 100 * 0.05 * square
    assert day.ac_security["loss_mw"][1] == pytest.approx(loss_mw, abs=0.04)
    assert (day.dc_objective, day.loss_cost) == pytest.approx((800, 10 * loss_mw), abs=0.4)
    assert day.security_cost == pytest.approx(0, abs=1e-6)
    assert day.statement.query("product == 'losses'")["payment"].item() == pytest.approx(
        -day.loss_cost
    )
    hour = day.apply(net)
    pp.runpp(hour, numba=False)
    assert hour.res_gen["p_mw"][0] == pytest.approx(80 + loss_mw, abs=1e-4)


def test_pandapower_solves_a_secure_hour_whose_slack_is_off():
    net = two_lines(cheap={"price": 90.0, "min_mw": 10.0})
    unit(net, 20.0, max_mw=25.0, bus=1)
    hour = secured(net, [60]).apply(net)
    pp.runpp(hour, numba=False)
    assert hour.res_gen["p_mw"].tolist() == pytest.approx([0, 35, 25], abs=1e-3)


def test_a_slack_that_alone_takes_up_an_outage_is_kept_below_its_limit():
    """At its 100 MW, the cheap slack has no room for the losses that an outage doubles."""
    net = two_lines()
    net.line["r_ohm_per_km"] = 2.0
    day = secured(net, [150], balance="slack")
    assert day.secure
    hour = day.apply(net)
    hour.line.loc[0, "in_service"] = False
    pp.runpp(hour, numba=False)
    assert 99 < hour.res_gen["p_mw"][0] < 100


def test_what_a_low_voltage_spares_is_told_from_the_losses():
    """An impedance of 50 MW at 1 pu draws 50 (1 - 0.96^2) = 3.92 MW less at 0.96 pu."""
    net = two_lines()
    net.load["const_z_p_percent"], net.gen["vm_pu"] = 100.0, 0.96
    day = secured(net, [50], limit="current")
    assert "3.92 MWh less" in day.warnings[-1]
    assert "--limit current" in gridils.flow(net, dispatch=day).warnings[0]


def test_a_flow_is_limited_in_the_hour_that_needs_it():
    """Between equal voltages 60 MVA are 60 cos(d / 2) MW, with sin(d / 2) = 0.03."""
    net = two_lines(60.0)
    day, plain = secured(net, [50, 90]), solve(net, [90])
    assert not gridils.screen(net, dispatch=plain, contingencies="branches", no_shed=True).secure
    most_mw, cheap_mw = 60 * np.sqrt(1 - 0.03**2), by_hour(day.commitment, "output_mw", id="gen:0")
    assert day.secure
    assert cheap_mw[0] == pytest.approx(50)
    assert 0.99 * most_mw < cheap_mw[1] < most_mw
    assert day.security_cost == pytest.approx(40 * (90 - cheap_mw[1]))
    assert day.prices["lmp"].tolist() == pytest.approx([10, 10, 10, 50])
    assert day.ac_limits.groupby("hour")["price_per_mwh"].sum().to_dict() == pytest.approx({2: 40})
    assert day.worst_hour == 2


def test_a_target_is_raised_before_a_unit_is_started():
    """With one line left, 1 pu gives 0.94 and 0.86 pu at the load, and 1.05 pu 0.99 and 0.93."""
    net = two_lines(x_pu=0.2, dear={"min_mw": 5.0})
    net.load["q_mvar"], net.bus["min_vm_pu"], net.bus["max_vm_pu"] = 50.0, 0.95, 1.05
    day = secured(net, [50, 95])
    assert day.secure
    assert by_hour(day.commitment, "on", id="gen:1") == [False, True]
    assert day.security_cost == pytest.approx(5 * 40)
    assert day.added_units[["id", "added_h"]].to_numpy().tolist() == [["gen:1", 1]]
    hour = day.apply(net, hour=1)
    hour.line.loc[0, "in_service"] = False
    pp.runpp(hour, numba=False)
    assert 0.95 < hour.res_bus["vm_pu"][1] < 0.952


@pytest.mark.parametrize("starts", [True, False])
def test_an_hour_beyond_collapse_is_brought_back_or_named(starts):
    """At unity power factor, 0.7 pu carries at most 1.1^2 / (2 * 0.7) = 0.86 pu."""
    net = two_lines(
        x_pu=0.7, dear={"min_mw": 5.0, "initial_h": -1, "min_down_h": 1 if starts else 9}
    )
    day = secured(net, [95])
    assert day.secure == starts
    assert day.not_served_mwh == 0
    if not starts:
        assert set(day.insecure["status"]) == {"diverged"}
        assert "line:0 (1-2) in hour 1" in day.warnings[-1]


def test_units_run_that_can_replace_any_one():
    net = two_lines(dear={"min_mw": 5.0, "max_mw": 50.0})
    unit(net, 70.0, min_mw=5.0, max_mw=50.0, bus=1)
    day = secured(net, [40, 80], contingencies="n-1")
    assert day.secure
    assert day.hours["units_on"].tolist() == [2, 3]
    assert day.security_cost == pytest.approx(5 * 40 + 5 * 40 + 5 * 60)


def test_no_load_is_shed_for_an_outage_and_the_others_are_still_secured():
    """Only shedding at bus 3 would relieve its weak feeder, and bus 4 hangs on one line."""
    net = triangle(70.0)
    net.line.loc[1, "max_i_ka"] *= 0.06
    pp.create_load(net, 2, 0.0)
    pp.create_load(net, pp.create_bus(net, 100.0, name="4"), 1.0)
    add_line(net, 1, 3)
    day = secured(net, [141], more={"load:1": [65]})
    assert day.not_served_mwh == 0
    assert day.insecure[["outage", "status"]].to_numpy().tolist() == [
        ["line:2", "violated"],
        ["line:3", "islanded"],
    ]
    assert "0 of 1 hours are secure in AC" in repr(day)


def test_a_condenser_and_a_link_keep_their_place():
    net = two_lines(50.0, x_pu=0.2, dear={"min_mw": 5.0})
    net.load["q_mvar"] = 60.0
    unit(net, 0.0, max_mw=0.0, bus=1, initial_h=-5, start_cost=7.0)
    limits = {f"{end}_q_{side}_mvar": 0.0 for end in ("min", "max") for side in ("from", "to")}
    pp.create_dcline(net, 0, 1, 0.0, 0, 0, 1.0, 1.0, min_p_mw=-45, max_p_mw=45, **limits)
    day = secured(net, [90], contingencies={"one": "line:0", "dear": "gen:1"})
    hour = day.apply(net)
    assert day.secure
    assert hour.gen["in_service"].tolist() == [True, False, True]
    assert 40 < hour.dcline["p_mw"][0] <= 45
    assert day.objective == pytest.approx(907)


def test_with_scenarios_the_forecast_is_secured_and_all_share_its_units():
    net = two_lines(60.0, dear={"min_mw": 5.0})
    day = secured(net, [80], scenarios=3)
    assert day.secure
    assert day.commitment["on"].all()
    assert "1 of 1 hours of the forecast are secure" in repr(day)
    assert day.objective == pytest.approx(10 * day.hours["load_mw"][1] + 5 * 40)
    assert day.apply(net).gen["p_mw"][0] < 60


def test_the_command_line_chains_a_secure_hour(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    pp.to_json(two_lines(60.0), "net.json")
    hourly(load_mw=[90]).to_csv("day.csv", index=False)
    day = "schedule net.json --profiles day.csv --hours 1 --jobs 1"
    screen = "screen net.json --contingencies branches --no-shed --strict --jobs 1 --hour 1"
    ran = gridils_command(f"{day} --ac-secure --contingencies branches --out secure")
    assert "1 of 1 hours are secure in AC" in ran.out
    assert gridils_command(f"{screen} --dispatch secure").code == 0


@pytest.mark.parametrize(
    ("options", "fault"),
    [
        ({"contingencies": "branches"}, "Give --ac-secure too"),
        ({"ac_secure": True, "contingencies": {"a": "line:9"}}, "line:9"),
        ({"ac_secure": True, "information_value": True}, "Leave out that or --ac-secure"),
    ],
)
def test_options_that_do_not_fit_are_refused(options, fault):
    with pytest.raises(InputError, match=fault):
        solve(market(), [50], **options)
