"""`gridils.schedule`, and the Pyomo model behind it."""

import os
from collections.abc import Iterable, Sequence
from datetime import date
from inspect import signature
from numbers import Integral
from pathlib import Path
from typing import Any

from pandapower import pandapowerNet

from gridils.api.call import Call, NetSource, names
from gridils.api.load_result import load_result
from gridils.errors import bad_input, nearest
from gridils.io.names import element_names
from gridils.io.pglib_uc import is_pglib_uc, read_pglib_uc
from gridils.io.profiles import read_scenarios
from gridils.io.study_columns import with_study_tables
from gridils.io.tables import TableSource
from gridils.report.progress import progress_line
from gridils.report.schedule import ScheduleResult
from gridils.scheduling.inputs.compile import ScheduleStudy, compile_study
from gridils.scheduling.inputs.pglib import compile_pglib
from gridils.scheduling.outlook.choice import Outlook, make_outlook
from gridils.scheduling.schedule import Extras, find_schedule
from gridils.scheduling.settings import (
    Method,
    ModelSettings,
    ScenarioSettings,
    SolveSettings,
    require_count,
)
from gridils.solvers.executor import open_executor

_SOLVING = ("gap", "time_limit", "method", "solver", "jobs", "scheduler")
_AFTERWARDS = ("fresh", "information_value", "ac_hours")


def schedule(
    net: NetSource,
    *,
    profiles: TableSource | Sequence[TableSource] | None = None,
    hours: int = 24,
    day: str | date | None = None,
    period_minutes: int | None = None,
    after: ScheduleResult | str | os.PathLike[str] | None = None,
    loads: TableSource | None = None,
    gens: TableSource | None = None,
    branches: TableSource | None = None,
    buses: TableSource | None = None,
    penalty: float | None = None,
    participation: float | None = None,
    reserve: str | float | None = None,
    reserve_penalty: float | None = None,
    blocks: int = 3,
    n_minus_1: bool = False,
    include: str | Iterable[str] = (),
    exclude: str | Iterable[str] = (),
    scenarios: int | TableSource | None = None,
    tree: int | None = None,
    stage_hours: int = 6,
    reduce_to: int | None = None,
    seed: int = 0,
    fresh: int = 0,
    information_value: bool = False,
    ac_hours: Iterable[int] = (),
    gap: float | None = None,
    time_limit: float | None = None,
    method: Method = "auto",
    solver: str = "highs",
    jobs: int | None = None,
    scheduler: str | None = None,
) -> ScheduleResult:
    """The commitment of least expected cost, with demand response, storage, prices and payments.

    Args:
        net: A pandapower net, which is left unchanged; a file or built-in name; or a PGLib-UC file.
        profiles: A table, or several, with the time and `load_mw`, `reserve_mw` or a column for
            each element or area.
        hours: The length of the day. With dated profiles, 24 is one local day, however long.
        day: The date to pick from longer profiles, as `"2020-07-15"`.
        period_minutes: The length of a period, from 5 to 60. By default the profiles tell.
        after: The schedule of the day before, or its folder. Units and storage begin as it ends.
        loads: A CSV or Excel file, or a DataFrame, that sets study columns of the loads.
        gens: The same for units and storage.
        branches: The same for the branches.
        buses: The same for the buses: the voltage limits of the hours in `ac_hours`.
        penalty: The value of lost load, per MWh, of loads that have no `penalty_per_mwh`.
        participation: The share of every load that responds, in place of the loads' own column.
        reserve: The requirement: MW, a share of load such as `"5%"`, or the `"largest"` unit.
        reserve_penalty: The price per MWh of a shortfall; half the highest penalty if not given.
        blocks: How many equal blocks a quadratic cost is cut into.
        n_minus_1: Keep flows within emergency ratings after the loss of any one circuit.
        include: Put the net's `wind`, `pv` or `storage` in service.
        exclude: Leave out its `wind`, `pv`, `storage` or `outages`.
        scenarios: How many days to sample, or a table of your own. By default, the forecast alone.
        tree: Instead, every path through this many levels of wind and PV in each stage.
        stage_hours: How long one draw of the forecast errors lasts.
        reduce_to: Keep this many scenarios, by fast forward selection.
        seed: Fixes the sample.
        fresh: Evaluate the chosen commitment on this many newly sampled days.
        information_value: Also find the values of the stochastic solution and of perfect
            information. This commits units for every scenario on its own.
        ac_hours: Replay these periods of the forecast day, counted from 1, through AC `shed`.
        gap: Stop at this proven relative gap. By default 0.0025, and 1e-6 for small cases.
        time_limit: Seconds after which the search stops, and the best schedule so far is priced.
        method: The Pyomo `extensive` form or the `decomposition`. `auto` chooses by size.
        solver: Any solver that Pyomo knows, for the extensive form.
        jobs: Local worker processes; by default all cores, if the work is worth it.
        scheduler: The address of a Dask cluster.

    Returns:
        A result whose `status` is `solved`, or else `infeasible` or `failed` with a `reason`.

    Raises:
        InputError: The net, a table or an option cannot be used.
    """
    arguments = dict(locals())
    arguments |= {
        "include": names(include),
        "exclude": names(exclude),
        "ac_hours": _listed(ac_hours),
        "profiles": _tables(profiles),
        "day": day if day is None else str(day),
    }
    call, settings = Call(arguments), SolveSettings(gap, time_limit, method, solver)
    if solver != "highs":
        from gridils.scheduling.extensive.solve import require_solver  # Pyomo is slow to import

        require_solver(solver)
    study, outlook = _prepare(call, arguments)
    for hour in arguments["ac_hours"]:
        require_count("ac-hours", hour)
        if hour > (last := study.case.hours):
            raise bad_input("--ac-hours", f"there is no hour {hour}", f"Give 1 to {last}")
    extras = Extras(information_value, tuple(arguments["ac_hours"]))
    with open_executor(jobs, scheduler) as executor, progress_line() as show:
        findings = find_schedule(study, outlook, settings, extras, executor, show)
    return call.result(ScheduleResult, findings)


def schedule_model(net: NetSource, **options: Any) -> Any:  # noqa: ANN401
    """The extensive form of `schedule` as a Pyomo `ConcreteModel`, to read, extend and solve.

    It takes the options of `schedule` that describe the day and its scenarios. With `n_minus_1`
    it holds every contingency limit, where `schedule` adds only those that are broken.
    """
    from gridils.scheduling.extensive.model import build_model, secure  # Pyomo is slow to import

    known = [name for name in _defaults() if name not in (*_SOLVING, *_AFTERWARDS)]
    for name in options.keys() - set(known):
        raise bad_input(name, "this option does not shape the model", nearest(name, known))
    arguments = _defaults() | options | {"net": net}
    study, outlook = _prepare(Call(arguments), arguments)
    model = build_model(study.case, outlook.scenarios)
    secure(model, study.case, outlook.scenarios)
    return model


def _listed(hours: Iterable[int] | int | None) -> list[Any]:
    return list(hours) if isinstance(hours, Iterable) else [hours] * (hours is not None)


def _tables(given: object) -> object:
    """One table by itself, and several as a list."""
    if not isinstance(given, list | tuple):
        return given
    return list(given) if len(given) > 1 else next(iter(given), None)


def _carried(net: pandapowerNet, after: object, call: Call) -> pandapowerNet:
    """The net with its units and storage as an earlier schedule leaves them."""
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
    return with_study_tables(net, gens=state.drop(columns="name"))


def _defaults() -> dict[str, Any]:
    return {name: p.default for name, p in signature(schedule).parameters.items() if name != "net"}


def _prepare(call: Call, given: dict[str, Any]) -> tuple[ScheduleStudy, Outlook]:
    source, scenarios = given["net"], given["scenarios"]
    if isinstance(source, str | os.PathLike) and is_pglib_uc(Path(source)):
        study = _read_pglib(Path(source), given)
        call.done_reading()
        return study, make_outlook(study, ScenarioSettings(), None)
    if isinstance(scenarios, str) and scenarios.strip().lstrip("+-").isdecimal():
        scenarios = int(scenarios)
    is_count = scenarios is None or isinstance(scenarios, Integral | float)
    drawing = ScenarioSettings(
        scenarios if is_count else None,
        *(given[name] for name in ("tree", "stage_hours", "reduce_to", "seed", "fresh")),
    )
    plain = (
        "hours",
        "day",
        "period_minutes",
        "penalty",
        "participation",
        "reserve",
        "reserve_penalty",
        "blocks",
        "n_minus_1",
    )
    settings = ModelSettings(
        **{name: given[name] for name in plain},
        include=tuple(names(given["include"])),
        exclude=tuple(names(given["exclude"])),
    )
    net = call.read_net(source, given["loads"], given["gens"], given["branches"], given["buses"])
    if given["after"] is not None:
        net = _carried(net, given["after"], call)
    study = compile_study(net, given["profiles"], settings)
    assert study.clock is not None
    table = None if is_count else read_scenarios(net, scenarios, settings.span, study.clock)
    call.done_reading()
    return study, make_outlook(study, drawing, table)


def _read_pglib(path: Path, given: dict[str, Any]) -> ScheduleStudy:
    for name, default in _defaults().items():
        value = given[name]
        unchanged = value is default or (isinstance(value, int | list) and value in (default, []))
        if not unchanged and name not in (*_SOLVING, "seed"):
            raise bad_input(
                f"--{name.replace('_', '-')}",
                "a PGLib-UC instance is solved to that library's own model",
                "Leave the option out",
            )
    case = compile_pglib(read_pglib_uc(path), path.stem)
    return ScheduleStudy(case, ModelSettings(hours=case.hours))
