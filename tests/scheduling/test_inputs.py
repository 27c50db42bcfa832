"""Input that is wrong or has no solution gets its cause, hour and size."""

import pandapower as pp
import pandas as pd
import pytest
from days import hourly, market, scenario_table, solve, store

import gridils


@pytest.fixture(scope="module")
def bus6():
    return gridils.read_network("bus6")


def test_the_largest_unit_rule_on_six_buses(bus6):
    result = gridils.schedule(bus6, reserve="largest")
    assert result.status == "infeasible"
    assert result.obstacles["hour"].tolist() == list(range(1, 25))
    assert result.obstacles["size"].tolist() == pytest.approx([220 - 100 / 6] * 24)
    assert "reserve" in result.reason
    assert "203.33 MW in hour 1" in result.reason
    assert gridils.schedule(bus6, reserve="largest", participation=0.3).status == "infeasible"


def test_smaller_reserves_on_six_buses(bus6):
    assert gridils.schedule(bus6, reserve="7%").status == "infeasible"
    assert gridils.schedule(bus6, reserve="5%", reserve_penalty=1e6).slacks.empty
    assert gridils.schedule(bus6, reserve="1.5%").objective == pytest.approx(83_149.90, abs=0.005)


@pytest.mark.parametrize(
    ("columns", "size"),
    [
        ({"power_mw": 20.0, "final_soc_percent": 90.0, "charge_efficiency": 0.5}, 70),
        ({"final_soc_percent": 4.0, "min_charge_mw": 45.0, "min_discharge_mw": 50.0}, 4),
    ],
)
def test_a_final_charge_out_of_reach(columns, size):
    store(net := market(), **columns)
    result = solve(net, [50, 50])
    assert result.status == "infeasible"
    assert f"storage:0: its final charge is out of reach, by {size} MWh in hour 2" in result.reason


def test_least_generation_above_demand():
    result = solve(market(cheap={"min_mw": 60.0, "must_run": True}), [70, 45])
    assert result.status == "infeasible"
    assert "exceeds demand, by 15 MW in hour 2" in result.reason


@pytest.mark.parametrize(
    ("table", "message"),
    [
        (hourly(load_mw=[50] * 23), "it has 23 hours and the study has 24: it lacks hour 24"),
        (hourly(load_mw=[50] * 25), "hour 25 is too many"),
        (hourly(load_mw=[50] * 22 + [None] * 2), "22 values for 24 hours; it lacks hour 23, 24"),
        (hourly(load_mw=[50] * 24).replace({"hour": {3: 2}}), "hour 2 appears twice"),
        (hourly(laod_mw=[50] * 24), "'load_mw'"),
        (hourly(**{"load:7": [50] * 24}), "'load:7' is not known"),
        (hourly(**{"load:0": [50] * 24, "load_mw": [60] * 24}), "leaves 10.000 MW"),
        (hourly(**{"gen:0": [101] * 24}), "above its max_p_mw"),
    ],
)
def test_bad_profiles(table, message):
    with pytest.raises(gridils.InputError, match=message):
        gridils.schedule(market(), profiles=table)


@pytest.mark.parametrize(
    ("changes", "options", "message"),
    [
        ({"cheap": {"initial_h": 0}}, {}, "gen:0: initial_h is 0"),
        ({"cheap": {"ramp_up_mw_per_h": -1.0}}, {}, "out of range"),
        ({"cheap": {"initial_mw": 101.0}}, {}, "initial_mw does not fit"),
        ({"cheap": {"start_step1_h": 2}}, {}, "only one of"),
        ({"cheap": {"start_cost": 9, "start_step1_h": 2, "start_step1_cost": 1}}, {}, "falls"),
        ({"cheap": {"resource": "wnid"}}, {}, "'wind'"),
        ({"cheap": {"outage_rate_per_year": 1.0}}, {"scenarios": 2}, "no repair_time_h"),
        ({"load": {"participation": 20}}, {}, "participation is out of range"),
        ({"load": {"participation": 0.1, "max_curtail_mwh": 5}}, {}, "bid_per_mwh is blank"),
        ({"load": {"participation": 0.1, "pickup_mw_per_h": 5}}, {}, r"\+20.00 MW into hour 2"),
        ({}, {"gap": 5}, "--gap"),
        ({}, {"reserve": "lots"}, "--reserve"),
        ({}, {"scenarios": 0}, "--scenarios"),
        ({}, {"reduce_to": 2}, "no scenarios to reduce"),
        ({}, {"tree": 5}, "no wind or PV"),
        ({}, {"include": "storage"}, "the net has no storage"),
        ({}, {"solver": "nonesuch"}, "no solver 'nonesuch'"),
        ({}, {"ac_hours": [3]}, "no hour 3"),
        ({}, {"scenarios": scenario_table(a={"load_mw": [1]})}, "scenario 'a': it has 1 hours"),
        ({}, {"scenarios": scenario_table(a={"probability": [0.5] * 2})}, "sum to 0.5"),
        ({}, {"scenarios": scenario_table(a={"out": [None, "line:9"]})}, "row 2, 'line:9'"),
    ],
)
def test_bad_columns_and_options(changes, options, message):
    with pytest.raises(gridils.InputError, match=message):
        solve(market(**changes), [50, 70], **options)


def test_profiles_from_a_workbook_by_name_and_from_hour_zero(tmp_path):
    net = market()
    pp.create_sgen(net, 1, 0.0, name="North Wind")
    table = pd.DataFrame({"Hour": [1, 0], "Load factor": [0.5, 1.5], "North Wind (MW)": [80, 10]})
    table.to_excel(tmp_path / "day.xlsx", index=False)
    result = gridils.schedule(net, profiles=tmp_path / "day.xlsx", hours=2)
    assert result.hours["thermal_mw"].tolist() == pytest.approx([140, 0])


def test_the_callers_net_is_unchanged(bus6):
    before = pp.to_json(bus6)
    gridils.schedule(bus6, include=["wind"], participation=0.1, ac_hours=[17], gap=0.05)
    assert pp.to_json(bus6) == before
