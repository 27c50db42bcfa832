"""`screen` as a whole: costs, ranking, expected values, and resuming."""

import subprocess
import sys
import time

import nets
import numpy as np
import pandapower as pp
import pandas as pd
import pytest
from pandas.testing import assert_frame_equal

import gridils

approx = pytest.approx


def feeder():
    """Two lines of 70 MW feed 80 MW at bus 2, and beyond it a single line feeds 20 MW at bus 3."""
    net = nets.two_bus(300, 80, rating_mva=70)
    nets.add_line(net, 0, 1, rating_mva=70)
    nets.add_line(net, 1, pp.create_bus(net, 100, name="3", min_vm_pu=0.9, max_vm_pu=1.1))
    pp.create_load(net, 2, 20)
    net.load["penalty_per_mwh"] = [1000, 5000]
    net.line["outage_probability"] = [0.01, 0.02, np.nan]
    net.line["outage_rate_per_year"], net.line["repair_time_h"] = [np.nan, np.nan, 2], 10
    return net


@pytest.mark.parametrize("model", ["ac", "dc"])
def test_costs_ranking_and_expected_values_worked_by_hand(model):
    result = gridils.screen(feeder(), contingencies="branches", limit="mw", model=model)
    table = result.contingencies
    assert list(table.id) == ["line:2", "line:0", "line:1"]
    assert list(table.status) == ["islanded", "violated", "violated"]
    assert list(table.shed_mw) == approx([20, 30, 30], abs=1e-4)
    assert list(table.cost_per_h) == approx([100_000, 30_000, 30_000], abs=0.1)
    assert list(table.lsmp) == approx([5000, 1000, 1000], abs=0.01)
    assert list(table.binding_limit[:2]) == ["load cut off", "flow limit of line:1 (1-2)"]
    hours = 8760 * np.array([0.03, 20 / 8780])
    assert list(result.buses.eens_mwh_per_year) == approx([0, *(hours * [30, 20])])
    assert result.eens_mwh_per_year == approx(hours @ [30, 20])
    assert result.expected_cost_per_year == approx(hours @ [30_000, 100_000])


def test_emergency_ratings_hold_in_both_stages():
    net = feeder()
    net.line["emergency_rating_mva"] = [110, 85, np.nan]
    table = gridils.screen(net, limit="mw").contingencies.set_index("id")
    assert (table.status["line:1"], table.shed_status["line:1"]) == ("secure", "not needed")
    assert table.shed_mw["line:0"] == approx(15, abs=1e-4)


def test_an_outage_with_no_cure_ranks_first_and_is_named():
    net = feeder()
    net.load["firm"] = True
    result = gridils.screen(net, limit="mw", contingencies="branches")
    assert list(result.contingencies.shed_status) == ["infeasible", "infeasible", "solved"]
    assert any("No shedding restores the limits for 2 outages" in w for w in result.warnings)
    assert any("too low, with no amount shed" in w for w in result.warnings)


def test_shedding_before_any_outage_is_told_apart():
    result = gridils.screen(
        feeder(), limit="mw", model="dc", trip="line:0", contingencies="branches"
    )
    assert result.base_shed_mw == approx(30)
    table = result.contingencies.set_index("id")
    assert dict(table.shed_mw) == approx({"line:1": 100, "line:2": 30})
    assert table.eens_mwh_per_year["line:1"] == approx(0.02 * 8760 * 70)
    assert list(result.existing_violations.value) == approx([100])


@pytest.mark.parametrize("options", [{"load_scale": 1.3}, {"redispatch": "down"}, {"costs": True}])
def test_each_outage_costs_what_shed_says(options):
    net = nets.bundled("case30")
    table = gridils.screen(net, jobs=1, **options).contingencies
    assert sorted(table.id) == sorted(
        f"{name}:{index}" for name in ("line", "gen", "ext_grid") for index in net[name].index
    )
    for row in table.iloc[::5].itertuples():
        alone = gridils.shed(net, trip=row.id, **options)
        assert row.cost_per_h == approx(alone.cost_per_h, rel=1e-5, abs=0.01, nan_ok=True)


def test_named_outages_and_pairs(tmp_path):
    file = tmp_path / "outages.csv"
    file.write_text(
        "name,element,probability\ntower,line:0,0.001\ntower,line:1,\nspur,branch@3-2,\n"
    )
    table = gridils.screen(feeder(), contingencies=file).contingencies
    assert dict(zip(table.id, table.shed_mw, strict=True)) == {"tower": 100, "spur": 20}
    pairs = gridils.screen(feeder(), contingencies="n-2", no_filter=True).contingencies
    assert len(pairs) == 6
    assert pairs.set_index("id").probability["line:0+line:1"] == approx(2e-4)


def test_unknown_options():
    with pytest.raises(gridils.InputError, match=r"--limit.*'mva'"):
        gridils.screen(feeder(), limit="mvaa")


def test_the_highest_voltage_and_a_surplus_are_reported():
    net = feeder()
    net.gen["min_p_mw"] = 95.0
    result = gridils.screen(net, contingencies={"spur": "line:2"}, no_shed=True)
    (spur,) = result.contingencies.itertuples()
    assert (spur.max_vm_bus, spur.surplus_mw) == ("1", approx(15, abs=1e-4))


def test_without_shedding_no_amount_is_claimed():
    result = gridils.screen(feeder(), no_shed=True)
    assert result.contingencies[["shed_mw", "cost_per_h"]].isna().all(axis=None)
    assert np.isnan(result.eens_mwh_per_year)


def test_set_points_that_do_not_solve_give_way_to_the_optimum():
    net = nets.two_bus(900, 600, x_pu=0.2)
    nets.add_unit(net, 1, 700)
    result = gridils.screen(net, contingencies={"far unit": "gen:0"})
    assert any("screened from the dispatch that shed finds" in w for w in result.warnings)
    assert list(result.contingencies.shed_mw) == [0]


def test_an_error_in_one_outage_does_not_end_the_run(monkeypatch):
    from gridils.screening.costing import Coster

    real = Coster.cost
    monkeypatch.setattr(
        Coster, "cost", lambda self, c: 1 / 0 if c.id == "line:1" else real(self, c)
    )
    table = gridils.screen(feeder(), jobs=1).contingencies.set_index("id")
    assert dict(table.shed_status.value_counts()) == {"solved": 3, "failed": 1}
    assert "ZeroDivisionError" in table.shed_reason["line:1"]


def test_a_killed_run_resumes_to_the_same_result(tmp_path, monkeypatch):
    from gridils.screening.costing import Coster

    case, checkpoint = nets.pglib_path("case39_epri"), tmp_path / "checkpoint.jsonl"
    options = ["--load-scale", "1.05", "--jobs", "1", "--out", str(tmp_path)]
    command = [sys.executable, "-m", "gridils", "screen", str(case), *options]
    with subprocess.Popen(command, stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL) as run:
        while not checkpoint.exists() or checkpoint.read_text().count('["shedding"') < 5:
            assert run.poll() is None
            time.sleep(0.02)
        run.kill()
    saved = checkpoint.read_text().count('["shedding"')
    with checkpoint.open("a") as file:
        file.write('["shedding", 3, {"sta')

    changed = pd.DataFrame({"index": [0], "penalty_per_mwh": [7]})
    for other in ({"loads": changed}, {"no_q_limits": True}, {"contingencies": "gens"}):
        with pytest.raises(gridils.InputError, match="another network, outage list or options"):
            gridils.screen(case, load_scale=1.05, out=tmp_path, **other)

    unbroken, real, redone = gridils.screen(case, load_scale=1.05, jobs=1), Coster.cost, []
    monkeypatch.setattr(Coster, "cost", lambda self, c: redone.append(c) or real(self, c))
    resumed = gridils.screen(case, load_scale=1.05, jobs=1, out=tmp_path)
    assert len(redone) == (unbroken.contingencies.shed_status != "not needed").sum() - saved
    for table in (
        "contingencies",
        "violations",
        "shedding",
        "buses",
        "checks",
        "prices",
        "remedies",
    ):
        assert_frame_equal(getattr(resumed, table), getattr(unbroken, table), check_exact=True)
    assert not checkpoint.exists()
    assert (tmp_path / "report.html").exists()


def test_a_secure_outage_that_takes_away_the_cure_of_an_old_overload():
    net = nets.two_bus(300, 150, rating_mva=80)
    nets.add_unit(net, 1, 100)
    for model in ("ac", "dc"):
        table = gridils.screen(net, contingencies="gens", limit="mw", model=model).contingencies
        assert (table.id[1], table.status[1]) == ("gen:1", "secure")
        assert table.shed_mw[1] == approx(70, abs=1e-4)


def test_a_secure_outage_that_leaves_the_slack_short_of_reactive_power():
    """With 20 Mvar left, the load at Q/P = 0.5 can have 40 MW."""
    net = nets.two_bus(300, 80, x_pu=1e-5)
    net.gen["max_q_mvar"], net.load["q_mvar"] = 20.0, 40.0
    nets.add_unit(net, 1, 0)
    table = gridils.screen(net, contingencies={"condenser": "gen:1"}).contingencies
    assert (table.status[1], table.shed_mw[1]) == ("secure", approx(40, abs=0.01))


def test_the_pair_filter_is_not_used_where_secure_pairs_shed():
    options = {"contingencies": "n-2", "model": "dc", "redispatch": "down", "jobs": 1}
    net = nets.bundled("case14")
    result = gridils.screen(net, **options)
    assert result.filtered_out == 0
    assert result.contingencies.set_index("id").shed_mw["line:1+gen:0"] == approx(net.gen.p_mw[0])


def test_motors_that_are_cut_off_are_named_and_ranked():
    net = feeder()
    nets.add_line(net, 0, pp.create_bus(net, 100))
    pp.create_motor(net, 3, 60, 1.0)
    result = gridils.screen(net, contingencies="branches", model="dc")
    assert list(result.contingencies.loc[1, ["id", "unpriced_mw"]]) == ["line:3", 60]
    assert any("Motors or wards are cut off" in warning for warning in result.warnings)
