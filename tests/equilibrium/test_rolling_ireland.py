"""The Irish outage case, against the paper and against a separate implementation of it."""

import numpy as np
import pandas as pd
import pytest
from equilibrium_cases import IRELAND

import gridils
from gridils.equilibrium.case import read_case
from gridils.equilibrium.policy import Policy
from gridils.equilibrium.rolling import Rolls, read_rolling
from gridils.equilibrium.solve import clear

TABLE_B7 = """35 64 74 73 69 63 58 52 47 42 38 34 31 28 25 23 21 19 17 16 14 13 12 11
              10 10 9 8 8 7 7 6 6 5 5 5 4 4 4 4 3 3 3 3 3 3 2 2"""


def ireland(**rolling):
    tables = {
        name: IRELAND / "rolling" / f"{name}.csv" for name in ("plants", "consumers", "hourly")
    }
    return {**tables, "rolling": rolling}


@pytest.fixture(scope="module")
def compared():
    return gridils.equilibrium("rolling", policy="all")


@pytest.fixture(scope="module")
def policies(compared):
    return compared.policies.set_index("policy")


def test_outage_probabilities_are_table_b7(compared):
    paths = compared.paths.query("policy == 'base'")
    assert paths["probability"].to_numpy() == pytest.approx(
        np.array(TABLE_B7.split(), dtype=float) / 1000, abs=5e-4
    )
    assert compared.mean_outage_h == pytest.approx(11.999, abs=1e-3)


@pytest.mark.parametrize(
    ("policy", "cost_m", "shed_mwh"),
    [
        ("base", 118.1632, 5103.2),
        ("no-passive", 129.6896, 4434.9),
        ("no-passive-no-apu", 142.2971, 4832.8),
        ("rotational", 176.8477, 3058.9),
        ("rotational-no-apu", 218.0422, 3392.1),
        ("no-active-no-apu", 248.9810, 2193.8),
    ],
)
def test_cost_and_shedding_by_policy(policies, policy, cost_m, shed_mwh):
    assert policies.loc[policy, "consumer_cost"] / 1e6 == pytest.approx(cost_m, abs=1e-4)
    assert policies.loc[policy, "shed_mwh"] == pytest.approx(shed_mwh, abs=0.1)


def test_base_case_and_market_power(compared, policies):
    base, competitive = policies.loc["base"], policies.loc["no-market-power"]
    assert compared.consumer_cost == pytest.approx(118_163_240, rel=1e-6)
    assert policies.loc["apu-to-market", "consumer_cost"] == pytest.approx(118_163_240, rel=1e-6)
    assert competitive.consumer_cost == pytest.approx(23_727_273, rel=1e-5)
    assert competitive.shed_mwh == pytest.approx(420.16, rel=1e-5)
    assert base.consumer_cost / competitive.consumer_cost == pytest.approx(4.98, abs=0.01)
    assert base.shed_mwh / competitive.shed_mwh == pytest.approx(12.15, abs=0.01)
    profit = compared.firms.pivot(index="firm", columns="policy", values="profit")
    gain_percent = 100 * (profit["base"] / profit["no-market-power"] - 1)
    assert gain_percent.tolist() == pytest.approx([458, 486, 541, 1139, 331], abs=1)


def test_the_papers_ranking_of_policies(policies):
    ranked = policies.loc[["base", "no-passive", "rotational", "no-active-no-apu"]]
    assert (np.diff(ranked["consumer_cost"]) > 0).all()
    base, worst = ranked.iloc[0], ranked.iloc[-1]
    assert worst.consumer_cost / base.consumer_cost == pytest.approx(2.11, abs=0.01)
    assert base.shed_mwh / worst.shed_mwh == pytest.approx(2.33, abs=0.01)


def test_every_policy_carries_its_proof(compared, policies):
    worst = compared.residuals.groupby("policy")["residual"].agg(["max", "count"])
    assert set(worst.index) == set(policies.index)
    assert (worst["max"] < 1e-4).all()
    assert (worst["count"] == 5 + 2 + 1).all()


def test_distinct_rolls_are_solved_once(policies):
    assert policies.loc["base", "solved_rolls"] <= 277
    # Without fuel, a roll is known by its hour of the day and whether the plant is out.
    assert policies.loc["no-passive-no-apu", "solved_rolls"] == 2 * 24


def test_first_roll(compared):
    first = compared.hours.query("policy == 'base'").iloc[0]
    assert first.price_per_mwh == pytest.approx(1580.485, abs=0.01)
    assert first.own_mw == pytest.approx(116.378, abs=0.01)
    assert first.fuel_left_mwh == pytest.approx(1000 - 116.378, abs=0.01)


def test_price_at_the_peak_without_own_generation():
    case, rolling = read_rolling(read_case(IRELAND / "rolling" / "case.toml"))
    rolls = Rolls(case, Policy("bare", own_generation=False), rolling)
    periods = rolls.certain(17, rolls.first_stock[None], np.array([1]))
    assert periods.price_slope[0] == pytest.approx(6.20225, rel=1e-5)
    assert clear(rolls.market, periods).clearing.price[0, 0] == pytest.approx(4054.534, rel=1e-5)


def test_other_conjectures(policies):
    printed = gridils.equilibrium("rolling", conjecture="printed")
    competitive = policies.loc["no-market-power"]
    assert printed.consumer_cost == pytest.approx(59_282_839, rel=1e-6)
    assert printed.shed_mwh / competitive.shed_mwh == pytest.approx(4.88, abs=0.01)
    logical = gridils.equilibrium(
        "rolling", policy="no-active-no-apu", conjecture="shedding-groups"
    )
    assert logical.consumer_cost / 118_163_240 == pytest.approx(6.1, abs=0.05)


@pytest.mark.parametrize(
    ("location", "scale", "mean_h", "costs_m", "tolerance"),
    [
        (2.233, 1, 11.999, [121.538, 120.817, 119.109, 118.163, 120.073], 0.001),
        (1.519, 0.75, 5.991, [103.52, 102.84, 101.90, 100.85, 103.03], 0.01),
    ],
)
def test_a_day_is_the_best_foresight(location, scale, mean_h, costs_m, tolerance):
    case = ireland(horizon=2, outage_lognormal={"location": location, "scale": scale})
    result = gridils.equilibrium("rolling", case, foresight=[2, 6, 12, 24, 48])
    assert result.mean_outage_h == pytest.approx(mean_h, abs=1e-3)
    assert (result.foresight["consumer_cost"] / 1e6).tolist() == pytest.approx(
        costs_m, abs=tolerance
    )
    assert result.residuals["residual"].max() < 1e-4


def test_value_of_information():
    found = gridils.equilibrium("rolling", information=True).information
    paper = found.query("definition == 'paper'")
    assert (paper["value"] / 1e6).tolist() == pytest.approx([14.99, 0.32], abs=0.01)
    assert paper["value_percent"].tolist() == pytest.approx([21.0, 0.4], abs=0.05)
    assert (found.query("definition == 'textbook'")["value"] > 0).all()


def test_with_the_published_limit_only_the_base_case_is_feasible():
    names = ["no-active-no-apu", "base", "no-passive", "rotational"]
    names += ["no-passive-no-apu", "rotational-no-apu"]
    result = gridils.equilibrium("rolling", policy=names, max_shed_mw=500)
    policies = result.policies.set_index("policy")
    assert result.status == "infeasible"
    assert np.isnan(result.consumer_cost)
    assert "Hour 18 is 60 MW short" in result.reason
    assert policies.loc["base", "consumer_cost"] == pytest.approx(118_163_240, rel=1e-6)
    assert (policies.drop("base")["status"] == "infeasible").all()
    assert len(result.warnings) == 4
    for name in names[0], *names[4:]:
        short = result.shortages[result.shortages["policy"] == name]
        assert dict(zip(short["hour"], short["short_mw"], strict=True)) == {18: 60, 19: 58}
    for name in names[2:4]:
        assert "seen from hour 43" in policies.loc[name, "reason"]


def test_the_printed_size_of_generator_2_is_infeasible():
    case = ireland(outage_lognormal={"location": 2.233, "scale": 1})
    case["plants"] = pd.read_csv(case["plants"]).replace({"capacity_mw": {1000: 100}})
    assert gridils.equilibrium("rolling", case, max_shed_mw=500).status == "infeasible"


def test_very_unlikely_scenarios_pass_the_proof_too():
    case = ireland(hours=8, outage_lognormal={"location": 1, "scale": 0.25})
    result = gridils.equilibrium("rolling", case)
    assert result.status == "solved"
    assert result.residuals["residual"].max() < 1e-4
    assert any("less likely than" in note for note in result.notes)
