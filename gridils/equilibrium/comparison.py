"""Gathers the outcomes of several policies into the findings of one study."""

from collections import defaultdict
from collections.abc import Iterable, Sequence
from dataclasses import asdict, dataclass, field
from typing import Any

import numpy as np
import pandas as pd

from gridils.equilibrium import tables
from gridils.equilibrium.accounts import Accounts
from gridils.equilibrium.case import EquilibriumCase
from gridils.equilibrium.information import InformationValue
from gridils.equilibrium.model import Market
from gridils.equilibrium.policy import Policy
from gridils.equilibrium.proof import TOLERANCE, Residuals
from gridils.equilibrium.remarks import case_remarks, conjecture_warnings
from gridils.equilibrium.solve import NoEquilibriumError
from gridils.equilibrium.statement import market_statement
from gridils.equilibrium.uniqueness import CAPACITY_PRICE, ENERGY_PRICE, NotUnique
from gridils.errors import listed
from gridils.findings import Check, Findings, check_table
from gridils.market.statement import imbalance_warnings, no_statement

_CHECKS = {
    "firm": ("firms' optimality", "per MWh"),
    "consumer group": ("consumers' optimality", "per MWh"),
    "network operator": ("network operator's optimality", "per MWh"),
    "market": ("market clearing", "MW"),
}


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class EquilibriumFindings(Findings):
    """Scalars are those of the first policy. Tables cover every policy, and say which."""

    policy: str
    #: What consumers expect to pay for energy, shedding and own generation, and any levies.
    consumer_cost: float
    shed_mwh: float
    policies: pd.DataFrame
    firms: pd.DataFrame = field(default_factory=pd.DataFrame)
    plants: pd.DataFrame = field(default_factory=pd.DataFrame)
    consumers: pd.DataFrame = field(default_factory=pd.DataFrame)
    settlement: pd.DataFrame = field(default_factory=pd.DataFrame)
    #: Of the first policy.
    statement: pd.DataFrame = field(default_factory=no_statement)
    buses: pd.DataFrame = field(default_factory=pd.DataFrame)
    branches: pd.DataFrame = field(default_factory=pd.DataFrame)
    #: EVPI and VSS, where asked for.
    information: pd.DataFrame = field(default_factory=pd.DataFrame)
    #: Of an infeasible policy.
    shortages: pd.DataFrame = field(default_factory=pd.DataFrame)
    #: The proof: each player's worst residual, and each market's.
    residuals: pd.DataFrame = field(default_factory=pd.DataFrame)
    not_unique: pd.DataFrame = field(default_factory=pd.DataFrame)


class Comparison:
    def __init__(
        self, case: EquilibriumCase, policies: Sequence[Policy], columns: Sequence[str]
    ) -> None:
        """`columns` are those that the model adds to the table of policies."""
        self._case, self._rows = case, list[dict[str, Any]]()
        self._columns = ["consumer_cost", "shed_mwh", "mean_price_per_mwh", "profit", *columns]
        self._tables = defaultdict[str, list[pd.DataFrame]](list)
        self._checks, self._open = list[Check](), dict[NotUnique, None]()
        self._failures = list[str]()
        self.warnings, self.notes = case_remarks(case)
        for policy in policies:
            for kind in policy.absent_kinds(case.market.consumers):
                self.warnings.append(
                    f"Policy '{policy.name}' names {kind} groups, and the case has none "
                    "(a group is active if it has own generation)."
                )

    def add_tables(self, policy: Policy, **found: pd.DataFrame) -> None:
        for name, table in found.items():
            table.insert(0, "policy", policy.name)
            self._tables[name].append(table)

    def add_solved(
        self,
        policy: Policy,
        market: Market,
        accounts: Accounts,
        plants: pd.DataFrame,
        consumers: pd.DataFrame,
        **scalars: float,
    ) -> None:
        statement, balanced = market_statement(market, accounts, plants, consumers)
        self._checks.append(balanced)
        self.warnings += imbalance_warnings(balanced)
        if not self._rows:
            self._tables["statement"].append(statement)
        traded_mwh = (accounts.bought_mwh + accounts.sold_mwh).sum() or np.nan
        self._rows.append(
            {
                "policy": policy.name,
                "status": "solved",
                "consumer_cost": consumers["cost"].sum(),
                "shed_mwh": accounts.shed_mwh.sum(),
                "mean_price_per_mwh": (accounts.purchases + accounts.sales).sum() / traded_mwh,
                "profit": plants["profit"].sum(),
                **scalars,
                "reason": "",
            }
        )
        self.warnings += conjecture_warnings(self._case, policy, market, accounts)
        self.add_tables(
            policy,
            firms=tables.summed_by(plants, "firm"),
            plants=plants,
            consumers=consumers,
            settlement=tables.settlement_table(market, accounts),
            **tables.network_tables(market, accounts),
        )

    def add_unsolved(self, policy: Policy, error: NoEquilibriumError) -> None:
        if self._rows:
            self.add_partial_failure(f"Policy '{policy.name}'", error)
        self._rows.append({"policy": policy.name, "status": error.status, "reason": error.reason})
        years = self._case.weather.scenarios["year"].tolist()
        self.add_tables(policy, shortages=tables.shortage_table(error.shortages, years))

    def add_partial_failure(self, what: str, error: NoEquilibriumError) -> None:
        """Something beside the first policy has no answer. A solver's failure fails the study."""
        if error.status == "failed":
            self._failures.append(f"{what} failed: {error.reason}.")
        else:
            self.warnings.append(f"{what} is infeasible: {error.reason}.")

    def add_proof(self, policy: Policy, residuals: Residuals) -> None:
        self.add_tables(policy, residuals=tables.residual_table(residuals))
        self._checks += [
            Check(_CHECKS[kind][0], value, TOLERANCE, _CHECKS[kind][1])
            for (kind, _), value in residuals.items()
        ]

    def add_open(self, policy: Policy, found: Iterable[NotUnique], open_price_h: float) -> None:
        found = list(found)
        if open_price_h > 0:
            found.append(
                (
                    ENERGY_PRICE,
                    f"in {float(f'{open_price_h:.4g}'):,g} expected hours supply or a branch "
                    "meets demand exactly, and a range of prices fits; as a rule its top is "
                    "taken, or if it has none its bottom",
                )
            )
        self.warnings += [
            f"Under '{policy.name}' the {quantity} is not unique: {why}."
            for quantity, why in found
            if quantity in (ENERGY_PRICE, CAPACITY_PRICE)
        ]
        self._open |= dict.fromkeys(found)

    def add_information(self, policy: Policy, measures: Sequence[InformationValue]) -> None:
        table = pd.DataFrame(map(asdict, measures))
        table["value_percent"] = 100 * table["value"] / table["base"].abs().replace(0, np.nan)
        self.add_tables(policy, information=table)
        if np.isinf(table["value"]).any():
            self.notes.append(
                f"Under '{policy.name}' the textbook VSS is infinite: acting on the mean leaves "
                "some scenario short."
            )

    def fields(self) -> dict[str, Any]:
        """The arguments of the findings, with the first policy's row as their scalars."""
        policies = pd.DataFrame(self._rows, columns=["policy", "status", *self._columns, "reason"])
        first = policies.iloc[0]
        found = {
            name: pd.concat(
                [part for part in parts if len(part)] or parts[:1],
                ignore_index=name not in ("buses", "branches"),
            )
            for name, parts in self._tables.items()
        }
        notes = list(self.notes)
        if self._open:
            quantities = listed(dict.fromkeys(quantity for quantity, _ in self._open), 12)
            notes.append(f"Not unique: {quantities}. The table not_unique says why.")
        reasons = ([f"{first['reason']}."] if first["reason"] else []) + self._failures
        return {
            "status": "failed" if self._failures else first["status"],
            "reason": " ".join(reasons),
            "network": self._case.name,
            "warnings": tuple(self.warnings),
            "notes": tuple(notes),
            "checks": check_table(self._checks),
            "policy": first["policy"],
            "consumer_cost": float(first["consumer_cost"]),
            "shed_mwh": float(first["shed_mwh"]),
            "policies": policies,
            "not_unique": pd.DataFrame(list(self._open), columns=["quantity", "why"]),
            **found,
        }
