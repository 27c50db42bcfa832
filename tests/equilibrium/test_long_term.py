"""Investment: closed forms, the Irish case's weather-free findings, and Benders."""

import numpy as np
import pandas as pd
import pytest
from equilibrium_cases import case, group, hourly, plant, random_case
from nets import random_grid

import gridils


def long_term(source=None, **options):
    return gridils.equilibrium("long-term", source, **{"jobs": 1, **options})


@pytest.fixture(scope="module")
def ireland():
    return long_term(policy="all", full_year=False)


def test_ireland_builds_mid_merit_up_to_the_target(ireland):
    table = ireland.technologies
    conventional = table[~table["technology"].str.startswith("wind")].groupby("policy")
    net_mw = conventional["built_mw"].sum() - conventional["closed_mw"].sum()
    assert net_mw.tolist() == pytest.approx([6786 - 5307] * 4, abs=0.01)
    assert table.query("technology in ['new baseload', 'new peakload']")["built_mw"].max() < 0.1
    new = ireland.plants.query("policy == 'base' and technology == 'new mid merit'")["built_mw"]
    assert new.tolist() == pytest.approx([new.mean()] * 5)
    # Idle baseload stays only for the capacity price, which must pay its maintenance.
    assert ireland.policies["capacity_price_per_mw_year"].tolist() == pytest.approx(
        [41667] * 4, abs=1
    )
    assert ireland.policies["shed_mwh"].max() < 0.01
    assert ireland.residuals["residual"].max() < 1e-4


def test_ireland_effects_of_shifting_and_the_premium(ireland):
    policies = ireland.policies.set_index("policy")
    assert policies.loc["base", "co2_t"] < policies.loc["no-shifting", "co2_t"]
    assert policies.loc["no-premium", "co2_t"] < policies.loc["no-premium-no-shifting", "co2_t"]
    premium_cost = (
        policies.loc["base", "consumer_cost"] - policies.loc["no-premium", "consumer_cost"]
    )
    assert 150e6 < premium_cost < 250e6
    energy = ireland.consumers.pivot(index="name", columns="policy", values="energy_cost")
    change = energy["base"] / energy["no-shifting"]
    assert change["households"] < change["industry"]
    wind = ireland.technologies[ireland.technologies["technology"].str.startswith("wind")]
    built_mw = wind.groupby("policy")["built_mw"].sum()
    assert built_mw["no-premium"] < 0.1
    assert built_mw["base"] >= built_mw["no-premium"]
    assert {"exit by plant", "shifting", "output by plant"} <= set(ireland.not_unique["quantity"])
    assert "investment by plant" not in set(ireland.not_unique["quantity"])
    assert any("synthetic" in warning for warning in ireland.warnings)


def test_ireland_over_the_full_year():
    result = long_term()
    base = result.consumers
    assert base["demand_mwh"].sum() == pytest.approx(33.6e6, rel=1e-4)
    assert result.shed_mwh < 0.01
    firms = result.firms
    assert base["energy_cost"].sum() == pytest.approx(firms["energy_revenue"].sum())
    assert base["capacity_cost"].sum() == pytest.approx(6786 * 41667, rel=1e-6)
    premiums = firms["premium_revenue"].sum() + base["premium_revenue"].sum()
    assert base["premium_cost"].sum() == pytest.approx(premiums)
    duration = result.price_duration
    assert duration["duration_h"].iloc[-1] == pytest.approx(8784)
    assert duration["price_per_mwh"].iloc[-1] == pytest.approx(-23, abs=1e-4)
    assert result.residuals["residual"].max() < 1e-4


def peak_load(**settings):
    """Ten hours: one of 100 MW and nine of 60. Only base load is worth building for the nine."""
    return case(
        [
            plant("base", 0, 10, investment_per_mw_year=200, co2_t_per_mwh=1),
            plant("peak", 0, 50, investment_per_mw_year=30, maintenance_per_mw_year=10),
        ],
        [{"name": "town"}],
        hourly=hourly(demand_mw=[100] + [60] * 9),
        long_term={"hours_per_year": 10, **settings},
    )


@pytest.mark.parametrize("method", ["whole", "benders"])
def test_peak_load_pricing(method):
    result = long_term(peak_load(), method=method, full_year=False)
    assert result.plants["built_mw"].tolist() == pytest.approx([60, 40], abs=1e-4)
    assert result.plants["profit"].tolist() == pytest.approx([0, 0], abs=0.05)
    assert result.price_duration["price_per_mwh"].max() == pytest.approx(50 + 40, abs=1e-3)
    assert result.consumer_cost == pytest.approx(60 * (200 + 100) + 40 * (40 + 50), rel=1e-5)
    assert result.co2_t == pytest.approx(600, abs=1e-3)


def test_the_auction_pays_for_derated_spare_capacity():
    source = peak_load(capacity_target_mw=120)
    source["plants"]["derating"] = [1, 0.5]
    result = long_term(source, full_year=False)
    assert result.plants["built_mw"].tolist() == pytest.approx([60, 120], abs=1e-4)
    assert result.capacity_price_per_mw_year == pytest.approx(40 / 0.5, abs=1e-3)
    assert result.consumers["capacity_cost"].sum() == pytest.approx(120 * 80)


def test_a_plant_that_does_not_earn_its_maintenance_closes():
    plants = [
        plant("cheap", 80, 10, maintenance_per_mw_year=5),
        plant("old", 100, 40, maintenance_per_mw_year=50),
        plant("kept", 5, 900, maintenance_per_mw_year=50, can_exit=False),
    ]
    result = long_term(case(plants, [group()], long_term={"hours_per_year": 10}), full_year=False)
    assert result.plants["closed_mw"].tolist() == pytest.approx([0, 80, 0], abs=1e-4)
    assert result.policies["mean_price_per_mwh"][0] == pytest.approx(40 + 50 / 10)


@pytest.mark.parametrize("method", ["whole", "benders"])
def test_too_little_may_be_built(method):
    source = peak_load()
    source["plants"]["max_investment_mw"] = [70, 20]
    result = long_term(source, method=method)
    assert result.status == "infeasible"
    assert "Hour 1 is 10 MW short" in result.reason
    source["long_term"]["capacity_target_mw"] = 115
    assert "auction is 25 MW short" in long_term(source, method=method).reason


def test_idle_plants_of_any_kind_can_trade_their_exit():
    plants = [
        plant(name, 200, cost, maintenance_per_mw_year=5) for name, cost in (("a", 1), ("b", 9))
    ]
    source = case(plants, [group()], long_term={"hours_per_year": 2, "capacity_target_mw": 300})
    result = long_term(source)
    assert result.closed_mw == pytest.approx(100)
    assert result.not_unique.values.tolist() == [["exit by plant", "a, b can trade it at no cost"]]


def test_benders_does_not_call_a_very_dear_market_infeasible():
    source = two_winds()
    source["plants"] = source["plants"].iloc[:1]
    source["weather"]["table"]["wind"] = [1.0, 0.01]
    for method in ("whole", "benders"):
        result = long_term(source, method=method, full_year=False)
        assert result.built_mw == pytest.approx(100 / 0.01, rel=1e-6)


def test_a_peak_that_the_sample_days_miss_is_reported():
    source = peak_load(hours_per_year=48, days=[{"first": 1, "count": 1, "weight": 2}])
    source["hourly"] = hourly(demand_mw=[60] * 30 + [75] + [60] * 17)
    result = long_term(source)
    assert result.status == "infeasible"
    assert result.shortages[["hour", "short_mw"]].values.tolist() == [[31, pytest.approx(15)]]


def two_winds():
    """One hour of 100 MW. Wind blows at 1 or 0.5, equally often, and gas costs 100."""
    weather = pd.DataFrame({"year": [1, 2], "hour": [1, 1], "wind": [1.0, 0.5]})
    return case(
        [plant("wind", 0, 0, profile="wind", investment_per_mw_year=30), plant("gas", 500, 100)],
        [group()],
        weather={"table": weather},
        long_term={"hours_per_year": 1},
    )


def test_value_of_information_by_hand():
    result = long_term(two_winds(), information=True, full_year=False)
    assert result.built_mw == pytest.approx(100, abs=1e-4)
    stochastic = 100 * 30 + 50 * 100 / 2
    informed = (100 * 30 + 200 * 30) / 2
    naive_mw = 100 / 0.75
    naive = naive_mw * 30 + (100 - naive_mw / 2) * 100 / 2
    values = result.information.set_index(["definition", "of", "measure"])["value"]
    assert values["textbook", "objective", "EVPI"] == pytest.approx(stochastic - informed)
    assert values["textbook", "objective", "VSS"] == pytest.approx(naive - stochastic)
    # With free entry and constant costs, consumers pay exactly the cost of each market.
    assert values["paper", "consumer cost", "EVPI"] == pytest.approx(stochastic - informed)
    assert values["paper", "consumer cost", "VSS"] == pytest.approx(naive_mw * 30 - stochastic)
    assert values["paper", "profit", "EVPI"] == pytest.approx(0, abs=1e-4)


def test_acting_on_the_mean_can_leave_a_scenario_short():
    source = two_winds()
    source["plants"] = source["plants"].iloc[:1]
    values = long_term(source, information=True, full_year=False).information
    assert values.query("definition == 'textbook' and measure == 'VSS'")["value"].item() == np.inf


def test_identical_firms_solved_as_one_match_firms_solved_apart():
    def firms(step):
        plants = [
            plant(name, 10, 20 + step * at, cost_slope=0.1, investment_per_mw_year=90)
            for at, name in enumerate("abc")
        ]
        source = case(plants, [group()], long_term={"hours_per_year": 10})
        return long_term(source, full_year=False)

    pooled, apart = firms(0), firms(1e-9)
    assert pooled.plants["built_mw"].tolist() == pytest.approx([100 / 3 - 10] * 3)
    assert pooled.policies["mean_price_per_mwh"][0] == pytest.approx(20 + 0.2 * 100 / 3 + 9)
    assert pooled.plants["profit"].tolist() == pytest.approx(apart.plants["profit"].tolist())


@pytest.mark.parametrize(("seed", "on_net"), [(44, False), (33, True)])
def test_benders_equals_the_whole_solve(seed, on_net):
    net = random_grid(seed) if on_net else None
    source = random_case(seed, years=3, bus_count=len(net.bus) if on_net else 0)
    whole, split = (
        long_term(source, net=net, method=method, full_year=False)
        for method in ("whole", "benders")
    )
    assert split.status == "solved"
    assert split.residuals["residual"].max() < 1e-4
    assert split.plants["capacity_mw"].tolist() == pytest.approx(
        whole.plants["capacity_mw"], abs=1e-2
    )
    assert split.consumer_cost == pytest.approx(whole.consumer_cost, rel=1e-5)
    assert split.capacity_price_per_mw_year == pytest.approx(
        whole.capacity_price_per_mw_year, abs=0.01
    )


def test_workers_give_the_same_answer():
    alone, shared = (long_term(peak_load(window_h=5), method="benders", jobs=n) for n in (1, 2))
    pd.testing.assert_frame_equal(alone.plants, shared.plants)
