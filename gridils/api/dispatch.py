"""`dispatch=` and `hour=`: the net in the state of an earlier result."""

import os
from collections.abc import Mapping
from typing import Any

import numpy as np
from pandapower import pandapowerNet

from gridils.api.load_result import load_result
from gridils.errors import bad_input, counted, listed
from gridils.grid.columns import Table
from gridils.grid.set_points import changed_set_points
from gridils.io.frames import sharing_tables
from gridils.io.study_columns import with_study_tables
from gridils.report.result import Result
from gridils.report.state import StateResult
from gridils.sources import TableSource

_LIMITS = ("branches", "buses", "monitor")
_RULES = ("limit", "devices", "balance")


def dispatched(
    net: pandapowerNet,
    arguments: Mapping[str, Any],
    tables: Mapping[str, TableSource | None],
    inputs: Mapping[str, str],
) -> pandapowerNet:
    """A table that the result was found with comes before its state, and any other after it."""
    found, hour = _state_result(arguments["dispatch"]), arguments.get("hour")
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
    warnings += _option_warnings(found.options, arguments)
    if found._kind == "schedule" and ("profiles" in arguments or arguments.get("from_net")):
        warnings.append(_many_hours_warning(changed, "after" in arguments))
    changed = sharing_tables(changed)
    note = f"The set-points are those of {found._when(hour)}a result of {found._kind}."
    changed["import_notes"] = [*changed.get("import_notes", ()), note]
    changed["import_warnings"] = [*changed.get("import_warnings", ()), *warnings]
    return changed


def _option_warnings(earlier: Mapping[str, Any], given: Mapping[str, Any]) -> list[str]:
    """Of an option that acts twice, and of rules that differ from those the state relies on."""
    warnings = []
    was, now = (each.get("load_scale", 1) for each in (earlier, given))
    if was != 1 and now != 1:
        warnings.append(
            f"The dispatch has --load-scale {was:g} in its loads already, so they are now "
            f"{was * now:.6g} times the net's, less what it took off. Leave it out to keep them."
        )
    held = (
        _RULES
        if earlier.get("ac_secure")
        else (["devices"] if earlier.get("devices") == "locked" else [])
    )
    if other := [name for name in held if name in given and given[name] != earlier[name]]:
        rules = (f"--{name} {earlier[name]}" if earlier[name] else f"no --{name}" for name in other)
        warnings.append(
            f"The dispatch was found with {listed(rules)}, unlike this study, "
            "so its verdicts may not hold here."
        )
    return warnings


def _many_hours_warning(net: pandapowerNet, is_schedule: bool) -> str:
    off, most_mw = [], 0.0
    for table in (Table(net, name) for name in ("gen", "sgen", "ext_grid")):
        rows = table.flags("decommitted", False) & ~table.flags("in_service", True)
        off += [f"{table.name}:{index}" for index in table.frame.index[rows]]
        most_mw += float(np.nansum(table.numbers("max_p_mw")[rows]))
    held = (
        "--dispatch: every hour of this study has that one hour's limits on output and used offers"
    )
    if off:
        held += f", and none can start the {most_mw:,.6g} MW that are off in it ({listed(off, 3)})"
    mend = (
        "To follow on from a day, give --after instead"
        if is_schedule
        else "Leave it out if that is not meant"
    )
    return f"{held}. {mend}."


def _state_result(source: object) -> StateResult:
    if isinstance(source, str | os.PathLike):
        source = load_result(source)
    if not isinstance(source, StateResult):
        what = f"a result of {source._kind}" if isinstance(source, Result) else repr(source)
        mend = "Give the --out folder of schedule, shed or ilm"
        raise bad_input("--dispatch", f"{what} holds no state to start from", mend)
    return source
