"""Case files, options, the command and the saved result."""

import shutil

import pandas as pd
import pytest
from command import gridils_command
from equilibrium_cases import IRELAND, case, group, hourly, plant, random_case, triangle

import gridils
from gridils.io.network import builtin_names

UNIT, TOWN = [plant("unit", 500, 30)], [group()]


def command(*arguments):
    ran = gridils_command("equilibrium --json", *arguments)
    return ran.code, ran.json


def test_the_case_folder_is_no_network():
    assert "ireland" not in builtin_names()


def test_a_copied_case_runs_from_anywhere_and_records_its_files(tmp_path):
    shutil.copytree(IRELAND / "rolling", tmp_path / "mine")
    code, found = command(
        "rolling", tmp_path / "mine/case.toml", "--horizon", 2, "--foresight", "1,2"
    )
    assert (code, found["status"]) == (0, "solved")
    assert found["consumer_cost"] / 1e6 == pytest.approx(121.538, abs=1e-3)
    assert [row["horizon_h"] for row in found["foresight"]] == [1, 2]
    assert len(found["inputs"]) == 4


def test_exit_codes():
    code, found = command("rolling", "--policy", "no-active-no-apu", "--max-shed-mw", 500)
    assert (code, found["consumer_cost"], found["shortages"][0]["short_mw"]) == (1, None, 60)
    code, found = command("rolling", "--policy", "rotatonal")
    assert code == 2
    assert "'rotational'" in found["reason"]


def test_a_study_file_can_sweep_it(tmp_path):
    lines = ["format_version = 1", 'command = "equilibrium"', 'model = "rolling"', "horizon = 1"]
    (tmp_path / "study.toml").write_text("\n".join([*lines, "[sweep]", "conjecture = [0, 5]"]))
    competitive, strategic = gridils.run(tmp_path / "study.toml").results
    assert competitive.consumer_cost < strategic.consumer_cost / 2


@pytest.mark.parametrize(("model", "years"), [("rolling", 1), ("long-term", 2)])
def test_a_result_is_saved_shown_and_read_back(tmp_path, model, years):
    source = random_case(1, years, bus_count=3)
    result = gridils.equilibrium(
        model, source, net=triangle(20), policy=["base", "no-shifting"], information=True
    )
    result.save(tmp_path)
    assert (tmp_path / "report.html").read_text("utf-8").count("<figure><svg") >= 4
    assert "Value of information" in repr(result)
    loaded = gridils.load_result(tmp_path)
    assert loaded.consumer_cost == result.consumer_cost
    pd.testing.assert_frame_equal(loaded.branches, result.branches)


@pytest.mark.parametrize("model", ["rolling", "long-term"])
def test_an_infeasible_result_is_saved_too(tmp_path, model):
    source = case([plant("unit", 60, 30)], TOWN, long_term={"hours_per_year": 2})
    gridils.equilibrium(model, source).save(tmp_path)
    assert "Hour 1 is 40 MW short" in (tmp_path / "report.html").read_text()


@pytest.mark.parametrize(
    ("source", "fault"),
    [
        (case(UNIT * 2, TOWN), "row 2: the name 'unit' is used more than once"),
        (case([plant("unit", -1, 30)], TOWN), "row 1: capacity_mw is '-1', which is out of range"),
        (case([plant("unit", 1, None)], TOWN), "cost_per_mwh is blank"),
        (case([plant("unit", 1, 1, investment_per_mw_year=0)], TOWN), "Give the annuity"),
        (case([plant("unit", 1, 1, max_investment_mw=5)], TOWN), "investment_per_mw_year is blank"),
        (case([plant("unit", 1, 1, profile="wind")], TOWN), "either table or synthetic_years"),
        (case([plant("unit", 1, 1, unreliable=True)], TOWN), "one law of its length"),
        (case([plant("unit", 1, 1, price_maker=True)], TOWN), "no demand curve"),
        (
            case([plant(n, 1, 1, firm="f", price_maker=n == "a") for n in "ab"], TOWN),
            "true for another plant of 'f'",
        ),
        (case(UNIT, [{"name": "town"}]), "'town' has no demand_mw"),
        (case(UNIT, [group(max_shed_mw=5)]), "has no shed_cost_per_mwh"),
        (case(UNIT, [group(own_mw=5)]), "own_cost_per_mwh is blank"),
        (case(UNIT, [group(storage_mwh=5)]), "storage_mw is blank"),
        (case(UNIT, TOWN, hourly=hourly("twon", demand_mw=[1])), "nearest valid choice is 'town'"),
        (case(UNIT, TOWN, hourly=hourly(demand_mw=[1, 2, 3]).drop(1)), "no row for hour 2"),
        (case(UNIT, TOWN, hourly=hourly(demand_mw=[1, 2]).assign(hour=1)), "given twice"),
        (case(UNIT, TOWN, roling={}), "nearest valid choice is 'rolling'"),
        (case(UNIT, TOWN, rolling={"hours": 1.5}), "hours is 1.5"),
        (case(UNIT, TOWN, rolling={"outage_probabilities": [1]}), "marked unreliable"),
        (
            case(
                [plant("u", 1, 1, unreliable=True)], TOWN, rolling={"outage_probabilities": [1, 1]}
            ),
            "sum to 2",
        ),
        (case(UNIT, TOWN, monthly_demand=[1]), "twelve"),
        (case(UNIT, TOWN, conjecture="cournot"), "all-groups"),
        (case(UNIT, TOWN, policies=[{"name": "base"}]), "no other policy has"),
        (case(UNIT, TOWN, policies=[{"name": "x", "protected": ["city"]}]), "no consumer group"),
        (random_case(0, years=2), "takes one weather year"),
        (7, "is not a case"),
    ],
)
def test_bad_cases(source, fault):
    with pytest.raises(gridils.InputError, match=fault):
        gridils.equilibrium("rolling", source)


@pytest.mark.parametrize(
    ("model", "options", "fault"),
    [
        ("yearly", {}, "rolling, long-term"),
        ("rolling", {"horizon": 0}, "--horizon: 0 is not"),
        ("rolling", {"horizon": 10**9}, "from 1 to 8,784"),
        ("rolling", {"foresight": ["soon"]}, "--foresight: 'soon' is not"),
        ("rolling", {"max_shed_mw": float("nan")}, "--max-shed-mw: nan is not"),
        ("rolling", {"method": "benders"}, "has no use for it"),
        ("rolling", {"branches": "ratings.csv"}, "no net"),
        ("long-term", {"foresight": [2]}, "has no use for it"),
    ],
)
def test_bad_options(model, options, fault):
    with pytest.raises(gridils.InputError, match=fault):
        gridils.equilibrium(model, case(UNIT, TOWN), **options)


def test_a_look_ahead_too_large_to_hold_is_refused_at_once():
    law = {"outage_lognormal": {"location": 7, "scale": 1, "longest_h": 5000}}
    source = case([plant("unit", 500, 30, unreliable=True)], TOWN, rolling=law)
    with pytest.raises(gridils.InputError, match="25,000,000 hours over all its scenarios"):
        gridils.equilibrium("rolling", source, horizon=5000)


def test_a_conjecture_without_a_price_maker_is_called_out():
    result = gridils.equilibrium("rolling", case(UNIT, TOWN), conjecture=5, horizon=1)
    assert result.warnings == ("The conjecture has no effect, since no plant is a price_maker.",)


def test_sample_days_must_stand_for_the_year():
    source = case(UNIT, TOWN, long_term={"days": [{"first": 1, "count": 2, "weight": 100}]})
    with pytest.raises(gridils.InputError, match="stand for 4800 hours, but the year has 8760"):
        gridils.equilibrium("long-term", source)


def test_without_sample_days_a_whole_year_is_still_counted():
    result = gridils.equilibrium("long-term", case(UNIT, TOWN), full_year=False)
    assert result.consumer_cost == pytest.approx(8760 * 100 * 30)


def test_a_case_file_needs_its_version(tmp_path):
    (tmp_path / "case.toml").write_text('plants = "plants.csv"')
    with pytest.raises(gridils.InputError, match="format_version"):
        gridils.equilibrium("rolling", tmp_path / "case.toml")
