"""The short summary for people."""

from io import StringIO

import pandas as pd
from rich import box
from rich.console import Console
from rich.table import Table
from rich.text import Text

from gridils.report.text import cell, heading, printable
from gridils.report.view import View


def print_summary(view: View, console: Console) -> None:
    """All but the warnings, which go to standard error. `Text` keeps names from being markup."""
    console.print(Text(printable(view.title), style="bold"))
    solved = view.findings.status == "solved"
    console.print(Text(printable(view.headline), style="" if solved else "red"))
    for shown in view.highlights:
        console.print(Text(f"\n{printable(shown.title)}", style="bold"))
        console.print(_table(view.names.table(shown.table.head(shown.brief_rows))))
        if (more := len(shown.table) - shown.brief_rows) > 0:
            console.print(Text(f"and {more:,} more", style="dim"))
    if view.notes:
        console.print()
    for remark in view.notes:
        console.print(Text(printable(remark), style="dim"))


def print_warnings(view: View, console: Console) -> None:
    for warning in view.warnings:
        console.print(Text(f"Warning: {printable(warning)}", style="yellow"))


def summary_text(view: View) -> str:
    text = StringIO()
    console = Console(file=text, width=100, color_system=None, force_jupyter=False)
    print_summary(view, console)
    print_warnings(view, console)
    return text.getvalue().rstrip()


def _table(shown: pd.DataFrame) -> Table:
    table = Table(box=box.SIMPLE_HEAD, show_edge=False, pad_edge=False, collapse_padding=True)
    for name, kind in shown.dtypes.items():
        numeric = kind.kind in "fiu"
        table.add_column(
            Text(printable(heading(name))), justify="right" if numeric else "left", overflow="fold"
        )
    for row in shown.itertuples(index=False):
        table.add_row(*(Text(cell(value)) for value in row))
    return table
