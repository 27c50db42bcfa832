"""`dispatch=` and `hour=`: the net in the state of an earlier result."""

import os
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from pandapower import pandapowerNet

from gridils.api.load_result import load_result
from gridils.errors import bad_input, counted, listed
from gridils.grid.set_points import changed_set_points
from gridils.io.frames import sharing_tables
from gridils.io.study_columns import with_study_tables
from gridils.io.tables import TableSource
from gridils.report.result import Result
from gridils.report.state import StateResult

_LIMITS = ("branches", "buses", "monitor")


def result_file(source: object) -> Path | None:
    if not isinstance(source, str | os.PathLike):
        return None
    return Path(source) / "result.json" if Path(source).is_dir() else Path(source)


def dispatched(
    net: pandapowerNet,
    arguments: Mapping[str, Any],
    tables: Mapping[str, TableSource | None],
    inputs: Mapping[str, str],
) -> pandapowerNet:
    """A table that the result was found with comes before its state, and any other after it."""
    found, hour = _read(arguments["dispatch"]), arguments.get("hour")
    known = set(found.inputs.values())
    earlier = {
        what: table
        for what, table in tables.items()
        if isinstance(table, str | os.PathLike) and inputs.get(os.fspath(table)) in known
    }
    state = found._state(with_study_tables(net, **earlier), hour)
    changed = with_study_tables(state, **{w: t for w, t in tables.items() if w not in earlier})
    warnings = []
    replaced = changed_set_points(state, changed)
    if cells := [f"{column} of {element}" for element, column in replaced]:
        count = counted(len(cells), "set-point")
        warnings.append(f"The study tables replace {count} of the dispatch: {listed(cells, 3)}.")
    used = [name for name in _LIMITS if found.options.get(name) is not None]
    if lacking := [f"--{name}" for name in used if arguments.get(name) is None]:
        warnings.append(
            f"The dispatch was found with {listed(lacking)}, whose limits do not come with it. "
            "Give the same here to hold them."
        )
    changed = sharing_tables(changed)
    when = "" if hour is None else f"hour {hour} of "
    note = f"The set-points are those of {when}a result of {found._kind}."
    changed["import_notes"] = [*changed.get("import_notes", ()), note]
    changed["import_warnings"] = [*changed.get("import_warnings", ()), *warnings]
    return changed


def _read(source: object) -> StateResult:
    if (file := result_file(source)) is not None:
        source = load_result(file)
    if not isinstance(source, StateResult):
        what = f"a result of {source._kind}" if isinstance(source, Result) else repr(source)
        mend = "Give the --out folder of schedule, shed or ilm"
        raise bad_input("--dispatch", f"{what} holds no state to start from", mend)
    return source
