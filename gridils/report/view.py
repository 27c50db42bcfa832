"""What a result shows, apart from where: terminal, notebook, figure or report."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import TYPE_CHECKING

import pandas as pd

from gridils.findings import Findings

if TYPE_CHECKING:
    from matplotlib.figure import FigureBase

    from gridils.report.naming import Names
    from gridils.report.scenes import NetworkMap

_MOST_NAMED = 4


@dataclass(frozen=True)
class Highlight:
    """A table for the summary, which shows its first rows and no index."""

    title: str
    table: pd.DataFrame
    #: How many of them the terminal shows.
    brief_rows: int = 10


@dataclass(frozen=True)
class Chart:
    """`draw` adds axes to the figure that it is given."""

    title: str
    draw: Callable[["FigureBase"], None]
    height_in: float = 3.6


@dataclass(frozen=True)
class View:
    title: str
    findings: Findings
    headline: str
    #: What was assumed, for a reader who did not run the study.
    basis: str
    highlights: list[Highlight]
    #: Called only when charts are wanted, so that a summary needs no matplotlib.
    charts: Callable[[], list[Chart]]
    network_map: Callable[[], "NetworkMap | None"]
    tables: dict[str, pd.DataFrame]
    #: What the map draws, and what gives the elements their names.
    elements: pd.DataFrame
    names: "Names"
    #: If not, the report has a picture of the map, and is smaller by the size of Plotly.
    has_live_map: bool = True

    @property
    def warnings(self) -> list[str]:
        """A long list of elements keeps their short labels."""
        return [
            self.names.sentence(text) if len(self.names.ids_in(text)) <= _MOST_NAMED else text
            for text in self.findings.warnings
        ]

    @property
    def notes(self) -> list[str]:
        """The basis, the study's own notes, and what was checked."""
        return list(filter(None, [self.basis, *self.findings.notes, self._checked()]))

    def _checked(self) -> str:
        checks = self.findings.checks
        if checks.empty:
            return ""
        failed = checks["check"][~checks["passed"].astype(bool)]
        if len(failed):
            return f"Checks failed: {', '.join(failed)}."
        return f"Checked apart from the solver: {', '.join(checks['check'])}."


def flat(table: pd.DataFrame) -> pd.DataFrame:
    """The table with a named index moved into its columns."""
    return table.reset_index(drop=not all(table.index.names))
