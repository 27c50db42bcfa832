"""Round numbers put demand exactly on a step, where a range of prices fits."""

import numpy as np
import pytest
from equilibrium_cases import case, group, hourly, plant, triangle
from nets import two_bus

import gridils

DAY_MW = [60] * 8 + [80] * 9 + [100] * 2 + [70] * 5
# Base load pays beyond 100,000 / 60 hours a year, so it covers 80 MW and peakers the rest.
GREENFIELD_COST = 80 * 150_000 + 20 * 50_000 + 365 * (20 * (sum(DAY_MW) - 40) + 80 * 40)


def greenfield(town=None, **long_term):
    plants = [
        plant("base", 0, 20, investment_per_mw_year=150_000),
        plant("peak", 0, 80, investment_per_mw_year=50_000),
    ]
    groups = [{"name": "town", "shed_cost_per_mwh": 3000, **(town or {})}]
    days = [{"first": 1, "count": 2, "weight": 182.5}]
    return case(
        plants, groups, hourly=hourly(demand_mw=DAY_MW), long_term={"days": days, **long_term}
    )


def long_term(source, **options):
    return gridils.equilibrium("long-term", source, jobs=1, **options)


def is_flagged(result, price="energy price"):
    return any(f"{price} is not unique" in warning for warning in result.warnings)


@pytest.mark.parametrize("method", ["whole", "benders"])
def test_a_year_of_equal_days_costs_what_its_plants_cost(method):
    result = long_term(greenfield(), method=method)
    assert result.consumer_cost == pytest.approx(GREENFIELD_COST, rel=1e-6)
    assert result.plants["profit"].tolist() == pytest.approx([0, 0], abs=100)
    assert not result.warnings


def test_with_a_store_too_new_plants_only_break_even():
    days = [{"first": 1, "count": 2, "weight": 183}]
    source = greenfield({"storage_mw": 10, "storage_mwh": 10}, hours_per_year=8784, days=days)
    result = long_term(source)
    assert result.built_mw == pytest.approx(95)
    assert result.plants["profit"].tolist() == pytest.approx([0, 0], abs=1)


def test_a_target_equal_to_the_peak_leaves_the_capacity_price_open():
    result = long_term(greenfield(capacity_target_mw=100), full_year=False)
    assert result.capacity_price_per_mw_year == pytest.approx(50_000)
    assert result.consumer_cost == pytest.approx(GREENFIELD_COST)
    assert is_flagged(result, "capacity price")


def test_a_year_unlike_its_sample_is_called_out():
    source = greenfield(hours_per_year=72, days=[{"first": 1, "count": 1, "weight": 3}])
    source["plants"]["investment_per_mw_year"] /= 100
    source["hourly"] = hourly(demand_mw=DAY_MW * 2 + [150] * 24)
    assert any("no equilibrium of the year" in warning for warning in long_term(source).warnings)


def test_a_plant_that_costs_nothing_to_keep_does_not_close():
    source = case([plant("unit", 500, 30)], [group()], long_term={"hours_per_year": 2})
    assert long_term(source).closed_mw == 0


def test_a_step_on_the_sample_days_is_flagged():
    plants = [plant("a", 100, 10), plant("b", 50, 70)]
    result = long_term(case(plants, [group()], long_term={"hours_per_year": 2}), full_year=False)
    assert result.consumer_cost == pytest.approx(2 * 100 * 70)
    assert is_flagged(result)


@pytest.mark.parametrize(("town", "price"), [({"shed_cost_per_mwh": 3000}, 3000), ({}, 10)])
def test_behind_a_line_that_is_exactly_full(town, price):
    source = case([plant("a", 500, 10, bus="1")], [group(bus="2", **town)], rolling={"hours": 1})
    result = gridils.equilibrium("rolling", source, net=two_bus(rating_mva=100), horizon=1)
    assert result.buses["mean_price_per_mwh"].tolist() == pytest.approx([10, price])
    assert is_flagged(result)


def test_a_mesh_at_the_onset_of_congestion_prices_the_next_megawatt():
    """Line 1-3 takes 2/3 of 150 MW. One more MW at bus 3 costs 2 * 30 - 10."""
    plants = [plant("cheap", 500, 10, bus="1"), plant("dear", 500, 30, bus="2")]
    source = case(plants, [group(demand_mw=150, bus="3")], rolling={"hours": 1, "horizon": 1})
    result = gridils.equilibrium("rolling", source, net=triangle(limit_mw=100))
    assert result.buses["mean_price_per_mwh"].tolist() == pytest.approx([10, 30, 50])
    assert is_flagged(result)


@pytest.mark.parametrize(
    ("town", "demand_mw"),
    [
        ({"storage_mw": 50, "storage_mwh": 50}, [80, 120]),
        ({"own_mw": 50, "own_cost_per_mwh": 40, "fuel_mwh": 20}, [110, 110]),
    ],
)
def test_a_store_or_a_tank_that_exactly_fills_the_gap(town, demand_mw):
    plants, groups = [plant("a", 100, 10), plant("b", 100, 500)], [{"name": "town", **town}]
    source = case(plants, groups, hourly=hourly(demand_mw=demand_mw), rolling={"hours": 1})
    result = gridils.equilibrium("rolling", source, horizon=2)
    np.testing.assert_allclose(result.hours["price_per_mwh"], 500)
    assert is_flagged(result)
