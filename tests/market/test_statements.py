"""One net through every priced study, and the check of the operator's balance. All by hand."""

from dataclasses import replace
from pkgutil import resolve_name

import numpy as np
import pandapower as pp
import pandas as pd
import pytest
from days import hourly, triangle, unit
from nets import add_line, bundled, empty
from reserve_bids import bid_table

import gridils
from gridils.market.statement import CHECK

COLUMNS = ["party", "bus", "role", "product", "mwh", "price_per_mwh", "payment"]
PARTS = ("energy", "loss", "congestion", "voltage")


def pocket(short_mw):
    """Behind a line of 100 MW: 60 MW with a contract for 40, and a load that bids 15 MW at 50."""
    net = empty(2)
    add_line(net, 0, 1, rating_mva=100.0)
    unit(net, 1.0, max_mw=400.0)
    pp.create_load(net, 1, 60.0, penalty_per_mwh=1000.0, load_type=0.7, interruptible_mw=40.0)
    bid = {"participation": 0.5, "bid_per_mwh": 50.0, "max_curtail_mwh": 15.0}
    pp.create_load(net, 1, 40.0 + short_mw, penalty_per_mwh=900.0, **bid)
    return net


def schedule(net, **options):
    profiles = hourly(load_factor=[1.0])
    return gridils.schedule(net, profiles=profiles, hours=1, blocks=4, jobs=1, **options)


def interruptible(study, net, **options):
    return study(net, contingencies="none", limit="mw", means="curtail", jobs=1, **options)


def reserve(net, **options):
    bids = bid_table([("plant", "generator", "spinning", 10, 2.0, "1")], spinning=0.001)
    return gridils.reserve(bids, net=net, energy=True, **{"model": "dc"} | options)


def equilibrium(net, **options):
    return gridils.equilibrium("rolling", net=net, from_net=True, **options)


def lines(result):
    """MWh and money by party and product, once the form of the statement is checked."""
    assert result.status == "solved", result.reason
    table = result.statement
    assert list(table.columns) == COLUMNS
    assert result.checks.set_index("check")["passed"][CHECK]
    assert table["payment"].sum() == pytest.approx(0, abs=1e-2)
    priced = table.dropna()
    np.testing.assert_allclose(priced["mwh"] * priced["price_per_mwh"], priced["payment"])
    return {(row.party, row.product): (row.mwh, row.payment) for row in table.itertuples()}


def close(*values):
    return pytest.approx(values, abs=2e-2, nan_ok=True)


def test_every_study_that_calls_a_contract_calls_the_same_and_pays_277():
    net = pocket(20)
    results = [
        gridils.shed(net, contracts=True, model="dc"),
        gridils.shed(net, contracts=True, limit="mw"),
        schedule(net, contracts=True),
        interruptible(gridils.ilm, net),
        interruptible(gridils.contracts, net),
    ]
    assert "call 20 MW of contracts and bids, for fees of 277 per h" in repr(results[0])
    for result in results:
        found = lines(result)
        assert found["load:0", "interruption"] == close(20, 0.0025 * 400 + 6.9 * 20)
        assert found["load:0", "information rent"] == close(np.nan, 6.9 * 20)
        assert not {"shedding", "demand bid"} & {product for _, product in found}
    assert results[0].cost_per_h == pytest.approx(results[3].resource_cost_per_h, abs=2e-2)
    assert results[2].objective == pytest.approx(100 + results[0].cost_per_h, abs=2e-2)


def test_shed_and_schedule_call_the_contract_then_the_bid_then_shed():
    net = pocket(60)
    instant = gridils.shed(net, contracts=True, costs=True, model="dc")
    day = schedule(net, contracts=True)
    assert instant.cost_per_h == pytest.approx(100 + 280 + 15 * 50 + 5 * 900)
    assert day.objective == pytest.approx(instant.cost_per_h)
    for found in map(lines, (instant, day)):
        assert found["load:0", "interruption"] == close(40, 280)
        assert found["load:1", "shedding"] == close(5, 4500)
    # In a schedule a load buys its energy, so a bid that is called is energy not bought.
    assert lines(instant)["load:1", "demand bid"] == close(15, 750)
    assert lines(day)["load:1", "energy"] == close(-80, -80 * 900)
    assert instant.loads["bid_mw"].tolist() == day.demand["response_mw"].tolist() == [0, 15]


def test_studies_that_do_not_call_an_offer_say_so_and_agree_on_prices_and_rent():
    net = pocket(20)
    instant, joint, market = (
        gridils.shed(net, costs=True, model="dc"),
        reserve(net),
        equilibrium(net, loads=pd.DataFrame({"index": [1], "participation": 0.0})),
    )
    day = schedule(net, participation=0)
    for result in (instant, joint, market, day):
        assert any("load:0" in text and "contract" in text for text in result.warnings)
    backstopped = interruptible(gridils.ilm, pocket(60), backstop=1000)
    assert any("load:1: its demand bid was not called" in text for text in backstopped.warnings)
    assert lines(backstopped)["load:1", "shedding"] == close(20, 18_000)

    for table, price in (
        (instant.buses, "lsmp"),
        (joint.buses, "lmp"),
        (market.buses, "lmp"),
        (market.prices, "lmp"),
        (day.prices, "lmp"),
    ):
        parts = table[[f"{price}_{part}" for part in PARTS]]
        np.testing.assert_allclose(parts, [[900, 0, -899, 0], [900, 0, 0, 0]], atol=1e-2)
    for result in (joint, market, day):
        found = lines(result)
        assert found["gen:0", "energy"] == close(100, 100)
        assert found["load:0", "energy"] == close(-60, -54_000)
        assert found["operator", "congestion rent"][1] == pytest.approx(89_900, rel=1e-4)


def test_the_balance_after_a_trip_by_its_sources():
    """The line carried 120 MW and now 100, across 899 per MWh. The 20 MW shed are worth 900."""
    found = lines(gridils.shed(pocket(20), costs=True, model="dc"))
    assert found["gen:0", "energy"] == close(-20, -20)
    balance = {
        product: paid for (party, product), (_, paid) in found.items() if party == "operator"
    }
    expected = {"congestion rent": -20 * 899, "demand relief": 18_000, "purchases": -18_000}
    assert balance == pytest.approx(expected | {"losses": 0})


def test_marginal_losses_collect_about_twice_their_cost():
    """Losses are quadratic, so the surplus on them equals their cost."""
    net = empty(2)
    add_line(net, 0, 1, r_pu=0.005, x_pu=0.01)
    unit(net, 10.0, max_mw=400.0)
    unit(net, 50.0, max_mw=400.0, bus=1, p_mw=100.0)
    pp.create_load(net, 1, 100.0, penalty_per_mwh=1000.0)
    result = gridils.shed(net, costs=True)
    lost_mw = result.units["p_mw"].sum() - 100
    assert lines(result)["operator", "losses"][1] == pytest.approx(10 * lost_mw, rel=0.03)


def test_the_operator_buys_the_losses_and_fixed_demand_pays_with_joint_reserve():
    net = triangle(r_pu=0.02)
    pp.create_ward(net, 1, 5.0, 0, 0, 0)
    result = reserve(net, model="ac")
    lost_mw, found = result.units["p_mw"].sum() - 105, lines(result)
    assert lost_mw > 0.1
    assert found["operator", "losses"][1] == pytest.approx(-50 * lost_mw, rel=1e-3)
    assert found["unscheduled", "energy"] == close(-5, -250)


def test_a_call_of_reserve_is_paid_in_expectation():
    bids = bid_table([("plant", "generator", "spinning", 30, 2.0)], spinning=20).assign(
        strike_per_mwh=[100, None]
    )
    found = lines(gridils.reserve(bids, call_probability=0.1))
    assert found["plant", "reserve"] == close(20, 40)
    assert found["plant", "reserve called"] == close(2, 200)


@pytest.mark.parametrize(
    "options",
    [
        {"trip": "line:13"},
        {"trip": "bus@2", "costs": True},
        {"trip": ["gen:0", "line:0"], "load_scale": 1.4},
        {"load_scale": 6.0},
    ],
)
def test_the_balance_closes_with_islands_dead_buses_and_no_flow_before(options):
    net = bundled("case14")
    net.load[["const_z_p_percent", "const_z_q_percent"]] = 30.0
    net.shunt["p_mw"] = 1.0
    assert len(lines(gridils.shed(net, **options))) > 4


def test_a_unit_that_a_switch_parts_from_its_bus_settles_at_its_new_price():
    """Its 60 MW went through the switch; now a line of 20 MW is all that it has."""
    net = empty(2)
    pp.create_switch(net, 0, 1, "b")
    add_line(net, 0, 1, rating_mva=20.0)
    unit(net, 50.0)
    unit(net, 10.0, bus=1, p_mw=60.0)
    pp.create_load(net, 0, 100.0, penalty_per_mwh=1000.0)
    found = lines(gridils.shed(net, trip="switch:0", costs=True, model="dc"))
    assert found["gen:1", "energy"] == close(-40, -400)
    assert found["operator", "congestion rent"][1] == pytest.approx(-40 * 40)


def test_the_value_of_curtailment_in_ilm_is_split_like_a_price():
    """Only the 120 MW behind the line gain by a MW less, and they are 60 % of all load."""
    net = pocket(20)
    pp.create_load(net, 0, 80.0)
    loads = interruptible(gridils.ilm, net).loads
    parts = loads[[f"curtailment_value_{part}" for part in PARTS]]
    np.testing.assert_allclose(parts, [[4.2, 0, 2.8, 0]] * 2 + [[4.2, 0, -4.2, 0]], atol=1e-2)


def scaled(field, factor=1.01):
    return lambda found: replace(found, **{field: getattr(found, field) * factor})


def overpaid(column):
    return lambda table: table.assign(**{column: table[column] * 1.01})


@pytest.mark.parametrize(
    ("function", "spoil", "run"),
    [
        (
            "shedding.settlement.branch_flows",
            scaled("power_mva"),
            lambda net: gridils.shed(net, costs=True, model="dc"),
        ),
        ("scheduling.matrices.day.Day.dispatch", scaled("limit_price"), schedule),
        ("reserves.statement.branch_flows", scaled("power_mva"), reserve),
        (
            "reserves.tables.award_table",
            overpaid("premium_per_h"),
            lambda net: gridils.reserve(
                bid_table([("a", "generator", "spinning", 30, 2.0)], spinning=20)
            ),
        ),
        ("equilibrium.tables.plant_table", overpaid("energy_revenue"), equilibrium),
        (
            "ilm.statement.action_table",
            overpaid("payment_per_h"),
            lambda net: interruptible(gridils.ilm, net),
        ),
    ],
    ids=["shed", "schedule", "joint reserve", "auction", "equilibrium", "ilm"],
)
def test_one_percent_off_in_a_flow_a_price_or_a_payment_fails_the_check(
    monkeypatch, function, spoil, run
):
    place, name = function.rsplit(".", 1)
    owner = resolve_name(f"gridils.{place}")
    true = getattr(owner, name)
    monkeypatch.setattr(owner, name, lambda *given: spoil(true(*given)))
    result = run(pocket(20))
    assert not result.checks.set_index("check")["passed"][CHECK]
    assert result.status == "failed" or any("out of balance" in text for text in result.warnings)


def test_energy_at_a_price_of_zero_is_in_the_statement():
    net = triangle()
    pp.create_sgen(net, 0, 150.0, max_p_mw=150.0, resource="wind")
    found = lines(schedule(net))
    assert found["sgen:0", "energy"] == close(100, 0)
    assert found["load:0", "energy"] == close(-100, 0)


def test_what_a_call_saves_at_lmp_is_stated_beside_its_fee():
    """The 40 MW that are called would have been bought at 900."""
    notes = schedule(pocket(60), contracts=True).notes
    assert any("buy 36,000.00 less energy" in note for note in notes)
