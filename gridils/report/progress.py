"""A progress bar on standard error, shown only to a person."""

import threading
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager

from rich.console import Console
from rich.progress import (
    BarColumn,
    MofNCompleteColumn,
    Progress,
    TaskID,
    TextColumn,
    TimeElapsedColumn,
    TimeRemainingColumn,
)

_LOG_EVERY_S, _QUIET_S = 30, 0.5


@contextmanager
def progress_bars() -> Iterator[Callable[[str, int, int], None]]:
    """Gives a function to call with a stage's name, the items done and their total."""
    console = Console(stderr=True)
    columns = TextColumn("{task.description}"), BarColumn(), MofNCompleteColumn()
    shown = console.is_terminal or console.is_jupyter
    tasks: dict[str, TaskID] = {}
    with Progress(
        *columns,
        TimeRemainingColumn(),
        console=console,
        transient=True,
        disable=not shown,
        redirect_stdout=False,
    ) as bars:

        def advance(stage: str, done: int, total: int) -> None:
            if shown:
                if stage not in tasks:
                    tasks[stage] = bars.add_task(stage, total=total)
                bars.update(tasks[stage], completed=done)

        yield advance


@contextmanager
def progress_line() -> Iterator[Callable[[str], None]]:
    """Gives a function to call with the state of a search whose length is not known.

    A quick search shows nothing. A log gets a line now and then, so that a long run can be
    followed there too.
    """
    console, logged_at = Console(stderr=True), time.monotonic()

    def log(text: str) -> None:
        nonlocal logged_at
        if time.monotonic() - logged_at > _LOG_EVERY_S:
            logged_at = time.monotonic()
            console.out(text, highlight=False)

    if not (console.is_terminal or console.is_jupyter):
        yield log
        return
    columns = TimeElapsedColumn(), TextColumn("{task.description}")
    line = Progress(*columns, console=console, transient=True, redirect_stdout=False)
    task = line.add_task("", total=None)
    starter = threading.Timer(_QUIET_S, line.start)
    starter.start()
    try:
        yield lambda text: line.update(task, description=text)
    finally:
        starter.cancel()
        starter.join()
        if line.live.is_started:
            line.stop()
