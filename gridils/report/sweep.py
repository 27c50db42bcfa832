"""The result of a study file with a sweep: one table of the runs, and each run's own result."""

from collections import Counter
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, fields, replace
from numbers import Real
from typing import TYPE_CHECKING, Any

import pandas as pd

from gridils.errors import InputError, counted, listed
from gridils.findings import Check, Findings, Status, check_table
from gridils.report.document import fields_of
from gridils.report.result import Result
from gridils.report.text import heading, printable
from gridils.report.view import Chart, Highlight, View

if TYPE_CHECKING:
    from matplotlib.figure import FigureBase

_WORST_FIRST: tuple[Status, ...] = ("bad_input", "failed", "infeasible", "solved")
_COMMON = {field.name for field in fields(Findings)}
_MOST_SHOWN = 5
_MOST_LINES = 8
# Each takes 5 MB.
_MOST_LIVE_MAPS = 20


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class Sweep(Findings):
    command: str
    #: The names of the options that vary.
    swept: tuple[str, ...]
    #: By run, from 1: the swept options, the status, the study's scalars and the reason.
    runs: pd.DataFrame
    #: In the order of `runs`; None where a run's input was refused.
    results: tuple[Result | None, ...]


def run_folder(number: int) -> str:
    """Where a run is saved, within the sweep's folder."""
    return f"run-{number}"


def gather(
    command: str, settings: Sequence[Mapping[str, Any]], outcomes: Sequence[Result | InputError]
) -> Sweep:
    """The runs side by side. The sweep has the status of its worst run."""
    results = [outcome if isinstance(outcome, Result) else None for outcome in outcomes]
    rows = [_row(*pair) for pair in zip(settings, outcomes, strict=True)]
    runs = pd.DataFrame(rows, index=pd.RangeIndex(1, len(rows) + 1, name="run"))
    runs["reason"] = runs.pop("reason")
    unsolved = runs[runs["status"] != "solved"]
    reason = ""
    if len(unsolved):
        reason = (
            f"No answer in run {listed(unsolved.index)}. "
            f"Run {unsolved.index[0]}: {unsolved['reason'].iloc[0]}"
        )
    done = {number: result for number, result in enumerate(results, 1) if result is not None}
    notes = [result.notes for result in done.values()]
    checks = (
        Check(row.check, row.worst_error, row.tolerance, row.unit)
        for result in done.values()
        for row in result.checks.itertuples()
    )
    return Sweep(
        status=next(status for status in _WORST_FIRST if status in set(runs["status"])),
        reason=reason,
        network=listed(dict.fromkeys(result.network for result in done.values())),
        warnings=_merged({number: result.warnings for number, result in done.items()}),
        notes=tuple(note for note in notes[0] if all(note in each for each in notes)),
        checks=check_table(checks),
        command=command,
        swept=tuple(settings[0]),
        runs=runs,
        results=tuple(results),
    )


def _row(setting: Mapping[str, Any], outcome: Result | InputError) -> dict[str, Any]:
    row = {
        name: (", ".join(map(str, value)) or "none") if isinstance(value, list) else value
        for name, value in setting.items()
    }
    if isinstance(outcome, InputError):
        return row | {"status": "bad_input", "reason": " ".join(map(str, outcome.problems))}
    row |= {"status": outcome.status, "reason": outcome.reason}
    for field in fields(outcome):
        value = getattr(outcome, field.name)
        if field.name not in _COMMON and isinstance(value, Real | str):
            row[f"result_{field.name}" if field.name in setting else field.name] = value
    return row


def _merged(warnings: Mapping[int, Sequence[str]]) -> tuple[str, ...]:
    """Each warning once, with the runs that gave it unless all did."""
    givers: dict[str, list[int]] = {}
    for number, texts in warnings.items():
        for text in texts:
            givers.setdefault(text, []).append(number)
    return tuple(
        text if len(numbers) >= len(warnings) else f"Run {listed(numbers)}: {text}"
        for text, numbers in givers.items()
    )


class SweepResult(Result, Sweep, kind="sweep"):
    """One study under each combination of the swept options."""

    _title = "Sweep"

    def _fails_strictly(self) -> bool:
        return any(result._fails_strictly() for result in self.results if result is not None)

    def _headline(self) -> str:
        counts = Counter(self.runs["status"].str.replace("_", " "))
        outcome = ", ".join(f"{count} {status}" for status, count in counts.items())
        runs = counted(len(self.runs), "run")
        return f"{runs} of {self.command} over {' and '.join(self.swept)}: {outcome}."

    def _highlights(self) -> list[Highlight]:
        shown = self.runs[[*self.swept, "status", *self._measures()]]
        return [Highlight("Runs", shown.round(4).reset_index())]

    def _charts(self) -> list[Chart]:
        if not self._measures() or "solved" not in set(self.runs["status"]):
            return []
        return [Chart("Across the sweep", self._draw, 0.8 + 1.7 * len(self._measures()))]

    def _measures(self) -> list[str]:
        """The first few numbers that differ between runs, or else the first few."""
        numbers = self.runs.drop(columns=list(self.swept)).select_dtypes("number")
        varying = [name for name in numbers if numbers[name].round(6).nunique() > 1]
        return (varying or list(numbers))[:_MOST_SHOWN]

    def _draw(self, figure: "FigureBase") -> None:
        runs = self.runs
        numeric = [name for name in self.swept if runs[name].dtype.kind in "fiu"]
        along = max(numeric or self.swept, key=lambda name: runs[name].astype(str).nunique())
        at = runs[along] if numeric else runs[along].astype(str).map(printable)
        lines: dict[str, list[int]] = {}
        for run in (at.sort_values() if numeric else at).index:
            label = ", ".join(
                f"{name} {runs.at[run, name]}" for name in self.swept if name != along
            )
            lines.setdefault(printable(label), []).append(run)
        solved = runs["status"] == "solved"
        panels = figure.subplots(len(self._measures()), 1, sharex=True, squeeze=False)[:, 0]
        for axes, name in zip(panels, self._measures(), strict=True):
            for label, rows in lines.items():
                values = runs[name].where(solved)[rows]
                axes.plot(at[rows], values, "o-" if numeric else "o", markersize=4, label=label)
            axes.set_ylabel(heading(name))
        panels[-1].set_xlabel(heading(along))
        if 1 < len(lines) <= _MOST_LINES:
            panels[0].legend(loc="upper left", bbox_to_anchor=(1, 1))

    def to_dict(self) -> dict[str, Any]:
        """What `--json` prints, with each run's own document under `results`."""
        results = [result and result.to_dict() for result in self.results]
        return super().to_dict() | {"results": results}

    @classmethod
    def _from_dict(cls, document: dict[str, Any]) -> Result:
        results = tuple(
            own and Result.kinds[own["kind"]]._from_dict(own) for own in document["results"]
        )
        values: dict[str, Any] = fields_of(document, cls) | {"results": results}
        return cls(**values)

    def _saved_parts(self) -> Iterator[tuple[str, View, dict[str, Any]]]:
        yield from super()._saved_parts()
        for number, result in enumerate(self.results, 1):
            if result is not None:
                view = replace(result._view(), has_live_map=len(self.results) <= _MOST_LIVE_MAPS)
                yield run_folder(number), view, result.to_dict()
