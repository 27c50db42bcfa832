"""`margin` and `cct` as a user meets them: the command line, saved results and bad input."""

import copy

import nets
import pandapower as pp
import pandas as pd
import pytest
from command import gridils_command
from matplotlib import pyplot

import gridils

MACHINE = {"sn_mva": 200.0, "inertia_s": 5.0, "xd_transient_pu": 0.3}


def case9():
    net = nets.bundled("case9")
    for table in (net.gen, net.ext_grid):
        table[list(MACHINE)] = list(MACHINE.values())
    return net


@pytest.mark.parametrize(
    ("line", "key", "value", "chart"),
    [
        (
            "margin bus39 --trip branch@15-16 --direction closest",
            "margin_percent",
            5.51,
            "PV curves",
        ),
        ("cct bus39 --fault 16 --trip branch@16-17", "cct_s", 0.1381, "Swing curves"),
    ],
)
def test_the_command_line(tmp_path, line, key, value, chart):
    ran = gridils_command(line, "--json", "--out", tmp_path)
    assert (ran.code, ran.json["status"]) == (0, "solved")
    assert ran.json[key] == pytest.approx(value, rel=1e-3)
    assert chart in (tmp_path / "report.html").read_text(encoding="utf-8")
    assert gridils.load_result(tmp_path).to_dict() == ran.json


def test_the_net_is_left_unchanged():
    net = case9()
    before = copy.deepcopy(net)
    gridils.margin(net, contingencies="gens", load_scale=1.1, jobs=1)
    gridils.cct(net, jobs=1)
    assert pp.toolbox.nets_equal(net, before)


def test_workers_give_the_same_ranking():
    alone, shared = (gridils.margin(case9(), contingencies="branches", jobs=n) for n in (1, 2))
    pd.testing.assert_frame_equal(alone.contingencies, shared.contingencies)


def test_outages_that_cut_off_load_or_the_slack_are_named():
    net = nets.two_bus()
    far = pp.create_bus(net, 100, name="3")
    nets.add_line(net, 1, far)
    pp.create_load(net, far, 20)
    result = gridils.margin(net, contingencies="branches", no_q_limits=True, jobs=1)
    table = result.contingencies.set_index("id")
    assert table["status"].to_dict() == {"line:0": "infeasible", "line:1": "solved"}
    assert table.loc["line:1", ["margin_mw", "unsupplied_mw"]].tolist() == pytest.approx([400, 20])
    assert "No margin was found after line:0." in result.warnings
    second = gridils.margin(case9(), trip="line:0", contingencies="branches", jobs=1)
    assert "line:0" not in second.contingencies["id"].tolist()
    assert "acts as one" in " ".join(second.notes)


@pytest.mark.parametrize(
    "study",
    [
        lambda: gridils.margin(case9(), load_scale=50),
        lambda: gridils.margin(case9(), load_scale=50, direction="closest"),
        lambda: gridils.cct(case9(), load_scale=50),
    ],
)
def test_a_study_with_no_answer_can_be_shown(study):
    result = study()
    assert result.status == "infeasible"
    assert "ower flow" in repr(result)
    assert result.to_dict().get("margin_mw", result.to_dict().get("cct_s")) is None
    pyplot.close(result.plot())


def test_growth_at_the_slack_alone_never_collapses():
    net = nets.two_bus()
    net.load["bus"] = 0
    for direction in ("proportional", "closest"):
        assert "nothing collapses" in gridils.margin(net, direction=direction).reason


def test_missing_machine_data_names_every_unit():
    net = case9()
    net.gen.loc[1, "inertia_s"] = None
    net.ext_grid["sn_mva"] = 0.0
    with pytest.raises(gridils.InputError) as refusal:
        gridils.cct(net)
    found = {one.place: one.fault.split(": ")[1] for one in refusal.value.problems}
    assert found == {"ext_grid:0 (bus 1)": "sn_mva", "gen:1 (bus 3)": "inertia_s"}


def test_data_on_the_wrong_base_and_static_units_are_flagged():
    net = case9()
    net.gen.loc[0, "inertia_s"] = 42.0
    pp.create_sgen(net, 4, 10)
    warnings = " ".join(gridils.cct(net, fault=4).warnings)
    assert "gen:0 (bus 2): inertia_s is outside" in warnings
    assert "sgen:0 (bus 5): it is no machine" in warnings


def test_a_matpower_file_must_be_given_its_frequency():
    net = nets.pglib("case14_ieee")
    net.gen[list(MACHINE)] = list(MACHINE.values())
    with pytest.raises(gridils.InputError, match="states no frequency"):
        gridils.cct(net, fault=2)
    assert gridils.cct(net, fault=2, frequency=60).frequency_hz == 60


@pytest.mark.parametrize(
    ("command", "options", "words"),
    [
        ("margin", {"direction": "closet"}, "'closest'"),
        ("margin", {"direction": "given"}, "growth_mw"),
        ("margin", {"pickup": "given"}, "pickup_share"),
        ("margin", {"starts": 0}, "1 or more"),
        ("margin", {"load_scale": float("nan")}, "not a number above 0"),
        ("cct", {"fault": "99"}, "no bus is named"),
        ("cct", {"trip": "line:1"}, "Add --fault"),
        ("cct", {"horizon": 0}, "0.5 to 60"),
        ("cct", {"frequency": -50}, "in Hz"),
        ("cct", {"fault": 4, "faults": pd.DataFrame({"bus": [4], "trip": [""]})}, "--fault or"),
        ("cct", {"faults": pd.DataFrame({"bus": [4]})}, "no trip column"),
        ("cct", {"faults": pd.DataFrame({"bus": [4], "trip": ["line:99"]})}, "line:99"),
    ],
)
def test_bad_input(command, options, words):
    with pytest.raises(gridils.InputError, match=words):
        getattr(gridils, command)(case9(), **options)
