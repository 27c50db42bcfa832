"""A screening's outages and limits, sorted by what they ask of the reader."""

from functools import cached_property

import pandas as pd

from gridils.grid.directory import ELEMENT_KINDS
from gridils.report.limits import each_limit_once, with_element_ids
from gridils.report.naming import Names
from gridils.screening.screen import ScreenFindings

_SAME_MW = 1e-3
_LONGEST_SHOWN_ELEMENTS = 30
# Any other id is a name from the user's list.
_ID = rf"(bus|{'|'.join(ELEMENT_KINDS)}):\d+"


class Outcomes:
    def __init__(self, found: ScreenFindings, names: Names) -> None:
        self.found, self.names = found, names
        table = found.contingencies
        is_automatic = table["id"].str.fullmatch(rf"{_ID}((\+| then ){_ID})*").astype(bool)
        is_short = table["elements"].str.len() <= _LONGEST_SHOWN_ELEMENTS
        named = table["id"].mask(is_short, table["id"] + ": " + table["elements"])
        #: With `outage`: what trips, after the user's name for it; only that name if much trips.
        self.all = table.assign(outage=table["elements"].where(is_automatic, named))
        if "consequential_mw" not in table:
            # Release 0.1.0 did not tell the two apart.
            lost_mw = table[["cut_off_load_mw", "shed_mw"]].min(axis=1)
            self.all["consequential_mw"] = lost_mw
            self.all["non_consequential_mw"] = table["shed_mw"] - lost_mw
        self.label: dict[str, str] = dict(zip(table["id"], self.all["outage"], strict=True))
        self.is_costed = bool((table["shed_status"] != "skipped").any())

    @property
    def insecure(self) -> pd.DataFrame:
        taken_mw = self.all.filter(["shed_mw", "called_mw"]).sum(axis=1)
        return self.all[(self.all["status"] != "secure") | (taken_mw > 0)]

    @property
    def uncured(self) -> pd.DataFrame:
        return self.all[self.all["shed_status"].isin(["infeasible", "failed"])]

    @property
    def without_flow(self) -> pd.DataFrame:
        """An outage that splits the grid may also leave it with no solution."""
        table = self.all
        converged = table.get("converged", table["min_vm_pu"].notna())
        return table[table["status"].isin(["diverged", "failed"]) | ~converged]

    @property
    def shedding(self) -> pd.DataFrame:
        """Those that shed more to hold the limits than the intact grid does, the most first."""
        before_mw = self.found.base_shed_mw + _SAME_MW if self.found.base_shed_mw > 0 else 0
        table = self.all[self.all["non_consequential_mw"] > before_mw]
        return table.sort_values("non_consequential_mw", ascending=False, kind="stable")

    @property
    def cutting_off(self) -> pd.DataFrame:
        table = self.all[self.all["consequential_mw"] > 0]
        return table.sort_values("consequential_mw", ascending=False, kind="stable")

    @property
    def splitting(self) -> pd.DataFrame:
        """Those that split the grid, though no load loses its source."""
        table = self.all[(self.all["status"] == "islanded") & ~(self.all["consequential_mw"] > 0)]
        return table.sort_values("cut_off_generation_mw", ascending=False, kind="stable")

    @property
    def loadings(self) -> pd.DataFrame:
        """An older result has only those of its dearest outages."""
        found = self.found
        return found.heaviest_loadings if len(found.heaviest_loadings) else found.loadings

    @cached_property
    def violations(self) -> pd.DataFrame:
        return with_element_ids(self.found.violations, self.names)

    @cached_property
    def existing(self) -> pd.DataFrame:
        return with_element_ids(self.found.existing_violations, self.names)

    @cached_property
    def limits(self) -> pd.DataFrame:
        table = each_limit_once(self.violations, self.unbalanced)
        label = table["contingency"].map(self.label).astype(object)
        marked = label + " (an island cannot balance)"
        return table.assign(
            worst_outage=label.mask(table["contingency"].isin(self.unbalanced), marked)
        )

    @cached_property
    def unbalanced(self) -> set[str]:
        """Outages that leave an island whose slack makes up what its units never could."""
        table = self.all
        beyond_mw = table.filter(["unmet_mw", "surplus_mw"]).sum(axis=1)
        return set(table["id"][(table["status"] == "islanded") & (beyond_mw > _SAME_MW)])

    def limits_of(self, kind: str) -> pd.DataFrame:
        return self.limits[self.limits["kind"] == kind]
