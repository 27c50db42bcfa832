"""Study tables to fill in."""

import os
from dataclasses import dataclass
from pathlib import Path

import pandas as pd

from gridils.errors import bad_input, listed
from gridils.findings import Findings
from gridils.report.result import Result

_EDITED = ("loads.csv", "gens.csv", "branches.csv", "buses.csv", "result.xlsx")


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

    def save(self, folder: str | os.PathLike[str]) -> None:
        """Write the tables into `folder`, unless it has some that may have been filled in."""
        if found := [name for name in _EDITED if os.path.exists(Path(folder) / name)]:  # noqa: PTH110
            fault = f"it already has {listed(found)}, which may hold your edits"
            raise bad_input(f"--out {folder}", fault, "Choose another folder, or delete the files")
        super().save(folder)
