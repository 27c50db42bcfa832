"""Reads the day that `schedule` commits, with its scenarios."""

import os
from collections.abc import Mapping, Sequence
from dataclasses import replace
from numbers import Integral
from pathlib import Path
from typing import TYPE_CHECKING, Any

import pandas as pd
from pandapower import pandapowerNet

from gridils.api.call import Call, names
from gridils.api.load_result import load_result, result_file
from gridils.errors import Problem, bad_input
from gridils.io.names import element_names
from gridils.io.periods import Clock
from gridils.io.pglib_uc import is_pglib_uc, read_pglib_uc
from gridils.io.profiles import read_scenarios
from gridils.io.study_columns import with_study_tables
from gridils.io.tables import table_list
from gridils.options.checks import checked
from gridils.options.declaration import parameters
from gridils.report.schedule import ScheduleResult
from gridils.scheduling.inputs.compile import ScheduleStudy, compile_study
from gridils.scheduling.inputs.pglib import compile_pglib
from gridils.scheduling.outlook.choice import Outlook, make_outlook
from gridils.scheduling.settings import ModelSettings, ScenarioSettings
from gridils.sources import TableSource

if TYPE_CHECKING:
    from gridils.scheduling.ac.verdicts import Criteria

SOLVER_OPTIONS = ("gap", "time_limit", "method", "solver", "jobs", "scheduler")
AC_OPTIONS = ("ac_secure", "contingencies", "subsystems", "monitor", "limit", "devices", "balance")


def normalised(given: Mapping[str, Any]) -> dict[str, Any]:
    """The arguments, with one form for those that can be given in several."""
    blank = [name for name in ("stage_hours", "seed", "fresh") if given[name] is None]
    return dict(given) | {
        **{name: getattr(ScenarioSettings, name) for name in blank},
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
    sampling = call.settings(ScenarioSettings, count=scenarios if is_count else None)
    settings = call.settings(
        ModelSettings, include=tuple(given["include"]), exclude=tuple(given["exclude"])
    )
    net = call.read_net()
    before = None if given["after"] is None else _day_before(given["after"], call)
    if before is not None:
        net = _with_end_state(net, before.end_state)
    study = compile_study(net, given["profiles"], settings)
    assert study.clock is not None
    cautions = [] if before is None else _gap_between_days(before, study.clock)
    table = None
    if not is_count:
        table, found = read_scenarios(net, scenarios, settings.span, study.clock)
        cautions += found
    study = replace(study, cautions=(*study.cautions, *cautions))
    call.done_reading()
    return study, make_outlook(study, sampling, table)


def read_criteria(call: Call, study: ScheduleStudy) -> "Criteria | None":
    """What `ac_secure` is to hold, if it is asked for."""
    given = call.arguments
    if not given["ac_secure"]:
        for name in AC_OPTIONS[1:]:
            if not _is_default(call, name):
                flag = parameters(call.function)[name].flag
                raise bad_input(flag, "only an AC-secure day uses it", "Give --ac-secure too")
        return None
    if given["information_value"]:
        fault = "it compares schedules in DC, which the units added for AC would distort"
        raise bad_input("--information-value", fault, "Leave out that or --ac-secure")
    from gridils.scheduling.ac.securing import outages_of_day
    from gridils.scheduling.ac.verdicts import Criteria
    from gridils.screening.screener import screening_rules

    assert study.grid is not None
    rules = screening_rules(study.grid, **call.arguments_named("limit", "devices", "balance"))
    criteria = Criteria(study.net, rules, given["contingencies"], given["subsystems"])
    # A faulty list is refused before the search.
    listing = outages_of_day(study, criteria)
    call.warnings += listing.warnings
    # The result's table of insecure cases has every one.
    call.notes += map(str, listing.left_out[:5])
    return criteria


def _is_default(call: Call, name: str) -> bool:
    value, default = call.arguments[name], parameters(call.function)[name].default
    return value is default or (isinstance(value, int | str | list) and value in (default, []))


def _tables(given: TableSource | Sequence[TableSource] | None) -> object:
    """One table by itself, and several as a list."""
    tables = table_list(given)
    return tables if len(tables) > 1 else next(iter(tables), None)


def _day_before(after: object, call: Call) -> ScheduleResult:
    if isinstance(after, str | os.PathLike):
        call.record_input(result_file(after))
        after = load_result(after)
    if not isinstance(after, ScheduleResult) or after.status != "solved" or after.end_state.empty:
        fault = "it is no solved schedule with an end_state"
        raise bad_input("--after", fault, "Give the --out folder of the day before")
    if after.scenario_count > 1:
        call.notes.append("Units begin at the expected output with which the day before ends.")
    return after


def _gap_between_days(before: ScheduleResult, clock: Clock) -> list[Problem]:
    """Where both have dates, one schedule should begin as the other ends."""
    times = tuple(before.hours["time"]) if "time" in before.hours else ()
    earlier = Clock(len(times), before.period_minutes, times)
    if not (earlier.is_dated and clock.is_dated) or (end := earlier.local_end) == clock.local_start:
        return []
    fault = f"it ends at {end:%Y-%m-%d %H:%M}, and this day begins at {clock.times[0]}"
    return [Problem("--after", fault, "Give the schedule of the day before, or another --day")]


def _with_end_state(net: pandapowerNet, state: pd.DataFrame) -> pandapowerNet:
    """The net with its units, storage and loads as an earlier schedule leaves them."""
    for table, index, name in state[["table", "index", "name"]].to_numpy():
        if index not in net[table].index or element_names(net[table].loc[[index]]) != [name]:
            fault = f"its {table}:{index} ('{name}') is not in this net"
            raise bad_input("--after", fault, "Give a schedule of the same net")
    is_load = state["table"] == "load"
    gens = state[~is_load].drop(columns="name").dropna(axis="columns", how="all")
    if not is_load.any():
        return with_study_tables(net, gens=gens)
    loads = state[is_load].drop(columns=["table", "name"]).dropna(axis="columns", how="all")
    return with_study_tables(net, gens=gens, loads=loads)


def _read_pglib(path: Path, call: Call) -> ScheduleStudy:
    for name, parameter in parameters(call.function).items():
        if not _is_default(call, name) and name not in (*SOLVER_OPTIONS, "net", "seed"):
            raise bad_input(
                parameter.flag,
                "a PGLib-UC instance is solved to that library's own model",
                "Leave the option out",
            )
    case = compile_pglib(read_pglib_uc(path), path.stem)
    return ScheduleStudy(case, ModelSettings(hours=case.hours))
