"""The reserve auction, against the thesis's bids and against brute force."""

import itertools
from pathlib import Path

import nets
import numpy as np
import pandapower as pp
import pandas as pd
import pytest
from scipy.optimize import linprog

import gridils
from gridils.reserves.bids import PRODUCTS

STUDY = Path(__file__).parents[2] / "studies" / "interruptible-load"
COLUMNS = ["supplier", "kind", "product", "mw", "price_per_mwh", "cap_mw"]


def bid_table(required_mw, bids):
    needs = [(None, "requirement", p, mw) for p, mw in zip(PRODUCTS, required_mw, strict=False)]
    return pd.DataFrame([*bids, *needs], columns=COLUMNS)


@pytest.mark.parametrize(
    ("file", "method", "cost_per_h", "prices"),
    [
        ("bids-units.csv", "rational", 170_000, None),
        ("bids.csv", "rational", 142_000, [400, 300, 150, np.nan]),
        ("bids-units.csv", "sequential", 240_000, [400, 400, 200, 1000]),
        ("bids.csv", "sequential", 150_000, [400, 400, 150, 150]),
    ],
)
def test_thesis_bids(file, method, cost_per_h, prices):
    result = gridils.reserve(STUDY / file, method=method)
    assert result.cost_per_h == pytest.approx(cost_per_h, abs=0.01)
    assert (result.prices["bought_mw"].cumsum() >= np.array([200, 300, 400, 500]) - 1e-6).all()
    caps = pd.read_csv(STUDY / file).groupby("supplier")["cap_mw"].max()
    assert (caps.sub(result.awards.groupby("supplier")["mw"].sum(), fill_value=0) > -1e-6).all()
    if prices:
        np.testing.assert_allclose(result.prices["price_per_mwh"], prices)


def brute_force(required_mw, bids):
    """One linear program for every vector of clearing prices."""
    supplier, _, name, mw, price, cap = map(np.array, zip(*bids, strict=True))
    product = np.array([PRODUCTS.index(p) for p in name])
    rows = [-1.0 * (product <= p) for p in range(4)] + [1.0 * (supplier == s) for s in supplier]
    sides, best = np.r_[-np.cumsum(required_mw), cap], np.inf
    for prices in itertools.product(*(set(price[product == p]) or {0} for p in range(4))):
        paid = np.array(prices)[product]
        found = linprog(paid, rows, sides, bounds=np.c_[0 * mw, mw * (price <= paid)])
        best = min(best, found.fun if found.success else np.inf)
    return best


@pytest.mark.parametrize("seed", range(20))
def test_rational_buyer_equals_brute_force(seed):
    rng = np.random.default_rng(seed)
    bids = [
        (f"s{s}", "generator", product, rng.integers(10, 80), rng.integers(0, 12), cap_mw)
        for s, cap_mw in enumerate(rng.integers(30, 150, 3))
        for product in PRODUCTS
        if rng.random() < 0.8
    ]
    required_mw = rng.integers(0, 80, 4)
    result, best = gridils.reserve(bid_table(required_mw, bids)), brute_force(required_mw, bids)
    if np.isinf(best):
        assert result.status == "infeasible"
    else:
        assert result.status == "solved"
        assert result.cost_per_h == pytest.approx(best, abs=1e-5)


def test_free_bids_and_no_need():
    free = [("a", "generator", "spinning", 50, 0, None)]
    assert gridils.reserve(bid_table([0, 20], free)).awards["mw"].tolist() == [20]
    assert gridils.reserve(bid_table([0], free)).awards.empty


def test_sequential_cannot_substitute_and_says_so():
    table = bid_table([10, 10], [("a", "generator", "regulation", 50, 3, None)])
    result = gridils.reserve(table, method="sequential")
    assert result.status == "infeasible"
    assert "rational buyer" in result.reason
    assert gridils.reserve(table).cost_per_h == pytest.approx(60)


def test_option_settlement():
    result = gridils.reserve(STUDY / "bids.csv", call_probability=0.005)
    load = result.payments[result.payments["party"] == "load"].set_index("role")["payment_per_h"]
    assert load.to_dict() == pytest.approx({"premium": 140 * 150, "expected exercise": 105})
    assert result.payments["payment_per_h"].iloc[-1] == pytest.approx(-142_105)
    assert "unit 1" in result.warnings[0]


@pytest.mark.parametrize("names", [("\u00e9", "e\u0301"), ("Unit 1", "unit\u00a01")])
def test_one_supplier_spelt_two_ways(names):
    bids = [(name, "generator", "spinning", 50, 1, 60) for name in names]
    assert gridils.reserve(bid_table([0, 100], bids)).status == "infeasible"


def test_excel_gives_the_same(tmp_path):
    pd.read_csv(STUDY / "bids.csv").to_excel(tmp_path / "bids.xlsx", index=False)
    assert gridils.reserve(tmp_path / "bids.xlsx").cost_per_h == pytest.approx(142_000)


def test_congestion_holds_an_award_back():
    net = nets.empty(2)
    nets.add_line(net, 0, 1, rating_mva=30)
    nets.add_unit(net, 0, 500, slack=True)
    pp.create_load(net, 0, 200)
    bids = [(name, "generator", "spinning", 50, 1, None) for name in ("near", "far")]
    table = bid_table([0, 100], bids).assign(bus=["1", "2", None, None])
    result = gridils.reserve(table, net=net, limit="mw")
    assert result.delivery["deliverable_mw"].tolist() == pytest.approx([50, 30], abs=1e-3)
    assert result.delivery["limited_by"].tolist() == ["", "line:0 (1-2)"]
    assert result.deliverable_mw == pytest.approx(60, abs=1e-3)
    with pytest.raises(gridils.InputError, match="no bus is named '7'"):
        gridils.reserve(table.assign(bus=["1", "7", None, None]), net=net)


@pytest.mark.parametrize(
    ("bids", "message"),
    [
        ([("a", "load", "spinning", 5, 1, None)], "a load cannot offer spinning"),
        ([("a", None, "spining", 5, 1, None)], "nearest valid choice is 'spinning'"),
        ([("a", None, "spinning", 5, None, None)], "price_per_mwh is blank"),
        ([("a", None, "spinning", 5, 1, 9), ("a", None, "spinning", 5, 2, 8)], "one cap_mw"),
        ([(None, "requirement", "regulation", 5, None, None)], "required twice"),
    ],
)
def test_bad_bids(bids, message):
    with pytest.raises(gridils.InputError, match=message):
        gridils.reserve(bid_table([1], bids))
