"""The one result type. A study's result subclasses it and its own findings."""

import os
from collections.abc import Iterator
from dataclasses import fields
from functools import cached_property
from typing import TYPE_CHECKING, Any, ClassVar

import pandas as pd

from gridils.errors import counted, listed
from gridils.findings import Findings
from gridils.grid.directory import PendingTable
from gridils.report.document import document_of, fields_of
from gridils.report.drawing import elements_of_release
from gridils.report.naming import Names
from gridils.report.scenes import NetworkMap
from gridils.report.view import Chart, Highlight, View
from gridils.security.left_out import ListFindings

if TYPE_CHECKING:
    from matplotlib.figure import Figure


class Result(Findings):
    """A frozen answer: scalars and DataFrames, with `plot()`, `save(folder)` and a display.

    A subclass names itself, as in `class ShedResult(Result, ShedFindings, kind="shed")`, and says
    how it is shown with `_title`, `_headline`, `_basis`, `_highlights`, `_map` and `_charts`,
    which are asked for whatever the status. Saved results hold the kind, so it can never change.
    """

    kinds: ClassVar[dict[str, type["Result"]]] = {}
    _kind: ClassVar[str]
    _title: ClassVar[str]

    def __init_subclass__(cls, kind: str | None = None) -> None:
        if kind is not None:
            cls._kind, Result.kinds[kind] = kind, cls

    @property
    def network_elements(self) -> pd.DataFrame:
        """Built when first read: a program that wants only the numbers does not wait for names."""
        held = vars(self)
        if isinstance(held["network_elements"], PendingTable):
            held["network_elements"] = held["network_elements"].build()
        table: pd.DataFrame = held["network_elements"]
        return table

    @network_elements.setter
    def network_elements(self, table: pd.DataFrame | PendingTable) -> None:
        vars(self)["network_elements"] = table

    def _headline(self) -> str:
        """The answer in a sentence or two; the reason follows it where there is one."""
        return ""

    def _unchecked(self) -> str:
        if not isinstance(self, ListFindings) or self.left_out.empty:
            return ""
        cases = counted(len(self.left_out), "case")
        return (
            f"Left out of the list, and not checked: {cases} ({listed(self.left_out['case'], 3)})."
        )

    def _fails_strictly(self) -> bool:
        """Whether `strict` was asked for, and something is not secure."""
        return bool(self.options.get("strict")) and not getattr(self, "secure", True)

    def _basis(self) -> str:
        """The model and the options that the answer rests on."""
        return ""

    def _highlights(self) -> list[Highlight]:
        """Short tables, the most important row first."""
        return []

    def _charts(self) -> list[Chart]:
        return []

    def _map(self) -> NetworkMap | None:
        """Asked for only if the result has a network."""
        return None

    @cached_property
    def _elements(self) -> pd.DataFrame:
        if len(self.network_elements):
            return self.network_elements
        tables = (getattr(self, name, self.network_elements) for name in ("buses", "branches"))
        return elements_of_release(*tables)

    @cached_property
    def _names(self) -> Names:
        return Names(self._elements)

    def _view(self) -> View:
        values = {field.name: getattr(self, field.name) for field in fields(self)}
        headline = " ".join(filter(None, [self._headline(), self.reason, self._unchecked()]))
        return View(
            title=f"{self._title}: {self.network}",
            findings=self,
            headline=self._names.sentence(headline),
            basis=self._basis(),
            highlights=[shown for shown in self._highlights() if len(shown.table)],
            charts=self._charts,
            network_map=self._map if len(self._elements) else lambda: None,
            elements=self._elements,
            names=self._names,
            tables={name: v for name, v in values.items() if isinstance(v, pd.DataFrame)},
        )

    def to_dict(self) -> dict[str, Any]:
        """What `--json` prints. NaN and infinity are None."""
        return document_of(self, self._kind)

    @classmethod
    def _from_dict(cls, document: dict[str, Any]) -> "Result":
        return cls(**fields_of(document, cls))

    def plot(self) -> "Figure":
        """The report's map and charts, as one matplotlib figure."""
        from gridils.report.figures import stacked_figure

        return stacked_figure(self._view())

    def save(self, folder: str | os.PathLike[str]) -> None:
        """Write `result.json`, a CSV for each table, `result.xlsx` and `report.html` there."""
        from gridils.report.files import save

        save(folder, self._saved_parts())

    def _saved_parts(self) -> Iterator[tuple[str, View, dict[str, Any]]]:
        """What to save, each with its subfolder."""
        yield "", self._view(), self.to_dict()

    def _repr_html_(self) -> str:
        from gridils.report.page.html import notebook_html

        return notebook_html(self._view())

    def __repr__(self) -> str:
        from gridils.report.terminal import summary_text

        return summary_text(self._view())

    def __setattr__(self, name: str, value: object) -> None:
        raise AttributeError(f"a result is frozen: '{name}' cannot be set")
