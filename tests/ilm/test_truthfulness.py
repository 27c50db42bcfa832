"""No customer gains by lying, or loses by taking part."""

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
