"""No customer gains by lying, or loses by taking part."""

import nets
import numpy as np
import pandapower as pp
import pandas as pd
import pytest

import gridils


def only(thesis, outage):
    return thesis | {"contingencies": {outage: f"branch@{outage}"}}


@pytest.mark.parametrize(
    ("outage", "bus", "profit", "best_report", "best_profit", "fee", "truthful_profit", "within"),
    [
        ("2-5", "5", 0, 0.4, 292.36, 504.48, 292.36, 0.1),
        ("1-3", "3", 6.26, 0.95, 8.28, 4.418, 2.208, 0.01),
    ],
)
def test_the_thesis_fee_rewards_a_lie_and_the_default_does_not(
    thesis, outage, bus, profit, best_report, best_profit, fee, truthful_profit, within
):
    old = gridils.contracts("bus30", **only(thesis, outage), fee="thesis")
    customer = old.customers.set_index("bus").loc[bus]
    assert customer["profit_per_h"] == pytest.approx(profit, abs=within)
    assert customer["profit_per_h"] + customer["gain_per_h"] == pytest.approx(
        best_profit, abs=within
    )
    assert customer["best_report"] == best_report
    assert (old.incentive_compatible, old.individually_rational, old.monotonic) == (
        False,
        True,
        True,
    )
    assert "not incentive compatible" in old.warnings[0]

    new = gridils.contracts("bus30", **only(thesis, outage))
    customer = new.customers.set_index("bus").loc[bus]
    assert customer["fee_per_h"] == pytest.approx(fee, abs=within)
    assert customer["profit_per_h"] == pytest.approx(truthful_profit, abs=within)
    assert new.incentive_compatible
    assert not new.warnings


@pytest.mark.parametrize(
    ("seed", "options"),
    [
        (0, {}),
        (1, {"control": "both", "capability": 0.1, "probability": 0.05}),
        (2, {"aim": "payment"}),
        (3, {"menu": "continuous"}),
        (4, {"menu": "continuous", "aim": "payment", "control": "corrective", "backstop": 500}),
    ],
)
def test_truth_is_best_in_separate_runs(congested, thesis, seed, options):
    """Each lie is a new call of `ilm`, so this does not lean on the audit."""
    net, rng = congested(seed), np.random.default_rng(seed)
    net.load["firm"] = net.load.index >= 6
    options = thesis | options | {"backstop": 500}

    def profit(load, report):
        told = net.load["load_type"].copy()
        told[load] = report
        table = pd.DataFrame({"index": told.index, "load_type": told})
        actions = gridils.ilm(net, loads=table, **options, lerner=False).actions
        own = actions[(actions["element"] == f"load:{load}") & (actions["action"] == "curtail")]
        cost = (0.0025 * own["mw"] + 23 * (1 - net.load.at[load, "load_type"])) * own["mw"]
        return own["weight"] @ (own["payment_per_h"] - cost)

    audit = gridils.contracts(net, **options)
    assert audit.incentive_compatible and audit.individually_rational and audit.monotonic
    customers = audit.customers.nlargest(2, "fee_per_h")
    assert customers["fee_per_h"].iloc[0] > 0
    for name, true_type, audited in customers[["load", "true_type", "profit_per_h"]].to_numpy():
        load = int(name.removeprefix("load:"))
        truthful = profit(load, true_type)
        assert truthful == pytest.approx(audited, abs=1e-4)
        assert truthful >= -1e-4
        for report in (true_type - 0.05, rng.integers(8, 20) / 20):
            assert profit(load, report) <= truthful + 1e-4


@pytest.mark.parametrize("aim", ["social-cost", "payment"])
def test_continuous_rent_equals_its_integral(ilm, feeder, aim):
    # Each MW not curtailed costs 2 * 8 to reschedule, so x(t) is known in closed form.
    result = ilm(feeder, limit="mw", reschedule_price=8, k1=0.2, menu="continuous", aim=aim)
    types = np.linspace(0.4, 0.7, 30_001)
    counted = types if aim == "social-cost" else 2 * types - 1
    mw = np.clip((16 - 23 * (1 - counted)) / 0.4, 0, 50)
    assert result.curtailed_mw == pytest.approx(mw[-1], abs=1e-4)
    assert result.rent_per_h == pytest.approx(23 * 0.3 * (mw[1:] + mw[:-1]).mean() / 2, abs=1e-3)


def test_marginal_type_from_the_cost_of_supply(ilm, feeder):
    for unit in (0, 1):
        pp.create_poly_cost(feeder, unit, "gen", cp1_eur_per_mw=11.5)
    result = ilm(feeder, limit="mw", marginal_type="nodal")
    assert result.loads["marginal_type"][0] == pytest.approx(1 - 11.5 / 23, abs=1e-5)


def test_nothing_to_audit():
    with pytest.raises(gridils.InputError, match="nothing to audit"):
        gridils.contracts("bus9")


@pytest.mark.parametrize(
    ("columns", "shed_mw", "cost_per_h"),
    [
        ({"penalty_per_mwh": [50_000, 100]}, [0, 50], 5_000),
        ({"penalty_per_mwh": [100, 50_000]}, [50, 0], 5_000),
        ({"penalty_per_mwh": [50_000, None]}, [0, 50], 50_000),
        # The first's last MW costs 100 + 2 * 15 * 30, which is the second's 1,000.
        ({"penalty_per_mwh": [100, None], "penalty_per_mw2h": [15, 0]}, [30, 20], 36_500),
        (
            {
                "penalty_per_mwh": [100, None],
                "penalty_step1_mw": [10, 25],
                "penalty_step1_per_mwh": [2_000, 3_000],
            },
            [25, 25],
            10 * 100 + 15 * 2_000 + 25 * 1_000,
        ),
    ],
)
def test_a_loads_own_penalty_holds_under_the_backstop(ilm, feeder, columns, shed_mw, cost_per_h):
    feeder.load[["p_mw", "load_type"]] = 75.0, np.nan
    pp.create_load(feeder, 1, 75)
    loads = pd.DataFrame({"index": [0, 1]} | columns)
    result = ilm(feeder, loads=loads, limit="mw", means="curtail", backstop=1000)
    assert result.loads["preventive_mw"].tolist() == pytest.approx(shed_mw, abs=1e-3)
    assert result.cost_per_h == pytest.approx(cost_per_h, rel=1e-5)


@pytest.mark.parametrize("interruptible", [0.2, 1.0])
def test_opting_out_earns_what_the_lowest_contract_pays(ilm, feeder, interruptible):
    options = {"limit": "mw", "means": "curtail", "backstop": 1000, "interruptible": interruptible}
    offered_mw = min(150 * interruptible, 50)
    # The grid needs 50 MW of this load whatever it reports.
    rent_per_h = 23 * (0.7 - 0.4) * offered_mw
    audit = gridils.contracts(feeder, **options, jobs=1)
    assert audit.incentive_compatible and audit.individually_rational
    assert audit.audit["opts_out"].tolist() == [True] + [False] * 12
    assert audit.audit["profit_per_h"].tolist() == pytest.approx([rent_per_h] * 13, abs=1e-3)

    feeder.load["load_type"] = 0.35
    out = ilm(feeder, **options)
    paid_per_h = (0.0025 * offered_mw + 23 * 0.6) * offered_mw + 1000 * (50 - offered_mw)
    assert out.cost_per_h == pytest.approx(paid_per_h, abs=1e-2)
    assert out.payments["payment_per_h"].iloc[-1] == pytest.approx(-paid_per_h, abs=1e-2)
    assert out.resource_cost_per_h == pytest.approx(50_000, abs=1e-2)
    assert any("less than their penalty" in warning for warning in out.warnings)
    assert gridils.contracts(feeder, **options, jobs=1).incentive_compatible


def test_the_audit_names_a_gain_from_opting_out(feeder):
    audit = gridils.contracts(
        feeder, limit="mw", means="curtail", backstop=1000, fee="cost", jobs=1
    )
    assert audit.largest_gain_per_h == pytest.approx(50 * (1000 - 23 * 0.3 - 0.0025 * 50))
    assert not audit.incentive_compatible and not audit.individually_rational
    assert "gains 49,649 per h by opting out" in audit.warnings[0]


def test_a_backstop_below_the_contracts_is_not_certified(feeder):
    # Reporting 0.55 or less, it is shed for 10 per MWh. Truth earns the rent of 0.6 and 0.65.
    audit = gridils.contracts(feeder, limit="mw", means="curtail", backstop=10, k1=0, jobs=1)
    assert audit.largest_gain_per_h == pytest.approx(50 * (10 - 6.9) - 23 * 0.1 * 50, abs=1e-3)
    assert not audit.incentive_compatible
    assert any("cheaper than calling its contract" in warning for warning in audit.warnings)


def test_opting_out_does_not_pay_on_case24(ilm):
    """With its shedding paid at the backstop, load 5 would gain 30,000 per h by reporting 0.35."""
    net = gridils.read_network("pandapower:case24_ieee_rts")
    # The thesis's model, and the two outages that bind in it.
    options = {"contingencies": {line: line for line in ("line:8", "line:11")}, "q_limits": False}
    options |= {"load_type": 0.7, "backstop": 1000}

    def profit_per_h(report):
        result = ilm(net, loads=pd.DataFrame({"index": [5], "load_type": [report]}), **options)
        own = result.actions[result.actions["element"] == "load:5"]
        assert own["mw"].sum() == pytest.approx(30.8, abs=0.05)
        return (own["payment_per_h"] - (0.0025 * own["mw"] + 23 * 0.3) * own["mw"]).sum()

    assert [profit_per_h(0.7), profit_per_h(0.35)] == pytest.approx([23 * 0.3 * 30.8] * 2, abs=0.5)
    types = pd.DataFrame({"load_type": [0.4, 0.7]})
    audit = gridils.contracts(net, **options, types=types, jobs=1)
    assert audit.incentive_compatible and audit.largest_gain_per_h < 1e-3
    opting_out = audit.customers.set_index("load")["opt_out_profit_per_h"]
    assert opting_out["load:5"] == pytest.approx(23 * 0.3 * 30.8, abs=0.5)


def test_the_audit_finds_a_lie_that_buys_more_easing(ilm):
    """Nothing secures the outage, and the far load's slight relief is worth only a low price."""
    net = nets.empty(3)
    for one, other, x_pu, rating_mva in ((0, 1, 0.1, 60), (0, 1, 0.1, 60), (0, 2, 0.0003, 500)):
        nets.add_line(net, one, other, x_pu, rating_mva=rating_mva)
    nets.add_line(net, 2, 1, 0.1)
    nets.add_unit(net, 0, 400, slack=True)
    pp.create_loads(net, [1, 2], [150, 50])
    options = {"contingencies": {"out": "line:0"}, "limit": "mw", "means": "curtail", "k1": 0}
    options |= {"types": pd.DataFrame({"load_type": [0, 0.1, 0.99]}), "marginal_type": 0}
    net.load["load_type"] = [np.nan, 0.99]
    lie = ilm(net, **options)
    net.load["load_type"] = [np.nan, 0.1]
    assert ilm(net, **options).curtailed_mw == 0
    # Its 20 MW are paid as the marginal type's.
    assert lie.cost_per_h == pytest.approx(23 * 20, abs=0.01)
    assert any("a lie can pay" in warning for warning in lie.warnings)
    audit = gridils.contracts(net, **options, jobs=1)
    assert not audit.incentive_compatible
    assert audit.largest_gain_per_h == pytest.approx(23 * 0.1 * 20, abs=0.01)
    assert "by reporting 0.99" in audit.warnings[0]
