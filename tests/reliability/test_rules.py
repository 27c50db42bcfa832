"""States with no solution, missing data, profiles, and what is refused."""

import json
from dataclasses import replace

import numpy as np
import pandapower as pp
import pandas as pd
import pytest
from failing_nets import built, fails, hours_of, seeded

import gridils
from gridils import InputError
from gridils.reliability import cells, cheap_test
from gridils.reliability.run import Effort


def study(net, **options):
    return gridils.reliability(net, **{"model": "dc", "jobs": 1} | options)


def plant(load_mw=100):
    """With the second unit out, a tenth of the time, 70 MW are left."""
    return built([(0, 1, 500, 0)], [(0, 70, 0), (0, 60, 0.1)], [(1, load_mw, 1000)])


def test_an_island_that_only_a_dc_link_reaches_is_cut_off():
    net = built([(0, 1, 500, 0.1)], [(0, 90, 0)], [(0, 10, 1000), (1, 20, 1000)])
    pp.create_dcline(net, 0, 1, 0, 0, 0, 1, 1, min_p_mw=0, max_p_mw=15, **fails(0))
    result = study(net)
    assert result.eens_mwh_per_year == pytest.approx(0.1 * 20 * 8760)
    assert result.consequential_mwh_per_year == pytest.approx(0.1 * 20 * 8760)
    # With a source of its own, the island takes what the link can carry.
    pp.create_gen(net, 1, 0, min_p_mw=0, max_p_mw=1, **fails(0))
    assert study(net).eens_mwh_per_year == pytest.approx(0.1 * (20 - 15 - 1) * 8760)


def test_minimum_outputs_above_the_load_are_eased_and_reported():
    net = plant()
    net.gen["min_p_mw"] = 30.0
    result = study(net, profiles=hours_of(load_factor=[1.0, 0.5]))
    assert result.unsolved["rule"].tolist() == ["units run below their minimums"]
    assert result.unsolved.at[0, "probability"] == pytest.approx(0.9 / 2)
    assert result.eens_mwh_per_year == pytest.approx(876 / 2 * 30)
    assert (
        "h a year shed has no solution" in " ".join(repr(result).split())
        and "--stop-units" in result.warnings[0]
    )
    assert study(net, profiles=hours_of(load_factor=[1.0, 0.5]), stop_units=True).unsolved.empty


def test_shedding_that_a_minimum_output_forces_is_sized():
    """In the ring, a third of the first unit's lead over the second crosses the 10 MW line."""
    lines = [(0, 1, 10, 0), (1, 2, 500, 0), (0, 2, 500, 0)]
    net = built(lines, [(0, 200, 0), (2, 200, 0), (1, 50, 0.1)], [(1, 20, 1000), (2, 100, 1000)])
    net.gen.loc[0, "min_p_mw"] = 25.0
    result = study(net)
    assert result.eens_mwh_per_year == pytest.approx(876 * 15)
    assert (
        "13,140 MWh of the EENS is shed only to keep units at their minimum" in result.warnings[0]
    )
    assert "without minimum outputs it is 0 MWh" in " ".join(repr(result).split())


def test_firm_load_that_cannot_be_served_is_counted():
    net = plant()
    net.load["firm"] = True
    result = study(net)
    assert result.unsolved["rule"].tolist() == ["firm load is shed too"]
    assert result.eens_mwh_per_year == pytest.approx(876 * 30)
    assert result.unsolved_h_per_year == pytest.approx(876)


def test_a_state_with_no_solution_at_all_loses_all_its_load():
    net = plant(20)
    pp.create_ward(net, 1, 90, 0, 0, 0)
    result = study(net)
    assert result.unsolved["rule"].tolist() == ["all load counts as lost"]
    assert result.eens_mwh_per_year == pytest.approx(876 * 20)


@pytest.mark.parametrize("model", ["dc", "ac"])
def test_a_negative_load_that_is_stranded_blacks_out_nothing(model):
    """Without the spur, bus 2 has 20 MW too much, and the unit at bus 0 is 10 MW short."""
    lines = [(0, 1, 500, 0), (1, 2, 500, 0.1)]
    loads = [(1, 100, 1000), (2, 10, 1000), (2, -30, 1000)]
    result = study(built(lines, [(0, 90, 0), (2, 5, 0)], loads), model=model)
    assert result.unsolved["rule"].tolist() == ["negative loads are turned down"]
    # In AC the line loses 1 ohm times the square of 90 MVA over 121 kV.
    loss_mw = 0 if model == "dc" else (90**2 + 23**2) / 121**2
    assert result.eens_mwh_per_year == pytest.approx(876 * (10 + loss_mw), rel=1e-3)


def test_a_negative_load_behind_a_rating_is_turned_off():
    lines = [(0, 1, 500, 0), (1, 2, 20, 0.1), (1, 2, 20, 0)]
    net = built(lines, [(0, 90, 0)], [(1, 100, 1000), (2, -30, 1000)])
    pp.create_dcline(net, 0, 1, 0, 0, 0, 1, 1, min_p_mw=0, max_p_mw=10)
    result = study(net)
    assert result.eens_mwh_per_year == pytest.approx(876 * 10)


def test_a_state_with_no_ac_solution_counts_its_dc_shedding_and_names_its_cause():
    """Without the second unit, nothing meets the reactor's draw."""
    net = plant()
    net.gen["max_q_mvar"] = [5.0, 200.0]
    pp.create_shunt(net, 1, 60)
    result = study(net, model="ac")
    row = result.unsolved.iloc[0]
    assert (row["rule"], len(result.unsolved)) == ("the DC model's shedding counts", 1)
    assert row[["probability", "eens_mwh_per_year", "load_mwh_per_year"]].tolist() == pytest.approx(
        [0.1, 876 * 30, 876 * 100]
    )
    assert "87,600 MWh" in result.warnings[0] and "gen:1 (bus 0) in 100%" in result.warnings[0]


def test_the_audit_measures_what_the_cheap_test_misses(monkeypatch):
    """The true test misses nothing. One that clears every state is found out."""
    net = built([(0, 1, 60, 0.1), (0, 1, 60, 0)], [(0, 200, 0), (0, 50, 0.1)], [(1, 100, 1000)])
    monkeypatch.setattr(cells, "_AUDIT_ONE_IN", 1)
    result = study(net, model="ac")
    assert "cleared 2 states. The optimiser solved 2 of them too, and disagreed on 0" in str(
        result.notes
    )
    monkeypatch.setattr(cheap_test.CheapTest, "clears", lambda *_: True)
    assert "in 2 of the 4 states that it checked" in str(study(net, model="ac").warnings)


def test_missing_data_and_storage_are_named():
    net = plant()
    net.line["outage_rate_per_year"] = np.nan
    net.gen.loc[1, ["outage_rate_per_year", "repair_time_h", "outage_probability"]] = (
        np.nan,
        np.nan,
        0.1,
    )
    pp.create_storage(net, 1, 0, 40, controllable=True, min_p_mw=-10, max_p_mw=10)
    result = study(net)
    assert result.eens_mwh_per_year == pytest.approx(876 * 20) and np.isnan(result.lolf_per_year)
    warnings = " ".join(result.warnings)
    assert "2 elements (line:0, storage:0)" in warnings and "gen:1 has a probability" in warnings
    assert "storage:0 gives up to 10 MW in every hour" in warnings


def test_parallel_circuits_fail_one_by_one_and_a_trip_takes_one():
    net = built([(0, 1, 60, 0.1)], [(0, 200, 0)], [(1, 100, 1000)])
    net.line["parallel"] = 2
    assert study(net).eens_mwh_per_year == pytest.approx(8760 * (0.18 * 40 + 0.01 * 100))
    tripped = study(net, trip="line:0")
    assert tripped.eens_mwh_per_year == pytest.approx(8760 * (0.9 * 40 + 0.1 * 100))
    assert "With nothing failed, 40 MW is already lost" in str(tripped.warnings)


def weak_loop():
    """The direct line takes two thirds of the flow, so load is lost only while it is in."""
    return built([(0, 1, 100, 0), (1, 2, 100, 0), (0, 2, 20, 0.05)], [(0, 200, 0)], [(2, 60, 1000)])


@pytest.mark.parametrize("factors", [[1.0], [1.0, 0.4]])
def test_a_loss_that_a_repair_begins_is_counted(factors):
    result = study(weak_loop(), profiles=hours_of(load_factor=factors))
    repairs, rises = 0.05 * 8760 / 10, 0.95 * 8760 * (len(factors) - 1)
    expected = pytest.approx((repairs + rises) / len(factors))
    assert result.lolf_per_year == expected and result.buses.at[2, "lolf_per_year"] == expected


def test_a_sampled_frequency_is_never_negative(monkeypatch):
    monkeypatch.setattr(Effort, "of", lambda _: Effort(0, 150, 300))
    result = study(weak_loop())
    assert np.isnan(result.lolf_per_year) and "their estimate is negative" in str(result.warnings)


@pytest.mark.parametrize("load_mw", [140, 150])
def test_a_loss_that_never_ends_has_no_frequency_and_no_duration(load_mw):
    net = built([(0, 1, 500, 0.03)], [(0, 70, 0.07), (0, 60, 0.1)], [(1, load_mw, 1000)])
    result = study(net, profiles=hours_of(load_factor=[1.0, 0.97]))
    assert result.lolf_per_year == 0 and np.isnan(result.duration_h)
    assert result.buses["duration_h"].isna().all() and "negative" not in str(result.warnings)


def test_outage_data_of_a_bus_are_not_dropped_silently():
    net = plant()
    net.bus["outage_probability"] = [np.nan, 0.1]
    assert "The outage data of bus:1 are not used" in str(study(net).warnings)


def test_a_share_that_chance_explains_is_not_ranked():
    """Among 600 elements of no account, one in forty is above its own interval."""
    result = study(plant())
    table = result.elements.iloc[[0] * 600].assign(
        avoidable_mwh_per_year=[6500, *[350] * 15, *[0] * 584],
        half_width_avoidable_mwh_per_year=330.0,
    )
    assert len(replace(result, elements=table)._significant_elements()) == 1


def test_a_bus_fault_cuts_off_its_load():
    event = pd.DataFrame({"element": ["bus@1"], "rate_per_year": 0.5, "repair_time_h": 4.0})
    result = study(plant(50), contingencies=event, profiles=hours_of(load_factor=[1.0, 0.5]))
    assert result.consequential_mwh_per_year == pytest.approx(8760 * 2 / 8762 * 37.5)
    assert result.duration_h == pytest.approx(4)


def test_profiles_in_megawatts_by_area_and_in_half_hours():
    net = plant()
    net.bus["area"] = 1
    pp.create_sgen(net, 1, 0.0, name="farm", **fails(0.5))
    times = ["2030-01-01 00:00", "2030-01-01 00:30"]
    table = pd.DataFrame({"time": times, "area 1": [60.0, 40.0], "farm": [10.0, 500.0]})
    result = study(net, profiles=table, load_scale=2)
    assert result.hours["load_mw"].tolist() == [120, 80] and result.hours["time"].tolist() == times
    assert result.hours["edns_mw"].tolist() == pytest.approx([0.1 * 45, 0.1 * 5])
    assert result.eens_mwh_per_year == pytest.approx(8760 * 2.5)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"contingencies": "n-1"}, "only common-mode events"),
        ({"contingencies": {"tower": ["gen:1"]}}, "tower: it has no probability"),
        ({"profiles": hours_of(load_factor=[1.0]), "redispatch": "down"}, "--profiles none"),
        ({"profiles": pd.DataFrame({"hour": [1, 3], "load_mw": 5.0})}, "it lacks hour 2"),
        ({"precision": 5}, "Give 0.01 for 1 %"),
    ],
)
def test_bad_input_is_refused(options, message):
    with pytest.raises(InputError, match=message):
        study(plant(), **options)


def test_a_net_without_outage_data_is_refused():
    with pytest.raises(InputError, match="no element has outage data"):
        study("bus9")


def test_a_result_is_saved_and_read_back(tmp_path):
    net = seeded(1)
    before = pp.to_json(net)
    result = study(net, profiles=hours_of(load_factor=[0.6, 1.0]), out=tmp_path)
    document = json.loads((tmp_path / "result.json").read_text())
    fixed = {"lole_h_per_year", "eens_mwh_per_year", "lolf_per_year", "cost_per_year", "estimates"}
    assert fixed <= set(document) and document["elements"][0]["share_percent"] > 0
    assert {"name", "eens_mwh_per_year", "expected_lsmp"} <= set(document["buses"][0])
    assert repr(gridils.load_result(tmp_path)) == repr(result) and pp.to_json(net) == before
    assert "Where the risk falls" in (tmp_path / "report.html").read_text()


def test_screen_says_what_share_of_all_probability_its_list_covers():
    net = built([(0, 1, 500, 0.01), (0, 1, 500, 0)], [(0, 70, 0.2), (0, 60, 0.1)], [(1, 50, 1000)])
    intact = 0.99 * 0.8 * 0.9
    tower = pd.DataFrame({"element": ["line:0 + line:1"], "probability": 0.05})
    for outages, covered in (
        ("gens", 0.99 * (1 - 0.2 * 0.1)),
        ("n-2", intact + 0.99 * 0.2 * 0.1 + 0.01 * (0.2 * 0.9 + 0.8 * 0.1)),
        (tower, intact),
    ):
        result = gridils.screen(net, contingencies=outages, model="dc", jobs=1)
        assert result.covered_probability == pytest.approx(covered)
    assert "71.28 % of all probability" in " ".join(repr(result).split())
