"""N-1-1, and the two kinds of load loss, worked by hand and replayed in pandapower."""

import pickle

import nets
import pandapower as pp
import pandas as pd
import pytest
from pytest import approx
from replay import replayed

import gridils
from gridils.report.screen import ScreenResult
from gridils.screening.sequences import Adjuster, SecondOutages


def city(load_mw=130, **line_columns):
    """Three 60 MW lines feed a city with an idle 40 MW unit, and 20 MW beyond it on line 3."""
    net = pp.create_empty_network()
    for name in ("plant", "city", "village"):
        pp.create_bus(net, 100, name=name, min_vm_pu=0.9, max_vm_pu=1.1)
    pp.create_ext_grid(net, 0, min_p_mw=0, max_p_mw=500)
    pp.create_gen(net, 1, 0, min_p_mw=0, max_p_mw=40, reserve_mw=5.0)
    for ends in ((0, 1), (0, 1), (0, 1), (1, 2)):
        pp.create_line_from_parameters(net, *ends, 1, 0, 1, 0, 0.6 / 3**0.5, **line_columns)
    pp.create_load(net, 1, load_mw, penalty_per_mwh=1000)
    pp.create_load(net, 2, 20, penalty_per_mwh=5000)
    return net


def in_turn(net, **options):
    found = gridils.screen(net, **{"contingencies": "n-1-1", "model": "dc", "jobs": 1} | options)
    return found.contingencies.set_index("id"), found


def losses(table, name):
    return table.loc[name, ["consequential_mw", "non_consequential_mw"]].tolist()


@pytest.mark.parametrize(("rule", "unit_mw"), [("full", 40), ("reserve", 35), ("down", 30)])
def test_redispatch_counts_from_the_adjusted_state(rule, unit_mw):
    table, found = in_turn(city(), redispatch=rule)
    assert len(table) == 6 * 5
    first = found.adjustments.set_index("id").loc["line:0"]
    assert (first.status, first.moved_mw) == ("solved", approx(30 + 30))
    pair = table.loc["line:0 then line:1"]
    assert pair.max_loading_percent == approx(100 * 120 / 60)
    assert pair.shed_mw == approx(150 - 60 - unit_mw)
    assert table.shed_mw["gen:0 then line:1"] == approx(30)
    assert found.adjustments.set_index("id").status["gen:0"] == "not needed"


def test_the_adjustment_keeps_normal_limits_and_its_shedding_stays():
    table, found = in_turn(city(150, emergency_rating_mva=70.0, outage_probability=0.01))
    first = found.adjustments.set_index("id")
    assert losses(first, "line:0") == approx([0, 170 - 120 - 40])
    assert losses(first, "line:3") == approx([20, 0])
    assert losses(table, "line:0 then line:3") == approx([20, 10])
    assert losses(table, "line:3 then line:0") == approx([20, 0])
    assert losses(table, "line:0 then line:1") == approx([0, 170 - 70 - 40])
    assert table.cost_per_h["line:0 then line:3"] == approx(20 * 5000 + 10 * 1000)
    assert table.probability["line:0 then line:3"] == approx(0.01**2 / 2)
    flows_alone, _ = in_turn(city(150), no_shed=True)
    for name in ("line:0 then line:3", "line:3 then line:0"):
        assert losses(flows_alone, name) == approx([20, float("nan")], nan_ok=True)


def test_what_the_adjustment_would_cure_is_no_shedding_before_any_outage():
    assert in_turn(city(170), redispatch="down")[1].base_shed_mw == 0


def test_load_that_was_shed_before_it_was_cut_off_is_not_consequential():
    net = city(150)
    net.load.loc[1, "penalty_per_mwh"] = 10
    assert losses(in_turn(net)[0], "line:0 then line:3") == approx([10, 10])


def test_a_first_outage_with_no_cure_is_named():
    net = city(150)
    net.load["firm"] = True
    table, found = in_turn(net)
    assert "No adjustment to the normal limits was found after 4 outages" in str(found.warnings)
    assert table.shed_status["line:0 then gen:0"] == "infeasible"


def test_the_second_outage_starts_from_what_shed_finds():
    net = nets.pglib("case5_pjm")
    table, found = in_turn(net, model="ac", no_shed=True, no_q_limits=True, balance="slack")
    assert found.adjustments.set_index("id").status["line:2"] == "solved"
    after = replayed(net, gridils.shed(net, trip="line:2"))
    after.line.loc[1, "in_service"] = False
    pp.runpp(after, numba=False)
    pair = table.loc["line:2 then line:1"]
    assert pair.min_vm_pu == approx(after.res_bus.vm_pu.min(), abs=1e-5)
    lines = after.res_line
    mva = [abs(lines[f"p_{end}_mw"] + 1j * lines[f"q_{end}_mvar"]) for end in ("from", "to")]
    percent = 100 * pd.concat(mva, axis=1).max(axis=1) / (net.line.max_i_ka * 230 * 3**0.5)
    assert pair.max_loading_percent == approx(percent.max(), abs=1e-2)


def test_a_stopped_run_resumes_with_its_adjustments(tmp_path, monkeypatch):
    whole, _ = in_turn(city(150))
    cost = SecondOutages.cost

    def stop_late(self, sequel):
        if sequel.first == 2:
            raise KeyboardInterrupt
        # As a worker gets it.
        return cost(pickle.loads(pickle.dumps(self)), sequel)

    with monkeypatch.context() as patch, pytest.raises(KeyboardInterrupt):
        patch.setattr(SecondOutages, "cost", stop_late)
        in_turn(city(150), out=tmp_path)
    with pytest.raises(gridils.InputError, match="another network, outage list or options"):
        in_turn(city(150), out=tmp_path, contingencies="n-1")
    monkeypatch.setattr(Adjuster, "adjust", lambda *_: pytest.fail("it was saved"))
    monkeypatch.setattr(ScreenResult, "save", lambda *_: None)
    pd.testing.assert_frame_equal(in_turn(city(150), out=tmp_path)[0], whole)


def test_categories_and_the_two_kinds_of_loss():
    net = city(150)
    pp.create_ward(net, 2, 3, 0, 0, 0)
    listed = pd.DataFrame(
        [
            ("spur", "line:3", "P1"),
            ("feeder", "line:0", "P1"),
            ("tower", "line:0+line:1+line:3", "P7, P1"),
            ("drop", "load:1", ""),
        ],
        columns=["name", "element", "category"],
    )
    table, found = in_turn(net, contingencies=listed)
    expected = {"spur": [23, 0], "feeder": [0, 13], "tower": [23, 50], "drop": [20, 0]}
    assert {name: losses(table, name) for name in expected} == {
        name: approx(mw) for name, mw in expected.items()
    }
    shown = ["category", "outages", "shedding", "max_non_consequential_mw", "worst"]
    assert found.categories[shown].round(6).to_numpy().tolist() == [
        ["(none)", 1, 0, 0, "drop"],
        ["P1", 3, 2, 50, "tower"],
        ["P7", 1, 1, 50, "tower"],
    ]
    assert "By category" in str(found)


def test_other_studies_refuse_it():
    with pytest.raises(gridils.InputError, match="only screen takes n-1-1"):
        gridils.margin(city(), contingencies="n-1-1")
