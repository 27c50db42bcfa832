"""Interruption contracts that make it pay to report one's true type.

A customer of type t, from 0 to 1, bears `k1 x**2 + k2 (1 - t) x` per hour when x MW are curtailed.
Only the customer knows t. Its fee is that cost at the reported type, plus an information rent.
"""

from dataclasses import dataclass

import numpy as np
from scipy.optimize import isotonic_regression

from gridils.arrays import Floats
from gridils.errors import bad_input
from gridils.io.tables import Column, read_table
from gridils.options.choices import Aim, Fee, MenuKind
from gridils.sources import TableSource

#: The types on offer unless the user lists others: 0, 0.05, ..., 0.95.
STANDARD_TYPES: Floats = np.arange(20) / 20
#: Wu's values, which hold unless the user gives others.
K1_PER_MW2H, K2_PER_MWH, MARGINAL_TYPE, INTERRUPTIBLE_SHARE = 0.0025, 23.0, 0.4, 0.4
_SAME_TYPE = 1e-9


@dataclass(frozen=True)
class Menu:
    """The contracts on offer. A continuous menu takes any type, and audits use its `types`."""

    k1_per_mw2h: float
    k2_per_mwh: float
    #: Rising.
    types: Floats
    #: How common each type is believed to be. A continuous menu takes all as equally common.
    probabilities: Floats
    kind: MenuKind = "discrete"
    aim: Aim = "social-cost"
    fee: Fee = "truthful"

    @classmethod
    def of(cls, k1: float | None, k2: float | None, types: TableSource | None = None) -> "Menu":
        """With Wu's values for what is not given."""
        k1, k2 = K1_PER_MW2H if k1 is None else k1, K2_PER_MWH if k2 is None else k2
        return cls(k1, k2, *read_types(types))

    def cost_per_h(self, load_type: Floats | float, mw: Floats) -> Floats:
        return interruption_cost_per_h(self.k1_per_mw2h, self.k2_per_mwh, load_type, mw)

    def offered(self, marginal_type: float) -> Floats:
        """The listed types from the marginal one up."""
        return self.types[self.types >= marginal_type - _SAME_TYPE]

    def lowest(self, marginal_type: float) -> float:
        """The type of the contract that pays most for a MW, or NaN if none is on offer."""
        if self.kind == "continuous":
            return marginal_type
        return float(min(self.offered(marginal_type), default=np.nan))

    def signed(self, load_type: float, marginal_type: float) -> float:
        """The contract that suits a type: the nearest at or below it, or NaN if there is none."""
        if self.kind == "continuous":
            return load_type if load_type >= marginal_type - _SAME_TYPE else np.nan
        offered = self.offered(marginal_type)
        below = offered[offered <= load_type + _SAME_TYPE]
        return float(below[-1]) if len(below) else np.nan

    def dispatch_price_per_mwh(self, signed_type: float, marginal_type: float) -> float:
        """What the operator counts for the first MW. To pay least, it counts the rent in too."""
        if self.aim == "social-cost":
            counted = signed_type
        elif self.kind == "continuous":
            counted = 2 * signed_type - 1
        else:
            offered = self.offered(marginal_type)
            virtual = virtual_types(offered, self.probabilities[-len(offered) :])
            counted = virtual[np.abs(offered - signed_type).argmin()]
        return float(self.k2_per_mwh * (1 - counted))

    def discrete_rents_per_h(self, types: Floats, curtailed_mw: Floats) -> Floats:
        """The rent at each of the rising `types`, given one customer's curtailment at each.

        It leaves each type indifferent to reporting the next lower one. If curtailment never falls
        as the report rises, that rules out every other lie.
        """
        steps = self.k2_per_mwh * np.diff(types) * curtailed_mw[:-1]
        return np.cumsum(np.r_[0.0, steps])[: len(types)]

    def continuous_rent_per_h(self, saving_per_h: float) -> float:
        """The rent, given how much less the dispatch costs than if the marginal type were reported.

        The rent is `k2` times the integral of curtailment over the lower reports. By the envelope
        theorem that is the saving, over the slope of the counted type.
        """
        return saving_per_h / (2 if self.aim == "payment" else 1)

    def thesis_rents_per_h(self, signed_types: Floats, curtailed_mw: Floats) -> Floats:
        """Each customer's rent by Wu's eq. 4.14, which is not incentive compatible.

        It takes the curtailment of other customers, of lower type, for the customer's own.
        """
        curtailed = np.flatnonzero(curtailed_mw > 0)
        ranked = curtailed[np.argsort(signed_types[curtailed], kind="stable")]
        rents = np.zeros(len(curtailed_mw))
        rents[ranked] = self.discrete_rents_per_h(signed_types[ranked], curtailed_mw[ranked])
        return rents

    def marginal_type(self, supply_per_mwh: Floats) -> Floats:
        """The type whose first MW curtailed costs as much as supplying it."""
        return np.clip(1 - supply_per_mwh / self.k2_per_mwh, 0, 1)


def interruption_cost_per_h(
    k1_per_mw2h: float, k2_per_mwh: float, load_type: Floats | float, mw: Floats | float
) -> Floats:
    """Wu's eq. 3.6."""
    return np.multiply(k1_per_mw2h * mw + k2_per_mwh * (1 - load_type), mw)


def virtual_types(types: Floats, probabilities: Floats) -> Floats:
    """Each type less the rent that curtailing it gives to all higher types, ironed to rise."""
    higher = np.cumsum(probabilities[::-1])[::-1] - probabilities
    virtual = types - np.r_[np.diff(types), 0] * higher / probabilities
    return isotonic_regression(virtual, weights=probabilities).x


def read_types(source: TableSource | None) -> tuple[Floats, Floats]:
    """The types on offer and their probabilities, which are equal unless the table gives them."""
    if source is None:
        return STANDARD_TYPES, np.full(len(STANDARD_TYPES), 1 / len(STANDARD_TYPES))
    columns = Column("load_type", least=0, most=1), Column("probability", least=0, most=1)
    table, found = read_table(source, columns, "types"), {}
    blank = 0.0 if "probability" in table.columns else 1.0
    for row in table.rows:
        if "load_type" not in row.values:
            raise bad_input(row.place, "load_type is blank", "Give a type from 0 to 1")
        if row.values["load_type"] in found:
            raise bad_input(row.place, "this load_type is listed twice", "Keep one row for it")
        found[row.values["load_type"]] = row.values.get("probability", blank)
        if not found[row.values["load_type"]]:
            fault = "probability is blank or zero"
            raise bad_input(row.place, fault, "Give one above zero, or leave the type out")
    if not found:
        raise bad_input(table.place, "it lists no type", "Add a row with a load_type")
    types, weights = np.array(sorted(found.items()), dtype=float).T
    return types, weights / weights.sum()
