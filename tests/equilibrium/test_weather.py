"""Weather tables, their conversion to capacity factors, and representative years."""

import sys
from pathlib import Path

import numpy as np
import pandas as pd
import pvlib
import pytest
from scipy import signal

from gridils import InputError
from gridils.equilibrium.weather.read import read_weather
from gridils.equilibrium.weather.synthetic import synthetic_profiles
from gridils.equilibrium.weather.years import periodograms, representative_years
from gridils.io.case_file import Section


def weather(needed="w", **settings):
    return read_weather(Section(settings, "weather", Path()), [needed])


def cycles(period_h, means, hours=240):
    return np.add.outer(means, 0.2 * np.sin(2 * np.pi * np.arange(hours) / period_h))


def test_periodograms_match_scipy():
    series = np.random.default_rng(0).random((3, 101))
    assert periodograms(series) == pytest.approx(signal.periodogram(series)[1][:, 1:] / 2)


def test_years_cluster_by_rhythm_and_are_cut_into_terciles():
    daily = cycles(24, 0.3 + 0.01 * np.array([8, 0, 4, 1, 7, 3, 5, 2, 6]))
    slow = cycles(120, np.array([0.5, 0.3, 0.4]))
    found = representative_years(np.r_[daily, slow])
    assert found["cluster"].tolist() == [1] * 9 + [2] * 3
    assert (12 * found["probability"]).tolist() == pytest.approx(
        [0, 0, 3, 3, 3, 0, 0, 0, 0, 1, 1, 1]
    )
    assert found["tercile"][9:].tolist() == ["upper", "lower", "middle"]
    three = np.r_[daily, slow, cycles(12, np.array([0.35]))]
    assert representative_years(three)["cluster"].max() == 3
    assert (representative_years(three, 1)["probability"] > 0).sum() == 3


def test_a_table_of_many_years_becomes_scenarios():
    shares = cycles(24, np.array([0.3, 0.31, 0.32, 0.4, 0.41, 0.42, 0.5, 0.51, 0.52]))
    table = pd.DataFrame(shares.T, columns=pd.RangeIndex(2001, 2010, name="year"))
    table = table.melt(value_name="w").assign(hour=np.tile(np.arange(1, 241), 9), unused="x")
    found = weather(table=table.sample(frac=1, random_state=0), representative=True, clusters=1)
    assert found.scenarios["year"].tolist() == ["2002", "2005", "2008"]
    assert found.profiles["w"] == pytest.approx(shares[[1, 4, 7]])


def test_a_leap_day_is_dropped_among_common_years():
    time = pd.date_range("2003-01-01", "2004-12-31 23:00", freq="h", tz="Etc/GMT-1")
    found = weather(table=pd.DataFrame({"time": time.astype(str), "w": time.day / 31}))
    assert found.profiles["w"].shape == (2, 8760)
    assert (found.profiles["w"][0] == found.profiles["w"][1]).all()


@pytest.mark.parametrize(
    ("columns", "fault"),
    [
        ({"hour": [1, 2, 4], "w": 0.5}, "row 3: this row does not come one hour after"),
        ({"hour": [1, 1], "w": 0.5}, "one hour after"),
        ({"hour": [1, 2], "w": [0.5, 35]}, "out of range"),
        ({"hour": [1, 2], "w": [0.5, None]}, "row 2: w is blank"),
        ({"hour": [1], "v": [0.5]}, "no column 'w'"),
        ({"year": [1, 1, 2], "hour": [1, 2, 1], "w": 0.5}, "1 has 2, 2 has 1"),
        ({"time": ["01/02/2015 00:00"], "w": 0.5}, "day or its month first"),
        ({"time": ["18:00"], "w": 0.5}, "no date"),
        ({"time": ["soon"], "w": 0.5}, "row 1: .soon. is not an hour"),
    ],
)
def test_bad_tables(columns, fault):
    with pytest.raises(InputError, match=fault):
        weather(table=pd.DataFrame(columns))


def test_wind_follows_the_logarithmic_profile_and_the_power_curve():
    # From 10 m to 100 m over a roughness of 0.1 m, speed grows by ln 1000 / ln 100 = 1.5.
    table = pd.DataFrame({"hour": [1, 2, 3, 4], "u10": np.array([0.5, 8, 15, 40]) / 1.5})
    site = {"speed": "u10", "height_m": 10, "hub_height_m": 100, "roughness_m": 0.1}
    found = weather(table=table, wind={"w": {**site, "turbine": "E-82/2000", "loss": 0.1}})
    # Enercon's curve gives 815 kW at 8 m/s.
    assert found.profiles["w"][0] == pytest.approx(0.9 * np.array([0, 815 / 2000, 1, 0]))


@pytest.fixture(scope="module")
def greensboro():
    """A measured typical year that ships with pvlib, its hours labelled by their start."""
    file = Path(pvlib.__file__).parent / "data" / "723170TYA.CSV"
    data, _ = pvlib.iotools.read_tmy3(file)
    data.index = pd.date_range("1990-01-01", periods=8760, freq="h", tz="Etc/GMT+5")
    return data.assign(time=data.index.astype(str))[["time", "ghi", "temp_air"]]


SITE = {"irradiance": "ghi", "temperature": "temp_air", "latitude": 36.1, "longitude": -79.95}


def test_pv_yield_follows_the_irradiance(greensboro):
    def full_load_h(**more):
        return weather(table=greensboro, pv={"w": {**SITE, **more}}).profiles["w"].sum()

    # A flat module gets the horizontal irradiance, and loses a few percent to heat.
    flat_h = full_load_h(tilt_degree=0, loss=0)
    assert 0.94 < flat_h / (greensboro["ghi"].sum() / 1000) < 1
    assert 1.05 < full_load_h(tilt_degree=30) / (0.86 * flat_h) < 1.15


@pytest.mark.parametrize("spelling", ["%d.%m.%Y %H:%M%z", "%m/%d/%Y %I:%M %p %z"])
def test_other_spellings_of_the_times_give_the_same_sun(greensboro, spelling):
    time = greensboro.index[:72] + pd.Timedelta(minutes=30)
    iso, other = (
        weather(table=greensboro[:72].assign(time=texts), pv={"w": SITE}).profiles["w"]
        for texts in (time.astype(str), time.strftime(spelling))
    )
    assert iso.any()
    assert other == pytest.approx(iso)


def test_local_times_without_an_offset_are_noticed(greensboro):
    table = greensboro.assign(time=greensboro["time"].str[:19]).iloc[:240]
    with pytest.raises(InputError, match="sunshine while it is night"):
        weather(table=table, pv={"w": SITE})


def test_a_missing_extra_is_named(monkeypatch):
    monkeypatch.setitem(sys.modules, "windpowerlib", None)
    with pytest.raises(InputError, match=r"gridils\[weather\]"):
        weather(table=pd.DataFrame({"hour": [1], "u": [5]}), wind={"w": {"speed": "u"}})


def test_synthetic_weather_is_what_the_manual_says():
    profiles = synthetic_profiles(6, seed=0)
    wind = np.array([profiles[f"wind_{region}"].ravel() for region in (1, 2, 3)])
    assert 0.30 < wind.mean() < 0.35
    assert np.corrcoef(wind)[np.triu_indices(3, 1)] == pytest.approx(0.75, abs=0.05)
    assert not profiles["pv"][:, ::24].any()
    assert (synthetic_profiles(2, seed=0)["pv"] == profiles["pv"][:2]).all()
