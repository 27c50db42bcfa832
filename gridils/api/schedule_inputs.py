"""Reads the day that `schedule` commits, with its scenarios."""

import os
from collections.abc import Mapping
from numbers import Integral
from pathlib import Path
from typing import Any

from pandapower import pandapowerNet

from gridils.api.call import Call, names
from gridils.api.load_result import load_result
from gridils.errors import bad_input
from gridils.io.names import element_names
from gridils.io.pglib_uc import is_pglib_uc, read_pglib_uc
from gridils.io.profiles import read_scenarios
from gridils.io.study_columns import with_study_tables
from gridils.options.checks import checked
from gridils.options.declaration import parameters
from gridils.report.schedule import ScheduleResult
from gridils.scheduling.inputs.compile import ScheduleStudy, compile_study
from gridils.scheduling.inputs.pglib import compile_pglib
from gridils.scheduling.outlook.choice import Outlook, make_outlook
from gridils.scheduling.settings import ModelSettings, ScenarioSettings

SOLVING = ("gap", "time_limit", "method", "solver", "jobs", "scheduler")


def tidied(given: Mapping[str, Any]) -> dict[str, Any]:
    """The arguments, with one form for those that can be given in several."""
    return dict(given) | {
        "include": names(given["include"]),
        "exclude": names(given["exclude"]),
        "ac_hours": names(given["ac_hours"]),
        "profiles": _tables(given["profiles"]),
        "day": None if given["day"] is None else str(given["day"]),
    }


def read_day(call: Call) -> tuple[ScheduleStudy, Outlook]:
    given = call.arguments
    source, scenarios = given["net"], given["scenarios"]
    if isinstance(source, str | os.PathLike) and is_pglib_uc(Path(source)):
        study = _read_pglib(Path(source), call)
        call.done_reading()
        return study, make_outlook(study, ScenarioSettings(), None)
    if isinstance(scenarios, str) and scenarios.strip().lstrip("+-").isdecimal():
        scenarios = checked(call.function, {"scenarios": int(scenarios)})["scenarios"]
    is_count = scenarios is None or isinstance(scenarios, Integral)
    drawing = call.settings(ScenarioSettings, count=scenarios if is_count else None)
    settings = call.settings(
        ModelSettings, include=tuple(given["include"]), exclude=tuple(given["exclude"])
    )
    net = call.read_net()
    if given["after"] is not None:
        net = _carried(net, given["after"], call)
    study = compile_study(net, given["profiles"], settings)
    assert study.clock is not None
    table = None if is_count else read_scenarios(net, scenarios, settings.span, study.clock)
    call.done_reading()
    return study, make_outlook(study, drawing, table)


def _tables(given: object) -> object:
    """One table by itself, and several as a list."""
    if not isinstance(given, list | tuple):
        return given
    return list(given) if len(given) > 1 else next(iter(given), None)


def _carried(net: pandapowerNet, after: object, call: Call) -> pandapowerNet:
    """The net with its units, storage and contracts as an earlier schedule leaves them."""
    if isinstance(after, str | os.PathLike):
        call.record_input(Path(after) / "result.json")
        after = load_result(after)
    if not isinstance(after, ScheduleResult) or after.status != "solved" or after.end_state.empty:
        fault = "it is no solved schedule with an end_state"
        raise bad_input("--after", fault, "Give the --out folder of the day before")
    if after.scenario_count > 1:
        call.notes.append("Units begin at the expected output with which the day before ends.")
    state = after.end_state
    for table, index, name in state[["table", "index", "name"]].to_numpy():
        if index not in net[table].index or element_names(net[table].loc[[index]]) != [name]:
            fault = f"its {table}:{index} ('{name}') is not in this net"
            raise bad_input("--after", fault, "Give a schedule of the same net")
    is_load = state["table"] == "load"
    gens = state[~is_load].drop(columns="name").dropna(axis="columns", how="all")
    if not is_load.any():
        return with_study_tables(net, gens=gens)
    loads = state.loc[is_load, ["index", "calls_used", "interrupted_h"]]
    return with_study_tables(net, gens=gens, loads=loads)


def _read_pglib(path: Path, call: Call) -> ScheduleStudy:
    for name, parameter in parameters(call.function).items():
        value, default = call.arguments[name], parameter.default
        unchanged = value is default or (isinstance(value, int | list) and value in (default, []))
        if not unchanged and name not in (*SOLVING, "net", "seed"):
            raise bad_input(
                parameter.flag,
                "a PGLib-UC instance is solved to that library's own model",
                "Leave the option out",
            )
    case = compile_pglib(read_pglib_uc(path), path.stem)
    return ScheduleStudy(case, ModelSettings(hours=case.hours))
