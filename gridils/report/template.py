"""Study tables to fill in."""

from dataclasses import dataclass

import pandas as pd

from gridils.findings import Findings
from gridils.report.result import Result


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class Templates(Findings):
    loads: pd.DataFrame
    gens: pd.DataFrame
    branches: pd.DataFrame
    buses: pd.DataFrame


class TemplateResult(Result, Templates, kind="template"):
    """The tables that `loads`, `gens`, `branches` and `buses` take, with the net's own values."""

    _title = "Study tables"

    def _headline(self) -> str:
        return (
            f"Tables for {len(self.loads)} loads, {len(self.gens)} units, {len(self.branches)} "
            f"branches and {len(self.buses)} buses. Fill in the CSV files, or those sheets of "
            "result.xlsx, and give them as --loads, --gens, --branches and --buses. A blank cell "
            "keeps the network's value, and unused rows and columns may be deleted."
        )
