"""Transfer limits against bisections of pandapower's power flow, and against closed forms."""

import copy

import nets
import numpy as np
import pandapower as pp
import pandas as pd
import pytest
from command import gridils_command
from matplotlib import pyplot

import gridils

#: As pandapower's power flow has it.
PLAIN = {"no_slack_q_limit": True, "balance": "slack", "jobs": 1}


def case9():
    """The units at buses 2 and 3 are area 1, and the loads at buses 5 and 9 are area 2."""
    net = nets.bundled("case9")
    net.bus["area"] = [3, 1, 1, 3, 2, 3, 3, 3, 2]
    return net


def holds(net):
    try:
        pp.runpp(net, enforce_q_lims=True, numba=False, max_iteration=40)
    except pp.LoadflowNotConverged:
        return False
    flows, vm_pu = net.res_line, net.res_bus["vm_pu"]
    mva = np.maximum(*(np.hypot(flows[f"p_{e}_mw"], flows[f"q_{e}_mvar"]) for e in ("from", "to")))
    within = vm_pu.between(net.bus["min_vm_pu"], net.bus["max_vm_pu"]).all()
    # pandapower goes on past a limit-induced collapse, with a unit at its most above its target.
    within &= (net.res_gen["vm_pu"] < net.gen["vm_pu"] + 1e-6).all()
    return within and not (mva > np.sqrt(3) * 345 * net.line["max_i_ka"]).any()


def bisected_mw(net, near_mw, line=None, sink_units=None):
    """Within 1 % of `near_mw`, to save time: a limit further off gives an end of that range."""
    net, low_mw, high_mw = copy.deepcopy(net), 0.99 * near_mw, 1.01 * near_mw
    net.line["in_service"] = net.line.index != line
    gens, loads = net.gen.copy(), net.load.copy()
    up = (gens["max_p_mw"] - gens["p_mw"]) * (gens.index != sink_units)
    grows = loads["bus"].isin([4, 8]) / loads["p_mw"][loads["bus"].isin([4, 8])].sum()
    while high_mw - low_mw > 4e-4 * high_mw:
        mw = (low_mw + high_mw) / 2
        net.gen["p_mw"] = gens["p_mw"] + mw * (up / up.sum() - (gens.index == sink_units))
        if sink_units is None:
            net.load[["p_mw", "q_mvar"]] = loads[["p_mw", "q_mvar"]].mul(1 + mw * grows, axis=0)
        low_mw, high_mw = (mw, high_mw) if holds(net) else (low_mw, mw)
    return low_mw


def test_thermal_limits_between_units_intact_and_after_outages():
    net, lines = case9(), {"5-6": 2, "7-8": 5}
    net.gen.loc[0, ["p_mw", "min_p_mw"]], net.gen.loc[1, "p_mw"] = [200.0, 0.0], 20.0
    outages = {name: f"line:{line}" for name, line in lines.items()}
    net.line.loc[4, "max_i_ka"] *= 0.6
    net.line.loc[5, "max_i_ka"] *= 2
    result = gridils.margin(net, source="bus 3", sink="bus 2", contingencies=outages, **PLAIN)
    limits = result.limits.set_index("id")
    intact_mw = bisected_mw(net, result.intact_transfer_mw, sink_units=0)
    assert result.intact_transfer_mw == pytest.approx(intact_mw, rel=1e-3)
    assert limits.loc["5-6", "transfer_mw"] == result.transfer_mw < intact_mw
    assert result.transfer_mw == pytest.approx(
        bisected_mw(net, result.transfer_mw, 2, sink_units=0), rel=1e-3
    )
    assert (result.limit, result.element, result.outage) == (
        "thermal",
        "line:4 (6-7)",
        "line:2 (5-6)",
    )
    assert result.export_at_limit_mw - result.export_mw == pytest.approx(result.transfer_mw)


@pytest.mark.parametrize(("limit", "min_vm_pu"), [("voltage", 0.88), ("collapse", 0.1)])
def test_voltage_and_collapse_limits_as_the_sinks_load_grows(limit, min_vm_pu):
    net = case9()
    net.bus["min_vm_pu"], net.line["max_i_ka"] = min_vm_pu, 100.0
    net.gen[["max_p_mw", "max_q_mvar"]] = [[900.0, 150.0], [500.0, 100.0]]
    options = {"shift": "load", "contingencies": {"a": "line:1", "b": "line:5"}, **PLAIN}
    result = gridils.margin(net, source="area 1", sink="area 2", **options)
    assert (result.limit, result.outage) == (limit, "line:1 (4-5)")
    assert result.transfer_mw == pytest.approx(bisected_mw(net, result.transfer_mw, 1), rel=1e-3)
    assert result.intact_transfer_mw == pytest.approx(
        bisected_mw(net, result.intact_transfer_mw), rel=1e-3
    )


def corridor(load_mw=100.0, rating_mva=120.0):
    """Two lossless circuits from a unit at bus 1 to the slack and a load at bus 2."""
    net = nets.empty(2)
    net.bus["zone"] = [1, 2]
    for _ in range(2):
        nets.add_line(net, 0, 1, rating_mva=rating_mva)
    nets.add_unit(net, 0, 1000, p_mw=50)
    nets.add_unit(net, 1, 1000, slack=True)
    pp.create_load(net, 1, load_mw)
    return net


def across(net, **options):
    ends = {"source": "zone 1", "sink": "zone 2", "limit": "mw", "jobs": 1}
    return gridils.margin(net, **ends | options)


def test_closed_forms():
    result = across(corridor(500), contingencies="branches")
    assert (result.transfer_mw, result.intact_transfer_mw) == pytest.approx((70, 190), rel=2e-4)
    assert across(corridor(500), trip="line:0").transfer_mw == pytest.approx(70, rel=2e-4)
    emptied = across(corridor(), contingencies="branches")
    assert (emptied.transfer_mw, emptied.limit) == (pytest.approx(50), "generation")
    assert emptied.element == "the units of zone 2 at least output"


def test_a_limit_that_is_broken_already_stops_only_a_transfer_that_worsens_it():
    net = corridor(500, rating_mva=40)
    worse = across(net, contingencies="branches")
    # By 1 % of the rating, as after an outage.
    assert worse.transfer_mw == pytest.approx(0.4, abs=2e-3)
    assert worse.limits["already_broken"].tolist() == [True, True, False]
    back = across(net, contingencies="branches", source="zone 2", sink="zone 1")
    assert (back.transfer_mw, back.limit) == (pytest.approx(50), "generation")
    assert "already broken in 2 states" in repr(back).replace("\n", "")


def test_given_shares_end_with_the_first_unit_that_is_full():
    net = corridor(500)
    nets.add_unit(net, 0, 30, p_mw=10)
    net.gen["pickup_share"] = [3.0, 1.0, 1.0]
    result = across(net, pickup="given")
    assert (result.transfer_mw, result.element) == (
        pytest.approx(80),
        "gen:2 (bus 1) at full output",
    )


def test_subsystems_an_interface_a_study_file_and_the_saved_result(tmp_path):
    pp.to_json(corridor(500), tmp_path / "net.json")
    (tmp_path / "a.sub").write_text(
        "SUBSYSTEM HILLS\nBUS 1\nPARTICIPATE\nBUS 1 5\nEND\nEND\nSUBSYSTEM CITY\nZONE 2\nEND\nEND\n"
    )
    (tmp_path / "a.mon").write_text(
        "MONITOR INTERFACE WEST RATING 110 MW\n1 2 1\n1 2 2\nEND\nMONITOR ALL BRANCHES\nEND\n"
    )
    (tmp_path / "study.toml").write_text(
        'format_version = 1\ncommand = "margin"\nnet = "net.json"\nsource = "hills"\n'
        'sink = "CITY"\nsubsystems = "a.sub"\nmonitor = "a.mon"\ncontingencies = "branches"\n'
    )
    ran = gridils_command("run", tmp_path / "study.toml", "--json", "--out", tmp_path / "out")
    assert (ran.code, ran.json["kind"], ran.json["limit"]) == (0, "transfer", "interface")
    assert ran.json["transfer_mw"] == pytest.approx(60, rel=2e-4)
    assert "PARTICIPATE block of subsystem 'hills' is not used" in " ".join(ran.json["warnings"])
    assert "On the way to the limit" in (tmp_path / "out" / "report.html").read_text("utf-8")
    assert gridils.load_result(tmp_path / "out").to_dict() == ran.json


def test_no_power_flow_and_an_outage_that_has_none():
    net = corridor(3000, rating_mva=1e5)
    net.gen.loc[0, ["p_mw", "max_p_mw"]] = [1500.0, 3000.0]
    net.gen[["min_q_mvar", "max_q_mvar"]] = [-1e5, 1e5]
    result = across(net, contingencies="branches")
    # Each circuit carries at most 1 / 0.1 pu.
    assert (result.transfer_mw, result.limit) == (0, "collapse")
    assert result.intact_transfer_mw == pytest.approx(500, rel=1e-3)
    assert "even with no transfer" in repr(result).replace("\n", "")
    unsolved = across(net, trip="line:0")
    assert (unsolved.status, unsolved.to_dict()["transfer_mw"]) == ("infeasible", None)
    pyplot.close(unsolved.plot())


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"sink": None}, "both --source and --sink"),
        ({"sink": "zones 1 2"}, "shares buses with the source: 1"),
        ({"sink": "zone 9"}, "--sink: 'zone 9' holds no bus"),
        ({"sink": "area 2"}, "--sink: the net's buses have no area numbers"),
        ({"sink": "CITY"}, "--subsystems"),
        ({"source": None, "sink": None, "subsystems": "a.sub"}, "nothing uses it"),
        ({"sink": 2}, "names no part"),
        ({"source": "zone 2", "sink": "zone 1", "shift": "load"}, "zone 1 has no load"),
        ({"gens": pd.DataFrame({"bus": [1], "max_p_mw": [50.0]})}, "no unit that can raise"),
        ({"direction": "closest"}, "no meaning for a transfer"),
        ({"qv": "1"}, "two studies apart"),
        ({"trip": ["line:0", "line:1"]}, "no unit that can raise"),
    ],
)
def test_bad_input(options, words):
    with pytest.raises(gridils.InputError, match=words):
        across(corridor(), **options)


def test_generation_that_an_outage_leaves_short_is_warned_of():
    net = nets.two_bus(supply_mw=100, load_mw=100)
    net.bus["area"] = [1, 2]
    pp.create_gen(net, 1, 60, min_p_mw=0, max_p_mw=60, controllable=True)
    net.load["p_mw"] = 130.0
    outage = {"out": f"gen:{net.gen.index[-1]}"}
    result = gridils.margin(net, source="area 1", sink="area 2", contingencies=outage, jobs=1)
    assert any("30.0 MW after" in text for text in result.warnings)
