"""Each kind of player against a closed form, and nobody gaining by a deviation."""

from dataclasses import replace

import casadi
import numpy as np
import pandas as pd
import pytest
from equilibrium_cases import case, group, hourly, plant, random_case

import gridils
from gridils.equilibrium import solve
from gridils.equilibrium.case import read_case
from gridils.equilibrium.long_term import LongTermModel, read_long_term
from gridils.equilibrium.policy import Policy
from gridils.equilibrium.proof import passes, prove
from gridils.equilibrium.rolling import Rolls, read_rolling
from gridils.equilibrium.solve import clear
from gridils.solvers.convex import solve_clarabel, solve_piqp

ELASTIC = {"shed_cost_per_mwh": 100, "shed_cost_slope": 1}


def rolling(plants, consumers, hours=1, horizon=1, policy="base", **more):
    settings = {"hours": hours, "horizon": horizon, **more.pop("rolling", {})}
    source = case(plants, consumers, rolling=settings, **more)
    return gridils.equilibrium("rolling", source, policy=policy)


@pytest.mark.parametrize("count", [1, 2, 5])
def test_price_makers_reach_the_cournot_price(count):
    # Demand is price = 400 - 2 q, and each firm's two units cost 20 and 21.
    plants = [
        plant(f"{firm}{unit}", 500, 20 + unit, firm=str(firm), price_maker=True)
        for firm in range(count)
        for unit in range(2)
    ]
    result = rolling(plants, [group(demand_mw=200, shed_cost_per_mwh=0, shed_cost_slope=1)])
    assert result.hours["price_per_mwh"][0] == pytest.approx((400 + count * 20) / (count + 1))


def test_splitting_a_group_in_halves_changes_nothing():
    maker = [plant("maker", 500, 20, price_maker=True)]
    halves = [group(name, 50, shed_cost_per_mwh=100, shed_cost_slope=2) for name in "ab"]
    for consumers in [group(**ELASTIC)], halves:
        assert rolling(maker, consumers).hours["price_per_mwh"][0] == pytest.approx(160)


@pytest.mark.parametrize("hour", [[1, 2], ["00:00", "01:00"]])
def test_storage_narrows_a_price_gap_to_its_loss(hour):
    result = rolling(
        [plant("unit", 500, 0, cost_slope=0.5)],
        [{"name": "town", "storage_mwh": 99, "storage_mw": 99, "storage_loss": 0.2}],
        hours=2,
        horizon=2,
        hourly=hourly(demand_mw=[20, 100]).assign(hour=hour),
    )
    stored = (0.8 * 100 - 20) / (1 + 0.8**2)
    assert result.hours["price_per_mwh"].tolist() == pytest.approx(
        [20 + stored, 100 - 0.8 * stored]
    )
    assert result.hours["stored_mwh"].tolist() == pytest.approx([stored, 0], abs=1e-6)


def test_own_generation_is_sold_only_where_allowed():
    consumers = [group("works", 10, own_mw=50, own_cost_per_mwh=5), group()]
    result = rolling([plant("unit", 500, 30)], consumers, policy=["base", "apu-to-market"])
    assert result.policies["own_mwh"].tolist() == pytest.approx([10, 50])
    sold = result.settlement.query("role == 'sells'")
    assert sold[["mw", "payment_per_h"]].values.tolist() == [pytest.approx([40, 1200])]


def test_a_premium_on_pv_is_earned_up_to_the_groups_own_demand():
    consumers = [group("roofs", 10, pv_mw=40, pv_profile="sun", pv_premium_per_mwh=7), group()]
    weather = {"table": pd.DataFrame({"hour": [1, 2], "sun": [0.5, 0.1]})}
    result = rolling([plant("unit", 500, 30)], consumers, hours=2, weather=weather)
    assert result.consumers["cost"][0] == pytest.approx(6 * 30 - (10 + 4) * 7)


def test_a_users_own_policies():
    consumers = [group(name, **ELASTIC) for name in "ab"]
    policies = [
        {"name": "spare a", "protected": ["a"]},
        {"name": "turns", "rotation": ["b", "a"], "rotation_h": 2},
    ]
    names = ["base", "spare a", "turns"]
    result = rolling([plant("unit", 170, 30)], consumers, hours=3, policy=names, policies=policies)
    assert result.consumers["shed_mwh"].tolist() == pytest.approx([45, 45, 0, 90, 30, 60])


def test_a_price_on_a_step_is_flagged_and_takes_its_top():
    result = rolling([plant("a", 100, 10), plant("b", 50, 70)], [group()])
    assert result.hours["price_per_mwh"][0] == pytest.approx(70)
    assert any("energy price is not unique" in warning for warning in result.warnings)
    assert not rolling([plant("a", 101, 10), plant("b", 50, 70)], [group()]).warnings


def test_textbook_value_of_information_by_hand():
    """10 MWh of free fuel saves 40 each now; an hour later 100 if the plant is out, else 10."""
    result = gridils.equilibrium(
        "rolling",
        case(
            [plant("out", 200, 10, unreliable=True), plant("mid", 50, 40), plant("top", 200, 100)],
            [{"name": "town", "own_mw": 10, "own_cost_per_mwh": 0, "fuel_mwh": 10}],
            hourly=hourly(demand_mw=[30, 100]),
            rolling={"hours": 1, "horizon": 2, "outage_probabilities": [0.6, 0.4]},
        ),
        information=True,
    )
    waiting, informed, naive = 0.6 * 10 + 0.4 * 100, 0.6 * 40 + 0.4 * 100, 40
    found = result.information.query("definition == 'textbook'")["value"].tolist()
    assert found == pytest.approx([10 * (informed - waiting), 10 * (waiting - naive)])


def solved(seed, model):
    """A market, its periods and its equilibrium."""
    found = read_case(random_case(seed, years=1 if model == "rolling" else 2))
    if model == "rolling":
        rolls = Rolls(found, Policy("base"), settings := read_rolling(found)[1])
        periods = rolls.uncertain(0, rolls.first_stock, *settings.capped(settings.horizon_h))
        return found.market, periods, 0.0, clear(found.market, periods)
    settings = read_long_term(found)
    periods = LongTermModel(found, Policy("base"), settings, "whole", None).sample()
    return (
        found.market,
        periods,
        settings.target_mw,
        clear(found.market, periods, settings.target_mw),
    )


def best_gain(opti, profit, at_equilibrium):
    """How much more than at the equilibrium Ipopt can make of `profit`."""
    variables, values = zip(*at_equilibrium, strict=True)
    now = float(casadi.Function("profit", variables, [profit])(*values))
    opti.minimize(-profit)
    quiet = {"print_level": 0, "sb": "yes", "tol": 1e-10, "bound_relax_factor": 0}
    opti.solver("ipopt", {"print_time": False}, quiet)
    return opti.solve().value(profit) - now


def firm_gain(market, periods, found, firm):
    opti, plants, clearing = casadi.Opti(), market.plants, found.clearing
    profit, sold, chosen = 0, 0, []
    owned = np.flatnonzero(plants.firm == firm)
    for k in owned:
        output, capacity = opti.variable(len(periods)), plants.capacity_mw[k]
        chosen.append((output, clearing.output_mw[:, k]))
        if invested := found.investment:
            built, closed = opti.variable(), opti.variable()
            chosen += [(built, invested.built_mw[k]), (closed, invested.closed_mw[k])]
            opti.subject_to(opti.bounded(0, built, min(plants.max_investment_mw[k], 1e3)))
            opti.subject_to(opti.bounded(0, closed, capacity))
            capacity = capacity + built - closed
            paid = plants.derating[k] * invested.capacity_price_per_mw_year
            profit += capacity * (paid - plants.maintenance_per_mw_year[k])
            profit -= built * plants.investment_per_mw_year[k]
        opti.subject_to(output >= 0)
        opti.subject_to(output <= capacity * casadi.DM(periods.availability[:, k]) + 1e-9)
        margin = plants.premium_per_mwh[k] - plants.cost_per_mwh[k] - plants.cost_slope[k] * output
        profit, sold = profit + casadi.dot(periods.weight, margin * output), sold + output
    more_mw = sold - clearing.output_mw[:, owned].sum(axis=1)
    price = clearing.price[:, 0] - more_mw * periods.price_slope * plants.price_maker[owned[0]]
    return best_gain(opti, profit + casadi.dot(periods.weight, price * sold), chosen)


def group_gain(market, periods, found, k):
    opti, groups, clearing = casadi.Opti(), market.consumers, found.clearing
    limits = {
        "shed_mw": periods.max_shed_mw[:, k], "own_mw": groups.own_mw[k],
        "pv_mw": periods.pv_mw[:, k], "charge_mw": groups.storage_mw[k],
        "discharge_mw": groups.storage_mw[k],
    }  # fmt: skip
    chosen = [(opti.variable(len(periods)), getattr(clearing, name)[:, k]) for name in limits]
    for (variable, _), limit in zip(chosen, limits.values(), strict=True):
        opti.subject_to(opti.bounded(0, variable, limit + 1e-9))
    shed, own, pv, up, down = (variable for variable, _ in chosen)
    stored, burnt = {-1: 0}, {-1: 0}
    for at, before in enumerate(periods.previous):
        stored[at], burnt[at] = stored[before] + up[at] - down[at], burnt[before] + own[at]
        opti.subject_to(opti.bounded(0, stored[at], groups.storage_mwh[k]))
        opti.subject_to(burnt[at] <= min(groups.fuel_mwh[k], 1e6))
    bought = periods.demand_mw[:, k] - shed - own - pv + up - (1 - groups.storage_loss[k]) * down
    if not groups.sells[k]:
        opti.subject_to(bought >= 0)
    cost = bought * clearing.price[:, 0]
    cost += shed * (periods.shed_cost_per_mwh[:, k] + shed * periods.shed_cost_slope[:, k])
    cost += own * (groups.own_cost_per_mwh[k] + own * groups.own_cost_slope[k])
    cost += pv * (groups.pv_cost_per_mwh[k] - groups.pv_premium_per_mwh[k])
    return best_gain(opti, -casadi.dot(periods.weight, cost), chosen)


@pytest.mark.parametrize("model", ["rolling", "long-term"])
@pytest.mark.parametrize("seed", range(6))
def test_no_player_gains_by_deviating(seed, model):
    market, periods, _, found = solved(seed, model)
    gains = [firm_gain(market, periods, found, firm) for firm in market.plants.firms]
    gains += [group_gain(market, periods, found, k) for k in range(len(market.consumers))]
    # A negative gain would mean that the equilibrium breaks the player's own limits.
    assert gains == pytest.approx([0] * 7, abs=1e-3)


@pytest.mark.parametrize("model", ["rolling", "long-term"])
def test_the_proof_catches_any_spoiled_number(model):
    market, periods, target_mw, found = solved(4, model)
    least_likely = periods.weight.argmin()
    for name, values in vars(found.clearing).items():
        for column in range(values.shape[1]):
            # The value of an empty or full store can be any in a range.
            for error in (1e3 if name.endswith("value") else 0.01, np.nan):
                spoiled = values.copy()
                spoiled[least_likely, column] += error
                clearing = replace(found.clearing, **{name: spoiled})
                assert not passes(prove(market, periods, clearing, found.investment, target_mw)), (
                    name
                )
    for name, values in vars(found.investment).items() if found.investment else ():
        investment = replace(found.investment, **{name: values + 0.01})
        assert not passes(prove(market, periods, found.clearing, investment, target_mw)), name


def giving_up(program):
    found = solve_piqp(program)
    lost = found.x * np.nan
    return replace(found, status="infeasible", message="gave up", x=lost, bound_price=lost)


def test_clarabel_takes_over_with_the_same_answer(monkeypatch):
    first = solved(1, "long-term")[3]
    monkeypatch.setattr(solve, "SOLVERS", (giving_up, solve_clarabel))
    second = solved(1, "long-term")[3]
    assert second.clearing.price == pytest.approx(first.clearing.price, abs=1e-3)


def test_a_solvers_false_claim_is_a_failure_not_an_infeasibility(monkeypatch):
    monkeypatch.setattr(solve, "SOLVERS", (giving_up,))
    result = rolling([plant("unit", 500, 30)], [group()])
    assert result.status == "failed"
    assert "gave up" in result.reason
    assert np.isnan(result.consumer_cost)
