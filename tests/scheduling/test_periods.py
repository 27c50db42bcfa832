"""Short periods, clock changes, and days picked from longer files."""

import numpy as np
import pandapower as pp
import pandas as pd
import pytest
from days import METHODS, by_hour, hourly, market, scenario_table, solve, store

import gridils


def run(net, profiles, **options):
    return gridils.schedule(net, profiles=profiles, **{"gap": 0.0, "jobs": 1} | options)


def local(day, step="h", days=1):
    start = pd.Timestamp(day)
    end = start + pd.Timedelta(days=days)
    return pd.date_range(start, end, freq=step, tz="Europe/Berlin", inclusive="left")


def naive(day, step="h", days=1):
    return local(day, step, days).strftime("%d.%m.%Y %H:%M")


def numbered(*counts, first="2016-10-29"):
    days = pd.date_range(first, periods=len(counts)).repeat(counts)
    period = np.concatenate([np.arange(1, count + 1) for count in counts])
    return {"Year": days.year, "Month": days.month, "Day": days.day, "Period": period}


AUTUMN, SPRING = "2016-10-30", "2016-03-27"
# The time columns, the options, and the hours and periods of the day.
DAYS = {
    "48 periods": ({"period": range(1, 49)}, {}, 24, 48),
    "48 hours": ({"period": range(1, 49)}, {"hours": 48}, 48, 48),
    "46 periods": ({"period": range(1, 47)}, {"hours": 23}, 23, 46),
    "stated length": ({"hour": range(6)}, {"hours": 1, "period_minutes": 10}, 1, 6),
    "five minutes": ({"time": [f"0:{5 * n:02}" for n in range(12)]}, {"hours": 1}, 1, 12),
    "quarter hours": ({"time": naive("2025-06-01", "15min")}, {}, 24, 96),
    "autumn, offsets": ({"time": local(AUTUMN)}, {}, 25, 25),
    "autumn, local": ({"time": naive(AUTUMN)}, {}, 25, 25),
    "autumn, local, stated": ({"time": naive(AUTUMN, "30min")}, {"hours": 25}, 25, 50),
    "spring, offsets": ({"time": local(SPRING)}, {"hours": 23}, 23, 23),
    "spring, local": ({"time": naive(SPRING)}, {}, 23, 23),
    "autumn among days": ({"time": naive("2016-10-29", days=3)}, {"day": AUTUMN}, 25, 25),
    "numbered autumn": (numbered(48, 50, 48), {"day": AUTUMN}, 25, 50),
    "after a numbered autumn": (numbered(24, 25, 24), {"day": "2016-10-31"}, 24, 24),
    "numbered spring": (numbered(23, 24, first=SPRING), {"day": SPRING}, 23, 23),
    "part of a day": (numbered(24, 25), {"day": "2016-10-29", "hours": 3}, 3, 3),
}


@pytest.mark.parametrize("name", DAYS)
def test_a_flat_day_costs_what_it_lasts(name):
    times, options, hours, periods = DAYS[name]
    result = run(market(), pd.DataFrame(times).assign(load_mw=100), method=METHODS[1], **options)
    assert result.objective == pytest.approx(1000 * hours)
    assert result.loads["served_mwh"].sum() == pytest.approx(100 * hours)
    assert (len(result.hours), result.period_minutes) == (periods, 60 * hours / periods)


def test_what_is_inferred_is_said():
    halves = run(market(), pd.DataFrame({"period": range(4), "load_mw": 50}), hours=2)
    assert "4 periods are taken to last 30 minutes each" in halves.warnings[0]
    spring = run(market(), pd.DataFrame({"time": naive(SPRING), "load_mw": 50}))
    assert "the study has 23 hours" in spring.warnings[0]


def test_times_are_kept_in_results_and_saved(tmp_path):
    table = pd.DataFrame({"time": local(AUTUMN), "load_mw": np.arange(25)})
    run(market(), table[::-1]).save(tmp_path)
    result = gridils.load_result(tmp_path)
    twice = ["2016-10-30 02:00+02:00", "2016-10-30 02:00+01:00"]
    assert result.hours.loc[[3, 4], "time"].tolist() == twice
    assert result.hours["load_mw"].tolist() == pytest.approx(range(25))
    assert by_hour(result.commitment, "time", id="gen:1")[2:4] == twice


def test_a_picked_day_is_divided():
    result = run(market(), JUNE, day="2025-06-14", hours=1, period_minutes=20)
    assert result.hours["time"].tolist() == [f"2025-06-14 00:{m}0" for m in (0, 2, 4)]
    assert result.objective == pytest.approx(500)


def test_a_day_is_picked_by_the_hours_ending_in_it():
    ends = pd.date_range("2025-06-01 01:00", periods=72, freq="h")
    result = run(market(), pd.DataFrame({"hour_ending": ends, "load_mw": range(72)}), day=ends[30])
    assert result.hours["load_mw"].tolist() == pytest.approx(range(24, 48))
    assert result.hours.at[1, "time"] == "2025-06-02 00:00"


def test_several_files_from_a_study_file(tmp_path):
    """The hourly derate holds through both half hours."""
    hourly(**{"gen:0": [100, 20]}).to_csv(tmp_path / "a.csv", index=False)
    times = ["00:00", "00:30", "01:00", "01:30"]
    pd.DataFrame({"time": times, "load_mw": [10, 20, 30, 40]}).to_csv(
        tmp_path / "b.csv", index=False
    )
    pp.to_json(market(), str(tmp_path / "net.json"))
    (tmp_path / "day.toml").write_text(
        'format_version = 1\ncommand = "schedule"\nnet = "net.json"\nhours = 2\n'
        'profiles = ["a.csv", "b.csv"]\n'
    )
    result = gridils.run(tmp_path / "day.toml")
    assert result.objective == pytest.approx((70 * 10 + 30 * 50) / 2)
    assert {str(tmp_path / name) for name in ("a.csv", "b.csv")} <= result.inputs.keys()


JUNE = pd.DataFrame({"time": naive("2025-06-13", days=2), "load_mw": 50})


@pytest.mark.parametrize(
    ("profiles", "options", "message"),
    [
        (hourly(load_mw=[50] * 48), {}, "--period-minutes if a row is less than an hour"),
        (JUNE[:24:2], {"hours": 12}, "120 minutes apart"),
        (JUNE, {}, "Pick one with --day"),
        (JUNE, {"day": "2025-06-20"}, "no row for 2025-06-20"),
        (JUNE, {"day": "June"}, "not a date"),
        (JUNE[:47], {"day": "2025-06-14"}, "it has 23 hours"),
        (JUNE[:24].drop(2), {}, "120 minutes after 2025-06-13 01:00"),
        (JUNE.iloc[[0, 1, 2, *range(2, 24)]], {}, "appears twice"),
        ([JUNE[:24], JUNE[:24]], {}, "in an earlier table too"),
        ([JUNE[:24], JUNE[24:].rename(columns={"load_mw": "gen:0"})], {}, "begins at 2025-06-14"),
        (hourly(load_mw=[50] * 24), {"day": AUTUMN}, "no profile has dates"),
        (hourly(load_mw=[50] * 24), {"period_minutes": 7}, "not a length"),
    ],
)
def test_times_that_do_not_make_a_day(profiles, options, message):
    with pytest.raises(gridils.InputError, match=message):
        run(market(), profiles, **options)


def halves(net, load_mw, **options):
    return run(net, hourly(load_mw=load_mw), hours=len(load_mw) // 2, period_minutes=30, **options)


OFF = {"initial_h": -9, "min_mw": 10.0}
HALF_HOURS = {
    "start cost": ({"dear": OFF | {"start_cost": 300.0}}, [50, 150], 2000 + 300),
    "ramp": ({"cheap": {"ramp_up_mw_per_h": 40.0}}, [30, 90], (300 + 500 + 2000) / 2),
    "minimum up": ({"dear": OFF | {"min_up_h": 1.2}}, [50, 150, 50, 50, 50, 50], 3000 + 400),
    "initially up": ({"dear": {"min_mw": 10.0, "min_up_h": 2.2, "initial_h": 1.7}}, [50] * 2, 700),
    "energy lost": (
        {"load": {"participation": 0.5, "bid_per_mwh": 20.0, "max_curtail_mwh": 10.0}},
        [150, 150],
        3500 - 10 * 30,
    ),
}


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("name", HALF_HOURS)
def test_times_and_rates_in_half_hours(name, method):
    changes, load_mw, cost = HALF_HOURS[name]
    result = halves(market(**changes), load_mw, method=method)
    assert (result.status, result.objective) == ("solved", pytest.approx(cost))


@pytest.mark.parametrize("method", METHODS)
def test_storage_prices_and_payments_in_half_hours(method):
    """10 MWh fill at 25 MW less a fifth, and give 20 MW for half an hour."""
    store(net := market(), max_e_mwh=10.0, charge_efficiency=0.8)
    result = halves(net, [50, 150], method=method)
    assert result.status == "solved"
    assert result.objective == pytest.approx((750 + 1000 + 30 * 50) / 2)
    assert result.hours["lmp"].tolist() == pytest.approx([10, 50])
    assert result.load_payment == pytest.approx((500 + 7500) / 2)
    assert result.units["on_h"].iloc[0] == 1


def test_hourly_scenarios_hold_through_half_hours():
    days = scenario_table(a={"load_mw": [250], "out": [None]}, b={"out": ["gen:0"]})
    result = halves(market(), [40, 60], scenarios=days)
    assert result.scenarios["cost"].tolist() == pytest.approx([6000 + 50_000, 2500])
    assert result.not_served_mwh == pytest.approx(25)


def test_two_days_in_turn_cost_what_they_do_at_once(tmp_path):
    net = market(cheap={"ramp_up_mw_per_h": 30.0}, dear=OFF | {"min_up_h": 3, "start_cost": 70.0})
    whole = solve(net, [100, 150, 20, 90])
    first = solve(net, [100, 150])
    assert first.end_state[["initial_h", "initial_mw"]].iloc[1].tolist() == pytest.approx([1, 50])
    first.save(tmp_path)
    # The dear unit must run on, and the cheap one ramps from 10 to 40 MW.
    for after in (first, tmp_path):
        assert solve(net, [20, 90], after=after).objective == pytest.approx(600 + 400 + 2500)
    assert whole.objective == pytest.approx(first.objective + 3500)
    net.gen["name"] = "other"
    with pytest.raises(gridils.InputError, match="not in this net"):
        solve(net, [20, 90], after=first)


@pytest.mark.parametrize(
    ("cheap", "dear", "more", "cost"),
    [
        # It rises by 30 MW a period, so the dear unit gives 70, 40 and 10 MW.
        ({"ramp_up_mw_per_h": 120.0, "initial_mw": 0.0}, {}, {}, 1000 + 40 * 120 / 4),
        ({"min_down_h": 1.0, "initial_h": -0.5}, {}, {}, 1000 + 40 * 100 / 2),
        # The dear unit is full at 20 MW, so the cheap one holds the reserve, at 1.
        (
            {"reserve_cost_per_mwh": 1.0},
            {"reserve_mw": 0.0},
            {"reserve_mw": 20.0},
            800 + 1000 + 20,
        ),
    ],
)
def test_a_profile_takes_nothing_from_a_unit_in_quarter_hours(cheap, dear, more, cost):
    profiles = pd.DataFrame({"period": range(4), "load_mw": 100.0, "gen:0": 100.0} | more)
    result = run(market(cheap, dear), profiles, hours=1, period_minutes=15)
    assert result.objective == pytest.approx(cost)


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize(
    ("times", "first_mw", "second_mw", "response_mw"),
    [
        # Curtailing at 30 pays against the unit at 50, and not against the one at 10.
        ({"min_restore_h": 3}, [120, 50], [120, 120, 120], [0, 0, 20]),
        ({"min_curtail_h": 3}, [50, 120], [50, 50, 50], [10, 10, 0]),
        ({"min_curtail_h": 2}, [120, 120], [120, 50, 50], [20, 0, 0]),
    ],
)
def test_the_next_day_keeps_a_bidders_minimum_times(
    method, times, first_mw, second_mw, response_mw
):
    bid = {"participation": 0.3, "bid_per_mwh": 30.0, "max_curtail_mwh": 1e3, "min_curtail_mw": 10}
    net = market(load=bid | times | {"max_shift_in_mw": 0.0})
    second = solve(net, second_mw, after=solve(net, first_mw, method=method), method=method)
    assert second.status == "solved"
    assert second.demand["response_mw"].tolist() == pytest.approx(response_mw)


def test_a_day_out_of_service_or_without_contracts_is_not_forgotten():
    dear = {"min_mw": 10.0, "start_cost": 500.0, "initial_h": 5.0}
    net = market(dear=dear, load={"load_type": 0.7, "max_calls": 1})
    first = solve(net, [120], contracts=True)
    assert first.called_mwh > 0
    net.gen.loc[1, "in_service"] = False
    second = solve(net, [50, 50], after=first)
    net.gen.loc[1, "in_service"] = True
    third = solve(net, [150], after=second, contracts=True)
    assert third.objective == pytest.approx(1000 + 2500 + 500)


def test_times_that_do_not_follow_on_or_line_up_are_named():
    days = pd.DataFrame(numbered(24, 25, 24) | {"load_mw": 50.0})
    sunday = run(market(), days, day="2016-10-30")
    assert not run(market(), days, day="2016-10-31", after=sunday).warnings
    (warning,) = run(market(), days, day="2016-10-29", after=sunday).warnings
    assert "ends at 2016-10-31 00:00, and this day begins at 2016-10-29 00:00" in warning

    morning = pd.DataFrame({"time": ["2020-07-15 06:00", "2020-07-15 07:00"], "load_mw": 50.0})
    night = pd.DataFrame({"time": ["00:00", "01:00"]})
    with pytest.raises(gridils.InputError, match=r"begins at 00:00, .* start at 06:00"):
        run(market(), [morning, night.assign(reserve_mw=5.0)], hours=2)
    shifted = run(market(), morning, hours=2, scenarios=night.assign(scenario="a", load_mw=60.0))
    assert "begins at 00:00" in shifted.warnings[0]
