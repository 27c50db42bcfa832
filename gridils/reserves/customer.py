"""How much of its load a customer should offer as reserve, weighing benefit against risk."""

import math
from dataclasses import dataclass, fields

import pandas as pd

from gridils.errors import bad_input, is_number
from gridils.market.contracts import interruption_cost_per_h

#: A load needs notice, so it can offer only these, the slowest two.
LOAD_PRODUCTS = ("non-spinning", "replacement")
_ANY_SIGN = ("benefit", "spot_per_mwh", "risk_aversion")
_RANGES = {"load_type": (0, 1), "call_probability": (0, 1), "correlation": (-1, 1)}


@dataclass(frozen=True, kw_only=True)
class ReserveCustomer:
    """A load that can sell a call option on its interruption. Variances are of prices per MWh.

    Consuming x MW is worth `benefit_per_mw2h x**2 + benefit_per_mwh x + benefit_per_h` to it, and
    being curtailed x MW costs it `k1 x**2 + k2 (1 - load_type) x`.
    """

    load_mw: float
    max_offer_mw: float
    load_type: float
    k1: float
    k2: float
    benefit_per_mw2h: float
    benefit_per_mwh: float
    benefit_per_h: float = 0.0
    premium_per_mwh: float
    strike_per_mwh: float
    spot_per_mwh: float
    call_probability: float
    premium_variance: float
    strike_variance: float
    spot_variance: float
    #: Of the strike and the spot price.
    correlation: float = 0.0
    #: The benefit per hour that it would give up to be rid of one unit of variance.
    risk_aversion: float

    def __post_init__(self) -> None:
        for field in fields(self):
            value = getattr(self, field.name)
            signed = field.name.startswith(_ANY_SIGN)
            least, most = _RANGES.get(field.name, (-math.inf if signed else 0, math.inf))
            if not (is_number(value) and math.isfinite(value) and least <= value <= most):
                mend = f"Give a finite number from {least:g} to {most:g}"
                raise bad_input(field.name, f"{value!r} is out of range", mend)
        if self.max_offer_mw > self.load_mw:
            raise bad_input("max_offer_mw", "it is more than load_mw", "Lower it")

    def energy_benefit_per_h(self, consumed_mw: float) -> float:
        """What consuming is worth, less its cost at the expected spot price."""
        per_mwh = self.benefit_per_mw2h * consumed_mw + self.benefit_per_mwh - self.spot_per_mwh
        return per_mwh * consumed_mw + self.benefit_per_h

    def reserve_benefit_per_h(self, offer_mw: float, called: bool) -> float:
        """The premium; and if the option is called, the strike price less the interruption cost."""
        cost_per_h = interruption_cost_per_h(self.k1, self.k2, self.load_type, offer_mw)
        exercised_per_h = self.strike_per_mwh * offer_mw - float(cost_per_h)
        return self.premium_per_mwh * offer_mw + (exercised_per_h if called else 0.0)

    def utility_per_h(self, offer_mw: float) -> float:
        """Expected benefit less risk (Wu's eq. 3.16, with its covariance corrected)."""
        probability, rest_mw = self.call_probability, self.load_mw - offer_mw
        expected_per_h = (
            probability * self.reserve_benefit_per_h(offer_mw, True)
            + (1 - probability) * self.reserve_benefit_per_h(offer_mw, False)
            + self.energy_benefit_per_h(rest_mw)
        )
        covariance = self.correlation * math.sqrt(self.strike_variance * self.spot_variance)
        variance = (
            offer_mw**2 * (self.premium_variance + probability**2 * self.strike_variance)
            + rest_mw**2 * self.spot_variance
            - 2 * probability * covariance * offer_mw * rest_mw
        )
        return expected_per_h - self.risk_aversion * variance

    def best_offer_mw(self) -> float:
        """The offer of greatest utility. Utility is a parabola, which may open upwards."""
        top_mw = self.max_offer_mw
        none, half, whole = (self.utility_per_h(share * top_mw) for share in (0, 0.5, 1))
        curvature = none - 2 * half + whole
        if curvature >= 0:
            return float(top_mw if whole > none else 0)
        return top_mw * min(max(0.5 - (whole - none) / (4 * curvature), 0.0), 1.0)

    def bids(
        self,
        supplier: str,
        *,
        product: str | None = None,
        bus: str | None = None,
        element: str | None = None,
    ) -> pd.DataFrame:
        """Its best offer, at its premium and strike price, as rows for the bids of `reserve`.

        Without a `product` it is offered as both that a load can give, and awarded only once.
        """
        offer_mw = self.best_offer_mw()
        return pd.DataFrame(
            {
                "supplier": supplier,
                "kind": "load",
                "product": LOAD_PRODUCTS if product is None else [product],
                "mw": offer_mw,
                "price_per_mwh": self.premium_per_mwh,
                "cap_mw": offer_mw,
                "strike_per_mwh": self.strike_per_mwh,
                "bus": bus,
                "element": element,
            }
        )
