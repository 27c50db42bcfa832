"""Bids for the tests of the reserve market."""

import pandas as pd

import gridils

COLUMNS = ["supplier", "kind", "product", "mw", "price_per_mwh", "bus", "element"]
THESIS_CUSTOMER = gridils.ReserveCustomer(
    load_mw=1000, max_offer_mw=250, load_type=0.6, k1=0.018, k2=160,
    benefit_per_mw2h=0.025, benefit_per_mwh=210, benefit_per_h=3200,
    premium_per_mwh=0.5, strike_per_mwh=150, spot_per_mwh=72, call_probability=0.005,
    premium_variance=956.24, strike_variance=956.24, spot_variance=189.06, risk_aversion=0.05,
)  # fmt: skip


def bid_table(bids, **required_mw):
    """Each bid has the first of `COLUMNS`."""
    needs = [(None, "requirement", product, mw) for product, mw in required_mw.items()]
    return pd.DataFrame([dict(zip(COLUMNS, row, strict=False)) for row in (*bids, *needs)])


def awarded(result):
    assert result.status == "solved", result.reason
    return result.awards.groupby("supplier")["mw"].sum().to_dict()
